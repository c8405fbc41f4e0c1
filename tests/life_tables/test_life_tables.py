"""Life tables by calendar year, the people who follow them, and their published layouts."""

import io
import pickle
import pickletools
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import AGES, LIFE_TABLE
from numpy.testing import assert_allclose, assert_array_equal

from lifelines_egpd import BackgroundMortality
from lifelines_egpd.data import validator
from lifelines_egpd.life_tables.background import expected_of, population_of, reader_of

Q = LIFE_TABLE["probability"].to_numpy()
HAZARDS = -np.log1p(-Q)
# Mortality falls by 5% a year, and odd years are bad ones, so that a year's slip shows.
BY_YEAR = pd.concat(
    pd.DataFrame({"age": AGES, "sex": sex, "year": year}).assign(
        qx=-np.expm1(-HAZARDS * ratio * 0.95 ** (year - 1995) * (1 + 0.3 * (year % 2)))
    )
    for sex, ratio in [("male", 1.5), ("female", 1)]
    for year in range(1995, 2006)
)
PEOPLE = pd.DataFrame(
    {
        "age": [45.3, 60, 71.85, 88.5, 104.2, 0.4],
        "sex": ["male", "female"] * 3,
        "year": [1990.7, 1995, 1999.25, 2003.9, 2001.5, 2010],
    }
)
DATES = ["1990-09-13", "1995-01-01", "1999-04-02", "2003-11-25", "2001-07-02", "2010-01-01"]
TIMES = np.array([0.5, 2, 7.25, 15, 30])
# From survexp in R's survival 3.5.3, on BY_YEAR as a rate table: minus the log of each person's
# survival at TIMES, and the cohort's survival, by PEOPLE's years and by DATES.
R_CUMULATIVE = [
    [0.00223850082, 0.00964050446, 0.0422538654, 0.101634709, 0.424233798],
    [0.00575656682, 0.0207189075, 0.0847198819, 0.223985406, 1.03079257],
    [0.0201755876, 0.0727357062, 0.301370273, 0.919656943, 4.43733147],
    [0.0372418551, 0.171567602, 0.859913516, 2.70563299, 10.8945725],
    [0.33296807, 1.1928837, 5.30403653, 12.5175646, 26.479232],
    [1.55671604e-05, 6.76567855e-05, 0.000315684934, 0.000980259665, 0.00476153832],
]
R_COHORT = [0.942045193, 0.840894589, 0.674175721, 0.527865659, 0.336348469]
R_COHORT_BY_DATES = [0.942039856, 0.840893915, 0.674181778, 0.52786982, 0.336349752]


def background(table=BY_YEAR, time_unit="years", **traits):
    return BackgroundMortality(table, time_unit=time_unit, **dict(PEOPLE) | traits)


def population(frame=PEOPLE, **options):
    return population_of(background(**{name: name for name in frame} | options), frame)


def cohort_survival(people, times, weights=None):
    data = validator.read("right", {"durations": np.ones(len(people))}, None, None, weights)
    expected = expected_of(people, data)
    cumulative = np.append(0, expected.rates.cumsum() * expected.step)
    return np.exp(-np.interp(times, expected.step * np.arange(len(cumulative)), cumulative))


def yearly(table, ages=AGES, **traits):
    """The hazard that a table is read to have in the middle of each year of age."""
    one = BackgroundMortality(table, ages + 0.5, time_unit="years", **traits)
    return population_of(one, len(ages)).hazards(np.zeros((1, 1)))[1][:, 0]


@pytest.mark.parametrize("per_year", [1, 365.25])
def test_expected_survival_is_that_of_survexp(per_year):
    people = population(time_unit=per_year)
    assert_allclose(people.hazards(per_year * TIMES[None])[0], R_CUMULATIVE, rtol=1e-7)
    assert_allclose(cohort_survival(people, per_year * TIMES), R_COHORT, atol=1e-7)


@pytest.mark.parametrize(
    "form",
    [list, pd.to_datetime, lambda x: pd.to_datetime(x).date, lambda x: pd.PeriodIndex(x, freq="D")],
)
def test_dates_as_years(form):
    people = population_of(background(year=form(DATES)), 6)
    assert people.year[[1, 2]].tolist() == [1995, 1999 + 91 / 365]
    assert population_of(background(year=form(["2000-12-31"])), 6).year[0] == 2000 + 365 / 366
    assert_allclose(cohort_survival(people, TIMES), R_COHORT_BY_DATES, atol=5e-5)


