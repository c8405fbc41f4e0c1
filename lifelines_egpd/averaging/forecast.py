"""The average that forecasts past the follow-up, for ``AveragedEGPDFitter`` and the regression.

Within the follow-up its curve is the body's. The tails take over only as the data run out, so a
tail that misses the data cannot spoil the curve there.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ..data.actuarial import shared_between_bounds, with_lumps_spread
from ..data.expected import Expected
from ..data.rows import Rows
from ..inference.estimators import Sampler
from ..inference.families import CureFamily
from ..inference.log_posterior import LogPosterior
from ..inference.optimizers import Optimum
from ..inference.smoothed_mode import smoothed_mode
from ..models.base import Model
from ..models.beta import Beta
from ..models.prior import Prior, with_default_xi
from ..numerics import Array
from ..storage import stored
from . import weights
from .average import Averaged, AveragedFit, Parts
from .bursts import find_bursts
from .falling import hazard_falls
from .follow_up import FollowUp, within_reach
from .members import MEMBER_XI_PRIOR, forecast_members
from .weights import CURE, Features, log_plateau_factors
from .windows import Window

# No tail is the true law, so more data cannot make it certain. It counts for at most this many
# events.
MAX_TAIL_EVENTS = 300
# The tails take over in the last ``1 / sqrt(events + HANDOVER_EVENTS)`` of the follow-up. Any
# error of theirs within the data thus shrinks as fast as that of Kaplan-Meier does.
HANDOVER_EVENTS = 25
# A tail's clock starts within this share of the time, even if all the events are at the very end.
LATEST_ZERO = 0.95
# In a regression, subjects with this many times the hazard of the last ones count for half in a
# tail. Those of far higher risk failed where the baseline was lower by orders of magnitude.
MAX_RISK_RATIO = 50
# The tails are held to the events in a last window, whose weight rises between these shares.
LAST_PART = (2 / 3, 5 / 6)
# About the degrees of freedom that the body has beyond a tail's, and so the deviance due to chance.
DEVIANCE_SCALE = 6


@stored("forecast fit")
@dataclass(frozen=True, kw_only=True)
class ForecastFit(AveragedFit):
    features: dict[str, float]  # the ``Features`` that set the weights


@stored("forecast average")
@dataclass(frozen=True)
class Forecast(Averaged):
    """``expected`` is the cohort's mortality by a life table, if the model is of the excess."""

    expected: Expected | None = None

    @property
    def max_tail_events(self) -> float:
        return MAX_TAIL_EVENTS

    def read(self, rows: Rows) -> tuple[FollowUp, Rows, Rows]:
        follow_up, rows, few_rows = super().read(within_reach(rows))
        return follow_up, rows, shared_between_bounds(with_lumps_spread(few_rows))

    def find_mode(self, posterior: LogPosterior, start: Array) -> Optimum:
        """An exponential with a cure can have two modes, so its mode is smoothed.

        In one the survivors are cured, and in the other they fail slowly.
        """
        if isinstance(posterior.family, CureFamily) and start.shape[1] == 2:
            return smoothed_mode(posterior, start)
        return super().find_mode(posterior, start)

    def windows(self, follow_up: FollowUp, body: Model | None = None) -> dict[str, Window]:
        handover = float(follow_up.at(1 - (follow_up.events + HANDOVER_EVENTS) ** -0.5))
        start, fade = (handover + follow_up.end) / 2, (follow_up.end - handover) / 2
        span = follow_up.end - follow_up.origin
        latest_zero = min(start, follow_up.origin + LATEST_ZERO * span)
        windows, max_risk = {}, MAX_RISK_RATIO * follow_up.last_risk
        for name, member in self.members.items():
            first, full = follow_up.at(np.array(member.ramp)).tolist()
            zero = min(first, latest_zero) if member.restarts else 0.0
            windows[name] = Window(first, full, zero, start, fade, True, max_risk)
        return windows

    def dispersion(self, parts: Parts) -> float:
        """The tails' mean deviance from the body, over ``DEVIANCE_SCALE``; at least 1.

        This is the scale of a quasi-likelihood (Wedderburn, 1974, Biometrika 61). It is large
        if events come in bursts, which then say little of the trend.
        """
        untempered = parts.posteriors.rows.ess_per_weight
        deviances = [
            2 * one.shortfall * untempered / one.posterior.rows.ess_per_weight
            for one in parts.tails.values()
        ]
        return max(softmax(self.log_weights(parts)) @ deviances / DEVIANCE_SCALE, 1.0)

    def _learned(self, found: Features) -> Array:
        """The learned weights judge how the curve ends, so they yield to a user who has said."""
        if self.rising:
            return np.log([weights.RISING[name] for name in self.members])
        if self.cure:
            return np.zeros(len(self.members))
        return weights.LEARNED.log_weights(list(self.members), found)

    def log_weights(self, parts: Parts) -> Array:
        logs = self._learned(Features.of(parts.body, parts.follow_up, self.expected))
        return logs if self.rising else logs + log_plateau_factors(*_expected_at_the_end(parts))

    def checked(self, fit: AveragedFit, parts: Parts) -> AveragedFit:
        found = {
            "burst": find_bursts(parts.rows).time,
            "levels_off": dict(zip(self.members, fit.shares, strict=True)).get(CURE, 0) > 1 / 2,
            "falls": self.rising and hazard_falls(self, parts),
        }
        features = Features.of(parts.body, parts.follow_up, self.expected)
        return ForecastFit(**vars(fit) | found, features=features._asdict())

    def prior_predictive(self, rows: Rows, sample: Sampler) -> dict[str, tuple[float, Model]]:
        """Each member is a whole curve. One whose clock starts late follows the first until then.

        The weights are those for a constant hazard, which every member fits alike.
        """
        shares, drawn = softmax(self._learned(Features())), dict[str, tuple[float, Model]]()
        for (name, window), share in zip(self.windows(FollowUp(rows)).items(), shares, strict=True):
            family = self.members[name].family.on(window.taper(rows, None).given)
            models = family.model(sample(LogPosterior(family, rows, penalized=True)))
            if window.zero:
                bodies = next(iter(drawn.values()))[1]
                models = replace(window, start=window.zero, fade=0.0).spliced(bodies, models)
            drawn[name] = share, models
        return drawn


