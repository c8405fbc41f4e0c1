"""A life table as yearly hazards, and the hazard along each person's path through it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from ..numerics import Array
from ..storage import stored

# No one lives this long, so from this age on a person's hazard no longer changes.
OLDEST = 150
# In years. A time that is this close to New Year is on it, but for rounding.
_ROUNDING = 1e-9
# Any longer time is read as this many years, so that a hazard of 0 times it is 0 and not NaN.
_FOREVER = 1e300


@stored("life table")
@dataclass(frozen=True)
class LifeTable:
    """``hazards[s, y, a]`` is the yearly hazard of ``sexes[s]`` at age a in ``first_year + y``.

    Outside those ages and years the nearest one holds, though no one may start younger than
    ``first_ages[s]``. ``sexes`` is empty if the table is not by sex, and ``first_year`` is 0 if it
    has one period.
    """

    hazards: Array
    sexes: tuple[str, ...]
    first_ages: tuple[int, ...]
    first_year: int = 0

    @classmethod
    def of(cls, hazards_by_group: dict[str | None, dict[int, tuple[int, Array]]]) -> "LifeTable":
        """Join, for each sex (or ``None``) and year, a first age and the hazards from it on.

        Between two years that are given, each age's hazard changes linearly.
        """
        given = [year for by_year in hazards_by_group.values() for year in by_year]
        years = np.arange(min(given), max(given) + 1)
        parts = [part for by_year in hazards_by_group.values() for part in by_year.values()]
        ages = np.arange(min(max(first + len(rates) for first, rates in parts), OLDEST + 1))
        hazards, first_ages = [], []
        for by_year in hazards_by_group.values():
            known, parts = sorted(by_year), [by_year[year] for year in sorted(by_year)]
            padded = np.stack([rates.take(ages - first, mode="clip") for first, rates in parts])
            hazards.append(np.stack([np.interp(years, known, rates) for rates in padded.T], axis=1))
            first_ages.append(max(first for first, _ in parts))
        sexes = tuple(sex for sex in hazards_by_group if sex is not None)
        return cls(np.stack(hazards), sexes, tuple(first_ages), int(years[0]) * (len(years) > 1))

    @property
    def by_year(self) -> bool:
        return self.hazards.shape[1] > 1

    @cached_property
    def _diagonals(self) -> tuple[Array, Array]:
        """The cumulative hazard and the hazard at each birthday, by sex, year of birth and age.

        They are those of people born on 1 January, from ``first_year - OLDEST - 1`` on.
        """
        _, years, ages = self.hazards.shape
        age = np.arange(OLDEST + 1)
        births = np.arange(-OLDEST - 1, years + 1) if self.by_year else np.zeros(1, int)
        year = np.clip(births[:, None] + age, 0, years - 1)
        rates = np.ascontiguousarray(self.hazards[:, year, np.minimum(age, ages - 1)])
        return rates.cumsum(axis=2) - rates, rates

    def along(self, sex: Array, birth: Array, age: Array) -> tuple[Array, Array]:
        """The cumulative hazard from birth to a finite ``age``, and the yearly hazard there.

        Someone born a fraction f into year c spends the first 1 - f of each year of age at the
        hazard of those born at the start of c, and the rest at that of those born a year later.
        So at a birthday, their cumulative hazard is (1 - f) H(c) + f H(c + 1).
        """
        reached, rates = self._diagonals
        _, cohorts, ages = rates.shape
        birthday = np.fmin(age, OLDEST).astype(np.intp)
        since = age - birthday
        if not self.by_year:
            cell = sex * ages + birthday
            rate = rates.take(cell)
            return reached.take(cell) + rate * since, rate
        position = np.clip(birth - (self.first_year - OLDEST - 1), 0, cohorts - 2)
        cohort = position.astype(np.intp)
        fraction = position - cohort
        cell = (sex * cohorts + cohort) * ages + birthday
        later = cell + ages
        before, after, new_year = rates.take(cell), rates.take(later), 1 - fraction
        cumulative = new_year * reached.take(cell) + fraction * reached.take(later)
        cumulative += before * np.minimum(since, new_year)
        cumulative += after * np.maximum(since - new_year, 0)
        return cumulative, np.where(since < new_year - _ROUNDING, before, after)


@stored("population")
@dataclass(frozen=True)
class Population:
    """Each person's age and calendar year at time 0, sex, and multiple of the table's hazard.

    The four arrays are of one length. ``sex`` is a position in ``table.sexes``, or 0 without them.
    The data's unit of time goes ``per_year`` times into a year. With a ``share_of_women``, ``sex``
    is not used: each person is a woman with that probability, at time 0.
    """

    table: LifeTable
    age: Array
    sex: Array
    year: Array
    multiplier: Array
    per_year: float
    share_of_women: float | None = None

    def __len__(self) -> int:
        return len(self.age)

    def take(self, rows: Array | slice) -> "Population":
        taken = {name: getattr(self, name)[rows] for name in ("age", "sex", "year", "multiplier")}
        return replace(self, **taken)

    def by_sex(self) -> list[tuple[float, "Population"]]:
        """These people as women and as men, each with its share; or one part, if sex is known."""
        if self.share_of_women is None:
            return [(1.0, self)]
        shares = {"female": self.share_of_women, "male": 1 - self.share_of_women}
        return [
            (
                share,
                replace(
                    self, sex=np.full(len(self), self.table.sexes.index(sex)), share_of_women=None
                ),
            )
            for sex, share in shares.items()
        ]

    @np.errstate(over="ignore")
    def hazards(self, times: Array) -> tuple[Array, Array]:
        """Each person's cumulative hazard since time 0, and hazard, in the data's unit of time.

        ``times`` broadcasts against the shape (people, 1). A time before 0 is read as 0.
        """
        years = np.clip(times / self.per_year, 0, _FOREVER)
        parts = [part._along_table(years) for _, part in self.by_sex()]
        cumulative, rate = (
            parts[0] if self.share_of_women is None else _mixture(self.share_of_women, *parts)
        )
        if (endless := times == np.inf).any():
            cumulative[endless & (rate > 0)] = np.inf
        return cumulative, rate

    def _along_table(self, years: Array) -> tuple[Array, Array]:
        age, sex, multiplier = self.age[:, None], self.sex[:, None], self.multiplier[:, None]
        birth = self.year[:, None] - age
        cumulative, rate = self.table.along(sex, birth, age + years)
        cumulative -= self.table.along(sex, birth, age)[0]
        np.maximum(cumulative, 0, out=cumulative)  # less is rounding
        cumulative *= multiplier
        return cumulative, rate * (multiplier / self.per_year)


@np.errstate(under="ignore")
def _mixture(
    share: float, women: tuple[Array, Array], men: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The cumulative hazard and the hazard of S = p S_women + (1 - p) S_men, for the ``share`` p.

    The hazard is the mean of the sexes' hazards among those still alive, of whom p S_women / S are
    women. So it moves towards that of the sex that lives longer.
    """
    gap = men[0] - women[0]
    # S is the survival of the longer-lived sex, less the other's share of the gap between them.
    other = np.where(gap > 0, 1 - share, share)
    cumulative = np.minimum(women[0], men[0]) - np.log1p(other * np.expm1(-abs(gap)))
    log_odds = logit(share) + gap  # that a survivor is a woman
    return cumulative, expit(log_odds) * women[1] + expit(-log_odds) * men[1]
