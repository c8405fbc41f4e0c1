"""The mean survival of the subjects of one of lifelines' accelerated failure time (AFT) fits.

In these models ``log T = location + scale * W``, where only the location has covariates. lifelines
does not keep the covariates, but it keeps each subject's median, which gives their location.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import lifelines
import numpy as np
from scipy.special import log_expit, log_ndtr, logsumexp

from ..models.base import Model
from ..numerics import TINY, Array
from ..prediction.clock import Clock
from ..prediction.curve import Curve
from ..prediction.sources import Origin


@dataclass(frozen=True)
class Family:
    """The distribution of ``W``, and lifelines' names for the location and second parameter.

    ``log(scale)`` is the second parameter times ``sign``. A ``heavy`` tail has the index ``scale``.
    """

    location: str
    second: str
    sign: int
    median: float
    log_survival: Callable[[Array], Array]
    log_density: Callable[[Array], Array]
    heavy: bool = False


# W has the smallest extreme value, the normal or the logistic distribution.
_FAMILIES = {
    lifelines.WeibullAFTFitter: Family(
        "lambda_", "rho_", -1, np.log(np.log(2)), lambda w: -np.exp(w), lambda w: w - np.exp(w)
    ),
    lifelines.LogNormalAFTFitter: Family(
        "mu_", "sigma_", 1, 0, lambda w: log_ndtr(-w), lambda w: -(w**2 + np.log(2 * np.pi)) / 2
    ),
    lifelines.LogLogisticAFTFitter: Family(
        "alpha_", "beta_", -1, 0, lambda w: log_expit(-w), lambda w: w + 2 * log_expit(-w), True
    ),
}
# Subjects within this many scales of each other are grouped, which moves survival by about 1e-4.
_GROUP_WIDTH = 0.1
# lifelines' name for a constant column.
_INTERCEPT = "Intercept"


@dataclass(frozen=True)
class MeanSurvival(Model):
    """A mixture over groups with these ``shares``, each with a column of ``locations``."""

    locations: Array
    scale: Array
    shares: Array
    family: Family
    batched = ("locations", "scale")

    def _log_mean(self, log_function: Callable[[Array], Array], times: Array) -> Array:
        log_times = np.log(times.clip(TINY))
        total = np.array(-np.inf)
        for location, share in zip(self.locations.T, self.shares, strict=True):
            standardised = (log_times - location[:, None]) / self.scale
            total = np.logaddexp(total, np.log(share) + log_function(standardised))
        return total

    def cumulative_hazard(self, times: Array) -> Array:
        return np.where(
            times > 0, np.maximum(-self._log_mean(self.family.log_survival, times), 0), 0.0
        )

    def hazards(self, times: Array) -> tuple[Array, Array]:
        cumulative = self.cumulative_hazard(times)
        log_density = self._log_mean(self.family.log_density, times) - np.log(self.scale * times)
        return cumulative, np.where(cumulative < np.inf, log_density + cumulative, np.inf)

    def tail_index(self) -> Array:
        return self.scale * self.family.heavy


@dataclass(frozen=True)
class HeldDraws:
    """The source of a curve whose draws are at hand, or not wanted."""

    model: Model | None

    def draws(self) -> Model | None:
        return self.model


def has_mean_survival(fitter: Any) -> bool:
    """Whether it is an AFT fit whose second parameter has no covariates."""
    family = _FAMILIES.get(type(fitter))
    return family is not None and fitter.params_[family.second].index.tolist() == [_INTERCEPT]


def curve_of(fitter: Any, n_draws: int = 500) -> Curve:
    """The mean survival of the subjects of a fit that ``has_mean_survival``."""
    family = _FAMILIES[type(fitter)]
    scale = np.exp(family.sign * fitter.params_[family.second].to_numpy())[None]
    locations, shares = _groups(fitter, family, scale.item())
    estimate, draws = MeanSurvival(locations[None], scale, shares, family), None
    if n_draws:
        shift, stretch, step = _errors(fitter, family, n_draws).T[..., None]
        from_slopes = locations - fitter.params_[family.location].get(_INTERCEPT, 0)
        drawn = locations + shift + stretch * from_slopes
        draws = MeanSurvival(drawn, scale * np.exp(family.sign * step), shares, family)
    return Curve(
        estimate,
        HeldDraws(draws),
        origin=Origin(0),
        clock=Clock(),
        follow_up=np.max(fitter.timeline),
        label=fitter.label,
        alpha=fitter.alpha,
    )


@np.errstate(divide="ignore")
def _groups(fitter: Any, family: Family, scale: float) -> tuple[Array, Array]:
    """Each group's mean location and share. One who entered late stands for ``1 / S(entry)``."""
    locations = np.log(np.ravel(vars(fitter)["_predicted_median"])) - scale * family.median
    at_entry = (np.log(np.ravel(fitter.entry).clip(0)) - locations) / scale
    log_weights = np.log(np.ravel(fitter.weights)) - family.log_survival(at_entry)
    weights = np.exp(log_weights - logsumexp(log_weights))
    weights, locations = weights[weights > 0], locations[weights > 0]
    steps = (locations - locations.min()) // (_GROUP_WIDTH * scale)
    group = np.unique(steps, return_inverse=True)[1]
    shares = np.bincount(group, weights)
    return np.bincount(group, weights * locations) / shares, shares


def _errors(fitter: Any, family: Family, size: int) -> Array:
    """Normal draws of a shift of the intercept, a stretch of all slopes, and the second parameter.

    These three are all that can be applied without the covariates. If they move the coefficients
    along the columns of ``A``, their information is ``A' V^-1 A``, for the fit's covariance ``V``.
    That is exact for one covariate. Other changes to the slopes raise some subjects' survival and
    lower that of others like them, and so nearly cancel in the mean.
    """
    estimates, covariance = fitter.params_.to_numpy(), fitter.variance_matrix_.to_numpy()
    parameter, column = (fitter.params_.index.get_level_values(level) for level in (0, 1))
    of_location, constant = parameter == family.location, column == _INTERCEPT
    moves = [of_location & constant, estimates * (of_location & ~constant), ~of_location]
    np.linalg.cholesky(covariance)  # this raises a ValueError unless it is positive definite
    errors = np.sqrt(covariance.diagonal())  # dividing by these takes out the covariates' units
    directions = np.column_stack(moves) / errors[:, None]
    information = directions.T @ np.linalg.inv(covariance / np.outer(errors, errors)) @ directions
    rng = np.random.default_rng(0)
    return rng.multivariate_normal(np.zeros(3), np.linalg.pinv(information), size, tol=1e-6)
