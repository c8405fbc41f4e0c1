"""The part of the follow-up that a tail is fitted to, and the rows as that tail sees them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.rows import Rows
from ..inference.bootstrap import resample
from ..models.base import Model
from ..models.splice import Splice
from ..numerics import TINY, Array
from ..storage import stored

# Times that differ by less than this share are one time, in whatever unit they were given.
SAME = 1e-9


@stored("window")
@dataclass(frozen=True)
class Window:
    """What happens before ``first`` has no weight in a tail's fit, and after ``full`` it has all.

    The tail's own clock reads 0 at the time ``zero``. Its hazard takes over from the body's within
    ``fade`` of ``start``. If it ``splits`` intervals, it uses a ``SplitTaper``. A row with the
    relative hazard ``r`` has the further weight ``1 / (1 + (r / max_risk)**4)``.
    """

    first: float
    full: float
    zero: float
    start: float
    fade: float
    splits: bool = False
    max_risk: float = np.inf

    def spliced(self, body: Model, tail: Model) -> Model:
        return Splice(body, self.start, tail, self.start - self.zero, self.fade)

    def on_its_clock(self, body: Model) -> Model:
        """The body as it goes on from the time ``zero``."""
        return Splice(body, 0.0, body, self.zero) if self.zero else body

    def taper(self, rows: Rows, body: Model | None) -> "Taper":
        kept = 1 / (1 + (rows.relative_hazard / self.max_risk) ** 4)
        rows = replace(rows, weights=rows.weights * kept, variance=rows.variance * kept**2)
        seen = left_truncate(rows, self.zero, body) if self.zero else rows
        ramp = self.first - self.zero, self.full - self.zero
        if self.splits and body is not None and seen.interval_censored.any():
            return SplitTaper(seen, *ramp, self.on_its_clock(body))
        return Taper(seen, *ramp)


@dataclass(frozen=True)
class Taper:
    """A weight ``w(t)`` that rises evenly from 0 at ``first`` to 1 at ``full``.

    The weighted log-likelihood is ``sum(w(t) * log(h(t)))`` over the events, less the integral of
    ``w(t) * h(t)`` over all time at risk. This is a local likelihood (Hjort and Jones, 1996, Annals
    of Statistics 24). No event enters it suddenly, as one would at the edge of a truncated sample.

    It is the plain log-likelihood of other rows: each event with its weight times ``w``, and a
    censored row at each recorded time whose weight, which may be negative, mends the exposure.
    """

    given: Rows
    first: float
    full: float

    def mean_weight(self, start: Array, stop: Array) -> Array:
        """The mean of ``w`` over each period, or its value if the period is an instant."""
        ramp = max(self.full - self.first, SAME * self.full, TINY)
        low, high = (np.clip(one, self.first, self.first + ramp) for one in (start, stop))
        height = ((low + high) / 2 - self.first) / ramp
        area = (high - low) * height + np.maximum(stop - np.maximum(start, high), 0)
        return np.where(stop > start, area / np.maximum(stop - start, TINY), height)

    @cached_property
    def _times(self) -> Array:
        return np.unique(np.concatenate([[0], self.given.lower, self.given.entry]))

    @cached_property
    def _events(self) -> tuple[Rows, Array, Array]:
        """The rows with events, the given row that each is from, and its share of that weight."""
        events = self.given.take(ended := np.flatnonzero(self.given.upper < np.inf))
        return events, ended, self.mean_weight(events.lower, events.upper)

    def _weights(self, weights: Array) -> Array:
        """For each row of weights of the given rows, those of the events and then of the times."""
        rows, times, (ended, sources, shares) = self.given, self._times, self._events
        events = weights[:, sources] * shares

        def by_time(at: Array, values: Array) -> Array:
            return np.array(
                [np.bincount(times.searchsorted(at), one, len(times)) for one in values]
            )

        risks = weights * rows.relative_hazard
        leaving = by_time(rows.lower, risks) - by_time(rows.entry, risks)
        at_risk = leaving[:, ::-1].cumsum(axis=1)[:, -2::-1]  # from each time to the next
        exposed = at_risk * self.mean_weight(times[:-1], times[1:])
        of_the_events = by_time(ended.lower, events * ended.relative_hazard)
        return np.hstack([events, -np.diff(exposed, append=0) - of_the_events[:, 1:]])

    @cached_property
    def rows(self) -> Rows:
        events, times = self._events[0], self._times[1:]
        mending = Rows.of(times, np.full(len(times), np.inf)).columns
        columns: dict[str, Any] = {
            name: np.append(one, mending[name]) for name, one in events.columns.items()
        }
        weights = self._weights(self.given.weights[None])[0]
        return replace(self.given, **columns | {"weights": weights, "entry": 0 * weights})

    def resample(self, rng: np.random.Generator, size: int) -> Array:
        """The weights of ``rows`` in bootstrap resamples of the given rows."""
        return self._weights(resample(self.given, rng, size))


@dataclass(frozen=True)
class SplitTaper(Taper):
    """A taper for intervals that overlap, as those of current status data do.

    Time at risk has a weight that steps up at each recorded time. The weighted log-likelihood is
    thus a mixture of those of the rows as seen from each step on. So an interval that spans steps
    gives a row for each, in which the hazard before the step is the ``body``'s. Were it only given
    its mean weight, a tail could explain the event by hazard at times that have almost no weight.
    """

    body: Model

    @cached_property
    def _times(self) -> Array:
        rows = self.given
        return np.unique(np.concatenate([[0], rows.lower, rows.exits, rows.entry]))

    @cached_property
    def _events(self) -> tuple[Rows, Array, Array]:
        rows, times = self.given, self._times
        levels = self.mean_weight(times[:-1], times[1:])
        steps, starts = np.diff(levels, prepend=0), times[:-1]
        inside = (starts > rows.lower[:, None]) & (starts < rows.exits[:, None]) & (steps > SAME)
        (spanning, step), ended = inside.nonzero(), np.flatnonzero(rows.upper < np.inf)

        # An interval as a whole has the weight that holds just after its start.
        lower = rows.lower[ended]
        next_time = times[np.minimum(times.searchsorted(lower) + 1, len(times) - 1)]
        whole = self.mean_weight(lower, np.where(rows.exact[ended], lower, next_time))

        sources = np.append(ended, spanning)
        events, lower = rows.take(sources), np.append(lower, starts[step])
        cumulative = self.body.cumulative_hazard(times[None])[0]
        skipped = np.diff(cumulative[times.searchsorted([events.lower, lower])], axis=0)[0]
        background = events.background + events.relative_hazard * skipped
        events = replace(events, lower=lower, background=background)
        return events, sources, np.append(whole, steps[step])


@np.errstate(all="ignore")
def left_truncate(rows: Rows, time: float, body: Model | None) -> Rows:
    """The rows as seen from ``time`` on, by a clock that starts there.

    An interval that spans it may have had its event before, so the body's hazard over that part
    joins the known background.
    """
    rows = rows.take(rows.exits > time * (1 + SAME))

    def shift(times: Array) -> Array:
        return np.where(times > time * (1 + SAME), times - time, 0.0)

    background, spans = rows.background.copy(), rows.interval_censored & (rows.lower < time)
    if body is not None and spans.any():
        early = body.cumulative_hazard(np.append(rows.lower[spans], time)[None])[0]
        background[spans] += rows.relative_hazard[spans] * np.maximum(early[-1] - early[:-1], 0)
    lower = np.where(rows.interval_censored, shift(rows.lower), rows.lower - time)
    return replace(
        rows, lower=lower, upper=rows.upper - time, entry=shift(rows.entry), background=background
    )
