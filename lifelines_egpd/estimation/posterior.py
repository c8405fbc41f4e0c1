"""Draws from the posterior of the penalized likelihood, by sequential Monte Carlo.

Particles start from the prior, and the likelihood is let in by powers from 0 to 1. The method
needs no derivatives and no normal approximation, so it copes with the histogram's jumps, the
bound on ``xi`` and more than one peak.
"""

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from ..numerics import BLOCK, Array, blocks
from .joint import Joint
from .likelihood import Likelihood

PARTICLES = 500


@np.errstate(all="ignore")
def sample_posterior(joint: Joint, rng: np.random.Generator) -> tuple[Array, bool]:
    """Return ``PARTICLES`` points, and whether they moved enough to count as distinct draws."""
    swarm = _Swarm(joint, rng)
    for _ in range(200):
        swarm.reweight()
        if swarm.power == 1:
            mixed = swarm.move(goal=2.5, most=150) >= 0.5
            return swarm.points, mixed
        swarm.move(goal=0.6, most=25)
    return swarm.points, False


class _Swarm:
    """Particles that follow the prior times the likelihood to a ``power``."""

    def __init__(self, joint: Joint, rng: np.random.Generator) -> None:
        self.joint, self.rng, self.power, self.stride = joint, rng, 0.0, 0.7
        # Grouped times are atoms that a histogram's edges could be set around, so spread them out.
        grouped = len(joint.coarse.weights) < len(joint.rows.merged.weights)
        self.likelihood = Likelihood(joint.coarse, spread=grouped and not joint.kind.smooth)
        mean, deviation = joint.normal
        scores = rng.standard_normal((PARTICLES, len(mean)))
        scores[:, 0] = ndtri(rng.uniform(ndtr((-1 - mean[0]) / deviation[0]), 1, PARTICLES))
        self.points = mean + deviation * scores
        self.heights = self._log_likelihood(self.points)

    def _log_likelihood(self, points: Array) -> Array:
        parts = blocks(len(points), BLOCK // len(self.joint.coarse.weights))
        value = np.concatenate([self.likelihood(self.joint.model(points[part])) for part in parts])
        valid = (points[:, 0] >= -1) & (value < np.inf)
        return np.where(valid, value * self.joint.rows.information, -np.inf)

    def reweight(self) -> None:
        """Raise the power as far as keeps half of the particles' effective number, and resample."""
        rises = (1 - self.power) * 2.0 ** -np.arange(0, 60, 0.5)
        weights = softmax(rises[:, None] * self.heights, axis=1)
        best = np.argmax(1 / (weights**2).sum(axis=1) >= np.isfinite(self.heights).sum() / 2)
        self.power = 1.0 if best == 0 else self.power + rises[best]
        picks = (self.rng.random() + np.arange(PARTICLES)) / PARTICLES
        picks = np.searchsorted(weights[best].cumsum(), picks).clip(max=PARTICLES - 1)
        self.points, self.heights = self.points[picks], self.heights[picks]

    def move(self, goal: float, most: int) -> float:
        """Take Metropolis steps until their squares, in standard deviations, add up to ``goal``.

        Crank-Nicolson proposals keep the normal fitted to the particles as it is, so only the
        target's departure from that normal can reject them.
        """
        centre, spread = self.points.mean(axis=0), np.cov(self.points.T)
        root = np.linalg.cholesky(spread + np.diag(1e-6 * np.diag(spread) + 1e-24))
        whiten, travelled = np.linalg.inv(root).T, 0.0

        def departure(points: Array, heights: Array) -> Array:
            distance = (((points - centre) @ whiten) ** 2).sum(axis=1)
            return self.power * heights + self.joint.log_prior(points) + distance / 2

        for _ in range(most):
            strides = np.minimum(
                self.stride * np.exp(self.rng.uniform(-0.7, 0.7, (PARTICLES, 1))), 1
            )
            noise = strides * (self.rng.standard_normal(self.points.shape) @ root.T)
            proposed = centre + np.sqrt(1 - strides**2) * (self.points - centre) + noise
            heights = self._log_likelihood(proposed)
            gain = departure(proposed, heights) - departure(self.points, self.heights)
            accepted = np.log(self.rng.random(PARTICLES)) < gain
            self.points[accepted], self.heights[accepted] = proposed[accepted], heights[accepted]
            self.stride = min(self.stride * np.exp(accepted.mean() - 0.3), 1.5)
            travelled += float(np.mean(accepted * strides[:, 0] ** 2))
            if travelled >= goal:
                break
        return travelled
