"""One distribution and its draws, with every output and plot."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import ParametricUnivariateFitter

from .. import storage
from ..data import columns
from ..hints import Numbers, Seed
from ..life_tables.background import BackgroundMortality
from ..messages import require, warn
from ..numerics import Array
from . import forecast, hazard_ratios, lifelines_fits, outcomes, plots, tables
from .curve_state import CurveState
from .frozen import Distribution
from .sources import required_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Each of lifelines' five curves has these four outputs.


def _at_times(name: str) -> Callable[..., pd.Series]:
    def method(self: "Outputs", times: Any, label: str | None = None) -> pd.Series:
        """The {words} at any times, within the data or past it.

        Parameters
        ----------
        times : float or array-like
        label : str, optional
            The name of the result.
        """
        at = self.curve_.clock.times(times)
        return tables.series(self.curve_, outcomes.CURVES[name], at, label)

    return _named(method, name, "{}_at_times")


def _on_timeline(name: str) -> Any:
    def table(self: "Outputs") -> pd.DataFrame:
        """The {words} on the timeline."""
        return tables.on_timeline(self.curve_, outcomes.CURVES[name])

    return property(_named(table, name, "{}_"))


def _band(name: str) -> Any:
    def band(self: "Outputs") -> pd.DataFrame:
        """The pointwise band for the {words}, on the timeline."""
        return tables.band(self.curve_, outcomes.CURVES[name])

    return property(_named(band, name, "confidence_interval_{}_"))


def _plot(name: str) -> Callable[..., "Axes"]:
    def method(self: "Outputs", horizon: Any = None, **kwargs: Any) -> "Axes":
        """Plot the {words} with its band.

        Parameters
        ----------
        horizon : float, optional
            Carry the curve to this time. Past the end of follow-up, which is marked, it is dashed.
        **kwargs
            As in lifelines: ``ax``, ``ci_show``, ``at_risk_counts``, ``show_censors`` and so on.
        """
        return plots.over_time(self.curve_, name, horizon, kwargs)

    return _named(method, name, "plot_{}")


def _named(method: Callable[..., Any], name: str, pattern: str) -> Callable[..., Any]:
    """A bound method is pickled by its name, as when it is sent to a worker."""
    method.__name__ = method.__qualname__ = pattern.format(name)
    method.__doc__ = (method.__doc__ or "").format(words=name.replace("_", " "))
    return method


class Outputs:
    """All that is read from ``curve_``, for a ``Curve`` and a univariate fitter alike."""

    @property
    def curve_(self) -> "Curve":
        raise NotImplementedError

    # The curves that lifelines' fitters have, and the distribution.

    survival_function_at_times = _at_times("survival_function")
    cumulative_density_at_times = _at_times("cumulative_density")
    cumulative_hazard_at_times = _at_times("cumulative_hazard")
    hazard_at_times = _at_times("hazard")
    density_at_times = _at_times("density")

    survival_function_ = _on_timeline("survival_function")
    cumulative_density_ = _on_timeline("cumulative_density")
    cumulative_hazard_ = _on_timeline("cumulative_hazard")
    hazard_ = _on_timeline("hazard")
    density_ = _on_timeline("density")

    confidence_interval_survival_function_ = _band("survival_function")
    confidence_interval_cumulative_density_ = _band("cumulative_density")
    confidence_interval_cumulative_hazard_ = _band("cumulative_hazard")
    confidence_interval_hazard_ = _band("hazard")
    confidence_interval_density_ = _band("density")
    confidence_interval_ = confidence_interval_survival_function_

    plot_survival_function = _plot("survival_function")
    plot_cumulative_density = _plot("cumulative_density")
    plot_cumulative_hazard = _plot("cumulative_hazard")
    plot_hazard = _plot("hazard")
    plot_density = _plot("density")
    plot = plot_survival_function

    @property
    def distribution_(self) -> Distribution:
        """The fitted distribution, with the methods of a frozen SciPy one."""
        curve = self.curve_
        return Distribution(curve.model, curve.clock.timedeltas, curve.clock.warn_below)

    @property
    def excess_distribution_(self) -> Distribution:
        """The distribution without background mortality: its ``sf`` is relative survival."""
        curve = self.curve_
        if curve.excess is None and curve.clock.per_year is not None:
            raise AttributeError(
                "This curve is of all causes, and has no excess of its own. Use distribution_."
            )
        excess = curve.excess or curve.model
        return Distribution(excess, curve.clock.timedeltas, curve.clock.warn_below)

    @property
    def cured_fraction_(self) -> float:
        """The share that never has the event, background mortality aside; 0 without a cure."""
        return float(self.curve_.model.cured_fraction().item())

    @property
    def cured_fraction_interval_(self) -> tuple[float, float]:
        """The lower and upper ends of the interval for ``cured_fraction_``; NaN without draws."""
        rows = tables.summarise(self.curve_, lambda model, _: model.cured_fraction(), np.zeros(1))
        return rows[1].item(), rows[2].item()

    def predict(self, times: Any, interpolate: bool = False) -> Any:
        """Survival at any times: a Series, or a number for one time.

        Parameters
        ----------
        times : float or array-like
        interpolate : bool
            Not used: the curve is exact at every time.
        """
        return self.survival_function_at_times(times).squeeze()

    def confidence_interval_at_times(self, times: Any) -> pd.DataFrame:
        """The pointwise band for survival, within the data or past it.

        Parameters
        ----------
        times : float or array-like

        Examples
        --------
        >>> fitter.confidence_interval_at_times([12, 120]).round(1)
               lower  upper
        12.0     0.4    0.7
        120.0    0.0    0.3
        """
        band = tables.band(self.curve_, outcomes.survival, self.curve_.clock.times(times))
        return band.set_axis(["lower", "upper"], axis=1)

    def percentile(self, p: float) -> float:
        """The time at which survival falls to ``p``, however far out.

        Parameters
        ----------
        p : float
            From 0 to 1. The time is ``inf`` if survival never falls so far.
        """
        if not np.all((np.asarray(p) >= 0) & (np.asarray(p) <= 1)):
            raise ValueError(f"p must be between 0 and 1; got {p!r}.")
        return self.distribution_.isf(p)

    @property
    def median_survival_time_(self) -> float:
        """The time at which survival falls to a half; ``quantiles`` gives its interval."""
        return self.percentile(0.5)

    @property
    def conditional_time_to_event_(self) -> pd.DataFrame:
        """The median time still to go, for those who have survived to each time.

        It is ``inf`` where half of them or more are cured.
        """
        curve = self.curve_
        times = curve.timeline
        reached = outcomes.cumulative_hazard(curve.model, times)[0]
        halved = outcomes.time_at(curve.model, reached + np.log(2))[0]
        endless = (halved == np.inf) & (reached < np.inf)
        left = np.where(endless, np.inf, 0.0)
        np.subtract(halved, times, out=left, where=~endless & (halved > times))
        name = f"{curve.label} - Conditional median duration remaining to event"
        return pd.DataFrame({name: left}, pd.Index(times, name="timeline"))

    def subtract(self, other: Any) -> pd.DataFrame:
        """This survival curve minus another, as the column ``diff``, on both of their timelines.

        Parameters
        ----------
        other : Curve or fitted univariate fitter
            Ours or lifelines'.
        """
        ours, theirs = self._beside(other)
        return (ours - theirs).to_frame("diff")

    def divide(self, other: Any) -> pd.DataFrame:
        """The ``ratio`` of this survival curve to another, on both of their timelines.

        Parameters
        ----------
        other : Curve or fitted univariate fitter
            Ours or lifelines'.
        """
        ours, theirs = self._beside(other)
        return (ours / theirs).to_frame("ratio")

    # The numbers that people extrapolate for, each with an interval from the same draws.

    def restricted_mean(
        self, horizons: Any, discount_rate: float = 0.0, *, time_unit: str | float | None = None
    ) -> pd.DataFrame:
        """The expected time without the event up to each horizon, in the data's unit.

        Parameters
        ----------
        horizons : float or array-like
            ``inf`` gives the mean. Without discounting or a life table, that is ``inf`` with a
            cure, and from ``xi = 1`` on.
        discount_rate : float
            Time ``t`` counts ``(1 + discount_rate) ** -t``.
        time_unit : str or float, optional
            The data's unit, such as "days" or "months", or the number of units in a year. If it
            is given, ``discount_rate`` is per year.
        """
        at = self.curve_.clock.spans(horizons, "horizons")
        rate = self.curve_.clock.rate(discount_rate, time_unit)
        outcome = partial(outcomes.restricted_mean, rate=rate)
        return tables.estimates(self._areas(outcome, at), pd.Index(at, name="horizon"))

    def conditional_survival(self, times: Any, given: Any) -> pd.DataFrame:
        """The chance of lasting a further ``times``, having lasted ``given``.

        Parameters
        ----------
        times : float or array-like
            Further time, counted from ``given``.
        given : float or array-like
            The time survived so far. One value of either goes with every value of the other;
            two arrays pair by position. From past a finite endpoint the chance is 0.

        Examples
        --------
        >>> fitter.conditional_survival([12, 24], given=36)["estimate"].round(2).tolist()
        [0.8, 0.66]
        """
        curve = self.curve_
        further = curve.clock.spans(times, "times")
        start = curve.clock.spans(given, "given", finite=True)
        if len(start) == 1:
            index = pd.Index(further, name="time")
        elif len(further) == 1:
            index = pd.Index(start, name="given")
        elif len(further) == len(start):
            index = pd.MultiIndex.from_arrays([start, further], names=["given", "time"])
        else:
            raise ValueError(
                f"times has {len(further)} values and given has {len(start)}. They pair by "
                "position, so give one value for either, or the same number of both."
            )
        pairs, where = np.unique(np.broadcast_arrays(further, start), axis=1, return_inverse=True)
        rows = tables.summarise(curve, outcomes.conditional_survival, *pairs)
        return tables.estimates(rows[:, where.ravel()], index)

    def mean_residual_life(
        self,
        given: Any,
        horizon: Any = np.inf,
        discount_rate: float = 0.0,
        *,
        time_unit: str | float | None = None,
    ) -> pd.DataFrame:
        """The expected time still to go, for each unit that has lasted ``given``.

        Parameters
        ----------
        given : float or array-like
            The time survived so far.
        horizon : float
            Count only up to this time, which is on the same clock as ``given``.
        discount_rate, time_unit
            As in ``restricted_mean``, discounting back to ``given``.

        Examples
        --------
        >>> fitter.mean_residual_life([0, 36], horizon=120)["estimate"].round().tolist()
        [34.0, 48.0]
        """
        curve = self.curve_
        start = curve.clock.spans(given, "given", finite=True)
        end = curve.clock.span(horizon, "horizon", finite=False)
        rate = curve.clock.rate(discount_rate, time_unit)
        if (start > end).any() or (len(start) and (start == end).all()):
            warn(
                f"horizon={end:g} is not after given={start.max():g}, so no time is left and the "
                "result there is 0. Both count from time 0: for a further period, add it to given.",
                UserWarning,
            )
        distinct, where = np.unique(start, return_inverse=True)
        rows = self._areas(partial(outcomes.mean_residual_life, horizon=end, rate=rate), distinct)
        return tables.estimates(rows[:, where], pd.Index(start, name="given"))

    def quantiles(self, shares: Any) -> pd.DataFrame:
        """The times by which these shares have had the event, however far out.

        Parameters
        ----------
        shares : float or array-like
            From 0 to 1. The time is ``inf`` for a share that is never reached.

        Examples
        --------
        >>> fitter.quantiles([0.5, 0.9])["estimate"].round().tolist()
        [15.0, 131.0]
        """
        at = columns.numbers(columns.column(shares, "shares"), "shares")
        require((at >= 0) & (at <= 1), "shares", "is not from 0 to 1", "Write 90% as 0.9.", at)
        most = tables.MAX_INTERVAL_VALUES // tables.VALUES_IN_A_QUANTILE
        tables.check_size(len(at), self.curve_.source, most)
        rows = tables.summarise(self.curve_, outcomes.quantile, at)
        return tables.estimates(rows, pd.Index(at, name="share"))

    def transition_probabilities(self, cycle_length: Any, n_cycles: int) -> pd.DataFrame:
        """The chance of the event within each cycle of a Markov model, for those who start it.

        Parameters
        ----------
        cycle_length : float
            In the data's unit. Each cycle's row is indexed by its start.
        n_cycles : int

        Examples
        --------
        >>> fitter.transition_probabilities(12, 3)["estimate"].round(2).to_dict()
        {0.0: 0.46, 12.0: 0.25, 24.0: 0.22}
        """
        start, stop = self._cycles(cycle_length, n_cycles, tables.MAX_INTERVAL_VALUES)
        rows = tables.summarise(self.curve_, outcomes.transition_probability, start, stop)
        return tables.estimates(rows, pd.Index(start, name="cycle_start"))

    def sample_transition_probabilities(self, cycle_length: Any, n_cycles: int) -> pd.DataFrame:
        """The draws behind ``transition_probabilities``, for a probabilistic sensitivity analysis.

        Parameters
        ----------
        cycle_length, n_cycles
            As in ``transition_probabilities``.
        """
        cycles = self._cycles(cycle_length, n_cycles, tables.MAX_SAMPLED_VALUES)
        draws = required_draws(self.curve_.source)
        return tables.by_draw(outcomes.transition_probability, draws, "cycle_start", *cycles)

    def sample_survival_functions(self, times: Any) -> pd.DataFrame:
        """The survival curve of each draw.

        Parameters
        ----------
        times : float or array-like
        """
        curve = self.curve_
        at = curve.clock.times(times)
        tables.check_size(len(at), curve.source, tables.MAX_SAMPLED_VALUES)
        return tables.by_draw(outcomes.survival, required_draws(curve.source), "time", at)

    def forecast_events(
        self, ages: Any, period_length: Any, n_periods: int, *, counts: Any = None
    ) -> pd.DataFrame:
        """How many of the units still running will have their event in each coming period.

        The interval is for the count itself: it holds chance as well as the fit's uncertainty.
        Units are independent given the model, and one that fails is not replaced.

        Parameters
        ----------
        ages : float or array-like
            The time that each unit has lasted so far.
        period_length : float
            In the data's unit.
        n_periods : int
        counts : array-like, optional
            The number of units at each age. By default, one.

        Returns
        -------
        pandas.DataFrame
            A row for each period, by its end as counted from now. ``estimate``, ``lower`` and
            ``upper`` are for that period, and the ``cumulative`` columns for all up to its end.
        """
        curve = self.curve_
        start = curve.clock.spans(ages, "ages", finite=True)
        units = np.ones(len(start))
        if counts is not None:
            units = columns.numbers(columns.column(counts, "counts"), "counts")
            good = (units >= 0) & (units < np.inf)
            require(good, "counts", "is negative or infinite", "Use 0 for none.", units)
        if len(units) != len(start):
            raise ValueError(f"counts has {len(units)} values but ages has {len(start)}.")
        edges = forecast.edges(curve.clock, period_length, n_periods, units)
        return forecast.of_curve(curve, start, units, edges)

    def with_hazard_ratio(
        self, ratio: Numbers, interval: Numbers | None = None, *, label: str | None = None
    ) -> "Curve":
        """A new curve whose hazard is this one's times a ratio, such as an indirect comparator.

        With a life table, the ratio multiplies only the excess over the table's hazard. For a
        regression's curve that is a mean over subjects, it is the marginal ratio: that of the two
        mean curves. Draw ``k`` of the new curve is made from draw ``k`` of this one, so the two
        stay paired in a ``Contrast`` or a ``PartitionedSurvival``. The new curve has no data.

        Parameters
        ----------
        ratio : float or array-like
            The hazard of the new curve over that of this one. An array holds draws of the ratio,
            as from a network meta-analysis, and the estimate then uses their median. They keep
            their order, so that comparators from one analysis stay correlated. If there are more
            than this curve has draws, they are thinned evenly; if fewer, they are used again.
        interval : (lower, upper), optional
            The 95% confidence interval of a single ratio, whatever this curve's ``alpha``. The
            log of the ratio is drawn from a normal distribution, independently of this curve, and
            is scaled on each side to meet these limits. Without it the ratio is taken as known.
        label : str, optional
            The name of the new curve.

        Examples
        --------
        >>> from lifelines_egpd import Contrast
        >>> comparator = fitter.with_hazard_ratio(1.4, interval=(1.1, 1.8))
        >>> Contrast(comparator, fitter).hazard_ratio(12).round(1)
              estimate  lower  upper
        time
        12.0       1.4    1.1    1.8
        """
        return hazard_ratios.with_hazard_ratio(self.curve_, ratio, interval, label)

    # Plots that check the fit.

    def plot_loglogs(self, *args: Any, **kwargs: Any) -> "Axes":
        """Plot ``log(-log(S))`` against ``log(t)``, as ``KaplanMeierFitter`` does.

        Parameters
        ----------
        *args, **kwargs
            As in ``lifelines.plotting.loglogs_plot``.
        """
        return plots.loglogs(self.curve_, args, kwargs)

    def plot_qq(self, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
        """Plot the event times against the fitted quantiles at their Kaplan-Meier shares.

        Left- and interval-censored fits use lifelines' nonparametric estimate for those data.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **kwargs
            Passed to ``ax.plot``.
        """
        return plots.qq(self.curve_, ax, kwargs)

    def plot_cdf(self, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
        """Plot the fitted distribution function over the nonparametric one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **kwargs
            As in ``plot_survival_function``.
        """
        return plots.cdf(self.curve_, ax, kwargs)

    def _areas(self, outcome: outcomes.Outcome, at: Array) -> Array:
        rows = tables.summarise(self.curve_, outcome, at)
        if self.curve_.guessed_cure and np.isinf(rows[0]).any():
            warn(
                "The mean is infinite only because the fit weighs a cure as one possibility. Give "
                "a finite horizon or a discount_rate, or fit with a life table, or with cure=False "
                "if everyone has the event in the end.",
                StatisticalWarning,
            )
        return rows

    def _beside(self, other: Any) -> tuple[pd.Series, Array]:
        curve = self.curve_
        if not hasattr(other, "survival_function_"):
            raise ValueError(
                f"{other!r} has no survival function: it is not fitted, or estimates only hazards."
            )
        unit = curve.clock.unit_of(other, curve.follow_up)
        times = np.union1d(curve.timeline, np.asarray(other.timeline) * unit)
        with np.errstate(all="ignore"):
            theirs = np.asarray(other.survival_function_at_times(times / unit))
        return tables.series(curve, outcomes.survival, times), theirs

    def _cycles(self, cycle_length: Any, n_cycles: int, most: int) -> tuple[Array, Array]:
        count = columns.whole_number(n_cycles, "n_cycles", 1, tables.MAX_CYCLES)
        tables.check_size(count, self.curve_.source, most)
        edges = self.curve_.clock.span(cycle_length, "cycle_length") * np.arange(count + 1)
        return edges[:-1], edges[1:]


@storage.stored("curve")
class Curve(CurveState, Outputs, storage.Packed):
    """A fitted survival curve with its uncertainty, from which every output is read.

    Take one from a fitter's ``curve_``, or from a ``Contrast``; the constructor is for the
    package's own use. It has the outputs and plots of a fitter, by the same names. It never
    changes, so it keeps its numbers after a refit, and it can be pickled.

    An estimate is a function of the fitted distribution, and its interval is the same function
    over the draws. A table has a row for each request, and the columns ``estimate``, ``lower`` and
    ``upper``; with ``n_draws=0`` the last two are NaN. The ``sample_`` methods give a column for
    each draw, which is the same draw in every call. Where lifelines' fitters differ over which
    curve is meant, it is survival.

    Attributes
    ----------
    label : str
    alpha : float
        One minus the level of the intervals.
    follow_up : float
        The time at which the data end.

    Examples
    --------
    >>> fitter.curve_
    <lifelines_egpd.Curve:"HistogramEGPD_estimate", with follow-up to 59>
    >>> round(fitter.curve_.median_survival_time_)
    15
    """

    __module__ = "lifelines_egpd"  # what pickles refer to

    @classmethod
    def from_lifelines(
        cls,
        fitter: ParametricUnivariateFitter,
        background: BackgroundMortality | None = None,
        *,
        n_draws: int = 500,
        random_state: Seed = 0,
        label: str | None = None,
    ) -> "Curve":
        """The curve of one of lifelines' parametric fits, such as a Weibull or your own subclass.

        The draws of its parameters are normal, with the fit's covariance. A parameter that must be
        positive is drawn on the log scale, and one between two bounds on the logit scale. So the
        intervals assume that the model is right. They have the fitter's ``alpha``.

        Parameters
        ----------
        fitter : lifelines.fitters.ParametricUnivariateFitter
            Already fitted. A later refit leaves the curve as it is.
        background : BackgroundMortality, optional
            A life table for the subjects of the fit. The fitted hazard is taken to be from all
            causes, so the table is a floor: the curve has the greater of the two hazards at each
            time, in the estimate and in each draw. Its excess is whatever lies above the table.
        n_draws : int
            The number of draws behind the intervals. 0 turns them off.
        random_state : int, NumPy generator or None
            The seed of the draws. Different fits have independent draws, even with one seed.
        label : str, optional
            The name of the curve. By default, the fitter's.

        Examples
        --------
        >>> from lifelines import WeibullFitter
        >>> from lifelines_egpd import Curve
        >>> weibull = WeibullFitter().fit(fitter.durations, fitter.event_observed)
        >>> Curve.from_lifelines(weibull).restricted_mean(60)["estimate"].round().tolist()
        [25.0]
        """
        return lifelines_fits.curve_of(cls, fitter, background, n_draws, random_state, label)

    @property
    def curve_(self) -> "Curve":
        """This curve, so that it can stand wherever a fitter does."""
        return self

    def __repr__(self) -> str:
        return f'<lifelines_egpd.Curve:"{self.label}", with follow-up to {self.follow_up:g}>'

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack({field.name: getattr(self, field.name) for field in fields(self)})
