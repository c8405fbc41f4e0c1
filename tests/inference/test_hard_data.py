"""Kinds of data on which a fit could be confident and wrong. Each has its right value."""

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import FITTERS, PLACEBO, SINGLE, diagnostics_allowed, simulate
from hypothesis import given
from hypothesis import strategies as st
from lifelines import ExponentialFitter
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from lifelines_egpd import (
    AveragedEGPDFitter,
    BackgroundMortality,
    BetaEGPDFitter,
    EGPDRegressionFitter,
    Prior,
    backtest,
    compare,
)
from lifelines_egpd.inference.draws import check_estimate

AGES = np.arange(111)
TABLE = pd.DataFrame({"age": AGES, "qx": -np.expm1(-3e-5 * np.exp(0.097 * AGES))})


def joint(cls, **settings):
    return cls(**settings | ({"method": "penalized"} if cls in SINGLE.values() else {}))


def holds(fitter, time, truth):
    lower, upper = fitter.confidence_interval_at_times(time).iloc[0]
    return lower < truth < upper


def renewals(months, size=1000, period=12):
    """Churn of 1% a month, and 20% at each renewal: bounds and counts."""
    m = np.arange(1, months + 1)
    survival = np.append(1, np.cumprod(np.where(m % period, 0.99, 0.8)))
    counts = np.round(size * np.append(-np.diff(survival), survival[-1]))
    return np.append(m - 1, months), np.append(m, np.inf), counts, survival[-1]


@pytest.mark.parametrize(("months", "size"), [(24, 1000), (12, 1000), (36, 100_000)])
@pytest.mark.parametrize("exact", [False, True])
def test_a_spike_at_the_end_does_not_set_the_tail(months, size, exact):
    lower, upper, counts, left = renewals(months, size)
    fitter = AveragedEGPDFitter()
    with pytest.warns(StatisticalWarning) as caught:
        if exact:
            fitter.fit(np.minimum(upper, months), upper < np.inf, weights=counts)
        else:
            fitter.fit_interval_censoring(lower, upper, weights=counts)
    assert any("bursts" in str(warning.message) for warning in caught)
    assert holds(fitter, months + 6, left * 0.99**6)
    assert holds(fitter, months + 12, left * 0.99**11 * 0.8)
    assert left / 2 < fitter.predict(months + 6) < left


def test_a_member_on_its_bound_is_named():
    times = np.random.default_rng(0).weibull(6, 600)
    with pytest.warns(StatisticalWarning, match="member .*, of weight .* bound xi = -1"):
        AveragedEGPDFitter(prior=Prior(xi=(-1, 0.01))).fit(np.minimum(times, 0.9), times < 0.9)


@pytest.mark.parametrize("late_entry", [False, True])
def test_a_failure_free_period_or_age_as_the_time_scale(late_entry):
    covered = 0
    for seed in range(5):
        times = 10 * np.random.default_rng(seed).weibull(2, 400)
        entry = np.full(400, 100.0 * late_entry)
        with diagnostics_allowed():
            fitter = AveragedEGPDFitter().fit(100 + np.minimum(times, 10), times <= 10, entry=entry)
        _, lower, upper = fitter.conditional_survival(16, given=100).iloc[0]
        covered += lower < np.exp(-(1.6**2)) < upper
        assert fitter.members_.loc["last half", "start"] > 102
    assert covered == 5


def test_the_sampler_finds_the_posterior_of_rare_events():
    times = 1000 * (np.arange(0.5, 1000) / 1000) ** 2.5  # Weibull, of shape 0.4
    data = {"durations": np.append(times, 1000), "weights": np.append(np.ones(1000), 999_000)}
    ends = []
    for seed in (0, 1):
        fitter = BetaEGPDFitter("penalized", random_state=seed)
        fitter.fit(event_observed=np.arange(1001) < 1000, **data)
        failures = 1e6 * (1 - fitter.sample_survival_functions(5000).to_numpy())
        assert np.median(failures) == pytest.approx(1e6 * (1 - fitter.predict(5000)), rel=0.01)
        ends.append(np.quantile(failures, [0.025, 0.975]))
        assert ends[-1][0] < 1904 < ends[-1][1]
    assert_allclose(*ends, rtol=0.025)


def test_an_estimate_outside_its_draws_warns():
    near, far = (BetaEGPDFitter().fit(scale * PLACEBO[0], PLACEBO[1]) for scale in (1, 30))
    check_estimate(near._result.model, near.curve_.source.draws(), 59)
    with pytest.warns(ConvergenceWarning, match="outside its draws"):
        check_estimate(far._result.model, near.curve_.source.draws(), 59)


