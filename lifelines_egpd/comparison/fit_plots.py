"""Each model's survival, hazard or log cumulative hazard, drawn over that of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.rows import Rows
from ..numerics import Array
from ..prediction import canvas, outcomes, tables
from . import adapters, observed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A hazard may be boundless at 0 or at an endpoint, so the axes stop at this multiple of the higher
# of the smoothed hazard's peak and the middle model's.
_HEADROOM = 2
# A model's peak is the level that its hazard exceeds at this share of the times.
_PEAK_SHARE = 0.02
# The log of the cumulative hazard is shown from this far below Kaplan-Meier's to this far above.
_LOG_MARGIN = 2.0
# The band of the smoothed hazard leaves out this probability.
_ALPHA = 0.05


@dataclass(frozen=True)
class Plots:
    """Draws the ``fitters`` up to ``stop``. Each has its unit of time, in those of the ``rows``."""

    fitters: dict[str, Any]
    units: dict[str, float]
    rows: Rows
    stop: float
    ax: "Axes"
    ci_show: bool

    def survival(self) -> "Axes":
        if not self.rows.interval_censored.any():
            self.ax.step(*self._kaplan_meier(), "k", where="post", label="Kaplan-Meier")
        times = canvas.grid(0, self.stop, self.rows.last_time)[1:]
        self._draw(times, self._each(self._survival, times))
        return self._finished(self._from_entry("survival"))

    def hazard(self) -> "Axes":
        rows, height, top = self.rows, self.ax.dataLim.y1, 0.0
        if not rows.interval_censored.any() and rows.exact.any() and self.stop > rows.entry.min():
            grid, smoothed = observed.smoothed_hazard(rows, self.stop, _ALPHA)
            canvas.curve_with_band(self.ax, grid, smoothed, color="k", label="observed, smoothed")
            top = np.nanmax(smoothed[0], initial=0)
        times = canvas.grid(rows.entry.min(), self.stop, rows.last_time)[1:]
        curves = self._each(self._hazard, times)
        finite = [curve[0, np.isfinite(curve[0])] for curve in curves.values()]
        if peaks := sorted(np.quantile(one, 1 - _PEAK_SHARE) for one in finite if len(one)):
            top = max(top, peaks[(len(peaks) - 1) // 2])
        top *= _HEADROOM
        ceiling = canvas.OFF_THE_AXES * top
        self._draw(times, {key: one.clip(max=ceiling) for key, one in curves.items()})
        self.ax.update_datalim([(rows.entry.min(), 0)])
        canvas.limit_height(self.ax, height, top)
        return self._finished("hazard")

    @np.errstate(all="ignore")
    def log_cumulative_hazard(self) -> "Axes":
        rows, ax = self.rows, self.ax
        first = min(rows.upper.min(), self.stop / 2)
        times = np.union1d(
            np.geomspace(first, self.stop, canvas.POINTS), min(rows.last_time, self.stop)
        )
        curves = {key: np.log(one) for key, one in self._each(self._cumulative, times).items()}
        levels = np.hstack([one[0, times <= rows.last_time] for one in curves.values()])
        ax.set_xscale("log")
        if not rows.interval_censored.any():
            steps, survival = self._kaplan_meier()
            levels = np.log(-np.log(survival))
            ax.step(steps[1:], levels[1:], "k", where="post", label="Kaplan-Meier")
        self._draw(times, curves)
        if len(levels := levels[np.isfinite(levels)]):
            ax.dataLim.y0 = max(ax.dataLim.y0, levels.min() - _LOG_MARGIN)
            canvas.limit_height(ax, -np.inf, max(levels.max(), 0) + _LOG_MARGIN)
        return self._finished(self._from_entry("log cumulative hazard"))

    def _kaplan_meier(self) -> tuple[Array, Array]:
        steps = np.append(0, self.rows.risk_sets.times[0])
        steps = steps[steps <= self.stop]
        return steps, adapters.kaplan_meier(self.rows, steps)

    def _each(self, read: Callable[[Any, Array, float], Array], times: Array) -> dict[str, Array]:
        """For each model, rows of the estimate and its band, which are NaN where it has none."""
        return {name: read(one, times, self.units[name]) for name, one in self.fitters.items()}

    def _summary(self, fitter: Any, outcome: outcomes.Outcome, times: Array) -> Array:
        return tables.summarise(adapters.curve_of(fitter, self.ci_show), outcome, times)

    def _survival(self, fitter: Any, times: Array, unit: float) -> Array:
        start = self.rows.entry.min() / unit
        if adapters.has_curve(fitter):
            return self._summary(fitter, partial(outcomes.survival_from, start=start), times / unit)
        curve = adapters.survival_with_band(fitter, times / unit, start)
        return curve if self.ci_show else curve * [[1], [np.nan], [np.nan]]

    def _cumulative(self, fitter: Any, times: Array, unit: float) -> Array:
        return -np.log(self._survival(fitter, times, unit))

    def _hazard(self, fitter: Any, times: Array, unit: float) -> Array:
        if not adapters.has_curve(fitter):
            return np.full((3, len(times)), np.nan)
        return self._summary(fitter, outcomes.hazard, times / unit) / unit

    def _draw(self, times: Array, curves: dict[str, Array]) -> None:
        """A model has one colour in all of the plots."""
        for (name, curve), colour in zip(curves.items(), canvas.colours(len(curves)), strict=True):
            if not np.isnan(curve[0]).all():
                style = canvas.labelled(name, {"color": colour})
                line = canvas.curve_with_band(self.ax, times, curve, **style)
                canvas.dash_beyond(self.ax, line, self.rows.last_time)

    def _from_entry(self, name: str) -> str:
        start = self.rows.entry.min()
        return f"{name} from {start:g}" if start else name

    def _finished(self, y_label: str) -> "Axes":
        if self.stop > self.rows.last_time:
            canvas.mark_follow_up(self.ax, self.rows.last_time)
        self.ax.set(xlabel=canvas.time_label(self.ax), ylabel=y_label)
        self.ax.legend()
        return self.ax
