"""The body of an average: a penalized spline for the hazard within the follow-up.

``log(t * h(t))`` is linear in ``log(t)`` between knots, and its bends are penalized, as in a
P-spline (Eilers and Marx, 1996, Statistical Science 11, 89-121), so it shrinks towards a Weibull.
The log-likelihood of right-censored rows is concave in the values at the knots, and so is the
penalty. There is thus one mode, which moves continuously with the data. A plateau, a quiet period
before the first event, and a baseline that spans many orders of magnitude are all ordinary shapes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..data.rows import Rows
from ..inference.families import Family
from ..models.trends import PiecewiseWeibull
from ..numerics import TINY, Array
from ..storage import stored
from .follow_up import quantile_means

# The spline always has this many pieces. The penalty, and not this, sets how far it bends.
PIECES = 12
# In spacing the knots, all the events count as much as a rise of this in the log cumulative hazard.
EVENTS_SPAN = 16.0
# The knots are moved this share of the way to even steps in log time, which keeps them apart.
EVEN_SHARE = 0.15
# They span at least this much log time, even if all the events are at the very end.
MIN_SPAN = 0.05
# The scale of a bend, for each unit of ``Prior.roughness``.
BEND_PER_ROUGHNESS = 0.15
# The deviation of each value at a knot around a rough estimate. It only keeps the prior proper.
VALUE_DEVIATION = 10.0
# The deviation of the log of the shape before the first knot, around that of the first piece.
START_DEVIATION = 1.0
# That log also has this deviation around 0, or one late event would rule out any earlier one.
SHAPE_DEVIATION = 1.5
# The first piece's shape is kept positive for that purpose by a smooth maximum of this width.
SOFT_SHAPE = 0.3


@stored("hazard spline family")
@dataclass(frozen=True)
class SplineFamily(Family):
    """A point is ``log(t * h(t))`` at each knot, and then the log of a factor on the first shape.

    ``guess`` is a rough estimate of the former. With ``rho`` the slope and ``w`` the width of each
    piece in log time, a bend is the second difference ``(rho[k + 1] - rho[k]) * sqrt(w[k] *
    w[k + 1])``. It costs ``sqrt(1 + (bend / bend_scale)**2)`` in the log posterior, which is the
    pseudo-Huber penalty: quadratic for a gentle bend, and only linear for a sharp turn.
    """

    knots: Array
    guess: Array
    bend_scale: float
    concave = True

    @classmethod
    def of(cls, rows: Rows, roughness: float, pieces: int = PIECES) -> Self:
        """Place the knots where the events are, and closer at each end, where they are few.

        They are evenly spaced in ``EVENTS_SPAN * share of events + log(H / events left)``, where
        ``H`` is Breslow's estimate.
        """
        times, events, cumulative = breslow(rows)
        events = events * rows.ess_per_weight
        # Half an event is added at each end, to keep the logs finite.
        reached = np.append(0, cumulative) + cumulative[0] / events[0] / 2
        left = np.append(events[::-1].cumsum()[::-1], 0) + 1 / 2
        masses = EVENTS_SPAN * events / events.sum() + np.diff(np.log(reached / left))
        edges = np.linspace(0, masses.sum(), pieces + 1)
        last = np.log(rows.last_time)
        logs = np.append(quantile_means(np.log(times), masses, edges), last)
        even = np.linspace(min(logs[0], last - MIN_SPAN), last, pieces + 1)
        logs = logs + EVEN_SHARE * (even - logs)
        levels = quantile_means(np.log(reached[1:]), masses, edges)
        slope = np.ptp(np.log(reached)) / np.ptp(logs)
        guess = np.append(levels, levels[-1]) + np.log(slope)
        return cls(np.exp(logs), guess, BEND_PER_ROUGHNESS * roughness)

    def on(self, rows: Rows) -> Self:
        return self

    @cached_property
    def _widths(self) -> Array:
        return np.diff(np.log(self.knots))

    @cached_property
    def prior_moments(self) -> Array:
        values = [(value, VALUE_DEVIATION) for value in self.guess]
        return np.transpose([*values, (0.0, START_DEVIATION)])

    def penalty(self, points: Array) -> Array:
        widths = self._widths
        bends = np.diff(np.diff(points[:, :-1]) / widths) * np.sqrt(widths[1:] * widths[:-1])
        start = np.log(self._first_shape(points)[:, 0]) / SHAPE_DEVIATION
        return np.sqrt(1 + (bends / self.bend_scale) ** 2).sum(axis=1) + start**2 / 2

    def _first_shape(self, points: Array) -> Array:
        shape = (points[:, 1:2] - points[:, :1]) / self._widths[0]
        return (shape + np.hypot(shape, SOFT_SHAPE)) / 2 * np.exp(points[:, -1:])

    def model(self, points: Array) -> PiecewiseWeibull:
        return PiecewiseWeibull(self.knots, points[:, :-1], self._first_shape(points))

    def starts(self, rows: Rows) -> Array:
        return self.prior_moments[:1]


def breslow(rows: Rows) -> tuple[Array, Array, Array]:
    """The times of events, their number, and the cumulative baseline hazard by each.

    It rises by the events over the sum of the relative hazards of those at risk (Breslow, 1974,
    Biometrics 30, 89-99). An interval's event stands at its middle.
    """
    ended, exits = rows.upper < np.inf, rows.midpoints
    times, index = np.unique(exits[ended], return_inverse=True)
    risks, events = rows.weights * rows.relative_hazard, np.bincount(index, rows.weights[ended])
    leave, enter = (
        np.bincount(np.searchsorted(times, one, "right"), risks, len(times) + 1)[:0:-1].cumsum()
        for one in (exits, rows.entry)
    )
    at_risk = np.maximum((leave - enter)[::-1], np.bincount(index, risks[ended]))
    return times, events, np.cumsum(events / np.maximum(at_risk, TINY))
