"""One trial of a backtest: fit a model to the data as they stood at a cut, and score it."""

import warnings
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError
from lifelines.fitters import RegressionFitter

from .. import storage
from ..competing import incidence
from ..competing.aalen_johansen import AalenJohansen
from ..competing.causes import Causes
from ..competing.fitter import EGPDCompetingRisksFitter
from ..competing.periods import Sample
from ..competing.risks import CompetingRisks
from ..data import validator
from ..data.records import Records
from ..data.rounding import ROUNDINGS, step_of
from ..fitters.univariate import UnivariateEGPDFitter
from ..models.any_cause import AnyCause
from ..numerics import Array
from ..prediction.curve import Curve
from . import adapters, deadline
from .covariates import Covariates, censored_at

# The forecast is scored at this many times, which is plenty for the mean of a smooth gap.
POINTS = 40


@storage.stored("trial")
@dataclass(frozen=True)
class Trial:
    """One model on one cut: rows of survival and its band at ``times``, and the scores.

    With competing risks, each of the three rows has the cumulative incidence of each cause.
    """

    times: Array
    curve: Array
    scores: dict[str, Any]


@dataclass(frozen=True)
class SurvivalTask:
    """Forecast survival. ``ours`` has the arguments of ``fit`` that only our fitters take."""

    data: Records
    ours: dict[str, Any]
    covariates: Covariates | None

    def observed(self, times: Array) -> Array:
        return adapters.kaplan_meier(self.data.rows, times)

    def forecast(self, fitter: Any, cut: float, times: Array) -> Array:
        start, events = self.data.rows.entry.min(), _events_by(self.data, cut, self.data.observed)
        if self.covariates is not None and isinstance(fitter, RegressionFitter):
            return self.covariates.forecast(fitter, cut, times, start, self.ours)
        fitted = _fitted_copy(fitter, self.data, cut, events, self.ours)
        return adapters.survival_with_band(fitted, times, start)


@dataclass(frozen=True)
class IncidenceTask:
    """Forecast each cause's cumulative incidence. A univariate model is fitted to each cause."""

    causes: Causes
    ours: dict[str, Any]

    @property
    def data(self) -> Records:
        return self.causes.data

    def observed(self, times: Array) -> Array:
        return observed_incidence(self.causes, times)

    def forecast(self, fitter: Any, cut: float, times: Array) -> Array:
        events = {
            cause: _events_by(self.data, cut, self.causes.positions == k, f" of cause {cause!r}")
            for k, cause in enumerate(self.causes.labels)
        }
        if isinstance(fitter, EGPDCompetingRisksFitter):
            free = self._fitted_together(fitter, cut).curve_
        else:
            curves = {cause: self._curve(fitter, cut, cause, own) for cause, own in events.items()}
            free = CompetingRisks(curves).curve_

        def since_first_entry(model: AnyCause, at: Array) -> Array:
            return incidence.cumulative_incidence(model, at, cut, self.data.rows.entry.min())

        return incidence.summarise(since_first_entry, free, times)

    def _fitted_together(self, fitter: EGPDCompetingRisksFitter, cut: float) -> Any:
        durations, ended, entry, weights = censored_at(self.data, cut)
        # Categories keep the causes in their order. The last is a label that no cause can have.
        labels = pd.Index([*self.causes.labels, object()], dtype=object)
        return deepcopy(fitter).fit(
            durations,
            pd.Categorical.from_codes(
                np.where(ended, self.causes.positions, len(labels) - 1), labels
            ),
            entry=entry,
            weights=weights,
            censored=labels[-1],
            background=self.ours["background"],
            rounding=self.ours["rounding"],
        )

    def _curve(self, fitter: Any, cut: float, cause: Any, events: Array) -> Curve:
        ours = self.ours | {"background": self.ours["background"].get(cause)}
        fitted = _fitted_copy(fitter, self.data, cut, events, ours)
        if isinstance(fitted, UnivariateEGPDFitter):
            return fitted.curve_
        return Curve.from_lifelines(fitted)


def observed_incidence(causes: Causes, times: Array) -> Array:
    """The Aalen-Johansen estimate, as (causes, times)."""
    return AalenJohansen.of(*Sample.of(causes).counts()).at(times)


def _events_by(data: Records, cut: float, events: Array, of_what: str = "") -> Array:
    """Those of the events that had happened by the cut, if any had."""
    _, ended, _, weights = censored_at(data, cut)
    if not (events & ended & (weights > 0)).any():
        raise ConvergenceError(f"There are no events{of_what} before this cut.")
    return events & ended


def _fitted_copy(fitter: Any, data: Records, cut: float, events: Array, ours: dict) -> Any:
    durations, _, entry, weights = censored_at(data, cut)
    if isinstance(fitter, UnivariateEGPDFitter):
        return deepcopy(fitter).fit(durations, events, entry=entry, weights=weights, **ours)
    keep = (weights > 0) & (events | (durations > entry))
    # lifelines' parametric fitters refuse a time of 0.
    durations, events = np.maximum(durations[keep], data.rows.lower.min()), events[keep]
    weights = weights[keep]
    if not data.rows.frequencies:  # lifelines would take them for counts of rows
        seen = validator.read("right", {"durations": durations}, events, entry[keep], weights)
        weights = weights * seen.rows.ess_per_weight
    late = {"entry": entry[keep]} if entry.any() else {}
    return deepcopy(fitter).fit(durations, events, weights=weights, **late)


def run_trial(
    fitter: Any, task: SurvivalTask | IncidenceTask, cut: float, horizon: float, time_limit: float
) -> Trial:
    """Fit a copy of ``fitter`` to the data as they stood at ``cut``, and score it on the rest."""
    times = asked = np.linspace(cut, horizon, POINTS + 1)[1:]
    if (before := ROUNDINGS.get(task.ours["rounding"] or "none")) is not None:
        # Kaplan-Meier at a recorded time is survival to the end of that time's period.
        recorded = np.unique(np.append(0, task.data.lower))
        cut = recorded[recorded <= cut][-1]
        times = recorded[np.searchsorted(recorded, times).clip(max=len(recorded) - 1)]
        reads_periods = isinstance(fitter, (*adapters.OURS, EGPDCompetingRisksFitter))
        asked = times + (1 - before) * step_of(recorded) * reads_periods
    actual = task.observed(times)

    @np.errstate(all="ignore")
    def forecast() -> Array:
        return task.forecast(fitter, cut, asked)

    curve, failure = np.full((3, *actual.shape), np.nan), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            curve = deadline.within(float(time_limit), forecast)
            if np.isnan(curve[0]).any():
                raise ConvergenceError("The fitted curve is NaN.")
        except Exception as error:  # whatever one model does, the others are still scored
            failure = [f"{type(error).__name__}: {error}"]
    messages = failure + [str(warning.message) for warning in caught]
    notes = dict.fromkeys(" ".join(text.split()) for text in messages)
    outcome = {"failed": bool(failure), "note": " ".join(notes)}
    return Trial(times, curve, scores_of(curve, actual) | outcome)


def scores_of(curve: Array, actual: Array) -> dict[str, Any]:
    """The means over all times, of rows of estimate, lower and upper against what happened."""
    width = np.mean(curve[2] - curve[1])
    inside = (curve[1] <= actual) & (actual <= curve[2])
    return {
        "error": abs(curve[0] - actual).mean(),
        "bias": (curve[0] - actual).mean(),
        "coverage": np.nan if np.isnan(width) else inside.mean(),
        "width": width,
    }
