"""Three states from two curves, against closed forms, SciPy and a bootstrap of patients."""

import math
import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE, curve_of, model
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.exceptions import StatisticalWarning
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import integrate

from lifelines_egpd import (
    AveragedEGPDFitter,
    BackgroundMortality,
    BetaEGPDFitter,
    Contrast,
    EGPDRegressionFitter,
    PartitionedSurvival,
)
from lifelines_egpd.models.base import EGPD
from lifelines_egpd.models.composite import Cured

UTILITIES = {"progression-free": 0.8, "progressed": 0.6}
TIMES, END = [1.0, 2.0, 4.0, 10.0], 4.0


def exponentials(*rates):
    one = model("beta", 0, 1, 1)
    table = one.table.repeat(len(rates), axis=0)
    table[:, 1] = 1 / np.array(rates)
    return EGPD.from_table(type(one.perturbation), table)


def exponential(rate, draws=200, seed=0, spread=0.1, **options):
    rates = rate * np.random.default_rng(seed).lognormal(0, spread, draws)
    return curve_of(exponentials(rate), exponentials(*rates), **options)


def patients(arm, seed, size=400, survival_after=1.5):
    """An illness-death model in years, followed to ``END``."""
    rng = np.random.default_rng(seed)
    first = rng.exponential(2.0 + arm, size)
    death = first + rng.exponential(survival_after, size) * (rng.random(size) < 0.85)
    rows = {"pfs": first.clip(0, END), "os": death.clip(0, END), "arm": arm}
    return pd.DataFrame(rows | {"pfs_event": first < END, "os_event": death < END})


TRIAL = pd.concat([patients(0, 0), patients(1, 1)], ignore_index=True)


def fitted(rows, fitter=AveragedEGPDFitter, **options):
    return [fitter(**options).fit(rows[key], rows[f"{key}_event"]) for key in ("pfs", "os")]


@cache
def separate(arm):
    return [fit.curve_ for fit in fitted(TRIAL[TRIAL["arm"] == arm])]


@cache
def regressions():
    return [
        EGPDRegressionFitter(n_draws=300).fit(TRIAL, key, f"{key}_event", formula="arm")
        for key in ("pfs", "os")
    ]


@cache
def shared(arm):
    return [fit.curve(pd.DataFrame({"arm": [arm]})) for fit in regressions()]


def width(table, state="progressed"):
    return table.loc[state, "upper"] - table.loc[state, "lower"]


def standard_error(rows):
    """Of the mean time progressed. With no censoring before the end it is a plain mean."""
    return (rows["os"] - rows["pfs"]).sem()


def pfs_columns(states, curve):
    """Which of the curve's draws is in each column, at a time when the cap does nothing."""
    ours = states.sample_state_probabilities(2.0).loc["progression-free"].to_numpy()
    theirs = curve.sample_survival_functions(2.0).to_numpy()
    gaps = abs(ours.T - theirs)
    assert_allclose(gaps.min(axis=1), 0, atol=1e-14)
    return gaps.argmin(axis=1)


def test_exponential_curves_give_the_closed_forms():
    states = PartitionedSurvival(exponential(0.05), exponential(0.02, seed=1))
    free, alive = np.exp(-np.outer([0.05, 0.02], [12, 60]))
    table = states.state_probabilities([12, 60])
    assert table.index.names == ["state", "time"]
    assert list(table.index.unique("state")) == ["progression-free", "progressed", "dead"]
    assert_allclose(table["estimate"], np.hstack([free, alive - free, 1 - alive]))

    rates = np.array([0.05, 0.02]) + np.log(1.035) / 12
    free, alive = -np.expm1(-240 * rates) / rates
    table = states.restricted_mean(240, 0.035, time_unit="months", utilities=UTILITIES)
    assert list(table.index) == ["progression-free", "progressed", "total"]
    expected = [0.8 * free, 0.6 * (alive - free), 0.2 * free + 0.6 * alive]
    assert_allclose(table["estimate"], expected, rtol=1e-6)
    assert_allclose(states.restricted_mean(np.inf)["estimate"], [20, 30, 50], rtol=1e-6)


