"""The stored form of a fit: dictionaries of plain arrays and numbers, under a format version.

A class joins the format with ``@stored(name)``. That name and the class's fields are then fixed. A
field may be added if its default means what earlier releases did, since their fits open with it.
What else an old pickle needs is in ``_compat``.
"""

from collections.abc import Callable
from dataclasses import fields
from enum import IntEnum
from typing import Any, TypeVar

FORMAT = 4

Attributes = dict[str, Any]
_Class = TypeVar("_Class", bound=type)
_TYPES: dict[str, type] = {}
_NAMES: dict[type, str] = {}

# For each stored class, the fields that are stored under another name than they have in the code.
STORED_FIELDS = {
    "clock": {"warn_below": "doubt_below"},
    "data": {"relative_hazard": "risk"},
    "fading": {"shrinkage": "doubt", "walk_deviation": "wander"},
    "fit": {"modes": "peaks"},
    "regression": {"conditioned": "steered"},
}
# For some stored classes, what builds one from its fields and the format that they were stored in.
BUILDERS: dict[str, Callable[[Attributes, int], Any]] = {}
# For some public classes, what turns the attributes of any release into today's.
UPGRADES: dict[type, Callable[[Attributes], Attributes]] = {}


def stored(name: str) -> Callable[[_Class], _Class]:
    """Give a dataclass, or an integer enumeration, its name in the format."""

    def register(kind: _Class) -> _Class:
        _TYPES[name], _NAMES[kind] = kind, name
        return kind

    return register


def alias(name: str, kind: type) -> None:
    """Read what an earlier release stored under this name as that class."""
    _TYPES[name] = kind


class Packed:
    """A public class whose attributes are pickled in the stored format."""

    def __getstate__(self) -> Attributes:
        return pack(vars(self))

    def __setstate__(self, state: Attributes) -> None:
        vars(self).update(unpack(state, type(self)))


def pack(attributes: Attributes) -> Attributes:
    return {"format": FORMAT, "attributes": _encode(attributes)}


def unpack(state: Attributes, owner: type = object) -> Attributes:
    """The attributes of an ``owner``. A state with no format is the attributes as they were."""
    if "format" in state:
        if state["format"] not in range(1, FORMAT + 1):
            raise ValueError(
                f"This fit is stored in format {state['format']}, and this release of "
                f"lifelines-egpd reads formats 1 to {FORMAT}. Upgrade lifelines-egpd."
            )
        state = _decode(state["attributes"], state["format"])
    for kind in owner.__mro__:
        if kind in UPGRADES:
            state = UPGRADES[kind](state)
    return state


def _encode(value: Any) -> Any:
    if isinstance(value, type) and value in _NAMES:
        return {"egpd:class": _NAMES[value]}
    if name := _NAMES.get(type(value)):
        if isinstance(value, IntEnum):
            return {f"egpd:{name}": int(value)}
        keys = STORED_FIELDS.get(name, {})
        return {"egpd:object": name} | {
            keys.get(field.name, field.name): _encode(getattr(value, field.name))
            for field in fields(value)
        }
    if type(value) is dict:
        return {key: _encode(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_encode(item) for item in value)
    return value


def _decode(value: Any, version: int) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_decode(item, version) for item in value)
    if type(value) is not dict:
        return value
    if "egpd:status" in value:
        return _TYPES["status"](value["egpd:status"])
    if "egpd:class" in value:
        return _TYPES[value["egpd:class"]]
    items = {key: _decode(item, version) for key, item in value.items()}
    if "egpd:object" not in items:
        return items
    name = items.pop("egpd:object")
    in_code = {key: field for field, key in STORED_FIELDS.get(name, {}).items()}
    items = {in_code.get(key, key): item for key, item in items.items()}
    return BUILDERS[name](items, version) if name in BUILDERS else _TYPES[name](**items)
