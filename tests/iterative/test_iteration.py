import numpy as np
import plain
import pytest
from helpers import KINDS, PLACEBO, SINGLE, THIOTEPA, diagnostics_allowed, shape_of, simulate
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_gbsg2
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose
from scipy import optimize, stats

from lifelines_egpd import BernsteinEGPDFitter, BetaEGPDFitter, HistogramEGPDFitter, compare
from lifelines_egpd.data import validator
from lifelines_egpd.inference.bootstrap import resample
from lifelines_egpd.iterative.algorithm import iterate
from lifelines_egpd.iterative.gpd import fit_gpd
from lifelines_egpd.study import Scenario
from lifelines_egpd.study.design import samples_of


def rows_of(times, events=None, entry=None, weights=None):
    return validator.read("right", {"durations": times}, events, entry, weights).rows


def gpd_of(*data):
    sample = rows_of(*data).risk_sets
    return np.ravel(fit_gpd(sample.times, sample.counts))


# Bernstein and histogram are the paper's values. Beta is from a separate plain implementation.
@pytest.mark.parametrize(
    ("name", "arm", "expected", "steps"),
    [
        ("bernstein", PLACEBO, [0.5045, 0.5226], 5),
        ("bernstein", THIOTEPA, [1.0463, 0.4129], 14),
        ("histogram", PLACEBO, [0.8907, 0.5044], 11),
        ("histogram", THIOTEPA, [3.5390, 0.3430], 8),
        ("beta", PLACEBO, [1.6941, 0.0397, 3.776], 16),
        ("beta", THIOTEPA, [3.1056, 0.2094, 1.346], 5),
    ],
)
def test_reference_values(name, arm, expected, steps):
    fitter = SINGLE[name]().fit(arm[0] / 30, arm[1])
    assert_allclose(fitter.params_[: len(expected)], expected, atol=1e-3)
    assert (fitter.n_iter_, fitter.converged_, fitter.method_) == (steps, True, "iterative")
    gpd = [1.2115, 0.4657, -22.171] if arm is PLACEBO else [3.0093, 0.4538, -20.730]
    assert_allclose(fitter.history_.loc[0, ["xi", "sigma", "log_likelihood"]], gpd, atol=1e-3)
    assert fitter.history_["xi"][steps] == fitter.xi_


def test_matches_the_plain_iteration(name):
    data = simulate(300, seed=2)
    fitter = SINGLE[name]().fit(*data)
    assert_allclose([fitter.xi_, fitter.sigma_], plain.iterate(name, *data)[:2], atol=2e-3)
    cdf, pdf = plain.curves(name, fitter.xi_, fitter.sigma_, shape_of(fitter), data[0])
    assert fitter.log_likelihood_ == pytest.approx(np.log(np.where(data[1], pdf, 1 - cdf)).sum())


@pytest.mark.parametrize("xi", [-0.6, -0.1, 1e-9, 0.5, 2])
def test_gpd_step_matches_scipy(xi):
    data = simulate(400, xi=xi)
    assert_allclose(gpd_of(*data), plain.fit_gpd(*data), atol=5e-4)


def test_gpd_step_with_late_entry_and_weights():
    times, events = simulate(300)
    rng = np.random.default_rng(1)
    entry, weights = times * rng.random(300) * (rng.random(300) < 0.5), rng.random(300)

    def loss(point):
        law = stats.genpareto(point[0], scale=point[1])
        return -weights @ (np.where(events, law.logpdf(times), law.logsf(times)) - law.logsf(entry))

    best = optimize.minimize(loss, [0.5, 1], method="Nelder-Mead", tol=1e-9).x
    assert_allclose(gpd_of(times, events, entry, weights), best, atol=1e-5)


