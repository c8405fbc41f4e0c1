"""Say when a single model misses the upper tail of its data.

Survival is small there, so a gap that changes a high quantile is invisible on an absolute scale.
This check compares the number of events above a threshold with the number that the fit expects: the
one-sample log-rank test (Breslow, 1975, International Statistical Review 43), in its Poisson
likelihood-ratio form. The model was fitted to the same data, which makes the test conservative.
"""

import numpy as np
from scipy.special import xlogy

from ..data.rows import Rows
from ..findings import NOISE, Finding
from ..messages import Affects, Code, MisfitWarning
from ..models.base import Model
from ..numerics import TINY, Array

TAIL_MISFIT = Code("tail-misfit", Affects.FOLLOW_UP, MisfitWarning)

# The lowest threshold has this share of the events above it. Each further one has half as many.
UPPER_SHARE = 0.25
# A misfit matters if the observed and the expected events differ by this factor.
RATIO_MATTERS = 1.1


def check_tail(rows: Rows, model: Model, rounded: bool) -> Finding | None:
    """The threshold above which right-censored ``rows`` disagree most with ``model``, if any.

    Their times are as recorded, even if they are known to be ``rounded``.
    """
    sets = rows.risk_sets
    events_after = _sums_from(sets.counts[0, 0]) - sets.counts[0, 0]
    halvings = np.arange(max(np.log2(rows.events), 1))
    wanted = events_after[0] * UPPER_SHARE / 2**halvings
    thresholds = np.unique(np.searchsorted(-events_after, -wanted))
    thresholds = thresholds[thresholds < len(events_after) - 1]
    if not len(thresholds):
        return None

    # From here on, arrays have an entry for each gap between times above the lowest threshold.
    first = thresholds[0]
    times, events = sets.times[0, first:], sets.counts[0, 0, first + 1 :]
    at_risk = _sums_from(sets.counts[0, 1, first + 1 :])
    rises = np.diff(model.cumulative_hazard(times[None])[0])
    if not np.isfinite(rises).all():  # the curve ends within the data, which another check reports
        return None
    above = thresholds - first
    observed, expected = _sums_from(events)[above], _sums_from(at_risk * rises)[above]

    # Tied events may have been rounded, and so have come up to a gap sooner or later.
    one_event = 1.0 if rows.frequencies else rows.weights[rows.exact].max()
    tied = events if rounded else np.maximum(events - one_event, 0)
    least = expected - _sums_from(tied * rises)[above]
    most = expected + _sums_from(tied * np.append(rises[1:], rises[-1]))[above]
    nearest = np.clip(observed, least, most).clip(TINY)

    deviance = 2 * (xlogy(observed, observed / nearest) - observed + nearest)
    deviance *= _ess_per_weight(rows, times[above])
    deviance[abs(np.log(observed / nearest)) < np.log(RATIO_MATTERS)] = 0
    if not deviance[worst := deviance.argmax()] > NOISE**2:
        return None
    direction = "too light" if expected[worst] > observed[worst] else "too heavy"
    return Finding(
        f"The fit misses the tail of the data: after time {times[above[worst]]:g} it expects "
        f"{_count(expected[worst])} events among those at risk, and there are "
        f"{_count(observed[worst])}. Its tail is {direction} there, so do not rely on its tail "
        "index, its high quantiles or their intervals.",
        TAIL_MISFIT,
        "Look at plot_tail and plot_tail_index, and compare other fitters.",
    )


def _sums_from(values: Array) -> Array:
    return values[::-1].cumsum()[::-1]


def _ess_per_weight(rows: Rows, thresholds: Array) -> Array | float:
    """Kish's ``sum(w) / sum(w**2)`` above each threshold, or among the upper events if lower.

    Sampling weights may depend on the outcome, so those of the tail may be unlike the rest.
    """
    if rows.frequencies:
        return rows.ess_per_weight

    def kish(chosen: Array) -> float:
        return rows.weights[chosen].sum() / rows.variance[chosen].sum()

    among_events = kish(rows.exact & (rows.lower >= thresholds[0]))
    return np.fmin([kish(rows.lower > threshold) for threshold in thresholds], among_events)


def _count(events: float) -> str:
    return f"{events:,.0f}" if events >= 10 else f"{events:.2g}"
