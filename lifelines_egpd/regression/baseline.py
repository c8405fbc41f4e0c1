"""The baseline under large effects: a penalized spline within the follow-up, and then the average.

Rows of very different risk have their events at different times, and each reads the baseline where
its own cumulative hazard is near 1. The baseline must then be right, as a ratio, over many orders
of magnitude, which no EGPD is. The spline's second differences are penalized, as in a P-spline
(Eilers and Marx, 1996, Statistical Science 11, 89-121), so that it shrinks to a Weibull.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..averaging.estimator import Averaged
from ..averaging.windows import SAME
from ..data.grouping import coarse_groups, grouped_keeping_posterior
from ..data.rounding import unround
from ..data.rows import Rows
from ..inference.draws import Draws, Plan
from ..inference.estimators import Fit, Start
from ..inference.families import Family
from ..inference.likelihood import Likelihood
from ..inference.log_posterior import LogPosterior
from ..inference.mode import covariance, maximize_by_newton
from ..inference.sampling import around_the_mode
from ..models.base import Model
from ..models.composite import Mixture
from ..models.splice import Splice
from ..models.trends import PiecewiseWeibull
from ..numerics import Array
from ..status import Status
from ..storage import stored

# From the first ``Effects.selection`` the spline is used if it gains this much log-likelihood for
# each knot, and from the second it always is.
MODERATE_SELECTION, GAIN_PER_KNOT, LARGE_SELECTION = 1.0, 0.5, 2.5
# The spline has a piece for each unit of the cube root of the events, up to the first number, and
# one more for each rise of the second in the log cumulative hazard; and no more than the third.
MAX_EVENT_PIECES, RISE_PER_PIECE, MAX_PIECES = 10, 2.0, 30
# A second difference of the log hazard is this times the sinh of a standard normal, whose long
# tails allow a sharp turn. The second number is the deviation of the ends, which leaves them free.
BEND_SCALE, LINE_DEVIATION = 0.35, 30.0
# Times are grouped within strata of this width in the log relative hazard.
STRATUM = 3.0
# The tail is fitted to the rows with the events of lowest risk, at least this share and this many,
# and to any whose log relative hazard is within this of theirs.
TAIL_SHARE, TAIL_EVENTS, TAIL_SPAN = 0.25, 30, 3.0


@stored("spline family")
@dataclass(frozen=True)
class SplineFamily(Family):
    """A point sets the second differences of ``PiecewiseWeibull.logs``, and then its two ends.

    With ``rho`` the slope and ``w`` the width of each piece in log time, a second difference is
    ``(rho[k + 1] - rho[k]) * sqrt(w[k] * w[k + 1])``. ``guess`` is a rough value of ``logs``.
    """

    knots: Array
    guess: Array

    @classmethod
    def of(cls, rows: Rows) -> "SplineFamily":
        """Knots spaced evenly in a sum of the events and the log of Breslow's estimate."""
        times, events, cumulative = breslow(rows)
        # If all rows enter late, the hazard before then is guessed from that of the first events.
        entry, early = rows.entry.min(), len(times) // 10
        cumulative += entry * cumulative[early] / max(times[early] - entry, SAME * times[early])
        by_events = min(rows.events ** (1 / 3), MAX_EVENT_PIECES) * events.cumsum() / events.sum()
        progress = by_events + np.log(cumulative) / RISE_PER_PIECE
        pieces = int(np.clip(np.ptp(progress), 1, MAX_PIECES))
        levels = np.linspace(progress[0], progress[-1], pieces + 1)
        logs = np.interp(levels, progress, np.log(times))
        if np.log(rows.last_time) - logs[-1] > np.diff(logs)[-1]:
            logs = np.append(logs, 0)  # a long stretch with no event is a piece of its own
        knots = np.append(np.exp(logs[:-1]), rows.last_time)
        return cls(knots, np.interp(np.log(knots), np.log(times), np.log(cumulative)))

    def on(self, rows: Rows) -> Self:
        return self

    @cached_property
    def _differences(self) -> Array:
        """The matrix that takes ``logs`` to its second differences and its ends."""
        widths, each = np.diff(np.log(self.knots))[:, None], np.eye(len(self.knots))
        bends = np.diff(np.diff(each, axis=0) / widths, axis=0) * np.sqrt(widths[1:] * widths[:-1])
        return np.vstack([bends, each[[0, -1]]])

    @cached_property
    def prior_moments(self) -> Array:
        bends = [(0.0, 1.0)] * (len(self.knots) - 2)
        return np.transpose(bends + [(end, LINE_DEVIATION) for end in self.guess[[0, -1]]])

    def model(self, points: Array) -> PiecewiseWeibull:
        points = np.hstack([BEND_SCALE * np.sinh(points[:, :-2]), points[:, -2:]])
        return PiecewiseWeibull(self.knots, points @ np.linalg.inv(self._differences).T)

    def starts(self, rows: Rows) -> Array:
        bends, ends = np.split(self._differences @ self.guess, [-2])
        return np.append(np.arcsinh(bends / BEND_SCALE), ends)[None]

    def posterior(self, rows: Rows) -> LogPosterior:
        """Times are grouped by stratum of risk: moved past a gap, a row's hazard could soar."""
        strata = np.log(rows.relative_hazard / rows.relative_hazard.min()) // STRATUM
        members = (rows.take(strata == stratum) for stratum in np.unique(strata))
        parts = [grouped_keeping_posterior(some, coarse_groups(some)).columns for some in members]
        joined: dict[str, Any] = {k: np.hstack([part[k] for part in parts]) for k in rows.columns}
        return LogPosterior(self, replace(rows, **joined), penalized=True)

    def draw(self, rows: Rows, mode: Array, plan: Plan) -> Array:
        """Laplace's approximation, which is taken in the ``logs``, where it is closest."""
        posterior = self.posterior(rows)
        if rows.informative:  # the likelihood's width is then wrong, and these are bootstrap refits
            return plan.run(around_the_mode(posterior, mode, plan))[0][0]
        root, bends = np.linalg.cholesky(covariance(posterior, mode, 1.0)), mode[:, :-2]
        errors = np.random.default_rng(plan.seed).standard_normal((plan.size, mode.size)) @ root.T
        bends = np.arcsinh(np.sinh(bends) + np.cosh(bends) * errors[:, :-2])
        return np.hstack([bends, (mode + errors)[:, -2:]])


