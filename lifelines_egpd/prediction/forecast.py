"""How many of the units still running will have their event in each coming period."""

from typing import Any

import numpy as np
import pandas as pd

from ..data import columns
from ..data.grouping import partition
from ..messages import require
from ..numerics import BLOCK, Array, blocks
from . import outcomes
from .clock import Clock
from .curve_state import CurveState

# In the draws, units that are alike in age and risk are merged into at most this many groups.
GROUPS = 128
# Every draw is simulated in every period, for every group.
MAX_PERIODS = 1000
# Units times periods that are evaluated at once. Each takes a value for every knot.
CELLS_AT_ONCE = BLOCK // 2


def read_units(clock: Clock, ages: Any, counts: Any) -> tuple[Array, Array]:
    """Check the ages of the units still running, and the number of units at each."""
    start = clock.spans(ages, "ages", finite=True)
    units = np.ones(len(start))
    if counts is not None:
        units = columns.numbers(columns.column(counts, "counts"), "counts")
        good = (units >= 0) & (units < np.inf)
        require(good, "counts", "is negative or infinite", "Use 0 for none.", units)
    if len(units) != len(start):
        raise ValueError(f"counts has {len(units)} values but ages has {len(start)}.")
    return start, units


def edges(clock: Clock, period_length: Any, n_periods: int, counts: Array) -> Array:
    """Check a request, and give the times from now at which its periods start and end."""
    if not counts.any():
        raise ValueError("There are no units to forecast. Check the filter that selected them.")
    periods = columns.whole_number(n_periods, "n_periods", 1, MAX_PERIODS)
    return clock.span(period_length, "period_length") * np.arange(periods + 1)


def period_chances(cumulative: Array) -> Array:
    """The chance of the event in each period, from the cumulative hazard at the periods' edges."""
    since = np.where(cumulative[:, :1] < np.inf, cumulative[:, 1:] - cumulative[:, :1], np.inf)
    return np.diff(-np.expm1(-np.maximum.accumulate(np.maximum(since, 0), axis=1)), prepend=0)


def forecast_table(
    expected: Array, chances: list[Array], counts: Array, edges: Array, alpha: float, seed: int
) -> pd.DataFrame:
    """``chances`` has (draws, periods) for each group of ``counts`` units."""
    rng, events = np.random.default_rng(seed), np.zeros(1)
    for chance, count in zip(chances, counts, strict=False):
        # A fraction of a unit is a whole one in that share of the draws.
        units = np.floor(count + rng.random(len(chance))).astype(np.int64)
        rest = np.maximum(1 - chance.sum(axis=1, keepdims=True), 0)
        shares = np.hstack([chance, rest])
        events = events + rng.multinomial(units, shares / shares.sum(axis=1, keepdims=True))[:, :-1]
    table: dict[str, Array] = {}
    for prefix, total in (("", np.asarray), ("cumulative ", lambda x: np.cumsum(x, axis=-1))):
        ends = np.full((2, len(expected)), np.nan)
        if chances:
            ends = outcomes.interval(total(events), None, alpha)
        table |= {f"{prefix}estimate": total(expected)}
        table |= {f"{prefix}lower": ends[0], f"{prefix}upper": ends[1]}
    return pd.DataFrame(table, pd.Index(edges[1:], name="period_end"))


def with_ages(points: Array, ages: Array, edges: Array) -> Array:
    """Add to each unit's features its age, on a scale on which the hazard changes evenly."""
    return np.column_stack(
        [np.log(ages + edges[1] / 2), 2 * ages / (ages.max() + edges[-1]), points]
    )


def age_groups(ages: Array, counts: Array, edges: Array) -> tuple[Array, Array]:
    """The mean age and the number of units in each of the groups that the draws use."""
    groups = partition(with_ages(np.zeros((len(ages), 0)), ages, edges), counts, GROUPS)
    means = [np.average(ages[rows], 0, counts[rows]) for rows in groups]
    return np.array(means), np.array([counts[rows].sum() for rows in groups])


@np.errstate(all="ignore")
def of_curve(curve: CurveState, ages: Array, counts: Array, edges: Array) -> pd.DataFrame:
    """For ``counts`` units of these ``ages`` that share a curve. ``edges`` start from 0."""
    ages, kinds = np.unique(ages[counts > 0], return_inverse=True)
    counts, expected = np.bincount(kinds, counts[counts > 0]), np.zeros(len(edges) - 1)
    for part in blocks(len(ages), CELLS_AT_ONCE // len(edges)):
        times = ages[part, None] + edges
        cumulative = curve.model.cumulative_hazard(times.reshape(1, -1)).reshape(times.shape)
        expected += counts[part] @ period_chances(cumulative)
    means, sizes = age_groups(ages, counts, edges)
    chances = []
    if (draws := curve.source.draws()) is not None:
        chances = [period_chances(draws.cumulative_hazard(age + edges[None])) for age in means]
    return forecast_table(expected, chances, sizes, edges, curve.alpha, curve.origin.seed)
