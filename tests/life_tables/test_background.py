import numpy as np
import pandas as pd
import pytest
from helpers import AGES, LIFE_TABLE, PLACEBO, SINGLE, diagnostics_allowed, simulate
from numpy.testing import assert_allclose
from scipy import integrate, stats

from lifelines_egpd import AveragedEGPDFitter, BackgroundMortality, BetaEGPDFitter, Contrast

HAZARDS = -np.log1p(-LIFE_TABLE["probability"].to_numpy())
CUMULATIVE = np.append(0, np.append(HAZARDS, np.full(300, HAZARDS[-1])).cumsum())


def cumulative(age):
    return np.interp(age, np.arange(len(CUMULATIVE)), CUMULATIVE)


def joint(cls, **settings):
    return cls(**settings | ({"method": "penalized"} if cls in SINGLE.values() else {}))


def fit(table=LIFE_TABLE, age=60, **options):
    background = BackgroundMortality(table, age, time_unit="months", **options)
    return BetaEGPDFitter("penalized", n_draws=0).fit(*PLACEBO, background=background)


@pytest.mark.parametrize("visits", [False, True])
def test_a_known_excess_hazard_is_recovered(cls, visits):
    rng = np.random.default_rng(0)
    ages = rng.uniform(65, 90, 3000)
    other = (
        np.interp(
            cumulative(ages) + rng.exponential(size=3000), CUMULATIVE, np.arange(len(CUMULATIVE))
        )
        - ages
    )
    times = np.minimum(other, 8 * simulate(3000, 1, censoring_mean=1e9)[0])
    fitter, background = (
        joint(cls, n_draws=0),
        BackgroundMortality(LIFE_TABLE, ages, time_unit="years"),
    )
    if visits:
        lower, upper = np.minimum(np.floor(times), 12), np.where(times > 12, np.inf, np.ceil(times))
        fitter.fit_interval_censoring(lower, upper, background=background)
    else:
        fitter.fit(np.minimum(times, 12), times < 12, background=background)
    at = np.array([2, 6, 11])
    assert_allclose(
        fitter.excess_distribution_.sf(at), stats.genpareto.sf(at, 0.5, 0, 8), atol=0.03
    )
    assert_allclose(fitter.predict(at), (times[:, None] > at).mean(axis=0), atol=0.02)


def test_a_zero_background_changes_nothing(cls):
    background = BackgroundMortality(
        LIFE_TABLE.assign(probability=0), 40 + PLACEBO[0] / 7, time_unit=12
    )
    ours, plain = (joint(cls, n_draws=50).fit(*PLACEBO, background=b) for b in (background, None))
    assert ours.log_likelihood_ == pytest.approx(plain.log_likelihood_)
    with diagnostics_allowed():  # the average says why its mean is infinite
        assert_allclose(
            *(one.restricted_mean([60, 1e5, np.inf]) for one in (ours, plain)), rtol=1e-6
        )


def test_curves_and_likelihood_match_a_direct_sum():
    rng = np.random.default_rng(0)
    ages, male = rng.uniform(40, 85, 47), rng.random(47) < 0.5
    squared = 1 - (1 - LIFE_TABLE["probability"]) ** 2  # twice the hazard
    table = pd.concat(
        [LIFE_TABLE.assign(sex="Female"), LIFE_TABLE.assign(sex="Male", probability=squared)]
    )
    fitter, factor = fit(table, ages, sex=np.where(male, "M", " f")), 1 + male
    excess, (times, events) = fitter.excess_distribution_, PLACEBO

    def survival(months):
        gone = factor * (cumulative(ages + np.asarray(months)[..., None] / 12) - cumulative(ages))
        return excess.sf(months) * np.exp(-gone).mean(axis=-1)

    grid = np.linspace(0, 1200, 120_001)
    assert_allclose(fitter.predict(grid[::1000]), survival(grid[::1000]), atol=1e-6)
    area = integrate.simpson(survival(grid), x=grid)
    assert fitter.restricted_mean(np.inf)["estimate"].item() == pytest.approx(area, rel=1e-6)
    assert fitter.predict(fitter.quantiles(0.99)["estimate"]) == pytest.approx(0.01)
    rate = factor * HAZARDS[(ages + times / 12).astype(int)] / 12 + excess.pdf(times) / excess.sf(
        times
    )
    gone = factor * (cumulative(ages + times / 12) - cumulative(ages)) - excess.logsf(times)
    assert fitter.log_likelihood_ == pytest.approx(events @ np.log(rate) - gone.sum())


def test_the_last_hazard_carries_on():
    fitter, times = fit(LIFE_TABLE[:81]), 12 * np.array([25, 100, 400])
    excess = fitter.excess_distribution_
    assert_allclose(
        fitter.hazard_at_times(times) - excess.pdf(times) / excess.sf(times), HAZARDS[80] / 12
    )


def test_the_iterative_method_refuses():
    with pytest.raises(ValueError, match="penalized"):
        BetaEGPDFitter().fit(*PLACEBO, background=BackgroundMortality(LIFE_TABLE, 60, time_unit=12))