def test_the_hazard_is_the_slope_and_any_shape_of_times_serves():
    people, times = population(time_unit="months", multiplier=1.7), 12 * TIMES[None] + 0.01
    cumulative, rate = people.hazards(times + np.array([0, 1e-4])[:, None, None] + np.zeros((6, 1)))
    assert_allclose((cumulative[1] - cumulative[0]) / 1e-4, rate[0], rtol=1e-5)
    assert_allclose(people.hazards(12 * TIMES[None])[0], 1.7 * np.array(R_CUMULATIVE), rtol=1e-7)
    assert_array_equal(people.take([4, 1]).hazards(times)[0], cumulative[0, [4, 1]])


def test_a_new_year_starts_on_1_january():
    ages = 60 + np.arange(100) / 100
    found = yearly(BY_YEAR, ages - 0.5, sex="female", year=1996)
    assert_allclose(found, 0.95 * HAZARDS[60])


def test_endless_times():
    cumulative, rate = population().hazards(np.array([[-1, 0, 1e308, np.inf]]))
    assert (cumulative[:, :2] == 0).all()
    assert (cumulative[:, 2] > 1e290).all()
    assert (cumulative[:, 3] == np.inf).all()
    assert_allclose(rate[1, 2:], HAZARDS[-1] * 0.95**10 * 1.3)
    assert not population(table=BY_YEAR.assign(qx=0)).hazards(np.array([[np.inf]]))[0].any()


@pytest.mark.parametrize("years", [(2000, 2010), ("1999-2001", "2008-2012")])
@pytest.mark.parametrize(("year", "ratio"), [(1700, 2), (2003.9, 1.7), (2010, 1), (2300, 1)])
def test_skipped_years_are_interpolated_and_the_nearest_holds_outside(years, year, ratio):
    table = pd.concat(
        pd.DataFrame({"age": AGES, "year": when, "mx": level * HAZARDS})
        for when, level in zip(years[::-1], (1, 2), strict=True)
    )
    assert_allclose(yearly(table, year=year), ratio * HAZARDS)


@pytest.mark.parametrize(
    ("size", "multipliers", "tolerance"),
    [(3, (1, 1), 1e-5), (40, (2, 2), 3e-4), (3000, (1, 1), 1e-4), (3000, (0.5, 4), 2e-4)],
)
def test_the_cohorts_curve_is_the_mean_of_its_peoples(size, multipliers, tolerance):
    rng = np.random.default_rng(size)
    frame = pd.DataFrame(
        {
            "age": rng.uniform(20, 95, size),
            "sex": rng.choice(["male", "female"], size),
            "year": rng.uniform(1985, 2010, size),
            "multiplier": rng.uniform(*multipliers, size),
        }
    )
    people, weights = population(frame), rng.exponential(size=size)
    exact = np.average(np.exp(-people.hazards(TIMES[None])[0]), axis=0, weights=weights)
    assert_allclose(cohort_survival(people, TIMES, weights), exact, atol=tolerance)


def test_ages_far_apart_in_risk_do_not_underflow():
    one = BackgroundMortality(LIFE_TABLE, [30, 125], time_unit="years", multiplier=50)
    people, times = population_of(one, 2), np.array([0.025, 1, 20])
    exact = np.exp(-people.hazards(times[None])[0]).mean(axis=0)
    assert_allclose(cohort_survival(people, times), exact, rtol=1e-9)


