import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE, PLACEBO, SINGLE, simulate
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_egpd import (
    AveragedEGPDFitter,
    BackgroundMortality,
    BernsteinEGPDFitter,
    BetaEGPDFitter,
    EGPDRegressionFitter,
    ExpertOpinion,
    Prior,
    SurvivorCounts,
    backtest,
)

GRID = np.linspace(0, 60, 6001)
# The hazard falls during a three-year trial, and rises years later.
BATHTUB = np.cumsum(0.3 * np.exp(-GRID) + 0.03 + 0.002 * np.exp(GRID / 4)) * 0.01
BATHTUB -= BATHTUB[0]


def truth(times):
    return np.exp(-np.interp(times, GRID, BATHTUB))


def trial(n=400, seed=0):
    times = np.interp(np.random.default_rng(seed).exponential(size=n), BATHTUB, GRID)
    return np.minimum(times, 3), times < 3


def registry(edges=tuple(range(3, 24, 2)), at_risk=3000, ratio=1.0):
    start, stop = np.array(edges[:-1]), np.array(edges[1:])
    survivors = np.round(at_risk * (truth(stop) / truth(start)) ** ratio)
    return pd.DataFrame({"start": start, "stop": stop, "at_risk": at_risk, "survivors": survivors})


def joint(cls, **settings):
    return cls(**settings | ({"method": "penalized"} if cls in SINGLE.values() else {}))


@pytest.mark.parametrize("method", ["mle", "penalized"])
def test_counts_have_the_likelihood_of_rows_that_enter_late(method):
    (times, events), table = (
        simulate(200),
        pd.DataFrame({"start": [1, 3], "stop": [3, 6], "n": [90, 50], "r": [35, 20]}),
    )
    ours = BetaEGPDFitter(method).fit(times, events, evidence=[SurvivorCounts(table)])
    rows = BetaEGPDFitter(method).fit_interval_censoring(
        [*times, 1, 3, 3, 6],
        [*np.where(events, times, np.inf), 3, 6, np.inf, np.inf],
        entry=[*0 * times, 1, 3, 1, 3],
        weights=[*np.ones(200), 55, 30, 35, 20],
    )
    assert_allclose(ours.params_, rows.params_, rtol=1e-3)
    assert_allclose(*(fit.confidence_interval_at_times([2, 10]) for fit in (ours, rows)), atol=0.02)


def test_the_average_follows_a_hazard_that_falls_and_then_rises():
    fitter, at = (
        AveragedEGPDFitter().fit(*trial(), evidence=[SurvivorCounts(registry())]),
        [8, 15, 21],
    )
    assert_allclose(fitter.predict(at) / fitter.predict(3), truth(at) / truth(3), atol=0.02)
    band = fitter.conditional_survival(np.subtract(at, 3), given=3).iloc[:, 1:]
    expected = truth(at) / truth(3)
    assert ((band["lower"] < expected) & (expected < band["upper"])).all()
    alone = AveragedEGPDFitter().fit(*trial())
    assert np.ptp(band.iloc[1]) < np.ptp(alone.confidence_interval_at_times(15).iloc[0]) / 3
    assert fitter.members_["weight"].iloc[-2:].sum() < alone.members_["weight"].iloc[-2:].sum() / 2


@pytest.mark.parametrize("later_hazard", [0.2, 1.0, 4.0])
def test_counts_for_later_years_leave_the_trial_as_it_was(later_hazard):
    counts = [SurvivorCounts(registry(tuple(range(3, 12)), ratio=later_hazard))]
    shifts = [
        np.subtract(
            *(
                AveragedEGPDFitter(n_draws=0).fit(*trial(seed=seed), evidence=one).predict(3)
                for one in (counts, [])
            )
        )
        for seed in range(3)
    ]
    assert abs(np.mean(shifts)) < 0.01  # the standard error of Kaplan-Meier is 0.024


