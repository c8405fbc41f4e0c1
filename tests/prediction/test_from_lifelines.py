"""lifelines' parametric fits as curves, against lifelines itself and closed forms."""

import doctest
import pickle
from functools import cache

import autograd.numpy as anp
import lifelines
import numpy as np
import pytest
from helpers import LIFE_TABLE, PLACEBO
from lifelines.fitters import ParametricUnivariateFitter
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import integrate, special, stats

from lifelines_egpd import (
    BackgroundMortality,
    BetaEGPDFitter,
    Contrast,
    Curve,
    PartitionedSurvival,
)


class GompertzFitter(ParametricUnivariateFitter):
    _fitted_parameter_names = ("rate_", "shape_")
    _bounds = ((0, None), (None, None))

    def _create_initial_point(self, *_):
        return np.array([0.1, 0.1])

    def _cumulative_hazard(self, params, times):
        rate, shape = params
        return rate * anp.expm1(shape * times) / shape


def sample(size=600, seed=0, scale=4.0, cured=0.0):
    rng = np.random.default_rng(seed)
    times = np.where(
        rng.random(size) < cured, np.inf, scale * stats.fisk.rvs(1.6, size=size, random_state=rng)
    )
    return np.minimum(times, 8), times < 8


MODELS = {
    "exponential": lifelines.ExponentialFitter,
    "Weibull": lifelines.WeibullFitter,
    "log-normal": lifelines.LogNormalFitter,
    "log-logistic": lifelines.LogLogisticFitter,
    "generalized gamma": lifelines.GeneralizedGammaFitter,
    "piecewise": lambda: lifelines.PiecewiseExponentialFitter([1, 4]),
    "spline": lambda: lifelines.SplineFitter([0.1, 3, 8]),
    "cure": lambda: lifelines.MixtureCureFitter(lifelines.WeibullFitter()),
    "Gompertz": GompertzFitter,
}
TIMES = [1.5, 3.0, 6.0]


@cache
def fit(name):
    with np.errstate(all="ignore"):
        return MODELS[name]().fit(*sample(), timeline=TIMES)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_curve_and_its_band_are_those_of_lifelines(name):
    theirs, ours = fit(name), Curve.from_lifelines(fit(name))
    times = np.array([0.01, *TIMES, 30])
    assert_allclose(ours.predict(times), theirs.survival_function_at_times(times))
    assert_allclose(ours.hazard_at_times(times), theirs.hazard_at_times(times), rtol=1e-5)
    band = theirs.confidence_interval_survival_function_.to_numpy()
    gaps = abs(ours.confidence_interval_at_times(TIMES).to_numpy() - band)
    assert (gaps < 0.2 * np.diff(band)).all()

    area = integrate.quad(lambda t: theirs.survival_function_at_times(t).item(), 0, 20)[0]
    estimate, lower, upper = ours.restricted_mean(20).iloc[0]
    assert lower < estimate == pytest.approx(area, rel=1e-6)
    assert estimate < upper
    assert ours.predict(ours.median_survival_time_) == pytest.approx(0.5)
    draws = ours.sample_survival_functions([0, *np.geomspace(1e-3, 1e200, 60), np.inf]).to_numpy()
    assert (draws[0] == 1).all() and (np.diff(draws, axis=0) <= 1e-15).all()
    assert b"lifelines_egpd." not in pickle.dumps(ours)
    assert_frame_equal(pickle.loads(pickle.dumps(ours)).restricted_mean(9), ours.restricted_mean(9))


@pytest.mark.slow
def test_means_and_cured_fractions_in_closed_form():
    weibull, normal, logistic = map(fit, ("Weibull", "log-normal", "log-logistic"))
    gamma = fit("generalized gamma")
    power, shape = gamma.lambda_ / np.exp(gamma.ln_sigma_), gamma.lambda_**-2
    means = {
        weibull: weibull.lambda_ * special.gamma(1 + 1 / weibull.rho_),
        normal: np.exp(normal.mu_ + normal.sigma_**2 / 2),
        logistic: stats.fisk.mean(logistic.beta_, scale=logistic.alpha_),
        gamma: np.exp(gamma.mu_) * special.poch(shape, 1 / power) / shape ** (1 / power),
        fit("cure"): np.inf,
    }
    for fitter, mean in means.items():
        curve = Curve.from_lifelines(fitter, n_draws=0)
        assert curve.distribution_.mean() == pytest.approx(mean, rel=1e-6)
        assert curve.cured_fraction_ == pytest.approx(
            getattr(fitter, "cured_fraction_", 0), 1e-9, 0
        )

    heavy = lifelines.LogLogisticFitter().fit(sample()[0] ** 2, sample()[1])
    assert heavy.beta_ < 1
    assert Curve.from_lifelines(heavy, n_draws=0).distribution_.mean() == np.inf
    falling = GompertzFitter().fit(*sample(scale=1, cured=0.3))
    assert Curve.from_lifelines(falling).cured_fraction_ == pytest.approx(
        np.exp(falling.rate_ / falling.shape_)
    )


