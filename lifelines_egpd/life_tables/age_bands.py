"""Turn a life table's rows for one sex and period into a hazard for each year of age."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ..data import cells, columns
from ..messages import require
from ..numerics import Array
from .measure import Measure
from .table import OLDEST

# ``end`` is the label's second number: NaN if it has none, and infinite if it is open.
_AGES = np.dtype([("label", object), ("start", float), ("end", float)])
# A larger age is in months or days.
_MAX_AGE = 1000
# A longer step between bare ages is a gap in the table.
_WIDEST_BAND = 10
# From this age a table may rest on a handful of people, and have blanks, zeros and ones.
_SPARSE_FROM = 90
# The hazard is below this between the ages of 5 and 60. A table that passes it is a percentage.
_MAX_WHEN_YOUNG = 0.2
# Every nation's yearly hazard from 80 to 84 is above this, and a fifth of it is below.
_MIN_AT_80 = 0.04
# Past an abridged table, the hazard grows at most at this rate a year.
_MAX_GROWTH = 0.12
# It levels off at this height, which is near a yearly probability of one half.
_PLATEAU = 0.7
# The age at which _MIN_AT_80 is checked.
_EARLY_80S = 82
# The ages between which _MAX_WHEN_YOUNG is checked.
_YOUNG = (5, 60)


def read_ages(column: pd.Series) -> Array:
    """Ages from numbers, or from labels such as "<1", "5-9", "65 years" and "100 and over"."""
    codes, labels = pd.factorize(columns.column(column, "life_table's age").astype(str))
    ages = np.array([(str(label), *_band(label)) for label in labels], dtype=_AGES)[codes]
    start = ages["start"]
    good = (start == start.round()) & (start >= 0)
    fix = "Give ages in years, as in 65, '65-69' or '85+'."
    require(good, "life_table's age", "is not a whole number or a band", fix, ages["label"])
    return ages


def _band(label: str) -> tuple[float, float]:
    text = re.sub(r"\s|^\s*aged?|years?|yrs?", "", unicodedata.normalize("NFKC", label).lower())
    if under := re.fullmatch(r"(?:<|under|lessthan)(\d+)", text):
        return 0, int(under[1])
    if band := re.fullmatch(r"(\d+)(?:[-\u2010-\u2015]|to)(\d+)", text):
        return int(band[1]), int(band[2])
    if over := re.fullmatch(r"(\d+)(?:\+|plus|(?:and|or|&)(?:over|older|above|more|up))", text):
        return int(over[1]), np.inf
    return cells.number(text), np.nan


def yearly_hazards(ages: Array, values: Array, measure: Measure, name: str) -> tuple[int, Array]:
    """The first age, and the hazard in each year of age from it. It is constant within a band.

    A rate is the hazard. A probability q of dying within n years gives -log(1 - q) / n.
    """
    order = np.argsort(ages["start"], kind="stable")
    ages, values = ages[order], values[order]
    widths = _widths(ages, measure, name)
    closed = not measure.is_rate and values[-1] == 1
    column = f"{name}'s column {measure.heading!r}"
    count = _usable(ages, values, measure, column)
    ages, widths, hazards = ages[:count], widths[:count], values[:count]
    given = ~np.isnan(hazards)  # a blank at a great age takes its value from its neighbours
    hazards = np.interp(ages["start"], ages["start"][given], hazards[given])
    if not measure.is_rate:
        hazards = -np.log1p(-hazards)
        if _spans_the_band(ages["start"], widths, hazards, closed, measure, name):
            if ages["end"][-1] == np.inf:  # a probability over no stated time
                ages, widths, hazards = ages[:-1], widths[:-1], hazards[:-1]
            hazards = hazards / widths
    first, yearly = int(ages["start"][0]), np.repeat(hazards, widths)
    _check_young(first, yearly, column)
    if len(ages) > 1 and widths[-1] > 1 and ages["end"][-1] != np.inf:
        yearly = np.append(yearly, _continued(widths[-2:], hazards[-2:]))
    return first, yearly


def _widths(ages: Array, measure: Measure, name: str) -> Array:
    """The years that each row covers, which must be all those up to the next row."""
    label, start, end = ages["label"], ages["start"], ages["end"]
    steps = np.diff(start)
    if (steps == 0).any():
        raise ValueError(
            f"{name} has age {start[1:][steps == 0][0]:g} more than once. Keep one population, "
            "and name the columns for sex and calendar year 'sex' and 'year'."
        )
    if start[-1] > _MAX_AGE:
        raise ValueError(f"{name} has age {label[-1]}. Give ages in years.")
    require(end[:-1] != np.inf, f"{name}'s age", "is open but not the last", "Drop it.", label)

    # "5-9" and "5-10" both reach the row for 10, as "9" does.
    stated = np.where(np.isfinite(end), end - start, 0)
    meets = (steps == stated[:-1]) | (steps == stated[:-1] + 1)
    includes_end = not (end[1:-1] == start[2:]).any()
    last = max(stated[-1] + includes_end, 1)
    # Bare ages start bands if they run 0, 1, 5, 10, or if the heading says so.
    says_bands = measure.is_rate or measure.years in (5, "n") or list(start[:4]) == [0, 1, 5, 10]
    if says_bands and len(steps) and np.isnan(end[:-1]).all():
        narrowest_to_come = np.minimum.accumulate(steps[::-1])[::-1]
        meets = steps <= np.minimum(narrowest_to_come, _WIDEST_BAND)
        last = steps[-1]
    if not meets.all():
        row = np.argmin(meets)
        fault = "an overlap" if steps[row] < stated[row] else "a gap"
        here = repr(label[row]) if stated[row] else f"{start[row]:g}"
        raise ValueError(
            f"{name} has {fault} between the ages {here} and {start[row + 1]:g}. Give a row for "
            "each year of age, or label bands of ages as in '5-9'."
        )
    return np.append(steps, last).astype(int)


def _usable(ages: Array, values: Array, measure: Measure, name: str) -> int:
    """How many rows come before those that close the table, once their values are checked."""
    start, label = ages["start"], ages["label"]
    fix = "Divide percentages by 100, and rates per 1,000 by 1,000."
    most = np.inf if measure.is_rate else 1
    if (bad := (values < 0) | (values > most) | np.isinf(values)).any():
        raise ValueError(
            f"{name} is not between 0 and {most} at age {label[bad][0]}: {values[bad][0]:g}. {fix}"
        )
    sparse = start >= _SPARSE_FROM
    certain = (values == 1) & (not measure.is_rate)
    blank = np.isnan(values)
    unfilled = (values == 0) & sparse & (np.fmax.accumulate(values) > _MAX_WHEN_YOUNG)
    ending = np.logical_and.accumulate((certain | unfilled | blank & sparse)[::-1])[::-1]
    closing = ending | certain & sparse
    count = int(closing.argmax()) if closing.any() else len(values)
    faulty = certain | blank & ~sparse
    faulty[0] |= blank[0]
    if count == 0 or faulty[:count].any():
        row = int(faulty.argmax())
        raise ValueError(
            f"{name} is {'blank' if blank[row] else 1} at age {label[row]}. Only the oldest ages "
            f"may be. {'Fill it in.' if blank[row] else fix}"
        )
    if not measure.is_rate and values[0] > 0.5 and values[count - 1] < values[0]:
        raise ValueError(
            f"{name} starts at {values[0]:g} and falls, so it looks like that of survival, or a "
            "percentage. Give the probability of death."
        )
    return count


def _spans_the_band(
    start: Array, widths: Array, hazards: Array, closed: bool, measure: Measure, name: str
) -> bool:
    """Whether a row's probability is that of dying within its band of ages, or within a year."""
    if measure.years == 5 and widths.max() != 5:
        raise ValueError(
            f"{name}'s column {measure.heading!r} holds five-year probabilities q, but its rows "
            "are not five years apart. Give 1 - (1 - q) ** 0.2 as 'probability'."
        )
    if widths.max() == 1 or measure.years == 1:
        return False
    at_80 = (start <= _EARLY_80S) & (start + widths > _EARLY_80S)
    if measure.years or closed or (hazards / widths > _MIN_AT_80)[at_80].any():
        return True
    raise ValueError(
        f"{name} is abridged, and {measure.heading!r} could be the probability of dying within a "
        "band of ages or within a year. Name it 'nqx' for the first, or 'yearly probability'."
    )


def _continued(widths: Array, hazards: Array) -> Array:
    """Gompertz's law through the middles of the last two bands, for the years after them.

    Abridged tables often stop at 85, where the last band's hazard would let people live twice as
    long as they do.
    """
    if not hazards.all():
        return np.zeros(0)
    growth = np.clip(np.log(hazards[1] / hazards[0]) / widths.mean(), 0, _MAX_GROWTH)
    years = widths[1] / 2 + 0.5 + np.arange(OLDEST)
    rising = hazards[1] * np.exp(growth * years)
    return rising[rising < _PLATEAU]


def _check_young(first: int, hazards: Array, name: str) -> None:
    young = -np.expm1(-hazards[max(_YOUNG[0] - first, 0) : max(_YOUNG[1] + 1 - first, 0)])
    if len(young) and young.max() > max(_MAX_WHEN_YOUNG, 2 * young.min()):
        raise ValueError(
            f"{name} gives a yearly probability of {young.max():.3g} by age 60, so it looks like a "
            "percentage. Divide it by 100, or rates per 1,000 by 1,000."
        )
