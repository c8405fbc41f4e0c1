"""Standard models that carry a trend in the hazard on for ever, which no Pareto tail does."""

from dataclasses import dataclass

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

    def hazards(self, times: Array) -> tuple[Array, Array]:
        log_knots = np.log(self.knots)
        # Piece 0 runs back from the first knot, and piece k runs on from knot k - 1.
        shapes = nonzero(np.hstack([self.first_shape, np.diff(self.logs) / np.diff(log_knots)]))
        anchors = np.append(0, np.arange(len(self.knots) - 1))
        logs = self.logs[:, anchors]
        scales = np.exp(logs) / shapes
        rises = scales[:, 1:-1] * np.expm1(shapes[:, 1:-1] * np.diff(log_knots[:-1]))
        reached = np.hstack([scales[:, :1], 0 * scales[:, :1], rises]).cumsum(axis=1)

        piece = np.searchsorted(self.knots[:-1], times)
        log_times = np.log(np.maximum(times, TINY))
        start, log, scale, shape = (
            one[:, piece[0]] if len(piece) == 1 else np.take_along_axis(one, piece, axis=1)
            for one in (reached, logs, scales, shapes)
        )
        growth = shape * (log_times - log_knots[anchors][piece])
        cumulative = start + scale * np.expm1(growth)
        if (early := np.broadcast_to(piece == 0, growth.shape)).any():  # to keep its digits near 0
            cumulative[early] = (scale * (times > 0))[early] * np.exp(growth[early])
        return cumulative, log + growth - log_times

    def breakpoints(self) -> Array:
        return self.knots
