"""Rows that share a baseline, each with its own hazard ratios: one by one, and standardised.

A row's hazard is as in ``Scaled``, plus its own from a life table if there is one. Standardised, or
directly adjusted, survival is ``S(t) = sum(w[i] * S[i](t))`` over the rows (Makuch, 1982, Journal
of Chronic Diseases 35). Its hazard is ``sum(w[i] * S[i](t) * h[i](t)) / S(t)``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..life_tables.table import Population
from ..models.base import Model
from ..models.excess import Separable
from ..models.scaled import bspline_basis, exposures
from ..numerics import BLOCK, TINY, Array, blocks, product
from ..storage import stored

# One less a weight keeps only half of that weight's digits if it is smaller than this.
_TINY_WEIGHT = 1e-8
# Survival keeps 13 digits of a cumulative hazard that is at least this.
_SMALL_HAZARD = 1e-3
# Up to this many rows, it is quicker to take them one by one than to build a basis for all.
_FEW_ROWS = 8
# Areas are also cut at these shares of the first time at which the hazard bends.
_EARLY_SHARES = np.array([1e-3, 0.02, 0.2])
# With a life table they are cut at these ages too. Past 100, few are left.
_AGES = np.append(np.arange(100), [104, 110, 130, 1000])


def _cumulative(ratios: Array, knots: Array, at_knots: Array, times: Array, base: Array) -> Array:
    """From (draws, rows, knots) and the baseline's (draws, times), to (draws, rows, times)."""
    if ratios.shape[1] > _FEW_ROWS:
        scaled = product(ratios, exposures(at_knots, base))
    else:  # The ratio is linear in the baseline's H between knots, so trapezoids are exact.
        levels = np.hstack([np.zeros((len(at_knots), 1)), at_knots])
        widths, piece = np.fmax(np.diff(levels, append=np.inf), TINY), knots.searchsorted(times)
        first = np.concatenate([ratios[..., :1], ratios], axis=2)
        half_rise = np.diff(first, append=first[..., -1:]) / 2
        reached = np.zeros(first.shape)
        reached[..., 1:] = ((first + half_rise) * widths[:, None])[..., :-1].cumsum(axis=2)
        at = piece + np.arange(0, levels.size, levels.shape[1])[:, None]
        since = np.maximum(base - levels.take(at), 0)
        share = np.minimum(since / widths.take(at), 1)[:, None]
        at = piece[:, None] + np.arange(0, first.size, first.shape[2]).reshape(len(first), -1, 1)
        scaled = reached.take(at) + since[:, None] * (first.take(at) + share * half_rise.take(at))
    return np.where(spent[:, None], np.inf, scaled) if (spent := base == np.inf).any() else scaled


def _pool(weights: Array, each: Array, log_rates: Array | None = None) -> list[Array]:
    """``-log(weights @ exp(-each))``, exact near 0 and far out; and the log hazard, if given."""
    least, rates = each.min(axis=1), []
    gaps = least[:, None] - each
    if log_rates is not None:
        alive = np.where(each == least[:, None], 0.0, gaps) + np.log(weights)[:, None]
        rates = [logsumexp(alive + log_rates, axis=1) - logsumexp(alive, axis=1)]
    if len(weights) == 1:
        log_share = np.zeros(1)
    elif weights.min() < _TINY_WEIGHT or least.min() > _SMALL_HAZARD:
        log_share = np.minimum(np.log(weights @ np.exp(gaps, out=gaps)), 0)
    else:  # Rounding must not take away more than the weight of the row with the least.
        log_share = np.log1p(np.maximum(weights @ np.expm1(gaps, out=gaps), weights.min() - 1))
    return [np.where(least == np.inf, np.inf, least - log_share), *rates]


def _tail_indices(base: Model, last_ratios: Array, people: Population | None) -> Array:
    """Each row's, as (draws, rows): a power law ``t ** (-1 / xi)`` is raised to the last ratio."""
    xi = base.tail_index() / last_ratios
    if people is None:
        return xi
    return np.where(people.hazards(np.array([[np.inf]]))[1].T > 0, np.minimum(xi, 0), xi)


