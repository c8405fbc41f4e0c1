"""Two readings of the rows, as in a life table, that keep a flexible hazard from cheating."""

from dataclasses import replace

import numpy as np

from .rows import Rows

# Events at one time are a lump as far as they are more than this share of the subjects.
LUMP_SHARE = 0.06
# A lump of all the subjects would be spread over this share of the range of log times.
LUMP_WIDTH = 1 / 2


def with_lumps_spread(rows: Rows) -> Rows:
    """Read a large lump of events at one exact time as coming in a short period that ends there.

    Otherwise a flexible hazard would put much of its peak just after the lump, where fewer are at
    risk, and survival would fall too far. The period grows from nothing with the size of the lump.
    """
    index = np.unique(rows.lower, return_inverse=True)[1]
    tied = np.bincount(index, rows.weights * rows.exact)[index] * rows.ess_per_weight
    excess = rows.exact * np.maximum((tied - 1) / rows.size - LUMP_SHARE, 0)
    log_range = np.log(rows.last_time / rows.upper.min())
    lower = np.maximum(rows.lower * np.exp(-LUMP_WIDTH * excess * log_range), rows.entry)
    widths = np.where(lower < rows.lower, rows.lower - lower, 1.0)
    return replace(rows, lower=lower, background=rows.background * widths)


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
