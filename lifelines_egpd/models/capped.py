"""Progression-free survival (PFS) that is never above overall survival (OS)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import Array
from ..storage import stored
from .base import Model
from .excess import Separable, separated


@stored("capped")
@dataclass(frozen=True)
class Capped(Separable):
    """``min(PFS, OS)``, of two batches that are paired by position."""

    progression_free: Model
    overall: Model
    batched = ("progression_free", "overall")

    def separated(self) -> tuple[Model, Model | None]:
        (free, own_table), (alive, other_table) = map(
            separated, (self.progression_free, self.overall)
        )
        return Capped(free, alive), own_table or other_table

    def _both(self, method: str, *arguments: Any) -> list[Any]:
        return [getattr(one, method)(*arguments) for one in (self.progression_free, self.overall)]

    def cumulative_hazard(self, times: Array) -> Array:
        return np.maximum(*self._both("cumulative_hazard", times))

    def hazards(self, times: Array) -> tuple[Array, Array]:
        free, alive = self._both("hazards", times)
        return tuple(np.where(free[0] >= alive[0], free, alive))

    def breakpoints(self) -> Array:
        return np.union1d(*self._both("breakpoints"))

    def cured_fraction(self) -> Array:
        return np.minimum(*self._both("cured_fraction"))

    def endpoint(self) -> Array:
        return np.minimum(*self._both("endpoint"))

    def tail_index(self) -> Array:
        return np.minimum(*self._both("tail_index"))

    def log_tail_area(self, time: float) -> Array:
        return np.minimum(*self._both("log_tail_area", time))
