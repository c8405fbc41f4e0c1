"""Rebuild the rows behind a published Kaplan-Meier curve.

The task is that of Guyot, Ades, Ouwens and Welton (2012, BMC Medical Research Methodology 12:9),
who iterate. Here it is solved through the identity ``n(t) = n(0) * S(t-) * G(t-)``, in which ``n``
is the number at risk and ``G`` is the Kaplan-Meier curve of censoring:

1. Isotonic regression of the traced points gives ``S``.
2. Each number at risk gives ``G`` at its time, and a monotone cubic (PCHIP) joins those values.
3. Between two such times, ``n(0) * integral of G d(-S)`` is rounded to give the events, and the
   others who leave are censored. Each kind is placed at even quantiles of its own integral.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import get_args

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq, isotonic_regression

from ..hints import Number
from ..messages import Affects, Code, warn
from ..numerics import Array
from . import columns
from .digitised import CLICK_ERROR, Tracing
from .figure_tables import Table, read_at_risk, read_points
from .readings import (
    MAX_MISFIT,
    Axis,
    Counted,
    PointsAre,
    Reading,
    RiskTable,
    choose,
    survival_curve,
)

TABLE_AND_CURVE_DISAGREE = Code("table-and-curve-disagree", Affects.OUTPUT)
RECONSTRUCTION_ASSUMED = Code("reconstruction-assumed", Affects.OUTPUT)

# A tracing and its table reach times within this ratio of each other, if they share a unit.
_MAX_TIME_RATIO = 2.5
# The integrals use the traced points, and this many more between two numbers at risk.
_GRID_POINTS = 50
# Times are rounded to this many significant digits, or one more.
_DIGITS = 8
# Bounds on the log of the power that moves censoring earlier or later, to meet a total of events.
_MAX_LOG_POWER = 6.0
# Two readings of a figure differ if their events or their total time differ by this share.
_READINGS_DIFFER = 0.05
# A tracing stops too soon if this share of the events would be expected after its end,
_MAX_LOST_SHARE = 0.1
# and so many that the chance of there being none, exp(-5), is under 1%.
_MAX_LOST_EVENTS = 5


def reconstruct_ipd(
    points: Table,
    at_risk: Table | Number,
    events: Number | None = None,
    *,
    points_are: PointsAre | None = None,
    counted: Counted | None = None,
    axis: Axis | None = None,
) -> pd.DataFrame:
    """Reconstruct individual patient data from a traced Kaplan-Meier curve.

    The result has exactly the given numbers at risk, and the given total of events. There is a
    warning if the table and the curve cannot both be true. Nothing is random.

    The last three arguments are seldom needed. Left as ``None``, each is worked out from the points
    and the numbers at risk. Where those cannot tell, and it matters, a warning names the argument.

    Parameters
    ----------
    points : DataFrame, array-like or dict
        Time and survival, as a digitiser saves them: with any headings or none, as proportions or
        percentages, and in any order. It is best to click both corners of each step. Trace to the
        curve's end, as no event is placed after the last point. A curve that rises is read as
        cumulative incidence, with a warning.
    at_risk : DataFrame, array-like, dict or int
        Time and the number at risk, in the unit of ``points``. The times may run down the table or
        across it, and a cell may be text such as "2,000" or "200 (0)". The first time is 0, or any
        time up to the first event. Or give just the number at the start: then nobody is censored
        before the end, unless ``events`` says otherwise. The limit is 10 million patients.
    events : int, optional
        The total of events, if it was published.
    points_are : {"steps", "readings"}, optional
        "steps" if survival holds from each point until the next, as when the foot of each step was
        clicked. "readings" if it falls between them, as when it was read off at chosen times.
    counted : {"before", "after"}, optional
        Whether each number at risk was counted just before its time, as is usual, or just after
        the events at that time, as lifelines' ``add_at_risk_counts`` prints it. It matters only if
        events fall on the table's times, as they do when they are found at scheduled visits.
    axis : {"proportion", "percent"}, optional
        The scale of the heights in ``points``. It is in doubt only for an incidence below 1.1.

    Returns
    -------
    pandas.DataFrame
        A row for each patient, in order of ``time``. ``event`` is 1, or 0 if they are censored.

    Examples
    --------
    >>> from lifelines_egpd import reconstruct_ipd
    >>> points = [(0, 100), (2, 100), (2, 80), (7, 80), (7, 40), (10, 40)]
    >>> rows = reconstruct_ipd(points, at_risk={0: 5, 5: 2})
    >>> len(rows), rows.query("event == 1")["time"].round(2).tolist()
    (5, [2.0, 7.0])
    """
    for name, value, choices in (
        ("points_are", points_are, get_args(PointsAre)),
        ("counted", counted, get_args(Counted)),
        ("axis", axis, get_args(Axis)),
    ):
        if value is not None and not (isinstance(value, str) and value in choices):
            raise ValueError(f"{name} must be one of {choices}, or None; got {value!r}.")
    marks, counts = read_at_risk(at_risk)
    total = None
    if events is not None:
        whole = int(events) if isinstance(events, float) and events % 1 == 0 else events
        total = columns.whole_number(whole, "events", 0, int(counts[0]))
    table = RiskTable(marks, counts, total)
    clicked = survival_curve(read_points(points), table, axis)
    reading, rivals = choose(clicked, table, points_are, counted)
    rows = _rebuild(reading)
    if disagreement := _disagreement(rows, reading):
        warn(f"The table and the curve disagree: {disagreement}", TABLE_AND_CURVE_DISAGREE)
    elif assumptions := _assumptions(rows, reading, rivals):
        warn(" ".join(assumptions), RECONSTRUCTION_ASSUMED)
    return rows


def _rebuild(reading: Reading) -> pd.DataFrame:
    table = reading.table()
    intervals = _intervals(reading.curve, table)
    rows, expected, found = _place(intervals)
    total = found.sum() if table.events is None else table.events
    room = np.array([part.entering - part.remaining for part in intervals])
    if reading.curve.survival[-1] > 2 * MAX_MISFIT and total < room.sum():
        room[-1] -= 1  # the curve ends above 0, so the last patient is censored
    if found.sum() == total and found[-1] <= room[-1]:
        return rows
    if found[-1] > room[-1]:  # that event was traced just after the table's last time, by mistake
        found[-1] -= 1
        expected[-2:-1] += 1
    while missing := total - found.sum():  # the method of largest remainders
        sign = np.sign(missing)
        free = room - found if sign > 0 else found
        k = np.where(free > 0, sign * (expected - found), -np.inf).argmax()
        found[k] += sign * min(free[k], max(abs(missing) // (2 * len(found)), 1))
    return _place(intervals, found)[0]


@dataclass(frozen=True)
class _Interval:
    """From one number at risk up to the next. ``uncensored`` is ``n(0) * G`` at ``times``."""

    entering: int
    remaining: int
    times: Array
    survival: Array
    uncensored: Array

    def exits(self, level: float) -> tuple[Array, Array]:
        """Cumulative events and censorings, for a curve that has come down to ``level``."""
        survival = np.minimum(self.survival, level)
        survival[0] = level  # which makes up for the rounding of earlier intervals
        return (
            cumulative_trapezoid(self.uncensored, -survival, initial=0),
            cumulative_trapezoid(survival, -self.uncensored, initial=0),
        )


def _intervals(curve: Tracing, table: RiskTable) -> list[_Interval]:
    """The intervals of the table, and a last one that ends with the follow-up."""
    marks, counts, events = table.times, table.counts, table.events
    limit = marks[counts == 0].min(initial=np.inf)
    marks, counts = marks[counts > 0], counts[counts > 0]
    edges = np.append(marks, np.clip(curve.end, marks[-1] * (1 + 1e-6), limit))
    if curve.end <= marks[-1] and limit < np.inf:  # the tracing stops at the last event
        edges[-1] = limit

    # G cannot rise. Where the table says that it does, a time at which S drops counts for least.
    levels = np.maximum(curve.at(marks), 0.5 / counts[0])
    above, below = curve.around(marks)
    weights = levels**2 / (CLICK_ERROR**2 + (above - below) ** 2)
    weights[0] *= 1e9  # G(0) is 1
    knots = isotonic_regression(counts / levels, weights=weights, increasing=False).x
    levels = np.append(counts / knots, curve.at(edges[-1]))

    # Past the table, censoring goes on at its last rate, but leaves a patient to end the curve.
    fall = (knots[-2] - knots[-1]) / np.diff(marks)[-1] if len(marks) > 1 else 0.0
    last = knots[-1] - fall * (edges[-1] - edges[-2])
    if edges[-1] == limit or (events is not None and last > (1 - MAX_MISFIT) * knots[-1]):
        last = 0.0
    last_height = levels[-1] if levels[-1] > MAX_MISFIT else curve.around(edges[-1])[0]
    if events is not None and last_height <= MAX_MISFIT:
        # The curve has fallen to 0. The top of its last step leaves room to meet the total.
        last_height = curve.survival[curve.survival > MAX_MISFIT][-1]
    knots = np.append(knots, min(max(last, 1 / max(last_height, 1e-9)), knots[-1]))
    spline, floors = PchipInterpolator(edges, knots), np.append(knots[1:-1], 0)
    inside = np.split(curve.distinct_times, curve.distinct_times.searchsorted(edges))[1:]
    grids = [
        np.union1d(inside[k], np.linspace(start, stop, _GRID_POINTS))
        for k, (start, stop) in enumerate(pairwise(edges))
    ]
    heights = np.split(curve.at(np.concatenate(grids)), np.cumsum(list(map(len, grids))))

    def build(log_power: float) -> list[_Interval]:
        """A power above 1 brings each interval's censoring forward, which leaves fewer events."""
        parts = []
        for k, (start, stop) in enumerate(pairwise(edges)):
            survival = np.maximum(heights[k], levels[k + 1])
            times = np.concatenate([[start], grids[k], [stop]])
            survival = np.concatenate([[levels[k]], survival, [levels[k + 1]]])
            span = knots[k] - floors[k]
            share = ((spline(times) - floors[k]) / (span or 1)).clip(0, 1)
            uncensored = floors[k] + span * share ** np.exp(log_power)
            uncensored[-1] = floors[k]
            remaining = counts[k + 1] if k + 1 < len(counts) else 0
            if remaining or stop == limit:  # those who leave are not at risk at ``stop``
                times = np.minimum(times, stop - 1e-6 * (stop - start))
            parts.append(_Interval(counts[k], remaining, times, survival, uncensored))
        return parts

    def surplus(log_power: float) -> float:
        return sum(part.exits(part.survival[0])[0][-1] for part in build(log_power)) - (events or 0)

    if events is None or abs(surplus(0.0)) < 0.5:
        return build(0.0)
    bound = np.copysign(_MAX_LOG_POWER, surplus(0.0))
    return build(brentq(surplus, 0, bound, xtol=0.01) if surplus(bound) * bound < 0 else bound)


