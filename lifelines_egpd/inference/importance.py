"""Draws from a posterior with one or two coordinates, by sampling-importance-resampling.

Points are proposed from Student's t around the mode, and resampled with weights ``p / q`` (Smith
and Gelfand, 1992, The American Statistician 46, 84-88). That takes one call to the posterior, where
sequential Monte Carlo takes dozens.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import softmax

from ..numerics import Array
from ..status import Status
from .draws import Job, Plan
from .log_posterior import LogPosterior
from .mode import covariance
from .sampling import around_the_mode

# The degrees of freedom of the proposal, whose tails must be heavier than the posterior's.
FREEDOM = 4
# The proposal has the covariance that the posterior would have with this share of its data.
DATA_SHARE = 2 / 3
# So many points are proposed for each draw.
PROPOSALS_PER_DRAW = 4
# And so many more, which keeps the weights accurate when few draws are needed.
MORE_PROPOSALS = 200
# The weights must leave this share of the proposals as their effective sample size.
LEAST_ESS_SHARE = 1 / 4
# A job makes at most this many draws.
BATCH = 1000


def by_importance(posterior: LogPosterior, mode: Array, plan: Plan) -> list[Job]:
    """Where the proposal fits badly, as at a bound, sequential Monte Carlo takes over."""
    if not plan.size:  # the mode stands in, so that a batch of models keeps its shape
        return replace(plan, size=1).jobs(partial(_the_mode, mode), 1)
    return plan.jobs(partial(_resample, posterior, mode), BATCH)


def _the_mode(mode: Array, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
    return mode, np.full(size, Status.CONVERGED)


@np.errstate(all="ignore")
def _resample(
    posterior: LogPosterior, mode: Array, rng: np.random.Generator, size: int
) -> tuple[Array, Array]:
    count = MORE_PROPOSALS + PROPOSALS_PER_DRAW * size
    root = np.linalg.cholesky(covariance(posterior, mode, DATA_SHARE))
    scores = rng.standard_normal((count, mode.size))
    scores *= np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))
    log_q = -(FREEDOM + mode.size) / 2 * np.log(FREEDOM + (scores**2).sum(axis=1))
    points = mode + scores @ root.T
    allowed = (points >= posterior.lower_bounds).all(axis=1)
    weights = softmax(np.where(allowed, posterior.log_densities(points) - log_q, -np.inf))
    if not 1 / (weights**2).sum() >= LEAST_ESS_SHARE * count:
        plan = Plan(size, (int(rng.integers(2**63)),), n_jobs=1)
        return plan.run(around_the_mode(posterior, mode, plan))[0]
    # Systematic resampling, in order of the first coordinate, spreads the draws evenly along it.
    order = np.argsort(points[:, 0])
    positions = (rng.random() + np.arange(size)) / size
    picks = order[np.searchsorted(weights[order].cumsum(), positions).clip(max=count - 1)]
    return rng.permutation(points[picks]), np.full(size, Status.CONVERGED)
