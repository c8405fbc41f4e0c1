"""A cohort of which only the share of women is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import AGES, LIFE_TABLE, diagnostics_allowed, simulate
from numpy.testing import assert_allclose

from lifelines_egpd import BackgroundMortality, BetaEGPDFitter, EGPDRegressionFitter
from lifelines_egpd.data import validator
from lifelines_egpd.life_tables.background import expected_of, population_of

HAZARDS = 4e-5 * np.exp(0.09 * AGES)
BY_SEX = pd.DataFrame({"age": AGES, "mx male": 2 * HAZARDS, "mx female": HAZARDS})
TIMES = np.array([0.5, 5, 20, 40])


def background(table=BY_SEX, age=65, **options):
    return BackgroundMortality(table, age, time_unit="years", **options)


def test_constant_hazards_give_a_mixture_of_two_exponentials():
    table = pd.DataFrame({"age": AGES, "mx male": 0.1, "mx female": 0.02})
    people = population_of(background(table, share_of_women=0.3, multiplier=2), 1)
    women, men = 0.3 * np.exp(-0.04 * TIMES), 0.7 * np.exp(-0.2 * TIMES)
    cumulative, rate = people.hazards(TIMES[None])
    assert_allclose(np.exp(-cumulative[0]), women + men)
    assert_allclose(rate[0], (0.04 * women + 0.2 * men) / (women + men))
    cumulative, rate = people.hazards(np.array([[0, np.inf]]))
    assert cumulative[0].tolist() == [0, np.inf]
    assert_allclose(rate[0], [0.3 * 0.04 + 0.7 * 0.2, 0.04])


@pytest.mark.parametrize("share", [0, 0.25, 1])
def test_the_cohort_is_that_of_so_many_women_and_men(share):
    ages = np.repeat([50, 62.5, 80], 4)
    sexes = np.tile(np.where(np.arange(4) < 4 * share, "female", "male"), 3)
    data = validator.read("right", {"durations": np.ones(12)}, None, None, None)
    mixed, known = (
        expected_of(population_of(background(age=ages, **who), 12), data)
        for who in ({"share_of_women": share}, {"sex": sexes})
    )
    assert_allclose(mixed.between(0 * TIMES, TIMES), known.between(0 * TIMES, TIMES))


def test_a_fit_and_its_background_pickle():
    mixed = pickle.loads(pickle.dumps(background(share_of_women=0.4)))
    with diagnostics_allowed():
        fit = BetaEGPDFitter("penalized", n_draws=0).fit(*simulate(100), background=mixed)
    fit = pickle.loads(pickle.dumps(fit))
    assert_allclose(fit.predict(TIMES) / fit.excess_distribution_.sf(TIMES), expected(65), 1e-6)


def expected(age):
    """Survival in the life table of a group in which 40% start as women."""
    women = np.diff(
        np.interp([np.full(4, age), age + TIMES], AGES, HAZARDS.cumsum() - HAZARDS), axis=0
    )[0]
    return 0.4 * np.exp(-women) + 0.6 * np.exp(-2 * women)


@pytest.mark.slow
def test_a_regression_uses_the_share_for_new_subjects():
    times, events = simulate(200)
    frame = pd.DataFrame({"T": times, "E": events, "arm": np.arange(200) % 2})
    mixed = background(age="age", share_of_women=0.4)
    with diagnostics_allowed():
        fit = EGPDRegressionFitter(n_draws=0).fit(
            frame.assign(age=np.linspace(50, 70, 200)), "T", "E", formula="arm", background=mixed
        )
    fit = pickle.loads(pickle.dumps(fit))
    survival = fit.predict_survival_function(pd.DataFrame({"arm": 1, "age": [50, 65]}), TIMES)
    assert_allclose(survival.iloc[:, 1] / survival.iloc[:, 0], expected(65) / expected(50), 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share_of_women": 40}, "from 0 to 1"),
        ({"share_of_women": [0.4, 0.5]}, "one number"),
        ({"share_of_women": np.nan}, "from 0 to 1"),
        ({"share_of_women": 0.4, "sex": "male"}, "Not both"),
        ({"share_of_women": 0.4, "table": LIFE_TABLE}, "not by sex"),
        ({"share_of_women": 0.4, "table": LIFE_TABLE.assign(sex="f")}, r"has \('female',\)"),
        ({}, "or share_of_women"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        background(**options)