def test_curves_that_cross_are_capped_with_a_warning():
    heavy, light = curve_of(model("beta", 0.9, 0.5, 1), follow_up=1), exponential(0.5, follow_up=1)
    states = PartitionedSurvival(heavy, light)
    with pytest.warns(StatisticalWarning, match=r"lowers its mean by \d+%"):
        table = states.restricted_mean(40)
    area = integrate.quad(lambda t: min(heavy.predict(t), np.exp(-t / 2)), 0, 40, epsabs=1e-9)[0]
    assert_allclose(table["estimate"], [area, 2 - area, 2], rtol=1e-5)
    with pytest.warns(StatisticalWarning, match="lowers it by 0.03 at time 10"):
        assert states.state_probabilities(10).loc[("progressed", 10), "estimate"] == 0


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    counts=st.tuples(st.integers(1, 80), st.integers(1, 80)),
    correlation=st.none() | st.floats(-1, 1),
    ratio=st.floats(1, 3),
)
def test_each_draw_is_a_partition_and_keeps_overall_survival(counts, correlation, ratio):
    free, alive = exponential(0.2 * ratio, counts[0], 0, 0.5), exponential(0.2, counts[1], 1, 0.5)
    draws = PartitionedSurvival(free, alive, correlation=correlation).sample_state_probabilities(
        [0, *TIMES, np.inf]
    )
    assert (draws >= 0).all().all()
    assert_allclose(draws.groupby("time").sum(), 1)
    own = alive.sample_survival_functions([0, *TIMES, np.inf])
    assert_allclose(1 - draws.loc["dead"], own, atol=1e-15)


@pytest.mark.parametrize(("correlation", "draws"), [(-0.5, 500), (0, 500), (0.6, 1500), (1, 500)])
def test_a_correlation_that_is_set_is_reached_by_a_permutation(correlation, draws):
    free, alive = exponential(1.0, draws), exponential(0.2, draws, seed=1)
    states = PartitionedSurvival(free, alive, correlation=correlation)
    sample = states.sample_state_probabilities(2.0).to_numpy()
    assert np.corrcoef(sample[0], -sample[2])[0, 1] == pytest.approx(correlation, abs=0.08)
    assert_array_equal(np.sort(pfs_columns(states, free)), np.arange(draws))


@pytest.mark.parametrize("survival_after", [1.0, 4.0])
def test_the_default_gives_the_sampling_error_of_the_time_progressed(survival_after):
    rows = patients(0, 2, survival_after=survival_after)
    table = PartitionedSurvival(*fitted(rows)).restricted_mean(END)
    assert 0.7 < width(table) / (3.92 * standard_error(rows)) < 1.4


@pytest.mark.parametrize("curves", [separate, shared])
def test_increments_have_their_sampling_error(curves):
    control, treated = (PartitionedSurvival(*curves(arm)) for arm in (0, 1))
    table = treated.restricted_mean_difference(control, END)
    error = np.hypot(*(standard_error(rows) for _, rows in TRIAL.groupby("arm")))
    assert 0.7 < width(table) / (3.92 * error) < 1.4

    # A spreadsheet that takes draw k of both arms gets the same intervals.
    middles = (np.arange(200) + 0.5) * END / 200
    draws = treated.sample_state_probabilities(middles) - control.sample_state_probabilities(
        middles
    )
    ends = (END * draws.loc["progressed"].mean()).quantile([0.025, 0.975])
    assert_allclose(table.loc["progressed", ["lower", "upper"]], ends, atol=0.02)


