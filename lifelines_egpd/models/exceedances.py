"""Distributions of the excess ``y`` of a time over a threshold ``u``.

``sigma`` is one over the hazard at the threshold. Parameters have shape (rows, 1).
"""

from dataclasses import dataclass

import numpy as np

from ..numerics import Array
from ..storage import stored
from .base import Model, nonzero


@stored("gpd excess")
@dataclass(frozen=True)
class GeneralizedPareto(Model):
    """``H(y) = log(1 + xi * y / sigma) / xi``. With ``sigma = xi * u``, ``u + y`` is Pareto.

    It is the EGPD with no perturbation, which it evaluates several times faster.
    """

    xi: Array
    sigma: Array
    batched = ("xi", "sigma")

    def _log_spread(self, times: Array) -> Array:
        """``log(1 + xi * y / sigma)``, which is ``-inf`` from any endpoint on."""
        slope = nonzero(self.xi) / self.sigma
        logs = np.log1p(np.maximum(slope * times, -1.0))
        if (overflow := logs == np.inf).any():
            return np.where(overflow, np.log(slope) + np.log(times), logs)
        return logs

    def cumulative_hazard(self, times: Array) -> Array:
        return self._log_spread(times) / nonzero(self.xi)

    def hazards(self, times: Array) -> tuple[Array, Array]:
        logs = self._log_spread(times)
        return logs / nonzero(self.xi), -np.log(self.sigma) - logs

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        return {"xi_": (self.xi[:, 0], 0.0), "sigma_": (self.sigma[:, 0], 1.0)}

    def endpoint(self) -> Array:
        return np.where(self.xi < 0, -self.sigma / nonzero(self.xi), np.inf)

    def tail_index(self) -> Array:
        return self.xi


@stored("weibull excess")
@dataclass(frozen=True)
class WeibullExcess(Model):
    """``H(y) = u / sigma * ((1 + y / u) ** rho - 1) / rho``: ``u + y`` is Weibull, given ``u``.

    As the shape ``rho`` falls to 0, this becomes a Pareto tail.
    """

    threshold: float
    rho: Array
    sigma: Array
    batched = ("rho", "sigma")

    def hazards(self, times: Array) -> tuple[Array, Array]:
        logs = np.log1p(times / self.threshold)
        cumulative = self.threshold / self.sigma * np.expm1(self.rho * logs) / self.rho
        return cumulative, nonzero(self.rho - 1) * logs - np.log(self.sigma)

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        return {"rho_": (self.rho[:, 0], 1.0), "sigma_": (self.sigma[:, 0], 1.0)}
