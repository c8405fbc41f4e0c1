"""All that one call to ``fit`` produced."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.records import Records
from ..evidence.likelihood import ExternalLikelihood
from ..models.base import Model
from ..models.composite import WithBackground
from ..numerics import Array
from ..storage import stored
from .draws import Draws, Plan, check_estimate
from .estimators import Estimator, Fit
from .likelihood import Likelihood


@stored("result")
@dataclass(frozen=True)
class Result:
    """With background mortality, ``fit`` is the excess, and ``model`` adds the cohort's hazard."""

    data: Records
    estimator: Estimator
    fit: Fit
    seed: int
    show_progress: bool

    @cached_property
    def model(self) -> Model:
        return self._all_cause(self.fit.model)

    @property
    def uncured_tail_index(self) -> float:
        """The largest among the members in use, with any evidence, and leaving aside any cure."""
        used = [member for weight, member in self.fit.model.parts().values() if weight]
        plain = (one.core() if one.cured_fraction().item() else one for one in used)
        return max(one.tail_index().item() for one in plain)

    @cached_property
    def guessed_cure(self) -> bool:
        """Whether the curve levels off for a cure that is neither asked for nor plain."""
        if self.estimator.cure is not None or self.fit.levels_off:
            return False
        return self.fit.model.cured_fraction().item() > 0

    def _all_cause(self, model: Model) -> Model:
        expected = self.data.expected
        return model if expected is None else WithBackground(model, expected.step, expected.rates)

    @np.errstate(all="ignore")
    def log_likelihood(self, excess: Model) -> Array:
        likelihood, expected = Likelihood(self.data.rows.distinct), self.data.expected
        values = [likelihood(excess.take(np.array([row]))) for row in range(len(excess))]
        return np.concatenate(values) + (expected.log_likelihood if expected else 0.0)

    @np.errstate(all="ignore")
    def fitted_evidence(self) -> Array:
        """The fit's own figure for each statement of the evidence, on its source's scale."""
        if self.estimator.evidence is None:
            return np.ones(0)
        hazards = ExternalLikelihood(self.estimator.evidence).hazards(self.fit.model)[0]
        return np.exp(-hazards * self.fit.source_ratios)

    def draw(self, size: int, n_jobs: int | None) -> Draws:
        rows = self.data.rows
        plan = Plan(size, (self.seed,), n_jobs, self.show_progress)
        draws = self.estimator.draw(rows, self.fit, plan)
        check_estimate(self.fit.model, draws.model, rows.last_time)
        # Two arms fitted with one seed are resampled alike. An order that depends on the data
        # leaves every band as it is, and makes draw k of one arm independent of the other's.
        distinct = rows.distinct
        fingerprint = zlib.crc32(np.stack([distinct.lower, distinct.upper, distinct.weights]).data)
        order = np.random.default_rng([self.seed, fingerprint]).permutation(len(draws.model))
        return replace(draws, model=self._all_cause(draws.model.take(order)))
