"""The tail index of any univariate fit, and the plots that check it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE, PLACEBO, diagnostics_allowed, model, simulate
from hypothesis import given
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_egpd import AveragedEGPDFitter, BackgroundMortality, BetaEGPDFitter
from lifelines_egpd.models.composite import Cured, Mixture
from lifelines_egpd.models.trends import Weibull
from lifelines_egpd.prediction.tail_index import indices


def lines_of(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def test_every_fitter_has_one_row_whose_interval_holds_its_estimate(fitted, capsys):
    table = fitted.tail_index()
    assert list(table) == ["estimate", "lower", "upper"]
    ((estimate, lower, upper),) = table.to_numpy()
    assert -1 <= lower < estimate < upper < np.inf
    fitted.print_summary()
    printed = capsys.readouterr().out
    assert f"tail index = {estimate:.2f} ({lower:.2f} to {upper:.2f})" in printed
    assert ("assumes that this one model" in printed) == (fitted.method_ != "averaged")


@pytest.mark.parametrize("cure", [False, True])
def test_a_single_models_index_is_its_parameter_with_a_life_table_or_a_cure(cure):
    table = BackgroundMortality(LIFE_TABLE, 60, time_unit="months")
    with diagnostics_allowed():
        fitter = BetaEGPDFitter("penalized", cure=cure, n_draws=100).fit(*PLACEBO, background=table)
    assert_allclose(fitter.tail_index().iloc[0], fitter.summary.loc["xi_"].iloc[[0, 2, 3]])


@given(st.floats(0, 1), st.floats(0, 1))
def test_a_mixtures_index_is_linear_in_its_weights(heavy, cured):
    weights = np.array([[heavy, (1 - heavy) * cured, (1 - heavy) * (1 - cured)]])
    members = {
        "heavy": model("beta", 3, 1, 1),
        "cured": Cured(model("beta", 0.2, 1, 1), np.array([[0.3]])),
        "light": Weibull(np.ones((1, 1)), np.ones((1, 1))),
    }
    assert indices(Mixture(members, weights)) == pytest.approx(weights @ [3, 0.2, 0])


def test_an_averages_interval_pools_the_draws_of_its_members(capsys):
    fitter = AveragedEGPDFitter(n_draws=40).fit(*PLACEBO)
    xi = np.linspace(-0.5, 1.45, 40)
    heavy = model("beta", 1, 1, 1).take(np.zeros(40, int))
    members = {
        "pareto": replace(heavy, xi=xi[:, None]),
        "light": Weibull(np.ones((40, 1)), np.ones((40, 1))),
    }
    source = fitter._lazy_draws
    source.made = replace(source.make(), model=Mixture(members, np.eye(2)[np.arange(40) % 2]))
    assert_allclose(fitter.tail_index().iloc[0, 1:], xi[[0, -2]])
    fitter.print_summary()
    assert f"probability that xi > 0 = {(xi[::2] > 1e-9).sum() / 40:.2f}" in capsys.readouterr().out


def test_without_draws_there_is_no_interval_and_the_plots_still_work():
    fitter = BetaEGPDFitter(n_draws=0).fit(*PLACEBO)
    assert_allclose(fitter.tail_index().iloc[0], [fitter.xi_, np.nan, np.nan])
    assert "Kaplan-Meier" in lines_of(fitter.plot_tail())
    assert "Hill" in lines_of(fitter.plot_tail_index())


@pytest.mark.parametrize("threshold", [0, 0.5])
def test_plot_tail_shows_the_fit_and_kaplan_meier_given_the_first_entry(threshold):
    times, events = (column[simulate(400)[0] > threshold] for column in simulate(400))
    entry = np.full(len(times), threshold)
    with diagnostics_allowed():
        fitter = BetaEGPDFitter(n_draws=40).fit(times, events, entry=entry, label="ours")
        ax = fitter.plot_tail(horizon=500)
    lines = lines_of(ax)
    assert (ax.get_xscale(), ax.get_yscale(), len(ax.collections)) == ("log", "log", 1)
    at, ours = np.hstack([lines["ours"], lines["_extrapolated"]])
    assert_allclose(ours, fitter.predict(at) / fitter.predict(threshold), atol=1e-6)
    assert at[-1] == pytest.approx(500)
    at, steps = lines["Kaplan-Meier"]
    assert_allclose(
        steps, KaplanMeierFitter().fit(times, events, entry=entry).predict(at), atol=1e-6
    )


def test_the_textbook_estimates_match_their_formula_and_scipy():
    times, events = simulate(300, censoring_mean=10)
    lines = lines_of(BetaEGPDFitter(n_draws=0).fit(times, events).plot_tail_index())
    for threshold, hill in lines["Hill"].T:
        above = times > threshold
        assert hill == pytest.approx(np.log(times[above] / threshold).mean() / events[above].mean())
    threshold, xi = lines["peaks over threshold"][:, 5]
    excesses = (times - threshold)[times > threshold]
    sample = stats.CensoredData.right_censored(excesses, ~events[times > threshold])
    assert xi == pytest.approx(stats.genpareto.fit(sample, floc=0)[0], abs=1e-3)


def test_the_plots_take_intervals_and_timedeltas():
    times = simulate(300, censoring_mean=1e9)[0]
    fitter = BetaEGPDFitter(n_draws=0)
    fitter.fit_interval_censoring(np.floor(times * 4), np.floor(times * 4) + 1)
    assert "Turnbull" in lines_of(fitter.plot_tail())
    assert "Hill, from midpoints" in lines_of(fitter.plot_tail_index())
    ax = fitter.fit(pd.to_timedelta(times, "D")).plot_tail(horizon=pd.Timedelta(days=900))
    assert lines_of(ax)["_extrapolated"][0, -1] == pytest.approx(900 * 86400e9)


def test_too_few_events_or_too_short_a_horizon_are_refused():
    with diagnostics_allowed():
        fitter = BetaEGPDFitter(n_draws=0).fit(np.arange(1, 10))
    with pytest.raises(ValueError, match="have 9 events in all"):
        fitter.plot_tail_index()
    with pytest.raises(ValueError, match="horizon must be after"):
        fitter.plot_tail(horizon=0.5)
