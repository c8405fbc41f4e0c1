"""Curves made from other curves: by a hazard ratio, by waning, or by any ``Derivation``."""

import pickle
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE, PLACEBO, curve_of, diagnostics_allowed, model
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import integrate

from lifelines_egpd import BackgroundMortality, BetaEGPDFitter, Contrast, EGPDRegressionFitter
from lifelines_egpd.models.excess import WithExpected
from lifelines_egpd.prediction.derivation import Derivation, derive

TIMES = [3.0, 20.0, 100.0]
TABLE_RATES = -np.log1p(-LIFE_TABLE["probability"].to_numpy())


@cache
def placebo(age=None):
    background = age and BackgroundMortality(LIFE_TABLE, age, time_unit="months")
    return BetaEGPDFitter("penalized", n_draws=199).fit(*PLACEBO, background=background)


def ratios_by_draw(curve, parent):
    ours, theirs = (np.log(one.sample_survival_functions(20)) for one in (curve, parent))
    return (ours / theirs).to_numpy()[0]


def test_a_known_ratio_is_a_power_of_survival_in_every_draw():
    parent, curve = placebo(), placebo().with_hazard_ratio(0.7)
    assert_allclose(curve.predict(TIMES), parent.predict(TIMES) ** 0.7)
    assert_allclose(ratios_by_draw(curve, parent), 0.7)
    assert_allclose(Contrast(curve, parent).hazard_ratio(TIMES), 0.7)
    assert curve.label == "Beta EGPD (hazard ratio 0.7)"


@pytest.mark.parametrize(("ratio", "mean"), [(2, 2 / 1.5), (0.505, 2 / 0.005), (0.4, np.inf)])
def test_the_mean_of_a_generalized_pareto_tail(ratio, mean):
    """Its survival to the power r is that of xi / r and sigma / r."""
    curve = curve_of(model("beta", 0.5, 2, 1)).with_hazard_ratio(ratio)
    assert curve.distribution_.mean() == pytest.approx(mean, rel=1e-6)


def test_an_interval_is_given_back_and_two_ratios_are_independent():
    first, second = (placebo().with_hazard_ratio(r, interval=(1.1, 1.8)) for r in (1.4, 1.3))
    assert_allclose(Contrast(first, placebo()).hazard_ratio(20), [[1.4, 1.1, 1.8]])
    ratios = [ratios_by_draw(curve, placebo()) for curve in (first, second)]
    parent = placebo().sample_survival_functions(20).iloc[0]
    assert abs(np.corrcoef([*ratios, parent]) - np.eye(3)).max() < 0.2


@pytest.mark.parametrize(
    ("size", "used"),
    [(199, np.arange(199)), (796, np.arange(0, 796, 4)), (80, np.arange(199) % 80)],
)
def test_draws_of_a_ratio_keep_their_order(size, used):
    draws = np.random.default_rng(0).lognormal(0.2, 0.3, size)
    first, second = (placebo().with_hazard_ratio(one) for one in (draws, pd.Series(2 * draws)))
    assert_allclose(ratios_by_draw(first, placebo()), draws[used])
    assert_allclose(first.predict(20), placebo().predict(20) ** np.median(draws))
    assert_allclose(Contrast(second, first).hazard_ratio(20), 2)


def test_with_a_life_table_the_ratio_acts_on_the_excess():
    parent = placebo(age=70)
    curve, times = parent.with_hazard_ratio(0.3, (0.1, 0.9)), 12 * np.arange(30) + 6
    table = TABLE_RATES[70:100] / 12
    expected = table + 0.3 * (parent.hazard_at_times(times) - table)
    assert_allclose(curve.hazard_at_times(times), expected)
    assert_allclose(
        curve.excess_distribution_.sf(TIMES), parent.excess_distribution_.sf(TIMES) ** 0.3
    )
    assert (-np.expm1(-12 * table) - 1e-12 <= curve.sample_transition_probabilities(12, 30).T).all(
        axis=None
    )


def test_it_shows_nothing_of_its_parents_data_and_can_be_stored():
    curve = placebo().with_hazard_ratio(1.4, (1.1, 1.8), label="comparator")
    assert (curve.event_table, curve.label) == (None, "comparator")
    with pytest.raises(ValueError, match="were observed"):
        curve.plot_qq()
    stored = pickle.dumps(curve)
    assert b"lifelines_egpd." not in stored
    assert_frame_equal(
        Contrast(pickle.loads(stored), placebo()).survival_difference(TIMES),
        Contrast(curve, placebo()).survival_difference(TIMES),
    )


def test_a_ratio_can_be_waned():
    contrast = Contrast(placebo(70).with_hazard_ratio(0.25), placebo(70), waning=(12, 36))
    ours, theirs = (arm.excess_distribution_ for arm in (contrast.treated, contrast.control))
    times = [6, 24, 50]
    ratios = ours.pdf(times) / ours.sf(times) / (theirs.pdf(times) / theirs.sf(times))
    assert_allclose(ratios, [0.25, 0.5, 1])
    assert_allclose(contrast.hazard_ratio(50), 1)


@pytest.mark.parametrize(
    ("ratio", "interval", "cause"),
    [
        *[(wrong, None, "ratio is not positive") for wrong in (0, -0.3, np.inf, [0.2, -0.1])],
        ([], None, "ratio is empty"),
        ("high", None, "ratio is not a number"),
        (np.ones((5, 2)), None, "one column"),
        (1.4, (0.55, 0.9), "outside its interval"),
        (1.4, (1.8, 1.1), "in that order"),
        (1.4, 0.2, "in that order"),
        (1.4, (0, 2), "interval is not positive"),
        ([1.3, 1.4], (1, 2), "give no interval"),
    ],
)
def test_bad_ratios(ratio, interval, cause):
    with pytest.raises(ValueError, match=cause):
        placebo().with_hazard_ratio(ratio, interval)


