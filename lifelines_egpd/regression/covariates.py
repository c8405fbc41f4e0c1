"""Read one column of a frame as numbers or as levels, or say why that cannot be done."""

import re
import unicodedata
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..data import columns
from ..messages import Affects, Code, InputWarning, require, warn
from ..numerics import Array

LEVEL_SPELLINGS = Code("level-spellings", Affects.INPUT, InputWarning)

# Text with more distinct numbers than this is a measurement, and not a list of categories.
_MAX_NUMBERED_LEVELS = 20
# The same, for numbers with a decimal mark, a separator, a percent sign or a currency.
_MAX_PUNCTUATED_LEVELS = 8
_NUMBER = (
    r"[-+\u2212<>=≤≥~($€£¥\s]*"  # a sign or a currency
    r"\.?\d[\d.,'\u2019\s]*(e[-+]?\d+)?"  # digits, with any separators
    r"([^\dA-Z]{1,8}|(?<=\s)\D{1,8})?"  # a unit, but not the letter of a code such as 3A
)
# Spaces, seen or not; a hyphen between letters; and a full stop after them.
_SPACING = r"[\s\u200b\ufeff]|(?<=[a-z])(-(?=[a-z])|\.$)"
# A plain number below this, where the fit had timedeltas, is not in nanoseconds.
_MIN_NANOSECONDS = 1e6


def as_frame(df: Any) -> pd.DataFrame:
    if not isinstance(df, pd.DataFrame):
        raise TypeError(f"df must be a pandas DataFrame; got {type(df).__name__}.")
    return df


class MissingColumnError(KeyError, ValueError):
    """A KeyError, as lifelines raises, that prints as plain text."""

    __str__ = ValueError.__str__


def pick(df: pd.DataFrame, name: Hashable) -> pd.Series:
    """One column, or an error that names it."""
    if name not in df.columns:
        shown = ", ".join(map(repr, df.columns[:20])) + ", ..." * (df.shape[1] > 20)
        raise MissingColumnError(f"The column {name!r} is missing. The frame has: {shown}.")
    if df[name].ndim > 1:
        raise ValueError(f"The frame has several columns named {name!r}. Drop or rename some.")
    return df[name]


def kind_of(values: pd.Series) -> str:
    """One of "boolean", "integer", "timedelta", "date", "text", "category" and "float"."""
    by_dtype = {"b": "boolean", "i": "integer", "u": "integer", "m": "timedelta", "M": "date"}
    inferred = {"string": "text", "timedelta": "timedelta"}
    inferred |= dict.fromkeys(("categorical", "mixed", "mixed-integer", "interval"), "category")
    inferred |= dict.fromkeys(("date", "datetime", "period"), "date")
    kind = by_dtype.get(values.dtype.kind) or inferred.get(pd.api.types.infer_dtype(values))
    return kind or "float"


def numbers(values: pd.Series, kind: str | None = None, suggest_formula: bool = False) -> Array:
    """Finite floats. ``kind`` is that of the column at the fit, if it is known."""
    name = f"column {values.name!r}"
    array = columns.column(values, name)
    inferred, is_timedelta = pd.api.types.infer_dtype(array), columns.is_timedelta(array)
    if inferred == "boolean":
        return array.astype(float)
    if inferred.startswith("mixed"):  # True in one row and 1 in another
        array = np.array([int(x) if isinstance(x, bool | np.bool_) else x for x in array], object)
    if inferred.startswith(("date", "period")):
        raise ValueError(f"{name} holds dates. Turn them into numbers, such as years, or drop it.")
    if array.dtype.kind in "OUS" and not is_timedelta:
        readable = pd.to_numeric(pd.Series(array), errors="coerce").notna().to_numpy()
        fix = "Correct those rows, and remove any units and separators."
        if suggest_formula:
            fix = "Correct or drop it; or if it holds categories, name it in formula=."
        require(readable, name, "is not a number", fix, array)
    found = columns.numbers(array, name)
    require(np.isfinite(found), name, "is infinite", "Correct or drop those rows.")
    if kind == "timedelta" and not is_timedelta:
        fix = "The fit had timedeltas there, so pass one, such as pandas.Timedelta(days=60)."
        require((found == 0) | (abs(found) >= _MIN_NANOSECONDS), name, "has no unit", fix, found)
    if kind in ("boolean", "integer", "float") and is_timedelta:
        raise ValueError(f"{name} holds timedeltas, where the fit had plain numbers.")
    return found


