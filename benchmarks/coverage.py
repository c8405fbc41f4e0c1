"""How often the 95% intervals hold the truth.

python benchmarks/coverage.py [replications] [method] [--others]

Events are GPD(xi=0.5, sigma=1), with exponential censoring. --others also scores the basic,
normal and bias-corrected intervals from the same draws.
"""

from common import FITTERS, expected_warnings, show, simulate

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import genpareto, norm

CENSORING_MEANS = {"25%": 4.5, "50%": 1.3, "75%": 0.4}
TARGETS = ["xi", "S(median follow-up)", "S(3 x last follow-up)"]


def other_intervals(estimate, draws):
    shift = 2 * norm.ppf(np.clip(np.mean(draws < estimate), 0.002, 0.998))
    return {
        "basic": 2 * estimate - np.quantile(draws, [0.975, 0.025]),
        "normal": estimate + np.array([-1.96, 1.96]) * draws.std(),
        "bias-corrected": np.quantile(draws, norm.cdf(shift + np.array([-1.96, 1.96]))),
    }


def replicate(name, method, n, censoring, seed):
    durations, events = simulate(n, seed, CENSORING_MEANS[censoring])
    times = [np.median(durations), 3 * durations.max()]
    with expected_warnings():
        fitter = FITTERS[name](method=method, random_state=seed).fit(durations, events)
        ours = [fitter.tail_index().iloc[0, 1:], *fitter.confidence_interval_at_times(times).values]
    estimates = [fitter.xi_, *fitter.predict(times)]
    draws = [fitter._parameter_draws()["xi_"], *fitter.sample_survival_functions(times).to_numpy()]
    truths = [0.5, *genpareto.sf(times, 0.5)]
    case = {"fitter": name, "n": n, "censored": censoring, "median xi": fitter.xi_}
    return [
        case | {"interval": kind, "target": target, "covered": low <= truth <= high}
        for target, truth, estimate, values, ends in zip(
            TARGETS, truths, estimates, draws, ours, strict=True
        )
        for kind, (low, high) in ({"ours": ends} | other_intervals(estimate, values)).items()
    ]


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--others"]
    replications, method = (
        int(words[0]) if words else 300,
        words[1] if len(words) > 1 else "iterative",
    )
    results = Parallel(-1)(
        delayed(replicate)(name, method, n, censoring, seed)
        for name in FITTERS
        for n in (100, 1000)
        for censoring in CENSORING_MEANS
        for seed in range(replications)
    )
    cases, keys = (
        pd.DataFrame([row for rows in results for row in rows]),
        ["fitter", "n", "censored"],
    )
    for kind in cases["interval"].unique() if "--others" in sys.argv else ["ours"]:
        chosen = cases[cases["interval"] == kind]
        table = (100 * chosen.pivot_table("covered", keys, "target")[TARGETS]).round(1)
        table["median xi"] = chosen.groupby(keys)["median xi"].median().round(2)
        show(f"Coverage in %, of {replications} replications: {method}, {kind} interval", table)
