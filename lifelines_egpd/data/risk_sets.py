"""Right-censored samples, sorted and merged, and their Kaplan-Meier curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics import TINY, Array

# Sums of weights that differ by less than this share are equal, but for floating-point error.
_SUM_ERROR = 1e-9


@dataclass(frozen=True)
class RiskSets:
    """A batch of right-censored samples.

    ``times`` has a sorted row of positive times for each sample. ``counts[:, 0]`` is the weight of
    the events at each time, and ``counts[:, 1]`` the weight that leaves there less the weight that
    enters. The log-likelihood is then the first times the log hazard, less the second times the
    cumulative hazard, and delayed entry needs no code of its own.
    """

    times: Array
    counts: Array

    @classmethod
    def of_unsorted(cls, times: Array, observed: Array) -> "RiskSets":
        """Build from a row of untied times, and one of event flags, for each sample."""
        order = np.argsort(times, axis=1)
        counts = np.stack([np.take_along_axis(observed, order, 1), np.ones(times.shape)], axis=1)
        return cls(np.take_along_axis(times, order, 1), counts)

    @classmethod
    def of_shared(cls, times: Array, counts: Array) -> "RiskSets":
        """Build from counts over the same sorted times, without the times that a sample lacks.

        Ties are merged. Shorter samples are padded with their last time, at a weight of 0.
        """
        if (tied := times[1:] == times[:-1]).any():
            starts = np.flatnonzero(np.append(True, ~tied))
            times, counts = times[starts], np.add.reduceat(counts, starts, axis=2)
        used = (counts[:, 0] != 0) | (counts[:, 1] != 0)
        if used.all():
            return cls(np.broadcast_to(times, used.shape), counts)
        lengths = used.sum(axis=1, keepdims=True)
        filled = np.arange(max(lengths.max(), 1)) < lengths
        packed_times = np.zeros(filled.shape)
        packed = np.zeros((len(filled), 2, filled.shape[1]))
        packed_times[filled] = np.broadcast_to(times, used.shape)[used]
        packed[:, 0][filled], packed[:, 1][filled] = counts[:, 0][used], counts[:, 1][used]
        return cls(np.maximum.accumulate(packed_times, axis=1), packed)

    def take(self, rows: Array) -> "RiskSets":
        subset = RiskSets(self.times[rows], self.counts[rows])
        if "kaplan_meier" in vars(self):
            vars(subset)["kaplan_meier"] = tuple(array[rows] for array in self.kaplan_meier)
        return subset

    @cached_property
    def at_risk(self) -> Array:
        """The weight under observation just before each time.

        More events than that show that some came at the very time of entry, as claims equal to a
        reporting threshold do. All who enter at such a time are then at risk at it.
        """
        events, net = self.counts[:, 0], self.counts[:, 1]
        before = net[:, ::-1].cumsum(axis=1)[:, ::-1]
        if (at_entry := before < events * (1 - _SUM_ERROR)).any():
            before = np.where(at_entry, events + before - net, before)
        return np.maximum(before, events)

    @property
    def all_enter_late(self) -> Array:
        """Whether nobody in a sample is observed before its first time, which is then an entry."""
        return self.counts[:, 1].sum(axis=1) <= _SUM_ERROR * self.counts[:, 0].sum(axis=1)

    @cached_property
    def kaplan_meier(self) -> tuple[Array, Array]:
        """Kaplan-Meier, ``prod(1 - events / at_risk)``, at each time, and its drop there."""
        jumps = self.counts[:, 0] / np.maximum(self.at_risk, TINY)
        survival = np.cumprod(1 - jumps, axis=1)
        jumps[:, 1:] *= survival[:, :-1]
        return survival, jumps

    def nearest_on_steps(self, curve: Array, at: Array | slice = slice(None)) -> Array:
        """The nearest point to a curve on each step of the first sample's Kaplan-Meier curve.

        With ties, a continuous curve is right if it passes anywhere through the step.
        """
        after, drop = (array[0, at] for array in self.kaplan_meier)
        return np.clip(curve, after, after + drop)
