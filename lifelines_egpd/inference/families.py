"""Families of models: free coordinates with their priors, bounds and starts.

The coordinates have no unit and little correlation. A family is written without reference to any
data, and ``on`` sets its clock by the rows that it is to fit.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import autograd.numpy as anp
import numpy as np
from scipy.special import exprel, logit

from ..data.rows import Rows
from ..iterative.gpd import MIN_SPREAD, S_BOUNDS, fit_gpd
from ..models.base import EGPD, Model, nonzero
from ..models.composite import Cured
from ..models.perturbation import Perturbation
from ..models.prior import XI_PRIOR, Prior
from ..models.trends import Exponential, Gompertz, Weibull
from ..numerics import TINY, Array
from ..storage import stored

# The prior on the scale: the log of a cumulative hazard at the end of the data is normal, with this
# mean and deviation. Two deviations span from one event in 400 rows to no survivor at all.
LEVEL_PRIOR = (0.0, 3.0)
# The log odds of cure. This is close to a uniform prior on the cured fraction.
CURE_PRIOR = (0.0, 1.6)
# Beside a cure, xi is by default near 0: a heavy tail and a cure would each explain the other away.
UNCURED_XI_PRIOR = (0.0, 0.3)
# Logs are kept within this, so that their exponentials stay finite.
MAX_LOG = 100.0
# The log of a Weibull's shape stays within this, since no sample tells steeper shapes apart.
MAX_LOG_SHAPE = 5
# The log odds of cure stay within this, so that the fraction is below 1 as a float.
MAX_LOG_ODDS = 30
# A search starts from the plain GPD's xi, held clear of the floor and of absurd tails.
START_XI_RANGE = (-0.9, 10)
# Others start from a light, a moderate and a heavy tail, on the slopes of any other peak.
START_XIS = (-0.5, 0.3, 2.0)
# Those three start at a log level within these, outside which slopes vanish.
START_LEVELS = (-5, 2)
# A trend starts at a log level within these.
START_TREND_LEVELS = (-20, 5)
# A cure starts at these shares of those left at the end.
START_CURED = (0.95, 0.3)
# For that, the share left is taken to be within this range.
START_LEFT = (0.01, 0.99)
# A refit starts this share of the way in from an edge.
LOOSENING = 0.05
# It starts with at least this fraction cured.
MIN_LOOSE_CURE = 0.02


class Family(ABC):
    """Maps points, one to a row, to a batch of models."""

    #: The likelihood jumps as the first so many coordinates move.
    rough = 0
    #: The least value of the first coordinate. The others have no bound.
    first_bound = -np.inf
    #: The position of the coordinate that is the log of a cumulative hazard.
    level = 1
    #: Whether the log posterior is concave, or nearly so, and so has no curved ridge.
    concave = False

    def on(self, rows: Rows) -> Self:
        """The family with its clock set by these rows."""
        return replace(self, span=rows.last_time)  # type: ignore[type-var]

    @property
    @abstractmethod
    def prior_moments(self) -> Array:
        """The prior mean and standard deviation of each coordinate, as two rows."""

    @property
    def lower_bounds(self) -> Array:
        return np.append(self.first_bound, np.full(self.prior_moments.shape[1] - 1, -np.inf))

    def penalty(self, points: Array) -> Array | float:
        """What the log prior loses at each point, besides what its independent normals take."""
        return 0.0

    @abstractmethod
    def model(self, points: Array) -> Model: ...

    @abstractmethod
    def starts(self, rows: Rows) -> Array:
        """Points from which to seek the highest, for a few rows that stand for the data."""

    def loosened(self, points: Array) -> Array:
        """Points near these, and clear of any edge from which no slope leads away."""
        return points


@stored("egpd-family")
@dataclass(frozen=True)
class EGPDFamily(Family):
    """A point is ``xi``, the log of the GPD's cumulative hazard at ``span``, and the perturbation's
    free coordinates. Every point with ``xi >= -1`` ends beyond ``span``.
    """

    kind: type[Perturbation]
    m: int
    prior: Prior | None
    span: float = 1.0
    first_bound = -1.0

    @property
    def rough(self) -> int:  # type: ignore[override]
        return 0 if self.kind.smooth else 2

    @cached_property
    def prior_moments(self) -> Array:
        gpd = [(self.prior and self.prior.xi) or XI_PRIOR, LEVEL_PRIOR]
        return np.transpose(gpd + self.kind.free_prior(self.prior, self.m))

    def model(self, points: Array) -> EGPD:
        xi, level = nonzero(points[:, :1]), anp.exp(anp.clip(points[:, 1:2], -MAX_LOG, MAX_LOG))
        # The GPD's cumulative hazard is s / xi, where s = log1p(xi * span / sigma).
        s = anp.clip(xi * level, *S_BOUNDS)
        sigma = xi * self.span / anp.expm1(s)
        return EGPD(xi, sigma, self.kind.from_free(points[:, 2:], self.m))

    def points(self, model: EGPD) -> Array:
        """The inverse of ``model``."""
        xi = nonzero(model.xi)
        s = np.log1p(np.maximum(xi / model.sigma * self.span, MIN_SPREAD - 1))
        free = np.hstack([xi, np.log(s / xi), model.perturbation.to_free()])
        return free[:, : self.prior_moments.shape[1]]

    def starts(self, rows: Rows) -> Array:
        """The plain GPD's fit; then a light, a moderate and a heavy tail at a moderate level."""
        xi, sigma = fit_gpd(rows.risk_sets.times, rows.risk_sets.counts)
        sigma = sigma * np.average(rows.relative_hazard, weights=abs(rows.weights))
        plain = EGPD(xi[:, None], sigma[:, None], self.kind.plain(self.m))
        points = self.points(plain).repeat(1 + len(START_XIS), axis=0)
        points[:, 0] = np.clip(xi[0], *START_XI_RANGE), *START_XIS
        points[1:, 1] = np.clip(points[1:, 1], *START_LEVELS)
        return points

    def loosened(self, points: Array) -> Array:
        """A weight of 0, or ``xi = -1``, is such an edge, so step a little way in."""
        step, points = LOOSENING, points.copy()
        points[:, 0] = np.maximum(points[:, 0], step - 1)
        model, plain = self.model(points), self.kind.plain(self.m).parameters
        inside = (model.perturbation.parameters + step * plain) / (1 + step)
        return self.points(replace(model, perturbation=self.kind(inside)))


