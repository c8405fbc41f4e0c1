"""The censored likelihood score of ``Comparison.tail_score``."""

import numpy as np
import pytest
from helpers import LIFE_TABLE, PLACEBO, diagnostics_allowed, model, simulate
from hypothesis import given
from hypothesis import strategies as st
from lifelines import (
    ExponentialFitter,
    KaplanMeierFitter,
    PiecewiseExponentialFitter,
    WeibullFitter,
)
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import optimize, stats

from lifelines_egpd import BackgroundMortality, BetaEGPDFitter, compare
from lifelines_egpd.data import validator
from lifelines_egpd.inference.tail_score import Folds


def rows_of(times, events=None, entry=None, weights=None):
    return validator.read("right", {"durations": times}, events, entry, weights).rows


def score(model, rows, weights, threshold):
    return Folds(rows, weights[None]).score([model], threshold)


def gpd(xi, sigma):
    return model("beta", xi, sigma, 1)


@given(st.integers(0, 1000), st.floats(0.05, 1), st.floats(0.1, 0.9))
def test_without_censoring_it_is_the_published_score(seed, xi, share):
    times = np.random.default_rng(seed).lognormal(size=40)
    rows, threshold, law = rows_of(times), np.quantile(times, share), stats.genpareto(xi, scale=2)
    expected = np.where(times > threshold, law.logpdf(times), law.logcdf(threshold)).sum()
    assert score(gpd(xi, 2), rows, rows.weights, threshold) == pytest.approx(expected)


@pytest.mark.parametrize("case", ["censored", "late", "weighted", "tied"])
def test_the_true_distribution_scores_highest(case):
    times, events = simulate(30_000, censoring_mean=2)
    rng = np.random.default_rng(1)
    entry, weights, seen = np.zeros(len(times)), None, np.full(len(times), True)
    if case == "late":
        entry = rng.uniform(-1, 2, len(times)).clip(0)
        seen = times > entry
    if case == "weighted":  # the short times are sampled less often
        seen = (times > 0.5) | (rng.random(len(times)) < 0.3)
        weights = np.where(times > 0.5, 1, 1 / 0.3)[seen]
    if case == "tied":
        times = (np.floor(times * 10) + 0.5) / 10
    rows = rows_of(times[seen], events[seen], entry[seen], weights).distinct
    best = optimize.minimize(
        lambda x: -score(gpd(*x), rows, rows.weights, 1.0),
        [0.3, 1.3],
        method="Nelder-Mead",
        options={"xatol": 0.01, "fatol": 0.1},
    )
    assert_allclose(best.x, [0.5, 1], atol=0.06)


def test_the_shape_before_the_threshold_does_not_count():
    rows = rows_of(*simulate(200))
    median = stats.genpareto(0.5).median()
    even, uneven = (model("histogram", 0.5, 1, [w, 0.5 - w, 0.25, 0.25]) for w in (0.25, 0.05))
    scores = [[score(one, rows, rows.weights, u) for one in (even, uneven)] for u in (median, 0.1)]
    assert scores[0][0] == pytest.approx(scores[0][1])
    assert scores[1][0] > scores[1][1] + 10


def test_a_spike_on_tied_times_gains_nothing():
    times = np.ceil(np.random.default_rng(0).exponential(3, 500))
    bins = np.histogram(stats.genpareto(1e-9, scale=3).cdf(times), 1000, (0, 1))[0]
    spiky, rows = model("histogram", 1e-9, 3, (bins + 1e-3) / (bins + 1e-3).sum()), rows_of(times)
    gain = score(spiky, rows, rows.weights, 2.5) - score(gpd(1e-9, 3.5), rows, rows.weights, 2.5)
    assert gain < 20  # by its density at the ties, it would gain hundreds


@given(st.integers(0, 1000), st.booleans())
def test_the_folds_share_out_the_score_whatever_the_order_of_the_rows(seed, counts):
    rng = np.random.default_rng(seed)
    times, events = simulate(60, seed)
    weights = rng.integers(1, 5, 60) if counts else rng.uniform(0.5, 2, 60)
    first, second = (
        Folds.of(rows_of(times[k], events[k], None, weights[k]), np.random.default_rng(0))
        for k in (np.arange(60), rng.permutation(60))
    )
    assert_allclose(first.held_out, second.held_out)
    rows, threshold = first.rows, np.median(times[events])
    parts = [score(gpd(0.5, 1), rows, one, threshold) for one in first.held_out]
    assert sum(parts) == pytest.approx(score(gpd(0.5, 1), rows, rows.weights, threshold))


