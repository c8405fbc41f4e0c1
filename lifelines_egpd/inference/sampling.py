"""Jobs that draw from a posterior, each in the way that suits it."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..data.grouping import coarse_groups, grouped_keeping_rows
from ..data.rows import MANY_ROWS
from ..numerics import Array
from ..status import Status
from .draws import Job, Plan
from .log_posterior import LogPosterior
from .mode import refit_resamples
from .references import PriorReference, around_mode, around_profile
from .smc import sample_posterior

# Particles in a run from the mode.
PARTICLES = 250
# A posterior with no more coordinates than this needs fewer.
FEW_COORDINATES = 5
# It has this many.
FEW_PARTICLES = 150
# Particles in a run that has to weigh several modes.
MANY_PARTICLES = 1000


def particles_for(posterior: LogPosterior) -> int:
    return FEW_PARTICLES if posterior.prior_moments.shape[1] <= FEW_COORDINATES else PARTICLES


def around_the_mode(
    posterior: LogPosterior, mode: Array, plan: Plan, particles: int | None = None
) -> list[Job]:
    """For a smooth posterior on few rows, in runs of ``particles`` or else of the usual number.

    With weights that depend on the outcome, the likelihood has the right mode but not the right
    width, so the draws are bootstrap refits, each under its own draw from the prior.
    """
    particles = particles or particles_for(posterior)
    if not posterior.rows.informative:
        return plan.jobs(
            partial(_sample, posterior, around_mode(posterior, mode), particles), particles
        )
    batch = min(particles, particles * MANY_ROWS // len(posterior.rows))  # to bound their memory
    return plan.jobs(partial(refit_resamples, posterior, mode), batch)


def from_the_prior(posterior: LogPosterior, plan: Plan) -> list[Job]:
    """For any posterior, with no use of its mode. A histogram's profile leads to all of its own."""
    rows = grouped_keeping_rows(posterior.rows, groups_for(posterior))
    if not rows.frequencies:  # Kish's ratio, for the grouped rows
        rows = replace(rows, ess_per_weight=float(rows.weights.sum() / rows.variance.sum()))
    # Grouped times are atoms that a histogram's edges could be set around, so spread them out.
    spread = bool(posterior.family.rough) and len(rows) < len(posterior.rows.distinct)
    posterior = replace(posterior, rows=rows, spread=spread)
    reference = around_profile(posterior) if posterior.family.rough else PriorReference(posterior)
    return plan.jobs(partial(_sample, posterior, reference, MANY_PARTICLES), MANY_PARTICLES)


def groups_for(posterior: LogPosterior) -> int:
    """A likelihood that jumps gets twice the groups of a smooth one."""
    return coarse_groups(posterior.rows) * (2 if posterior.family.rough else 1)


def _sample(
    posterior: LogPosterior,
    reference: PriorReference,
    particles: int,
    rng: np.random.Generator,
    size: int,
) -> tuple[Array, Array]:
    points, mixed = sample_posterior(posterior, rng, particles, reference)
    status = np.full(size, Status.CONVERGED if mixed else Status.UNSETTLED)
    return points[:size], status
