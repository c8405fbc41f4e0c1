"""``CompetingRisks`` on known curves, against closed forms and SciPy's quadrature."""

import pickle
import pickletools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE, PLACEBO, curve_of, diagnostics_allowed, model
from hypothesis import given
from hypothesis import strategies as st
from lifelines import ExponentialFitter
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import integrate, stats
from scipy.special import erfcx

from lifelines_egpd import (
    BackgroundMortality,
    BetaEGPDFitter,
    CompetingRisks,
    Curve,
    EGPDRegressionFitter,
)
from lifelines_egpd.models.composite import Cured
from lifelines_egpd.models.trends import Weibull

TIMES = np.array([0, 1e-9, 0.3, 1, 4, 50, np.inf])


def weibull(scale, shape=1.0):
    scale, shape = np.broadcast_arrays(np.reshape(scale, (-1, 1)), np.reshape(shape, (-1, 1)))
    return Weibull(scale.astype(float), shape.astype(float))


def pareto(xi, sigma):
    return model("beta", xi, sigma, 1)


def cured(uncured, fraction):
    return Cured(uncured, np.full((1, 1), fraction))


def risks_of(*models, **options):
    return CompetingRisks({k: curve_of(one, **options) for k, one in enumerate(models)})


def incidences(risks, times):
    return risks.cumulative_incidence(times)["estimate"].to_numpy().reshape(-1, np.size(times))


@cache
def placebo(age=None, seed=0):
    background = age and BackgroundMortality(LIFE_TABLE, age, time_unit="months")
    fitter = BetaEGPDFitter("penalized", n_draws=199, random_state=seed)
    return fitter.fit(*PLACEBO, background=background)


@pytest.mark.parametrize("rates", [(0.5, 0.2), (1, 1e-12), (3, 0.1, 0.02)])
def test_constant_hazards(rates):
    rates, total = np.array(rates), sum(rates)
    risks = risks_of(*map(weibull, 1 / rates))
    assert_allclose(incidences(risks, TIMES), np.outer(rates / total, -np.expm1(-total * TIMES)))
    lost = rates / total * (7 + np.expm1(-7 * total) / total)
    assert_allclose(risks.time_lost(7)["estimate"], lost, rtol=1e-6)
    discount = np.log(1.05)
    for_ever = rates / total * (1 / discount - 1 / (discount + total))
    assert_allclose(risks.time_lost([2, np.inf], 0.05)["estimate"][1::2], for_ever, rtol=1e-6)
    assert (risks.time_lost(np.inf)["estimate"] == np.inf).all()
    assert risks.curve_.distribution_.mean() == pytest.approx(1 / total)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e15])
@pytest.mark.parametrize("rate", [1e-8, 0.7, 300])
def test_a_constant_hazard_against_wear(rate, unit):
    """The integral of exp(-rate t - t^2) is an error function. The follow-up is only a hint."""
    risks = risks_of(weibull(unit / rate), weibull(unit, 2))
    times = TIMES[2:]
    later = np.exp(-rate * times - times**2) * erfcx(rate / 2 + times)
    constant = rate * np.pi**0.5 / 2 * (erfcx(rate / 2) - later)
    wear = -np.expm1(-rate * times - times**2) - constant
    assert_allclose(incidences(risks, times * unit), [constant, wear], rtol=2e-6)


@pytest.mark.parametrize("shapes", [(0.2, 3), (0.7, 1.5), (40, 25)])
def test_weibull_hazards(shapes):
    laws = [stats.weibull_min(shapes[0], scale=2), stats.weibull_min(shapes[1], scale=2.1)]
    risks = risks_of(weibull(2, shapes[0]), weibull(2.1, shapes[1]))
    for k, (own, other) in enumerate([laws, laws[::-1]]):
        chance = integrate.quad(lambda u: other.sf(own.ppf(u)), 0, own.cdf(2.05))[0]  # noqa: B023
        assert incidences(risks, 2.05)[k] == pytest.approx(chance, rel=1e-6)
    lost = risks.time_lost([1.9, 5])["estimate"].groupby("horizon").sum()
    assert_allclose(lost + risks.curve_.restricted_mean([1.9, 5])["estimate"], [1.9, 5], rtol=1e-6)


