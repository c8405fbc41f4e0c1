"""The table of a comparison, and the check that its models were fitted to the same data."""

from dataclasses import replace
from typing import Any

import lifelines
import numpy as np
import pandas as pd
from lifelines.fitters import ParametricRegressionFitter, RegressionFitter
from lifelines.utils import CensoringType

from ..data import validator
from ..data.records import Records
from ..data.rows import Rows
from ..fitters.univariate import UnivariateEGPDFitter
from ..messages import Affects, Code, warn
from ..numerics import Array
from ..prediction import outcomes
from ..regression.fitter import EGPDRegressionFitter
from . import adapters, observed

NOT_COMPARABLE = Code("not-comparable", Affects.OUTPUT)

# Data that have been through single precision are still the same data.
_SAME_DATA = 1e-6
# The regressions that have a full likelihood. Cox's is a partial one.
_FULL_REGRESSIONS = (EGPDRegressionFitter, ParametricRegressionFitter)
# lifelines' models whose survival falls faster than any power.
_LIGHT_TAILED = (
    lifelines.ExponentialFitter,
    lifelines.WeibullFitter,
    lifelines.LogNormalFitter,
    lifelines.PiecewiseExponentialFitter,
    lifelines.SplineFitter,
    lifelines.WeibullAFTFitter,
    lifelines.LogNormalAFTFitter,
)
# The columns that can be ranked only among models of the same observations.
_CRITERIA = ["log_likelihood", "AIC", "BIC"]


def data_of(name: str, fitter: Any) -> Records:
    if isinstance(fitter, RegressionFitter) and not isinstance(fitter, _FULL_REGRESSIONS):
        raise TypeError(f"{name!r} has no full likelihood to compare. Use backtest.")
    if not hasattr(fitter, "timeline"):
        raise ValueError(f"{name!r} has no results yet. Call fit first.")
    if isinstance(fitter, adapters.OURS) and fitter.curve_.data is not None:
        return fitter.curve_.data
    censoring = CensoringType.str_censoring_type(fitter)
    names = ("lower_bound", "upper_bound") if censoring == "interval" else ("durations",)
    times = {key: getattr(fitter, key) for key in names}
    entry, weights = getattr(fitter, "entry", None), getattr(fitter, "weights", None)
    if entry is not None:  # lifelines leaves timedeltas as they are here, and counts their ticks
        entry = np.asarray(entry).astype(float)
    return validator.read(censoring, times, np.asarray(fitter.event_observed) > 0, entry, weights)


def same_data(first: Records, second: Records, unit: float) -> bool:
    """Whether the rows are the same, with the second's times in so many of the first's units."""

    def distinct_rows(data: Records) -> Array:
        rows = replace(data, expected=None, rounding=None, relative_hazard=None).rows.distinct
        return np.stack([rows.lower, rows.upper, rows.entry, rows.weights * rows.ess_per_weight])

    a, b = distinct_rows(first), distinct_rows(second) * [[unit], [unit], [unit], [1]]
    return a.shape == b.shape and np.allclose(a, b, rtol=_SAME_DATA, atol=0)


def tabulate(
    fitters: dict[str, Any],
    data: dict[str, Records],
    units: dict[str, float],
    rows: Rows,
    horizons: Array,
) -> pd.DataFrame:
    """Each model has its own ``data``, and its unit of time in those of the shared ``rows``."""
    table = pd.DataFrame(
        [_describe(one, data[name], rows, horizons, units[name]) for name, one in fitters.items()],
        pd.Index(fitters, name="model"),
    )
    life_tables = [one.expected is not None for one in data.values()]
    if not any(life_tables):
        del table["excess_tail_index"]
    _leave_out(table, life_tables, "has a life table, and uses each subject's age")
    periods = [one.rounding not in (None, "none") for one in data.values()]
    _leave_out(table, periods, "reads each time as a period")
    if not (table["cured_fraction"] > 0).any():
        del table["cured_fraction"]
    return table


def _leave_out(table: pd.DataFrame, apart: list[bool], reason: str) -> None:
    """Blank the likelihoods of these models, if any other has one that is of other data."""
    if any(apart) and table["log_likelihood"][~np.array(apart)].notna().any():
        table.loc[apart, _CRITERIA] = np.nan
        warn(
            f"The likelihood, AIC and BIC are left out for {', '.join(table.index[apart])}: such a "
            f"fit {reason}, so they cannot be ranked against a fit that does not. Use km_distance "
            "or backtest, or compare each kind by itself.",
            NOT_COMPARABLE,
        )


