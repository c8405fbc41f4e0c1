"""Pair the posterior draws of two endpoints of the same patients, so that they are correlated.

As in Iman and Conover (1982, Communications in Statistics B 11:311), only the pairing changes, so
each endpoint keeps its own distribution. A curve is more than one number, so sorting will not do.
Each draw of OS is described by normal scores ``z`` of its restricted means. Optimal assignment
then gives it the draw of PFS whose scores are nearest to ``r * z + sqrt(1 - r**2) * noise``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import rankdata

from ..models.base import Model
from ..models.capped import Capped
from ..numerics import TINY, Array
from ..storage import stored
from . import outcomes
from .curve import Curve
from .curve_state import CurveState
from .derivation import Derivation, DerivedDraws, derive
from .hazard_ratios import HazardRatio
from .pairing import DrawNumbers, draw_numbers, joined_numbers
from .sources import required_draws, size_of
from .waning import Wane

# Survival is read at this many times within the follow-up.
_WITHIN = 16
# Those times and four later ones, as multiples of the follow-up.
_TIMES = np.append((np.arange(_WITHIN) + 0.5) / _WITHIN, [1.25, 1.75, 2.25, 2.75])
# A summary of a draw is its mean survival over one of these spans of those times.
_SPANS = (*(slice(stop) for stop in (2, 4, 8, 12, _WITHIN)), slice(_WITHIN, None))
# An effect is averaged over these shares of its knots within the follow-up.
_KNOT_SHARES = (0.35, 0.7, 1.0)
# It is also averaged over this many knots past the follow-up.
_LATER_KNOTS = 4
# In bootstraps of seven cancer cohorts, one minus the correlation is 0.8 times as large for means
# as at one time. The target is for the best-paired summary, so a lower factor gives their widths.
_MEANS_TO_POINTWISE = 0.65
# The default correlation is at most this, however close the two curves are.
_MAX_CORRELATION = 0.97
# An assignment takes cubic time, so more draws than this are paired in blocks.
_BLOCK = 600
# Among finitely many draws the nearest is not exact, so ``r`` is corrected this many times.
_CORRECTIONS = 2


@stored("cap")
@dataclass(frozen=True)
class Cap(Derivation):
    """The first parent, PFS, capped at the second, OS."""

    def apply(self, *parents: Model) -> Model:
        return Capped(*parents)


@stored("correlated draws")
@dataclass(frozen=True, eq=False)
class CorrelatedDraws:
    """The draws of ``curve``, reordered so that column ``k`` goes with that of ``partner``."""

    curve: CurveState
    partner: CurveState
    correlation: float | None

    @property
    def size(self) -> int:
        return size_of(self.partner.source) if size_of(self.curve.source) else 0

    @cached_property
    def _rows(self) -> Array:
        survival, summaries = _summaries(self.curve, self.partner)
        correlation = self.correlation
        if correlation is None:
            correlation = _default_correlation(*(one[:, :_WITHIN].mean(axis=0) for one in survival))
        return _assign(summaries[0], summaries[1], correlation)

    @cached_property
    def _made(self) -> Model | None:
        draws = self.curve.source.draws()
        if draws is None or self.partner.source.draws() is None:
            return draws
        return draws.take(self._rows)

    def draws(self) -> Model | None:
        return self._made

    def draw_numbers(self) -> DrawNumbers:
        if self.partner.source.draws() is None:
            return draw_numbers(self.curve)
        return joined_numbers([self.curve], [self._rows]) | draw_numbers(self.partner)


def paired_endpoints(
    progression_free: Curve, overall: Curve, correlation: float | None
) -> tuple[Curve, Curve]:
    """PFS capped at OS, and OS, with the same patients' draw in each column of the two.

    OS keeps the order of its draws, unless only PFS is from a regression: it is then the order of
    PFS that pairs the arms. A curve that is already one of such a pair always keeps its order.
    """
    already_paired = isinstance(_derivation(overall), Cap) or isinstance(
        overall.source, CorrelatedDraws
    )
    if _regression(progression_free) and not _regression(overall) and not already_paired:
        free, overall = progression_free, _correlated(overall, progression_free, correlation)
    else:
        free = _correlated(progression_free, overall, correlation)
    capped = derive(Cap(), free, overall)
    # It is still the estimate for the patients of the PFS curve, and can be checked against them.
    return replace(capped, data=free.data, evidence=free.evidence), overall


def _correlated(curve: Curve, partner: Curve, correlation: float | None) -> Curve:
    """``curve``, with its draws in the order of the partner's.

    The order depends only on the fits behind the two. So it is the same for each arm of two
    regressions, and an arm that is derived from others keeps their order.
    """
    ours, theirs = _derivation(curve), _derivation(partner)
    if curve.origin == partner.origin and HazardRatio in (type(ours), type(theirs)):
        return curve  # the two share their draws already
    if isinstance(ours, HazardRatio):
        parents = [_correlated(_parents(curve)[0], partner, correlation)]
    elif isinstance(theirs, HazardRatio | Cap):  # which keep the columns of their first parent
        return _correlated(curve, _parents(partner)[0], correlation)
    elif isinstance(ours, Wane) and isinstance(theirs, Wane):
        arms = zip(_parents(curve), _parents(partner), strict=True)
        parents = [_correlated(*endpoints, correlation) for endpoints in arms]
    else:
        source = CorrelatedDraws(curve, partner, correlation)
        return replace(curve, source=source, origin=partner.origin)
    return replace(curve, source=DerivedDraws(ours, tuple(parents)), origin=partner.origin)


def _derivation(curve: CurveState) -> Derivation | None:
    return curve.source.derivation if isinstance(curve.source, DerivedDraws) else None


def _parents(curve: CurveState) -> tuple[Any, ...]:
    return curve.source.parents if isinstance(curve.source, DerivedDraws) else ()


def _regression(curve: CurveState) -> Any:
    """The curve of the one regression that this curve comes from, or None."""
    if isinstance(curve.source, CorrelatedDraws):
        return _regression(curve.source.curve)
    if found := [_regression(parent) for parent in _parents(curve)]:
        return found[-1] if all(one and one.origin == found[0].origin for one in found) else None
    return curve if hasattr(curve.source, "shared_draws") else None


def _summaries(*curves: CurveState) -> tuple[list[Array], list[Array]]:
    """For each curve, its draws' survival at ``_TIMES``, and their summaries. Rows are draws.

    For two regressions they are of the mean row and of the effects, which all of the arms share.
    """
    times = _TIMES * min(curve.follow_up for curve in curves)
    if all(map(_regression, curves)):
        fits = [_shared_draws(curve) for curve in curves]
    else:
        fits = [(required_draws(curve.source), np.zeros(0), {}) for curve in curves]
    names = [name for name in fits[0][2] if name in fits[1][2]]
    survival, summaries = [outcomes.survival(model, times) for model, _, _ in fits], []
    for curve, alive, (_, knots, effects) in zip(curves, survival, fits, strict=True):
        within = int(np.searchsorted(knots, curve.follow_up, "right"))
        spans = [slice(int(np.ceil(share * within))) for share in _KNOT_SHARES]
        spans.append(slice(within - 1, within + _LATER_KNOTS))
        means = [alive[:, span].mean(axis=1) for span in _SPANS]
        means += [effects[name][:, span].mean(axis=1) for name in names for span in spans]
        summaries.append(np.column_stack(means))
    return survival, summaries


def _shared_draws(curve: CurveState) -> tuple[Model, Array, dict[str, Array]]:
    """The mean row's draws, the knots and the effects of its regression, in the curve's order."""
    fitted = _regression(curve)
    mean, knots, effects = fitted.source.shared_draws()
    rows = draw_numbers(curve)[fitted.origin.name]
    return mean.take(rows), knots, {name: values[rows] for name, values in effects.items()}


def _default_correlation(first: Array, second: Array) -> float:
    """That of two restricted means, from the two survival curves over the follow-up.

    Whoever is progression-free is alive. So at any time the two shares have the covariance
    ``PFS * (1 - OS) / n``, and the variances ``PFS * (1 - PFS) / n`` and ``OS * (1 - OS) / n``.
    """
    free, alive = np.minimum(first, second), np.maximum(first, second)
    deviations = np.sqrt(free @ (1 - free) * (alive @ (1 - alive)))
    pointwise = free @ (1 - alive) / max(deviations, TINY)
    return min(1 - _MEANS_TO_POINTWISE * (1 - pointwise), _MAX_CORRELATION)


def _normal_scores(summaries: Array) -> Array:
    """Van der Waerden's, with a variance of 1 in each column that varies."""
    scores = ndtri(rankdata(summaries, axis=0) / (len(summaries) + 1))
    return scores / np.maximum(scores.std(axis=0), TINY)


