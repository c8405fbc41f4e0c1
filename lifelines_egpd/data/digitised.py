"""Read a digitiser's points, and a figure's numbers at risk, in the forms in which they come."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from ..messages import warn
from ..numerics import Array
from . import columns

# Headings, as ``columns.letters`` gives them. Guyot's, survHE's and ipdfc's are among them.
_TIME = r"t|time.*|(day|week|month|year)s?"
_POINT_HEADINGS = (rf"{_TIME}|ts|x", r"s|y|surv(?!.*time).*|prob.*")
_TABLE_HEADINGS = (rf"{_TIME}|trisk|risktimes?", r"n|(n|no|num|number|at|nat|numberat)risk")
# A survival curve starts within this share of 1, or of 100.
_START_TOLERANCE = 0.1
# Survival follows time with a rank correlation of at least this size.
_MIN_CORRELATION = 0.7
# A click's usual error, as a share of either axis: about a pixel.
CLICK_ERROR = 0.002
# A point this far from the curve, as a share of the axes, is a stray click.
_MAX_RESIDUAL = 0.06
# With more than this share of stray clicks, the points are not of one curve.
_MAX_STRAYS = 0.05
# Sloppy tracings scatter about the curve by half of this.
_MAX_MEAN_RESIDUAL = 0.015
# Points are ordered along the curve as if its figure were this many times as wide as it is high.
_ASPECT = 3
# Fewer points than this say nothing of how gaps and drops are related.
_MIN_SAMPLES = 8
# In simulated tracings of trials, gaps and drops correlate by 0.6 for samples and 0 for corners.
_MIN_SAMPLE_CORRELATION = 0.3


@dataclass(frozen=True)
class Tracing:
    """A survival curve from (0, 1), straight between its points. A step is all but vertical."""

    times: Array
    survival: Array

    @classmethod
    def of(cls, points: Any) -> "Tracing":
        times, survival = _monotone(*_read_points(points))
        if survival[0] < 1 - 2 * _START_TOLERANCE:
            warn(
                f"The tracing starts from a survival of {survival[0]:.2f}, at time {times[0]:g}. "
                "It was taken to be 1 at time 0. Check the digitiser's axes, and add that point.",
                UserWarning,
            )
        times, survival = np.append(0, times), np.append(1, survival)
        if _are_corners(times, survival):  # survival holds until the next point
            times, survival = times.repeat(2)[1:], survival.repeat(2)[:-1]
        return cls(times * (1 + 1e-14 * np.arange(len(times))), survival)

    @property
    def end(self) -> float:
        return self.times[-1]

    def at(self, times: Array) -> Array:
        """Survival just before any drop at these times."""
        return np.where(times > 0, np.interp(times, self.times, self.survival), 1.0)

    def around(self, times: Array, clicks: float = 1) -> tuple[Array, Array]:
        """Survival so many clicks' errors before these times, and after them."""
        slack = clicks * CLICK_ERROR * self.end
        return self.at(times - slack), self.at(times + slack)


def _monotone(times: Array, survival: Array) -> tuple[Array, Array]:
    """Isotonic regression of both coordinates on the order along the curve, without strays.

    Time alone cannot give that order, since wobble swaps the top and the foot of a step.
    """
    scale, strays = times.max(), []
    order = np.argsort(_ASPECT * times / scale - survival, kind="stable")
    points = np.column_stack([times, survival])[order]
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]  # without repeats
    while True:
        x = isotonic_regression(points[:, 0]).x.clip(0)
        y = isotonic_regression(points[:, 1], increasing=False).x.clip(0, 1)
        residuals = np.hypot((points[:, 0] - x) / scale, points[:, 1] - y)
        if residuals[worst := residuals.argmax()] < _MAX_RESIDUAL:
            break
        strays.append("time {:g}, survival {:.3g}".format(*points[worst]))
        points = np.delete(points, worst, axis=0)
        if len(strays) > max(2, _MAX_STRAYS * len(times)):
            raise ValueError(
                f"points do not lie on one falling curve: see {strays[0]}. Pass one arm at a "
                "time, without its confidence limits."
            )
    if residuals.mean() > _MAX_MEAN_RESIDUAL:
        warn(
            f"The points scatter about their curve by {residuals.mean():.1%} of an axis. Check "
            "that they are of one arm, without its confidence limits.",
            UserWarning,
        )
    if strays:
        warn(
            f"Left out {len(strays)} of the points, far from the curve (the worst at {strays[0]}).",
            UserWarning,
        )
    return x, y


