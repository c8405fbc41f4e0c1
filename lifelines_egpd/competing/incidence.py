"""What is read off competing causes, as arrays of (causes, distributions, requests)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..models.any_cause import AnyCause
from ..models.base import Model
from ..numerics import TINY, Array
from ..prediction import forecast, outcomes
from ..prediction.curve_state import CurveState
from .integration import panel_chances, panel_integrals

#: From a batch and a vector of requests, to an array of (causes, distributions, requests).
ByCause = Callable[[AnyCause, Array], Array]


def summarise(outcome: ByCause, curve: CurveState, requests: Array) -> Array:
    """The estimate, lower and upper of a curve of any cause, as (3, causes, requests)."""
    estimate, draws = cast(AnyCause, curve.model), cast(AnyCause | None, curve.source.draws())
    rows = np.full((3, len(estimate.causes), len(requests)), np.nan)
    for part in outcomes.request_blocks(len(requests), len(draws or estimate)):
        rows[0, :, part] = outcome(estimate, requests[part])[:, 0]
        if draws is not None:
            for cause, values in enumerate(outcome(draws, requests[part])):
                rows[1:, cause, part] = outcomes.interval(values, None, curve.alpha)
    return rows


@np.errstate(all="ignore")
def cumulative_incidence(model: AnyCause, times: Array, scale: float, given: float = 0.0) -> Array:
    """The chance of each cause by each time, for those who had no event by ``given``."""
    edges, index = np.unique(np.append(given, np.maximum(times, given)), return_inverse=True)
    incidence = _accumulated(panel_chances(model, edges, scale))
    return np.minimum(incidence, 1)[..., index[1:]]


@np.errstate(all="ignore")
def time_lost(model: AnyCause, horizons: Array, scale: float, rate: float) -> Array:
    """The area under ``F_k(t) * exp(-rate * t)`` up to each horizon.

    An event at ``t`` loses all the time from ``t`` to the horizon. So a panel adds the time lost by
    its own events before its end, and its whole length for those who had an event before it.
    """

    def time_between(starts: Array, ends: Array) -> Array:
        if rate == 0:
            return ends - starts
        return np.exp(-rate * starts) * -np.expm1(-rate * (ends - starts)) / rate

    endless = (horizons == np.inf) & (rate == 0)
    edges, index = np.unique(np.append(0, np.where(endless, 0, horizons)), return_inverse=True)
    starts = edges[:-1]
    areas = panel_integrals(model, edges, scale, time_between)
    areas += cumulative_incidence(model, starts, scale) * time_between(starts, edges[1:])
    lost = _accumulated(areas)[..., index[1:]]
    if endless.any():
        ever = cumulative_incidence(model, np.array([np.inf]), scale)
        lost[..., endless] = np.where(ever > 0, np.inf, 0.0)
    return lost


@np.errstate(all="ignore")
def period_chances(model: AnyCause, ages: Array, edges: Array, scale: float) -> Array:
    """For a unit of each age, the chance of each cause in each period, counted from that age.

    The result is (causes, distributions, ages, periods).
    """
    times, index = np.unique(ages[:, None] + edges, return_inverse=True)
    index = index.reshape(len(ages), len(edges))
    cumulative = outcomes.cumulative_hazard(model, times)
    chances = np.pad(panel_chances(model, times, scale, from_first=False), ((0, 0), (0, 0), (0, 1)))
    # The chance of each cause from each time to the last, given survival to that time. It is summed
    # in logs, since survival from time 0 may underflow.
    log_later = np.logaddexp.accumulate((np.log(chances) - cumulative)[..., ::-1], axis=2)
    later = np.where(cumulative < np.inf, np.exp(log_later[..., ::-1] + cumulative), chances)
    later, cumulative = later[..., index], cumulative[:, index]
    survived = np.nan_to_num(np.exp(-np.diff(cumulative)))
    within = np.maximum(later[..., :-1] - survived * later[..., 1:], 0)
    any_cause = forecast.period_chances(cumulative.reshape(-1, len(edges)))
    return any_cause.reshape(survived.shape) * within / np.maximum(within.sum(axis=0), TINY)


def _accumulated(values: Array) -> Array:
    """From values in panels to their totals at the edges."""
    return np.pad(values.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))


@dataclass(frozen=True)
class Subdistribution(Model):
    """One cause's cumulative incidence as a distribution function, which may never reach 1.

    It lets the tables and plots of a curve serve for a cause. All rows must share their times.
    """

    any_cause: AnyCause
    cause: int
    scale: float
    batched = ("any_cause",)

    def cumulative_hazard(self, times: Array) -> Array:
        (shared,) = times
        incidence = cumulative_incidence(self.any_cause, shared, self.scale)[self.cause]
        return -np.log1p(-incidence)

    def hazards(self, times: Array) -> tuple[Array, Array]:
        """The subdistribution hazard is ``S * h_k / (1 - F_k)``."""
        cumulative = self.cumulative_hazard(times)
        log_rate = self.any_cause.causes[self.cause].hazards(times)[1]
        return cumulative, log_rate - self.any_cause.cumulative_hazard(times) + cumulative
