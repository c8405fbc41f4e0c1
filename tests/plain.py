"""The iteration and the likelihood, written plainly with SciPy and lifelines to check ours by."""

import numpy as np
from scipy import optimize, stats


def fit_gpd(times, events):
    data = stats.CensoredData(times[events], right=times[~events])
    with np.errstate(all="ignore"):
        xi, _, sigma = stats.genpareto.fit(data, floc=0)
    return xi, sigma


def _masses(z, events, m):
    curve = stats.ecdf(stats.CensoredData(z[events], right=z[~events])).sf
    return -np.diff(curve.evaluate(np.arange(m + 1) / m))


def bernstein_cdf(weights, u):
    k = np.arange(1, len(weights) + 1)
    return stats.beta.cdf(np.asarray(u)[..., None], k, k[::-1]) @ weights


def beta(z, events, m):
    def loss(log_kappa):
        law = stats.powerlaw(np.exp(log_kappa))
        return -law.logpdf(z[events]).sum() - law.logsf(z[~events]).sum()

    return z ** np.exp(optimize.minimize_scalar(loss, bounds=(-5, 8), options={"xatol": 1e-8}).x)


def bernstein(z, events, m):
    weights = _masses(z, events, m)
    if weights[-1] == 0:
        weights[-1] = 1 - bernstein_cdf(weights, 1 - 1 / m)
    return bernstein_cdf(weights / weights.sum(), z)


def histogram(z, events, m):
    masses = _masses(z, events, m)
    last = np.flatnonzero(masses)[-1]
    return np.interp(z, [*np.arange(last + 1) / m, 1], [0, *masses[:last].cumsum(), 1])


def iterate(name, times, events, m=10, max_iter=100):
    """Return xi, sigma and the number of steps."""
    perturb = {"beta": beta, "bernstein": bernstein, "histogram": histogram}[name]
    xi, sigma = fit_gpd(times, events)
    for step in range(1, max_iter + 1):
        gpd, before = stats.genpareto(xi, scale=sigma), xi
        shares = np.minimum(perturb(gpd.cdf(times), events, m), 1 - 1e-16)
        xi, sigma = fit_gpd(gpd.ppf(shares), events)
        if abs(xi - before) < 1e-3:
            return xi, sigma, step
    return xi, sigma, max_iter


def curves(name, xi, sigma, shape, times):
    """The distribution function and the density. ``shape`` is kappa, or the weights."""
    u, slope = stats.genpareto.cdf(times, xi, 0, sigma), stats.genpareto.pdf(times, xi, 0, sigma)
    if name == "beta":
        return u**shape, shape * u ** (shape - 1) * slope
    m = len(shape)
    if name == "bernstein":
        k = np.arange(1, m + 1)
        return bernstein_cdf(shape, u), stats.beta.pdf(u[..., None], k, k[::-1]) @ shape * slope
    law = stats.rv_histogram((shape, np.arange(m + 1) / m), density=False)
    return law.cdf(u), law.pdf(u) * slope


def metropolis(log_density, start, steps, seed=0):
    """Random-walk Metropolis on many chains; the proposal is tuned in the discarded first half."""
    rng, points = np.random.default_rng(seed), start.copy()
    heights, kept, scale = log_density(points), [], 0.5
    for step in range(steps):
        if step < steps // 2:
            root = np.linalg.cholesky(np.cov(points.T))
        proposed = points + scale * rng.standard_normal(points.shape) @ root.T
        new = log_density(proposed)
        accepted = np.log(rng.random(len(points))) < new - heights
        points[accepted], heights[accepted] = proposed[accepted], new[accepted]
        if step < steps // 2:
            scale *= np.exp(0.1 * (accepted.mean() - 0.25))
        elif step % max(steps // 100, 1) == 0:
            kept.append(points.copy())
    return np.vstack(kept)
