"""The types of public arguments, for editors and type checkers."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Literal, Protocol

import numpy as np


class HasArray(Protocol):
    """A NumPy array, a pandas Series or Index, or anything else that NumPy can read."""

    def __array__(self) -> np.ndarray[Any, Any]: ...


Number = float | np.floating[Any] | np.integer[Any]
#: One time, in the unit of the durations.
Time = Number | timedelta | np.timedelta64
#: A value for each subject.
Column = HasArray | Sequence[Any]
#: One time, or several.
Times = Time | HasArray | Sequence[Time]
#: One number, or several.
Numbers = Number | HasArray | Sequence[Number]

Seed = int | np.random.Generator | np.random.RandomState | None
Rounding = Literal["up", "down", "nearest", "none"]
Hazard = Literal["rising"]
