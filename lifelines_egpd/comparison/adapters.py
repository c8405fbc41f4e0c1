"""Ask the same of any lifelines model, ours or not. A regression answers for its rows' mean."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from lifelines.fitters import (
    BaseFitter,
    ParametricUnivariateFitter,
    RegressionFitter,
    UnivariateFitter,
)
from scipy.stats import norm

from ..data.rows import Rows
from ..fitters.univariate import UnivariateEGPDFitter
from ..inference.draws import UNRELIABLE_DRAWS
from ..messages import warn
from ..numerics import Array
from ..prediction import outcomes
from ..prediction.curve import Curve
from ..regression.fitter import EGPDRegressionFitter
from . import aft

#: One fitter or several, ours or lifelines'. The keys of a mapping name them.
Fitters: TypeAlias = BaseFitter | Mapping[Any, BaseFitter] | Iterable[BaseFitter]

# This package's fitters, which have a ``curve_``.
OURS = (UnivariateEGPDFitter, EGPDRegressionFitter)


def by_name(fitters: Fitters) -> dict[str, Any]:
    """Name each fitter by its key, its label or its class, and number any repeats."""
    if isinstance(fitters, BaseFitter):
        fitters = [fitters]
    pairs = fitters.items() if isinstance(fitters, Mapping) else ((None, one) for one in fitters)
    named: dict[str, Any] = {}
    for key, fitter in pairs:
        if not isinstance(fitter, UnivariateFitter | RegressionFitter):
            raise TypeError(
                "fitters must hold univariate fitters, such as WeibullFitter(), or regressions; "
                f"got {fitter!r}."
            )
        default = type(fitter).__name__.removesuffix("Fitter")
        label = next(x for x in (key, fitter.label, default) if x is not None)
        name = stem = str(label).removesuffix("_estimate")
        repeat = 1
        while name in named:
            repeat += 1
            name = f"{stem} ({repeat})"
        named[name] = fitter
    if not named:
        raise ValueError("fitters is empty. Pass at least one.")
    return named


def has_curve(fitter: Any) -> bool:
    """Whether a fit is a distribution. Kaplan-Meier's and the like are only steps."""
    return isinstance(fitter, (*OURS, ParametricUnivariateFitter)) or aft.has_mean_survival(fitter)


def curve_of(fitter: Any, with_draws: bool) -> Curve:
    """The curve of a fit that ``has_curve``, in the fit's own unit of time."""
    if isinstance(fitter, OURS):
        return fitter.curve_ if with_draws else replace(fitter.curve_, source=aft.HeldDraws(None))
    convert = Curve.from_lifelines if isinstance(fitter, UnivariateFitter) else aft.curve_of
    if with_draws:
        try:
            return convert(fitter)
        except ValueError:
            warn(
                f"{fitter!r} has no intervals, as its variance_matrix_ is not positive definite. "
                "The fit has not converged, or the data do not fix all of its parameters.",
                UNRELIABLE_DRAWS,
            )
    return convert(fitter, n_draws=0)


@np.errstate(all="ignore")
def survival(fitter: Any, times: Array, start: float = 0.0) -> Array:
    """Survival given ``start``. To compare with Kaplan-Meier, that is the first entry."""
    if has_curve(fitter):
        return outcomes.survival_from(curve_of(fitter, with_draws=False).model, times, start)[0]
    if isinstance(fitter, RegressionFitter):  # lifelines' do not keep their rows' covariates
        return np.full(len(times), np.nan)
    if not hasattr(fitter, "survival_function_"):  # Nelson-Aalen
        return np.exp(-np.asarray(fitter.cumulative_hazard_at_times(times), dtype=float))
    return fitter.survival_function_.mean(axis=1).asof(times).fillna(1).to_numpy()


def _conditional(fitter: Any, start: float) -> Callable[[Array, Array], Array]:
    def curve(params: Array, times: Array) -> Array:
        reached = fitter._survival_function(params, np.array([start])) if start else 1.0
        return fitter._survival_function(params, np.maximum(times, start)) / reached

    return curve


@np.errstate(all="ignore")
def survival_with_band(fitter: Any, times: Array, start: float) -> Array:
    """Rows of survival and of the band that the fitter itself reports, or NaN if it has none."""
    if isinstance(fitter, (*OURS, Curve)):
        ours = fitter if isinstance(fitter, Curve) else fitter.curve_
        outcome = partial(outcomes.survival_from, start=start)
        return outcomes.summarise(outcome, ours.model, ours.source.draws(), ours.alpha, times)
    curve, band = survival(fitter, times, start), np.full((2, len(times)), np.nan)
    if isinstance(fitter, ParametricUnivariateFitter):
        variance = fitter._compute_variance_of_transform(_conditional(fitter, start), times)
        reach = norm.isf(fitter.alpha / 2) * variance.to_numpy() ** 0.5
        band = np.clip([curve - reach, curve + reach], 0, 1)
    elif hasattr(fitter, "survival_function_") and hasattr(fitter, "confidence_interval_"):
        band = np.sort(fitter.confidence_interval_.asof(times).to_numpy().T, axis=0)
    return np.vstack([curve, band])


def kaplan_meier(rows: Rows, times: Array) -> Array:
    sample = rows.risk_sets
    return np.append(1, sample.kaplan_meier[0][0])[np.searchsorted(sample.times[0], times, "right")]
