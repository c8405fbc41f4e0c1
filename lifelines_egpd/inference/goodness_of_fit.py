"""Say when a fit disagrees with the nonparametric curve of its data.

A gap is reported only if it is both beyond the data's own noise and large enough to matter.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..data.actuarial import shared_between_bounds
from ..data.grouping import grouped_keeping_likelihood
from ..data.rounding import unround
from ..data.rows import Rows
from ..findings import BAND, MATTERS, NOISE, Finding
from ..messages import Affects, Code, ExtrapolationWarning, MisfitWarning
from ..models.base import Model
from ..numerics import TINY, Array
from .draws import ADVICE
from .result import Result
from .tail_check import check_tail

MISFIT = Code("misfit", Affects.FOLLOW_UP, MisfitWarning)
LATE_ENTRY = Code("late-entry", Affects.FOLLOW_UP, MisfitWarning)
ROUNDED_TIMES = Code("rounded-times", Affects.FOLLOW_UP, MisfitWarning)
IMPLAUSIBLE_TAIL = Code("implausible-tail", Affects.TAIL, ExtrapolationWarning)

# The methods that fit one EGPD, whose tail is tied to its body.
SINGLE_METHODS = ("iterative", "mle", "penalized")
# The method for which tied and heaped times are ordinary.
TAIL_METHOD = "tail"
# A shift from rounding is certain rather than noisy, so it matters once it can be seen in a plot.
VISIBLE = 0.01
# Times are on a grid if their usual gap is under this many times their least.
EVEN = 1.5
# Ties at other times are seldom from rounding, and are reported only from this shift on.
UNEVEN_TIES = 0.1
# In the tail, a gap matters if the two survival curves differ by this factor.
SURVIVAL_RATIO_MATTERS = 1.5
# Gaps are sought at about this many times.
CHECKS = 200
# Without Kaplan-Meier, the hazard is freed in this many stretches of time.
STRETCHES = 32
# The rows are first joined into this many groups.
GROUPS = 64
# This many rows of equal weight show any gap that matters.
ENOUGH_ROWS = 100_000
# The fit with a freed hazard takes this many steps.
EM_STEPS = 60
# It must gain more log-likelihood than it would by chance this often.
FALSE_ALARMS = 1e-3
# A stretch with under this share of the largest exposure has none, but for rounding.
NO_EXPOSURE = 1e-9
# Relative hazards that differ by less than this share are the same.
ALIKE = 1e-9

# The fitted survival, the nonparametric one, and the time at which they differ most.
Gap = tuple[float, float, float]


def survival(model: Model, times: Array, given: float = 0.0) -> Array:
    cumulative = model.cumulative_hazard(np.append(given, np.maximum(times, given))[None])[0]
    return np.exp(cumulative[0] - cumulative[1:])


def check_curve(result: Result) -> Iterator[Finding]:
    """Set the curve against the nonparametric one, whatever the censoring."""
    rows, excess, model = result.data.rows, result.fit.model, result.model
    if result.estimator.name == "iterative":
        yield from _check_iterative(result)
    if gap := check_distance(result, rows, excess, model, NOISE):
        yield gap
    if result.estimator.name in SINGLE_METHODS and (tail := _check_upper_tail(result)):
        yield tail
    if result.estimator.name == TAIL_METHOD and rows.rounding is None:
        return
    if ties := check_rounding(rows, excess, model):
        yield ties


def _check_upper_tail(result: Result) -> Finding | None:
    """Without exact times there is no such test, and ``check_distance`` takes ratios instead."""
    data = result.data
    if data.censoring != "right":
        return None
    rounded = data.rounding not in (None, "none")
    rows = replace(data, rounding="none").rows if rounded else data.rows
    return check_tail(rows, result.model, rounded)


def _check_iterative(result: Result) -> Iterator[Finding]:
    sets = result.data.rows.risk_sets
    if (zero := _falls_to_zero(result.data.rows)) is not None:
        yield Finding(
            f"So few rows had entered by time {zero:g} that Kaplan-Meier falls to 0 there, and "
            "the iterative method cannot be trusted.",
            LATE_ENTRY,
            ADVICE,
        )
    elif (last := sets.kaplan_meier[0][0, -1]) > result.estimator.kind.max_unobserved:
        yield Finding(
            f"Kaplan-Meier ends at {last:.2f}. With so much unobserved, this estimator moves "
            "mass into the observed range, and its tail is too short.",
            IMPLAUSIBLE_TAIL,
            ADVICE,
        )


def _falls_to_zero(rows: Rows) -> float | None:
    """The time at which Kaplan-Meier reaches 0, if late entry brings more events after it."""
    sets = rows.risk_sets
    zero = np.argmax(spent := sets.kaplan_meier[0][0] == 0)
    return sets.times[0, zero] if spent.any() and sets.counts[0, 0, zero + 1 :].any() else None


def check_distance(
    result: Result, rows: Rows, excess: Model, model: Model, noise: float, group: str = ""
) -> Finding | None:
    """``model`` is ``excess`` with any background mortality, if it is not a ``group``'s."""
    alike = np.ptp(rows.relative_hazard) <= ALIKE * rows.relative_hazard.max()
    if alike and not rows.interval_censored.any() and not (group and result.data.expected):
        heaped = result.estimator.name == TAIL_METHOD
        name, gap = "Kaplan-Meier", _against_kaplan_meier(rows, excess, model, noise, heaped)
    else:
        name = "Turnbull's estimate" if alike and not group else "a freely fitted hazard"
        relative = result.estimator.name in SINGLE_METHODS and result.data.censoring != "right"
        gap = _against_turnbull(rows, excess, model, noise, relative)
    if gap is None:
        return None
    advice = ADVICE
    if result.estimator.prior is not None:
        advice = (
            "The model is too stiff for these data, so its band is too narrow there. Compare the "
            "two with plot_cdf, and use the nonparametric curve within the follow-up."
        )
    if group:
        advice = (
            'The band is too narrow there. Try effects="fading" if it is "constant", add '
            "interactions or splines to the formula, lower any penalizer, or fit those rows apart."
        )
    if result.fit.burst is not None:
        advice = "That comes of the bursts."
    if result.estimator.evidence is not None:
        advice = "The outside evidence may be pulling it away: compare a fit without it."
    return Finding(
        f"The fitted curve is far from {name}{group and ' ' + group}: {gap[0]:.3f} against "
        f"{gap[1]:.3f} at time {gap[2]:g}.",
        MISFIT,
        advice,
    )


