"""Score extrapolated cumulative incidence on real cohorts cut short, and time the fitter.

    python benchmarks/competing.py FOLDER [--cases FILE.csv]

It reads FOLDER/competing/NAME.csv, with the columns ``time``, ``cause`` (0 if censored) and
optionally ``entry``. A cohort is cut by its events of any cause, as in ``cuts.py``. The truth is
Aalen-Johansen on all of its follow-up. Each comparator is fitted to every cause-specific hazard.
"""

import argparse
from pathlib import Path

from common import expected_warnings, seconds, show  # isort: skip

import numpy as np
import pandas as pd
from comparators import COMPARATORS, comparator_curves
from cuts import at_risk, cuts, subjects
from scores import marks, summary

from lifelines_egpd import AveragedEGPDFitter, EGPDCompetingRisksFitter

# A cut must leave this many events of every cause.
MIN_EVENTS_OF_A_CAUSE = 3
# The comparators' hazards are integrated in this many steps up to the first time that is scored.
STEPS = 400


def aalen_johansen(rows, causes, times, origin):
    """Each cause's incidence given ``origin``, as (times, causes)."""
    ended = rows[(rows["event"] == 1) & (rows["time"] > origin)]
    events = pd.crosstab(ended["time"], ended["cause"]).reindex(columns=causes, fill_value=0)
    chances = events.div(at_risk(rows, events.index), axis=0)
    alive = (1 - chances.sum(axis=1)).cumprod().shift(fill_value=1)
    incidence = chances.mul(alive, axis=0).cumsum()
    return incidence.reindex(times, method="ffill").fillna(0).to_numpy()


def comparator_incidences(cut, causes):
    """In each step, the fall in survival is shared out by the causes' cumulative hazards."""
    early = cut.origin + (cut.times[0] - cut.origin) * (np.arange(1, STEPS) / STEPS) ** 2
    grid, seen = np.append(early, cut.times), cut.seen
    fits = [
        comparator_curves(seen.assign(event=seen["event"] * (seen["cause"] == k)), grid, cut.origin)
        for k in causes
    ]
    found = {}
    for name in COMPARATORS:
        survival = np.nan_to_num(np.column_stack([fit[name] for fit in fits])).clip(1e-300, 1)
        cumulative = np.maximum.accumulate(-np.log(survival))
        rises = np.diff(cumulative, axis=0, prepend=0)
        falls = -np.diff(np.exp(-cumulative.sum(axis=1)), prepend=1)
        shares = rises / rises.sum(axis=1, keepdims=True).clip(1e-300)
        found[name] = np.cumsum(falls[:, None] * shares, axis=0)[len(early) :]
    return found


def given_origin(table, causes):
    """From a table whose first time is the origin, to (times, causes, ...)."""
    values = table.to_numpy().reshape(len(causes), -1, *table.shape[1:]).swapaxes(0, 1)
    return (values[1:] - values[0]) / (1 - values[0].sum(axis=0))


def scored(cut, causes):
    seen, times = cut.seen, np.append(cut.origin, cut.times)
    codes = seen["cause"] * seen["event"]

    def together():
        fit = EGPDCompetingRisksFitter().fit(seen["time"], codes, entry=seen["entry"])
        return fit, fit.cumulative_incidence(times)

    def apart():
        for cause in causes:
            fit = AveragedEGPDFitter().fit(seen["time"], codes == cause, entry=seen["entry"])
            fit.confidence_interval_at_times(times)

    fit, table = together()
    estimate = given_origin(table["estimate"], causes)
    draws = given_origin(fit.sample_cumulative_incidence(times), causes)
    truth = aalen_johansen(cut.full, causes, cut.times, cut.origin)
    scores = marks(estimate, draws, truth, comparator_incidences(cut, causes))
    return scores | {"seconds": seconds(together), "seconds apart": seconds(apart)}


def cases(folder):
    for path in sorted(Path(folder).glob("competing/*.csv")):
        table = pd.read_csv(path).drop(columns="arm", errors="ignore")
        rows = subjects(table.assign(event=table["cause"]))
        causes = sorted(set(rows["cause"]) - {0})
        for cut in cuts(path.stem, rows):
            events = cut.seen.groupby("cause")["event"].sum().reindex(causes, fill_value=0)
            if events.min() >= MIN_EVENTS_OF_A_CAUSE:
                labels = {"field": "competing", "name": path.stem, "cut": cut.share}
                yield labels | scored(cut, causes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--cases", help="save the scores of each case in this file")
    arguments = parser.parse_args()
    with expected_warnings():
        results = pd.DataFrame(cases(arguments.folder))
    if arguments.cases:
        results.to_csv(arguments.cases, index=False)
    show("Cumulative incidence past the cut", summary(results))
    worst = results.nlargest(5, "error").set_index("name")
    show("The largest errors", worst[["cut", "error", "bias", "covers", "width"]])
    ratios = results["seconds"] / results["seconds apart"]
    print(
        "\nTime to fit and give bands, over that of a model average for each cause: "
        f"{results['seconds'].sum() / results['seconds apart'].sum():.2f} in all, with a median "
        f"of {ratios.median():.2f} and at most {ratios.max():.2f}."
    )
