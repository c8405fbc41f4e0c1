"""A regression's own checks: of its effects, its fit within groups, and profiles far out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning

from ..averaging.bursts import find_bursts
from ..averaging.posteriors import on_fewer_times
from ..data.records import Records
from ..data.rows import Rows
from ..findings import Finding, noise_among
from ..inference.diagnostics import BURSTS, NOT_CONVERGED
from ..inference.goodness_of_fit import ALIKE, check_distance, check_rounding
from ..messages import Affects, Code, ExtrapolationWarning, warn, where
from ..models.scaled import Scaled
from ..numerics import Array
from ..status import Status
from .effects import Effects
from .model import Regression

SEPARATION = Code("separation", Affects.EFFECTS, ConvergenceWarning)
OUTSIDE_THE_DATA = Code("outside-the-data", Affects.OUTPUT, ExtrapolationWarning)

# A warning gives the details of at most this many covariates.
MAX_NAMED = 3
# A covariate with at most this many values is checked at each.
MAX_LEVELS = 30
# The subjects are also checked in this many groups of rising hazard ratio.
RISK_GROUPS = 4
# Only groups with this many events are checked.
MIN_EVENTS = 20
# No more than this many groups are checked, those with the most events first.
MAX_GROUPS = 40
# A value is far outside the data if it is beyond them by this share of their range.
FAR_SHARE = 1 / 3
# So is one whose log hazard ratio is this far beyond theirs.
FAR_LOG_RATIO = 2.0
# Less than this share of a column's size is rounding error.
COVARIATE_PRECISION = 1e-8


def check_effects(effects: Effects, x: Array, data: Records, names: list[Any]) -> None:
    """Warn of effects that the data do not fix."""
    if effects.status != Status.CONVERGED:
        warn(
            "The effects did not converge. Look for extreme values among the covariates, or set "
            "penalizer=0.01.",
            NOT_CONVERGED.affecting(Affects.EFFECTS),
        )
    used, unbounded, empty = data.weights > 0, effects.unbounded.copy(), []
    ended = used & (data.upper < np.inf)
    for index, (name, values) in enumerate(zip(names, x.T, strict=True)):
        value, others = values[ended][0], values[used & (values != values[ended][0])]
        if len(others) and (values[ended] == value).all() and (others == others[0]).all():
            unbounded[index] = True
            empty.append(f"There are no events where {name!r} is {others[0]:g}. ")
    if unbounded.any():
        warn(
            f"{''.join(empty[:MAX_NAMED])}The data do not bound the effects of "
            f"{[names[k] for k in np.flatnonzero(unbounded)]}: they sort the subjects with events "
            "from the rest almost perfectly (complete separation). The estimates and their "
            "intervals rest on a weak prior. Merge any level that has no events with another, and "
            "check that no covariate was recorded after the outcome; or set penalizer=0.01.",
            SEPARATION,
        )


def _groups(
    covariates: dict[Any, pd.Series], kept: Array, risks: Array
) -> Iterator[tuple[str, Array]]:
    """A name and a mask for each level of each covariate, and for each group of risk."""
    if len(np.unique(risks)) > MAX_LEVELS or len(covariates) > 1:
        edges = np.quantile(risks, np.arange(1, RISK_GROUPS) / RISK_GROUPS, method="lower")
        for k in np.unique(group := np.searchsorted(edges, risks)):
            yield f"in group {k + 1} of {RISK_GROUPS} by rising hazard ratio", group == k
    for name, values in covariates.items():
        codes, levels = pd.factorize(values.iloc[kept], sort=values.dtype.kind != "O")
        if 1 < len(levels) <= MAX_LEVELS:
            for code, level in enumerate(levels):
                yield f"where {name!r} is {level}", codes == code


def check_groups(
    fit: Regression, covariates: dict[Any, pd.Series], kept: Array, settled: Rows
) -> Iterator[Finding]:
    """Make the checks of a univariate fit on each group, with its own hazard ratios over time.

    ``kept`` has the positions in ``covariates`` of the rows that were fitted, and ``settled`` has
    those rows with their rounding settled, which every group then shares.
    """
    data = fit.baseline.data
    rows = data.rows
    events = rows.weights * (rows.upper < np.inf) * rows.ess_per_weight
    risks = rows.relative_hazard
    groups = [one for one in _groups(covariates, kept, risks) if events @ one[1] >= MIN_EVENTS]
    groups = sorted(groups, key=lambda one: -(events @ one[1]))[:MAX_GROUPS]
    result, noise = fit.baseline, noise_among(max(len(groups), 1))
    # Clusters add to the variance of the log hazard, which is else 1 / events. The rows then count
    # for less, by this design effect.
    design_effect = 1 + fit.effects.level_variance * rows.events
    rows = replace(rows, ess_per_weight=rows.ess_per_weight / design_effect)
    read_as = settled.rounding or "none"
    settled = replace(settled, ess_per_weight=rows.ess_per_weight, rounding=read_as)
    # Each kind of finding is given once, and bursts and rounding only if the pooled rows hide them.
    burst, gap = result.fit.burst, None
    rounding = data.expected or check_rounding(rows, result.fit.model, result.model)
    for name, chosen in groups:
        # The group's curve is that of its mean row, and each row is a constant ratio from it.
        weights = np.bincount(kept[chosen], rows.weights[chosen], len(fit.subjects))
        mean = weights[None] @ fit.subjects.z / weights.sum()
        ratios = replace(fit.mean_row, z=mean).ratios(fit.table)[0]
        model = Scaled(result.fit.model, fit.knots, ratios)
        relative = risks[chosen] / fit.effects.relative_hazard(mean)
        recorded, own = (
            replace(one.take(chosen), relative_hazard=relative) for one in (rows, settled)
        )
        # Kaplan-Meier serves for a group of equal risk, and it needs the times as recorded.
        alike = np.ptp(relative) <= ALIKE * relative.max()
        compared = recorded if alike and not data.expected else own
        if not burst and (burst := find_bursts(on_fewer_times(own)[0]).time):
            yield Finding(
                f"Events come in bursts {name}, the largest at time {burst:g}, which a smooth "
                "curve cannot follow. The baseline is shared, so other curves may be off too.",
                BURSTS,
                "Fit those subjects separately. If the bursts recur, as renewals do, count their "
                'time in whole renewal periods and fit with rounding="up".',
            )
        if not gap and (gap := check_distance(result, compared, model, model, noise, name)):
            yield gap
        if not rounding and (rounding := check_rounding(recorded, model, model, name)):
            yield rounding


def check_profiles(fit: Regression, z: Array, names: list[str]) -> None:
    """Warn of columns of the design in which these whitened rows lie well outside the data."""
    low, high = fit.ranges
    x, per_unit = fit.covariates(z), fit.coefficients
    beyond = np.maximum(low - x, x - high) - COVARIATE_PRECISION * np.maximum(abs(low), abs(high))
    far = (beyond > FAR_SHARE * (high - low) + COVARIATE_PRECISION) | (
        beyond * abs(per_unit) > FAR_LOG_RATIO
    )
    if len(columns := np.flatnonzero(far.any(axis=0))):
        found = (
            f"{names[k]!r} runs from {low[k]:.4g} to {high[k]:.4g} in the data, and is "
            f"{x[far[:, k], k][0]:.4g} in {where(far[:, k])}"
            for k in columns[:MAX_NAMED]
        )
        warn(
            f"These rows lie well outside the data: {'; '.join(found)}. A hazard ratio cannot be "
            "trusted so far, and the band does not allow for that. If the covariate rescales "
            "time, as a stress in an accelerated life test does, use one of lifelines' AFT "
            "models, such as WeibullAFTFitter.",
            OUTSIDE_THE_DATA,
        )
