"""Where a curve's draws come from. They are made on first use, and a source can be stored."""

from dataclasses import dataclass, field
from typing import Any, Protocol
from uuid import uuid4

import numpy as np

from ..data import columns
from ..inference.draws import Draws, check_draws
from ..inference.result import Result
from ..models.base import Model
from ..storage import stored

# Far more than any interval needs, and few enough to hold in memory.
MAX_DRAWS = 100_000


class Source(Protocol):
    """Gives a curve its draws. To be pickled under no internal name, it is a ``stored`` class.

    If it has a ``size``, a request that is too large is refused before any draw is made.
    """

    def draws(self) -> Model | None:
        """The same batch at every call, or None if draws are turned off."""


@stored("origin")
@dataclass(frozen=True)
class Origin:
    """The fit that a curve came from. Curves with one ``name`` have the same draw in each column.

    Make one at each fit, and store it with the fitter. ``seed`` pairs separate fits' draws.
    """

    seed: int
    name: str = field(default_factory=lambda: uuid4().hex)


@stored("lazy draws")
@dataclass(eq=False)
class LazyDraws:
    """``size`` draws of a fit, made and checked once. ``alpha`` says how many would be too few."""

    result: Result
    size: int
    n_jobs: int | None
    alpha: float
    made: Draws | None = None

    def make(self) -> Draws | None:
        if self.size == 0:
            return None
        if self.made is None or len(self.made.status) != self.size:
            check_settings(self.size, self.n_jobs)
            made = self.result.draw(self.size, self.n_jobs)
            check_draws(made.status, self.alpha)
            self.made = made
        return self.made

    def draws(self) -> Model | None:
        made = self.make()
        return None if made is None else made.model


@stored("made draws")
@dataclass(frozen=True)
class MadeDraws:
    """Draws that exist already."""

    model: Model

    def draws(self) -> Model:
        return self.model


def size_of(source: Source) -> int:
    """The number of draws. A source that knows its size spares the wait for them."""
    return source.size if hasattr(source, "size") else len(source.draws() or ())


def required_draws(source: Source) -> Model:
    if (draws := source.draws()) is None:
        raise ValueError("This needs draws, and n_draws=0 turns them off. Set n_draws=500.")
    return draws


def check_settings(n_draws: Any, n_jobs: Any) -> None:
    columns.whole_number(n_draws, "n_draws", 0, MAX_DRAWS)
    if n_jobs is not None and not (isinstance(n_jobs, int | np.integer) and n_jobs):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