def _are_corners(times: Array, survival: Array) -> bool:
    """Whether the points mark the steps, and are not just samples from along the line.

    Samples are evenly spaced, or else a wider gap than the last tends to hold a larger drop.
    """
    gaps, drops = np.diff(times), -np.diff(survival)
    if len(gaps) < _MIN_SAMPLES:
        return True
    changes = pd.DataFrame({"gap": np.diff(gaps), "drop": np.diff(drops)})
    even = changes["gap"].abs().median() <= np.median(gaps) / 4
    by_chance = 3 / np.sqrt(len(changes))  # about 2.5 standard errors, as changes share a term
    trend = changes.corr("spearman").iloc[0, 1]
    return not (even or trend > max(_MIN_SAMPLE_CORRELATION, by_chance))


def _read_points(points: Any) -> tuple[Array, Array]:
    """Times, and survival as a proportion."""
    table = _numeric_table(points, "points")
    pairs = _column_pairs(table, _POINT_HEADINGS, _is_curve, "points", "survival")
    row_numbers = {key for key in table if (np.diff(np.sort(_numbers(table[key]))) == 1).all()}
    pairs = [pair for pair in pairs if row_numbers.isdisjoint(pair)] or pairs
    if len(pairs) > 1:
        warn(
            f"points has more than one curve in its columns. Time was taken from {pairs[0][0]!r} "
            f"and survival from {pairs[0][1]!r}. Pass just the two columns that you mean.",
            UserWarning,
        )
    times, heights = _values(table, pairs[0], "points").to_numpy().T
    if len(times) < 2 or times.max() <= max(times.min(), 0):
        raise ValueError("points needs at least two different times, and one after time 0.")
    top, percent = heights.max(), heights.max() > 1 + _START_TOLERANCE
    survival = heights / (100 if percent else 1)
    early = times <= np.median(times)
    rising = survival[early].mean() < survival[~early].mean() if (~early).any() else False
    incidence = rising and survival[times.argmin()] < 0.5
    outside = (abs(survival - 0.5) > 0.5 + _START_TOLERANCE).any()
    if outside or (percent and top < 50 and not incidence):
        raise ValueError(
            f"Survival in points runs from {heights.min():g} to {top:g}, so it is neither a "
            "proportion nor a percentage. Check the digitiser's axes, and that time comes first."
        )
    if incidence:
        warn(
            f"The curve rises, to {survival.max():.1%}, so it was read as cumulative incidence: "
            "survival is 1 minus it. That is wrong for a cumulative hazard, or with competing "
            "risks.",
            UserWarning,
        )
    return times, 1 - survival if incidence else survival


def read_at_risk(at_risk: Any) -> tuple[Array, Array]:
    """Increasing times from 0, and the number at risk at each."""
    if isinstance(at_risk, int | float | np.number):
        at_risk = [[0, at_risk]]
    table = _numeric_table(at_risk, "at_risk")
    pairs = _column_pairs(table, _TABLE_HEADINGS, _is_risk_table, "at_risk", "number at risk")
    pairs = [pair for pair in pairs if not re.match("Unnamed|index", pair[0])] or pairs
    if len(pairs) > 1:
        raise ValueError(
            f"at_risk could be read from any of the columns {pairs}. Pass just the time and the "
            "number at risk of this curve's arm."
        )
    rows = _values(table, pairs[0], "at_risk").drop_duplicates()
    rows = rows.sort_values(pairs[0][0], kind="stable")
    times, counts = rows.to_numpy().T
    faults = {
        "the first row must be at time 0, with at least one patient": (np.arange(len(rows)) == 0)
        & ((times != 0) | (counts == 0)),
        "a number at risk must be a whole number, 0 or more": (counts < 0) | (counts % 1 != 0),
        "another row gives that time a different number": np.diff(times, prepend=-1) == 0,
        "the number at risk cannot rise": np.diff(counts, prepend=np.inf) > 0,
    }
    for fault, bad in faults.items():
        if bad.any():
            k = bad.argmax()
            before = f", after {counts[k - 1]:g} at time {times[k - 1]:g}" if k else ""
            raise ValueError(
                f"at_risk has {counts[k]:g} at time {times[k]:g} (row {rows.index[k]}){before}, "
                f"but {fault}. Check the table against the figure."
            )
    return times, counts.astype(int)


