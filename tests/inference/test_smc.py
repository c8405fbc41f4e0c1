"""The sampler against numerical integration and closed forms, and its guard against collapse."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_dd
from lifelines.exceptions import ConvergenceError
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_egpd.data.grouping import grouped_keeping_likelihood
from lifelines_egpd.data.rounding import as_told
from lifelines_egpd.data.rows import Rows
from lifelines_egpd.inference.draws import Plan
from lifelines_egpd.inference.families import CureFamily, EGPDFamily
from lifelines_egpd.inference.log_posterior import LogPosterior
from lifelines_egpd.inference.mode import maximize_by_newton
from lifelines_egpd.inference.references import PriorReference, around_mode
from lifelines_egpd.inference.sampling import from_the_prior
from lifelines_egpd.inference.smc import sample_posterior
from lifelines_egpd.models.bernstein import Bernstein
from lifelines_egpd.models.histogram import Histogram
from lifelines_egpd.models.power_bernstein import PowerBernstein
from lifelines_egpd.models.prior import Prior

TIMES = stats.genpareto(0.3).rvs(80, random_state=1)
ROWS = Rows.of(np.minimum(TIMES, 4), np.where(TIMES < 4, TIMES, np.inf))


def posterior_of(family, rows=ROWS):
    posterior = LogPosterior(family.on(rows), rows, penalized=True)
    return posterior, maximize_by_newton(posterior, posterior.starts(), 1e-4, 100).best.points


@pytest.mark.parametrize("start", ["prior", "mode"])
def test_draws_of_a_gpd_have_the_moments_of_its_posterior_on_a_grid(start):
    posterior, mode = posterior_of(EGPDFamily(Bernstein, 1, Prior()))
    xi, level = np.meshgrid(np.linspace(-0.9, 2, 100), np.linspace(0, 2.2, 100))
    gpd = stats.genpareto(xi, scale=4 * xi / np.expm1(xi * np.exp(level)))
    logs = sum(gpd.logpdf(t) if t < 4 else gpd.logsf(4) for t in TIMES)
    weights = np.exp(logs - (xi - 0.5) ** 2 / 2 - (level / 3) ** 2 / 2).ravel()
    grid = np.column_stack([xi.ravel(), level.ravel()])
    mean = np.average(grid, 0, weights)
    deviation = np.average((grid - mean) ** 2, 0, weights) ** 0.5

    reference = PriorReference(posterior) if start == "prior" else around_mode(posterior, mode)
    points, mixed = sample_posterior(posterior, np.random.default_rng(0), 4000, reference)
    assert mixed
    assert_allclose((points.mean(axis=0) - mean) / deviation, 0, atol=0.06)
    assert_allclose(points.std(axis=0), deviation, rtol=0.05)


@pytest.mark.parametrize("seed", [3, 4, 10])
def test_on_a_long_plateau_the_band_is_kaplan_meiers(seed):
    rng = np.random.default_rng(seed)
    life = np.where(rng.random(2000) < 0.35, np.inf, 2 * rng.weibull(1.5, 2000))
    times, events = np.minimum(life, stop := rng.uniform(5, 10, 2000)), life <= stop
    rows = grouped_keeping_likelihood(Rows.of(times, np.where(events, times, np.inf)), 70)
    family = CureFamily(EGPDFamily(PowerBernstein, 10, Prior(xi=(0.0, 0.3))))
    posterior, mode = posterior_of(family, rows)
    points, mixed = sample_posterior(posterior, rng, 500, around_mode(posterior, mode))
    survival = np.exp(-posterior.model(points).cumulative_hazard(np.array([[4.0]])))
    limits = KaplanMeierFitter().fit(times, events).confidence_interval_.loc[:4].iloc[-1]
    assert mixed
    assert_allclose(np.quantile(survival, [0.025, 0.975]), limits, atol=0.01)


@dataclass(frozen=True)
class Known(LogPosterior):
    """A posterior whose log density is ``function`` of its points."""

    function: object = None

    def log_densities(self, points, problems=None):
        return self.function(points)


def known(function, coordinates):
    return Known(EGPDFamily(Bernstein, coordinates - 1, Prior()), ROWS, True, function=function)


def test_draws_have_the_heavy_tails_of_a_laplace_in_twelve_coordinates():
    """The normal approximation at its rounded peak is several times too narrow."""
    posterior = known(lambda points: -np.hypot(points / 0.05, 0.1).sum(axis=1), 12)
    reference = around_mode(posterior, np.zeros((1, 12)))
    points, mixed = sample_posterior(posterior, np.random.default_rng(0), 1001, reference)
    assert mixed
    assert len(points) == 1001
    assert points.std() == pytest.approx(stats.laplace(scale=0.05).std(), rel=0.08)


@pytest.mark.slow
def test_a_histograms_draws_find_the_same_modes_with_any_seed():
    """Most runs from the prior miss the highest mode, where sigma is about 2.2."""
    spells = load_dd()
    years = spells.duration.to_numpy(float)
    rows = as_told(Rows.of(years, np.where(spells.observed, years, np.inf)), "down").distinct
    posterior = LogPosterior(EGPDFamily(Histogram, 10, Prior()).on(rows), rows, penalized=True)
    for seed in range(2):
        ((points, _),) = (plan := Plan(500, (seed,))).run(from_the_prior(posterior, plan))
        assert np.median(posterior.model(points).sigma) == pytest.approx(2.25, abs=0.2)


def test_a_collapsed_run_is_an_error():
    """A log density that is mostly noise draws all the particles to its highest spike."""

    def spiky(points):
        return -1e6 * (1e9 * points.sum(axis=1) % 1) ** 0.1 - (points**2).sum(axis=1)

    posterior = known(spiky, 4)
    with pytest.raises(ConvergenceError, match="collapsed"):
        sample_posterior(posterior, np.random.default_rng(0), 50, PriorReference(posterior))


def test_a_fit_that_stored_the_samplers_settings_opens_and_drops_them():
    stored = (Path(__file__).parents[1] / "stored" / "format3-undrawn-beta.pickle").read_bytes()
    assert b"sampler settings" in stored
    assert b"sampler settings" not in pickle.dumps(pickle.loads(stored)[0])
