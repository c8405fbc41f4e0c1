"""The stored form of a fit: dictionaries of plain arrays and numbers, under a format version.

The names in ``_TYPES`` and the fields of those classes are the format. To change either, raise
``FORMAT`` and migrate the older state in ``unpack``.
"""

from dataclasses import fields
from typing import Any

from .distributions.bernstein import Bernstein
from .distributions.beta import Beta
from .distributions.composite import Mixture, Splice, WithBackground
from .distributions.histogram import Histogram
from .distributions.model import EGPD
from .distributions.perturbation import Perturbation
from .distributions.power_bernstein import PowerBernstein
from .distributions.prior import Prior
from .estimation.averaging import Averaged
from .estimation.draws import Draws
from .estimation.estimators import Fit, Iterative, MaximumLikelihood, Penalized
from .estimation.status import Status
from .inputs import Data, Expected
from .result import Result

FORMAT = 1

_TYPES: dict[str, type] = {
    "averaged": Averaged,
    "background": WithBackground,
    "bernstein": Bernstein,
    "beta": Beta,
    "data": Data,
    "draws": Draws,
    "egpd": EGPD,
    "expected": Expected,
    "fit": Fit,
    "histogram": Histogram,
    "iterative": Iterative,
    "mixture": Mixture,
    "mle": MaximumLikelihood,
    "penalized": Penalized,
    "power-bernstein": PowerBernstein,
    "prior": Prior,
    "result": Result,
    "splice": Splice,
}
_NAMES = {kind: name for name, kind in _TYPES.items()}


def pack(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "attributes": _encode(attributes)}


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    if state.get("format") != FORMAT:
        raise ValueError(
            f"This fit is stored in format {state.get('format')}, and this release of "
            f"lifelines-egpd reads format {FORMAT}. Upgrade lifelines-egpd."
        )
    return _decode(state["attributes"])


def _encode(value: Any) -> Any:
    if isinstance(value, Status):
        return {"egpd:status": int(value)}
    if isinstance(value, type) and value in _NAMES:
        return {"egpd:class": _NAMES[value]}
    if type(value) in _NAMES:
        names = (
            ["parameters"] if isinstance(value, Perturbation) else [f.name for f in fields(value)]
        )
        return {"egpd:object": _NAMES[type(value)]} | {k: _encode(getattr(value, k)) for k in names}
    if type(value) is dict:
        return {key: _encode(item) for key, item in value.items()}
    return value


def _decode(value: Any) -> Any:
    if type(value) is not dict:
        return value
    if "egpd:status" in value:
        return Status(value["egpd:status"])
    if "egpd:class" in value:
        return _TYPES[value["egpd:class"]]
    items = {key: _decode(item) for key, item in value.items()}
    return _TYPES[items.pop("egpd:object")](**items) if "egpd:object" in items else items
