"""The censored likelihood score, which judges a model above a threshold alone, cross-validated.

Diks, Panchenko and van Dijk (2011, Journal of Econometrics 163) score a value ``t`` by ``log f(t)``
if it is above the threshold ``u``, and by ``log F(u)`` if it is not. The sum has two parts::

    n * (p * log S(u) + (1 - p) * log F(u))  +  the log-likelihood of those above u, given T > u

where ``p`` is the share above ``u``. The second part takes censoring and late entry as any
likelihood does. The first cannot count a subject who is censored before ``u`` on either side, so
``p`` is Kaplan-Meier's estimate, and ``n`` is the number of uncensored subjects that would give it
the same variance. The true distribution still has the highest expected score.

Tied times are read as the periods that they stand for, so a spike of density on them gains nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.rounding import as_told, unround
from ..data.rows import Rows
from ..models.base import Model
from ..numerics import TINY, Array

# The number of parts into which the subjects are split. Each is scored by a fit to the others.
FOLDS = 5
# The default thresholds leave these shares of the events above them.
SHARES_ABOVE = (0.5, 0.25, 0.1)


@dataclass(frozen=True)
class Folds:
    """Right-censored ``rows``, with the weight of each that is ``held_out`` in each fold.

    ``rounding`` is how the models to be scored read the times, if they were told.
    """

    rows: Rows
    held_out: Array
    rounding: str | None = None

    @classmethod
    def of(cls, rows: Rows, rng: np.random.Generator) -> "Folds":
        """Put each subject in a fold at random. The order of the rows makes no difference."""
        if rows.frequencies:  # a count stands for subjects who may fall in different folds
            rows = rows.distinct
            subjects = np.rint(rows.weights).astype(np.int64)
        else:
            rows = rows.take(np.lexsort([rows.weights, rows.entry, rows.upper, rows.lower]))
            subjects = np.ones(len(rows), dtype=np.int64)
        dealt = rng.multinomial(subjects, np.full(FOLDS, 1 / FOLDS)).T
        return cls(rows, dealt * (rows.weights / subjects))

    @cached_property
    def periods(self) -> Rows:
        """The rows, with an interval for each event whose time was rounded."""
        if self.rounding is None or self.rounding == "none":
            return unround(self.rows)
        moved = self.rows.lower == self.rows.time_for_zero  # back to where they were recorded
        lower, upper = np.where(moved & self.rows.exact, 0.0, [self.rows.lower, self.rows.upper])
        return as_told(replace(self.rows, lower=lower, upper=upper), self.rounding)

    def score(self, models: list[Model], threshold: float) -> float:
        """The sum of the folds' scores, each under its own model."""
        each = zip(models, self.held_out, strict=True)
        return sum(self._score(model, weights, threshold) for model, weights in each)

    @np.errstate(all="ignore")
    def _score(self, model: Model, weights: Array, threshold: float) -> float:
        rows, periods = self.rows, self.periods
        passed = rows.lower > threshold
        # For the model, the threshold lies between the periods of the events on its two sides.
        ends, starts = periods.upper[rows.exact & ~passed], periods.lower[rows.exact & passed]
        boundary = np.clip(threshold, ends.max(), starts.min())
        scored = passed & (weights > 0)
        terms = _conditional_terms(model, periods.take(scored), boundary)
        reached = np.ptp(model.cumulative_hazard(np.array([[periods.entry.min(), boundary]])))
        sides = np.array([np.log(-np.expm1(-reached)), -reached])
        counts = _subjects_on_each_side(rows, weights, threshold)
        total = weights[scored] @ terms * rows.ess_per_weight + counts @ np.where(counts, sides, 0)
        return -np.inf if np.isnan(total) else float(total)  # undefined past the model's endpoint


def default_thresholds(rows: Rows) -> Array:
    """Each lies halfway between two times of events, so that it splits no tie."""
    times, events = rows.risk_sets.times[0], rows.risk_sets.counts[0, 0]
    times, events = times[events > 0], events[events > 0]
    if len(times) < 2:
        raise ValueError("The tail score needs events at two different times or more.")
    above = 1 - events.cumsum()[:-1] / events.sum()
    nearest = np.unique([np.argmin(abs(above - share).round(12)) for share in SHARES_ABOVE])
    return (times[nearest] + times[nearest + 1]) / 2


def _conditional_terms(model: Model, rows: Rows, start: float) -> Array:
    """Each row's log-likelihood given ``T > start``. An event in a period has its mean density."""
    lower, upper, entry = (np.maximum(one, start) for one in (rows.lower, rows.exits, rows.entry))
    at_lower, log_hazard = model.hazards(lower[None])
    at_upper, at_entry = (model.cumulative_hazard(times[None]) for times in (upper, entry))
    in_period = np.log(-np.expm1(at_lower - at_upper) / (upper - lower))
    event = np.where(upper > lower, in_period, log_hazard)
    return (np.where(rows.upper < np.inf, event, 0) - (at_lower - at_entry))[0]


def _subjects_on_each_side(rows: Rows, weights: Array, threshold: float) -> Array:
    """The parts of ``n * (1 - p)`` and ``n * p`` that belong to these weights of the rows.

    The events at a time share Kaplan-Meier's drop there, and those who pass the threshold share
    what is left. ``n = p * (1 - p) / Var(p)``, with Greenwood's variance.
    """
    sample = rows.risk_sets
    times, events, at_risk = sample.times[0], sample.counts[0, 0], sample.at_risk[0]
    (survival,), (drops,) = sample.kaplan_meier
    early = (times <= threshold) & (events > 0)
    p = survival[early][-1]
    if p <= 0:  # with late entry Kaplan-Meier can end early, and then says nothing of the share
        return np.zeros(2)
    greenwood = (events / at_risk / (at_risk - events))[early].sum() / rows.ess_per_weight
    n = (1 - p) / (p * greenwood)
    failed, passed = rows.exact & (rows.lower <= threshold), rows.lower > threshold
    per_event = (drops / events.clip(TINY))[np.searchsorted(times, rows.lower[failed])]
    share_passed = weights[passed].sum() / rows.weights[passed].sum()
    return n * np.array([weights[failed] @ per_event, p * share_passed])
