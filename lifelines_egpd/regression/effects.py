"""Estimate the effects of covariates within the follow-up, whatever the baseline's tail.

A quick fit of one curve is the reference, and the intercept at each knot corrects it. As in Cox's
model, the effects thus owe almost nothing to the baseline's shape.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ..averaging.follow_up import within_reach
from ..data.grouping import grouped_keeping_likelihood
from ..data.rows import Rows
from ..inference.families import EGPDFamily
from ..inference.log_posterior import LogPosterior
from ..inference.mode import maximize_by_newton
from ..models.base import Model
from ..models.beta import Beta
from ..models.prior import Prior
from ..models.scaled import exposures
from ..numerics import Array
from ..status import Status
from ..storage import stored
from .drift import estimate_drifts
from .likelihood import LOG_RATIO_LIMIT, RatioLikelihood, make_blocks, ratios_of
from .mode import EffectPrior, Mode, find_mode
from .reference import fit_spline

# The number of knots does not depend on the events, so that one more of them changes little. The
# prior decides how closely the effects follow the data.
KNOTS = 12
# With fewer distinct times of events than this, the early and the late ones cannot be compared.
MIN_EVENT_TIMES = 4
# A wide model gets fewer knots, so that a Newton step stays within a second or so.
MAX_COEFFICIENTS = 1500
# Large effects put the baseline far from the pooled curve. The reference is then a spline, which is
# refitted up to this many times.
MAX_REFERENCES = 8
# Effects are that large from this ``Effects.selection`` on.
LARGE_SELECTION = 2.5
# Refitting stops once the effects move by less than this many standard errors.
SETTLED = 0.2
# A covariate all but sorts the times if its effect still grows by this share in the last refit.
GROWTH = 0.05
# Its log hazard ratio for one standard deviation must then be above this, too.
UNBOUNDED_EFFECT = 5.0
# The reference needs only its rough shape, so it is fitted to this many groups of times.
REFERENCE_GROUPS = 48
# The tolerance of the search for the reference.
REFERENCE_TOL = 1e-2
# The most steps of that search.
REFERENCE_STEPS = 100


@stored("effects")
@dataclass(frozen=True)
class Effects:
    """At ``knots[k]``, covariates ``z`` multiply the baseline's hazard by ``exp(table[k] @ x)``,
    where ``x = (1, *z)``. The last knot is the end of follow-up.
    """

    knots: Array
    table: Array
    covariance: Array  # of the table without its intercepts, flattened
    # A row of the table for constant effects, which are Cox's. Around every knot, both expect the
    # same number of events of those at risk.
    average: Array
    average_covariance: Array  # without the intercept
    # At each knot, the mean z of those who have events. An error in the effects leaves its hazard.
    centres: Array
    final_level: float  # the log of the mean ratio among those at risk at the end
    level_variance: float  # what clusters add to the variance of the log hazard of all rows
    degrees: float  # the effective number of coefficients
    log_likelihood: float  # of the constant effects, on the corrected reference
    unbounded: Array  # whether only the prior keeps each effect finite
    status: Status
    selection: float = 0.0  # how far the mean log ratio of those with events falls with time

    def relative_hazard(self, z: Array) -> Array:
        """Each row's hazard ratio to the baseline, under the average effects."""
        return ratios_of(self.average[0] + z @ self.average[1:])


@np.errstate(all="ignore")
def fit_effects(
    rows: Rows,
    z: Array,
    penalty: Array,
    varying: bool = False,
    robust: bool = False,
    clusters: Array | None = None,
) -> Effects:
    """Fit to rows and their whitened covariates: constant effects, and from there varying ones.

    ``penalty`` is the precision of a ridge on the effects. ``clusters`` numbers each row's.
    """
    rows = within_reach(rows)
    likelihood, constant, knots, level, selection = _fit_constant(rows, z, penalty)
    mode = constant
    if varying and z.shape[1]:
        prior = replace(constant.prior, drifts=estimate_drifts(likelihood, constant))
        mode = find_mode(likelihood, prior, constant.point)
    table, width = mode.table, 1 + z.shape[1]
    # The log of the baseline's hazard over the reference's, which the second stage will follow.
    baseline = constant.table[:, 0] - level
    events, centres = likelihood.expected(table)
    # The one log ratio for all rows that expects as many events as theirs do.
    flat = np.zeros(table.shape)
    flat[:, 0] = (centres * table).sum(axis=1)
    common = flat[:, 0] + np.log(events / likelihood.expected(flat)[0])

    covariance, of_constant = (
        one.sandwich(likelihood, clusters) if robust or not rows.frequencies else one.covariance
        for one in (mode, constant)
    )
    overall = (mode.prior.basis.T @ (mode.prior.shares[:, None] * centres)).ravel()
    slopes = np.arange(table.size) % width > 0
    return Effects(
        knots=knots,
        table=np.column_stack([table[:, 0] - baseline, table[:, 1:]]),
        covariance=mode.prior.push_forward(covariance)[np.ix_(slopes, slopes)],
        average=np.append(level, constant.point[0, 1:]),
        average_covariance=of_constant[1:width, 1:width].copy(),
        centres=centres[:, 1:],
        final_level=float(common[-1] - baseline[-1]),
        level_variance=robust * max(overall @ (covariance - mode.covariance) @ overall, 0),
        degrees=float(np.einsum("ij,ji->i", mode.covariance, mode.information)[slopes].sum()),
        log_likelihood=constant.log_likelihood,
        unbounded=constant.unbounded(),
        status=max(constant.status, mode.status),
        selection=selection,
    )


