"""A waned arm, against closed forms and SciPy's quadrature."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import LIFE_TABLE, PLACEBO, THIOTEPA, curve_of, model
from hypothesis import given
from hypothesis import strategies as st
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import integrate

from lifelines_egpd import BackgroundMortality, BetaEGPDFitter, Contrast
from lifelines_egpd.models.base import EGPD
from lifelines_egpd.models.composite import Cured, WithBackground
from lifelines_egpd.prediction.sources import Origin


def exponentials(*rates):
    one = model("beta", 0, 1, 1)
    table = one.table.repeat(len(rates), axis=0)
    table[:, 1] = 1 / np.array(rates)
    return EGPD.from_table(type(one.perturbation), table)


def by_quadrature(treated, control, start, end, time):
    """The waned arm's cumulative hazard, from the two curves' public hazards."""
    ratio = treated.hazard_at_times(start).item() / control.hazard_at_times(start).item()
    total = treated.cumulative_hazard_at_times(min(time, start)).item()
    if time > start and end > start:
        at = np.linspace(start, min(time, end), 50_001)
        hazard = control.hazard_at_times(at) * ratio ** ((end - at) / (end - start))
        total += integrate.simpson(hazard.to_numpy(), x=at)
    if time > end:
        total += np.diff(control.cumulative_hazard_at_times([end, time])).item()
    return total


def test_each_draw_wanes_from_its_own_ratio():
    treated, control = np.linspace(0.1, 0.9, 39), np.linspace(2, 1, 39)
    one_fit = Origin(0)
    arms = (
        curve_of(exponentials(r[19]), exponentials(*r), origin=one_fit) for r in (treated, control)
    )
    contrast = Contrast(*arms, waning=(1, 3))
    log_ratio = np.log(treated / control)
    # The integral of control * exp(log_ratio * (3 - t) / 2), from 1 to 2.2 and to 3.
    part, whole = (
        2 * control * (np.exp(log_ratio) - np.exp([0.4 * log_ratio, 0 * log_ratio])) / log_ratio
    )
    expected = [treated / 2, treated + part, treated + whole, treated + whole + 2 * control]
    draws = contrast.treated.sample_survival_functions([0.5, 2.2, 3, 5])
    assert_allclose(-np.log(draws), expected, rtol=1e-8)
    ratios = np.exp(np.outer([1, 1, 0.5, 0, 0], log_ratio[[19, 0, -1]]))
    assert_allclose(contrast.hazard_ratio([0.5, 1, 2, 3, 9]), ratios)


def cured(fraction, uncured):
    return Cured(uncured, np.array([[fraction]]))


ARMS = {
    "heavy": model("beta", 1.5, 2, 3),
    "light": model("beta", 0.2, 1, 0.6),
    "jumps": model("histogram", 0.3, 2, [0.1, 0.3, 0.05, 0.4, 0.15]),
    "ends at 5": model("beta", -0.4, 2, 1.5),
    "cured": cured(0.3, exponentials(1)),
    "levelled off": cured(0.3, exponentials(50)),
}


@pytest.mark.parametrize("window", [(1, 4), (2, 2), (0.01, 4.5)])
@pytest.mark.parametrize("control", ARMS)
@pytest.mark.parametrize("treated", ["heavy", "ends at 5", "cured"])
def test_any_two_curves(treated, control, window):
    arms = curve_of(ARMS[treated]), curve_of(ARMS[control])
    waned, times = Contrast(*arms, waning=window).treated, [0.005, 1.03, 2, 3.3, 4.9]
    expected = [by_quadrature(*arms, *window, time) for time in times]
    tolerance = 1e-4 if control in ("jumps", "levelled off") else 1e-6
    assert_allclose(waned.cumulative_hazard_at_times(times), expected, rtol=tolerance)
    assert (np.diff(waned.cumulative_hazard_at_times(np.linspace(0, 4.9, 5000))) >= 0).all()
    assert waned.distribution_.support() == arms[1].distribution_.support()
    assert waned.cured_fraction_ == pytest.approx(waned.predict(np.inf))
    # Those alive at the end of the window then live as the control's do.
    end = window[1]
    grid = end * np.linspace(0, 1, 5001) ** 2
    early = integrate.simpson(waned.distribution_.sf(grid), x=grid)
    late = waned.predict(end) * arms[1].mean_residual_life(end)["estimate"].item()
    assert waned.distribution_.mean() == pytest.approx(early + late, rel=1e-5)


def test_endpoints_before_and_inside_the_window():
    heavy, ending = curve_of(ARMS["heavy"]), curve_of(ARMS["ends at 5"])
    inside = Contrast(heavy, ending, waning=(1, 8)).treated
    assert inside.cumulative_hazard_at_times(4.9).item() == pytest.approx(
        by_quadrature(heavy, ending, 1, 8, 4.9), rel=1e-4
    )
    assert_array_equal(inside.predict([5.01, 8, np.inf]), 0)
    gone = Contrast(ending, heavy, waning=(6, 8)).treated
    assert gone.distribution_.mean() == pytest.approx(ending.distribution_.mean())
    with pytest.warns(StatisticalWarning, match="past its endpoint"):
        cut = Contrast(heavy, ending, waning=(6, 8)).treated
    assert cut.distribution_.mean() == pytest.approx(heavy.restricted_mean(6)["estimate"].item())


def test_with_life_tables():
    arms = [
        BetaEGPDFitter("penalized", n_draws=0).fit(
            *arm, background=BackgroundMortality(LIFE_TABLE, age, time_unit="months")
        )
        for arm, age in ((THIOTEPA, 68), (PLACEBO, 72))
    ]
    waned, times = Contrast(*arms, waning=(30, 200)).treated, [20, 100, 400]
    excess = [curve_of(arm.curve_.excess) for arm in arms]
    expected = [by_quadrature(*excess, 30, 200, time) for time in times]
    assert_allclose(-waned.excess_distribution_.logsf(times), expected, rtol=1e-5)
    own_table = arms[0].predict(times) / arms[0].excess_distribution_.sf(times)
    assert_allclose(waned.predict(times), own_table * np.exp(-np.array(expected)), rtol=1e-4)
    grid = np.linspace(0, 900, 18_001)
    area = integrate.trapezoid(waned.predict(grid), grid)
    assert waned.distribution_.mean() == pytest.approx(area, rel=1e-5)


def test_with_a_life_table_in_one_arm_the_ratio_is_of_all_causes():
    background = BackgroundMortality(LIFE_TABLE, 68, time_unit="months")
    treated = BetaEGPDFitter("penalized", n_draws=0).fit(*THIOTEPA, background=background)
    control = BetaEGPDFitter("penalized", n_draws=0).fit(*PLACEBO)
    waned = Contrast(treated, control, waning=(30, 200)).treated
    assert waned.cumulative_hazard_at_times(400).item() == pytest.approx(
        by_quadrature(treated, control, 30, 200, 400), rel=1e-5
    )
    with pytest.raises(AttributeError, match="all causes"):
        _ = waned.excess_distribution_
    with pytest.raises(ValueError, match="cannot be told from its excess"):
        waned.with_hazard_ratio(0.7)


@pytest.mark.parametrize("sizes", [(60, 60), (80, 50), (50, 80)])
def test_the_waned_arm_stays_paired_with_both_of_its_fits(sizes):
    treated, control = (
        BetaEGPDFitter(n_draws=size).fit(*arm)
        for size, arm in zip(sizes, (THIOTEPA, PLACEBO), strict=True)
    )
    contrast = Contrast(treated, control, waning=(20, 40))
    assert_frame_equal(
        contrast.survival_difference(15), Contrast(treated, control).survival_difference(15)
    )
    waned, other = (
        arm.sample_survival_functions([40, 70]) for arm in (contrast.treated, contrast.control)
    )
    ours, theirs = (np.divide(*draws.to_numpy()[::-1]) for draws in (waned, other))
    assert_allclose(ours[: len(theirs)], theirs)

    stored = pickle.loads(pickle.dumps(contrast.treated))
    assert b"lifelines_egpd." not in pickle.dumps(contrast)
    for again in (Contrast(stored, control), pickle.loads(pickle.dumps(contrast))):
        assert_frame_equal(again.survival_difference(70), contrast.survival_difference(70))
    later = Contrast(treated, control, waning=(30, 50)).treated
    for pair in ((stored, treated), (treated, stored), (stored, later)):
        assert_array_equal(Contrast(*pair).survival_difference(15), np.zeros((1, 3)))


def test_waning_from_the_very_start():
    waned = Contrast(curve_of(exponentials(1)), curve_of(exponentials(2)), waning=(0, 1)).treated
    assert waned.cumulative_hazard_at_times(1).item() == pytest.approx(1 / np.log(2))
    arms = curve_of(ARMS["heavy"]), curve_of(ARMS["light"])
    assert Contrast(*arms, waning=(0, 0)).survival_difference(3)["estimate"].item() == 0
    with pytest.raises(ValueError, match="cannot start at time 0"):
        Contrast(*arms, waning=(0, 5))


@pytest.mark.parametrize("waning", [3, (3, 2), (1, 2, 3), (-1, 2), (1, np.inf)])
def test_bad_windows(waning):
    with pytest.raises(ValueError, match="waning"):
        Contrast(curve_of(ARMS["heavy"]), curve_of(ARMS["light"]), waning=waning)


def test_curves_of_one_fit_need_the_same_draws():
    fitter = BetaEGPDFitter(n_draws=40).fit(*PLACEBO)
    first, fitter.n_draws = fitter.curve_, 50
    with pytest.raises(ValueError, match="different n_draws"):
        Contrast(first, fitter)


def test_a_mean_that_is_infinite_for_an_uncertain_cure_in_one_arm_gets_a_warning():
    plain = curve_of(exponentials(0.1))
    cured = curve_of(Cured(exponentials(0.2), np.array([[0.3]])), guessed_cure=True)
    with pytest.warns(StatisticalWarning, match="infinite only because"):
        Contrast(plain, cured, waning=(1, 2)).treated.restricted_mean(np.inf)
    for arms in ((plain, cured), (cured, plain)):
        with pytest.warns(StatisticalWarning, match="infinite only because"):
            Contrast(*arms).restricted_mean_difference(np.inf)
    waned = Contrast(cured, plain, waning=(1, 2)).treated
    assert np.isfinite(waned.restricted_mean(np.inf)["estimate"].item())


@given(st.floats(0.05, 0.95), st.floats(0.1, 10), st.floats(0, 20), st.floats(0, 0.2))
def test_waning_takes_from_a_lasting_effect_and_keeps_to_the_life_table(ratio, start, width, rate):
    table = rate * 1.1 ** np.arange(40)
    control = curve_of(WithBackground(ARMS["cured"], 1.0, table))
    treated = control.with_hazard_ratio(ratio)
    waned, times = Contrast(treated, control, waning=(start, start + width)).treated, np.arange(40)
    low, middle, high = (one.hazard_at_times(times).to_numpy() for one in (treated, waned, control))
    assert (table <= middle * (1 + 1e-12)).all()
    assert (low <= middle * (1 + 1e-12)).all() and (middle <= high * (1 + 1e-12)).all()
    assert (waned.predict(times) <= treated.predict(times) * (1 + 1e-6)).all()


@pytest.mark.slow
def test_arms_that_were_waned_on_all_causes_and_stored_keep_their_numbers():
    path = Path(__file__).parents[1] / "stored" / "derived" / "format3-waned-background.pickle"
    opened = pickle.loads(path.read_bytes())
    for contrast, states, expected in (opened, pickle.loads(pickle.dumps(opened))):
        assert_allclose(contrast.survival_difference([1, 3, 6]), expected["contrast"], rtol=1e-9)
        assert_allclose(states.sample_state_probabilities([1, 3, 6]), expected["states"], atol=1e-9)
        assert_allclose(states.restricted_mean(20), expected["means"], rtol=1e-6)
