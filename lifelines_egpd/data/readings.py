"""Settle how a figure is to be read, by checking each reading against its numbers at risk.

A tracing does not say whether its points are steps or readings along the line, nor whether its axis
is in percent. A table does not say whether it counts before or after the events at each time. But
censoring only removes patients, so for any two times s < t the numbers at risk obey

    n(t) / n(s) <= S(t) / S(s),

and the events between them are from n(t) [S(s) / S(t) - 1] to n(s) [1 - S(t) / S(s)]. The usual
reading is taken unless it breaks these bounds and another does not, or unless another matches the
table with next to no censoring.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from ..messages import warn
from ..numerics import Array
from .digitised import CLICK_ERROR, Tracing
from .figure_tables import START_TOLERANCE, Points
from .layouts import AMBIGUOUS_TABLE

PointsAre = Literal["steps", "readings"]
Counted = Literal["before", "after"]
Axis = Literal["proportion", "percent"]

# A curve may be traced wrongly by this share of its axis, at worst.
MAX_MISFIT = 0.01
# The bounds allow for this many clicks' errors, along each axis.
_CLICKS = 2
# Between two readings a curve strays from the straight line by at most this many standard errors.
_STANDARD_ERRORS = 3
# A tall step is at least this share of the axis.
_TALL_STEP = 0.02
# A drop of up to this many events may be a single step, even where times are not tied.
_FEW_EVENTS = 2.5
# A step stands alone if it has this share of all the curve's fall nearby.
_ISOLATED = 0.8
# Nearby is within this many clicks' errors, on either side.
_NEARBY = 6
# Steps fall on the table's times by design, and not by chance, if they add up to this share of the
# axis.
_BY_DESIGN = 0.1
# So many points are not one for each visit, and it matters little how they are joined.
_MANY_POINTS = 30
# One reading explains a number at risk if it needs under this share of another's censoring.
_SAME_FALL = 0.15
# A count after a time is the count this much later, as a share of the time.
_JUST_AFTER = 2e-6


@dataclass(frozen=True)
class RiskTable:
    """The numbers at risk at increasing times, and any total of events."""

    times: Array
    counts: Array
    events: int | None


@dataclass(frozen=True)
class Reading:
    """One way to read the clicked points and the table that was printed under them."""

    clicked: Tracing
    printed: RiskTable
    points_are: PointsAre
    counted: Counted

    @cached_property
    def _traced(self) -> Tracing:
        return self.clicked.as_steps() if self.points_are == "steps" else self.clicked

    @cached_property
    def on_step(self) -> Array:
        """Which of the table's times fall on a tall step, as when events are found at visits."""
        curve, times = self._traced, self.printed.times
        above, below = curve.around(times, _CLICKS)
        earlier, later = curve.around(times, _NEARBY)
        drop = above - below
        several_events = drop * self.printed.counts > _FEW_EVENTS * above
        alone = drop >= _ISOLATED * (earlier - later)
        found = (drop >= _TALL_STEP * curve.height) & several_events & alone & (times > 0)
        return found & (drop[found].sum() >= _BY_DESIGN * curve.height)

    @cached_property
    def curve(self) -> Tracing:
        """With those steps exactly at their times, so that no wobble puts one on the wrong side."""
        return self._traced.snapped_to(self.printed.times[self.on_step], _CLICKS)

    @cached_property
    def times(self) -> Array:
        """The times just before which the patients were counted."""
        return self.printed.times * (1 + _JUST_AFTER * (self.counted == "after"))

    def table(self) -> RiskTable:
        """From time 0, with each number counted just before its time."""
        times, counts = self.times, self.printed.counts
        if times[0] == 0:
            return replace(self.printed, times=times)
        if (first := self.curve.at(times[0])) < 1 - MAX_MISFIT * self.curve.height:
            raise ValueError(
                f"at_risk starts at time {times[0]:g}, when survival is already {first:.3g}, so "
                "its first row must be at time 0. Add the number of patients at the start. If "
                "nobody had the event before that time, pass points_are='steps'."
            )
        return replace(self.printed, times=np.append(0, times), counts=np.append(counts[0], counts))

    def conflict(self, certain: bool = False) -> str:
        """How this reading breaks the bounds, or "" if it does not.

        With ``certain``, the tracing may be at its worst, and the true curve may take any path from
        one clicked point to the next.
        """
        times, counts, events = self.times, self.printed.counts, self.printed.events
        highest, lowest = self._survival_bounds(certain)
        # n / S never rises, so its least value so far limits each later number at risk.
        allowed = np.minimum.accumulate((counts + 0.5) / lowest) * highest
        if (over := counts - allowed).max() > 0.5:
            k = over.argmax()
            return (
                f"at_risk has {counts[k]} at time {times[k]:.4g}, but the curve's fall leaves at "
                f"most {allowed[k]:.0f} of those who were at risk earlier"
            )
        if events is None:
            return ""
        last = self.curve.survival[-1] - _CLICKS * CLICK_ERROR * self.curve.height
        most = counts @ (1 - np.append(lowest[1:], last) / highest).clip(0, 1)
        least = counts[1:] @ (lowest[:-1] / highest[1:] - 1).clip(0)
        if not least - 1 <= events <= most + 1:
            return f"they allow from {least:.0f} to {most:.0f} events, and not events={events}"
        return ""

    def _survival_bounds(self, certain: bool) -> tuple[Array, Array]:
        """The highest and the lowest that the true curve may be at the table's times."""
        clicked, curve, times = self.clicked, self.curve, self.times
        highest, lowest = curve.around(times, _CLICKS)
        after = clicked.times.searchsorted(times).clip(1, len(clicked.times) - 1)
        since, until = times - clicked.times[after - 1], clicked.times[after] - times
        between = np.minimum(since, until) > _CLICKS * clicked.slack
        top, foot = clicked.survival[after - 1], clicked.survival[after]
        if certain:
            highest, lowest = np.where(between, top, highest), np.where(between, foot, lowest)
        elif self.points_are == "readings":
            # Of the events between two readings, the number before a time is binomial.
            share = since / np.where(between, since + until, np.inf)
            variance = share * (1 - share) * (top - foot) * top / np.maximum(self.printed.counts, 1)
            margin = _STANDARD_ERRORS * np.sqrt(variance)
            highest, lowest = highest + margin, lowest - margin
        lowest = np.where(until < 0, 0, lowest)  # past the tracing's end
        highest, lowest = np.where(self.on_step, curve.at(times), [highest, lowest])
        error = (MAX_MISFIT if certain else _CLICKS * CLICK_ERROR) * curve.height
        highest, lowest = np.where(times > 0, [highest + error, lowest - error], 1).clip(1e-9, 1)
        return highest, lowest


