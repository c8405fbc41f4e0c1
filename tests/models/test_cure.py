import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE, PLACEBO, SINGLE, THIOTEPA, diagnostics_allowed, simulate
from lifelines import ExponentialFitter, MixtureCureFitter
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_egpd import (
    AveragedEGPDFitter,
    BackgroundMortality,
    BernsteinEGPDFitter,
    BetaEGPDFitter,
    Contrast,
    EGPDRegressionFitter,
    Prior,
)


def cured(n, end=8.0, seed=0):
    """40% are cured, and the rest have an exponential time of mean 1."""
    rng = np.random.default_rng(seed)
    times = np.where(rng.random(n) < 0.4, np.inf, rng.exponential(size=n))
    limits = rng.uniform(end / 2, end, n)
    return np.minimum(times, limits), times < limits


def with_cure(cls, **settings):
    return cls(cure=True, **settings | ({"method": "penalized"} if cls in SINGLE.values() else {}))


def test_the_cured_fraction_and_its_interval_agree_with_lifelines(cls):
    data = cured(1500)
    ours, theirs = with_cure(cls).fit(*data), MixtureCureFitter(ExponentialFitter()).fit(*data)
    assert ours.cured_fraction_ == pytest.approx(theirs.cured_fraction_, abs=0.015)
    expected = theirs.summary.loc["cured_fraction_", ["coef lower 95%", "coef upper 95%"]]
    assert_allclose(ours.cured_fraction_interval_, expected, atol=0.04)
    assert ours.predict(np.inf) == pytest.approx(ours.cured_fraction_)
    assert ours.quantiles(0.7)["estimate"].item() == ours.distribution_.mean() == np.inf
    assert np.isinf(ours.distribution_.rvs(2000, 0)).mean() == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("arm", [PLACEBO, THIOTEPA])
def test_an_exponential_tail_gives_lifelines_cure_model(arm):
    theirs = MixtureCureFitter(ExponentialFitter()).fit(*arm)
    with pytest.warns(StatisticalWarning, match="cannot tell a cure from a heavy tail"):
        free = BernsteinEGPDFitter(1, "mle", cure=True).fit(*arm)
        held = BernsteinEGPDFitter(1, "penalized", cure=True, prior=Prior(xi=(0, 1e-4))).fit(*arm)
    assert free.log_likelihood_ >= theirs.log_likelihood_ - 1e-6
    assert held.log_likelihood_ == pytest.approx(theirs.log_likelihood_, abs=0.1)
    assert held.cured_fraction_ == pytest.approx(theirs.cured_fraction_, abs=0.04)


def test_the_likelihood_and_its_bootstrap():
    times, events = cured(600)
    fitter = BernsteinEGPDFitter(1, "mle", cure=True, n_draws=100).fit(times, events)
    law, p = stats.genpareto(fitter.xi_, 0, fitter.sigma_), fitter.cured_fraction_
    terms = np.where(events, (1 - p) * law.pdf(times), p + (1 - p) * law.sf(times))
    assert fitter.log_likelihood_ == pytest.approx(np.log(terms).sum())
    assert fitter.history_["log_likelihood"].item() == pytest.approx(fitter.log_likelihood_)
    error = fitter.summary.loc["cured_fraction_", "se(coef)"]
    assert error == pytest.approx((0.4 * 0.6 / 600) ** 0.5, rel=0.35)


def test_the_uncured_may_end_before_the_follow_up_does():
    times = np.append(np.random.default_rng(0).beta(1, 2, 300), np.full(200, 50.0))
    fitter = BernsteinEGPDFitter(1, "mle", cure=True).fit(times, times < 50)
    assert_allclose([fitter.xi_, fitter.cured_fraction_], [-0.5, 0.4], atol=0.08)
    assert fitter.hazard_at_times([5, np.inf]).tolist() == [0, 0]


def test_with_a_life_table_it_is_the_share_cured_of_the_disease(cls):
    rng = np.random.default_rng(1)
    disease = np.where(rng.random(3000) < 0.4, np.inf, rng.exponential(size=3000))
    times = np.minimum(disease, rng.exponential(1 / 0.05, 3000))
    table = LIFE_TABLE.assign(probability=-np.expm1(-0.05))
    fitter = with_cure(cls, n_draws=0).fit(
        np.minimum(times, 10), times < 10, background=BackgroundMortality(table, 50, time_unit=1)
    )
    assert fitter.cured_fraction_ == pytest.approx(0.4, abs=0.03)
    assert fitter.distribution_.mean() == pytest.approx(0.4 / 0.05 + 0.6 / 1.05, rel=0.07)


