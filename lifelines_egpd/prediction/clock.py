"""The unit of a fit's time, and the reading of times and rates that are given in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import columns
from ..data.columns import TIME_UNIT, units_per_year
from ..data.records import Records
from ..messages import Affects, Code, InputWarning, require, warn
from ..numerics import Array
from ..storage import stored

DISCOUNT_RATE = Code("discount-rate", Affects.INPUT, InputWarning)

# A 360-day year, or one of 52 weeks, is within this share of the usual, and is the same unit.
_SAME_UNIT = 0.02
# A year has 3e16 nanoseconds, and 3e13 of the next unit up. A count below this is of another unit.
_MIN_NANOSECONDS = 1e15
# A time in any other unit, read as nanoseconds, is at most this share of what was meant.
_MISREAD_SHARE = 1e-3
# The range of the yearly discount rates that are in common use.
_YEARLY_RATES = (0.005, 0.1)
# The nanoseconds in each unit of NumPy's timedeltas. pandas has the first four.
_TICKS = {
    unit: columns.resolution(np.zeros(0, f"m8[{unit}]"))
    for unit in ("ns", "us", "ms", "s", "D", "m", "h", "W", "M", "Y")
}
# Two fits that are set side by side have follow-ups within this ratio.
_ALIKE = 100


@stored("clock")
@dataclass(frozen=True)
class Clock:
    """Whether the durations were timedeltas, and a life table's units to a year if there is one.

    For timedeltas, ``resolution`` is the nanoseconds in one of their ticks. Results are in
    nanoseconds and may be passed back, so only a plain number below ``warn_below``, which is
    before every recorded time, gets a warning.
    """

    timedeltas: bool = False
    per_year: float | None = None
    resolution: float = 1.0
    warn_below: float = 0.0

    @classmethod
    def of(cls, data: Records) -> "Clock":
        per_year = None if data.expected is None else data.expected.per_year
        if not data.timedeltas:
            return cls(False, per_year)
        times = np.append(data.lower, data.durations)
        first = times.min(where=times > 0, initial=_MISREAD_SHARE * times.max())
        return cls(True, per_year, data.resolution, float(first))

    def unit_of(self, fitter: Any, follow_up: float) -> float:
        """How many of our units make one of another fitter's, given our ``follow_up``.

        lifelines counts timedeltas in their own ticks, and does not record which. It is the unit
        that makes the two follow-ups equal, or else the one that our own timedeltas had.
        """
        ours = isinstance(getattr(getattr(fitter, "curve_", fitter), "clock", None), Clock)
        if ours or not self.timedeltas:
            return 1.0
        names = ("durations", "lower_bound", "upper_bound")
        recorded = [getattr(fitter, name) for name in names if hasattr(fitter, name)]
        times = np.hstack([np.asarray(one, dtype=float) for one in recorded or [fitter.timeline]])
        implied = follow_up / times[times < np.inf].max()
        gaps = {unit: abs(np.log(implied / tick)) for unit, tick in _TICKS.items()}
        if np.isclose(min(gaps.values()), 0):
            return _TICKS[min(gaps, key=gaps.__getitem__)]
        if 1 / _ALIKE < implied / self.resolution < _ALIKE:
            return self.resolution
        unit = min(("ns", "us", "ms", "s", "D"), key=gaps.__getitem__)
        if unit != "ns" or gaps[unit] > np.log(_ALIKE):
            warn(
                f"lifelines does not record the unit of a fit's times. Those of {fitter!r} are "
                f"taken to be in {unit!r}, by their size. Fit both to timedeltas of one dtype.",
                TIME_UNIT,
            )
        return _TICKS[unit]

    def contradicts(self, per_year: float | None) -> bool:
        """Whether so many units to a year are known to be another unit than this."""
        if per_year is None or self.per_year is None:
            return False
        return abs(per_year / self.per_year - 1) > _SAME_UNIT

    def times(self, values: Any, name: str = "times") -> Array:
        return columns.times(values, name, self.timedeltas, self.warn_below)

    def spans(self, values: Any, name: str, finite: bool = False) -> Array:
        """Times that cannot be negative."""
        times = self.times(values, name)
        require(times >= 0, name, "is negative", "Times start at 0.", times)
        require((times < np.inf) | (not finite), name, "is infinite", "Give a finite time.")
        return times

    def span(self, value: Any, name: str, finite: bool = True) -> float:
        """One positive time."""
        times = self.spans(value, name, finite)
        if len(times) != 1 or times[0] == 0:
            raise ValueError(f"{name} must be one positive time; got {value!r}.")
        return float(times[0])

    def rate(self, discount_rate: float, time_unit: str | float | None) -> float:
        """The continuous rate of discounting, per unit of the data's time."""
        if (
            not isinstance(discount_rate, int | float | np.number)
            or not 0 <= discount_rate < np.inf
        ):
            raise ValueError(
                f"discount_rate must be 0 or more, such as 0.035; got {discount_rate!r}."
            )
        per_year = 1.0 if time_unit is None else units_per_year(time_unit)
        if time_unit is not None and self.contradicts(per_year):
            raise ValueError(
                f"time_unit={time_unit!r} is not the unit of this fit: its background mortality "
                f"has {self.per_year:g} units to a year."
            )
        if self.timedeltas and discount_rate and per_year < _MIN_NANOSECONDS:
            raise ValueError(
                "The durations were timedeltas, so time is in nanoseconds. For a yearly "
                "discount_rate, pass time_unit='nanoseconds'."
            )
        rate = float(np.log1p(discount_rate) / per_year)
        if discount_rate >= 1:
            warn(
                f"discount_rate={discount_rate:g} means {discount_rate:.0%}. For a percentage, "
                f"pass {discount_rate / 100:g}.",
                DISCOUNT_RATE,
            )
        elif discount_rate and time_unit is None and self.per_year and self.contradicts(1.0):
            low, high = np.log1p(_YEARLY_RATES)
            if not low <= rate * self.per_year <= high:  # it comes to an unusual rate for a year
                warn(
                    f"discount_rate={discount_rate:g} is applied to each unit of time, and this "
                    f"fit has {self.per_year:g} units to a year. If the rate is yearly, pass "
                    f"time_unit={self.per_year:g} as well.",
                    DISCOUNT_RATE,
                )
        return rate