def _place(
    intervals: list[_Interval], fixed: Array | None = None
) -> tuple[pd.DataFrame, Array, Array]:
    """The rows, and each interval's events before and after rounding, unless those are fixed."""
    level, times, flags = 1.0, [], []
    expected, found = np.zeros(len(intervals)), np.zeros(len(intervals), int)
    for k, part in enumerate(intervals):
        events, censorings = part.exits(level)
        leaving, expected[k] = part.entering - part.remaining, events[-1]
        found[k] = min(round(events[-1]), leaving) if fixed is None else fixed[k]
        event_times = _quantiles(part.times, events, found[k])
        censored_times = _quantiles(part.times, censorings, leaving - found[k])
        gone = np.arange(found[k]) + np.searchsorted(censored_times, event_times)
        level *= np.prod(1 - 1 / (part.entering - gone))
        times += [event_times, censored_times]
        flags += [np.ones(len(event_times), int), np.zeros(len(censored_times), int)]
    rows = pd.DataFrame({"time": np.concatenate(times), "event": np.concatenate(flags)})
    earliest = CLICK_ERROR / 2 * intervals[0].times[-1]  # most fitters refuse a time of 0
    rows["time"] = rows["time"].mask(rows["time"] < earliest / 100, earliest)
    rows = rows.sort_values(["time", "event"], ascending=[True, False], ignore_index=True)
    # Somebody must still be at risk where the curve last falls.
    last, end = rows.iloc[-1], intervals[-1]
    falls_later = np.interp(last["time"], end.times, end.survival) > end.survival[-1] + MAX_MISFIT
    if falls_later and not last["event"]:
        rows.loc[len(rows) - 1, "time"] = end.times[-1]
    return rows, expected, found


