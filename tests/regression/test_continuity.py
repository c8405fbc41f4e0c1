"""The hazard ratios over time move little when the data move little."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from regression_cases import sites

from lifelines_egpd import EGPDRegressionFitter
from lifelines_egpd.data.rows import Rows
from lifelines_egpd.regression.effects import fit_effects
from lifelines_egpd.regression.fading import Fading

MULTIPLES = np.linspace(0.05, 3, 60)  # of the follow-up


def cohort(seed, size):
    """Two arms whose hazards may cross, and a rare flag with no effect."""
    rng = np.random.default_rng(seed)
    arm, flag = np.arange(size) % 2, rng.permutation(size) < size // 12
    shapes = np.where(arm, rng.uniform(0.7, 1.6), 1)
    times = 10 * (rng.exponential(size=size) * np.exp(0.4 * arm)) ** (1 / shapes)
    ends = rng.uniform(4, 9, size)
    x = np.column_stack([arm, flag])
    return np.minimum(times, ends), times <= ends, 2 * (x - x.mean(axis=0))


def log_ratios(times, ended, z):
    """Each covariate's log hazard ratio, within the data and past them, and the fitted effects."""
    rows = Rows.of(times, np.where(ended, times, np.inf))
    effects, fading = fit_effects(rows, z, np.zeros((2, 2)), varying=True), Fading()
    slopes = 2 * fading.estimate(effects)[0, :, 1:].T
    at, knots = MULTIPLES * rows.last_time, fading.knots(effects)
    return np.array([np.interp(at, knots, one) for one in slopes]), effects


@pytest.mark.slow
@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 19), st.sampled_from([80, 240]))
def test_stretching_the_censored_times_moves_the_ratios_in_even_steps(seed, size):
    times, ended, z = cohort(seed, size)
    found = [log_ratios(times * np.where(ended, 1, 1 + k / 400), ended, z)[0] for k in range(5)]
    steps = np.diff(found, axis=0)
    assert abs(steps - np.median(steps, axis=0)).max() < 0.002


@pytest.mark.slow
@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 19), st.sampled_from([80, 240]))
def test_one_more_event_moves_the_arms_ratio_by_less_than_its_standard_error(seed, size):
    times, ended, z = cohort(seed, size)
    before, effects = log_ratios(times, ended, z)
    late = times == np.quantile(times[~ended], 0.75, method="lower")
    after = log_ratios(times, ended | late, z)[0]
    assert abs(after - before)[0].max() < 2 * effects.average_covariance[0, 0] ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3])
def test_levels_with_few_events_keep_their_constant_ratios(seed):
    """The true ratios are constant. A site has about 8 events, which cannot show otherwise."""
    df = sites(20, 300, seed)
    fitter = EGPDRegressionFitter(n_draws=0).fit(df, "T", "E", formula="arm + site")
    each = pd.DataFrame({"arm": 0, "site": df["site"].unique()})
    logs = np.log(fitter.predict_hazard(each, np.linspace(0.1, 14, 30)).to_numpy())
    assert np.ptp(logs - logs.mean(axis=1, keepdims=True), axis=0).max() < 0.5
