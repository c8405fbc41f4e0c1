"""Read the two tables that come from a figure: a digitiser's points, and the numbers at risk."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..hints import HasArray
from ..messages import warn
from ..numerics import Array
from . import cells, layouts
from .headings import Patterns, matching

#: A DataFrame, a Series indexed by time, an array, a list of rows, or a dictionary.
Table = HasArray | Sequence[Sequence[Any] | HasArray] | Mapping[Any, Any]

# Each patient becomes a row in memory, so a larger number at risk is refused.
MAX_PATIENTS = 10_000_000
# A survival curve starts within this share of 1, or of 100.
START_TOLERANCE = 0.1
# Survival follows time with a rank correlation of at least this size.
_MIN_CORRELATION = 0.7

# Patterns of headings. Those of Guyot's code, survHE, ipdfc, survfit and lifelines are among them.
_TIME = r"t|time.*|(day|week|month|year)s?"
_POINT_HEADINGS: dict[str, Patterns] = {
    "time": (rf"{_TIME}|ts|x",),
    "survival": (r"s|y|surv(?!.*time).*|prob.*", "estimate"),
}
_TABLE_HEADINGS: dict[str, Patterns] = {
    "time": (rf"{_TIME}|trisk|risktimes?|eventat",),
    "number at risk": (r"n|(n|no|num|number|at|nat|noat|numberat)risk",),
}


@dataclass(frozen=True)
class Points:
    """A digitiser's points, on the figure's own axes.

    ``signed`` is whether the heights had percent signs, and so have been divided by 100.
    """

    times: Array
    heights: Array
    heading: str
    signed: bool


def read_points(points: Table) -> Points:
    table, numbers = _read(points, "points", _POINT_HEADINGS)
    pairs = _column_pairs(numbers, _POINT_HEADINGS, _is_curve, "points")
    row_numbers = {key for key in numbers if (np.diff(np.sort(numbers[key])) == 1).all()}
    pairs = [pair for pair in pairs if row_numbers.isdisjoint(pair)] or pairs
    time, height = pairs[0]
    if len(pairs) > 1:
        warn(
            f"points has more than one curve in its columns. Time was taken from {time!r} and "
            f"survival from {height!r}. Pass just the two columns that you mean.",
            layouts.AMBIGUOUS_TABLE,
        )
    times, heights = _values(table, pairs[0], "points", counts=False).to_numpy().T
    if len(times) < 2 or times.max() <= max(times.min(), 0):
        raise ValueError("points needs at least two different times, and one after time 0.")
    return Points(times, heights, height, cells.has_percent_signs(table[height]))


def read_at_risk(at_risk: Table | float) -> tuple[Array, Array]:
    """Increasing times, and the number at risk at each."""
    if isinstance(at_risk, int | float | np.number):
        at_risk = [[0, at_risk]]
    table, numbers = _read(at_risk, "at_risk", _TABLE_HEADINGS)
    pairs = _column_pairs(numbers, _TABLE_HEADINGS, _is_risk_table, "at_risk")
    pairs = [pair for pair in pairs if not matching(pair[:1], ("unnamed|index",))] or pairs
    if len(pairs) > 1:
        raise ValueError(
            f"at_risk could be read from any of the columns {pairs}. Pass just the time and the "
            "number at risk of this curve's arm."
        )
    rows = _values(table, pairs[0], "at_risk", counts=True).drop_duplicates()
    if rows.empty:
        raise ValueError("at_risk has no row with both a time and a number at risk.")
    rows = rows.sort_values(pairs[0][0], kind="stable")
    times, counts = rows.to_numpy().T
    faults = {
        "a time cannot be negative": times < 0,
        "the first row needs at least one patient": (times == times[0]) & (counts == 0),
        f"the limit is {MAX_PATIENTS:,} patients": counts > MAX_PATIENTS,
        "a number at risk must be a whole number, 0 or more (if a point separates thousands, use "
        "pandas.read_csv(thousands='.'))": (counts < 0) | (counts % 1 != 0),
        "another row gives that time a different number": np.diff(times, prepend=-1) == 0,
        "the number at risk cannot rise": np.diff(counts, prepend=np.inf) > 0,
    }
    for fault, bad in faults.items():
        if bad.any():
            k = bad.argmax()
            before = f", after {counts[k - 1]:.10g} at time {times[k - 1]:g}" if k else ""
            raise ValueError(
                f"at_risk has {counts[k]:.10g} at time {times[k]:g} (row {rows.index[k]}){before}, "
                f"but {fault}. Check the table against the figure."
            )
    return times, counts.astype(int)


def _read(given: Any, name: str, known: dict[str, Patterns]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table in long form, and those of its columns that hold mostly numbers, as numbers."""
    if isinstance(given, str | os.PathLike):
        raise TypeError(f"{name} must be a table; got {given!r}. Read a file with pandas.read_csv.")
    if isinstance(given, Mapping) and all(np.isscalar(value) for value in given.values()):
        given = list(given.items())
    table = layouts.tidy(pd.DataFrame(given), name, known, headless=True).rename(columns=str)
    if table.empty:
        raise ValueError(
            f"{name} needs a column of times and one of {list(known)[1]}, and has no rows."
        )
    numbers = {}
    for heading, column in table.items():
        values, is_text = cells.numbers_or_nan(column)
        if np.count_nonzero(~np.isnan(values)) > is_text.sum():
            numbers[heading] = values
    return table, pd.DataFrame(numbers)


