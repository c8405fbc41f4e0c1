"""What every univariate fitter says of its tail."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..hints import Time
from ..prediction import tail_index, tail_plots
from .lifelines_interface import LifelinesInterface

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TailOutputs(LifelinesInterface):
    """The tail index with its interval, and the plots that check it."""

    @property
    def xi_(self) -> float:
        """The estimate of the tail index: see ``tail_index``."""
        return float(tail_index.indices(self._result.model)[0])

    def tail_index(self) -> pd.DataFrame:
        """The tail index ``xi``, as one row of ``estimate``, ``lower`` and ``upper``.

        Above 0 the tail is heavy, and survival ends like ``t ** (-1 / xi)``. At 0 it is lighter
        than any power, and below 0 it has an endpoint. With a cure, this is the index of those who
        are not cured. With a life table, it is that of net survival.

        A single model's interval assumes that the model holds. For an average of models, the
        estimate is the weighted mean of their indices, and the interval pools their draws.

        Examples
        --------
        >>> fitter.tail_index()["estimate"].round(2)
        xi    0.89
        Name: estimate, dtype: float64
        """
        return tail_index.table(self.curve_)

    def plot_tail(
        self, ax: "Axes | None" = None, *, horizon: Time | None = None, **kwargs: Any
    ) -> "Axes":
        """Plot survival and its band on log axes, with Kaplan-Meier.

        A heavy tail is a straight line there, of slope ``-1 / xi``. If every subject enters late,
        as above a deductible, both curves are conditional on reaching the first entry.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, the current ones.
        horizon : float or timedelta, optional
            The last time to draw. By default, three times the last recorded time.
        **kwargs
            Passed to ``ax.plot`` for the fitted curve.

        Examples
        --------
        >>> ax = fitter.plot_tail(horizon=600)
        """
        return tail_plots.survival(self.curve_, self._result.data, horizon, ax, kwargs)

    def plot_tail_index(self, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
        """Plot the censored Hill and peaks-over-threshold estimates against the threshold.

        The fit's ``tail_index`` and its interval run across them. Both estimates are biased at low
        thresholds and noisy at high ones, so look for a stretch where they are level. Hill's is
        always positive, and so suits only a heavy tail. Neither allows for a cure or a life table.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, the current ones.
        **kwargs
            Passed to ``ax.plot`` for the fit's estimate.

        Examples
        --------
        >>> ax = fitter.plot_tail_index()
        """
        return tail_plots.index(self.curve_, self._result.data, ax, kwargs)
