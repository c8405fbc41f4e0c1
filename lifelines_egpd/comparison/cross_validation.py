"""The tail score of a fitter, ours or lifelines', from refits that each leave out one fold."""

import warnings
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from lifelines.fitters import RegressionFitter

from ..data.rows import Rows
from ..fitters.univariate import UnivariateEGPDFitter
from ..inference.tail_score import Folds
from ..messages import require
from ..models.base import Model
from ..numerics import Array
from . import adapters


def check_thresholds(rows: Rows, thresholds: Array) -> None:
    first, last = rows.lower[rows.exact].min(), rows.lower[rows.exact].max()
    between = (thresholds >= first) & (thresholds < last)
    fix = f"Give times, and not shares, from {first:g} to below {last:g}."
    require(between, "thresholds", "has no event on one side", fix, thresholds)


def tail_scores(fitter: Any, folds: Folds, thresholds: Array, unit: float) -> Array:
    """The score at each threshold, for a fit whose unit of time is ``unit`` of the rows'."""
    rows, options = folds.rows, _options(fitter)
    own = replace(
        rows,
        lower=rows.lower / unit,
        upper=rows.upper / unit,
        entry=rows.entry / unit,
        time_for_zero=rows.time_for_zero / unit,
    )
    models = [_refitted(fitter, own, rows.weights - one, options) for one in folds.held_out]
    folds = Folds(own, folds.held_out, options.get("rounding"))
    scores = np.array([folds.score(models, one / unit) for one in thresholds])
    # A density is per unit of time, so each event above the threshold moves the score with it.
    events = np.array([rows.weights[rows.exact & (rows.lower > one)].sum() for one in thresholds])
    return scores - events * rows.ess_per_weight * np.log(unit)


def _options(fitter: Any) -> dict[str, str]:
    """What a refit needs beside the rows."""
    if isinstance(fitter, RegressionFitter):
        raise ValueError("A regression cannot be refitted without its covariates.")
    if not isinstance(fitter, UnivariateEGPDFitter) or (data := fitter.curve_.data) is None:
        return {}
    if data.expected is not None or len(fitter.evidence_):
        raise ValueError("Its life table or outside evidence cannot be carried to a refit.")
    return {} if data.rounding is None else {"rounding": data.rounding}


def _refitted(fitter: Any, rows: Rows, weights: Array, options: dict[str, str]) -> Model:
    kept = weights > 0
    if len(np.unique(rows.lower[kept & rows.exact])) < 2:
        raise ValueError("There are too few events to refit it with a fifth of them left out.")
    durations = rows.lower
    if isinstance(fitter, UnivariateEGPDFitter):  # it reads events at time 0 by its own rules
        durations = np.where(rows.lower == rows.time_for_zero, 0.0, rows.lower)
    entry = rows.entry[kept] if rows.entry.any() else None
    with warnings.catch_warnings():  # the fit to all the data has already said what it found
        warnings.simplefilter("ignore", StatisticalWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        refit = deepcopy(fitter).fit(
            durations[kept], rows.exact[kept], entry=entry, weights=weights[kept], **options
        )
        return adapters.curve_of(refit, with_draws=False).model
