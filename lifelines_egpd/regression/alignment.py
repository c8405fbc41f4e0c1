"""Which of the user's rows a likelihood reads, so that their covariates can be kept in step."""

from dataclasses import replace

import numpy as np

from ..data.records import Records
from ..data.rounding import as_told
from ..data.rows import Rows
from ..numerics import Array


def kept_rows(data: Records) -> Array:
    """The position among the records of each of ``data.rows``.

    A record is left out if it has no weight, or if it is censored with no time under observation.
    """
    weighted = np.flatnonzero(data.weights > 0)
    if len(weighted) == len(data.rows):
        return weighted
    rows = Rows.of(data.lower, data.upper, data.entry.clip(0), data.weights).take(weighted)
    rows = replace(rows, rounding_rules=data.rounding_rules)
    if data.rounding is not None:
        rows = as_told(rows, data.rounding)
    return weighted[(rows.upper < np.inf) | (rows.lower > rows.entry)]