def test_the_arms_of_regressions_stay_paired():
    control, treated = (PartitionedSurvival(*shared(arm)) for arm in (0, 1))
    assert_array_equal(pfs_columns(control, shared(0)[0]), pfs_columns(treated, shared(1)[0]))
    table = treated.restricted_mean_difference(control, END)
    for state, k in (("progression-free", 0), ("total", 1)):
        contrast = Contrast(shared(1)[k], shared(0)[k]).restricted_mean_difference(END)
        assert_allclose(table.loc[state], contrast.iloc[0], rtol=0.02)


@pytest.mark.parametrize("k", [0, 1])
def test_one_regression_beside_separate_fits_stays_paired(k):
    arms = [list(separate(arm)) for arm in (0, 1)]
    arms[0][k], arms[1][k] = shared(0)[k], shared(1)[k]
    control, treated = (PartitionedSurvival(*arm) for arm in arms)
    contrast = Contrast(arms[1][k], arms[0][k]).restricted_mean_difference(END)
    table = treated.restricted_mean_difference(control, END)
    assert_allclose(table.iloc[2 * k], contrast.iloc[0], rtol=0.02)


@cache
def waned(curves, window=(1, 2)):
    arms = zip(curves(1), curves(0), strict=True)
    return [Contrast(*pair, waning=window).treated for pair in arms]


@pytest.mark.parametrize("curves", [separate, shared])
def test_a_waned_arm_has_its_controls_hazard_in_every_draw(curves):
    def falls(states):
        draws = states.sample_state_probabilities([2.0, 2.2])
        shares = np.array([draws.loc["progression-free"], 1 - draws.loc["dead"]])
        return shares[:, 1] / shares[:, 0]

    control, treated = PartitionedSurvival(*curves(0)), PartitionedSurvival(*waned(curves))
    assert_allclose(falls(treated), falls(control))
    table = treated.restricted_mean_difference(control, 1)  # no waning yet
    contrast = Contrast(curves(1)[1], curves(0)[1]).restricted_mean_difference(1)
    assert_allclose(table.loc["total"], contrast.iloc[0], atol=1e-6)


def test_draws_that_cannot_stay_paired_get_a_warning():
    control = PartitionedSurvival(*shared(0), correlation=0.5)
    with pytest.warns(StatisticalWarning, match="could not be kept paired"):
        PartitionedSurvival(*shared(1)).restricted_mean_difference(control, END)


def test_arms_may_differ_in_their_number_of_draws():
    treated = PartitionedSurvival(exponential(0.5, 90), exponential(0.2, 120, 1))
    control = PartitionedSurvival(exponential(1.0, 60, 2), exponential(0.25, 50, 3))
    table = treated.restricted_mean_difference(control, np.inf)
    assert_allclose(table["estimate"], [1, 0, 1], atol=1e-6)
    assert (table["lower"] < table["estimate"]).all() and (table["estimate"] < table["upper"]).all()


def test_a_life_table_over_a_lifetime():
    background = BackgroundMortality(LIFE_TABLE, 70, time_unit="years")
    free, alive = (
        AveragedEGPDFitter(n_draws=50).fit(TRIAL[key], TRIAL[f"{key}_event"], background=background)
        for key in ("pfs", "os")
    )
    states = PartitionedSurvival(free, alive)
    table = states.restricted_mean(np.inf, 0.035)
    assert_allclose(table.loc["total"], alive.restricted_mean(np.inf, 0.035).iloc[0])
    with pytest.raises(ValueError, match="not the unit of this fit"):
        states.restricted_mean(240, 0.035, time_unit="months")


def test_timedeltas_and_no_draws():
    days = TRIAL.assign(**{key: pd.to_timedelta(TRIAL[key], "D") for key in ("pfs", "os")})
    plain, timed = (
        PartitionedSurvival(*fitted(rows, BetaEGPDFitter, n_draws=0)) for rows in (TRIAL, days)
    )
    table = timed.restricted_mean(pd.Timedelta(days=3)) / pd.Timedelta(days=1).value
    assert_frame_equal(table, plain.restricted_mean(3), rtol=1e-4)
    table = timed.state_probabilities(pd.Timedelta(days=3))
    assert_allclose(table, plain.state_probabilities(3), rtol=1e-4)
    assert table[["lower", "upper"]].isna().all().all()
    with pytest.raises(ValueError, match="n_draws=0"):
        plain.sample_state_probabilities(3)


