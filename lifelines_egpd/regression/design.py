"""Turn the columns of a frame into a matrix of covariates, in the same way for new rows."""

import warnings
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor

from ..numerics import Array
from ..storage import stored
from . import covariates
from .covariates import as_frame, pick
from .formula import Terms, Variable

# The fit takes time in the cube of this, and far more columns usually means an identifier.
MAX_COLUMNS = 1000
# So many rows are evaluated on their own, to see that a function does not read the other rows.
_TRIED_ALONE = 5


@stored("design")
@dataclass(frozen=True)
class Design:
    """How the columns named in ``sources`` become those in ``names``.

    ``kinds`` has the ``covariates.kind_of`` each source, and ``levels`` the values of those that
    are not numbers. ``transforms`` holds what the formula's functions learned, such as a spline's
    knots, ``statistics`` its summaries of the fitted rows, such as a median, and ``categories`` the
    levels of its factors. None needs a particular version of formulaic. ``tiers`` orders the
    columns for ``Whitening``.
    """

    sources: list[Any]
    names: list[Any]
    formula: str | None = None
    levels: dict[Any, list[Any]] = field(default_factory=dict)
    ordered: list[Any] = field(default_factory=list)
    transforms: dict[str, Any] = field(default_factory=dict)
    categories: dict[str, list[Any]] = field(default_factory=dict)
    kinds: dict[Any, str] = field(default_factory=dict)
    statistics: dict[str, Any] = field(default_factory=dict)
    others: list[Any] = field(default_factory=list)  # the sources that "." may stand for
    tiers: list[int] = field(default_factory=list)

    @classmethod
    def learn(cls, df: pd.DataFrame, formula: str | None, reserved: Iterable[Any]) -> "Design":
        """Without a formula, every column that is not ``reserved`` is a covariate."""
        others = [name for name in df.columns if name not in set(reserved)]
        sources = others if formula is None else Terms(formula, df.columns, others).sources
        kinds = {name: covariates.kind_of(pick(df, name)) for name in sources}
        if formula is None:
            _check_width(len(sources))
            return cls(sources, sources, kinds=kinds, tiers=[0] * len(sources))
        levels = {
            name: covariates.levels_of(df[name])
            for name in sources
            if kinds[name] in ("text", "category")
        }
        ordered = [name for name in levels if getattr(df[name].dtype, "ordered", False)]
        others = [name for name in others if name in kinds]
        return cls(sources, [], formula, levels, ordered, kinds=kinds, others=others)._learned(df)

    def _learned(self, df: pd.DataFrame) -> "Design":
        """Complete a design that has only its sources. Columns are counted before they are made."""
        terms, values = self._terms, {}
        transforms: dict[str, Any] = {}
        statistics: dict[str, Any] = {}
        for name, variable in terms.variables.items():
            self._check_levels(variable, df)
            inputs = self._inputs(variable, df)
            statistics |= variable.statistics(inputs)
            values[name] = self._evaluate(variable, inputs, transforms, statistics)
        learned = replace(self, transforms=transforms, statistics=statistics)
        widths = {name: _width(one) for name, one in values.items()}
        counts = {term: prod(widths[one.name] for one in terms.of(term)) for term in terms.formula}
        widest = max(counts, key=counts.__getitem__, default=None)
        _check_width(sum(count for term, count in counts.items() if term.degree), widest)
        for name, variable in terms.variables.items():
            if variable.code is not None:
                learned._check_rowwise(variable, df, _table(values[name]))

        spec = self._encode(values, len(df)).model_spec
        categories = {
            factor: [covariates.plain(level) for level in state["categories"]]
            for factor, (_, state) in spec.encoder_state.items()
            if "categories" in state
        }
        for factor, levels in categories.items():
            if hidden := [level for level in levels[1:] if str(level).startswith("__")]:
                raise ValueError(f"formulaic skips the level {hidden[0]!r} of {factor}. Rename it.")
        names, tiers = [], []
        for term, _, made in spec.structure:
            if own := terms.of(term):  # plain columns, then functions, then interactions by order
                names += made
                tiers += [2 * (len(own) - 1) + any(one.is_function for one in own)] * len(made)
        _check_width(len(names), widest)
        return replace(learned, names=names, categories=categories, tiers=tiers)

    def matrix(self, rows: Any) -> Array:
        """The covariates of these rows, with a column for each of ``names``."""
        df = self.frame(rows)
        result = np.empty((len(df), len(self.names)))
        if self.formula is None:
            for column, name in zip(result.T, self.names, strict=True):
                column[:] = covariates.numbers(pick(df, name), self.kinds.get(name), True)
            return result
        state = deepcopy(self.transforms)
        values = {
            name: self._evaluate(variable, self._inputs(variable, df), state, self.statistics)
            for name, variable in self._terms.variables.items()
        }
        table = self._encode(values, len(df))
        made = [
            (name, bool(term.degree) and name in self.names)
            for term, _, names in table.model_spec.structure
            for name in names
        ]
        kept = [position for position, (_, is_kept) in enumerate(made) if is_kept]
        for column, position in zip(result.T, kept, strict=True):
            column[:] = covariates.numbers(pd.Series(table[:, position], name=made[position][0]))
        return result

    def transform_df(self, df: pd.DataFrame) -> pd.DataFrame:
        """The matrix as a frame, laid out as ``CoxPHFitter`` has it."""
        names = pd.MultiIndex.from_product([["beta_"], self.names], names=["param", "covariate"])
        return pd.DataFrame(self.matrix(df), df.index, names)

    def frame(self, rows: Any) -> pd.DataFrame:
        """Rows as a frame. A Series is one row, and an array has the sources' columns in order."""
        if isinstance(rows, pd.Series):
            return rows.to_frame().T.infer_objects()
        if isinstance(rows, dict):
            return pd.DataFrame(rows, index=None if any(map(np.ndim, rows.values())) else [0])
        if not isinstance(rows, np.ndarray | list):
            return as_frame(rows)
        array = np.atleast_2d(rows)
        if self.formula is not None or array.shape[1:] != (len(self.sources),):
            raise ValueError(
                f"The rows are an array of shape {array.shape}. Pass a DataFrame with the columns "
                f"{self.sources}."
            )
        return pd.DataFrame(array, columns=self.sources)

    @cached_property
    def _terms(self) -> Terms:
        assert self.formula is not None
        return Terms(self.formula, self.sources, self.others)

    def _inputs(self, variable: Variable, df: pd.DataFrame) -> dict[str, pd.Series]:
        """The columns that a variable reads, in dtypes that are settled by the fit."""
        inputs = {}
        for alias, name in variable.columns.items():
            column, kind = pick(df, name), self.kinds.get(name)  # release 0.2 stored no kinds
            if name in self.levels:
                levels, ordered = self.levels[name], name in self.ordered
                values = covariates.as_levels(column, levels, f"column {name!r}", ordered)
                values = values.astype(object) if kind == "text" and variable.code else values
            elif kind == "timedelta" and ".dt." in (variable.code or ""):
                values = pd.to_timedelta(covariates.numbers(column, kind))
            elif variable.needs_types or (kind is None and column.dtype == bool):
                values = covariates.typed(column, kind or covariates.kind_of(column))
            else:
                values = covariates.numbers(column, kind)
            inputs[alias] = pd.Series(values, name=name)
        return inputs

    @np.errstate(all="ignore")
    def _evaluate(
        self,
        variable: Variable,
        inputs: dict[str, Any],
        state: dict[str, Any],
        statistics: dict[str, Any],
    ) -> Any:
        try:
            values = variable.evaluate(inputs, state, statistics)
        except Exception as error:
            raise ValueError(
                f"The formula {self.formula!r} fails on these rows, in {variable.name}: {error}"
            ) from error
        if variable.code is None or variable.name not in self.categories:
            return values
        name = f"column {next(iter(variable.columns.values()))!r}"
        name = variable.name if variable.is_function or len(inputs) > 1 else name
        levels = covariates.as_levels(_table(values)[0], self.categories[variable.name], name)
        metadata = getattr(values, "__formulaic_metadata__", None)
        return FactorValues(pd.Series(levels), metadata) if metadata else pd.Series(levels)

    def _encode(self, values: dict[str, Any], size: int) -> Any:
        """formulaic's matrix of contrasts and products. NaN is kept, to be refused by name."""
        encoders = {
            factor: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for factor, levels in self.categories.items()
        }
        spec = ModelSpec(
            self._terms.formula, na_action="ignore", output="numpy", encoder_state=encoders
        )
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                return spec.get_model_matrix(pd.DataFrame(index=range(size)), context=values)
        except (DataMismatchWarning, FormulaicError, TypeError, ValueError) as error:
            raise ValueError(
                f"The formula {self.formula!r} fails on these rows: {error}"
            ) from error

    def _check_levels(self, variable: Variable, df: pd.DataFrame) -> None:
        """Look for typing errors, unless the formula cleans the text or lists the levels."""
        code = variable.code or ""
        for name in self.levels.keys() & variable.columns.values():
            if not variable.has_methods and "levels=" not in code:
                if not code.startswith("C("):
                    covariates.check_not_numbers(df[name], self.levels[name])
                covariates.check_spellings(df[name], self.levels[name])

    def _check_rowwise(self, variable: Variable, df: pd.DataFrame, whole: pd.DataFrame) -> None:
        """Refuse a function such as a rank, by trying it on rows alone and in reverse."""
        if len(whole) != len(df):
            raise ValueError(f"{variable.name} in the formula does not give a value for each row.")
        first_of_each = np.flatnonzero(~whole[0].duplicated())
        alone = first_of_each[np.linspace(0, len(first_of_each) - 1, _TRIED_ALONE).astype(int)]
        for rows in [*np.union1d(alone, len(df) - 1)[:, None], first_of_each[:MAX_COLUMNS][::-1]]:
            inputs, state = self._inputs(variable, df.iloc[rows]), deepcopy(self.transforms)
            try:
                found = _table(self._evaluate(variable, inputs, state, self.statistics))
            except ValueError:
                found = pd.DataFrame()
            if not _same(found, whole.iloc[rows]):
                raise ValueError(
                    f"{variable.name} in the formula depends on the other rows, so a new row "
                    "would have no one value. Compute it first, as a column of the frame."
                )


