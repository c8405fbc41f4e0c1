"""Turn a table, however it was laid out, into a long one: a heading for each column of values.

``pandas.read_csv`` takes a file's first line for its headings, though that line may be a title, the
first row of numbers, or the times of a table that runs across the page. So the frame's own headings
are treated here as one more row of cells.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..messages import Affects, Code, InputWarning
from ..numerics import Array
from . import cells
from .headings import Patterns, matching

#: For a table that could be read in more than one way. The warning says which was taken.
AMBIGUOUS_TABLE = Code("ambiguous-table", Affects.INPUT, InputWarning)

# The headings are sought among this many rows at the top.
_TOP_ROWS = 40
# Numbers across the top that start from here are calendar years, and not times or ages.
_FIRST_YEAR = 1000
# What pandas calls a column that has no heading, before its position.
_UNNAMED = "Unnamed: "
# Signs that a line was not split into cells, for each value of ``sep`` that would split it.
_UNSPLIT = {";": ";", "\t": r"\S *\t *\S", "|": r"\|", r"\s+": r"\d\s+-?\d", ",": r",.*\d"}


def tidy(
    table: pd.DataFrame, name: str, known: Mapping[str, Patterns], *, headless: bool = False
) -> pd.DataFrame:
    """The table under one row of distinct headings, with no title and no empty row or column.

    ``known`` has the columns that the caller will look for. The first of them is the one that a
    transposed table has across its top. ``headless`` allows a table to have no headings. Rows are
    labelled by their position in the given frame, for error messages.
    """
    if _numbers_its_columns(table):
        table = table.set_axis(pd.Index([None] * table.shape[1], dtype=object), axis=1)
    table = _index_as_columns(table, known)
    labels = _labels(table.columns)
    filled = table.notna().to_numpy()
    if not filled.any():
        return table.iloc[:0].set_axis(_distinct(labels), axis=1)
    rows, kept = np.flatnonzero(filled.any(axis=1)), filled.any(axis=0)
    body = table.iloc[rows, kept].set_axis(rows).set_axis(range(kept.sum()), axis=1)
    top = np.vstack([labels[kept], body.head(_TOP_ROWS).to_numpy(object)])
    _check_separator(top, name)
    is_number = cells.are_numbers(top)

    if _runs_across(top, is_number, known):
        return _transposed(np.vstack([top[:1], body.to_numpy(object)]), known)
    row, is_data = _heading_row(top, is_number, known)
    if is_data and headless:
        if row == 0:
            body = pd.concat([pd.DataFrame([_unmangled(top[0])], index=[-1]), body.astype(object)])
        body = _retyped(body.iloc[max(row - 1, 0) :])
        return body.set_axis(_distinct([None] * body.shape[1]), axis=1)
    first = row + int(is_number[row + 1 :].any(axis=1).argmax()) if row < len(body) else row
    body = _retyped(body.iloc[first:]) if first else body  # which skips a row of units too
    return body.set_axis(_distinct(_headings(top, row)), axis=1)


def stacked(table: pd.DataFrame, across: list[Any], name: str) -> pd.DataFrame:
    """With the columns ``across`` one under another as "values", and their headings as ``name``."""
    others = [heading for heading in table if heading not in across]
    return table.melt(others, across, name, "values", ignore_index=False)


def is_unnamed(heading: object) -> bool:
    return str(heading).startswith(_UNNAMED)


def _numbers_its_columns(table: pd.DataFrame) -> bool:
    """Whether the headings are an array's 0, 1, 2. As text over a single row, they are times."""
    positions = list(range(table.shape[1]))
    if list(map(str, table.columns)) != list(map(str, positions)):
        return False
    is_one_wide_row = len(table.dropna(how="all")) == 1 and len(positions) > 2
    return list(table.columns) == positions or not is_one_wide_row


def _index_as_columns(table: pd.DataFrame, known: Mapping[str, Patterns]) -> pd.DataFrame:
    """With the levels of the index that hold data, and do not just number the rows.

    Under a title, pandas puts all but the last column in the index.
    """
    index, wanted = table.index, []
    for level, label in enumerate(index.names):
        if label is None:
            is_row_number = index.get_level_values(level).dtype.kind in "iu"
            holds_data = not is_row_number and _count_known(table, known) < 2
        else:
            holds_data = _count_known([label, *table], known) > _count_known(table, known)
        if holds_data or (table.shape[1] == 1 and not index.equals(pd.RangeIndex(len(index)))):
            wanted.append(level)
    if not wanted:
        return table
    front = pd.DataFrame({level: index.get_level_values(level) for level in wanted})
    labels = [*(index.names[level] for level in wanted), *_labels(table.columns)]
    joined = pd.concat([front, table.reset_index(drop=True)], axis=1, ignore_index=True)
    return joined.set_axis(pd.Index(labels, dtype=object), axis=1)


def _labels(headings: pd.Index) -> Array:
    """The frame's own headings, with ``None`` for a blank. Several rows of them are joined."""
    if headings.nlevels == 1:
        return np.array([one if _is_filled(one) else None for one in headings], dtype=object)
    *upper, last = (headings.get_level_values(level) for level in range(headings.nlevels))
    return np.array(list(map(_joined, *map(_spread, upper), last)), dtype=object)


def _is_filled(cell: Any) -> bool:
    return bool(np.all(pd.notna(cell))) and bool(str(cell).strip()) and not is_unnamed(cell)


def _joined(*parts: Any) -> str:
    return " ".join(dict.fromkeys(str(part).strip() for part in parts if _is_filled(part)))


def _spread(row: Iterable[Any]) -> list[Any]:
    """A heading over several columns is saved in the first of them. This repeats it in the rest."""
    spread: list[Any] = [None]
    for cell in row:
        spread.append(cell if _is_filled(cell) else spread[-1])
    return spread[1:]


