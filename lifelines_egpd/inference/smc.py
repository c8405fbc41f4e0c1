"""Posterior draws by sequential Monte Carlo (SMC) with adaptive tempering.

Particles start from a reference density ``q``, and follow ``q**(1 - b) * p**b`` to the posterior
``p`` as the inverse temperature ``b`` rises from 0 to 1 (Del Moral, Doucet and Jasra, 2006, JRSS B
68). The sampler needs no derivatives, so it copes with steps, bounds and several modes. Each stage:

1. raises ``b`` by the largest ``d``, on a grid of ratio ``sqrt(2)``, at which the weights
   ``w = (p / q)**d`` keep a set effective sample size ``sum(w)**2 / sum(w**2)`` (Jasra et al.,
   2011, Scandinavian Journal of Statistics 38);
2. resamples systematically: for one uniform ``U``, it takes the particles at ``(U + k) / N`` in the
   cumulative weights (Kitagawa, 1996, J. of Computational and Graphical Statistics 5);
3. moves each particle by Metropolis-Hastings steps, until it has forgotten where it was.
"""

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy.special import softmax

from ..numerics import Array
from .log_posterior import LogPosterior
from .references import PriorReference

# Each stage keeps this share of the effective sample size.
ESS_SHARE = 1 / 2
# So no posterior in reach needs more stages than this.
MAX_STAGES = 200
# The shares of ``1 - b`` that a stage tries as its increment, down to one too small to change it.
INCREMENTS = 2.0 ** -np.arange(0, 60, 0.5)
# A stage's moves stop once no coordinate has more than this correlation with its start.
CORRELATION = 0.8
# They also stop after this many steps.
MAX_STEPS = 20
# The same correlation, for the last stage.
LAST_CORRELATION = 0.35
# The same steps, for the last stage.
MAX_LAST_STEPS = 150
# The last stage takes at least this many, unless the posterior is concave. Correlation speaks for
# the bulk of the particles, and they reach the far end of a curved ridge much later.
MIN_LAST_STEPS = 30
# Draws that end with more correlation than this are reported as unsettled.
UNSETTLED_CORRELATION = 0.9
# The step size adapts towards this rate of acceptance.
ACCEPTANCE = 0.3
# It starts at this.
FIRST_STEP_SIZE = 0.7
# It goes no higher than this.
MAX_STEP_SIZE = 1.5
# Its log varies among particles by up to this.
STEP_SIZE_SPREAD = 0.7
# The degrees of freedom of the proposal's t.
FREEDOM = 6
# The proposal is fitted to the particles again after this many steps.
REFIT_EVERY = 4
# Copies of a few points span no volume, so each variance grows by this share.
JITTER = 1e-6
# And by this amount.
MIN_VARIANCE = 1e-24
# The log density of draws from a normal has the deviation ``sqrt(coordinates / 2)``. Particles
# with under this share of that have collapsed onto a few points.
COLLAPSED = 1 / 3
# A run that collapses is made once more, with this many times the particles.
MORE_PARTICLES = 4


@np.errstate(all="ignore")
def sample_posterior(
    posterior: LogPosterior, rng: np.random.Generator, size: int, reference: PriorReference
) -> tuple[Array, bool]:
    """``size`` points in random order, and whether they moved enough to be distinct draws."""
    even = size + size % 2  # proposals work on two halves
    for count in (even, MORE_PARTICLES * even):
        particles = _Particles(posterior, reference, rng, count)
        correlation = particles.temper()
        if not particles.collapsed:
            return rng.permutation(particles.points)[:size], correlation < UNSETTLED_CORRELATION
    raise ConvergenceError(
        "The sampler's draws collapsed onto a few points, twice, so there are no intervals for "
        "this fit. Its estimates stand. Fit again with another random_state, or a simpler model."
    )


