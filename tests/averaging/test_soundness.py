"""Four rules that each fit obeys by its construction, whatever the data."""

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE, diagnostics_allowed
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_egpd import (
    AveragedEGPDFitter,
    BackgroundMortality,
    EGPDRegressionFitter,
    ExpertOpinion,
    SurvivorCounts,
)

# The law of those who will have the event, and their share of the cohort.
LAWS = {
    "constant": (stats.expon(), 1),
    "falling": (stats.weibull_min(0.6), 1),
    "rising": (stats.weibull_min(3), 1),
    "humped": (stats.lognorm(0.8), 1),
    "quiet at first": (stats.weibull_min(2, loc=3), 1),
    "plateau": (stats.weibull_min(1.5), 0.6),
}
COUNTS = {"start": [0.9, 1.5, 2], "stop": [1.5, 2, 3], "at_risk": [90, 60, 40]}
# For each kind of fit: the fitter's settings, and the options of ``fit`` in a unit of time.
KINDS = {
    "default": ({}, lambda unit: {}),
    "cure": ({"cure": True}, lambda unit: {}),
    "no cure": ({"cure": False}, lambda unit: {}),
    "rising": ({"hazard": "rising"}, lambda unit: {}),
    "life table": ({}, lambda unit: {"background": table(unit)}),
    "opinion": ({}, lambda unit: {"evidence": [ExpertOpinion(3 * unit, 0.02, 0.1)]}),
    "counts": ({}, lambda unit: {"evidence": [counts(unit)]}),
    "regression": ({}, lambda unit: {}),
}


def table(unit=1.0, multiplier=1.0):
    return BackgroundMortality(LIFE_TABLE, 70, time_unit=unit, multiplier=multiplier)


def counts(unit):
    periods = pd.DataFrame(COUNTS | {"survivors": [62, 44, 25]})
    return SurvivorCounts(
        periods.assign(start=periods["start"] * unit, stop=periods["stop"] * unit)
    )


@st.composite
def cohorts(draw, sizes=(150, 400, 1500)):
    """Two arms whose follow-up ends between 0.6 and 1."""
    law, susceptible = LAWS[draw(st.sampled_from(list(LAWS)))]
    size, rng = draw(st.sampled_from(sizes)), np.random.default_rng(draw(st.integers(0, 999)))
    failed = draw(st.sampled_from([0.3, 0.6, 0.9, 0.99999 if susceptible < 1 else 0.5]))
    times = law.rvs(size, random_state=rng) / law.ppf(failed)
    times[rng.random(size) > susceptible] = np.inf
    ends = rng.uniform(0.6, 1, size)
    return pd.DataFrame(
        {"T": np.minimum(times, ends), "E": times <= ends, "arm": np.arange(size) % 2}
    )


def curve_of(kind, rows, unit=1.0, n_draws=0):
    chosen, options = KINDS[kind]
    rows = rows.assign(T=rows["T"] * unit)
    with diagnostics_allowed():
        if kind == "regression":
            return EGPDRegressionFitter(n_draws=n_draws).fit(rows, "T", "E").curve({"arm": 0})
        fitter = AveragedEGPDFitter(n_draws=n_draws, **chosen)
        return fitter.fit(rows["T"], rows["E"], **options(unit)).curve_


def log_mean(curve):
    return np.log(curve.restricted_mean(20)["estimate"].item())


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(rows=cohorts())
def test_it_is_continuous_in_the_data(kind, rows):
    """Censored times are stretched past many events. The mean must move in even steps."""
    stretched = (rows.assign(T=rows["T"] * (1 + ~rows["E"] * step / 400)) for step in range(7))
    steps = np.diff([log_mean(curve_of(kind, one)) for one in stretched])
    assert abs(steps - np.median(steps)).max() < 0.01


@pytest.mark.parametrize("kind", ["default", "cure", "rising"])
def test_a_later_cut_moves_the_mean_only_by_the_events_that_it_adds(kind):
    times = np.random.default_rng(0).weibull(1.2, 600)
    cuts = np.linspace(0.5, 0.53, 31)
    frames = (pd.DataFrame({"T": np.minimum(times, cut), "E": times <= cut}) for cut in cuts)
    steps = np.diff([log_mean(curve_of(kind, rows)) for rows in frames])
    added = np.diff([np.count_nonzero(times <= cut) for cut in cuts])
    assert 0 < np.count_nonzero(added) < 20
    line = stats.linregress(added, steps)
    assert_allclose(steps, line.intercept + line.slope * added, atol=0.01)