def test_an_infinite_mean_gets_a_warning():
    cured = curve_of(Cured(exponentials(0.2), np.array([[0.3]])))
    with pytest.warns(StatisticalWarning, match="A mean is infinite"):
        table = PartitionedSurvival(exponential(0.5), cured).restricted_mean(np.inf)
    assert_allclose(table["estimate"], [2, np.inf, np.inf], rtol=1e-6)


def test_a_pickle_keeps_its_draws_and_names_no_inner_module():
    states = PartitionedSurvival(*waned(shared), correlation=0.7)
    draws = states.sample_state_probabilities(TIMES[:3])
    stored = pickle.dumps(states)
    assert b"lifelines_egpd." not in stored
    assert_frame_equal(pickle.loads(stored).sample_state_probabilities(TIMES[:3]), draws)


def test_the_plot_stacks_the_states():
    states = PartitionedSurvival(exponential(0.5), exponential(0.2, follow_up=8))
    ax = states.plot(20, Figure().subplots())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["progression-free", "progressed", "dead", "end of follow-up"]
    for band, rate in zip(ax.collections, (0.5, 0.2, 0), strict=True):
        top = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].max()
        assert_allclose(top, np.exp(-rate * top.index))


def test_mixed_up_curves_get_a_warning():
    with pytest.warns(StatisticalWarning, match="progression_free comes first"):
        PartitionedSurvival(*separate(0)[::-1])
    with pytest.warns(StatisticalWarning, match="same unit of time"):
        PartitionedSurvival(exponential(0.5, follow_up=5), exponential(0.02, follow_up=60))


def test_bad_arguments_are_refused():
    free, alive = exponential(0.5), exponential(0.2)
    states = PartitionedSurvival(free, alive)
    with pytest.raises(ValueError, match="progression_free and overall are one object"):
        PartitionedSurvival(free, free)
    with pytest.raises(ValueError, match="overall has no results"):
        PartitionedSurvival(free, BetaEGPDFitter())
    for correlation in (80, np.nan, "high"):
        with pytest.raises(ValueError, match="correlation must be"):
            PartitionedSurvival(free, alive, correlation=correlation)
    wrong = [{"progressed": 60}, {"progressed": np.nan}, {"dead": 0.1}, {"stable": 0.7}]
    for utilities in [[0.8, 0.6], {"progressed": 0.6}, *(UTILITIES | one for one in wrong)]:
        with pytest.raises(ValueError, match="utilities must"):
            states.restricted_mean(10, utilities=utilities)
    with pytest.raises(TypeError, match="control must be a PartitionedSurvival"):
        states.restricted_mean_difference(alive, 10)
    with pytest.raises(TypeError, match="restricted_mean_difference"):
        Contrast(states, states)


def test_a_time_is_not_negative_where_draws_have_infinite_means():
    def sometimes_cured(rate):
        shares = np.where(np.arange(200) % 2, 0.1 / rate, 0)[:, None]
        return curve_of(exponentials(rate), Cured(exponentials(*[rate] * 200), shares))

    states = PartitionedSurvival(sometimes_cured(2.0), sometimes_cured(1.0))
    with pytest.warns(StatisticalWarning, match="infinite"):
        progressed = states.restricted_mean(np.inf).loc["progressed"]
    assert_allclose(progressed, [0.5, 0, np.inf], rtol=1e-6)


