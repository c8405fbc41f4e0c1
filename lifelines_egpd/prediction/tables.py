"""The frames in which outputs are handed back, and how large they may be."""

from typing import Any

import numpy as np
import pandas as pd

from ..models.base import Model
from ..numerics import Array
from . import outcomes
from .curve_state import CurveState
from .sources import Source, required_draws, size_of

# A value is one draw at one time. A million times at 500 draws take a minute, and little memory.
MAX_INTERVAL_VALUES = 500_000_000
# 1.6 GB, since these are all handed back.
MAX_SAMPLED_VALUES = 200_000_000
# Daily cycles for 27,000 years. Their table alone is 320 MB.
MAX_CYCLES = 10_000_000
# A quantile is found by this many bisections, each of which is a value.
VALUES_IN_A_QUANTILE = 63


def check_size(requests: int, source: Source, most: int = MAX_INTERVAL_VALUES) -> None:
    """Refuse, before any work, if ``requests`` times the number of draws is above ``most``."""
    draws = size_of(source)
    if requests * draws > most:
        raise ValueError(
            f"{requests:,} times, cycles or shares with {draws:,} draws are too many: their "
            f"product may be at most {most:,}. Ask for fewer at once, use a shorter timeline, or "
            "lower n_draws."
        )


def estimates(rows: Array, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(rows.T, index, ["estimate", "lower", "upper"])


def by_draw(outcome: outcomes.Outcome, draws: Model, name: str, *requests: Array) -> pd.DataFrame:
    """A row for each request, and a column for each draw."""
    values = np.empty((len(requests[0]), len(draws)))
    for part in outcomes.request_blocks(len(values), len(draws)):
        values[part] = outcome(draws, *(request[part] for request in requests)).T
    index = pd.Index(requests[0], name=name)
    return pd.DataFrame(values, index, pd.RangeIndex(len(draws), name="draw"), copy=False)


def summarise(curve: CurveState, outcome: outcomes.Outcome, *requests: Array) -> Array:
    """Rows of estimate, lower and upper; the last two are NaN without draws."""
    check_size(len(requests[0]), curve.source)
    draws = curve.source.draws()
    return outcomes.summarise(
        outcome, curve.model, draws, curve.alpha, *requests, widened=curve.widened
    )


def series(
    curve: CurveState, outcome: outcomes.Outcome, times: Array, label: Any = None
) -> pd.Series:
    name = curve.label if label is None else label
    return pd.Series(outcome(curve.model, times)[0], times, name=name)


def on_timeline(curve: CurveState, outcome: outcomes.Outcome) -> pd.DataFrame:
    return series(curve, outcome, curve.timeline).rename_axis("timeline").to_frame()


def band(curve: CurveState, outcome: outcomes.Outcome, times: Array | None = None) -> pd.DataFrame:
    """The pointwise band under lifelines' headings, by default on the timeline."""
    times = curve.timeline if times is None else times
    ends = summarise(curve, outcome, times)[1:]
    required_draws(curve.source)
    labels = [f"{curve.label}_{end}_{1 - curve.alpha:g}" for end in ("lower", "upper")]
    return pd.DataFrame(ends.T, times, curve.ci_labels or labels)