@dataclass(frozen=True)
class _TrendFamily(Family):
    """A point is a trend, under this ``prior``, and the log cumulative hazard at ``span``."""

    prior: tuple[float, float]
    span: float = 1.0

    @cached_property
    def prior_moments(self) -> Array:
        return np.transpose([self.prior, LEVEL_PRIOR])

    def starts(self, rows: Rows) -> Array:
        """The prior's trend, at the level of the exponential's fit."""
        return np.array([[self.prior[0], log_level(rows, self.span)]])


def log_level(rows: Rows, span: float) -> float:
    """The log cumulative hazard at ``span`` of the exponential that fits the rows, for a start."""
    at_risk = rows.relative_hazard * (rows.exits - rows.entry)
    exposure = rows.weights @ at_risk * rows.ess_per_weight
    level = np.log(max(rows.events, TINY) * span / max(exposure, TINY))
    return float(np.clip(level, *START_TREND_LEVELS))


@stored("weibull-family")
class WeibullFamily(_TrendFamily):
    """The trend is the log of the shape."""

    concave = True

    def model(self, points: Array) -> Weibull:
        rho = np.exp(points[:, :1].clip(-MAX_LOG_SHAPE, MAX_LOG_SHAPE))
        log_ratio = np.clip(-points[:, 1:] / rho, -MAX_LOG, MAX_LOG)
        return Weibull(self.span * np.exp(log_ratio), rho)


@stored("rising-weibull-family")
class RisingWeibullFamily(WeibullFamily):
    """The shape is at least 1, so the hazard does not fall."""

    first_bound = 0.0


@stored("wear-family")
class WearFamily(WeibullFamily):
    """The shape is above 1, so the hazard rises. The trend is the log of the excess over 1."""

    concave = False

    def model(self, points: Array) -> Weibull:
        return super().model(np.hstack([np.logaddexp(0, points[:, :1]), points[:, 1:]]))


@stored("growing-gompertz-family")
class GompertzFamily(_TrendFamily):
    """The trend is the log of the rise in the log hazard from 0 to ``span``."""

    def model(self, points: Array) -> Gompertz:
        rise = np.exp(np.minimum(points[:, :1], np.log(MAX_LOG)))
        level = points[:, 1:].clip(-MAX_LOG, MAX_LOG)
        return Gompertz(self.span * exprel(rise) / np.exp(level), rise / self.span)


@stored("exponential-family")
@dataclass(frozen=True)
class ExponentialFamily(Family):
    """A point is the log cumulative hazard at ``span``."""

    span: float = 1.0
    level = 0
    concave = True

    @cached_property
    def prior_moments(self) -> Array:
        return np.transpose([LEVEL_PRIOR])

    def model(self, points: Array) -> Exponential:
        sigma = self.span * np.exp(-points.clip(-MAX_LOG, MAX_LOG))
        return Exponential(sigma, np.ones(sigma.shape))

    def starts(self, rows: Rows) -> Array:
        return np.array([[log_level(rows, self.span)]])


@stored("cure-family")
@dataclass(frozen=True)
class CureFamily(Family):
    """A family for the uncured, and one more coordinate: the log odds of cure."""

    uncured: Family
    prior: tuple[float, float] = CURE_PRIOR

    @property
    def rough(self) -> int:  # type: ignore[override]
        return self.uncured.rough

    @property
    def level(self) -> int:  # type: ignore[override]
        return self.uncured.level

    def on(self, rows: Rows) -> Self:
        # The uncured need last only as long as the last event, whoever is followed for longer.
        return replace(self, uncured=self.uncured.on(_events(rows)))

    @cached_property
    def prior_moments(self) -> Array:
        return np.column_stack([self.uncured.prior_moments, self.prior])

    @property
    def lower_bounds(self) -> Array:
        return np.append(self.uncured.lower_bounds, -np.inf)

    def model(self, points: Array) -> Cured:
        odds_against = anp.exp(-anp.clip(points[:, -1:], -MAX_LOG_ODDS, MAX_LOG_ODDS))
        return Cured(self.uncured.model(points[:, :-1]), 1 / (1 + odds_against))

    def starts(self, rows: Rows) -> Array:
        """Nearly all of those left at the end are cured, or few of them are."""
        left = np.clip(rows.risk_sets.kaplan_meier[0][0, -1], *START_LEFT)
        events = _events(rows)
        most = self.uncured.starts(replace(events, entry=0 * events.entry))[:2]
        few = self.uncured.starts(rows)[:2]
        log_odds = np.repeat(logit(left * np.array(START_CURED)), [len(most), len(few)])
        return np.column_stack([np.vstack([most, few]), log_odds])

    def loosened(self, points: Array) -> Array:
        log_odds = np.maximum(points[:, -1:], logit(MIN_LOOSE_CURE))
        return np.hstack([self.uncured.loosened(points[:, :-1]), log_odds])


def _events(rows: Rows) -> Rows:
    ended = rows.upper < np.inf
    return rows.take(ended) if ended.any() else rows
