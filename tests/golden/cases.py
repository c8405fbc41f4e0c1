"""The golden master: fresh fits of every fitter to every kind of input.

Each file in results/ has one case's estimates and bands. Estimates must come back to five digits,
and bands within their Monte Carlo error. They catch drift, and are no evidence that a number is
right. When a change is meant to move them, say why in its commit and run

    python tests/golden/cases.py [case ...]
"""

import json
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))

from helpers import LIFE_TABLE, PLACEBO, THIOTEPA, diagnostics_allowed, simulate
from monte_carlo import FRESH_DRAWS, RECORDED_DRAWS, survival_bands
from regression_cases import late_entry, proportional, sampled

import lifelines_egpd as egpd

RESULTS = Path(__file__).parent / "results"
# Recording uses more draws than a test, and another seed.
SETTINGS = {"n_draws": FRESH_DRAWS, "random_state": 0}
SETTINGS_TO_RECORD = {"n_draws": RECORDED_DRAWS, "random_state": 1}
# A mean or a quantile is slow to find, so its interval is from only this many of the draws.
FEW_DRAWS = 50
# Multiples of the follow-up, within the data and past them.
MULTIPLES = np.array([0.1, 0.5, 1, 2, 5])
TIMES, EVENTS = simulate(300)
TIMES, EVENTS = np.minimum(TIMES, 4), EVENTS & (TIMES < 4)
UNIFORM = np.random.default_rng(1).random(300)
PROFILE = {"arm": 1, "age": 65.0, "marker": 0.5}
COUNTS = pd.DataFrame(
    {"start": [60, 90], "stop": [90, 120], "at_risk": [400, 280], "survivors": [300, 170]}
)


def beta(*args, **settings):
    return egpd.BetaEGPDFitter(*args, **SETTINGS, **settings)


def bernstein(*args, **settings):
    return egpd.BernsteinEGPDFitter(*args, **SETTINGS, **settings)


def histogram(*args, **settings):
    return egpd.HistogramEGPDFitter(*args, **SETTINGS, **settings)


def averaged(**settings):
    return egpd.AveragedEGPDFitter(**SETTINGS, **settings)


def regression(df, options, **settings):
    return egpd.EGPDRegressionFitter(**SETTINGS, **settings).fit(df, "T", "E", **options)


def background(age, time_unit="years"):
    return egpd.BackgroundMortality(LIFE_TABLE, age, time_unit=time_unit)


def visits():
    """The simulated times, as seen at a visit every half unit."""
    lower = np.floor(2 * TIMES) / 2
    return lower, np.where(EVENTS, lower + 0.5, np.inf)


def renewals():
    """A failure-free period, and then a burst of events at one time."""
    times = np.where(UNIFORM < 0.3, np.minimum(TIMES, 2.5), TIMES)
    return 3 + np.where(UNIFORM > 0.8, 2.5, times), EVENTS | (UNIFORM > 0.8)


def waned():
    arms = (averaged().fit(*arm) for arm in (THIOTEPA, PLACEBO))
    return egpd.Contrast(*arms, waning=(12, 48)).treated


def regression_with_evidence():
    opinion = egpd.ExpertOpinion(30, 0.05, 0.15, profile=PROFILE)
    return regression(proportional(300), {"evidence": [opinion]}).curve(PROFILE)


CASES = {
    "beta": lambda: beta().fit(*PLACEBO),
    "beta-mle-left": lambda: beta("mle").fit_left_censoring(TIMES, EVENTS),
    "beta-penalized-cure": lambda: beta("penalized", cure=True).fit(*THIOTEPA),
    "bernstein": lambda: bernstein().fit(*PLACEBO),
    "bernstein-auto-weights": lambda: bernstein("auto").fit(TIMES, EVENTS, weights=1 + EVENTS),
    "bernstein-penalized-background": lambda: bernstein(5, "penalized").fit(
        *PLACEBO, background=background(70, "months")
    ),
    "histogram-entry": lambda: histogram().fit(TIMES, EVENTS, entry=TIMES * UNIFORM.round(1) / 4),
    "histogram-many-rows": lambda: histogram().fit(*simulate(5000)),
    "histogram-penalized": lambda: histogram(4, "penalized").fit(*THIOTEPA),
    "averaged": lambda: averaged().fit(TIMES, EVENTS),
    "averaged-background": lambda: averaged().fit(
        TIMES, EVENTS, background=background(50 + 30 * UNIFORM)
    ),
    "averaged-bursts": lambda: averaged(cure=False).fit(*renewals()),
    "averaged-cure-rounded": lambda: averaged(cure=True).fit(*PLACEBO, rounding="up"),
    "averaged-evidence": lambda: averaged().fit(*PLACEBO, evidence=[egpd.SurvivorCounts(COUNTS)]),
    "averaged-intervals": lambda: averaged().fit_interval_censoring(*visits()),
    "averaged-many-rows": lambda: averaged().fit(*simulate(20_000)),
    "averaged-rising": lambda: averaged(hazard="rising").fit(np.sqrt(TIMES / (4 + TIMES)), EVENTS),
    "averaged-sampling-weights": lambda: averaged().fit(TIMES, EVENTS, weights=3.5 - 2 * EVENTS),
    "averaged-timedeltas": lambda: averaged().fit(pd.to_timedelta(TIMES, "D"), EVENTS),
    "averaged-waned": waned,
    "regression-background": lambda: regression(
        proportional(300), {"background": background("age")}, effects="constant"
    ).curve(PROFILE),
    "regression-entry": lambda: regression(*late_entry(300, 0)),
    "regression-evidence": regression_with_evidence,
    "regression-formula": lambda: regression(
        proportional(300), {"formula": "C(arm) * marker + bs(age, df=3)"}
    ).curve(PROFILE),
    "regression-sampling-weights": lambda: regression(*sampled(400, 0), penalizer=0.01),
}


def curve_of(name):
    fit = CASES[name]()
    return getattr(fit, "curve_", fit)


def survival(curve):
    return survival_bands(curve, curve.follow_up * MULTIPLES)


def mean_and_quartile(curve):
    """Estimate, lower and upper, for the restricted mean and for the first quartile."""
    draws = curve.source.draws()
    few = draws.take(np.linspace(0, len(draws) - 1, FEW_DRAWS).astype(int))
    curve = replace(curve, source=SimpleNamespace(draws=lambda: few))
    horizon = curve.follow_up * MULTIPLES[-1]
    return np.vstack([curve.restricted_mean(horizon), curve.quantiles(0.25)])


def record(name):
    with diagnostics_allowed():
        curve = curve_of(name)
        tables = {"survival": survival(curve), "mean and quartile": mean_and_quartile(curve)}
    text = json.dumps({key: table.tolist() for key, table in tables.items()}, indent=1)
    (RESULTS / f"{name}.json").write_text(text + "\n")


if __name__ == "__main__":
    SETTINGS.update(SETTINGS_TO_RECORD)
    for case in sys.argv[1:] or CASES:
        record(case)
