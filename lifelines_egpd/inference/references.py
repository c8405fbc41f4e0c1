"""The densities from which the sampler's particles start. Each omits the normal's constant."""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_ndtr, ndtr, ndtri, softmax

from ..numerics import Array, product
from . import optimizers
from .log_posterior import LogPosterior
from .mode import covariance
from .profile import SPACING, profile

# A reference around modes gives this share to the prior, which reaches any other mode.
PRIOR_SHARE = 0.1
# The rest is the normal approximation, had the data at most this share of their weight.
START_SHARE = 1 / 4
# And had they at most this many events. Particles narrow quickly, but widen slowly.
START_EVENTS = 250
# A histogram's particles start around this many of the highest points of its profile.
CENTRES = 256
# They start as if its data had this share of their weight.
PROFILE_SHARE = 1 / 2
# They need only this share of the usual steps, since none has to travel to another mode.
PROFILE_EFFORT = 1 / 4


class PriorReference:
    """Independent normals, each truncated at its lower bound."""

    #: The share of the usual steps that particles from here may take.
    effort = 1.0

    def __init__(self, posterior: LogPosterior) -> None:
        self.mean, self.deviation = posterior.prior_moments
        self.cut = (posterior.lower_bounds - self.mean) / self.deviation
        self.log_scale = (np.log(self.deviation) + log_ndtr(-self.cut)).sum()

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        scores = rng.standard_normal((size, len(self.mean)))
        for k in np.flatnonzero(self.cut > -np.inf):
            scores[:, k] = ndtri(rng.uniform(ndtr(self.cut[k]), 1, size))
        return self.mean + self.deviation * scores

    def log_density(self, points: Array) -> Array:
        return -0.5 * (((points - self.mean) / self.deviation) ** 2).sum(axis=1) - self.log_scale

    def offsets(self, points: Array) -> Array:
        """The points as seen from the nearest mode, or from anywhere if there is one mode."""
        return points


class _AroundCentres(PriorReference):
    """A mixture of the prior, and of normals with these centres and the covariance ``R @ R.T``."""

    def __init__(self, posterior: LogPosterior, centres: Array, shares: Array, root: Array) -> None:
        super().__init__(posterior)
        self.centres, self.shares, self.root = centres, shares, root
        self.whiten = np.linalg.inv(root).T
        self.scores = (centres - centres[0]) @ self.whiten
        self.log_heights = np.log(shares * (1 - PRIOR_SHARE)) - np.linalg.slogdet(root)[1]

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        wide = round(PRIOR_SHARE * size)
        near = self.centres[rng.choice(len(self.centres), size - wide, p=self.shares)]
        near = near + rng.standard_normal(near.shape) @ self.root.T
        return np.vstack([near, super().sample(rng, wide)])

    def _log_terms(self, points: Array) -> Array:
        """The log of each normal's part of the density at each point."""
        scores = (points - self.centres[0]) @ self.whiten
        own = self.log_heights - (self.scores**2).sum(axis=1) / 2
        return product(scores, self.scores.T) + own - (scores**2).sum(axis=1, keepdims=True) / 2

    def log_density(self, points: Array) -> Array:
        terms = self._log_terms(points)
        largest = terms.max(axis=1)
        near = largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))
        return np.logaddexp(near, super().log_density(points) + np.log(PRIOR_SHARE))

    def offsets(self, points: Array) -> Array:
        if len(self.centres) == 1:
            return points
        return points - self.centres[self._log_terms(points).argmax(axis=1)]


@np.errstate(all="ignore")
def around_mode(posterior: LogPosterior, mode: Array) -> PriorReference:
    """A widened normal approximation at the mode."""
    share = min(START_SHARE, START_EVENTS / max(posterior.rows.events, 1))
    root = np.linalg.cholesky(covariance(posterior, mode, share))
    return _AroundCentres(posterior, mode, np.ones(1), root)


@np.errstate(all="ignore")
def around_profile(posterior: LogPosterior) -> PriorReference:
    """For a histogram: a normal at each high point of its profile, weighted by the height there.

    The normals overlap in ``xi`` and the level. In the other coordinates they have the shape that
    the posterior has at the highest point, given those two.
    """
    points, heights = (values[:CENTRES] for values in profile(posterior))
    rough, deviation = posterior.family.rough, posterior.prior_moments[1]
    hessian = optimizers.derivatives(posterior.log_densities, points[:1], np.diag(deviation)[None])
    smooth = hessian[2][0, rough:, rough:]
    if not np.isfinite(smooth).all():
        return PriorReference(posterior)
    curvature, axes = np.linalg.eigh(-smooth)
    widths = (1 + PROFILE_SHARE * (curvature.clip(1) - 1)) ** -0.5
    root = block_diag(np.eye(rough) * SPACING / 2, deviation[rough:, None] * axes * widths)
    reference = _AroundCentres(posterior, points, softmax(PROFILE_SHARE * heights), root)
    reference.effort = PROFILE_EFFORT
    return reference
