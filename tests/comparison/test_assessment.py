"""The criteria, medians, restricted means and plots of ``compare``."""

import pickle
from pathlib import Path

import lifelines
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import PLACEBO, diagnostics_allowed, simulate
from lifelines import ExponentialFitter, KaplanMeierFitter, WeibullAFTFitter, WeibullFitter
from lifelines.exceptions import ConvergenceWarning
from lifelines.utils import median_survival_times, restricted_mean_survival_time
from numpy.testing import assert_allclose
from scipy import integrate

from lifelines_egpd import BetaEGPDFitter, compare
from lifelines_egpd.comparison import aft

AFT = (WeibullAFTFitter, lifelines.LogNormalAFTFitter, lifelines.LogLogisticAFTFitter)


def cohort(n=300):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": rng.integers(2, size=n), "age": rng.normal(60, 10, n)})
    times = rng.weibull(1.5, n) * np.exp(0.8 * frame["arm"] - 0.03 * (frame["age"] - 60))
    ends = rng.uniform(0, 5, n)
    return frame.assign(T=np.minimum(times, ends), E=times <= ends)


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


def test_the_columns_of_earlier_releases_keep_their_places():
    table = compare([ExponentialFitter().fit(*PLACEBO)], [12]).table
    released = ["log_likelihood", "AIC", "km_distance", "tail_index", "S(12)"]
    assert table.columns.tolist() == [*released, "BIC", "median", "RMST(12)"]


def test_the_exponential_has_its_closed_forms():
    comparison = compare([ExponentialFitter().fit(*PLACEBO)], [24, np.inf])
    events = PLACEBO[1].sum()
    means = PLACEBO[0].sum() / events * np.exp(np.array([0, -1.96, 1.96]) / events**0.5)
    areas = [-means * np.expm1(-24 / means), means]
    quantiles = np.outer(np.log([2, 1000]), means)
    assert_allclose(comparison.restricted_mean(), areas, rtol=0.06)  # Monte Carlo error
    assert_allclose(comparison.quantiles([0.5, 0.999]), quantiles, rtol=0.06)
    bic = 2 * events * (np.log(means[0]) + 1) + np.log(len(PLACEBO[0]))
    found = comparison.table[["BIC", "median", "RMST(24)", "RMST(inf)"]].iloc[0]
    assert_allclose(found, [bic, quantiles[0, 0], areas[0][0], means[0]], rtol=1e-4)


def test_our_fits_give_their_own_figures_and_the_table_makes_no_draws():
    fit = BetaEGPDFitter("penalized", n_draws=50).fit(*PLACEBO)
    comparison = compare([fit], [60])
    for plot in (comparison.plot, comparison.plot_hazard, comparison.plot_loglogs):
        plot(ax=plt.figure().gca())
    assert comparison._fitters["BetaEGPD"].curve_.source.made is None
    assert comparison.table["BIC"].item() == fit.BIC_
    assert_allclose(comparison.quantiles(0.9), fit.quantiles(0.9))
    assert_allclose(comparison.restricted_mean(), fit.restricted_mean(60))


def test_bic_counts_subjects_and_not_rows():
    counts = np.arange(len(PLACEBO[0])) % 3 + 1
    repeated = WeibullFitter().fit(*(np.repeat(one, counts) for one in PLACEBO))
    table = compare([repeated, WeibullFitter().fit(*PLACEBO, weights=counts)]).table
    assert_allclose(table["BIC"], repeated.BIC_)


def test_kaplan_meier_has_lifelines_median_and_no_mean_past_the_data():
    fit = KaplanMeierFitter().fit(*PLACEBO)
    comparison = compare([fit], [40, 100])
    limits = median_survival_times(fit.confidence_interval_).iloc[0]
    assert_allclose(comparison.quantiles().iloc[0], [fit.median_survival_time_, *limits])
    means = comparison.restricted_mean()
    assert means["estimate"].iloc[0] == pytest.approx(restricted_mean_survival_time(fit, 40))
    assert means.iloc[1].isna().all()
    assert (comparison.quantiles(0.99)["estimate"] == np.inf).all()


