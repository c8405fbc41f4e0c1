"""Whitening: covariates on a common scale, where a prior means the same whatever their units.

Columns with the correlation matrix P are standardised and multiplied by P^(-1/2). This is ZCA-cor
whitening, whose result stays the most correlated with the original columns (Kessy, Lewin and
Strimmer, 2018, The American Statistician 72, 309-314).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from lifelines.exceptions import ConvergenceWarning

from ..messages import Affects, Code, warn
from ..numerics import BLOCK, Array, blocks
from ..storage import stored

REDUNDANT_COLUMNS = Code("redundant-columns", Affects.EFFECTS, ConvergenceWarning)

# A combination of standardised columns with less variance than this is rounding error.
_DEGENERATE = 1e-11
# A column whose range is below this share of its size is constant, but for rounding.
_CONSTANT = 1e-14
# A column is named as collinear if it has more than this share in a degenerate combination.
_INVOLVED = 1e-6


@stored("whitening")
@dataclass(frozen=True)
class Whitening:
    """``z = (x - centre) @ transform`` has uncorrelated columns, each close to its own in ``x``.

    They have variance 1, except that the two values of a flag stay 2 apart however rare one is.
    ``deviations`` are the standard deviations of ``x``.
    """

    centre: Array
    deviations: Array
    transform: Array
    names: tuple[str, ...] = ()  # of the columns; fits stored by release 0.2 have none

    def __call__(self, x: Array) -> Array:
        z = np.empty(x.shape)
        for part in blocks(len(x), BLOCK):
            z[part] = (x[part] - self.centre) @ self.transform
        return z

    @classmethod
    def learn(cls, x: Array, weights: Array, names: list[Any], tiers: Array) -> "Whitening":
        """See ``_decorrelate`` for ``tiers``. Warn of columns that are constant or collinear."""
        if not weights.all():
            x, weights = x[weights > 0], weights[weights > 0]
        shares, low, high = weights / weights.sum(), x.min(axis=0), x.max(axis=0)
        constant = high - low <= _CONSTANT * abs(high)
        centre = np.where(constant, low, shares @ x)
        span = np.where(constant, np.maximum(abs(low), 1), high - low)
        scaled = x - centre
        scaled /= span
        scaled *= shares[:, None] ** 0.5
        covariance = scaled.T @ scaled
        spread = np.where(constant, 1.0, np.diag(covariance) ** 0.5)
        correlation = covariance / np.outer(spread, spread)
        _warn_of_redundancy(correlation, constant, np.array(names, dtype=object))

        transform = _decorrelate(correlation, tiers) / (spread * span)[:, None]
        flags = ((x == low) | (x == high)).all(axis=0) & ~constant & (tiers == 0)
        transform *= np.where(flags, 2 * spread, 1)
        return cls(centre, spread * span * ~constant, transform, tuple(map(str, names)))


def _decorrelate(correlation: Array, tiers: Array) -> Array:
    """Take out of each tier what lower ones explain (block Gram-Schmidt), then whiten it.

    Moving the origin of ``age`` adds a multiple of ``arm`` to ``arm:age``, which the first step
    undoes. The second treats all columns of a tier alike, so that their order does not matter.
    """
    transform = np.eye(len(tiers))
    for tier in np.unique(tiers):
        own, earlier = transform[:, tiers == tier], transform[:, tiers < tier]
        own = own - earlier @ (earlier.T @ correlation @ own)
        variances, axes = np.linalg.eigh(own.T @ correlation @ own)
        lengths = np.where(variances > _DEGENERATE, variances, 1.0) ** 0.5
        transform[:, tiers == tier] = own @ (axes / lengths) @ axes.T
    return transform


def _listed(names: Array, most: int = 10) -> str:
    return f"{names[:most].tolist()}" + f" and {len(names) - most} more" * (len(names) > most)


def _warn_of_redundancy(correlation: Array, constant: Array, names: Array) -> None:
    variances, axes = np.linalg.eigh(correlation)
    involved = (axes[:, variances <= _DEGENERATE] ** 2).sum(axis=1) > _INVOLVED
    found = {"constant": constant, "collinear": involved & ~constant}
    causes = [f"{_listed(names[some])} are {fault}" for fault, some in found.items() if some.any()]
    if causes:
        warn(
            f"The columns {', and '.join(causes)}. The data cannot tell such a column's effect "
            "from the baseline or from the other effects, so its coefficient rests on the prior. "
            "Predictions for subjects like these still hold. Drop each constant column, and one "
            "of any that follow from each other.",
            REDUNDANT_COLUMNS,
        )
