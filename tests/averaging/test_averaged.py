import pickle
from functools import partial

import numpy as np
import pytest
from helpers import PLACEBO, simulate
from lifelines import KaplanMeierFitter
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import restricted_mean_survival_time
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_egpd import AveragedEGPDFitter, Prior
from lifelines_egpd.averaging import forecast


def test_the_tail_is_the_weighted_mean_of_the_members(capsys):
    fitter = AveragedEGPDFitter(n_draws=0).fit(*simulate(400))
    members = fitter.members_
    assert members.index.tolist() == ["whole", "last half", "trend", "cure"]
    assert members["weight"].sum() == pytest.approx(1)
    each = fitter._result.model.members
    curves = [np.exp(-one.cumulative_hazard(np.array([[50.0]]))).item() for one in each.values()]
    start, sigma = members.loc["trend", ["start", "sigma"]]
    reached = np.exp(-each["trend"].body.cumulative_hazard(np.array([[start]]))).item()
    law = stats.weibull_min(fitter.params_["trend: rho_"], scale=sigma)
    assert curves[2] == pytest.approx(reached * law.sf(50) / law.sf(start))
    assert fitter.predict(50) == pytest.approx(members["weight"] @ curves)
    fitter.print_summary(style="ascii")
    weight = members.loc["last half", "weight"]
    assert f"member 'last half' = weight {weight:.2f}" in capsys.readouterr().out


def test_a_member_has_weight_in_the_estimate_only_if_it_reaches_into_the_band():
    fitter = AveragedEGPDFitter(n_draws=400).fit(*PLACEBO)
    beyond = (fitter.curve_.source.draws().weights.mean(axis=0) - 0.025).clip(0)
    assert_allclose(fitter.members_["weight"], beyond / beyond.sum(), atol=0.005)


def test_a_hazard_that_changes_is_extrapolated_from_its_later_value():
    draws = np.random.default_rng(0).exponential(size=3000)
    times = np.where(draws < 0.3, draws / 3, 0.1 + (draws - 0.3) / 0.2)  # hazard 3, then 0.2
    fitter = AveragedEGPDFitter().fit(np.minimum(times, 1), times < 1)
    truth = np.exp(-0.3 - 0.2 * 2.9)
    assert fitter.predict(3) == pytest.approx(truth, abs=0.05)
    assert fitter.confidence_interval_at_times(3).eval("lower < @truth < upper").all()


def test_a_shape_that_no_tail_has_is_followed_within_the_data():
    rng, at = np.random.default_rng(0), np.array([0.2, 0.7, 0.9, 1.1, 2, 3])
    times = np.where(rng.random(3000) < 0.5, rng.weibull(8, 3000), 3 * rng.weibull(4, 3000))
    fitter = AveragedEGPDFitter().fit(times)
    assert_allclose(fitter.predict(at), (times[:, None] > at).mean(axis=0), atol=0.02)


def test_rounded_times_give_kaplan_meiers_area_and_the_unrounded_curve():
    exact = 2 + np.random.default_rng(0).gamma(4, 2, 2000)
    data, periods = (np.minimum(exact.round(), 14), exact.round() <= 14), np.arange(4, 15)
    ours, theirs = (
        AveragedEGPDFitter().fit(*data, rounding="nearest"),
        KaplanMeierFitter().fit(*data),
    )
    area = ours.restricted_mean(14)["estimate"].item()
    assert area == pytest.approx(restricted_mean_survival_time(theirs, 14), abs=0.05)
    assert_allclose(ours.predict(periods), (exact[:, None] > periods).mean(axis=0), atol=0.02)


def test_whole_periods_with_late_entry_follow_kaplan_meier():
    rng = np.random.default_rng(0)
    times, entry = rng.geometric(0.2, 6000), rng.integers(0, 4, 6000)
    times, entry = times[times > entry], entry[times > entry]
    with pytest.warns(StatisticalWarning, match='rounding="up"'):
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