def breslow(rows: Rows) -> tuple[Array, Array, Array]:
    """The times of events, their number, and the cumulative baseline hazard by each.

    It rises by the events over the sum of the relative hazards of those at risk (Breslow, 1974,
    Biometrics 30, 89-99). An interval's event stands at its middle.
    """
    ended, exits = rows.upper < np.inf, rows.midpoints
    times, index = np.unique(exits[ended], return_inverse=True)
    risks, events = rows.weights * rows.relative_hazard, np.bincount(index, rows.weights[ended])
    leave, enter = (
        np.bincount(np.searchsorted(times, one, "right"), risks, len(times) + 1)[:0:-1].cumsum()
        for one in (exits, rows.entry)
    )
    at_risk = np.maximum((leave - enter)[::-1], np.bincount(index, risks[ended]))
    return times, events, np.cumsum(events / at_risk)


@stored("spline then average")
@dataclass(frozen=True, kw_only=True)
class SplineThenAverage(Averaged):
    """Each member follows the ``spline`` to the end of follow-up, and has its own hazard after.

    The members are fitted to the rows whose relative hazard is at most ``tail_risk``.
    """

    spline: SplineFamily
    tail_risk: float

    @classmethod
    def of(cls, average: Averaged, rows: Rows) -> "SplineThenAverage":
        ended = rows.take(rows.upper < np.inf)
        ended = ended.take(np.argsort(ended.relative_hazard))
        enough = max(TAIL_SHARE * rows.events, TAIL_EVENTS) / rows.ess_per_weight
        low = ended.relative_hazard[np.searchsorted(ended.weights.cumsum()[:-1], enough)]
        last = rows.relative_hazard[rows.exits.argmax()]
        settings = {field.name: getattr(average, field.name) for field in fields(average)}
        tail_risk = float(max(low * np.exp(TAIL_SPAN), last))
        return cls(**settings, spline=SplineFamily.of(unround(rows)), tail_risk=tail_risk)

    def _joined(self, body: Model, tails: Model, low: Rows) -> Mixture:
        assert isinstance(tails, Mixture)
        # A member is sure to have survivors only just before the end of its own rows.
        end, age = np.array([self.spline.knots[-1], unround(low).last_time]) * (1 - SAME)
        members = {name: Splice(body, end, tail, age) for name, tail in tails.members.items()}
        return replace(tails, members=dict(members))

    @np.errstate(all="ignore")
    def fit(self, rows: Rows, start: Start = None) -> Fit:
        fit = super().fit(low := rows.take(rows.relative_hazard <= self.tail_risk), start)
        posterior = self.spline.posterior(unround(rows))
        mode = maximize_by_newton(posterior, posterior.starts(), self.tol, self.max_iter)
        return replace(
            fit,
            model=self._joined(self.spline.model(mode.points), fit.model, low),
            status=Status(max(fit.status, mode.status[0])),
            modes=(*fit.modes, mode.points),
        )

    @np.errstate(all="ignore")
    def draw(self, rows: Rows, fit: Fit, plan: Plan) -> Draws:
        low = rows.take(rows.relative_hazard <= self.tail_risk)
        tails = super().draw(low, replace(fit, modes=fit.modes[:-1]), plan)
        own = plan.branch(len(fit.modes), plan.size)
        points = self.spline.draw(unround(rows), fit.modes[-1], own)
        return replace(tails, model=self._joined(self.spline.model(points), tails.model, low))


def fit_spline(rows: Rows, tol: float, max_iter: int) -> tuple[PiecewiseWeibull, Likelihood]:
    """The spline at its posterior mode, and the likelihood of the grouped rows."""
    posterior = (family := SplineFamily.of(rows)).posterior(rows)
    mode = maximize_by_newton(posterior, posterior.starts(), tol, max_iter)
    return family.model(mode.points), posterior.likelihood


@np.errstate(all="ignore")
def fit_baseline(average: Averaged, rows: Rows, selection: float) -> tuple[Averaged, Fit]:
    """The average; with the spline if ``Effects.selection`` is large, or moderate and it helps."""
    if selection <= LARGE_SELECTION:
        fit = average.fit(rows)
        if selection <= MODERATE_SELECTION or fit.burst is not None:
            return average, fit
        spline, likelihood = fit_spline(unround(rows), average.tol, average.max_iter)
        gain = (likelihood(spline) - likelihood(fit.model)).item() * rows.ess_per_weight
        if not gain > GAIN_PER_KNOT * len(spline.knots):
            return average, fit
    estimator = SplineThenAverage.of(average, rows)
    return estimator, estimator.fit(rows)