def test_a_cohort_healthier_than_its_table(cls):
    years = np.arange(47)
    cumulative = np.append(0, 0.7 * -np.log1p(-TABLE["qx"][65:]).cumsum())
    times = np.interp(np.random.default_rng(0).exponential(size=3000), cumulative, years)
    data, died = (np.minimum(times, 6), times < 6), (times < 6).sum()
    with pytest.warns(StatisticalWarning, match=rf"{died} deaths against 3\d\d expected") as caught:
        joint(cls).fit(*data, background=BackgroundMortality(TABLE, 65, time_unit="years"))
    assert len(caught) == 1
    scaled = BackgroundMortality(TABLE, 65, time_unit="years", multiplier=0.7)
    mean = joint(cls).fit(*data, background=scaled).distribution_.mean()
    assert mean == pytest.approx(times.mean(), abs=0.8)


@pytest.mark.parametrize("cls", [BetaEGPDFitter, AveragedEGPDFitter])
@pytest.mark.parametrize(("end", "keep_events", "keep_others"), [(1, 0.09, 0.95), (0.03, 1, 0.021)])
def test_weights_that_depend_on_the_outcome(cls, end, keep_events, keep_others):
    """The band is as wide as the spread of the weighted share over repeated samples."""

    def sample(seed):
        rng = np.random.default_rng(seed)
        times = rng.exponential(size=12_000 if end < 1 else 4000)
        chances = np.where(times < end, keep_events, keep_others)
        kept = rng.random(len(times)) < chances
        return times[kept], 1 / chances[kept]

    shares = [np.average(times > 0.8 * end, weights=w) for times, w in map(sample, range(400))]
    times, weights = sample(0)
    fitter = joint(cls).fit(np.minimum(times, end), times < end, weights=weights)
    assert fitter.sample_survival_functions(0.8 * end).T.std().item() == pytest.approx(
        np.std(shares), rel=0.25
    )


def test_a_misfit_to_intervals_warns(name):
    lower, upper, counts, _ = renewals(30)
    with pytest.warns(StatisticalWarning) as caught:
        settings = {} if name == "beta" else {"m": 2}
        SINGLE[name](**settings).fit_interval_censoring(lower, upper, weights=counts)
    (message,) = [str(w.message) for w in caught if "Turnbull" in str(w.message)]
    time = int(message.split("at time ")[1].split(".")[0])
    assert f"against {counts[time:].sum() / counts.sum():.3f}" in message


def test_a_misfit_to_left_censored_times_warns():
    times = np.append(simulate(3000, censoring_mean=1e9)[0], np.linspace(2, 2.1, 1500))
    with pytest.warns(StatisticalWarning, match="far from Turnbull"):
        BetaEGPDFitter().fit_left_censoring(np.maximum(times, 0.2), times > 0.2)


@pytest.mark.parametrize(
    ("rounding", "round_"), [("up", np.ceil), ("down", np.floor), ("nearest", np.round)]
)
def test_whole_periods(cls, rounding, round_):
    periods = round_(np.random.default_rng(0).exponential(6, 6000))
    fitter = cls(n_draws=0).fit(np.minimum(periods, 10), periods <= 10, rounding=rounding)
    steps = fitter.transition_probabilities(1, 3)["estimate"]
    assert_allclose(steps, -np.expm1(-1 / 6), atol=0.012)
    assert_allclose(fitter.predict([5, 10]), stats.expon.sf([5, 10], scale=6), atol=0.015)


def test_a_guess_at_rounding_that_matters_names_the_argument(cls):
    periods = np.ceil(np.random.default_rng(0).exponential(6, 6000))
    with pytest.warns(StatisticalWarning) as caught:
        joint(cls).fit(np.minimum(periods, 10), periods <= 10)
    assert any('rounding="up"' in str(warning.message) for warning in caught)


def test_bad_rounding():
    with pytest.raises(ValueError, match="rounding must be one of"):
        AveragedEGPDFitter().fit(*PLACEBO, rounding="ceil")
    with pytest.raises(ValueError, match="two ends of its period"):
        AveragedEGPDFitter().fit_left_censoring(*PLACEBO, rounding="up")


@pytest.mark.parametrize("cls", [BetaEGPDFitter, AveragedEGPDFitter])
def test_any_backend_gives_the_same_draws(cls, monkeypatch):
    expected = joint(cls).fit(*PLACEBO).sample_survival_functions(90)
    used = []
    monkeypatch.setattr(
        "lifelines_egpd.inference.draws.Parallel", lambda n: used.append(n) or joblib.Parallel(n)
    )
    with joblib.parallel_config(backend="multiprocessing"):
        fitter = joint(cls, n_jobs=2).fit(*PLACEBO, show_progress=True)
        assert_array_equal(fitter.sample_survival_functions(90), expected)
    assert set(used) == {2}


def censored(kind, fitter, times, events, **options):
    with diagnostics_allowed():
        if kind == "right":
            fitter.fit(times, events, **options)
        elif kind == "left":
            fitter.fit_left_censoring(times, events, **options)
        else:
            fitter.fit_interval_censoring(times / 2, np.where(events, times, np.inf), **options)
        return fitter.conditional_survival([0.5, 5], 0), fitter.AIC_, fitter.BIC_


