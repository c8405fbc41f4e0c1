"""TailEGPDFitter: its models against SciPy, its answers against known laws, and the four rules."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE, PLACEBO, diagnostics_allowed, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_egpd import (
    BackgroundMortality,
    ExtrapolationWarning,
    Prior,
    SurvivorCounts,
    TailEGPDFitter,
)
from lifelines_egpd.averaging.tail_families import GPDTail, ParetoTail, WeibullTail, index_penalty
from lifelines_egpd.averaging.windows import Window
from lifelines_egpd.data.rows import Rows
from lifelines_egpd.inference.draws import Plan
from lifelines_egpd.inference.importance import by_importance
from lifelines_egpd.inference.likelihood import Likelihood
from lifelines_egpd.inference.log_posterior import LogPosterior
from lifelines_egpd.inference.mode import maximize_by_newton
from lifelines_egpd.models.exceedances import GeneralizedPareto, WeibullExcess

GPD = stats.genpareto(0.5)
CLAIMS = stats.lognorm(1.3, scale=3000)
samples = st.builds(
    simulate,
    st.integers(30, 400),
    st.integers(0, 10**6),
    st.sampled_from([-0.4, 0.1, 0.5, 1.5]),
    st.sampled_from([5, 50]),
)
few = settings(max_examples=8)


def fit(*data, n_draws=0, **options):
    with diagnostics_allowed():
        return TailEGPDFitter(n_draws=n_draws).fit(*data, **options)


def quantiles(fitter, shares):
    return fitter.distribution_.ppf(shares)


def column(value):
    return np.array([[value]], dtype=float)


# The models and the sampler.


@pytest.mark.parametrize("xi", [-0.5, 0, 0.4, 3])
def test_the_gpd_is_scipys(xi):
    law, model = stats.genpareto(xi, scale=2), GeneralizedPareto(column(xi), column(2))
    times = np.array([0, 0.1, 1, 3.9])
    cumulative, log_hazard = model.hazards(times[None])
    assert_allclose(cumulative[0], -law.logsf(times))
    assert_allclose(log_hazard[0], law.logpdf(times) - law.logsf(times))
    assert model.endpoint().item() == law.support()[1]


@pytest.mark.parametrize("rho", [0.2, 1, 4])
def test_the_weibull_excess_is_scipys_given_the_threshold(rho):
    law, times = stats.weibull_min(rho, scale=3), np.array([0, 0.1, 1, 5])
    model = WeibullExcess(2.0, column(rho), column(law.sf(2) / law.pdf(2)))
    cumulative, log_hazard = model.hazards(times[None])
    assert_allclose(cumulative[0], law.logsf(2) - law.logsf(2 + times), atol=1e-14)
    assert_allclose(log_hazard[0], law.logpdf(2 + times) - law.logsf(2 + times))


def test_without_its_prior_the_pareto_tail_is_hills():
    times, events = simulate(300)
    excesses, events = times[times > 1] - 1, events[times > 1]
    rows = Rows.of(excesses, np.where(events, excesses, np.inf))
    posterior = LogPosterior(ParetoTail(threshold=1.0).on(rows), rows, penalized=False)
    mode = maximize_by_newton(posterior, posterior.starts(), 1e-6, 50).points
    assert posterior.model(mode).xi.item() == pytest.approx(np.log1p(excesses).sum() / events.sum())


def test_the_default_prior_has_the_range_that_is_documented():
    xi = np.linspace(-1, 6, 7001)
    mass = np.exp(-index_penalty(xi, None))
    assert mass[(xi > -0.3) & (xi < 0.9)].sum() / mass.sum() == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("family", [GPDTail(), WeibullTail(threshold=0.5)])
@pytest.mark.parametrize("law", [GPD, stats.uniform()], ids=["heavy", "on the bound"])
def test_importance_sampling_agrees_with_quadrature(family, law):
    times = law.rvs(25, random_state=0)
    rows = Rows.of(times, times)
    posterior = LogPosterior(family.on(rows), rows, penalized=True)
    mode, plan = (
        maximize_by_newton(posterior, posterior.starts(), 1e-4, 50).points,
        Plan(2000, (0,)),
    )
    ((points, _),) = plan.run(by_importance(posterior, mode, plan))

    first = np.linspace(max(family.first_bound, -5), 3, 401)
    grid = np.stack(np.meshgrid((first[1:] + first[:-1]) / 2, np.linspace(0, 12, 300)), -1)
    with np.errstate(all="ignore"):
        logs = posterior.log_densities(grid := grid.reshape(-1, 2))
    # Near the bound, many points give one model, so the models' own scales are compared.
    points, grid = (np.c_[x[:, 0], np.log(posterior.model(x).sigma)] for x in (points, grid))
    mean = np.average(grid, 0, weights := np.exp(logs - logs.max()))
    deviation = np.average((grid - mean) ** 2, 0, weights) ** 0.5
    assert_allclose((points.mean(axis=0) - mean) / deviation, 0, atol=0.15)
    assert_allclose(points.std(axis=0), deviation, rtol=0.12)


def test_a_split_taper_has_no_bias_for_current_status_data():
    """On the expected counts at each visit, the likelihood is flat at the true parameters."""
    visits = np.geomspace(0.2, 20, 30)
    rows = Rows.of(
        np.append(0 * visits, visits),
        np.append(visits, np.inf * visits),
        weights=np.append(GPD.cdf(visits), GPD.sf(visits)),
    )
    truth = GeneralizedPareto(column(0.5), column(1))
    steps = 1e-5 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    near = GeneralizedPareto(*np.hsplit(np.array([0.5, 1.5]) + steps, 2))  # the excesses over 1

    def slopes(splits):
        values = Likelihood(Window(1, 4, 1, 5, 0, splits).taper(rows, truth).rows)(near)
        return (values[:2] - values[2:]) / 2e-5

    assert_allclose(slopes(True), 0, atol=1e-6)
    assert abs(slopes(False)).max() > 0.01


# Answers against known distributions. Any warning is an error here.


@pytest.mark.parametrize(
    ("law", "xi"),
    [(GPD, 0.5), (stats.pareto(1, scale=500), 1), (stats.beta(1, 3), -1 / 3), (stats.expon(), 0)],
    ids=["GPD", "above a reporting threshold", "bounded", "exponential"],
)
def test_a_large_sample_under_a_limit_gives_the_true_tail(law, xi):
    values, limit = law.rvs(100_000, random_state=0), law.isf(0.01)
    fitter = TailEGPDFitter(n_draws=0).fit(values.clip(max=limit), values < limit)
    shares = np.array([0.1, 0.5, 0.9, 0.99, 0.9999])
    assert fitter.xi_ == pytest.approx(xi, abs=0.04)
    assert_allclose(quantiles(fitter, shares), law.ppf(shares), rtol=0.1)


@pytest.mark.slow
def test_grouping_leaves_no_bias_in_a_million_censored_rows():
    rng = np.random.default_rng(0)
    values, limits = (law.rvs(10**6, random_state=rng) for law in (GPD, stats.genpareto(1, 0, 3)))
    fitter = TailEGPDFitter(n_draws=0).fit(np.minimum(values, limits), values < limits)
    assert fitter.xi_ == pytest.approx(0.5, abs=0.015)
    assert_allclose(quantiles(fitter, [0.99, 0.999]), GPD.ppf([0.99, 0.999]), rtol=0.03)


def test_the_last_of_many_rows_keep_their_detail():
    """The top 0.3% are much heavier than the rest, which coarse groups would hide."""
    rng = np.random.default_rng(0)
    values = rng.exponential(size=300_000)
    values = np.where(values > 5.8, 5.8 * np.exp(0.8 * (values - 5.8)), values)
    fitter = TailEGPDFitter(n_draws=0).fit(values)
    assert fitter.xi_ == pytest.approx(0.8, abs=0.25)
    assert quantiles(fitter, 0.9999) == pytest.approx(np.quantile(values, 0.9999), rel=0.3)


@pytest.mark.parametrize("kind", ["some heaped", "most heaped", "two digits", "whole thousands"])
def test_heaps_and_ties_bring_no_warning_and_leave_the_quantiles_right(kind):
    values, chance = CLAIMS.rvs(5000, random_state=0), np.random.default_rng(0).random(5000)
    unit = 10 ** np.floor(np.log10(values))
    heaped = (values / unit).round() * unit
    recorded = {
        "some heaped": np.where(chance < 0.3, heaped, values),
        "most heaped": np.where(chance < 0.7, heaped, values.round()),
        "two digits": (values / unit).round(1) * unit,
        "whole thousands": np.maximum(values.round(-3), 1000),
    }[kind]
    shares = [0.5, 0.9, 0.99, 0.999]
    expected = quantiles(TailEGPDFitter().fit(values), shares)
    assert_allclose(quantiles(TailEGPDFitter().fit(recorded), shares), expected, rtol=0.12)


@pytest.mark.parametrize("kind", ["deductibles", "bands", "current status", "sampled by outcome"])
def test_other_kinds_of_data_give_the_true_quantiles(kind):
    rng, fitter = np.random.default_rng(0), TailEGPDFitter(n_draws=100)
    values, visits = GPD.rvs((2, 20_000), random_state=rng)
    if kind == "deductibles":
        seen = values > (entry := rng.choice([0, 1, 5], len(values)))
        fitter.fit(values[seen], entry=entry[seen])
    elif kind == "bands":
        edges = np.array([0, *2.0 ** np.arange(-2, 6), np.inf])
        fitter.fit_interval_censoring(edges[:-1], edges[1:], weights=np.histogram(values, edges)[0])
    elif kind == "current status":
        failed = values < visits
        fitter.fit_interval_censoring(np.where(failed, 0, visits), np.where(failed, visits, np.inf))
    else:
        seen = rng.random(len(values)) < (chance := np.where(values > 4, 0.9, 0.15))
        fitter.fit(values[seen], weights=1 / chance[seen])
    shares = [0.5, 0.9, 0.99]
    assert_allclose(quantiles(fitter, shares), GPD.ppf(shares), rtol=0.15)
    lower, upper = fitter.confidence_interval_at_times([GPD.isf(0.001)]).iloc[0]
    assert lower < 0.001 < upper


def test_a_firm_prior_sets_the_index():
    values = GPD.rvs(60, random_state=0)
    fits = (TailEGPDFitter(prior=Prior(xi=(xi, 0.01))).fit(values) for xi in (0.2, 0.9))
    assert_allclose([one.xi_ for one in fits], [0.2, 0.9], atol=0.01)


# The rules that every fit obeys.


@pytest.mark.slow
@settings(max_examples=6)
@given(samples, st.integers(0, 10**6))
def test_the_fit_is_continuous_in_the_data(data, seed):
    """Along a path on which every time moves, no step is far from the mean of its neighbours."""
    (times, events), moves = data, np.random.default_rng(seed).normal(0, 0.002, len(data[0]))
    fits = [fit(times * np.exp(step * moves), events) for step in range(8)]
    at = np.quantile(times, [0.5, 0.95, 1]) * [1, 1, 1.2]
    path = np.array([[one.xi_, *one.predict(at) ** 0.5] for one in fits])
    assert abs(np.diff(path, 2, axis=0)).max() < 0.02


@pytest.mark.slow
@few
@given(samples)
def test_a_negligible_weight_has_a_negligible_effect(data):
    times, events = data
    weights = np.random.default_rng(0).uniform(0.9, 1.1, len(times))
    without = fit(times, events, weights=weights)
    more = np.append(times, np.median(times)), np.append(events, True)
    assert fit(*more, weights=np.append(weights, 1e-9)).xi_ == pytest.approx(without.xi_, abs=0.02)


@pytest.mark.slow
@few
@given(samples, st.floats(-9, 15), st.integers(0, 1000))
def test_the_unit_of_time_and_the_order_of_rows_change_nothing(data, power, seed):
    order = np.random.default_rng(seed).permutation(len(data[0]))
    first, other = fit(*data), fit(data[0][order] * 10**power, data[1][order])
    at = np.quantile(data[0], [0.5, 1])
    assert other.xi_ == pytest.approx(first.xi_, abs=1e-3)
    assert_allclose(other.predict(at * 10**power), first.predict(at), atol=1e-4)


@pytest.mark.slow
@few
@given(samples)
def test_the_band_holds_the_estimate_and_is_about_as_wide_as_kaplan_meiers(data):
    fitter, observed = fit(*data, n_draws=500), KaplanMeierFitter().fit(*data)
    times = np.quantile(data[0], [0.1, 0.3, 0.5, 0.7, 0.9])
    tables = [
        fitter.conditional_survival(np.append(times, data[0].max() * np.array([1, 3])), 0),
        fitter.quantiles([0.1, 0.5, 0.9, 0.99, 0.9999]),
        fitter.tail_index(),
    ]
    for table in tables:
        assert (table["lower"] <= table["estimate"]).all()
        assert (table["estimate"] <= table["upper"]).all()
    ours = (tables[0]["upper"] - tables[0]["lower"]).to_numpy()[: len(times)]
    theirs = np.ptp(observed.confidence_interval_.asof(times).to_numpy(), axis=1)
    assert (ours > theirs / 2).all()
    assert (ours < theirs * 1.5).all()


# Its interface.


def test_it_has_no_cure_and_reports_the_index_of_its_members():
    fitter = TailEGPDFitter(n_draws=100).fit(*simulate(300))
    members = fitter.members_
    assert fitter.cured_fraction_ == 0
    assert members["weight"].sum() == pytest.approx(1)
    assert members["threshold"].is_monotonic_increasing
    assert fitter.xi_ == fitter.tail_index()["estimate"].item()
    assert fitter.xi_ == pytest.approx(members["weight"] @ members["xi"])


def test_the_summary_leads_with_high_quantiles(capsys):
    fitter = TailEGPDFitter(n_draws=100).fit(*simulate(300))
    fitter.print_summary()
    line = next(one for one in capsys.readouterr().out.splitlines() if one.startswith("99% "))
    assert_allclose(np.array(line.split()[2:], float), fitter.quantiles(0.99).iloc[0], atol=0.005)


@pytest.mark.parametrize("drawn", [False, True])
def test_a_pickle_keeps_the_estimates_and_the_band(drawn):
    fitter = TailEGPDFitter(n_draws=100).fit(*simulate(200))
    if drawn:
        fitter.tail_index()
    stored = pickle.dumps(fitter)
    assert pickle.loads(stored).confidence_interval_.equals(fitter.confidence_interval_)
    assert not any("lifelines_egpd." in str(text) for _, text, _ in pickletools.genops(stored))


def test_it_warns_of_data_that_stop_short_of_their_tail():
    values = GPD.rvs(500, random_state=0)
    with pytest.warns(ExtrapolationWarning, match="do not reach their tail"):
        TailEGPDFitter().fit(values.clip(max=0.5), values < 0.5)


def test_it_refuses_what_is_for_the_forecast():
    background = BackgroundMortality(LIFE_TABLE, 60, time_unit="months")
    counts = SurvivorCounts(
        pd.DataFrame({"start": [60], "stop": [120], "at_risk": [100], "survivors": [50]})
    )
    refused = {
        "no cured fraction": lambda: TailEGPDFitter(cure=True),
        "rising": lambda: TailEGPDFitter(hazard="rising"),
        "background mortality": lambda: TailEGPDFitter().fit(*PLACEBO, background=background),
        "outside evidence": lambda: TailEGPDFitter().fit(*PLACEBO, evidence=counts),
    }
    for cause, call in refused.items():
        with pytest.raises(ValueError, match=f"{cause}.*AveragedEGPDFitter"):
            call()
    with pytest.raises(ValueError, match="no curve before"):
        TailEGPDFitter().prior_curve(10)
    with pytest.raises(ValueError, match="no perturbation"):
        TailEGPDFitter().fit(*PLACEBO).plot_perturbation()
