"""Read a life table in the layouts in which they are published."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..data import cells, columns, layouts
from ..data.headings import Patterns, find, matching
from ..messages import require
from ..numerics import Array
from .age_bands import read_ages, yearly_hazards
from .measure import MORTALITY, Measure
from .table import LifeTable

# A number outside this range is no calendar year: it has two digits, say, or counts days.
YEARS = (1600, 2400)

# A sex or a year with no more than this share of the table's rows for another is a slip. Its last
# hazard would be taken for all later ages.
_STRAY_SHARE = 0.06

# Patterns of headings, for ``matching``. The other measures are those such as lx and ex.
_AGE = ("ages?|x", "(exact|attained)?age(x|(in)?years?|group|grp|band|interval|lastbirthday)?")
_SEX = ("sex|gender",)
_YEAR = ("(calendar)?years?|yr", "period")
_INDICATOR = ("indicator|measure|variable",)
_VALUE = ("(fact)?(value)?numeric", "values?")
_OTHER_MEASURE = ("n?[ldeptas]x",)
_KNOWN = {"age": _AGE, "sex": _SEX, "year": _YEAR, "indicator": _INDICATOR, "mortality": MORTALITY}
# The Human Mortality Database's files of death rates name the measure only in their title.
_HMD_RATES = ["year", "age", "female", "male", "total"]
_SEXES = dict.fromkeys(["m", "male", "males", "man", "men"], "male") | dict.fromkeys(
    ["f", "female", "females", "woman", "women"], "female"
)


def sex_key(value: object) -> str:
    """The form in which sexes are matched: case, spaces and "m" for "male" make no difference."""
    key = _key(value)
    return _SEXES.get(key, key)


def _key(label: object) -> str:
    return unicodedata.normalize("NFKC", str(label)).strip().lower().removesuffix(".0").rstrip(".")


def read_life_table(table: pd.DataFrame, dated: bool) -> LifeTable:
    """``dated`` says whether the patients have calendar years."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            "life_table must be a DataFrame with the columns age and probability. Read a file "
            "with pandas.read_csv."
        )
    table = layouts.tidy(table, "life_table", _KNOWN).rename(columns=lambda name: str(name).strip())
    if not table.empty:
        table = _one_indicator(_numbers_stacked(_sexes_stacked(_named_by_type(table))))
    age, sex, year = _find(table, _AGE), _find(table, _SEX), _find(table, _YEAR)
    heading = _measured([name for name in table if name not in (age, sex, year)], table)
    if age is None or heading is None or table.empty:
        raise ValueError(
            "life_table needs rows with a column 'age', a column 'probability' (or 'qx') for the "
            "yearly probability of death or 'mx' for the yearly rate, and optionally 'sex' and "
            f"'year'; it has {list(table.columns)}. Rename the columns, or if those are not its "
            "headings, read the file again with pandas' skiprows and sep."
        )
    if dated and year is None:
        raise ValueError(
            "year was given, but life_table has no column 'year'. Add one, or leave year out."
        )
    table = _without_notes(table, age, heading)
    ages = read_ages(table[age])
    values = cells.numbers(table[heading], f"life_table's column {heading!r}")
    sexes = np.full(len(table), "") if sex is None else _sexes(table[sex])
    years = _years(table[year]) if dated else np.zeros(len(table), int)
    repeats = pd.MultiIndex.from_arrays([sexes, ages["start"]]).has_duplicates
    if not dated and year is not None and table[year].nunique() > 1 and repeats:
        raise ValueError(
            f"life_table holds {table[year].nunique()} calendar years, so it has each age more "
            "than once. Give each patient's year at time 0 as year=, or keep one year's rows."
        )

    hazards_by_group: dict[str | None, dict[int, tuple[int, Array]]] = {}
    measure = Measure.of(heading)
    measure.check_scale(table[heading])
    groups = table.groupby([sexes, years]).indices
    if dated:  # a year with no values at all, as in a war, is read as one that was skipped
        groups = {
            key: rows for key, rows in groups.items() if not np.isnan(values[rows]).all()
        } or groups
    longest = max(len(rows) for rows in groups.values())
    for (key, when), rows in groups.items():
        which = ", ".join(str(part) for part in (key, when) if part)
        name = f"life_table ({which})" if which else "life_table"
        if len(rows) <= _STRAY_SHARE * longest:
            raise ValueError(
                f"{name} has {len(rows)} of the {longest} ages that the table has elsewhere. "
                "Correct a mistyped sex or year, or drop those rows."
            )
        by_age = yearly_hazards(ages[rows], values[rows], measure, name)
        hazards_by_group.setdefault(None if sex is None else str(key), {})[int(when)] = by_age
    measure.check_level([one for by_year in hazards_by_group.values() for one in by_year.values()])
    measure.check_named(values)
    return LifeTable.of(hazards_by_group)


def _find(headings: Iterable[str], patterns: Patterns) -> str | None:
    return find(headings, patterns, "life_table")


def _measured(names: list[str], table: pd.DataFrame) -> str | None:
    """The column of probabilities; or else that of rates; or else the only one left."""
    if best := matching(names, MORTALITY):
        return _find(best, MORTALITY)
    if len(names) > 1:  # less the name of the country, and row numbers that were saved with it
        names = [
            name for name in names if not layouts.is_unnamed(name) and table[name].nunique() > 1
        ]
    return names[0] if len(names) == 1 and not matching(names, _OTHER_MEASURE) else None


