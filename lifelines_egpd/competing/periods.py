"""Read rounded times once for all causes, and give each cause the data for its own fit.

The length of a period, and how much of it a censored subject survived, are estimated from the
events of all causes together. A cause's own events then lie somewhere in their periods.

Those who had another cause were at risk for part of their period (``share_at_risk``). That share of
them is censored at the end of the period, and the rest at its start. Were they all censored partway
through, a flexible model would gain by putting its own events just after that time.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from ..data.rounding import as_told, unround
from ..data.rows import Rows
from ..numerics import TINY, Array
from .causes import CENSORED, Causes

# Half a subject is added to a period's survivors, so that its hazard is finite if there are none.
_EXTRA_SURVIVORS = 0.5
# If the other causes have less hazard than this in a period, their share of it makes no difference.
_SMALL_HAZARD = 1e-6


@dataclass(frozen=True)
class Sample:
    """The subjects that have any weight.

    ``recorded`` has their times as given. In ``rows``, an event is an interval if they are rounded.
    """

    recorded: Rows
    rows: Rows
    positions: Array
    kept: Array

    @classmethod
    def of(cls, causes: Causes) -> "Sample":
        data, kept = causes.data, causes.data.weights > 0
        recorded = Rows.of(data.lower, data.upper, data.entry.clip(0), data.weights).take(kept)
        recorded = replace(recorded, ess_per_weight=data.rows.ess_per_weight)
        rows = unround(recorded) if data.rounding is None else as_told(recorded, data.rounding)
        return cls(recorded, rows, causes.positions[kept], kept)

    @property
    def is_rounded(self) -> bool:
        return bool(self.rows.interval_censored.any())

    def counts(self) -> tuple[Array, Array, Array]:
        """The recorded times of events, each cause's events at them, and the numbers at risk.

        Sampling weights are rescaled to sum to their effective size.
        """
        rows, ended = self.recorded, self.positions != CENSORED
        weights = rows.weights * rows.ess_per_weight
        times, index = np.unique(rows.lower[ended], return_inverse=True)
        events = np.zeros((self.positions.max() + 1, len(times)))
        np.add.at(events, (self.positions[ended], index), weights[ended])
        # A subject is at risk after its entry, up to its exit, and always at its own event.
        stop = np.searchsorted(times, rows.lower, "right")
        start = np.where(rows.entry > 0, np.searchsorted(times, rows.entry, "right"), 0)
        start = np.minimum(start, stop - ended)
        entered, left = (np.bincount(edge, weights, len(times) + 1) for edge in (start, stop))
        return times, events, np.maximum((entered - left).cumsum()[:-1], events.sum(axis=0))

    def for_cause(self, position: int, may_add_rows: bool) -> Array:
        """Rows of lower bounds, upper bounds, entries and weights, for the fit of one cause.

        The user's rows keep their places, in line with a life table's ages. If ``may_add_rows``, a
        row that counts subjects who are censored at different times is divided.
        """
        rows, own = self.rows, self.positions == position
        table = np.array([rows.lower, np.where(own, rows.upper, np.inf), rows.entry, rows.weights])
        others, added = np.flatnonzero(~own & (self.positions != CENSORED)), []
        if self.is_rounded and len(others):
            survivors, weights = self._survivors(position, others), rows.weights[others]
            if may_add_rows and (rows.weights == rows.weights.round()).all():
                # One subject stays in the row. Of the rest, each is censored at the start or end.
                divided = (survivors > 0) & (survivors < weights) & (weights > 1)
                whole, of = np.floor(survivors[divided]), others[divided]
                for time, count in (
                    (rows.upper, whole),
                    (rows.lower, weights[divided] - whole - 1),
                ):
                    added.append([time[of], table[1, of], rows.entry[of], count])
                survivors[divided], weights[divided] = survivors[divided] - whole, 1
            table[0, others] += survivors / weights * (rows.upper - rows.lower)[others]
            table[3, others] = weights
        in_place = np.tile([[0.0], [np.inf], [0.0], [0.0]], len(self.kept))
        in_place[:, self.kept] = table
        return np.hstack([in_place, *added])

    def _survivors(self, position: int, others: Array) -> Array:
        """How much of the weight of each row with another cause is taken to survive its period."""
        times, events, at_risk = self.counts()
        total = events.sum(axis=0)
        hazard = np.log1p(total / (at_risk - total + _EXTRA_SURVIVORS))
        own = hazard * events[position] / total
        period, weights = times.searchsorted(self.recorded.lower[others]), self.rows.weights[others]
        in_period = np.bincount(period, weights, len(times))
        # Rows take their turn in an order that does not depend on the user's.
        order = np.lexsort([weights, self.rows.entry[others], period])
        before = (weights[order].cumsum() - weights[order])[np.argsort(order)]
        before -= (in_period.cumsum() - in_period)[period]
        return np.clip((share_at_risk(own, hazard - own) * in_period)[period] - before, 0, weights)


def share_at_risk(own: Array, others: Array) -> Array:
    """The share ``x`` of a period for which those who had another cause in it count as at risk.

    The arguments are cumulative hazards over the period, with the sum ``total``. A cause with ``d``
    events in the period has the likelihood equation ``d / (exp(own) - 1) = s + x * d_others``, for
    ``s`` survivors. If the hazards are constant, then ``s = exp(-total)``, and each cause's events
    are its hazard times ``(1 - s) / total``. That gives ``x``. It is a half if events are rare, as
    in the actuarial life table, and less if they are common.
    """
    total = own + others
    mean_survival = exprel(-total)
    share = (mean_survival / exprel(own) - np.exp(-total)) / np.maximum(
        others * mean_survival, TINY
    )
    return np.where(others < _SMALL_HAZARD, 1 / 2, share)
