"""The three ways to fit one EGPD, each with its way to make draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from ..data.grouping import fine_groups, grouped_keeping_rows, moved
from ..data.rows import Rows
from ..evidence.likelihood import ExternalLikelihood
from ..evidence.statements import Evidence
from ..iterative.algorithm import iterate
from ..models.base import EGPD, Model
from ..models.beta import Beta
from ..models.perturbation import Perturbation
from ..models.prior import XI_PRIOR, Prior
from ..numerics import BLOCK, Array
from ..status import Status
from ..storage import stored
from .bootstrap import resample
from .draws import Draws, Job, Plan
from .families import CureFamily, EGPDFamily, Family
from .likelihood import Likelihood
from .log_posterior import LogPosterior
from .mode import maximize, maximize_in_stages
from .profile import profile
from .sampling import around_the_mode, from_the_prior, groups_for

Start = tuple[float, float] | None
Sampler = Callable[[LogPosterior], Array]

# With this power, half of the events have come when the plain GPD has had one in a thousand.
SMALL_KAPPA = 0.1
# The degrees that m="auto" tries.
CANDIDATE_M = (2, 3, 5, 7, 10, 15, 20, 30)
# It tries only those that leave this many events to each weight.
EVENTS_TO_A_WEIGHT = 3
# A draw needs fewer digits than an estimate, so its refit has this many times the tolerance.
LOOSER_FOR_DRAWS = 10
# A histogram's search also starts from this many of the highest points of its profile.
PROFILE_STARTS = 3


@stored("fit")
@dataclass(frozen=True)
class Fit:
    """An estimate, and the ``EGPD.table`` rows that led to it; the last ``period`` recur.

    ``modes`` has the coordinates of the estimate, or of each member of an average.
    ``source_ratios`` has, for each statement of the evidence, the hazard of its source over ours.
    ``burst`` is the time of the largest burst of events, if the fit had to even any out.
    ``levels_off`` says that the body of an average needed a cure to follow the data.
    ``falls`` says that the data show a falling hazard, where the user said that it rises.
    """

    model: Model
    status: Status
    steps: int
    trail: Array
    period: int = 0
    modes: tuple[Array, ...] = ()
    source_ratios: Array | None = None
    burst: float | None = None
    levels_off: bool = False
    falls: bool = False


@dataclass(frozen=True)
class Estimator(ABC):
    """A model, and the settings for fitting it. ``legacy`` marks one from release 0.1."""

    name: ClassVar[str]

    kind: type[Perturbation]
    m: int
    tol: float
    max_iter: int
    prior: Prior | None = None
    cure: bool | None = False
    legacy: bool = False
    evidence: Evidence | None = None
    rising: bool = False  # past the data, the hazard cannot fall

    @abstractmethod
    def fit(self, rows: Rows, start: Start = None) -> Fit:
        """Fit, starting from ``xi`` and ``sigma`` if they are given."""

    @abstractmethod
    def draw(self, rows: Rows, fit: Fit, plan: Plan) -> Draws:
        """Make the draws that measure the estimate's uncertainty."""

    def prior_predictive(self, rows: Rows, sample: Sampler) -> dict[str, tuple[float, Model]]:
        """Each member's weight, and its models at the points that ``sample`` gives."""
        raise ValueError(f'method="{self.name}" has no prior. Use method="penalized".')


