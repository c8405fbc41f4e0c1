"""What the data show without a model: step curves' quantiles and areas, and a smoothed hazard."""

from typing import Any

import numpy as np
from scipy.stats import norm

from ..data.rows import Rows
from ..numerics import Array
from . import adapters

# A step that comes this close to a level has reached it, but for floating-point error.
_SAME_LEVEL = 1e-12
# The hazard is smoothed at this many times.
_SMOOTHED_TIMES = 200
# It stops when fewer subjects than this are at risk, as the rest is mostly noise.
_FEWEST_AT_RISK = 10
# A window holds the number of events to this power, which balances its bias against its variance.
_WINDOW_POWER = 0.8
# It reaches across at least this many gaps between times of events, which evens out ties.
_FEWEST_GAPS = 3


def _steps(fitter: Any) -> tuple[Array, Array]:
    """The times of a nonparametric fit from 0 on, and rows of survival and its band."""
    times = np.union1d(0.0, fitter.timeline)
    times = times[(times >= 0) & (times < np.inf)]
    return times, adapters.survival_with_band(fitter, times, 0.0)


def quantiles(fitter: Any, shares: Array) -> Array:
    """Rows of the first times at which a step curve, and each edge of its band, fall so far.

    That is the interval of Brookmeyer and Crowley (1982, Biometrics 38). A level that is not
    reached gives ``inf``, as in lifelines.
    """
    times, curves = _steps(fitter)
    reached = curves[..., None] <= 1 - shares + _SAME_LEVEL
    first = np.where(reached.any(axis=1), times[reached.argmax(axis=1)], np.inf)
    return np.where(np.isnan(curves).all(axis=1, keepdims=True), np.nan, first)


@np.errstate(all="ignore")
def restricted_means(fitter: Any, rows: Rows, horizons: Array, unit: float) -> Array:
    """Rows of the area under a step curve, and of its limits, in the unit of the ``rows``.

    With ``A`` the area from an event to the horizon, the variance is Greenwood's,
    ``sum(A**2 * d / (n * (n - d)))``. Past the data the area is unknown, unless nobody is left.
    """
    times, (survival, *_) = _steps(fitter)
    times, sample = times * unit, rows.risk_sets
    areas = np.append(0, np.cumsum(survival[:-1] * np.diff(times)))
    known = (horizons <= rows.last_time) | (survival[-1] == 0)
    area = np.where(known, np.interp(horizons, times, areas), np.nan)
    events, at_risk = sample.counts[0, 0], sample.at_risk[0]
    terms = np.where(events < at_risk, events / at_risk / (at_risk - events), 0.0)
    so_far = np.interp(sample.times[0], times, areas)
    variance = np.array([np.maximum(one - so_far, 0) ** 2 @ terms for one in area])
    reach = norm.isf(fitter.alpha / 2) * np.sqrt(variance / rows.ess_per_weight)
    if rows.interval_censored.any():
        reach = reach * np.nan
    return np.stack([area, np.maximum(area - reach, 0), np.minimum(area + reach, horizons)])


@np.errstate(all="ignore")
def smoothed_hazard(rows: Rows, stop: float, alpha: float) -> tuple[Array, Array]:
    """Times up to ``stop``, and rows of the smoothed hazard of right-censored rows and its band.

    It is the local linear estimator with Epanechnikov's kernel (Nielsen and Tanggaard, 2001,
    Scandinavian Journal of Statistics 28), which follows a trend up to either end of the data. The
    window reaches to the nearest ``events ** 0.8`` events, and further if their times are tied.
    The band takes the counts as Poisson, and ignores the bias from smoothing.
    """
    sample = rows.risk_sets
    times, (events, leaving), at_risk = sample.times[0], sample.counts[0], sample.at_risk[0]
    enough = at_risk * rows.ess_per_weight >= min(_FEWEST_AT_RISK, rows.size / 2)
    distinct, counted = times[events > 0], np.append(0, events[events > 0].cumsum())
    wanted = counted[-1] * max(rows.events, 1) ** (_WINDOW_POWER - 1)
    # A single time of events has no neighbour, so its window spans the follow-up.
    gaps = np.gradient(distinct) if len(distinct) > 1 else np.array([rows.last_time])
    # The first few periods are left out: the hazard there depends on how tied times were rounded.
    start = rows.entry.min() + _FEWEST_GAPS * gaps[0]
    end = min(stop, times[enough.cumsum().argmax()])
    grid = np.linspace(min(start, (rows.entry.min() + end) / 2), end, _SMOOTHED_TIMES)
    widths = np.maximum(
        _reach(grid, distinct, counted, wanted), _FEWEST_GAPS * np.interp(grid, distinct, gaps)
    )
    hazard, variance = np.transpose(
        [_local_line(times, events, leaving, *window) for window in zip(grid, widths, strict=True)]
    )
    reach = norm.isf(alpha / 2) * np.sqrt(variance / rows.ess_per_weight)
    return grid, np.maximum([hazard, hazard - reach, hazard + reach], 0)


def _local_line(
    times: Array, events: Array, leaving: Array, centre: float, width: float
) -> tuple[float, float]:
    """The hazard at the centre of a window, and its variance.

    With ``x = (t - centre) / width`` and ``K = 1 - x**2``, let ``a[j]`` be the integral of
    ``K * x**j`` times the number at risk. An event adds ``K * (a2 - a1 * x) / (a0 * a2 - a1**2)``.
    """
    first, last = np.searchsorted(times, [centre - width, centre + width])
    x, start = (times[first:last] - centre) / width, max(-centre / width, -1)
    exits = np.append(x, 1)  # all who outlast the window leave it at its end
    counts = np.append(leaving[first:last], leaving[last:].sum())

    def integral(power: int, end: Any) -> Any:
        return end ** (power + 1) / (power + 1) - end ** (power + 3) / (power + 3)

    a0, a1, a2 = (width * counts @ (integral(j, exits) - integral(j, start)) for j in range(3))
    added = (1 - x**2) * (a2 - a1 * x) / (a0 * a2 - a1**2)
    return events[first:last] @ added, events[first:last] @ added**2


def _reach(grid: Array, times: Array, counted: Array, wanted: float) -> Array:
    """How far to each side of each point of the grid ``wanted`` of the ``counted`` events lie."""
    # The k-th stretch of that many events runs from times[k] to ends[k]. The nearest one is taken.
    last = np.searchsorted(counted[1:], counted[:-1] + wanted * (1 - _SAME_LEVEL))
    starts, ends = times[last < len(times)], times[last[last < len(times)]]
    return np.array([np.maximum(point - starts, ends - point).min() for point in grid])
