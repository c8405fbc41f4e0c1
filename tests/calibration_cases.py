"""Simulation-based calibration: draw a truth from the prior, simulate, and rank it among the draws.

If the draws are from the posterior, that rank is uniform. The prior is set at the last recorded
time, so every data set must have someone left at time 1. Choosing data sets by what they show, as
that does, leaves the ranks uniform.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from helpers import LIFE_TABLE, diagnostics_allowed
from scipy import stats

from lifelines_egpd import AveragedEGPDFitter, BackgroundMortality, EGPDRegressionFitter, Prior
from lifelines_egpd.inference.draws import Plan
from lifelines_egpd.inference.estimators import Penalized
from lifelines_egpd.inference.families import EGPDFamily
from lifelines_egpd.inference.likelihood import Likelihood
from lifelines_egpd.models.bernstein import Bernstein
from lifelines_egpd.models.beta import Beta
from lifelines_egpd.models.prior import XI_PRIOR
from lifelines_egpd.numerics import invert

FAMILIES = {
    "Beta": EGPDFamily(Beta, 1, Prior(xi=XI_PRIOR)),
    "Bernstein": EGPDFamily(Bernstein, 10, Prior(xi=XI_PRIOR)),
}
QUANTITIES = ["xi", "S(0.5)", "S(3)", "log-likelihood"]
DRAWS = 150
# Each row's follow-up ends at one of these times. In the design with intervals, they are visits.
ENDS, VISITS = np.arange(4, 9) / 8, np.arange(9) / 8
# A small kappa puts events at times that no clock records, or that underflow.
EARLIEST = 1e-12
YEARS_IN_A_UNIT = 10


@dataclass(frozen=True)
class Design:
    """``events`` is the range for the number that the model gives by time 1."""

    rows: int
    events: tuple[int, int]
    intervals: bool = False
    life_table: bool = False


DESIGNS = {
    "30 rows": Design(30, (3, 29)),
    "a million rows, rare events": Design(1_000_000, (20, 2000)),
    "500 rows in intervals": Design(500, (10, 499), intervals=True),
    "500 rows with a life table": Design(500, (0, 499), life_table=True),
}


class OneFamily(AveragedEGPDFitter):
    """A penalized fit of any family. For Beta and Bernstein it is that of their own fitters."""

    def _estimator(self, data, tol, max_iter):
        return Penalized(self.family.kind, self.family.m, tol, max_iter, self.family.prior)


def _other_deaths(ages, rng):
    cumulative = np.append(0, -np.log1p(-LIFE_TABLE["probability"]).cumsum())
    reached = cumulative[ages] + rng.exponential(size=len(ages))
    return (np.interp(reached, cumulative, np.arange(len(cumulative))) - ages) / YEARS_IN_A_UNIT


def _simulate(truth, design, rng):
    """The method that fits a data set and its arguments, or None for one that is not wanted."""
    share = -np.expm1(-truth.cumulative_hazard(np.ones((1, 1))).item())
    count = rng.binomial(design.rows, share)
    if not design.events[0] <= count <= design.events[1]:
        return None
    levels = -np.log1p(-share * rng.random((1, count)))
    times = invert(truth.cumulative_hazard, levels)[0] if count else np.zeros(0)
    # Those who outlast time 1 are a row for each end of follow-up, with their count as its weight.
    weights = np.append(np.ones(count, int), rng.multinomial(design.rows - count, [1 / 5] * 5))
    times, ends = np.append(times, ENDS + np.inf), np.append(rng.choice(ENDS, count), ENDS)
    options = {"weights": weights}
    if design.life_table:
        ages = rng.integers(50, 85, design.rows)
        times = np.minimum(times.repeat(weights), _other_deaths(ages, rng))
        ends = ends.repeat(weights)
        options = {
            "background": BackgroundMortality(LIFE_TABLE, ages, time_unit=1 / YEARS_IN_A_UNIT)
        }
    seen, times = times <= ends, np.minimum(times, ends)
    if not (weights[-1] and times.max() == 1 and seen.any()):
        return None
    if design.intervals:
        visit = np.searchsorted(VISITS, times).clip(1)
        bounds = np.where(seen, VISITS[visit - 1], times), np.where(seen, VISITS[visit], np.inf)
        return "fit_interval_censoring", bounds, options
    return ("fit", (times, seen), options) if times.min() > EARLIEST else None


def _quantities(models, rows):
    survival = -models.cumulative_hazard(np.array([[0.5, 3.0]]))  # its log, which ranks alike
    return np.column_stack([models.xi, survival, Likelihood(rows.distinct)(models)])


def ranks(family_name, design_name, seed):
    """For each quantity, the share of the draws below the truth, with ties broken at random."""
    family, design = FAMILIES[family_name], DESIGNS[design_name]
    rng = np.random.default_rng([seed, *f"{family_name} {design_name}".encode()])
    data = None
    while data is None:
        point = rng.normal(*family.prior_moments)[None]
        if (point >= family.lower_bounds).all():
            with np.errstate(all="ignore"):
                data = _simulate(truth := family.model(point), design, rng)
    (method, arguments, options), fitter = data, OneFamily()
    fitter.family = family
    with diagnostics_allowed():
        result = getattr(fitter, method)(*arguments, **options)._result
    rows = result.data.rows
    draws = result.estimator.draw(rows, result.fit, Plan(DRAWS, (seed,))).model
    with np.errstate(all="ignore"):
        true, drawn = _quantities(truth, rows), _quantities(draws, rows)
    below, tied = (drawn < true).sum(axis=0), (drawn == true).sum(axis=0)
    return (below + rng.random(len(below)) * (tied + 1)) / (len(draws) + 1)


def departures(shares):
    """The mean and the deviation of each quantity's ranks as normal scores: 0 and 1 if uniform."""
    scores = stats.norm.ppf(shares)
    return scores.mean(axis=0), scores.std(axis=0, ddof=1)


