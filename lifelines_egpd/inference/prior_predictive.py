"""What an estimator believes before it sees any data."""

import numpy as np

from ..data.rows import Rows
from ..models.base import Model
from ..models.composite import Mixture
from ..numerics import Array
from .estimators import Estimator
from .references import PriorReference

# The prior leaves the level of the curve open, so of every so many draws one is kept: that which
# comes nearest to the stated survival.
TRIES = 100
# The follow-up that places the tails has this many evenly spaced events.
EVENTS = 120
# The central draw is judged at these multiples of the follow-up.
JUDGED_AT = np.array([[0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10]])


@np.errstate(all="ignore")
def prior_draws(
    estimator: Estimator, follow_up: float, survival: float, size: int, seed: int
) -> tuple[Model, Model]:
    """The most central of some draws from the prior, given survival at ``follow_up``; and all."""
    times = follow_up * np.arange(1, EVENTS + 1) / EVENTS
    rng, end = np.random.default_rng(seed), np.array([[follow_up]])
    rows, tries = Rows.of(times, times), TRIES * size
    members = estimator.prior_predictive(rows, lambda one: PriorReference(one).sample(rng, tries))
    kept = {}
    for name, (_, model) in members.items():
        gaps = abs(np.log(model.cumulative_hazard(end)[:, 0] / -np.log(survival)))
        kept[name] = model.take(rng.permutation(np.argsort(gaps)[:size]))
    weights = np.array([weight for weight, _ in members.values()])
    draws = Mixture(kept, np.eye(len(kept))[rng.choice(len(kept), size, p=weights / weights.sum())])
    return draws.take(_central(draws.cumulative_hazard(follow_up * JUDGED_AT))), draws


def _central(curves: Array) -> Array:
    """The row whose ranks among the others stay nearest to the middle."""
    ranks = curves.argsort(axis=0).argsort(axis=0)
    return ((ranks - len(ranks) / 2) ** 2).sum(axis=1).argmin(keepdims=True)
