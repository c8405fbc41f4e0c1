"""Check a curve for each cause, and derive from them the curve that is free of every cause."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from lifelines.exceptions import StatisticalWarning

from ..data.columns import MAX_FOLLOW_UP_RATIO, TIME_UNIT
from ..messages import warn
from ..models.any_cause import AnyCause, FromEntry
from ..models.base import Model
from ..prediction import pairing
from ..prediction.curve import Curve, HasCurve
from ..prediction.curve_state import CurveState
from ..prediction.derivation import Derivation, DerivedDraws, derive
from ..prediction.endpoints import CorrelatedDraws
from ..storage import stored
from .incidence import Subdistribution

# Standardised covariates that differ by less than this differ only by rounding.
_SAME_COVARIATES = 1e-9


@stored("sum of hazards")
@dataclass(frozen=True)
class SumOfHazards(Derivation):
    """The parents are competing causes."""

    def apply(self, *parents: Model) -> Model:
        return AnyCause(parents)


@stored("start at entry")
@dataclass(frozen=True)
class StartAtEntry(Derivation):
    """Condition on having had no event by the first ``entry``, as Aalen-Johansen does."""

    entry: float

    def apply(self, *parents: Model) -> Model:
        return FromEntry(parents[0], self.entry)


@dataclass(frozen=True)
class IncidenceOf(Derivation):
    """The cumulative incidence of the ``cause`` at this position, from the curve of any cause."""

    cause: int
    scale: float

    def apply(self, *parents: Model) -> Model:
        return Subdistribution(cast(AnyCause, parents[0]), self.cause, self.scale)


def checked_curves(given: Mapping[Any, HasCurve]) -> dict[Hashable, Curve]:
    """The curve of each cause, if their hazards can be added."""
    if not isinstance(given, Mapping):
        raise TypeError(
            "curves must be a dict with a curve for each cause, such as "
            f'{{"relapse": one_fit, "death": another}}; got {given!r}.'
        )
    if not given:
        raise ValueError("curves is empty. Give a curve for each cause.")
    named = {f"the curve for {cause!r}": curve for cause, curve in given.items()}
    curves = dict(zip(given, pairing.comparable(**named), strict=True))
    check_one_life_table([cause for cause, curve in curves.items() if curve.clock.per_year])
    for cause, curve in curves.items():
        if _is_standardised(curve):
            raise ValueError(
                f"The curve for {cause!r} is a mean over subjects with different covariates. Such "
                "means cannot be combined, since each cause removes its own high-risk subjects "
                "first. Pass the curves of one profile, as in fit.curve(frame.iloc[[0]]), and "
                "average the incidences over profiles. Or use EGPDCompetingRisksFitter."
            )
    ends = {cause: curve.follow_up for cause, curve in curves.items()}
    shortest, longest = min(ends, key=ends.__getitem__), max(ends, key=ends.__getitem__)
    if ends[longest] > MAX_FOLLOW_UP_RATIO * ends[shortest]:
        warn(
            f"The causes' follow-ups are far apart: {ends[shortest]:g} for {shortest!r}, and "
            f"{ends[longest]:g} for {longest!r}. Check that they are in one unit of time.",
            replace(TIME_UNIT, category=StatisticalWarning),
        )
    return curves


def check_one_life_table(causes_with_one: list[Hashable]) -> None:
    if len(causes_with_one) > 1:
        raise ValueError(
            f"The causes {causes_with_one} each have a life table, so its deaths would be counted "
            "more than once. Give it only to the cause that is death from other causes."
        )


def _is_standardised(curve: CurveState) -> bool:
    """Whether it comes from a regression's mean over subjects who differ in their covariates."""
    source = curve.source
    if isinstance(source, DerivedDraws):
        return any(map(_is_standardised, source.parents))
    if isinstance(source, CorrelatedDraws):
        return _is_standardised(source.curve)
    subjects = getattr(source, "subjects", None)
    return subjects is not None and bool((np.ptp(subjects.z, axis=0) > _SAME_COVARIATES).any())


def any_cause(curves: Mapping[Hashable, Curve], label: Any) -> Curve:
    """Its follow-up ends where the first of the causes' does."""
    follow_up = min(curve.follow_up for curve in curves.values())
    return replace(derive(SumOfHazards(), *curves.values(), label=label), follow_up=follow_up)


def incidence_curve(free: Curve, position: int, label: Any) -> Curve:
    """A curve whose distribution function is the cumulative incidence of one cause of ``free``."""
    curve = derive(IncidenceOf(position, free.follow_up), free, label=label)
    return replace(curve, data=free.data, ci_labels=free.ci_labels)
