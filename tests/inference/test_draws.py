import numpy as np
import pytest
from helpers import PLACEBO, SINGLE, diagnostics_allowed, simulate
from lifelines import KaplanMeierFitter
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal

from lifelines_egpd import BernsteinEGPDFitter, BetaEGPDFitter, HistogramEGPDFitter
from lifelines_egpd.data import grouping, validator
from lifelines_egpd.prediction.outcomes import interval

TIMES = [0, 3, 30, 300, 1e9]


def test_bands_hold_the_estimate_and_stay_in_range(fitted):
    for curve in (
        "survival_function",
        "cumulative_density",
        "hazard",
        "cumulative_hazard",
        "density",
    ):
        lower, upper = getattr(fitted, f"confidence_interval_{curve}_").to_numpy().T
        estimate = getattr(fitted, f"{curve}_")["placebo"].to_numpy()
        assert ((lower >= 0) & (lower <= estimate) & (estimate <= upper)).all()
        assert (lower[2:] < upper[2:]).all()
    band = fitted.confidence_interval_at_times(TIMES)
    assert band.iloc[0].tolist() == [1, 1]
    assert (band.diff().iloc[1:] <= 0).all().all()
    assert_allclose(
        1 - fitted.confidence_interval_.to_numpy()[:, ::-1],
        fitted.confidence_interval_cumulative_density_,
        atol=1e-15,
    )


@pytest.mark.parametrize("method", ["iterative", "mle", "penalized"])
def test_within_the_data_the_band_is_near_greenwoods(name, method):
    data = simulate(400, seed=1)
    with diagnostics_allowed():
        fitter = SINGLE[name](method=method, n_draws=120).fit(*data)
        ours = np.ptp(fitter.confidence_interval_at_times(1.0).to_numpy())
    theirs = np.ptp(KaplanMeierFitter().fit(*data).confidence_interval_.asof(1.0).to_numpy())
    assert 0.65 < ours / theirs < 1.3


def test_the_standard_error_of_the_gpd_matches_theory():
    """Without censoring, the error of xi is (1 + xi) / sqrt(n). These times are also grouped."""
    fitter = HistogramEGPDFitter(m=1).fit(simulate(10_000, censoring_mean=1e12)[0])
    assert fitter.summary.loc["xi_", "se(coef)"] == pytest.approx(1.5 / 100, rel=0.12)


def test_draws_are_lazy_seeded_and_dropped_by_a_refit(cls):
    first, same, other = (cls(n_draws=40, random_state=seed).fit(*PLACEBO) for seed in (1, 1, 2))
    assert first.AIC_ > 0 and len(first.params_) > 2 and first.hazard_ is not None
    first.plot_survival_function(ci_show=False)
    assert first._stored_draws is None
    draws = first.sample_survival_functions(TIMES)
    assert draws.equals(same.sample_survival_functions(TIMES))
    assert not draws.equals(other.sample_survival_functions(TIMES))
    with diagnostics_allowed():
        assert not draws.equals(first.fit(*simulate(60)).sample_survival_functions(TIMES))


@pytest.mark.parametrize("method", ["iterative", "penalized"])
def test_workers_do_not_change_the_numbers(method):
    fits = [BetaEGPDFitter(method, n_draws=600, n_jobs=n).fit(*simulate(1000)) for n in (1, 2)]
    assert_array_equal(*(fit.sample_survival_functions(TIMES) for fit in fits))


def test_weights_give_the_band_of_repeated_rows(cls):
    rows = np.tile(np.arange(47), 2)
    with diagnostics_allowed():
        weighted = cls(n_draws=50).fit(*PLACEBO, weights=np.full(47, 2))
        repeated = cls(n_draws=50).fit(PLACEBO[0][rows], PLACEBO[1][rows])
        assert_allclose(*(fit.sample_survival_functions(TIMES) for fit in (weighted, repeated)))


@pytest.mark.parametrize("method", ["iterative", "penalized"])
def test_the_scale_of_sampling_weights_changes_nothing(method):
    data, weights = simulate(200), np.random.default_rng(0).uniform(0.5, 1.5, 200)
    small, large, none = (
        BetaEGPDFitter(method, n_draws=2000)
        .fit(*data, weights=w)
        .confidence_interval_at_times([1, 5])
        .to_numpy()
        for w in (weights / 200, weights * 1000, None)
    )
    assert_allclose(small, large, atol=1e-6)
    assert_allclose(np.diff(small), np.diff(none), rtol=0.25)


def test_failed_and_cycling_refits_are_counted(capsys):
    with pytest.warns(StatisticalWarning):
        fitter = BetaEGPDFitter(n_draws=200).fit(np.arange(1, 31), np.arange(30) % 15 == 0)
    with pytest.warns(ConvergenceWarning, match=r"\d+ of 200 bootstrap refits failed"):
        counts = fitter.draw_counts_
    assert counts.sum() == 200
    assert counts["failed"] / 200 == pytest.approx((28 / 30) ** 30, abs=0.07)
    assert fitter.sample_survival_functions(1).size == 200 - counts["failed"]

    fitter = BernsteinEGPDFitter().fit(*PLACEBO)
    fitter.print_summary(style="ascii")
    assert f" {fitter.draw_counts_['cycled']} cycled" in capsys.readouterr().out


def test_no_draws(cls):
    fitter = cls(n_draws=0).fit(*PLACEBO)
    assert fitter.restricted_mean(10).notna().iloc[0].tolist() == [True, False, False]
    assert fitter.summary["se(coef)"].isna().all()
    assert not fitter.plot_survival_function().collections
    with pytest.raises(ValueError, match="n_draws=0"):
        fitter.confidence_interval_at_times(1)


def test_progress_is_shown_only_on_request(capsys):
    for show in (False, True):
        BetaEGPDFitter(n_draws=40).fit(*PLACEBO, show_progress=show).confidence_interval_at_times(1)
        assert ("40/40" in capsys.readouterr().err) == show


def test_interval_ends():
    draws = np.tile(np.arange(1.0, 200)[:, None], 4)
    draws[-10:, 1], draws[:10, 2] = np.inf, np.nan
    ends = interval(draws, np.array([100, 100, 100, 500]), 0.05)
    assert ends.T.tolist() == [[5, 195], [5, np.inf], [-np.inf, np.inf], [5, 500]]


def test_grouping_keeps_the_totals_and_the_extremes():
    rows = validator.read(
        "right", {"durations": (data := simulate(5000))[0]}, data[1], None, None
    ).rows
    grouped = grouping.grouped_keeping_rows(rows, 300)
    assert len(np.unique(grouped.lower)) <= 300
    assert grouped.events == rows.events
    assert grouped.weights @ grouped.lower == pytest.approx(rows.lower.sum())
    assert (grouped.lower.min(), grouped.last_time) == (rows.lower.min(), rows.last_time)


def test_too_few_draws_for_the_level_warn():
    with pytest.warns(StatisticalWarning, match="too few for alpha=0.001"):
        BetaEGPDFitter(alpha=0.001).fit(*PLACEBO).confidence_interval_at_times(1)
    with pytest.warns(StatisticalWarning, match="Use n_draws=40"):
        BetaEGPDFitter(n_draws=38).fit(*PLACEBO).confidence_interval_at_times(1)