def typed(values: pd.Series, kind: str) -> Any:
    """The column in the widest dtype of its ``kind``: ``~flag`` needs it, and so does ``[T.2]``."""
    name = f"column {values.name!r}"
    if kind == "date":
        dates = columns.column(values, name)
        return pd.to_datetime(dates, format="ISO8601") if kind_of(values) == "text" else dates
    found = numbers(values, kind)
    if kind == "boolean":
        return as_levels(pd.Series(found), [False, True], name).astype(bool)
    if kind == "integer" and (found == found.round()).all():
        return (values.to_numpy() if values.dtype.kind in "iu" else found).astype(np.int64)
    return found


def levels_of(values: pd.Series) -> list[Any]:
    """The values that a column of categories takes, the reference first."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return [plain(level) for level in values.cat.remove_unused_categories().cat.categories]
    return list(dict.fromkeys(map(plain, sorted(values.dropna().unique(), key=str))))


def plain(level: Any) -> Any:
    level = level.item() if isinstance(level, np.number | np.bool_) else level
    return level if type(level) in (bool, int, float) else str(level)


def as_levels(values: pd.Series, levels: list[Any], name: str, ordered: bool = False) -> Any:
    """A ``pandas.Categorical``. Values match as they do in Python, where 1 is 1.0 and True."""
    columns.column(values, name)
    codes, found = pd.factorize(values)
    position = {level: index for index, level in enumerate(levels)}
    codes = np.array([position.get(plain(one), -1) for one in found], dtype=np.intp)[codes]
    fix = f"The fit knows only {', '.join(map(repr, levels[:20]))}{', ...' * (len(levels) > 20)}."
    require(codes >= 0, name, "has an unseen level", fix, values.to_numpy())
    return pd.Categorical.from_codes(codes, levels, ordered)


def check_spellings(values: pd.Series, levels: list[Any]) -> None:
    """Refuse levels that differ only in case or spacing. A column of categories gets a warning."""
    seen: dict[str, Any] = {}
    for level in levels:
        key = re.sub(_SPACING, "", unicodedata.normalize("NFKC", str(level)).casefold())
        is_genotype = re.fullmatch(r"([a-z])\1", str(level).lower())  # AA, Aa and aa
        if not is_genotype and seen.setdefault(key, level) is not level:
            message = (
                f"column {values.name!r} has the levels {seen[key]!r} and {level!r}, which look "
                "like two spellings of one. Make them the same; or if they do differ, list all "
                f"the levels, as in C({values.name}, levels=[...])."
            )
            if values.dtype != "category":
                raise ValueError(message)
            return warn(message, LEVEL_SPELLINGS)


def check_not_numbers(values: pd.Series, levels: list[Any]) -> None:
    """Refuse a measurement that is text, since each of its values would get a coefficient."""
    numbered = [text for text in map(str, levels) if re.fullmatch(_NUMBER, text.strip())]
    punctuated = [text for text in numbered if re.search(r"[.,]\d|[%$€£¥]", text)]
    many = len(numbered) > _MAX_NUMBERED_LEVELS or len(punctuated) > _MAX_PUNCTUATED_LEVELS
    if many and len(numbered) > len(levels) / 2 and values.dtype != "category":
        unreadable = pd.to_numeric(values, errors="coerce").isna().to_numpy()
        name = f"column {values.name!r}"
        fix = (
            "Remove any units and separators, and convert it with pandas.to_numeric; or write "
            f"C({values.name}) if they are categories."
        )
        fault = "holds numbers as text, and is not a number"
        require(~unreadable, name, fault, fix, values.to_numpy())
        raise ValueError(f"{name} holds numbers as text. {fix}")
