"""The regression's likelihood against a plain loop, and the five likelihoods against each other."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import genpareto

from lifelines_egpd import EGPDRegressionFitter
from lifelines_egpd.data.rows import Rows
from lifelines_egpd.inference.likelihood import Likelihood
from lifelines_egpd.iterative import gpd, iteration
from lifelines_egpd.models.base import EGPD
from lifelines_egpd.models.beta import Beta
from lifelines_egpd.regression.likelihood import RatioLikelihood, make_blocks

LAW = genpareto(0.2, scale=3.0)
KNOTS = np.array([0.0, 2, 3.5, 6])


def plain_log_likelihood(rows, hazard):
    """Row by row, with quadrature. ``hazard(i, t)`` is that of row ``i``."""
    total = 0.0
    for i, (entry, lower, upper, weight, known) in enumerate(rows):

        def between(start, stop, i=i):
            return quad(lambda t: hazard(i, t), start, stop, points=KNOTS)[0]

        term = -between(entry, lower)
        if lower == upper:
            term += np.log(hazard(i, lower) + known)
        elif upper < np.inf:
            term += np.log(1 - np.exp(-between(lower, upper) - known))
        total += weight * term
    return total


def ratio_likelihood(rows, z, model, table):
    return RatioLikelihood(list(make_blocks(rows, z, model, KNOTS))).value(table)


def plain_gpd(xi, sigma):
    return EGPD.from_table(Beta, np.array([[xi, sigma, 1.0]]))


@np.errstate(all="ignore")
def test_the_effects_have_the_likelihood_of_a_plain_loop():
    rng = np.random.default_rng(0)
    lower, z, table = rng.uniform(1, 5, 12), rng.normal(size=(12, 2)), rng.normal(0, 0.5, (4, 3))
    upper = lower + np.resize([0, 1.5, np.inf], 12)
    entry, weights, known = rng.uniform(0, 1, 12), rng.integers(1, 4, 12), rng.uniform(0, 0.1, 12)

    def hazard(i, time):
        """The GPD's, times a ratio that is linear in its cumulative hazard between the knots."""
        ratios = np.exp(table[:, 0] + table[:, 1:] @ z[i])
        return np.interp(np.log1p(time / 15), np.log1p(KNOTS / 15), ratios) / (3 + 0.2 * time)

    wanted = plain_log_likelihood(zip(entry, lower, upper, weights, known, strict=True), hazard)
    rows = Rows.of(lower, upper, entry, weights, known)
    assert ratio_likelihood(rows, z, plain_gpd(0.2, 3.0), table) == pytest.approx(wanted)


@np.errstate(all="ignore")
def test_four_likelihoods_agree_with_scipy_on_a_censored_gpd_with_late_entry():
    rng = np.random.default_rng(1)
    times, weights = LAW.rvs(80, rng).clip(max=6), rng.integers(1, 4, 80)
    entry, ended = times * rng.random(80) * (np.arange(80) % 2), times < 6
    rows = Rows.of(times, np.where(ended, times, np.inf), entry, weights)
    sets = rows.risk_sets
    (xi,), (sigma,) = gpd.fit_gpd(sets.times, sets.counts)
    law, model = genpareto(xi, scale=sigma), plain_gpd(xi, sigma)
    wanted = weights @ (np.where(ended, law.logpdf(times), law.logsf(times)) - law.logsf(entry))
    # The profile is on a clock that ends at 1, which adds log(6) to the log density of each event.
    s, events = np.log1p([[6 * xi / sigma]]), np.array([rows.events])
    found = [
        Likelihood(rows)(model).item(),
        iteration._log_likelihood(sets, model).item(),
        gpd._profile(s, sets.times / 6, sets.counts, events).item() - rows.events * np.log(6),
        ratio_likelihood(rows, np.zeros((80, 0)), model, np.zeros((4, 1))),
    ]
    assert found == pytest.approx([wanted] * 4)


@np.errstate(all="ignore")
@pytest.mark.parametrize("effects", ["constant", "fading"])
def test_a_fitted_regression_has_the_likelihood_of_its_two_stages(effects):
    rng = np.random.default_rng(2)
    x, entry = rng.normal(size=90), rng.uniform(0, 0.2, 90)
    lower = entry + LAW.rvs(90, rng) * np.exp(-x / 2)
    upper = lower + np.resize([0, 0.5, np.inf], 90)
    df = pd.DataFrame({"x": x, "L": lower, "U": upper, "entry": entry, "w": rng.integers(1, 3, 90)})
    fitter = EGPDRegressionFitter(effects=effects, n_draws=0)
    fitter.fit_interval_censoring(df, "L", "U", entry_col="entry", weights_col="w")
    fit = fitter._fitted.fit
    rows, baseline = fit.baseline.data.rows, fitter._fitted.baseline
    blocks = list(make_blocks(rows, fit.subjects.z, baseline, fit.knots))
    assert RatioLikelihood(blocks).value(fit.table[0]) == pytest.approx(fitter.log_likelihood_)
    if effects == "constant":
        assert Likelihood(rows)(baseline).item() == pytest.approx(fitter.log_likelihood_)
