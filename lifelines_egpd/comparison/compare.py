"""``compare`` and its result: tables and plots of models that were fitted to the same data."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError
from lifelines.fitters import RegressionFitter

from .. import storage
from ..data import columns
from ..data.records import Records
from ..fitters import settings
from ..hints import Numbers, Seed, Time, Times
from ..inference.tail_score import Folds, default_thresholds
from ..messages import require, warn
from ..numerics import Array
from ..prediction import canvas, tables
from ..prediction.clock import Clock
from ..prediction.curve import Curve
from . import adapters, cross_validation, fit_table, observed
from .fit_plots import Plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Multiples of the follow-up: its end, a modest extrapolation and a bold one.
_DEFAULT_HORIZONS = (1.0, 2.0, 5.0)


class Comparison(storage.Packed):
    """Models that were fitted to the same data, side by side. Get one from ``compare``.

    ``quantiles`` and ``restricted_mean`` give estimates with their intervals, ``tail_score`` ranks
    the models on the upper part of the data, and the plots set them against the data.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each model, with the columns that ``compare`` describes.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        fitters: dict[str, Any],
        data: Records,
        horizons: Array,
        units: dict[str, float],
    ) -> None:
        self.table, self._units = table, units
        self._fitters, self._data, self._horizons = fitters, data, horizons

    def __repr__(self) -> str:
        return self.table.to_string()

    def _repr_html_(self) -> str:
        return self.table.to_html()

    def quantiles(self, shares: Numbers = 0.5) -> pd.DataFrame:
        """Each model's median, or other quantiles however high, with intervals.

        One of lifelines' parametric fits has the intervals of ``Curve.from_lifelines``.
        Kaplan-Meier's are the times at which its band reaches the share. A share that is never
        reached gives ``inf``.

        Parameters
        ----------
        shares : float or array-like
            The shares that have had the event, from 0 to 1.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``lower`` and ``upper``, for each share and model.
        """
        at = columns.numbers(columns.column(shares, "shares"), "shares")
        require((at >= 0) & (at <= 1), "shares", "is not from 0 to 1", "Write 90% as 0.9.", at)
        return self._estimates(
            pd.Index(at, name="share"),
            lambda curve, _: curve.quantiles(at),
            lambda fitter, unit: unit * observed.quantiles(fitter, at),
        )

    def restricted_mean(self, horizons: Times | None = None) -> pd.DataFrame:
        """Each model's mean time without the event up to each horizon, with intervals.

        One of lifelines' parametric fits has the intervals of ``Curve.from_lifelines``.
        Kaplan-Meier's come from Greenwood's formula, and past the data it has no estimate.

        Parameters
        ----------
        horizons : float or array-like, optional
            By default, those of the table. ``inf`` gives the mean.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``lower`` and ``upper``, for each horizon and model.
        """
        at = self._horizons if horizons is None else self._clock.spans(horizons, "horizons")
        return self._estimates(
            pd.Index(at, name="horizon"),
            lambda curve, unit: curve.restricted_mean(at / unit),
            lambda fitter, unit: observed.restricted_means(fitter, self._data.rows, at, unit),
        )

    def tail_score(
        self, thresholds: Times | None = None, *, random_state: Seed = 0
    ) -> pd.DataFrame:
        """Score each model on the upper part of the data alone. Higher is better.

        This is the censored likelihood score of Diks, Panchenko and van Dijk (2011). A model is
        scored on the share of subjects that pass a threshold, and on their times, but not on the
        shape of the curve before it. The score is cross-validated, so each model is refitted five
        times, without draws. It needs right-censored data, and allows for late entry, weights and
        ties.

        Parameters
        ----------
        thresholds : float or array-like, optional
            The times above which to score. By default, those that leave about a half, a quarter
            and a tenth of the events above them.
        random_state : int, NumPy generator or None
            The seed of the split into folds, which is the same for all the models.

        Returns
        -------
        pandas.DataFrame
            A row for each model and a column for each threshold, in units of log-likelihood.
            Compare scores only within a column. A model that ruled out a time which was held out,
            as one with an endpoint may, scores ``-inf``. Nonparametric fits, regressions, and fits
            with a life table or outside evidence have no score.
        """
        rows = self._data.rows
        if rows.interval_censored.any():
            raise ValueError(
                "The tail score needs right-censored data: an interval may lie on both sides of "
                "the threshold. Use the AIC in the table."
            )
        at = default_thresholds(rows)
        if thresholds is not None:
            at = self._clock.times(thresholds, "thresholds")
            cross_validation.check_thresholds(rows, at)
        folds = Folds.of(rows, np.random.default_rng(settings.seed(random_state)))
        scores = pd.DataFrame(np.nan, self.table.index, pd.Index(at, name="threshold"))
        for name, fitter in self._fitters.items():
            if isinstance(fitter, RegressionFitter) or adapters.has_curve(fitter):
                try:
                    scores.loc[name] = cross_validation.tail_scores(
                        fitter, folds, at, self._unit(name)
                    )
                except (ValueError, ConvergenceError) as error:
                    cause = str(error).strip().partition("\n")[0]
                    warn(f"{name} has no tail score. {cause}", fit_table.NOT_COMPARABLE)
        return scores

    def plot(
        self, horizon: Time | None = None, ax: "Axes | None" = None, ci_show: bool = False
    ) -> "Axes":
        """Plot each model's survival over Kaplan-Meier's, dashed past the data.

        Parameters
        ----------
        horizon : float, optional
            The last time to show. By default, the last of the table's horizons.
        ax : matplotlib.axes.Axes, optional
        ci_show : bool
            Show each model's band.
        """
        return self._plots(horizon, ax, ci_show).survival()

    def plot_hazard(
        self, horizon: Time | None = None, ax: "Axes | None" = None, ci_show: bool = False
    ) -> "Axes":
        """Plot each model's hazard over the smoothed observed hazard, which has a 95% band.

        The observed hazard is a local linear kernel estimate, whose window widens where events are
        few. It flattens sharp peaks, and stops when fewer than ten subjects are at risk. Left- or
        interval-censored data have no observed hazard.

        Parameters
        ----------
        horizon, ax, ci_show
            As in ``plot``.
        """
        return self._plots(horizon, ax, ci_show).hazard()

    def plot_loglogs(
        self, horizon: Time | None = None, ax: "Axes | None" = None, ci_show: bool = False
    ) -> "Axes":
        """Plot each model's log cumulative hazard over Kaplan-Meier's, on a log axis of time.

        On these axes a Weibull distribution is a straight line.

        Parameters
        ----------
        horizon, ax, ci_show
            As in ``plot``.
        """
        return self._plots(horizon, ax, ci_show).log_cumulative_hazard()

    @property
    def _clock(self) -> Clock:
        return Clock.of(self._data)

    def _unit(self, name: str) -> float:
        """How many of the comparison's units of time make one of this model's."""
        return self._units.get(name, 1.0)

    def _plots(self, horizon: Time | None, ax: "Axes | None", ci_show: bool) -> Plots:
        rows = self._data.rows
        stop = np.max(self._horizons, where=self._horizons < np.inf, initial=rows.last_time)
        if horizon is not None:
            stop = self._clock.times(horizon, "horizon").max()
            if not 0 < stop < np.inf:
                raise ValueError(f"horizon must be a positive, finite time; got {horizon!r}.")
        units = {name: self._unit(name) for name in self._fitters}
        return Plots(self._fitters, units, rows, stop, canvas.axes(ax), ci_show)

    def _estimates(
        self,
        requests: pd.Index,
        of_curve: Callable[[Curve, float], pd.DataFrame],
        of_steps: Callable[[Any, float], Array],
    ) -> pd.DataFrame:
        """A time for each request and model, read from its curve or else from its steps."""
        found = np.full((3, len(requests), len(self._fitters)), np.nan)
        for k, (name, fitter) in enumerate(self._fitters.items()):
            unit = self._unit(name)
            if adapters.has_curve(fitter):
                # The requests have been read already, so they are plain numbers by now.
                curve = replace(adapters.curve_of(fitter, with_draws=True), clock=Clock())
                found[..., k] = unit * of_curve(curve, unit).to_numpy().T
            elif not isinstance(fitter, RegressionFitter):
                found[..., k] = of_steps(fitter, unit)
        index = pd.MultiIndex.from_product([requests, pd.Index(self._fitters, name="model")])
        return tables.estimates(found.reshape(3, -1), index)


