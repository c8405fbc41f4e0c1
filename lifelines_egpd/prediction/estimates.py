"""The numbers that people extrapolate for, each with an interval from the same draws."""

from functools import partial

import numpy as np
import pandas as pd

from ..data import columns
from ..hints import Numbers, Time, Times
from ..life_tables.background import TimeUnit
from ..messages import Affects, Code, ExtrapolationWarning, InputWarning, require, warn
from ..numerics import Array
from . import forecast, outcomes, tables
from .curve_state import ReadsCurve
from .frozen import Distribution
from .sources import required_draws

INFINITE_RESULT = Code("infinite-result", Affects.OUTPUT, ExtrapolationWarning)
NO_TIME_LEFT = Code("no-time-left", Affects.OUTPUT, InputWarning)


class Estimates(ReadsCurve):
    """Means, quantiles and conditional probabilities, and the draws behind them."""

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
        """The share that never has the event, ignoring any life table; 0 without a cure."""
        return float(self.curve_.model.cured_fraction().item())

    @property
    def cured_fraction_interval_(self) -> tuple[float, float]:
        """The lower and upper ends of the interval for ``cured_fraction_``; NaN without draws."""
        rows = tables.summarise(self.curve_, lambda model, _: model.cured_fraction(), np.zeros(1))
        return rows[1].item(), rows[2].item()

    def percentile(self, p: float) -> float:
        """The time at which survival falls to ``p``, however far out.

        Parameters
        ----------
        p : float
            From 0 to 1. The time is ``inf`` if survival never falls so far.
        """
        if not np.all((np.asarray(p) >= 0) & (np.asarray(p) <= 1)):
            raise ValueError(f"p must be between 0 and 1; got {p!r}.")
        times = self.distribution_.isf(p)
        self._check_quantiles(np.asarray(times), np.asarray(p) > 0)
        return times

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

    def restricted_mean(
        self,
        horizons: Times,
        discount_rate: float = 0.0,
        *,
        time_unit: TimeUnit | float | None = None,
        start: Time = 0,
    ) -> pd.DataFrame:
        """The expected time without the event up to each horizon, in the data's unit.

        Parameters
        ----------
        horizons : float or array-like
            ``inf`` gives the mean. Without discounting or a life table, the mean is infinite if
            there is a cure, or if the tail index is 1 or more.
        discount_rate : float
            Time ``t`` has the weight ``(1 + discount_rate) ** -t``.
        time_unit : str or float, optional
            The data's unit, such as "days" or "months", or the number of units in a year. If it
            is given, ``discount_rate`` is per year.
        start : float
            Count only the area under the curve from this time on. That is the life-years in a
            window, or the premium for a layer of losses. It is the mean over everyone, with any
            discounting to time 0; ``mean_residual_life`` is for those who reach ``start``.

        Examples
        --------
        >>> fitter.restricted_mean([24, 60], start=12)["estimate"].round().tolist()
        [6.0, 16.0]
        """
        at, first = self.curve_.clock.spans(horizons, "horizons"), self._one_time(start, "start")
        fix = "Both count from time 0: for a window's length, add it to start."
        require(at >= first, "horizons", f"is before start={first:g}", fix, at)
        rate = self.curve_.clock.rate(discount_rate, time_unit)
        outcome = partial(outcomes.restricted_mean, rate=rate, start=first)
        return tables.estimates(self._areas(outcome, at), pd.Index(at, name="horizon"))

    def conditional_survival(self, times: Times, given: Times) -> pd.DataFrame:
        """The chance of surviving for a further ``times``, conditional on survival to ``given``.

        Parameters
        ----------
        times : float or array-like
            Further time, counted from ``given``.
        given : float or array-like
            The time survived so far. If this or ``times`` is a single value, it is used with every
            value of the other. Two arrays are paired by position. If ``given`` is past the end of
            the distribution, the chance is 0.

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
        given: Times,
        horizon: Time = np.inf,
        discount_rate: float = 0.0,
        *,
        time_unit: TimeUnit | float | None = None,
    ) -> pd.DataFrame:
        """The expected time still to go, for each unit that has lasted ``given``.

        Parameters
        ----------
        given : float or array-like
            The time survived so far.
        horizon : float
            Count only up to this time, which is measured from time 0, as ``given`` is.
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
                NO_TIME_LEFT,
            )
        distinct, where = np.unique(start, return_inverse=True)
        rows = self._areas(partial(outcomes.mean_residual_life, horizon=end, rate=rate), distinct)
        return tables.estimates(rows[:, where], pd.Index(start, name="given"))

    def quantiles(self, shares: Numbers, *, given: Time = 0) -> pd.DataFrame:
        """The times by which these shares have had the event, however far out.

        Parameters
        ----------
        shares : float or array-like
            From 0 to 1. The time is ``inf`` for a share that is never reached.
        given : float
            Take the shares among those who exceed this value, such as the claims above a
            deductible. The result is still counted from 0, and so is at least ``given``.

        Examples
        --------
        >>> fitter.quantiles([0.5, 0.9])["estimate"].round().tolist()
        [15.0, 131.0]
        """
        at = columns.numbers(columns.column(shares, "shares"), "shares")
        require((at >= 0) & (at <= 1), "shares", "is not from 0 to 1", "Write 90% as 0.9.", at)
        most = tables.MAX_INTERVAL_VALUES // tables.VALUES_IN_A_QUANTILE
        tables.check_size(len(at), self.curve_.source, most)
        outcome = partial(outcomes.conditional_quantile, given=self._one_time(given, "given"))
        rows = tables.summarise(self.curve_, outcome, at)
        self._check_quantiles(rows[0], at < 1)
        return tables.estimates(rows, pd.Index(at, name="share"))

    def transition_probabilities(self, cycle_length: Time, n_cycles: int) -> pd.DataFrame:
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

    def sample_transition_probabilities(self, cycle_length: Time, n_cycles: int) -> pd.DataFrame:
        """The draws behind ``transition_probabilities``, for a probabilistic sensitivity analysis.

        Parameters
        ----------
        cycle_length, n_cycles
            As in ``transition_probabilities``.
        """
        cycles = self._cycles(cycle_length, n_cycles, tables.MAX_SAMPLED_VALUES)
        draws = required_draws(self.curve_.source)
        return tables.by_draw(outcomes.transition_probability, draws, "cycle_start", *cycles)

    def sample_survival_functions(self, times: Times) -> pd.DataFrame:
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
        self, ages: Times, period_length: Time, n_periods: int, *, counts: Numbers | None = None
    ) -> pd.DataFrame:
        """How many of the units still running will have their event in each coming period.

        It is a prediction interval, which includes chance as well as the fit's uncertainty.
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
        start, units = forecast.read_units(curve.clock, ages, counts)
        edges = forecast.edges(curve.clock, period_length, n_periods, units)
        return forecast.of_curve(curve, start, units, edges)

    def _areas(self, outcome: outcomes.Outcome, at: Array) -> Array:
        rows = tables.summarise(self.curve_, outcome, at)
        if self.curve_.guessed_cure and np.isinf(rows[0]).any():
            warn(
                "The mean is infinite only because the fit weighs a cure as one possibility, "
                "unless its tail index is 1 or more. Give a finite horizon or a discount_rate, or "
                "fit with a life table, or with cure=False if everyone has the event in the end.",
                INFINITE_RESULT,
            )
        return rows

    def _check_quantiles(self, times: Array, short_of_all: Array) -> None:
        """The time by which all have had the event is infinite with or without a cure."""
        if self.curve_.guessed_cure and (np.isinf(times) & short_of_all).any():
            warn(
                "A quantile is infinite only because the fit weighs a cure as one possibility. "
                "Fit with cure=False if everyone has the event in the end, or with a life table.",
                INFINITE_RESULT,
            )

    def _one_time(self, value: Time, name: str) -> float:
        times = self.curve_.clock.spans(value, name, finite=True)
        if len(times) != 1:
            raise ValueError(f"{name} must be one time; got {value!r}.")
        return float(times[0])

    def _cycles(self, cycle_length: Time, n_cycles: int, most: int) -> tuple[Array, Array]:
        count = columns.whole_number(n_cycles, "n_cycles", 1, tables.MAX_CYCLES)
        tables.check_size(count, self.curve_.source, most)
        edges = self.curve_.clock.span(cycle_length, "cycle_length") * np.arange(count + 1)
        return edges[:-1], edges[1:]
