"""The external likelihood: outside evidence as a term of the log posterior, with its coordinates.

Counts enter as in Jackson (2023, BMC Medical Research Methodology 23, 282), the survextrap model.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import autograd.numpy as anp
import numpy as np

from ..models.base import Model
from ..models.scaled import Scaled, exposures
from ..numerics import TINY, Array
from .statements import Evidence

# The log hazard ratio of a source that lends only its shape is normal, with this deviation.
SOURCE_DEVIATION = 1.0
# Past the data the log hazard may leave its model by a random walk in log time, in at most this
# many steps.
MAX_KNOTS = 7
# Each step but the last ends at least this many times as far out as it starts.
MIN_SPACING = 1.15
# A last step of under this share of the whole is floating-point error.
_NO_STEP = 1e-9
# The walk's deviation over one unit of log time. Counts are noisy, and gain from a smooth hazard.
WALK_FOR_COUNTS = 0.6
# An opinion is to come back as it was given, which needs a model with no strong view of its own.
WALK_FOR_OPINIONS = 1.5
# Where counts go on past the data, the log hazard may first jump, with this deviation. If it could
# not, precise counts would fix the hazard at the end of the data too, and pull the curve off them.
JUMP_DEVIATION = 1.0
# It does so within this share of the way to the next knot.
JUMP_SHARE = 0.05
# A cumulative hazard is capped here, so that a model that ends too soon has a likelihood that is
# very low, and yet finite enough for a search to take differences of it.
_MAX_HAZARD = 1e6


@dataclass(frozen=True)
class ExternalLikelihood:
    """The likelihood of some evidence. Its own coordinates come in this order.

    - The steps of a hazard multiplier, if the evidence goes past ``multiplier_from``. The first
      is a jump if ``jump``, which is its deviation, is positive and counts go past that time.
    - The log hazard ratio of each source that lends only its shape.
    - If ``held`` is positive: the error in the log cumulative hazard before the time ``held``,
      where the model is held at its estimate. Its deviation is ``held_error``.

    A bootstrap gives each problem its own row of ``counts``: survivors, deaths and opinions'
    errors.
    """

    evidence: Evidence
    multiplier_from: float | None = None
    held: float = 0.0
    held_error: float = 0.0
    counts: Array | None = None
    jump: float = 0.0

    @cached_property
    def knots(self) -> Array:
        """Where the hazard multiplier is set. At the first knot it is 1."""
        last = self.evidence.stop.max()
        if self.multiplier_from is None or last <= self.multiplier_from:
            return np.zeros(1)
        # The last step takes what is left, so a knot that is added has no effect at first.
        span = np.log(last / self.multiplier_from)
        step = max(span / MAX_KNOTS, np.log(MIN_SPACING))
        logs = np.append(np.arange(0, span * (1 - _NO_STEP), step), span)
        knots = self.multiplier_from * np.exp(logs)
        if self.jumps:
            knots = np.insert(knots, 1, knots[0] + JUMP_SHARE * (knots[1] - knots[0]))
        return knots

    @property
    def jumps(self) -> float:
        """The jump's deviation. It grows from 0 as counts reach further past the data."""
        last_count = self.evidence.stop.max(where=~self.evidence.opinion, initial=TINY)
        reach = np.log(last_count / (self.multiplier_from or last_count)) / np.log(MIN_SPACING)
        return self.jump * float(np.clip(reach, 0, 1))

    @cached_property
    def _sources(self) -> Array:
        """A row for each source with a ratio of its own, which marks its statements."""
        evidence = self.evidence
        return 1.0 * (np.unique(evidence.source[evidence.shape_only])[:, None] == evidence.source)

    @cached_property
    def prior_moments(self) -> Array:
        """The prior mean and standard deviation of each coordinate, as two rows."""
        evidence, knots = self.evidence, self.knots
        last_opinion = evidence.stop.max(where=evidence.opinion, initial=0)
        walk = np.where(knots[:-1] < last_opinion, WALK_FOR_OPINIONS, WALK_FOR_COUNTS)
        steps = walk * np.log(knots[1:] / knots[:-1]) ** 0.5
        if self.jumps:
            steps[0] = self.jumps
        others = [SOURCE_DEVIATION] * len(self._sources) + [self.held_error] * (self.held > 0)
        deviations = np.append(steps, others)
        return np.stack([np.zeros(len(deviations)), deviations])

    def with_hazard_multiplier(self, model: Model, points: Array) -> Model:
        """The model with the hazard multiplier at each of these points."""
        if len(self.knots) == 1:
            return model
        steps = np.hstack([np.zeros((len(points), 1)), points[:, : len(self.knots) - 1]])
        return Scaled(model, self.knots, np.exp(steps.cumsum(axis=1)))

    def source_ratios(self, points: Array) -> Array:
        """For each point and statement, the hazard of its source over ours."""
        if not len(self._sources):
            return np.ones((len(points), len(self.evidence.start)))
        first = len(self.knots) - 1
        return anp.exp(anp.dot(points[:, first : first + len(self._sources)], self._sources))

    @cached_property
    def _times(self) -> tuple[Array, list[Array]]:
        """The distinct times needed, and the places there of ``held``, starts, stops and knots."""
        evidence = self.evidence
        knots = np.zeros(0) if evidence.knots is None else evidence.knots
        needed = [np.array([self.held]), evidence.start, evidence.stop, knots]
        times = np.unique(np.concatenate(needed))
        return times, [times.searchsorted(some) for some in needed]

    def hazards(self, model: Model, points: Array | None = None) -> Array:
        """Our cumulative hazard from all causes over each statement's period, for each model."""
        evidence, (times, (held, starts, stops, knots)) = self.evidence, self._times
        positive = times > 0  # at 0 there is no slope to follow
        reached = model.cumulative_hazard(np.where(positive, times, times[-1])[None])
        reached = anp.minimum(reached, _MAX_HAZARD) * positive
        if self.held and points is not None:
            early = np.minimum(reached, reached[:, held])
            reached = reached + np.expm1(points[:, -1:]) * early
        if evidence.ratios is None:
            return reached[:, stops] - reached[:, starts] + evidence.background
        shares = exposures(reached[:, knots], reached)
        rises = np.einsum("pks,sk->ps", shares[..., stops] - shares[..., starts], evidence.ratios)
        return rises + evidence.background

    @cached_property
    def _observed(self) -> Array:
        """One row of ``counts``: the evidence as it stands."""
        survivors, at_risk = np.nan_to_num([self.evidence.survivors, self.evidence.at_risk])
        return np.stack([survivors, at_risk - survivors, 0 * at_risk])[None]

    @cached_property
    def _beliefs(self) -> tuple[Array, Array]:
        """The mean of each opinion, and the reciprocal of its deviation; 0 for a count."""
        (mean, deviation), opinion = self.evidence.belief, self.evidence.opinion
        return np.where(opinion, mean, 0.0), 1 / np.where(opinion, deviation, np.inf)

    def log_likelihood(self, model: Model, points: Array, problems: Array | None = None) -> Array:
        """With ``H`` the source's hazard over a period, ``S = exp(-H)``.

        A count is binomial: ``survivors * log(S) + deaths * log(1 - S)``. An opinion is normal in
        ``log(H)``.
        """
        hazards = anp.maximum(self.hazards(model, points) * self.source_ratios(points), TINY)
        counts = self._observed if self.counts is None else self.counts[problems]
        (survivors, deaths, errors), (mean, sharpness) = counts.transpose(1, 0, 2), self._beliefs
        binomial = deaths * anp.log(-anp.expm1(-hazards)) - survivors * hazards
        scores = (anp.log(hazards) - mean) * sharpness - errors
        return anp.sum(binomial - scores**2 / 2, axis=1)

    def resampled(self, rng: np.random.Generator, size: int) -> "ExternalLikelihood":
        """Evidence as it might have come out. A gamma count has a Poisson's mean and variance."""
        counts = self._observed.repeat(size, axis=0)
        counts[:, :2] = rng.gamma(counts[:, :2])
        counts[:, 2] = rng.standard_normal(counts[:, 2].shape) * self.evidence.opinion
        return replace(self, counts=counts)
