"""A curve's plotting methods. ``plots`` does the drawing."""

from typing import TYPE_CHECKING, Any

from ..hints import Time
from . import plots
from .curve_state import ReadsCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlotMethods(ReadsCurve):
    """The five curves over time, and the plots that check a fit against its data."""

    def plot(self, horizon: Time | None = None, **kwargs: Any) -> "Axes":
        """Plot the survival function with its band.

        Parameters
        ----------
        horizon : float, optional
            Carry the curve to this time. Past the end of follow-up, which is marked, it is dashed.
        **kwargs
            As in lifelines: ``ax``, ``ci_show``, ``at_risk_counts``, ``show_censors`` and so on.
        """
        return plots.over_time(self.curve_, "survival_function", horizon, kwargs)

    def plot_survival_function(self, horizon: Time | None = None, **kwargs: Any) -> "Axes":
        """Plot the survival function with its band.

        Parameters
        ----------
        horizon : float, optional
            Carry the curve to this time. Past the end of follow-up, which is marked, it is dashed.
        **kwargs
            As in lifelines: ``ax``, ``ci_show``, ``at_risk_counts``, ``show_censors`` and so on.
        """
        return plots.over_time(self.curve_, "survival_function", horizon, kwargs)

    def plot_cumulative_density(self, horizon: Time | None = None, **kwargs: Any) -> "Axes":
        """Plot the distribution function with its band.

        Parameters
        ----------
        horizon : float, optional
            Carry the curve to this time. Past the end of follow-up, which is marked, it is dashed.
        **kwargs
            As in lifelines: ``ax``, ``ci_show``, ``at_risk_counts``, ``show_censors`` and so on.
        """
        return plots.over_time(self.curve_, "cumulative_density", horizon, kwargs)

    def plot_cumulative_hazard(self, horizon: Time | None = None, **kwargs: Any) -> "Axes":
        """Plot the cumulative hazard with its band.

        Parameters
        ----------
        horizon : float, optional
            Carry the curve to this time. Past the end of follow-up, which is marked, it is dashed.
        **kwargs
            As in lifelines: ``ax``, ``ci_show``, ``at_risk_counts``, ``show_censors`` and so on.
        """
        return plots.over_time(self.curve_, "cumulative_hazard", horizon, kwargs)

    def plot_hazard(self, horizon: Time | None = None, **kwargs: Any) -> "Axes":
        """Plot the hazard with its band.

        Parameters
        ----------
        horizon : float, optional
            Carry the curve to this time. Past the end of follow-up, which is marked, it is dashed.
        **kwargs
            As in lifelines: ``ax``, ``ci_show``, ``at_risk_counts``, ``show_censors`` and so on.
        """
        return plots.over_time(self.curve_, "hazard", horizon, kwargs)

    def plot_density(self, horizon: Time | None = None, **kwargs: Any) -> "Axes":
        """Plot the density with its band.

        Parameters
        ----------
        horizon : float, optional
            Carry the curve to this time. Past the end of follow-up, which is marked, it is dashed.
        **kwargs
            As in lifelines: ``ax``, ``ci_show``, ``at_risk_counts``, ``show_censors`` and so on.
        """
        return plots.over_time(self.curve_, "density", horizon, kwargs)

    def plot_loglogs(self, *args: Any, **kwargs: Any) -> "Axes":
        """Plot ``log(-log(S))`` against ``log(t)``, with the Kaplan-Meier curve as thin steps.

        A Weibull distribution is a straight line here, and curves with proportional hazards are
        parallel. A curve that has no data of its own is drawn alone.

        Parameters
        ----------
        *args, **kwargs
            As in ``lifelines.plotting.loglogs_plot``.
        """
        return plots.loglogs(self.curve_, args, kwargs)

    def plot_qq(self, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
        """Plot the event times against the fitted quantiles at their Kaplan-Meier shares.

        Left- and interval-censored fits use lifelines' nonparametric estimate for those data.

        The band shows where each point would lie, with probability ``1 - alpha``, if the data came
        from the fitted curve. It is pointwise, so a few points may fall outside by chance. It
        takes the curve as known, and left- or interval-censored times as exact.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **kwargs
            ``ci_show=False`` leaves out the band. The rest are passed to ``ax.plot``.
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