def _distinct(headings: Iterable[Any]) -> pd.Index:
    """The headings, with blank and repeated ones named as ``pandas.read_csv`` names them."""
    seen: dict[Any, int] = {}
    distinct = []
    for position, heading in enumerate(headings):
        heading = heading if _is_filled(heading) else f"{_UNNAMED}{position}"
        seen[heading] = repeat = seen.get(heading, -1) + 1
        distinct.append(f"{heading}.{repeat}" if repeat else heading)
    return pd.Index(distinct, dtype=object)


def _unmangled(row: Array) -> list[Any]:
    """A file's first line as it was saved: pandas turns a repeated "0" into "0.1"."""
    restored: list[Any] = []
    for cell in row:
        stem, _, repeat = str(cell).rpartition(".")
        restored.append(stem if stem in restored and repeat == str(restored.count(stem)) else cell)
    return restored


def _retyped(table: pd.DataFrame) -> pd.DataFrame:
    """With numbers in the columns that were text only because of what stood above them."""
    table = table.copy()
    for heading in table.select_dtypes(exclude=["number", "timedelta", "datetime"]):
        with suppress(TypeError, ValueError):
            table[heading] = pd.to_numeric(table[heading])
    return table


def _count_known(row: Iterable[Any], known: Mapping[str, Patterns]) -> int:
    text = [cell for cell in row if isinstance(cell, str)]
    return sum(bool(matching(text, patterns)) for patterns in known.values())


def _rows_of_numbers(is_number: Array) -> Array:
    """The rows with over half as many numbers as the fullest. A title may hold one, as a date."""
    count = is_number.sum(axis=1)
    return np.flatnonzero(count > count.max() / 2)


def _heading_row(top: Array, is_number: Array, known: Mapping[str, Patterns]) -> tuple[int, bool]:
    """The row that names most known columns, or else the last before the numbers.

    With it comes whether that row is itself one of numbers.
    """
    of_numbers = _rows_of_numbers(is_number)
    if _count_known(top[0], known) > 1 or not len(of_numbers):
        return 0, False
    first, second = np.append(of_numbers, len(top))[:2]
    of_text = [row for row in range(second) if sum(map(_is_filled, top[row])) > 1 and row != first]
    candidates = [row for row in of_text if not is_number[row].any()]
    best = max(sorted([*candidates, first]), key=lambda row: _count_known(top[row], known))
    if not _count_known(top[best], known):
        best = max((row for row in candidates if row < first), default=first)
    if best == first and _count_known(top[0], known) >= max(_count_known(top[first], known), 1):
        best = 0  # as in a Series, whose index has no heading
    return best, best == first


def _headings(top: Array, row: int) -> list[Any]:
    """That row's headings. The row above completes blank or repeated ones, if that helps."""
    own = list(top[row])
    if row == 0:
        return own
    own = list(map(_joined, own))
    above = _spread(_unmangled(top[row - 1]))
    completed = [
        _joined(over, heading) if own.count(heading) > 1 else heading or _joined(cell)
        for heading, over, cell in zip(own, above, top[row - 1], strict=True)
    ]
    helps = len(set(completed) - {""}) > len(set(own) - {""})
    return completed if helps else own


def _runs_across(top: Array, is_number: Array, known: Mapping[str, Patterns]) -> bool:
    """Whether each row is a variable, as under a figure, where the times run across the page."""
    rows = _rows_of_numbers(is_number)
    if len(rows) < 2 or _count_known(top[0], known) > 1:
        return False
    if _count_known(top[rows, 0], known) > 1 and not is_number[rows, 0].any():
        return True
    first, across = rows[0], is_number[rows[0]]
    has_headings = any(all(map(_is_filled, row[across])) for row in top[:first])
    if has_headings or is_number[rows][:, : across.argmax()].any():
        return False
    has_labels = not across[0]
    if len(rows) == 2 < across.sum() and not has_labels:
        return True
    values = cells.numbers_or_nan(pd.Series(top[first, across]))[0]
    named = matching(top[first, ~across], next(iter(known.values())))
    is_wide = len(values) > len(rows) or bool(named)
    return is_wide and values[0] < _FIRST_YEAR and bool((np.diff(values) > 0).all())


def _transposed(grid: Array, known: Mapping[str, Patterns]) -> pd.DataFrame:
    """A column for each row that has numbers, under the text with which that row starts."""
    is_number = cells.are_numbers(grid)
    start = is_number[_rows_of_numbers(is_number)].any(axis=0).argmax()
    first = _rows_of_numbers(is_number)[0]
    grid = grid[first:][is_number[first:, start:].any(axis=1) | pd.notna(grid[first:, -1])]
    labels = [_joined(*row[:start]) for row in grid]
    along, patterns = next(iter(known.items()))
    if any(labels) and not matching(labels, patterns):
        labels[0] = along  # the corner may hold anything, such as "Number at risk"
    return _retyped(pd.DataFrame(grid[:, start:].T, columns=_distinct(labels)))


def _check_separator(top: Array, name: str) -> None:
    """Refuse a file whose lines were not split into cells, or were split at decimal commas."""
    for separator, sign in _UNSPLIT.items():
        if top.shape[1] > 1 and not (separator in (";", "\t") and _holds(top[0], sign).any()):
            continue
        if any(_holds(column, sign).mean() > 0.5 for column in top[1:].T):
            raise ValueError(
                f"{name} was read with the wrong separator, so its columns are run together. Read "
                f"the file again with pandas.read_csv(..., sep={separator!r})."
            )


def _holds(row: Array, sign: str) -> Array:
    return np.array([isinstance(cell, str) and bool(re.search(sign, cell)) for cell in row])
