"""Take a model apart into its excess and its life table, and put it together with another excess.

In relative survival the cumulative hazard is ``H = H* + E``, where ``H*`` is the life table's and
``E`` the excess. A hazard ratio or waning changes ``E`` and leaves ``H*`` as it is.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..numerics import TINY, Array
from ..storage import stored
from .base import Model, Wrapper
from .composite import WithBackground

# The positions of the new excess and of its life table among the parts of ``WithUnlikeSubjects``.
_EXCESS = 0
_EXPECTED = 3
# The slope of its adjustment is a central difference over this share of the time.
_STEP = 1e-6


class Separable(Model):
    """A model that may hold a life table, and can say which part of it that is."""

    @abstractmethod
    def separated(self) -> tuple[Model, Model | None]:
        """As the function ``separated``."""

    def is_additive(self) -> bool:
        """Whether the cumulative hazards of the two parts add up to this model's."""
        return False


def separated(model: Model) -> tuple[Model, Model | None]:
    """The excess, and the expected survival from the life table, as batches of the model's length.

    Without a life table they are the model itself and None.
    """
    if isinstance(model, WithBackground):
        return model.excess, replace(model, excess=NoHazard(np.arange(len(model))))
    return model.separated() if isinstance(model, Separable) else (model, None)


def on_excess(change: Callable[..., Model], *models: Model) -> Model:
    """What ``change`` makes of the models' excesses, with the life table of the first put back."""
    parts = [separated(model) for model in models]
    excess, expected = change(*(own for own, _ in parts)), parts[0][1]
    if expected is None:
        return excess
    if len(models) == 1 and isinstance(models[0], WithUnlikeSubjects):
        return replace(models[0], excess=excess)  # so that one hazard ratio can undo another
    if any(isinstance(model, Separable) and not model.is_additive() for model in models):
        return WithUnlikeSubjects(excess, expected, models)
    if isinstance(models[0], WithBackground):
        return replace(models[0], excess=excess)
    return WithExpected(excess, expected)


@stored("no hazard")
@dataclass(frozen=True)
class NoHazard(Model):
    """A batch in which nobody ever has the event, as long as ``rows``."""

    rows: Array
    batched = ("rows",)

    def hazards(self, times: Array) -> tuple[Array, Array]:
        zeros = np.zeros((len(self), times.shape[1]))
        return zeros, zeros - np.inf

    def tail_index(self) -> Array:
        return np.full((len(self), 1), np.inf)


@stored("with expected")
@dataclass(frozen=True)
class WithExpected(Wrapper, Separable):
    """The hazard of ``excess`` plus that of ``expected``, which is from a life table."""

    excess: Model
    expected: Model
    batched = ("excess", "expected")

    def separated(self) -> tuple[Model, Model]:
        return self.excess, self.expected

    def is_additive(self) -> bool:
        return True

    def cumulative_hazard(self, times: Array) -> Array:
        return self.excess.cumulative_hazard(times) + self.expected.cumulative_hazard(times)

    def hazards(self, times: Array) -> tuple[Array, Array]:
        excess, expected = self.excess.hazards(times), self.expected.hazards(times)
        return excess[0] + expected[0], np.logaddexp(excess[1], expected[1])

    def breakpoints(self) -> Array:
        return np.union1d(self.excess.breakpoints(), self.expected.breakpoints())

    def cured_fraction(self) -> Array:
        return self.excess.cured_fraction()

    def tail_index(self) -> Array:
        return np.minimum(self.excess.tail_index(), self.expected.tail_index())


@stored("with unlike subjects")
@dataclass(frozen=True)
class WithUnlikeSubjects(WithExpected):
    """A new ``excess`` made from ``originals`` that are means over subjects of unlike age and risk.

    The mean of a product is not the product of the means. So an original's ``R = H - H*`` is not
    its excess ``E``: it is less if the old have the greater risk, since many of them would have
    died anyway. The new cumulative hazard is ``H* + R``, where ``R`` is interpolated linearly in
    ``E`` between the originals at that time. Below them it goes to 0 in proportion to ``E``, and
    above them it rises as ``E`` does.

    For a hazard ratio ``r`` that gives ``r H + (1 - r) H*`` if ``r < 1``, and ``H + (r - 1) E``
    otherwise. Nobody outlives the life table, a waned arm lies between the two arms wherever its
    excess does, and if ``R = E`` the result is simply ``H* + E``.
    """

    originals: tuple[Model, ...]

    def take(self, rows: Array) -> "WithUnlikeSubjects":
        originals = tuple(original.take(rows) for original in self.originals)
        return WithUnlikeSubjects(self.excess.take(rows), self.expected.take(rows), originals)

    def is_additive(self) -> bool:
        return False

    def _parts(self) -> list[Model]:
        """The new excess, and then each original with its excess and its expected survival."""
        parts = [self.excess]
        for original in self.originals:
            excess, expected = separated(original)
            parts += [original, excess, expected or NoHazard(np.arange(len(self)))]
        return parts

    def cumulative_hazard(self, times: Array) -> Array:
        parts = np.array([part.cumulative_hazard(times) for part in self._parts()])
        return parts[_EXPECTED] + parts[_EXCESS] + _adjustment(parts)

    def hazards(self, times: Array) -> tuple[Array, Array]:
        parts, log_rates = np.array([part.hazards(times) for part in self._parts()]).swapaxes(0, 1)
        rates, step = np.exp(log_rates), _STEP * times
        rise = _adjustment(parts + step * rates) - _adjustment(parts - step * rates)
        rate = rates[_EXPECTED] + rates[_EXCESS] + _finite(rise / (2 * step))
        return parts[_EXPECTED] + parts[_EXCESS] + _adjustment(parts), np.log(np.maximum(rate, 0))


def _adjustment(parts: Array) -> Array:
    """``R - E`` for the new excess, from the cumulative hazards of ``_parts``."""
    new, wholes, excesses, expected = parts[0], parts[1::3], parts[2::3], parts[3::3]
    # Weights by inverse distance interpolate linearly, and do not jump where two originals cross.
    nearness = 1 / np.maximum(abs(excesses - new), TINY)
    weights = nearness / nearness.sum(axis=0)
    excess = (weights * _finite(excesses)).sum(axis=0)
    gap = (weights * _finite(wholes - expected - excesses)).sum(axis=0)
    return _finite(gap * np.minimum(new / excess, 1))


def _finite(term: Array) -> Array:
    """The adjustment is 0 before any excess, and plays no part once nobody is left."""
    return np.where(np.isfinite(term), term, 0.0)
