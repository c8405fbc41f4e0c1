import numpy as np
import plain
import pytest
from helpers import PLACEBO, SINGLE, THIOTEPA, diagnostics_allowed, shape_of, simulate
from numpy.testing import assert_allclose
from scipy import optimize, stats

from lifelines_egpd import BernsteinEGPDFitter, BetaEGPDFitter, Prior


# From a separate plain implementation.
@pytest.mark.parametrize(
    ("arm", "expected", "log_likelihood"),
    [
        (PLACEBO, [1.4669, 0.00249, 30.78], -19.047),
        (THIOTEPA, [2.3636, 0.01130, 6.220], -19.433),
    ],
)
def test_reference_values(arm, expected, log_likelihood):
    fitter = BetaEGPDFitter(method="mle").fit(arm[0] / 30, arm[1])
    assert_allclose(fitter.params_, expected, rtol=2e-3)
    assert_allclose([fitter.xi_, fitter.log_likelihood_], [expected[0], log_likelihood], atol=1e-3)
    assert (fitter.converged_, fitter.method_) == (True, "mle")


@pytest.mark.parametrize("data", [PLACEBO, THIOTEPA, simulate(400, 5)])
def test_no_other_method_has_a_higher_likelihood(name, data):
    with diagnostics_allowed():
        best, *others = (
            SINGLE[name](method=m).fit(*data) for m in ("mle", "iterative", "penalized")
        )
    assert best.log_likelihood_ >= max(other.log_likelihood_ for other in others) - 1e-6


def intervals(n, seed=0):
    """Exact, left-, right- and interval-censored rows, some of which enter late."""
    rng = np.random.default_rng(seed)
    times, kind = simulate(n, seed, censoring_mean=1e9)[0], rng.integers(3, size=n)
    lower, upper = np.floor(2 * times) / 2, np.floor(2 * times + 1) / 2
    lower, upper = np.where(kind == 0, times, lower), np.where(kind == 0, times, upper)
    entry = np.where((rng.random(n) < 0.3) & (lower > 0), lower * rng.random(n), 0)
    return np.minimum(lower, 6), np.where(lower > 6, np.inf, upper), np.minimum(entry, 5), kind + 1


def test_mixed_censoring_matches_a_plain_likelihood(name):
    lower, upper, entry, weights = intervals(200)

    def log_likelihood(xi, sigma, shape):
        (low, pdf), (high, _), (start, _) = (
            plain.curves(name, xi, sigma, shape, np.clip(t, 1e-300, 1e100))
            for t in (lower, upper, entry)
        )
        return weights @ np.log(np.where(lower == upper, pdf, high - low) / (1 - start))

    settings = {} if name == "beta" else {"m": 3}
    fitter = SINGLE[name](method="mle", **settings)
    fitter.fit_interval_censoring(lower, upper, entry=entry, weights=weights)
    shape = shape_of(fitter)
    assert fitter.log_likelihood_ == pytest.approx(log_likelihood(fitter.xi_, fitter.sigma_, shape))
    if name != "histogram":
        start = [fitter.xi_, fitter.sigma_]
        search = optimize.minimize(
            lambda p: -log_likelihood(*p, shape), start, method="Nelder-Mead"
        )
        assert -search.fun < fitter.log_likelihood_ + 1e-5


@pytest.mark.parametrize("censoring", ["left", "interval"])
def test_the_gpd_matches_scipy_under_other_censoring(censoring):
    times, fitter = simulate(300, censoring_mean=1e9)[0], BernsteinEGPDFitter(m=1, method="mle")
    if censoring == "left":
        seen = times > 0.4
        fitter.fit_left_censoring(np.maximum(times, 0.4), seen)
        data = stats.CensoredData(times[seen], left=np.full((~seen).sum(), 0.4))
    else:
        fitter.fit_interval_censoring(np.floor(times), np.ceil(times))
        data = stats.CensoredData.interval_censored(np.floor(times), np.ceil(times))
    with np.errstate(all="ignore"):
        assert_allclose(fitter.params_, stats.genpareto.fit(data, floc=0)[::2], atol=1e-3)