def test_expected_deaths():
    """At the table's own hazard, they are the deaths that happen, however those are recorded."""
    rng, size = np.random.default_rng(0), 200_000
    entry, weights = rng.uniform(0, 2, size), rng.integers(1, 4, size)
    times = entry + rng.exponential(5, size)
    one = BackgroundMortality(pd.DataFrame({"age": [0], "mx": 0.2}), 60, time_unit="years")
    exact = {"durations": np.minimum(times, 12)}
    visit = np.floor(times / 6) * 6
    bounds = {
        "lower_bound": np.minimum(visit, 12),
        "upper_bound": np.where(times < 12, visit + 6, np.inf),
    }
    for data in (
        validator.read("right", exact, times < 12, entry, weights),
        validator.read("interval", bounds, None, entry, weights),
    ):
        found = expected_of(population_of(one, size), data).deaths
        assert found == pytest.approx(weights @ (times < 12), rel=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"year": None}, "11 calendar years.*year="),
        ({"year": 95}, "not a calendar year"),
        ({"year": 20150731}, "not a calendar year"),
        ({"year": "01/02/2003"}, "pandas.to_datetime"),
        ({"year": [2000, 2001]}, "year has 2 rows"),
        ({"table": LIFE_TABLE, "sex": None}, "no column 'year'"),
        ({"table": BY_YEAR.assign(year=BY_YEAR["year"] - 1900)}, "life_table's year"),
        ({"table": BY_YEAR.query("year < 2005 or age > 0")}, "below the table's"),
        (
            {"table": pd.concat([BY_YEAR, BY_YEAR[:1].assign(year=2015)])},
            r"\(male, 2015\) has 1 of",
        ),
        ({"table": BY_YEAR.assign(sex=["mael", *BY_YEAR["sex"][1:]])}, "mistyped sex"),
        ({"multiplier": 0}, "multiplier is not above 0"),
        ({"multiplier": 120}, "ratio of hazards"),
        ({"age": "age"}, r"only a regression.*age=df\['age'\]"),
        ({"sex": "other"}, r"not in life_table \(female, male\)"),
    ],
)
def test_bad_traits(options, message):
    with pytest.raises(ValueError, match=message):
        population_of(background(**options), 6)


TRIAL = pd.DataFrame(
    {
        "arm": [0, 0, 0, 1, 1, 1],
        "site": 1,
        "years old": PEOPLE["age"],
        "man": [1, 0] * 3,
        "diagnosed": PEOPLE["year"],
    }
)


@pytest.mark.parametrize(
    ("frame", "traits"),
    [
        (TRIAL, {}),
        (TRIAL, {"age": "years old", "year": "diagnosed", "multiplier": np.ones(6)}),
        (TRIAL.assign(copy=PEOPLE["age"]), {"age": TRIAL["years old"]}),
        (TRIAL.assign(copy=PEOPLE["age"], age=PEOPLE["age"]), {"age": list(PEOPLE["age"])}),
        (TRIAL.assign(gender=["M", "F"] * 3), {"sex": list(PEOPLE["sex"])}),
    ],
)
def test_new_rows_are_read_from_the_columns_that_were_used(frame, traits):
    reader = pickle.loads(pickle.dumps(reader_of(background(**traits), frame)))
    new = reader.read(frame[::-1].assign(site=3, copy=0))
    assert_allclose(new.hazards(TIMES[None])[0], R_CUMULATIVE[::-1], rtol=1e-7)


@pytest.mark.parametrize(
    ("frame", "new", "message"),
    [
        (TRIAL.drop(columns="years old"), TRIAL, "fit again with its name.*age='age'"),
        (TRIAL.assign(arm=TRIAL["man"]), TRIAL, "sex='sex'"),
        (TRIAL, TRIAL.drop(columns="diagnosed"), "year from 'diagnosed'"),
        (TRIAL, TRIAL.assign(man=2), "column 'man'"),
    ],
)
def test_new_rows_that_cannot_be_read(frame, new, message):
    reader = reader_of(background(), frame)
    with pytest.raises(ValueError, match=message):
        reader.read(new)


def test_a_stored_background_names_no_internal_module():
    stored = pickle.dumps(background())
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    assert {one for one in words if one.startswith(("lifelines", "pandas"))} == {"lifelines_egpd"}
    people = population_of(pickle.loads(stored), 6)
    assert_allclose(people.hazards(TIMES[None])[0], R_CUMULATIVE, rtol=1e-7)


def test_a_background_by_sex_from_the_first_release():
    old = BackgroundMortality.__new__(BackgroundMortality)
    tables = {"females": (0, HAZARDS), "males": (50, 2 * HAZARDS[50:])}
    traits = {"_ages": np.array([60.0]), "_sexes": np.array(["males", "females"])}
    old.__setstate__({"_tables": tables, "_per_year": 12.0} | traits)
    found = population_of(old, 2).hazards(np.array([[12]]))[0]
    assert_allclose(found[:, 0], np.array([2, 1]) * HAZARDS[60])