@given(rows=cohorts(), multiplier=st.sampled_from([1e-6, 1e-9]))
@settings(max_examples=12)
def test_a_life_table_of_negligible_rates_changes_nothing(rows, multiplier):
    times, fitter = [0.5, 1, 2, 5, 20], AveragedEGPDFitter(n_draws=0)
    with diagnostics_allowed():
        without = fitter.fit(rows["T"], rows["E"]).predict(times)
        fitter.fit(rows["T"], rows["E"], background=table(multiplier=multiplier))
    assert_allclose(fitter.predict(times), without, atol=1e-3)


@given(rows=cohorts())
@settings(max_examples=8)
def test_nobody_outlives_the_life_table(rows):
    curve, years = curve_of("life table", rows, n_draws=40), np.arange(1, 31)
    by_age = LIFE_TABLE.set_index("age")["probability"]
    expected = np.cumprod(1 - by_age.loc[70:99].to_numpy())
    with diagnostics_allowed():
        draws = curve.sample_survival_functions(years).assign(estimate=curve.predict(years))
    assert (draws.to_numpy() <= expected[:, None] * (1 + 1e-6)).all()


def test_a_life_table_does_not_lengthen_the_life_of_a_deadly_disease():
    """A median of a year, at age 62, where the table is a fiftieth of the hazard."""
    background, life_years = BackgroundMortality(LIFE_TABLE, 62, time_unit="years"), []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        times, ends = rng.exponential(1 / np.log(2), 300), rng.uniform(0.7, 2, 300)
        for one in (background, None):
            fitter = AveragedEGPDFitter(n_draws=0)
            fitter.fit(np.minimum(times, ends), times <= ends, background=one)
            life_years.append(fitter.restricted_mean(40)["estimate"].item())
    assert (np.less_equal(life_years[::2], life_years[1::2])).all()


@pytest.mark.parametrize("kind", ["default", "cure", "rising", "life table", "regression"])
@settings(max_examples=6)
@given(rows=cohorts(sizes=(150, 400, 1500, 20_000)))
def test_the_band_is_a_band(kind, rows):
    curve = curve_of(kind, rows, n_draws=500)
    rows = rows[rows["arm"] == 0] if kind == "regression" else rows
    within = np.append(
        np.quantile(rows["T"][rows["E"]], [0.25, 0.5, 0.75]), rows["T"].quantile(0.9)
    )
    with diagnostics_allowed():
        band = curve.conditional_survival([*within, 1, 1.5, 3, 10, 100], 0).to_numpy()
    estimate, lower, upper = band.T
    assert ((lower <= estimate) & (estimate <= upper)).all()
    theirs = KaplanMeierFitter().fit(rows["T"], rows["E"]).confidence_interval_
    ratios = (upper - lower)[:4] / [np.ptp(theirs.loc[:time].iloc[-1]) for time in within]
    assert 0.5 < ratios.min() <= ratios.max() < 1.5


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(rows=cohorts(), unit=st.sampled_from([1e-6, 12.0, 365.25, 1e12]))
def test_the_unit_of_time_and_the_order_of_the_rows_do_not_matter(kind, rows, unit):
    times = np.array([0.1, 0.5, 1, 2, 5])
    other = curve_of(kind, rows.sample(frac=1, random_state=0), unit)
    assert_allclose(other.predict(times * unit), curve_of(kind, rows).predict(times), atol=1e-3)


@given(
    law=st.sampled_from([stats.expon(), stats.weibull_min(0.7), stats.weibull_min(3)]),
    size=st.sampled_from([20, 100, 2000]),
    seed=st.integers(0, 999),
)
def test_a_cohort_that_has_died_out_has_a_finite_mean(law, size, seed):
    times = law.rvs(size, random_state=seed)
    with diagnostics_allowed():
        fitter = AveragedEGPDFitter(n_draws=0).fit(times)
    assert fitter.cured_fraction_ == 0
    assert fitter.distribution_.mean() == pytest.approx(times.mean(), rel=2 / size**0.5)


@pytest.mark.parametrize("size", [2000, 100_000])
def test_a_long_plateau_stays_where_it_is(size):
    rng = np.random.default_rng(3)
    times = np.where(rng.random(size) < 0.35, np.inf, 2 * rng.weibull(1.5, size))
    ends = rng.uniform(5, 10, size)
    fitter = AveragedEGPDFitter().fit(np.minimum(times, ends), times <= ends)
    _, lower, upper = fitter.conditional_survival(4, 0).iloc[0]
    truth = 0.35 + 0.65 * np.exp(-(2**1.5))
    assert lower < truth < upper
    assert upper - lower == pytest.approx(3.92 * np.sqrt(truth * (1 - truth) / size), rel=0.2)
    assert fitter.predict(50) == pytest.approx(0.35, abs=0.04)


