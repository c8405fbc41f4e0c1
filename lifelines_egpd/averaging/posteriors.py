"""The log posteriors of an average: that of its body, and that of each member's tail."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..data.grouping import classed, grouped_keeping_posterior, moved, quick_groups
from ..data.rows import Rows
from ..evidence.likelihood import JUMP_DEVIATION, ExternalLikelihood
from ..evidence.statements import Evidence
from ..inference.families import Family, log_level
from ..inference.log_posterior import LogPosterior
from ..models.base import Model
from ..models.splice import Splice
from ..models.trends import Weibull
from ..numerics import Array
from ..storage import stored
from .body import SplineFamily
from .windows import Window

# Knots and windows are placed on rows in this many times the groups that a likelihood needs.
FINER = 8
# Censored rows add only exposure, so they need fewer groups than events do, by this factor.
FEWER_FOR_CENSORED = 3
# Times are grouped within strata of this width in the log relative hazard. If a row of high risk
# were moved past a gap in the times, its cumulative hazard could soar.
STRATUM = 3.0
# The search for a tail starts this many prior deviations above any bound, where it would stall.
OFF_THE_BOUND = 0.25


def on_fewer_times(
    rows: Rows, tiers: Array | int = 0, most: int | None = None
) -> tuple[Rows, Rows]:
    """The rows on fewer times; and on still fewer, which keep the shape of a smooth posterior.

    Events and censored rows are grouped apart, so that no time of censoring can move an event.
    So are rows of different ``tiers``. The events of each get at ``most`` so many groups.
    """
    strata, logs = 1 * (rows.upper < np.inf), np.log(rows.relative_hazard)
    if np.ptp(logs) >= STRATUM:
        strata = strata + 2 * ((logs - logs.min()) // STRATUM).astype(int)
    strata = strata + 2 * (strata.max() // 2 + 1) * tiers
    fine, coarse, most = [], [], most or quick_groups(rows)
    for stratum in np.flatnonzero(np.bincount(strata)):
        groups = most if stratum % 2 else most // FEWER_FOR_CENSORED
        fine_part, coarse_part = on_shared_times(rows.take(strata == stratum), groups)
        fine.append(fine_part)
        coarse.append(coarse_part)
    return _stacked(fine), _stacked(coarse)


def on_shared_times(rows: Rows, groups: int | None = None) -> tuple[Rows, Rows]:
    """The same, with all the rows grouped together, so that equal times stay equal."""
    groups = groups or quick_groups(rows)
    fine = classed(moved(rows, FINER * groups, by_events=True))
    return fine, grouped_keeping_posterior(fine, groups)


def _stacked(parts: list[Rows]) -> Rows:
    each = [part.columns for part in parts]
    columns: dict[str, Any] = {name: np.hstack([one[name] for one in each]) for name in each[0]}
    return replace(parts[0], **columns)


@stored("posteriors")
@dataclass(frozen=True)
class Posteriors:
    """The grouped rows, the body's family, and each member's window.

    A tail's log-likelihood is divided by ``dispersion + events / max_tail_events``.
    """

    rows: Rows
    spline: SplineFamily
    max_tail_events: float
    windows: dict[str, Window] = field(default_factory=dict)
    dispersion: float = 1.0

    def body(self, points: Array) -> Model:
        return self.spline.model(points[:, : self.spline.prior_moments.shape[1]])

    def of_the_body(self, evidence: Evidence | None) -> LogPosterior:
        """The body learns from evidence only about the follow-up.

        For that it is carried on at a rate that does not depend on it, times a free multiplier.
        """
        alone, last = LogPosterior(self.spline, self.rows, penalized=True), self.rows.last_time
        if evidence is None or evidence.start.min() >= last:
            return alone
        after = Weibull(np.array([[last / np.exp(self.spline.guess[-1])]]), np.ones((1, 1)))
        external = ExternalLikelihood(evidence, last, jump=JUMP_DEVIATION)
        return replace(alone, external=external, splice=partial(Splice, start=last, tail=after))

    def of_a_tail(
        self, name: str, family: Family, body: Model, evidence: Evidence | None, free: bool
    ) -> LogPosterior:
        """If the tail is ``free``, a multiplier on its hazard past the data can follow evidence."""
        window, external = self.windows[name], None
        if evidence is not None:
            # The log of the body's cumulative hazard has an error of about 1 / sqrt(events).
            error = (self.rows.events + 1) ** -0.5
            free_from = self.rows.last_time if free else None
            external = ExternalLikelihood(
                evidence, free_from, window.start, error, jump=JUMP_DEVIATION
            )
        taper = window.taper(self.rows, body)
        rows = taper.rows
        scale = rows.ess_per_weight / (self.dispersion + rows.events / self.max_tail_events)
        return LogPosterior(
            family.on(taper.given),
            replace(rows, ess_per_weight=scale),
            penalized=True,
            external=external,
            splice=partial(window.spliced, body),
            resampler=taper.resample,
        )


def tail_start(posterior: LogPosterior) -> Array:
    """The prior's means, but for the level, which is that of a constant hazard."""
    point = posterior.prior_moments[:1].copy()
    point[0, posterior.family.level] = log_level(posterior.rows, posterior.rows.last_time)
    return np.maximum(point, posterior.lower_bounds + OFF_THE_BOUND * posterior.prior_moments[1])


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
