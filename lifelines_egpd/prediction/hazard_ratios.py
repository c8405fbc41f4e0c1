"""A curve whose hazard is a multiple of another's, as for a comparator known only by that ratio."""

import zlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..data import columns
from ..hints import Numbers
from ..messages import require
from ..models.base import Model
from ..models.excess import on_excess, separated
from ..models.scaled import Proportional
from ..numerics import Array
from ..storage import stored
from . import canvas
from .derivation import AnyCurve, Derivation, derive

# The standard errors from an estimate to either end of its 95% interval.
_Z_95 = float(ndtri(0.975))


@stored("hazard ratio")
@dataclass(frozen=True)
class HazardRatio(Derivation):
    """Multiply the excess hazard by ``ratio``, which has ``draws``, an ``interval`` or neither."""

    ratio: float
    draws: Array | None = None
    interval: tuple[float, float] | None = None

    def apply(self, *parents: Model) -> Model:
        return _multiplied(parents[0], np.array([self.ratio]))

    def apply_to_draws(self, *parents: Model) -> Model:
        return _multiplied(parents[0], self._ratios(len(parents[0])))

    def _ratios(self, count: int) -> Array:
        columns = np.arange(count)
        if self.draws is not None:  # too many are thinned evenly, and too few go round again
            return self.draws[columns * max(len(self.draws), count) // count % len(self.draws)]
        if self.interval is None:
            return np.full(count, self.ratio)
        # Evenly spaced normal quantiles give the interval back. The seed is the published figures,
        # so that one ratio has the same draws wherever it is used, and two are independent.
        seed = zlib.crc32(repr((self.ratio, *self.interval)).encode())
        scores = np.random.default_rng(seed).permutation(ndtri((columns + 1) / (count + 1)))
        below, above = abs(np.log(np.divide(self.interval, self.ratio))) / _Z_95
        return self.ratio * np.exp(scores * np.where(scores < 0, below, above))


def _multiplied(model: Model, ratios: Array) -> Model:
    return on_excess(partial(Proportional, ratio=ratios[:, None]), model)


def with_hazard_ratio(
    curve: AnyCurve, ratio: Numbers, interval: Numbers | None, label: Any
) -> AnyCurve:
    derivation = _read(ratio, interval)
    if curve.clock.per_year is not None and separated(curve.model)[1] is None:
        raise ValueError(
            "This curve is of all causes, and its life table cannot be told from its excess. Fit "
            "both arms with the life table and wane them again, or apply the ratio before waning."
        )
    if label is None:
        label = f"{canvas.readable(curve.label)} (hazard ratio {derivation.ratio:.3g})"
    return derive(derivation, curve, label=label)


def _read(ratio: Numbers, interval: Numbers | None) -> HazardRatio:
    ratios = _positive(ratio, "ratio")
    if len(ratios) == 0:
        raise ValueError("ratio is empty. Give one hazard ratio, or its draws.")
    if interval is None:
        return HazardRatio(float(np.median(ratios)), ratios if len(ratios) > 1 else None)
    if len(ratios) > 1:
        raise ValueError("Draws of a ratio have their own spread, so give no interval with them.")
    ends, estimate = _positive(interval, "interval").tolist(), ratios.item()
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"interval must be (lower, upper), in that order; got {interval!r}.")
    if not ends[0] <= estimate <= ends[1]:
        raise ValueError(
            f"ratio={estimate:g} lies outside its interval, {ends[0]:g} to {ends[1]:g}. If you "
            "inverted the ratio, invert the ends of the interval too."
        )
    return HazardRatio(estimate, interval=(ends[0], ends[1]))


def _positive(given: Numbers, name: str) -> Array:
    values = columns.numbers(columns.column(given, name), name)
    fix = "A hazard ratio is above 0. For log hazard ratios, pass their exponentials."
    require((values > 0) & (values < np.inf), name, "is not positive and finite", fix, values)
    return values
