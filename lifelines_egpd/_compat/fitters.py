"""The univariate fitters of earlier releases."""

from .. import storage
from ..fitters.single import SingleFitter
from ..fitters.univariate import UnivariateEGPDFitter
from ..prediction.sources import Origin
from ..storage import Attributes


def _fitter(state: Attributes) -> Attributes:
    """Format 1 has no ``Origin``."""
    if state["_state"] is not None and "_origin" not in state:
        state = state | {"_origin": Origin(state["_state"].seed)}
    return state


def install() -> None:
    UnivariateEGPDFitter.cure, SingleFitter.cure = None, False  # format 1 has no such setting
    storage.UPGRADES[UnivariateEGPDFitter] = _fitter
