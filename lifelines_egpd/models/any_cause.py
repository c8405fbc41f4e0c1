"""The time to the first of several competing causes, and a cause that counts from late entry."""

from dataclasses import dataclass

import numpy as np

from ..numerics import Array
from ..storage import stored
from .base import Model, Wrapper
from .excess import Separable, separated


@stored("any cause")
@dataclass(frozen=True)
class AnyCause(Separable):
    """The hazard is the sum of those of the ``causes``, of which at most one has a life table."""

    causes: tuple[Model, ...]

    def __len__(self) -> int:
        return len(self.causes[0])

    def take(self, rows: Array) -> "AnyCause":
        return AnyCause(tuple(cause.take(rows) for cause in self.causes))

    def by_cause(self, times: Array) -> Array:
        """Each cause's cumulative hazard, as (causes, rows, times)."""
        return np.array([cause.cumulative_hazard(times) for cause in self.causes])

    def cumulative_hazard(self, times: Array) -> Array:
        return self.by_cause(times).sum(axis=0)

    def hazards(self, times: Array) -> tuple[Array, Array]:
        cumulative, log_rates = zip(*(cause.hazards(times) for cause in self.causes), strict=True)
        return np.sum(cumulative, axis=0), np.logaddexp.reduce(log_rates, axis=0)

    def separated(self) -> tuple[Model, Model | None]:
        excesses, tables = zip(*map(separated, self.causes), strict=True)
        expected = next((table for table in tables if table is not None), None)
        return (self if expected is None else AnyCause(excesses)), expected

    def is_additive(self) -> bool:
        return all(cause.is_additive() for cause in self.causes if isinstance(cause, Separable))

    def endpoint(self) -> Array:
        return np.min([cause.endpoint() for cause in self.causes], axis=0)

    def breakpoints(self) -> Array:
        return np.unique(np.hstack([cause.breakpoints() for cause in self.causes]))

    def cured_fraction(self) -> Array:
        return np.prod([cause.cured_fraction() for cause in self.causes], axis=0)

    @np.errstate(divide="ignore", invalid="ignore")
    def tail_index(self) -> Array:
        """Power laws ``t ** (-1 / xi)`` multiply, unless one of the tails is lighter than any."""
        each = np.array([cause.tail_index() for cause in self.causes])
        lightest = each.min(axis=0)
        return np.where(lightest > 0, 1 / (1 / each).sum(axis=0), lightest)


@stored("counted from entry")
@dataclass(frozen=True)
class FromEntry(Wrapper, Separable):
    """The hazard of ``model`` from the time ``entry`` on, and none before it."""

    model: Model
    entry: float
    batched = ("model",)

    def cumulative_hazard(self, times: Array) -> Array:
        with_entry = np.maximum(np.pad(times, ((0, 0), (1, 0))), self.entry)
        reached = self.model.cumulative_hazard(with_entry)
        since = np.where(reached == np.inf, np.inf, np.maximum(reached - reached[:, :1], 0))
        return np.where(times <= self.entry, 0.0, since[:, 1:])

    def hazards(self, times: Array) -> tuple[Array, Array]:
        log_rate = np.where(times < self.entry, -np.inf, self.model.hazards(times)[1])
        return self.cumulative_hazard(times), log_rate

    def separated(self) -> tuple[Model, Model | None]:
        excess, expected = separated(self.model)
        return FromEntry(excess, self.entry), expected and FromEntry(expected, self.entry)

    def is_additive(self) -> bool:
        return not isinstance(self.model, Separable) or self.model.is_additive()

    def breakpoints(self) -> Array:
        return np.append(self.model.breakpoints(), self.entry)

    def cured_fraction(self) -> Array:
        return Model.cured_fraction(self.separated()[0])
