"""Models made of other models: a mixture, a cured fraction, and a known hazard added on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import autograd.numpy as anp
import numpy as np
from scipy.special import logsumexp

from ..numerics import Array
from ..storage import stored
from .base import Model, Wrapper

# One less a share keeps only half of that share's digits if it is smaller than this.
_FEW_LEFT = 1e-8


@stored("mixture")
@dataclass(frozen=True)
class Mixture(Model):
    """The weighted mean of the members' survival curves. ``weights`` is (rows, members).

    A draw from an average follows one member: its row of weights has a single 1.
    """

    members: dict[str, Model]
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Array) -> Self:
        members = {name: member.take(rows) for name, member in self.members.items()}
        return replace(self, members=members, weights=self.weights[rows])

    @cached_property
    def _in_use(self) -> list[tuple[int, Array, Model]]:
        """For each member that has weight: its position, the rows where it has, and those rows."""
        used = map(np.flatnonzero, self.weights.T)
        return [
            (k, rows, member.take(rows))
            for k, (member, rows) in enumerate(zip(self.members.values(), used, strict=True))
            if len(rows)
        ]

    @cached_property
    def _follows_one(self) -> bool:
        """Whether each row has a member of weight 1, beside which any others are rounding error."""
        return bool((self.weights.max(axis=1) == 1).all())

    def _each(self, evaluate: Callable[[Model, Array], Array], times: Array, idle: float) -> Array:
        """Evaluate each member on the rows where it has weight; the others hold ``idle``."""
        values = np.full((len(self.members), len(self), times.shape[1]), idle)
        for k, rows, member in self._in_use:
            values[k, rows] = evaluate(member, _times_of(rows, times))
        return values

    def _mix(self, each: Array) -> tuple[Array, Array]:
        """From the members' cumulative hazards: the mixture's, and each one's gap to the least."""
        least, weights = each.min(axis=0), self.weights.T[..., None]
        gaps = np.where(each == least, 0.0, each - least)
        if self._follows_one:
            return each[self.weights.argmax(axis=1), np.arange(len(self))], gaps
        lost = (weights * np.expm1(-gaps)).sum(axis=0)
        log_share = np.log1p(lost)
        if (few_left := lost < _FEW_LEFT - 1).any():
            log_share = np.where(few_left, logsumexp(np.log(weights) - gaps, axis=0), log_share)
        return least - log_share, gaps

    def cumulative_hazard(self, times: Array) -> Array:
        if self._follows_one:
            values = np.empty((len(self), times.shape[1]))
            for k, rows, member in self._in_use:
                followed = self.weights[rows, k] == 1
                values[rows[followed]] = member.cumulative_hazard(_times_of(rows, times))[followed]
            return values
        return self._mix(self._each(lambda one, at: one.cumulative_hazard(at), times, np.inf))[0]

    def hazards(self, times: Array) -> tuple[Array, Array]:
        each, rates = np.full((2, len(self.members), len(self), times.shape[1]), np.inf)
        for k, rows, member in self._in_use:
            each[k, rows], rates[k, rows] = member.hazards(_times_of(rows, times))
        cumulative, gaps = self._mix(each)
        shares = np.log(self.weights.T[..., None]) - gaps
        densities = np.where(shares == -np.inf, -np.inf, shares + rates)
        return cumulative, np.logaddexp.reduce(densities) - np.logaddexp.reduce(shares)

    def breakpoints(self) -> Array:
        return np.unique(np.hstack([member.breakpoints() for member in self.members.values()]))

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        return {
            f"{member}: {name}": value
            for member, model in self.members.items()
            for name, value in model.coefficients().items()
        }

    def parts(self) -> dict[str, tuple[float, Model]]:
        members = enumerate(self.members.items())
        return {name: (self.weights[0, k], member) for k, (name, member) in members}

    def endpoint(self) -> Array:
        return self._each(lambda member, _: member.endpoint(), np.zeros((1, 1)), 0.0).max(axis=0)

    def tail_index(self) -> Array:
        return self._each(lambda one, _: one.tail_index(), np.zeros((1, 1)), -np.inf).max(axis=0)

    def log_tail_area(self, time: float) -> Array:
        areas = self._each(lambda member, _: member.log_tail_area(time), np.zeros((1, 1)), -np.inf)
        return np.logaddexp.reduce(areas + np.log(self.weights.T[..., None]), axis=0)


