"""A curve's plots. Those over time go through lifelines' own, and so take all of its keywords."""

from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricUnivariateFitter
from lifelines.plotting import loglogs_plot

from ..models.base import EGPD, Model
from ..numerics import Array
from . import canvas, outcomes, tables
from .curve_state import CurveState
from .nonparametric import has_nonparametric_curve, nonparametric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Options = dict[str, Any]

# Draws that end early have a boundless hazard, which would flatten all else. So the axes stop at
# this multiple of the estimate's peak.
_HEADROOM = 3
# A perturbation's density may have a pole at 0, so its height is judged from this u on.
_PAST_THE_POLE = 0.02
# The axes stop at this multiple of that height.
_DENSITY_HEADROOM = 1.5
# A point in every bin of the finest histogram.
_PERTURBATION_POINTS = 1000
# More markers than this only overlap.
_MAX_QQ_POINTS = 2000
# The band of a Q-Q plot is very tall at its end, so the axes stop at this multiple of the points.
_QQ_HEADROOM = 1.25
# The axis labels that are not simply the curve's name.
_Y_LABELS = {"survival_function": "survival", "cumulative_density": "cumulative probability"}


def over_time(curve: CurveState, name: str, horizon: Any, options: Options) -> "Axes":
    """Draw the curve that lifelines calls ``name``, dashed past the end of follow-up."""
    outcome, ax = outcomes.CURVES[name], canvas.axes(options.get("ax"))
    options = canvas.labelled(curve.label, options) | {"ax": ax}
    x_label = options.get("xlabel", canvas.time_label(ax))  # pandas takes it from the index
    times = _times(curve, horizon, by_position="iloc" in options)
    if options.get("logx"):
        times = times[times > 0]
    view = _view(curve, times, options.get("show_censors") or options.get("at_risk_counts"))
    band = None
    if options.get("ci_show", True):
        tables.check_size(len(times), curve.source)
    options["ci_show"] = options.get("ci_show", True) and curve.source.draws() is not None
    estimate = tables.series(curve, outcome, times, view.label).rename_axis(x_label).to_frame()
    top = _HEADROOM * estimate[estimate < np.inf].max().item() if "hazard" in name else np.inf
    if options["ci_show"]:
        band = tables.band(curve, outcome, times).rename(columns=canvas.as_text)
        band = band.rename_axis(x_label).replace(np.inf, canvas.OFF_THE_AXES * top)
    setattr(view, f"{name}_", estimate.replace(np.inf, np.nan))
    setattr(view, f"{name}_at_times", partial(_at_times, curve, outcome))
    setattr(view, f"confidence_interval_{name}_", band)

    ax.set_ylabel(ax.get_ylabel() or _Y_LABELS.get(name, name.replace("_", " ")))
    marks_censored = bool(options.get("show_censors") and view.event_table["censored"].sum())
    position, height = len(ax.lines) + marks_censored, ax.dataLim.y1
    getattr(ParametricUnivariateFitter, f"plot_{name}")(view, **options)
    canvas.limit_height(ax, height, top)
    line = ax.lines[position]
    if extrapolated := np.max(line.get_xdata(), initial=0) > curve.follow_up:
        canvas.dash_beyond(ax, line, curve.follow_up)
        canvas.mark_follow_up(ax, curve.follow_up)
    evidence = curve.evidence if name == "survival_function" else ()
    for marks in evidence:
        end = curve.timeline[-1] if horizon is None else times[-1]
        marks.draw_beside(curve.model, ax, line.get_color(), end)
    if (extrapolated or evidence) and options.get("legend", True):
        ax.legend()
    return ax


def _times(curve: CurveState, horizon: Any, by_position: bool) -> Array:
    end, timeline = curve.follow_up, curve.timeline
    if horizon is not None:
        return canvas.grid(0, curve.clock.span(horizon, "horizon"), timeline, end)
    if by_position:
        return timeline
    if curve.chosen_timeline is None:
        return canvas.grid(0, timeline[-1], timeline, end)
    return np.union1d(timeline, end) if timeline[0] < end < timeline[-1] else timeline


def _view(curve: CurveState, times: Array, needs_counts: Any) -> SimpleNamespace:
    """What lifelines' plots read from a fitter, on our times."""
    counts = curve.event_table if needs_counts else None
    if needs_counts and counts is None:
        raise ValueError("show_censors and at_risk_counts need a curve of right-censored data.")
    label = canvas.as_text(canvas.readable(curve.label))
    view = SimpleNamespace(timeline=times, label=label, _label=label, event_table=counts)
    view.predict = view.survival_function_at_times = partial(_at_times, curve, outcomes.survival)
    return view


def _at_times(curve: CurveState, outcome: outcomes.Outcome, times: Any) -> pd.Series:
    return tables.series(curve, outcome, np.atleast_1d(np.asarray(times, dtype=float)))


