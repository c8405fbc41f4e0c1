"""Drawing helpers. matplotlib is imported on first use, as in lifelines."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Five of Okabe and Ito's colours, which colour-blind readers can tell apart, then darker ones.
# Their second blue comes last, as it is easily taken for the first.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
    *("#5D3A9B", "#7F4F24", "#999933", "#882255", "#56B4E9"),
)
# Lines that are there for reference stay behind the curves.
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": ":", "linewidth": 1}
# A curve with this many points looks smooth across a page.
POINTS = 300
# Faint enough that several bands can overlap.
BAND_OPACITY = 0.18
# An infinite end of a band is drawn at this multiple of the top of the axes.
OFF_THE_AXES = 1e3
# A log axis cannot reach a band's end at 0 or infinity, so it stops this far from the estimate.
_RATIO_REACH = 8
# Where a band is cut short, one in this many of its points has an arrowhead.
_POINTS_PER_ARROWHEAD = 10
# The most ticks on the axis of a ratio.
_MAX_TICKS = 14
# matplotlib's names for a line that has no place in the legend.
_HIDDEN = ("_", "_nolegend_")


def axes(ax: "Axes | None") -> "Axes":
    from matplotlib import pyplot

    return pyplot.gca() if ax is None else ax


def colours(count: int) -> list[Any]:
    """A different colour for each curve."""
    from matplotlib import colormaps

    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return [tuple(colour) for colour in colormaps["turbo"](np.linspace(0, 1, count))]


def readable(label: object) -> str:
    """Turn a default label, such as "BetaEGPD_estimate", into words. Others stay as they are."""
    default = re.fullmatch(r"([A-Z][a-z]+)?EGPD([A-Z][a-z]+)?(?:_estimate)?", str(label))
    return " ".join(filter(None, (default[1], "EGPD", default[2]))) if default else str(label)


def escape_dollars(text: str) -> str:
    return text.replace(r"\$", "$").replace("$", r"\$")


def as_text(label: object) -> str:
    """Keep matplotlib from reading ``$`` as mathematics, or a leading ``_`` as "hide me"."""
    return _shown(escape_dollars(str(label)))


def _shown(text: str) -> str:
    return " " + text if text.startswith("_") else text


def _is_mathematics(text: str) -> bool:
    """Whether the dollars are matplotlib's mathematics. No digit follows the end of a formula."""
    from matplotlib.mathtext import MathTextParser

    formulas_and_text = re.split(r"(?<!\\)\$", text)
    if len(formulas_and_text) < 3 or len(formulas_and_text) % 2 == 0:
        return False
    if any(after[:1].isdigit() for after in formulas_and_text[2::2]):
        return False
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def labelled(label: object, style: dict[str, Any]) -> dict[str, Any]:
    """The style with a safe label: its own, which may hold mathematics, or else this one."""
    own = style.get("label")
    if "label" not in style:
        return style | {"label": as_text(readable(label))}
    if not isinstance(own, str) or own in _HIDDEN:
        return style
    return style | {"label": _shown(own) if _is_mathematics(own) else as_text(own)}


def time_label(ax: "Axes") -> str:
    """The axes' own x label, unless they have none or only lifelines' "timeline"."""
    return "time" if ax.get_xlabel() in ("", "timeline") else ax.get_xlabel()


def grid(start: float, stop: float, *through: Array | float) -> Array:
    """Times for a smooth curve, which also passes through these."""
    times = np.unique(np.hstack([np.linspace(start, stop, POINTS), *through]))
    return times[(times >= start) & (times <= stop)]


def dash_beyond(ax: "Axes", line: "Line2D", end: float) -> None:
    """Redraw the part of a line that lies past the end of follow-up as dashes."""
    x, y = np.asarray(line.get_xdata(), dtype=float), np.asarray(line.get_ydata(), dtype=float)
    if (x > end).any():
        (dashed,) = ax.plot(x[x >= end], y[x >= end], color=line.get_color())
        dashed.update_from(line)
        dashed.set(linestyle="--", label="_extrapolated")
        line.set_data(x[x <= end], y[x <= end])


def mark_follow_up(ax: "Axes", end: float) -> None:
    """Draw a dotted line where follow-up ends, and name it once, after the curves."""
    label, ends = "end of follow-up", {end}
    for mark in [line for line in ax.lines if line.get_gid() == label]:
        ends.add(np.asarray(mark.get_xdata())[0])
        mark.remove()
    for k, time in enumerate(sorted(ends)):
        ax.axvline(time, label="_" * k + label, gid=label, **GUIDE)


def limit_height(ax: "Axes", before: float, top: float) -> None:
    """Let what was just drawn run off the axes above ``top``, or above their height ``before``."""
    ax.dataLim.y1 = min(ax.dataLim.y1, max(before, top))
    ax.autoscale_view()


def curve_with_band(ax: "Axes", times: Array, rows: Array, **style: Any) -> "Line2D":
    """Draw rows of estimate, lower and upper; a band of NaN draws nothing."""
    (line,) = ax.plot(times, rows[0], **style)
    ax.fill_between(
        times, rows[1], rows[2], color=line.get_color(), alpha=BAND_OPACITY, linewidth=0
    )
    return line


def ratio_with_band(ax: "Axes", times: Array, rows: Array, **style: Any) -> "Line2D":
    """As ``curve_with_band``, on a log axis. Arrowheads mark where the band is cut short."""
    from matplotlib.ticker import LogLocator, NullLocator

    drawable = (rows[0] > 0) & (rows[0] < np.inf)
    floor = rows[0].min(initial=1, where=drawable) / _RATIO_REACH
    ceiling = rows[0].max(initial=1, where=drawable) * _RATIO_REACH
    ax.set_yscale("log", base=2)
    line = curve_with_band(ax, times, rows.clip(floor, ceiling), **style)
    marked = np.arange(len(times)) % _POINTS_PER_ARROWHEAD == 0
    for cut, level, marker in ((rows[1] < floor, floor, "v"), (rows[2] > ceiling, ceiling, "^")):
        if (at := times[cut & marked]).size:
            ax.scatter(at, np.full(len(at), level), s=12, color=line.get_color(), marker=marker)
    ax.update_datalim([(times[0], 1 / 2), (times[0], 2)])  # so that there are always three ticks
    ax.autoscale_view()
    ax.yaxis.set(major_locator=LogLocator(2, numticks=_MAX_TICKS), minor_locator=NullLocator())
    ax.yaxis.set_major_formatter(
        lambda ratio, _: f"{ratio:g}" if ratio >= 1 else f"1/{1 / ratio:g}"
    )
    return line
