"""Backtest a regression, ours or lifelines', by the standardised survival of the scored rows."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.records import Records
from ..numerics import BLOCK, TINY, Array, blocks
from ..regression.covariates import as_frame
from ..regression.fitter import EGPDRegressionFitter
from ..regression.formula import Terms
from . import adapters

# Each row's survival to its entry is read at the nearest of this many times, for its weight alone.
_ENTRY_TIMES = 50
# The column of durations at a cut. A space keeps this name and the next ones apart from the user's.
_DURATION = " duration"
# The column that says whether the event had come by the cut.
_EVENT = " event"
# The column of entry times.
_ENTRY = " entry"
# The column of weights, which are 0 for those who had not yet entered.
_WEIGHT = " weight"


def censored_at(data: Records, cut: float) -> tuple[Array, Array, Array, Array]:
    """The durations, events, entry times and weights, as they stood at ``cut``."""
    durations, events = np.minimum(data.lower, cut), data.observed & (data.lower <= cut)
    return durations, events, np.clip(data.entry, 0, cut), data.weights * (data.entry < cut)


@dataclass(frozen=True)
class Covariates:
    """All the rows with their covariates, and which of them are ``scored``."""

    data: Records
    frame: pd.DataFrame
    formula: str | None
    scored: Array

    @classmethod
    def read(
        cls, data: Records, frame: Any, formula: str | None, scored: Array, outcome: list[Any]
    ) -> "Covariates":
        """Leave out the ``outcome``: the durations, events, entry times and weights, in order."""
        if frame is None:
            raise ValueError("A regression needs covariates=, a DataFrame with the same rows.")
        if len(as_frame(frame)) != len(scored):
            raise ValueError(f"covariates has {len(frame)} rows but durations has {len(scored)}.")
        labels = outcome[0].index if isinstance(outcome[0], pd.Series) else frame.index
        if not labels.equals(frame.index) and set(labels) == set(frame.index):
            raise ValueError(
                "covariates has the index of durations in another order, and rows pair by "
                "position. Pass covariates.loc[durations.index], or durations as an array."
            )
        named = [] if formula is None else Terms(formula, frame.columns).sources
        # An entry time or a weight is known from the start, so a formula may ask for it by name.
        leaks = [
            name
            for name, column in frame.items()
            if _is_among(name, column, outcome[:2] if name in named else outcome)
            or any(_same_order(column, one) for one in (data.lower, data.observed))
        ]
        if asked := [name for name in leaks if name in named]:
            raise ValueError(
                f"The formula uses {asked}, which follow the durations or the events exactly, and "
                "would give the future away. Leave them out."
            )
        return cls(data, frame.drop(columns=leaks).reset_index(drop=True), formula, scored)

    def forecast(
        self, fitter: Any, cut: float, times: Array, start: float, for_ours: dict[str, Any]
    ) -> Array:
        """Fit a copy to the rows as they stood at ``cut``: rows of survival and of its band."""
        ours = isinstance(fitter, EGPDRegressionFitter)
        durations, events, entry, weights = censored_at(self.data, cut)
        outcome = {_DURATION: durations, _EVENT: events, _WEIGHT: weights}
        options: dict[str, Any] = {"formula": self.formula, "weights_col": _WEIGHT}
        if entry.any():
            outcome[_ENTRY], options["entry_col"] = entry, _ENTRY
        seen = self.frame.assign(**outcome)
        if ours:
            options |= for_ours
        else:  # lifelines refuses an event at time 0, and rows with no weight or no time at risk
            seen[_DURATION] = np.maximum(durations, events * self.data.rows.lower.min())
            seen = seen[(weights > 0) & (seen[_DURATION] > entry)]
        fitted = deepcopy(fitter).fit(seen, _DURATION, _EVENT, **options)
        rows = seen[self.scored[seen.index] & (seen[_WEIGHT] > 0)]
        if entry.any():
            rows = rows.assign(**{_WEIGHT: rows[_WEIGHT] / _survival_to_entry(fitted, rows)})
        if ours:
            return adapters.survival_with_band(fitted.curve(rows), times, start)
        alive = np.zeros(1 + len(times))
        for part in blocks(len(rows), BLOCK):
            each = fitted.predict_survival_function(rows[part], times=np.append(start, times))
            alive += each.to_numpy() @ rows[_WEIGHT].to_numpy()[part]
        if getattr(fitted, "baseline_estimation_method", None) == "breslow":
            # Cox's curve is 1 at the start, where lifelines gives its value after the first step.
            alive[0] = rows[_WEIGHT].sum()
        return np.vstack([alive[1:] / alive[0], np.full((2, len(times)), np.nan)])


def _is_among(name: Any, column: pd.Series, arguments: list[Any]) -> bool:
    return any(
        name == getattr(one, "name", None)
        or pd.Series(np.ravel(one)).equals(pd.Series(np.ravel(column)))
        for one in arguments
        if one is not None
    )


def _same_order(column: pd.Series, outcome: Array) -> bool:
    """Whether a column of numbers is the outcome in another unit or coding, or in reverse."""
    if column.dtype.kind not in "biufm" or column.hasnans or (outcome == outcome[0]).all():
        return False
    ranks, wanted = (np.unique(one, return_inverse=True)[1] for one in (column.to_numpy(), outcome))
    return np.array_equal(ranks, wanted) or np.array_equal(ranks, wanted.max() - wanted)


def _survival_to_entry(fitted: Any, rows: pd.DataFrame) -> Array:
    """A row that entered late stands for one over this many of its kind."""
    entry = rows[_ENTRY].to_numpy()
    grid = np.unique(np.quantile(entry, np.linspace(0, 1, _ENTRY_TIMES)))
    nearest = np.interp(entry, grid, np.arange(len(grid))).round().astype(int)
    survival = fitted.predict_survival_function(rows, times=grid).to_numpy()
    return np.maximum(survival[nearest, np.arange(len(rows))], TINY)
