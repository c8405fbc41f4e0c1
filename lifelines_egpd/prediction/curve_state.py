"""What a ``Curve`` holds. Its tables and plots are functions of this."""

from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from lifelines.utils import survival_table_from_events

from ..data.records import Records
from ..models.base import Model
from ..numerics import Array
from . import canvas
from .clock import Clock
from .shown_evidence import Marks
from .sources import Origin, Source

# A default timeline is thinned to this many times, which keeps its band quick on large data.
_TIMELINE_POINTS = 1001


@dataclass(frozen=True, eq=False, repr=False)
class CurveState:
    """An estimate, the source of its draws, and what is needed to read times and label results."""

    model: Model  # the estimate, with any background mortality
    source: Source
    _: KW_ONLY
    origin: Origin
    clock: Clock
    follow_up: float
    label: Any
    alpha: float = 0.05
    excess: Model | None = None  # the estimate without background mortality, if that differs
    data: Records | None = None  # the rows, if the curve is of them: for counts and Q-Q plots
    default_timeline: Array | None = None  # if None, the data's times, or else even steps
    chosen_timeline: Array | None = None  # the user's, to which plots keep too
    ci_labels: list[str] | None = None
    widened: bool = False  # intervals are stretched to hold their estimate, as in release 0.1
    guessed_cure: bool = False  # but for a cure that the user did not ask for, the mean is finite
    evidence: tuple[Marks, ...] = ()  # outside knowledge, to draw beside survival

    @property
    def timeline(self) -> Array:
        """The times of the tables: by default 0 and the recorded times, thinned to about 1,000."""
        return self._timeline.copy()

    @property
    def event_table(self) -> pd.DataFrame | None:
        """lifelines' table of counts, if the curve is of right-censored rows."""
        data = self.data
        if data is None or data.censoring != "right":
            return None
        return survival_table_from_events(
            data.lower, data.observed, data.entry, weights=data.weights
        )

    @cached_property
    def _timeline(self) -> Array:
        for given in (self.chosen_timeline, self.default_timeline):
            if given is not None:
                return given
        if self.data is None:
            return np.linspace(0, self.follow_up, _TIMELINE_POINTS)
        return recorded_times(self.data)

    @property
    def _label(self) -> str:
        """The name that lifelines' ``add_at_risk_counts`` reads."""
        return canvas.as_text(canvas.readable(self.label))


#: The fields that are the package's own, and stay out of completion and ``help``.
INTERNAL_FIELDS = {field.name for field in fields(CurveState)} - {"label", "alpha", "follow_up"}
for _name in INTERNAL_FIELDS & set(vars(CurveState)):  # a dataclass leaves defaults on its class
    delattr(CurveState, _name)


class ReadsCurve:
    """The base of the classes that hold a curve's outputs."""

    @property
    def curve_(self) -> CurveState:
        raise NotImplementedError


def recorded_times(data: Records) -> Array:
    """The default timeline for some data."""
    times = np.unique(np.concatenate([[0], data.lower, data.durations]))
    kept = np.linspace(0, len(times) - 1, min(len(times), _TIMELINE_POINTS))
    return times[kept.round().astype(int)]
