"""The three states of a partitioned survival model: their probabilities, and the time in each.

With a utility ``u(t)``, a state is worth the integral of ``u(t)`` times its discounted probability.
Time is cut into short periods, and the exact area in each is weighted by the mean utility there.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..hints import Number
from ..models.base import Model
from ..models.capped import Capped
from ..numerics import Array
from . import outcomes

STATES = ("progression-free", "progressed", "dead")
#: For each living state, a number or a function of the time.
Utilities = Mapping[str, Number | Callable[[float], Number]]

# A utility that changes is averaged over this many periods, which are shortest at first.
_PERIODS = 256
# Its mean in a period is that of this many evenly spaced times.
_TIMES_IN_A_PERIOD = 16
# For an infinite horizon the periods end when discounted survival is below exp(-_NOTHING_LEFT).
_NOTHING_LEFT = 20.0
# If that never happens, they end at this multiple of the follow-up.
_LONGEST_REACH = 1000


def probabilities(curves: Capped, times: Array) -> Array:
    """Each state's probability, as (states, draws, times)."""
    alive = outcomes.survival(curves.overall, times)
    free = np.minimum(outcomes.survival(curves.progression_free, times), alive)
    return np.stack([free, alive - free, 1 - alive])


@dataclass(frozen=True)
class _BothCurves(Model):
    """Capped PFS and OS in one batch, so that their areas share each evaluation of OS.

    Row ``k`` is from the pair of curves ``pairs[k]``, and is its OS if ``is_overall[k]``.
    """

    curves: Capped
    pairs: Array
    is_overall: Array
    batched = ("pairs", "is_overall")

    @classmethod
    def of(cls, curves: Capped) -> "_BothCurves":
        is_overall, pairs = np.divmod(np.arange(2 * len(curves)), len(curves))
        return cls(curves, pairs, is_overall.astype(bool)[:, None])

    def _either(self, evaluate: Callable[[Model], Any]) -> Array:
        curves = self.curves.take(self.pairs)
        return np.where(self.is_overall, evaluate(curves.overall), evaluate(curves))

    def cumulative_hazard(self, times: Array) -> Array:
        if len(times) > 1:  # each row has its own times, and only a capped row needs PFS
            capped = np.flatnonzero(~self.is_overall)
            values = self.curves.overall.take(self.pairs).cumulative_hazard(times)
            if len(capped):
                free = self.curves.progression_free.take(self.pairs[capped])
                values[capped] = np.maximum(values[capped], free.cumulative_hazard(times[capped]))
            return values
        distinct, rows = np.unique(self.pairs, return_inverse=True)
        curves = self.curves.take(distinct)
        alive = curves.overall.cumulative_hazard(times)
        capped = np.maximum(curves.progression_free.cumulative_hazard(times), alive)
        return np.where(self.is_overall, alive[rows], capped[rows])

    def hazards(self, times: Array) -> tuple[Array, Array]:
        return tuple(self._either(lambda model: model.hazards(times)))

    def breakpoints(self) -> Array:
        return self.curves.breakpoints()

    def log_tail_area(self, time: float) -> Array:
        return self._either(lambda model: model.log_tail_area(time))


@dataclass(frozen=True)
class Valuation:
    """``weights[:, k]`` are the two living states' utilities in the period up to ``ends[k]``."""

    horizons: Array
    rate: float
    ends: Array
    weights: Array

    @classmethod
    def of(
        cls, utilities: Utilities | None, horizons: Array, rate: float, reach: float
    ) -> "Valuation":
        """Utilities that change are followed up to the time ``reach``, and then held there."""
        given, ends = _living_states(utilities), np.unique(horizons)
        if any(map(callable, given.values())):
            ends = np.union1d(ends, reach * np.linspace(0, 1, _PERIODS + 1)[1:] ** 2)
        edges = np.minimum(np.append(0, ends), reach)
        shares = (np.arange(_TIMES_IN_A_PERIOD) + 0.5) / _TIMES_IN_A_PERIOD
        times = edges[:-1, None] + np.diff(edges)[:, None] * shares
        weights = [_mean_utility(state, utility, times) for state, utility in given.items()]
        return cls(horizons, rate, ends, np.array(weights))

    @np.errstate(invalid="ignore")
    def means(self, curves: Capped) -> Array:
        """The weighted time progression-free, progressed and in all, as (draws, 3 * horizons)."""
        areas = outcomes.restricted_mean(_BothCurves.of(curves), self.ends, self.rate)
        free, alive = np.split(np.diff(areas, prepend=0), 2)
        free, weights = np.minimum(free, alive), self.weights[:, None]
        states = np.where(weights == 0, 0.0, np.stack([free, alive - free]) * weights)
        total = np.where(np.isinf(free) & (weights > 0).all(axis=0), np.inf, states.sum(axis=0))
        columns = np.searchsorted(self.ends, self.horizons)
        return np.hstack([periods.cumsum(axis=1)[:, columns] for periods in (*states, total)])


def reach_of(overall: Model, horizons: Array, rate: float, follow_up: float) -> float:
    """The time up to which a utility matters."""
    longest = horizons.max(where=horizons < np.inf, initial=0)
    if longest == horizons.max():
        return longest
    times = np.geomspace(follow_up, _LONGEST_REACH * follow_up)
    gone = outcomes.cumulative_hazard(overall, times)[0] + rate * times > _NOTHING_LEFT
    return max(longest, times.min(where=gone, initial=times[-1]))


def _living_states(utilities: Any) -> dict[str, Any]:
    if utilities is None:
        return dict.fromkeys(STATES[:2], 1.0)
    given = {"dead": 0} | dict(utilities) if hasattr(utilities, "keys") else {}
    sound = all(callable(utility) or _is_utility(utility) for utility in given.values())
    if set(given) != set(STATES) or not sound or given["dead"] != 0:
        raise ValueError(
            "utilities must give each living state a number of at most 1, or a function of time, "
            f"as in {{'progression-free': 0.8, 'progressed': 0.6}}; got {utilities!r}."
        )
    return {state: given[state] for state in STATES[:2]}


def _is_utility(value: Any) -> bool:
    number = np.asarray(value)
    return number.shape == () and number.dtype.kind in "iuf" and bool(-np.inf < number <= 1)


def _mean_utility(state: str, utility: Any, times: Array) -> Array:
    """The mean over each row of times."""
    if not callable(utility):
        return np.full(len(times), float(utility))
    values = [utility(time) for time in times.flat]
    for time, value in zip(times.flat, values, strict=True):
        if not _is_utility(value):
            raise ValueError(
                f"utilities must be numbers of at most 1, but the function for {state!r} gives "
                f"{value!r} at time {time:g}. It is called with one time, in the data's unit."
            )
    return np.reshape(values, times.shape).mean(axis=1)