def _steps(rows: Rows, excess: Model, model: Model) -> tuple[Array, Array, Array, Array, Array]:
    """At some of Kaplan-Meier's steps: the time, the rows' mean fitted survival, the point of the
    step that is nearest to it, the step's foot, and the standard error.
    """
    sets, first = rows.risk_sets, rows.entry.min()
    at = np.flatnonzero(sets.counts[0, 0])
    at = at[:: 1 + len(at) // CHECKS]
    times, fitted = sets.times[0, at], survival(model, sets.times[0, at], first)
    if (rows.relative_hazard != 1).any():
        order, shares = np.argsort(rows.relative_hazard), (np.arange(GROUPS) + 0.5) / GROUPS
        ranks = np.searchsorted(rows.weights[order].cumsum(), shares * rows.weights.sum())
        own = survival(excess, times, first)
        mean = (own ** rows.relative_hazard[order[ranks], None]).mean(axis=0)
        fitted = mean * np.where(own > 0, fitted / own, 1)
    nearest = sets.nearest_on_steps(fitted, at)
    # Before the first events Greenwood's error is too small, so the model's own is the least.
    binomial = fitted * (1 - fitted) / (sets.at_risk[0, at] * rows.ess_per_weight)
    error = np.maximum(nearest * rows.greenwood[at] ** 0.5, binomial**0.5)
    return times, fitted, nearest, sets.kaplan_meier[0][0, at], error


def _against_kaplan_meier(
    rows: Rows, excess: Model, model: Model, noise: float, heaped: bool
) -> Gap | None:
    """If times may be ``heaped``, a smooth curve misses those beside a heap by half of its step."""
    if _falls_to_zero(rows) is not None:
        return None
    times, fitted, nearest, _, error = _steps(rows, excess, model)
    gap = abs(fitted - nearest) - heaped * rows.risk_sets.kaplan_meier[1].max() / 2
    worst = np.argmax(gap := np.where(gap < noise * error, 0, gap))
    return (fitted[worst], nearest[worst], times[worst]) if gap[worst] > MATTERS else None


def check_rounding(rows: Rows, excess: Model, model: Model, group: str = "") -> Finding | None:
    """Rounding up would put the curve at the foot of each step, and rounding down at its top."""
    if rows.rounding or rows.interval_censored.any() or _falls_to_zero(rows) is not None:
        return None
    untied = rows.frequencies and rows.risk_sets.counts[0, 0].max() <= 1
    if untied or rows.risk_sets.kaplan_meier[1].max() <= VISIBLE:
        return None
    times, fitted, nearest, foot, error = _steps(rows, excess, model)
    lag = np.where(fitted - foot < BAND * error, 0, np.minimum(fitted, nearest) - foot)
    worst, gaps = lag.argmax(), np.diff(times)
    on_a_grid = len(gaps) and np.median(gaps) < EVEN * gaps.min()
    if not lag[worst] > (VISIBLE if on_a_grid else UNEVEN_TIES):
        return None
    return Finding(
        f"So many events are tied at time {times[worst]:g}{group and ' ' + group} that it matters "
        f"how they were rounded: the curve there is {fitted[worst]:.3f}, and Kaplan-Meier falls "
        f"to {foot[worst]:.3f}.",
        ROUNDED_TIMES,
        'Tell fit: rounding="up" if each event came in the period that ends at its time, or else '
        '"down", "nearest" or "none". For uneven periods, use fit_interval_censoring.',
    )


def _against_turnbull(
    rows: Rows, excess: Model, model: Model, noise: float, relative: bool
) -> Gap | None:
    """Free the hazard by a factor in each stretch of time, and see how far the curve then moves.

    With a stretch between each pair of recorded times, this is Turnbull's estimate (1976, JRSS B
    38, 290-295). It also serves for a life table and for covariates, which his does not.
    If ``relative``, a small gap matters too where it is large beside the survival that is left.
    """
    first = rows.entry.min()
    if len(rows) > ENOUGH_ROWS and rows.weights.min() == rows.weights.max():
        rows = rows.take(np.random.default_rng(0).choice(len(rows), ENOUGH_ROWS, replace=False))
    # Before grouping, so that no censored time moves a period's end; and after, as ends have moved.
    rows = grouped_keeping_likelihood(shared_between_bounds(unround(rows)), GROUPS)
    rows = shared_between_bounds(rows)
    times = np.setdiff1d(np.append(rows.lower, rows.upper), [0, np.inf])
    edges = times[np.unique(np.linspace(len(times) - 1, 0, STRETCHES + 1)[:-1].astype(int))]
    edges = times if len(times) <= STRETCHES else edges
    times = np.append(0, times)
    reached = excess.cumulative_hazard(np.append(first, times)[None])[0]
    if not np.isfinite(reached).all():
        return None
    bounds = (np.append(0, edges), rows.lower, rows.exits)
    levels, at_lower, at_exit = (np.interp(one, times, reached[1:]) for one in bounds)
    factors, events, gain = _freed(rows, excess, edges, levels, np.stack([at_lower, at_exit]))
    rises, fitted = np.diff(levels), np.exp(reached[0] - levels[1:]).clip(max=1)
    fitted = fitted if model is excess else survival(model, edges, first)
    freed = fitted * np.exp(-np.cumsum((factors - 1) * rises))
    variance = np.cumsum((np.maximum(factors, 1) * rises) ** 2 / np.maximum(events, 1))
    gap = abs(fitted - freed)
    matters = gap > MATTERS
    if relative:
        matters |= abs(np.log(fitted / freed)) > np.log(SURVIVAL_RATIO_MATTERS)
    worst = np.argmax(gap := np.where(matters & (gap > noise * freed * variance**0.5), gap, 0))
    if gap[worst] > 0 and 2 * gain > chdtri(len(edges), FALSE_ALARMS):
        return fitted[worst], freed[worst], edges[worst]
    return None


def _freed(
    rows: Rows, model: Model, edges: Array, levels: Array, reached: Array
) -> tuple[Array, Array, float]:
    """Each stretch's factor and expected events, and the gain in log-likelihood, by EM.

    ``levels`` is the model's cumulative hazard at 0 and the ``edges``; ``reached`` has it at each
    row's lower bound and exit. A row is a Poisson process that is empty before its lower bound.
    Each step sets ``factor = E[events in the stretch | data] / exposure there`` (Dempster, Laird
    and Rubin, 1977, JRSS B 39, 1-38).
    """
    ended, weights = rows.upper < np.inf, rows.weights * rows.ess_per_weight
    within = np.clip(reached[..., None] - levels[:-1], 0, np.diff(levels))
    survived, watched = rows.relative_hazard[:, None] * within
    stretch = np.searchsorted(edges, rows.lower)[:, None] == np.arange(len(edges))
    rates = np.ones(len(rows))  # they cancel, but for any background
    if rows.background.any():
        rates = rows.relative_hazard * np.exp(model.hazards(rows.lower[None])[1][0])
    own = np.where(rows.exact[:, None], rates[:, None] * stretch, watched - survived)[ended]
    exact, background = rows.exact[ended], rows.background[ended]
    survived, watched = weights @ survived, weights @ watched
    seen = watched > NO_EXPOSURE * watched.max()

    def chances(factors: Array) -> Array:
        total = np.maximum(own @ factors + background, TINY)
        return np.where(exact, total, -np.expm1(-total))

    def log_likelihood(factors: Array) -> float:
        return float(weights[ended] @ np.log(chances(factors)) - survived @ factors)

    factors = np.ones(len(edges))
    for _ in range(1 if exact.all() and not background.any() else EM_STEPS):
        events = factors * (weights[ended] / chances(factors) @ own)
        factors = np.where(seen, events / watched, 1.0)
    return factors, events, log_likelihood(factors) - log_likelihood(np.ones(len(edges)))
