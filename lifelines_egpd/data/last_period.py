"""How much of its last period a censored row survived, when times are rounded.

If follow-up is counted in whole periods, as Kaplan-Meier assumes, it survived all of it. If
follow-up ends at any moment and is then rounded like the events, it survived half on average, as
the actuarial life table assumes. And the longest follow-up may end at any point of its period.

The data tell these apart. A period in which many rows are censored, above all the last, has fewer
events the less of it they were watched for. So the share is estimated, as its posterior mean when
the hazard over the last few periods is a Weibull's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax, xlogy

from ..numerics import TINY, Array
from .rows import Rows

# The prior probability that follow-up is in whole periods, if times were rounded up or down.
WHOLE = 0.35
# The same if to the nearest. That is also how any tied times are read by default, so it keeps to
# Kaplan-Meier's convention until the data speak against it.
WHOLE_IF_NEAREST = 0.8
# The shares that are tried, where any is possible.
SHARES = np.linspace(0, 1, 41)
# The longest follow-up is the mean over this share of the censored rows, so no outlier sets it.
LONGEST = 0.01
# The hazard is taken to be smooth over this many periods, which end one after the last event's.
PERIODS = 7
# Times of censoring within one of this many parts of a period are taken together, at their mean.
PARTS = 32
# The logs of the Weibull shapes that are tried. Their prior is the standard normal.
LOG_SHAPES = np.linspace(-2.5, 3.5, 151)
# However many events a period has, its hazard may stray from the Weibull's by about this share.
ROUGHNESS = 0.05
# The Weibull's level and shape, and the share.
PARAMETERS = 3


@dataclass(frozen=True)
class Survived:
    """The ``usual`` share of a last period, and the ``final`` one at the ``longest`` follow-up."""

    usual: float | Array = 1.0
    final: float | Array = 1.0
    longest: float = 0.0

    def at(self, times: Array, length: float) -> Array:
        """For rows censored at these recorded times. It changes over the last period before."""
        nearness = np.clip(1 - (self.longest - times) / length, 0, 1)
        return self.usual + nearness * (self.final - self.usual)


def share_survived(rows: Rows, length: float, before: float) -> Survived:
    """Estimate the shares, from rows in which each censored one is at the end of its period.

    Periods have this ``length``, and each starts the share ``before`` of it before its recorded
    time. With an exposure ``E`` in each, and ``h`` the Weibull's mean hazard there, the events are
    multinomial with chances in proportion to ``E * h``. That log-likelihood is divided by a
    dispersion, as in quasi-likelihood (Wedderburn, 1974, Biometrika 61, 439-447), so that heaped or
    uneven times say little.
    """
    ended, exits, weights = rows.upper < np.inf, rows.midpoints, rows.weights
    if (weights != weights.round()).any():  # sampling weights, scaled to Kish's effective size
        weights = weights * weights.sum() / (weights @ weights)
    edges = rows.upper[ended].max() + length * np.arange(1 - PERIODS, 2)
    edges = np.append(edges[0], edges[1:][edges[1:] > length / 4]).clip(0)
    events = np.histogram(exits[ended], edges, weights=weights[ended])[0]
    if ended.all() or not events.any():
        return Survived()

    usual, final, prior = _conventions(before)
    after = (1 - before) * length
    longest = _longest(exits[~ended], weights[~ended]) - after
    ends, counts = _in_parts(exits[~ended], weights[~ended], edges, length)
    shares = Survived(usual[:, None], final[:, None], longest).at(ends - after, length)
    exposure = (
        _time_spent(ends - (1 - shares) * length, counts, edges)
        + _time_spent(*_in_parts(exits[ended], weights[ended], edges, length), edges)
        - _time_spent(*_in_parts(rows.entry, weights, edges, length), edges)
    )
    hazards = np.diff((edges / edges[-1]) ** np.exp(LOG_SHAPES)[:, None]) / np.diff(edges / length)
    exposure, hazards = (exposure / length).clip(TINY), hazards.clip(TINY)
    log_likelihood = (np.log(exposure) @ events)[:, None] + np.log(hazards) @ events
    log_likelihood -= events.sum() * np.log((exposure @ hazards.T).clip(TINY))

    deviance = 2 * (xlogy(events, events / events.sum()).sum() - log_likelihood.max())
    freedom = max(len(events) - 1 - PARAMETERS, 1)
    dispersion = max(deviance / freedom, 1 + ROUGHNESS**2 * events.mean())
    log_prior = np.log(prior)[:, None] - LOG_SHAPES**2 / 2
    posterior = softmax(log_prior + log_likelihood / dispersion).sum(axis=1)
    return Survived(float(usual @ posterior), float(final @ posterior), longest)


def _conventions(before: float) -> Array:
    """The usual share, the final share and the prior probability of each way to end follow-up."""
    whole = WHOLE_IF_NEAREST if before == 1 / 2 else WHOLE
    rest, each = 1 - whole, (1 - whole) / len(SHARES)
    ways = [
        (1, 1, whole),
        (1 / 2, 1 / 2, 0.35 * rest),  # at any moment
        *((1 / 2, share, 0.4 * each) for share in SHARES),  # the same, up to some day of a period
        (before, before, 0.15 * rest),  # exactly at the recorded times
        *((share, share, 0.1 * each) for share in SHARES),  # all on the same day of their periods
    ]
    return np.transpose(ways)


def _longest(times: Array, weights: Array) -> float:
    order = np.argsort(-times)
    within = np.minimum(weights[order].cumsum(), LONGEST * weights.sum())
    return float(np.average(times[order], weights=np.diff(within, prepend=0)))


def _in_parts(times: Array, weights: Array, edges: Array, length: float) -> tuple[Array, Array]:
    """Mean times and total weights. Times far outside the edges are brought nearer."""
    times = times.clip(edges[0], edges[-1] + length)
    parts = np.rint((times - edges[0]) / length * PARTS).astype(int)
    totals = np.bincount(parts, weights)
    return np.bincount(parts, weights * times) / totals.clip(TINY), totals


def _time_spent(exits: Array, weights: Array, edges: Array) -> Array:
    """The time spent between neighbouring edges, by rows that are there from 0 until they exit."""
    return np.diff(weights @ np.minimum(exits[..., None], edges))
