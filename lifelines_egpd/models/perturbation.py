"""What every perturbation offers, and what those made of weights share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, ClassVar, Self

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from ..data.risk_sets import RiskSets
from ..numerics import BLOCK, Array, blocks, invert
from .prior import Prior

# Beyond this value of y, 1 - H is proportional to 1 - u to the last digit, provided that the
# density of H at 1 is at least MIN_WEIGHT.
MAX_GPD_HAZARD = 200.0
MIN_WEIGHT = 1e-60
# A weight of 0 has no log, so as a start for a search it is raised to this.
MIN_START_WEIGHT = 1e-9


@dataclass(eq=False, repr=False)
class Perturbation(ABC):
    """A batch of distribution functions ``H`` on [0, 1], one per row of ``parameters``.

    The argument ``y`` is always ``-log(1 - u)``: the cumulative hazard of the GPD.
    """

    name: ClassVar[str]
    smooth: ClassVar[bool] = True  # False if the density jumps
    by_likelihood: ClassVar[bool] = False  # whether ``estimate`` maximises the likelihood
    max_unobserved: ClassVar[float] = 1.0  # past this share, ``estimate`` is badly biased

    parameters: Array

    @abstractmethod
    def _cumulative_hazard(self, y: Array) -> Array:
        """``-log(1 - H(u))``, for ``y <= MAX_GPD_HAZARD``."""

    @abstractmethod
    def cumulative_and_log_density(self, y: Array) -> tuple[Array, Array]:
        """That, and ``log H'(u)``."""

    @abstractmethod
    def coefficients(self) -> dict[str, tuple[Array, float]]:
        """Each free parameter by name: its values, and its value in the plain GPD."""

    @classmethod
    def estimate(cls, y: Array, sample: RiskSets, m: int, previous: Array) -> tuple[Array, Array]:
        """Step 3 of Algorithm 1: the parameters, and ``_cumulative_hazard(y)``."""
        raise NotImplementedError(f"The {cls.name} perturbation has no iterative estimator.")

    @classmethod
    @abstractmethod
    def from_free(cls, free: Array, m: int) -> Self:
        """Build from the unconstrained coordinates of the joint likelihood; 0 is the plain GPD."""

    @abstractmethod
    def to_free(self) -> Array:
        """The inverse of ``from_free``."""

    @classmethod
    @abstractmethod
    def free_prior(cls, prior: Prior | None, m: int) -> list[tuple[float, float]]:
        """The mean and standard deviation of each coordinate; with no prior, its rough scale."""

    @classmethod
    @cache
    def plain(cls, m: int) -> Self:
        """The perturbation that changes nothing, ``H(u) = u``."""
        return cls.from_free(np.zeros((1, len(cls.free_prior(None, m)))), m)

    def take(self, rows: Array) -> Self:
        return type(self)(self.parameters[rows])

    def cumulative_hazard(self, y: Array) -> Array:
        near = anp.minimum(y, MAX_GPD_HAZARD)
        return self._cumulative_hazard(near) + (y - near)

    def hazards(self, y: Array) -> tuple[Array, Array]:
        """The cumulative hazard, and the log of its derivative in ``y``."""
        near = anp.minimum(y, MAX_GPD_HAZARD)
        cumulative, log_density = self.cumulative_and_log_density(near)
        return cumulative + (y - near), log_density + (cumulative - near)

    @np.errstate(all="ignore")
    def cdf(self, u: ArrayLike) -> Any:
        """The distribution function ``H(u)``."""
        y = -np.log1p(-np.clip(np.reshape(u, (1, -1)).astype(float), 0, 1))
        return -np.expm1(-self.cumulative_hazard(y)).reshape(np.shape(u))[()]

    @np.errstate(all="ignore")
    def pdf(self, u: ArrayLike) -> Any:
        """The density ``H'(u)``."""
        flat = np.reshape(u, (1, -1)).astype(float)
        y = np.minimum(-np.log1p(-np.clip(flat, 0, 1)), MAX_GPD_HAZARD)
        density = np.where(np.isnan(y), np.nan, np.exp(self.cumulative_and_log_density(y)[1]))
        return np.where((flat < 0) | (flat > 1), 0.0, density).reshape(np.shape(u))[()]

    @np.errstate(all="ignore")
    def ppf(self, q: ArrayLike) -> Any:
        """The inverse of ``cdf``."""
        flat = np.reshape(q, (1, -1)).astype(float)
        y = invert(self.cumulative_hazard, np.where(flat < 0, np.nan, -np.log1p(-flat)))
        return -np.expm1(-y).reshape(np.shape(q))[()]


