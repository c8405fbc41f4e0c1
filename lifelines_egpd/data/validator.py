"""The one validator of survival data."""

from dataclasses import replace
from typing import Any

import numpy as np
from lifelines.exceptions import ConvergenceError

from ..messages import Affects, Code, require, warn, where
from ..numerics import Array
from . import columns
from .records import Records
from .rounding import ROUNDINGS
from .rows import ROUNDING_RULES

# Other software leaves these times blank. To drop such rows would bias the curve.
_IF_MISSING = {
    "upper_bound": "For a row that had no event by its lower_bound, give np.inf, as in "
    "upper_bound.fillna(np.inf); for timedeltas, after astype(object). Keep those rows.",
    "lower_bound": "For an event at some time before its upper_bound, give 0. Keep those rows.",
    "entry": "For a row that was under observation from the start, give 0.",
}
# A weight within this share of a whole number, as 0.29 * 100 is, was meant to be whole.
_WHOLE = 1e-9

EVENT_AT_ZERO = Code("event-at-zero", Affects.INPUT)


def read(
    censoring: str, times: dict[str, Any], event_observed: Any, entry: Any, weights: Any
) -> Records:
    """Check the arguments of a fit. ``times`` holds the durations, or the two bounds, by name."""
    if "durations" in times and len(_fields(times["durations"])) > 1:
        durations, event_observed = _split(times["durations"], event_observed)
        times = {"durations": durations}
    given = times | {"event_observed": event_observed, "entry": entry, "weights": weights}
    arrays = {
        key: columns.column(values, key, _IF_MISSING.get(key))
        for key, values in given.items()
        if values is not None or key in times
    }
    name, *_ = times
    size, first = len(arrays[name]), arrays[name]
    with_unit = first[first != 0] if first.dtype == object else first  # a 0 needs none
    timedeltas = columns.is_timedelta(with_unit)
    for other, array in arrays.items():
        if len(array) != size:
            raise ValueError(
                f"{other} has {len(array)} rows but {name} has {size}. Rows pair by position, "
                "so the lengths must match."
            )
    if size == 0:
        raise ValueError(f"{name} is empty. Check the filter that selected the rows.")
    if first.dtype == bool:
        raise ValueError(f"{name} holds booleans. Pass the times first, and then the events.")

    bounds = {key: columns.times(arrays[key], key, timedeltas) for key in times}
    for key, values in bounds.items():
        if key == "lower_bound":
            require(values > -np.inf, key, "is -inf", _IF_MISSING[key])
        require(values >= 0, key, "is negative", "Correct or drop those rows.", values)
    fix = "Give the last time that each was seen, and mark it as censored."
    require(bounds[name] < np.inf, name, "is infinite", fix)
    events = None
    if event_observed is not None:
        events = columns.flags(arrays["event_observed"], "event_observed")
    lower, upper = _bounds(censoring, list(bounds.values()), events)

    counts = np.ones(size)
    if weights is not None:
        counts = columns.weights(arrays["weights"], "weights")
        if np.allclose(counts, counts.round(), rtol=_WHOLE, atol=0):
            counts = counts.round()
    starts = np.zeros(size)
    if entry is not None:
        starts = columns.times(arrays["entry"], "entry", timedeltas)
        inside = (starts <= lower) | ((starts < upper) & (upper < np.inf))
        fix = "Measure both from the same origin: durations are not counted from entry."
        require(inside, "entry", "is after the end of follow-up", fix, starts)
    resolution = columns.resolution(first)
    data = Records(censoring, lower, upper, starts, counts, timedeltas, resolution=resolution)
    return replace(data, rounding_rules=ROUNDING_RULES)


def _fields(values: Any) -> tuple[str, ...]:
    return values.dtype.names or () if isinstance(values, np.ndarray) else ()


def _split(outcomes: Array, event_observed: Any) -> tuple[Array, Array]:
    """The times and events in a structured array, as scikit-survival holds them."""
    fields = _fields(outcomes)
    events = [field for field in fields if outcomes.dtype[field].kind == "b"]
    if len(fields) != 2 or len(events) != 1 or event_observed is not None:
        raise ValueError(
            f"durations has the fields {fields}. Such an array must have one of booleans for the "
            "events and one of times, and come without event_observed. Or pass the two fields as "
            "durations and event_observed."
        )
    (time,) = set(fields) - set(events)
    return outcomes[time], outcomes[events[0]]


def _bounds(censoring: str, times: list[Array], events: Array | None) -> tuple[Array, Array]:
    if censoring == "interval":
        lower, upper = times
        require(upper >= lower, "upper_bound", "is below lower_bound", "Check their order.", upper)
        if events is not None:
            fix = "It must be 1 exactly where lower_bound == upper_bound; or leave it out."
            require(events == (lower == upper), "event_observed", "contradicts the bounds", fix)
        return lower, upper
    if events is None:
        return times[0], times[0]
    if censoring == "left":
        return np.where(events, times[0], 0.0), times[0]
    return times[0], np.where(events, times[0], np.inf)


def check_fittable(data: Records) -> None:
    """Refuse data that fix no curve. The error is one that lifelines' model search skips."""
    rows = data.rows
    if not data.weights.any():
        raise ValueError(f"weights is 0 in all {len(data.weights)} rows, which leaves no data.")
    if not ((data.upper < np.inf) & (data.weights > 0)).any():
        raise ConvergenceError(
            f"There are no events in the {len(data.weights)} rows, so no curve can be fitted. "
            "Check that event_observed is 1 for an event."
        )
    if not rows.lower.any():
        raise ConvergenceError(
            f"All {len(rows.lower)} rows are left-censored, with no events seen at a known time, "
            "so no curve can be fitted. Check that event_observed is 1 for an exact time."
        )
    positive = data.upper[data.weights > 0] > 0
    first = rows.lower.min(where=rows.lower > 0, initial=rows.upper.min())
    if not positive.any() or not first < rows.last_time < np.inf:
        raise ConvergenceError(
            f"The {len(rows.lower)} rows have only one distinct time, which fixes no curve. "
            "Record time more finely, or use KaplanMeierFitter."
        )
    if not positive.all() and data.rounding in (None, "none"):
        warn(
            f"An event is at time 0 in {where((data.upper == 0) & (data.weights > 0))}. "
            f"The model has no mass there, so it is fitted at {first:g}, half the smallest "
            "positive time; or in the first period, if tied times are read as rounded.",
            EVENT_AT_ZERO,
        )


def with_rounding(data: Records, rounding: Any) -> Records:
    if rounding is not None and not (isinstance(rounding, str) and rounding in ROUNDINGS):
        raise ValueError(f"rounding must be one of {list(ROUNDINGS)}, or None; got {rounding!r}.")
    if data.censoring != "right" and rounding not in (None, "none"):
        raise ValueError(
            f"rounding={rounding!r} is for right-censored data. Here, give each rounded time as "
            "the two ends of its period."
        )
    return replace(data, rounding=rounding)
