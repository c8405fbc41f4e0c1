"""The tables and plots that ``CompetingRisks`` and ``EGPDCompetingRisksFitter`` share."""

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from lifelines.plotting import add_at_risk_counts

from ..hints import Numbers, Time, Times
from ..life_tables.background import TimeUnit
from ..models.any_cause import AnyCause
from ..numerics import Array, blocks
from ..prediction import canvas, forecast, outcomes, plots, tables
from ..prediction.curve import Curve
from ..prediction.sources import required_draws
from . import incidence
from .combination import incidence_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The share that is free of every cause is the background of a stacked plot.
_FREE_COLOUR = "0.9"


class CauseOutputs:
    """All that is read from the curve of any cause."""

    @property
    def curve_(self) -> Curve:
        raise NotImplementedError

    @property
    def curves_(self) -> dict[Hashable, Curve]:
        raise NotImplementedError

    def cumulative_incidence(self, times: Times) -> pd.DataFrame:
        """The probability of having had each cause as the first event, by each time.

        The table is indexed by cause and time, and has ``estimate``, ``lower`` and ``upper``.

        Parameters
        ----------
        times : float or array-like
            Within the data or past it. ``inf`` gives the probability of ever having each cause.
        """
        at = self._times(times, "times", tables.MAX_INTERVAL_VALUES)
        return tables.estimates(self._summarise(self._incidence, at), self._index(at, "time"))

    def sample_cumulative_incidence(self, times: Times) -> pd.DataFrame:
        """The draws behind ``cumulative_incidence``, for a probabilistic sensitivity analysis.

        There is a column for each draw, which is the same draw in every call, and in the
        ``sample_`` methods of ``curve_``.

        Parameters
        ----------
        times : float or array-like
        """
        at = self._times(times, "times", tables.MAX_SAMPLED_VALUES)
        draws = cast(AnyCause, required_draws(self.curve_.source))
        values = np.empty((len(draws.causes), len(at), len(draws)))
        for part in outcomes.request_blocks(len(at), len(draws)):
            values[:, part] = self._incidence(draws, at[part]).swapaxes(1, 2)
        columns = pd.RangeIndex(len(draws), name="draw")
        return pd.DataFrame(values.reshape(-1, len(draws)), self._index(at, "time"), columns)

    def time_lost(
        self,
        horizon: Times,
        discount_rate: float = 0.0,
        *,
        time_unit: TimeUnit | float | None = None,
    ) -> pd.DataFrame:
        """The expected time lost to each cause: the area under its cumulative incidence.

        Without discounting, these and ``curve_.restricted_mean(horizon)`` add up to the horizon.

        Parameters
        ----------
        horizon : float or array-like
            For a list of horizons, the rows are indexed by cause and horizon. Without discounting,
            the time lost up to ``inf`` is infinite.
        discount_rate, time_unit
            As in ``Curve.restricted_mean``.
        """
        at = self._times(horizon, "horizon", tables.MAX_INTERVAL_VALUES)
        rate = self.curve_.clock.rate(discount_rate, time_unit)
        outcome = partial(incidence.time_lost, scale=self.curve_.follow_up, rate=rate)
        index = self._index(at, "horizon") if pd.api.types.is_list_like(horizon) else self._causes
        return tables.estimates(self._summarise(outcome, at), index)

    def forecast_events(
        self, ages: Times, period_length: Time, n_periods: int, *, counts: Numbers | None = None
    ) -> pd.DataFrame:
        """How many of the units still running will have each cause in each coming period.

        The table is indexed by cause and by the end of the period, and has the columns of
        ``Curve.forecast_events``. For the total over causes, use ``curve_.forecast_events``.

        Parameters
        ----------
        ages : float or array-like
            The time that each unit has lasted so far, with no event of any cause.
        period_length : float
            In the data's unit.
        n_periods : int
        counts : array-like, optional
            The number of units at each age. By default, one.
        """
        curve = self.curve_
        start, units = forecast.read_units(curve.clock, ages, counts)
        edges = forecast.edges(curve.clock, period_length, n_periods, units)
        start, kinds = np.unique(start[units > 0], return_inverse=True)
        units = np.bincount(kinds, units[units > 0])
        chances_at = partial(incidence.period_chances, edges=edges, scale=curve.follow_up)

        expected = np.zeros((len(self._causes), len(edges) - 1))
        for part in blocks(len(start), forecast.CELLS_AT_ONCE // len(edges)):
            expected += units[part] @ chances_at(self._estimate, start[part])[:, 0]
        means, sizes = forecast.age_groups(start, units, edges)
        groups: list[Array] = []  # each is (causes, draws, periods)
        if (draws := self._draws) is not None:
            for part in outcomes.request_blocks(len(means), len(draws) * len(edges)):
                groups.extend(np.moveaxis(chances_at(draws, means[part]), 2, 0))
        by_cause = [
            forecast.forecast_table(
                mean, [group[k] for group in groups], sizes, edges, curve.alpha, curve.origin.seed
            )
            for k, mean in enumerate(expected)
        ]
        return pd.concat(by_cause).set_axis(self._index(edges[1:], "period_end"))

    def plot_cumulative_incidence(
        self, horizon: Time | None = None, ax: "Axes | None" = None, **kwargs: Any
    ) -> "Axes":
        """Plot each cause's cumulative incidence with its band.

        A fitter also shows the Aalen-Johansen estimate from its data, as thin steps.

        Parameters
        ----------
        horizon : float, optional
            Carry the curves to this time. Past the end of follow-up they are dashed.
        ax : matplotlib.axes.Axes, optional
        **kwargs
            As in lifelines' plots, such as ``ci_show``. A ``label`` is put before each cause.
        """
        ax, prefix = canvas.axes(ax), kwargs.pop("label", None)
        ax.set_ylabel(ax.get_ylabel() or "cumulative incidence")
        counts = kwargs.pop("at_risk_counts", False)
        colour = kwargs.pop("color", kwargs.pop("c", None))
        colours = (
            canvas.colours(len(self._causes)) if colour is None else [colour] * len(self._causes)
        )
        for k, cause in enumerate(self._causes):
            name = str(cause) if prefix is None else f"{prefix}: {cause}"
            options = kwargs | {"ax": ax, "color": colours[k]}
            plots.over_time(
                incidence_curve(self.curve_, k, name), "cumulative_density", horizon, options
            )
        self._draw_data(ax, colours)
        if kwargs.get("legend", True):
            ax.legend()
        if counts:
            self._add_counts(ax)
        return ax

    def plot_stacked(
        self, horizon: Time | None = None, ax: "Axes | None" = None, **kwargs: Any
    ) -> "Axes":
        """Stack the causes' cumulative incidences, under the share that is free of them all.

        Parameters
        ----------
        horizon : float, optional
            By default, the end of follow-up.
        ax : matplotlib.axes.Axes, optional
        **kwargs
            Passed to ``ax.stackplot``.
        """
        curve, ax = self.curve_, canvas.axes(ax)
        stop = curve.follow_up if horizon is None else curve.clock.span(horizon, "horizon")
        times = canvas.grid(0, stop, canvas.grid(0, curve.follow_up))
        shares = self._incidence(self._estimate, times)[:, 0]
        style: dict[str, Any] = {
            "labels": [*map(canvas.as_text, self._causes), "event-free"],
            "colors": [*canvas.colours(len(shares)), _FREE_COLOUR],
        }
        ax.stackplot(times, *shares, *outcomes.survival(curve.model, times), **style | kwargs)
        if stop > curve.follow_up:
            canvas.mark_follow_up(ax, curve.follow_up)
        ax.set(xlabel=canvas.time_label(ax), ylabel="share of subjects")
        ax.set(xlim=(0, stop), ylim=(0, 1))
        ax.legend(loc="center right")
        return ax

    def _draw_data(self, ax: "Axes", colours: list[Any]) -> None:
        """Draw what was observed of each cause, if there are data."""

    def _add_counts(self, ax: "Axes") -> None:
        if self.curve_.data is None:
            raise ValueError("at_risk_counts needs data, and these causes were given as curves.")
        add_at_risk_counts(self.curve_, ax=ax)

    @property
    def _causes(self) -> pd.Index:
        return pd.Index(list(self.curves_), name="cause", tupleize_cols=False)

    @property
    def _estimate(self) -> AnyCause:
        return cast(AnyCause, self.curve_.model)

    @property
    def _draws(self) -> AnyCause | None:
        return cast(AnyCause | None, self.curve_.source.draws())

    def _incidence(self, model: AnyCause, times: Array) -> Array:
        return incidence.cumulative_incidence(model, times, self.curve_.follow_up)

    def _times(self, times: Times, name: str, most: int) -> Array:
        at = self.curve_.clock.spans(times, name)
        tables.check_size(len(at), self.curve_.source, most // len(self._causes))
        return at

    def _index(self, requests: Array, name: str) -> pd.Index:
        """The causes keep their order, and ``loc`` finds one without a warning about sorting."""
        causes, (codes, values) = self._causes, pd.factorize(requests, sort=True)
        positions = [np.arange(len(causes)).repeat(len(codes)), np.tile(codes, len(causes))]
        return pd.MultiIndex([causes, values], positions, names=["cause", name])

    def _summarise(self, outcome: incidence.ByCause, requests: Array) -> Array:
        return incidence.summarise(outcome, self.curve_, requests).reshape(3, -1)
