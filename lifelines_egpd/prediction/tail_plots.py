"""Plots that set the tail of a fit against its data."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.records import Records
from ..data.rows import Rows
from ..hints import Time
from ..numerics import Array
from . import canvas, outcomes, tables, tail_index
from .curve_state import CurveState
from .nonparametric import nonparametric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The tail is drawn from the time by which this share of the observed fall in survival has come.
FIRST_SHARE = 0.1
# By default it is drawn to this multiple of the last recorded time.
REACH = 3
# The axis of survival stops this many times below the nonparametric curve's last positive level.
DEPTH = 30
# A band that reaches 0 is drawn down to this share of the axis' lower end.
OFF_THE_AXES = 1e-3
# An axis whose ends are within this ratio has labels between the powers of ten too.
NARROW_AXIS = 1000
# The styles of the two textbook estimates, which tell them apart without colour.
TEXTBOOK_STYLES: dict[str, dict[str, Any]] = {
    "Hill": {"color": "black", "linewidth": 1},
    "peaks over threshold": {"color": "0.45", "linewidth": 1, "marker": "o", "markersize": 3},
}


def survival(
    curve: CurveState, data: Records, horizon: Time | None, ax: "Axes | None", style: dict[str, Any]
) -> "Axes":
    """Survival on log axes, given the first entry, over the nonparametric curve."""
    rows = _as_recorded(data)
    name, steps, levels = _nonparametric(curve, rows)
    first_entry = float(rows.entry.min())
    start = steps[np.argmax(1 - levels >= FIRST_SHARE * (1 - levels[-1]))]
    stop = REACH * curve.follow_up if horizon is None else curve.clock.span(horizon, "horizon")
    if stop <= start:
        raise ValueError(f"horizon must be after {start:g}, where the plot starts; got {stop:g}.")
    grid = np.geomspace(start, stop, canvas.POINTS)
    times = np.union1d(grid, np.clip(curve.follow_up, start, stop))
    band = tables.summarise(curve, partial(outcomes.survival_from, start=first_entry), times)

    ax, shown = canvas.axes(ax), (steps >= start) & (steps <= stop)
    floor = levels[shown].min(where=levels[shown] > 0, initial=1) / DEPTH
    if ax.get_yscale() == "log":  # keep the depth of curves that are there already
        floor = min(floor, ax.get_ylim()[0])
    band, levels = (np.maximum(values, OFF_THE_AXES * floor) for values in (band, levels))
    line = canvas.curve_with_band(ax, times, band, **canvas.labelled(curve.label, style))
    already_named = name in ax.get_legend_handles_labels()[1]
    ax.step(
        steps[shown],
        levels[shown],
        where="post",
        color="black",
        linewidth=1,
        label="_" * already_named + name,
    )
    canvas.dash_beyond(ax, line, curve.follow_up)
    if stop > curve.follow_up:
        canvas.mark_follow_up(ax, curve.follow_up)
    given = f", given {first_entry:g}" if first_entry else ""
    _log_times(ax)
    ax.set(yscale="log", ylim=(floor, 1.2))
    ax.set(xlabel=canvas.time_label(ax), ylabel=f"survival{given}")
    ax.legend(loc="lower left")
    return ax


def index(curve: CurveState, data: Records, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
    """The textbook estimates against the threshold, with the fit's interval across them."""
    rows = _as_recorded(data)
    textbook = tail_index.above_thresholds(rows.risk_sets, rows.ess_per_weight)
    estimate, lower, upper = tail_index.table(curve).iloc[0]
    ax, suffix = canvas.axes(ax), ", from midpoints" * bool(rows.interval_censored.any())
    (line,) = ax.plot(
        textbook.index[[0, -1]], [estimate] * 2, **canvas.labelled(curve.label, style)
    )
    band = line.get_xdata(), lower, upper
    ax.fill_between(*band, color=line.get_color(), alpha=canvas.BAND_OPACITY, linewidth=0)
    named = ax.get_legend_handles_labels()[1]
    for name, values in textbook.items():
        label = "_" * (name + suffix in named) + name + suffix
        ax.plot(values.index, values.to_numpy(), label=label, **TEXTBOOK_STYLES[name])
    ax.axhline(0, **canvas.GUIDE)
    _log_times(ax)
    ax.set(xlabel="threshold", ylabel="tail index")
    ax.legend()
    return ax


def _log_times(ax: "Axes") -> None:
    """Put times on a log axis, labelled with plain numbers that do not run into each other."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    multiples = (1.0, 2.0, 5.0) if high / low < NARROW_AXIS else (1.0,)
    ax.xaxis.set(major_locator=LogLocator(subs=multiples), minor_formatter=NullFormatter())
    ax.xaxis.set_major_formatter("{x:g}")


def _as_recorded(data: Records) -> Rows:
    """The rows, with rounded times left at their recorded values."""
    return data.rows if data.rounding is None else replace(data, rounding="none").rows


def _nonparametric(curve: CurveState, rows: Rows) -> tuple[str, Array, Array]:
    """The estimator's name, its positive times, and survival after each, given the first entry."""
    if not rows.interval_censored.any():
        return "Kaplan-Meier", rows.risk_sets.times[0], rows.risk_sets.kaplan_meier[0][0]
    steps = nonparametric(curve)
    return steps.name, steps.times[steps.times > 0], 1 - steps.after[steps.times > 0]