def _named_by_type(table: pd.DataFrame) -> pd.DataFrame:
    """With a column such as the WHO's "Dim1" named for what its "Dim1 type" says that it holds."""
    for name in list(table):
        for beside in matching(table, (f"{columns.letters(name)}type",)):
            types = table[beside].dropna().unique()
            if beside.startswith(name) and len(types) == 1 and matching(types, _AGE + _SEX):
                table = table.drop(columns=beside).rename(columns={name: types[0]})
    return table


def _sexes_stacked(table: pd.DataFrame) -> pd.DataFrame:
    """With the sexes one under the other, if they were side by side."""
    if _find(table, _SEX):
        return table
    headings: dict[str | None, dict[str, str]] = {None: {}, "male": {}, "female": {}}
    for name in table:
        words = re.findall("[A-Z]?[a-z]+|[A-Z]+|[^A-Za-z]+", name)
        sexes = [word for word in words if word.lower() in _SEXES and not name.startswith("m(")]
        sex = _SEXES[sexes[-1].lower()] if sexes else None
        rest = "".join(word for word in words if word not in sexes[-1:]).strip(" _.-")
        headings[sex][name] = rest if sex else name
    shared = headings.pop(None)
    if all(headings.values()) and not matching(shared, MORTALITY):
        shared = {name: name for name in shared if matching([name], _AGE + _YEAR + _INDICATOR)}
        unnamed = "mx" if list(map(columns.letters, table)) == _HMD_RATES else "value"
        blocks = {
            sex: shared | {name: _measure_of(rest, unnamed) for name, rest in own.items()}
            for sex, own in headings.items()
        }
    elif not (blocks := _unlabelled_sexes(table)):
        return table
    return pd.concat(
        table[list(names)].rename(columns=names).assign(sex=sex) for sex, names in blocks.items()
    )


def _measure_of(rest: str, unnamed: str) -> str:
    """A heading without its sex. If "Male" was repeated, as "Male.1", its columns stay repeats."""
    if re.fullmatch(r"\d{0,2}", rest):
        return f"{unnamed} {rest}".strip()
    return rest.removesuffix(".1")


def _unlabelled_sexes(table: pd.DataFrame) -> dict[str | None, dict[str, str]]:
    """Each sex's headings, where pandas has told two sets of them apart by adding ".1".

    Publishers put males on the left, and males die sooner in every national table. Both must agree.
    """
    twice = [name for name in table if f"{name}.1" in table]
    if not (best := matching(twice, MORTALITY)):
        return {}
    left, right = (
        cells.numbers(table[name], f"life_table's column {name!r}")
        for name in (best[0], f"{best[0]}.1")
    )
    if f"{best[0]}.2" in table or not (left > right).sum() > 2 * (left < right).sum():
        raise ValueError(
            f"life_table holds tables side by side ({best[0]!r}, '{best[0]}.1'), which do not look "
            "like males and then females. Stack them with pandas.concat, and add a column 'sex' or "
            "'year' that tells them apart."
        )
    males = {name: name for name in table if not name.endswith(".1")}
    females = {f"{name}.1" if name in twice else name: name for name in males}
    return {"male": males, "female": females}


def _numbers_stacked(table: pd.DataFrame) -> pd.DataFrame:
    """With a column of years, or of ages, if each had a column of its own."""
    if matching(table, MORTALITY):
        return table
    years = [name for name in table if re.fullmatch(r"[12]\d{3}", name)]
    ages = [name for name in table if re.fullmatch(r"\d{1,3}\+?", name)]
    if len(years) > 1:
        return layouts.stacked(table, years, "year")
    if len(ages) > 1 and not matching(table, _AGE):
        return layouts.stacked(table, ages, "age")
    return table


def _one_indicator(table: pd.DataFrame) -> pd.DataFrame:
    """With ``value`` named for what it measures, if another column says that, as the WHO's does."""
    indicator, value = _find(table, _INDICATOR), _find(table, _VALUE)
    if indicator is None or value is None:
        return table
    found = table[indicator].map(_key)
    if not (best := matching(found.unique(), MORTALITY)):
        raise ValueError(
            f"life_table's column {indicator!r} holds {list(found.unique())}. It needs rows of "
            "'qx' or 'nqx' for the probability of death, or 'mx' for the yearly rate."
        )
    kept = [_find(table, patterns) for patterns in (_AGE, _SEX, _YEAR)]
    return table.loc[found == best[0], [*filter(None, kept), value]].rename(
        columns={value: best[0]}
    )


def _without_notes(table: pd.DataFrame, age: str, heading: str) -> pd.DataFrame:
    """Without the rows of a source or a footnote, which have no value and no age."""
    is_note = table[heading].isna() & ~table[age].astype(str).str.match(r"\s*[<\d].{0,15}$")
    return table[~is_note.to_numpy()]


def _sexes(column: pd.Series) -> Array:
    codes, found = pd.factorize(columns.column(column, "life_table's sex"))
    return np.array([sex_key(value) for value in found])[codes]


def _years(column: pd.Series) -> Array:
    """Whole years. A date counts as its year, and a period such as "2018-2020" as its middle."""
    name = "life_table's year"
    labels = pd.Series(columns.column(column, name)).astype(str)
    ends = labels.str.extract(r"^\s*(\d{4})(?!\d)(?:\D+(\d{4})\s*$)?").astype(float)
    years = np.floor(ends.mean(axis=1).to_numpy())
    good = (years >= YEARS[0]) & (years <= YEARS[1])
    require(good, name, "is not a calendar year", "Write it as 2015.", labels.to_numpy())
    return years.astype(int)
