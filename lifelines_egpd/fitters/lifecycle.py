"""What every fitter does with its result: draw from it lazily, replace it, and store it."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import pandas as pd
from lifelines.utils import CensoringType

from .. import findings, storage
from ..inference import diagnostics
from ..inference.draws import Draws, estimate_findings, status_findings
from ..inference.result import Result
from ..messages import Affects, Code, Record, as_record, recording
from ..models.composite import WithBackground
from ..prediction.sources import LazyDraws

NOT_RECORDED = Code("not-recorded", Affects.INPUT)

_Method = TypeVar("_Method", bound=Callable[..., Any])


def keeps_findings(fit: _Method) -> _Method:
    """Decorate a method that fits, so that ``findings_`` holds all that it warned of."""

    @wraps(fit)
    def recorded(self: "Lifecycle", *args: Any, **kwargs: Any) -> Any:
        with recording() as records:
            fitted = fit(self, *args, **kwargs)
        self._findings = tuple(records)
        return fitted

    return cast(_Method, recorded)


class Lifecycle:
    """A fitter holds its fit in ``_state``, which a refit replaces after all that can fail.

    Cached properties derive from the fit, so a refit drops them and a pickle omits them.
    """

    alpha: float
    n_draws: int
    n_jobs: int | None
    _state: Any = None
    _source: LazyDraws | None = None
    _findings: tuple[Record, ...] | None = ()  # None if the release that fitted it kept none

    @property
    def _result(self) -> Result:
        """The result that is drawn from: for a regression, that of its baseline."""
        raise NotImplementedError

    def _required_state(self) -> Any:
        if self._state is None:
            raise AttributeError(f"This {type(self).__name__} has no results yet. Call fit first.")
        return self._state

    @property
    def _lazy_draws(self) -> LazyDraws:
        """The draws under the present settings. Earlier curves keep the source that they have."""
        source, wanted = self._source, (self.n_draws, self.n_jobs, self.alpha)
        if source is None or (source.size, source.n_jobs, source.alpha) != wanted:
            source = self._source = LazyDraws(self._result, *wanted, self._stored_draws)
        return source

    @property
    def _stored_draws(self) -> Draws | None:
        return None if self._source is None else self._source.made

    @property
    def findings_(self) -> pd.DataFrame:
        """A table of this fit's warnings, including any that a filter hid.

        Each row has a ``code``, what the problem ``affects``, and the ``message``. ``affects`` is
        "follow-up" for the whole curve, "tail" for the part past the data, "effects" for a
        regression's coefficients, "intervals", or "input". Warnings about the draws are added once
        the draws have been made, which is when you first ask for an interval.
        """
        self._required_state()
        of_the_fit = self._checked_again() if self._findings is None else self._findings
        return findings.table(dict.fromkeys([*of_the_fit, *self._findings_of_draws()]))

    def _checked_again(self) -> list[Record]:
        note = (
            "This fit was stored by a release that did not keep its warnings. The checks of its "
            "curve were repeated, but any warnings about its input or its effects are lost."
        )
        found = diagnostics.findings_of(self._result)
        return [*(finding.record for finding in found), as_record(note, NOT_RECORDED)]

    def _findings_of_draws(self) -> list[Record]:
        """These follow from the draws that are held, so they need no storing of their own."""
        made, result = self._stored_draws, self._result
        if made is None or len(made.status) != self.n_draws:
            return []
        excess = made.model.excess if isinstance(made.model, WithBackground) else made.model
        found = estimate_findings(result.fit.model, excess, result.data.rows.last_time)
        return [finding.record for finding in (*found, *status_findings(made.status, self.alpha))]

    def _derived(self) -> set[str]:
        """The attributes that are worked out from the fit."""
        cls = type(self)
        return {
            name
            for name in vars(self)
            if name in ("_source", "_curve", "_censoring_type")
            or isinstance(getattr(cls, name, None), cached_property)
        }

    def _hold(self, state: Any) -> None:
        """Take this fit, or None, in place of any earlier one."""
        for name in self._derived():
            delattr(self, name)
        self._state = state
        self._censoring_type = None if state is None else CensoringType(self._result.data.censoring)

    def __getstate__(self) -> dict[str, Any]:
        derived = self._derived()
        kept = {key: value for key, value in vars(self).items() if key not in derived}
        return storage.pack(
            kept | {"_stored_draws": self._stored_draws, "_findings": self._findings}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = storage.unpack(state, type(self))
        made = attributes.pop("_stored_draws")
        vars(self).update({"_findings": None} | attributes)
        self._hold(self._state)
        if self._state is not None:
            self._source = LazyDraws(self._result, self.n_draws, self.n_jobs, self.alpha, made)
