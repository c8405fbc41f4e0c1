"""Learn the weights of the average from cohorts cut short, and cross-validate them.

python benchmarks/weights.py FOLDER [--folds FILE] [--members FILE]

It prints the table for ``lifelines_egpd/averaging/weights.py``. The JSON file of ``--folds`` gets
the table that was learned without each study, for ``cohorts.py --folds FILE``. ``--members`` keeps
the members' fits between runs. Their dispersion depends a little on the present weights, so run it
again after a large change. sources.py gives the folder's format.

The loss is a weighted mean over the fields of the log of the absolute error, so that each counts by
its relative change, plus a ridge penalty. Its cases are those of the tasks curves, lifetime, table
and covariates.
"""

from common import expected_warnings, show

import argparse
import json
import pickle
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import sources
from cuts import cuts
from joblib import Parallel, delayed
from scipy.optimize import minimize
from scipy.special import softmax
from tasks import lifetime_cases, risk_groups, survival_cases, table_cases

from lifelines_egpd import AveragedEGPDFitter, EGPDRegressionFitter
from lifelines_egpd.averaging import average, weights
from lifelines_egpd.averaging.weights import Features, Weighting

NAMES = list(weights.LEARNED.table)
# What each field counts for in the loss, however many cases it has. Any other counts for 1.
FIELD_WEIGHTS = {"trials": 6, "clinical": 2, "ageing": 2, "covariates": 2}
# The ridge penalty on the table. The life table's coefficient is divided by the scale first.
RIDGE = 3e-4
LIFE_TABLE_SCALE = 8
FOLDS = 10
# The corner of the absolute error is rounded over this width, so that the loss has a gradient.
CORNER = 0.005


@dataclass(frozen=True)
class Recorder(Weighting):
    """Keeps the features that it was asked about."""

    asked: list = field(default_factory=list)

    def log_weights(self, names, found):
        self.asked.append(found)
        return super().log_weights(names, found)


def recorded(fit):
    """The fitter that ``fit()`` returns, its features, and the rest of its members' log weights."""
    recorder = Recorder(**asdict(weights.LEARNED))
    with patch.object(weights, "LEARNED", recorder), expected_warnings():
        fitter = fit()
    found = recorder.asked[-1]
    rest = np.log(fitter._result.fit.shares) - weights.LEARNED.log_weights(NAMES, found)
    return fitter, {"features": found, "rest": rest}


def entry(labels, found, estimates, truth, unit=1.0):
    names = dict(zip(("field", "study"), labels, strict=True))
    gaps = (np.reshape(estimates, (len(NAMES), -1)) - truth) / unit
    return names | found | {"gaps": gaps}


def of_a_case(case):
    """What each member alone would have forecast, less the truth."""
    fitter, found = recorded(lambda: case.fit(AveragedEGPDFitter(n_draws=0)))
    result, times = fitter._result, np.append(case.origin, case.times)
    known = 0.0 if result.data.expected is None else result.data.expected.between(0 * times, times)
    with np.errstate(all="ignore"):
        members = [one for _, one in result.fit.model.parts().values()]
        each = np.vstack([one.cumulative_hazard(times[None]) + known for one in members])
    survival = np.exp(each[:, :1] - each[:, 1:])
    survival = survival.mean(axis=1) if case.lifetime else survival
    return [entry((case.field, case.study), found, survival, case.truth, case.unit)]


def of_a_regression(cohort, cut):
    """The same for each risk group. Their curve is taken to be linear in the baseline's weights."""

    def fit():
        return EGPDRegressionFitter(n_draws=0).fit(cut.seen.drop(columns="entry"), "time", "event")

    (fitter, found), entries = recorded(fit), []
    used = fitter._result.fit.model.weights  # set in place to each member in turn, to save refits
    for profiles, times, truth in risk_groups(cut):
        survival = []
        for used[:] in np.eye(len(NAMES)):
            with expected_warnings():
                survival.append(fitter.curve(profiles).predict(times))
        entries.append(entry(("covariates", cohort.study), found, survival, truth))
    return entries


