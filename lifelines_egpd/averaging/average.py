"""An average of models that share a body and differ in their tails.

The body is a penalized spline, fitted to all the data. Each member's tail is a small parametric
model, fitted within a window, whose hazard takes over from the body's. Each member gives its share
of the posterior draws, so the band holds the model uncertainty too. A subclass chooses the windows
and the weights.

No step has a threshold at which anything switches, so the estimate is continuous in the data.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import softmax

from ..data.rounding import unround
from ..data.rows import Rows
from ..inference.draws import Draws, Job, Plan
from ..inference.estimators import Estimator, Fit, Start
from ..inference.families import Family
from ..inference.log_posterior import LogPosterior
from ..inference.mode import maximize_by_newton
from ..inference.optimizers import Optimum
from ..inference.sampling import around_the_mode, particles_for
from ..models.base import Model
from ..models.composite import Mixture
from ..models.prior import Prior
from ..numerics import Array
from ..status import Status
from ..storage import stored
from .body import SplineFamily
from .follow_up import FollowUp
from .members import Member
from .pooling import MeanHazard
from .posteriors import Posteriors, on_fewer_times, paired_bodies, tail_start
from .windows import Window

# A member with a smaller share of the draws than this can lie wholly outside a 95% band. So that
# the estimate stays inside, this much is taken off each share to give the member's weight in it.
OUTSIDE_THE_BAND = 0.025


@dataclass(frozen=True)
class TailFit:
    """A member at its posterior mode. Its log-likelihood is ``shortfall`` below the body's."""

    posterior: LogPosterior
    mode: Optimum
    shortfall: float  # as tempered in the posterior

    @property
    def model(self) -> Model:
        return self.posterior.model(self.mode.points)


@dataclass(frozen=True)
class Parts:
    """All that has been fitted, before the members are weighed."""

    rows: Rows  # on several times as many times as those of ``posteriors``
    follow_up: FollowUp
    posteriors: Posteriors
    body: Model
    tails: dict[str, TailFit]


@stored("averaged fit")
@dataclass(frozen=True, kw_only=True)
class AveragedFit(Fit):
    """It holds all that its draws need, so that later defaults cannot change them.

    ``modes`` has the body's and then each member's. ``shares`` are the members' of the draws.
    """

    posteriors: Posteriors
    shares: Array


