"""The effective sample size under sampling weights (Kish, 1965, Survey Sampling)."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..numerics import TINY, Array
from .rows import Rows

# Sampling weights are set against the outcome in this many spans of time, for events and for
# censored rows.
QUARTERS = 4
# Weights that are unrelated to the outcome fail that test this often, which costs only time.
BY_CHANCE = 0.01
# Equal weights may differ by rounding, which gives them a relative variance below this.
_EQUAL_WEIGHTS = 1e-20
# Added to squared residuals, to leave Kish's ratio where all are 0, as when all end together.
_MIN_SQUARE = 1e-9


def are_counts(weights: Array) -> bool:
    return bool((weights == weights.round()).all())


def balanced(weights: Array, groups: Array) -> Array:
    """Rescale each group's weights so that it counts in proportion to its effective sample size.

    That size is ``sum(w) ** 2 / sum(w ** 2)``, whatever the group's scale. The total is unchanged.
    """
    totals, squares = np.bincount(groups, weights), np.bincount(groups, weights**2)
    rescaled = weights * (totals / np.maximum(squares, TINY))[groups]
    return rescaled * (weights.sum() / rescaled.sum())


def assessed(rows: Rows) -> Rows:
    """Single rows, with their weights read as sampling weights unless all are whole."""
    if are_counts(rows.weights):
        return rows
    rows = replace(rows, variance=rows.weights**2, frequencies=False)
    if _weights_follow_outcome(rows):
        return replace(rows, informative=True, ess_per_weight=_design_ess_per_weight(rows))
    return replace(rows, ess_per_weight=float(rows.weights.sum() / rows.variance.sum()))  # Kish


def _weights_follow_outcome(rows: Rows) -> bool:
    """An analysis of variance of the weights, and of their squares, by status and by time."""
    ended, exits = rows.upper < np.inf, rows.exits
    cells = np.zeros(len(rows), dtype=np.intp)
    for offset, kind in ((0, ended), (QUARTERS, ~ended)):
        if kind.any():
            edges = np.quantile(exits[kind], np.arange(1, QUARTERS) / QUARTERS, method="lower")
            cells[kind] = offset + np.searchsorted(edges, exits[kind])
    sizes = np.bincount(cells)
    limit = chdtri(max(np.count_nonzero(sizes) - 1, 1), BY_CHANCE)
    for values in (rows.weights, rows.variance):
        gaps = values / values.mean() - 1
        between = (np.bincount(cells, gaps) ** 2 / np.maximum(sizes, 1)).sum()
        if between > limit * max(np.mean(gaps**2), _EQUAL_WEIGHTS):
            return True
    return False


def _design_ess_per_weight(rows: Rows) -> float:
    """What a unit of sampling weight says of the hazard: ``sum(w M^2) / sum(w^2 M^2)``.

    ``M`` is a row's event less its Nelson-Aalen exposure, so this is the variance of the
    overall rate if the weights counted rows, over its variance as sampled. For weights that
    have nothing to do with the outcome it comes to Kish's ratio, ``sum(w) / sum(w^2)``.
    """
    sets = rows.risk_sets
    steps = sets.counts[0, 0] / np.maximum(sets.at_risk[0], TINY)
    cumulative = np.append(0, steps.cumsum())
    before, after = cumulative[sets.times[0].searchsorted([rows.entry, rows.midpoints], "right")]
    squares = ((rows.upper < np.inf) - (after - before)) ** 2 + _MIN_SQUARE
    return float(rows.weights @ squares / (rows.variance @ squares))
