"""Find the many modes of a histogram's posterior, from its profile in ``xi`` and the level.

Those two place the edges of the bins. Each way to line the edges up with the bumps in the data is
a mode of its own, and neither an optimiser nor a sampler passes from one to another. Given the two,
the posterior is smooth and has one mode. So that is found at points all over their plane.
"""

import numpy as np
from scipy.stats import qmc

from ..numerics import BLOCK, Array, blocks
from .log_posterior import LogPosterior
from .mode import EVENTS_TO_A_UNIT
from .optimizers import by_autograd, quasi_newton

# The points of Sobol's sequence that are tried.
POINTS = 1024
# They lie within this distance of the plain GPD's ``xi``, and of its level.
REACH = 1.25
# The distance between neighbours.
SPACING = 2 * REACH / POINTS**0.5
# Each search stops at this gain in the log density.
GAIN = 0.05
# It also stops after this many steps.
MAX_STEPS = 15


@np.errstate(all="ignore")
def profile(posterior: LogPosterior) -> tuple[Array, Array]:
    """Points that are best for their ``xi`` and level, highest first, and their log densities."""
    rough, points = posterior.family.rough, posterior.starts()[:1].repeat(POINTS, axis=0)
    points[:, :rough] += REACH * (2 * qmc.Sobol(rough, scramble=False).random(POINTS) - 1)
    points = points[(points >= posterior.lower_bounds).all(axis=1)]
    curvature = posterior.prior_moments[1] ** -2 + posterior.rows.events / EVENTS_TO_A_UNIT
    inverse = np.diag(1 / curvature)
    inverse[:rough] = 0  # which holds those coordinates still
    found = [
        quasi_newton(by_autograd(posterior), points[part], inverse, GAIN, MAX_STEPS)
        for part in blocks(len(points), 4 * BLOCK // len(posterior.rows))
    ]
    heights = np.concatenate([one.log_densities for one in found])
    heights = np.where(heights < np.inf, heights, -np.inf)
    order = np.argsort(-heights)
    return np.vstack([one.points for one in found])[order], heights[order]
