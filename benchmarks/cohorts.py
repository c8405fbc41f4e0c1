"""Score extrapolations on real cohorts cut short. Needs the examples extra.

python benchmarks/cohorts.py FOLDER TASK [field ...]

The tasks are curves, rising, lifetime, arms, covariates, table, band, steady and steady-rising.
sources.py gives the folder's format, and docs/accuracy.md the protocol and the figures.
"""

from common import FITTERS, show

import argparse
import json
import re
import warnings
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import lifelines
import numpy as np
import pandas as pd
import sources
from comparators import BY_AIC, COMPARATORS, comparator_curves
from cuts import arms, at_risk, cuts, kaplan_meier
from joblib import Parallel, delayed
from scores import marks, predictions, summary
from tasks import lifetime_cases, on_a_unit_clock, risk_groups, survival_cases, table_cases

from lifelines_egpd import AveragedEGPDFitter, EGPDRegressionFitter
from lifelines_egpd.averaging import weights

MODELS = {
    "average": AveragedEGPDFitter,
    "cure": partial(AveragedEGPDFitter, cure=True),
    "no-cure": partial(AveragedEGPDFitter, cure=False),
    "penalized-beta": partial(FITTERS["beta"], method="penalized"),
    **FITTERS,
}
AFT = (lifelines.WeibullAFTFitter, lifelines.LogNormalAFTFitter, lifelines.LogLogisticAFTFitter)


@contextmanager
def noting_warnings(notes):
    """Put the kinds of warning given in ``notes``: the first clause of each, less its figures."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    texts = (re.sub(r"-?\d[\d.,e+-]*\d|\d|'[a-z ]+'", "_", str(one.message)) for one in caught)
    notes["warnings"] = "|".join(sorted({re.split(r"[:.,]", text)[0] for text in texts}))


def univariate(cases_of, cohort, options, **settings):
    for case in cases_of(cohort if options.life_table else cohort._replace(life_table=None)):
        with noting_warnings(notes := {"cut": case.cut}):
            fit = case.fit(MODELS[options.model](**settings))
            ours = predictions(fit, case.times, case.origin, options.band)
        yield notes | case.marks(*ours)


def _regression(rows):
    return EGPDRegressionFitter().fit(rows.drop(columns="entry"), "time", "event")


def difference(cohort, options):
    """The mean difference in survival between two arms past the cut: the life gained there."""
    for cut in cuts(cohort.name, cohort.rows):
        with noting_warnings(notes := {"cut": cut.share}):
            fit = _regression(cut.seen)
            first, second = (
                predictions(fit.curve(arm[["arm"]][:1]), cut.times) for arm in arms(cut.seen)
            )
        ours = [(b - a).mean(axis=0) for a, b in zip(first, second, strict=True)]
        first, second = (comparator_curves(arm, cut.times) for arm in arms(cut.seen))
        comparators = {name: np.mean(second[name] - first[name]) for name in COMPARATORS}
        first, second = (kaplan_meier(arm, cut.times) for arm in arms(cut.full))
        yield notes | marks(*ours, np.mean(second - first), comparators)


def _lowest_aic_aft(rows):
    """lifelines' AFT model of lowest AIC, on a clock that ends at 1."""
    fits = []
    with warnings.catch_warnings(action="ignore"):  # a comparator is scored whether or not it warns
        for kind in AFT:
            with suppress(ValueError):
                fits.append(kind(penalizer=1e-4).fit(on_a_unit_clock(rows), "time", "event"))
    return min(fits, key=lambda fit: fit.AIC_)


def by_risk_group(cohort, options):
    """Survival past the cut in each third of the rows, by a Cox score from before the cut."""
    for cut in cuts(cohort.name, cohort.rows):
        with noting_warnings(of_the_fit := {}):
            fit = _regression(cut.seen)
        aft = _lowest_aic_aft(cut.seen)
        for profiles, times, truth in risk_groups(cut):
            with noting_warnings(notes := {"cut": cut.share}):
                ours = predictions(fit.curve(profiles), times, band=options.band)
            notes["warnings"] = "|".join(filter(None, [of_the_fit["warnings"], notes["warnings"]]))
            comparator = aft.predict_survival_function(profiles, times / cut.seen["time"].max())
            yield notes | marks(*ours, truth, {BY_AIC: comparator.to_numpy().mean(axis=1)})


def with_a_table(cohort, options):
    """A trial's arms with a life table and without: the error, and the life-years to 20 years."""
    for case in table_cases(cohort):
        found = {"cut": case.cut}
        for how, one in {"with": case, "without": case._replace(life_table=None)}.items():
            with noting_warnings(found):
                fit = one.fit(AveragedEGPDFitter(n_draws=0))
                found[f"life-years {how}"] = fit.restricted_mean(240)["estimate"].item() / 12
            found[f"error {how}"] = np.mean(abs(fit.predict(case.times) - case.truth))
        yield found


