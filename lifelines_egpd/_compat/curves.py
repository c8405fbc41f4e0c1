"""The contrasts, waned curves and distributions of earlier releases."""

from dataclasses import dataclass

from .. import storage
from ..models.base import Model
from ..prediction.contrast import Contrast
from ..prediction.derivation import DerivedDraws
from ..prediction.frozen import Distribution
from ..prediction.waning import Wane
from ..storage import Attributes


@storage.stored("wane all causes")
@dataclass(frozen=True)
class _WaneAllCauses(Wane):
    """Releases 0.2 and 0.3 waned the ratio of the hazards from all causes."""

    def acts_on_excess(self, *arms: Model) -> bool:
        return False


def _waned_draws(fields: Attributes, version: int) -> DerivedDraws:
    """A stored waned curve keeps its estimate, so its draws are waned as that was."""
    wane = _WaneAllCauses(fields["start"], fields["end"])
    return DerivedDraws(wane, (fields["treated"], fields["control"]))


def _contrast(state: Attributes) -> Attributes:
    """Release 0.1 held two fitters."""
    if "_treated" not in state:
        return state
    return {"treated": state["_treated"].curve_, "control": state["_control"].curve_}


def _distribution(state: Attributes) -> Attributes:
    return {"_warn_below": state.pop("_doubt_below", 0.0)} | state


def install() -> None:
    storage.BUILDERS["waned draws"] = _waned_draws
    storage.UPGRADES |= {Contrast: _contrast, Distribution: _distribution}