@pytest.mark.parametrize(
    ("models", "ever"),
    [
        # Uniform on (0, 1) and on (0, 4), and then two with one endpoint.
        ((pareto(-1, 1), pareto(-1, 4)), [7 / 8, 1 / 8]),
        ((pareto(-0.5, 1), pareto(-0.25, 0.5)), [1 / 3, 2 / 3]),
        # Tails so heavy that many are left at the largest float.
        ((pareto(300, 300), pareto(900, 900)), [3 / 4, 1 / 4]),
        # If neither is cured, the faster comes first two times in three.
        ((cured(weibull(1), 0.5), cured(weibull(2), 0.2)), [0.1 + 0.8 / 3, 0.4 + 0.4 / 3]),
        ((cured(pareto(-1, 1), 0.4), weibull(1e9)), [0.6, 0.4]),
    ],
)
def test_the_chance_of_ever_having_each_cause(models, ever):
    assert_allclose(incidences(risks_of(*models), np.inf)[:, 0], ever, rtol=1e-5)


MODELS = st.builds(
    lambda kind, shape, log_scale, fraction: (
        cured(kind(shape, 10**log_scale), fraction) if fraction else kind(shape, 10**log_scale)
    ),
    st.sampled_from([lambda x, scale: weibull(scale, np.exp(x)), pareto]),
    st.floats(-1, 3),
    st.floats(-6, 6),
    st.sampled_from([0, 0, 0.01, 0.9]),
)


@given(st.lists(MODELS, min_size=1, max_size=4))
def test_incidences_rise_and_sum_with_survival_to_one(models):
    risks, times = risks_of(*models), np.append(TIMES[:-1], [1e7, 1e260, 1e300, np.inf])
    found = incidences(risks, times)
    assert (np.diff(found, prepend=0) >= 0).all()
    assert_allclose(found.sum(axis=0) + risks.curve_.predict(times), 1, atol=1e-10)
    assert_allclose(incidences(risks, 50)[:, 0], found[:, 5], rtol=1e-4, atol=1e-10)


def test_pareto_tails_multiply():
    """(1 + t) ** -0.8 and (1 + t) ** -0.7 have infinite means, and their product has the mean 2."""
    risks = risks_of(pareto(1 / 0.8, 1 / 0.8), pareto(1 / 0.7, 1 / 0.7))
    assert risks.curve_.distribution_.mean() == pytest.approx(2)


def test_a_life_table_is_counted_once_and_every_draw_sums_to_one():
    risks = CompetingRisks({"recurrence": placebo().with_hazard_ratio(0.7), "death": placebo(70)})
    times = [5, 60, 400, np.inf]
    free = risks.curve_.sample_survival_functions(times)
    assert_allclose(risks.sample_cumulative_incidence(times).groupby("time").sum() + free, 1)
    assert_allclose(
        risks.curve_.predict(60), placebo().predict(60) ** 0.7 * placebo(70).predict(60)
    )
    table = placebo(70).predict(60) / placebo(70).excess_distribution_.sf(60)
    halved = risks.curve_.with_hazard_ratio(0.5).predict(60)
    assert halved == pytest.approx((risks.curve_.predict(60) / table) ** 0.5 * table)
    with pytest.raises(ValueError, match="counted more than once"):
        CompetingRisks({"one": placebo(70), "other": placebo(60).with_hazard_ratio(2)})


def test_fits_with_one_seed_are_independent_and_curves_of_one_fit_are_not():
    twins = {k: BetaEGPDFitter(n_draws=199).fit(*PLACEBO) for k in "abc"}
    draws = CompetingRisks(twins).sample_cumulative_incidence(0.01)  # too early to compete
    assert abs(draws.T.corr("spearman") - np.eye(3)).max(axis=None) < 0.25
    shared = CompetingRisks({"a": placebo(), "b": placebo().with_hazard_ratio(3)})
    first, second = shared.sample_cumulative_incidence(20).to_numpy()
    assert_allclose(second, 3 * first)


def test_a_forecast_by_cause():
    """With constant hazards every unit is alike, however old, so the counts are binomial."""
    curves = {
        cause: curve_of(weibull(scale), weibull([scale] * 2000))
        for cause, scale in (("wear", 4), ("shock", 12))
    }
    table = CompetingRisks(curves).forecast_events([0, 0.5, 9000], 1, 3, counts=[500, 200, 300])
    chances = np.outer([3 / 4, 1 / 4], -np.expm1(-np.arange(1, 4) / 3)).ravel()
    assert table.index.tolist() == [(cause, end) for cause in curves for end in (1, 2, 3)]
    assert_allclose(table["cumulative estimate"], 1000 * chances)
    assert_allclose(table["cumulative upper"], stats.binom.ppf(0.975, 1000, chances), atol=3)


