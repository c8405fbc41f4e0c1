"""Find the mode of a log posterior, and the normal approximation there."""

from dataclasses import replace

import autograd.numpy as anp
import numpy as np

from ..numerics import Array
from . import optimizers
from .log_posterior import LogPosterior
from .optimizers import Objective, Optimum, by_autograd, quasi_newton

# For a first guess at the curvature: each coordinate learns as much as one event in so many says.
EVENTS_TO_A_UNIT = 20
# A search without its jumps only has to find the right region, so it gets this share of the steps.
SMOOTHED_SHARE = 1 / 12
# The radii of the rings that are probed in that region.
RADII = (0.04, 0.01)
# The rounds of probes at each.
ROUNDS = 10
# A search starts at least this far above a lower bound, where the gradient in its root is 0.
OFF_THE_BOUND = 1e-8
# A refit for one draw stops at this gain, which is a move of a seventh of a deviation.
NEGLIGIBLE_GAIN = 0.01
# It also stops after this many steps. Most take under 20.
MAX_REFIT_STEPS = 100


class _Roots:
    """Coordinates with no bounds: ``sqrt(x - lower bound)`` makes a bound an ordinary point."""

    def __init__(self, lower_bounds: Array) -> None:
        self.bounded = lower_bounds > -np.inf
        self.lower_bounds = np.where(self.bounded, lower_bounds, 0.0)

    def fold(self, points: Array) -> Array:
        above = np.maximum(points - self.lower_bounds, OFF_THE_BOUND)
        return np.where(self.bounded, np.sqrt(above), points)

    def unfold(self, roots: Array) -> Array:
        return anp.where(self.bounded, roots**2 + self.lower_bounds, roots)

    def of(self, objective: Objective) -> Objective:
        return lambda roots, problems: objective(self.unfold(roots), problems)


@np.errstate(all="ignore")
def maximize_by_newton(
    posterior: LogPosterior, points: Array, tol: float, max_iter: int
) -> Optimum:
    """For few rows and few coordinates. It stops once a step gains less than ``tol**2``."""
    roots = _Roots(posterior.lower_bounds)
    scales = np.minimum(posterior.prior_moments[1], 1.0)
    objective = roots.of(posterior.log_densities)
    optimum = optimizers.newton(objective, roots.fold(points), scales, tol**2, max_iter)
    return replace(optimum, points=roots.unfold(optimum.points))


@np.errstate(all="ignore")
def refit_resamples(
    posterior: LogPosterior, mode: Array, rng: np.random.Generator, size: int
) -> tuple[Array, Array]:
    """The mode and the ``Status`` of each of ``size`` resamples of a smooth ``posterior``."""
    roots, problems = _Roots(posterior.lower_bounds), posterior.resampled(rng, size)
    inverse = maximize_by_newton(posterior, mode, 1.0, 1).inverse[0]
    gradient = optimizers.by_differences(roots.of(problems.log_densities))
    starts = roots.fold(mode).repeat(size, 0)
    ends = quasi_newton(gradient, starts, inverse, NEGLIGIBLE_GAIN, MAX_REFIT_STEPS)
    return roots.unfold(ends.points), ends.status


@np.errstate(all="ignore")
def maximize(
    posterior: LogPosterior, points: Array, tol: float, max_iter: int, inverse: Array | None = None
) -> Optimum:
    """Maximise from each point, by BFGS on autograd's gradients, to a gain of ``tol**3``."""
    roots, rough = _Roots(posterior.lower_bounds), posterior.family.rough
    at, exact = roots.fold(points), roots.of(posterior)
    curvature = posterior.prior_moments[1] ** -2 + posterior.rows.events / EVENTS_TO_A_UNIT
    guess = np.diag(1 / curvature)
    limit = max_iter * max(2, len(guess) // 2)
    if not rough:
        first = guess if inverse is None else inverse
        found = quasi_newton(by_autograd(exact), at, first, tol**3, limit)
        return replace(found, points=roots.unfold(found.points))

    # Maximise the likelihood without its jumps. Then take turns on the exact one: the rough
    # coordinates without derivatives, and the others with them.
    given, everyone = at, np.arange(len(at))
    if inverse is None:
        smoothed = by_autograd(roots.of(replace(posterior, spread=True)))
        at = quasi_newton(smoothed, at, guess, tol, int(limit * SMOOTHED_SHARE + 1e-9)).points
    guess[:rough] = 0
    for radius in RADII:
        probed = optimizers.compass(exact, at, radius, ROUNDS)
        found = quasi_newton(by_autograd(exact), probed, guess, tol**2, limit)
        at = np.where((exact(given, everyone) > found.log_densities)[:, None], given, found.points)
    return replace(found, points=roots.unfold(at), log_densities=exact(at, everyone))


def maximize_in_stages(
    posterior: LogPosterior, coarse: LogPosterior, starts: list[Array], tol: float, max_iter: int
) -> Optimum:
    """Maximise the cheap ``coarse`` from its own starts and these, then ``posterior``."""
    found = maximize(coarse, np.vstack([coarse.starts(), *starts]), tol, max_iter)
    best = found.best
    if len(coarse.rows) == len(posterior.rows) and coarse.rows.frequencies:
        return best
    # Grouping can reorder the modes of a likelihood that jumps, so there all are kept.
    again = np.vstack([found.points, *starts]) if posterior.family.rough else best.points
    final = maximize(posterior, again, tol, max_iter, best.inverse[0]).best
    return replace(final, steps=best.steps + final.steps)


def covariance(posterior: LogPosterior, mode: Array, share: float) -> Array:
    """That of the normal approximation at a mode, had the data only this share of its weight.

    In units of the prior's deviations, the prior's curvature is 1 and the rest is the data's.
    """
    deviation, axes, curvature = posterior.prior_moments[1], np.eye(mode.size), np.ones(mode.size)
    for _ in range(2):  # the second round takes its differences along the first one's axes
        frame = axes.T / np.sqrt(curvature)[:, None]
        steps = frame[None] * deviation
        hessian = optimizers.derivatives(posterior.log_densities, mode, steps)[2][0]
        if not np.isfinite(hessian).all():
            break
        inward = np.linalg.inv(frame)
        curvature, axes = np.linalg.eigh(-inward @ hessian @ inward.T)
        curvature = np.clip(curvature, 1, optimizers.CURVATURES[1])
    axes = axes * deviation[:, None]
    return axes / (1 + share * (curvature - 1)) @ axes.T
