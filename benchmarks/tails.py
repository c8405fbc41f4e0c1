"""TailEGPDFitter's high quantile and tail index, beside the textbook estimators; and its speed.

python benchmarks/tails.py [FOLDER] [--samples 4] [--only accuracy speed]

Samples of 200 and 2,000 are drawn from eleven distributions, and from each real data set in
FOLDER/tails/*.csv, which has a column ``time``. A sample from a real set is at most a tenth of it.
Each is left whole, censored at random for a quarter, or cut off at the 95% quantile as by a policy
limit. The quantile is the one that one value in the sample should exceed.

The rivals are three estimators, each above four thresholds. An error is given over that of the
rival that did best in the same group of cases, which is picked with hindsight.
"""

from common import expected_warnings, seconds, show, simulate

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter, WeibullFitter
from scipy import optimize, stats

from lifelines_egpd import TailEGPDFitter

# Each distribution, with its tail index.
LAWS = {
    "Burr(2, 1)": (stats.burr12(2, 1), 1 / 2),
    "Burr(0.8, 3)": (stats.burr12(0.8, 3), 1 / 2.4),
    "Burr(8, 0.5)": (stats.burr12(8, 0.5), 1 / 4),
    "Fréchet(2)": (stats.invweibull(2), 1 / 2),
    "GPD(0.25)": (stats.genpareto(0.25), 1 / 4),
    "log-logistic(1)": (stats.fisk(1), 1),
    "log-normal(1)": (stats.lognorm(1), 0),
    "Weibull(0.7)": (stats.weibull_min(0.7), 0),
    "gamma(3)": (stats.gamma(3), 0),
    "half-normal": (stats.halfnorm(), 0),
    "beta(2, 3)": (stats.beta(2, 3), -1 / 3),
}
SIZES = (200, 2000)
# The shares of a sample that a rival takes as the tail, from the largest.
TAIL_SHARES = (0.5, 0.25, 0.1, 0.05)
# With fewer events above its threshold, a rival keeps its answer from the threshold before.
FEWEST_EVENTS = 5
# The error in the log of a quantile counts up to this, so that no one case decides a mean.
MAX_ERROR = 3
# The same for the tail index.
MAX_XI_ERROR = 2
# The interval score of a 95% interval is its width plus 2 / 0.05 times any miss.
MISS_COST = 40


