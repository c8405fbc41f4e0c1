"""How often the paper's fitters warn on real cohorts, and whether a warning marks a worse tail.

python benchmarks/warning_rates.py FOLDER [field ...]

sources.py gives the folder's format. Each arm is fitted in full, and at each cut of cuts.py. The
average, which the warnings advise, is fitted to the same rows.
"""

from common import FITTERS, show

import argparse
import warnings

import numpy as np
import pandas as pd
import sources
from cuts import arms, cuts, kaplan_meier

from lifelines_egpd import AveragedEGPDFitter

REAL = ["ageing", "clinical", "reliability", "social", "trials"]
# The codes of the findings that are counted.
CAUSES = [
    "misfit",
    "tail-misfit",
    "rounded-times",
    "tail-on-bound",
    "implausible-tail",
    "unidentified-tail",
    "not-converged",
]
GOOD_WITHIN = "the curve can be used there"
# The fit is set against Kaplan-Meier at these quantiles of the recorded times.
WITHIN = np.linspace(0.025, 0.975, 39)


def error(fit, truth, times, origin):
    """The mean distance from Kaplan-Meier, given survival to ``origin``."""
    curve = fit.survival_function_at_times(np.append(origin, times)).to_numpy()
    return abs(curve[1:] / curve[0] - kaplan_meier(truth, times, origin)).mean()


def case(cls, seen, full, cut):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = cls(n_draws=0).fit(seen["time"], seen["event"], entry=seen["entry"])
    text = " ".join(str(one.message) for one in caught)
    return {
        "warnings": len(caught),
        "good within": GOOD_WITHIN in text,
        "error within": error(fit, seen, seen["time"].quantile(WITHIN), seen["entry"].min()),
        "error": np.nan if cut is None else error(fit, full, cut.times, cut.origin),
    } | {code: code in set(fit.findings_["code"]) for code in CAUSES}


def cases_of(cohort):
    work = [(arm, arm, None) for arm in arms(cohort.rows)]
    for cut in cuts(cohort.name, cohort.rows):
        work += [(*pair, cut) for pair in zip(arms(cut.seen), arms(cut.full), strict=True)]
    for data in work:
        average = case(AveragedEGPDFitter, *data)
        shared = {
            "cohorts": "trials" if cohort.field == "trials" else "others",
            "study": cohort.study,
            "average warns": average["warnings"] > 0,
            "average's error": average["error"],
            "average's error within": average["error within"],
        }
        yield from (shared | {"fitter": name} | case(cls, *data) for name, cls in FITTERS.items())


def report(cases):
    cases = cases.assign(warns=cases["warnings"] > 0, several=cases["warnings"] > 1)
    full, cut = cases[cases["error"].isna()], cases.dropna(subset="error")

    def means(rows, by, columns):
        groups = rows.groupby(by)
        return groups.size().to_frame("fits").join(groups[columns].mean().round(3))

    rates = means(full, ["cohorts", "fitter"], ["warns", "several", *CAUSES])
    show("In full: the share of fits with each warning", rates)
    within = ["error within", "average's error within", "average warns"]
    show("In full: by what the warning says", means(full, ["warns", "good within"], within))
    past = ["error", "average's error", "average warns"]
    show("Past the cut", means(cut, ["cohorts", "fitter", "warns"], past))
    by_cause = pd.concat([cut[cut[name]].assign(cause=name) for name in CAUSES])
    show("Past the cut, by cause", means(by_cause, "cause", past))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("fields", nargs="*", default=REAL)
    parser.add_argument("--cases", help="a CSV file to which each case is written")
    options = parser.parse_args()
    cohorts = sources.plain(options.folder, options.fields)
    table = pd.DataFrame([one for cohort in cohorts for one in cases_of(cohort)])
    if options.cases:
        table.to_csv(options.cases, index=False)
    report(table)