def _expected_at_the_end(parts: Parts) -> tuple[float, Array]:
    """The events that the body expects at the end of the follow-up, and that each tail does."""
    first, full = parts.follow_up.at(np.array(LAST_PART))
    last_part = Window(
        first, full, 0.0, 0.0, 0.0, max_risk=MAX_RISK_RATIO * parts.follow_up.last_risk
    )
    rows = last_part.taper(parts.posteriors.rows, None).rows
    exposures = rows.weights * rows.relative_hazard * rows.ess_per_weight

    def expected(model: Model) -> float:
        return float(model.cumulative_hazard(rows.midpoints[None])[0] @ exposures)

    tails = []
    for name, tail in parts.tails.items():
        window = parts.posteriors.windows[name]
        own = tail.posterior.family.model(tail.posterior.split(tail.mode.points)[0])
        tails.append(replace(window, start=window.first, fade=0.0).spliced(parts.body, own))
    return expected(parts.body), np.array([expected(one) for one in tails])


def average(
    prior: Prior | None,
    cure: bool | None,
    hazard: str | None,
    tol: float,
    max_iter: int,
    expected: Expected | None,
) -> Forecast:
    """The default average."""
    rising, prior = hazard == "rising", prior or Prior()
    return Forecast(
        Beta,
        1,
        tol,
        max_iter,
        with_default_xi(prior, MEMBER_XI_PRIOR),
        False if rising else cure,
        members=forecast_members(prior, cure, rising),
        rising=rising,
        expected=expected and replace(expected, by_row=np.zeros(0)),
    )
