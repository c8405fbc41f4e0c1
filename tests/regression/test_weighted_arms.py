"""In a matching-adjusted comparison, the scale of one arm's weights makes no difference."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from numpy.testing import assert_allclose

from lifelines_egpd import EGPDRegressionFitter


def comparison(scale=1.0, seed=0):
    """300 weighted subjects in arm 1, against 300 unweighted ones."""
    rng = np.random.default_rng(seed)
    arm, age, sex = np.repeat([1, 0], 300), rng.normal(size=600), rng.integers(2, size=600)
    times = rng.exponential(np.where(arm, 7, 5) * np.exp(-0.2 * age))
    weights = rng.lognormal(0.5 * sex, 0.7)
    weights = np.where(arm, scale * weights / weights[:300].mean(), 1)
    df = pd.DataFrame({"T": np.minimum(times, 6), "E": times <= 6, "w": weights})
    return df.assign(arm=arm, age=age, sex=sex)


def fit(df, formula):
    return EGPDRegressionFitter().fit(df, "T", "E", weights_col="w", formula=formula)


def cox(df, formula):
    return CoxPHFitter().fit(df, "T", "E", weights_col="w", formula=formula, robust=True)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["arm", "C(arm) + age + sex"])
def test_the_scale_of_one_arm_changes_no_effect_and_no_curve(formula):
    plain, rows = fit(comparison(), formula), comparison()[295:305]
    peer = cox(comparison(), formula)
    assert_allclose(plain.standard_errors_, peer.standard_errors_, rtol=0.06)
    assert (abs(plain.params_ - peer.params_) < 0.5 * peer.standard_errors_).all()
    for scale in (1 / 300, 100):
        found = fit(comparison(scale), formula)
        assert_allclose(found.summary, plain.summary, rtol=1e-4)
        curves = (one.predict_survival_function(rows, [2, 5, 20]) for one in (found, plain))
        assert_allclose(*curves, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1 / 300, 100])
def test_each_arms_band_is_about_the_sandwich_of_its_weighted_share(scale):
    """With nobody censored before time 6, Kaplan-Meier at time 5 is a weighted mean."""
    found = fit(df := comparison(scale), "arm")
    for arm, rows in df.groupby("arm"):
        alive, shares = rows["T"] > 5, rows["w"] / rows["w"].sum()
        error = np.linalg.norm(shares * (alive - shares @ alive))
        draws = found.curve({"arm": arm}).sample_survival_functions(5).iloc[0]
        assert draws.std() == pytest.approx(error, rel=0.25)


def test_the_weights_are_reported_and_averaged_as_given():
    df = comparison(100)
    found = pickle.loads(pickle.dumps(fit(df, "arm")))
    assert_allclose(found.weights, df["w"])
    assert found.score(df) * df["w"].sum() == pytest.approx(found.log_likelihood_)
    each = found.predict_survival_function(df, 5).iloc[0]
    assert found.curve_.predict(5) == pytest.approx(np.average(each, weights=df["w"]))


def test_a_surveys_weights_keep_their_population():
    """The arm helps only men, who have nine tenths of the weight."""
    rng = np.random.default_rng(0)
    sex, arm = rng.integers(2, size=(2, 800))
    df = pd.DataFrame({"sex": sex, "arm": arm, "T": rng.exponential(np.exp(0.5 * sex * arm))})
    df = df.assign(E=df["T"] < 1, T=df["T"].clip(upper=1), w=(1 + 8 * sex) * rng.uniform(1, 2, 800))
    ours, peer = fit(df, "arm + sex"), cox(df, "arm + sex")
    assert (abs(ours.params_ - peer.params_) < 0.1 * peer.standard_errors_).all()