@dataclass(frozen=True)
class Profiles(Model):
    """A batch with a distribution for each row, on one ``base``. ``ratios`` is (rows, knots).

    With ``given``, of shape (rows, 1), each is of the further time from there.
    ``interpolant`` is a quicker way to the base's cumulative hazard, for very many times.
    """

    base: Model
    knots: Array
    ratios: Array
    people: Population | None = None
    given: Array | None = None
    interpolant: Callable[[Array], Array] | None = None

    def __len__(self) -> int:
        return len(self.ratios)

    def take(self, rows: Array) -> "Profiles":
        people = None if self.people is None else self.people.take(rows)
        given = None if self.given is None else self.given[rows]
        return replace(self, ratios=self.ratios[rows], people=people, given=given)

    @cached_property
    def _at_knots(self) -> Array:
        return (self.interpolant or self.base.cumulative_hazard)(self.knots[None])

    def _from_birth(self, times: Array) -> Array:
        base = (self.interpolant or self.base.cumulative_hazard)(times.reshape(1, -1))
        ratios = self.ratios[None] if len(times) == 1 else self.ratios[:, None]
        total = _cumulative(ratios, self.knots, self._at_knots, times, base.reshape(times.shape))
        total = total.reshape(len(self), times.shape[1])
        return total if self.people is None else total + self.people.hazards(times)[0]

    def cumulative_hazard(self, times: Array) -> Array:
        if self.given is None:
            return self._from_birth(times)
        reached = self._from_birth(self.given + np.pad(times, ((0, 0), (1, 0))))
        rise, ended = np.maximum(reached[:, 1:] - reached[:, :1], 0), reached[:, :1] == np.inf
        return np.where(ended, np.where(times > 0, np.inf, 0.0), rise) if ended.any() else rise

    def hazards(self, times: Array) -> tuple[Array, Array]:
        ages = times if self.given is None else self.given + times
        base, log_rate = (one.reshape(ages.shape) for one in self.base.hazards(ages.reshape(1, -1)))
        ratios = self.ratios[None] if len(ages) == 1 else self.ratios[:, None]
        ratio = ratios @ bspline_basis(self.knots, self._at_knots, ages, base)
        log_rate = log_rate + np.log(ratio).reshape(len(self), ages.shape[1])
        if self.people is not None:
            log_rate = np.logaddexp(log_rate, np.log(self.people.hazards(ages)[1]))
        return self.cumulative_hazard(times), log_rate

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        return {}

    def endpoint(self) -> Array:
        start = np.zeros((len(self), 1)) if self.given is None else self.given
        return np.maximum(self.base.endpoint() - start, 0)

    def tail_index(self) -> Array:
        return _tail_indices(self.base, self.ratios[None, :, -1], self.people).T


def _birthdays(people: Population) -> Array:
    """Those of the youngest, which are everyone's if ages are in whole years."""
    return (_AGES - people.age.min()) * people.per_year