class _Particles:
    """Points, each with its ``log_q`` and its ``log_ratio``, which is ``log(p / q)``."""

    def __init__(
        self,
        posterior: LogPosterior,
        reference: PriorReference,
        rng: np.random.Generator,
        size: int,
    ) -> None:
        self.posterior, self.reference, self.rng = posterior, reference, rng
        self.inverse_temperature, self.step_size = 0.0, FIRST_STEP_SIZE
        self.points = reference.sample(rng, size)
        self.log_q, self.log_ratio = self._evaluate(self.points)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        log_q, log_p = self.reference.log_density(points), self.posterior.log_densities(points)
        allowed = (points >= self.posterior.lower_bounds).all(axis=1)
        return log_q, np.where(allowed, log_p - log_q, -np.inf)

    def temper(self) -> float:
        """Go to the posterior, and return the correlation that the last moves left."""
        effort = self.reference.effort
        for _ in range(MAX_STAGES):
            self._resample(self._reweight())
            if self.inverse_temperature == 1:
                least = 0 if self.posterior.family.concave else effort * MIN_LAST_STEPS
                return self._move(LAST_CORRELATION, round(effort * MAX_LAST_STEPS), least)
            self._move(CORRELATION, round(effort * MAX_STEPS))
        return 1.0

    @property
    def collapsed(self) -> bool:
        """Whether the particles fell short of the posterior, or are too alike to be from it."""
        least = COLLAPSED * np.sqrt(self.points.shape[1] / 2)
        return self.inverse_temperature < 1 or not np.std(self.log_q + self.log_ratio) > least

    def _reweight(self) -> Array:
        enough = ESS_SHARE * np.isfinite(self.log_ratio).sum()
        left = 1 - self.inverse_temperature
        for increment in np.append(left * INCREMENTS, left):  # if none will do, go to the end
            weights = softmax(increment * self.log_ratio)
            if 1 / (weights**2).sum() >= enough:
                break
        raised = self.inverse_temperature + increment
        self.inverse_temperature = 1.0 if increment == left else raised
        return weights

    def _resample(self, weights: Array) -> None:
        size = len(weights)
        positions = (self.rng.random() + np.arange(size)) / size
        picks = np.searchsorted(weights.cumsum(), positions).clip(max=size - 1)
        self.points, self.log_q = self.points[picks], self.log_q[picks]
        self.log_ratio = self.log_ratio[picks]

    def _move(self, goal: float, max_steps: int, min_steps: float = 0) -> float:
        """Take steps until the particles' correlation with their start has fallen to ``goal``."""
        size, rng, start = len(self.points), self.rng, self._positions()
        for step in range(max_steps):
            if step % REFIT_EVERY == 0:
                propose = _Proposal(self.points)
            spread = rng.uniform(-STEP_SIZE_SPREAD, STEP_SIZE_SPREAD, (size, 1))
            step_sizes = np.minimum(self.step_size * np.exp(spread), 1)
            proposed, log_hastings = propose(self.points, step_sizes, rng)
            log_q, log_ratio = self._evaluate(proposed)
            gain = log_q - self.log_q + self.inverse_temperature * (log_ratio - self.log_ratio)
            accepted = np.log(rng.random(size)) < gain + log_hastings
            self.points[accepted] = proposed[accepted]
            self.log_q[accepted], self.log_ratio[accepted] = log_q[accepted], log_ratio[accepted]
            adapted = self.step_size * np.exp(accepted.mean() - ACCEPTANCE)
            self.step_size = min(adapted, MAX_STEP_SIZE)
            correlation = float((start * self._positions()).sum(axis=0).max())
            if correlation <= goal and step + 1 >= min_steps:
                break
        return correlation

    def _positions(self) -> Array:
        """Where each particle is within its mode, in columns of mean 0 and length 1."""
        offsets = self.reference.offsets(self.points)
        centred = offsets - offsets.mean(axis=0)
        return centred / np.sqrt(np.einsum("ij,ij->j", centred, centred) + MIN_VARIANCE)


class _Proposal:
    """The t-preconditioned Crank-Nicolson proposal (Grumitt, Karamanis and Seljak, 2024,
    arXiv:2407.07781), after Cotter et al. (2013, Statistical Science 28).

    Let ``z`` be a point, whitened by the particles' mean and covariance. With a step size ``s`` and
    a standard normal ``e``, the proposal is ``z' = sqrt(1 - s**2) * z + s * r * e``: at ``s = 1``,
    a fresh draw. With ``v`` degrees of freedom in ``d`` dimensions, ``r**2`` is ``(v + |z|**2) /
    chi2(v + d)``. That is reversible for Student's ``f(z) = (v + |z|**2) ** (-(v + d) / 2)``, so
    Hastings' ratio is ``f(z) / f(z')``.

    Each half of the particles is whitened by the other half, since a particle that has a say in its
    own proposal is held in place by it, and the draws then come out too narrow.
    """

    def __init__(self, points: Array) -> None:
        others = points.reshape(2, -1, points.shape[1])[::-1]
        self.centre = others.mean(axis=1, keepdims=True)
        centred = others - self.centre
        spread = centred.transpose(0, 2, 1) @ centred / (others.shape[1] - 1)
        jitter = np.eye(points.shape[1]) * (JITTER * spread + MIN_VARIANCE)
        self.root = np.linalg.cholesky(spread + jitter).transpose(0, 2, 1)
        self.whiten = np.linalg.inv(self.root)

    def __call__(
        self, points: Array, step_sizes: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The proposals, and the log of Hastings' ratio for each."""
        size, dimensions = points.shape
        halves = points.reshape(2, -1, dimensions)
        scores = ((halves - self.centre) @ self.whiten).reshape(size, dimensions)
        before = FREEDOM + np.einsum("ij,ij->i", scores, scores)
        scales = np.sqrt(before / rng.chisquare(FREEDOM + dimensions, size))[:, None]
        noise = step_sizes * scales * rng.standard_normal(points.shape)
        moved = np.sqrt(1 - step_sizes**2) * scores + noise
        after = FREEDOM + np.einsum("ij,ij->i", moved, moved)
        proposed = (self.centre + moved.reshape(halves.shape) @ self.root).reshape(points.shape)
        return proposed, (FREEDOM + dimensions) / 2 * np.log(after / before)