def test_gpd_step_finds_the_higher_of_two_peaks():
    """Two tight clusters give one peak on the bound xi = -1, and another at a heavy tail."""
    for small, heavy_wins in ((6, False), (7, True)):
        times = np.append(np.linspace(1e-3, 2e-3, small), np.linspace(0.8, 1, 10))
        xi, sigma = gpd_of(times)
        grid = np.meshgrid(np.linspace(-1, 10, 221), np.geomspace(1e-4, 3, 300))
        best = stats.genpareto.logpdf(times[:, None, None], grid[0], 0, grid[1]).sum(axis=0).max()
        assert stats.genpareto.logpdf(times, xi, 0, sigma).sum() >= best - 1e-3
        assert (xi > 0) == heavy_wins


@pytest.mark.parametrize("late", [False, True])
def test_kaplan_meier_matches_lifelines(late):
    rng = np.random.default_rng(0)
    times, events, weights = (
        rng.integers(1, 30, 300),
        rng.random(300) < 0.6,
        rng.integers(1, 4, 300),
    )
    entry = np.maximum(times - rng.integers(1, 25, 300), 0) if late else None
    sample = rows_of(times, events, entry, weights).risk_sets
    theirs = KaplanMeierFitter().fit(times, events, entry=entry, weights=weights)
    assert_allclose(sample.kaplan_meier[0][0], theirs.predict(sample.times[0]), atol=1e-12)


def test_late_entry_removes_the_bias(name):
    times, entry = (
        simulate(20_000, censoring_mean=1e9)[0],
        np.random.default_rng(1).uniform(-1, 3, 20_000),
    )
    seen = times > entry
    fitter = SINGLE[name]().fit(times[seen], entry=entry[seen])
    assert_allclose(fitter.predict([0.5, 2, 10]), stats.genpareto.sf([0.5, 2, 10], 0.5), atol=0.015)


@pytest.mark.parametrize("xi", [-0.4, 0.5])
def test_a_batched_refit_equals_the_single_fit(name, xi):
    rows = rows_of(*simulate(80, xi=xi)).distinct
    weights = resample(rows, np.random.default_rng(0), 25)
    batch = iterate(rows.sample(weights), KINDS[name], 10)
    with diagnostics_allowed():
        singles = [SINGLE[name]().fit(rows.lower, rows.exact, weights=row) for row in weights]
    assert_allclose(batch.model.table[:, :2], [[one.xi_, one.sigma_] for one in singles], rtol=1e-6)
    assert batch.steps.tolist() == [one.n_iter_ for one in singles]


def test_a_cycle_ends_early_on_its_likeliest_state():
    data, fits = simulate(1000, seed=1, censoring_mean=1.3), []
    for max_iter in (100, 101, 1000):
        with pytest.warns(ConvergenceWarning, match=r"cycles between .* and .*Averaged") as caught:
            fits.append(BernsteinEGPDFitter(max_iter=max_iter).fit(*data))
        assert len(caught) == 1
        assert caught[0].filename == __file__
    assert len({(fit.xi_, fit.n_iter_, fit.converged_) for fit in fits}) == 1
    fit = fits[0]
    recurring = fit.history_.tail(fit._result.fit.period)
    assert fit.n_iter_ < 50
    assert not fit.converged_
    assert np.ptp(recurring["xi"]) > 0.01
    assert fit.xi_ == recurring["xi"][recurring["log_likelihood"].idxmax()]


def test_running_out_of_steps_is_reported():
    with pytest.warns(ConvergenceWarning, match="did not converge in 3 steps"):
        assert not BetaEGPDFitter(max_iter=3).fit(*PLACEBO).converged_


def test_a_diverging_iteration_stops_at_its_last_finite_state():
    times, events = (array[-1] for array in samples_of(Scenario(2, 0, 0.5, 500), 636, 0))
    with pytest.warns((ConvergenceWarning, StatisticalWarning)) as caught:
        fitter = BernsteinEGPDFitter(140).fit(times, events)
    assert any("do not identify the tail: xi reached" in str(w.message) for w in caught)
    assert not fitter.converged_
    assert fitter.history_["xi"].is_monotonic_increasing
    assert 0.1 < fitter.predict(times.max()) < 0.9


