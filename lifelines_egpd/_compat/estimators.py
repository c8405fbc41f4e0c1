"""The estimators and results of earlier releases."""

from collections.abc import Callable

from .. import storage
from ..inference.estimators import Estimator, Iterative, MaximumLikelihood, Penalized
from ..inference.result import Result
from ..models.power_bernstein import PowerBernstein
from ..storage import Attributes, stored


@stored("result, format 2")
class _Format2Result(Result):
    """Its ``xi_`` counted members of no weight, and left out what evidence did to their tails."""

    @property
    def uncured_tail_index(self) -> float:
        return max(one.core().tail_index().item() for _, one in self.fit.model.parts().values())


def _result(items: Attributes, version: int) -> Result:
    items.pop("sampler", None)  # fresh draws need agree only within Monte Carlo error
    return (_Format2Result if version < 3 else Result)(**items)


def _estimator(kind: type) -> Callable[[Attributes, int], Estimator]:
    """Release 0.2 marked an estimator of format 1 as ``legacy`` when it stored it again."""
    return lambda items, version: kind(**items | {"legacy": version == 1 or items["legacy"]})


def install() -> None:
    # Earlier releases stored today's classes under these names too.
    storage.alias("penalized, format 1", Penalized)
    storage.alias("power-bernstein", PowerBernstein)
    storage.BUILDERS |= {
        "iterative": _estimator(Iterative),
        "mle": _estimator(MaximumLikelihood),
        "result": _result,
        "sampler settings": lambda items, version: None,
        "penalized": _estimator(Penalized),
    }