def compare(fitters: adapters.Fitters, horizons: Times | None = None) -> Comparison:
    """Compare models that were fitted to the same data, ours or lifelines'.

    Parameters
    ----------
    fitters : list or dict of fitted fitters
        The keys of a dict name the models. A regression's curve is the mean of its subjects'
        curves. lifelines does not keep the covariates, so among its regressions only an AFT model
        without ``ancillary`` covariates has a curve; the others give their likelihood, AIC and BIC.
    horizons : float or array-like, optional
        The times at which to give survival and the restricted mean. By default, 1, 2 and 5 times
        the follow-up.

    Returns
    -------
    Comparison
        Its methods give intervals, a score of the tail, and plots. Its ``table`` has a row for
        each model and these columns, which are NaN where a model does not define them:

        ``log_likelihood``, ``AIC``, ``BIC``
            The two criteria rescale sampling weights to sum to their effective size. A fit with a
            life table or with ``rounding`` has none of the three beside a fit without, since their
            likelihoods are of different observations.
        ``km_distance``
            The largest gap from Kaplan-Meier's steps.
        ``tail_index``
            That of the uncured, if there is a cure. With a life table it is that of all causes,
            and there is also a column ``excess_tail_index``.
        ``cured_fraction``
            Only if some model has a cure.
        ``S(t)``, ``RMST(t)``
            Survival and the restricted mean survival time, at each horizon.
        ``median``
            The time at which survival falls to a half.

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
    >>> comparison.restricted_mean().columns.tolist()
    ['estimate', 'lower', 'upper']
    >>> ax = comparison.plot_hazard()
    """
    named = adapters.by_name(fitters)
    first, *others = named
    data = {name: fit_table.data_of(name, fitter) for name, fitter in named.items()}
    shared = max(data.values(), key=lambda one: one.timedeltas)
    clock = Clock.of(shared)
    units = {name: clock.unit_of(one, shared.durations.max()) for name, one in named.items()}
    for name in others:
        if not fit_table.same_data(data[first], data[name], units[name] / units[first]):
            raise ValueError(
                f"{first!r} and {name!r} were fitted to different data, so their likelihoods "
                "cannot be compared. For two groups, use Contrast."
            )
    shared = replace(shared, rounding=None)
    at = shared.rows.last_time * np.array(_DEFAULT_HORIZONS)
    if horizons is not None:
        at = clock.spans(horizons, "horizons")
    table = fit_table.tabulate(named, data, units, shared.rows, at)
    copies = {name: copy(fitter) for name, fitter in named.items()}
    return Comparison(table, copies, shared, at, units)
