"""Make a curve from other curves: one function of ``Model``s, for the estimate and the draws.

    waned = derive(Wane(start, end), treated, control, label="waned")

A ``Derivation`` is a ``stored`` dataclass with that function. It is given a batch for each parent,
paired by position. To leave a life table as it is, it uses ``models.excess``.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from ..models.base import Model
from ..models.excess import separated
from ..numerics import Array
from ..storage import stored
from . import pairing
from .curve_state import CurveState
from .sources import size_of

AnyCurve = TypeVar("AnyCurve", bound=CurveState)


class Derivation(ABC):
    """How the distribution of a new curve follows from those of its parents."""

    @abstractmethod
    def apply(self, *parents: Model) -> Model:
        """The new estimate from the parents' estimates."""

    def apply_to_draws(self, *parents: Model) -> Model:
        """The new draws. They differ from ``apply`` only if the derivation is itself uncertain."""
        return self.apply(*parents)

    def guessed_cure(self, *parents: CurveState) -> bool:
        """Whether a cure in the new curve is one that the user did not ask for."""
        return any(parent.guessed_cure for parent in parents)


@stored("derived draws")
@dataclass(frozen=True, eq=False)
class DerivedDraws:
    """The source of a derived curve. Its column ``k`` goes with the last parent's draw ``k``."""

    derivation: Derivation
    parents: tuple[CurveState, ...]

    @property
    def size(self) -> int:
        sizes = [size_of(parent.source) for parent in self.parents]
        return max(sizes) if all(sizes) else 0

    @cached_property
    def _rows(self) -> list[Array]:
        return pairing.paired_rows(*self.parents)

    def parent_draws(self) -> list[Model] | None:
        """Each parent's draws, in the order of this curve's; None if any parent has none."""
        batches = [parent.source.draws() for parent in self.parents]
        made = [batch for batch in batches if batch is not None]
        if len(made) < len(batches):
            return None
        return [batch.take(rows) for batch, rows in zip(made, self._rows, strict=True)]

    @cached_property
    def _made(self) -> Model | None:
        batches = self.parent_draws()
        return None if batches is None else self.derivation.apply_to_draws(*batches)

    def draws(self) -> Model | None:
        return self._made

    def draw_numbers(self) -> pairing.DrawNumbers:
        return pairing.joined_numbers(self.parents, self._rows)


def derive(derivation: Derivation, *parents: AnyCurve, label: Any = None) -> AnyCurve:
    """The curve that ``derivation`` makes of parents that are ``pairing.comparable``.

    It has the follow-up and the timeline of the first parent, and by default its label. It has no
    data or evidence, since those were true only of a parent.
    """
    first = parents[0]
    model = derivation.apply(*(parent.model for parent in parents))
    excess, expected = separated(model)
    return type(first)(
        model,
        DerivedDraws(derivation, parents),
        origin=parents[-1].origin,
        clock=pairing.clock_of(*parents),
        follow_up=first.follow_up,
        label=first.label if label is None else label,
        alpha=first.alpha,
        excess=None if expected is None else excess,
        default_timeline=first.timeline,
        chosen_timeline=first.chosen_timeline,
        guessed_cure=derivation.guessed_cure(*parents),
    )