@stored("iterative")
@dataclass(frozen=True)
class Iterative(Estimator):
    """The paper's algorithm. Draws are bootstrap refits of all of it, on grouped times.

    There are ``groups`` of those for 1,000 rows and ten bins, or with None, ``fine_groups``.
    """

    name = "iterative"
    groups: int | None = None

    def fit(self, rows: Rows, start: Start = None) -> Fit:
        first = start and (np.array(start[:1]), np.array(start[1:]))
        run = iterate(rows.risk_sets, self.kind, self.m, self.tol, self.max_iter, first)
        ending = Status(run.status[0]), int(run.steps[0])
        return Fit(run.model, *ending, np.vstack(run.trail), int(run.period[0]))

    def draw(self, rows: Rows, fit: Fit, plan: Plan) -> Draws:
        rows = self.rows_to_resample(rows).distinct
        batch = 8 * BLOCK // max(len(rows), 4 * self.m)  # a few blocks of times, or of weights
        ((table, status),) = plan.run(plan.jobs(partial(self._refit, rows), batch))
        return Draws(EGPD.from_table(self.kind, table[status != Status.FAILED]), status)

    def rows_to_resample(self, rows: Rows) -> Rows:
        """The rows that are resampled. The error from grouping keeps pace with sampling error.

        It falls as the square of the groups in a likelihood, and as their number in a bin's mass.
        """
        if self.groups is None:
            return moved(rows.distinct, fine_groups(rows))
        growth = max(rows.size / 1000, 1) ** (0.25 if self.kind.by_likelihood else 0.5)
        groups = min(int(self.groups * growth * max(self.m / 10, 1)), fine_groups(rows))
        return moved(rows.distinct, groups, by_events=True)

    def _refit(self, rows: Rows, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        samples = rows.sample(resample(rows, rng, size))
        run = iterate(samples, self.kind, self.m, self.tol, self.max_iter)
        return run.model.table, run.status


@stored("mle")
class MaximumLikelihood(Estimator):
    """The joint likelihood. Draws are bootstrap refits, which start from the estimate."""

    name = "mle"

    def _egpd(self, rows: Rows) -> EGPDFamily:
        return EGPDFamily(self.kind, self.m, self.prior).on(rows)

    def posterior(self, rows: Rows) -> LogPosterior:
        family: Family = CureFamily(self._egpd(rows)).on(rows) if self.cure else self._egpd(rows)
        external = None if self.evidence is None else ExternalLikelihood(self.evidence)
        return LogPosterior(family, rows, self.prior is not None, external)

    @np.errstate(all="ignore")
    def fit(self, rows: Rows, start: Start = None) -> Fit:
        models = []
        if start is not None:
            xi, sigma = np.reshape(start, (2, 1, 1))
            models.append(EGPD(xi, sigma, self.kind.plain(self.m)))
        if self.prior is None or not self.kind.smooth:  # these have many local maxima
            run = iterate(rows.risk_sets, self.kind, self.m)
            models += [run.model] if run.status[0] != Status.FAILED else []
        if self.kind is Beta and (rows.interval_censored & (rows.lower == 0)).any():
            # Events before the first visit may have come at once, which is a mode of its own.
            xi, sigma, kappa = np.reshape([XI_PRIOR[0], rows.last_time, SMALL_KAPPA], (3, 1, 1))
            models.append(EGPD(xi, sigma, Beta(kappa)))
        posterior = self.posterior(rows.distinct)
        starts = [posterior.completed(self._egpd(rows).points(model)) for model in models]
        coarse = replace(posterior, rows=grouped_keeping_rows(rows, groups_for(posterior)))
        if posterior.family.rough:
            starts.append(profile(replace(coarse, penalized=True))[0][:PROFILE_STARTS])
        mode = maximize_in_stages(posterior, coarse, starts, self.tol, self.max_iter)
        best = posterior.model(mode.points)
        ending = Status(mode.status[0]), int(mode.steps[0])
        ratios = posterior.source_ratios(mode.points)
        return Fit(best, *ending, best.egpd().table, modes=(mode.points,), source_ratios=ratios)

    @np.errstate(all="ignore")
    def draw(self, rows: Rows, fit: Fit, plan: Plan) -> Draws:
        posterior = self.posterior(rows)
        mode = fit.modes[0] if fit.modes else self._egpd(rows).points(fit.model.egpd())
        ((points, status),) = plan.run(self._jobs(posterior, mode, plan))
        return Draws(posterior.model(points[status != Status.FAILED]), status)

    def _jobs(self, posterior: LogPosterior, mode: Array, plan: Plan) -> list[Job]:
        rows = posterior.rows
        rows = grouped_keeping_rows(
            rows, groups_for(posterior) if self.kind.smooth else fine_groups(rows)
        )
        # A batch holds a few blocks of times, and of each problem's inverse Hessian.
        batch = min(2 * BLOCK // len(rows), 64 * BLOCK // mode.size**2)
        return plan.jobs(partial(self._refit, replace(posterior, rows=rows), mode), batch)

    @np.errstate(all="ignore")
    def _refit(
        self, posterior: LogPosterior, mode: Array, rng: np.random.Generator, size: int
    ) -> tuple[Array, Array]:
        problems = posterior.resampled(rng, size)
        own, others = posterior.split(mode.repeat(size, axis=0))
        starts = np.hstack([posterior.family.loosened(own), others])
        refits = maximize(problems, starts, LOOSER_FOR_DRAWS * self.tol, self.max_iter)
        assert problems.weights is not None
        no_events = ~problems.weights[:, posterior.rows.upper < np.inf].any(axis=1)
        return refits.points, np.where(no_events, Status.FAILED, refits.status)


@stored("penalized")
class Penalized(MaximumLikelihood):
    """The joint likelihood times the priors. The estimate is its mode, and draws are from it."""

    name = "penalized"

    def prior_predictive(self, rows: Rows, sample: Sampler) -> dict[str, tuple[float, Model]]:
        posterior = self.posterior(rows)
        return {self.name: (1.0, posterior.model(sample(posterior)))}

    def _jobs(self, posterior: LogPosterior, mode: Array, plan: Plan) -> list[Job]:
        if not posterior.family.rough:
            return around_the_mode(posterior.on_grouped_rows(), mode, plan)
        if posterior.rows.informative:
            return super()._jobs(posterior, mode, plan)
        return from_the_prior(posterior, plan)


def overdispersion(rows: Rows) -> float:
    """The variance of the numbers of events at the distinct times over their mean, or at least 1.

    The variance is taken from second differences, so that a smooth trend does not count (Gasser,
    Sroka and Jennen-Steinmetz, 1986, Biometrika 73): ``mean((d[j-1] - 2 d[j] + d[j+1])**2) / 6``.
    The ratio is 0 without ties, about 1 for times rounded to an even grid, and more with heaping.
    """
    events = rows.risk_sets.counts[0, 0] * rows.ess_per_weight
    events = events[events > 0]
    if len(events) < 3 or rows.interval_censored.any():  # an interval's likelihood has no spike
        return 1.0
    return max(float(np.mean(np.diff(events, 2) ** 2) / 6 / events.mean()), 1.0)


@np.errstate(all="ignore")
def choose_m(estimator: Estimator, rows: Rows, start: Start) -> tuple[Estimator, Fit]:
    """Fit each candidate ``m``, and keep the lowest AIC. Any fit that converged comes first.

    Narrow bins gain likelihood from tied times alone, so ties bring two corrections. A histogram's
    hazard at each event is averaged over the gap to its neighbours, which allows for rounding. And
    the criterion is the quasi-AIC, ``-2 * log-likelihood / overdispersion + 2 * parameters``
    (Burnham and Anderson, 2002, Model Selection and Multimodel Inference), which allows for heaps.
    """
    most = max(CANDIDATE_M[0], rows.events / EVENTS_TO_A_WEIGHT)
    candidates = [replace(estimator, m=m) for m in CANDIDATE_M if m <= most]
    events = rows.weights[rows.exact].sum() if rows.frequencies else rows.exact.sum()
    tied = len(np.unique(rows.lower[rows.exact])) < events
    likelihood = Likelihood(rows.distinct, spread=bool(tied) and not estimator.kind.smooth)
    scale = rows.ess_per_weight / overdispersion(rows)

    def rank(pair: tuple[Estimator, Fit]) -> tuple[bool, float]:
        score = pair[0].m - float(likelihood(pair[1].model)[0]) * scale
        return pair[1].status != Status.CONVERGED or not score < np.inf, score

    return min(((one, one.fit(rows, start)) for one in candidates), key=rank)