# A regression's mean over the young at low risk and the old at high risk, as far apart as can be.

AGES = (35, 85)
PEOPLE = pd.DataFrame({"old": [0, 1], "age": AGES})
YEARS = np.linspace(0, 60, 241)


@cache
def regression(scale=1.0):
    rng, (old, arm) = np.random.default_rng(0), np.divmod(np.arange(600) % 4, 2)
    age = np.take(AGES, old)
    times = rng.exponential(1 / (0.03 * 8.0**old * 0.5**arm + TABLE_RATES[age]))
    rows = pd.DataFrame(
        {"t": times.clip(max=5), "e": times < 5, "old": old, "arm": arm, "age": age}
    )
    table = LIFE_TABLE.assign(probability=scale * LIFE_TABLE["probability"])
    background = BackgroundMortality(table, "age", time_unit="years")
    with diagnostics_allowed():
        fitter = EGPDRegressionFitter(effects="constant", n_draws=40)
        fitter.fit(rows, "t", "e", formula="old + arm", background=background)
        curves = [fitter.curve(PEOPLE.assign(arm=arm)) for arm in (0, 1)]
        curves[0].sample_survival_functions(1)
    return curves


def expected_survival(years):
    reached = np.append(0, np.append(TABLE_RATES, [TABLE_RATES[-1]] * 60).cumsum())
    since = [
        np.interp(age + years, np.arange(len(reached)), reached) - reached[age] for age in AGES
    ]
    return np.exp(-np.array(since)).mean(axis=0)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.floats(0.001, 20))
def test_a_mean_over_unlike_subjects_never_outlives_their_life_table(ratio):
    parent = regression()[0]
    curve = parent.with_hazard_ratio(ratio)
    draws, before = (one.sample_survival_functions(YEARS).to_numpy() for one in (curve, parent))
    assert (draws <= expected_survival(YEARS)[:, None] + 1e-12).all()
    assert (np.diff(draws, axis=0) <= 0).all()
    assert ((draws - before) * (ratio - 1) <= 1e-12).all()
    assert_allclose(curve.with_hazard_ratio(1 / ratio).predict(YEARS), parent.predict(YEARS))
    assert_allclose(curve.excess_distribution_.sf(9), parent.excess_distribution_.sf(9) ** ratio)


@pytest.mark.slow
def test_a_negligible_life_table_leaves_the_marginal_ratio():
    control, treated = regression(1e-9)
    assert_allclose(
        Contrast(control.with_hazard_ratio(0.6), control).hazard_ratio([1, 9]), 0.6, rtol=1e-5
    )
    waned = Contrast(treated, control, waning=(2, 4)).treated
    without = Contrast(curve_of(treated.excess), curve_of(control.excess), waning=(2, 4)).treated
    assert_allclose(waned.predict(YEARS), without.predict(YEARS), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("window", [(0, 0), (1, 3), (2, 10), (15, 20)])
def test_waning_over_unlike_subjects_lies_between_the_arms(window):
    control = regression()[0]
    treated = control.with_hazard_ratio(0.4)
    waned = Contrast(treated, control, waning=window).treated
    low, draws, high = (
        one.sample_survival_functions(YEARS).to_numpy() for one in (control, waned, treated)
    )
    assert (draws <= high + 1e-9).all()
    assert (draws >= low - 1e-9).all()
    assert (np.diff(draws, axis=0) <= 0).all()


@pytest.mark.slow
def test_hazards_over_unlike_subjects_are_the_slopes_of_the_cumulative_hazards():
    control, treated = regression()
    waned = Contrast(treated, control, waning=(2, 6)).treated
    edges = np.linspace(0.5, 20.5, 4001)
    for curve in (control.with_hazard_ratio(0.4), control.with_hazard_ratio(3), waned):
        slopes = np.diff(curve.cumulative_hazard_at_times(edges)) / np.diff(edges)
        assert_allclose(curve.hazard_at_times((edges[1:] + edges[:-1]) / 2), slopes, rtol=1e-3)
        area = integrate.simpson(curve.predict(edges), x=edges)
        assert np.diff(curve.restricted_mean([0.5, 20.5])["estimate"]) == pytest.approx(
            area, rel=1e-5
        )
        stored = pickle.dumps(curve)
        assert b"lifelines_egpd." not in stored
        assert_frame_equal(
            pickle.loads(stored).sample_survival_functions(9), curve.sample_survival_functions(9)
        )


@dataclass(frozen=True)
class Sum(Derivation):
    def apply(self, *parents):
        return (
            parents[0] if len(parents) == 1 else WithExpected(parents[0], self.apply(*parents[1:]))
        )


def test_any_number_of_parents_share_a_fits_draw_or_are_independent():
    first, second, third = (BetaEGPDFitter(n_draws=199).fit(*PLACEBO).curve_ for _ in range(3))
    total = derive(Sum(), first, second, first.with_hazard_ratio(2), third)
    hazards = np.hstack(
        [one.cumulative_hazard(np.array([[20.0]])) for one in total.source.parent_draws()]
    ).T
    assert_allclose(hazards[2], 2 * hazards[0])
    assert abs(np.corrcoef(hazards[[0, 1, 3]]) - np.eye(3)).max() < 0.2
    assert_allclose(np.exp(-hazards[3]), third.sample_survival_functions(20).iloc[0])
    assert_allclose(np.exp(-hazards.sum(axis=0)), total.sample_survival_functions(20).iloc[0])
    assert_array_equal(total.timeline, first.timeline)
