"""Ask the same of any lifelines univariate model, ours or not."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from lifelines.fitters import ParametricUnivariateFitter, UnivariateFitter
from scipy.stats import norm

from ..estimation.observations import Observations
from ..fitters.curves import Curves
from ..numerics import Array

Fitters = Mapping[str, Any] | Iterable[Any]


def by_name(fitters: Fitters) -> dict[str, Any]:
    """Name each fitter by its key, its label or its class, and number any repeats."""
    if isinstance(fitters, UnivariateFitter):
        fitters = [fitters]
    pairs = fitters.items() if isinstance(fitters, Mapping) else ((None, one) for one in fitters)
    named: dict[str, Any] = {}
    for key, fitter in pairs:
        if not isinstance(fitter, UnivariateFitter):
            raise TypeError(
                f"fitters must hold univariate fitters, such as WeibullFitter(); got {fitter!r}."
            )
        default = type(fitter).__name__.removesuffix("Fitter")
        name = stem = str(
            next(x for x in (key, fitter.label, default) if x is not None)
        ).removesuffix("_estimate")
        repeat = 1
        while name in named:
            repeat += 1
            name = f"{stem} ({repeat})"
        named[name] = fitter
    if not named:
        raise ValueError("fitters is empty. Pass at least one.")
    return named


@np.errstate(all="ignore")
def survival(fitter: Any, times: Array) -> Array:
    if not hasattr(fitter, "survival_function_"):  # Nelson-Aalen
        return np.exp(-np.asarray(fitter.cumulative_hazard_at_times(times), dtype=float))
    return np.asarray(fitter.survival_function_at_times(times), dtype=float)


@np.errstate(all="ignore")
def survival_with_band(fitter: Any, times: Array) -> Array:
    """Rows of survival and of the band that the fitter itself reports, or NaN if it has none."""
    curve = survival(fitter, times)
    band = np.full((2, len(times)), np.nan)
    if isinstance(fitter, Curves):
        if fitter.n_draws:
            band = fitter.confidence_interval_at_times(times).to_numpy().T
    elif isinstance(fitter, ParametricUnivariateFitter):
        variance = fitter._compute_variance_of_transform(
            fitter._survival_function, times
        ).to_numpy()
        band = np.clip(curve + np.outer([-1, 1], norm.isf(fitter.alpha / 2) * variance**0.5), 0, 1)
    elif hasattr(fitter, "survival_function_"):
        band = np.sort(fitter.confidence_interval_.asof(times).to_numpy().T, axis=0)
    return np.vstack([curve, band])


def kaplan_meier(rows: Observations, times: Array) -> Array:
    sample = rows.whole
    return np.append(1, sample.kaplan_meier[0][0])[np.searchsorted(sample.times[0], times, "right")]
