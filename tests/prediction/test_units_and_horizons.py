import numpy as np
import pytest
from helpers import LIFE_TABLE, PLACEBO, THIOTEPA
from numpy.testing import assert_allclose, assert_array_equal

from lifelines_egpd import (
    AveragedEGPDFitter,
    BackgroundMortality,
    BetaEGPDFitter,
    Contrast,
    ExpertOpinion,
)


def with_life_table(arm, time_unit="months", months_in_a_unit=1):
    background = BackgroundMortality(LIFE_TABLE, 60, time_unit=time_unit)
    fitter = BetaEGPDFitter("penalized", n_draws=0)
    return fitter.fit(arm[0] / months_in_a_unit, arm[1], background=background)


@pytest.mark.parametrize("rate", [0.015, 0.035, 0.1])
def test_a_yearly_rate_without_its_unit_gets_a_warning(rate):
    fit = with_life_table(PLACEBO)
    gained = Contrast(with_life_table(THIOTEPA), fit).restricted_mean_difference
    for ask in (fit.restricted_mean, fit.mean_residual_life, gained):
        with pytest.warns(UserWarning, match="has 12 units to a year.*time_unit=12"):
            ask(60, discount_rate=rate)


def test_a_rate_in_the_unit_of_the_fit_gets_none():
    months, years = with_life_table(PLACEBO), with_life_table(PLACEBO, "years", 12)
    told = months.restricted_mean(120, 0.035, time_unit="months")["estimate"]
    assert_allclose(months.restricted_mean(120, 1.035 ** (1 / 12) - 1)["estimate"], told)
    assert_allclose(12 * years.restricted_mean(10, 0.035)["estimate"], told, rtol=1e-4)


@pytest.mark.parametrize("given", [24, 12, [0, 24]])
def test_a_horizon_that_has_passed_gets_a_warning(given):
    fit = BetaEGPDFitter(n_draws=0).fit(*PLACEBO)
    with pytest.warns(UserWarning, match="horizon=12 is not after given"):
        assert fit.mean_residual_life(given, horizon=12)["estimate"].iloc[-1] == 0


def test_tables_follow_a_new_timeline(cls):
    fit = cls(n_draws=40).fit(*PLACEBO)
    names = ["survival_function_", "hazard_", "density_", "confidence_interval_"]
    before = [len(getattr(fit, name)) for name in names], fit.sample_survival_functions(9)
    fit.timeline = [2, 1]
    assert min(before[0]) > 2
    for name in names:
        assert_array_equal(getattr(fit, name).index, [1, 2])
    assert_array_equal(fit.sample_survival_functions(9), before[1])


def test_the_tail_index_is_that_of_the_curve_with_its_evidence():
    fit = AveragedEGPDFitter(cure=False, n_draws=0)
    fit.fit(*PLACEBO, evidence=[ExpertOpinion(240, 0.2, 0.25)])
    fall = np.diff(fit.cumulative_hazard_at_times([1e100, 1e101])).item()
    assert fit.xi_ == pytest.approx(np.log(10) / fall, rel=1e-3)
