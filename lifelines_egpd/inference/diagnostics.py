"""Say when a fit should not be trusted. Every fit goes through the same checks."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from ..data.rounding import unround
from ..evidence.checks import check_evidence
from ..findings import Finding, report
from ..iterative.algorithm import MAX_ITER, TOL
from ..life_tables.background import check_deaths
from ..messages import Affects, Code, ExtrapolationWarning, MisfitWarning
from ..models.base import EGPD
from ..models.beta import Beta
from ..models.composite import Cured
from ..models.prior import Prior
from ..numerics import TINY, invert
from ..status import Status
from . import goodness_of_fit
from .draws import ADVICE
from .families import UNCURED_XI_PRIOR, CureFamily, EGPDFamily
from .goodness_of_fit import IMPLAUSIBLE_TAIL, LATE_ENTRY, TAIL_METHOD, survival
from .log_posterior import LogPosterior
from .mode import maximize_by_newton
from .result import Result

BURSTS = Code("bursts", Affects.FOLLOW_UP, MisfitWarning)
FALLING_HAZARD = Code("falling-hazard", Affects.TAIL, ExtrapolationWarning)
TAIL_ON_BOUND = Code("tail-on-bound", Affects.TAIL, ExtrapolationWarning)
UNIDENTIFIED_TAIL = Code("unidentified-tail", Affects.TAIL, ExtrapolationWarning)
UNIDENTIFIED_CURE = Code("unidentified-cure", Affects.TAIL, ExtrapolationWarning)
NOT_CONVERGED = Code("not-converged", Affects.TAIL, ConvergenceWarning)

# A parameter within this of its bound is on it.
ON_BOUND = 1e-4
# The same for a member of an average, whose prior can hold it a little way off.
MEMBER_ON_BOUND = 0.01
# A member of an average matters if it carries this share of the cohort past the data.
MEMBER_MATTERS = 0.01
# The tail is not identified by fewer events than this.
MIN_EVENTS = 10
# Nor is it by fewer distinct times of events than this.
MIN_TIMES = 3
# Nor is it if xi comes out above this.
MAX_XI = 10.0
# Without a prior, nor is it if the standard error of xi is above this.
MAX_XI_ERROR = 2.0
# Survival at the first entry, below which the unobserved fall matters.
UNOBSERVED_FALL = 0.9
# A fit that is meant for the tail needs data whose events leave under this share of the subjects.
MOST_LEFT = 1 / 3
# A cure must beat a heavy tail by this log-likelihood: the 5% level of a test on one parameter.
CURE_GAIN = 1.92
# An endpoint is early within this multiple of the follow-up.
EARLY_ENDPOINT = 3
# An early endpoint matters if this share of the cohort outlasts the data.
STILL_AT_RISK = 0.1
# A heavy tail's median is remote beyond this multiple of the follow-up.
REMOTE_MEDIAN = 10
# The states of a cycle are compared at these multiples of the follow-up.
CYCLE_TIMES = np.arange(51) / 10
# A cycle matters if it moves this share of the events.
CYCLE_MATTERS = 0.02

GOOD_WITHIN = "Within the follow-up no misfit was found, so the curve can be used there."
AFFECTED_WITHIN = "The curve is affected within the follow-up, not only past it."


@np.errstate(all="ignore")
def check_fit(result: Result, more: Iterable[Finding] = ()) -> None:
    """Give one warning for all that is wrong with a fit, with ``more`` that the caller found."""
    if result.fit.status == Status.FAILED:
        raise ConvergenceError(
            "The likelihood has no finite maximum on these data. Check that rows are under "
            "observation for some time between entry and duration."
        )
    found = [*more, *findings_of(result)]
    within = any(finding.code.affects < Affects.TAIL for finding in found)
    report(found, AFFECTED_WITHIN if within else GOOD_WITHIN)


@np.errstate(all="ignore")
def findings_of(result: Result) -> list[Finding]:
    """All that is wrong with a fit, without a warning."""
    return list(_findings(result))


def _findings(result: Result) -> Iterator[Finding]:
    """Among those that affect the same numbers, the worse comes first."""
    fit, rows, estimator = result.fit, result.data.rows, result.estimator
    averaged = estimator.name in ("averaged", TAIL_METHOD)
    advice = "Check the fit against Kaplan-Meier." if averaged else ADVICE
    healthy = check_deaths(result.data)
    yield from healthy
    if fit.burst is not None:
        yield Finding(
            f"Events come in bursts, the largest at time {fit.burst:g}, which a smooth curve "
            "cannot follow exactly. Near a burst, use Kaplan-Meier. Past the data the fit has no "
            "bursts, and a late one may have passed for a rise in the hazard.",
            BURSTS,
            "If the bursts recur, as renewals do, count time in whole renewal periods and fit with "
            'rounding="up". If every time is rounded, as to whole years, say how with rounding.',
        )
    first = rows.entry.min()
    if first and (left := survival(result.model, first[None]).item()) < UNOBSERVED_FALL:
        yield Finding(
            f"No row is observed before time {first:g}, so the fall in survival by then, to "
            f"{left:.3g}, is extrapolated.",
            LATE_ENTRY,
            "The data fix only survival given the first entry: see conditional_survival.",
        )
    if not healthy:  # else the life table is the cause, and the model is not to blame
        yield from goodness_of_fit.check_curve(result)
    if fit.falls:
        sources = "The data" if estimator.evidence is None else "The data and the evidence"
        yield Finding(
            f'{sources} show a falling hazard, which hazard="rising" rules out past the data, so '
            "survival there is probably too low.",
            FALLING_HAZARD,
            "Leave hazard=None, unless you know that wear is still to come. A mix of weak and "
            "strong units has a falling hazard even if each one wears out.",
        )
    yield from (on_bound := list(_check_bounds(result, advice)))
    if not (on_bound or averaged or estimator.cure) and estimator.evidence is None:
        yield from _check_extrapolation(result)
    if reason := _unidentified(result):
        remedy = ADVICE if estimator.prior is None else "The tail rests on the prior."
        yield Finding(f"The data do not identify the tail: {reason}.", UNIDENTIFIED_TAIL, remedy)
    elif estimator.name == TAIL_METHOD:
        yield from _check_reach(result)
    if estimator.cure and not healthy:
        yield from _check_uncured(result)
        yield from _check_cure(result)
    yield from _check_convergence(result, advice)
    if (evidence := result.estimator.evidence) is not None:
        yield from check_evidence(evidence, result.data, result.fitted_evidence(), averaged)


def _check_convergence(result: Result, advice: str) -> Iterator[Finding]:
    fit, rows = result.fit, result.data.rows
    if fit.status == Status.CYCLED:
        states = EGPD.from_table(result.estimator.kind, fit.trail[-fit.period :])
        first = rows.entry.min()
        times = first + (rows.last_time - first) * CYCLE_TIMES
        cumulative = states.cumulative_hazard(times[None])
        failed = -np.expm1(cumulative[:, :1] - cumulative)
        moves = np.ptp(failed, axis=0)
        matters = ~(moves < CYCLE_MATTERS * failed.max())
        if matters.any():
            affects = Affects.FOLLOW_UP if matters[CYCLE_TIMES <= 1].any() else Affects.TAIL
            yield Finding(
                f"The iteration did not converge: xi cycles between {states.xi.min():.3f} and "
                f"{states.xi.max():.3f}, which moves survival by up to "
                f"{moves[CYCLE_TIMES <= 1].max():.3f} within the follow-up and "
                f"{moves[CYCLE_TIMES > 1].max():.3f} past it. The recurring state of highest "
                "likelihood was kept; see history_.",
                NOT_CONVERGED.affecting(affects),
                advice,
            )
    elif fit.status == Status.UNSETTLED:
        outcome = "Raise max_iter."
        if len(fit.trail) > 1:
            outcome = "Raise max_iter if history_ shows it settling."
            if not np.array_equal(fit.model.egpd().table[0], fit.trail[-1]):
                outcome = "It diverged, so the state of highest likelihood was kept; see history_."
        unsettled = f"The fit did not converge in {fit.steps} steps. {outcome}"
        yield Finding(unsettled, NOT_CONVERGED, advice)


def _check_bounds(result: Result, advice: str) -> Iterator[Finding]:
    """Warn of a tail on the edge of the parameter space, in the model or in members of it.

    A member at ``xi = -1`` that ends well past the data only stands for a steeply rising hazard,
    so it takes two of them, or most of the weight, for that to matter.
    """
    end, found = result.data.rows.last_time, []
    for name, (weight, member) in result.fit.model.parts().items():
        xi, endpoint = member.core().tail_index().item(), member.endpoint().item()
        margin = ON_BOUND * (end - member.tail_start())
        on_xi, on_end = xi + 1 < (MEMBER_ON_BOUND if name else ON_BOUND), endpoint < end + margin
        if not (endpoint < np.inf and (on_xi or on_end)):
            continue
        if not name or weight * survival(member, np.array([end - margin])).item() > MEMBER_MATTERS:
            found.append((on_end, weight, name, xi, endpoint))
    if not found:
        return
    on_end, weight, name, xi, endpoint = max(found)
    if on_end or len(found) > 1 or weight > 1 / 2:
        who = f"The member {name!r}, of weight {weight:.2f}," if name else "The fit"
        bound = "xi = -1" if xi + 1 < MEMBER_ON_BOUND else f"for the endpoint, at xi = {xi:.3f}"
        yield Finding(
            f"{who} ended on the bound {bound}: survival reaches 0 at {endpoint:g}, and the data "
            f"end at {end:g}. Its tail is not usable, so do not extrapolate with it.",
            TAIL_ON_BOUND,
            advice,
        )


def _check_extrapolation(result: Result) -> Iterator[Finding]:
    """One tail index, set by the body of the data, can end the curve too soon or too late."""
    model, first, last = result.model, result.data.rows.entry.min(), result.data.rows.last_time
    xi, endpoint = result.fit.model.egpd().xi.item(), model.endpoint().item()
    if endpoint < first + EARLY_ENDPOINT * (last - first):
        if (left := survival(model, np.array([last]), first).item()) > STILL_AT_RISK:
            yield Finding(
                f"The fitted curve ends soon after the data: survival falls from {left:.2f} at "
                f"time {last:g} to 0 at {endpoint:g}, as xi = {xi:.2f} gives a finite endpoint.",
                IMPLAUSIBLE_TAIL,
                ADVICE,
            )
    elif xi >= 1:
        times = np.array([[first, first + REMOTE_MEDIAN * (last - first)]])
        at_entry, remote = model.cumulative_hazard(times)[0]
        if remote < (halved := at_entry + np.log(2)):
            median = invert(model.cumulative_hazard, np.array([[halved]])).item()
            yield Finding(
                f"The median is far beyond the data: the tail is so heavy, at xi = {xi:.1f}, that "
                f"survival halves only at time {median:.3g}, and the data end at {last:g}.",
                IMPLAUSIBLE_TAIL,
                ADVICE,
            )


def _check_reach(result: Result) -> Iterator[Finding]:
    """Thresholds lie among the events, so they are in the tail only if the events reach it."""
    rows = result.data.rows
    last = rows.upper.max(where=rows.upper < np.inf, initial=0)
    if (left := survival(result.model, last[None], rows.entry.min()).item()) > MOST_LEFT:
        yield Finding(
            f"The data do not reach their tail: survival is still {left:.2f} at the last event, at "
            f"time {last:g}. The tail index and high quantiles are an extrapolation of the body.",
            UNIDENTIFIED_TAIL,
            ADVICE,
        )


def _check_uncured(result: Result) -> Iterator[Finding]:
    """In a single model, the uncured may end at the last event, which makes the rest cured."""
    model, rows = result.fit.model, result.data.rows
    if not isinstance(model, Cured):
        return
    endpoint, xi = model.uncured.endpoint().item(), model.uncured.tail_index().item()
    last = rows.upper.max(where=rows.upper < np.inf, initial=0)
    on_bound = endpoint < np.inf and (xi + 1 < ON_BOUND or endpoint < last * (1 + ON_BOUND))
    # After a plateau as long again as the events took, that is the plain truth.
    if on_bound and rows.last_time < 2 * last:
        yield Finding(
            "The cured fraction is only the share left at the last event: the fit has all of the "
            f"uncured fail by {endpoint:g}, just after it. Do not extrapolate with it.",
            UNIDENTIFIED_CURE,
            ADVICE,
        )


def _unidentified(result: Result) -> str | None:
    rows = result.data.rows
    if result.estimator.evidence is not None:  # the tail no longer rests on the data alone
        return None
    if rows.events < MIN_EVENTS:
        what = "the rows have" if rows.frequencies else "as sampling weights, the rows are worth"
        return f"{what} only {rows.events:.0f} event{'s' * (round(rows.events) != 1)}"
    if result.estimator.prior is not None and rows.interval_censored.any():
        return None
    counts, at_risk = rows.risk_sets.counts[0, 0], rows.risk_sets.at_risk[0]
    if (distinct := np.count_nonzero(counts)) < MIN_TIMES and not rows.interval_censored.any():
        return f"the events fall on only {distinct} distinct times"
    if result.estimator.prior is not None:
        return None
    if (xi := result.fit.model.egpd().xi.item()) > MAX_XI:
        return f"xi reached {xi:.1f}"
    # The information on xi is about the sum of squares of the cumulative hazard over the events.
    events, cumulative = counts * rows.ess_per_weight, np.cumsum(counts / at_risk.clip(TINY))
    if events @ cumulative**2 - (events @ cumulative) ** 2 / events.sum() < MAX_XI_ERROR**-2:
        return f"so small a share had the event that xi's standard error is above {MAX_XI_ERROR:g}"
    return None


def _check_cure(result: Result) -> Iterator[Finding]:
    """Refit with no cure and a tail as heavy as it likes, and see whether that does as well."""
    estimator, rows = result.estimator, unround(result.data.rows)
    if estimator.evidence is not None:
        return
    free = EGPDFamily(Beta, 1, Prior(xi=(1.0, MAX_XI)))
    heavy_tail = LogPosterior(free.on(rows), rows, penalized=True).on_grouped_rows()
    light = CureFamily(EGPDFamily(Beta, 1, Prior(xi=UNCURED_XI_PRIOR))).on(rows)

    def best(posterior: LogPosterior) -> float:
        mode = maximize_by_newton(posterior, posterior.starts(), TOL, MAX_ITER).best
        return posterior.log_likelihood(mode.points).item()

    cured, heavy = best(replace(heavy_tail, family=light)), best(heavy_tail)
    if cured - heavy < CURE_GAIN:
        yield Finding(
            "The follow-up cannot tell a cure from a heavy tail: a model with no cure fits about "
            "as well. The cured fraction, "
            f"{result.fit.model.cured_fraction().item():.2f}, rests on the assumption of one.",
            UNIDENTIFIED_CURE,
            "Keep cure=True only if you know of a cure from elsewhere.",
        )
