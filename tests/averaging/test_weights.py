import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE, PLACEBO, diagnostics_allowed, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

from lifelines_egpd import AveragedEGPDFitter, BackgroundMortality
from lifelines_egpd.averaging import weights
from lifelines_egpd.models.trends import Weibull


def weights_of(*data, **options):
    with diagnostics_allowed():
        return AveragedEGPDFitter(n_draws=0).fit(*data, **options).members_["weight"]


@pytest.mark.parametrize("shape", [0.5, 1, 3])
def test_the_trend_of_a_weibull_is_that_of_its_closed_form(shape):
    found = weights.log_slope(Weibull(np.array([[2.0]]), np.array([[float(shape)]])), 0, 0.5, 1)
    assert np.sinh(found) == pytest.approx(np.log(2**shape - 1) / np.log(3), abs=1e-12)


@pytest.mark.parametrize("table_rate", [None, 0.05])
def test_the_weights_can_be_rebuilt_from_the_features_as_the_manual_says(table_rate):
    """An exact sample of a unit exponential has no trend, and a table's share is its rate."""
    times, background = stats.expon.ppf((np.arange(1000) + 0.5) / 1000), None
    if table_rate:
        table = pd.DataFrame({"age": LIFE_TABLE["age"], "mx": table_rate})
        background = BackgroundMortality(table, 60, time_unit="years")
    fitter = AveragedEGPDFitter(n_draws=0)
    fitter.fit(np.minimum(times, 1), times < 1, background=background)
    trend, x, left = fitter.features_
    expected = 0, table_rate or 0, np.exp((table_rate or 0) - 1) - 2 / 1000
    assert_allclose([trend, x, left], expected, atol=0.02)

    logs = np.array(list(weights.LEARNED.table.values())) @ [1, trend]
    logs[-1] += weights.LEARNED.life_table * x**4 / (x**4 + 0.07**4)
    shares = (0.03 + 0.88 * softmax(logs)) * [1, 1, 1, left**2 / (left**2 + 0.1**2)]
    # Every tail expects about the events that are seen, so their plateau factors are alike.
    rebuilt = np.maximum(shares / shares.sum() - 0.025, 0)
    assert_allclose(fitter.members_["weight"], rebuilt / rebuilt.sum(), atol=0.01)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 100), unit=st.sampled_from([1e-3, 7.0, 1e6]))
def test_neither_the_unit_of_time_nor_the_order_of_the_rows_moves_them(seed, unit):
    times, events = simulate(150, seed)
    entry, order = times * (np.arange(150) % 3) / 4, np.random.default_rng(seed).permutation(150)
    expected = weights_of(times, events, entry=entry)
    found = weights_of(unit * times[order], events[order], entry=unit * entry[order])
    assert_allclose(found, expected, atol=2e-3)


def test_counts_and_narrow_intervals_weigh_as_the_rows_that_they_stand_for():
    times, events = simulate(150, 1)
    expected = weights_of(times.repeat(2), events.repeat(2), rounding="none")
    counted = weights_of(times, events, weights=np.full(150, 2), rounding="none")
    assert_allclose(counted, expected, atol=1e-3)
    fitter = AveragedEGPDFitter(n_draws=0)
    fitter.fit_interval_censoring(times, np.where(events, 1.001 * times, np.inf))
    assert_allclose(fitter.members_["weight"], weights_of(times, events), atol=0.02)


def test_a_steep_rise_leaves_a_cure_little_weight_and_a_plateau_gives_it_much():
    times = np.random.default_rng(0).weibull(3, 500)
    assert weights_of(np.minimum(times, 1), times < 1)["cure"] < 0.03
    times[:200] = np.inf
    assert weights_of(np.minimum(times, 4), times < 4).idxmax() == "cure"


def test_a_stored_fit_draws_without_the_table(monkeypatch):
    fitter = AveragedEGPDFitter(n_draws=60).fit(*PLACEBO)
    stored, expected = pickle.dumps(fitter), fitter.sample_survival_functions([10, 200])
    monkeypatch.setattr(weights, "LEARNED", None)
    assert pickle.loads(stored).sample_survival_functions([10, 200]).equals(expected)


def test_the_exponential_member_has_the_weighted_events_over_the_weighted_exposure():
    times = np.random.default_rng(0).exponential(size=2000)
    fitter = AveragedEGPDFitter(hazard="rising").fit(np.minimum(times, 1), times < 1)
    first = fitter._result.fit.posteriors.windows["constant"].first
    on_the_ramp = (np.minimum(times, 1) - first).clip(0) / (1 - first)
    exposure = (1 - first) * (on_the_ramp**2 / 2).sum()
    mean = exposure / on_the_ramp[times < 1].sum()
    assert fitter.members_.loc["constant", "sigma"] == pytest.approx(mean, rel=0.01)