def _numeric_table(given: Any, name: str) -> pd.DataFrame:
    """The columns that hold mostly numbers, under headings that differ."""
    if isinstance(given, str | os.PathLike):
        raise TypeError(f"{name} must be a table; got {given!r}. Read a file with pandas.read_csv.")
    if isinstance(given, dict) and all(np.isscalar(value) for value in given.values()):
        given = list(given.items())
    table = pd.DataFrame(given)
    if table.shape[1] == 1 and not table.index.equals(pd.RangeIndex(len(table))):
        table = table.reset_index(allow_duplicates=True)  # indexed by time, as in lifelines
    if len(table) == 2 < table.shape[1] and isinstance(table.columns, pd.RangeIndex):
        table = table.T  # a row of times above a row of values
    headings = list(map(str, table.columns))
    cells = pd.DataFrame({k: _cells(table.iloc[:, k]) for k in range(len(headings))})
    first_row = _numbers(pd.Series(headings))
    if first_row.count() > 1 and first_row.tolist() != list(range(len(headings))):
        cells.loc[-1] = first_row  # the file had no headings, and pandas took this row for them
    cells = cells.dropna(how="all")
    numeric = cells.apply(_numbers).notna()
    titles = ~numeric.any(axis=1).cummax()  # rows of text above the numbers
    if titles.any():
        headings = cells[titles].iloc[-1].astype(str).tolist()
    cells.columns = [h if headings.count(h) == 1 else f"{h} ({k})" for k, h in enumerate(headings)]
    cells = cells[~titles]
    return cells.loc[:, numeric.sum().to_numpy() > cells.count().to_numpy() / 2]


def _cells(column: pd.Series) -> pd.Series:
    """Floats or text, indexed by position. A blank or a dash is missing."""
    column = column.reset_index(drop=True)
    if column.dtype.kind in "iuf":
        return column.astype(float)
    text = column.astype(str).str.strip()
    return text.astype(object).mask(column.isna() | text.isin(["", "-"]))


def _numbers(text: pd.Series) -> pd.Series:
    return pd.to_numeric(text, errors="coerce").astype(float)


def _column_pairs(
    table: pd.DataFrame,
    headings: tuple[str, str],
    plausible: Callable[[pd.Series, pd.Series], bool],
    name: str,
    what: str,
) -> list[tuple[str, str]]:
    """The columns that may be time and ``what``: by their headings, and then by their values."""
    times, values = (
        [key for key in table if re.fullmatch(pattern, columns.letters(key))] or list(table)
        for pattern in headings
    )
    pairs = [(time, value) for time in times for value in values if time != value]
    if len(pairs) > 1:
        numbers = table.apply(_numbers)
        likely = [(t, v) for t, v in pairs if plausible(numbers[t], numbers[v])]
        in_order = [(t, v) for t, v in likely if list(table).index(t) < list(table).index(v)]
        pairs = in_order or likely or (pairs[:1] if table.shape[1] == 2 else [])
    if not pairs:
        raise ValueError(
            f"{name} needs a column of times and one of {what}, but its columns of numbers are "
            f"{list(table)}. Pass those two. If it was read from a file, check sep, decimal and "
            "skiprows in pandas.read_csv, and remove any units."
        )
    return pairs


def _values(table: pd.DataFrame, pair: tuple[str, str], name: str) -> pd.DataFrame:
    """Two columns as finite numbers, without the rows in which either is blank."""
    text = table[list(pair)].dropna()
    numbers = text.apply(_numbers)
    if (bad := ~np.isfinite(numbers).all(axis=1)).any():
        cells = list(map(str, text.loc[bad.idxmax()]))
        raise ValueError(f"{name} has {cells} in row {bad.idxmax()}. Give two numbers.")
    return numbers


def _is_curve(times: pd.Series, heights: pd.Series) -> bool:
    """Whether the heights fall with time from about 1 or 100, or rise from about 0."""
    trend, top = pd.concat([times, heights], axis=1).corr("spearman").iloc[0, 1], heights.max()
    if trend < 0:
        starts_well = min(abs(top - 1), abs(top / 100 - 1)) < _START_TOLERANCE
    else:
        starts_well = top <= 100 and abs(heights.min()) < _START_TOLERANCE * top
    return starts_well and abs(trend) > _MIN_CORRELATION


def _is_risk_table(times: pd.Series, counts: pd.Series) -> bool:
    """Whether the times start at 0, where the count is largest."""
    return times.min() == 0 and counts[times.idxmin()] == counts.max() > counts.min()
