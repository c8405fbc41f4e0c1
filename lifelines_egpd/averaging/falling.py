"""Whether the data, or the evidence, contradict a user who said that the hazard rises."""

from dataclasses import replace

import numpy as np

from ..inference.families import RisingWeibullFamily, WeibullFamily
from .average import Averaged, Parts
from .members import FREE_SHAPE
from .posteriors import tail_start

# One more parameter is needed if it adds this much to the log-likelihood: about the 1% level.
SIGNIFICANT_GAIN = 3.0


def hazard_falls(average: Averaged, parts: Parts) -> bool:
    return _falls_in_the_data(average, parts) or _pulled_down(average, parts)


def _falls_in_the_data(average: Averaged, parts: Parts) -> bool:
    """A likelihood-ratio test of each Weibull's bound on its shape.

    A hazard that fell early and rises late, as in a bathtub curve, is not held against it.
    """
    windows = parts.posteriors.windows
    windows = windows | {"trend": replace(windows["trend"], first=0.0, full=0.0)}
    posteriors = replace(parts.posteriors, max_tail_events=np.inf, dispersion=1.0, windows=windows)

    def best(name: str, kind: type[WeibullFamily]) -> tuple[float, float]:
        """The log-likelihood at the mode, and the log of the shape there."""
        posterior = posteriors.of_a_tail(name, kind(FREE_SHAPE), parts.body, None, free=False)
        mode = average.find_mode(posterior, tail_start(posterior)).points
        return posterior.log_likelihood(mode).item(), mode[0, 0]

    def gain(name: str) -> float:
        return best(name, WeibullFamily)[0] - best(name, RisingWeibullFamily)[0]

    falls_late = best("late trend", WeibullFamily)[1] < 0
    return bool(falls_late and max(gain("late trend"), gain("trend")) > SIGNIFICANT_GAIN)


def _pulled_down(average: Averaged, parts: Parts) -> bool:
    """Whether evidence needs a significantly lower hazard than the data end with."""
    if average.evidence is None:
        return False
    constant = parts.tails["constant"]
    untempered = replace(constant.posterior.rows, ess_per_weight=parts.rows.ess_per_weight)
    alone = replace(constant.posterior, rows=untempered, external=None)
    own = average.find_mode(alone, tail_start(alone)).points
    pulled = constant.posterior.split(constant.mode.points)[0]
    loss = (alone.log_likelihood(own) - alone.log_likelihood(pulled)).item()
    return bool(pulled.item() < own.item() and loss > SIGNIFICANT_GAIN)
