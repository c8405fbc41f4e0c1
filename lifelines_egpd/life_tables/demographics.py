"""Read a person's demographics for a life table: age, sex, year and multiplier."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data import columns
from ..messages import require
from ..numerics import Array
from ..storage import stored
from .readers import YEARS, sex_key
from .table import LifeTable, Population

# Past the longest life on record, so a larger number is in another unit.
_MAX_AGE = 130
# Far above any standardised mortality ratio in use, so a larger number is a percentage.
_MAX_MULTIPLIER = 50


def read_demographic(
    demographic: str, values: Any, table: LifeTable, name: str | None = None
) -> Array:
    """One demographic's values, checked, as ``Population`` holds them. Errors speak of ``name``."""
    name = name or demographic
    array = columns.column(values, name)
    if demographic == "sex":
        return _positions(array, {sex: index for index, sex in enumerate(table.sexes)}, name)
    if demographic == "year":
        return _years(array, name)
    numbers = columns.numbers(array, name)
    if demographic == "age":
        good = (numbers >= 0) & (numbers <= _MAX_AGE)
        require(good, name, f"is not from 0 to {_MAX_AGE}", "Give ages in years.", numbers)
    else:
        good = (numbers > 0) & (numbers <= _MAX_MULTIPLIER)
        fix = "Give a ratio of hazards, such as 1.2 for 20% more than the table's."
        require(good, name, f"is not above 0 and at most {_MAX_MULTIPLIER}", fix, numbers)
    return numbers


def is_column_name(demographic: str, value: Any, table: LifeTable) -> bool:
    """Whether that is text, and not a value such as "male", "65" or "2020-03-01"."""
    if not isinstance(value, str):
        return False
    starts_as_number = value.strip().lstrip("+-.")[:1].isdigit()
    return sex_key(value) not in table.sexes if demographic == "sex" else not starts_as_number


def _positions(array: Array, known: dict[str, int], name: str) -> Array:
    codes, found = pd.factorize(array)
    positions = np.array([known.get(sex_key(value), -1) for value in found], dtype=np.intp)[codes]
    fix = f"Recode it to these values: {', '.join(known)}."
    require(positions >= 0, name, "is not in life_table", fix, array)
    return positions


def _years(array: Array, name: str) -> Array:
    """Calendar years with their fractions, from numbers, dates or dates as ISO 8601 text."""
    kind = pd.api.types.infer_dtype(array)
    fix = "Give years such as 2015.5, or dates: pandas.to_datetime reads them from text."
    if kind == "period":
        years = _of_dates(pd.PeriodIndex(array).to_timestamp())
    elif kind.startswith("date"):
        years = _of_dates(pd.to_datetime(array, utc=True).tz_localize(None))
    elif kind == "string" and np.isnan(pd.to_numeric(array, errors="coerce")).any():
        dates = pd.to_datetime(array, format="ISO8601", errors="coerce", utc=True)
        require(dates.notna(), name, "is not a year or a date as 2015-07-31", fix, array)
        years = _of_dates(dates.tz_localize(None))
    else:
        years = columns.numbers(array, name)
    require((years >= YEARS[0]) & (years <= YEARS[1]), name, "is not a calendar year", fix, years)
    return years


def _of_dates(dates: pd.DatetimeIndex) -> Array:
    return np.asarray(
        dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year), dtype=float
    )


def _try_reading(demographic: str, column: Any, table: LifeTable) -> Array:
    """The column as that demographic, or no values if it cannot be one."""
    try:
        return read_demographic(demographic, column, table)
    except (TypeError, ValueError):
        return np.zeros(0)


