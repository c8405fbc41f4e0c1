"""The steps of a regression's fit, from the record of its frame to the checked result."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ..averaging.average import Averaged
from ..data import columns
from ..data.rows import Rows
from ..inference import diagnostics
from ..inference.result import Result
from ..numerics import Array
from .checks import check_effects, check_groups
from .effects import fit_effects
from .fading import Fading
from .frame import ModelFrame
from .model import Regression, Subjects
from .whitening import Whitening

FADINGS = {"fading": Fading(), "constant": Fading(multiples=(), contrast_walk=0.0)}


def fit_regression(
    frame: ModelFrame,
    estimator: Averaged,
    *,
    effects: str,
    penalizer: Any,
    robust: bool,
    seed: int,
    show_progress: bool,
) -> Regression:
    """Fit the effects, then the baseline by ``estimator``, then condition both on any evidence."""
    data, names, kept = frame.data, frame.design.names, frame.kept
    whitening = Whitening.learn(frame.x, data.weights, names, np.array(frame.design.tiers))
    z, penalty = whitening(frame.x), _penalty(penalizer, whitening, frame.rows)
    clusters = None if frame.clusters is None else frame.clusters[kept]
    robust = robust or clusters is not None
    z_kept = z if len(kept) == len(z) else z[kept]  # a copy would be among the largest arrays
    fitted = fit_effects(frame.rows, z_kept, penalty, effects == "fading", robust, clusters)
    check_effects(fitted, frame.x, data, names)

    data = replace(data, relative_hazard=fitted.relative_hazard(z))
    estimate = estimator.fit(data.rows)
    baseline = Result(data, estimator, estimate, seed, show_progress)
    subjects = Subjects(z, (frame.given or data).weights, frame.people)
    # A hazard ratio that faded could make a profile's hazard fall past the data.
    fading = FADINGS["constant" if estimator.rising else effects]
    late = bool(data.rows.entry.all())
    fit = Regression(baseline, whitening, fitted, fading, subjects, all_enter_late=late)
    conflicts = []
    if (stated := frame.statements) is not None:
        conflicts = fit.conflicts(stated.evidence, about := whitening(stated.x), stated.people)
        fit = fit.conditioned_on(stated.evidence, about)
    in_groups = check_groups(fit, frame.covariates, kept, frame.rows)
    diagnostics.check_fit(fit.baseline, chain(conflicts, in_groups))
    return fit


def check_penalizer(penalizer: Any) -> Array:
    values = columns.numbers(columns.column(penalizer, "penalizer"), "penalizer")
    if not ((values >= 0) & (values < np.inf)).all():
        raise ValueError(f"penalizer must be 0 or more; got {penalizer!r}.")
    return values


def _penalty(penalizer: Any, whitening: Whitening, rows: Rows) -> Array:
    """The ridge as a precision: ``size * penalizer / 2`` times each standardised square.

    The size is the effective number of subjects, and the covariates' deviations are weighted. So
    counts act as repeated rows do, and the scale of sampling weights makes no difference.
    """
    penalizer, width = check_penalizer(penalizer), len(whitening.centre)
    if len(penalizer) not in (1, width):
        raise ValueError(f"penalizer has {len(penalizer)} values for {width} coefficients.")
    standardised = whitening.deviations[:, None] * whitening.transform
    return standardised.T * (rows.size * penalizer) @ standardised