def test_an_entry_before_time_0_is_no_late_entry():
    found = expected_of(
        population(), validator.read("right", {"durations": [2] * 6}, None, [-1] * 6, None)
    )
    assert found.deaths == pytest.approx(np.array(R_CUMULATIVE)[:, 1].sum())


def test_timedeltas_need_nanoseconds():
    data = validator.read("right", {"durations": np.arange(6).astype("m8[D]")}, None, None, None)
    with pytest.raises(ValueError, match="time_unit='nanoseconds'"):
        expected_of(population(time_unit="days"), data)


# Layouts.


def saved(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)), **options)


def table_of(values, heading="qx", ages=AGES):
    return pd.DataFrame({"age": ages, heading: values})


@pytest.mark.parametrize(
    "table",
    [
        table_of(HAZARDS, "mx"),
        table_of(HAZARDS, "nMx"),
        table_of(Q, "risk"),
        table_of(Q, "risk").assign(country="Utopia"),
        table_of(Q, "Death rate (qx)"),
        table_of(HAZARDS, "Death rate").assign(deaths=AGES + 5),
        table_of(HAZARDS, "Mortality (mx)"),
        table_of(HAZARDS, "force of mortality"),
        table_of([*Q, 1], "mortality rate", range(112)),
        table_of(Q).assign(year=1950 + AGES),
        table_of(Q, "q(x)").assign(**{"M(x)": 1e4, "l(x)": 1, "L(x)": 2, "Year": 2020}),
        table_of(Q, "Probability of dying between ages x and x + 1").assign(lx=1, ex=2),
        table_of(Q).rename(columns={"age": "Age (years)"}),
        table_of(Q, ages=["<1", *AGES[1:-1], "110 and over"]),
        table_of(Q, ages=[f"{age}\N{EN DASH}{age + 1}" for age in AGES]),
        table_of([*Q, 1, 1, 1], ages=range(114)),
        table_of([*Q, 1, 0.5], ages=range(113)),
        table_of([*Q, 0, np.nan], ages=range(113)),
        table_of([*Q, np.nan, np.nan], ages=[*AGES, np.nan, "Source: our own"]),
        pd.concat([table_of(v, "value").assign(indicator=k) for k, v in [("ex", 9), ("nqx", Q)]]),
    ],
)
def test_layouts_by_single_years(table):
    assert_allclose(yearly(saved(table), np.arange(115)), HAZARDS[np.minimum(range(115), 110)])


MALE = -np.expm1(-1.5 * HAZARDS)
BLOCKS = [table_of(MALE).assign(lx=1), pd.DataFrame({"": np.nan}, AGES), table_of(Q).assign(lx=2)]


@pytest.mark.parametrize(
    "table",
    [
        pd.concat(BLOCKS, axis=1),
        saved(pd.concat(BLOCKS, axis=1)),
        pd.concat({"Females": BLOCKS[2], "Males": BLOCKS[0]}, axis=1),
        pd.DataFrame({"age": AGES, "Female qx": Q, "Male qx": MALE, "Total": 0.1}),
        pd.DataFrame(dict(Year=2015, Age=AGES, Female=HAZARDS, Male=1.5 * HAZARDS, Total=0.1)),
        pd.DataFrame({"x": AGES, "qx_m": MALE, "lx_m": 1, "qx_f": Q, "lx_f": 1}),
        pd.DataFrame({"age": AGES, "mx male": 1.5 * HAZARDS, "mx female": HAZARDS}),
        pd.concat({"Men": table_of(MALE), "Women": table_of(Q)}, names=["sex", "row"]),
    ],
)
def test_layouts_by_sex(table):
    assert_allclose(yearly(table, sex="\N{FULLWIDTH LATIN CAPITAL LETTER M}."), 1.5 * HAZARDS)
    assert_allclose(yearly(table, sex="female"), HAZARDS)


@pytest.mark.parametrize(
    ("table", "who"),
    [
        (pd.DataFrame({"age": AGES, 2000: MALE, 2001: Q}), {"year": 2001}),
        (pd.DataFrame({"age": AGES, "Female": Q, "Male": MALE, "Total": 0.1}), {"sex": "f"}),
        (table_of(Q, "mortality rate"), {}),
    ],
)
def test_values_that_could_be_rates_are_probabilities_with_a_warning(table, who):
    with pytest.warns(UserWarning, match="read as probabilities.*'mx' for rates"):
        assert_allclose(yearly(table, **who), HAZARDS)


