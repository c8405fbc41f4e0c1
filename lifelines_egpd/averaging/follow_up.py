"""The span of the follow-up, and a clock that measures progress through it.

Every time here is continuous in the data. A quantile jumps when a weight changes, so each is
replaced by the mean of the quantiles around it, which is an L-statistic and does not jump.
"""

from dataclasses import replace

import numpy as np

from ..data.rows import Rows
from ..numerics import Array

# The follow-up ends when about this many subjects are left, so that no outlier can set its end.
LAST_SUBJECTS = 8
# In a small sample it ends when this share is left, if that is fewer.
LAST_SHARE = 0.08
# Time at risk counts until this multiple of the follow-up, or until the last event if later.
REACH = 1.5
# The events are represented by their mean times in this many groups of equal size.
EVENT_GROUPS = 20
# Subjects count as the last, more and more, from this much progress on.
LATE = 0.9


def quantile_means(values: Array, masses: Array, edges: Array) -> Array:
    """The mean of the sorted ``values`` between each pair of ``edges`` in their cumulative mass."""
    reached = np.append(0, masses.cumsum())
    sums = np.append(0, (masses * (values - values[0])).cumsum())
    return values[0] + np.diff(np.interp(edges, reached, sums)) / np.diff(edges)


def end_of(rows: Rows) -> float:
    """The time at which few subjects are left."""
    order = np.argsort(-(exits := rows.exits))
    weights = rows.weights[order] * rows.ess_per_weight
    left = min(LAST_SUBJECTS, LAST_SHARE * weights.sum())
    return float(quantile_means(exits[order], weights, left * np.array([0.5, 1.5]))[0])


def within_reach(rows: Rows) -> Rows:
    """The rows, with nobody watched for long after both the last event and the end of follow-up.

    One far time of censoring, such as a code of 9999, would otherwise outweigh all the exposure.
    """
    last_event = rows.upper.max(where=rows.upper < np.inf, initial=0)
    origin = rows.entry.min()
    if rows.last_time <= last_event:
        return rows
    latest = max(origin + REACH * (end_of(rows) - origin), last_event)
    return replace(rows, lower=np.minimum(rows.lower, np.maximum(latest, rows.entry)))


class FollowUp:
    """From the first entry, at ``origin``, until few subjects are left, at ``end``.

    Progress runs from 0 to 1 between them. It is the mean of the share of that time that has
    passed and the share of its events. So the last third of the follow-up means much the same
    whether the events are even, come only after a quiet period, or stop at a plateau.
    ``last_risk`` is the geometric mean of the last subjects' relative hazards.
    """

    def __init__(self, rows: Rows) -> None:
        self.origin, self.last_time = float(rows.entry.min()), rows.last_time
        self.subjects, self.events = rows.size, rows.events
        self.end = end_of(rows)

        ended = rows.upper < np.inf
        order = np.argsort(times := rows.midpoints[ended].clip(max=self.end))
        shares = rows.weights[ended][order] / rows.weights[ended].sum()
        edges = np.linspace(0, 1, EVENT_GROUPS + 1)
        means = quantile_means(times[order], shares, edges)
        self._times = np.concatenate([[self.origin], means, [self.end]])
        of_the_events = np.concatenate([[0], (edges[1:] + edges[:-1]) / 2, [1]])
        of_the_time = (self._times - self.origin) / (self.end - self.origin)
        self._progress = (of_the_events + of_the_time) / 2

        lateness = rows.weights * np.interp(rows.exits, self.at(np.array([LATE, 1])), [0, 1])
        self.last_risk = float(np.exp(np.average(np.log(rows.relative_hazard), weights=lateness)))

    def at(self, progress: float | Array) -> Array:
        """The time by which the follow-up has made this much progress."""
        return np.interp(progress, self._progress, self._times)
