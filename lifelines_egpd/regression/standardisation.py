"""The standardised survival of some rows of a regression: its posterior draws, and its Curve."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..averaging.windows import SAME
from ..data.grouping import partition
from ..data.records import Records
from ..models.base import Model
from ..models.composite import WithBackground
from ..models.excess import Separable
from ..models.splice import Splice
from ..models.trends import Weibull
from ..numerics import TINY, Array, blocks
from ..prediction.curve import Curve
from ..prediction.shown_evidence import Marks
from ..prediction.sources import LazyDraws, required_draws
from ..storage import stored
from .frame import Fitted
from .model import ROWS_AT_ONCE, Regression, Subjects
from .profiles import StandardisedSurvival

# Up to this many distinct rows the estimate is their exact mean.
MAX_EXACT = 50_000
# More are merged into this many groups of near neighbours.
GROUPS_FOR_ESTIMATE = 4096
# Each draw is the mean of this many groups.
GROUPS_FOR_DRAWS = 48
# Past this many events the band is so narrow that the groups grow with the root of the events.
EVENTS_FOR_MORE_GROUPS = 5000
# They stop growing when draws times groups times knots reaches this many hazard ratios.
MAX_RATIOS = 2**25
# With a life table rows differ in age as well as in risk, so groups must grow that much sooner.
_AGE_COST = 8
# Years past the follow-up, at which age tells rows apart in another way than at its end.
_GENERATION = 25
# A cumulative hazard from a life table that is too small to tell rows apart.
_NEGLIGIBLE = 1e-3
_DEMOGRAPHICS = ("age", "sex", "year", "multiplier")


def distinct(subjects: Subjects, given: Array | None = None) -> tuple[Array, Array]:
    """The first row of each kind, and each row's kind. Rows must agree in ``given`` too."""
    people = subjects.people
    demographics = [] if people is None else [getattr(people, name) for name in _DEMOGRAPHICS]
    kinds = np.zeros(len(subjects), np.intp)
    for column in (*subjects.z.T, *demographics, *([] if given is None else [given])):
        codes, values = pd.factorize(column)
        if len(values) == len(subjects):
            return codes, codes
        kinds = pd.factorize(kinds * len(values) + codes)[0]
    return np.unique(kinds, return_index=True)[1], kinds


def features(fit: Regression, subjects: Subjects) -> Array:
    """What sets a row's curve, on the scale of a log hazard: its risk, early to late, and age."""
    effects, people = fit.effects, subjects.people
    slopes = np.array([effects.table[0], effects.average, effects.table[-1]])[:, 1:]
    found = subjects.z @ slopes.T / np.array([2, 2**0.5, 2])
    if people is None:
        return found
    # The table's risk by the end of follow-up, and by a generation later.
    times = effects.knots[-1] + np.array([[0.0, _GENERATION * people.per_year]])
    return np.hstack([found, np.log(people.hazards(times)[0] + _NEGLIGIBLE) / 2**0.5])


def represent(subjects: Subjects, points: Array, groups: list[Array]) -> Subjects:
    """A row for each group, at the mean of its covariates and of its ``features``."""

    def means(values: Array) -> Array:
        return np.array([np.average(values[rows], 0, subjects.weights[rows]) for rows in groups])

    weights, people = np.array([subjects.weights[rows].sum() for rows in groups]), subjects.people
    if people is not None:
        # The member who is nearest to the group in the table, scaled to its mean risk there.
        risks = points[:, -2:]
        gaps = [
            ((risks[rows] - mean) ** 2).sum(axis=1)
            for rows, mean in zip(groups, means(risks), strict=True)
        ]
        nearest = np.array([rows[gap.argmin()] for rows, gap in zip(groups, gaps, strict=True)])
        by_end, people = np.exp(risks[:, 0] * 2**0.5), people.take(nearest)
        people = replace(people, multiplier=people.multiplier * means(by_end) / by_end[nearest])
    return Subjects(means(subjects.z), weights, people)


def representatives(fit: Regression, subjects: Subjects, count: int) -> Subjects:
    if len(subjects) <= count:
        return subjects
    points = features(fit, subjects)
    return represent(subjects, points, partition(points, subjects.weights, count))


def drawn(fit: Regression, subjects: Subjects, baselines: Model) -> StandardisedSurvival:
    """Their standardised survival in each draw. Each row has its own life table."""
    excess = baselines.excess if isinstance(baselines, WithBackground) else baselines
    ratios = subjects.ratios(fit.draw_tables(excess))
    return StandardisedSurvival.of(excess, fit.knots, ratios, subjects.weights, subjects.people)


