"""Read numbers from a table's cells, as journals print them and spreadsheets save them."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ..numerics import Array

_BLANKS = ("", ".", "..", "...", "-", "--", ":", "nan", "none", "<na>", "na", "n/a")
# The raised decimal point of some journals, the minus sign and dashes, and the typeset apostrophe.
_PLAIN_SIGNS = str.maketrans("\u00b7\u2212\u2013\u2014\u2019", ".---'")
# What may follow a number: a second figure in brackets, as in "200 (0)", and a footnote's mark.
_REMARK = re.compile(r"(?<=[\d%])\s*(\(.*\)|\[.*\])?[*\u2020\u2021]*$")
# A number, for each decimal mark. The other mark, a space or an apostrophe may group thousands.
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?=[{decimal}]?\d)([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d*)([{decimal}]\d*)?"
        r"(e[+-]?\d+)? ?%?"
    )
    for decimal, other in (".,", ",.")
}


def number(text: str) -> float:
    """One cell with no column to compare it with, or NaN if it is not a number."""
    with_point = _value(_plain(text), ".", counts=False)
    return _value(_plain(text), ",", counts=False) if np.isnan(with_point) else with_point


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(_plain(cell)) for pattern in _NUMBER.values())
    return isinstance(cell, int | float | np.integer | np.floating) and cell == cell


def are_numbers(grid: Array) -> Array:
    """Whether each cell of an array is a number."""
    return np.array([is_number(cell) for cell in grid.flat], dtype=bool).reshape(grid.shape)


def has_percent_signs(column: pd.Series) -> bool:
    return column.dtype.kind not in "iuf" and any(_plain(cell).endswith("%") for cell in column)


def numbers(column: pd.Series, name: str, *, counts: bool = False) -> Array:
    """The column as floats, with NaN for a blank. "88.8%" is 0.888, and "200 (0)" is 200.

    ``counts`` says that they are numbers of people, so that "2,000" is two thousand.
    """
    values, unreadable, ambiguous = _read(column, counts)
    faults = {
        f"is not a {'count' if counts else 'number'}. Correct it, or drop that row": unreadable,
        "could have a decimal comma or one between thousands. Read the file again with "
        "pandas.read_csv(decimal=',') or (thousands=',')": ambiguous,
    }
    for fault, bad in faults.items():
        if bad.any():
            row = bad.argmax()
            raise ValueError(
                f"{name} has {column.iloc[row]!r} in row {column.index[row]}, which {fault}."
            )
    return values


def numbers_or_nan(column: pd.Series) -> tuple[Array, Array]:
    """The column as floats, as far as it can be read, and the cells that are other text."""
    return _read(column, counts=False)[:2]


def _read(column: pd.Series, counts: bool) -> tuple[Array, Array, Array]:
    """The values, the cells that are not numbers, and those that can be read in two ways."""
    none = np.zeros(len(column), bool)
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan), none, none
    codes, distinct = pd.factorize(column.to_numpy(str))
    text = [_plain(cell) for cell in distinct]
    blank = np.isin(text, _BLANKS)[codes]
    with_point, with_comma = (
        np.array([_value(cell, decimal, counts) for cell in text], float)[codes] for decimal in ".,"
    )
    needs_point = ~np.isnan(with_point) & np.isnan(with_comma)
    needs_comma = np.isnan(with_point) & ~np.isnan(with_comma)
    unreadable = np.isnan(with_point) & np.isnan(with_comma) & ~blank

    # Only a cell such as "1,234" or "1.234" has two readings. The column's other cells may show
    # which is meant. If not, a point is a decimal point, and the order of values settles a comma.
    by_point = np.where(needs_comma, with_comma, with_point)
    by_comma = np.where(needs_point, with_point, with_comma)
    if needs_point.any() != needs_comma.any():
        return (by_point if needs_point.any() else by_comma), unreadable, none
    ambiguous = abs(by_point) > abs(by_comma)
    if counts or not ambiguous.any():
        return by_point, unreadable, none
    in_order = [values for values in (by_point, by_comma) if _is_monotone(values)]
    if len(in_order) == 1:
        return in_order[0], unreadable, none
    return by_point, unreadable, ambiguous


def _plain(cell: object) -> str:
    text = unicodedata.normalize("NFKC", str(cell)).translate(_PLAIN_SIGNS).strip().lower()
    return _REMARK.sub("", text)


def _value(text: str, decimal: str, counts: bool) -> float:
    if text.lstrip("+-") in ("inf", "infinity"):
        return float(text)
    percent = text.endswith("%")
    if not _NUMBER[decimal].fullmatch(text) or (percent and counts):
        return np.nan
    digits = re.sub(rf"[^\de+{decimal}-]", "", text).replace(decimal, ".")
    return float(digits) / (100 if percent else 1)


def _is_monotone(values: Array) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return bool((steps >= 0).all() or (steps <= 0).all())