def sources(folder):
    """The group, name, inverse survival function, sample sizes and tail index of each source."""
    for path in sorted(Path(folder).glob("tails/*.csv")) if folder else ():
        values = pd.read_csv(path)["time"].to_numpy(float)
        sizes = sorted({min(size, len(values) // 10) for size in SIZES})

        def isf(p, values=values):
            return np.quantile(values, 1 - p, method="inverted_cdf")

        yield "real data", path.stem, isf, sizes, np.nan
    for name, (law, xi) in LAWS.items():
        yield "heavy tails" if xi > 0 else "light tails", name, law.isf, SIZES, xi


def censored_sample(isf, size, censoring, rng):
    """A censoring time with survival ``S ** (1 / 3)`` comes first a quarter of the time."""
    values, limits = isf(rng.random(size)), np.inf
    if censoring != "none":
        limits = isf(rng.random(size) ** 3 if censoring == "random" else 0.05)
    return np.minimum(values, limits), values <= limits


# Each rival takes the ratios of the times above a threshold to it, their event flags, and how many
# times rarer the quantile is than the threshold. It gives xi, and the quantile over the threshold.


def hill(ratios, events, rarity):
    """Beirlant, Guillou, Dierckx and Fils-Villetard (2007), with Weissman's quantile."""
    xi = np.log(ratios).mean() / events.mean()
    return xi, rarity**xi


def extended_pareto(ratios, events, rarity):
    """Hill's less its bias (Beirlant, Bardoutsos, de Wet and Gijbels, 2016), at ``rho = -1``.

    The model is ``S(r) = (r * (1 + kappa * (1 - r ** (-1 / m)))) ** (-1 / xi)``, where ``m`` is the
    mean log ratio. The correction is applied only if it lowers the index.
    """
    m = np.log(ratios).mean()
    decay = ratios ** (-1 / m)
    kappa = 12 * m * (decay.mean() + decay[events].mean() - 1)
    kappa = max(kappa, 0.001 - min(m, 1))  # which keeps S decreasing
    xi = max((m + min(kappa, 0) * (1 - decay.mean())) / events.mean(), 0.001)

    def gap(log_ratio):
        return log_ratio + np.log1p(-kappa * np.expm1(-log_ratio / m)) - xi * np.log(rarity)

    return xi, np.exp(optimize.brentq(gap, 0, 500)) if rarity > 1 else 1.0


def peaks_over_threshold(ratios, events, rarity):
    """The GPD by maximum likelihood (Davison and Smith, 1990), with ``xi`` at least -1."""
    excesses = ratios - 1

    def profile(log_spread):
        """Given ``xi / sigma``, the best ``xi`` is in closed form."""
        slope = np.expm1(log_spread) / excesses.max()
        logs = np.log1p(slope * excesses)
        xi = max(logs.sum() / events.sum(), -1)
        return events.sum() * np.log(slope / xi) - logs[events].sum() - logs.sum() / xi, xi, slope

    _, xi, slope = max(map(profile, np.sinh(np.linspace(-3, 3.5, 400))))
    return xi, 1 + (rarity**xi - 1) / slope


def rivals(times, events):
    """The tail index and the quantile of each rival at each threshold."""
    curve, answers = KaplanMeierFitter().fit(times, events), {}
    for rival, share in product((hill, extended_pareto, peaks_over_threshold), TAIL_SHARES):
        threshold = np.quantile(times, 1 - share, method="lower")
        if events[above := times > threshold].sum() >= FEWEST_EVENTS:
            rarity = curve.predict(threshold) * len(times)
            xi, ratio = rival(times[above] / threshold, events[above], rarity)
        else:
            xi, ratio, threshold = *list(answers.values())[-1], 1
        answers[f"{rival.__name__}, {share:.0%}"] = xi, threshold * ratio
    return answers


def score(times, events, quantile, xi):
    """This case's marks, and the two errors of each estimator."""
    with expected_warnings():
        fit = TailEGPDFitter().fit(times, events)
        ours, index = fit.quantiles(1 - 1 / len(times)).iloc[0], fit.tail_index().iloc[0]
    lower, upper = np.log(ours[["lower", "upper"]] / quantile).clip(-MAX_ERROR, MAX_ERROR)
    miss = max(lower, -upper, 0)
    marks = {
        "covers": float(miss == 0),
        "interval score": upper - lower + MISS_COST * miss,
        "index covers": float(index["lower"] <= xi <= index["upper"]) + 0 * xi,
    }
    answers = pd.DataFrame({"ours": (fit.xi_, ours["estimate"])} | rivals(times, events))
    errors = abs(np.log(answers.iloc[1] / quantile)).clip(upper=MAX_ERROR)
    xi_errors = abs(answers.iloc[0] - xi).clip(upper=MAX_XI_ERROR)
    return pd.concat({"marks": pd.Series(marks), "error": errors, "index error": xi_errors})


def summary(means):
    table = {}
    for kind, marks in {
        "error": ["covers", "interval score"],
        "index error": ["index covers"],
    }.items():
        table[kind] = means[kind]["ours"]
        table[f"{kind} over best"] = table[kind] / means[kind].drop(columns="ours").min(axis=1)
        table |= {name: means["marks"][name] for name in marks}
    return pd.DataFrame(table).round(2)


def accuracy(folder, samples):
    cases, rng = {}, np.random.default_rng(0)
    for group, name, isf, sizes, xi in sources(folder):
        for case in product(sizes, ("none", "random", "limit"), range(samples)):
            data = censored_sample(isf, *case[:2], rng)
            cases[group, name, *case] = score(*data, isf(1 / case[0]), xi)
    table = pd.DataFrame(cases).T.rename_axis(["group", "source", "n", "censoring", "sample"])
    for level in ("group", "source"):
        show(f"By {level}", summary(table.groupby(level, sort=False).mean()))


def speed():
    def band(data):
        fit = TailEGPDFitter().fit(*data)
        if len(data[0]) > 1000:
            return fit.confidence_interval_at_times(np.linspace(0, 100, 100))
        return fit.confidence_interval_

    works = {
        "fit": lambda data: TailEGPDFitter().fit(*data),
        "fit and band": band,
        "fit and a quantile's interval": lambda data: TailEGPDFitter().fit(*data).quantiles(0.999),
    }
    ratios = {}
    for size, count, repeats in (1000, 5, 3), (10**6, 1, 1):
        samples = [simulate(size, seed) for seed in range(count)]

        def total(work, samples=samples, repeats=repeats):
            return sum(seconds(lambda data=data: work(data), repeats) for data in samples)

        weibull = total(lambda data: WeibullFitter().fit(*data))
        ratios[f"n = {size:,}"] = {name: total(work) / weibull for name, work in works.items()}
    show("Time over that of WeibullFitter.fit", pd.DataFrame(ratios).T, digits=2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--samples", type=int, default=4)
    parser.add_argument("--only", nargs="+", choices=("accuracy", "speed"))
    options = parser.parse_args()
    if not options.only or "accuracy" in options.only:
        accuracy(options.folder, options.samples)
    if not options.only or "speed" in options.only:
        speed()
