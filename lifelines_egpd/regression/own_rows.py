"""Find the fitted subjects that a curve describes, so that it can be checked against their data."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data import columns
from ..data.records import Records
from ..numerics import Array
from .frame import Fitted
from .model import Subjects

# Two profiles are the same if their keys agree to this many decimals.
_DECIMALS = 9


def own_records(fitted: Fitted, df: pd.DataFrame, subjects: Subjects) -> Records | None:
    """The data behind the curve of the rows ``df``, or None if nobody was observed under it."""
    keys, fitted_keys = _keys(subjects), _keys(fitted.fit.subjects)
    own = _the_same_subjects(fitted, df) if len(df) > 1 else None
    if own is None or not np.array_equal(keys, fitted_keys[own]):
        own = _all_of_their_kinds(keys, subjects.weights, fitted_keys, fitted.data.weights)
    if own is None:
        return None
    data = replace(fitted.data, expected=None, relative_hazard=None)
    return replace(
        data,
        lower=data.lower[own],
        upper=data.upper[own],
        entry=data.entry[own],
        weights=data.weights[own],
    )


def _keys(subjects: Subjects) -> Array:
    """A number for each profile: a sum of its values, under weights with no rational relation."""
    keys = subjects.z @ np.cos(np.arange(subjects.z.shape[1]))
    if (people := subjects.people) is not None:
        values = np.column_stack([people.age, people.sex, people.year, people.multiplier])
        keys = keys + values @ np.sin(np.arange(1, 5))
    return keys.round(_DECIMALS)


def _the_same_subjects(fitted: Fitted, df: pd.DataFrame) -> Array | None:
    """The positions of the fitted rows that have the labels and the times of these, if all do."""
    data, name, index = fitted.data, fitted.roles.times[0], fitted.index
    if name not in df.columns or not (index.is_unique and df.index.is_unique):
        return None
    with suppress(TypeError, ValueError):  # a curve does not need these times, so they may be bad
        own = index.get_indexer(df.index)
        times = columns.numbers(columns.column(df[name], "times"), "times")
        if ((own >= 0) & ((times == data.lower[own]) | (times == data.upper[own]))).all():
            return own
    return None


def _all_of_their_kinds(
    keys: Array, weights: Array, fitted_keys: Array, fitted_weights: Array
) -> Array | None:
    """The positions of all fitted rows with these profiles, if they have the same mix of them."""
    kinds, kind = np.unique(keys, return_inverse=True)
    own = np.flatnonzero(np.isin(fitted_keys, kinds) & (fitted_weights > 0))
    if not len(own):
        return None
    asked = np.bincount(kind, weights)
    found = np.bincount(kinds.searchsorted(fitted_keys[own]), fitted_weights[own], len(kinds))
    return own if np.allclose(asked / asked.sum(), found / found.sum(), atol=0) else None
