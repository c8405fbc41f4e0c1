"""A regression's own plots: its coefficients, and its curves as some covariates vary."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..prediction import canvas, outcomes
from ..prediction.curve import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Options = dict[str, Any]
Profile = dict[Any, Any]


def coefficients(
    table: pd.DataFrame,
    alpha: float,
    columns: Any,
    hazard_ratios: bool,
    ax: "Axes | None",
    options: Options,
) -> "Axes":
    """A forest plot. ``table`` has each coefficient, and then the two ends of its interval."""
    table = table.sort_values("coef") if columns is None else table.loc[np.ravel(columns)[::-1]]
    coef, lower, upper = (np.exp(table) if hazard_ratios else table).to_numpy().T
    ax, heights = canvas.axes(ax), np.arange(len(table))
    colour = options.pop("c", canvas.COLOURS[0])
    style = {"fmt": "s", "capsize": 3, "color": colour} | options
    ax.errorbar(coef, heights, xerr=[coef - lower, upper - coef], **style)
    ax.axvline(float(hazard_ratios), **canvas.GUIDE)
    ax.set_yticks(heights, [canvas.as_text(name) for name in table.index])
    quantity = "hazard ratio" if hazard_ratios else "log hazard ratio"
    ax.set_xlabel(f"{quantity} ({100 * (1 - alpha):g}% interval)")
    ax.set_ylim(-0.5, max(len(table), 1) - 0.5)
    return ax


def describe(profile: Profile) -> str:
    """A label such as "arm=1, age=60"."""
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float | np.floating) else f"{name}={value}"
        for name, value in profile.items()
    )


def varied(centre: Profile, covariates: Any, values: Any) -> list[Profile]:
    """For each curve, the values that it gives to some of the columns in ``centre``."""
    names = list(covariates) if pd.api.types.is_list_like(covariates) else [covariates]
    if unknown := [name for name in names if name not in centre]:
        raise KeyError(f"The fit does not use {unknown}. Choose from {list(centre)}.")
    table = np.array(list(values), dtype=object)
    table = table[:, None] if table.ndim == 1 else table
    if table.shape[1] != len(names):
        raise ValueError(f"Each of values must have one entry for each of {names}.")
    return [dict(zip(names, row, strict=True)) for row in table]


def partial_effects(
    curves: list[Curve],
    baseline: Curve | None,
    y: str,
    times: Any,
    ax: "Axes | None",
    options: Options,
) -> "Axes":
    """Draw the function ``y`` of each curve in a colour of its own, and any baseline dotted."""
    from matplotlib import colormaps, pyplot

    if y not in tuple(outcomes.CURVES):
        raise ValueError(f"y must be one of {', '.join(outcomes.CURVES)}; got {y!r}.")
    if "figsize" in options and ax is None:
        ax = pyplot.subplots(figsize=options.pop("figsize"))[1]
    ax, colours = canvas.axes(ax), canvas.colours(len(curves))
    if (cmap := options.pop("cmap", options.pop("colormap", None))) is not None:
        colours = list(map(tuple, colormaps.get_cmap(cmap)(np.linspace(0, 1, len(curves)))))
    styles = [{"color": colour} | options for colour in colours]
    lines = list(zip(curves, styles, strict=True))
    if baseline is not None:
        lines.append((baseline, options | {"color": "k", "linestyle": ":"}))
    for curve, style in lines:
        if times is not None:
            curve = replace(curve, chosen_timeline=np.sort(curve.clock.times(times)))
        getattr(curve, f"plot_{y}")(ax=ax, **style)
    return ax