def test_other_censoring_recovers_the_truth_and_names_its_method(cls, capsys):
    times, visits = simulate(1500, censoring_mean=1e9)[0], np.array([0.5, 2, 5])
    for fitter in (
        cls(n_draws=0).fit_interval_censoring(np.floor(2 * times) / 2, np.ceil(2 * times) / 2),
        cls(n_draws=0).fit_left_censoring(np.maximum(times, 0.5), times > 0.5),
    ):
        assert_allclose(fitter.predict(visits), stats.genpareto.sf(visits, 0.5), atol=0.03)
        fitter.print_summary(style="ascii")
        method = "penalized" if cls in SINGLE.values() else "averaged"
        assert fitter.method_ == method
        assert f"method = {method}" in capsys.readouterr().out


def test_a_firm_prior_sets_the_tail(cls):
    settings = {"method": "penalized"} if cls in SINGLE.values() else {}
    fitter = cls(prior=Prior(xi=(0.2, 0.01)), **settings).fit(*PLACEBO)
    assert fitter.xi_ == pytest.approx(0.2, abs=0.01)
    assert fitter.summary["se(coef)"].iloc[0] == pytest.approx(0.01, rel=0.2)


def test_firm_priors_on_the_perturbation_give_the_gpd(name):
    data, prior = simulate(300), Prior(xi=(0.5, 100), log_kappa=(0, 1e-4), roughness=1e-4)
    fitter = SINGLE[name](method="penalized", prior=prior).fit(*data)
    assert_allclose(fitter.params_[:2], plain.fit_gpd(*data), atol=0.01)


def test_the_random_walk_prior_has_the_stated_spread():
    kind = BernsteinEGPDFitter._kind
    deviations = np.transpose(kind.free_prior(Prior(roughness=2), 10))[1]
    free = deviations * np.random.default_rng(0).standard_normal((20_000, 9))
    steps = np.diff(np.log(kind.from_free(free, 10).parameters))
    assert_allclose(np.cov(steps.T), 4 / 10 * np.eye(9), atol=0.02)


@pytest.mark.parametrize("name", ["beta", "bernstein"])
def test_posterior_draws_match_a_plain_sampler(name):
    """The sampler's target is written out here from the documented priors."""
    times, events = simulate(120, censoring_mean=2)

    @np.errstate(all="ignore")
    def parts(points):
        xi, level, free = points.T[:, :, None]
        u = stats.genpareto.cdf(
            at := np.append(times, 20),
            xi,
            0,
            sigma := xi * times.max() / np.expm1(xi * np.exp(level)),
        )
        slope, first = stats.genpareto.pdf(at, xi, 0, sigma), 1 / (1 + np.exp(free))
        if name == "beta":
            return u ** np.exp(free), np.exp(free) * u ** np.expm1(free) * slope
        return first * (2 * u - u**2) + (1 - first) * u**2, 2 * (
            first * (1 - u) + (1 - first) * u
        ) * slope

    @np.errstate(all="ignore")
    def log_density(points):
        cdf, pdf = (part[:, :-1] for part in parts(points))
        prior = (
            stats.norm([0.5, 0, 0], [1, 3, 3 if name == "beta" else 2**0.5]).logpdf(points).sum(1)
        )
        return np.where(
            points[:, 0] >= -1, np.log(np.where(events, pdf, 1 - cdf)).sum(1) + prior, -np.inf
        )

    chain = plain.metropolis(log_density, np.random.default_rng(0).normal(0.5, 0.1, (60, 3)), 1200)
    fitter = SINGLE[name](method="penalized", n_draws=3000, **{} if name == "beta" else {"m": 2})
    fitter.fit(times, events)
    assert_allclose(
        fitter.summary.iloc[0, 2:4], np.quantile(chain[:, 0], [0.025, 0.975]), atol=0.12
    )
    expected = np.quantile(1 - parts(chain)[0][:, -1], [0.025, 0.975])
    assert_allclose(fitter.confidence_interval_at_times(20).iloc[0], expected, atol=0.008)


@pytest.mark.parametrize(
    "settings",
    [
        {"xi": 0.5},
        {"xi": (0, 0)},
        {"xi": (-2, 1)},
        {"log_kappa": (np.nan, 1)},
        {"roughness": 0},
        {"roughness": None},
        {"roughness": "2"},
        {"xi": (0, None)},
    ],
)
def test_bad_priors(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Prior(**settings)
