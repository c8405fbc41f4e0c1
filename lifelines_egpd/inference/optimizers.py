"""Optimisers for a batch of independent problems, which SciPy's can only take one at a time.

All of them maximise. For Newton's method and BFGS, see Nocedal and Wright (2006, Numerical
Optimization, 2nd edition).
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache

import numpy as np
from autograd import make_vjp

from ..numerics import Array
from ..status import Status

# Maps points, and the problem that each belongs to, to the log densities there.
Objective = Callable[[Array, Array], Array]
# The same, to the log densities and their gradients.
Gradient = Callable[[Array, Array], tuple[Array, Array]]

# A gain below this share of a log density is rounding error.
GAIN_PRECISION = 1e-14
# A step must make this share of the gain that its gradient promises: Armijo's usual constant.
ARMIJO = 1e-4
# The step of a forward difference, which balances rounding error against that of the formula.
FORWARD_STEP = 1e-6
# That of a central difference, in standard deviations at the mode.
CENTRAL_STEP = 1e-3
# No axis at a mode is taken as wider than 5 scales, or narrower than differences can resolve.
CURVATURES = 1 / 5**2, 1 / 1e-6**2
# Newton's step is tried undamped, and with these multiples of the gradient's length added to the
# curvature. A multiple d keeps the step within 1 / d scales.
DAMPINGS = np.append(0, 4.0 ** np.arange(-6, 6))
# A step that shows less curvature than this says nothing that BFGS can divide by.
MIN_CURVATURE = 1e-20
# A step that fails is cut by this factor.
CUT = 4
# One that succeeds grows faster, by this one, so that it soon regains its full length.
REGROWTH = 8
# The probes in a ring: enough that one of them lies near any ridge.
PROBES = 12


@dataclass(frozen=True)
class Optimum:
    """Where each problem ended, with the inverse of minus the Hessian there."""

    points: Array
    log_densities: Array
    inverse: Array
    steps: Array
    status: Array

    @property
    def best(self) -> "Optimum":
        """The one problem that ended highest."""
        best = [np.nan_to_num(self.log_densities, nan=-np.inf).argmax()]
        return Optimum(*(getattr(self, field.name)[best] for field in fields(self)))


def by_autograd(objective: Objective) -> Gradient:
    def gradient(points: Array, problems: Array) -> tuple[Array, Array]:
        backward, log_densities = make_vjp(lambda x: objective(x, problems))(points)
        return log_densities, backward(np.ones(len(points)))

    return gradient


def by_differences(objective: Objective) -> Gradient:
    """Forward differences in one call: rough, but quicker than autograd for a few coordinates."""

    def gradient(points: Array, problems: Array) -> tuple[Array, Array]:
        size, dimensions = points.shape
        probes = points[:, None] + FORWARD_STEP * np.eye(dimensions + 1, dimensions, -1)
        values = objective(probes.reshape(-1, dimensions), problems.repeat(dimensions + 1))
        values = values.reshape(size, -1)
        return values[:, 0], (values[:, 1:] - values[:, :1]) / FORWARD_STEP

    return gradient


@cache
def _pairs(dimensions: int) -> tuple[Array, ...]:
    return np.triu_indices(dimensions, 1)


@cache
def _stencil(dimensions: int) -> Array:
    """The centre, a step each way along each axis, and a step along each pair of axes."""
    axes, (first, second) = np.eye(dimensions), _pairs(dimensions)
    return np.vstack([np.zeros(dimensions), axes, -axes, axes[first] + axes[second]])


def derivatives(objective: Objective, points: Array, frames: Array) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian at each point, along the rows of its frame, in one call."""
    size, dimensions = points.shape
    stencil, (first, second) = _stencil(dimensions), _pairs(dimensions)
    probes = points[:, None] + CENTRAL_STEP * stencil @ frames
    log_densities = objective(probes.reshape(-1, dimensions), np.arange(size).repeat(len(stencil)))
    log_densities = log_densities.reshape(size, -1)
    rises = log_densities[:, 1:] - log_densities[:, :1]
    ahead, behind, across = np.split(rises, [dimensions, 2 * dimensions], axis=1)
    hessian = np.zeros((size, dimensions, dimensions))
    hessian[:, first, second] = across - ahead[:, first] - ahead[:, second]
    hessian += hessian.transpose(0, 2, 1) + (ahead + behind)[:, None] * np.eye(dimensions)
    return log_densities[:, 0], (ahead - behind) / (2 * CENTRAL_STEP), hessian / CENTRAL_STEP**2


