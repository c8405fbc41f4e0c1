"""The regression's estimates and intervals, against Cox's model, the truth and closed forms."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, WeibullAFTFitter
from lifelines.datasets import load_rossi
from lifelines.exceptions import StatisticalWarning
from regression_cases import (
    COVARIATES,
    CROSSINGS,
    EFFECTS,
    VARIANTS,
    crossing,
    life_table,
    outside_kaplan_meier,
    proportional,
    risk,
    true_survival,
)

from lifelines_egpd import BackgroundMortality, Contrast, EGPDRegressionFitter
from lifelines_egpd.data import validator
from lifelines_egpd.data.rows import Rows
from lifelines_egpd.models.base import EGPD
from lifelines_egpd.models.beta import Beta
from lifelines_egpd.models.scaled import Scaled
from lifelines_egpd.regression.effects import fit_effects
from lifelines_egpd.regression.likelihood import RatioLikelihood, make_blocks

DF = proportional(600)
TIMES = np.array([1.0, 5, 12, 40])


def fit(df, formula=None, **options):
    return EGPDRegressionFitter(n_draws=200).fit(df, "T", "E", formula=formula, **options)


@pytest.fixture(scope="module")
def model():
    return fit(DF)


@np.errstate(all="ignore")
def test_the_likelihood_and_its_derivatives_under_every_kind_of_censoring():
    rng = np.random.default_rng(0)
    lower, kind, z = rng.uniform(1, 5, 30), np.arange(30) % 3, rng.normal(size=(30, 2))
    upper = lower + np.array([0, 1.5, np.inf])[kind]
    entry, weights, known = rng.uniform(0, 1, 30), rng.integers(1, 4, 30), rng.uniform(0, 0.1, 30)
    base = EGPD.from_table(Beta, np.array([[0.2, 3.0, 1.4]]))
    knots, table = np.array([0.0, 2, 3.5, 6]), rng.normal(0, 0.4, (4, 3))
    rows = Rows.of(lower, upper, entry, weights, known)
    likelihood = RatioLikelihood(list(make_blocks(rows, z, base, knots)))
    value, gradient, information = likelihood.derivatives(table)

    each = Scaled(base.take(np.zeros(30, int)), knots, np.exp(table[:, 0] + z @ table[:, 1:].T))
    cumulative, log_hazard = each.hazards(np.column_stack([entry, lower, upper]))
    start, low, high = np.exp(-cumulative.T)
    density = low * (np.exp(log_hazard[:, 1]) + known)
    chance = np.choose(kind, [density, low - high * np.exp(-known), low]) / start
    assert value == pytest.approx(weights @ np.log(chance))
    for index, step in enumerate(1e-5 * np.eye(12).reshape(12, 4, 3)):
        above, below = (likelihood.derivatives(table + sign * step) for sign in (1, -1))
        assert gradient[index] == pytest.approx((above[0] - below[0]) / 2e-5, abs=1e-6)
        assert information[index] == pytest.approx((below[1] - above[1]) / 2e-5, abs=1e-6)


@pytest.mark.parametrize("name", VARIANTS)
def test_coefficients_agree_with_cox(name):
    size, make = VARIANTS[name]
    df, options = make(size, 1)
    ours, cox = fit(df, **options), CoxPHFitter().fit(df, "T", "E", **options)
    assert (abs(ours.params_ - cox.params_) < 0.2 * cox.standard_errors_).all()
    assert ours.standard_errors_.to_numpy() == pytest.approx(cox.standard_errors_, rel=0.06)


@pytest.mark.parametrize("penalizer", [0.0, 0.2, np.linspace(0, 1, 7)])
def test_rossi_agrees_with_cox(penalizer):
    ours, cox = (
        kind(penalizer=penalizer).fit(load_rossi(), "week", "arrest")
        for kind in (EGPDRegressionFitter, CoxPHFitter)
    )
    assert list(ours.summary) == list(cox.summary)
    assert (abs(ours.params_ - cox.params_) < 0.05 * cox.standard_errors_).all()
    assert ours.concordance_index_ == pytest.approx(cox.concordance_index_, abs=0.003)
    assert ours.log_likelihood_ratio_test().test_statistic == pytest.approx(33.27, abs=0.3)


def test_the_intervals_of_coefficients_cover():
    errors = []
    for seed in range(60):
        df = proportional(150, seed)
        x = df[COVARIATES].to_numpy()
        data = validator.read("right", {"durations": df["T"]}, df["E"], None, None)
        effects = fit_effects(data.rows, (x - x.mean(0)) / x.std(0), np.zeros((3, 3)))
        gaps = effects.average[1:] - EFFECTS * x.std(0)
        errors.append(gaps / np.diag(effects.average_covariance) ** 0.5)
    assert 0.92 <= np.mean(np.abs(errors) < 1.96) <= 0.98


@pytest.mark.parametrize("name", CROSSINGS)
def test_crossing_hazards_are_followed(name):
    df = crossing(name, 500)
    assert outside_kaplan_meier(fit(df), df) < 0.05
    with pytest.warns(StatisticalWarning, match="far from Kaplan-Meier where 'arm' is"):
        stiff = EGPDRegressionFitter(effects="constant").fit(df, "T", "E")
    assert outside_kaplan_meier(stiff, df) > 0.15


def test_a_band_within_the_data_is_as_wide_as_a_parametric_one():
    """The peer is Weibull regression, the true model, with draws from its normal approximation."""
    peer = WeibullAFTFitter().fit(DF, "T", "E")
    drawn = np.random.default_rng(0).multivariate_normal(peer.params_, peer.variance_matrix_, 4000)
    drawn = pd.DataFrame(drawn, columns=peer.params_.index)
    row = pd.Series({"arm": 1, "age": 80, "marker": -1, "Intercept": 1})
    theirs = np.exp(-((8 / np.exp(drawn["lambda_"] @ row)) ** np.exp(drawn["rho_", "Intercept"])))
    constant = EGPDRegressionFitter(effects="constant").fit(DF, "T", "E")
    ours = constant.curve(row).sample_survival_functions(8).iloc[0]
    assert ours.std() == pytest.approx(theirs.std(), rel=0.15)
    assert ours.mean() == pytest.approx(theirs.mean(), abs=theirs.std())


def test_the_draws_of_two_arms_give_the_interval_of_their_hazard_ratio():
    constant = EGPDRegressionFitter(effects="constant", n_draws=1000).fit(DF, "T", "E")
    first, second = (constant.curve(DF[:1].assign(arm=arm)) for arm in (1, 0))
    row = constant.summary.loc["arm"]
    wanted = row[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]].to_numpy()
    for found in Contrast(first, second).hazard_ratio([2, 10, 18]).to_numpy():
        assert found[0] == pytest.approx(wanted[0])
        assert found == pytest.approx(wanted, rel=0.03)


def test_an_effect_fades_past_the_data_and_its_band_holds_no_fading(model):
    first, second = (model.curve(DF[:1].assign(arm=arm)) for arm in (1, 0))
    ratios = Contrast(first, second).hazard_ratio([15, 22, 45, 150])
    assert ratios["estimate"].is_monotonic_increasing
    assert ratios["estimate"].iloc[0] < 0.8 < ratios["estimate"].iloc[-1] < 1
    assert (ratios["lower"] < ratios["estimate"].iloc[0]).all()


def test_clusters_widen_the_band_of_survival_too():
    df, options = VARIANTS["clusters"][1](300, 0)
    once, thrice = fit(proportional(300)), fit(df, **options)
    spreads = [f.curve(df[:30]).sample_survival_functions(6).std(axis=1) for f in (once, thrice)]
    assert spreads[1].item() == pytest.approx(spreads[0].item(), rel=0.25)


def test_the_huge_effect_of_an_accelerated_life_test():
    rng = np.random.default_rng(0)
    stress = np.repeat([0.0, 1, 2, 3], 60)
    times = 1000 * np.exp(-0.8 * stress) * rng.weibull(4, 240)
    df = pd.DataFrame({"stress": stress, "T": np.minimum(times, 1100), "E": times < 1100})
    found = EGPDRegressionFitter(effects="constant").fit(df, "T", "E")
    assert found.params_.item() == pytest.approx(3.2, abs=2 * found.standard_errors_.item())
    medians = 1000 * np.exp(-0.8 * np.arange(4)) * np.log(2) ** 0.25
    assert found.predict_median({"stress": range(4)}).to_numpy() == pytest.approx(medians, rel=0.1)


def test_left_and_interval_censoring():
    df = proportional(2000, 2)
    full = proportional(2000, 2, end=np.inf)["T"]
    seen = np.minimum(np.floor(full / 2) * 2, 14)
    visits = df[COVARIATES].assign(L=seen, R=np.where(full < 14, seen + 2, np.inf))
    late = df[COVARIATES].assign(T=np.maximum(full, 2), E=full > 2)
    for found in (
        EGPDRegressionFitter().fit_interval_censoring(visits, "L", "R"),
        EGPDRegressionFitter().fit_left_censoring(late, "T", "E"),
    ):
        assert (abs(found.params_ - EFFECTS) < 2.5 * found.standard_errors_).all()
        curves = found.predict_survival_function(df[:20], [4, 10]).to_numpy().T
        assert curves == pytest.approx(true_survival(df[:20], np.array([4, 10])), abs=0.05)


def test_with_a_life_table_each_row_has_its_own_age():
    rng, df = np.random.default_rng(0), proportional(4000, 3, end=np.inf)
    df["years"] = rng.uniform(50, 90, len(df))
    level = 3e-5 * np.exp(0.097 * (df["years"] - 0.5)) / 0.097  # the table is flat within a year
    times = np.minimum(df["T"], np.log1p(rng.exponential(size=len(df)) / level) / 0.097)
    df = df.assign(T=np.minimum(times, 10), E=times < 10)
    background = BackgroundMortality(life_table(), "years", time_unit="years")
    found = fit(df, "arm + age + marker", background=background)
    assert (abs(found.params_ - EFFECTS) < 2.5 * found.standard_errors_).all()

    truth = true_survival(df, np.array([8.0]))[:, 0] * np.exp(-level * np.expm1(0.097 * 8))
    each = found.predict_survival_function(df, 8).iloc[0]
    assert np.mean(abs(each - truth)) < 0.015
    curve = found.curve(df)
    assert curve.predict(8) == pytest.approx(each.mean())
    assert curve.sample_survival_functions(8).iloc[0].mean() == pytest.approx(
        each.mean(), abs=0.005
    )
    assert curve.excess_distribution_.sf(8) == pytest.approx(true_survival(df, 8).mean(), abs=0.02)
    assert found.score(df) * len(df) == pytest.approx(found.log_likelihood_)
    with pytest.raises(ValueError, match="years"):
        found.curve(df[COVARIATES])


def test_a_cured_fraction_for_each_profile():
    rng, df = np.random.default_rng(0), proportional(3000)
    level = rng.exponential(size=len(df)) / risk(df)  # the baseline's levels off at 1
    times = np.where(level < 1, -2 * np.log(np.maximum(1 - level, 1e-300)), np.inf)
    df = df.assign(T=np.minimum(times, 15), E=times < 15)
    found = EGPDRegressionFitter(cure=True, effects="constant").fit(df, "T", "E")
    lasting = found.predict_survival_function(df[:20], np.inf).iloc[0]
    assert lasting.to_numpy() == pytest.approx(np.exp(-risk(df[:20])), abs=0.05)
    assert np.isinf(found.predict_median(df[:20])).tolist() == (lasting > 0.5).tolist()
    assert found.curve(df[:20]).predict(np.inf) == pytest.approx(lasting.mean())


def same(first, second, rows, other_rows=None, scale=1.0, tolerance=2e-3):
    ours = first.predict_survival_function(rows, TIMES).to_numpy()
    theirs = second.predict_survival_function(
        rows if other_rows is None else other_rows, TIMES * scale
    )
    assert ours == pytest.approx(theirs.to_numpy(), abs=tolerance)


@pytest.mark.parametrize("formula", [None, "arm * age + marker + I(age ** 2)"])
def test_units_and_origins_change_nothing(formula):
    moved = DF.assign(age=DF["age"] * 1e-3 + 2, marker=DF["marker"] * -1e8, arm=DF["arm"] + 1)
    moved["T"] *= 1e9
    same(fit(DF, formula), fit(moved, formula), DF[:9], moved[:9], 1e9)


def test_the_order_of_rows_and_columns_changes_nothing(model):
    same(model, fit(DF.iloc[::-1, ::-1]), DF[:9])


def test_counts_are_repeated_rows_and_sampling_weights_have_no_scale():
    counts = np.arange(len(DF)) % 3
    counted = fit(DF.assign(w=counts), weights_col="w", rounding="none")
    repeated = fit(DF.loc[DF.index.repeat(counts)], rounding="none")
    small, large = (fit(DF.assign(w=counts * k), weights_col="w") for k in (0.013, 170.3))
    for first, second in ((counted, repeated), (small, large)):
        same(first, second, DF[:9])
        assert first.standard_errors_.to_numpy() == pytest.approx(second.standard_errors_, rel=1e-3)
    assert counted.curve(DF.assign(w=counts)).predict(9) == pytest.approx(
        repeated.curve_.predict(9), abs=1e-3
    )


def test_the_fitted_rows_curve_allows_for_late_entry():
    df, options = VARIANTS["late entry"][1](5000, 0)
    truth = true_survival(proportional(5000), 8).mean()
    assert fit(df, **options).curve_.predict(8) == pytest.approx(truth, abs=0.015)