def test_a_heavy_tail_is_not_taken_for_a_cure_in_silence(cls):
    times = simulate(600, xi=1.5, censoring_mean=1e9)[0]
    with pytest.warns(StatisticalWarning, match="cannot tell a cure from a heavy tail"):
        with_cure(cls).fit(np.minimum(times, 6), times < 6)


def test_the_default_weighs_a_cure_only_while_some_are_left():
    times = np.random.default_rng(0).exponential(size=500)
    assert AveragedEGPDFitter().fit(times).distribution_.mean() == pytest.approx(1, abs=0.15)
    short = np.minimum(times, 1), times < 1
    weighed, ruled_out = (AveragedEGPDFitter(cure=cure).fit(*short) for cure in (None, False))
    share = weighed.members_.loc["cure", "weight"]
    assert 0 < weighed.cured_fraction_ < share * weighed.predict(1)
    assert weighed.cured_fraction_interval_[0] == ruled_out.cured_fraction_ == 0


def test_a_stored_cure(cls):
    with diagnostics_allowed():
        fitter = with_cure(cls, n_draws=40).fit(*PLACEBO)
        twin = pickle.loads(pickle.dumps(fitter))
        assert twin.cured_fraction_interval_ == fitter.cured_fraction_interval_


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cure": True}, "joint likelihood"),
        ({"cure": None, "method": "mle"}, "AveragedEGPDFitter"),
        ({"cure": 0.3, "method": "mle"}, "True, False or None"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        BetaEGPDFitter(**settings)


@pytest.mark.parametrize(
    ("size", "share", "end"), [(550, 0.9, 1000), (5000, 0.4, 100), (1000, 0.4, 8)]
)
def test_the_default_follows_a_long_plateau(size, share, end):
    rng = np.random.default_rng(0)
    times = np.where(rng.random(size) < share, np.inf, rng.weibull(1.5, size))
    fitter, left = (
        AveragedEGPDFitter().fit(np.minimum(times, end), times < end),
        np.mean(times > end),
    )
    estimate, lower, upper = fitter.conditional_survival(end, 0).iloc[0]
    assert estimate == pytest.approx(left, abs=0.007)
    assert lower < left < upper


def test_a_cure_that_is_only_those_left_warns():
    times = np.random.default_rng(3).exponential(10, 400)
    with pytest.warns(StatisticalWarning) as caught:
        BetaEGPDFitter("mle", cure=True).fit(np.minimum(times, 6), times <= 6)
    assert ["share left at the last event" in str(warning.message) for warning in caught] == [True]


def test_a_mean_that_is_infinite_only_by_a_guess_says_so():
    times = 10 * np.random.default_rng(0).weibull(1.3, 150)
    data = np.minimum(times, 8), times < 8
    fitter = AveragedEGPDFitter(n_draws=0).fit(*data)
    for ask in (lambda: fitter.restricted_mean(np.inf), lambda: fitter.mean_residual_life(5)):
        with pytest.warns(StatisticalWarning, match="cure=False"):
            assert ask()["estimate"].item() == np.inf
    assert AveragedEGPDFitter(cure=False).fit(*data).distribution_.mean() < 30


def test_a_constant_hazard_ratio_keeps_its_interval_where_some_draws_have_no_hazard():
    arm = np.arange(400) % 2
    times = np.random.default_rng(0).exponential(10, 400) / 0.6**arm
    rows = pd.DataFrame({"T": np.minimum(times, 6), "E": times <= 6, "arm": arm})
    with diagnostics_allowed():
        fitter = EGPDRegressionFitter(cure=True, effects="constant").fit(rows, "T", "E")
    curves = [fitter.curve({"arm": value}) for value in (1, 0)]
    expected = np.exp(fitter.confidence_intervals_.iloc[0])
    assert_allclose(Contrast(*curves).hazard_ratio(10).iloc[0, 1:], expected, rtol=0.1)
    assert_allclose(Contrast(*curves, waning=(4, 8)).hazard_ratio(12), 1)