def _column_pairs(
    numbers: pd.DataFrame,
    known: dict[str, Patterns],
    plausible: Callable[[pd.Series, pd.Series], bool],
    name: str,
) -> list[tuple[str, str]]:
    """The pairs of columns that may be the ``known`` two: by their headings, then their values."""
    order = list(numbers)
    times, values = (matching(order, patterns) or order for patterns in known.values())
    pairs = [(time, value) for time in times for value in values if time != value]
    if len(pairs) > 1:
        likely = [(t, v) for t, v in pairs if plausible(numbers[t], numbers[v])]
        in_order = [(t, v) for t, v in likely if order.index(t) < order.index(v)]
        pairs = in_order or likely or (pairs[:1] if len(order) == 2 else [])
    if not pairs:
        raise ValueError(
            f"{name} needs a column of times and one of {list(known)[1]}, but its columns of "
            f"numbers are {order}. Pass those two, with no words or units beside the numbers."
        )
    return pairs


def _values(table: pd.DataFrame, pair: tuple[str, str], name: str, counts: bool) -> pd.DataFrame:
    """Two columns as finite numbers, without the rows in which either is blank."""
    (time, value), text = pair, table[list(pair)].dropna()
    numbers = pd.DataFrame(
        {
            time: cells.numbers(text[time], name),
            value: cells.numbers(text[value], name, counts=counts),
        },
        text.index,
    ).dropna()
    if (infinite := np.isinf(numbers).any(axis=1)).any():
        raise ValueError(f"{name} is infinite in row {infinite.idxmax()}. Give two finite numbers.")
    return numbers


def _is_curve(times: pd.Series, heights: pd.Series) -> bool:
    """Whether the heights fall with time from about 1 or 100, or rise from about 0."""
    trend, top = pd.concat([times, heights], axis=1).corr("spearman").iloc[0, 1], heights.max()
    if trend < 0:
        starts_well = min(abs(top - 1), abs(top / 100 - 1)) < START_TOLERANCE
    else:
        starts_well = top <= 100 and abs(heights.min()) < START_TOLERANCE * top
    return starts_well and abs(trend) > _MIN_CORRELATION and times.min() < times.max() / 2


def _is_risk_table(times: pd.Series, counts: pd.Series) -> bool:
    """Whether the times start at 0, where the count is largest."""
    return times.min() == 0 and counts[times.idxmin()] == counts.max() > counts.min()
