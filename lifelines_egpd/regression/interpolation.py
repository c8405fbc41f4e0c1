"""Piecewise interpolation at Chebyshev points, for a function that is costly and mostly smooth."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly

from ..numerics import Array

# At first, the pieces end at these shares of the last time.
_FIRST_EDGES = np.geomspace(1e-9, 1, 1024)
# A piece that fails its check is cut into this many.
_CUTS = 8
# The most rounds of checking and cutting.
_ROUNDS = 4
# If more than this many fail, the cause is rounding, which cuts don't cure.
_MAX_ROUGH = 256
# The degree of the polynomial on each piece.
_DEGREE = 5
# The relative error that a piece may have.
_TOLERANCE = 1e-13
# The extrema of a Chebyshev polynomial on [0, 1]: every other one to fit, and the rest to check.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2
_POWERS = np.vander(_POINTS, _DEGREE + 1)


@np.errstate(all="ignore")
def interpolate(function: Callable[[Array], Array], last: float) -> Callable[[Array], Array]:
    """The same function of times (1, n), to 13 digits. Where it has a kink, it is called itself."""
    edges = _FIRST_EDGES * last
    for rounds_left in reversed(range(_ROUNDS)):
        starts, widths = edges[:-1, None], np.diff(edges)[:, None]
        values = function((starts + widths * _POINTS).reshape(1, -1)).reshape(len(starts), -1)
        rises = (values - values[:, :1]).T
        terms = np.linalg.solve(_POWERS[::2], rises[::2])
        good = abs(_POWERS @ terms - rises).max(axis=0) <= _TOLERANCE * values[:, 0]
        rough = ~good & (values[:, 0] < np.inf)
        if not (rounds_left and 0 < rough.sum() <= _MAX_ROUGH):
            break
        edges = np.union1d(edges, (starts + widths * np.arange(_CUTS) / _CUTS)[rough])
    terms[-1] = np.where(good, values[:, 0], np.nan)
    pieces = PPoly(terms / widths.T ** np.arange(_DEGREE, -1, -1)[:, None], edges, False)

    def interpolant(times: Array) -> Array:
        values = pieces(times)
        if (missing := ~np.isfinite(values)).any():
            values[missing] = function(times[missing][None])[0]
        return values

    return interpolant
