"""Find a table's columns by their headings, whatever their case, spacing and punctuation."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from . import columns

#: Regular expressions for the headings of one column, the plainest first. They are matched
#: against a heading's letters alone, in lower case, so "qx" stands for "q(x)" too.
Patterns = tuple[str, ...]


def matching(headings: Iterable[Any], patterns: Patterns) -> list[Any]:
    """The headings that fit the first of the patterns that any of them fits."""
    spelled = [(one, columns.letters(unicodedata.normalize("NFKC", str(one)))) for one in headings]
    for pattern in patterns:
        if found := [one for one, letters in spelled if re.fullmatch(pattern, letters)]:
            return found
    return []


def find(headings: Iterable[Any], patterns: Patterns, name: str) -> Any:
    """The one heading that fits, or ``None``. ``name`` is that of the table."""
    found = matching(headings, patterns)
    if len(found) > 1:
        raise ValueError(f"{name} has the columns {found}, which mean the same. Keep one.")
    return found[0] if found else None
