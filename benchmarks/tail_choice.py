"""Does choosing a model by the tail score give better high quantiles than choosing by AIC?

python benchmarks/tail_choice.py [FOLDER] [--samples 2] [--choices fitters ...] [--output FILE.csv]

Samples of 200 and 2,000 values are drawn from each distribution, and from each file
FOLDER/tails/NAME.csv that has a column `time`, of which they take at most a tenth. They are left
whole, or a quarter is censored at random, or all are censored at the 95% quantile. The error is the
absolute log of the estimate over the truth, at most 3, for the quantile that one value in the
sample should exceed. Where the tail score ties, as at -inf, AIC decides.
"""

from common import expected_warnings, show

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from lifelines_egpd import BernsteinEGPDFitter, BetaEGPDFitter, HistogramEGPDFitter, compare
from lifelines_egpd.inference.estimators import CANDIDATE_M
from lifelines_egpd.inference.tail_score import SHARES_ABOVE

DISTRIBUTIONS = {
    "heavy": [
        *(stats.burr12(*shapes) for shapes in ((2, 1), (0.8, 3), (8, 0.5))),
        *(stats.invweibull(2), stats.genpareto(0.25), stats.fisk(1)),
    ],
    "light": [
        *(stats.lognorm(1), stats.weibull_min(0.7), stats.gamma(3)),
        *(stats.halfnorm(), stats.beta(2, 3)),
    ],
}
SIZES = (200, 2000)
# The largest error that is counted, so that one wild quantile does not decide a mean.
WORST = 3
EGPD = (BernsteinEGPDFitter, HistogramEGPDFitter, BetaEGPDFitter)
# The candidates of each choice. The rule "fixed" always takes the last: Beta, or the largest m.
CHOICES = {
    "fitters": lambda: [kind(n_draws=0) for kind in EGPD],
    "Bernstein m": lambda: [BernsteinEGPDFitter(m, n_draws=0) for m in CANDIDATE_M],
    "histogram m": lambda: [HistogramEGPDFitter(m, n_draws=0) for m in CANDIDATE_M],
}
RULES = [f"top {share:.0%}" for share in SHARES_ABOVE]


def populations(folder):
    """Each one's field, its quantile function, and the largest sample that it allows."""
    for path in sorted(Path(folder, "tails").glob("*.csv")) if folder else []:
        values = pd.read_csv(path)["time"].to_numpy(float)
        yield (
            "real",
            lambda p, x=values: np.quantile(x, p, method="inverted_cdf"),
            len(values) // 10,
        )
    for field, distributions in DISTRIBUTIONS.items():
        for distribution in distributions:
            yield field, distribution.ppf, max(SIZES)


def samples(quantile, largest, count, rng):
    """Durations and events, under each kind of censoring."""
    for n in sorted({min(size, largest) for size in SIZES}):
        for _ in range(count):
            for limits in (np.inf, quantile(1 - rng.random(n) ** 3), quantile(0.95)):
                values = quantile(rng.random(n))
                yield np.minimum(values, limits), values <= limits


def errors(choice, durations, events, truth):
    """The error of the candidate that each rule picks."""
    fitters, share = CHOICES[choice](), 1 - 1 / len(durations)
    with expected_warnings():
        comparison = compare([one.fit(durations, events) for one in fitters], horizons=[])
        scores = comparison.tail_score().fillna(-np.inf).to_numpy().T
        aic = comparison.table["AIC"].fillna(np.inf).to_numpy()
        estimates = np.array([one.percentile(1 - share) for one in fitters], dtype=float)
    error = np.fmin(abs(np.log(estimates / truth)), WORST)
    found = {"fixed": error[-1], "AIC": error[aic.argmin()]}
    for k, rule in enumerate(RULES):  # ties can make two thresholds one
        found[rule] = error[np.lexsort([aic, -scores[min(k, len(scores) - 1)]])[0]]
    return found


def report(table):
    """Mean errors, and each rule's gain on AIC, with a standard error over the populations."""
    means = table.groupby(["choice", "field", "population"], sort=False).mean()
    fields = means.groupby(["choice", "field"], sort=False)
    show("Mean error", fields.mean().round(3))
    gains = means[RULES].rsub(means["AIC"], axis=0).groupby("choice", sort=False)
    shown = gains.mean().map("{:.3f}".format) + gains.sem().map(" ({:.3f})".format)
    show("Error saved over AIC (standard error)", shown)
    print(f"\nSamples for each choice: {table.groupby('choice').size().max()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--samples", type=int, default=2)
    parser.add_argument("--choices", nargs="+", choices=CHOICES, default=list(CHOICES))
    parser.add_argument("--output")
    options = parser.parse_args()

    results = []
    for number, (field, quantile, largest) in enumerate(populations(options.folder)):
        rng = np.random.default_rng(number)
        for durations, events in samples(quantile, largest, options.samples, rng):
            truth = quantile(1 - 1 / len(durations))
            for choice in options.choices:
                labels = {"choice": choice, "field": field, "population": number}
                results.append(labels | errors(choice, durations, events, truth))
    if options.output:
        pd.DataFrame(results).to_csv(options.output, index=False)
    report(pd.DataFrame(results))
