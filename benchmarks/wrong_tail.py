"""Extrapolate where the truth has no Pareto tail.

python benchmarks/wrong_tail.py [replications]

500 rows are followed until 40% have had the event, and scored against the true curve up to three
times that follow-up.
"""

from common import show

import sys

import numpy as np
import pandas as pd
from extrapolation import MODELS, read
from joblib import Parallel, delayed
from scipy import stats

from lifelines_egpd import AveragedEGPDFitter, Prior
from lifelines_egpd.comparison.backtest import run_trial

# The law of those who will have the event, and their share.
TRUTHS = {
    "Weibull, shape 1.5": (stats.weibull_min(1.5), 1),
    "Weibull, shape 3": (stats.weibull_min(3), 1),
    "Gompertz": (stats.gompertz(0.2), 1),
    "exponential": (stats.expon(), 1),
    "log-normal": (stats.lognorm(1), 1),
    "exponential, 50% cured": (stats.expon(), 0.5),
}
CHOSEN = {name: MODELS[name] for name in ("baseline", "averaged")}
CHOSEN["averaged, xi prior (-0.3, 0.3)"] = AveragedEGPDFitter(prior=Prior(xi=(-0.3, 0.3)))


def score(truth, seed):
    law, share = TRUTHS[truth]

    def cohort(shares):
        times = law.ppf(np.minimum(shares / share, 1)) / law.ppf(0.4 / share)
        return read(np.minimum(times, 4), times < 4)

    data = cohort(np.random.default_rng(seed).random(500))
    population = cohort((np.arange(100_000) + 0.5) / 100_000).rows
    return [
        {"truth": truth, "model": name} | run_trial(model, data, population, 1.0, 3.0).scores
        for name, model in CHOSEN.items()
    ]


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
    results = Parallel(-1)(delayed(score)(truth, seed) for truth in TRUTHS for seed in seeds)
    cases = pd.DataFrame([row for rows in results for row in rows])
    table = cases.groupby(["truth", "model"], sort=False)[["error", "bias", "coverage", "width"]]
    show(
        f"Means over {len(seeds)} samples; {cases['failed'].sum()} fits failed",
        table.mean().round(3),
    )