def _table(values: Any) -> pd.DataFrame:
    """A variable's values in numbered columns, whichever container its function gave."""
    while isinstance(values, FactorValues):
        values = values.__wrapped__
    table = pd.DataFrame(np.atleast_1d(values) if np.isscalar(values) else values)
    return table.set_axis(range(table.shape[1]), axis=1)


def _same(found: pd.DataFrame, wanted: pd.DataFrame) -> bool:
    if found.shape == wanted.shape and found[0].dtype.kind == wanted[0].dtype.kind == "f":
        return np.allclose(found, wanted, rtol=1e-6, atol=1e-12, equal_nan=True)
    return np.array_equal(*(one.astype(object).where(one.notna(), None) for one in (found, wanted)))


def _width(values: Any) -> int:
    """The fewest columns that a variable can have: one less than its levels, if it has any."""
    table, metadata = _table(values), getattr(values, "__formulaic_metadata__", None)
    if table[0].dtype.kind == "O" or (metadata and metadata.kind is Factor.Kind.CATEGORICAL):
        return max(table[0].nunique() - 1, 1)
    return table.shape[1]


def _check_width(width: int, widest: Any = None) -> None:
    if width > MAX_COLUMNS:
        cause = "" if widest is None else f" Its widest term is {str(widest)!r}."
        raise ValueError(
            f"The model has at least {width:,} covariates, and the limit is {MAX_COLUMNS:,}."
            f"{cause} Leave out any identifier, and merge rare levels."
        )