def test_evidence_is_not_counted_as_rows(capsys):
    fitter = AveragedEGPDFitter(n_draws=0).fit(*trial(), evidence=SurvivorCounts(registry()))
    alone = AveragedEGPDFitter().fit(*trial())
    assert fitter.event_table.equals(alone.event_table)
    assert (repr(fitter), fitter.curve_.follow_up) == (repr(alone), 3)
    fitter.print_summary(style="ascii")
    assert "outside evidence = 10 statement" in capsys.readouterr().out
    table = fitter.evidence_
    assert_allclose(table["fitted"], fitter.conditional_survival(2, table["start"])["estimate"])
    assert_allclose(table["stated"], registry().eval("survivors / at_risk"))
    assert alone.evidence_.empty


def test_a_weight_discounts_the_counts():
    def fit(table, **options):
        evidence = [SurvivorCounts(table, **options)]
        return BernsteinEGPDFitter(3, "penalized").fit(*trial(), evidence=evidence).params_

    table = registry((3, 5, 7), 400)
    quarter = table.assign(at_risk=100, survivors=table["survivors"] / 4)
    assert_allclose(fit(table, weight=0.25), fit(quarter))
    assert_allclose(fit(table, weight=0), BernsteinEGPDFitter(3, "penalized").fit(*trial()).params_)


def test_a_source_that_lends_only_its_shape():
    table, data = registry((0, 1, 2, *range(3, 24, 2)), ratio=1.8), trial(2000)
    fitter = AveragedEGPDFitter().fit(*data, evidence=[SurvivorCounts(table, shape_only=True)])
    assert_allclose(fitter.evidence_["hazard_ratio"], 1.8, rtol=0.1)
    assert_allclose(fitter.predict([3, 15]), truth([3, 15]), atol=0.035)
    with pytest.warns(StatisticalWarning) as caught:
        AveragedEGPDFitter().fit(*data, evidence=[SurvivorCounts(table)])
    (message,) = [str(w.message) for w in caught if "conflicts with the data" in str(w.message)]
    assert f"at {table['survivors'][0] / 3000:.3f}" in message
    assert float(message.split("have ")[1][:5]) == pytest.approx((data[0] > 1).mean(), abs=1e-3)


@pytest.mark.parametrize(
    ("lower", "upper", "given"), [(0.08, 0.25, 0), (0.3, 0.4, 0), (0.005, 0.05, 0), (0.4, 0.7, 10)]
)
def test_where_the_data_say_nothing_an_opinion_comes_back_as_the_band(lower, upper, given):
    opinion = ExpertOpinion(40, lower, upper, given=given)
    fitter = AveragedEGPDFitter(n_draws=2000).fit(*trial(80), evidence=[opinion])
    estimate, *band = fitter.conditional_survival(40 - given, given).iloc[0]
    assert_allclose(band, [lower, upper], atol=0.15 * (upper - lower))
    assert lower < estimate < upper


def test_with_a_life_table_evidence_is_from_all_causes(cls):
    background = BackgroundMortality(LIFE_TABLE, 70, time_unit="years")
    fitter = joint(cls, n_draws=0).fit(
        *trial(80), background=background, evidence=[ExpertOpinion(15, 0.19, 0.21)]
    )
    assert fitter.predict(15) == pytest.approx(0.2, abs=0.005)
    assert fitter.excess_distribution_.sf(15) > 0.3


def test_evidence_that_cannot_be_met_warns_with_both_figures():
    background = BackgroundMortality(LIFE_TABLE, 70, time_unit="years")
    with pytest.warns(StatisticalWarning, match=r"cannot meet.* 0.3 to 0.5, and the fit has 0.0"):
        AveragedEGPDFitter().fit(
            *trial(), background=background, evidence=[ExpertOpinion(30, 0.3, 0.5)]
        )
    with pytest.warns(StatisticalWarning) as caught:
        AveragedEGPDFitter().fit(*trial(), evidence=[ExpertOpinion(30, 0.85, 0.9)])
    assert any(f"have {1 - trial()[1].mean():.3f} by time 3" in str(w.message) for w in caught)