def steadiness(cohort, options, **settings):
    """How far a slight change of the data moves the log of the mean to 20 times the follow-up.

    The censored times are stretched in six steps of 0.25%, and the ``jump`` is how far a step lies
    from the median step. For ``one event``, a late censored subject has the event instead.
    """
    for cut in cuts(cohort.name, cohort.rows):
        rows, found = arms(cut.seen)[0], {"cut": cut.share}
        times = np.linspace(cut.origin, cut.origin + 20 * (rows["time"].max() - cut.origin), 401)

        def log_mean(time, event, rows=rows, times=times, found=found):
            with noting_warnings(found):
                fit = MODELS[options.model](n_draws=0, **settings)
                fit.fit(time, event, entry=rows["entry"])
            survival = fit.predict(times).to_numpy()
            return np.log(np.trapezoid(survival) / survival[0])

        censored = rows["event"] == 0
        stretched = (rows["time"] * (1 + censored * step / 400) for step in range(7))
        means = [log_mean(time, rows["event"]) for time in stretched]
        late = rows["time"][censored].sort_values(kind="stable").index[censored.sum() * 3 // 4]
        one_more = log_mean(rows["time"], rows["event"].mask(rows.index == late, 1))
        jump = abs(np.diff(means) - np.median(np.diff(means))).max()
        yield found | {"jump": jump, "one event": abs(one_more - means[0])}


def within_the_data(cohort, options):
    """Whether the band holds the estimate, to 20 times the follow-up; and its least width over
    Kaplan-Meier's, at the deciles of the events and the end of the follow-up.
    """
    for case in survival_cases(cohort):
        rows, last = case.seen, case.seen["time"].max()
        ended = rows["time"][(rows["event"] == 1) & (rows["time"] > case.origin)]
        times = np.append(ended.quantile(np.arange(1, 10) / 10, "lower"), last)
        later = case.origin + (last - case.origin) * np.array([1.5, 2, 5, 20])
        with noting_warnings(found := {"cut": case.cut}):
            ours, draws = predictions(case.fit(AveragedEGPDFitter()), [*times, *later], case.origin)
        lower, upper = np.nanquantile(draws, [0.025, 0.975], axis=1)
        events = ended.value_counts().sort_index()
        counts = at_risk(rows, events.index)
        greenwood = (events / counts / np.maximum(counts - events, 1)).cumsum().asof(times)
        theirs = 2 * 1.96 * kaplan_meier(rows, times, case.origin) * np.sqrt(greenwood.to_numpy())
        ratios = (upper - lower)[: len(times)][theirs > 0] / theirs[theirs > 0]
        outside = np.max(np.maximum(lower - ours, ours - upper), initial=0)
        yield found | {"outside": outside, "least": ratios.min(), "median": np.median(ratios)}


def _band_summary(cases):
    return cases[["outside", "least", "median"]].describe(percentiles=[0.01, 0.5, 0.99]).T


def _table_summary(cases):
    return cases.filter(like=" with").groupby(cases["field"]).mean()


def _steadiness_summary(cases):
    table = cases[["jump", "one event"]].describe(percentiles=[0.5, 0.95, 0.99]).T
    return table[["count", "50%", "95%", "99%", "max"]]


# For each task: its cohorts, the scores of one cohort's cases, and the table of all.
TASKS = {
    "curves": (sources.plain, partial(univariate, survival_cases), summary),
    "rising": (sources.with_wear, partial(univariate, survival_cases, hazard="rising"), summary),
    "lifetime": (sources.with_life_tables, partial(univariate, lifetime_cases), summary),
    "arms": (sources.with_arms, difference, summary),
    "covariates": (sources.with_covariates, by_risk_group, summary),
    "table": (sources.with_arms, with_a_table, _table_summary),
    "band": (sources.real, within_the_data, _band_summary),
    "steady": (sources.real, steadiness, _steadiness_summary),
    "steady-rising": (sources.real, partial(steadiness, hazard="rising"), _steadiness_summary),
}


def score(task, cohort, options):
    labels = {"field": cohort.field, "name": cohort.name, "study": cohort.study}
    weighting = weights.LEARNED
    if options.folds:  # a study that has no table had no part in the learning
        tables = json.loads(Path(options.folds).read_text())
        weighting = weights.Weighting(**tables.get(cohort.study, vars(weighting)))
    with patch.object(weights, "LEARNED", weighting):
        return [labels | case for case in task(cohort, options)]


def warning_counts(cases):
    kinds = cases["warnings"].str.get_dummies("|").assign(any=cases["warnings"] != "", cases=1)
    return kinds.groupby(cases["field"]).sum().T.rename_axis("warning")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("fields", nargs="*")
    parser.add_argument("--model", choices=MODELS, default="average", help="for curves, lifetime")
    parser.add_argument("--no-band", dest="band", action="store_false", help="for curves")
    parser.add_argument("--no-life-table", dest="life_table", action="store_false")
    parser.add_argument("--folds", help="cross-validate, with this file from weights.py")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--cases", help="a CSV file to which each case's scores are written")
    options = parser.parse_args()
    read, task, summarise = TASKS[options.task]
    results = Parallel(options.jobs)(
        delayed(score)(task, cohort, options) for cohort in read(options.folder, options.fields)
    )
    cases = pd.DataFrame([case for some in results for case in some])
    if options.cases:
        cases.to_csv(options.cases, index=False)
    show("Means over the cases", summarise(cases))
    show("Cases with a warning", warning_counts(cases))
