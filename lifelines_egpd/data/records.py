"""The rows as the user gave them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..numerics import Array
from ..storage import stored
from .expected import Expected
from .rounding import as_told
from .rows import GroupingSettings, Rows
from .sampling_weights import assessed


@stored("data")
@dataclass(frozen=True)
class Records:
    """The user's rows, in their order and with their values: see ``Rows`` for the fields.

    ``censoring`` is "right", "left" or "interval".
    """

    censoring: str
    lower: Array
    upper: Array
    entry: Array
    weights: Array
    timedeltas: bool
    expected: Expected | None = None
    relative_hazard: Array | None = None
    rounding: str | None = None
    resolution: float = 1.0  # the nanoseconds in one tick of the timedeltas as they were given
    grouping: GroupingSettings = field(default=GroupingSettings())
    rounding_rules: int = 1  # those of a stored fit that names none

    @property
    def observed(self) -> Array:
        return self.lower == self.upper

    @property
    def durations(self) -> Array:
        """The time at which each row was last seen."""
        return np.where(self.upper < np.inf, self.upper, self.lower)

    @cached_property
    def rows(self) -> Rows:
        """The rows that carry information, with events at time 0 moved to just after it."""
        rows = self._informative()[0]
        if self.censoring != "right":
            rows = replace(rows, lower=np.maximum(rows.lower, rows.entry))
        if (at_zero := rows.upper == 0).any():
            bounds = np.concatenate([rows.lower, rows.upper])
            half = bounds[bounds > 0].min(initial=np.inf) / 2
            lower, upper = np.where(at_zero, half, [rows.lower, rows.upper])
            rows = replace(rows, lower=lower, upper=upper, time_for_zero=float(half))
        return assessed(rows)

    @property
    def kept(self) -> Array:
        """The position among the records of each of ``rows``."""
        weighted = np.flatnonzero(self.weights > 0)
        return weighted if len(weighted) == len(self.rows) else weighted[self._informative()[1]]

    def _informative(self) -> tuple[Rows, Array]:
        """The rows with weight that were under observation, and which of those with weight were."""
        entry = np.maximum(self.entry, 0) if self.entry.any() else self.entry
        background = 0.0 if self.expected is None else self.expected.by_row
        relative_hazard = 1.0 if self.relative_hazard is None else self.relative_hazard
        rows = Rows.of(self.lower, self.upper, entry, self.weights, background, relative_hazard)
        rows = replace(rows, grouping=self.grouping, rounding_rules=self.rounding_rules)
        if not rows.weights.all():
            rows = rows.take(rows.weights > 0)
        if self.rounding is not None:
            rows = as_told(rows, self.rounding)
        if not (watched := (rows.upper < np.inf) | (rows.lower > rows.entry)).all():
            rows = rows.take(watched)
        return rows, watched