def test_the_bootstrap_resamples_the_evidence_too():
    counts = SurvivorCounts({"start": 0, "stop": 30, "at_risk": 400, "survivors": 40})
    times = simulate(40, xi=1, censoring_mean=1e9)[0] * 3
    fitter = BetaEGPDFitter("mle", n_draws=300).fit(
        np.minimum(times, 6), times < 6, evidence=[counts]
    )
    band = fitter.confidence_interval_at_times(30).iloc[0]
    assert_allclose(band, stats.beta.ppf([0.025, 0.975], 40, 360), atol=0.01)


def test_timedeltas():
    day = pd.Timedelta(1, "D")
    plain = AveragedEGPDFitter().fit(*PLACEBO, evidence=[ExpertOpinion(200, 0.1, 0.2)])
    deltas = AveragedEGPDFitter().fit(
        PLACEBO[0] * day, PLACEBO[1], evidence=[ExpertOpinion(200 * day, 0.1, 0.2)]
    )
    assert deltas.predict(300 * day) == pytest.approx(plain.predict(300), rel=1e-4)
    with pytest.raises(ValueError, match="only one holds timedeltas"):
        plain.fit(*PLACEBO, evidence=[ExpertOpinion(200 * day, 0.1, 0.2)])


def test_stored_fits_and_sources_carry_it():
    sources = [SurvivorCounts(registry((3, 6, 9))), ExpertOpinion(20, 0.1, 0.3)]
    fitter = AveragedEGPDFitter(n_draws=40).fit(*trial(), evidence=sources)
    stored = pickle.dumps((fitter, sources))
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {word for word in words if word.startswith(("lifelines", "pandas"))} == {
        "lifelines_egpd"
    }
    twin, again = pickle.loads(stored)
    refit = AveragedEGPDFitter(n_draws=40).fit(*trial(), evidence=again)
    for other in (twin, refit):
        assert other.sample_survival_functions(20).equals(fitter.sample_survival_functions(20))


def test_plots_show_it():
    table = registry((3, 6, 9))
    sources = [SurvivorCounts(table), ExpertOpinion(20, 0.1, 0.3)]
    fitter = AveragedEGPDFitter(n_draws=0).fit(*trial(), evidence=sources)
    counts, opinion = fitter.plot_survival_function(horizon=25).containers
    expected = fitter.predict(3) * table.eval("survivors / at_risk").cumprod()
    assert_allclose(counts.lines[0].get_xydata().astype(float).T, [[6, 9], expected])
    assert_allclose(opinion.lines[2][0].get_segments()[0], [[20, 0.1], [20, 0.3]])


GOOD = {"start": [3, 5], "stop": [5, 7], "at_risk": [100, 80], "survivors": [80, 60]}


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: SurvivorCounts(GOOD | {"survivors": [101, 60]}), ValueError, "above at_risk"),
        (lambda: SurvivorCounts(GOOD | {"survivors": [0.8, 0.75]}), ValueError, "holds shares"),
        (lambda: SurvivorCounts(GOOD | {"survivors": [-1, 60]}), ValueError, "negative"),
        (lambda: SurvivorCounts(GOOD | {"survivors": [np.nan, 60]}), TypeError, "NaNs.*survivors"),
        (lambda: SurvivorCounts(GOOD | {"stop": [3, 7]}), ValueError, "stop is not after start"),
        (lambda: SurvivorCounts(GOOD | {"stop": [5, np.inf]}), ValueError, "stop is infinite"),
        (lambda: SurvivorCounts(GOOD | {"start": [-1, 5]}), ValueError, "start is negative"),
        (lambda: SurvivorCounts(GOOD | {"at_risk": ["about 100", 80]}), ValueError, "not a count"),
        (lambda: SurvivorCounts({"start": [1], "stop": [2]}), ValueError, "no column 'at_risk'"),
        (lambda: SurvivorCounts(pd.DataFrame(GOOD)[:0]), ValueError, "no rows"),
        (lambda: SurvivorCounts([1, 2]), TypeError, "DataFrame"),
        (lambda: SurvivorCounts(GOOD, weight=25), ValueError, "weight"),
        (lambda: ExpertOpinion(10, 8, 25), ValueError, "0.08"),
        (lambda: ExpertOpinion(10, 0.3, 0.2), ValueError, "in order"),
        (lambda: ExpertOpinion(10, 0.1, 0.2, given=10), ValueError, "after given"),
        (lambda: ExpertOpinion([10, 20], 0.1, 0.2), ValueError, "one value"),
        (
            lambda: BetaEGPDFitter().fit(*PLACEBO, evidence=[SurvivorCounts(GOOD)]),
            ValueError,
            "joint",
        ),
        (
            lambda: AveragedEGPDFitter().fit(*PLACEBO, evidence=pd.DataFrame(GOOD)),
            TypeError,
            "SurvivorCounts",
        ),
        (lambda: BetaEGPDFitter().prior_curve(10), ValueError, "has no prior"),
        (lambda: AveragedEGPDFitter().prior_curve(10, survival=60), ValueError, "between 0 and 1"),
    ],
)
def test_what_is_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_a_priors_band_matches_the_closed_form():
    fitter = BernsteinEGPDFitter(1, "penalized", prior=Prior(xi=(1, 0.3)), n_draws=2000)
    curve = fitter.prior_curve(10, survival=0.5)
    xi = stats.norm.ppf([0.025, 0.975], 1, 0.3)
    sigma = xi * 10 / (2**xi - 1)
    assert_allclose(
        curve.confidence_interval_at_times(100).iloc[0],
        stats.genpareto.sf(100, xi, 0, sigma),
        atol=0.012,
    )
    assert curve.predict(10) == pytest.approx(0.5, abs=0.02)
    assert AveragedEGPDFitter().prior_curve(10).plot_hazard(horizon=50).collections


