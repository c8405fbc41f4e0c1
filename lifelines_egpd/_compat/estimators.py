"""The estimators and results of earlier releases."""

from collections.abc import Callable

import numpy as np

from .. import storage
from ..averaging.estimator import Averaged
from ..averaging.members import WHOLE, Member
from ..averaging.windows import left_truncate
from ..data.rounding import unround
from ..data.rows import Rows
from ..inference.draws import Plan
from ..inference.estimators import Estimator, Fit, Iterative, MaximumLikelihood, Penalized
from ..inference.families import EGPDFamily
from ..inference.log_posterior import LogPosterior
from ..inference.result import Result
from ..inference.sampling import from_the_prior
from ..inference.smc import SamplerSettings
from ..models.base import Model
from ..models.power_bernstein import PowerBernstein
from ..models.splice import Splice
from ..numerics import Array
from ..storage import Attributes, stored


@stored("averaged, format 1")
class _Format1Averaged(Averaged):
    """It has no ``members``: ``kind``, ``m`` and ``prior`` describe them."""

    def _draw_members(
        self, rows: Rows, fit: Fit, plan: Plan, turns: Array
    ) -> tuple[dict[str, Model], Array]:
        """Its three members were EGPDs, each sampled in full and spliced on with no fade."""
        rows = unround(rows)
        parts = {name: model for name, (_, model) in fit.model.parts().items()}
        posteriors, jobs = [], []
        for index, (name, model) in enumerate(parts.items()):
            seen = left_truncate(rows, model.tail_start(), parts[WHOLE]) if index else rows
            kind = type(model.egpd().perturbation)
            family = EGPDFamily(kind, 1 if name == "last half" else self.m, self.prior).on(seen)
            posteriors.append(LogPosterior(family, seen, penalized=True))
            jobs.append(from_the_prior(posteriors[-1], plan.branch(index, plan.size)))
        runs, models = plan.run(*jobs), dict[str, Model]()
        for name, posterior, (points, _) in zip(parts, posteriors, runs, strict=True):
            own, start = posterior.model(points), parts[name].tail_start()
            models[name] = Splice(models[WHOLE], start, own) if models else own
        return models, np.max([status for _, status in runs], axis=0)


@stored("result, format 2")
class _Format2Result(Result):
    """Its ``xi_`` counted members of no weight, and left out what evidence did to their tails."""

    @property
    def uncured_tail_index(self) -> float:
        return max(one.core().tail_index().item() for _, one in self.fit.model.parts().values())


def _result(items: Attributes, version: int) -> Result:
    items.setdefault("sampler", SamplerSettings())
    return (_Format2Result if version < 3 else Result)(**items)


def _estimator(today: type, in_format_1: type) -> Callable[[Attributes, int], Estimator]:
    """Release 0.2 marked an estimator of format 1 as ``legacy`` when it stored it again."""

    def build(items: Attributes, version: int) -> Estimator:
        legacy = version == 1 or items["legacy"]
        return (in_format_1 if legacy else today)(**items | {"legacy": legacy})

    return build


def _member(items: Attributes, version: int) -> Member:
    """Release 0.2 stored what set a member's weight, which its fit holds anyway."""
    return Member(**{key: items[key] for key in items.keys() - {"weight", "tolerance"}})


def install() -> None:
    # Earlier releases stored today's classes under these names too.
    storage._TYPES |= {"penalized, format 1": Penalized, "power-bernstein": PowerBernstein}
    storage.BUILDERS |= {
        "averaged": _estimator(Averaged, _Format1Averaged),
        "iterative": _estimator(Iterative, Iterative),
        "member": _member,
        "mle": _estimator(MaximumLikelihood, MaximumLikelihood),
        "result": _result,
        "penalized": _estimator(Penalized, Penalized),
    }