# The average is not one posterior: its members see different parts of the data, and their weights
# are not posterior probabilities. So its ranks need not be uniform, only not too extreme.
WHOLE_FITS = ["average", "regression"]
WHOLE_TIMES = np.array([0.5, 3.0])
WHOLE_ROWS, LOG_RATIO_DEVIATION = 300, 0.7


def ranks_in_a_whole_fit(name, seed):
    """The share of the draws below the true S(0.5) and S(3), for a truth from the average's prior.

    For the regression, half of the rows have a constant hazard ratio, and the curve is theirs.
    """
    rng = np.random.default_rng([seed, *name.encode()])
    prior = AveragedEGPDFitter(n_draws=10, random_state=rng).prior_curve(1, rng.uniform(0.3, 0.8))
    baseline = prior.source.draws().take(np.array([0]))
    arm = np.arange(WHOLE_ROWS) % 2
    ratio = np.exp(rng.normal(0, LOG_RATIO_DEVIATION)) if name == "regression" else 1.0
    with np.errstate(all="ignore"):
        levels = rng.exponential(size=(1, WHOLE_ROWS)) / ratio**arm
        times = invert(baseline.cumulative_hazard, levels)[0].clip(EARLIEST)
        true = np.exp(-ratio * baseline.cumulative_hazard(WHOLE_TIMES[None])).T
    ends = rng.choice(ENDS, WHOLE_ROWS)
    rows = pd.DataFrame({"T": np.minimum(times, ends), "E": times <= ends, "arm": arm})
    with diagnostics_allowed():
        if name == "regression":
            fitter = EGPDRegressionFitter(effects="constant", n_draws=DRAWS, random_state=seed)
            curve = fitter.fit(rows, "T", "E").curve({"arm": 1})
        else:
            curve = AveragedEGPDFitter(n_draws=DRAWS, random_state=seed).fit(rows["T"], rows["E"])
        drawn = curve.sample_survival_functions(WHOLE_TIMES).to_numpy()
    below, tied = (drawn < true).sum(axis=1), (drawn == true).sum(axis=1)
    return (below + rng.random(len(below)) * (tied + 1)) / (DRAWS + 1)
