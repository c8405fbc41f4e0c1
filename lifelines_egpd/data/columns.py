"""Turn whatever users hold into flat arrays of floats, or say why that cannot be done."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..messages import Affects, Code, InputWarning, require, warn, where
from ..numerics import Array

TEXT_EVENTS = Code("text-events", Affects.INPUT, InputWarning)
TIME_UNIT = Code("time-unit", Affects.INPUT, InputWarning)
# Follow-ups that differ by more than this factor are probably in different units.
MAX_FOLLOW_UP_RATIO = 6

_FLAGS = {"true": 1, "yes": 1, "1": 1, "1.0": 1, "false": 0, "no": 0, "0": 0, "0.0": 0}
_UNITS_PER_YEAR = {
    "years": 1.0,
    "months": 12.0,
    "weeks": 365.25 / 7,
    "days": 365.25,
    "hours": 365.25 * 24,
    "nanoseconds": 365.25 * 86400e9,
}


def column(values: Any, name: str, if_missing: str | None = None) -> Array:
    """A flat array with no missing value, in which rows keep their position."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, set | frozenset | dict):
        raise TypeError(f"{name} is a {type(values).__name__}, which has no rows. Pass a list.")
    array = np.atleast_1d(np.asarray(values))
    if sum(length > 1 for length in array.shape) > 1:
        raise ValueError(f"{name} has shape {array.shape}. Pass one column.")
    if array.dtype.names:
        if len(array.dtype.names) > 1:
            raise ValueError(f"{name} has the fields {array.dtype.names}. Pass one of them.")
        return column(array[array.dtype.names[0]], name, if_missing)
    array = array.ravel()
    missing = pd.isna(array)
    if isinstance(values, np.ma.MaskedArray):
        missing |= np.ma.getmaskarray(values).ravel()
    if missing.any():
        fix = if_missing or "Drop those rows or fill them in."
        raise TypeError(f"NaNs were detected in {name}: {where(missing)}. {fix}")
    if array.dtype == object and getattr(getattr(values, "dtype", None), "kind", "O") in "biuf":
        return array.astype(float)  # a nullable dtype
    return array


def letters(heading: object) -> str:
    """The form in which headings are matched: "q(x)" is "qx"."""
    return re.sub("[^a-z]", "", str(heading).lower())


def is_timedelta(array: Array) -> bool:
    return array.dtype.kind == "m" or (
        array.dtype == object and pd.api.types.infer_dtype(array).startswith("timedelta")
    )


def resolution(array: Array) -> float:
    """The nanoseconds in one tick of an array of timedeltas, and 1 for any other array."""
    if array.dtype.kind != "m":
        return 1.0
    tick = np.ones(1, array.dtype)
    if np.datetime_data(array.dtype)[0] in "YM":  # NumPy casts these, but does not divide them
        tick = tick.astype("m8[s]")
    return float(tick[0] / np.timedelta64(1, "ns"))


def numbers(array: Array, name: str) -> Array:
    """A ``column`` as a new array of floats. Timedeltas become nanoseconds, as in lifelines."""
    if array.dtype.kind in "biuf":
        return array.astype(float)
    if is_timedelta(array):
        deltas = array if array.dtype.kind == "m" else pd.to_timedelta(array).to_numpy()
        return deltas.astype(float) * resolution(deltas)
    if pd.api.types.infer_dtype(array).startswith(("date", "period")):
        raise ValueError(
            f"{name} holds dates, in {len(array)} rows. Turn start and end dates into durations "
            "with lifelines.utils.datetimes_to_durations."
        )
    text = pd.Series(array).astype(str).str.strip()
    fix = (
        "Remove units and thousands separators, and read a decimal comma with "
        "pandas.read_csv(decimal=','). For dates, use lifelines.utils.datetimes_to_durations."
    )
    readable = pd.to_numeric(text, errors="coerce").notna().to_numpy()
    require(readable, name, "is not a number", fix, array)
    return text.to_numpy().astype(float)


def weights(array: Array, name: str) -> Array:
    """A ``column`` as weights for rows."""
    values = numbers(array, name)
    good = (values >= 0) & (values < np.inf)
    require(good, name, "is negative or infinite", "Use 0 to drop a row.", values)
    return values


def flags(array: Array, name: str) -> Array:
    """A ``column`` of events as booleans."""
    if array.dtype.kind in "biuf":
        coded = array.astype(float)
    else:
        coded = pd.Series(array).astype(str).str.strip().str.lower().map(_FLAGS).to_numpy(float)
    if (bad := (coded != 0) & (coded != 1)).any():
        found = sorted(pd.unique(array).tolist(), key=str)
        fix = f"Say which value is the event, as in {name}=(status == {found[-1]!r})."
        if len(found) > 2:
            fix = (
                "If they are competing causes, use EGPDCompetingRisksFitter: to take the other "
                f"causes as censored would overstate the probability of each. If not: {fix}"
            )
        raise ValueError(
            f"{name} must be 1 for an event and 0 for a censored row, but it holds "
            f"{', '.join(map(repr, found[:8]))}{', ...' * (len(found) > 8)}, with other values in "
            f"{where(bad)}. {fix}"
        )
    if array.dtype.kind not in "biuf":
        warn(f"{name} holds text or objects, which we convert to booleans.", TEXT_EVENTS)
    return coded == 1


def times(values: Any, name: str, timedeltas: bool, warn_below: float = np.inf) -> Array:
    """Times for a fit to timedeltas, or to plain numbers. See ``warn_of_nanoseconds``."""
    array = column(values, name)
    if array.dtype == object:
        endless = array == np.inf  # timedeltas have no infinity of their own
        if (unitless := endless | (array == 0)).any() and not unitless.all():
            result = np.where(endless, np.inf, 0.0)
            result[~unitless] = times(array[~unitless], name, timedeltas, warn_below)
            return result
    if is_timedelta(array) and not timedeltas:
        raise ValueError(
            f"{name} holds timedeltas but the durations are plain numbers, whose unit is unknown. "
            f"Give {name} as numbers in the same unit."
        )
    result = numbers(array, name)
    if timedeltas and not is_timedelta(array):
        warn_of_nanoseconds(result, name, warn_below)
    return result


def warn_of_nanoseconds(plain: Array, name: str, below: float) -> None:
    """Warn of positive times below ``below``, given as plain numbers to a fit to timedeltas."""
    if (small := plain[(plain > 0) & (plain < below)]).size:
        warn(
            f"The durations are timedeltas, so the plain number {small[0]:g} in {name} is read "
            "as nanoseconds. If you mean another unit, pass a timedelta, such as "
            "pandas.Timedelta(days=90).",
            TIME_UNIT,
        )


def whole_number(value: Any, name: str, least: int, most: float = np.inf) -> int:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not (whole and least <= value <= most):
        span = f"from {least} to {most:,}" if most < np.inf else f"of at least {least}"
        raise ValueError(f"{name} must be a whole number {span}; got {value!r}.")
    return int(value)


def units_per_year(time_unit: str | float) -> float:
    if isinstance(time_unit, str):
        if (name := time_unit.strip().lower().removesuffix("s") + "s") in _UNITS_PER_YEAR:
            return _UNITS_PER_YEAR[name]
    elif isinstance(time_unit, int | float | np.number) and 0 < time_unit < np.inf:
        return float(time_unit)
    raise ValueError(
        f"time_unit must be one of {', '.join(_UNITS_PER_YEAR)}, or the number of units in a "
        f"year; got {time_unit!r}."
    )
