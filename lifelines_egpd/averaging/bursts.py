"""Find bursts of events at one time, as at a renewal date. They are reported, and change no fit."""

from dataclasses import dataclass

import numpy as np

from ..data.rows import Rows
from ..numerics import TINY, Array
from .windows import SAME

# The follow-up is cut into this many equal bins.
BINS = 24
# Each is set against this many on either side, but for its two neighbours, which may share its
# burst. A burst in the first so many says nothing of the tail.
SIDE = 6
# A burst has this many times the rate around it.
MIN_RATIO = 3.0
# It is this many standard errors above that rate.
MIN_SCORE = 5.0
# It has this many events.
MIN_SIZE = 20
# Unlike the onset of wear, it has most of its bin's events at one recorded time, or in one of so
# many parts of the bin.
PARTS = 4
# The bins start as long before this share of the events as a quarter of them come after it.
FIRST_SHARE = 0.02


@dataclass(frozen=True)
class Bursts:
    """The excess of events in each burst, and the time of the largest."""

    sizes: tuple[float, ...] = ()
    time: float | None = None


def find_bursts(rows: Rows, origin: float | None = None) -> Bursts:
    """Look from ``origin`` on. By default, that skips any quiet period before the first events."""
    origin = _origin(rows) if origin is None else origin
    fine = np.linspace(origin, rows.last_time, BINS * PARTS + 1)
    edges, weights = fine[::PARTS], rows.weights * rows.ess_per_weight
    ended = rows.upper < np.inf
    parts = np.diff(weights[ended] @ _passed(rows.take(ended), fine)).reshape(BINS, PARTS)
    events = parts.sum(axis=1)
    at_risk = weights @ ((rows.entry[:, None] <= edges[:-1]) - _passed(rows, edges[:-1]))
    rates = events / np.maximum(at_risk, TINY)

    excess, times = np.zeros(BINS), np.zeros(BINS)
    for k in range(SIDE, BINS):
        before, after = rates[max(k - 1 - SIDE, 0) : k - 1], rates[k + 2 : k + 2 + SIDE]
        usual = max(np.median(before), before[-1], np.median(after) if len(after) else 0)
        expected = usual * at_risk[k]
        noise = MIN_SCORE * (expected + 1) ** 0.5
        if events[k] < max(MIN_RATIO * expected, expected + noise, MIN_SIZE):
            continue
        inside = ended & (rows.upper > edges[k]) & (rows.lower <= edges[k + 1] * (1 + SAME))
        recorded, index = np.unique(rows.upper[inside], return_inverse=True)
        tied = np.bincount(index, weights[inside])
        if max(tied.max(), parts[k].max()) > events[k] / 2:
            excess[k], times[k] = events[k] - expected, recorded[tied.argmax()]
    if not excess.any():
        return Bursts()
    bursts = np.bincount((excess == 0).cumsum(), excess)  # neighbouring bins hold one burst
    return Bursts(tuple(bursts[bursts > 0]), float(times[excess.argmax()]))


def _origin(rows: Rows) -> float:
    events = rows.take(rows.upper < np.inf)
    first, quartile = np.quantile(
        events.upper, [FIRST_SHARE, 1 / 4], weights=events.weights, method="inverted_cdf"
    )
    quiet = 2 * first - quartile
    return float(max(quiet * (quiet < first), rows.entry.min()))


def _passed(rows: Rows, times: Array) -> Array:
    """The share of each row that has left by each time. An interval's leaves evenly over it."""
    shares = 1.0 * (times * (1 + SAME) >= rows.lower[:, None])
    lower, upper = (
        rows.lower[rows.interval_censored, None],
        rows.upper[rows.interval_censored, None],
    )
    shares[rows.interval_censored] = np.clip((times - lower) / (upper - lower), 0, 1)
    return shares
