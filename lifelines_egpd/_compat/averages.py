"""The averages of releases 0.1 to 0.3, which can still make the draws that they had not yet made.

Their body was the member named "whole". Each other member was fitted to the rows at risk from a
fixed time. Those times are read from the stored estimate, and the modes are stored with it.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import storage
from ..averaging.average import members_of_draws, sample_each
from ..averaging.bursts import find_bursts
from ..averaging.posteriors import FINER, paired_bodies
from ..averaging.windows import left_truncate
from ..data.grouping import grouped_keeping_posterior, quick_groups
from ..data.rounding import unround
from ..data.rows import Rows
from ..evidence.likelihood import JUMP_SHARE, MAX_KNOTS, MIN_SPACING, ExternalLikelihood
from ..inference.draws import Draws, Plan
from ..inference.estimators import Estimator, Fit, Start
from ..inference.families import EGPDFamily, Family, GompertzFamily
from ..inference.log_posterior import LogPosterior
from ..inference.sampling import from_the_prior
from ..models.base import Model
from ..models.composite import Mixture
from ..models.scaled import Scaled
from ..models.splice import Delayed, Splice
from ..models.trends import Gompertz
from ..numerics import TINY, Array
from ..storage import Attributes, stored

WHOLE = "whole"
# However large their bursts, the data still counted for this many events.
MIN_EVENTS = 10


@stored("member")
@dataclass(frozen=True)
class _Member:
    """The body took its ``levelled`` family if the data reached a plateau."""

    family: Family
    levelled: Family | None = None


@stored("gompertz-family")
class _BoundedGompertzFamily(GompertzFamily):
    """Its trend was the rise in the log hazard itself, and not its log."""

    first_bound = 0.0

    def model(self, points: Array) -> Gompertz:
        return super().model(np.hstack([np.log(points[:, :1].clip(TINY)), points[:, 1:]]))


class _EvenKnots(ExternalLikelihood):
    """The hazard multiplier had a whole number of even steps in log time."""

    @cached_property
    def knots(self) -> Array:
        last = self.evidence.stop.max()
        if self.multiplier_from is None or last <= self.multiplier_from:
            return np.zeros(1)
        steps = np.log(last / self.multiplier_from) / np.log(MIN_SPACING)
        knots = np.geomspace(self.multiplier_from, last, 1 + int(np.clip(steps, 1, MAX_KNOTS)))
        if self.jumps:
            knots = np.insert(knots, 1, knots[0] + JUMP_SHARE * (knots[1] - knots[0]))
        return knots


@stored("averaged")
@dataclass(frozen=True)
class EarlierAverage(Estimator):
    """``jump`` is the deviation of the jump in the log hazard where outside counts took over."""

    name = "averaged"

    members: dict[str, _Member] = field(default_factory=dict)
    jump: float = 0.0

    def fit(self, rows: Rows, start: Start = None) -> Fit:
        raise NotImplementedError("A refit makes a new estimator, so this one only draws.")

    @np.errstate(all="ignore")
    def draw(self, rows: Rows, fit: Fit, plan: Plan) -> Draws:
        weights, estimates = zip(*fit.model.parts().values(), strict=True)
        turns = members_of_draws(np.array(weights), plan.size)
        parts = dict(zip(fit.model.parts(), map(_unscaled, estimates), strict=True))
        draw = self._draw_members if self.members else self._draw_members_of_format_1
        models, status = draw(unround(rows), fit, parts, plan, turns)
        return Draws(Mixture(models, np.eye(len(models))[turns]), status)

    def _posteriors(self, rows: Rows, fit: Fit, parts: dict[str, Any]) -> list[LogPosterior]:
        body, last_time = parts[WHOLE], rows.last_time
        delay = body.start if isinstance(body, Delayed) else 0.0
        origin = max(delay, rows.entry.min())
        rows = grouped_keeping_posterior(rows, FINER * quick_groups(rows))
        if fit.burst is not None:  # the log-likelihood was divided by their overdispersion
            sizes = np.array(find_bursts(rows, origin).sizes)
            most = max(rows.events / MIN_EVENTS, 1)
            dispersion = min(1 + sizes @ (sizes - 1) / rows.events, most)
            rows = replace(rows, ess_per_weight=rows.ess_per_weight / dispersion)

        def posterior(family: Family, seen: Rows, held: float, **splice: Any) -> LogPosterior:
            external = None
            if self.evidence is not None:
                error = (rows.weights[rows.upper <= held].sum() * rows.ess_per_weight + 1) ** -0.5
                free_from = None if self.rising else last_time
                external = _EvenKnots(self.evidence, free_from, held, error, jump=self.jump)
            return LogPosterior(family.on(seen), seen, True, external, **splice).on_grouped_rows()

        first = self.members[WHOLE]
        family = first.levelled if fit.levels_off and first.levelled else first.family
        if delay:
            delayed = partial(Delayed, start=delay, rate=body.rate)
            posteriors = [posterior(family, left_truncate(rows, delay, None), 0.0, splice=delayed)]
        else:
            posteriors = [posterior(family, rows, 0.0)]
        for name, member in list(self.members.items())[1:]:
            own = parts[name]
            seen = left_truncate(rows, max(own.start - own.age, 0.0), body)
            posteriors.append(posterior(member.family, seen, own.start, splice=_like(own, body)))
        return posteriors

    def _draw_members(
        self, rows: Rows, fit: Fit, parts: dict[str, Any], plan: Plan, turns: Array
    ) -> tuple[dict[str, Model], Array]:
        posteriors = self._posteriors(rows, fit, parts)
        needs = np.bincount(turns, minlength=len(posteriors)).tolist()
        needs[0] = max(needs[0], plan.size // 2)
        runs = sample_each(posteriors, fit.modes, needs, plan)
        whole, (points, status) = posteriors[0], runs[0]
        bodies = whole.splice(whole.family.model(whole.split(points)[0]))
        models = {WHOLE: whole.model(points)}
        for index, name in list(enumerate(self.members))[1:]:
            (points, ending), used = runs[index], turns == index
            splice = _like(parts[name], paired_bodies(bodies, posteriors[index], points, used))
            models[name] = replace(posteriors[index], splice=splice).model(points)
            status = np.where(used, ending, status)
        return models, status

    def _draw_members_of_format_1(
        self, rows: Rows, fit: Fit, parts: dict[str, Any], plan: Plan, turns: Array
    ) -> tuple[dict[str, Model], Array]:
        """Its three members were EGPDs, each sampled in full and spliced on with no fade."""
        posteriors, jobs = [], []
        for index, (name, model) in enumerate(parts.items()):
            seen = left_truncate(rows, model.tail_start(), parts[WHOLE]) if index else rows
            kind = type(model.egpd().perturbation)
            family = EGPDFamily(kind, 1 if name == "last half" else self.m, self.prior).on(seen)
            posteriors.append(LogPosterior(family, seen, penalized=True))
            jobs.append(from_the_prior(posteriors[-1], plan.branch(index, plan.size)))
        runs, models = plan.run(*jobs), dict[str, Model]()
        for name, posterior, (points, _) in zip(parts, posteriors, runs, strict=True):
            own, start = posterior.model(points), parts[name].tail_start()
            models[name] = Splice(models[WHOLE], start, own) if models else own
        return models, np.max([status for _, status in runs], axis=0)


def _unscaled(member: Model) -> Model:
    """The member without any hazard multiplier that evidence gave it."""
    return member.base if isinstance(member, Scaled) else member


def _like(estimate: Splice, body: Model) -> Any:
    """What joins a tail to this body as the estimate's tail is joined to its own."""
    return lambda tail: replace(estimate, body=body, tail=tail)


def known_fields(kind: Any, items: Attributes) -> Attributes:
    """Earlier releases stored the settings that placed and weighed members, which the fit holds."""
    return {one.name: items[one.name] for one in fields(kind) if one.name in items}


def as_average(kind: Any, items: Attributes, version: int) -> Estimator:
    jump = items.get("splicing", items).get("jump", 0.0)
    legacy = version == 1 or items["legacy"]  # release 0.2 marked it when it stored it again
    return kind(**known_fields(kind, items) | {"jump": jump, "legacy": legacy})


def install() -> None:
    for name in ("burst settings", "splice settings", "weighting", "window settings"):
        storage.BUILDERS[name] = lambda items, version: items
    for name in ("averaged", "averaged, format 1"):
        storage.BUILDERS[name] = partial(as_average, EarlierAverage)
    storage.BUILDERS["member"] = lambda items, version: _Member(**known_fields(_Member, items))