def test_each_fold_is_scored_by_a_fit_to_the_others():
    times = np.sort(np.random.default_rng(0).exponential(size=50))
    fit = ExponentialFitter().fit(times)
    expected = 0
    for held_out in Folds.of(rows_of(times), np.random.default_rng(3)).held_out > 0:
        law, scored = stats.expon(scale=times[~held_out].mean()), times[held_out]
        expected += np.where(scored > 1, law.logpdf(scored), law.logcdf(1)).sum()
    found = compare([fit]).tail_score(1, random_state=3)
    assert found.loc["Exponential", 1] == pytest.approx(expected, rel=1e-5)
    assert fit.lambda_ == pytest.approx(times.mean(), rel=1e-4)


def test_counts_score_as_repeated_rows_and_sampling_weights_have_no_scale():
    def scores(*data, **options):
        with diagnostics_allowed():
            return compare([BetaEGPDFitter().fit(*data, **options)]).tail_score()

    data, counts = simulate(120), np.arange(120) % 3 + 1
    repeated = [np.repeat(one, counts) for one in data]
    assert_allclose(scores(*data, weights=counts), scores(*repeated), rtol=1e-5)
    weights = np.random.default_rng(0).uniform(0.5, 2, 120)
    assert_allclose(scores(*data, weights=weights), scores(*data, weights=64 * weights), rtol=1e-5)


@pytest.mark.slow
def test_it_prefers_the_right_tail_where_aic_prefers_the_right_body():
    levels = np.random.default_rng(0).exponential(size=2000)
    # A Weibull of shape 3, whose top tenth is replaced by an exponential tail.
    start = np.log(10)
    times = np.where(levels < start, levels ** (1 / 3), start ** (1 / 3) + (levels - start) / 3)
    fits = [
        WeibullFitter().fit(times),
        PiecewiseExponentialFitter([0.5, 1, start ** (1 / 3)]).fit(times),
    ]
    comparison = compare(fits)
    assert comparison.table["AIC"].idxmin() == "Weibull"
    assert comparison.tail_score(start ** (1 / 3)).idxmax().item() == "PiecewiseExponential"


@pytest.mark.slow
@pytest.mark.parametrize(("rounding", "round_"), [("up", np.ceil), ("down", np.floor)])
def test_a_fit_to_whole_periods_is_scored_on_them(rounding, round_):
    periods = round_(np.random.default_rng(0).exponential(4, 3000))
    with diagnostics_allowed():
        fit = BetaEGPDFitter("penalized").fit(periods, rounding=rounding)
    threshold = 3.5 + (rounding == "up")  # the end of the fourth period
    law, ends = stats.geom(-np.expm1(-1 / 4)), periods + (rounding == "down")
    expected = np.where(ends > 4, law.logpmf(ends), law.logcdf(4)).sum()
    assert compare([fit]).tail_score(threshold).iloc[0, 0] == pytest.approx(expected, abs=10)


def test_a_model_that_rules_out_a_time_scores_minus_infinity():
    rows = rows_of([0.5, 1, 1.5, 3])
    assert score(gpd(-0.5, 1), rows, rows.weights, 0.7) == -np.inf


def test_the_default_thresholds_leave_their_shares_and_split_no_tie():
    fit = KaplanMeierFitter().fit(np.repeat(np.arange(1, 21), 5))
    assert compare([fit]).tail_score().columns.tolist() == [10.5, 15.5, 18.5]


def test_what_has_no_tail_score():
    background = BackgroundMortality(LIFE_TABLE, 70, time_unit="months")
    relative = BetaEGPDFitter("penalized").fit(*PLACEBO, background=background)
    comparison = compare([relative, KaplanMeierFitter().fit(*PLACEBO)])
    with pytest.warns(StatisticalWarning, match="BetaEGPD has no tail score. Its life table"):
        assert comparison.tail_score().isna().all(axis=None)
    with pytest.raises(ValueError, match="Give times, and not shares"):
        comparison.tail_score(0.9)
    with pytest.warns(StatisticalWarning, match="too few events"):
        compare([ExponentialFitter().fit([1, 2, 5], [1, 1, 0])]).tail_score()
    with pytest.raises(ValueError, match="two different times"):
        compare([KaplanMeierFitter().fit([1, 2], [1, 0])]).tail_score()
    with pytest.raises(ValueError, match="right-censored"):
        compare([ExponentialFitter().fit_interval_censoring([1, 2], [2, 4])]).tail_score()
