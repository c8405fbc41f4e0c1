"""The three families that are fitted above a threshold: generalized Pareto, Pareto and Weibull.

Their clocks read 0 at the threshold. The last coordinate of each is the log of its cumulative
hazard at ``span``, the end of the data.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.rows import Rows
from ..inference.families import LEVEL_PRIOR, MAX_LOG, Family, log_level
from ..iterative.gpd import S_BOUNDS
from ..models.base import nonzero
from ..models.exceedances import GeneralizedPareto, WeibullExcess
from ..numerics import Array
from ..storage import stored

# The default prior on the tail index is centred here, on a heavy tail with a finite variance.
USUAL_XI = 0.3
# Its scale. It puts 95% of its mass between about -0.3 and 0.9.
XI_SCALE = 0.17
# A search for the tail index takes steps of about this size. As a prior, it is nearly flat.
WIDE_XI_DEVIATION = 3.0
# The mean and deviation of the normal prior on the log of a Weibull's shape.
LOG_SHAPE_PRIOR = (0.0, 1.0)
# The log of the ratio of a Weibull's cumulative hazards at the end and at the threshold stays
# below this, so that the ratio is a float.
MAX_GROWTH = 300.0


def index_penalty(xi: Array, prior: tuple[float, float] | None) -> Array:
    """Minus the log of the prior on the tail index: the user's normal, or else a hyperbolic one.

    That is ``sqrt(1 + z**2)``, for ``z = (xi - USUAL_XI) / XI_SCALE``. It is like a normal near its
    centre, but its pull is bounded, so it gives way to data with a very heavy or a bounded tail.
    """
    if prior is not None:
        return ((xi - prior[0]) / prior[1]) ** 2 / 2
    return np.hypot(1, (xi - USUAL_XI) / XI_SCALE)


@dataclass(frozen=True)
class ThresholdFamily(Family):
    """``threshold`` is on the clock of the whole follow-up, and ``span`` on the family's own."""

    threshold: float = 1.0
    span: float = 1.0

    def starts(self, rows: Rows) -> Array:
        point = self.prior_moments[:1].copy()
        point[0, -1] = log_level(rows, self.span)
        return point

    @property
    def _log_span(self) -> float:
        """The log of the ratio of the last time to the threshold."""
        return float(np.log1p(self.span / self.threshold))

    @staticmethod
    def _level(points: Array) -> Array:
        return np.exp(points[:, -1:].clip(-MAX_LOG, MAX_LOG))


@stored("gpd tail family")
@dataclass(frozen=True)
class GPDTail(ThresholdFamily):
    """The first coordinate is ``xi``. Every point with ``xi >= -1`` ends beyond ``span``."""

    xi_prior: tuple[float, float] | None = None
    first_bound = -1.0

    @cached_property
    def prior_moments(self) -> Array:
        centre = USUAL_XI if self.xi_prior is None else self.xi_prior[0]
        return np.transpose([(centre, WIDE_XI_DEVIATION), LEVEL_PRIOR])

    def penalty(self, points: Array) -> Array:
        return index_penalty(points[:, 0], self.xi_prior)

    def model(self, points: Array) -> GeneralizedPareto:
        xi = nonzero(points[:, :1])
        log_spread = np.clip(xi * self._level(points), *S_BOUNDS)
        return GeneralizedPareto(xi, xi * self.span / np.expm1(log_spread))


@stored("pareto tail family")
@dataclass(frozen=True)
class ParetoTail(ThresholdFamily):
    """``S(t) = (t / u) ** (-1 / xi)``, whose maximum likelihood estimate is Hill's."""

    xi_prior: tuple[float, float] | None = None
    level = 0

    @cached_property
    def prior_moments(self) -> Array:
        return np.transpose([LEVEL_PRIOR])

    def penalty(self, points: Array) -> Array:
        return index_penalty(self.model(points).xi[:, 0], self.xi_prior)

    def model(self, points: Array) -> GeneralizedPareto:
        xi = self._log_span / self._level(points)
        return GeneralizedPareto(xi, xi * self.threshold)


@stored("weibull tail family")
@dataclass(frozen=True)
class WeibullTail(ThresholdFamily):
    """The first coordinate is the log of the shape."""

    @cached_property
    def prior_moments(self) -> Array:
        return np.transpose([LOG_SHAPE_PRIOR, LEVEL_PRIOR])

    def model(self, points: Array) -> WeibullExcess:
        rho = np.exp(points[:, :1].clip(-MAX_LOG, np.log(MAX_GROWTH / self._log_span)))
        sigma = self.threshold * np.expm1(rho * self._log_span) / rho / self._level(points)
        return WeibullExcess(self.threshold, rho, sigma)
