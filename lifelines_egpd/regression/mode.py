"""The posterior mode of effects that change with time.

A coefficient's values at the knots are its mean over the events plus a centred random walk. A
``point`` has a column for the intercept and one for each covariate: first the mean, then the walk's
steps. The table of coefficients by knot is ``basis @ point``.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from ..numerics import Array
from ..status import Status
from .likelihood import RatioLikelihood

# The intercept only corrects the reference curve, so the prior deviation of its mean is wide.
LEVEL_DEVIATION = 10.0
# So is that of its drift from the first knot to the last.
LEVEL_DRIFT = 3.0
# A mean effect is Student's t with this scale, which keeps it finite under separation.
EFFECT_SCALE = 4.0
# Its degrees of freedom. Long tails leave alone the very large effects of accelerated life tests.
EFFECT_DEGREES = 2.0

# A step that promises less log-likelihood than this is the last: it leaves about the square.
GAIN = 1e-4
# So is one that promises less than this share of it, which a sum over many rows cannot resolve.
GAIN_PRECISION = 1e-13
# Far more steps than Newton's method needs.
MAX_STEPS = 200
# A step is halved at most as many times as a float has bits.
MAX_HALVINGS = 50
# The multiples of its diagonal that are added, in turn, to a curvature that is not positive.
RIDGES = (0, *np.logspace(-6, 6, 13))
# Without its prior an effect that the data do not bound would grow by about 0.4 in a Newton step,
# and one that rests on a single event by about 0.05.
UNBOUNDED_STEP = 0.2


@dataclass(frozen=True)
class EffectPrior:
    """``shares`` of the events fall around each knot. The other fields are by covariate.

    ``variances`` are those of the mean effects, and ``drifts`` the deviations of the whole walks.
    ``penalty`` is the precision of a further ridge on the coefficients.
    """

    shares: Array
    variances: Array
    drifts: Array
    penalty: Array

    @classmethod
    def constant(cls, shares: Array, penalty: Array) -> "EffectPrior":
        zeros = np.zeros(len(penalty))
        return cls(shares, _effect_variances(zeros), zeros, penalty)

    def at(self, point: Array) -> "EffectPrior":
        """The normal prior that stands for Student's at the mean effects of this point."""
        return replace(self, variances=_effect_variances(point[0, 1:]))

    @cached_property
    def basis(self) -> Array:
        size = len(self.shares)
        walk = np.tri(size, size - 1, -1) / (size - 1) ** 0.5
        return np.column_stack([np.ones(size), walk - self.shares @ walk])

    @cached_property
    def _entry_variances(self) -> Array:
        """Those of the entries of a flattened point."""
        means = np.append(LEVEL_DEVIATION**2, self.variances)
        steps = np.tile(np.append(LEVEL_DRIFT, self.drifts) ** 2, len(self.shares) - 1)
        return np.append(means, steps)

    @cached_property
    def free(self) -> Array:
        """The entries of a flattened point that are estimated. With no drift, steps stay at 0."""
        return np.flatnonzero(self._entry_variances)

    @cached_property
    def precision(self) -> Array:
        """The inverse covariance of a flattened point's free entries, with 0 for the others."""
        precision = np.zeros((len(self._entry_variances),) * 2)
        if self.penalty.any():
            mean_square = self.basis.T @ (self.shares[:, None] * self.basis)
            precision = np.kron(mean_square, np.pad(self.penalty, (1, 0)))
        precision[self.free, self.free] += 1 / self._entry_variances[self.free]
        return precision

    def pull_back(self, information: Array) -> Array:
        """From the information on a flattened table to that on a flattened point."""
        return _on_both_sides(self.basis.T, information)

    def push_forward(self, covariance: Array) -> Array:
        """From the covariance of a flattened point to that of a flattened table."""
        return _on_both_sides(self.basis, covariance)

    def penalty_at(self, point: Array) -> float:
        return point.ravel() @ self.precision @ point.ravel() / 2


def _on_both_sides(by_knot: Array, matrix: Array) -> Array:
    """``J @ matrix @ J.T`` for ``J = kron(by_knot, identity)``, without forming ``J``."""
    knots = len(by_knot)
    left = by_knot @ matrix.reshape(knots, -1)
    return (by_knot @ left.reshape(len(matrix), knots, -1)).reshape(matrix.shape)


def _effect_variances(effects: Array) -> Array:
    """The normal prior whose log has the same slope at these effects as Student's."""
    return (EFFECT_DEGREES * EFFECT_SCALE**2 + effects**2) / (EFFECT_DEGREES + 1)


@dataclass(frozen=True)
class Mode:
    """Laplace's approximation. The likelihood's ``information`` is of a flat ``point``."""

    prior: EffectPrior
    point: Array
    log_likelihood: float
    information: Array
    covariance: Array  # that of the flat point's posterior
    status: Status
    growing: Array | bool = False  # which mean effects grew with every better reference curve

    @property
    def table(self) -> Array:
        return self.prior.basis @ self.point

    def sandwich(self, likelihood: RatioLikelihood, clusters: Array | None) -> Array:
        """The sandwich ``V @ (meat + prior precision) @ V`` (Lin and Wei, 1989, JASA 84, 1074)."""
        meat = self.prior.pull_back(likelihood.sandwich_meat(self.table, clusters))
        return self.covariance @ (meat + self.prior.precision) @ self.covariance

    def unbounded(self) -> Array:
        """Which mean effects would run away without their prior."""
        means = slice(1, self.point.shape[1])
        step = abs(self.covariance[means, means] @ (self.point[0, 1:] / self.prior.variances))
        return self.growing | (step > max(UNBOUNDED_STEP, step.max(initial=0) / 2))


def find_mode(likelihood: RatioLikelihood, prior: EffectPrior, point: Array) -> Mode:
    """Newton's method with step halving."""
    status = Status.UNSETTLED
    for _ in range(MAX_STEPS):
        prior = prior.at(point)
        value, gradient, information = likelihood.derivatives(prior.basis @ point)
        gradient = (prior.basis.T @ gradient.reshape(point.shape)).ravel()
        information = prior.pull_back(information)
        covariance = _inverse(information + prior.precision, prior.free)
        ascent = gradient - prior.precision @ point.ravel()
        step = (covariance @ ascent).reshape(point.shape)
        gain = ascent @ step.ravel() / 2
        if gain < GAIN + GAIN_PRECISION * abs(value):
            point, value, status = point + step, value + gain, Status.CONVERGED
            break
        log_density = value - prior.penalty_at(point)
        for length in 0.5 ** np.arange(MAX_HALVINGS):
            trial = point + length * step
            if likelihood.value(prior.basis @ trial) - prior.penalty_at(trial) > log_density:
                break
        else:
            break
        point = trial
    return Mode(prior, point, value, information, covariance, status)


def _inverse(curvature: Array, free: Array) -> Array:
    """The inverse of the part for the ``free`` entries, with 0 for the others.

    The surface need not be concave, as with a life table or intervals; then a ridge is added.
    """
    inverse, among = np.zeros(curvature.shape), np.ix_(free, free)
    curvature = curvature[among]
    diagonal = abs(np.diag(curvature))
    for ridge in RIDGES:
        factor, failed = dpotrf(curvature + np.diag(ridge * diagonal))
        if not failed:
            upper = dpotri(factor)[0]
            inverse[among] = upper + np.triu(upper, 1).T
            return inverse
    inverse[free, free] = 1 / diagonal
    return inverse
