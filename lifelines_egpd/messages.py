"""Warnings and errors that name their cause, and point at the user's own line.

Each cause of a warning has a ``Code``, declared in the module that checks for it::

    TEXT_EVENTS = Code("text-events", Affects.INPUT, InputWarning)

    warn(f"{name} holds text, which we convert to booleans.", TEXT_EVENTS)

Warnings that share a cause share a code, so import one that exists before declaring another. A
name is in lower case with hyphens, and is fixed once released. The category is the most specific
one that fits. It must be the category under which that warning was released, or a subclass of it,
so that users' filters still match:

===================== ========================================================================
Released as           Now
===================== ========================================================================
UserWarning           ``InputWarning``
StatisticalWarning    ``MisfitWarning``, ``ExtrapolationWarning``, or else as it was
ConvergenceWarning    As it was
===================== ========================================================================

The checks of a finished fit do not call ``warn``: see ``findings``, which also says how a fitter
keeps its warnings in ``findings_``.
"""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path

import numpy as np
from lifelines.exceptions import StatisticalWarning

from .numerics import Array


class InputWarning(UserWarning):
    """An input was converted, ignored, or read in a way that you may not have meant.

    Examples
    --------
    >>> import warnings
    >>> from lifelines_egpd import InputWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", InputWarning)
    """


class MisfitWarning(StatisticalWarning):
    """The fit disagrees with its data or its evidence, or is in doubt within the follow-up.

    Examples
    --------
    >>> import warnings
    >>> from lifelines_egpd import MisfitWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", MisfitWarning)
    """


class ExtrapolationWarning(StatisticalWarning):
    """The tail of the curve, or a result that depends on it, is poorly supported by the data.

    Examples
    --------
    >>> import warnings
    >>> from lifelines_egpd import ExtrapolationWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ExtrapolationWarning)
    """


class Affects(IntEnum):
    """The numbers that a warning puts in question, worst first."""

    FOLLOW_UP = 0  # the curve within the follow-up, and so past it too
    EFFECTS = 1  # the coefficients of a regression
    TAIL = 2  # only the tail of the curve, and all that is past the follow-up
    INTERVALS = 3  # the intervals, and not the estimates
    INPUT = 4  # nothing, if the input was read as the user meant it
    OUTPUT = 5  # only the result that was just asked for


@dataclass(frozen=True)
class Code:
    """One cause of warnings: the name that users see, what it affects, and its category."""

    name: str
    affects: Affects
    category: type[Warning] = StatisticalWarning

    def affecting(self, affects: Affects) -> "Code":
        """The same cause, in a case where it puts other numbers in question."""
        return replace(self, affects=affects)


#: The code's name, what it affects and the message: plain text, which is stored with a fit.
Record = tuple[str, str, str]

_recorders: ContextVar[tuple[list[Record], ...]] = ContextVar("recorders", default=())


@contextmanager
def recording() -> Iterator[list[Record]]:
    """Collect the package's warnings from this block, whether or not the filters show them."""
    records: list[Record] = []
    token = _recorders.set((*_recorders.get(), records))
    try:
        yield records
    finally:
        _recorders.reset(token)


def as_record(message: str, code: Code) -> Record:
    return code.name, code.affects.name.lower().replace("_", "-"), message


def record(message: str, code: Code) -> None:
    """Note a warning in each open ``recording``, once however often it is given."""
    new = as_record(message, code)
    for records in _recorders.get():
        if new not in records:
            records.append(new)


def warn(message: str, code: Code) -> None:
    """Record a warning and give it, with the name of its code in brackets at the end."""
    record(message, code)
    emit(f"{message} [{code.name}]", code.category)


def emit(text: str, category: type[Warning]) -> None:
    """Hand a warning to Python, and blame the first caller outside this package."""
    package, frame = str(Path(__file__).parent) + os.sep, inspect.currentframe()
    depth = level = 1
    while frame:  # the whole stack, since a library's wrapper may stand between two of our frames
        depth += 1
        level = depth if frame.f_code.co_filename.startswith(package) else level
        frame = frame.f_back
    warnings.warn(text, category, stacklevel=level)


def where(bad: Array, values: Array | None = None) -> str:
    """Say how many rows are bad, and which is the first."""
    first, count = int(np.argmax(bad)), np.count_nonzero(bad)
    value = "" if values is None else f": {values[first : first + 1].tolist()[0]!r}"
    rows = "1 row (" if count == 1 else f"{count} rows (first "
    return f"{rows}at position {first}{value})"


def require(good: Array, name: str, fault: str, fix: str, values: Array | None = None) -> None:
    if not good.all():
        raise ValueError(f"{name} {fault} in {where(~good, values)}. {fix}")
