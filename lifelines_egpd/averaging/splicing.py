"""Make the log posterior of each member of an average, and splice its tail onto the body."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..data.grouping import grouped_keeping_likelihood, grouped_keeping_posterior, quick_groups
from ..data.rounding import unround
from ..data.rows import Rows
from ..evidence.likelihood import ExternalLikelihood
from ..evidence.statements import Evidence
from ..inference.families import Family
from ..inference.likelihood import Likelihood
from ..inference.log_posterior import LogPosterior
from ..models.base import Model
from ..models.splice import Delayed, Splice
from ..numerics import Array
from ..storage import stored
from .bursts import BurstSettings, find_bursts
from .members import Member
from .windows import FollowUp, WindowSettings, left_truncate


@stored("splice settings")
@dataclass(frozen=True)
class SpliceSettings:
    """A fit stores its own copy. The defaults are those of fits that stored none."""

    # A tail fades in over this share of the time before it, on either side of its start.
    fade: float = 0.25
    # A member that is not used from where it was fitted waits until only so many events are left.
    stiff_events: int = 100
    # The rows are first put in this many times the groups that a member needs, once for all.
    finer: int = 8
    # The deviation of the jump in the log hazard where outside counts take over from the data.
    jump: float = 0.0
    windows: WindowSettings = field(default=WindowSettings())
    bursts: BurstSettings = field(default=BurstSettings())


class PreparedData:
    """The data as an average reads them, from which it makes each member's log posterior.

    With ``rising``, nothing may lower a tail's hazard past the data: evidence brings no hazard
    multiplier, and the body has faded out by then.
    """

    def __init__(
        self, rows: Rows, evidence: Evidence | None, settings: SpliceSettings, rising: bool
    ) -> None:
        self.evidence, self.settings, self.rising, rows = evidence, settings, rising, unround(rows)
        self.follow_up, self.last_time = FollowUp(rows, settings.windows), rows.last_time
        groups = settings.finer * quick_groups(rows)
        rows = grouped_keeping_posterior(rows, groups)
        self.bursts = find_bursts(rows, self.follow_up.origin, settings.bursts)
        self.rows = replace(rows, ess_per_weight=rows.ess_per_weight / self.bursts.dispersion)
        self._groups = quick_groups(rows)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(grouped_keeping_likelihood(self.rows, self._groups))

    def _posterior(self, family: Family, rows: Rows, held: float = 0.0) -> LogPosterior:
        external = None
        if self.evidence is not None:
            before = self.rows.weights[self.rows.upper <= held].sum() * self.rows.ess_per_weight
            # The log of a cumulative hazard has an error of about 1 / sqrt(events).
            error, free_from = (before + 1) ** -0.5, None if self.rising else self.last_time
            external = ExternalLikelihood(
                self.evidence, free_from, held, error, jump=self.settings.jump
            )
        return LogPosterior(
            family.on(rows), rows, penalized=True, external=external
        ).on_grouped_rows()

    def whole(self, family: Family) -> LogPosterior:
        delay = self.follow_up.delay
        if not delay:
            return self._posterior(family, self.rows)
        posterior = self._posterior(family, left_truncate(self.rows, delay, None))
        return replace(
            posterior, splice=partial(Delayed, start=delay, rate=self.follow_up.early_rate)
        )

    @staticmethod
    def body(whole: LogPosterior, points: Array) -> Model:
        """The whole-curve member, without any hazard multiplier that evidence gives its tail."""
        return whole.splice(whole.family.model(whole.split(points)[0]))

    def late(self, member: Member, body: Model) -> LogPosterior:
        follow_up = self.follow_up
        start, first = follow_up.threshold(member.start), follow_up.threshold(member.skipped)
        rows = left_truncate(self.rows, first, body)
        fade = min(self.settings.fade * max(start - follow_up.origin, 0), self.last_time - start)
        if member.start > member.skipped:  # too stiff to stand for data that are still plentiful
            start = max(start, follow_up.leaving(self.settings.stiff_events))
        if self.rising:
            fade = min(fade, self.last_time - start)
        splice = SplicePoint(body, start, first, fade)
        return replace(self._posterior(member.family, rows, held=start), splice=splice)

    def log_likelihood(self, posterior: LogPosterior, points: Array) -> float:
        """The log-likelihood of all the rows, with the member in use wherever it was fitted."""
        splice = posterior.splice
        if isinstance(splice, SplicePoint):
            splice = replace(splice, start=splice.first, fade=0.0)
        return self.log_likelihood_of(splice(posterior.family.model(posterior.split(points)[0])))

    def log_likelihood_of(self, model: Model) -> float:
        return self._likelihood(model).item() * self.rows.ess_per_weight


@dataclass(frozen=True)
class SplicePoint:
    """A tail's data and its clock begin at ``first``, and it is used from ``start``."""

    body: Model
    start: float
    first: float
    fade: float

    def __call__(self, tail: Model) -> Model:
        return Splice(self.body, self.start, tail, self.start - self.first, self.fade)


def paired_bodies(bodies: Model, posterior: LogPosterior, points: Array, used: Array) -> Model:
    """A body for each draw of a tail. Evidence that spans both ties them together.

    The tail was then drawn along with an error in the body's level, so it gets the body whose level
    has the same rank as that error.
    """
    if posterior.external is None or not posterior.external.held:
        return bodies
    order, rows = np.arange(len(bodies)), np.flatnonzero(used)
    levels = bodies.take(rows).cumulative_hazard(np.array([[posterior.external.held]]))[:, 0]
    order[rows[np.argsort(points[rows, -1])]] = rows[np.argsort(levels)]
    return bodies.take(order)
