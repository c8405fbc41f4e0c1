"""A cohort's expected survival from a life table, by the Ederer I method.

    S*(t) = sum_i w_i S_i(t) / sum_i w_i,    S_i(t) = exp(-m_i [H_i(a_i + t) - H_i(a_i)])

Person i has the weight w_i, the age a_i at time 0 and the multiplier m_i. H_i is the table's
cumulative hazard from birth, for their sex and date of birth (``LifeTable.along``). Everyone counts
at all times, whatever their own follow-up (Ederer, Axtell and Cutler, 1961, National Cancer
Institute Monograph 6, 101-121). It is ``survexp(method="ederer")`` in R's survival package. For a
late entrant, the caller has divided w_i by S_i(entry). If only the share p of women is known, each
person counts as a woman with the weight p w_i, and as a man with the rest.

So that the cost hardly grows with the cohort, age, year and multiplier are put on a grid by linear
binning (Wand, 1994, Journal of Computational and Graphical Statistics 3, 433-445). A stratum is one
sex, date of birth and multiplier, so its people share L(a) = exp(-m H(a)). With W(a) of the weight
starting at age a, its part of S*(t) is the cross-correlation sum_a [W(a) / L(a)] L(a + t).
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from ..numerics import BLOCK, Array, blocks
from .table import OLDEST, Population

# Steps of the grid in a year. The first is exact for whole months and tenths. A cohort of many
# strata takes a later one: its hazard is a mean of many, and so it is smooth.
_STEPS = (120, 12, 4)
# The most strata, times steps in a year, at which a grid is used before the next is tried.
_MAX_COST = 1200
# Many different multipliers are binned to values at this ratio, which moves survival by at
# most 0.54 (ratio - 1)^2 / 8, or 0.0002.
_MULTIPLIER_RATIO = 1.05
# The curve is followed down to exp(-_DEPTH).
_DEPTH = 400
# The most cumulative hazard that one correlation spans. Floats reach exp(-708), so with _DEPTH
# added it does not underflow.
_SPAN = 300
# A smaller fall in log survival over one step is rounding.
_ROUNDING = 1e-13


@np.errstate(divide="ignore", under="ignore")
def cohort_hazard(people: Population, weights: Array) -> tuple[float, Array]:
    """A step of time, and in each step the hazard -[log S*(t + step) - log S*(t)] / step."""
    shares, parts = zip(*people.by_sex(), strict=True)
    for steps in _STEPS:
        grids = [_Grid(part, steps) for part in parts]
        if steps == _STEPS[-1] or sum(grid.count_strata() for grid in grids) * steps <= _MAX_COST:
            break
    curves = [_expected_survival(grid, weights / weights.sum()) for grid in grids]
    log_survival = np.log(np.dot(shares, curves))
    drops = -np.diff(log_survival[log_survival > -_DEPTH])
    step = people.per_year / steps
    return step, np.where(drops > _ROUNDING, drops, 0.0) / step


def _expected_survival(grid: "_Grid", weights: Array) -> Array:
    """S*(t) at each step of the grid from t = 0, for weights that sum to 1."""
    length = OLDEST * grid.steps + 1
    expected = np.zeros(length)
    for starting, cumulative in grid.strata(weights, length):  # W(a) and m H(a)
        first = 0
        while first < len(starting):  # in runs of ages, each with L scaled to 1 at its first
            stop = min(cumulative.searchsorted(cumulative[first] + _SPAN), len(starting))
            survival = np.exp(cumulative[first] - cumulative[first : stop + length - 1])  # L(a)
            expected += np.correlate(survival, starting[first:stop] / survival[: stop - first])
            first = stop
    return expected


class _Grid:
    """Each person's age, year and multiplier, as a point of the grid and a fraction to the next."""

    def __init__(self, people: Population, steps: int) -> None:
        self.people, self.steps = people, steps
        self.multipliers = _multipliers(people.multiplier)
        # A multiplier's rank is its position among those of the grid.
        rank = np.interp(people.multiplier, self.multipliers, np.arange(len(self.multipliers)))
        self.age, self.rank = _place(people.age * steps), _place(rank)
        self.year = _place(people.year * steps if people.table.by_year else np.zeros(1))
        # Births are counted in steps from OLDEST years before year 0, so that none is negative.
        births = self.year[0].max() + OLDEST * steps + 2
        self.shape = len(people.table.hazards), len(self.multipliers) + 1, births

    def _stratum(self, age: Array, year: Array, rank: Array) -> Array:
        birth = year - age + OLDEST * self.steps if self.people.table.by_year else year
        return np.ravel_multi_index((self.people.sex, rank, birth), self.shape)

    def count_strata(self) -> int:
        return len(pd.unique(self._stratum(self.age[0], self.year[0], self.rank[0])))

    def _corners(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each corner of the cell around a person: its stratum, its age and its share."""
        corners = product(_sides(*self.age), _sides(*self.year), _sides(*self.rank))
        for (age, age_share), (year, year_share), (rank, rank_share) in corners:
            yield self._stratum(age, year, rank), age, age_share * year_share * rank_share

    def _starting(self, weights: Array) -> tuple[Array, Array]:
        """The strata that anyone is in, and the weight W(a) that starts in each at each age."""
        found = [pd.unique(stratum) for stratum, *_ in self._corners()]
        strata = pd.Index(np.unique(np.hstack(found)))
        ages = self.age[0].max() + 2
        starting = np.zeros(len(strata) * ages)
        for stratum, age, share in self._corners():
            np.add.at(starting, strata.get_indexer(stratum) * ages + age, weights * share)
        return strata.to_numpy(), starting.reshape(len(strata), ages)

    def strata(self, weights: Array, length: int) -> Iterator[tuple[Array, Array]]:
        """For each stratum, by step from its youngest age: W(a), and the cumulative hazard m H(a).

        The second runs on for at least ``length`` steps past the first.
        """
        strata, starting = self._starting(weights)
        used = np.flatnonzero(starting.any(axis=1))
        sex, rank, birth = (axis[:, None] for axis in np.unravel_index(strata, self.shape))
        starts = (starting > 0).argmax(axis=1)
        stops = starting.shape[1] - (starting[:, ::-1] > 0).argmax(axis=1)
        ahead = np.arange((stops - starts)[used].max() + length)
        for part in blocks(len(used), BLOCK // len(ahead)):
            some = used[part]
            ages = (starts[some, None] + ahead) / self.steps
            born = birth[some] / self.steps - OLDEST
            cumulative = self.people.table.along(sex[some], born, ages)[0]
            for stratum, row in zip(some, cumulative * self.multipliers[rank[some]], strict=True):
                yield starting[stratum, starts[stratum] : stops[stratum]], row


def _multipliers(given: Array) -> Array:
    """The grid's multipliers: those given, or a geometric series if that is shorter."""
    distinct = np.sort(pd.unique(given))
    count = int(np.log(distinct[-1] / distinct[0]) / np.log(_MULTIPLIER_RATIO)) + 2
    return distinct if len(distinct) <= count else np.geomspace(distinct[0], distinct[-1], count)


def _place(position: Array) -> tuple[Array, Array]:
    point = position.astype(np.int64)
    return point, position - point


def _sides(point: Array, fraction: Array) -> list[tuple[Array, Array]]:
    """Linear binning: the points on either side, each with a share of 1 less its distance."""
    return [(point, 1 - fraction)] + ([(point + 1, fraction)] if fraction.any() else [])
