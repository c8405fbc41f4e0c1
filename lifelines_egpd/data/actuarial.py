"""Count a part of a period at risk as that share of the whole period, as a life table does."""

from dataclasses import replace

import numpy as np

from .rows import Rows


def shared_between_bounds(rows: Rows) -> Rows:
    """Share each censored row that lies within an event's interval between the bounds around it.

    A row at the share ``x`` of the way from one bound to the next becomes two rows, with ``1 - x``
    and ``x`` of its weight. Its cumulative hazard is thus read as if the hazard were constant
    between them. Otherwise a flexible hazard would gain by waiting for the censored rows to leave
    each period, and putting all the period's events after that.
    """
    intervals = rows.take(rows.interval_censored)
    begun = np.searchsorted(np.sort(intervals.lower), rows.lower, "left")
    ended = np.searchsorted(np.sort(intervals.upper), rows.lower, "right")
    inside = np.flatnonzero((rows.upper == np.inf) & (begun > ended))
    if not len(inside):
        return rows
    bounds = np.union1d(intervals.lower, intervals.upper)
    after = np.searchsorted(bounds, rows.lower[inside])
    low, high = np.maximum(bounds[after - 1], rows.entry[inside]), bounds[after]
    share = (rows.lower[inside] - low) / (high - low)

    both = rows.take(np.append(np.arange(len(rows)), inside))
    lower, factors = both.lower.copy(), np.append(np.ones(len(rows)), share)
    lower[inside], lower[len(rows) :], factors[inside] = low, high, 1 - share
    both = replace(
        both, lower=lower, weights=both.weights * factors, variance=both.variance * factors
    )
    return both.take(factors > 0)
