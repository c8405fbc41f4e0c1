"""Read frames: a regression's own, once, into one record; and then new rows in the same way."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import columns, validator
from ..data.records import Records
from ..data.rounding import unround
from ..data.rows import Rows
from ..evidence.sources import read_evidence
from ..evidence.statements import Evidence
from ..life_tables.background import BackgroundMortality, expected_of, population_of, reader_of
from ..life_tables.demographics import PopulationReader
from ..life_tables.table import Population
from ..messages import require
from ..models.base import Model
from ..numerics import Array
from ..prediction.clock import Clock
from ..prediction.sources import Origin
from ..storage import stored
from .arms import balanced_by_arm
from .checks import check_profiles
from .covariates import as_frame, numbers, pick, plain
from .design import Design
from .model import Regression, Subjects
from .profiles import Profiles


@stored("roles")
@dataclass(frozen=True)
class Roles:
    """Which columns hold the outcome. ``times`` is the durations, or the two bounds."""

    censoring: str
    times: list[Any]
    event: Any = None
    entry: Any = None
    weights: Any = None
    cluster: Any = None

    @property
    def names(self) -> list[Any]:
        named = [*self.times, self.event, self.entry, self.weights, self.cluster]
        return [name for name in named if name is not None]

    def records(self, df: pd.DataFrame) -> Records:
        """The validator's reading of those columns. Its errors name them."""
        keys = ["lower_bound", "upper_bound"] if self.censoring == "interval" else ["durations"]
        others = {"event_observed": self.event, "entry": self.entry, "weights": self.weights}
        named = dict(zip(keys, self.times, strict=True))
        times = {key: pick(df, name) for key, name in named.items()}
        rest = [None if name is None else pick(df, name) for name in others.values()]
        try:
            return validator.read(self.censoring, times, *rest)
        except (TypeError, ValueError) as error:
            message, named = str(error), named | others
            if mentioned := [key for key in named if key in message]:
                key = min(mentioned, key=message.index)
                # lifelines' own words for NaN, which programs look for.
                message = message.replace("detected in", "detected in the dataset, in")
                error.args = (message.replace(key, f"{key} (column {named[key]!r})", 1),)
            raise

    def clusters(self, df: pd.DataFrame) -> Array | None:
        if self.cluster is None:
            return None
        name = f"column {self.cluster!r}"
        codes, found = pd.factorize(columns.column(pick(df, self.cluster), name))
        if len(found) < 2:
            raise ValueError(f"{name} has one cluster, which gives no variance. Leave it out.")
        return codes

    def weights_of(self, df: pd.DataFrame) -> Array:
        """The weights of new rows: their own if they have the column, and else 1."""
        if self.weights is None or self.weights not in df.columns:
            return np.ones(len(df))
        name = f"column {self.weights!r}"
        return columns.weights(columns.column(pick(df, self.weights), name), name)


@dataclass(frozen=True)
class Statements:
    """Outside evidence, with each statement's covariates and who it is to the life table."""

    evidence: Evidence
    x: Array
    people: Population | None


@dataclass(frozen=True)
class ModelFrame:
    """All that a fit takes from its frame, which is read once.

    ``data`` has every row of the frame, and so do the design matrix ``x``, ``clusters``,
    ``people`` and ``covariates``. ``rows`` are those that the likelihood reads, with any rounding
    of their times settled, and ``kept`` has their positions among all. ``centre`` is a typical row.
    """

    data: Records
    rows: Rows
    kept: Array
    design: Design
    x: Array
    clusters: Array | None
    people: Population | None
    reader: PopulationReader | None
    centre: dict[Any, Any]
    statements: Statements | None
    covariates: dict[Any, pd.Series]
    given: Records | None  # the data before their weights were rescaled by arm, if they were
    labels: list[tuple[Any, Array]] | None  # each level of the index, unless it is 0, 1, 2, ...

    @classmethod
    def read(
        cls,
        df: pd.DataFrame,
        roles: Roles,
        formula: str | None,
        rounding: str | None,
        background: BackgroundMortality | None,
        evidence: Any,
    ) -> "ModelFrame":
        data = validator.with_rounding(roles.records(as_frame(df)), rounding)
        people, reader = None, None
        if background is not None:
            people, reader = population_of(background, df), reader_of(background, df)
            data = replace(data, expected=expected_of(people, data))
        design, clusters = Design.learn(df, formula, roles.names), roles.clusters(df)
        x = design.matrix(df)
        validator.check_fittable(data)
        needed = design.sources + ([] if reader is None else reader.columns)
        centre = {
            name: _typical(pick(df, name), data.weights, name in design.levels)
            for name in df.columns
            if name in needed
        }
        given, covariates = None, {name: df[name] for name in design.sources}
        if (weights := balanced_by_arm(data.weights, covariates, x)) is not None:
            given, data = data, replace(data, weights=weights)
            if people is not None:
                data = replace(data, expected=expected_of(people, data))
        statements = _read_statements(evidence, data.timedeltas, design, reader, needed)
        labels = None
        if not _counts_rows(df.index) or df.index.name is not None:
            levels = map(df.index.get_level_values, range(df.index.nlevels))
            labels = [(level.name, level.to_numpy(copy=True)) for level in levels]
        return cls(
            data=data,
            rows=unround(data.rows),  # tied times are read as the baseline will read them
            kept=data.kept,
            design=design,
            x=x,
            clusters=clusters,
            people=people,
            reader=reader,
            centre=centre,
            statements=statements,
            covariates=covariates,
            given=given,
            labels=labels,
        )


def _counts_rows(index: pd.Index) -> bool:
    """Whether it is pandas' default index, which may or may not be meant as labels."""
    return index.equals(pd.RangeIndex(len(index)))


