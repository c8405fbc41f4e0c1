"""The treated arm of a contrast, with an effect that wears off."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..hints import Times
from ..messages import Affects, Code, ExtrapolationWarning, warn
from ..models.base import Model
from ..models.excess import on_excess, separated
from ..models.waned import Waned, log_hazard_ratio
from ..numerics import Array
from ..storage import stored
from . import canvas, outcomes, pairing
from .curve_state import CurveState
from .derivation import AnyCurve, Derivation, derive

EXTREME_RATIO = Code("extreme-hazard-ratio", Affects.OUTPUT, ExtrapolationWarning)

# A log hazard ratio has no limit at time 0 if it changes by this much between two early times.
_LIMIT_TOLERANCE = 0.01
# The first of those times is this share of the second.
_TIME_RATIO = 1e-3


@stored("wane")
@dataclass(frozen=True)
class Wane(Derivation):
    """From ``start`` to ``end`` the log hazard ratio of two parents goes linearly to 0.

    If both have a life table, that is the ratio of their excess hazards, and the treated arm keeps
    its own table. One arm's excess cannot be set against the other's hazard from all causes.
    """

    start: float
    end: float

    def acts_on_excess(self, *arms: Model) -> bool:
        return all(separated(arm)[1] is not None for arm in arms)

    def apply(self, *parents: Model) -> Model:
        wane = partial(Waned.of, start=self.start, end=self.end)
        return on_excess(wane, *parents) if self.acts_on_excess(*parents) else wane(*parents)

    def guessed_cure(self, *parents: CurveState) -> bool:
        return parents[1].guessed_cure  # the tail is the control's


def waned(treated: AnyCurve, control: AnyCurve, waning: Times) -> AnyCurve:
    window = treated.clock.spans(waning, "waning", finite=True)
    if len(window) != 2 or window[0] > window[1]:
        raise ValueError(f"waning must be two times, (start, end), in that order; got {waning!r}.")
    wane = Wane(*window.tolist())
    _check_start(wane, treated, control)
    return derive(wane, treated, control, label=f"{canvas.readable(treated.label)} (waning)")


@np.errstate(all="ignore")
def _check_start(wane: Wane, treated: CurveState, control: CurveState) -> None:
    """Say so if there is no hazard ratio at the start to wane from."""
    estimates, draws = (treated.model, control.model), pairing.paired_draws(treated, control)
    if wane.start == 0 < wane.end:
        near, nearer = (
            log_hazard_ratio(*_compared(wane, *estimates), 0, scale).item()
            for scale in (wane.end, _TIME_RATIO * wane.end)
        )
        if not abs(near - nearer) < _LIMIT_TOLERANCE:
            raise ValueError(
                "waning cannot start at time 0 for these curves: their hazard ratio tends to 0 or "
                "infinity there. Start it later, such as at the end of treatment or of follow-up."
            )
    share = _degenerate(wane, draws.treated, draws.control).mean() if draws else 0.0
    in_estimate = _degenerate(wane, *estimates).any()
    if in_estimate or share > treated.alpha / 2:
        warn(
            f"Waning starts at {wane.start:g} from a hazard ratio of 0 or infinity, in "
            f"{'the estimate' if in_estimate else f'{share:.0%} of the draws'}: one arm has no "
            "hazard there beyond any life table's, or the control is past its endpoint. Start it "
            "at a time when both arms still have events.",
            EXTREME_RATIO,
        )


def _compared(wane: Wane, treated: Model, control: Model) -> tuple[Model, Model]:
    """The two models whose hazard ratio wanes."""
    if wane.acts_on_excess(treated, control):
        return separated(treated)[0], separated(control)[0]
    return treated, control


def _degenerate(wane: Wane, *arms: Model) -> Array:
    """Where the treated live to the start, and a ratio of 0 or infinity then has any effect."""
    treated, control = _compared(wane, *arms)
    alive = outcomes.cumulative_hazard(treated, np.array([wane.start]))[:, 0] < np.inf
    first, last = outcomes.cumulative_hazard(control, np.array([wane.start, wane.end])).T
    extreme = ~np.isfinite(log_hazard_ratio(treated, control, wane.start, wane.end))[:, 0]
    return alive & ((first == np.inf) | (extreme & (last > first)))
