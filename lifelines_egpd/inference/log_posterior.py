"""The log posterior: the sum of all that is known of a family's coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import autograd.numpy as anp
import numpy as np

from ..data.grouping import grouped_keeping_posterior, quick_groups
from ..data.rows import Rows
from ..evidence.likelihood import ExternalLikelihood
from ..models.base import Model
from ..numerics import BLOCK, Array, blocks
from .bootstrap import resample
from .families import Family
from .likelihood import Likelihood


def _as_it_is(model: Model) -> Model:
    return model


@dataclass(frozen=True)
class LogPosterior:
    """The log-likelihood of the rows and of any evidence, plus the log prior if ``penalized``.

    A point is the family's coordinates, and then those of ``external``. If the rows are only a late
    part of the follow-up, ``splice`` puts the family's model on the clock of the whole.

    A batch of problems may each have their own ``weights`` for the rows, and their own ``centres``
    for the prior. ``spread`` is that of ``Likelihood``. Rows that were derived from
    others have a ``resampler``, which gives their weights in bootstrap resamples of those.
    """

    family: Family
    rows: Rows
    penalized: bool
    external: ExternalLikelihood | None = None
    splice: Callable[[Model], Model] = _as_it_is
    spread: bool = False
    weights: Array | None = None
    centres: Array | None = None
    resampler: Callable[[np.random.Generator, int], Array] | None = None

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.rows, self.spread)

    @cached_property
    def prior_moments(self) -> Array:
        """The prior mean and standard deviation of each coordinate; without a prior, its scale."""
        if self.external is None:
            return self.family.prior_moments
        return np.hstack([self.family.prior_moments, self.external.prior_moments])

    @cached_property
    def lower_bounds(self) -> Array:
        return np.append(self.family.lower_bounds, self.split(self.prior_moments)[1][0] - np.inf)

    def split(self, points: Array) -> tuple[Array, Array]:
        """The family's coordinates, and the evidence's."""
        size = self.family.prior_moments.shape[1]
        return points[:, :size], points[:, size:]

    def completed(self, points: Array) -> Array:
        """Points whose first coordinates are these, and whose others are the prior's means."""
        others = self.prior_moments[0, points.shape[1] :]
        return np.hstack([points, np.tile(others, (len(points), 1))])

    def starts(self) -> Array:
        return self.completed(self.family.starts(self.rows))

    def model(self, points: Array) -> Model:
        """The model at each point, on the clock of the whole follow-up."""
        own, others = self.split(points)
        return self._whole(self.family.model(own), others)

    def _whole(self, model: Model, others: Array) -> Model:
        model = self.splice(model)
        return self.external.with_hazard_multiplier(model, others) if self.external else model

    def log_likelihood(self, points: Array, problems: Array | None = None) -> Array:
        own, others = self.split(points)
        model = self.family.model(own)
        weights = None if self.weights is None else self.weights[problems]
        value = self.likelihood(model, weights) * self.rows.ess_per_weight
        if self.external is None:
            return value
        return value + self.external.log_likelihood(self._whole(model, others), others, problems)

    def __call__(self, points: Array, problems: Array | None = None) -> Array:
        """The log density at each point, for the problem that it belongs to."""
        value = self.log_likelihood(points, problems)
        if not self.penalized:
            return value
        mean, deviation = self.prior_moments
        centres = mean if self.centres is None else self.centres[problems]
        squares = anp.sum(((points - centres) / deviation) ** 2, axis=1)
        return value - squares / 2 - self.family.penalty(self.split(points)[0])

    def log_densities(self, points: Array, problems: Array | None = None) -> Array:
        """The same for any number of points, and ``-inf`` where it is undefined."""
        parts = blocks(len(points), BLOCK // len(self.likelihood.times))
        values = np.concatenate(
            [self(points[part], None if problems is None else problems[part]) for part in parts]
        )
        return np.where(values < np.inf, values, -np.inf)

    def on_grouped_rows(self) -> "LogPosterior":
        """The same posterior on as few rows as keep its shape, if it is smooth."""
        return replace(self, rows=grouped_keeping_posterior(self.rows, quick_groups(self.rows)))

    def source_ratios(self, point: Array) -> Array:
        """For each statement of the evidence, the hazard ratio of its source to ours."""
        if self.external is None:
            return np.ones(0)
        return self.external.source_ratios(self.split(point)[1])[0]

    def external_log_likelihood(self, point: Array) -> float:
        """The evidence's log-likelihood at a point, less the penalty on its hazard multiplier."""
        if self.external is None:
            return 0.0
        others = self.split(point)[1]
        cost = ((others / self.external.prior_moments[1]) ** 2).sum() / 2
        return self.external.log_likelihood(self.model(point), others).item() - cost

    def resampled(self, rng: np.random.Generator, size: int) -> "LogPosterior":
        """A batch of bootstrap problems.

        Each has its prior centred on a draw from the prior. The modes then vary as much as the
        prior allows where the data say nothing, and as the data do where they say much.
        """
        weights = (self.resampler or partial(resample, self.rows))(rng, size)
        centres = None
        if self.penalized:
            mean, deviation = self.prior_moments
            centres = mean + deviation * rng.standard_normal((size, len(mean)))
        external = self.external and self.external.resampled(rng, size)
        return replace(self, weights=weights, centres=centres, external=external)
