"""What a life table's column measures, by its heading, and whether its values can be that."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data import cells, columns
from ..data.headings import matching
from ..data.layouts import AMBIGUOUS_TABLE
from ..messages import Affects, Code, InputWarning, warn
from ..numerics import Array

IMPLAUSIBLE_LIFE_TABLE = Code("implausible-life-table", Affects.INPUT, InputWarning)

# Patterns of headings, for ``matching``: the plainest first, and probabilities before rates.
_PROBABILITY = (
    "qx?|(death)?prob(ability)?",
    "nqx|(yearly|annual)(qx?|(death)?prob(ability)?)",
    ".*(probabilityof(dying|death)|deathprobability).*",
    ".*qx",
)
_RATE = (
    "n?mx|rate|hazard",
    "nmx.*rate.*|(yearly|annual)?haz(ard)?(rate)?|central.*rate",
    "(?!cum).*(mx|deathrate|rateofdeath|hazard|forceofmortality|perpersonyear).*|mux?|rates",
)
MORTALITY = _PROBABILITY + _RATE
_SCALED = r"(?<![\d.])10{2}(?:[,. ]?0+)*(?![\d.+])|thousand|per ?(?:cent|mille)|[%‰]"
_OTHER_PERIOD = r"(?<![a-z])(da(y|ily)|week(ly)?|month(ly)?|quarter(ly)?)s?(?![a-z])"
_FIVE_YEARS = r"(five|(?<!\d)5)[ _-]*y|^5_?q|^q_?5$"

# The lowest mortality of any nation is near 5e-6 exp(0.105 age): 0.005 at 65, and 0.06 at 90.
_LOWEST_AT_BIRTH = 5e-6
# The yearly growth of that lowest mortality.
_LOWEST_GROWTH = 0.105
# A table is judged at these ages, where populations differ least, if it has any of them.
_OLD = (60, 95)
# The ages at which _TOO_HIGH is checked.
_VERY_OLD = (80, 95)
# No population is below this share of that lowest mortality.
_TOO_LOW = 0.3
# Daily hazards are between these shares of it.
_DAILY = (5e-4, 0.03)
# The median yearly hazard of the very old is about 0.1 today and was 0.3 two centuries ago.
# Five years' worth is above this.
_TOO_HIGH = 0.4
# No population's median yearly hazard is above the first before 80, or above the second after.
_IMPOSSIBLE = (0.25, 2.0)
# Above this, a probability q and its rate -log(1 - q) differ by more than 5%.
_RATE_DIFFERS = 0.1


@dataclass(frozen=True)
class Measure:
    """``named`` is whether the heading says what it is. If not, it is taken as a probability.

    ``years`` is the span that the heading gives a probability: 1, 5, "n" for the row's band of
    ages, or ``None`` if it gives none.
    """

    heading: str
    named: bool
    is_rate: bool
    years: int | str | None

    @classmethod
    def of(cls, heading: str) -> "Measure":
        lower, letters = heading.strip().lower(), columns.letters(heading)
        if period := re.search(_OTHER_PERIOD, lower):
            raise ValueError(
                f"life_table's column {heading!r} is not yearly: it says {period[0]!r}. Multiply "
                "daily hazards by 365.25, or monthly ones by 12, and name the column 'hazard'."
            )
        years: int | str | None = None
        if re.search(_FIVE_YEARS, lower):
            years = 5
        elif letters.startswith("nq"):
            years = "n"
        elif re.search("yearly|annual", letters):
            years = 1
        named = bool(matching([heading], MORTALITY))
        is_rate = named and not matching([heading], _PROBABILITY)
        return cls(heading, named, is_rate, years)

    def check_scale(self, column: pd.Series) -> None:
        """Refuse a heading such as "1000 qx": the values may or may not have been divided since."""
        scale = re.search(_SCALED, self.heading.lower())
        if scale and not cells.has_percent_signs(column):
            raise ValueError(
                f"life_table's column {self.heading!r} is not per person: it says {scale[0]!r}. "
                "Divide it by that, and name it 'qx' for probabilities or 'mx' for rates."
            )

    def check_named(self, values: Array) -> None:
        """Warn if the values could be rates, and that would matter. A 1 closes probabilities."""
        plain = self.named or self.years or re.search("risk|chance|prob", self.heading.lower())
        if not plain and _RATE_DIFFERS < np.nanmax(values) < 1:
            warn(
                "life_table is read as probabilities of death, but no heading says so, and rates "
                "would give lower hazards at old ages. Name the column 'qx' for probabilities or "
                "'mx' for rates; or, with the sexes side by side, 'male qx' and 'female qx'.",
                AMBIGUOUS_TABLE,
            )

    def check_level(self, hazards_by_group: list[tuple[int, Array]]) -> None:
        """Refuse yearly hazards, each from its first age on, that no human population has.

        A table that is scaled on purpose is no misreading. So a constant one passes, and one whose
        heading is plain gets a warning at most, unless it is at the level of daily hazards.
        """
        if all(np.ptp(hazards) == 0 for _, hazards in hazards_by_group):
            return
        ages = np.hstack([first + np.arange(len(hazards)) for first, hazards in hazards_by_group])
        hazards = np.hstack([hazards for _, hazards in hazards_by_group])
        old, very_old = ((ages >= first) & (ages < last) for first, last in (_OLD, _VERY_OLD))
        for part, limit in zip((ages < _VERY_OLD[0], ages < _OLD[1]), _IMPOSSIBLE, strict=True):
            if part.any() and (typical := np.median(hazards[part])) > limit:
                raise ValueError(
                    f"life_table's column {self.heading!r} gives yearly hazards of about "
                    f"{typical:.3g}. Divide percentages by 100, and rates per 1,000 by 1,000."
                )
        judged = old if old.any() else np.ones(len(ages), dtype=bool)
        lowest = _LOWEST_AT_BIRTH * np.exp(_LOWEST_GROWTH * ages[judged])
        level = np.median(hazards[judged] / lowest)
        daily = _DAILY[0] < level < _DAILY[1]
        if level < _TOO_LOW:
            side, shown = "lower", np.flatnonzero(judged)
            fix = (
                "It looks like daily hazards, as R's rate tables hold: multiply it by 365.25"
                if daily
                else "If it holds monthly hazards, multiply it by 12"
            ) + ", and name it 'hazard'."
        elif very_old.any() and np.median(hazards[very_old]) > _TOO_HIGH:
            side, shown = "higher", np.flatnonzero(very_old)
            fix = "If it holds five-year probabilities q, give 1 - (1 - q) ** 0.2 as 'probability'."
        else:
            return
        row = shown[np.argsort(ages[shown], kind="stable")[len(shown) // 2]]
        message = (
            f"life_table's column {self.heading!r} gives a yearly hazard of {hazards[row]:.2g} at "
            f"age {ages[row]}, which is {side} than in any human population. {fix} To scale a "
            "table on purpose, use multiplier, or name the column 'qx'."
        )
        if daily or not self.named:
            raise ValueError(message)
        if level > _DAILY[0]:  # any lower, and it is meant to be negligible
            warn(message, IMPLAUSIBLE_LIFE_TABLE)
