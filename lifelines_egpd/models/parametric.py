"""One of lifelines' parametric distributions as a ``Model``, and a life table as its floor."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics import BLOCK, TINY, Array, blocks
from ..storage import stored
from .base import Model, Wrapper
from .composite import WithBackground
from .excess import NoHazard

# The tail is examined at these multiples of the follow-up: closely at first, and out to 1e100.
_TAIL_GRID = np.exp(np.arange(45) ** 2 / 8 - 4)
# A smaller relative rise in a cumulative hazard is rounding error.
_LEAST_RISE = 1e-9
# A cumulative hazard that levels off above this is a formula's underflow, and not a cure.
_NOBODY_LEFT = 50
# lifelines' formulas are undefined at an infinite time, so they are read here instead.
_LAST_TIME = 1e300
# A fit is compared with a life table up to this time, before either cumulative hazard overflows.
_LAST_COMPARED = 1e100
# A formula is tried on this many sets of parameters, to see if it takes many sets at once.
_PROBED_ROWS = 8
# A life table's floor is tabulated this many times a year, and wherever its rate jumps.
_FLOOR_STEPS = 12
# The hazard of a table jumps if it changes by more than this share in one of its steps.
_JUMP = 0.005
# A fitted hazard changes fastest at first, so the floor also has these shares of its first year.
_EARLY_SHARES = np.geomspace(1e-6, 1, 60)


@stored("lifelines model")
@dataclass(frozen=True)
class Parametric(Model):
    """The formulas of a lifelines ``fitter``, with a row of ``parameters`` for each distribution.

    The formulas are written for times like the data's, and far out many of them stall or are
    undefined. From the last time ``reach`` at which one still rises, the cumulative hazard is at
    least ``reached + slope * log(t / reach)``. That is a power law, and ``slope`` is 0 for a cure.
    ``vectorised`` says that the formulas take all the rows in one call.
    """

    fitter: Any
    parameters: Array
    reach: Array
    reached: Array
    slope: Array
    vectorised: bool
    batched = ("parameters", "reach", "reached", "slope")

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, fitter: Any, parameters: Array, follow_up: float) -> "Parametric":
        grid = follow_up * _TAIL_GRID
        unknown = np.zeros((len(parameters), 1))
        model = cls(fitter, parameters, unknown, unknown, unknown, vectorised=False)
        model = replace(model, vectorised=model._can_be_vectorised(grid[None]))
        cumulative = model._formula("_cumulative_hazard", grid[None])
        rises = np.diff(cumulative)
        rising = np.isfinite(rises) & (rises > _LEAST_RISE * cumulative[:, :-1])
        # The formula may have stalled within the last step that rises, so the one before is used.
        last = np.where(rising, np.arange(rises.shape[1]), 1).max(axis=1, keepdims=True)
        slope = np.take_along_axis(rises / np.diff(np.log(grid)), last - 1, axis=1)
        level = np.take_along_axis(cumulative, last + 1, axis=1)
        cured = (level < _NOBODY_LEFT) & ~rising[:, -1:]
        last = last + cured
        reached = np.take_along_axis(cumulative, last, axis=1)
        return replace(model, reach=grid[last], reached=reached, slope=np.where(cured, 0.0, slope))

    def _can_be_vectorised(self, times: Array) -> bool:
        probe = self.take(np.arange(min(len(self), _PROBED_ROWS)))
        for name in ("_cumulative_hazard", "_log_hazard"):
            one_by_one = probe._formula(name, times)
            try:
                at_once = replace(probe, vectorised=True)._formula(name, times)
            except (ValueError, TypeError, IndexError):  # as from an ``if`` on a parameter
                return False
            same_shape = at_once.shape == one_by_one.shape
            if not (same_shape and np.allclose(at_once, one_by_one, atol=0, equal_nan=True)):
                return False
        return len(probe) > 1

    def _formula(self, name: str, times: Array) -> Array:
        formula = getattr(self.fitter, name)
        times = np.clip(times, TINY, _LAST_TIME) + np.zeros((len(self), 1))
        if not times.size:
            return times
        if self.vectorised:
            return np.asarray(formula(self.parameters.T[..., None], times), dtype=float)
        values = np.empty(times.shape)
        distinct, kind = np.unique(self.parameters, axis=0, return_inverse=True)
        groups = np.split(np.argsort(kind.ravel()), np.bincount(kind.ravel()).cumsum()[:-1])
        for parameters, rows in zip(distinct, groups, strict=True):
            values[rows] = np.reshape(formula(parameters, times[rows].ravel()), (len(rows), -1))
        return values

    def _cumulative(self, times: Array) -> tuple[Array, Array]:
        """The cumulative hazard, and where it is the power law's."""
        own = self._formula("_cumulative_hazard", times)
        rise = np.where(self.slope > 0, self.slope * (np.log(times) - np.log(self.reach)), 0.0)
        continued = (times > self.reach) & ~(own >= self.reached + rise)
        cumulative = np.where(continued, self.reached + rise, own)
        return np.where(times > 0, np.maximum(cumulative, 0), times * 0), continued

    def cumulative_hazard(self, times: Array) -> Array:
        return self._cumulative(times)[0]

    def hazards(self, times: Array) -> tuple[Array, Array]:
        cumulative, continued = self._cumulative(times)
        own, power_law = self._formula("_log_hazard", times), np.log(self.slope) - np.log(times)
        return cumulative, np.where(continued | np.isnan(own), power_law, own)

    def breakpoints(self) -> Array:
        return np.asarray(getattr(self.fitter, "breakpoints", ()), dtype=float)

    @np.errstate(divide="ignore")
    def tail_index(self) -> Array:
        return 1 / self.slope

    def log_tail_area(self, time: float) -> Array:
        # Under S(t) = c t ** -slope, the area beyond t is t S(t) / (slope - 1).
        area = np.log(time) - self.cumulative_hazard(np.array([[time]])) - np.log(self.slope - 1)
        return np.where(self.slope > 1, area, np.inf)


