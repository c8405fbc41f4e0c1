"""Background mortality: the hazard that a cohort faces from other causes."""

from datetime import date
from numbers import Real
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from scipy.special import exprel

from .. import storage
from ..data.columns import units_per_year
from ..data.expected import Expected
from ..data.records import Records
from ..findings import NOISE, Finding
from ..hints import Column, Number
from ..messages import Affects, Code, MisfitWarning, require
from ..numerics import BLOCK, Array, blocks
from .demographics import DemographicSource, PopulationReader, is_column_name, read_demographic
from .ederer import cohort_hazard
from .readers import read_life_table
from .table import OLDEST, Population

TimeUnit = Literal["years", "months", "weeks", "days", "hours", "nanoseconds"]

HEALTHIER_THAN_LIFE_TABLE = Code("healthier-than-life-table", Affects.FOLLOW_UP, MisfitWarning)

# A cohort is healthier than its table if it has under this share of the expected deaths.
HEALTHY = 0.95
DEFAULT_DEMOGRAPHICS = {"sex": np.zeros(1, np.intp), "year": np.zeros(1), "multiplier": np.ones(1)}


class BackgroundMortality(storage.Packed):
    """A life table and the patients' ages, to pass to ``fit`` as ``background``.

    The fitted hazard is then the life table's plus a fitted excess hazard. Every curve and output
    is for all causes: the excess survival times the cohort's expected survival, by the Ederer I
    method. For a regression, ``age``, ``sex``, ``year`` and ``multiplier`` may each name a column.

    Parameters
    ----------
    life_table : pandas.DataFrame
        The columns ``age``; ``probability`` (or ``qx``) for the probability of death, or ``mx`` for
        the yearly rate; and optionally ``sex`` and ``year``. Most published tables can be passed
        as pandas reads them: ages may be labels such as "<1", "5-9" and "100 and over", and the
        sexes, years or ages may be side by side. A probability of 1 closes the table, and is
        skipped. Past the last age the hazard stays at its last value, unless the table is abridged
        (in bands of ages) and has no rate for its open band: then it goes on rising as it last did.
    age : float or array-like
        Each patient's age in years at time 0, or one age for all.
    time_unit : str or float
        The unit of the durations: "years", "months", "weeks", "days", "hours", "nanoseconds" (for
        timedeltas), or the number of units in a year.
    sex : str or array-like, optional
        Each patient's sex, or one for all, if the table is by sex.
    share_of_women : float, optional
        In place of ``sex``, if only this is known, as for a published trial: the share of the
        patients who were women at time 0, from 0 to 1. Expected survival is then the mean of the
        two sexes' curves, so that the share of women among survivors rises as the cohort ages.
    year : float, date or array-like, optional
        Each patient's date at time 0, or one for all, if the table is by calendar year. A number
        is a year with its fraction, as in 2015.5. Outside the table's years the nearest holds.
    multiplier : float or array-like, default 1
        The cohort's hazard from other causes as a ratio to the table's (a standardised mortality
        ratio), or each patient's.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from lifelines_egpd import BackgroundMortality, BetaEGPDFitter
    >>> from lifelines_egpd.datasets import load_bladder
    >>> ages = np.arange(101)
    >>> table = pd.DataFrame({"age": ages, "probability": 4e-5 * np.exp(0.09 * ages)})
    >>> background = BackgroundMortality(table, age=65, time_unit="months")
    >>> trial = load_bladder()
    >>> fitter = BetaEGPDFitter(method="penalized")
    >>> fitter = fitter.fit(trial["months"], trial["recurred"], background=background)
    >>> bool(fitter.predict(12 * 50) < 1e-3)
    True
    """

    __module__ = "lifelines_egpd"  # what pickles refer to
    _share_of_women: float | None = None

    def __init__(
        self,
        life_table: pd.DataFrame,
        age: Number | Column | str,
        *,
        time_unit: TimeUnit | Number,
        sex: str | int | Column | None = None,
        share_of_women: Number | None = None,
        year: Number | date | np.datetime64 | Column | str | None = None,
        multiplier: Number | Column | str = 1.0,
    ) -> None:
        self._table = table = read_life_table(life_table, dated=year is not None)
        self._per_year = units_per_year(cast(str | float, time_unit))
        if share_of_women is not None:
            _check_share(share_of_women, sex, table.sexes)
            sex = "female" if share_of_women else "male"
            self._share_of_women = float(share_of_women) if 0 < share_of_women < 1 else None
        if bool(table.sexes) == (sex is None):
            raise ValueError(
                f"life_table is by sex ({', '.join(table.sexes)}), so give the patients' sex too, "
                "or share_of_women."
                if sex is None
                else "sex was given, but life_table has no column 'sex'. Add one, or leave sex out."
            )
        given: dict[str, Any] = {"age": age, "multiplier": multiplier}
        given |= {key: value for key, value in (("sex", sex), ("year", year)) if value is not None}
        # Each demographic is its values, or the name of its column.
        self._traits: dict[str, Array | str] = dict(DEFAULT_DEMOGRAPHICS)
        self._labels = {}
        for demographic, value in given.items():
            if isinstance(value, pd.Series):
                self._labels[demographic] = value.name
            if not is_column_name(demographic, value, table):
                value = read_demographic(demographic, value, table)
            self._traits[demographic] = value


