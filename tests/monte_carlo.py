"""Compare intervals from fresh draws with recorded ones, within their Monte Carlo error.

Draws cannot be replayed: a last digit, which differs between processors, can decide a Metropolis
step and so every draw after it. But each limit of an interval is an order statistic. Let a recorded
lower limit be the r-th smallest of n draws. If m fresh draws have the same distribution, whatever
that is, the number of them below the limit is beta-binomial(m, r, n + 1 - r). This is the
precedence test (Nelson, 1963, Technometrics 5). So the recorded limit must lie between two order
statistics of the fresh draws, and likewise for an upper limit.
"""

from functools import partial
from unittest.mock import patch

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import betabinom

from lifelines_egpd.prediction import outcomes

# The chance that a correct limit falls beyond one of its bounds. The tests check some thousands.
FALSE_ALARM = 1e-6
# The particles of a sampler are correlated, so this many draws count as one independent draw.
DESIGN_EFFECT = 2


def plausible_ranks(recorded, fresh, alpha):
    """The ranks among ``fresh`` draws between which a limit from ``recorded`` draws should lie.

    Ranks count from 1 at the limit's own end. At 0, the limit may lie beyond every fresh draw.
    """
    rank = max(int((recorded + 1) * alpha / 2), 1)
    beyond = betabinom(
        fresh // DESIGN_EFFECT, rank / DESIGN_EFFECT, (recorded + 1 - rank) / DESIGN_EFFECT
    )
    fewest, most = DESIGN_EFFECT * beyond.ppf([FALSE_ALARM, 1 - FALSE_ALARM])
    return int(fewest), min(int(most) + 1, fresh)


def _at_plausible_rank(interval, side, recorded, draws, estimate, alpha):
    """The package's own ``interval``, at the level that puts its limits at one of those ranks."""
    rank = plausible_ranks(recorded or len(draws), len(draws), alpha)[side]
    limits = interval(draws, estimate, 2 * (rank + 0.5) / (len(draws) + 1))
    return limits if rank else np.full_like(limits, np.inf) * [[-1], [1]]


def assert_within_monte_carlo_error(ask, expected, *, recorded=None, rtol, atol=0.0):
    """Check the estimates and limits that ``ask()`` gives, in any order, against ``expected``.

    It is asked twice: with every interval as wide as the recorded one might be, and as narrow.
    An estimate is the same both times, and so is held to the tolerances. ``recorded`` is the
    number of draws behind ``expected``, if that is not the number that are made now.
    """
    answers = []
    for side in (0, 1):
        moved = partial(_at_plausible_rank, outcomes.interval, side, recorded)
        with patch.object(outcomes, "interval", moved):
            answers.append(np.asarray(ask(), dtype=float))
    expected = np.asarray(expected, dtype=float)
    assert expected.shape == answers[0].shape
    nearest_plausible = np.clip(expected, np.minimum(*answers), np.maximum(*answers))
    assert_allclose(nearest_plausible, expected, rtol, atol)