def test_a_list_of_horizons_gives_the_table_of_each():
    treated = PartitionedSurvival(exponential(0.4), exponential(0.1, seed=1))
    control = PartitionedSurvival(exponential(0.5, seed=2), exponential(0.2, seed=3))
    for ask in (treated.restricted_mean, partial(treated.restricted_mean_difference, control)):
        table = ask([20, 5, np.inf], 0.035, utilities=UTILITIES)
        assert table.index.names == ["state", "horizon"]
        for horizon in (20, 5, np.inf):
            alone = ask(horizon, 0.035, utilities=UTILITIES)
            assert_frame_equal(table.xs(horizon, level="horizon"), alone, rtol=1e-6)
    for wrong in ([], [5, 0], -1):
        with pytest.raises(ValueError, match="horizon"):
            treated.restricted_mean(wrong)


@pytest.mark.parametrize("horizon", [30, np.inf])
def test_utilities_that_change_with_time(horizon):
    def by_age_band(time):
        return 0.8 if time < 7 else 0.6

    def falling(time):
        return 0.7 * math.exp(-0.01 * time)

    states = PartitionedSurvival(exponential(0.2), exponential(0.05, seed=1))
    utilities = {"progression-free": by_age_band, "progressed": falling}
    table = states.restricted_mean(horizon, 0.035, utilities=utilities)

    def area(rate, stop=horizon):
        return -np.expm1(-(rate + np.log(1.035)) * stop) / (rate + np.log(1.035))

    free, progressed = 0.6 * area(0.2) + 0.2 * area(0.2, 7), 0.7 * (area(0.06) - area(0.21))
    assert_allclose(table["estimate"], [free, progressed, free + progressed], rtol=3e-4)
    constant = UTILITIES | {"progressed": lambda time: 0.6}
    assert_frame_equal(
        *(states.restricted_mean(horizon, utilities=u) for u in (constant, UTILITIES))
    )
    with pytest.raises(ValueError, match=r"function for 'progressed' gives 60 at time"):
        states.restricted_mean(horizon, utilities=UTILITIES | {"progressed": lambda time: 60})


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [(separate, separate), (shared, shared), (shared, separate)])
def test_the_paired_curves_have_the_columns_of_the_states(kinds):
    states = PartitionedSurvival(kinds[0](0)[0], kinds[1](0)[1])
    draws = states.sample_state_probabilities(TIMES[:3])
    free, alive = (
        one.sample_survival_functions(TIMES[:3])
        for one in (states.progression_free, states.overall)
    )
    assert_allclose(free, draws.loc["progression-free"])
    assert_allclose(1 - alive, draws.loc["dead"])

    for on_treatment in (exponential(1.5, follow_up=END), shared(0)[0].with_hazard_ratio(3)):
        second = PartitionedSurvival(on_treatment, states.progression_free)
        assert_allclose(1 - second.sample_state_probabilities(TIMES[:3]).loc["dead"], free)


@pytest.mark.slow
def test_the_paired_curve_can_be_checked_against_its_data():
    free, alive = separate(0)
    assert_frame_equal(
        PartitionedSurvival(free, alive).progression_free.event_table, free.event_table
    )


@pytest.mark.slow
@pytest.mark.parametrize("curves", [separate, shared])
def test_an_arm_from_hazard_ratios_stays_paired_with_its_parent_and_their_draws(curves):
    control = PartitionedSurvival(*curves(0))
    before = control.sample_state_probabilities(2.0).to_numpy()
    ratios = np.random.default_rng(0).lognormal(0.2, 0.05, before.shape[1])
    comparator = PartitionedSurvival(*(curve.with_hazard_ratio(ratios) for curve in curves(0)))
    after = comparator.sample_state_probabilities(2.0).to_numpy()
    assert_allclose([after[0], 1 - after[2]], np.array([before[0], 1 - before[2]]) ** ratios)

    waned = [
        Contrast(one.with_hazard_ratio(ratios), one, waning=(0, 0)).treated for one in curves(0)
    ]
    assert_allclose(
        PartitionedSurvival(*waned).restricted_mean_difference(control, END), 0, atol=1e-6
    )