def _assign(first: Array, second: Array, correlation: float) -> Array:
    """For each row of ``second``, one of ``first``. Those are used once, or go round evenly."""
    rows = np.arange(len(second)) % len(first)
    ours, theirs = _normal_scores(first[rows]), _normal_scores(second)
    # Seeded by the draws' ranks, since the two arms' fits may have one seed.
    rng = np.random.default_rng(second[:, _SPANS.index(slice(_WITHIN))].argsort(kind="stable"))
    if correlation == 0:
        return rng.permutation(rows)
    theirs, target = np.sign(correlation) * theirs, abs(correlation)
    for block in np.array_split(np.arange(len(rows)), -(-len(rows) // _BLOCK)):
        noise, weight = rng.permutation(ours[block]), target
        for _ in range(1 + _CORRECTIONS):
            wanted = weight * theirs[block] + (1 - weight**2) ** 0.5 * noise
            costs = cdist(wanted, ours[block], "sqeuclidean")
            # Taking its least from each column leaves the solution alone, and halves the search.
            chosen = block[linear_sum_assignment(costs - costs.min(axis=0))[1]]
            highest = np.mean(ours[chosen] * theirs[block], axis=0).max()
            weight = float(np.clip(weight + target - highest, 0, 1))
        rows[block] = rows[chosen]
    return rows