def all_entries(folder, jobs):
    cases = [case for cohort in sources.plain(folder) for case in survival_cases(cohort)]
    cases += [case for cohort in sources.with_arms(folder) for case in table_cases(cohort)]
    for cohort in sources.with_life_tables(folder):
        cases += lifetime_cases(cohort._replace(field=f"lifetime, {cohort.field}"))
    work = [delayed(of_a_case)(case) for case in cases]
    for cohort in sources.with_covariates(folder):
        work += [delayed(of_a_regression)(cohort, cut) for cut in cuts(cohort.name, cohort.rows)]
    return [one for some in Parallel(jobs)(work) for one in some]


class Problem:
    """The cases as arrays. A point is the table, and then the life table's scaled coefficient."""

    def __init__(self, entries):
        self.labels = pd.DataFrame(entries)[["field", "study"]]
        self.features = Features(*np.array([one["features"] for one in entries]).T[..., None])
        self.rest = np.array([one["rest"] for one in entries])
        # Each case is read at the same number of evenly spread times.
        spread = (np.arange(10) + 0.5) / 10
        gaps = (one["gaps"] for one in entries)
        self.gaps = np.array([one[:, (spread * one.shape[1]).astype(int)] for one in gaps])
        self.fields = pd.get_dummies(self.labels["field"], dtype=float)
        counts = self.fields.columns.to_series().map(FIELD_WEIGHTS).fillna(1).to_numpy()
        self.importance = counts / counts.sum()

    @staticmethod
    def weighting(point):
        rows = point[:-1].reshape(len(NAMES), 2)
        table = dict(zip(NAMES, map(tuple, (rows - rows[0]).tolist()), strict=True))
        return Weighting(table, float(point[-1] * LIFE_TABLE_SCALE))

    def logs(self, weighting):
        return weighting.log_weights(NAMES, self.features)

    def errors(self, logs, corner=0.0):
        used = average.weights_of(softmax(logs + self.rest, axis=1))
        return np.hypot(used[:, None] @ self.gaps, corner).mean(axis=(1, 2))

    def loss(self, point, used):
        errors = self.errors(self.logs(self.weighting(point)), CORNER)
        totals = (errors * used) @ self.fields.to_numpy()
        return self.importance @ np.log(totals) + RIDGE * point @ point

    def learn(self, used):
        """The weighting that suits the cases that are used. Every search starts from 0."""
        point = minimize(self.loss, np.zeros(2 * len(NAMES) + 1), (used,), "L-BFGS-B").x
        found = self.weighting(point)
        table = {name: tuple(np.round(row, 2).tolist()) for name, row in found.table.items()}
        return replace(found, table=table, life_table=round(found.life_table, 2))

    def folds(self):
        """The studies of each field are dealt round the folds, in the order of their names."""
        studies = self.labels.sort_values(["field", "study"])["study"].unique()
        return {study: position % FOLDS for position, study in enumerate(studies)}

    def cross_validate(self):
        """The weighting learned without each study, and each case's error under its own."""
        folds = self.folds()
        of_cases = self.labels["study"].map(folds).to_numpy()
        without = [self.learn(of_cases != fold) for fold in range(FOLDS)]
        errors = np.choose(of_cases, [self.errors(self.logs(one)) for one in without])
        return {study: without[fold] for study, fold in folds.items()}, errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--folds", type=Path)
    parser.add_argument("--members", type=Path)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    kept = options.members and options.members.exists()
    entries = (
        pickle.loads(options.members.read_bytes())
        if kept
        else all_entries(options.folder, options.jobs)
    )
    if options.members and not kept:
        options.members.write_bytes(pickle.dumps(entries))
    problem = Problem(entries)
    print(learned := problem.learn(np.ones(len(entries))))
    tables, errors = problem.cross_validate()
    errors = {"cross-validated": errors, "as learned": problem.errors(problem.logs(learned))}
    show("Mean errors", pd.DataFrame(errors).groupby(problem.labels["field"]).mean())
    if options.folds:
        options.folds.write_text(json.dumps({key: asdict(one) for key, one in tables.items()}))
