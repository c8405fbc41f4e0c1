"""The average over thresholds, for ``TailEGPDFitter``.

Three families are each fitted above four thresholds. A low threshold gives precision, and a high
one guards against bias, so a member's weight rises with its events and falls with its misfit.
Northrop, Attalides and Jonathan (2017, JRSS C 66, 93-120) also average over thresholds.

The constants were chosen on the data sets and distributions of ``benchmarks/tails.py``.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..data.grouping import coarse_groups
from ..data.rows import Rows
from ..inference.draws import Job, Plan
from ..inference.estimators import Sampler
from ..inference.families import Family
from ..inference.importance import by_importance
from ..inference.log_posterior import LogPosterior
from ..models.base import Model
from ..models.beta import Beta
from ..models.prior import Prior
from ..numerics import TINY, Array
from ..storage import stored
from .average import Averaged, Parts, TailFit
from .follow_up import FollowUp
from .members import Member
from .posteriors import on_fewer_times, on_shared_times
from .tail_families import GPDTail, ParetoTail, ThresholdFamily, WeibullTail, index_penalty
from .windows import Window

# Of ``n`` events, ``SHARE_ABOVE * n**power`` lie above each threshold. So with more data, the high
# thresholds have more events and are also further out, as the theory of extremes requires.
POWERS = np.linspace(1, 0.6, 4)
# The lowest threshold has this share of the events above it.
SHARE_ABOVE = 0.9
# The weight of the data rises from 0 at a threshold to 1 where this share of its events are left.
FULL_WEIGHT_SHARE = 0.5
# A member's weight is in proportion to this power of its number of events.
EVENTS_POWER = 2.0
# Its log loses this much for each unit by which its log-likelihood is below the body's.
MISFIT_COST = 2 / 3
# A Weibull tail's loses this much more.
WEIBULL_COST = 0.5
# It also loses this times the square of the log of its shape. With a shape near 0 it only imitates
# a Pareto tail, and its index of 0 should not count.
SHAPE_COST = 0.75
# The rows between two thresholds get this share of the groups that a whole likelihood needs.
TIER_GROUPS = 1 / 2
# A subject is at risk for this share of its interval, in case every interval starts at an entry.
INTO_AN_INTERVAL = 1e-4


class NumberAtRisk(FollowUp):
    """A follow-up that also knows how many were at risk throughout.

    An interval-censored subject counts only until its interval starts, or just after, since
    a wide interval says little of when it failed.
    """

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        widths = np.where(rows.interval_censored, rows.upper - rows.lower, 0.0)
        exits = rows.lower + INTO_AN_INTERVAL * widths
        self._recorded, index = np.unique(np.append(exits, rows.entry), return_inverse=True)
        entering = np.bincount(index, np.append(-rows.weights, rows.weights))
        self._at_risk = entering.cumsum()[:-1].clip(0)

    def leaving(self, body: Model, shares: Array) -> Array:
        """The times after which the ``body`` expects these shares of the events.

        Unlike quantiles of the recorded times, they neither stick at a heap of ties nor jump.
        """
        rises = np.diff(body.cumulative_hazard(self._recorded[None])[0])
        expected = np.append(0, np.cumsum(self._at_risk * rises))
        return np.interp((1 - shares) * expected[-1], expected, self._recorded)


@stored("threshold average")
@dataclass(frozen=True)
class OverThresholds(Averaged):
    """The members come in order of threshold, with as many at each."""

    name = "tail"

    def read(self, rows: Rows) -> tuple[FollowUp, Rows, Rows]:
        """The rows between each pair of thresholds are grouped apart, to keep the tail's detail.

        Interval-censored rows are not. Those that failed by a visit and those that outlasted it
        must keep one time for that visit, or a taper would weigh them differently.
        """
        if rows.interval_censored.any():
            rows, few_rows = on_shared_times(rows)
        else:
            times = np.unique(rows.lower[rows.exact])
            cuts = times[-(len(times) ** POWERS[1:]).astype(int)]
            tiers = cuts.searchsorted(rows.lower, "right")
            rows, few_rows = on_fewer_times(rows, tiers, int(TIER_GROUPS * coarse_groups(rows)))
        return NumberAtRisk(rows), rows, few_rows

    def windows(self, follow_up: FollowUp, body: Model) -> dict[str, Window]:
        """Every tail takes over from the body as the highest threshold's weight rises to 1."""
        assert isinstance(follow_up, NumberAtRisk)
        shares = SHARE_ABOVE * max(follow_up.events, 1) ** (POWERS - 1)
        firsts, fulls = follow_up.leaving(body, np.outer([1, FULL_WEIGHT_SHARE], shares))
        start, fade = float(fulls[-1] + firsts[-1]) / 2, float(fulls[-1] - firsts[-1]) / 2
        windows = [
            Window(first, full, first, start, fade, splits=True)
            for first, full in zip(firsts.tolist(), fulls.tolist(), strict=True)
        ]
        at_each = len(self.members) // len(windows)
        return {name: windows[index // at_each] for index, name in enumerate(self.members)}

    def family(self, name: str, window: Window) -> Family:
        family = self.members[name].family
        assert isinstance(family, ThresholdFamily)
        return replace(family, threshold=window.zero)

    def log_weights(self, parts: Parts) -> Array:
        """A user's prior on the index also counts against the Weibull tails, whose index is 0."""
        xi_prior = self.prior and self.prior.xi
        against_zero = index_penalty(np.zeros(1), xi_prior).item() if xi_prior else 0.0
        return np.array([_log_weight(tail, against_zero) for tail in parts.tails.values()])

    def jobs(self, posterior: LogPosterior, mode: Array, plan: Plan) -> list[Job]:
        """A tail has one or two coordinates, so importance sampling serves it."""
        if isinstance(posterior.family, ThresholdFamily) and not posterior.rows.informative:
            return by_importance(posterior, mode, plan)
        return super().jobs(posterior, mode, plan)

    def prior_predictive(self, rows: Rows, sample: Sampler) -> dict[str, tuple[float, Model]]:
        raise ValueError(
            "TailEGPDFitter places its thresholds by the data, so it has no curve before it has "
            "seen them. Its prior on the tail index is given in help(TailEGPDFitter)."
        )


def _log_weight(tail: TailFit, against_zero: float) -> float:
    events = max(tail.posterior.rows.events, TINY)
    log_weight = EVENTS_POWER * np.log(events) - MISFIT_COST * tail.shortfall
    if isinstance(tail.posterior.family, WeibullTail):
        log_weight -= WEIBULL_COST + SHAPE_COST * tail.mode.points[0, 0] ** 2 + against_zero
    return float(log_weight)


def over_thresholds(prior: Prior | None, tol: float, max_iter: int) -> OverThresholds:
    """The average of ``TailEGPDFitter``. Members are numbered from the lowest threshold."""
    prior = prior or Prior()
    families = {
        "GPD": GPDTail(xi_prior=prior.xi),
        "Pareto": ParetoTail(xi_prior=prior.xi),
        "Weibull": WeibullTail(),
    }
    members = {
        f"{name} {number}": Member(family, restarts=True)
        for number in range(1, len(POWERS) + 1)
        for name, family in families.items()
    }
    return OverThresholds(Beta, 1, tol, max_iter, prior, members=members)
