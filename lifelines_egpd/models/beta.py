"""The Beta perturbation, ``H(u) = u**kappa``: Papastathopoulos and Tawn (2013, Journal of
Statistical Planning and Inference 143), and Naveau et al. (2016, Water Resources Research 52).
"""

from typing import Self

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from ..data.risk_sets import RiskSets
from ..numerics import Array, blockwise, newton_maximum, weighted_sums
from ..storage import stored
from .perturbation import Perturbation
from .prior import Prior

# Far beyond any real fit, and near enough that the formulas stay finite.
LOG_KAPPA_BOUNDS = (-40.0, 100.0)
# With late entry, Algorithm 1 can drive kappa to 0. Below this log it has diverged: H(Z) is then 1
# at every time, and the next GPD would be fitted to rounding error.
COLLAPSED_LOG_KAPPA = -20.0


@primitive
def flip(y: Array) -> Array:
    """``-log(1 - exp(-y))``: turns ``-log(1 - u)`` into ``-log(u)`` and back, at full precision."""
    return np.log1p(1 / np.expm1(y))


defvjp(flip, lambda _, y: lambda gradient: -gradient / np.expm1(y))


@stored("beta")
class Beta(Perturbation):
    name = "beta"
    by_likelihood = True

    def _cumulative_hazard(self, y: Array) -> Array:
        return flip(self.parameters * flip(y))

    def cumulative_and_log_density(self, y: Array) -> tuple[Array, Array]:
        minus_log_u = flip(y)
        return flip(self.parameters * minus_log_u), self.log_density_at(y, minus_log_u)

    def log_density_at(self, y: Array, minus_log_u: Array) -> Array:
        kappa = self.parameters
        if np.any(y == 0):  # The plain GPD has density 1 there too, but the formula gives 0 * inf.
            minus_log_u = anp.where((y == 0) & (kappa == 1), 0.0, minus_log_u)
        return anp.log(kappa) - (kappa - 1) * minus_log_u

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        return {"kappa_": (self.parameters[:, 0], 1.0)}

    @classmethod
    def estimate(cls, y: Array, sample: RiskSets, m: int, previous: Array) -> tuple[Array, Array]:
        """Maximise ``sum(log H'(Z))`` over events plus ``sum(log(1 - H(Z)))`` over the rest."""
        minus_log_u = blockwise(flip, y)
        start, events = np.log(previous[:, 0]), sample.counts[:, 0].sum(axis=1)
        log_kappa = newton_maximum(
            _derivatives, start, LOG_KAPPA_BOUNDS, minus_log_u, sample.counts, events
        )
        kappa = np.where(log_kappa < COLLAPSED_LOG_KAPPA, np.nan, np.exp(log_kappa))[:, None]
        return kappa, blockwise(lambda part: flip(kappa * part), minus_log_u)

    @classmethod
    def from_free(cls, free: Array, m: int) -> Self:
        return cls(anp.exp(anp.clip(free, *LOG_KAPPA_BOUNDS)))

    def to_free(self) -> Array:
        return np.log(self.parameters)

    @classmethod
    def free_prior(cls, prior: Prior | None, m: int) -> list[tuple[float, float]]:
        return [prior.log_kappa if prior else (0.0, 1.0)]


def _derivatives(
    log_kappa: Array, minus_log_u: Array, counts: Array, events: Array
) -> tuple[Array, Array]:
    """Derivatives of the log-likelihood in ``log(kappa)``.

    With ``z = -kappa * log(u)``, an event adds ``log(kappa) - z`` and a censored row
    ``log(1 - exp(-z))``, whose derivatives are ``r = z / expm1(z)`` and ``r * (1 - z - r)``.
    """
    kappa = np.exp(log_kappa)[:, None]

    def features(part: Array) -> Array:
        z, r, product = table = np.empty((3, *part.shape))
        np.multiply(kappa, part, out=z)
        np.divide(z, np.expm1(z, out=r), out=r)
        np.multiply(np.add(z, r, out=product), r, out=product)
        return table

    sums = weighted_sums(features, minus_log_u, counts)
    censored = sums[:, 1] - sums[:, 0]
    shared = censored[1] - sums[0, 0]
    return shared + events, shared - censored[2]
