"""The contrasts and distributions of earlier releases."""

from .. import storage
from ..prediction.contrast import Contrast
from ..prediction.frozen import Distribution
from ..storage import Attributes


def _contrast(state: Attributes) -> Attributes:
    """Release 0.1 held two fitters."""
    if "_treated" not in state:
        return state
    return {"treated": state["_treated"].curve_, "control": state["_control"].curve_}


def _distribution(state: Attributes) -> Attributes:
    return {"_warn_below": state.pop("_doubt_below", 0.0)} | state


def install() -> None:
    storage.UPGRADES |= {Contrast: _contrast, Distribution: _distribution}