@dataclass(frozen=True)
class Averaged(Estimator):
    """Fits the body and each of the ``members``. With ``rising``, it averages their hazards."""

    name = "averaged"

    members: dict[str, Member] = field(default_factory=dict)

    @abstractmethod
    def windows(self, follow_up: FollowUp, body: Model) -> dict[str, Window]:
        """For each member, what it is fitted to and where it takes over."""

    @abstractmethod
    def log_weights(self, parts: Parts) -> Array:
        """The log of each member's weight, but for a constant and for any evidence."""

    @property
    def max_tail_events(self) -> float:
        """However many events its window holds, a tail is as uncertain as if it had only these."""
        return np.inf

    def read(self, rows: Rows) -> tuple[FollowUp, Rows, Rows]:
        """The follow-up, and the rows as ``on_fewer_times`` groups them."""
        rows, few_rows = on_fewer_times(rows)
        return FollowUp(rows), rows, few_rows

    def family(self, name: str, window: Window) -> Family:
        """The family that a member fits in its window."""
        return self.members[name].family

    def jobs(self, posterior: LogPosterior, mode: Array, plan: Plan) -> list[Job]:
        """The jobs that make at least ``plan.size`` draws of the body, or of one tail."""
        return in_whole_runs(posterior, mode, plan)

    def dispersion(self, parts: Parts) -> float:
        """How many times as much the events vary about the tails as chance would have them."""
        return 1.0

    def checked(self, fit: AveragedFit, parts: Parts) -> AveragedFit:
        """The fit, with what its checks found. They change none of its numbers."""
        return fit

    @np.errstate(all="ignore")
    def fit(self, rows: Rows, start: Start = None) -> Fit:
        """Each search has a start of its own, which moves with the data; ``start`` is not used."""
        follow_up, rows, few_rows = self.read(unround(rows))
        spline = SplineFamily.of(rows, (self.prior or Prior()).roughness)
        posteriors = Posteriors(few_rows, spline, self.max_tail_events)
        of_the_body = posteriors.of_the_body(self.evidence)
        body_mode = self.find_mode(of_the_body, of_the_body.starts())
        body = posteriors.body(body_mode.points)
        if body_mode.status[0] == Status.FAILED:
            return Fit(body, Status.FAILED, 0, np.zeros((1, 2)))

        posteriors = replace(posteriors, windows=self.windows(follow_up, body))
        tails = {name: self._fit_tail(posteriors, name, body) for name in self.members}
        parts = Parts(rows, follow_up, posteriors, body, tails)
        if (dispersion := self.dispersion(parts)) > 1:  # at 1, a refit would change nothing
            posteriors = replace(posteriors, dispersion=dispersion)
            tails = {name: self._fit_tail(posteriors, name, body) for name in self.members}
            parts = replace(parts, posteriors=posteriors, tails=tails)
        agreement = [
            one.posterior.external_log_likelihood(one.mode.points) for one in tails.values()
        ]
        shares = softmax(np.nan_to_num(self.log_weights(parts) + agreement, nan=-np.inf))
        weights = weights_of(shares * [not one.band_only for one in self.members.values()])

        modes = [body_mode, *(one.mode for one in tails.values())]
        in_use = [mode for mode, weight in zip(modes, [1, *weights], strict=True) if weight]
        ratios = [one.posterior.source_ratios(one.mode.points) for one in tails.values()]
        pooled = MeanHazard if self.rising else Mixture
        fit = AveragedFit(
            pooled({name: one.model for name, one in tails.items()}, weights[None]),
            Status(max(mode.status[0] for mode in in_use)),
            sum(int(mode.steps[0]) for mode in modes),
            np.zeros((1, 2)),
            modes=tuple(mode.points for mode in modes),
            source_ratios=weights @ np.array(ratios),
            posteriors=posteriors,
            shares=shares,
        )
        return self.checked(fit, parts)

    def find_mode(self, posterior: LogPosterior, start: Array) -> Optimum:
        return maximize_by_newton(posterior, start, self.tol, self.max_iter).best

    def _of_a_tail(self, posteriors: Posteriors, name: str, body: Model) -> LogPosterior:
        family = self.family(name, posteriors.windows[name])
        return posteriors.of_a_tail(name, family, body, self.evidence, free=not self.rising)

    def _fit_tail(self, posteriors: Posteriors, name: str, body: Model) -> TailFit:
        posterior = self._of_a_tail(posteriors, name, body)
        mode = self.find_mode(posterior, tail_start(posterior))
        tail = posterior.family.model(posterior.split(mode.points)[0])
        flexible = posteriors.windows[name].on_its_clock(body)
        gap = posterior.likelihood(flexible) - posterior.likelihood(tail)
        return TailFit(posterior, mode, gap.item() * posterior.rows.ess_per_weight)

    @np.errstate(all="ignore")
    def draw(self, rows: Rows, fit: Fit, plan: Plan) -> Draws:
        """Each draw joins a draw of the body to a draw of one member's tail."""
        assert isinstance(fit, AveragedFit)
        turns = members_of_draws(fit.shares, plan.size)
        body = fit.posteriors.body(fit.modes[0])
        tails = {name: self._of_a_tail(fit.posteriors, name, body) for name in self.members}
        posteriors = [fit.posteriors.of_the_body(self.evidence), *tails.values()]
        needs = [plan.size // 2, *np.bincount(turns, minlength=len(tails))]  # a body serves twice
        (body_points, status), *runs = sample_each(posteriors, fit.modes, needs, plan, self.jobs)

        bodies, models = fit.posteriors.body(body_points), {}
        for index, (name, posterior) in enumerate(tails.items()):
            (points, ending), used = runs[index], turns == index
            paired = paired_bodies(bodies, posterior, points, used)
            splice = partial(fit.posteriors.windows[name].spliced, paired)
            models[name] = replace(posterior, splice=splice).model(points)
            status = np.where(used, np.maximum(status, ending), status)
        return Draws(Mixture(models, np.eye(len(models))[turns]), status)


def weights_of(shares: Array) -> Array:
    """The members' weights in the estimate, from their shares of the draws."""
    weights = np.maximum(shares - OUTSIDE_THE_BAND, 0)
    return weights / weights.sum(axis=-1, keepdims=True)


def members_of_draws(shares: Array, size: int) -> Array:
    """The member that each draw follows, in numbers as near to their shares as can be."""
    return np.searchsorted(shares.cumsum(), (np.arange(size) + 0.5) / size)


def in_whole_runs(posterior: LogPosterior, mode: Array, plan: Plan) -> list[Job]:
    """At least ``plan.size`` draws, in runs of no fewer than the usual number of particles."""
    usual = particles_for(posterior)
    runs = max(plan.size // usual, 1)
    particles = max(usual, 2 * -(-plan.size // (2 * runs)))  # proposals work on two halves
    return around_the_mode(posterior, mode, replace(plan, size=runs * particles), particles)


def sample_each(
    posteriors: list[LogPosterior],
    modes: tuple[Array, ...],
    needs: list[int],
    plan: Plan,
    sampler: Callable[[LogPosterior, Array, Plan], list[Job]] = in_whole_runs,
) -> list[tuple[Array, Array]]:
    """``plan.size`` points and statuses from each posterior, of which ``needs`` are distinct."""
    jobs = [
        sampler(posterior, mode, plan.branch(index, int(need)))
        for index, (posterior, mode, need) in enumerate(zip(posteriors, modes, needs, strict=True))
    ]
    repeated = np.arange(plan.size)
    return [(x[repeated % len(x)], status[repeated % len(x)]) for x, status in plan.run(*jobs)]
