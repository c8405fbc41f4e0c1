"""The weights of the forecast's members. Each is a smooth function of the data.

This is feature-based forecast model averaging (Montero-Manso, Athanasopoulos, Hyndman and Talagala,
2020, International Journal of Forecasting 36): the weights are learned on other data sets.
``benchmarks/weights.py`` learns them from real cohorts cut short.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..data.expected import Expected
from ..models.base import Model
from ..numerics import TINY, Array
from .follow_up import FollowUp

# A life table has half of its effect on the weights when it accounts for this share of the hazard.
TABLE_SHARE = 0.07
# Its effect rises as this power of its share, so that it has next to none on a deadly disease.
TABLE_POWER = 4
# What was learned on other cohorts leaves each member at least this share, to keep it in the band.
LEAST_SHARE = 0.03
# A guess at a cure has half of its weight when this share of the cohort is left at the end.
FEW_LEFT = 0.1
# That share does not count this many subjects, whom a smooth curve leaves even when all have died.
UNSEEN_SURVIVORS = 2
# A tail has half of its weight when it expects this many times the events that the data end with.
TOO_MANY = 3.0
# Each of those counts has this added, so that chance does not make a ratio of few events large.
ADDED_EVENTS = 2.0
# The member that a life table and a cohort's dying out bear on.
CURE = "cure"


class Features(NamedTuple):
    """What the weights depend on.

    ``trend`` is the ``log_slope`` of the hazard over the follow-up. ``table_share`` is a life
    table's share of all the hazard in its second half. ``left`` is the share left at its end.
    """

    trend: float = 0.0
    table_share: float = 0.0
    left: float = 1 / 2

    @classmethod
    def of(cls, body: Model, follow_up: FollowUp, expected: Expected | None) -> "Features":
        """They are read off the fitted body, which has dealt with every kind of censoring."""
        start, middle, end = follow_up.at(np.array([0, 1 / 2, 1]))
        times = np.array([[start, middle, end, follow_up.last_time]])
        at_start, at_middle, at_end, at_last = body.cumulative_hazard(times)[0]
        known = 0.0 if expected is None else float(expected.between(middle, end))
        return cls(
            trend=log_slope(body, start, middle, end),
            table_share=known / max(known + at_end - at_middle, TINY),
            left=max(np.exp(at_start - at_last) - UNSEEN_SURVIVORS / follow_up.subjects, 0.0),
        )


def log_slope(body: Model, start: float, middle: float, end: float) -> float:
    """``arcsinh(log(r) / log(3))``, for the mean hazard after ``middle`` over that before it.

    The midpoints of two halves are in the ratio 3, so this is near the power of time in the hazard.
    """
    times = np.array([start, middle, end])
    rises = np.diff(body.cumulative_hazard(times[None])[0]).clip(TINY)
    before, after = np.log(rises / np.diff(times).clip(TINY))
    return float(np.arcsinh((after - before) / np.log(3)))


def rising_to_one(x: float, half: float, power: int = 2) -> float:
    """0 at 0, a half at ``half``, and near 1 well beyond it."""
    return x**power / (x**power + half**power)


@dataclass(frozen=True)
class Weighting:
    """``log(weight) = a + b * trend``, with each member's ``a`` and ``b`` in the ``table``.

    The cure's gains ``life_table`` as far as a life table bears on the cohort.
    """

    table: dict[str, tuple[float, float]]
    life_table: float

    def log_weights(self, names: list[str], found: Features) -> Array:
        cure = np.array(names) == CURE
        constants, slopes = np.transpose([self.table[name] for name in names])
        logs = constants + slopes * found.trend
        logs += cure * self.life_table * rising_to_one(found.table_share, TABLE_SHARE, TABLE_POWER)
        shares = LEAST_SHARE + (1 - len(names) * LEAST_SHARE) * softmax(logs, axis=-1)
        return np.log(shares) + cure * np.log(rising_to_one(found.left, FEW_LEFT) + TINY)


LEARNED = Weighting(
    table={
        "whole": (0.0, 0.0),
        "last half": (1.67, 2.52),
        "trend": (1.4, 1.77),
        "cure": (0.77, 0.31),
    },
    life_table=21.83,
)


def log_plateau_factors(of_the_body: float, of_the_tails: Array) -> Array:
    """The log of ``1 / (1 + (r / TOO_MANY)**4)``, for the ratio ``r`` of expected late events.

    A tail that would go on failing through a plateau in the data thus loses its weight.
    """
    ratios = (of_the_tails + ADDED_EVENTS) / (of_the_body + ADDED_EVENTS)
    return -np.log1p((ratios / TOO_MANY) ** 4)


# With hazard="rising" the two Weibulls lead, and the others mainly widen the band.
RISING = {"trend": 0.3, "late trend": 0.3, "rising": 0.3, "constant": 0.1}