@stored("trait source")
@dataclass(frozen=True)
class DemographicSource:
    """Where a frame's rows get a demographic: ``value`` for all, or else from ``column``.

    ``codes`` takes a column's own labels to the table's sexes. With no field set, it is not known.
    """

    value: Array | None = None
    column: Any = None
    codes: dict[str, int] | None = None

    @classmethod
    def find(
        cls, demographic: str, values: Array, label: Any, frame: pd.DataFrame, table: LifeTable
    ) -> "DemographicSource":
        """Where in ``frame`` the ``values`` came from. ``label`` is the name that they had."""
        if len(values) == 1:
            return cls(value=values)
        own = _try_reading(demographic, frame.get(label), table)
        if not np.array_equal(own, values) and np.array_equal(np.sort(own), np.sort(values)):
            raise ValueError(  # since rows pair by position
                f"The life table's {demographic} is the column {label!r} in another order than "
                "the frame's rows. Give its name, as in "
                f"BackgroundMortality(..., {demographic}={label!r})."
            )
        found = {
            name: source
            for name, column in frame.items()
            if (source := cls._matching(demographic, values, name, column, table))
        }
        for name in (label, demographic):
            if name in found:
                return found[name]
        if (values == values[0]).all():  # any other constant column would match by chance
            return cls(value=values[:1].copy())
        candidates = [one for one in found.values() if one.codes is None] or list(found.values())
        return candidates[0] if len(candidates) == 1 else cls()

    @classmethod
    def _matching(
        cls, demographic: str, values: Array, name: Any, column: pd.Series, table: LifeTable
    ) -> "DemographicSource | None":
        if all(
            np.array_equal(_try_reading(demographic, column.iloc[rows], table), values[rows])
            for rows in (slice(1), slice(None))  # the first row rules out most columns, at no cost
        ):
            return cls(column=name)
        if demographic != "sex":
            return None
        try:
            codes, labels = pd.factorize(column)
        except TypeError:  # lists, say
            return None
        order, sexes = pd.factorize(values)
        if not np.array_equal(codes, order):  # both count in order of first appearance
            return None
        pairs = zip(labels, sexes, strict=True)
        return cls(column=name, codes={sex_key(label): int(sex) for label, sex in pairs})

    def read(self, demographic: str, frame: pd.DataFrame, table: LifeTable) -> Array:
        if self.value is not None:
            return self.value
        if self.column is None:
            raise ValueError(
                f"The life table needs each row's {demographic}, and the values given at the fit "
                "match no one column of its data. Put them in a column, and fit again with its "
                f"name, as in BackgroundMortality(..., {demographic}={demographic!r})."
            )
        if self.column not in frame.columns:
            sexes = f" nor one of the table's sexes, {table.sexes}" * (demographic == "sex")
            raise ValueError(
                f"The life table takes {demographic} from {self.column!r}, which is not a "
                f"column of these rows{sexes}. They have {list(frame.columns)}."
            )
        values, name = frame[self.column], f"{demographic} (column {self.column!r})"
        if self.codes is not None:
            return _positions(columns.column(values, name), self.codes, name)
        return read_demographic(demographic, values, table, name)


@stored("population reader")
@dataclass(frozen=True)
class PopulationReader:
    """Makes a ``Population`` of any frame's rows. It holds no row itself."""

    table: LifeTable
    per_year: float
    sources: dict[str, DemographicSource]
    share_of_women: float | None = None

    @property
    def columns(self) -> list[Any]:
        """The columns that a frame must have."""
        return [one.column for one in self.sources.values() if one.column is not None]

    def read(self, frame: pd.DataFrame) -> Population:
        """A demographic with one value has it for all."""
        table, size, full = self.table, len(frame), {}
        for demographic, source in self.sources.items():
            values = source.read(demographic, frame, table)
            if len(values) not in (1, size):
                raise ValueError(f"{demographic} has {len(values)} rows but the data has {size}.")
            full[demographic] = np.broadcast_to(values, size)
        people = Population(
            table, per_year=self.per_year, share_of_women=self.share_of_women, **full
        )
        first = np.max(
            [np.array(table.first_ages)[part.sex] for _, part in people.by_sex()], axis=0
        )
        fix = f"Use a life table that starts before age {max(table.first_ages)}."
        require(people.age >= first, "age", "is below the table's", fix, people.age)
        return people
