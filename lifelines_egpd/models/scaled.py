"""A hazard multiplied by a ratio, which is constant or changes with time."""

from dataclasses import dataclass

import numpy as np

from ..numerics import Array
from ..storage import stored
from .base import Model, Wrapper

# Stands for an infinite cumulative hazard, past an endpoint, so that differences are defined.
_SPENT = 1e150


def exposures(at_knots: Array, cumulative: Array) -> Array:
    """Share a cumulative hazard ``H`` out among knots: the integral over ``H`` of each B-spline.

    The B-splines are linear (de Boor, 1978, A Practical Guide to Splines): each is 1 at its knot,
    and falls linearly in ``H`` to 0 at its neighbours. The first is 1 before its knot too, and the
    last after it. A ratio of ``r[k]`` at knot ``k`` gives the cumulative hazard ``r @ exposures``.

    ``at_knots`` is (rows, knots) and ``cumulative`` (rows, times); the result has the shape
    (rows, knots, times).
    """
    knots = np.minimum(at_knots, _SPENT)[:, :, None]
    reached = np.minimum(cumulative, _SPENT)[:, None]
    widths = np.maximum(knots[:, 1:] - knots[:, :-1], 0)
    inside = reached - knots[:, :-1]
    np.minimum(np.maximum(inside, 0, out=inside), widths, out=inside)
    rising = inside * inside
    rising /= np.maximum(2 * widths, np.finfo(float).tiny)
    shares = np.zeros((len(inside), knots.shape[1], reached.shape[2]))
    np.subtract(inside, rising, out=shares[:, :-1])
    shares[:, 1:] += rising
    shares[:, :1] += np.minimum(reached, knots[:, :1])
    shares[:, -1:] += np.maximum(reached - knots[:, -1:], 0)
    return shares


def bspline_basis(knots: Array, at_knots: Array, times: Array, cumulative: Array) -> Array:
    """The value of each B-spline at each time: the derivative of ``exposures`` in ``H``."""
    levels = np.minimum(at_knots, _SPENT)[:, :, None]
    widths = np.maximum(np.diff(levels, axis=1), np.finfo(float).tiny)
    passed = np.clip((np.minimum(cumulative, _SPENT)[:, None] - levels[:, :-1]) / widths, 0, 1)
    passed = np.where(times[:, None] >= knots[1:, None], 1.0, passed)  # also where H is flat
    edge = np.ones((len(passed), 1, passed.shape[2]))
    return -np.diff(np.concatenate([edge, passed, 0 * edge], axis=1), axis=1)


@stored("scaled")
@dataclass(frozen=True)
class Scaled(Wrapper):
    """The hazard of ``base`` times a ratio, which is ``ratios[:, k]`` at the time ``knots[k]``.

    Between knots the ratio is linear in the base's cumulative hazard, so the hazard is continuous
    and its integral exact. Outside them it is constant.
    """

    base: Model
    knots: Array
    ratios: Array
    batched = ("base", "ratios")

    def _scale(self, at_knots: Array, cumulative: Array) -> Array:
        scaled = (self.ratios[:, None] @ exposures(at_knots, cumulative))[:, 0]
        return np.where(cumulative == np.inf, np.inf, scaled)

    def cumulative_hazard(self, times: Array) -> Array:
        knots, count = self.knots[None].repeat(len(times), axis=0), len(self.knots)
        both = self.base.cumulative_hazard(np.concatenate([knots, times], axis=1))
        return self._scale(both[:, :count], both[:, count:])

    def hazards(self, times: Array) -> tuple[Array, Array]:
        at_knots = self.base.cumulative_hazard(self.knots[None])
        cumulative, log_hazard = self.base.hazards(times)
        basis = bspline_basis(self.knots, at_knots, times, cumulative)
        ratio = (self.ratios[:, None] @ basis)[:, 0]
        return self._scale(at_knots, cumulative), log_hazard + np.log(ratio)

    def breakpoints(self) -> Array:
        return np.union1d(self.base.breakpoints(), self.knots)

    def tail_index(self) -> Array:
        # A power law t ** (-1 / xi), raised to the last ratio.
        return self.base.tail_index() / self.ratios[:, -1:]


@stored("proportional")
@dataclass(frozen=True)
class Proportional(Wrapper):
    """The hazard of ``base`` times a constant ``ratio``, of shape (rows, 1): ``S ** ratio``."""

    base: Model
    ratio: Array
    batched = ("base", "ratio")

    def cumulative_hazard(self, times: Array) -> Array:
        return self.ratio * self.base.cumulative_hazard(times)

    def hazards(self, times: Array) -> tuple[Array, Array]:
        cumulative, log_hazard = self.base.hazards(times)
        return self.ratio * cumulative, np.log(self.ratio) + log_hazard

    def breakpoints(self) -> Array:
        return self.base.breakpoints()

    def tail_index(self) -> Array:
        return self.base.tail_index() / self.ratio

    def log_tail_area(self, time: float) -> Array:
        # Under S(t) = c t ** (-1 / xi), the area beyond t is t S(t) xi / (1 - xi).
        xi, cumulative = self.tail_index(), self.cumulative_hazard(np.array([[time]]))
        area = np.log(time) - cumulative + np.log(np.maximum(xi, 0)) - np.log1p(-xi)
        return np.where(xi < 1, area, np.inf)
