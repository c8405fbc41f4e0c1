"""How well ``reconstruct_ipd`` recovers known rows from a tracing of their Kaplan-Meier curve.

    python benchmarks/published.py FOLDER [--every 4]

FOLDER holds a CSV file for each two-arm trial, with the columns time, event and arm. Each arm is
drawn at 900 by 500 pixels, clicked in several styles with a wobble, and given eight numbers at
risk. The errors are mean absolute ones. "warned" is the share of sound tracings that get a warning.
"""

import argparse
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter, WeibullFitter

from lifelines_egpd import reconstruct_ipd

# The width and height of the axes.
PIXELS = np.array([900, 500])
# The standard deviation of a click, in pixels.
WOBBLE = 0.7
# The numbers at risk under each figure.
TABLE_COLUMNS = 8
STYLES = ("both corners", "lower corners", "6 even", "15 even", "60 even", "60 uneven", "automatic")


def number_at_risk(rows, times):
    return (rows["time"].to_numpy()[:, None] >= times).sum(axis=0)


def survival(rows, times, side="right"):
    drops, events = np.unique(rows["time"][rows["event"] == 1], return_counts=True)
    levels = np.cumprod(np.append(1, 1 - events / number_at_risk(rows, drops)))
    return levels[np.searchsorted(drops, times, side)]


def clicks(rows, style, axis_end, rng):
    last, drops = rows["time"].max(), np.unique(rows["time"][rows["event"] == 1])
    times = {
        **{f"{count} even": np.linspace(0, last, count) for count in (6, 15, 60)},
        "60 uneven": np.append(rng.uniform(0, last, 59), last),
        "automatic": np.linspace(0, last, 3000),
    }.get(style, np.append(drops, last))
    points = np.column_stack([times, survival(rows, times)])
    if style == "both corners":
        points = np.vstack([points, np.column_stack([drops, survival(rows, drops, "left")])])
    scale = PIXELS / [axis_end, 1]
    return rng.normal(points * scale, WOBBLE).round() / scale


def table(rows, axis_end):
    times = np.linspace(0, axis_end, TABLE_COLUMNS, endpoint=False)
    return np.column_stack([times, number_at_risk(rows, times)])


def rebuilt(*arguments):
    """The rows, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return reconstruct_ipd(*arguments), bool(caught)


def log_hazard_ratio(arms):
    rows = pd.concat([arm[["time", "event"]].assign(arm=k) for k, arm in enumerate(arms)])
    return CoxPHFitter().fit(rows.reset_index(drop=True), "time", "event").params_.item()


def errors(true, rows, warned):
    times = np.linspace(0, true["time"].nlargest(10).min(), 200)
    return {
        "curve": abs(survival(rows, times) - survival(true, times)).mean(),
        "events": abs(rows["event"].sum() / true["event"].sum() - 1),
        "warned": warned,
    }


def score(trial, rng):
    """A row for each arm and style of clicking, and whether each mix-up got a warning."""
    arms, end = [arm for _, arm in trial.groupby("arm")], trial["time"].max()
    tables, true_ratio, found = [table(arm, end) for arm in arms], log_hazard_ratio(arms), []
    for style, total in [(style, False) for style in STYLES] + [("automatic", True)]:
        points = [clicks(arm, style, end, rng) for arm in arms]
        totals = [arm["event"].sum() if total else None for arm in arms]
        results = list(map(rebuilt, points, tables, totals))
        shared = {
            "style": style + ", with the total of events" * total,
            "log hazard ratio": abs(log_hazard_ratio([rows for rows, _ in results]) - true_ratio),
        }
        found += [shared | errors(arm, *one) for arm, one in zip(arms, results, strict=True)]
    noticed = {
        "tables swapped": any(rebuilt(points[k], tables[1 - k])[1] for k in (0, 1)),
        "table in years, curve in months": rebuilt(points[0], tables[0] / [12, 1])[1],
        "table in weeks, curve in months": rebuilt(points[0], tables[0] * [4.35, 1])[1],
    }
    return found, noticed


def speed(rng):
    """Processor seconds for 5,000 rows from 3,000 points, and for a Weibull fit to those rows."""
    ends, stops = rng.weibull(1.2, 5000), rng.uniform(0.5, 2, 5000)
    rows = pd.DataFrame({"time": np.minimum(ends, stops), "event": (ends < stops).astype(int)})
    arguments = clicks(rows, "automatic", 2, rng), table(rows, 2)
    jobs = (lambda: reconstruct_ipd(*arguments), lambda: WeibullFitter().fit(*rows.T.to_numpy()))
    return [min(timeit.repeat(job, timer=time.process_time, number=1)) for job in jobs]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, help="score one trial in so many")
    given, rng = parser.parse_args(), np.random.default_rng(0)
    files = sorted(given.folder.glob("*.csv"))[:: given.every]
    found, noticed = zip(*(score(pd.read_csv(file), rng) for file in files), strict=True)
    cases = pd.DataFrame([row for rows in found for row in rows])
    print(f"{len(files)} trials", cases.groupby("style").mean().round(4).to_string(), sep="\n")
    print(
        "\nMix-ups that get a warning", pd.DataFrame(noticed).mean().round(2).to_string(), sep="\n"
    )
    ours, weibull = speed(rng)
    print(f"\n5,000 rows from 3,000 points: {ours:.3f} s, {ours / weibull:.2f} of a Weibull fit")
