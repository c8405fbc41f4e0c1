"""Read the column that says which cause each subject had."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..data import columns, validator
from ..data.records import Records
from ..life_tables.background import BackgroundMortality
from ..messages import Affects, Code, InputWarning, warn
from ..numerics import Array
from ..storage import stored
from .combination import check_one_life_table

NOBODY_CENSORED = Code("nobody-censored", Affects.INPUT, InputWarning)

# Each cause takes a fit of its own. A column with more labels is seldom meant to hold causes.
MAX_CAUSES = 20
# The position of the cause of a censored subject.
CENSORED = -1
# Labels that can only mean censoring, in lower case.
_CENSORED_TEXT = {"0", "0.0", "false", "cens", "censor", "censored", "censoring"}
_IF_MISSING = "Give censored subjects a label, such as 0, and an unknown cause a label of its own."


@stored("causes")
@dataclass(frozen=True)
class Causes:
    """``data`` has an event for any cause. ``positions`` says which of the ``labels`` it was."""

    data: Records
    labels: tuple[Hashable, ...]
    positions: Array

    def position_of(self, label: Any, name: str) -> int:
        """That of a cause which the user named in the argument ``name``."""
        if not isinstance(label, Hashable) or label not in self.labels:
            raise ValueError(
                f"{name} names {label!r}, but the causes with events are {list(self.labels)}."
            )
        return self.labels.index(label)

    def with_weights(self, weights: Array) -> "Causes":
        """The same subjects with these weights. A cause is left out if its events have none."""
        totals = np.bincount(self.positions + 1, weights, len(self.labels) + 1)[1:]
        kept = np.flatnonzero(totals)
        renumbered = np.full(len(self.labels) + 1, CENSORED)  # the last is for the censored
        renumbered[kept] = np.arange(len(kept))
        positions = renumbered[self.positions]
        upper = np.where(positions == CENSORED, np.inf, self.data.upper)
        data = replace(self.data, upper=upper, weights=weights)
        return Causes(data, tuple(self.labels[k] for k in kept), positions)


def read_causes(
    durations: Any, event_observed: Any, entry: Any, weights: Any, censored: Any
) -> Causes:
    """Check the arguments of a fit."""
    codes, labels = _labels(event_observed)
    is_event = ~_censoring(labels, censored, event_observed)
    data = validator.read("right", {"durations": durations}, is_event[codes], entry, weights)
    positions = np.where(is_event[codes], codes, CENSORED)
    return Causes(data, tuple(labels), positions).with_weights(data.weights)


def life_tables(background: Any, causes: Causes) -> dict[Hashable, BackgroundMortality]:
    """Check the argument that gives one of the causes a life table."""
    if background is None:
        return {}
    if not isinstance(background, Mapping):
        raise TypeError(
            f"background must say which of the causes {list(causes.labels)} is death, as in "
            f"background={{{causes.labels[-1]!r}: BackgroundMortality(...)}}."
        )
    tables = {cause: table for cause, table in background.items() if table is not None}
    for cause in tables:
        causes.position_of(cause, "background")
    check_one_life_table(list(tables))
    return tables


def _labels(event_observed: Any) -> tuple[Array, list[Any]]:
    """Each row's position among the labels, which are sorted unless they are categories."""
    codes, found = pd.factorize(columns.column(event_observed, "event_observed", _IF_MISSING))
    if len(found) > MAX_CAUSES + 1:
        raise ValueError(
            f"event_observed has {len(found):,} different values, and at most {MAX_CAUSES} causes "
            "can be fitted. Check that the durations come first. Otherwise, merge the rare causes."
        )
    labels = [_plain(label) for label in found.tolist()]
    spellings: dict[str, Any] = {}
    for label in labels:
        if (other := spellings.setdefault(_text(label), label)) is not label:
            raise ValueError(
                f"event_observed has both {other!r} and {label!r}. Spell each cause in one way."
            )
    if isinstance(dtype := getattr(event_observed, "dtype", None), pd.CategoricalDtype):
        order = np.argsort(dtype.categories.get_indexer(found))
    else:
        keys = [(0, x, "") if isinstance(x, Real) else (1, 0, str(x)) for x in labels]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)
    return np.argsort(order)[codes], [labels[k] for k in order]


def _plain(label: Any) -> Any:
    """A code that pandas holds as 1.0 is the cause 1."""
    if not isinstance(label, float):
        return label
    if not label.is_integer():
        raise ValueError(
            f"event_observed holds {label!r}, but causes are whole numbers, text or categories. "
            "Check that the durations come first."
        )
    return int(label)


def _text(label: Any) -> str:
    return str(label).strip().lower()


def _censoring(labels: list[Any], censored: Any, event_observed: Any) -> Array:
    """Which of the labels mean that a subject was censored."""
    if censored is None:
        found = np.array([_text(label) in _CENSORED_TEXT for label in labels], dtype=bool)
        if found.any() or not labels:
            return found
        if not all(isinstance(label, Real) for label in labels):
            raise ValueError(
                f"Which of {labels} means censored? Say so, as in censored={labels[0]!r}. If "
                "nobody was censored, pass censored=0."
            )
        warn(
            f"event_observed has no 0, so nobody is taken as censored, and {labels} are all "
            "causes. If one of them means censored, pass it as censored. If not, pass censored=0.",
            NOBODY_CENSORED,
        )
        return found
    wanted = list(censored) if pd.api.types.is_list_like(censored) else [censored]
    # A group may have nobody censored, but any other label that is absent is probably mistyped.
    possible = [0, *labels, *getattr(getattr(event_observed, "dtype", None), "categories", ())]
    if absent := [label for label in wanted if label not in possible]:
        raise ValueError(
            f"censored names {absent[0]!r}, but event_observed holds only {labels}. If nobody was "
            "censored, pass censored=0."
        )
    zero = ["0"] * (0 in wanted)  # in a list with text, NumPy turns 0 into text
    return np.array([label in wanted + zero for label in labels], dtype=bool)
