"""How releases 0.1 to 0.3 read rounded times. Their fits keep that reading.

A row that was censored or entered at a tied time did so after all of that period's events.
"""

from dataclasses import replace

import numpy as np

from ..data.rounding import EARLIER_RULES, ROUNDINGS, step_of, with_intervals
from ..data.rows import Rows
from ..numerics import Array

# Ties are taken for rounding once there are this many events to each distinct time.
EVENTS_TO_A_TIME = 2
# Steps within this share of each other are the same step, recorded inexactly.
STEP_SLACK = 0.01


def _unround(rows: Rows) -> Rows:
    """Read heavily tied times as rounded to the nearest step."""
    times = np.unique(rows.lower[rows.exact])
    count = rows.weights[rows.exact].sum() if rows.frequencies else rows.exact.sum()
    if len(times) < 2 or EVENTS_TO_A_TIME * len(times) > count:
        return rows
    step, middles = np.median(np.diff(times)), (times[1:] + times[:-1]) / 2
    starts = np.maximum(times - step / 2, np.append(0, middles))
    stops = np.minimum(times + step / 2, np.append(middles, np.inf))
    if times[0] <= (1 + STEP_SLACK) * step:  # the first step reaches back to 0
        starts[0] = 0

    def after_ties(values: Array) -> Array:
        latest = np.searchsorted(times, values, "right") - 1
        tied = (latest >= 0) & (values < times[latest] + (1 - STEP_SLACK) * step)
        return np.where(tied, stops[latest], values)

    ended = rows.exact & (rows.entry < rows.lower)
    index = np.searchsorted(times, rows.lower[ended])
    lower = np.where(rows.upper < np.inf, rows.lower, after_ties(rows.lower))
    lower[ended] = np.maximum(starts[index], rows.entry[ended])
    return with_intervals(rows, ended, lower, stops[index], after_ties(rows.entry))


def _as_told(rows: Rows, rounding: str, like: Rows) -> Rows:
    """Read the times as rounded in this way, to the smallest step between two times of ``like``."""
    rows, before = replace(rows, rounding=rounding), ROUNDINGS[rounding]
    times = np.unique(np.append(0, like.lower))
    if before is None or len(times) < 2 or not like.exact.any():
        return rows
    step = step_of(times)
    after, events = (1 - before) * step, rows.lower[rows.exact]
    # A period in which no event is recorded, nor any later, may not have been watched at all.
    lower = np.where(rows.lower <= like.lower[like.exact].max(), rows.lower + after, rows.lower)
    lower[rows.exact] = np.maximum(events - before * step, 0)
    # Rows are at risk in their period of entry if any has its event there.
    at_once = (like.exact & (like.entry == like.lower) & (like.entry > 0)).any()
    shift = -before * step if at_once else after
    entry = np.where(rows.entry > 0, np.maximum(rows.entry + shift, 0), 0)
    stops = np.where(events + after > 0, events + after, step)
    return with_intervals(rows, rows.exact, lower, stops, entry)


def install() -> None:
    EARLIER_RULES[1] = _unround, _as_told