@pytest.mark.parametrize(
    "table",
    [
        LIFE_TABLE[::-1],
        LIFE_TABLE[30:],
        LIFE_TABLE.set_index("age"),
        LIFE_TABLE.set_axis([" Age", "q(x)"], axis=1).assign(ex=1, mx=2),
        LIFE_TABLE.assign(age=[*AGES[:-1], "110+"]),
        LIFE_TABLE.assign(probability=[f"{100 * q} %" for q in LIFE_TABLE["probability"]]),
        pd.concat([LIFE_TABLE, pd.DataFrame({"age": ["111+"], "probability": [1]})]),
    ],
)
def test_other_forms_of_the_table(table):
    assert_allclose(fit(table).predict([100, 700]), fit().predict([100, 700]), rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": LIFE_TABLE[::5]}, "gap between the ages 0 and 5"),
        ({"table": LIFE_TABLE.assign(probability=100 * LIFE_TABLE["probability"])}, "percentages"),
        (
            {"table": LIFE_TABLE.assign(probability=100 * LIFE_TABLE["probability"])[:60]},
            "percentage",
        ),
        ({"table": pd.concat([LIFE_TABLE] * 2)}, "age 0 more than once"),
        ({"table": LIFE_TABLE.assign(age=["0-4", *AGES[1:]])}, "'0-4'"),
        ({"table": LIFE_TABLE.rename(columns={"probability": "lx"})}, "yearly probability"),
        ({"table": pd.DataFrame({"age": AGES, "p": np.exp(-HAZARDS)})}, "that of survival"),
        ({"table": LIFE_TABLE[70:]}, "below the table's"),
        ({"table": LIFE_TABLE.assign(sex="male")}, "give the patients' sex"),
        ({"table": LIFE_TABLE.assign(sex="male"), "sex": 1}, "sex is not in life_table"),
        ({"sex": "male"}, "no column 'sex'"),
        ({"age": 60 * 365}, "in years"),
        ({"age": [60, 70]}, "age has 2 rows"),
    ],
)
def test_what_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(**arguments)


def test_a_wrong_time_unit_is_caught():
    background = BackgroundMortality(LIFE_TABLE, 60, time_unit="years")
    with pytest.raises(ValueError, match="time_unit"):
        BetaEGPDFitter("mle").fit(PLACEBO[0] * 30, PLACEBO[1], background=background)


@pytest.mark.parametrize("cls", [AveragedEGPDFitter, BetaEGPDFitter])
def test_draws_on_grouped_brackets_surround_the_truth(cls):
    months = np.ceil(12 * np.random.default_rng(1).exponential(1 / 0.12, 1000))
    background = BackgroundMortality(
        LIFE_TABLE.assign(probability=-np.expm1(-0.1)), 70, time_unit=12
    )
    bounds = np.minimum(months - 1, 180), np.where(months > 180, np.inf, months)
    draws = (
        joint(cls)
        .fit_interval_censoring(*bounds, background=background)
        .sample_survival_functions(120)
    )
    assert np.median(draws) == pytest.approx(np.exp(-1.2), abs=0.02)


def test_a_unit_that_contradicts_the_backgrounds_is_refused():
    months, days = (
        BetaEGPDFitter("penalized", n_draws=0).fit(
            *PLACEBO, background=BackgroundMortality(LIFE_TABLE, 70, time_unit=unit)
        )
        for unit in ("months", "days")
    )
    with pytest.raises(ValueError, match="12 units to a year"):
        months.restricted_mean(np.inf, 0.035, time_unit="days")
    with pytest.raises(ValueError, match="differ in time_unit"):
        Contrast(months, days)


@pytest.mark.parametrize("visits", [False, True])
def test_the_likelihood_with_late_entry_matches_a_direct_sum(visits):
    rng, (times, events) = np.random.default_rng(1), PLACEBO
    ages, entry, weights = rng.uniform(60, 90, 47), times * rng.random(47), rng.integers(1, 4, 47)
    background = BackgroundMortality(LIFE_TABLE, ages, time_unit="months", multiplier=0.8)
    fitter = BetaEGPDFitter("penalized", n_draws=0)
    options = {"entry": entry, "weights": weights, "background": background}
    lower = np.where(events & visits, times / 2, times)  # some brackets open before entry
    with diagnostics_allowed():
        fitter.fit_interval_censoring(lower, np.where(events, times, np.inf), **options)
    excess = fitter.excess_distribution_

    def survival(months):
        return excess.sf(months) * np.exp(-0.8 * cumulative(ages + months / 12))

    rate = 0.8 * HAZARDS[(ages + times / 12).astype(int)] / 12 + excess.pdf(times) / excess.sf(
        times
    )
    died = (
        survival(np.maximum(lower, entry)) - survival(times) if visits else rate * survival(times)
    )
    chances = np.where(events, died, survival(times)) / survival(entry)
    assert fitter.log_likelihood_ == pytest.approx(weights @ np.log(chances))


def test_late_entrants_stand_for_the_cohort_at_time_0():
    rng, size = np.random.default_rng(0), 20_000
    ages, entry = rng.uniform(50, 95, size), rng.uniform(0, 10, size)
    reached = cumulative(ages) + rng.exponential(size=size)
    other = np.interp(reached, CUMULATIVE, np.arange(len(CUMULATIVE))) - ages
    times = np.minimum(other, rng.exponential(1 / 0.03, size))
    seen = times > entry
    background = BackgroundMortality(LIFE_TABLE, ages[seen], time_unit="years")
    fitter = BetaEGPDFitter("penalized", n_draws=0)
    with diagnostics_allowed():
        fitter.fit(
            np.minimum(times[seen], 15), times[seen] < 15, entry=entry[seen], background=background
        )
    expected = np.exp(cumulative(ages) - cumulative(ages + 10)).mean()
    assert fitter.predict(10) / fitter.excess_distribution_.sf(10) == pytest.approx(
        expected, abs=0.005
    )
    assert fitter.predict(10) == pytest.approx(expected * np.exp(-0.3), abs=0.015)