def two_arms(n=300, seed=0):
    """The treated arm has 0.6 of the hazard, for ever."""
    rng, arm = np.random.default_rng(seed), np.arange(n) % 2
    times = np.interp(rng.exponential(size=n) / 0.6**arm, BATHTUB, GRID)
    return pd.DataFrame({"T": np.minimum(times, 3), "E": times < 3, "arm": arm})


def test_constant_effects_stay_constant_under_counts_that_deny_it():
    table = pd.concat([registry().assign(arm=0), registry(ratio=1.3).assign(arm=1)])
    fitter, times = EGPDRegressionFitter(effects="constant", n_draws=50), [0.5, 2, 5, 10, 18]
    with pytest.warns(StatisticalWarning, match="evidence may be pulling"):
        fitter.fit(two_arms(1000), "T", "E", evidence=[SurvivorCounts(table)])
    hazards = fitter.predict_hazard(pd.DataFrame({"arm": [0, 1]}), times)
    assert_allclose(hazards[1] / hazards[0], (hazards[1] / hazards[0]).iloc[0])
    control, treated = (
        np.log(fitter.curve({"arm": arm}).sample_survival_functions(times)) for arm in (0, 1)
    )
    assert_allclose((treated / control).std(), 0, atol=1e-6)


@pytest.mark.parametrize(
    ("effects", "later_ratio"), [("fading", 0.6), ("fading", 1.3), ("constant", 0.6)]
)
def test_counts_for_both_arms_steer_a_regression(effects, later_ratio):
    table = pd.concat([registry().assign(arm=0), registry(ratio=later_ratio).assign(arm=1)])
    fitter = EGPDRegressionFitter(effects=effects)
    fitter.fit(two_arms(), "T", "E", evidence=[SurvivorCounts(table)])
    for arm, ratio in ((0, 1), (1, later_ratio)):
        estimate, lower, upper = fitter.curve({"arm": arm}).conditional_survival(14, 3).iloc[0]
        expected = (truth(17) / truth(3)) ** ratio
        assert estimate == pytest.approx(expected, abs=0.015)
        assert lower < expected < upper < lower + 0.07
    assert len(fitter.evidence_) == 20


