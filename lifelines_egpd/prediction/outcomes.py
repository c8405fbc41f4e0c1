"""What can be read off a model: curves, quantiles, conditional survival and areas.

Each function takes a batch of distributions and a vector of requests, and returns an array with a
row for each distribution, so that an estimate and its draws go through the same code.
"""

from collections.abc import Callable, Iterator, Sized
from functools import wraps

import numpy as np

from ..models.base import Model
from ..numerics import BLOCK, Array, blocks, invert
from .quadrature import panel_areas

Outcome = Callable[..., Array]

# Areas are integrated up to here, far past any time in any unit, and are in closed form beyond.
_CLOSED_FORM_FROM = 1e100
# Enough to hide the cost of a call to a model, and only 2 MB for each temporary array.
_VALUES_AT_ONCE = 8 * BLOCK


def request_blocks(requests: int, distributions: int) -> Iterator[slice]:
    return blocks(requests, min(_VALUES_AT_ONCE // max(distributions, 1), BLOCK))


def _pointwise(outcome: Callable[[Model, Array], Array]) -> Callable[[Model, Array], Array]:
    """Evaluate a block of requests at a time, so that only the result grows with their number."""

    @wraps(outcome)
    @np.errstate(all="ignore")
    def in_blocks(model: Model, requests: Array) -> Array:
        if len(requests) <= BLOCK:
            return outcome(model, requests)
        values = np.empty((len(model), len(requests)))
        for part in request_blocks(len(requests), len(model)):
            values[:, part] = outcome(model, requests[part])
        return values

    return in_blocks


@_pointwise
def cumulative_hazard(model: Model, times: Array) -> Array:
    return model.cumulative_hazard(np.maximum(times, 0)[None]) + 0.0  # never -0.0


@_pointwise
def survival(model: Model, times: Array) -> Array:
    return np.exp(-cumulative_hazard(model, times))


@_pointwise
def cumulative_density(model: Model, times: Array) -> Array:
    return -np.expm1(-cumulative_hazard(model, times))


@_pointwise
def log_hazard(model: Model, times: Array) -> Array:
    return np.where(times < 0, -np.inf, model.hazards(np.maximum(times, 0)[None])[1])


@_pointwise
def hazard(model: Model, times: Array) -> Array:
    return np.exp(log_hazard(model, times))


@_pointwise
def log_density(model: Model, times: Array) -> Array:
    cumulative, log_rate = model.hazards(np.maximum(times, 0)[None])
    return np.where((times < 0) | (cumulative == np.inf), -np.inf, log_rate - cumulative)


@_pointwise
def density(model: Model, times: Array) -> Array:
    return np.exp(log_density(model, times))


# The five curves over time, by lifelines' names for them.
CURVES: dict[str, Outcome] = {
    "survival_function": survival,
    "cumulative_density": cumulative_density,
    "cumulative_hazard": cumulative_hazard,
    "hazard": hazard,
    "density": density,
}


@_pointwise
def time_at(model: Model, cumulative: Array) -> Array:
    """The first time at which the cumulative hazard reaches each value."""
    times = invert(
        model.cumulative_hazard, np.broadcast_to(cumulative, (len(model), len(cumulative)))
    )
    return np.where(cumulative == np.inf, model.endpoint(), times)


@_pointwise
def quantile(model: Model, shares: Array) -> Array:
    return time_at(model, np.where(shares < 0, np.nan, -np.log1p(-shares)))


@np.errstate(all="ignore")
def conditional_quantile(model: Model, shares: Array, given: float) -> Array:
    """The time at which ``H(t) = H(given) - log(1 - share)``, which is precise however far out."""
    levels = cumulative_hazard(model, np.array([given])) - np.log1p(-shares)
    times = np.where(levels == np.inf, model.endpoint(), invert(model.cumulative_hazard, levels))
    return np.maximum(times, given)


@np.errstate(all="ignore")
def _hazard_between(model: Model, start: Array, stop: Array) -> Array:
    """The hazard's integral; ``inf`` from past a finite endpoint, where nothing survives."""
    before = cumulative_hazard(model, start)
    rise = np.maximum(cumulative_hazard(model, stop) - before, 0)
    return np.where(before == np.inf, np.inf, rise)


@np.errstate(all="ignore")
def conditional_survival(model: Model, further: Array, given: Array) -> Array:
    return np.exp(-_hazard_between(model, given, given + further))


def survival_from(model: Model, times: Array, start: float) -> Array:
    """Survival given ``start``: what Kaplan-Meier estimates if that is the first entry."""
    return conditional_survival(model, np.maximum(times - start, 0), np.array([start]))


def transition_probability(model: Model, start: Array, stop: Array) -> Array:
    return -np.expm1(-_hazard_between(model, start, stop))


@np.errstate(all="ignore")
def restricted_mean(model: Model, horizons: Array, rate: float = 0.0, start: float = 0.0) -> Array:
    """The area under ``S(t) * exp(-rate * t)`` from ``start`` to each horizon, none before it."""
    edges, index = np.unique(np.append(start, horizons), return_inverse=True)
    starts = edges[:-1]
    reached = np.exp(-cumulative_hazard(model, starts) - rate * starts)
    areas = _areas(model, edges, rate, summed=True) * reached
    areas = np.where(np.isnan(areas), np.inf, areas)  # an infinite area after survival underflows
    return np.hstack([np.zeros((len(model), 1)), areas.cumsum(axis=1)])[:, index[1:]]


@np.errstate(all="ignore")
def mean_residual_life(model: Model, given: Array, horizon: float, rate: float = 0.0) -> Array:
    """The time still to live before ``horizon``, discounted to ``given``, for those alive then."""
    edges, index = np.unique(np.append(horizon, np.minimum(given, horizon)), return_inverse=True)
    areas = _areas(model, edges, rate)
    carried = np.exp(-_hazard_between(model, edges[:-1], edges[1:]) - rate * np.diff(edges))
    left = np.zeros((len(model), len(edges)))
    for k in reversed(range(len(edges) - 1)):
        later = left[:, k + 1]
        left[:, k] = areas[:, k] + np.where(
            np.isfinite(later) & (later > 0), carried[:, k] * later, later
        )
    return left[:, index[1:]]


def _areas(model: Model, edges: Array, rate: float, summed: bool = False) -> Array:
    """The discounted area between neighbouring edges, given survival to the first of the two."""
    if edges[-1] < np.inf or len(edges) == 1:
        return panel_areas(model, edges, rate, summed)
    far = float(np.clip(2 * edges[-2], _CLOSED_FORM_FROM, np.finfo(float).max))
    areas = panel_areas(model, np.append(edges[:-1], far), rate, summed)
    if rate == 0:
        beyond = model.log_tail_area(far)
        relative = np.exp(beyond + cumulative_hazard(model, edges[-2:-1]))
        areas[:, -1:] += np.where(beyond == -np.inf, 0.0, relative)
    return areas


def interval(draws: Array, estimate: Array | None, alpha: float) -> Array:
    """The central ``1 - alpha`` of each column of draws.

    The ends are order statistics, so they may be infinite, and the band for a monotone function
    of a curve is that function of the band. An undefined draw counts against both ends.

    Given an ``estimate``, the ends are widened to hold it. That can hide draws that missed their
    posterior, so it is only for fits stored by release 0.1, which keep their numbers.
    """
    rank = max(int((len(draws) + 1) * alpha / 2), 1)
    ordered = np.sort(draws.T, axis=1)
    undefined, columns = np.isnan(ordered).sum(axis=1), np.arange(len(ordered))
    low, high = ordered[columns, np.maximum(rank - 1 - undefined, 0)], ordered[:, -rank]
    low, high = np.where(undefined < rank, low, -np.inf), np.where(undefined < rank, high, np.inf)
    if estimate is not None:
        low, high = np.fmin(low, estimate), np.fmax(high, estimate)
    return np.stack([low, high])


def summarise(
    outcome: Outcome,
    estimate: Sized,
    draws: Sized | None,
    alpha: float,
    *requests: Array,
    widened: bool = False,
    where_defined: bool = False,
) -> Array:
    """Rows of estimate, lower and upper. A block of requests at a time keeps memory small.

    With ``where_defined``, a finite estimate's interval is that of the draws that are defined.
    """
    result = np.full((3, len(requests[0])), np.nan)
    for part in request_blocks(result.shape[1], len(draws or estimate)):
        some = [request[part] for request in requests]
        result[0, part] = outcome(estimate, *some)[0]
        if draws is not None:
            to_hold = result[0, part] if widened else None
            values = outcome(draws, *some)
            ends = interval(values, to_hold, alpha)
            defined = ~np.isnan(values) & np.isfinite(result[0, part])
            for k in np.flatnonzero(where_defined & defined.any(axis=0) & ~defined.all(axis=0)):
                ends[:, k] = interval(values[defined[:, k], k, None], None, alpha)[:, 0]
            result[1:, part] = ends
    return result