def choose(
    clicked: Tracing, table: RiskTable, points_are: PointsAre | None, counted: Counted | None
) -> tuple[Reading, dict[str, Reading]]:
    """The reading to use, and others that may be right, each by the argument that differs."""
    many = len(clicked.times) > _MANY_POINTS  # then only a certain conflict outweighs their look
    coarse = not many and _is_coarse(clicked, table)
    # Taken for steps, a few readings would hide that a table with no time 0 has missed events.
    sampled = clicked.looks_sampled() or (coarse and table.times[0] > 0)
    kinds: list[PointsAre] = ["readings", "steps"] if sampled else ["steps", "readings"]
    sides: list[Counted] = ["before", "after"]
    kinds, sides = [points_are] if points_are else kinds, [counted] if counted else sides
    readings = [Reading(clicked, table, kind, side) for kind, side in product(kinds, sides)]
    chosen, *others = [one for one in readings if not one.conflict(certain=many)] or readings[:1]
    if table.times[0] > 0:  # the number at the start then depends on the reading
        return chosen, {}

    rivals = {}
    for other in others:
        if other.points_are == chosen.points_are and other.on_step.any():
            rivals["counted"] = other
        elif other.counted == chosen.counted and coarse:
            rivals["points_are"] = other
    for name, other in list(rivals.items()):
        if _explains_the_table(other, chosen):
            return other, {name: chosen}
        if _explains_the_table(chosen, other):
            del rivals[name]
    return chosen, rivals


