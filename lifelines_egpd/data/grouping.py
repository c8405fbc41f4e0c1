"""Stand a few rows in for many, by moving neighbouring times, or covariates, together.

The error in a log-likelihood is of second order in the distance moved, because each time goes to
the weighted mean of its group.
"""

import heapq
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..numerics import TINY, Array
from .rows import Rows

# In sorting values into classes, any below this share of the largest are alike.
_MIN_SHARE = 1e-9
# All are alike if their logs have less than this deviation.
_MIN_DEVIATION = 1e-6
# The share of the runs that follow the thinning out of the last times.
_THIN_END_SHARE = 1 / 3


def coarse_groups(rows: Rows) -> int:
    """As few groups as keep the shape of a smooth likelihood.

    The error from grouping falls as the square of their number, and sampling error as the root of
    the size, so this keeps one in proportion to the other.
    """
    return max(rows.grouping.coarse_groups, int(rows.grouping.coarse_growth * rows.size**0.25))


def quick_groups(rows: Rows) -> int:
    return min(coarse_groups(rows), rows.grouping.max_quick_groups)


def fine_groups(rows: Rows) -> int:
    """Enough groups for a likelihood that jumps, whose error falls only as their number."""
    return max(rows.grouping.fine_groups, int(rows.grouping.fine_growth * rows.size**0.5))


def grouped_keeping_rows(rows: Rows, groups: int) -> Rows:
    """The rows on at most ``groups`` times. Each is still a row, so they can be resampled."""
    return moved(rows.distinct, groups).distinct


def grouped_keeping_posterior(rows: Rows, groups: int) -> Rows:
    """A summary; or, for weights that will have to be resampled, fewer rows that are still rows."""
    if rows.informative:
        return classed(moved(rows, groups, by_events=True))
    return grouped_keeping_likelihood(rows, groups)


def grouped_keeping_likelihood(rows: Rows, groups: int) -> Rows:
    """About as many rows as ``groups``, with nearly the same likelihood, whatever the columns.

    Late entry becomes a censored row of negative weight, which takes back the exposure before it.
    Where intervals pair too many of the times, there are fewer groups.
    """
    settings = rows.grouping
    most_brackets = settings.intervals_per_group * groups
    while True:
        rows = classed(_without_entry(moved(rows, groups, by_events=True)))
        brackets = np.count_nonzero(rows.interval_censored)
        if brackets <= most_brackets or groups <= settings.min_groups:
            return rows
        # Pairs go as the square of the groups.
        fewer = int(settings.undershoot * groups * (most_brackets / brackets) ** 0.5)
        groups = max(fewer, settings.min_groups)


def moved(rows: Rows, groups: int, by_events: bool = False) -> Rows:
    """Move the times to the means of at most ``groups`` runs of neighbours.

    A time at the share ``q`` of the distinct times is in run ``(groups - 1) * arcsin(sqrt(q)) /
    (pi / 2)``, so the runs shrink to single times at both ends, where one time says most. With
    ``by_events``, ``q`` is the mean of that share and the share of the distinct event times, so
    that rare events are not lost among the censored rows. Some runs are then also spaced evenly in
    the log of the number of times left, since a large sample can have a long, thin end.
    """
    bounds = np.stack([rows.lower, rows.upper, rows.entry])
    recorded = (bounds > 0) & (bounds < np.inf)
    recorded[1, rows.exact] = False  # one time, though it fills both bounds
    ended = np.zeros(bounds.shape, dtype=bool)
    ended[:2] = rows.upper < np.inf
    if (runs := _runs(bounds[recorded], groups, ended[recorded] if by_events else None)) is None:
        return rows
    weights = abs(np.broadcast_to(rows.weights, bounds.shape)[recorded])
    means = np.bincount(runs, weights * bounds[recorded]) / np.bincount(runs, weights).clip(TINY)
    means[-1] = bounds.max(where=recorded, initial=0)
    bounds[recorded] = means[runs]
    lower, upper, entry = bounds
    upper[rows.exact] = lower[rows.exact]

    # The background over an interval goes with its width, and is a rate once that is 0.
    background, resized = rows.background.copy(), rows.interval_censored & (rows.lower > 0)
    widths = np.where(lower == upper, 1, upper - lower)
    background[resized] *= widths[resized] / (rows.upper - rows.lower)[resized]
    return replace(rows, lower=lower, upper=upper, entry=entry, background=background)


