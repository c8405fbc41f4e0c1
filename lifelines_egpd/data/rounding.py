"""Read rounded times as the periods that they stand for.

Taken as exact, times such as whole months leave a gap before the first one, which a flexible model
bends to fit at the cost of all the rest. So each event becomes an interval one period long. Times
of censoring and of entry each move by a common amount, to where in its period the data put them.
No time is snapped to a grid, so a slight change in one is a slight change in the result.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..numerics import Array
from .last_period import Survived, share_survived
from .rows import Rows

# By the user's word for it: the share of a period by which an event may precede its recorded time.
ROUNDINGS = {"up": 1.0, "nearest": 0.5, "down": 0.0, "none": None}
# With fewer events than this to each distinct time, periods are so short beside the gaps between
# events that exact times give nearly the same fit, and sooner.
EVENTS_TO_A_TIME = 1.25
# From there to this many, "nearest" passes gradually from leaving times of censoring and entry
# where they were recorded to moving them in full.
HEAVILY_TIED = 2.0
# The period is this quantile of the gaps between events: low, since some periods have no event,
# but not the least, which one stray time would set.
GAP_QUANTILE = 0.25
# Lengths within this ratio are one period, recorded inexactly, as months are in days.
SAME_PERIOD = 1.3
# This is taken off the number of events at a time, so that a time with only one counts for little.
STRAY = 0.75
# The gaps between tied times of censoring have this weight in all.
CENSORED_GAPS = 1.0
# Time 0 is plainly in use once it has this share of the events that the next period has.
ZERO_IN_USE = 0.1
# A gap below this share of a time is floating-point error.
_NO_GAP = 1e-9

# For each earlier version of these rules, which stored fits keep, its ``unround`` and ``as_told``.
EARLIER_RULES: dict[int, tuple[Callable[[Rows], Rows], Callable[[Rows, str, Rows], Rows]]] = {}


def unround(rows: Rows) -> Rows:
    """Unless the user said otherwise, read tied times as ``rounding="nearest"`` does."""
    if rows.rounding is not None:
        return rows
    if rows.rounding_rules in EARLIER_RULES:
        return EARLIER_RULES[rows.rounding_rules][0](rows)
    if _events_to_a_time(rows) < EVENTS_TO_A_TIME:
        return rows
    if rows.time_for_zero:
        lower, upper = np.where(rows.upper == rows.time_for_zero, 0.0, [rows.lower, rows.upper])
        rows = replace(rows, lower=lower, upper=upper, time_for_zero=0.0)
    return as_told(rows, "nearest")


def as_told(rows: Rows, rounding: str, like: Rows | None = None) -> Rows:
    """Read the times as rounded in this way. Given ``like``, the periods are those of its rows."""
    like = rows if like is None else like
    if like.rounding_rules in EARLIER_RULES:
        return EARLIER_RULES[like.rounding_rules][1](rows, rounding, like)
    rows, before = replace(rows, rounding=rounding), ROUNDINGS[rounding]
    if rounding == "nearest" and (unseen := _never_at_risk(like)).any():
        like = like.take(~unseen)
    if before is None or not like.exact.any() or not like.lower.any():
        return rows
    return Periods.of(like, before).read(rows)


@dataclass(frozen=True)
class Periods:
    """What recorded times stand for. All but the ``length`` are shares of a period.

    A period starts ``before`` its recorded time. A censored row ``survived`` so much of its last
    period, and a late entrant was ``watched`` for so much of its first. The first period after
    time 0 takes in the share ``reach`` of the time before it. ``shortfalls`` has the recorded times
    of events, and how much of each one's period lay past the end of follow-up.
    """

    length: float
    before: float
    survived: Survived
    watched: float = 0.0
    reach: float = 0.0
    shortfalls: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, rows: Rows, before: float) -> "Periods":
        """Estimate the periods from rows that have at least one exact event."""
        length, events = period_length(rows), rows.take(rows.exact)
        # Under "nearest", data with no event at 0 most likely record such events as 1.
        zeros = events.weights[events.lower < length / SAME_PERIOD].sum()
        ones = events.weights[events.lower < length * SAME_PERIOD].sum() - zeros
        reach = max(1 - zeros / (ZERO_IN_USE * ones), 0) if ones and before else 0.0
        # Entrants were watched for as much of their first period as it has of the second's events.
        late = events.take(events.entry > 0)
        waits = (late.lower - late.entry) / length
        first, second = np.histogram(waits, [0, 1 / 2, 3 / 2], weights=late.weights)[0]
        watched = first / max(first, second) if first else 0.0
        whole = cls(length, before, Survived(), watched, reach)
        survived = share_survived(whole.read(rows), length, before)
        if before == ROUNDINGS["nearest"]:
            full = np.interp(_events_to_a_time(rows), [EVENTS_TO_A_TIME, HEAVILY_TIED], [0, 1])
            usual, final, watched = (
                before + full * (share - before)
                for share in (survived.usual, survived.final, watched)
            )
            survived, reach = replace(survived, usual=usual, final=final), full * reach
        return cls(length, before, survived, watched, reach, _shortfalls(rows, length, survived))

    def read(self, rows: Rows) -> Rows:
        """The rows with an interval for each exact event, and censoring and entry moved."""
        length, ended = self.length, rows.exact
        starts = rows.lower - self.before * length
        censored_at = starts + self.survived.at(rows.lower, length) * length
        lower = np.where(rows.upper < np.inf, rows.lower, censored_at)
        kept = np.where(rows.lower < SAME_PERIOD * length, 1 - self.reach, 1.0)
        lower = np.where(ended, kept * starts, lower).clip(0)
        # Rounded up, an event at 0 can only mean the first period.
        stops = rows.lower + (1 - self.before) * length
        stops = np.where(stops > 0, stops, length)
        entry = rows.entry + (1 - self.before - self.watched) * length
        entry = np.where(rows.entry > 0, entry.clip(0), 0.0)
        lower = np.where(ended & (entry < stops), np.maximum(lower, entry), lower)
        if self.shortfalls is not None:
            earlier = stops - length * np.interp(rows.lower, *self.shortfalls)
            stops = np.where(earlier > lower, earlier, stops)
        if self.before == ROUNDINGS["nearest"]:  # as by default, where such rows are dropped
            lower = np.where(_never_at_risk(rows), entry, lower)
        return with_intervals(rows, ended, lower, stops[ended], entry)


def _shortfalls(rows: Rows, length: float, survived: Survived) -> tuple[Array, Array]:
    """The times of events, and the share of each one's period in which no event could be seen.

    An event that was seen came before its row's follow-up would have ended. Were that ignored, a
    model could put the last period's events after its censored rows, and have nobody survive.
    If a period's survivors were watched for shares ``x`` of it, its events come on average halfway
    through the share ``sum(x**2) / sum(x)``. Events in excess of ``sum(x)`` count as ``x = 1``.
    """
    times, index = np.unique(rows.lower[rows.exact], return_inverse=True)
    events = np.bincount(index, rows.weights[rows.exact])
    censored = rows.take(rows.upper == np.inf)
    exits = censored.lower + survived.at(censored.lower, length) * length
    # Each censored row's exit is set against the last of the periods that began before it.
    period = np.searchsorted(times, exits) - 1
    shares = np.minimum((exits - times[period]) / length, 1)
    leaving, first, second = (
        np.bincount(period + 1, censored.weights * shares**power, len(times) + 1)[1:]
        for power in (0, 1, 2)
    )
    beyond = (events + leaving)[::-1].cumsum()[::-1] - events - leaving
    return times, (first - second) / np.maximum(first + beyond, events)


def period_length(rows: Rows) -> float:
    """The usual gap between neighbouring tied times; or with few ties, the smallest gap of all.

    A gap's weight is the root of the number of events at the thinner of its two ends. Times of
    censoring may lie off the grid, so they decide only if events are few.
    """
    if _events_to_a_time(rows) < EVENTS_TO_A_TIME:
        return step_of(np.unique(np.append(0, rows.lower)))
    times, counts = _distinct_times(rows, rows.exact)
    gaps, weights = np.diff(times), np.sqrt(np.minimum(counts[1:], counts[:-1]) - STRAY)
    times, counts = _distinct_times(rows, rows.upper == np.inf)
    if (ties := np.minimum(counts[1:], counts[:-1]) - 1).any():
        gaps = np.append(gaps, np.diff(times))
        weights = np.append(weights, CENSORED_GAPS * ties / ties.sum())
    order = np.argsort(gaps)
    low = gaps[order][np.searchsorted(weights[order].cumsum(), GAP_QUANTILE * weights.sum())]
    alike = (gaps > low / SAME_PERIOD) & (gaps < low * SAME_PERIOD)
    return float(low + np.average(gaps[alike] - low, weights=weights[alike]))


def step_of(times: Array) -> float:
    """The smallest gap between these sorted times that is not floating-point error."""
    gaps = np.diff(times)
    return float(gaps[gaps > _NO_GAP * times[1:]].min())


def with_intervals(rows: Rows, ended: Array, lower: Array, stops: Array, entry: Array) -> Rows:
    """The rows with new bounds. The background at an event turns from a rate to an integral."""
    upper, background = rows.upper.copy(), rows.background.copy()
    upper[ended] = stops
    background[ended] *= (upper - lower)[ended]
    entry = np.minimum(entry, lower)
    return replace(rows, lower=lower, upper=upper, entry=entry, background=background)


def _events_to_a_time(rows: Rows) -> float:
    """The mean number of events at each distinct time; or 1, if they show no gap between times."""
    counts = _distinct_times(rows, rows.exact)[1]
    return float(counts.mean()) if len(counts) > 1 else 1.0


def _distinct_times(rows: Rows, chosen: Array) -> tuple[Array, Array]:
    """The distinct times of the chosen rows, and the number of subjects at each."""
    times, weights = rows.lower[chosen], rows.weights[chosen]
    if (weights == 1).all() or (rows.weights != rows.weights.round()).any():
        times, weights = np.sort(times), np.ones(len(times))  # a sampling weight is one subject
    else:
        order = np.argsort(times)
        times, weights = times[order], weights[order]
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > _NO_GAP * times)
    return times[firsts], np.add.reduceat(weights, firsts)


def _never_at_risk(rows: Rows) -> Array:
    return (rows.upper == np.inf) & (rows.lower <= rows.entry)