@pytest.mark.parametrize("style", ["ascii", "html", "latex"])
def test_the_printed_summary_leads_with_the_outlook(style, capsys):
    fitter = AveragedEGPDFitter(n_draws=40).fit(*PLACEBO)
    fitter.print_summary(style=style, decimals=3)
    text = capsys.readouterr().out
    for value in (fitter.median_survival_time_, *fitter.predict([59, 295]), fitter.cured_fraction_):
        assert f"{value:.3f}" in text
    assert "kappa" not in text
    fitter.print_summary(style=style, columns=["coef"])
    assert "kappa" in capsys.readouterr().out


def test_the_hazard_is_smooth_and_is_the_slope_of_its_integral():
    fitter, times = AveragedEGPDFitter().fit(*simulate(300, 3)), np.linspace(0.3, 12, 20_001)
    hazard = fitter.hazard_at_times(times).to_numpy()
    assert abs(np.diff(np.log(hazard))).max() < 2e-3
    slope = np.gradient(fitter.cumulative_hazard_at_times(times), times)
    assert_allclose(slope[1:-1], hazard[1:-1], rtol=1e-4)


def test_draws_of_a_late_member_match_a_posterior_on_a_grid():
    """The Weibull has two coordinates, so its tapered and tempered posterior can be summed."""
    times, events = simulate(250, 2)
    times, events = np.minimum(times, 3), events & (times < 3)
    fitter = AveragedEGPDFitter(n_draws=3000).fit(times, events)
    posteriors = fitter._result.fit.posteriors
    first, full = posteriors.windows["trend"].first, posteriors.windows["trend"].full
    log_shape, level = np.meshgrid(np.linspace(-4, 2, 150), np.linspace(-2, 5, 150))
    shape = np.exp(log_shape)[..., None]
    law = stats.weibull_min(shape, scale=3 * np.exp(-level[..., None] / shape))
    grid = np.linspace(first, 3, 201)
    middles, weight = (grid[1:] + grid[:-1]) / 2, partial(np.interp, xp=[first, full], fp=[0, 1])
    exposure = weight(middles) * (times[:, None] > middles).sum(axis=0)
    counted = weight(times[events])
    height = (law.logpdf(times[events]) - law.logsf(times[events])) @ counted
    height += np.diff(law.logsf(grid)) @ exposure
    height /= posteriors.dispersion + counted.sum() / 300
    height += stats.norm.logpdf(log_shape, 0, 1) + stats.norm.logpdf(level, 0, 3)
    mass, values = np.exp(height - height.max()), (law.logsf(9) - law.logsf(3))[..., 0]

    draws = fitter.sample_survival_functions([3, 9]).to_numpy()
    own = fitter.curve_.source.draws().weights[:, 2] == 1
    for share in (0.1, 0.5, 0.9):
        limit = np.quantile(np.log(draws[1, own] / draws[0, own]), share)
        assert mass[values <= limit].sum() / mass.sum() == pytest.approx(share, abs=0.07)


def test_within_the_data_the_band_is_near_greenwoods():
    data = simulate(1000, 4)
    ours = AveragedEGPDFitter().fit(*data).confidence_interval_at_times([0.3, 1])
    theirs = KaplanMeierFitter().fit(*data).confidence_interval_.asof([0.3, 1.0])
    assert_allclose(np.diff(ours), np.diff(theirs), rtol=0.3)


def test_a_hazard_that_keeps_rising_is_inside_the_band():
    law = stats.gompertz(0.2)
    times, cut = law.rvs(2000, random_state=0), law.ppf(0.4)
    fitter = AveragedEGPDFitter().fit(np.minimum(times, cut), times < cut)
    lower, upper = fitter.confidence_interval_at_times(2 * cut).iloc[0]
    assert lower < law.sf(2 * cut) < upper


def test_a_stored_average_keeps_its_own_members(monkeypatch):
    fitter = AveragedEGPDFitter(n_draws=60).fit(*PLACEBO)
    stored, expected = pickle.dumps(fitter), fitter.sample_survival_functions([10, 200])
    monkeypatch.setattr(forecast, "forecast_members", None)
    assert pickle.loads(stored).sample_survival_functions([10, 200]).equals(expected)