def _runs(times: Array, groups: int, ended: Array | None) -> Array | None:
    """The run of each time, or None if the times are few enough as they are."""
    index = np.unique(times, return_inverse=True)[1]
    if (distinct := index.max(initial=0) + 1) <= groups:
        return None
    shares = np.linspace(0, 1, distinct)
    if ended is not None:
        event_times = (np.bincount(index, ended) > 0).cumsum()
        event_times -= event_times[0]
        shares = (shares + event_times / max(event_times[-1], 1)) / 2
    positions = np.arcsin(shares**0.5) / (np.pi / 2)
    if ended is not None:
        from_the_end = np.log(distinct / np.arange(distinct, 0, -1)) / np.log(distinct)
        positions += _THIN_END_SHARE * (from_the_end - positions)
    runs = (positions * (groups - 1)).astype(int)
    runs[-1] = groups  # the end of follow-up stays where it is
    return runs[index]


def _without_entry(rows: Rows) -> Rows:
    if not len(late := np.flatnonzero(rows.entry)):
        return rows
    both = rows.take(np.append(np.arange(len(rows)), late))
    taken_back: dict[str, Any] = {
        "lower": rows.entry[late],
        "upper": np.inf,
        "weights": -rows.weights[late],
        "background": 0.0,
    }
    for name, values in taken_back.items():
        getattr(both, name)[len(rows) :] = values
    return replace(both, entry=np.zeros(len(both)))


def classed(rows: Rows) -> Rows:
    """Join rows with the same times, and a background and a risk of the same classes.

    The likelihood is linear in the risk of a censored row, and of an exact event that has no
    background, so those need no classes.
    """
    key = (rows.weights < 0).astype(np.int64)
    curved = rows.interval_censored | (rows.exact & (rows.background > 0))
    rates = rows.background / np.where(rows.interval_censored, rows.upper - rows.lower, 1)
    for values in (rates, rows.relative_hazard):
        if curved.any() and values.min() < values.max():
            classes = np.where(curved, 1 + _classes(values, rows, curved), 0)
            key = key * (rows.grouping.classes + 1) + classes
    for times in (rows.entry, np.where(rows.exact, 0, rows.upper), rows.lower):
        if times.min() < times.max():
            codes, distinct = pd.factorize(times, sort=True)
            key = key * len(distinct) + codes
    return rows.joined(pd.factorize(key, sort=True)[0])


def _classes(values: Array, rows: Rows, chosen: Array) -> Array:
    """Classes of equal width in the log, over two standard deviations each side of the mean."""
    logs = np.log(np.maximum(values, _MIN_SHARE * values.max()))
    weights = rows.weights * chosen
    gaps = logs - np.average(logs, weights=weights)
    scores = gaps / max(np.average(gaps**2, weights=weights) ** 0.5, _MIN_DEVIATION)
    # The offset keeps a value that sits at the mean, or a deviation from it, off a class's edge.
    count = rows.grouping.classes
    return np.clip((scores + 2.01) * count / 4, 0, count - 1).astype(int)


def partition(points: Array, weights: Array, count: int) -> list[Array]:
    """Split rows into at most ``count`` groups, each time halving the one of greatest scatter.

    This is divisive clustering by principal directions (Boley, 1998, Data Min. Knowl. Discov. 2).
    """
    if len(points) <= count:
        return list(np.arange(len(points))[:, None])

    def entry(rows: Array) -> tuple[float, int, Array, Array]:
        offsets = points[rows] - np.average(points[rows], 0, weights[rows])
        scatter, axes = np.linalg.eigh(offsets.T * weights[rows] @ offsets)
        side = offsets @ axes[:, -1] > 0
        return -scatter[-1] * (side.any() and not side.all()), rows[0], rows, side

    heap = [entry(np.arange(len(points)))]
    while len(heap) < count and heap[0][0] < 0:
        *_, rows, side = heapq.heappop(heap)
        heapq.heappush(heap, entry(rows[side]))
        heapq.heappush(heap, entry(rows[~side]))
    return [rows for _, _, rows, _ in heap]