def _fit_constant(
    rows: Rows, z: Array, penalty: Array
) -> tuple[RatioLikelihood, Mode, Array, float, float]:
    """The likelihood, its mode and knots, ``Effects.average[0]`` and ``Effects.selection``.

    The baseline is taken to be that of a row whose cumulative hazard ends as the reference's does,
    which makes it typical of the rows, as the priors on its tail expect.
    """
    knots, selection = _knots(rows, z.shape[1]), 0.0
    reference = _pooled_curve(rows)
    prior = EffectPrior.constant(_shares(rows, knots), penalty)
    effects = np.zeros(1 + z.shape[1])
    for left in reversed(range(MAX_REFERENCES)):
        likelihood = RatioLikelihood(list(make_blocks(rows, z, reference, knots)))
        mode = find_mode(likelihood, prior, np.pad(effects[None], ((0, len(knots) - 1), (0, 0))))
        at_knots, correction = reference.cumulative_hazard(knots[None]), mode.table[:, 0]
        spans = exposures(at_knots, at_knots[:, -1:]).ravel()
        level = float(np.logaddexp.reduce(correction + np.log(spans / spans.sum())))
        moved, effects = mode.point[0, 1:] - effects[1:], np.append(level, mode.point[0, 1:])
        covariance = mode.covariance[1 : len(effects), 1 : len(effects)]
        selection = max(selection, _selection(rows, z @ effects[1:]))
        if selection <= LARGE_SELECTION or moved @ np.linalg.solve(covariance, moved) < SETTLED**2:
            break
        if not left or selection > LOG_RATIO_LIMIT / 2:
            sizes = abs(effects[1:])
            mode = replace(mode, growing=(abs(moved) > GROWTH * sizes) & (sizes > UNBOUNDED_EFFECT))
            break
        likelihood = RatioLikelihood([])  # frees the largest arrays before the next are made
        weighed = replace(rows, relative_hazard=ratios_of(level + z @ effects[1:]))
        reference = spline = fit_spline(weighed, REFERENCE_TOL, REFERENCE_STEPS)
        every = -(-len(spline.knots) * len(effects) // MAX_COEFFICIENTS)
        knots = np.union1d(rows.entry.min(), spline.knots[::-every])
        prior = replace(mode.prior, shares=_shares(rows, knots))
    return likelihood, mode, knots, level, selection


def _pooled_curve(rows: Rows) -> Model:
    """A rough fit of one curve to all the rows: the Beta EGPD at its posterior mode."""
    grouped = grouped_keeping_likelihood(rows, REFERENCE_GROUPS)
    posterior = LogPosterior(EGPDFamily(Beta, 1, Prior()).on(grouped), grouped, penalized=True)
    mode = maximize_by_newton(posterior, posterior.starts(), REFERENCE_TOL, REFERENCE_STEPS).best
    return posterior.model(mode.points)


def _selection(rows: Rows, log_ratios: Array) -> float:
    """The fall in the mean log hazard ratio from the first events to the last tenth of them.

    The first come to rows in proportion to their hazards.
    """
    first = softmax(log_ratios + np.log(rows.weights)) @ log_ratios
    times, shares = _event_times(rows)
    late = (rows.upper < np.inf) & (rows.midpoints >= times[np.searchsorted(shares.cumsum(), 0.9)])
    fall = first - np.average(log_ratios[late], weights=rows.weights[late])
    return float(fall) if len(times) >= MIN_EVENT_TIMES else 0.0


def _event_times(rows: Rows) -> tuple[Array, Array]:
    """The distinct times of events, and the share of the events at each."""
    ended = rows.upper < np.inf
    times, index = np.unique(rows.midpoints[ended], return_inverse=True)
    return times, np.bincount(index, rows.weights[ended]) / rows.weights[ended].sum()


def _knots(rows: Rows, covariates: int) -> Array:
    """Knots spaced evenly in the mean of two shares: that of the events, and that of the time.

    By the events alone they would crowd into any short spell in which many are found, as at a
    scheduled scan. The share of the events is interpolated, so the knots move with it smoothly.
    """
    count = max(min(KNOTS, MAX_COEFFICIENTS // (1 + covariates)), 2)
    times, shares = _event_times(rows)
    times = np.r_[rows.entry.min(), times, rows.last_time]
    of_events = np.r_[0, shares.cumsum() - shares / 2, 1]
    of_time = (times - times[0]) / (times[-1] - times[0])
    return np.unique(np.interp(np.linspace(0, 1, count), (of_events + of_time) / 2, times))


def _shares(rows: Rows, knots: Array) -> Array:
    """The share of the events around each knot."""
    times, weights = _event_times(rows)
    return np.array([np.interp(times, knots, one) @ weights for one in np.eye(len(knots))])