def test_a_forecast_is_conditional_on_age():
    risks = risks_of(pareto(-1, 5), weibull(3, 2))
    table = risks.forecast_events([2, 7], 2, 2)["estimate"].to_numpy().reshape(2, 2)
    expected = np.diff(incidences(risks, [2, 4, 6])) / risks.curve_.predict(2)
    expected[0, 0] += 1  # the unit that is past the first cause's endpoint
    assert_allclose(table, expected, rtol=1e-5)


@pytest.mark.slow
def test_a_regression_combines_only_by_profile():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.arange(600) % 2})
    times = rng.exponential(size=(2, 600)) / [1 + 3 * frame["x"], 2 - frame["x"]]
    frame["t"] = times.min(axis=0)
    with diagnostics_allowed():
        fits = [
            EGPDRegressionFitter(n_draws=0).fit(frame.assign(e=times.argmin(0) == k), "t", "e")
            for k in range(2)
        ]
    exposed = CompetingRisks({k: fit.curve(frame[frame["x"] == 1]) for k, fit in enumerate(fits)})
    assert_allclose(incidences(exposed, np.inf)[:, 0], [0.8, 0.2], atol=0.06)
    for mean in (fits[0], fits[0].curve(frame).with_hazard_ratio(2)):
        with pytest.raises(ValueError, match="mean over subjects with different covariates"):
            CompetingRisks({0: mean, 1: fits[1].curve(frame[:1])})


def test_tables_keep_the_order_of_causes_and_times():
    risks = CompetingRisks(
        {"z": placebo(), "a": Curve.from_lifelines(ExponentialFitter().fit(*PLACEBO))}
    )
    table = risks.cumulative_incidence([9, 2, 9])
    assert table.index.names == ["cause", "time"]
    assert table.index.tolist() == [(cause, time) for cause in "za" for time in (9, 2, 9)]
    assert (table["lower"] < table["estimate"]).all() and (table["estimate"] < table["upper"]).all()
    assert len(risks.cumulative_incidence([2, 9]).loc["a", 9.0]) == 3
    assert risks.time_lost(9).index.tolist() == ["z", "a"]
    assert risks.cumulative_incidence([]).empty


def test_a_pickle_keeps_the_draws_and_names_no_internal_module():
    risks = CompetingRisks({"a": placebo(70), "b": placebo().with_hazard_ratio(2, (1, 3))})
    draws = risks.sample_cumulative_incidence([5, 500])
    stored = pickle.dumps((risks, risks.curve_))
    assert not [x for _, x, _ in pickletools.genops(stored) if str(x).startswith("lifelines_egpd.")]
    copy, curve = pickle.loads(stored)
    assert_frame_equal(copy.sample_cumulative_incidence([5, 500]), draws)
    assert_array_equal(
        curve.sample_survival_functions(5), risks.curve_.sample_survival_functions(5)
    )


def test_plots_go_past_the_data():
    risks = risks_of(weibull(2), weibull(6))
    stacked = risks.plot_stacked(horizon=30)
    tops = [layer.get_paths()[0].vertices[:, 1].max() for layer in stacked.collections]
    assert_allclose(tops, [3 / 4, 1, 1], atol=1e-6)
    stacked.clear()
    dashed = [line for line in risks.plot(horizon=30).lines if line.get_linestyle() == "--"]
    assert_allclose([line.get_xydata()[-1] for line in dashed], [[30, 3 / 4], [30, 1 / 4]])


def test_bad_curves():
    with pytest.raises(TypeError, match="must be a dict"):
        CompetingRisks([placebo(), placebo(70)])
    with pytest.raises(ValueError, match="empty"):
        CompetingRisks({})
    with pytest.raises(TypeError, match=r"'b' must be an EGPD fitter.*from_lifelines"):
        CompetingRisks({"a": placebo(), "b": ExponentialFitter()})
    with pytest.raises(ValueError, match="are one object"):
        CompetingRisks({"a": placebo(), "b": placebo()})
    with pytest.warns(StatisticalWarning, match="one unit of time"):
        CompetingRisks({"a": placebo(), "b": curve_of(weibull(1))})