def _quantiles(times: Array, cumulative: Array, count: int) -> Array:
    """``count`` times that split a cumulative count evenly, or the interval if that is flat."""
    if cumulative[-1] < 1e-6:
        cumulative = times - times[0]
    found = np.interp((np.arange(count) + 0.5) / max(count, 1) * cumulative[-1], cumulative, times)
    decimals = _DIGITS - int(np.log10(times[-1]))  # so that the events of one step are tied
    return found.round(decimals).clip(times[0], times[-1])


def _disagreement(rows: pd.DataFrame, reading: Reading) -> str:
    """Why the table cannot belong to the curve, or "" if it can."""
    curve, table = reading.curve, reading.table()
    marks, counts, events = table.times, table.counts, table.events
    advice = "Check that they are of the same arm and endpoint, and in the same unit of time."
    spans = f"at_risk runs to time {marks[-1]:g}, and points to {curve.end:.4g}."
    censored = counts[-1] < 0.9 * counts[0] * curve.at(marks[-1])
    if (censored and curve.end > _MAX_TIME_RATIO * marks[-1]) or (
        marks[counts > 0][-1] > _MAX_TIME_RATIO * curve.end
    ):
        return f"{spans} {advice} Trace the curve to its end."
    lost = _events_after(rows, curve.end) if events is None else 0
    if lost > max(_MAX_LOST_EVENTS, _MAX_LOST_SHARE * rows["event"].sum()):
        return (
            f"{spans} No event was placed after that, where the curve's last rate would give about "
            f"{lost:.0f}. Trace the curve to its end, even if it is flat."
        )
    if conflict := reading.conflict(certain=True):
        return f"{conflict}. {advice}"

    times, at_risk = rows["time"].to_numpy(), np.arange(len(rows), 0, -1)
    survival = np.append(1, np.cumprod(1 - rows["event"].to_numpy() / at_risk))
    gone = np.searchsorted(times, curve.times, "right")
    above, below = curve.around(curve.times, 2)
    misfit = np.maximum(survival[gone] - above, below - survival[gone])
    one_step = (survival[:-1] / at_risk)[np.minimum(gone, len(rows) - 1)]
    # Once nobody is left, the curve cannot fall any further.
    last = (1 + MAX_MISFIT) * times[-1]
    unfollowed = curve.times >= last
    misfit[unfollowed], one_step[unfollowed] = curve.at(last) - above[unfollowed], 0
    worst = (misfit - one_step).argmax()
    if misfit[worst] <= MAX_MISFIT * curve.height + one_step[worst]:
        return ""
    given = "at_risk" if events is None else f"at_risk and events={events}"
    return (
        f"rows that meet {given} have a survival of {survival[gone[worst]]:.3f} at time "
        f"{curve.times[worst]:.4g}, where the curve has {curve.survival[worst]:.3f}. {advice}"
    )


