"""The attributes and hooks that lifelines' own functions read from a univariate fitter."""

from functools import cached_property
from typing import Any, NoReturn

import pandas as pd
from lifelines.fitters import ParametricUnivariateFitter

from ..numerics import Array
from ..prediction import canvas, outcomes
from ..prediction.curve import Outputs
from ..prediction.sources import required_draws
from .lifecycle import Lifecycle

NOT_A_BASE = (
    "An EGPD fitter has its own estimators, so it cannot be the base of another model. Its curves "
    "are in distribution_."
)


def _copy_of(column: str) -> "cached_property[Array]":
    return cached_property(lambda self: getattr(self._result.data, column).copy())


def _kept(table: str) -> Any:
    """A property of ``Outputs``, worked out once."""
    return cached_property(getattr(Outputs, table).fget)


class KeptTables(Outputs):
    """A fitter keeps these, so that they can be edited in place, as lifelines' can."""

    survival_function_ = _kept("survival_function_")
    cumulative_density_ = _kept("cumulative_density_")
    cumulative_hazard_ = _kept("cumulative_hazard_")
    hazard_ = _kept("hazard_")
    density_ = _kept("density_")

    @cached_property
    def event_table(self) -> pd.DataFrame | None:
        """lifelines' table of counts, if the rows are right-censored."""
        return self.curve_.event_table


class LifelinesInterface(KeptTables, Lifecycle, ParametricUnivariateFitter):
    """What ``compare``, lifelines' plots and its tests of significance expect to find."""

    # The data, under lifelines' names. Each is a copy, so that nothing can alter the fit.

    @cached_property
    def durations(self) -> Array:
        return self._result.data.durations

    @cached_property
    def event_observed(self) -> Array:
        return self._result.data.observed.astype(int)

    entry = _copy_of("entry")
    weights = _copy_of("weights")
    lower_bound = _copy_of("lower")
    upper_bound = _copy_of("upper")

    @property
    def label(self) -> Any:
        """The name of the curves."""
        return self.__dict__["_label"]

    @property
    def _label(self) -> Any:
        """What lifelines' plots hand to matplotlib, which would read ``$`` as mathematics."""
        return canvas.escape_dollars(self.label) if isinstance(self.label, str) else self.label

    @_label.setter
    def _label(self, label: Any) -> None:
        self.__dict__["_label"] = label

    def __repr__(self) -> str:
        return super().__repr__().replace(f'"{self._label}"', f'"{self.label}"', 1)

    # lifelines' hooks for a model with parameters of the caller's choosing.

    @property
    def _bounds(self) -> NoReturn:
        raise AttributeError(NOT_A_BASE)

    def _cumulative_hazard(self, params: Any, times: Any) -> NoReturn:
        raise NotImplementedError(NOT_A_BASE)

    def _compute_variance_of_transform(self, transform: Any, timeline: Any = None) -> pd.Series:
        """The hook of ``survival_difference_at_fixed_point_in_time_test``.

        That test divides this by ``log(S)**2`` and takes the result for the variance of
        ``log(-log(S))``. So this is the variance of ``log(S)``, and not of ``S`` as the name says.
        """
        times = self.timeline if timeline is None else self.curve_.clock.times(timeline)
        draws = outcomes.survival(required_draws(self._lazy_draws), times)
        estimate = outcomes.survival(self._result.model, times)[0]
        if not ((estimate > 0) & (estimate < 1)).all():
            raise ValueError("The test needs a time at which survival is strictly between 0 and 1.")
        return pd.Series(draws.var(axis=0, ddof=1) / estimate**2, times)