def test_a_large_sample_with_a_long_thin_end_is_followed_there():
    rng = np.random.default_rng(0)
    times, ends = rng.exponential(30, 100_000), rng.exponential(6.7, 100_000)
    fitter = AveragedEGPDFitter(n_draws=0).fit(np.minimum(times, ends), times <= ends)
    at = np.array([5, 15, 30, 45])
    assert_allclose(fitter.predict(at), np.exp(-at / 30), atol=0.02)


def test_with_a_life_table_and_tied_times_the_unit_does_not_matter():
    rng = np.random.default_rng(0)
    ages, months = rng.uniform(50, 90, 1500), np.ceil(rng.exponential(90, 1500))
    found = []
    for unit in (1, 1e15):
        background = BackgroundMortality(LIFE_TABLE, ages, time_unit=12 * unit)
        with diagnostics_allowed():
            fitter = AveragedEGPDFitter(n_draws=0)
            fitter.fit(unit * months.clip(max=200), months < 200, background=background)
        found.append(fitter.predict(unit * np.array([30, 140, 300])))
    assert_allclose(*found, atol=1e-3)


def test_one_late_event_does_not_rule_out_an_earlier_one():
    """With none among 200 by half that time, the exact binomial limit is 0.018. Ours is lower."""
    times = np.append(7.0, np.linspace(7.5, 10, 199))
    with diagnostics_allowed():
        lower, _ = (
            AveragedEGPDFitter().fit(times, times == 7).confidence_interval_at_times(3.5).iloc[0]
        )
    assert 0.001 < 1 - lower < 0.018 * 2


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_current_status_data_give_the_tail_that_exact_times_do(seed):
    rng = np.random.default_rng(seed)
    times, visits = stats.genpareto.rvs(0.5, size=5000, random_state=rng), rng.uniform(0, 6, 5000)
    fitter, failed = AveragedEGPDFitter(cure=False, n_draws=0), times < visits
    fitter.fit_interval_censoring(visits * ~failed, np.where(failed, visits, np.inf))
    assert fitter.members_.loc["last half", "xi"] == pytest.approx(0.5, abs=0.3)
    assert fitter.predict(12) == pytest.approx(stats.genpareto.sf(12, 0.5), abs=0.015)


def test_part_periods_do_not_push_a_periods_events_to_its_end():
    """The censored leave halfway through the last period, which has half of its usual events."""
    counts = np.round(1e5 * np.array([0.1, 0.09, 0.0405, 0.7695]))
    fitter = AveragedEGPDFitter(n_draws=0)
    with diagnostics_allowed():  # three periods look like bursts
        fitter.fit_interval_censoring([0, 1, 2, 2.5], [1, 2, 3, np.inf], weights=counts)
    assert fitter.predict(2.5) == pytest.approx(0.81 * 0.95, abs=0.01)


def test_the_cure_does_not_jump_between_two_modes():
    """A few early events, then a plateau: the survivors are cured, or else they fail slowly."""
    early, ends = np.geomspace(1e-4, 0.3, 23), np.linspace(0.6, 1, 77)
    frames = (
        pd.DataFrame({"T": np.append(early, ends) ** power, "E": np.arange(100) < 23})
        for power in np.linspace(0.3, 1.5, 41)
    )
    survival = [curve_of("default", rows).predict(5) for rows in frames]
    assert abs(np.diff(survival)).max() < 0.02


@pytest.mark.parametrize("kind", ["default", "rising", "regression"])
def test_one_far_time_of_censoring_does_not_set_the_tail(kind):
    times = np.random.default_rng(0).weibull(3, 300)
    rows = pd.DataFrame({"T": np.minimum(times, 0.8), "E": times < 0.8, "arm": np.arange(300) % 2})
    far = pd.concat([rows, pd.DataFrame({"T": [9999.0], "E": [False], "arm": [0]})])
    assert_allclose(*(curve_of(kind, one).predict([0.7, 2]) for one in (far, rows)), atol=0.04)


@pytest.mark.parametrize("later_events", [False, True])
def test_a_lump_of_events_at_one_exact_time_takes_its_share_and_no_more(later_events):
    times = np.append(np.ones(500), np.linspace(2, 10, 500))
    events = (times == 1) | (later_events & (np.arange(1000) % 3 == 0))
    with diagnostics_allowed():
        fitter = AveragedEGPDFitter(n_draws=0).fit(times, events, rounding="none")
    expected = KaplanMeierFitter().fit(times, events).predict([0.5, 2, 8])
    assert_allclose(fitter.predict([0.5, 2, 8]), expected, atol=0.025)
