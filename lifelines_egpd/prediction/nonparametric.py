"""The nonparametric estimate from a curve's own data, against which plots check the fit."""

from dataclasses import dataclass

import numpy as np
from lifelines import KaplanMeierFitter
from scipy.special import gammaincinv, polygamma

from ..data.records import Records
from ..numerics import Array
from . import outcomes
from .curve_state import CurveState

# A smaller step of a nonparametric curve is rounding error.
_MIN_STEP = 1e-12


@dataclass(frozen=True)
class Steps:
    """A distribution function that rises from ``before`` to ``after`` at each of ``times``.

    ``events`` is the effective number of events in each step. The data run from the first ``entry``
    to ``last_time``, and ``name`` is that of the estimator.
    """

    name: str
    times: Array
    before: Array
    after: Array
    events: Array
    entry: float
    last_time: float

    @property
    def middles(self) -> Array:
        return (self.before + self.after) / 2

    def envelope(self, alpha: float) -> Array:
        """The central ``1 - alpha`` range of the true cumulative hazard at each step: two rows.

        From one event to the next, with ``n`` at risk, it gains an exponential variable of mean
        ``1 / n`` (Renyi's representation of order statistics). The sum of these is taken to be a
        shifted gamma, with its first three cumulants. Of tied events, this is for the middle one.
        """
        at_risk = self.events * (1 - self.before) / (self.after - self.before)
        left = np.maximum(at_risk - self.events, 0)
        later_ties = np.maximum(self.events - 1, 0) / 2

        def cumulant(order: int) -> Array:
            """The sum of ``order! / n ** (order + 1)`` over the events so far."""
            first, middle, last = polygamma(order, 1 + np.array([at_risk, left + later_ties, left]))
            return abs(np.cumsum(first - last) - (middle - last))

        mean, variance, third = map(cumulant, range(3))
        scale = third / (2 * variance)
        shape, at_entry = variance / scale**2, -np.log1p(-self.before[0])
        quantiles = gammaincinv(shape, [[alpha / 2], [1 - alpha / 2]])
        return at_entry + np.maximum(mean + scale * (quantiles - shape), 0)


def has_nonparametric_curve(data: Records) -> bool:
    """lifelines has no estimate for intervals with late entry."""
    return not (data.rows.interval_censored.any() and data.rows.entry.any())


def nonparametric(curve: CurveState) -> Steps:
    """Kaplan-Meier's estimate, or Turnbull's if any event is known only to lie in an interval."""
    if (data := curve.data) is None:
        raise ValueError(
            "This plot sets a curve against its own data, and no rows were observed under this "
            "one. Plot it over KaplanMeierFitter for the subjects that it should match."
        )
    if not has_nonparametric_curve(data):
        raise ValueError("There is no nonparametric curve for these intervals with late entry.")
    rows = data.rows
    if rows.interval_censored.any():
        name, (times, after) = "Turnbull", _turnbull(data)
        drop = np.diff(after, prepend=after[0])
        events = rows.size * drop
    else:
        (left,), (drop,) = rows.risk_sets.kaplan_meier
        name, times, after = "Kaplan-Meier", rows.risk_sets.times[0], 1 - left
        events = rows.risk_sets.counts[0, 0] * rows.ess_per_weight
    kept, entry = (drop > _MIN_STEP) & (times < np.inf), rows.entry.min()
    # The data say nothing of the time before the first entry, so that part is the model's.
    reached = outcomes.survival(curve.model, entry[None]).item()
    before, after = 1 - reached * (1 - after + drop), 1 - reached * (1 - after)
    return Steps(name, times[kept], before[kept], after[kept], events[kept], entry, rows.last_time)


@np.errstate(all="ignore")
def _turnbull(data: Records) -> tuple[Array, Array]:
    """Times, and the distribution function there."""
    rows, fitter = data.rows.distinct, KaplanMeierFitter()
    if data.censoring == "left":
        fitter.fit_left_censoring(rows.upper, rows.exact, weights=rows.weights)
    else:
        fitter.fit_interval_censoring(rows.lower, rows.upper, weights=rows.weights)
    table = fitter.cumulative_density_.mean(axis=1)
    return table.index.to_numpy(), table.to_numpy()