def _typical(values: pd.Series, weights: Array, has_levels: bool) -> Any:
    """The weighted median of numbers or times, and the commonest value of anything else."""
    sizes = values.to_numpy() if values.dtype.kind == "M" else None
    if not has_levels:
        with suppress(ValueError):
            sizes = numbers(values)
    if sizes is None:
        codes, found = pd.factorize(values)
        totals = np.bincount(codes, weights)
        return plain(min(found[totals == totals.max()], key=str))
    order = np.argsort(sizes)  # a value that occurs, since it may stand for a category
    return values.to_numpy()[order[weights[order].cumsum().searchsorted(weights.sum() / 2)]]


def _read_statements(
    given: Any, timedeltas: bool, design: Design, reader: PopulationReader | None, needed: list[Any]
) -> Statements | None:
    evidence, frames = read_evidence(given, timedeltas, needed)
    if evidence is None:
        return None
    for position, frame in enumerate(frames):
        if missing := [name for name in needed if name not in frame]:
            raise ValueError(
                f"evidence[{position}] does not say whom it is about: it lacks {missing}. Give "
                "SurvivorCounts a column for each, or ExpertOpinion a profile. For a mixed "
                "population, give its typical values."
            )
    rows = pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
    people = None if reader is None else reader.read(rows)
    if people is not None:
        reached = people.hazards(np.column_stack([evidence.start, evidence.stop]))[0]
        evidence = replace(evidence, background=np.diff(reached)[:, 0])
    return Statements(evidence, design.matrix(rows), people)


@dataclass(frozen=True)
class NewRows:
    """Rows to predict for, with their labels and any time that each has survived so far."""

    subjects: Subjects
    index: pd.Index
    given: Array | None = None

    def profiles(self, fit: Regression, part: Array | slice) -> Profiles:
        """The distribution of each of these rows' time, or of its further time from ``given``."""
        given = None if self.given is None else self.given[part, None]
        return replace(fit.profiles(self.subjects.take(part)), given=given)


@stored("fitted regression")
@dataclass(frozen=True)
class Fitted:
    """A regression, and how it reads a frame. ``centre`` is a typical row of its own."""

    fit: Regression
    design: Design
    roles: Roles
    reader: PopulationReader | None
    centre: dict[Any, Any]
    timeline: Array | None
    origin: Origin
    labels: list[tuple[Any, Array]] | None = None  # as in ModelFrame
    given: Records | None = None  # as in ModelFrame

    @property
    def data(self) -> Records:
        """The fitted rows, with their weights as they were given."""
        return self.given or self.fit.baseline.data

    @property
    def baseline(self) -> Model:
        """The estimate of the baseline, without any background mortality."""
        return self.fit.baseline_model

    @property
    def clock(self) -> Clock:
        return Clock.of(self.data)

    @property
    def index(self) -> pd.Index:
        """A copy of the index of the fitted frame."""
        if self.labels is None:
            return pd.RangeIndex(len(self.data.lower))
        levels = [pd.Index(labels, name=level, copy=True) for level, labels in self.labels]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def column(self, values: Array, name: Any) -> pd.Series:
        """A copy of a value for each fitted row, on the index of the fitted frame."""
        return pd.Series(values, self.index, name=name, copy=True)

    def subjects(self, df: pd.DataFrame) -> Subjects:
        """Rows as the model sees them."""
        z = self.fit.whitening(self.design.matrix(df))
        people = None if self.reader is None else self.reader.read(df)
        return Subjects(z, self.roles.weights_of(df), people)

    def to_predict(self, rows: Any, conditional_after: Any = None) -> NewRows:
        """Every curve, forecast and prediction of survival reads its rows here."""
        df = self.design.frame(rows)
        subjects = self.subjects(df)
        check_profiles(self.fit, subjects.z, self.design.names)
        if conditional_after is None:
            return NewRows(subjects, df.index)
        if isinstance(conditional_after, str) and conditional_after in df:
            raise ValueError(f"conditional_after takes values: pass df[{conditional_after!r}].")
        if isinstance(conditional_after, pd.Series) and len(conditional_after) == len(df):
            conditional_after = _aligned(conditional_after, df.index)
        ages = self.clock.spans(conditional_after, "conditional_after", finite=True)
        if len(ages) not in (1, len(df)):
            raise ValueError(f"conditional_after has {len(ages)} values for {len(df)} rows.")
        return NewRows(subjects, df.index, np.broadcast_to(ages, len(df)))

    def present_ages(self, rows: Any) -> pd.Series:
        """The durations of units that are still running."""
        df, roles = self.design.frame(rows), self.roles
        if roles.censoring != "right" or roles.times[-1] not in df:
            raise ValueError(
                "Give each unit's present age as conditional_after, or 0 for new ones."
            )
        if roles.event in df:
            ended = columns.flags(columns.column(df[roles.event], roles.event), roles.event)
            fix = f"Pass only the units still running, as in df[df[{roles.event!r}] == 0]."
            require(~ended, f"column {roles.event!r}", "shows an event already", fix)
        return df[roles.times[-1]]


def _aligned(ages: pd.Series, index: pd.Index) -> pd.Series:
    """Pair by label if both have labels, and by position if one has none. Refuse what is left."""
    if ages.index.equals(index):
        return ages
    same_labels = ages.index.is_unique and index.is_unique and ages.index.isin(index).all()
    unlabelled = _counts_rows(ages.index) or _counts_rows(index)
    if same_labels != unlabelled:
        return ages.reindex(index) if same_labels else ages
    raise ValueError(
        "conditional_after is a Series whose index is not that of the rows, or is in another "
        "order. Pass conditional_after.loc[df.index] to pair them by label, or "
        "conditional_after.to_numpy() to pair them by position."
    )