@given(
    name=st.sampled_from(list(FITTERS)),
    kind=st.sampled_from(["right", "left", "interval"]),
    seed=st.integers(0, 1000),
    power=st.floats(-4, 4),
)
def test_the_scale_of_weights_and_counts_for_repeats_change_nothing(name, kind, seed, power):
    def fit(rows, weights):
        degree = {"m": 3} if name in ("bernstein", "histogram") else {}
        fitter = FITTERS[name](n_draws=0 if name == "histogram" else 40, **degree)
        return censored(kind, fitter, times[rows], events[rows], weights=weights)

    (times, events), rng, everyone = simulate(60, seed), np.random.default_rng(seed), np.arange(60)
    weights, counts = rng.uniform(0.5, 2, 60), rng.integers(1, 4, 60)
    for first, second in (
        (fit(everyone, weights), fit(everyone, weights * 10**power)),
        (fit(everyone, counts), fit(rng.permutation(everyone.repeat(counts)), None)),
    ):
        assert_allclose(first[0], second[0], atol=1e-3)
        assert_allclose(first[1:], second[1:], rtol=1e-4)


@pytest.mark.parametrize(("rounding", "round_"), [("up", np.ceil), ("down", np.floor)])
def test_whole_periods_in_backtest_and_compare(rounding, round_):
    periods = round_(np.random.default_rng(0).exponential(3, 20_000))
    fitter = BetaEGPDFitter("penalized", n_draws=0)
    assert backtest([fitter], periods, cuts=[5.5], rounding=rounding).table["error"].item() < 0.01
    with pytest.warns(StatisticalWarning, match="tail-misfit"):  # the shift is no EGPD
        fits = [fitter.fit(periods + 1, rounding=rounding), ExponentialFitter().fit(periods + 1)]
    with pytest.warns(StatisticalWarning, match="reads each time as a period"):
        assert compare(fits).table["AIC"].isna().tolist() == [True, False]


@pytest.mark.parametrize("stray", [1.0, 60.0, 90.0, "inspection"])
def test_a_stray_early_failure_does_not_undo_a_failure_free_period(stray):
    times = 100 + 10 * np.random.default_rng(2).weibull(2, 400)
    last_seen, failed, fitter = np.minimum(times, 110), times <= 110, AveragedEGPDFitter()
    if stray == "inspection":  # the first is at 101
        lower = np.floor(last_seen)
        fitter.fit_interval_censoring(lower * (lower > 100), np.where(failed, lower + 1, np.inf))
    else:
        fitter.fit(np.append(stray, last_seen), np.append(True, failed))
        assert fitter.predict(96) == pytest.approx(400 / 401, abs=2 / 401)  # two standard errors
        assert holds(fitter, 96, 400 / 401)
    assert holds(fitter, 116, np.exp(-(1.6**2)))
    assert fitter.predict(116) == pytest.approx(np.exp(-(1.6**2)), abs=0.07)


def test_most_events_before_the_first_visit():
    """A grid over the penalized likelihood puts its highest peak at a small kappa."""
    lower, counts = np.r_[0:7, 4:9] * 1.0, np.array([331, 24, 7, 4, 3, 3, 5, 25, 24, 25, 25, 24])
    upper = np.where(np.arange(12) < 7, lower + 1, np.inf)
    xi, level, kappa = np.meshgrid(
        np.linspace(0.05, 5, 25), np.linspace(-6, 3, 70), np.exp(np.linspace(-4, 3, 100))
    )
    law = stats.genpareto(xi[..., None], scale=(xi * 8 / np.expm1(xi * np.exp(level)))[..., None])
    with np.errstate(all="ignore"):
        heights = (
            np.log(law.cdf(upper) ** kappa[..., None] - law.cdf(lower) ** kappa[..., None]) @ counts
        )
    heights -= ((xi - 0.5) ** 2 + (level / 3) ** 2 + (np.log(kappa) / 3) ** 2) / 2
    fitter = BetaEGPDFitter("penalized").fit_interval_censoring(lower, upper, weights=counts)
    assert fitter.kappa_ == pytest.approx(kappa.flat[np.nanargmax(heights)], rel=0.5)


@pytest.mark.parametrize("kind", [AveragedEGPDFitter, EGPDRegressionFitter])
def test_a_last_period_that_was_watched_in_part_gives_the_right_mean(kind):
    lives = 10 * np.random.default_rng(0).weibull(3, 2000)

    def fit(stop):
        rows = pd.DataFrame({"T": np.round(np.minimum(lives, stop)), "E": lives < stop})
        if kind is AveragedEGPDFitter:
            return kind(hazard="rising").fit(rows["T"], rows["E"], rounding="nearest")
        return kind(hazard="rising").fit(rows, "T", "E", rounding="nearest")

    for stop in (8, 8.499):
        assert fit(stop).curve_.distribution_.mean() == pytest.approx(lives.mean(), rel=0.05)