class WeightedPerturbation(Perturbation):
    """A mixture of ``m`` fixed shapes, whose parameters are the weights."""

    # The random-walk prior puts 99% of its variance on this many cosines of lowest frequency.
    PRIOR_COSINES = 20

    @property
    def weights(self) -> Array:
        """The ``m`` weights, which sum to 1."""
        return self.parameters[0].copy()

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        m = self.parameters.shape[1]
        return {f"w{k + 1}_": (self.parameters[:, k], 1 / m) for k in range(m - 1)}

    @classmethod
    def from_free(cls, free: Array, m: int) -> Self:
        basis = _cosine_basis(m)[: free.shape[1]]
        logits = anp.dot(free, basis) if m > 1 else np.zeros((len(free), 1))
        weights = anp.exp(logits - anp.max(logits, axis=1, keepdims=True)) + MIN_WEIGHT
        return cls(weights / anp.sum(weights, axis=1, keepdims=True))

    def to_free(self) -> Array:
        logs = np.log(np.maximum(self.parameters, MIN_START_WEIGHT))
        return logs @ _cosine_basis(self.parameters.shape[1]).T

    @classmethod
    def free_prior(cls, prior: Prior | None, m: int) -> list[tuple[float, float]]:
        if prior is None:
            return [(0.0, 1.0)] * (m - 1)
        # In the cosine basis a random walk has independent coefficients.
        orders = np.arange(1, m)[: cls.PRIOR_COSINES]
        return [(0.0, prior.roughness / (2 * m**0.5 * np.sin(np.pi * j / (2 * m)))) for j in orders]

    def _head_and_tail(self) -> tuple[Array, Array]:
        """The sums of the weights up to each one, and from each one on."""
        weights = self.parameters
        return anp.cumsum(weights, axis=1), anp.cumsum(weights[:, ::-1], axis=1)[:, ::-1]


@lru_cache(maxsize=16)
def _cosine_basis(m: int) -> Array:
    """An orthonormal cosine basis of the vectors of length ``m`` that sum to 0."""
    return np.sqrt(2 / m) * np.cos(np.pi / m * np.outer(np.arange(1, m), np.arange(m) + 0.5))


def bin_index(u: Array, m: int) -> Array:
    """The position, in a flattened (rows, m) table, of the bin ((k-1)/m, k/m] that holds ``u``."""
    index = (u * (m * (1 - 2**-52))).astype(np.intp)
    if len(u) > 1:
        index += np.arange(0, len(u) * m, m)[:, None]
    return index


def bin_masses(y: Array, sample: RiskSets, m: int) -> tuple[Array, Array]:
    """The Kaplan-Meier mass in each of ``m`` bins of ``u``, and the mass left after the data.

    If everyone enters late, Kaplan-Meier is conditional on reaching the first entry, at ``u0``. It
    then shares out only ``1 - u0``, and below ``u0``, where the data say nothing, ``H(u) = u``.
    """
    survival, jumps = sample.kaplan_meier
    masses = np.zeros(len(y) * m)
    for part in blocks(y.shape[1], BLOCK):
        index = bin_index(-np.expm1(-y[:, part]), m)
        masses += np.bincount(index.ravel(), jumps[:, part].ravel(), len(masses))
    in_bins, unobserved = masses.reshape(-1, m), survival[:, -1]
    if (late := sample.all_enter_late).any():
        reached = np.exp(-y[:, :1] * late[:, None])  # 1 - u0
        before_entry = np.clip(1 - reached - np.arange(m) / m, 0, 1 / m)
        return before_entry + reached * in_bins, reached[:, 0] * unobserved
    return in_bins, unobserved
