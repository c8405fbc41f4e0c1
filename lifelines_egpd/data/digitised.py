"""Turn a digitiser's clicks, which wobble and come in any order, into a survival curve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from ..messages import Affects, Code, InputWarning, warn
from ..numerics import Array
from .figure_tables import START_TOLERANCE

DOUBTFUL_TRACING = Code("doubtful-tracing", Affects.INPUT, InputWarning)

# A click's usual error, as a share of either axis: about a pixel.
CLICK_ERROR = 0.002
# A point this far from the curve, as a share of the axes, is a stray click.
_MAX_RESIDUAL = 0.06
# With more than this share of stray clicks, the points are not of one curve.
_MAX_STRAYS = 0.05
# At most this share of the points, or one, is left out in each pass. That bounds the passes.
_STRAYS_PER_PASS = 0.002
# Sloppy tracings scatter about the curve by half of this.
_MAX_MEAN_RESIDUAL = 0.015
# Points are ordered along the curve as if its figure were this many times as wide as it is high.
_ASPECT = 3
# Fewer points than this say nothing of how gaps and drops are related.
_MIN_SAMPLES = 8
# In simulated tracings of trials, gaps and drops correlate by 0.6 for samples and 0 for corners.
_MIN_SAMPLE_CORRELATION = 0.3


@dataclass(frozen=True)
class Tracing:
    """A survival curve from (0, 1), straight between its points. A step is all but vertical.

    ``height`` is the range of survival that the figure's axis is taken to span.
    """

    times: Array
    survival: Array
    height: float = 1.0

    @classmethod
    def of(cls, times: Array, survival: Array) -> "Tracing":
        times, survival = _monotone(times, survival)
        if survival[0] < 1 - 2 * START_TOLERANCE:
            warn(
                f"The tracing starts from a survival of {survival[0]:.2f}, at time {times[0]:g}. "
                "It was taken to be 1 at time 0. Check the digitiser's axes, and add that point.",
                DOUBTFUL_TRACING,
            )
        return cls(np.append(0, times), np.append(1, survival))

    @property
    def end(self) -> float:
        return self.distinct_times[-1]

    @property
    def slack(self) -> float:
        """A click's usual error in time."""
        return CLICK_ERROR * self.end

    @cached_property
    def distinct_times(self) -> Array:
        """The times, with the foot of each step a little later than its top."""
        return self.times * (1 + 1e-14 * np.arange(len(self.times)))

    def at(self, times: Array) -> Array:
        """Survival just before any drop at these times."""
        return np.where(times > 0, np.interp(times, self.distinct_times, self.survival), 1.0)

    def around(self, times: Array, clicks: float = 1) -> tuple[Array, Array]:
        """Survival so many clicks' errors before these times, and after them."""
        return self.at(times - clicks * self.slack), self.at(times + clicks * self.slack)

    def as_steps(self) -> "Tracing":
        """With survival holding from each point until the next."""
        return replace(self, times=self.times.repeat(2)[1:], survival=self.survival.repeat(2)[:-1])

    def snapped_to(self, times: Array, clicks: float) -> "Tracing":
        """With the points that are within so many clicks' errors of these times moved onto them."""
        moved = self.times.copy()
        starts = self.times.searchsorted(times - clicks * self.slack).clip(1)
        stops = self.times.searchsorted(times + clicks * self.slack, "right")
        for time, start, stop in zip(times, starts, stops, strict=True):
            moved[start:stop] = time
        return replace(self, times=moved)

    def looks_sampled(self) -> bool:
        """Whether the points alone suggest readings from along the line, and not its steps.

        Readings are evenly spaced, or else a wider gap than the last tends to hold a larger drop.
        """
        first = int(self.times[1] == 0)  # the origin may have been clicked as well as added
        gaps, drops = np.diff(self.times[first:]), -np.diff(self.survival[first:])
        if len(gaps) < 3:
            return False
        changes = pd.DataFrame({"gap": np.diff(gaps), "drop": np.diff(drops)})
        if len(gaps) < _MIN_SAMPLES:
            return bool(changes["gap"].abs().max() <= np.median(gaps) / 4)
        even = changes["gap"].abs().median() <= np.median(gaps) / 4
        by_chance = 3 / np.sqrt(len(changes))  # about 2.5 standard errors, as changes share a term
        trend = changes.corr("spearman").iloc[0, 1]
        return bool(even or trend > max(_MIN_SAMPLE_CORRELATION, by_chance))


def _monotone(times: Array, survival: Array) -> tuple[Array, Array]:
    """Isotonic regression of both coordinates on the order along the curve, without strays.

    Time alone cannot give that order, since wobble swaps the top and the foot of a step.
    """
    scale, strays, example = times.max(), 0, ""
    order = np.argsort(_ASPECT * times / scale - survival, kind="stable")
    points = np.column_stack([times, survival])[order]
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]  # without repeats
    per_pass = max(1, int(_STRAYS_PER_PASS * len(times)))
    while True:
        x = isotonic_regression(points[:, 0]).x.clip(0)
        y = isotonic_regression(points[:, 1], increasing=False).x.clip(0, 1)
        residuals = np.hypot((points[:, 0] - x) / scale, points[:, 1] - y)
        far = np.flatnonzero(residuals >= _MAX_RESIDUAL)
        if not len(far):
            break
        # Only the worst go, since a stray pulls the fitted curve away from its neighbours too.
        worst = far[np.argsort(-residuals[far], kind="stable")[:per_pass]]
        example = example or "time {:g}, survival {:.3g}".format(*points[worst[0]])
        points, strays = np.delete(points, worst, axis=0), strays + len(worst)
        if strays > max(2, _MAX_STRAYS * len(times)):
            raise ValueError(
                f"points do not lie on one falling curve: see {example}. Pass one arm at a time, "
                "without its confidence limits."
            )
    if residuals.mean() > _MAX_MEAN_RESIDUAL:
        warn(
            f"The points scatter about their curve by {residuals.mean():.1%} of an axis. Check "
            "that they are of one arm, without its confidence limits.",
            DOUBTFUL_TRACING,
        )
    if strays:
        warn(
            f"Left out {strays} of the points, far from the curve (the worst at {example}).",
            DOUBTFUL_TRACING,
        )
    return x, y
