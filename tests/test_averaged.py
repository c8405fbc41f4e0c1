import numpy as np
import pytest
from helpers import PLACEBO, simulate
from lifelines import KaplanMeierFitter
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import restricted_mean_survival_time
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_egpd import AveragedEGPDFitter, Prior


def test_the_tail_is_the_weighted_mean_of_the_members(capsys):
    fitter = AveragedEGPDFitter(n_draws=0).fit(*simulate(400))
    members = fitter.members_
    assert_allclose(members["weight"], 1 / 3, atol=0.02)
    assert members["start"].is_monotonic_increasing
    body, *late = fitter._result.model.members.values()
    curves = [np.exp(-one.cumulative_hazard(np.array([[50.0]]))).item() for one in (body, *late)]
    _, start, xi, sigma = members.loc["last half"]
    reached = np.exp(-body.cumulative_hazard(np.array([[start]]))).item()
    assert curves[1] == pytest.approx(reached * stats.genpareto.sf(50 - start, xi, 0, sigma))
    assert fitter.predict(50) == pytest.approx(members["weight"] @ curves)
    fitter.print_summary(style="ascii")
    assert "member 'last half' = weight 0.33" in capsys.readouterr().out


def test_every_member_has_its_share_of_the_draws():
    fitter = AveragedEGPDFitter(n_draws=300).fit(*PLACEBO)
    assert_allclose(fitter._draws().weights.mean(axis=0), fitter.members_["weight"], atol=0.005)


def test_a_hazard_that_changes_is_extrapolated_from_its_later_value():
    draws = np.random.default_rng(0).exponential(size=3000)
    times = np.where(draws < 0.3, draws / 3, 0.1 + (draws - 0.3) / 0.2)  # hazard 3, then 0.2
    fitter = AveragedEGPDFitter().fit(np.minimum(times, 1), times < 1)
    truth = np.exp(-0.3 - 0.2 * 2.9)
    assert fitter.predict(3) == pytest.approx(truth, abs=0.05)
    assert fitter.confidence_interval_at_times(3).eval("lower < @truth < upper").all()


def test_a_member_that_misfits_loses_its_weight():
    times, at = np.random.default_rng(0).weibull(8, 400), np.array([0.7, 0.9, 1.1])
    fitter = AveragedEGPDFitter().fit(times)
    assert fitter.members_.loc["last half", "weight"] < 0.01
    assert_allclose(fitter.predict(at), (times[:, None] > at).mean(axis=0), atol=0.03)


def test_rounded_times_give_kaplan_meiers_area_and_the_unrounded_curve():
    exact = 2 + np.random.default_rng(0).gamma(4, 2, 2000)
    data, periods = (np.minimum(exact.round(), 14), exact.round() <= 14), np.arange(4, 15)
    ours, theirs = AveragedEGPDFitter().fit(*data), KaplanMeierFitter().fit(*data)
    area = ours.restricted_mean(14)["estimate"].item()
    assert area == pytest.approx(restricted_mean_survival_time(theirs, 14), abs=0.05)
    assert_allclose(ours.predict(periods), (exact[:, None] > periods).mean(axis=0), atol=0.02)


def test_whole_periods_with_late_entry_follow_kaplan_meier():
    rng = np.random.default_rng(0)
    times, entry = rng.geometric(0.2, 6000), rng.integers(0, 4, 6000)
    times, entry = times[times > entry], entry[times > entry]
    ours = AveragedEGPDFitter().fit(np.minimum(times, 8), times <= 8, entry=entry)
    periods = np.arange(1, 9)
    assert_allclose(ours.predict(periods + 0.5), 0.8**periods, atol=0.025)


def test_a_prior_that_leaves_out_xi_keeps_the_fitters_own():
    def xi(prior):
        return AveragedEGPDFitter(prior=prior).fit(*PLACEBO).xi_

    assert xi(Prior(roughness=2)) == xi(None) == xi(Prior(xi=(0.5, 0.5))) != xi(Prior(xi=(0.5, 1)))


def test_events_found_at_visits_are_pointed_to_interval_censoring():
    visits = np.ceil(np.random.default_rng(0).exponential(3, 3000))
    with pytest.warns(StatisticalWarning, match="tied at time 1 .*fit_interval_censoring"):
        AveragedEGPDFitter().fit(visits)
    fitter = AveragedEGPDFitter().fit_interval_censoring(visits - 1, visits)
    assert fitter.predict(1) == pytest.approx(np.exp(-1 / 3), abs=0.02)
