"""Find the arms of a weighted comparison, within each of which the weights' scale is arbitrary.

In a matching-adjusted indirect comparison (MAIC), one trial's weights are fixed only up to a
factor. Taken as given, that factor would decide how far each arm sets the shared baseline, and how
much the priors count beside it. So each arm is made to count for its effective sample size.

Weights are not rescaled by other covariates, such as sex in a survey. That would undo the weighting
on them, and change the population that the other effects are averaged over.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..data.sampling_weights import are_counts, balanced
from ..numerics import Array

# A level is an unweighted comparator only if it has this many subjects, all of one weight.
MIN_COMPARATOR = 10
# A fitted indicator that is within this of 0 or 1 is exact, but for rounding.
_EXACT = 1e-6


def balanced_by_arm(weights: Array, covariates: dict[Any, pd.Series], x: Array) -> Array | None:
    """The weights rescaled within each arm; or None if they are counts, or there are no arms.

    A covariate holds arms if the design matrix ``x`` gives each of its levels a hazard of its own,
    and it is either the only covariate, or sets an unweighted level beside a weighted one.
    """
    if are_counts(weights):
        return None
    used, arms = weights > 0, np.zeros(len(weights), np.intp)
    for column in covariates.values():
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        if not 1 < len(levels) <= 1 + x.shape[1]:
            continue
        is_compared = len(covariates) == 1 or _has_comparator(weights[used], codes[used])
        if is_compared and _has_own_hazards(x[used], codes[used]):
            arms = pd.factorize(arms * len(levels) + codes)[0]
    return balanced(weights, arms) if arms.any() else None


def _has_comparator(weights: Array, codes: Array) -> bool:
    """Whether the weights are all equal within one level, and vary within another."""
    levels = pd.Series(weights).groupby(codes).agg(["min", "max", "size"])
    equal = levels["min"] == levels["max"]
    return bool((equal & (levels["size"] >= MIN_COMPARATOR)).any() and not equal.all())


def _has_own_hazards(x: Array, codes: Array) -> bool:
    """Whether the indicator of each level is a linear function of the columns of ``x``."""
    indicators = codes[:, None] == np.unique(codes)
    indicators = indicators - indicators.mean(axis=0)
    spans = np.ptp(x, axis=0)
    x = (x - x.mean(axis=0)) / np.where(spans > 0, spans, 1)
    return np.allclose(x @ np.linalg.lstsq(x, indicators)[0], indicators, rtol=0, atol=_EXACT)