def _describe(
    fitter: Any, own: Records, rows: Rows, horizons: Array, unit: float
) -> dict[str, float]:
    """A model's row of the table."""
    log_likelihood, aic, bic = _criteria(fitter, own.rows, unit)
    distance = np.nan
    if not rows.interval_censored.any():
        curve = adapters.survival(fitter, rows.risk_sets.times[0] / unit, rows.entry.min() / unit)
        distance = abs(curve - rows.risk_sets.nearest_on_steps(curve)).max()
    tail_index, excess_tail_index = _tail_index(fitter), np.nan
    if own.expected is not None:
        tail_index, excess_tail_index = fitter.curve_.model.tail_index().item(), tail_index
    cured, median, means = np.nan, np.nan, np.full(len(horizons), np.nan)
    if adapters.has_curve(fitter):
        model = adapters.curve_of(fitter, with_draws=False).model
        cured = model.cured_fraction().item()
        median = unit * outcomes.quantile(model, np.array([0.5])).item()
        means = unit * outcomes.restricted_mean(model, horizons / unit)[0]
    elif not isinstance(fitter, RegressionFitter):
        median = unit * observed.quantiles(fitter, np.array([0.5]))[0, 0]
        means = observed.restricted_means(fitter, rows, horizons, unit)[0]

    def by_horizon(name: str, values: Array) -> dict[str, float]:
        return {f"{name}({time:.10g})": one for time, one in zip(horizons, values, strict=True)}

    return {
        "log_likelihood": log_likelihood,
        "AIC": aic,
        "km_distance": distance,
        "tail_index": tail_index,
        "excess_tail_index": excess_tail_index,
        "cured_fraction": getattr(fitter, "cured_fraction_", cured),
        **by_horizon("S", adapters.survival(fitter, horizons / unit)),
        "BIC": bic,
        "median": median,
        **by_horizon("RMST", means),
    }


def _criteria(fitter: Any, rows: Rows, unit: float) -> tuple[float, float, float]:
    """The log-likelihood ``L``, AIC and BIC, for densities in the shared unit of time.

    With ``k`` parameters and ``n`` subjects, the criteria are ``2 k - 2 L`` and ``k log n - 2 L``,
    once sampling weights are rescaled to sum to their effective size. lifelines' own ``BIC_``
    ignores the weights, and counts a regression's parameters without their covariates.
    """
    log_likelihood, aic = (getattr(fitter, key, np.nan) for key in ("log_likelihood_", "AIC_"))
    if isinstance(fitter, adapters.OURS):
        bic = fitter.BIC_
    else:
        parameters = aic / 2 + log_likelihood
        aic += 2 * log_likelihood * (1 - rows.ess_per_weight)
        bic = aic + parameters * (np.log(rows.size) - 2)
    # A density is per unit of time, so each exact time moves the likelihood with the unit.
    shift = rows.weights.sum(where=rows.exact) * np.log(unit)
    deviance = 2 * shift * rows.ess_per_weight
    return log_likelihood - shift, aic + deviance, bic + deviance


def _tail_index(fitter: Any) -> float:
    """``xi`` such that survival falls like ``t ** (-1 / xi)``; 0 for anything faster."""
    if isinstance(fitter, UnivariateEGPDFitter):
        return fitter.xi_
    if isinstance(fitter, EGPDRegressionFitter):  # the largest of any uncured row, in any member
        rows: Any = fitter.curve_.excess
        return max(
            replace(rows, base=member.core()).tail_index().item()
            for weight, member in rows.base.parts().values()
            if weight
        )
    if isinstance(fitter, lifelines.LogLogisticFitter):
        return 1 / fitter.beta_
    if isinstance(fitter, lifelines.LogLogisticAFTFitter) and adapters.has_curve(fitter):
        return np.exp(-fitter.params_["beta_"].item())
    if isinstance(fitter, lifelines.GeneralizedGammaFitter):
        return max(-fitter.lambda_, 0.0) * np.exp(fitter.ln_sigma_)
    return 0.0 if isinstance(fitter, _LIGHT_TAILED) else np.nan