@pytest.mark.parametrize("effects", ["fading", "constant"])
@pytest.mark.parametrize("ranges", [{0: (0.15, 0.25)}, {0: (0.1, 0.2), 1: (0.35, 0.5)}])
def test_an_opinion_about_a_profile_comes_back_as_its_band(effects, ranges):
    opinions = [ExpertOpinion(30, *ends, profile={"arm": arm}) for arm, ends in ranges.items()]
    fitter = EGPDRegressionFitter(effects=effects, n_draws=1000)
    fitter.fit(two_arms(120), "T", "E", evidence=opinions)
    twin = pickle.loads(pickle.dumps(fitter))
    for arm, (lower, upper) in ranges.items():
        curve = twin.curve({"arm": arm})
        band = curve.confidence_interval_at_times(30).iloc[0]
        assert_allclose(band, [lower, upper], atol=0.2 * (upper - lower))
        assert curve.predict(30) == fitter.curve({"arm": arm}).predict(30)
    ax = fitter.curve({"arm": 0}).plot_survival_function(horizon=40)
    (mark,) = ax.containers
    assert_allclose(mark.lines[2][0].get_segments()[0][:, 1], ranges[0])


def test_a_regressions_evidence_is_from_all_causes_for_its_own_age():
    rows, profile = two_arms().assign(age=np.linspace(40, 70, 300)), {"arm": 1, "age": 70}
    fitter = EGPDRegressionFitter(n_draws=0).fit(
        rows,
        "T",
        "E",
        formula="arm",
        background=BackgroundMortality(LIFE_TABLE, "age", time_unit="years"),
        evidence=[ExpertOpinion(15, 0.24, 0.26, profile=profile)],
    )
    assert fitter.curve(profile).predict(15) == pytest.approx(0.25, abs=0.005)


def test_a_regression_refuses_evidence_about_nobody_and_warns_of_conflict():
    with pytest.raises(ValueError, match=r"evidence\[0\].*lacks \['arm'\]"):
        EGPDRegressionFitter().fit(two_arms(), "T", "E", evidence=[SurvivorCounts(registry())])
    counts = SurvivorCounts(registry((0, 3), ratio=3).assign(arm=1))
    with pytest.warns(StatisticalWarning) as caught:
        EGPDRegressionFitter().fit(two_arms(), "T", "E", evidence=[counts])
    assert any("conflicts with the data" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("unit", [1.0, pd.Timedelta(1, "D")])
def test_backtest_carries_it(unit):
    times = np.interp(np.random.default_rng(0).exponential(size=2000), BATHTUB, GRID)
    table = registry()
    counts = SurvivorCounts(table.assign(start=table["start"] * unit, stop=table["stop"] * unit))
    conditioned_on, alone = (
        backtest([AveragedEGPDFitter(n_draws=40)], times * unit, cuts=[3 * unit], evidence=evidence)
        for evidence in ([counts], None)
    )
    assert conditioned_on.table["error"].item() < min(0.025, alone.table["error"].item() / 2)


def test_backtest_keeps_evidence_that_can_be_read_only_once():
    times, opinion = np.random.default_rng(0).exponential(size=200), ExpertOpinion(3, 0.2, 0.25)
    fitters = [BetaEGPDFitter("penalized", n_draws=0)]
    listed, once, without = (
        backtest(fitters, times, cuts=[0.5], evidence=evidence).table["bias"].item()
        for evidence in ([opinion], iter([opinion]), None)
    )
    assert once == listed != without


def test_a_fit_with_one_curve_warns_of_evidence_about_several():
    both = pd.concat([registry((3, 6)).assign(arm=0), registry((3, 6)).assign(arm=1)])
    for source in (SurvivorCounts(both), ExpertOpinion(20, 0.1, 0.3, profile={"arm": 1})):
        with pytest.warns(UserWarning, match=r"groups apart by \['arm'\]"):
            AveragedEGPDFitter().fit(*trial(), evidence=[source])


def test_a_cumulative_table_counts_its_people_once():
    nested = {"start": [3, 3, 3], "stop": [9, 6, 12], "n": [500] * 3, "r": [380, 440, 300]}
    periods = {"start": [6, 3, 9], "stop": [9, 6, 12], "n": [440, 500, 380], "r": [380, 440, 300]}
    first, second = (
        AveragedEGPDFitter().fit(*trial(), evidence=[SurvivorCounts(table)]).evidence_
        for table in (nested, periods)
    )
    assert first.equals(second)