def test_the_bound_on_xi_and_the_endpoint(name):
    times = np.random.default_rng(0).beta(3, 0.8, 200)
    with pytest.warns((StatisticalWarning, ConvergenceWarning)) as caught:
        fitter = SINGLE[name]().fit(times)
    assert any("bound" in str(warning.message) for warning in caught)
    assert (fitter.history_["xi"] >= -1).all()
    assert times.max() < fitter.distribution_.support()[1] < 1.01


def test_bernstein_under_heavy_censoring_warns():
    times = simulate(1000, censoring_mean=1e9)[0]
    with pytest.warns((StatisticalWarning, ConvergenceWarning)) as caught:
        BernsteinEGPDFitter().fit(np.minimum(times, 0.4), times < 0.4)
    assert any("its tail is too short" in str(warning.message) for warning in caught)


def test_a_curve_far_from_kaplan_meier_warns_only_if_it_matters():
    """A second peak of events, which three parameters cannot follow."""
    times = simulate(50_000, censoring_mean=1e9)[0]
    with diagnostics_allowed():  # the peak also bends the tail
        slight = BetaEGPDFitter().fit(np.append(times, np.linspace(2, 2.1, 1500)))
    assert "misfit" not in set(slight.findings_["code"])
    assert 0.01 < compare([slight]).table["km_distance"].item() < 0.05
    with pytest.warns(StatisticalWarning, match="far from Kaplan-Meier"):
        BetaEGPDFitter().fit(np.append(times, np.linspace(2, 2.1, 15_000)))


def test_a_tail_that_few_reach_warns():
    times = np.random.default_rng(3).exponential(size=2000)
    with pytest.warns((StatisticalWarning, ConvergenceWarning)) as caught:
        BetaEGPDFitter().fit(np.minimum(times, 0.03), times < 0.03)
    assert any("do not identify the tail" in str(warning.message) for warning in caught)


def test_a_risk_set_that_empties_warns():
    times, events = simulate(100)
    with pytest.warns((StatisticalWarning, ConvergenceWarning)) as caught:
        HistogramEGPDFitter().fit([0.5, *times + 1], [1, *events], entry=[0] + [1] * 100)
    assert any("Kaplan-Meier falls to 0" in str(warning.message) for warning in caught)


def test_entry_long_after_zero_warns_and_stays_finite(name):
    times = np.random.default_rng(1).exponential(size=200)
    with pytest.warns((StatisticalWarning, ConvergenceWarning)) as caught:
        fitter = SINGLE[name](n_draws=50).fit(50 + times, entry=50 + times / 2)
        band = fitter.confidence_interval_at_times([0, 5, 60])
    assert any("No row is observed before" in str(warning.message) for warning in caught)
    assert ((band >= 0) & (band <= 1)).all().all()


@pytest.mark.parametrize("cls", [BernsteinEGPDFitter, HistogramEGPDFitter])
def test_automatic_m_takes_the_lowest_aic(cls):
    with diagnostics_allowed():
        fits = [cls(m=m).fit(*PLACEBO) for m in (2, 3, 5, 7)]
    best = min((fit for fit in fits if fit.converged_), key=lambda fit: fit.AIC_)
    chosen = cls(m="auto").fit(*PLACEBO)
    assert (chosen.m, chosen.m_, chosen.xi_) == ("auto", best.m_, best.xi_)


def test_initial_point_and_fit_options():
    fitter = BetaEGPDFitter().fit(*PLACEBO, initial_point=[1.5, 20.0], fit_options={"tol": 0.1})
    assert fitter.history_.loc[0, ["xi", "sigma"]].tolist() == [1.5, 20.0]
    assert 1e-3 < abs(fitter.history_["xi"].diff().iloc[-1]) < 0.1