def _events_after(rows: pd.DataFrame, end: float) -> float:
    """The events to be expected after ``end``, at the rate of the second half of the time to it."""
    times, events = rows["time"].to_numpy(), rows["event"].to_numpy()
    exposure = (times.clip(end / 2, end) - end / 2).sum()
    rate = events[times > end / 2].sum() / exposure if exposure else 0.0
    return -np.expm1(-rate * (times - end).clip(0)).sum()


def _assumptions(rows: pd.DataFrame, reading: Reading, rivals: dict[str, Reading]) -> list[str]:
    """What had to be assumed, where the figure does not say and the result depends on it."""
    assumptions = []
    if len(reading.printed.times) == 1:
        assumed = "censoring was spread smoothly, so as to leave that many events"
        if reading.printed.events is None:
            assumed = "nobody was censored before the end. If some were, intervals are too narrow"
        assumptions.append(
            f"With only the number at the start, it was assumed that {assumed}. Give the numbers "
            "at risk, and events, if they were published."
        )
    ours = rows[["event", "time"]].sum().to_numpy()
    for name, rival in rivals.items():
        theirs = _rebuild(rival)[["event", "time"]].sum().to_numpy()
        if (abs(theirs - ours) > _READINGS_DIFFER * ours + [1, 0]).any():
            assumptions.append(
                f"The figure can be read in two ways. It was read as {name}="
                f"{getattr(reading, name)!r}, which gives {ours[0]:.0f} events in a total time of "
                f"{ours[1]:.4g}, but {name}={getattr(rival, name)!r} gives {theirs[0]:.0f} in "
                f"{theirs[1]:.4g}. Pass {name} to say which is right."
            )
    return assumptions
