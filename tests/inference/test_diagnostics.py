"""A fit gives one warning, and only if a number is affected."""

import re

import numpy as np
import pytest
from helpers import LIFE_TABLE, PLACEBO, diagnostics_allowed, simulate
from lifelines.datasets import load_gbsg2, load_kidney_transplant
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from scipy import stats

from lifelines_egpd import (
    AveragedEGPDFitter,
    BackgroundMortality,
    BernsteinEGPDFitter,
    BetaEGPDFitter,
    HistogramEGPDFitter,
)

GBSG2 = load_gbsg2()["time"] / 365.25, load_gbsg2()["cens"]
KIDNEY = load_kidney_transplant()["time"] / 365.25, load_kidney_transplant()["death"]


def warning_of(fitter, *data, category=StatisticalWarning, **options):
    with pytest.warns(category) as caught:
        fitter.fit(*data, **options)
    (only,) = caught
    return str(only.message)


@pytest.mark.parametrize("cls", [BernsteinEGPDFitter, HistogramEGPDFitter])
@pytest.mark.parametrize("unit", [1e-3, 365.25])
def test_a_curve_that_ends_soon_after_the_data(cls, unit):
    message = warning_of(fitter := cls(), GBSG2[0] * unit, GBSG2[1])
    assert message.startswith("The fitted curve ends soon after the data: survival falls from 0.3")
    assert f"to 0 at {-fitter.sigma_ / fitter.xi_:g}" in message
    assert re.search("can be used there.*AveragedEGPDFitter", message)


@pytest.mark.parametrize("method", ["iterative", "mle", "penalized"])
def test_an_endpoint_matters_only_while_many_are_left(method):
    times = stats.genpareto.ppf(np.arange(0.5, 500) / 500, -0.5)  # it ends at 2
    assert BetaEGPDFitter(method).fit(times).xi_ < -0.4
    message = warning_of(BetaEGPDFitter(method), np.minimum(times, 1.2), times < 1.2)
    assert "ends soon after the data" in message


@pytest.mark.parametrize("cls", [BetaEGPDFitter, HistogramEGPDFitter])
def test_a_median_of_centuries(cls):
    message = warning_of(fitter := cls(), *KIDNEY)
    assert fitter.median_survival_time_ > 200
    assert f"halves only at time {fitter.median_survival_time_:.3g}," in message


def test_the_advised_average_mends_both_without_a_warning():
    assert AveragedEGPDFitter().fit(*GBSG2).predict(15) > 0.05
    assert AveragedEGPDFitter().fit(*KIDNEY).median_survival_time_ < 60


def test_a_cycle_warns_only_if_it_moves_the_curve():
    slight = BernsteinEGPDFitter().fit(*simulate(1000, seed=4))
    assert not slight.converged_
    assert np.ptp(slight.history_["xi"].tail(4)) > 0.1  # but few are left for the tail to act on
    wide = simulate(1000, seed=1, censoring_mean=1.3)
    message = warning_of(BernsteinEGPDFitter(), *wide, category=ConvergenceWarning)
    within, past = map(float, re.search(r"up to (\S+) within .* and (\S+) past", message).groups())
    assert max(within, past) > 0.01


def test_a_cycle_that_moves_the_curve_within_the_follow_up_is_not_called_usable():
    with diagnostics_allowed():
        fitter = HistogramEGPDFitter().fit(*simulate(40, seed=9, censoring_mean=1.3))
    ((code, affects, message),) = fitter.findings_.to_numpy()
    assert float(re.search(r"up to (\S+) within", message)[1]) > 0.05
    assert (code, affects) == ("not-converged", "follow-up")


def test_a_misfit_comes_first_and_is_not_called_usable():
    times = np.append(simulate(3000, censoring_mean=1e9)[0], np.linspace(2, 2.1, 1500))
    message = warning_of(BetaEGPDFitter(max_iter=1), times, category=ConvergenceWarning)
    assert re.match("The fitted curve is far from.*did not converge.*affected within", message)
    assert "can be used" not in message
    assert message.count("AveragedEGPDFitter") == 1


def tail_line(fitter, capsys, *data, **options):
    with diagnostics_allowed():
        fitter.fit(*data, **options).print_summary()
    return re.search(" tail = (.*)", capsys.readouterr().out)[1]


def test_the_summary_says_what_the_tail_index_means(capsys):
    assert "mean survival is infinite" in tail_line(BetaEGPDFitter(n_draws=0), capsys, *PLACEBO)
    assert "survival is finite" in tail_line(BernsteinEGPDFitter(n_draws=0), capsys, *PLACEBO)
    line = tail_line(fitter := HistogramEGPDFitter(n_draws=0), capsys, *GBSG2)
    assert line.endswith(f"survival reaches 0 at {-fitter.sigma_ / fitter.xi_:.4g}")


def test_the_summary_says_that_a_tail_on_the_bound_is_not_usable(capsys):
    with pytest.warns(Warning, match="on the bound"):
        fitter = BetaEGPDFitter(n_draws=0).fit(np.linspace(0.01, 1, 100) ** 0.5)
    fitter.print_summary()
    assert "not usable (xi = -1): survival reaches 0 at 1" in capsys.readouterr().out


def test_the_summary_calls_a_tail_bounded_only_when_that_is_well_supported(capsys):
    def line(n, xi, n_draws=100):
        times = stats.genpareto.ppf(np.arange(0.5, n) / n, xi)
        return tail_line(BetaEGPDFitter(n_draws=n_draws), capsys, times)

    assert line(500, -0.4).startswith("bounded")
    assert line(500, 0.5).startswith("heavy")
    assert line(100, -0.03).startswith("uncertain")
    assert line(100, 0.1).startswith("uncertain")
    assert line(500, -0.4, n_draws=0).startswith("uncertain")
    # Here the whole interval is below 0, but the fit misses the tail.
    times = np.random.default_rng(0).weibull(1.8, 8000) * np.where(np.arange(8000) % 100, 1, 50)
    fitter = BetaEGPDFitter(n_draws=100)
    assert tail_line(fitter, capsys, np.minimum(times, 2.2), times < 2.2).startswith("uncertain")
    assert fitter.tail_index()["upper"].item() < 0


def test_the_summary_says_whose_tail_it_is(capsys):
    cured = BetaEGPDFitter("penalized", cure=True, n_draws=0)
    assert "survival of the uncured" in tail_line(cured, capsys, *PLACEBO)
    table = BackgroundMortality(LIFE_TABLE, 60, time_unit="months")
    excess = BetaEGPDFitter("penalized", n_draws=0)
    assert "net survival" in tail_line(excess, capsys, *PLACEBO, background=table)