@np.errstate(divide="ignore")
def loglogs(curve: CurveState, arguments: tuple[Any, ...], options: Options) -> "Axes":
    positional = ("loc", "iloc", "show_censors", "censor_styles", "ax")
    options = dict(zip(positional, arguments, strict=False)) | options
    name = canvas.labelled(curve.label, options)["label"]
    options.pop("label", None)  # lifelines takes the name from the column
    view = _view(curve, curve.timeline, options.get("show_censors"))
    view.survival_function_ = tables.on_timeline(curve, outcomes.survival).set_axis([name], axis=1)
    ax = loglogs_plot(view, **{"drawstyle": "default"} | options)
    if curve.data is not None and has_nonparametric_curve(curve.data):
        line, steps = ax.lines[-1], nonparametric(curve)
        x, y = np.log(steps.times), np.log(-np.log1p(-steps.after))
        drawn = np.asarray(line.get_xdata(), dtype=float)
        shown = (x >= drawn.min(initial=np.inf)) & (x <= drawn.max(initial=-np.inf))
        # Several curves may share the axes. Each has steps of its colour, under one legend entry.
        label = "_" * (steps.name in ax.get_legend_handles_labels()[1]) + steps.name
        ax.step(x[shown], y[shown], where="post", color=line.get_color(), lw=0.8, label=label)
        if options.get("legend", True):
            ax.legend()
    ax.set(xlabel="log(time)", ylabel="log(-log(survival))")
    return ax


def perturbations(model: Model, label: Any, ax: "Axes | None", options: Options) -> "Axes":
    edges = np.linspace(0, 1, _PERTURBATION_POINTS + 1)
    ax, u = canvas.axes(ax), (edges[:-1] + edges[1:]) / 2
    for name, (_, member) in model.parts().items():
        if isinstance(core := member.core(), EGPD):
            height, density = ax.dataLim.y1, core.perturbation.pdf(u)
            ax.plot(u, density, **canvas.labelled(name or label, options))
            canvas.limit_height(ax, height, _DENSITY_HEADROOM * density[u > _PAST_THE_POLE].max())
    ax.axhline(1, **canvas.GUIDE)
    ax.set(xlabel="u = G(t)", ylabel="perturbation density", xlim=(0, 1))
    if ax.get_legend_handles_labels()[0]:  # with hazard="rising", no tail is an EGPD
        ax.legend()
    return ax


def qq(curve: CurveState, ax: "Axes | None", options: Options) -> "Axes":
    steps, options = nonparametric(curve), dict(options)
    times, with_band = steps.times, options.pop("ci_show", True)
    shown = np.unique(np.linspace(0, len(times) - 1, min(len(times), _MAX_QQ_POINTS)).astype(int))
    fitted = outcomes.quantile(curve.model, steps.middles[shown])[0]
    ax, style = canvas.axes(ax), canvas.labelled(curve.label, {"fillstyle": "none"} | options)
    observed, reached = times[shown], fitted < np.inf
    (points,) = ax.plot(fitted[reached], observed[reached], "o", **style)
    if not reached.all():  # the curve levels off above these events
        at_right_edge = np.ones(np.count_nonzero(~reached))
        ax.plot(
            at_right_edge,
            observed[~reached],
            ">",
            color=points.get_color(),
            transform=ax.get_yaxis_transform(),
            clip_on=False,
            label="fitted quantile is infinite",
        )
    if with_band and reached.any():
        ends = steps.envelope(curve.alpha)[:, shown[reached]]
        low, high = outcomes.time_at(curve.model, ends.ravel()).reshape(ends.shape)
        height, top = ax.dataLim.y1, _QQ_HEADROOM * max(observed.max(), fitted[reached].max())
        band = fitted[reached], *np.minimum([low, high], canvas.OFF_THE_AXES * top)
        ax.fill_between(*band, color=points.get_color(), alpha=canvas.BAND_OPACITY, linewidth=0)
        canvas.limit_height(ax, height, top)
    ax.axline((0, 0), slope=1, **canvas.GUIDE)
    ax.set(xlabel="fitted quantile", ylabel="observed quantile")
    ax.legend()
    return ax


def cdf(curve: CurveState, ax: "Axes | None", options: Options) -> "Axes":
    found = nonparametric(curve)
    shares = [*found.before[:1], *found.after, found.after[-1]]
    steps = pd.Series(shares, [found.entry, *found.times, found.last_time])
    ax = canvas.axes(ax)
    steps.plot(ax=ax, drawstyle="steps-post", color="black", label="empirical CDF", legend=True)
    horizon = options.pop("horizon", None)
    return over_time(curve, "cumulative_density", horizon, options | {"ax": ax})