@stored("cohort draws")
@dataclass(eq=False)
class StandardisedDraws:
    """Draw ``k`` joins the baseline's to the effects', which are the same for any subjects."""

    fit: Regression
    baseline: LazyDraws
    subjects: Subjects
    made: StandardisedSurvival | None = None

    @property
    def size(self) -> int:
        return self.baseline.size

    def draws(self) -> Model | None:
        if self.made is None and (base := self.baseline.draws()) is not None:
            fit = self.fit
            enough = EVENTS_FOR_MORE_GROUPS / (1 if self.subjects.people is None else _AGE_COST)
            growth = max(fit.baseline.data.rows.events / enough, 1) ** 0.5
            count = min(GROUPS_FOR_DRAWS * growth, MAX_RATIOS / (len(base) * len(fit.knots)))
            self.made = drawn(fit, representatives(fit, self.subjects, int(count)), base)
        return self.made

    def shared_draws(self) -> tuple[Model, Array, dict[str, Array]]:
        """What all curves of the fit share: the mean row's draws, knots, and each effect there."""
        fit = self.fit
        mean = drawn(fit, fit.mean_row, required_draws(self.baseline))
        slopes = np.moveaxis(fit.draw_tables(mean.base), 2, 0)[1:]
        names = fit.whitening.names or map(str, range(len(slopes)))
        return mean, fit.knots, dict(zip(names, slopes, strict=True))


@stored("from entry")
@dataclass(frozen=True)
class _FromEntry(Splice, Separable):
    body: StandardisedSurvival
    tail: StandardisedSurvival

    def breakpoints(self) -> Array:
        return self.body.breakpoints()

    def separated(self) -> tuple[Model, Model | None]:
        (body, expected), (tail, _) = self.body.separated(), self.tail.separated()
        return replace(self, body=body, tail=tail), expected

    def cured_fraction(self) -> Array:
        return Model.cured_fraction(self.separated()[0])


@stored("cohort draws from entry")
class LateEntryDraws(StandardisedDraws):
    """The data show who was alive at the first entry, so every draw goes on from that same mix.

    Left alone, each draw's guess at the hazard before then would select a mix of its own.
    """

    def draws(self) -> Model | None:
        if not isinstance(drawn := super().draws(), StandardisedSurvival):
            return None
        entry, ones = float(drawn.knots[0]), np.ones((len(drawn), 1))
        with np.errstate(all="ignore"):
            reached = self.fit.baseline.fit.model.cumulative_hazard(np.array([[entry]]))
        # Until the entry, each row gathers the estimate's cumulative hazard, at its mean ratio.
        base = Splice(Weibull(entry / (reached + TINY**0.5) * ones, ones), entry, drawn.base, entry)
        before = np.exp(np.log(drawn.ratios[..., :1]).mean(axis=0)) * ones[..., None]
        knots = np.append(entry * (1 - SAME), drawn.knots)
        later = replace(drawn, base=base, knots=knots, ratios=np.dstack([before, drawn.ratios]))
        return _FromEntry(drawn, entry, later, entry)


def curve_of(
    fitted: Fitted,
    draws: LazyDraws,
    subjects: Subjects,
    timeline: Array,
    label: Any,
    data: Records | None = None,
) -> Curve:
    """The weighted mean of these subjects' survival curves."""
    fit = fitted.fit
    first, kinds = distinct(subjects)
    subjects = replace(subjects.take(first), weights=np.bincount(kinds, subjects.weights))
    if not subjects.weights.all():
        subjects = subjects.take(subjects.weights > 0)
    some = (
        subjects
        if len(subjects) <= MAX_EXACT
        else representatives(fit, subjects, GROUPS_FOR_ESTIMATE)
    )
    base, ratios = fit.baseline.fit.model, some.ratios(fit.table)
    model = StandardisedSurvival.of(base, fit.knots, ratios, some.weights, some.people)
    marks: tuple[Marks, ...] = ()
    if fit.about is not None:  # a statement is drawn beside the curve of its own profile
        alike = np.isclose(fit.about, subjects.z[0]).all(axis=1)
        marks = Marks.of(fit.baseline, alike & np.allclose(subjects.z, subjects.z[0]))
    source = LateEntryDraws if data is not None and fit.all_enter_late else StandardisedDraws
    return Curve(
        model,
        source(fit, draws, subjects),
        origin=fitted.origin,
        clock=fitted.clock,
        follow_up=fitted.data.rows.last_time,
        label=label,
        alpha=draws.alpha,
        excess=replace(model, people=None),
        data=data,
        default_timeline=np.union1d(0, timeline),
        chosen_timeline=fitted.timeline,
        guessed_cure=fit.baseline.guessed_cure,
        evidence=marks,
    )


@np.errstate(all="ignore")
def pooled_subjects(fit: Regression) -> Subjects:
    """The fitted rows, each weighted by the inverse of its chance of surviving to its entry."""
    subjects, entry = fit.subjects, np.maximum(fit.baseline.data.entry, 0)
    if not entry.any():
        return subjects
    waited = np.empty(len(subjects))  # from time 0, where the weights apply, not the first entry
    for part in blocks(len(subjects), ROWS_AT_ONCE):
        waited[part] = fit.profiles(subjects.take(part)).cumulative_hazard(entry[part, None])[:, 0]
    waited[subjects.weights == 0] = 0
    return replace(subjects, weights=subjects.weights * np.exp(waited - waited.max()))
