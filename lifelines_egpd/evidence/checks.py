"""Find where outside evidence conflicts with the data, or with the fit."""

import numpy as np

from ..data.records import Records
from ..data.rows import Rows
from ..findings import BAND, MATTERS, Finding, noise_among
from ..messages import Affects, Code, MisfitWarning
from ..numerics import Array
from .statements import Evidence

CONFLICT = Code("evidence-conflict", Affects.FOLLOW_UP, MisfitWarning)


def check_evidence(
    evidence: Evidence, data: Records, fitted: Array, averaged: bool
) -> list[Finding]:
    """Find the statement that conflicts most with the data, or else with the fit."""
    # A regression has had its statements set against each one's own profile.
    if data.relative_hazard is None and (conflicts := _conflicts(evidence, data.rows)):
        return conflicts
    stated, error = evidence.survival, _errors(evidence, fitted)
    outside = (fitted < evidence.lower) | (fitted > evidence.upper)
    noisy = abs(fitted - stated) > noise_among(len(stated)) * error
    # Half as much matters here, since the gaps of successive periods add up.
    missed = np.where(evidence.opinion, outside, noisy & (abs(fitted - stated) > MATTERS / 2))
    if not missed.any():
        return []
    worst = np.argmax(missed * abs(fitted - stated))
    advice = "Check that it agrees with the data and the rest of the evidence"
    if not averaged:
        advice += ", and try AveragedEGPDFitter, which is more flexible"
    if evidence.background.any():
        advice += ". With a life table, survival cannot be above the table's"
    opening, found = "The fit cannot meet the evidence", f"the fit has {fitted[worst]:.3f}"
    return [_conflict(evidence, worst, opening, found, Affects.TAIL, f"{advice}.")]


def _errors(evidence: Evidence, survival: Array) -> Array:
    """The standard error of each statement; for a count, no less than if this were the truth."""
    binomial = np.sqrt(survival * (1 - survival) / evidence.at_risk)
    return np.fmax((evidence.upper - evidence.lower) / BAND, binomial)


def _conflicts(evidence: Evidence, rows: Rows) -> list[Finding]:
    """Set each statement against Kaplan-Meier, which past its end can only say "no more than"."""
    sets = rows.risk_sets
    curve, variance = np.append(1, sets.kaplan_meier[0][0]), np.append(0, rows.greenwood)
    first, last = np.searchsorted(sets.times[0], [evidence.start, evidence.stop], "right")
    observed = curve[last] / curve[first]
    at_risk = np.append(sets.at_risk[0], 0)[first] * rows.ess_per_weight
    greenwood = observed**2 * (variance[last] - variance[first])
    binomial = evidence.survival * (1 - evidence.survival) / at_risk
    return check_conflict(evidence, rows, observed, np.maximum(greenwood, binomial))


def check_conflict(
    evidence: Evidence, rows: Rows, observed: Array, variance: Array
) -> list[Finding]:
    """Find a statement far from what the data say of as much of its period as they cover."""
    gap, end = evidence.survival - observed, rows.last_time
    gap = np.where(evidence.stop > end, np.maximum(gap, 0), abs(gap))
    error = np.sqrt(variance + _errors(evidence, evidence.survival) ** 2)
    comparable = ~evidence.shape_only & (evidence.start >= rows.entry.min())
    conflict = comparable & (gap > noise_among(len(gap)) * error) & (gap > MATTERS / 2)
    if not conflict.any():
        return []
    worst = np.argmax(np.where(conflict, gap, 0))
    found = (
        f"the data have {observed[worst]:.3f} by time {min(evidence.stop[worst], end):g}. The fit "
        "is a compromise"
    )
    advice = (
        "Check the unit and the origin of its times; for counts from a different population, use "
        "shape_only=True or a lower weight."
    )
    opening = "The evidence conflicts with the data"
    return [_conflict(evidence, worst, opening, found, Affects.FOLLOW_UP, advice)]


def _conflict(
    evidence: Evidence, k: np.intp, opening: str, found: str, affects: Affects, advice: str
) -> Finding:
    """Statement ``k`` beside what was ``found`` in the data or in the fit."""
    value = f"{evidence.survival[k]:.3f}"
    if evidence.opinion[k]:
        value = f"{evidence.lower[k]:g} to {evidence.upper[k]:g}"
    return Finding(
        f"{opening}: evidence[{evidence.source[k]}] puts survival from time {evidence.start[k]:g} "
        f"to {evidence.stop[k]:g} at {value}, and {found}.",
        CONFLICT.affecting(affects),
        advice,
    )
