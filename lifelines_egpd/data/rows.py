"""The rows that a likelihood reads, under any kind of censoring."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics import TINY, Array
from ..storage import stored
from .risk_sets import RiskSets

# Up to this many rows, a bootstrap draws the rows themselves. Past it, it draws weights for groups.
MANY_ROWS = 2000
# The version of the rules by which a new fit reads rounded times.
ROUNDING_RULES = 2
# Marks a column of ``Rows`` in which joined rows have the same value: see ``Rows.joined``.
_SAME = {"merge": "same"}
# Marks one in which their values add up.
_SUM = {"merge": "sum"}
# Marks one in which they take their weighted mean.
_MEAN = {"merge": "mean"}


@stored("grouping settings")
@dataclass(frozen=True)
class GroupingSettings:
    """The constants of ``grouping``. A fit stores a copy; the defaults are for one with none."""

    # The fewest groups, and their number for each unit of a root of the sample size.
    coarse_groups: int = 48
    coarse_growth: float = 11
    fine_groups: int = 2000
    fine_growth: float = 16
    # This many groups move survival by about 1e-4, which no decision turns on.
    max_quick_groups: int = 160
    # However many pairs of times the intervals make, a summary keeps this many groups.
    min_groups: int = 32
    # An interval's term is about this much cheaper than a time's, so there may be as many more.
    intervals_per_group: int = 25
    # A summary with too many aims this far short, which makes a third round rare.
    undershoot: float = 0.9
    # Events whose background or relative hazard differ are sorted into this many classes of each.
    classes: int = 6


@stored("rows")
@dataclass(frozen=True)
class Rows:
    """Each event lies between ``lower`` and ``upper``, and its row is watched from ``entry`` on.

    The bounds are equal for an observed event, and ``upper`` is ``inf`` for a right-censored row.
    A row's hazard is ``relative_hazard`` times the model's, plus that from other causes.
    ``background`` holds the latter: its rate at an event, or its integral over an interval.

    ``frequencies`` says whether the weights count rows. If not they are sampling weights, and a
    unit of weight adds ``ess_per_weight`` to the effective sample size. ``variance`` is that of a
    row's weight over resamples.
    They are ``informative`` if they depend on the outcome, as in a case-cohort study.
    ``rounding`` is None unless the user said how times were rounded, which the bounds then show.
    ``rounding_rules`` is the version of the rules for reading them, and ``time_for_zero`` is the
    time to which events recorded at 0 were moved, if any were.

    Derive rows with ``take``, ``joined`` or ``dataclasses.replace``, which carry every column.
    """

    lower: Array = field(metadata=_SAME)
    upper: Array = field(metadata=_SAME)
    entry: Array = field(metadata=_SAME)
    weights: Array = field(metadata=_SUM)
    background: Array = field(metadata=_MEAN)
    relative_hazard: Array = field(metadata=_MEAN)
    variance: Array = field(metadata=_SUM)
    frequencies: bool = True
    informative: bool = False
    ess_per_weight: float = 1.0
    rounding: str | None = None
    rounding_rules: int = ROUNDING_RULES
    time_for_zero: float = 0.0
    grouping: GroupingSettings = field(default=GroupingSettings())

    @classmethod
    def of(
        cls,
        lower: Array,
        upper: Array,
        entry: Any = 0.0,
        weights: Any = 1.0,
        background: Any = 0.0,
        relative_hazard: Any = 1.0,
    ) -> "Rows":
        """Build from single rows. A number stands for a constant column."""
        entry, weights, background, relative_hazard = (
            np.broadcast_to(values, len(lower))
            for values in (entry, weights, background, relative_hazard)
        )
        return cls(lower, upper, entry, weights, background, relative_hazard, variance=weights)

    @property
    def columns(self) -> dict[str, Array]:
        return {one.name: getattr(self, one.name) for one in fields(self) if one.metadata}

    def __len__(self) -> int:
        return len(self.lower)

    def take(self, rows: Array) -> "Rows":
        changes: dict[str, Any] = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, **changes)

    def joined(self, groups: Array) -> "Rows":
        """Join the rows that share a number in ``groups``, which run from 0 without gaps.

        Weights add up, and a group takes its weighted mean ``relative_hazard`` and ``background``.
        """
        one_of_each = np.zeros(groups.max() + 1, dtype=np.intp)
        one_of_each[groups] = np.arange(len(groups))
        shares = self.weights / np.bincount(groups, self.weights)[groups]
        changes: dict[str, Any] = {}
        for column in fields(self):
            values, merge = getattr(self, column.name), column.metadata.get("merge")
            if merge == "sum":
                changes[column.name] = np.bincount(groups, values)
            elif merge == "same" or (merge and values.min() == values.max()):
                changes[column.name] = values[one_of_each]
            elif merge:  # as a deviation from one of the group, which is exact if all are alike
                gaps = values - values[one_of_each][groups]
                changes[column.name] = values[one_of_each] + np.bincount(groups, shares * gaps)
        return replace(self, **changes)

    @cached_property
    def exact(self) -> Array:
        return self.lower == self.upper

    @cached_property
    def interval_censored(self) -> Array:
        return ~self.exact & (self.upper < np.inf)

    @property
    def exits(self) -> Array:
        """The time at which each row was last seen."""
        return np.where(self.upper < np.inf, self.upper, self.lower)

    @cached_property
    def last_time(self) -> float:
        return float(max(self.lower.max(), self.upper.max(where=self.interval_censored, initial=0)))

    @property
    def size(self) -> float:
        """The effective number of rows."""
        return float(self.weights.sum(where=self.weights > 0) * self.ess_per_weight)

    @property
    def events(self) -> float:
        """The effective number of events."""
        return float(self.weights.sum(where=self.upper < np.inf) * self.ess_per_weight)

    @property
    def midpoints(self) -> Array:
        if not self.interval_censored.any():
            return self.lower
        return np.where(self.interval_censored, (self.lower + self.upper) / 2, self.lower)

    @cached_property
    def risk_sets(self) -> RiskSets:
        """The rows as one right-censored sample."""
        if self.entry.any() or self.interval_censored.any() or (self.weights != 1).any():
            return self.sample(self.weights[None])
        # Positive floats sort as their bits do, and the spare sign bit makes room for the event
        # flag. Sorting such keys is several times faster than finding an order and applying it.
        keys = self.lower.view(np.uint64) << np.uint64(1) | self.exact
        keys.sort()
        counts = np.ones((1, 2, len(keys)))
        counts[0, 0] = keys & np.uint64(1)
        return RiskSets.of_shared((keys >> np.uint64(1)).view(float), counts)

    @property
    def greenwood(self) -> Array:
        """The variance of the log of Kaplan-Meier at each of the risk sets' times.

        It is ``cumsum(d / (n * (n - d + 1)))``, for ``d`` events among ``n`` at risk: Greenwood's
        formula (1926, Reports on Public Health and Medical Subjects 33), with 1 to keep it finite.
        """
        events, at_risk = self.risk_sets.counts[0, 0], self.risk_sets.at_risk[0].clip(TINY)
        return np.cumsum(events / at_risk / ((at_risk - events) * self.ess_per_weight + 1))

    def sample(self, weights: Array) -> RiskSets:
        """The rows as right-censored samples, one for each row of ``weights``.

        A bracketed event stands at the middle of its interval, which serves for a first guess.
        """
        exits, late = self.midpoints, self.entry > 0
        signs = np.stack([self.upper < np.inf, np.ones(len(exits), dtype=bool)])
        counts = weights[:, None] * signs
        if late.any():
            exits = np.concatenate([exits, self.entry[late]])
            counts = np.concatenate([counts, weights[:, None, late] * [[0], [-1]]], axis=2)
        order = np.argsort(exits)
        return RiskSets.of_shared(exits.take(order), counts.take(order, axis=2))

    @cached_property
    def distinct(self) -> "Rows":
        """Sort the rows, and join those that are alike. A few with sampling weights stay apart."""
        apart = not self.frequencies and len(self) <= MANY_ROWS
        keys = [self.relative_hazard, self.background, self.entry, self.upper, self.lower]
        keys = [self.weights, *keys] if apart else keys
        keys = [key for key in keys if key.min() < key.max()] or [self.lower]
        order = np.argsort(self.lower)  # much the faster, and enough without ties
        if np.diff(self.lower[order]).all():
            return self.take(order)
        order = np.lexsort(keys)
        differs = np.full(len(order), apart)
        for key in keys:
            ordered = key[order]
            differs[1:] |= ordered[1:] != ordered[:-1]
        differs[0] = True
        groups = np.empty(len(order), dtype=np.intp)
        groups[order] = differs.cumsum() - 1
        return self.joined(groups)
