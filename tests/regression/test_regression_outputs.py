"""What is read from a regression: rows, curves, forecasts, plots and stored fits."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter, WeibullAFTFitter, WeibullFitter
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import k_fold_cross_validation
from regression_cases import late_entry, life_table, proportional
from scipy.integrate import quad
from scipy.stats import binom

from lifelines_egpd import (
    AveragedEGPDFitter,
    BackgroundMortality,
    Contrast,
    EGPDRegressionFitter,
    Prior,
    backtest,
    compare,
)
from lifelines_egpd.models.trends import Weibull
from lifelines_egpd.regression import standardisation
from lifelines_egpd.regression.profiles import StandardisedSurvival

DF = proportional(500).set_axis(np.arange(500)[::-1] * 2)
ROWS = DF[:4]
AGES = np.array([0.0, 3, 14, 30])
TABLE = BackgroundMortality(life_table(), "age", time_unit="years")


@pytest.fixture(scope="module", params=[None, TABLE], ids=["plain", "life table"])
def model(request):
    return EGPDRegressionFitter(n_draws=200).fit(DF, "T", "E", background=request.param)


def test_a_row_agrees_with_its_curve(model):
    times = [-1, 0, 2, 14, 50, np.inf]
    curves = [model.curve(row) for _, row in ROWS.iterrows()]
    for name in ("survival_function", "cumulative_hazard", "hazard"):
        at = times[2:-1] if name == "hazard" else times
        table = getattr(model, f"predict_{name}")(ROWS, times=at)
        assert table.columns.equals(ROWS.index)
        wanted = [getattr(curve, f"{name}_at_times")(at) for curve in curves]
        assert table.to_numpy() == pytest.approx(np.transpose(wanted))
    for p in (0, 1e-9, 0.3, 1 - 1e-9, 1):
        wanted = [curve.distribution_.isf(p) for curve in curves]
        assert model.predict_percentile(ROWS, p=p).to_numpy() == pytest.approx(wanted)


def test_conditional_after_counts_from_each_rows_age(model):
    survival = model.predict_survival_function(ROWS, [5], conditional_after=AGES).iloc[0]
    hazard = model.predict_hazard(ROWS, times=[5], conditional_after=AGES).iloc[0]
    median = model.predict_median(ROWS, conditional_after=AGES)
    mean = model.predict_expectation(ROWS, conditional_after=AGES, horizon=20)
    for (name, row), age in zip(ROWS.iterrows(), AGES, strict=True):
        sf = model.curve(row).distribution_.sf
        assert survival[name] == pytest.approx(sf(age + 5) / sf(age))
        assert hazard[name] == pytest.approx(np.log(sf(age + 5) / sf(age + 5 + 1e-6)) * 1e6, 1e-4)
        if median[name] < np.inf:
            assert sf(age + median[name]) == pytest.approx(sf(age) / 2)
        grid = np.linspace(age, age + 20, 4001)
        assert mean[name] == pytest.approx(
            (sf(grid[1:]) + sf(grid[:-1])).sum() / 400 / sf(age), 1e-5
        )


def test_a_curve_is_the_mean_of_its_rows(model):
    times = [1e-9, 3, 14, 40]
    curve, each = model.curve(DF), model.predict_survival_function(DF, times)
    assert curve.predict(times).to_numpy() == pytest.approx(each.mean(axis=1), rel=1e-12)
    density = (each * model.predict_hazard(DF, times)).mean(axis=1)
    assert curve.density_at_times(times).to_numpy() == pytest.approx(density)
    area = curve.restricted_mean(30)["estimate"].item()
    assert area == pytest.approx(model.predict_expectation(DF, horizon=30).mean())
    assert area == pytest.approx(quad(curve.predict, 0, 30, epsrel=1e-4)[0], rel=1e-4)


def test_each_draw_is_the_mean_of_its_rows_draws(model):
    times = [3, 14, 40]
    each = [model.curve(row).sample_survival_functions(times) for _, row in DF[:150].iterrows()]
    few, many = (model.curve(DF[:n]).sample_survival_functions(times).to_numpy() for n in (9, 150))
    assert few == pytest.approx(np.mean(each[:9], axis=0))
    assert many == pytest.approx(np.mean(each, axis=0), abs=0.01)


def test_very_many_rows_are_merged_into_groups(model, monkeypatch):
    exact = model.curve(DF).predict([3, 14, 40])
    monkeypatch.setattr(standardisation, "MAX_EXACT", 400)
    monkeypatch.setattr(standardisation, "GROUPS_FOR_ESTIMATE", 200)
    assert 0 < abs(model.curve(DF).predict([3, 14, 40]) - exact).max() < 5e-4


def test_an_infinite_mean_is_explained():
    heavy = EGPDRegressionFitter(prior=Prior(xi=(3, 0.05))).fit(
        DF.assign(T=np.expm1(DF["T"] / 2)), "T", "E"
    )
    with pytest.warns(StatisticalWarning, match="horizon="):
        assert np.isinf(heavy.predict_expectation(ROWS)).all()


def test_a_forecast_sums_each_units_chances(model):
    running = DF[DF["E"] == 0]
    table = model.forecast_events(running, 2, 3)
    left = model.predict_survival_function(running, [0, 2, 4, 6], running["T"]).sum(axis=1)
    assert table.index.tolist() == [2, 4, 6]
    assert table["estimate"].to_numpy() == pytest.approx(-np.diff(left))
    assert table["cumulative estimate"].to_numpy() == pytest.approx(len(running) - left.iloc[1:])
    with pytest.raises(ValueError, match="still running"):
        model.forecast_events(DF, 2, 3)
    with pytest.raises(ValueError, match="present age"):
        model.forecast_events(running.drop(columns="T"), 2, 3)


@pytest.mark.parametrize("units", [30, 100_000])
def test_a_forecasts_interval_holds_chance_and_the_fits_uncertainty(model, units):
    """For identical units the count is a mixture, over the draws, of binomials."""
    fleet = DF.iloc[np.zeros(units, int)]
    found = model.forecast_events(fleet, 4, 1, conditional_after=2).iloc[0]
    before, after = model.curve(DF[:1]).sample_survival_functions([2, 6]).to_numpy()
    below = binom.cdf([[found["lower"] - 1], [found["upper"]]], units, 1 - after / before)
    assert 0.88 < np.diff(below.mean(axis=1)).item() < 0.995


def test_a_forecast_from_one_curve():
    fitter, counts = AveragedEGPDFitter(n_draws=200).fit(DF["T"], DF["E"]), np.array([5, 0, 9, 20])
    table = fitter.forecast_events(AGES / 3, 2, 2, counts=counts)
    chances = 1 - fitter.conditional_survival(4, AGES / 3)["estimate"]
    assert table["cumulative estimate"].iloc[-1] == pytest.approx(counts @ chances)
    pd.testing.assert_frame_equal(table, fitter.forecast_events(np.repeat(AGES / 3, counts), 2, 2))
    alike = fitter.forecast_events(2, 4, 1, counts=30).iloc[0]
    wanted = binom.ppf([0.025, 0.975], 30, alike["estimate"] / 30)
    assert alike[["lower", "upper"]].to_numpy() == pytest.approx(wanted, abs=1.5)


def test_waning_between_two_mean_curves(model):
    treated, control = (model.curve(DF[:60].assign(arm=arm)) for arm in (1, 0))
    waned = Contrast(treated, control, waning=(5, 10))
    # Waning acts on the excess over any life table.
    spent = [np.diff(one.excess_distribution_.logsf([11, 13])) for one in (waned.treated, control)]
    assert spent[0] == pytest.approx(spent[1], rel=0.03)
    if model._fitted.data.expected is None:
        assert waned.hazard_ratio(12).to_numpy() == pytest.approx(1)
    gains = [one.restricted_mean_difference(30) for one in (waned, Contrast(treated, control))]
    assert 0 < gains[0]["lower"].item() < gains[0]["estimate"].item() < gains[1]["estimate"].item()


def test_compare():
    ours, peer = (kind().fit(DF, "T", "E") for kind in (EGPDRegressionFitter, WeibullAFTFitter))
    comparison = compare([ours, peer, AveragedEGPDFitter().fit(DF["T"], DF["E"])], horizons=[8])
    table = comparison.table
    assert table["AIC"].tolist()[:2] == [ours.AIC_, peer.AIC_]
    assert table["S(8)"].iloc[0] == pytest.approx(
        ours.predict_survival_function(DF, 8).mean(axis=1).item()
    )
    assert table["km_distance"].iloc[0] < 0.04
    assert comparison.plot().lines
    with pytest.raises(TypeError, match="no full likelihood"):
        compare([ours, CoxPHFitter().fit(DF, "T", "E")])


def test_a_backtest_fits_all_rows_without_their_outcome_and_scores_the_subset():
    fitters, arm = [EGPDRegressionFitter(n_draws=100), WeibullAFTFitter()], DF["arm"] == 1
    found = backtest(fitters, DF["T"], DF["E"], [6], horizon=12, covariates=DF, subset=arm).table
    seen = DF.assign(T=DF["T"].clip(upper=6), E=DF["E"] * (DF["T"] <= 6))
    times = np.linspace(6, 12, 41)[1:]
    truth = KaplanMeierFitter().fit(DF["T"][arm], DF["E"][arm]).predict(times)
    for fitter, bias in zip(fitters, found["bias"], strict=True):
        mean = fitter.fit(seen, "T", "E").predict_survival_function(DF[arm], times).mean(axis=1)
        assert bias == pytest.approx((mean - truth).mean(), abs=1e-4)
    assert found["width"].notna().tolist() == [True, False]
    with pytest.raises(ValueError, match="covariates="):
        backtest(fitters, DF["T"], DF["E"])


@pytest.mark.filterwarnings("ignore:An event is at time 0")
def test_a_backtest_keeps_events_at_time_0_for_lifelines_regressions():
    """With no covariates the two are one model."""
    fitters = [WeibullFitter(), WeibullAFTFitter()]
    found = backtest(fitters, np.floor(DF["T"] / 2), DF["E"], [3], covariates=DF, formula="1")
    assert found.table["bias"].iloc[1] == pytest.approx(found.table["bias"].iloc[0], abs=1e-4)


def test_a_backtest_of_cox_counts_the_events_at_the_first_time():
    df, times = DF.assign(T=np.ceil(DF["T"] / 2)), np.linspace(3, 6, 41)[1:]
    found = backtest([CoxPHFitter()], df["T"], df["E"], [3], horizon=6, covariates=df).table
    seen = df.assign(T=df["T"].clip(upper=3), E=df["E"] * (df["T"] <= 3))
    mean = CoxPHFitter().fit(seen, "T", "E").predict_survival_function(df, times).mean(axis=1)
    truth = KaplanMeierFitter().fit(df["T"], df["E"]).predict(times)
    assert found["bias"].item() == pytest.approx((mean - truth).mean())


def test_a_backtest_with_late_entry():
    df, _ = late_entry(4000, 0)
    fitters = [EGPDRegressionFitter(n_draws=0), WeibullAFTFitter()]
    found = backtest(fitters, df["T"], df["E"], [9], horizon=11, entry=df["entry"], covariates=df)
    assert (found.table["error"] < 0.012).all()


def test_the_log_likelihood_is_close_to_the_true_models():
    ours, peer = (kind().fit(DF, "T", "E") for kind in (EGPDRegressionFitter, WeibullAFTFitter))
    assert 0 < ours.log_likelihood_ - peer.log_likelihood_ + 2 < 12
    new = proportional(2000, 5)
    assert ours.score(new) == pytest.approx(peer.score(new), abs=0.015)
    cox = CoxPHFitter().fit(DF, "T", "E")
    assert ours.predict_partial_hazard(ROWS).to_numpy() == pytest.approx(
        cox.predict_partial_hazard(ROWS), rel=0.02
    )
    assert ours.baseline_survival_.asof(6.0).item() == pytest.approx(
        cox.baseline_survival_.asof(6.0).item(), abs=0.025
    )


def test_cross_validation():
    fitters = [EGPDRegressionFitter(), CoxPHFitter()]
    ours, theirs = k_fold_cross_validation(fitters, DF, "T", "E", 2, "concordance_index", seed=0)
    assert ours == pytest.approx(theirs, abs=0.005)


@pytest.mark.parametrize("style", ["ascii", "html", "latex"])
def test_the_printed_summary(model, style, capsys):
    model.print_summary(3, style)
    assert f"{model.params_['marker']:.3f}" in capsys.readouterr().out


@pytest.mark.parametrize(("effects", "said"), [("fading", "last values"), ("constant", "constant")])
def test_the_summary_says_if_effects_change_under_a_rising_hazard(effects, said, capsys):
    EGPDRegressionFitter(effects=effects, hazard="rising").fit(DF, "T", "E").print_summary()
    assert f"{said}\n" in capsys.readouterr().out


def test_the_plot_of_coefficients(model):
    ax = model.plot(hazard_ratios=True)
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    assert ax.lines[0].get_xdata().tolist() == model.hazard_ratios_[names].tolist()


def test_the_plot_of_partial_effects(model):
    ax = model.plot_partial_effects_on_outcome(["arm", "age"], [[0, 50], [1, 70]], times=[1, 5, 9])
    lines = {line.get_label(): line for line in ax.lines}
    assert list(lines) == ["arm=0, age=50", "arm=1, age=70", "baseline"]
    times, drawn = lines["arm=1, age=70"].get_data()
    row = {"arm": 1, "age": 70, "marker": DF["marker"].median()}
    assert drawn == pytest.approx(model.curve(row).predict(times).to_numpy(), abs=1e-3)
    with pytest.raises(KeyError, match="height"):
        model.plot_partial_effects_on_outcome("height", [1])


@pytest.mark.parametrize("drawn", [False, True])
def test_a_stored_fit_keeps_its_formula_and_names_nothing_internal(drawn):
    df = DF.assign(band=pd.cut(DF["marker"], 3), site=np.resize(list("abc"), len(DF)))
    formula = "C(arm) + bs(age, df=3) + band + C(site, Treatment('b')) + center(marker)"
    model = EGPDRegressionFitter(n_draws=50).fit(df, "T", "E", formula=formula, background=TABLE)
    curve = model.curve(df[3:5])
    if drawn:
        curve.restricted_mean(20)
    stored = pickle.dumps((model, curve))
    texts = {text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)}
    assert not [t for t in texts if t.startswith(("lifelines_egpd.", "formulaic", "pandas"))]
    copy, copied_curve = pickle.loads(stored)
    wanted = curve.restricted_mean(20)
    pd.testing.assert_frame_equal(copy.curve(df[3:5]).restricted_mean(20), wanted)
    pd.testing.assert_frame_equal(copied_curve.restricted_mean(20), wanted)
    alone, among = (copy.predict_median(rows)[df.index[3]] for rows in (df[3:4], df))
    assert alone == pytest.approx(among)
    assert repr(copy) == repr(model)


def test_the_mean_curve_follows_kaplan_meier_when_no_row_is_seen_from_time_0():
    rng = np.random.default_rng(0)
    frail = rng.random(6000) < 0.8
    times = rng.exponential(np.where(frail, 1, 5))
    df = pd.DataFrame({"frail": frail, "T": times.clip(max=7), "E": times < 7, "entry": 2.0})
    df = df[times > 2]
    with pytest.warns(StatisticalWarning, match="No row is observed before"):
        fitter = EGPDRegressionFitter(n_draws=300).fit(df, "T", "E", entry_col="entry")
    wanted = KaplanMeierFitter().fit(df["T"], df["E"], entry=df["entry"])
    curve = pickle.loads(pickle.dumps(fitter.curve_))
    found = curve.conditional_survival([1, 4], given=2).to_numpy()
    assert found[:, 0] == pytest.approx(wanted.predict([3, 6]).to_numpy(), abs=0.02)
    assert found[:, 1:] == pytest.approx(wanted.confidence_interval_.asof([3, 6]).values, abs=0.02)
    assert np.ptp(curve.confidence_interval_at_times(2).to_numpy()) > 0.2  # nobody saw that fall


def test_a_row_of_tiny_weight_keeps_its_share_of_the_mean():
    unit = Weibull(np.ones((1, 1)), np.ones((1, 1)))
    rates, weights, times = np.array([1.0, 50]), np.array([1e-20, 1]), np.array([0, 0.5, 2])
    mean = StandardisedSurvival.of(unit, np.zeros(1), rates[None, :, None], weights, None)
    wanted = -np.log(weights @ np.exp(-np.outer(rates, times)))
    assert mean.cumulative_hazard(times[None])[0] == pytest.approx(wanted)


def test_compare_gives_a_regression_the_tail_index_of_its_uncured():
    alone = DF[["T", "E"]]
    fits = [EGPDRegressionFitter().fit(alone, "T", "E"), AveragedEGPDFitter().fit(DF["T"], DF["E"])]
    table = compare(fits).table
    assert (table["cured_fraction"] > 0).all()
    assert table["tail_index"].iloc[0] == pytest.approx(fits[1].xi_, rel=0.1)


def test_backtest_leaves_out_the_outcome_in_any_unit_or_coding():
    outcome = DF["T"].to_numpy(), DF["E"].to_numpy() > 0
    honest = DF.drop(columns=["T", "E"])
    leaky = honest.assign(months=12 * DF["T"], censored=1 - outcome[1], status=1 + outcome[1])
    first, second = (
        backtest([CoxPHFitter()], *outcome, [6], covariates=frame).table
        for frame in (honest, leaky)
    )
    assert not first["failed"].any()
    pd.testing.assert_frame_equal(first, second)


def test_score_refuses_timedeltas_for_a_fit_to_plain_numbers(model):
    with pytest.raises(ValueError, match="only one holds timedeltas"):
        model.score(DF.assign(T=pd.to_timedelta(DF["T"], unit="D")))