def newton(
    objective: Objective, points: Array, scales: Array, tol: float, max_iter: int
) -> Optimum:
    """Maximise one objective from each point, by damped Newton steps on finite differences.

    A step is ``inv(C + damping * I) @ gradient``, where ``C`` is minus the Hessian with its
    eigenvalues made positive, and the damping is the best of ``DAMPINGS``.

    Each round makes two calls: one for the derivatives, and one to try several dampings at once.
    Differences are taken along the last round's principal axes, at their own widths, which keeps
    them accurate on a narrow ridge. ``scales`` are the first widths. A search stops once a step
    gains less than ``tol``, or once it is plainly heading for a mode that another is nearer to.
    """
    size, dimensions = points.shape
    points, rows = points.copy(), np.arange(size)
    frames = np.tile(np.diag(scales), (size, 1, 1))
    log_densities, steps = np.full(size, -np.inf), np.zeros(size, dtype=int)
    for _ in range(max_iter):
        current, gradient, hessian = derivatives(objective, points[rows], frames[rows])
        usable = np.isfinite(hessian).all(axis=(1, 2))
        log_densities[rows], rows = current, rows[usable]
        if not len(rows):
            break
        # In units of the scales, curvature is taken as positive.
        inward = np.linalg.inv(frames[rows] / scales)
        gradient = (inward @ gradient[usable, :, None])[..., 0]
        curvature, axes = np.linalg.eigh(-inward @ hessian[usable] @ inward.transpose(0, 2, 1))
        curvature, axes = np.clip(abs(curvature), *CURVATURES), axes.transpose(0, 2, 1)
        frames[rows] = axes * scales / np.sqrt(curvature)[..., None]
        along_axes = (axes @ gradient[..., None])[..., 0]
        damping = np.linalg.norm(along_axes, axis=1)[:, None, None] * DAMPINGS[:, None]
        moves = along_axes[:, None] / (curvature[:, None] + damping) @ axes * scales
        trials = points[rows, None] + moves
        tried = objective(trials.reshape(-1, dimensions), rows.repeat(len(DAMPINGS)))
        tried = tried.reshape(len(rows), -1)
        gain, best = tried.max(axis=1) - log_densities[rows], tried.argmax(axis=1)
        points[rows[gain > 0]] = trials[np.arange(len(rows)), best][gain > 0]
        log_densities[rows] += np.maximum(gain, 0)
        steps[rows] += 1
        leader = log_densities.argmax()
        apart = (points[rows] - points[leader]) @ np.linalg.inv(frames[leader])
        following = (np.linalg.norm(apart, axis=1) < 1) & (rows != leader)
        rows = rows[(gain > tol + GAIN_PRECISION * abs(log_densities[rows])) & ~following]
        if not len(rows):
            break
    inverse = frames.transpose(0, 2, 1) @ frames
    return Optimum(points, log_densities, inverse, steps, _status(log_densities, steps < max_iter))


def _status(log_densities: Array, settled: Array) -> Array:
    status = np.where(settled, Status.CONVERGED, Status.UNSETTLED)
    return np.where(log_densities > -np.inf, status, Status.FAILED)


