"""The nonparametric cumulative incidence, against which a fit is checked.

It is that of Aalen and Johansen (1978, Scandinavian Journal of Statistics 5, 141-150). Tied events
need no jitter, since each time takes all of its events at once.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..findings import MATTERS, Finding, noise_among
from ..inference.goodness_of_fit import MISFIT
from ..models.any_cause import AnyCause
from ..numerics import TINY, Array
from .causes import CENSORED
from .incidence import cumulative_incidence
from .periods import Sample

# The check starts once this many subjects are at risk, since late entry makes the start erratic.
_MIN_AT_RISK = 20
# It compares the curves at no more than this many of the times of events.
_MAX_TIMES = 100
# Neighbouring gaps go together, so a cause's curve counts as this many independent gaps.
_GAPS_PER_CAUSE = 10


@dataclass(frozen=True)
class AalenJohansen:
    """Each cause's ``incidence`` and its ``variance`` just after each time, as (causes, times)."""

    times: Array
    incidence: Array
    variance: Array

    @classmethod
    def of(cls, times: Array, events: Array, at_risk: Array) -> "AalenJohansen":
        """From ``Sample.counts``. The variance is by the delta method, as in lifelines."""
        total = events.sum(axis=0)
        before = np.cumprod(np.append(1, 1 - total / at_risk))[:-1]
        incidence = np.cumsum(before * events / at_risk, axis=1)
        # It is the sum over earlier times j of a (F - F_j)^2 - 2 b (F - F_j) + c.
        a = np.where(at_risk > total, total / np.maximum(at_risk * (at_risk - total), TINY), 0)
        b = before * events / at_risk**2
        c = before**2 * events * (at_risk - events) / at_risk**3
        variance = (
            incidence**2 * a.cumsum()
            - 2 * incidence * np.cumsum(a * incidence + b, axis=1)
            + np.cumsum(a * incidence**2 + 2 * b * incidence + c, axis=1)
        )
        return cls(times, incidence, variance.clip(0))

    def at(self, times: Array) -> Array:
        """The incidences at any times."""
        return np.pad(self.incidence, ((0, 0), (1, 0)))[:, self.times.searchsorted(times, "right")]


def misfits(model: AnyCause, sample: Sample, labels: Sequence[Hashable]) -> Iterator[Finding]:
    """A finding for each cause whose fitted incidence is clearly away from Aalen-Johansen's."""
    times, events, at_risk = sample.counts()
    first = int(np.argmax(at_risk >= min(_MIN_AT_RISK, at_risk.max())))
    observed = AalenJohansen.of(times[first:], events[:, first:], at_risk[first:])
    # Events are compared at the middle of their period, if they have one.
    ended, rows = sample.positions != CENSORED, sample.rows
    one_of_each = np.unique(sample.recorded.lower[ended], return_index=True)[1][first:]
    given = rows.lower[ended][one_of_each[0]] if rows.entry.any() else 0.0
    chosen = np.unique(np.linspace(0, len(one_of_each) - 1, _MAX_TIMES).astype(int))
    at = rows.midpoints[ended][one_of_each[chosen]]
    fitted = cumulative_incidence(model, at, rows.last_time, given)[:, 0]

    # A smooth curve is right if it passes through each step.
    before = np.pad(observed.incidence, ((0, 0), (1, 0)))[:, chosen]
    nearest = np.clip(fitted, before, observed.incidence[:, chosen])
    # The estimated variance is 0 before a cause's first event, so it is at least the binomial one.
    variance = np.maximum(observed.variance[:, chosen], fitted * (1 - fitted) / at_risk.max())
    noise = noise_among(_GAPS_PER_CAUSE * len(labels)) * variance**0.5
    gaps = abs(fitted - nearest)
    for k, clear in enumerate(np.where(gaps > noise, gaps, 0)):
        if clear[worst := clear.argmax()] > MATTERS:
            yield Finding(
                f"The fitted cumulative incidence of cause {labels[k]!r} is {fitted[k, worst]:.2f} "
                f"at time {at[worst]:.4g}, where the Aalen-Johansen estimate is "
                f"{nearest[k, worst]:.2f}.",
                MISFIT,
                "Compare the two with plot_cumulative_incidence before you extrapolate.",
            )