def test_without_censoring_kaplan_meiers_mean_is_the_samples():
    times = np.random.default_rng(0).exponential(size=80)
    found = compare([KaplanMeierFitter().fit(times)]).restricted_mean([1, np.inf])
    for row, values in zip(found.to_numpy(), (times.clip(max=1), times), strict=True):
        reach = 1.959964 * values.std() / 80**0.5
        assert_allclose(row, values.mean() + np.array([0, -reach, reach]), rtol=1e-6)


def test_a_fit_with_no_covariance_keeps_its_estimate():
    fit = ExponentialFitter().fit(*PLACEBO)
    fit.variance_matrix_ *= -1
    with pytest.warns(ConvergenceWarning, match="no intervals"):
        found = compare([fit]).quantiles().iloc[0]
    assert_allclose(found, [fit.median_survival_time_, np.nan, np.nan])


@pytest.mark.slow
@pytest.mark.parametrize("kind", AFT)
def test_an_aft_fit_has_the_mean_of_its_subjects_curves(kind):
    frame = cohort()
    fit = kind().fit(frame, "T", "E")
    comparison = compare([fit], [3])
    row, times = comparison.table.iloc[0], np.linspace(1e-9, 3, 301)
    assert row.notna().all()

    def mean(times):
        return fit.predict_survival_function(frame, times=times).mean(axis=1).to_numpy()

    expected = [mean([3])[0], integrate.simpson(mean(times), x=times), 0.5]
    assert_allclose([row["S(3)"], row["RMST(3)"], *mean([row["median"]])], expected, atol=3e-4)
    assert row["BIC"] == pytest.approx(4 * np.log(300) - 2 * fit.log_likelihood_)
    x, y = drawn(comparison.plot_hazard(), comparison.table.index[0])
    assert_allclose(y, np.log(mean(x) / mean(x + 1e-6)) / 1e-6, atol=2e-3)
    if row["tail_index"]:
        assert np.log(mean([1e4]) / mean([1e5])) / np.log(10) == pytest.approx(
            1 / row["tail_index"]
        )


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["arm + age", "age", "1"])
def test_an_aft_fits_interval_is_that_from_all_its_coefficients(formula):
    frame = cohort()
    fit = WeibullAFTFitter().fit(frame, "T", "E", formula=formula)
    design = frame.assign(Intercept=1)[fit.params_["lambda_"].index].to_numpy()
    draws = np.random.default_rng(1).multivariate_normal(fit.params_, fit.variance_matrix_, 4000)
    curve = aft.curve_of(fit, n_draws=4000)
    for time in (0.3, 1.5, 6):
        each = np.exp(-((time / np.exp(design @ draws[:, :-1].T)) ** np.exp(draws[:, -1])))
        expected = np.quantile(each.mean(axis=0), [0.025, 0.975])
        found = curve.confidence_interval_at_times([time]).iloc[0]
        assert_allclose(found, expected, atol=0.06 * np.ptp(expected))


@pytest.mark.slow
def test_an_aft_fits_late_entrants_stand_for_those_who_did_not_live_to_enter():
    frame = cohort(3000).assign(entry=np.random.default_rng(1).uniform(-0.2, 2, 3000).clip(0))
    fit = WeibullAFTFitter().fit(frame.query("T > entry"), "T", "E", entry_col="entry")
    truth = KaplanMeierFitter().fit(frame["T"], frame["E"]).predict(1)
    assert compare([fit], [1]).table["S(1)"].item() == pytest.approx(truth, abs=0.03)


@pytest.mark.slow
def test_an_aft_fit_whose_shape_has_covariates_has_only_its_criteria():
    comparison = compare([WeibullAFTFitter().fit(cohort(), "T", "E", ancillary=True)], [1])
    assert comparison.table.dropna(axis=1).columns.tolist()[:2] == ["log_likelihood", "AIC"]
    assert comparison.table[["S(1)", "median"]].isna().all(axis=None)
    assert comparison.quantiles().isna().all(axis=None)