def _explains_the_table(one: Reading, other: Reading) -> bool:
    """Whether the number at risk falls just as ``one`` does, where the two readings first differ.

    ``other`` would then need censoring that matches the gap between them by chance.
    """
    counts = one.printed.counts
    ours, theirs = (each.curve.at(each.times) - counts / counts[0] for each in (one, other))
    differ = abs(ours - theirs) >= _TALL_STEP * one.curve.height
    return bool(differ.any() and abs(ours[differ][0]) < _SAME_FALL * theirs[differ][0])


def _is_coarse(clicked: Tracing, table: RiskTable) -> bool:
    """Whether most of the fall is in drops of several events, between points at different times.

    A point for each event, or for each corner of a step, leaves no doubt that the points are steps.
    """
    drops, gaps = -np.diff(clicked.survival), np.diff(clicked.times)
    at_risk = np.interp(clicked.times[:-1], table.times, table.counts)
    several = drops * at_risk > _FEW_EVENTS * clicked.survival[:-1]
    return drops[several & (gaps > _CLICKS * clicked.slack)].sum() > drops.sum() / 2


def survival_curve(points: Points, table: RiskTable, axis: Axis | None) -> Tracing:
    """The points as survival, from a proportion or a percentage of survival or of incidence."""
    times, heights, top = points.times, points.heights, points.heights.max()
    if points.signed:
        axis = "proportion"
    percent = axis == "percent" or (axis is None and top > 1 + START_TOLERANCE)
    shares = heights / (100 if percent else 1)
    early = times <= np.median(times)
    rising = shares[early].mean() < shares[~early].mean() if (~early).any() else False
    incidence = rising and shares[times.argmin()] < 0.5
    if (abs(shares - 0.5) > 0.5 + START_TOLERANCE).any() or (
        percent and top < 50 and not incidence
    ):
        fault = f"not what axis={axis!r} says" if axis else "neither a proportion nor a percentage"
        raise ValueError(
            f"Survival in points runs from {heights.min():g} to {top:g}, so it is {fault}. Check "
            "the digitiser's axes, and that time comes first."
        )
    if not incidence:
        return Tracing.of(times, shares)

    curve, doubt = Tracing.of(times, 1 - shares), ""
    if axis is None and not percent:
        percent = _is_small_percentage(curve, table, points.heading)
        if percent:
            curve = replace(curve, survival=1 - (1 - curve.survival) / 100)
        taken, other = ("percent", "proportion") if percent else ("proportion", "percent")
        doubt = f" Its axis was read as axis={taken!r}. If that is wrong, pass axis={other!r}."
    reached = 1 - curve.survival[-1]
    warn(
        f"The curve rises, to {reached:.2%}, so it was read as cumulative incidence: survival is "
        f"1 minus it. That is wrong for a cumulative hazard, or with competing risks.{doubt}",
        AMBIGUOUS_TABLE,
    )
    return replace(curve, height=min(2 * reached, 1.0))  # such a figure's axis is seldom whole


def _is_small_percentage(curve: Tracing, table: RiskTable, heading: str) -> bool:
    """Whether an incidence that ends below 1, and was traced as a proportion, is in percent."""
    incidence, reached = 1 - curve.at(table.times), 1 - curve.survival[-1]
    if table.events is not None:  # a percentage allows at most half of this many
        return table.events < 1 + table.counts[0] * reached / 50
    # Another arm's table would also break the bounds, but not by a factor of 4.
    left = 1 - table.counts / table.counts[0]
    too_few_left = (incidence > reached / 4) & (left < incidence / 4)
    return bool(too_few_left.any() or re.search("%|per ?cent", heading.lower()))
