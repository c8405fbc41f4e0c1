"""The members of the forecast: the family of each tail, and the part of the data that it sees."""

from dataclasses import dataclass

from ..inference.families import (
    CURE_PRIOR,
    UNCURED_XI_PRIOR,
    CureFamily,
    EGPDFamily,
    ExponentialFamily,
    Family,
    GompertzFamily,
    WearFamily,
    WeibullFamily,
)
from ..models.beta import Beta
from ..models.prior import Prior, with_default_xi
from ..storage import stored

# Narrower than a single fitter's, since the members between them span more than each does.
MEMBER_XI_PRIOR = (0.5, 0.5)
# The prior on the log of a Weibull's shape.
FREE_SHAPE = (0.0, 1.0)
# Where the hazard is known to rise, the priors are on the log of how fast. A trend that could reach
# 0 would let one event move a lifetime mean by half. This one is on a Weibull's shape less 1.
WEAR_SHAPE = (-0.5, 1.3)
# This is on the rise in a Gompertz's log hazard over its window. Its long upper tail puts a sharp
# onset of wear in the band. It also gives the posterior two modes, so the estimate does not use it.
GOMPERTZ_RISE = (-2.5, 3.0)
# The log odds of cure where that is only a guess. It takes the data to raise it above a quarter.
GUESSED_CURE = (-1.0, 1.2)


@stored("tail member")
@dataclass(frozen=True)
class Member:
    """A family for the tail. The weight of the data in its fit rises from 0 to 1 over ``ramp``.

    The ends of the ramp are shares of the follow-up. If the member ``restarts``, its clock reads 0
    where the ramp begins, as that of a GPD does at its threshold. A member that is
    ``band_only`` gives its share of the draws, and has no weight in the estimate.
    """

    family: Family
    ramp: tuple[float, float] = (0.0, 0.0)
    restarts: bool = False
    band_only: bool = False


def forecast_members(given: Prior, cure: bool | None, rising: bool) -> dict[str, Member]:
    """With ``cure`` every member has a cured fraction; with None one does; with False none does.

    The first member is on the original clock.
    """
    if rising:
        wear = WearFamily(WEAR_SHAPE)
        return {
            "trend": Member(wear, (0, 1 / 2)),
            "late trend": Member(wear, (1 / 4, 3 / 4)),
            "rising": Member(
                GompertzFamily(GOMPERTZ_RISE), (9 / 10, 1), restarts=True, band_only=True
            ),
            # The least that is allowed: the hazard stays where it was at the end of the data.
            "constant": Member(ExponentialFamily(), (3 / 4, 1), restarts=True),
        }
    prior = with_default_xi(given, UNCURED_XI_PRIOR if cure else MEMBER_XI_PRIOR)
    egpd, weibull = EGPDFamily(Beta, 1, prior), WeibullFamily(FREE_SHAPE)
    levels_off = CureFamily(ExponentialFamily(), CURE_PRIOR if cure else GUESSED_CURE)
    with_a_cure = {"cure": Member(levels_off, (1 / 6, 1 / 2), restarts=True)}
    if cure:
        return {
            "whole": Member(CureFamily(egpd)),
            "trend": Member(CureFamily(weibull)),
        } | with_a_cure
    members = {
        "whole": Member(egpd),
        "last half": Member(egpd, (0, 1)),
        "trend": Member(weibull, (1 / 2, 1)),
    }
    return members | with_a_cure if cure is None else members