def _check_share(share: object, sex: object, sexes: tuple[str, ...]) -> None:
    if sex is not None:
        raise ValueError("Give sex if you know each patient's, or else share_of_women. Not both.")
    if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise ValueError(
            f"share_of_women must be one number from 0 to 1, such as 0.4 for 40%; got {share!r}."
        )
    if not {"female", "male"} <= set(sexes):
        raise ValueError(
            "share_of_women needs a life table with the sexes 'female' and 'male', and this one "
            f"{f'has {sexes}' if sexes else 'is not by sex'}."
        )


def population_of(background: BackgroundMortality, rows: pd.DataFrame | int) -> Population:
    """The people in a fit: the rows of its frame, or so many rows if it has no frame."""
    if not isinstance(background, BackgroundMortality):
        raise TypeError("background must be a BackgroundMortality(life_table, age, ...).")
    table, sources = background._table, {}
    for demographic, given in background._traits.items():
        if not isinstance(given, str):
            sources[demographic] = DemographicSource(value=given)
        elif isinstance(rows, pd.DataFrame):
            sources[demographic] = DemographicSource(column=given)
        else:
            sexes = ", ".join(table.sexes)
            known = f"in life_table ({sexes})" if demographic == "sex" else "a number"
            raise ValueError(
                f"{demographic} is not {known}: {given!r}. If that is a column's name, which "
                f"only a regression can read, pass the column itself: {demographic}=df[{given!r}]."
            )
    frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(index=range(rows))
    return PopulationReader(table, background._per_year, sources, background._share_of_women).read(
        frame
    )


def reader_of(background: BackgroundMortality, frame: pd.DataFrame) -> PopulationReader:
    """What reads new rows, for a fit to ``frame``."""
    table, labels = background._table, background._labels
    sources = {
        demographic: DemographicSource(column=given)
        if isinstance(given, str)
        else DemographicSource.find(demographic, given, labels.get(demographic), frame, table)
        for demographic, given in background._traits.items()
    }
    return PopulationReader(table, background._per_year, sources, background._share_of_women)


def expected_of(people: Population, data: Records) -> Expected:
    """The expected hazards, deaths and survival of ``data``, whose rows are these people."""
    per_year, weights = people.per_year, data.weights
    if data.timedeltas and per_year != units_per_year("nanoseconds"):
        raise ValueError("Timedeltas are read as nanoseconds, so use time_unit='nanoseconds'.")
    entry, durations = data.entry, data.durations
    last_age = people.age + durations / per_year
    fix = "Check time_unit, and that age is the age at time 0."
    require(last_age <= OLDEST, "age", f"passes {OLDEST} during follow-up", fix, last_age)

    moments = np.stack([entry, np.maximum(data.lower, entry), durations])
    cumulative, rate = np.empty(moments.shape), np.empty(len(people))
    for part in blocks(len(people), BLOCK):
        reached, rates = people.take(part).hazards(moments[:, part, None])
        cumulative[:, part], rate[part] = reached[..., 0], rates[2, :, 0]
    at_entry, at_lower, at_upper = cumulative
    survived, interval = at_lower - at_entry, np.maximum(at_upper - at_lower, 0)

    # Of an interval's cumulative hazard d, one who dies in it at the table's hazard lives through
    # 1 - d / (exp(d) - 1) on average: about half, if d is small.
    deaths = weights @ (survived + 1 - 1 / exprel(interval))
    # A row that entered late stands for 1 / S(entry) people of its kind at time 0.
    step, cohort = per_year, np.zeros(1)
    if weights.any():
        relative = at_entry - at_entry.max(where=weights > 0, initial=0)
        step, cohort = cohort_hazard(people, weights * np.exp(np.minimum(relative, 0)))
    by_row = np.where(data.observed, rate, interval)
    return Expected(by_row, -float(weights @ survived), step, cohort, per_year, float(deaths))


def check_deaths(data: Records) -> list[Finding]:
    """A finding if fewer died than the life table alone expects."""
    rows, expected = data.rows, data.expected
    if expected is None:
        return []
    died = rows.weights.sum(where=rows.upper < np.inf)
    error = (expected.deaths / rows.ess_per_weight) ** 0.5
    if not died < min(expected.deaths - NOISE * error, HEALTHY * expected.deaths):
        return []
    cause = (
        f"The cohort is healthier than its life table: there were {died:.0f} deaths against "
        f"{expected.deaths:.0f} expected. The model can only add to the table's hazard, so its "
        "survival is too low."
    )
    remedy = (
        "Check the ages and time_unit. If they are right, scale the table: give "
        f"BackgroundMortality a multiplier of {died / expected.deaths:.2f} times its present one, "
        "or less if some of the deaths are from the disease."
    )
    return [Finding(cause, HEALTHIER_THAN_LIFE_TABLE, remedy)]