@pytest.mark.parametrize("case", ["plain", "late", "weighted", "tied"])
def test_the_smoothed_hazard_follows_a_rising_one_to_both_ends(case):
    rng = np.random.default_rng(0)
    times = np.sqrt(1 + 2 * rng.exponential(size=20_000)) - 1  # the hazard is 1 + t
    entry = rng.uniform(0.2, 0.6, len(times)) * (case == "late")
    ends = entry + rng.uniform(0.5, 1.5, len(times))
    if case == "tied":
        times, ends = np.ceil(times * 40) / 40, np.ceil(ends * 40) / 40
    weights = rng.uniform(10, 30, len(times)) if case == "weighted" else np.ones(len(times))
    seen = times > entry
    data = np.minimum(times, ends)[seen], (times <= ends)[seen]
    with diagnostics_allowed():
        fit = KaplanMeierFitter().fit(*data, entry=entry[seen], weights=weights[seen])
    ax = compare([fit]).plot_hazard()
    x, y = drawn(ax, "observed, smoothed")
    assert_allclose(y, 1 + x, rtol=0.15)
    assert np.median(abs(y / (1 + x) - 1)) < 0.04
    band = ax.collections[0].get_paths()[0]
    assert band.contains_points(np.c_[x, 1 + x]).mean() > 0.6
    assert not band.contains_points(np.c_[x, 1.2 * (1 + x)])[(x > 0.4) & (x < 1)].any()


def test_the_plots_show_each_models_hazard_and_a_weibull_as_a_line():
    fit, observed = WeibullFitter().fit(*PLACEBO), KaplanMeierFitter().fit(*PLACEBO)
    comparison = compare([fit])
    x, y = drawn(comparison.plot_hazard(ax=plt.figure().gca(), ci_show=True), "Weibull")
    assert_allclose(y, fit.hazard_at_times(x))
    ax = comparison.plot_loglogs(ax=plt.figure().gca(), ci_show=True)
    x, y = drawn(ax, "Weibull")
    assert_allclose(y, fit.rho_ * np.log(x / fit.lambda_))
    x, y = drawn(ax, "Kaplan-Meier")
    assert_allclose(y, np.log(-np.log(observed.predict(x))))
    assert ax.get_xscale() == "log"


def test_interval_censored_fits_have_medians_and_plots():
    times = simulate(60, censoring_mean=1e9)[0]
    kinds = (ExponentialFitter, KaplanMeierFitter)
    comparison = compare([kind().fit_interval_censoring(times, times + 1) for kind in kinds], [2])
    assert comparison.table["median"].between(np.median(times), np.median(times) + 1).all()
    assert comparison.restricted_mean()["estimate"].between(0, 2).all()
    for plot in (comparison.plot_hazard, comparison.plot_loglogs):
        assert np.isfinite(drawn(plot(ax=plt.figure().gca()), "Exponential")).all()


@pytest.mark.slow
def test_timedeltas_change_only_the_unit():
    def figures(times, day):
        fits = [one.fit(times, PLACEBO[1]) for one in (ExponentialFitter(), KaplanMeierFitter())]
        comparison = compare([*fits, BetaEGPDFitter(n_draws=0).fit(times, PLACEBO[1])], 30 * day)
        length = day.value if isinstance(day, pd.Timedelta) else day
        hazard = drawn(comparison.plot_hazard(ax=plt.figure().gca()), "Exponential")[1][0]
        both = pd.concat([comparison.quantiles(), comparison.restricted_mean()])
        gap = np.diff(comparison.tail_score(10.5 * day).dropna().to_numpy().ravel())
        return [*both["estimate"] / length, hazard * length, *gap]

    seconds = (PLACEBO[0] * 86400).astype("m8[s]")
    assert_allclose(figures(seconds, pd.Timedelta(days=1)), figures(PLACEBO[0], 1), rtol=2e-3)


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "stored/objects").glob("*comparison*"))
)
def test_a_stored_comparison_gains_the_new_outputs(path):
    comparison = pickle.loads(path.read_bytes())[0]
    medians = comparison.quantiles().loc[0.5]
    assert medians.index.equals(comparison.table.index)
    assert medians["estimate"].between(medians["lower"], medians["upper"]).all()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda one: one.quantiles(99), "Write 90% as 0.9"),
        (lambda one: one.restricted_mean(-1), "is negative"),
        (lambda one: one.plot_hazard(np.inf), "positive, finite time"),
    ],
)
def test_bad_requests(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(compare([ExponentialFitter().fit(*PLACEBO)]))
