"""A table and a plot of models fitted to the same data."""

from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import lifelines
import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import ParametricRegressionFitter, RegressionFitter
from lifelines.utils import CensoringType

from .. import storage
from ..data import records, validator
from ..data.rows import Rows
from ..fitters.univariate import UnivariateEGPDFitter
from ..messages import require, warn
from ..numerics import Array
from ..prediction import canvas
from ..prediction.clock import Clock
from ..regression.fitter import EGPDRegressionFitter
from . import adapters

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Multiples of the follow-up: its end, a modest extrapolation and a bold one.
_DEFAULT_HORIZONS = (1.0, 2.0, 5.0)
# Data that have been through single precision are still the same data.
_SAME_DATA = 1e-6
_FULL_REGRESSIONS = (EGPDRegressionFitter, ParametricRegressionFitter)


class Comparison(storage.Packed):
    """The result of ``compare``: a ``table``, and a ``plot``."""

    def __init__(
        self,
        table: pd.DataFrame,
        fitters: dict[str, Any],
        data: records.Records,
        horizons: Array,
        units: dict[str, float],
    ) -> None:
        self.table, self._units = table, units
        self._fitters, self._data, self._horizons = fitters, data, horizons

    def __repr__(self) -> str:
        return self.table.to_string()

    def _repr_html_(self) -> str:
        return self.table.to_html()

    def plot(self, horizon: Any = None, ax: "Axes | None" = None, ci_show: bool = False) -> "Axes":
        """Plot every model over Kaplan-Meier, dashed past the data.

        Parameters
        ----------
        horizon : float, optional
            By default, the last of the table's horizons.
        ax : matplotlib.axes.Axes, optional
        ci_show : bool
            Show each model's band.
        """
        rows, ax = self._data.rows, canvas.axes(ax)
        start, end = rows.entry.min(), rows.last_time
        stop = np.max(self._horizons, where=self._horizons < np.inf, initial=end)
        if horizon is not None:
            stop = Clock.of(self._data).times(horizon, "horizon").max()
        if not rows.interval_censored.any():
            steps = np.append(0, rows.risk_sets.times[0])
            steps = steps[steps <= stop]
            observed = adapters.kaplan_meier(rows, steps)
            ax.step(steps, observed, "k", where="post", label="Kaplan-Meier")
        times = canvas.grid(0, stop, end)[1:]
        colours = canvas.colours(len(self._fitters))
        for (name, fitter), colour in zip(self._fitters.items(), colours, strict=True):
            curve, unit = np.full((3, len(times)), np.nan), self._units.get(name, 1.0)
            if ci_show:
                curve = adapters.survival_with_band(fitter, times / unit, start / unit)
            else:
                curve[0] = adapters.survival(fitter, times / unit, start / unit)
            style = canvas.labelled(name, {"color": colour})
            line = canvas.curve_with_band(ax, times, curve, **style)
            canvas.dash_beyond(ax, line, end)
        if stop > end:
            canvas.mark_follow_up(ax, end)
        shown = f"survival from {start:g}" if start else "survival"
        ax.set(xlabel=canvas.time_label(ax), ylabel=shown)
        ax.legend()
        return ax


def compare(fitters: adapters.Fitters, horizons: Any = None) -> Comparison:
    """Tabulate models that were fitted to the same data, ours or lifelines'.

    Parameters
    ----------
    fitters : list or dict of fitted fitters
        The keys of a dict name the rows. The curve of an ``EGPDRegressionFitter`` is the mean of
        its rows'. lifelines' parametric regressions give only their likelihood and AIC.
    horizons : array-like, optional
        The times at which to give survival. By default, 1, 2 and 5 times the follow-up.

    Returns
    -------
    Comparison
        Its ``table`` has a row for each model: ``log_likelihood``, ``AIC``, ``km_distance`` (the
        largest gap from Kaplan-Meier's steps), ``tail_index`` and ``S(t)`` at each horizon. What a
        model does not define is NaN. Its ``plot`` draws them over Kaplan-Meier.

        ``AIC`` rescales sampling weights to sum to their effective size. A fit with a life table
        has the ``tail_index`` of all causes, and a column ``excess_tail_index``; beside a model
        without one it has no likelihood, as theirs are of different data. If any model has a cure,
        there is a column ``cured_fraction``, and its ``tail_index`` is that of the uncured.

    Examples
    --------
    >>> from lifelines import WeibullFitter
    >>> from lifelines_egpd import BetaEGPDFitter, compare
    >>> from lifelines_egpd.datasets import load_bladder
    >>> arm = load_bladder().query("arm == 'placebo'")
    >>> fits = [f.fit(arm["months"], arm["recurred"]) for f in (WeibullFitter(), BetaEGPDFitter())]
    >>> comparison = compare(fits, horizons=[120])
    >>> comparison.table[["tail_index", "S(120)"]].round(2)
              tail_index  S(120)
    model
    Weibull         0.00    0.04
    BetaEGPD        1.69    0.17
    >>> ax = comparison.plot()
    """
    named = adapters.by_name(fitters)
    first, *others = named
    data = {name: _data(name, fitter) for name, fitter in named.items()}
    shared = max(data.values(), key=lambda one: one.timedeltas)
    clock = Clock.of(shared)
    units = {name: clock.unit_of(one, shared.durations.max()) for name, one in named.items()}
    for name in others:
        if not _same(data[first], data[name], units[name] / units[first]):
            raise ValueError(
                f"{first!r} and {name!r} were fitted to different data, so their likelihoods "
                "cannot be compared. For two groups, use Contrast."
            )
    shared = replace(shared, rounding=None)
    rows = shared.rows
    at = rows.last_time * np.array(_DEFAULT_HORIZONS)
    if horizons is not None:
        at = clock.times(horizons, "horizons")
        require(at >= 0, "horizons", "is negative", "Times start at 0.", at)

    table = pd.DataFrame(
        [_describe(fitter, data[name], rows, at, units[name]) for name, fitter in named.items()],
        pd.Index(named, name="model"),
    )
    life_tables = [one.expected is not None for one in data.values()]
    if not any(life_tables):
        del table["excess_tail_index"]
    _leave_out(table, life_tables, "has a life table, and uses each row's age")
    periods = [one.rounding not in (None, "none") for one in data.values()]
    _leave_out(table, periods, "reads each time as a period")
    if not (table["cured_fraction"] > 0).any():
        del table["cured_fraction"]
    copies = {name: copy(fitter) for name, fitter in named.items()}
    return Comparison(table, copies, shared, at, units)