@pytest.mark.parametrize("ages", [slice(20, 30), slice(62, 80), slice(85, 100)])
@pytest.mark.parametrize("heading", ["mx", "1000 mx", "Death rate per 1,000", "qx (\u2030)"])
def test_rates_per_thousand_are_refused(heading, ages):
    with pytest.raises(ValueError, match="Divide"):
        BackgroundMortality(table_of(1000 * HAZARDS, heading)[ages], 90, time_unit="years")


def test_a_column_in_another_order_than_the_frame_is_refused():
    background = BackgroundMortality(LIFE_TABLE, PEOPLE["age"], time_unit="years")
    with pytest.raises(ValueError, match="'age' in another order"):
        reader_of(background, PEOPLE.sort_values("age"))


STARTS = np.array([0, 1, *range(5, 90, 5)])
WIDTHS = np.diff(STARTS)
LABELS = [
    "<1",
    *(f"{a:02}-{b - 1:02}" for a, b in pairwise(STARTS[1:])),
    "85+",
]
BANDS = np.add.reduceat(HAZARDS[:85], STARTS[:-1])
WITHIN = -np.expm1(-BANDS)


@pytest.mark.parametrize(
    "table",
    [
        table_of([*WITHIN, 1], "nqx", LABELS),
        table_of([*WITHIN, 1], "qx", STARTS)[::-1],
        table_of([*WITHIN, 0.9], "5qx", LABELS),
        table_of(WITHIN, "probability", LABELS[:-1]),
        table_of(WITHIN, "nqx", STARTS[:-1]),
        table_of(WITHIN, "qx", [f"{a}-{a + n}" for a, n in zip(STARTS[:-1], WIDTHS, strict=True)]),
        table_of(BANDS / WIDTHS, "nMx", LABELS[:-1]),
        table_of(-np.expm1(-BANDS / WIDTHS), "yearly probability", LABELS[:-1]),
    ],
)
def test_an_abridged_table_keeps_its_bands_and_goes_on_rising(table):
    found = yearly(table)
    assert_allclose(np.add.reduceat(found[:85], STARTS[:-1]), BANDS)
    assert_allclose(found[85:105], HAZARDS[85:105], rtol=0.01)
    assert 0.6 < found[-1] < 0.7


def test_a_closing_1_shows_that_probabilities_span_their_bands():
    found = yearly(table_of([*WITHIN[:-2], 1], "qx", [*LABELS[:-3], "75+"]))
    assert_allclose(found[70:75], BANDS[-3] / 5)


def test_the_rate_of_an_open_band_holds():
    assert_allclose(yearly(table_of([*BANDS / WIDTHS, 0.17], "mx", LABELS))[85:], 0.17)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (table_of(HAZARDS / 365.25, "Freq"), "daily hazards.*365.25"),
        (table_of(HAZARDS / 365.25, "qx"), "daily hazards.*365.25"),
        (table_of(HAZARDS / 365.25, "daily_hazard"), "not yearly"),
        (table_of(HAZARDS / 12, "risk"), "lower than in any human"),
        (table_of(-np.expm1(-5 * HAZARDS), "risk"), "higher than in any human.*five-year"),
        (table_of(-np.expm1(-5 * HAZARDS), "5qx"), "five-year"),
        (table_of(1000 * HAZARDS, "mx"), "per 1,000"),
        (table_of(-Q), "not between 0 and 1 at age 0"),
        (table_of(np.where(AGES == 40, 1, Q)), "is 1 at age 40"),
        (table_of(np.where(AGES == 40, np.nan, Q)), "blank at age 40"),
        (table_of(Q, ages=[*AGES[:50], "50+", *AGES[51:]]), "open but not the last"),
        (table_of(Q, ages=AGES + 0.5), "not a whole number"),
        (table_of(HAZARDS, "mx").drop(50), "gap between the ages 49 and 51"),
        (table_of([*WITHIN, 1], "nqx", LABELS).drop(5), "gap between the ages '15-19' and 25"),
        (table_of(-np.expm1(-BANDS / WIDTHS), "qx", LABELS[:-1]), "'nqx' for the first"),
        (pd.concat(BLOCKS[::-1], axis=1), "side by side"),
        (table_of(Q).assign(probability=Q), "mean the same"),
        (pd.DataFrame({"Life table, 2020": ["age qx"]}), "skiprows"),
        (LIFE_TABLE[:0], "needs rows"),
    ],
)
def test_tables_that_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        BackgroundMortality(table, 60, time_unit="years")


