"""Compare intervals from fresh draws with recorded ones, within their Monte Carlo error.

Draws cannot be replayed: a last digit, which differs between processors, can decide a Metropolis
step and so every draw after it. But each limit of an interval is an order statistic. Let a recorded
lower limit be the r-th smallest of n draws. If m fresh draws have the same distribution, whatever
that is, the number of them below the limit is beta-binomial(m, r, n + 1 - r). This is the
precedence test (Nelson, 1963, Technometrics 5). So the recorded limit must lie between two order
statistics of the fresh draws, and likewise for an upper limit.
"""

from dataclasses import replace
from functools import cache, partial
from unittest.mock import patch

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import betabinom

from lifelines_egpd.prediction import outcomes

# The chance that a correct limit falls beyond one of its bounds. The tests check some thousands.
FALSE_ALARM = 1e-6
# The particles of a sampler are correlated, so this many draws count as one independent draw.
# Over seeds, the limits of most fits vary as if it were 1 to 2.
DESIGN_EFFECT = 3
# Bands are recorded from this many draws, so that their own error is small.
RECORDED_DRAWS = 4000
# A test makes this many: enough to notice a band that has become 30% narrower or wider.
FRESH_DRAWS = 2000
# The 80% band tells most about the width, and the 95% band about the tails.
ALPHAS = (0.2, 0.05)


def survival_bands(curve, times):
    """A row for each time: the estimate, and the lower and upper limits at each of the alphas."""
    tables = [replace(curve, alpha=alpha).conditional_survival(times, 0) for alpha in ALPHAS]
    return np.column_stack([tables[0]["estimate"], *(one[["lower", "upper"]] for one in tables)])


@cache
def plausible_ranks(recorded, fresh, alpha, design_effect):
    """The ranks among ``fresh`` draws between which a limit from ``recorded`` draws should lie.

    Ranks count from 1 at the limit's own end. At 0, the limit may lie beyond every fresh draw.
    """
    rank = max(int((recorded + 1) * alpha / 2), 1)
    beyond = betabinom(
        fresh // design_effect, rank / design_effect, (recorded + 1 - rank) / design_effect
    )
    fewest, most = design_effect * beyond.ppf([FALSE_ALARM, 1 - FALSE_ALARM])
    return int(fewest), min(int(most) + 1, fresh)


def assert_within_monte_carlo_error(
    ask, expected, *, recorded=None, design_effect=DESIGN_EFFECT, rtol, atol=0.0
):
    """Check the estimates and limits that ``ask()`` gives, in any order, against ``expected``.

    It is asked twice: with every interval as wide as the recorded one might be, and as narrow.
    An estimate is the same both times, and so is held to the tolerances. ``recorded`` is the
    number of draws behind ``expected``, if that is not the number that are made now.
    """
    interval = outcomes.interval

    def moved(side, draws, estimate, alpha):
        """The package's own interval, at the level that puts its limits at a plausible rank."""
        rank = plausible_ranks(recorded or len(draws), len(draws), alpha, design_effect)[side]
        limits = interval(draws, estimate, 2 * (rank + 0.5) / (len(draws) + 1))
        return limits if rank else np.full_like(limits, np.inf) * [[-1], [1]]

    answers = []
    for side in (0, 1):
        with patch.object(outcomes, "interval", partial(moved, side)):
            answers.append(np.asarray(ask(), dtype=float))
    expected = np.asarray(expected, dtype=float)
    assert expected.shape == answers[0].shape
    nearest_plausible = np.clip(expected, np.minimum(*answers), np.maximum(*answers))
    assert_allclose(nearest_plausible, expected, rtol, atol)
