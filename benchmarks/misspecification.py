"""How each fitter does in the tail, when the data are not from its model.

python benchmarks/misspecification.py [--replications 200] [--n 200 2000] [--output FOLDER]

A quarter of the events are censored, by exponential times. Each fitter has its default settings,
but the average has cure=False, as it should for data that reach their tail. The quantile is the one
that one value in the sample should exceed. With --output, a killed run resumes.
"""

from common import show

import argparse

from lifelines_egpd import AveragedEGPDFitter
from lifelines_egpd.study import Design, Scenario, run_study
from lifelines_egpd.study.__main__ import fitter_classes
from lifelines_egpd.study.laws import as_text, censoring_scale

# Each distribution in SciPy's terms, with its tail index.
LAWS = {
    "GPD": ("genpareto(0.5)", 1 / 2),
    "Burr": ("burr12(2, 1.5)", 1 / 3),
    "Fréchet": ("invweibull(2)", 1 / 2),
    "log-logistic": ("fisk(1.5)", 2 / 3),
    "log-normal": ("lognorm(1)", 0),
    "Weibull": ("weibull_min(0.7)", 0),
    "gamma": ("gamma(3)", 0),
    "beta": ("beta(2, 3)", -1 / 3),
}
# The share of the events that are censored.
CENSORED = 0.25
# The title of each table, by the column that it shows.
TITLES = {
    "xi_mae": "Tail index: mean absolute error",
    "xi_coverage": "Tail index: coverage of the 95% interval",
    "quantile_error": "High quantile: median absolute error of its log",
    "quantile_coverage": "High quantile: coverage of the 95% interval",
    "warned": "Share of fits with a warning",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--n", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--laws", nargs="+", choices=LAWS, default=list(LAWS))
    parser.add_argument("--fitters", nargs="+", choices=fitter_classes(), default=fitter_classes())
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--output")
    options = parser.parse_args()

    scenarios = [
        Scenario(xi, 0, censoring_scale(law, 0, CENSORED), n, law=law)
        for law, xi in map(LAWS.get, options.laws)
        for n in options.n
    ]
    fitters = {name: fitter_classes()[name]() for name in options.fitters}
    if "averaged" in fitters:
        fitters["averaged"] = AveragedEGPDFitter(cure=False)
    design = Design(scenarios, replications=options.replications, models=[], fitters=fitters)
    result = run_study(design, options.output, n_jobs=options.workers)
    table = result.configurations
    table["law"] = table["law"].map({as_text(law): name for name, (law, _) in LAWS.items()})
    for n, part in table.groupby("n"):
        for column, title in TITLES.items():
            wide = part.pivot(index="law", columns="model", values=column)
            show(f"{title}, at n = {n:,}", wide.loc[options.laws, list(fitters)].round(2))
    error = (0.95 * 0.05 / options.replications) ** 0.5
    print(f"\nA coverage of 0.95 has a Monte Carlo error of {error:.3f}.")
    print(f"Failed fits: {result.n_failed}")
