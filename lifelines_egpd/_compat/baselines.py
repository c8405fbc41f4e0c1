"""The baseline that release 0.3 gave a regression with large effects: a spline, then an average."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from .. import storage
from ..averaging.posteriors import on_fewer_times
from ..data.rounding import unround
from ..data.rows import Rows
from ..inference.draws import Draws, Plan
from ..inference.estimators import Fit
from ..inference.families import Family
from ..inference.log_posterior import LogPosterior
from ..inference.mode import covariance
from ..inference.sampling import around_the_mode
from ..models.composite import Mixture
from ..models.trends import PiecewiseWeibull
from ..numerics import Array
from ..storage import Attributes, stored
from .averages import EarlierAverage, as_average

# A second difference of the log hazard was this times the sinh of a standard normal.
BEND_SCALE = 0.35
# The deviation of the spline's two ends.
LINE_DEVIATION = 30.0
# Before its first knot, the spline had the shape of its first piece, or at least this.
MIN_SHAPE = 0.1


def _piecewise_weibull(items: Attributes, version: int = 3) -> PiecewiseWeibull:
    shape = np.diff(items["logs"][:, :2]) / np.diff(np.log(items["knots"][:2]))
    return PiecewiseWeibull(**{"first_shape": np.maximum(shape, MIN_SHAPE)} | items)


@stored("spline family")
@dataclass(frozen=True)
class _SplineFamily(Family):
    """A point sets the second differences of ``PiecewiseWeibull.logs``, and then its two ends."""

    knots: Array
    guess: Array

    def on(self, rows: Rows) -> Self:
        return self

    @cached_property
    def _differences(self) -> Array:
        """The matrix that takes ``logs`` to its second differences and its ends."""
        widths, each = np.diff(np.log(self.knots))[:, None], np.eye(len(self.knots))
        bends = np.diff(np.diff(each, axis=0) / widths, axis=0) * np.sqrt(widths[1:] * widths[:-1])
        return np.vstack([bends, each[[0, -1]]])

    @cached_property
    def prior_moments(self) -> Array:
        bends = [(0.0, 1.0)] * (len(self.knots) - 2)
        return np.transpose(bends + [(end, LINE_DEVIATION) for end in self.guess[[0, -1]]])

    def model(self, points: Array) -> PiecewiseWeibull:
        points = np.hstack([BEND_SCALE * np.sinh(points[:, :-2]), points[:, -2:]])
        logs = points @ np.linalg.inv(self._differences).T
        return _piecewise_weibull({"knots": self.knots, "logs": logs})

    def starts(self, rows: Rows) -> Array:
        return self.prior_moments[:1]

    def draw(self, rows: Rows, mode: Array, plan: Plan) -> Array:
        """Laplace's approximation, which is taken in the ``logs``, where it is closest."""
        posterior = LogPosterior(self, on_fewer_times(rows)[1], penalized=True)
        if rows.informative:  # the likelihood's width is then wrong, and these are bootstrap refits
            return plan.run(around_the_mode(posterior, mode, plan))[0][0]
        root, bends = np.linalg.cholesky(covariance(posterior, mode, 1.0)), mode[:, :-2]
        errors = np.random.default_rng(plan.seed).standard_normal((plan.size, mode.size)) @ root.T
        bends = np.arcsinh(np.sinh(bends) + np.cosh(bends) * errors[:, :-2])
        return np.hstack([bends, (mode + errors)[:, -2:]])


@stored("spline then average")
@dataclass(frozen=True, kw_only=True)
class _SplineThenAverage(EarlierAverage):
    """Each member follows the ``spline`` to the end of follow-up, and has its own hazard after.

    The members were fitted to the rows whose relative hazard is at most ``tail_risk``.
    """

    spline: _SplineFamily
    tail_risk: float

    @property
    def spline_degrees(self) -> int:
        return len(self.spline.knots)

    @np.errstate(all="ignore")
    def draw(self, rows: Rows, fit: Fit, plan: Plan) -> Draws:
        assert isinstance(fit.model, Mixture)
        joined: Attributes = fit.model.members
        average = replace(fit.model, members={name: one.tail for name, one in joined.items()})
        low = rows.take(rows.relative_hazard <= self.tail_risk)
        tails = super().draw(low, replace(fit, model=average, modes=fit.modes[:-1]), plan)
        points = self.spline.draw(unround(rows), fit.modes[-1], plan.branch(len(joined), plan.size))
        assert isinstance(tails.model, Mixture)
        members = {
            name: replace(joined[name], body=self.spline.model(points), tail=tail)
            for name, tail in tails.model.members.items()
        }
        return replace(tails, model=replace(tails.model, members=members))


def install() -> None:
    storage.BUILDERS["piecewise weibull"] = _piecewise_weibull
    storage.BUILDERS["spline then average"] = partial(as_average, _SplineThenAverage)