def _times_of(rows: Array, times: Array) -> Array:
    return times[rows] if len(times) > 1 else times


@stored("cured")
@dataclass(frozen=True)
class Cured(Model):
    """``S(t) = p + (1 - p) * S_u(t)``. The cured ``fraction`` is ``p``, of shape (rows, 1)."""

    uncured: Model
    fraction: Array
    batched = ("fraction", "uncured")

    def _mix(self, uncured: Array) -> Array:
        """``-log(S)`` as ``log1p(F / S)``, which keeps its digits at both ends."""
        susceptible = 1 - self.fraction
        survival = self.fraction + susceptible * anp.exp(-uncured)
        return anp.log1p(-susceptible * anp.expm1(-uncured) / survival)

    def _before_the_end(self, times: Array) -> tuple[Array, Array]:
        """Which times are past the uncured's endpoint, and times with a slope in their place."""
        endpoint = self.uncured.endpoint()
        ended = (times >= endpoint) & (endpoint < np.inf)
        return ended, np.where(ended, endpoint / 2, times) if ended.any() else times

    def cumulative_hazard(self, times: Array) -> Array:
        ended, times = self._before_the_end(times)
        return self._mix(anp.where(ended, np.inf, self.uncured.cumulative_hazard(times)))

    def hazards(self, times: Array) -> tuple[Array, Array]:
        ended, times = self._before_the_end(times)
        uncured, log_hazard = self.uncured.hazards(times)
        uncured = anp.where(ended, np.inf, uncured)
        cumulative = self._mix(uncured)
        # The hazard of the uncured, times their share of the survivors: (1 - p) * S_u / S.
        log_share = anp.log1p(-self.fraction) - uncured + cumulative
        return cumulative, anp.where(uncured == np.inf, -np.inf, log_hazard + log_share)

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        return self.uncured.coefficients() | {"cured_fraction_": (self.fraction[:, 0], 0.0)}

    def core(self) -> Model:
        return self.uncured.core()

    def tail_index(self) -> Array:
        return np.full((len(self), 1), np.inf)


@stored("background")
@dataclass(frozen=True)
class WithBackground(Wrapper):
    """An excess hazard plus a known one, which is ``rates[k]`` from ``k * step`` on."""

    excess: Model
    step: float
    rates: Array
    batched = ("excess",)

    def _known(self, times: Array) -> tuple[Array, Array]:
        index = np.fmin(times / self.step, len(self.rates) - 1).astype(np.intp)
        reached, rate = (self.rates.cumsum() - self.rates) * self.step, self.rates[index]
        since = np.clip(times - index * self.step, 0, np.finfo(float).max)
        return reached[index] + rate * since, rate

    def cumulative_hazard(self, times: Array) -> Array:
        return self.excess.cumulative_hazard(times) + self._known(times)[0]

    def hazards(self, times: Array) -> tuple[Array, Array]:
        (cumulative, log_rate), (known, rate) = self.excess.hazards(times), self._known(times)
        return cumulative + known, np.logaddexp(log_rate, np.log(rate))

    def cured_fraction(self) -> Array:
        return self.excess.cured_fraction()

    def tail_index(self) -> Array:
        xi = self.excess.tail_index()
        return np.minimum(xi, 0.0) if self.rates[-1] > 0 else xi

    def log_tail_area(self, time: float) -> Array:
        if self.rates[-1] > 0:
            return np.full((len(self), 1), -np.inf)
        return self.excess.log_tail_area(time) - self.rates.sum() * self.step