def test_beta_swings_that_grow_keep_the_likeliest_state():
    arm = load_gbsg2().query("horTh == 'no'")
    with pytest.warns(ConvergenceWarning, match="diverged"):
        fitter = BetaEGPDFitter().fit(arm["time"], arm["cens"])
    assert fitter.log_likelihood_ == fitter.history_["log_likelihood"].max()
    theirs = KaplanMeierFitter().fit(arm["time"], arm["cens"])
    assert fitter.predict(1000) == pytest.approx(theirs.predict(1000), abs=0.03)
    with diagnostics_allowed():
        band = fitter.confidence_interval_at_times(1000).iloc[0]
    assert_allclose(band, theirs.confidence_interval_.asof(1000), atol=0.04)


def test_grouping_moves_refits_by_a_small_share_of_their_spread(name):
    result = SINGLE[name]().fit(*simulate(1000))._result
    rows, times, curves = result.data.rows, np.array([[0.1, 1, 5, 30]]), []
    weights = resample(rows.distinct, np.random.default_rng(0), 60)
    few = result.estimator.rows_to_resample(rows)
    assert len(few.distinct) < len(rows) / 2
    for source in (rows.distinct, few):
        with np.errstate(all="ignore"):
            refits = iterate(source.sample(weights), KINDS[name], 10).model
            curves.append(np.exp(-refits.cumulative_hazard(times)))
    assert (abs(curves[1] - curves[0]).mean(axis=0) < curves[0].std(axis=0) / 5).all()


def claims_above(threshold, seed):
    law = stats.genpareto(0.5)
    return law.isf(np.random.default_rng(seed).random(2000) * law.sf(threshold))


@pytest.mark.parametrize("threshold", [0.3, 3, 30])
@pytest.mark.parametrize("seed", range(3))
def test_a_common_entry_is_fitted_within_sampling_error(name, threshold, seed):
    claims, shares = claims_above(threshold, seed), np.linspace(0.02, 0.98, 49)
    with diagnostics_allowed():
        fitter = SINGLE[name]().fit(claims, entry=np.full(2000, threshold))
    left = fitter.predict(np.quantile(claims, shares)) / fitter.predict(threshold)
    assert abs(left - (1 - shares)).max() < stats.kstwo.isf(0.05, 2000)
    assert fitter.xi_ == pytest.approx(0.5, abs=0.15)


def test_a_power_that_collapses_under_late_entry_is_not_taken_for_convergence():
    claims = 1 + stats.weibull_min(0.8).ppf(np.arange(0.5, 2000) / 2000)
    with diagnostics_allowed():
        fitter = BetaEGPDFitter().fit(claims, entry=np.ones(2000))
    assert fitter.log_likelihood_ >= fitter.history_["log_likelihood"][0]
    assert fitter.predict(np.median(claims)) / fitter.predict(1) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("weight", [1, 0.37])
def test_events_at_the_first_entry_leave_kaplan_meier_as_in_lifelines(weight):
    claims, entry = np.append([3, 3, 3], claims_above(3, 0)[:200]), np.full(203, 3)
    sample = rows_of(claims, None, entry, np.full(203, weight)).risk_sets
    theirs = KaplanMeierFitter().fit(claims, entry=entry)
    assert_allclose(sample.kaplan_meier[0][0], theirs.predict(sample.times[0]), atol=1e-12)


@pytest.mark.parametrize("recorded", ["a third heaped", "all heaped", "on a grid"])
def test_ties_do_not_buy_a_histogram_more_bins(recorded):
    exact = stats.genpareto(0.5).rvs(1500, random_state=2)
    unit = 10 ** np.floor(np.log10(exact))
    heaped = np.round(exact / unit) * unit
    times = {
        "a third heaped": np.where(np.arange(1500) % 3, exact, heaped),
        "all heaped": heaped,
        "on a grid": np.ceil(exact * 50) / 50 - 0.01,
    }[recorded]
    with diagnostics_allowed():
        assert HistogramEGPDFitter("auto").fit(times).m_ <= 3


def test_ties_leave_the_bins_that_a_second_peak_needs():
    times = np.append(simulate(1000, censoring_mean=1e9)[0], np.linspace(1, 1.3, 500))
    with diagnostics_allowed():
        assert HistogramEGPDFitter("auto").fit(np.ceil(times * 50) / 50).m_ >= 7