@pytest.mark.slow
@pytest.mark.parametrize("ages", [70, np.linspace(50, 85, 600)])
def test_a_life_table_is_a_floor_under_the_hazard(ages):
    background = BackgroundMortality(LIFE_TABLE, ages, time_unit="years")
    plain = Curve.from_lifelines(fit("log-normal"), n_draws=40)
    floored = Curve.from_lifelines(fit("log-normal"), background, n_draws=40)
    edges = np.linspace(0, 40, 48_001)
    middles = (edges[1:] + edges[:-1]) / 2
    table = BetaEGPDFitter("penalized", n_draws=0).fit(*sample(), background=background)
    expected = -np.diff(np.log(table.predict(edges) / table.excess_distribution_.sf(edges))) * 1200
    hazard = np.maximum(plain.hazard_at_times(middles).to_numpy(), expected)
    assert (hazard == expected).any() and (hazard > expected).any()
    assert_allclose(floored.hazard_at_times(middles), hazard, rtol=1e-6)
    assert_allclose(
        floored.cumulative_hazard_at_times(edges[1:]), hazard.cumsum() / 1200, atol=1e-4
    )
    rises = -np.diff(np.log(floored.sample_survival_functions(edges[::1200])), axis=0)
    assert (rises >= expected.reshape(40, -1).mean(axis=1, keepdims=True) - 1e-9).all()
    assert floored.restricted_mean(np.inf)["upper"].item() < plain.distribution_.mean() * 1.5
    assert floored.with_hazard_ratio(0.01).hazard_at_times(middles).ge(expected * 0.999).all()


def test_a_negligible_life_table_changes_nothing():
    table = LIFE_TABLE.assign(probability=1e-11)
    background = BackgroundMortality(table, 60, time_unit="years")
    plain, floored = (
        Curve.from_lifelines(fit("Weibull"), one, n_draws=40) for one in (None, background)
    )
    assert_allclose(
        floored.restricted_mean([5, np.inf]), plain.restricted_mean([5, np.inf]), rtol=1e-6
    )


def test_arms_with_one_seed_are_independent_and_one_fit_stays_paired():
    fits = [lifelines.ExponentialFitter().fit(*sample(seed=k, scale=2 + 4 * k)) for k in (0, 1)]
    free, alive = map(Curve.from_lifelines, fits)
    draws = [curve.sample_survival_functions(3).iloc[0] for curve in (free, alive)]
    assert abs(np.corrcoef(draws)[0, 1]) < 0.15
    error = np.sqrt(sum(1 / one.event_observed.sum() for one in fits))
    expected = fits[1].lambda_ / fits[0].lambda_ * np.exp(np.array([0, -1.96, 1.96]) * error)
    assert_allclose(Contrast(free, alive).hazard_ratio(3).iloc[0], expected, rtol=0.03)
    assert_array_equal(Contrast(Curve.from_lifelines(fits[0]), free).survival_difference(3), 0)
    means = PartitionedSurvival(free, alive).restricted_mean(np.inf)["estimate"]
    assert_allclose(means.iloc[[0, 2]], [one.lambda_ for one in fits], rtol=1e-6)


def test_the_curve_keeps_its_data_and_outlives_a_refit():
    fitter = lifelines.ExponentialFitter(alpha=0.1).fit(*PLACEBO, label="placebo")
    curve, counts = Curve.from_lifelines(fitter), fitter.event_table
    before = curve.restricted_mean(60)
    fitter.fit(*sample())
    assert_frame_equal(curve.restricted_mean(60), before)
    assert (curve.label, curve.alpha, curve.follow_up) == ("placebo", 0.1, 59)
    assert_allclose(curve.event_table, counts)


@pytest.mark.parametrize("censoring", ["left", "interval"])
def test_other_kinds_of_censoring(censoring):
    times, fitter = sample(100)[0], lifelines.ExponentialFitter()
    if censoring == "left":
        fitter.fit_left_censoring(np.maximum(times, 1), times > 1)
    else:
        fitter.fit_interval_censoring(np.floor(times) + 0.01, np.floor(times) + 1)
    assert Curve.from_lifelines(fitter).distribution_.mean() == pytest.approx(fitter.lambda_)


def test_what_cannot_be_converted_is_refused():
    for wrong in (lifelines.KaplanMeierFitter().fit(*PLACEBO), lifelines.WeibullFitter, 3):
        with pytest.raises(TypeError, match="parametric univariate"):
            Curve.from_lifelines(wrong)
    with pytest.raises(TypeError, match="curve_"):
        Curve.from_lifelines(BetaEGPDFitter())
    with pytest.raises(ValueError, match="Call fit first"):
        Curve.from_lifelines(lifelines.WeibullFitter())
    broken = lifelines.ExponentialFitter().fit(*PLACEBO)
    with pytest.raises(TypeError, match="from_lifelines"):
        Contrast(broken, broken)
    broken.variance_matrix_ *= -1
    with pytest.raises(ValueError, match=r"not positive definite.*n_draws=0"):
        Curve.from_lifelines(broken)
    assert Curve.from_lifelines(broken, n_draws=0).predict(0) == 1


@pytest.mark.slow
def test_a_parameter_on_its_bound_keeps_a_band_like_that_of_lifelines():
    times = 4 * np.random.default_rng(0).weibull(1.5, 300)
    fitter = lifelines.MixtureCureFitter(lifelines.LogNormalFitter())
    fitter.fit(times.clip(max=5), times < 5, timeline=[2, 4])
    assert fitter.cured_fraction_ < 1e-6
    band = Curve.from_lifelines(fitter).confidence_interval_at_times([2, 4])
    assert_allclose(band, fitter.confidence_interval_survival_function_, atol=0.04)


def test_a_hazard_that_stays_above_the_table_has_no_cure():
    background = BackgroundMortality(LIFE_TABLE, 60, time_unit="years")
    rising = lifelines.WeibullFitter().fit(4 * np.random.default_rng(0).weibull(1.5, 100))
    assert Curve.from_lifelines(rising, background, n_draws=0).cured_fraction_ == 0


def test_the_example_in_the_docstring():
    known = {"fitter": BetaEGPDFitter().fit(*PLACEBO)}
    test = doctest.DocTestParser().get_doctest(Curve.from_lifelines.__doc__, known, "", None, 0)
    assert doctest.DocTestRunner().run(test) == (0, 4)