def quasi_newton(
    objective: Gradient, points: Array, inverse: Array, tol: float, max_iter: int
) -> Optimum:
    """Maximise by BFGS, from a first guess ``B`` at the inverse of minus the Hessian.

    A step ``s`` along ``B @ gradient`` is cut until it gains ``ARMIJO * s @ gradient`` (Armijo,
    1966, Pacific Journal of Mathematics 16).

    A coordinate where that guess is 0 stays fixed. A problem has converged once a step
    promises to gain less than ``tol``.
    """

    def evaluate(at: Array, rows: Array) -> tuple[Array, Array]:
        log_densities, gradient = objective(at, rows)
        valid = np.isfinite(log_densities + gradient.sum(axis=1))
        return np.where(valid, log_densities, -np.inf), np.where(valid[:, None], gradient, 0.0)

    size, dimensions = points.shape
    points, rows = points.copy(), np.arange(size)
    inverse = np.broadcast_to(inverse, (size, dimensions, dimensions)).copy()
    log_densities, gradient = evaluate(points, rows)
    shrink, steps = np.ones(size), np.zeros(size, dtype=int)
    for _ in range(max_iter):
        step = np.einsum("rij,rj->ri", inverse[rows], gradient[rows])
        step *= (shrink[rows] / np.maximum(abs(step).max(axis=1), 1))[:, None]
        promised = (step * gradient[rows]).sum(axis=1)
        going = promised > tol + GAIN_PRECISION * abs(log_densities[rows])
        rows, step, promised = rows[going], step[going], promised[going]
        if not len(rows):
            break
        steps[rows] += 1
        new_log_densities, new_gradient = evaluate(points[rows] + step, rows)
        better = new_log_densities >= log_densities[rows] + ARMIJO * promised
        shrink[rows] = np.where(better, np.minimum(REGROWTH * shrink[rows], 1), shrink[rows] / CUT)
        moved, step, change = rows[better], step[better], (gradient[rows] - new_gradient)[better]
        points[moved] += step
        log_densities[moved], gradient[moved] = new_log_densities[better], new_gradient[better]
        inverse[moved] = _update(inverse[moved], step, change)
    return Optimum(points, log_densities, inverse, steps, _status(log_densities, steps < max_iter))


def _update(inverse: Array, step: Array, change: Array) -> Array:
    """BFGS: ``B`` becomes ``V B V' + s s' / (s'y)``, where ``V = I - s y' / (s'y)``.

    ``y`` is the fall in the gradient over the step ``s``. Where it is not concave, ``B`` doubles.
    """
    curvature = (step * change).sum(axis=1)[:, None, None]
    image = np.einsum("rij,rj->ri", inverse, change)
    cross = step[:, :, None] * image[:, None]
    outer = step[:, :, None] * step[:, None]
    stretch = 1 + (change * image).sum(axis=1)[:, None, None] / curvature
    updated = inverse + (stretch * outer - cross - cross.transpose(0, 2, 1)) / curvature
    return np.where(curvature > MIN_CURVATURE, updated, 2 * inverse)


def compass(objective: Objective, points: Array, radius: float, rounds: int) -> Array:
    """Compass search in the first two coordinates (Kolda, Lewis and Torczon, 2003, SIAM Review 45).

    It moves to the best of a ring of probes, or halves the ring if none is better than its centre.
    """
    angles = np.arange(PROBES) * np.pi / (PROBES / 2)
    ring = np.zeros((1 + len(angles), points.shape[1]))  # the centre comes first
    ring[1:, 0], ring[1:, 1] = 2 * np.cos(angles), np.sin(angles)
    rows, radii = np.arange(len(points)), np.full(len(points), radius)
    for _ in range(rounds):
        probes = points + radii[:, None] * ring[:, None]
        log_densities = np.array([objective(probe, rows) for probe in probes])
        best = np.nan_to_num(log_densities, nan=-np.inf).argmax(axis=0)
        points, radii = probes[best, rows], np.where(best == 0, radii / 2, radii)
    return points
