"""The cases on which a fit is scored: the rows that it sees, and the truth."""

import warnings
from typing import NamedTuple

import lifelines
import numpy as np
import pandas as pd
from comparators import comparator_curves
from cuts import MIN_EVENTS, arms, at_risk, censored, cuts, kaplan_meier, well_followed
from scores import marks
from sources import general_life_table

from lifelines_egpd import BackgroundMortality

# Life-years are summed over this many steps, from cuts at these shares of the horizon.
STEPS, LIFETIME_CUTS = 200, (0.1, 0.15, 0.25)
# The trials give no ages, so their life table is read at this one. Those whose last time is in
# this range are taken to be in months.
TRIAL_AGE, MONTHS = 62, (12, 200)
# A risk group is scored while this many are at risk, by the mean curve of at most this many rows.
MIN_IN_A_GROUP, MAX_PROFILES = 10, 500


class Case(NamedTuple):
    """The ``truth`` is survival at the times given the origin; for ``lifetime``, its mean."""

    field: str
    name: str
    study: str
    cut: float
    seen: pd.DataFrame
    origin: float
    times: np.ndarray
    truth: np.ndarray | float
    lifetime: bool = False
    life_table: pd.DataFrame | None = None

    @property
    def unit(self):
        """Errors in life-years are shares of the true figure."""
        return self.truth if self.lifetime else 1.0

    def fit(self, fitter):
        rows, background = self.seen, None
        if self.field == "table" and self.life_table is not None:
            background = BackgroundMortality(self.life_table, TRIAL_AGE, time_unit="months")
        elif self.life_table is not None:
            who = {"sex": rows["sex"], "year": rows.get("year"), "time_unit": "years"}
            background = BackgroundMortality(self.life_table, rows["age"], **who)
        return fitter.fit(rows["time"], rows["event"], entry=rows["entry"], background=background)

    def marks(self, estimate, draws):
        """The scores of an estimate and its draws, which have a row for each time."""
        others = comparator_curves(self.seen, self.times, self.origin)
        if self.lifetime:
            others = {name: curve.mean() for name, curve in others.items()}
            estimate, draws = np.mean(estimate), None if draws is None else draws.mean(axis=0)
        return marks(estimate, draws, self.truth, others, self.unit)


def survival_cases(cohort):
    """Survival past the cut, for each arm by itself."""
    labels = cohort.field, cohort.name, cohort.study
    for cut in cuts(cohort.name, cohort.rows):
        for seen, full in zip(arms(cut.seen), arms(cut.full), strict=True):
            truth = kaplan_meier(full, cut.times, cut.origin)
            yield Case(*labels, cut.share, seen, cut.origin, cut.times, truth)


def lifetime_cases(cohort):
    """Life-years from 0 to the last time that is well followed."""
    labels, full = (cohort.field, cohort.name, cohort.study), cohort.rows
    horizon = well_followed(full, np.unique(full["time"]))[-1]
    times = (np.arange(STEPS) + 0.5) / STEPS * horizon
    truth = kaplan_meier(full, times).mean()
    for share in LIFETIME_CUTS:
        if (seen := censored(full, share * horizon))["event"].sum() >= MIN_EVENTS:
            yield Case(*labels, share, seen, 0.0, times, truth, True, cohort.life_table)


def table_cases(cohort):
    """A trial's arms as an appraisal fits them: with a life table."""
    if MONTHS[0] < cohort.rows["time"].max() < MONTHS[1]:
        for case in survival_cases(cohort):
            yield case._replace(field="table", life_table=general_life_table())


def on_a_unit_clock(rows):
    return rows.drop(columns="entry").assign(time=rows["time"] / rows["time"].max())


def risk_groups(cut):
    """Thirds by a Cox score from before the cut: the profiles, times and truth of each."""
    with warnings.catch_warnings(action="ignore"):  # it only sorts the subjects
        cox = lifelines.CoxPHFitter(penalizer=0.01).fit(on_a_unit_clock(cut.seen), "time", "event")
    thirds = pd.qcut(cox.predict_partial_hazard(cut.full), 3, duplicates="drop")
    for _, group in cut.full.groupby(thirds, observed=True):
        if len(times := cut.times[at_risk(group, cut.times) >= MIN_IN_A_GROUP]):
            profiles = group.sample(min(len(group), MAX_PROFILES), random_state=0).filter(like="x")
            yield profiles, times, kaplan_meier(group, times)
