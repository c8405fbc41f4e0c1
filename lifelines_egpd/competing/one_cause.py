"""The attributes of lifelines' ``AalenJohansenFitter``, which are of one cause."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..hints import Time, Times
from ..prediction import canvas, outcomes, plots, tables
from ..prediction.curve import Curve
from ..prediction.sources import required_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class OneCause:
    """The cumulative incidence of the ``event_of_interest``, under lifelines' names."""

    calculate_variance: bool

    @property
    def event_of_interest(self) -> Any:
        raise NotImplementedError

    @property
    def _of_interest(self) -> Curve:
        """The curve whose distribution function is that incidence."""
        raise NotImplementedError

    @property
    def cumulative_density_(self) -> pd.DataFrame:
        """The cumulative incidence of the ``event_of_interest``, on the timeline."""
        table = self._of_interest.cumulative_density_.rename_axis("event_at")
        return table.set_axis([f"CIF_{self.event_of_interest}"], axis=1)

    @property
    def confidence_interval_(self) -> pd.DataFrame | None:
        """The lower and upper ends of its pointwise band; None if not ``calculate_variance``."""
        curve = self._of_interest
        if not self.calculate_variance:
            return None
        return curve.confidence_interval_cumulative_density_.rename_axis("event_at")

    @property
    def confidence_interval_cumulative_density_(self) -> pd.DataFrame | None:
        """The same as ``confidence_interval_``."""
        return self.confidence_interval_

    @property
    def variance_(self) -> pd.Series | None:
        """Its variance over the draws, on the timeline; None if not ``calculate_variance``."""
        curve = self._of_interest
        if not self.calculate_variance:
            return None
        tables.check_size(len(curve.timeline), curve.source, tables.MAX_SAMPLED_VALUES)
        draws = required_draws(curve.source)
        table = tables.by_draw(outcomes.cumulative_density, draws, "event_at", curve.timeline)
        return table.var(axis=1).rename("variance")

    def cumulative_density_at_times(self, times: Times, label: str | None = None) -> pd.Series:
        """The cumulative incidence of the ``event_of_interest``, within the data or past it.

        Parameters
        ----------
        times : float or array-like
        label : str, optional
            The name of the result.
        """
        return self._of_interest.cumulative_density_at_times(times, label)

    def predict(self, times: Times, interpolate: bool = False) -> float | pd.Series:
        """The same as ``cumulative_density_at_times``, but a number for a single time.

        Parameters
        ----------
        times : float or array-like
        interpolate : bool
            Not used, since the curve is continuous.
        """
        values = self.cumulative_density_at_times(times, f"CIF_{self.event_of_interest}")
        return float(values.iloc[0]) if len(values) == 1 else values

    def plot_cumulative_density(self, horizon: Time | None = None, **kwargs: Any) -> "Axes":
        """Plot the cumulative incidence of the ``event_of_interest``, with its band.

        Parameters
        ----------
        horizon : float, optional
            Carry the curve to this time. Past the end of follow-up, which is marked, it is dashed.
        **kwargs
            As in lifelines: ``ax``, ``ci_show``, ``at_risk_counts`` and so on.
        """
        curve, ax = self._of_interest, canvas.axes(kwargs.get("ax"))
        ax.set_ylabel(ax.get_ylabel() or "cumulative incidence")
        options = {"ci_show": self.calculate_variance} | kwargs | {"ax": ax}
        return plots.over_time(curve, "cumulative_density", horizon, options)
