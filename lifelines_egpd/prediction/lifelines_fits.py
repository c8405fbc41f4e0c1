"""One of lifelines' parametric fits as a curve, with draws from the covariance of its estimates."""

import copy
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricUnivariateFitter
from lifelines.utils import CensoringType
from scipy.special import expit, logit

from ..data import validator
from ..data.expected import Expected
from ..data.records import Records
from ..hints import Seed
from ..inference.draws import check_draws
from ..life_tables.background import BackgroundMortality, expected_of, population_of
from ..models.base import Model
from ..models.composite import WithBackground
from ..models.excess import separated
from ..models.parametric import AboveTable, Parametric
from ..numerics import Array
from ..status import Status
from ..storage import stored
from .clock import Clock
from .derivation import AnyCurve
from .sources import Origin, check_settings

# A parameter whose standard error is this many times its distance from a bound is on that bound,
# where its log has no useful normal approximation.
_ON_THE_BOUND = 3
# A negative eigenvalue of a correlation matrix that is smaller than this is rounding error.
_EIGENVALUE_NOISE = 1e-8


@stored("parameter draws")
@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """The distributions of a lifelines ``fitter`` at each row of ``parameters``."""

    fitter: Any
    parameters: Array
    follow_up: float
    expected: Expected | None

    @property
    def size(self) -> int:
        return len(self.parameters)

    @cached_property
    def model(self) -> Model:
        fitted = Parametric.of(self.fitter, self.parameters, self.follow_up)
        if (table := self.expected) is None:
            return fitted
        excess = AboveTable.of(fitted, table.step, table.rates, table.per_year)
        return WithBackground(excess, table.step, table.rates)

    def draws(self) -> Model | None:
        return self.model if self.size else None


def curve_of(
    kind: type[AnyCurve],
    fitter: Any,
    background: BackgroundMortality | None,
    n_draws: int,
    random_state: Seed,
    label: Any,
) -> AnyCurve:
    _check_fitter(fitter)
    check_settings(n_draws, None)
    data = _records(fitter)
    if background is not None:
        data = replace(data, expected=expected_of(population_of(background, len(data.lower)), data))
    estimate = np.array(fitter._fitted_parameters_, dtype=float)
    # The estimates join the seed, so that two arms with one seed have independent draws.
    seed = _seed(random_state)
    fingerprint = zlib.crc32(estimate.tobytes())
    draws = np.zeros((0, len(estimate)))
    if n_draws:
        draws = _parameter_draws(fitter, n_draws, np.random.default_rng([seed, fingerprint]))
        check_draws(np.full(n_draws, Status.CONVERGED), fitter.alpha)
    source = ParameterDraws(_formulas(fitter), draws, data.rows.last_time, data.expected)
    model = replace(source, parameters=estimate[None]).model
    return kind(
        model,
        source,
        origin=Origin(seed, f"{type(fitter).__name__} {fingerprint} {seed} {n_draws}"),
        clock=Clock.of(data),
        follow_up=data.rows.last_time,
        label=fitter.label if label is None else label,
        alpha=fitter.alpha,
        excess=separated(model)[0],
        data=data,
    )


def _check_fitter(fitter: Any) -> None:
    if hasattr(type(fitter), "curve_"):
        raise TypeError(f"{fitter!r} needs no converting. Its Curve is its attribute curve_.")
    if not isinstance(fitter, ParametricUnivariateFitter):
        raise TypeError(
            "fitter must be one of lifelines' parametric univariate fitters, such as "
            f"WeibullFitter().fit(durations, events); got {fitter!r}."
        )
    if not hasattr(fitter, "variance_matrix_"):
        raise ValueError(f"This {type(fitter).__name__} has no results yet. Call fit first.")


def _seed(random_state: Seed) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return int(np.random.default_rng(random_state).integers(2**31))


def _records(fitter: Any) -> Records:
    if CensoringType.is_interval_censoring(fitter):
        bounds = {"lower_bound": fitter.lower_bound, "upper_bound": fitter.upper_bound}
        return validator.read("interval", bounds, None, fitter.entry, fitter.weights)
    censoring = "left" if CensoringType.is_left_censoring(fitter) else "right"
    times = {"durations": fitter.durations}
    return validator.read(censoring, times, fitter.event_observed, fitter.entry, fitter.weights)


def _formulas(fitter: Any) -> Any:
    """A copy that a refit leaves alone, without the tables that lifelines keeps of its curves."""
    kept = copy.copy(fitter)
    for name, value in vars(fitter).items():
        if name.endswith("_") and isinstance(value, pd.DataFrame):
            delattr(kept, name)
    return kept


def _parameter_draws(fitter: Any, size: int, rng: np.random.Generator) -> Array:
    """Normal draws with the fit's covariance, from the asymptotic law of its estimates."""
    covariance = np.asarray(fitter.variance_matrix_, dtype=float)
    with np.errstate(all="ignore"):
        errors = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(errors, errors)
    if (
        not np.isfinite(correlation).all()
        or np.linalg.eigvalsh(correlation)[0] < -_EIGENVALUE_NOISE
    ):
        raise ValueError(
            f"The variance_matrix_ of {fitter!r} is not positive definite, so it gives no draws: "
            "the fit has not converged, or the data do not fix all of its parameters. Fit a "
            "simpler model, or pass n_draws=0 for the estimate alone."
        )
    scores = rng.multivariate_normal(np.zeros(len(errors)), correlation, size, check_valid="ignore")
    bounds = vars(fitter)["_bounds"]  # the fitter's own, which lie just inside those of its class
    each = zip(fitter._fitted_parameters_, errors, scores.T, bounds, strict=True)
    return np.column_stack([_within_bounds(*parameter) for parameter in each])


def _within_bounds(estimate: float, error: float, scores: Array, bounds: tuple[Any, Any]) -> Array:
    """A parameter at these normal scores, by the delta method on a scale that has no bounds.

    That is the log of its distance from a single bound, or its logit between two. A parameter that
    is on a bound is drawn on its own scale, and the draws beyond the bound are put on it.
    """
    low = -np.inf if bounds[0] is None else bounds[0]
    high = np.inf if bounds[1] is None else bounds[1]
    room, steps = min(estimate - low, high - estimate), error * scores
    if room == np.inf or error > _ON_THE_BOUND * room:
        return np.clip(estimate + steps, low, high)
    if high - low < np.inf:
        share = (estimate - low) / (high - low)
        return low + (high - low) * expit(logit(share) + steps / ((high - estimate) * share))
    bound = low if low > -np.inf else high
    return bound + (estimate - bound) * np.exp(steps / (estimate - bound))