def test_a_blank_at_a_great_age_takes_its_neighbours_rates():
    rates = [f"{rate:.9f}" for rate in HAZARDS[:108]] + [".", ".", "1.5", "."]
    text = "Utopia, Death rates (period 1x1)\n\n Year Age Female Male Total\n" + "".join(
        f" {year} {age} {' '.join([rate if year != 1915 else '.'] * 3)}\n"
        for year in (1914, 1915, 1916)
        for age, rate in enumerate(rates)
    )
    table = pd.read_csv(io.StringIO(text), skiprows=2, sep=r"\s+")
    expected = [*HAZARDS[:107], *np.linspace(HAZARDS[107], 1.5, 4), 1.5]
    assert_allclose(yearly(table, np.arange(112), sex="f", year=1915), expected, rtol=1e-4)


def who_download():
    return pd.concat(
        pd.DataFrame({"Dim2": LABELS, "FactValueNumeric": [*values, 1]}).assign(
            **{"Dim1 type": "Sex", "Dim1": sex, "Dim2 type": "Age Group", "Period type": "Year"},
            Indicator="nqx - probability of dying between ages x and x+n",
            Period=2019,
            Value=lambda table: table["FactValueNumeric"].round(2),
        )
        for sex, values in [("Male", 1.2 * WITHIN), ("Female", WITHIN)]
    )


def who_country_table(years=(2019,)):
    lines = [",," + ",".join(f"{year},{year}" for year in years)]
    lines += ["Indicator,Age Group" + ",Male,Female" * len(years)]
    for name, values in [("ex - expectation of life", np.full(19, 9)), ("nqx", [*WITHIN, 1])]:
        for label, q in zip(LABELS, values, strict=True):
            by_year = [f"{q**0.9},{q if year == 2019 else q**0.95}" for year in years]
            lines += [",".join([name, label, *by_year])]
    return io.StringIO("\n".join(lines))


@pytest.mark.parametrize(
    ("table", "who"),
    [
        (who_download(), {}),
        (pd.read_csv(who_country_table(), skiprows=1), {}),
        (pd.read_csv(who_country_table()), {}),
        (pd.read_csv(who_country_table([2000, 2019])), {"year": 2019}),
        (who_download().replace({"Female": "FEMALE."}).assign(Indicator=["NQX ", "nqx"] * 19), {}),
    ],
)
def test_the_layouts_of_the_who(table, who):
    found = yearly(table, sex="female", **who)
    assert_allclose(np.add.reduceat(found[:85], STARTS[:-1]), BANDS)


def test_years_whose_headings_were_skipped_are_refused():
    with pytest.raises(ValueError, match="mean the same"):
        yearly(pd.read_csv(who_country_table([2000, 2019]), skiprows=1), sex="female")


def test_the_layouts_of_the_ssa():
    headings = [("Exact age", "Exact age")] + [
        (sex, name) for sex in ("Male", "Female") for name in ("Death probability a", "Lives b")
    ]
    period = pd.DataFrame(dict(zip(headings, [AGES, MALE, "100,000", Q, "100,000"], strict=True)))
    for table in (period, saved(period), saved(period, header=[0, 1])):
        assert_allclose(yearly(table, sex="female"), HAZARDS)
    ages_across = pd.DataFrame([MALE, Q], pd.Index([2018, 2019], name="Year")).reset_index()
    with pytest.warns(UserWarning, match="read as probabilities"):
        assert_allclose(yearly(saved(ages_across), year=2019), HAZARDS)


def test_a_table_that_is_scaled_on_purpose_is_read():
    assert_allclose(yearly(table_of(1e-9 * HAZARDS, "mx")), 1e-9 * HAZARDS)
    assert_allclose(yearly(table_of(1e-5, "p")), -np.log1p(-1e-5))
    with pytest.warns(UserWarning, match="higher than in any human"):
        assert_allclose(yearly(table_of(-np.expm1(-6 * HAZARDS))), 6 * HAZARDS)
