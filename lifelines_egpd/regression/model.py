"""A regression in two stages: the effects, and then the baseline given them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.records import Records
from ..evidence.checks import check_conflict
from ..evidence.statements import Evidence
from ..findings import Finding
from ..inference.result import Result
from ..life_tables.table import Population
from ..models.base import Model
from ..numerics import BLOCK, Array, blocks
from ..storage import stored
from .conditioning import GaussianConditioning
from .effects import Effects
from .fading import MULTIPLES, Fading
from .likelihood import ratios_of
from .profiles import Profiles
from .whitening import Whitening

# Rows are evaluated this many at a time, since each takes a value for every knot.
ROWS_AT_ONCE = BLOCK // 8
# Evidence weighs the effects against their spread, which this many draws show.
SPREAD_SAMPLE = 400


@stored("subjects")
@dataclass(frozen=True)
class Subjects:
    """Rows to predict for: whitened covariates, weights, and who they are to a life table."""

    z: Array
    weights: Array
    people: Population | None

    def __len__(self) -> int:
        return len(self.z)

    def take(self, rows: Array | slice) -> "Subjects":
        people = None if self.people is None else self.people.take(rows)
        return Subjects(self.z[rows], self.weights[rows], people)

    def ratios(self, tables: Array) -> Array:
        """Their hazard ratios under a batch of tables of effects, as (draws, rows, knots)."""
        logs = self.z @ tables[..., 1:].transpose(0, 2, 1)
        logs += tables[:, None, :, 0]
        return ratios_of(logs)


@stored("regression")
@dataclass(frozen=True)
class Regression:
    """``baseline`` is fitted to the rows, each at its relative hazard under the average effects.

    With outside evidence, ``about`` has the whitened profile of each statement, and
    ``conditioned`` is the table of effects once the evidence has had its say. ``all_enter_late``
    says that the fitted rows' mean curve has ``LateEntryDraws``.
    """

    baseline: Result
    whitening: Whitening
    effects: Effects
    fading: Fading
    subjects: Subjects
    about: Array | None = None
    conditioned: Array | None = None
    all_enter_late: bool = False

    @cached_property
    def knots(self) -> Array:
        multiples = self.fading.multiples
        # Evidence needs knots past the data even if nothing fades, unless the hazard may not fall.
        if self.about is not None and not self.baseline.estimator.rising:
            multiples = multiples or MULTIPLES
        return replace(self.fading, multiples=multiples).knots(self.effects)

    @property
    def baseline_model(self) -> Model:
        """The estimate of the baseline, without any background mortality."""
        return self.baseline.fit.model

    @property
    def coefficients(self) -> Array:
        """The average effects, as log hazard ratios for one unit of each column of the design."""
        return self.whitening.transform @ self.effects.average[1:]

    @property
    def mean_row(self) -> Subjects:
        return Subjects(np.zeros((1, len(self.whitening.centre))), np.ones(1), None)

    def covariates(self, z: Array) -> Array:
        """The rows of the design matrix that have these whitened values."""
        return self.whitening.centre + np.linalg.solve(self.whitening.transform.T, z.T).T

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """The least and the greatest fitted value in each column of the design matrix."""
        z, used = self.subjects.z, np.flatnonzero(self.subjects.weights > 0)
        each = (self.covariates(z[used[part]]) for part in blocks(len(used), BLOCK))
        extremes = np.vstack([(x.min(axis=0), x.max(axis=0)) for x in each])
        return extremes.min(axis=0), extremes.max(axis=0)

    def _on_all_knots(self, tables: Array) -> Array:
        return np.pad(tables, ((0, 0), (0, len(self.knots) - tables.shape[1]), (0, 0)), "edge")

    @cached_property
    def table(self) -> Array:
        if self.conditioned is not None:
            return self.conditioned
        return self._on_all_knots(self.fading.estimate(self.effects))

    @cached_property
    def _spread(self) -> Array:
        """Tables from the data alone. The estimate rests on them, so their seed is fixed."""
        rng = np.random.default_rng(0)
        return self._on_all_knots(self.fading.draw(self.effects, rng, SPREAD_SAMPLE))

    def _conditioning(self, evidence: Evidence, about: Array) -> GaussianConditioning:
        model, events = self.baseline_model, self.baseline.data.rows.events
        walk = self.fading.contrast_walk
        return GaussianConditioning(evidence, about, self.effects, self.knots, model, events, walk)

    @np.errstate(all="ignore")
    def draw_tables(self, baselines: Model) -> Array:
        """A table of effects for each draw of the baseline, without its life table."""
        # The counts keep apart the draws of fits to different data under one seed.
        rows, evidence = self.baseline.data.rows, self.baseline.estimator.evidence
        rng = np.random.default_rng([self.baseline.seed, round(rows.size), round(rows.events)])
        tables = self._on_all_knots(self.fading.draw(self.effects, rng, len(baselines)))
        if evidence is None or self.about is None:
            return tables
        estimated = self._conditioning(evidence, self.about)
        conditioning = replace(estimated, baseline=baselines)
        if len(walks := conditioning.contrasts):
            # Each draw has its own walk, and the evidence as it might have come out. That moves
            # with the draw's baseline, whose error must not pass for a contrast.
            tables += np.tensordot(rng.standard_normal((len(tables), len(walks))), walks, 1)
            stated, errors = evidence.log_hazards
            moved = conditioning.log_hazards(self.table) - estimated.log_hazards(self.table)
            stated = stated + moved + errors * rng.standard_normal(moved.shape)
            tables = conditioning.condition_contrasts(tables, self._spread, stated)
        return conditioning.condition_levels(tables, self.table)

    @np.errstate(all="ignore")
    def conditioned_on(self, evidence: Evidence, about: Array) -> "Regression":
        """This fit, which is to the data alone, refitted with evidence about these profiles."""
        alone = replace(self, about=about)
        conditioning, table = alone._conditioning(evidence, about), alone.table
        if len(conditioning.contrasts):
            table = conditioning.condition_contrasts(table, alone._spread, evidence.log_hazards[0])
        evidence = replace(evidence, knots=alone.knots, ratios=conditioning.ratios(table)[0])
        estimator = replace(alone.baseline.estimator, evidence=evidence)
        fit = estimator.fit(alone.baseline.data.rows)
        return replace(
            alone, baseline=replace(alone.baseline, estimator=estimator, fit=fit), conditioned=table
        )

    @np.errstate(all="ignore")
    def conflicts(
        self, evidence: Evidence, about: Array, people: Population | None
    ) -> list[Finding]:
        """Set each statement against this fit, which is to the data alone, at its own profile."""
        rows = self.baseline.data.rows
        within = np.minimum(np.column_stack([evidence.start, evidence.stop]), rows.last_time)
        profiles = self.profiles(Subjects(about, np.ones(len(about)), people))
        hazards = np.diff(profiles.cumulative_hazard(within))[:, 0]
        sets = rows.risk_sets
        so_far = np.append(0, sets.counts[0, 0].cumsum()) * rows.ess_per_weight
        events = np.diff(so_far[np.searchsorted(sets.times[0], within, "right")])[:, 0]
        # The level and each whitened effect have a variance of about 1 / events in the log.
        log_variance = (1 + (about**2).sum(axis=1)) / np.maximum(events, 1)
        observed = np.exp(-hazards)
        return check_conflict(evidence, rows, observed, (observed * hazards) ** 2 * log_variance)

    def profiles(self, subjects: Subjects) -> Profiles:
        """Each subject's estimated distribution."""
        ratios = subjects.ratios(self.table)[0]
        return Profiles(self.baseline_model, self.knots, ratios, subjects.people)

    @np.errstate(all="ignore")
    def log_likelihood(self, data: Records, subjects: Subjects) -> float:
        """That of any rows, under the estimate."""
        rows, total = data.rows, data.expected.log_likelihood if data.expected else 0.0
        excess = replace(subjects, people=None).take(data.kept)
        for part in blocks(len(excess), ROWS_AT_ONCE):
            some = rows.take(np.arange(*part.indices(len(rows))))
            times = np.column_stack([some.entry, some.lower, some.upper])
            cumulative, log_hazard = self.profiles(excess.take(part)).hazards(times)
            at_entry, at_lower, at_upper = cumulative.T
            exact = np.logaddexp(log_hazard[:, 1], np.log(some.background))
            within = np.log(-np.expm1(at_lower - at_upper - some.background))
            ending = np.where(some.exact, exact, np.where(some.interval_censored, within, 0.0))
            terms = np.where(at_lower < np.inf, ending - (at_lower - at_entry), -np.inf)
            total += some.weights @ terms
        return float(total)