@stored("above table")
@dataclass(frozen=True)
class AboveTable(Wrapper):
    """The excess ``max(h - h*, 0)`` of the hazard of ``fitted`` over that of a life ``table``.

    With the table added back, the hazard is ``max(h, h*)``. The cumulative excess is the sum of the
    rises of ``H - H*`` between ``knots``, which is exact but for a step in which the hazards cross.
    ``gaps`` is ``H - H*`` at the knots and ``accrued`` that sum. They are too wide to copy at each
    ``take``, so ``table_rows`` says which of their rows are this batch's.
    """

    fitted: Model
    table: Model
    knots: Array
    gaps: Array
    accrued: Array
    table_rows: Array
    batched = ("fitted", "table_rows")

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, fitted: Model, step: float, rates: Array, per_year: float) -> "AboveTable":
        """For a table whose hazard is ``rates[k]`` from ``k * step`` on."""
        table = WithBackground(NoHazard(np.arange(1)), step, rates)
        jumps = 1 + np.flatnonzero(abs(np.diff(rates)) > _JUMP * rates[:-1])
        regular = np.arange(0, len(rates), max(round(per_year / step / _FLOOR_STEPS), 1))
        knots = np.union1d(step * np.union1d(regular, jumps), per_year * _EARLY_SHARES)
        everyone, gaps = np.arange(len(fitted)), np.empty((len(fitted), len(knots)))
        for rows in blocks(len(fitted), BLOCK // len(knots)):
            gaps[rows] = fitted.take(everyone[rows]).cumulative_hazard(knots[None])
        gaps -= table.cumulative_hazard(knots[None])
        accrued = np.fmax(np.diff(gaps, prepend=0), 0).cumsum(axis=1)
        return cls(fitted, table, knots, gaps, accrued, everyone)

    def _accrued(self, times: Array, fitted: Array, table: Array) -> Array:
        rows, piece = self.table_rows[:, None], np.searchsorted(self.knots, times, "right") - 1
        so_far = self.accrued[rows, piece] + np.fmax(fitted - table - self.gaps[rows, piece], 0)
        following = self.accrued[rows, np.minimum(piece + 1, len(self.knots) - 1)]
        return np.where(times < self.knots[-1], np.minimum(so_far, following), so_far)

    def cumulative_hazard(self, times: Array) -> Array:
        times = np.minimum(times, _LAST_COMPARED)
        fitted, table = self.fitted.cumulative_hazard(times), self.table.cumulative_hazard(times)
        return self._accrued(times, fitted, table)

    def hazards(self, times: Array) -> tuple[Array, Array]:
        times = np.minimum(times, _LAST_COMPARED)
        (fitted, own), (table, floor) = self.fitted.hazards(times), self.table.hazards(times)
        log_excess = np.where(own > floor, own + np.log(-np.expm1(floor - own)), -np.inf)
        return self._accrued(times, fitted, table), log_excess

    @np.errstate(all="ignore")
    def cured_fraction(self) -> Array:
        """Those still alive once the table has overtaken the fitted hazard for good."""
        total = self.cumulative_hazard(np.array([[np.inf]]))
        return np.where(total < _NOBODY_LEFT, np.exp(-total), 0.0)

    def tail_index(self) -> Array:
        return np.where(self.cured_fraction() > 0, np.inf, self.fitted.tail_index())
