"""What a regression predicts for each row, a block at a time, and the events to come among them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.grouping import partition
from ..numerics import BLOCK, Array, blocks
from ..prediction import outcomes
from ..prediction.forecast import CELLS_AT_ONCE, GROUPS, forecast_table, period_chances, with_ages
from ..prediction.sources import LazyDraws
from .frame import NewRows
from .interpolation import interpolate
from .model import ROWS_AT_ONCE, Regression
from .profiles import Profiles
from .standardisation import distinct, drawn, features, represent

# The most values in one table of predictions: 8 GB of them.
MAX_VALUES = 10**9
# Multiples of the follow-up among which each row's quantile is first bracketed.
_GRID = np.geomspace(1e-6, 1e6, 128)
# The secant method then takes this many steps.
_SECANT_STEPS = 5
# The relative error in the cumulative hazard that it may leave.
_CLOSE = 1e-10
# Rows times times that are evaluated at once, if the rows share the times.
_SHARED_CELLS = 32 * BLOCK
# The same, if each row has times of its own.
_OWN_CELLS = 2 * BLOCK
# From this many values on, it pays to interpolate the baseline.
_MANY_CELLS = 2 * BLOCK


def at_times(outcome: outcomes.Outcome, fit: Regression, rows: NewRows, times: Array) -> Array:
    """A row for each time, and a column for each subject."""
    subjects, given = rows.subjects, rows.given
    if len(times) * len(subjects) > MAX_VALUES:
        raise ValueError(
            f"{len(subjects):,} rows at {len(times):,} times are more than {MAX_VALUES:,} values. "
            "Pass fewer times, or use curve(rows) for their mean."
        )
    values, interpolant = np.empty((len(subjects), len(times))), None
    if not values.size:
        return values.T
    if given is not None and values.size > _MANY_CELLS:  # each row needs it at other times
        last = given.max() + times.max(initial=0, where=times < np.inf)
        baseline = fit.baseline_model
        interpolant = interpolate(baseline.cumulative_hazard, max(last, fit.knots[-1]))
    cells = _SHARED_CELLS if given is None else _OWN_CELLS
    for part in blocks(len(subjects), min(cells // len(times), 4 * ROWS_AT_ONCE)):
        values[part] = outcome(replace(rows.profiles(fit, part), interpolant=interpolant), times)
    return values.T


def each(read: Callable[[Profiles], Array], fit: Regression, rows: NewRows) -> pd.Series:
    """One number for each subject, found once for those that are alike."""
    first, kinds = distinct(rows.subjects, rows.given)
    values = np.empty(len(first))
    for part in blocks(len(first), ROWS_AT_ONCE):
        if len(first[part]):
            values[part] = read(rows.profiles(fit, first[part]))
    return pd.Series(values[kinds], rows.index)


@np.errstate(all="ignore")
def percentile(profiles: Profiles, p: float, follow_up: float) -> Array:
    """When each curve falls to ``p``: what ``outcomes.time_at`` finds, in a tenth of the steps."""
    whole, cumulative = replace(profiles, given=None), 0.0 - np.log(p)
    start = np.zeros((len(whole), 1)) if profiles.given is None else profiles.given
    level, grid = whole.cumulative_hazard(start) + cumulative, follow_up * _GRID
    table = whole.cumulative_hazard(np.append(grid, np.inf)[None])
    above = (table[:, :-1] < level).sum(axis=1, keepdims=True).clip(1, len(grid) - 1)
    # The log of the cumulative hazard is nearly straight in the log of time.
    x0, x1 = np.log(grid[above - 1]), np.log(grid[above])
    y0, y1 = (np.log(np.take_along_axis(table, k, 1) / level) for k in (above - 1, above))
    for _ in range(_SECANT_STEPS):
        step = np.nan_to_num(y1 * (x1 - x0) / (y1 - y0), posinf=0, neginf=0)
        x0, y0, x1 = x1, y1, x1 - step
        y1 = np.log(whole.cumulative_hazard(np.exp(x1)) / level)
    never = (table[:, -1:] < level).ravel() & (p > 0)
    times = np.where(never, np.inf, (np.exp(x1) - start).ravel())
    if len(left := np.flatnonzero(~never & ~(abs(y1) * level < _CLOSE * cumulative).ravel())):
        times[left] = outcomes.time_at(profiles.take(left), np.array([cumulative]))[:, 0]
    return times


@np.errstate(all="ignore")
def expectation(profiles: Profiles, horizon: float, rate: float) -> Array:
    """The area under each ``S(t) * exp(-rate * t)`` up to ``horizon``."""
    areas = np.full(len(profiles), np.inf)
    bounded = horizon < np.inf or rate > 0
    if len(finite := np.flatnonzero((profiles.tail_index()[:, 0] < 1) | bounded)):
        ends = np.array([horizon])
        areas[finite] = outcomes.restricted_mean(profiles.take(finite), ends, rate)[:, 0]
    return areas


@np.errstate(all="ignore")
def events(fit: Regression, source: LazyDraws, rows: NewRows, edges: Array) -> pd.DataFrame:
    """As ``forecast.of_curve``, for units with covariates. ``source`` draws the baseline."""
    units, ages = rows.subjects, np.asarray(rows.given)
    units, ages = units.take(units.weights > 0), ages[units.weights > 0]
    first, kinds = distinct(units, ages)
    units, ages = replace(units.take(first), weights=np.bincount(kinds, units.weights)), ages[first]
    expected = np.zeros(len(edges) - 1)
    for part in blocks(len(units), CELLS_AT_ONCE // len(edges)):
        cumulative = fit.profiles(units.take(part)).cumulative_hazard(ages[part, None] + edges)
        expected += units.weights[part] @ period_chances(cumulative)
    points = features(fit, units)
    groups = partition(with_ages(points, ages, edges), units.weights, GROUPS)
    typical, chances = represent(units, points, groups), []
    if (draws := source.draws()) is not None:
        model = drawn(fit, typical, draws)
        for index, group in enumerate(groups):
            age = np.average(ages[group], 0, units.weights[group])
            chances.append(period_chances(model.of_row(index, age + edges[None])))
    seed = fit.baseline.seed
    return forecast_table(expected, chances, typical.weights, edges, source.alpha, seed)
