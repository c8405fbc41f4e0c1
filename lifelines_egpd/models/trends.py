"""Standard models that carry a trend in the hazard on for ever, which no Pareto tail does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel, xlogy

from ..numerics import TINY, Array
from ..storage import stored
from .base import Model, nonzero


@stored("weibull")
@dataclass(frozen=True)
class Weibull(Model):
    """``H(t) = (t / sigma) ** rho``. Parameters have shape (rows, 1)."""

    sigma: Array
    rho: Array
    batched = ("sigma", "rho")

    def cumulative_hazard(self, times: Array) -> Array:
        return (times / self.sigma) ** self.rho

    def hazards(self, times: Array) -> tuple[Array, Array]:
        log_hazard = np.log(self.rho / self.sigma) + xlogy(self.rho - 1, times / self.sigma)
        return self.cumulative_hazard(times), log_hazard

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        return {"sigma_": (self.sigma[:, 0], 1.0), "rho_": (self.rho[:, 0], 1.0)}


@stored("exponential")
class Exponential(Weibull):
    """A Weibull whose ``rho`` is fixed at 1."""

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        return {"sigma_": (self.sigma[:, 0], 1.0)}


@stored("gompertz")
@dataclass(frozen=True)
class Gompertz(Model):
    """``h(t) = exp(growth * t) / sigma``, with ``growth >= 0``."""

    sigma: Array
    growth: Array
    batched = ("sigma", "growth")

    def _exponent(self, times: Array) -> Array:
        return self.growth * np.minimum(times, np.finfo(float).max)

    def cumulative_hazard(self, times: Array) -> Array:
        return times / self.sigma * exprel(self._exponent(times))

    def hazards(self, times: Array) -> tuple[Array, Array]:
        return self.cumulative_hazard(times), self._exponent(times) - np.log(self.sigma)

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        return {"sigma_": (self.sigma[:, 0], 1.0), "growth_": (self.growth[:, 0], 0.0)}


@stored("piecewise weibull")
@dataclass(frozen=True)
class PiecewiseWeibull(Model):
    """``log(t * h(t))`` is ``logs[:, k]`` at ``knots[k]``, and linear in ``log(t)`` between them.

    Its slope is the Weibull's shape ``rho``, so from knot ``k`` the cumulative hazard rises by
    ``exp(logs[k]) * ((t / knots[k]) ** rho - 1) / rho``. From 0 to the first knot the shape is
    ``first_shape``, of shape (rows, 1). Past the last knot, the last piece carries on.
    """

    knots: Array
    logs: Array
    first_shape: Array
    batched = ("logs", "first_shape")

    @cached_property
    def _pieces(self) -> Array:
        """For each piece: ``H`` at its start, ``log(t * h(t))`` at its knot, its scale and shape.

        Piece 0 runs back from the first knot, and piece ``k`` runs on from knot ``k - 1``.
        """
        widths = np.diff(np.log(self.knots))
        shapes = nonzero(np.hstack([self.first_shape, np.diff(self.logs) / widths]))
        logs = np.hstack([self.logs[:, :1], self.logs[:, :-1]])
        scales = np.exp(logs) / shapes
        rises = scales[:, 1:-1] * np.expm1(shapes[:, 1:-1] * widths[:-1])
        reached = np.hstack([np.zeros((len(self), 1)), scales[:, :1], rises]).cumsum(axis=1)
        return np.stack([reached, logs, scales, shapes])

    def hazards(self, times: Array) -> tuple[Array, Array]:
        piece = np.searchsorted(self.knots[:-1], times)
        if len(piece) == 1:
            start, log, scale, shape = self._pieces.take(piece[0], axis=2)
        else:
            start, log, scale, shape = self._pieces[:, np.arange(len(self))[:, None], piece]
        log_times = np.log(np.maximum(times, TINY))
        growth = shape * (log_times - np.log(self.knots)[np.maximum(piece - 1, 0)])
        rise = np.expm1(growth)
        np.exp(growth, out=rise, where=piece == 0)  # piece 0 starts at time 0, and not at its knot
        return np.where(times <= 0, 0.0, start + scale * rise), log + growth - log_times

    def breakpoints(self) -> Array:
        return self.knots
