"""Small solvers and array helpers. Each row of an array is a problem of its own."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# A lower bound on a divisor, or the argument of a log, that changes no digit of a real value.
TINY = 1e-300

# Elements per block: few enough that a block's temporaries stay in the processor's cache.
BLOCK = 2**15
# Newton's method stops after a step this small, which leaves an error near its square.
_LAST_STEP = 1e-3
# In any case it stops after this many steps, several times what a bracket needs to close.
_MAX_STEPS = 100
# A step goes at most this share of the way to the end of the bracket, so that the bracket shrinks.
_INSIDE = 0.8
# The longest step from 0.
_STEP = 2
# It grows by this share of the distance from 0, so far maxima are soon reached.
_STEP_GROWTH = 0.25
# Keeps a step defined where both derivatives are 0.
_MIN_CURVATURE = 1e-12


def blocks(length: int, size: int) -> Iterator[slice]:
    """Cut ``range(length)`` into slices of ``size``; at least one, of at least one element."""
    size = max(size, 1)
    return (slice(start, start + size) for start in range(0, max(length, 1), size))


def blockwise(function: Callable[[Array], Array], x: Array) -> Array:
    """Apply an elementwise function to a block of columns at a time."""
    if x.shape[1] <= BLOCK:
        return function(x)
    result = np.empty(x.shape)
    for part in blocks(x.shape[1], BLOCK):
        result[:, part] = function(x[:, part])
    return result


def product(left: Array, right: Array) -> Array:
    """``left @ right``, in parts too small for BLAS's threads, which stall on a busy machine."""
    parts = blocks(left.shape[-2], 12 * BLOCK // max(right.shape[-2] * right.shape[-1], 1))
    stacks = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    result = np.empty((*stacks, left.shape[-2], right.shape[-1]))
    for rows in parts:
        np.matmul(left[..., rows, :], right, out=result[..., rows, :])
    return result


def weighted_sums(features: Callable[[Array], Array], x: Array, weights: Array) -> Array:
    """Sum ``features(x)``, of shape (j, rows, n), under weights (rows, k, n): (j, k, rows)."""
    if x.shape[1] <= BLOCK:
        return (weights @ features(x).transpose(1, 2, 0)).T
    parts = blocks(x.shape[1], BLOCK)
    return np.sum([weighted_sums(features, x[:, p], weights[..., p]) for p in parts], axis=0)


def newton_maximum(
    derivatives: Callable[..., tuple[Array, Array]],
    x: Array,
    bounds: tuple[float, float],
    *data: Array,
) -> Array:
    """Go from ``x`` to a local maximum within ``bounds``, by safeguarded Newton steps.

    ``derivatives(x, *data)`` gives the first and second derivatives. A row stops after its own
    first small step, whatever else is in the batch.
    """
    result, rows = x.copy(), np.arange(len(x))
    below, above = x - np.inf, x + np.inf
    for _ in range(_MAX_STEPS):
        first, second = derivatives(x, *data)
        rising = first > 0
        np.putmask(below, rising, x)
        np.putmask(above, ~rising, x)
        # Where the curve is flat or convex the step has a set length, and it never leaves the
        # bracket that earlier steps have drawn around the maximum.
        longest = _STEP + _STEP_GROWTH * abs(x)
        step = first / np.maximum(-second, abs(first) / longest + _MIN_CURVATURE)
        step = np.minimum(np.maximum(step, _INSIDE * (below - x)), _INSIDE * (above - x))
        moved = np.minimum(np.maximum(x + step, bounds[0]), bounds[1])
        result[rows] = moved
        going = abs(moved - x) > _LAST_STEP
        x, left = moved, np.count_nonzero(going)
        if left == 0:
            break
        if left < len(x):
            x, rows, below, above = x[going], rows[going], below[going], above[going]
            data = tuple(array[going] for array in data)
    return result


def invert(function: Callable[[Array], Array], levels: Array) -> Array:
    """Find the least ``x >= 0`` at which a non-decreasing function reaches each level.

    Positive floats are ordered like their bit patterns, so 63 bisections of those find the exact
    float at any scale, and ``inf`` where no float will do.
    """
    low = np.full(levels.shape, -1, dtype=np.int64)
    high = np.full(levels.shape, np.inf).view(np.int64)
    for _ in range(63):
        middle = low + (high - low + 1) // 2
        reached = function(middle.view(np.float64)) >= levels
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.where(np.isnan(levels), np.nan, high.view(np.float64))
