"""Optimisers for a batch of independent problems, which SciPy's can only take one at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from autograd import make_vjp

from ..numerics import Array
from .status import Status

# Maps points, and the problem that each belongs to, to the heights there.
Objective = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Peak:
    """Where each problem ended, with the inverse of minus the Hessian there."""

    points: Array
    heights: Array
    inverse: Array
    steps: Array
    status: Array

    @property
    def best(self) -> int:
        return int(np.nan_to_num(self.heights, nan=-np.inf).argmax())


def quasi_newton(
    objective: Objective, points: Array, inverse: Array, tol: float, max_iter: int
) -> Peak:
    """Climb by BFGS with backtracking, from a first guess at the inverse of minus the Hessian.

    A coordinate where that guess is 0 stays fixed. A problem has converged once a step
    promises to gain less than ``tol``.
    """

    def evaluate(at: Array, rows: Array) -> tuple[Array, Array]:
        backward, heights = make_vjp(lambda x: objective(x, rows))(at)
        slopes = backward(np.ones(len(at)))
        valid = np.isfinite(heights + slopes.sum(axis=1))
        return np.where(valid, heights, -np.inf), np.where(valid[:, None], slopes, 0.0)

    size, dimensions = points.shape
    points, rows = points.copy(), np.arange(size)
    inverse = np.broadcast_to(inverse, (size, dimensions, dimensions)).copy()
    heights, slopes = evaluate(points, rows)
    shrink, steps = np.ones(size), np.zeros(size, dtype=int)
    for _ in range(max_iter):
        step = np.einsum("rij,rj->ri", inverse[rows], slopes[rows])
        step *= (shrink[rows] / np.maximum(abs(step).max(axis=1), 1))[:, None]
        promised = (step * slopes[rows]).sum(axis=1)
        going = promised > tol + 1e-14 * abs(heights[rows])
        rows, step, promised = rows[going], step[going], promised[going]
        if not len(rows):
            break
        steps[rows] += 1
        new_heights, new_slopes = evaluate(points[rows] + step, rows)
        better = new_heights >= heights[rows] + 1e-4 * promised
        shrink[rows] = np.where(better, np.minimum(8 * shrink[rows], 1), shrink[rows] / 4)
        moved, step, change = rows[better], step[better], (slopes[rows] - new_slopes)[better]
        points[moved] += step
        heights[moved], slopes[moved] = new_heights[better], new_slopes[better]
        inverse[moved] = _update(inverse[moved], step, change)
    status = np.where(steps < max_iter, Status.CONVERGED, Status.UNSETTLED)
    return Peak(points, heights, inverse, steps, np.where(heights > -np.inf, status, Status.FAILED))


def _update(inverse: Array, step: Array, change: Array) -> Array:
    """The BFGS update; where the surface is not concave, a longer stride."""
    curvature = (step * change).sum(axis=1)[:, None, None]
    image = np.einsum("rij,rj->ri", inverse, change)
    cross = step[:, :, None] * image[:, None]
    outer = step[:, :, None] * step[:, None]
    stretch = 1 + (change * image).sum(axis=1)[:, None, None] / curvature
    updated = inverse + (stretch * outer - cross - cross.transpose(0, 2, 1)) / curvature
    return np.where(curvature > 1e-20, updated, 2 * inverse)


def compass(objective: Objective, points: Array, radius: float, rounds: int) -> Array:
    """Climb in the first two coordinates without derivatives, by probing ever smaller rings."""
    angles = np.arange(12) * np.pi / 6
    ring = np.zeros((13, points.shape[1]))
    ring[1:, 0], ring[1:, 1] = 2 * np.cos(angles), np.sin(angles)
    rows, radii = np.arange(len(points)), np.full(len(points), radius)
    for _ in range(rounds):
        probes = points + radii[:, None] * ring[:, None]
        heights = np.array([objective(probe, rows) for probe in probes])
        best = np.nan_to_num(heights, nan=-np.inf).argmax(axis=0)
        points, radii = probes[best, rows], np.where(best == 0, radii / 2, radii)
    return points