@stored("expected survival")
@dataclass(frozen=True)
class ExpectedSurvival(Model):
    """The mean of these people's survival under their life table, once for each of ``rows``."""

    people: Population
    weights: Array
    rows: Array
    batched = ("rows",)

    def _pooled(self, times: Array, with_rates: bool) -> Array:
        distinct, index = np.unique(times, return_inverse=True)
        pooled = np.empty((1 + with_rates, 1, len(distinct)))
        for span in blocks(len(distinct), 32 * BLOCK // len(self.weights)) if times.size else ():
            cumulative, rate = self.people.hazards(distinct[None, None, span])
            pooled[..., span] = _pool(
                self.weights, cumulative, np.log(rate) if with_rates else None
            )
        return pooled[:, 0, index.reshape(times.shape)] + np.zeros((len(self), 1))

    def cumulative_hazard(self, times: Array) -> Array:
        return self._pooled(times, with_rates=False)[0]

    def hazards(self, times: Array) -> tuple[Array, Array]:
        cumulative, log_rate = self._pooled(times, with_rates=True)
        return cumulative, log_rate

    def breakpoints(self) -> Array:
        return _birthdays(self.people)

    def tail_index(self) -> Array:
        last_rates = self.people.hazards(np.array([[np.inf]]))[1]
        return np.full((len(self), 1), 0.0 if last_rates.all() else np.inf)


@stored("cohort")
@dataclass(frozen=True)
class StandardisedSurvival(Separable):
    """The mean of the rows' survival curves, under ``weights`` that sum to 1.

    ``ratios`` is (draws, rows, knots), and ``base`` has as many draws. The batch is those at the
    positions ``chosen``, so that taking from it copies nothing large.
    """

    base: Model
    knots: Array
    ratios: Array
    weights: Array
    people: Population | None
    chosen: Array

    @classmethod
    def of(
        cls, base: Model, knots: Array, ratios: Array, weights: Array, people: Population | None
    ) -> "StandardisedSurvival":
        return cls(base, knots, ratios, weights / weights.sum(), people, np.arange(len(base)))

    def __len__(self) -> int:
        return len(self.chosen)

    def take(self, rows: Array) -> "StandardisedSurvival":
        return self._replace(chosen=self.chosen[rows])

    def _replace(self, **changes: Any) -> "StandardisedSurvival":
        """A copy with the same baseline and ratios, which need not be worked on again."""
        copy = replace(self, **changes)
        vars(copy).update(_at_knots=self._at_knots, _kinds=self._kinds)
        return copy

    def separated(self) -> tuple["StandardisedSurvival", Model | None]:
        if self.people is None:
            return self, None
        return self._replace(people=None), ExpectedSurvival(self.people, self.weights, self.chosen)

    def is_additive(self) -> bool:
        return self.people is None or len(self.weights) == 1 or len(self._kinds) == 1

    @cached_property
    @np.errstate(all="ignore")
    def _at_knots(self) -> Array:
        return self.base.cumulative_hazard(self.knots[None])

    @cached_property
    def _kinds(self) -> list[Array]:
        """The rows that have each set of ratios, if there are few sets: as arms of a trial have."""
        kind = np.unique(np.log(self.ratios[0]).round(12), axis=0, return_inverse=True)[1].ravel()
        few = kind.max() < min(_FEW_ROWS, len(kind) - 1)
        return [np.flatnonzero(kind == k) for k in range(kind.max() + 1)] if few else []

    def _expected(self, people: Population, times: Array, with_rates: bool) -> list[Array]:
        """The life table's cumulative and log hazard, as (len(times), rows or kinds, times)."""
        distinct, index = np.unique(times, return_inverse=True)
        cumulative, rate = people.hazards(distinct[None, None])
        parts = [cumulative, np.log(rate)] if with_rates else [cumulative]
        pooled = [
            _pool(self.weights[rows] / self.weights[rows].sum(), *(one[:, rows] for one in parts))
            for rows in self._kinds
        ]
        parts = list(np.stack(pooled, axis=2)) if pooled else parts
        return [one[0].take(index.reshape(times.shape), axis=1).swapaxes(0, 1) for one in parts]

    def of_row(self, row: int, times: Array) -> Array:
        """The cumulative hazard of one row alone."""
        base = self.base.take(self.chosen).cumulative_hazard(times)
        ratios = self.ratios[self.chosen, row, None]
        own = _cumulative(ratios, self.knots, self._at_knots[self.chosen], times, base)[:, 0]
        person = self.people and self.people.take(slice(row, row + 1))
        return own if person is None else own + person.hazards(times)[0]

    def _standardised(self, times: Array, base: Array, base_rate: Array | None = None) -> Array:
        """From the baseline's cumulative hazard, and perhaps its log hazard, to the rows' mean."""
        with_rates, weights, ratios = base_rate is not None, self.weights, self.ratios
        if self._kinds:
            weights = np.array([weights[rows].sum() for rows in self._kinds])
            ratios = ratios[:, [rows[0] for rows in self._kinds]]
        pooled = np.empty((1 + with_rates, *base.shape))
        cells = 4 * BLOCK // max(len(weights), len(self.knots))  # as many as fit in the cache
        width = min(cells, 32 * BLOCK // (len(self.weights) * max(len(times), 1)))
        for span in blocks(times.shape[1], width) if base.size else ():
            known = self.people and self._expected(self.people, times[:, span], with_rates)
            for draws in blocks(len(self), cells // max(len(times[0, span]), len(self.knots) // 4)):
                chosen, own = self.chosen[draws], draws if len(times) > 1 else slice(None)
                some = ratios if len(ratios) == len(chosen) == 1 else ratios[chosen]
                place = self.knots, self._at_knots[chosen], times[own, span], base[draws, span]
                each, rates = _cumulative(some, *place), None
                if known:
                    each += known[0][own]
                if base_rate is not None:
                    ratio = product(some, bspline_basis(*place))
                    rates = np.log(ratio) + base_rate[draws, None, span]
                    rates = np.logaddexp(rates, known[1][own]) if known else rates
                pooled[:, draws, span] = _pool(weights, each, rates)
        return pooled

    def cumulative_hazard(self, times: Array) -> Array:
        return self._standardised(times, self.base.take(self.chosen).cumulative_hazard(times))[0]

    def hazards(self, times: Array) -> tuple[Array, Array]:
        base, base_rate = self.base.take(self.chosen).hazards(times)
        cumulative, log_rate = self._standardised(times, base, base_rate)
        return cumulative, log_rate

    def coefficients(self) -> dict[str, tuple[Array, float]]:
        return self.base.take(self.chosen).coefficients()

    def endpoint(self) -> Array:
        return self.base.endpoint()[self.chosen]

    def breakpoints(self) -> Array:
        bends = np.union1d(self.knots, self.base.breakpoints())
        times = np.append(bends[bends > 0][0] * _EARLY_SHARES, bends)
        return times if self.people is None else np.append(times, _birthdays(self.people))

    def cured_fraction(self) -> Array:
        return Model.cured_fraction(replace(self, people=None))

    def tail_index(self) -> Array:
        each = _tail_indices(self.base, self.ratios[:, :, -1], self.people)
        return each.max(axis=1, keepdims=True)[self.chosen]
