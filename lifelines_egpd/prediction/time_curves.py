"""The outputs that lifelines' fitters have: five curves over time, with their bands."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import UnivariateFitter

from ..hints import Times
from ..numerics import Array
from . import outcomes, tables
from .curve_state import ReadsCurve


class TimeCurves(ReadsCurve):
    """Each curve at any times, on the timeline, and with its band."""

    def survival_function_at_times(self, times: Times, label: str | None = None) -> pd.Series:
        """The survival function at any times, within the data or past it.

        Parameters
        ----------
        times : float or array-like
        label : str, optional
            The name of the result.
        """
        return tables.series(self.curve_, outcomes.survival, self.curve_.clock.times(times), label)

    def cumulative_density_at_times(self, times: Times, label: str | None = None) -> pd.Series:
        """The distribution function at any times, within the data or past it.

        Parameters
        ----------
        times : float or array-like
        label : str, optional
            The name of the result.
        """
        return tables.series(
            self.curve_, outcomes.cumulative_density, self.curve_.clock.times(times), label
        )

    def cumulative_hazard_at_times(self, times: Times, label: str | None = None) -> pd.Series:
        """The cumulative hazard at any times, within the data or past it.

        Parameters
        ----------
        times : float or array-like
        label : str, optional
            The name of the result.
        """
        return tables.series(
            self.curve_, outcomes.cumulative_hazard, self.curve_.clock.times(times), label
        )

    def hazard_at_times(self, times: Times, label: str | None = None) -> pd.Series:
        """The hazard at any times, within the data or past it.

        Parameters
        ----------
        times : float or array-like
        label : str, optional
            The name of the result.
        """
        return tables.series(self.curve_, outcomes.hazard, self.curve_.clock.times(times), label)

    def density_at_times(self, times: Times, label: str | None = None) -> pd.Series:
        """The density at any times, within the data or past it.

        Parameters
        ----------
        times : float or array-like
        label : str, optional
            The name of the result.
        """
        return tables.series(self.curve_, outcomes.density, self.curve_.clock.times(times), label)

    @property
    def survival_function_(self) -> pd.DataFrame:
        """The survival function on the timeline."""
        return tables.on_timeline(self.curve_, outcomes.survival)

    @property
    def cumulative_density_(self) -> pd.DataFrame:
        """The distribution function on the timeline."""
        return tables.on_timeline(self.curve_, outcomes.cumulative_density)

    @property
    def cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazard on the timeline."""
        return tables.on_timeline(self.curve_, outcomes.cumulative_hazard)

    @property
    def hazard_(self) -> pd.DataFrame:
        """The hazard on the timeline."""
        return tables.on_timeline(self.curve_, outcomes.hazard)

    @property
    def density_(self) -> pd.DataFrame:
        """The density on the timeline."""
        return tables.on_timeline(self.curve_, outcomes.density)

    @property
    def confidence_interval_survival_function_(self) -> pd.DataFrame:
        """The pointwise band for the survival function, on the timeline."""
        return tables.band(self.curve_, outcomes.survival)

    @property
    def confidence_interval_cumulative_density_(self) -> pd.DataFrame:
        """The pointwise band for the distribution function, on the timeline."""
        return tables.band(self.curve_, outcomes.cumulative_density)

    @property
    def confidence_interval_cumulative_hazard_(self) -> pd.DataFrame:
        """The pointwise band for the cumulative hazard, on the timeline."""
        return tables.band(self.curve_, outcomes.cumulative_hazard)

    @property
    def confidence_interval_hazard_(self) -> pd.DataFrame:
        """The pointwise band for the hazard, on the timeline."""
        return tables.band(self.curve_, outcomes.hazard)

    @property
    def confidence_interval_density_(self) -> pd.DataFrame:
        """The pointwise band for the density, on the timeline."""
        return tables.band(self.curve_, outcomes.density)

    @property
    def confidence_interval_(self) -> pd.DataFrame:
        """The same as ``confidence_interval_survival_function_``."""
        return self.confidence_interval_survival_function_

    def predict(self, times: Times, interpolate: bool = False) -> Any:
        """Survival at any times: a Series, or a number for one time.

        Parameters
        ----------
        times : float or array-like
        interpolate : bool
            Not used: the curve is exact at every time.
        """
        return self.survival_function_at_times(times).squeeze()

    def confidence_interval_at_times(self, times: Times) -> pd.DataFrame:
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

    def subtract(self, other: ReadsCurve | UnivariateFitter) -> pd.DataFrame:
        """This survival curve minus another, as the column ``diff``, on both of their timelines.

        Parameters
        ----------
        other : Curve or fitted univariate fitter
            Ours or lifelines'.
        """
        ours, theirs = self._beside(other)
        return (ours - theirs).to_frame("diff")

    def divide(self, other: ReadsCurve | UnivariateFitter) -> pd.DataFrame:
        """The ``ratio`` of this survival curve to another, on both of their timelines.

        Parameters
        ----------
        other : Curve or fitted univariate fitter
            Ours or lifelines'.
        """
        ours, theirs = self._beside(other)
        return (ours / theirs).to_frame("ratio")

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