def _leave_out(table: pd.DataFrame, apart: list[bool], reason: str) -> None:
    """Blank the likelihoods of these models, if any other has one that is of other data."""
    if any(apart) and table["log_likelihood"][~np.array(apart)].notna().any():
        table.loc[apart, ["log_likelihood", "AIC"]] = np.nan
        warn(
            f"The likelihood and AIC are left out for {', '.join(table.index[apart])}: such a fit "
            f"{reason}, so they cannot be ranked against a fit that does not. Use km_distance or "
            "backtest, or compare each kind by itself.",
            StatisticalWarning,
        )


def _describe(
    fitter: Any, own: records.Records, rows: Rows, horizons: Array, unit: float
) -> dict[str, float]:
    """A model's row of the table. ``own`` is its data, and ``rows`` those that all share.

    The model's unit of time is ``unit`` of theirs.
    """
    distance = np.nan
    if not rows.interval_censored.any():
        curve = adapters.survival(fitter, rows.risk_sets.times[0] / unit, rows.entry.min() / unit)
        distance = abs(curve - rows.risk_sets.nearest_on_steps(curve)).max()
    log_likelihood, aic = (getattr(fitter, key, np.nan) for key in ("log_likelihood_", "AIC_"))
    if not isinstance(fitter, adapters.OURS):
        # lifelines' is 2 k - 2 L, with the weights as given. Ours is 2 k - 2 L * ess_per_weight.
        aic += 2 * log_likelihood * (1 - own.rows.ess_per_weight)
    tail_index, excess_tail_index = _tail_index(fitter), np.nan
    if own.expected is not None:
        tail_index, excess_tail_index = fitter.curve_.model.tail_index().item(), tail_index
    # A density is per unit of time, so each exact time moves the likelihood with the unit.
    shift = rows.weights.sum(where=rows.exact) * np.log(unit)
    survival = zip(horizons, adapters.survival(fitter, horizons / unit), strict=True)
    return {
        "log_likelihood": log_likelihood - shift,
        "AIC": aic + 2 * shift * rows.ess_per_weight,
        "km_distance": distance,
        "tail_index": tail_index,
        "excess_tail_index": excess_tail_index,
        "cured_fraction": getattr(fitter, "cured_fraction_", np.nan),
    } | {f"S({time:.10g})": value for time, value in survival}


def _data(name: str, fitter: Any) -> records.Records:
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


def _same(first: records.Records, second: records.Records, unit: float) -> bool:
    """Whether the rows are the same, with the second's times in so many of the first's units."""

    def distinct_rows(data: records.Records) -> Array:
        rows = replace(data, expected=None, rounding=None, relative_hazard=None).rows.distinct
        return np.stack([rows.lower, rows.upper, rows.entry, rows.weights * rows.ess_per_weight])

    a, b = distinct_rows(first), distinct_rows(second) * [[unit], [unit], [unit], [1]]
    return a.shape == b.shape and np.allclose(a, b, rtol=_SAME_DATA, atol=0)


def _tail_index(fitter: Any) -> float:
    """``xi`` such that survival falls like ``t ** (-1 / xi)``; 0 for anything faster."""
    if isinstance(fitter, UnivariateEGPDFitter):
        return fitter.xi_
    if isinstance(fitter, EGPDRegressionFitter):  # the largest of any row and member, if uncured
        rows: Any = fitter.curve_.excess
        members = [member.core() for _, member in rows.base.parts().values()]
        return max(replace(rows, base=member).tail_index().item() for member in members)
    if isinstance(fitter, lifelines.LogLogisticFitter):
        return 1 / fitter.beta_
    if isinstance(fitter, lifelines.GeneralizedGammaFitter):
        return max(-fitter.lambda_, 0.0) * np.exp(fitter.ln_sigma_)
    names = ("Exponential", "Weibull", "LogNormal", "PiecewiseExponential", "Spline")
    light_tailed = tuple(getattr(lifelines, f"{name}Fitter") for name in names)
    return 0.0 if isinstance(fitter, light_tailed) else np.nan
