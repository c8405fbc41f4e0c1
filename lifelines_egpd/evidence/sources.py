"""Knowledge from outside the data: a registry's counts, and an expert's range."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from .. import storage
from ..data import cells, columns, headings, layouts
from ..hints import Number, Time
from ..messages import Affects, Code, InputWarning, require, warn
from ..numerics import Array
from .statements import TAIL_SHARE, Evidence

EVIDENCE_HAS_GROUPS = Code("evidence-has-groups", Affects.INPUT, InputWarning)

# Far more periods than any registry publishes. Each is evaluated at every step of a fit.
MAX_PERIODS = 1000
# No table of counts starts with fewer people than this, and also has fractions of them.
_FEW_PEOPLE = 10
_THOUSANDS = re.compile(r"\s*[1-9]\d{0,2}\.\d{3}\s*")
# Patterns of headings. survextrap's names come second.
_NAMES = {
    "start": ("start",),
    "stop": ("stop",),
    "at_risk": ("atrisk", "n"),
    "survivors": ("survivors", "r"),
}
# A heading such as "R0" or "survivors (%)" is not that of a count. pandas adds ".1" to a repeat.
_NOT_A_COUNT = re.compile(r"%|(?<!\.)\d")


class _Source(storage.Packed):
    """What the kinds of evidence share. Times are read at the fit, once their unit is known."""

    _periods: dict[str, Array]
    _covariates: dict[Any, list[Any]]
    _timedeltas: bool

    def _read(self, covariates: Collection[Any]) -> tuple[dict[str, Array], pd.DataFrame]:
        """Its statements and their other columns, for a fit that uses these ``covariates``."""
        return self._periods, pd.DataFrame(self._covariates, range(len(self._periods["start"])))


class SurvivorCounts(_Source):
    """Counts from a registry or a longer study, to pass to ``fit`` in ``evidence``.

    Each row says that ``at_risk`` people were alive at time ``start``, and that ``survivors`` of
    them were still alive at time ``stop``. The times have the same origin and unit as the
    durations. With a life table, deaths are from all causes. Rows that share ``start`` and
    ``at_risk`` are read as following one group of people to later and later times. They are read as
    separate groups if they differ in a covariate of the fit, or have the same ``stop``.

    Parameters
    ----------
    table : pandas.DataFrame or dict
        With the columns ``start``, ``stop``, ``at_risk`` and ``survivors``, or survextrap's ``n``
        and ``r`` for the last two. For a regression it also has the covariates. If some were lost
        to follow-up in a period, use the actuarial method: ``at_risk`` is the number alive at
        ``start`` less half of those lost, and ``survivors`` is that figure less the deaths. So 100
        alive, 10 deaths and 20 lost are ``at_risk=90`` and ``survivors=80``.
    weight : float, default 1
        From 0 to 1: what each person counts for, if the source is only similar to your cohort.
    shape_only : bool, default False
        Let the source's hazard differ from yours by a constant ratio, which is estimated. Periods
        that overlap your follow-up say most about that ratio.

    Examples
    --------
    >>> import pandas as pd
    >>> from lifelines_egpd import AveragedEGPDFitter, SurvivorCounts
    >>> from lifelines_egpd.datasets import load_bladder
    >>> arm = load_bladder().query("arm == 'placebo'")
    >>> registry = pd.DataFrame(
    ...     {"start": [60, 90], "stop": [90, 120], "at_risk": [400, 280], "survivors": [300, 170]}
    ... )
    >>> fitter = AveragedEGPDFitter().fit(
    ...     arm["months"], arm["recurred"], evidence=[SurvivorCounts(registry)]
    ... )
    >>> fitter.conditional_survival(30, given=90)["estimate"].round(1).item()
    0.6
    """

    __module__ = "lifelines_egpd"  # what pickles refer to

    def __init__(
        self,
        table: pd.DataFrame | Mapping[str, Any],
        *,
        weight: Number = 1.0,
        shape_only: bool = False,
    ) -> None:
        if isinstance(table, Mapping):
            table = pd.DataFrame({key: np.atleast_1d(values) for key, values in table.items()})
        if not isinstance(table, pd.DataFrame):
            raise TypeError(f"table must be a DataFrame with the columns {', '.join(_NAMES)}.")
        if not isinstance(weight, int | float | np.number) or not 0 <= weight <= 1:
            raise ValueError(f"weight must be from 0 to 1, such as 0.25; got {weight!r}.")
        if not isinstance(shape_only, bool | np.bool_):
            raise ValueError(f"shape_only must be True or False; got {shape_only!r}.")
        table = layouts.tidy(table, "table", _NAMES)
        found = {name: _find(table, name) for name in _NAMES}
        if table.empty:
            raise ValueError("table has no rows. Check the filter that selected them.")
        given = {name: columns.column(table[key], str(key)) for name, key in found.items()}
        self._timedeltas = _same_kind(given["start"], given["stop"], "start and stop")
        start, stop, at_risk, survivors = (
            _numbers(table[key], counts=name in ("at_risk", "survivors"))
            for name, key in found.items()
        )
        _check_counts(start, stop, at_risk, survivors)
        _check_separators(given, at_risk, survivors)
        self._periods = {
            "start": start,
            "stop": stop,
            "at_risk": weight * at_risk,
            "survivors": weight * survivors,
            "shape_only": np.full(len(at_risk), shape_only),
        }
        others = [key for key in table if key not in found.values()]
        self._covariates = table[others].to_dict("list")

    def _read(self, covariates: Collection[Any]) -> tuple[dict[str, Array], pd.DataFrame]:
        periods, others = super()._read(covariates)
        periods = periods | _one_after_another(periods, others, covariates)
        # A period that nobody entered says nothing, and nor does a source of no weight.
        used = periods["at_risk"] > 0
        periods = {name: values[used] for name, values in periods.items()}
        # Jeffreys' interval for r survivors of n is the central 95% of Beta(r + 1/2, n - r + 1/2)
        # (Brown, Cai and DasGupta, 2001, Statistical Science 16, 101-133).
        survivors, deaths = periods["survivors"], periods["at_risk"] - periods["survivors"]
        for end, share in (("lower", TAIL_SHARE), ("upper", 1 - TAIL_SHARE)):
            periods[end] = betaincinv(survivors + 0.5, deaths + 0.5, share)
        return periods, others[used].reset_index(drop=True)


class ExpertOpinion(_Source):
    """A 95% range for survival at one time, to pass to ``fit`` in ``evidence``.

    If the data say nothing about that time, the fit's interval there equals this range. With a life
    table it is read as survival from all causes. The expert should not have seen your data, which
    would otherwise count twice.

    Parameters
    ----------
    time : float or timedelta
        The time that the opinion is about, from the same origin as the durations and in their unit.
    lower, upper : float
        The range for survival at that time, between 0 and 1. There is a chance of 2.5% that it is
        below ``lower``, and the same that it is above ``upper``.
    given : float or timedelta, default 0
        An earlier time. The range is then for survival among those who are alive at this one.
    profile : dict, pandas.Series or one-row pandas.DataFrame, optional
        For a regression: the covariates of those whom the opinion is about.

    Examples
    --------
    >>> from lifelines_egpd import AveragedEGPDFitter, ExpertOpinion
    >>> from lifelines_egpd.datasets import load_bladder
    >>> arm = load_bladder().query("arm == 'placebo'")
    >>> opinion = ExpertOpinion(time=360, lower=0.1, upper=0.2)
    >>> fitter = AveragedEGPDFitter().fit(arm["months"], arm["recurred"], evidence=[opinion])
    >>> fitter.confidence_interval_at_times(360).round(1).to_numpy().tolist()
    [[0.1, 0.2]]
    """

    __module__ = "lifelines_egpd"  # what pickles refer to

    def __init__(
        self,
        time: Time,
        lower: Number,
        upper: Number,
        *,
        given: Time = 0,
        profile: Mapping[Any, Any] | pd.Series | pd.DataFrame | None = None,
    ) -> None:
        named = {"time": time, "given": given, "lower": lower, "upper": upper}
        arrays = {name: columns.column(value, name) for name, value in named.items()}
        for name, array in arrays.items():
            if len(array) != 1:
                raise ValueError(f"{name} must be one value. Make an ExpertOpinion for each time.")
        self._timedeltas = _same_kind(arrays["given"], arrays["time"], "given and time")
        stop, start, low, high = (columns.numbers(array, name) for name, array in arrays.items())
        if not 0 <= start[0] < stop[0] < np.inf:
            raise ValueError(f"time must be finite and after given={given!r}; got {time!r}.")
        if not 0 < low[0] < high[0] < 1:
            raise ValueError(
                f"lower and upper must be in order, and strictly between 0 and 1; got {lower!r} "
                f"and {upper!r}. Write 8% as 0.08, and next to none as 0.001."
            )
        self._periods = {
            "start": start,
            "stop": stop,
            "at_risk": np.array([np.nan]),
            "survivors": np.array([np.nan]),
            "lower": low,
            "upper": high,
            "shape_only": np.array([False]),
        }
        if isinstance(profile, str) or not isinstance(profile, Iterable | None):
            raise TypeError(f"profile must name its covariates, as in {{'arm': {profile!r}}}.")
        row: Any = profile
        if not isinstance(row, pd.DataFrame):
            row = pd.DataFrame([{} if profile is None else dict(profile)])
        if len(row) != 1:
            raise ValueError(f"profile must be one row of covariates; it has {len(row)}.")
        self._covariates = row.to_dict("list")


def _find(table: pd.DataFrame, name: str) -> Any:
    plain = [key for key in table if not _NOT_A_COUNT.search(str(key))]
    if (found := headings.find(plain, _NAMES[name], "table")) is None:
        raise ValueError(
            f"table has no column {name!r} with values. It needs start, stop, at_risk and "
            f"survivors (or n and r), and has {list(table.columns)}."
        )
    return found


def _numbers(column: pd.Series, counts: bool) -> Array:
    """A column that has no blank, as floats. Timedeltas become nanoseconds."""
    name, array = str(column.name), column.to_numpy()
    if not any(isinstance(cell, str) for cell in array):
        return columns.numbers(array, name)
    values = cells.numbers(column, f"table's column {name!r}", counts=counts)
    require(~np.isnan(values), name, "is blank", "Drop those rows or fill them in.", array)
    return values


def _same_kind(start: Array, stop: Array, names: str) -> bool:
    """Whether the times are timedeltas. A start of 0 is the same in any unit."""
    timedeltas = columns.is_timedelta(stop)
    if columns.is_timedelta(start) != timedeltas and columns.numbers(start, names).any():
        raise ValueError(f"Of {names}, only one holds timedeltas. Use one unit for both.")
    return timedeltas


def _one_after_another(
    periods: dict[str, Array], others: pd.DataFrame, covariates: Collection[Any]
) -> dict[str, Array]:
    """The ``start`` and ``at_risk`` that keep a cumulative table from counting its people twice.

    Rows that follow the same people from one start to later and later stops are nested. Each then
    adds only what became of the survivors of the one before.
    """
    stop, survivors = periods["stop"], periods["survivors"]
    start, at_risk = periods["start"].copy(), periods["at_risk"].copy()
    labels = others.astype(str)
    keys = [start, at_risk, *(labels[name].to_numpy() for name in labels if name in covariates)]
    for alike in pd.Series(stop).groupby(keys).indices.values():
        for rows in _cohorts(alike[np.argsort(stop[alike])], stop, survivors, labels):
            start[rows[1:]], at_risk[rows[1:]] = stop[rows[:-1]], survivors[rows[:-1]]
            for name, values in others.iloc[rows].items():
                is_name = [isinstance(one, str) and one[:1].isalpha() for one in values]
                if all(is_name) and values.nunique() > 1:
                    warn(
                        f"Rows of counts that differ in {name!r} share start and at_risk, and are "
                        "read as following one group of people. If they do, drop that column. If "
                        "not, give each group a SurvivorCounts of its own.",
                        layouts.AMBIGUOUS_TABLE,
                    )
    return {"start": start, "at_risk": at_risk}


def _cohorts(rows: Array, stop: Array, survivors: Array, labels: pd.DataFrame) -> Iterator[Array]:
    """Split rows, which are in order of ``stop``, until each part could follow one group.

    The column with the fewest values splits them first: it is a label, where a percentage has a
    value for each row. A column that only restates ``stop`` tells no groups apart.
    """
    if len(rows) == 1:
        return
    if (np.diff(stop[rows]) > 0).all() and (np.diff(survivors[rows]) <= 0).all():
        yield rows
        return
    own = labels.iloc[rows]
    counts = own.nunique()[lambda count: count > 1]
    if len(set(stop[rows])) < len(rows):
        counts = counts[own[counts.index].groupby(stop[rows]).nunique().max() > 1]
    if len(counts):
        for part in own.groupby(own[counts.idxmin()].to_numpy()).indices.values():
            yield from _cohorts(rows[part], stop, survivors, labels)


def _check_separators(given: dict[str, Array], at_risk: Array, survivors: Array) -> None:
    """Look for 4,500 people written as 4.500, which ``pandas.read_csv`` turns into 4.5."""
    fix = "If the point separates thousands, read the file with pandas.read_csv(thousands='.')."
    for name in ("at_risk", "survivors"):
        dotted = [isinstance(one, str) and bool(_THOUSANDS.fullmatch(one)) for one in given[name]]
        require(~np.array(dotted), name, "is ambiguous", fix, given[name])
    counts = np.append(at_risk, survivors)
    fractions = counts[counts % 1 > 0]
    # Those lost on the way count as halves, and survivors may be worked out from a curve.
    unusual = (at_risk % 0.5 > 0).any() or at_risk.max() < _FEW_PEOPLE
    if len(fractions) and unusual and fractions.max() < 1000 and (counts == counts.round(3)).all():
        warn(f"at_risk or survivors has {fractions[0]:g} people. {fix}", layouts.AMBIGUOUS_TABLE)


def _check_counts(start: Array, stop: Array, at_risk: Array, survivors: Array) -> None:
    require(start >= 0, "start", "is negative", "Times start at 0.", start)
    require(stop > start, "stop", "is not after start", "Check their order.", stop)
    require(stop < np.inf, "stop", "is infinite", "Leave out a last period that has no end.")
    for name, counts in (("at_risk", at_risk), ("survivors", survivors)):
        good = (counts >= 0) & (counts < np.inf)
        require(good, name, "is negative or infinite", "Give numbers of people.", counts)
    fix = "Give those alive at start as at_risk, and those of them alive at stop as survivors."
    require(survivors <= at_risk, "survivors", "is above at_risk", fix, survivors)
    if (survivors <= 1).all() and (survivors != survivors.round()).any():
        raise ValueError(
            "survivors holds shares, where it must count people: multiply it by at_risk. Without "
            "counts, give a range to ExpertOpinion."
        )


def listed(given: Any) -> list[Any]:
    """The sources in an ``evidence`` argument, as a list that can be read more than once."""
    if isinstance(given, Iterable) and not isinstance(given, pd.DataFrame | str):
        return list(given)
    return [] if given is None else [given]


def in_plain_numbers(given: Any) -> list[Any]:
    """Copies of these sources, for a fit to timedeltas that have been turned into nanoseconds."""
    sources = [copy(source) for source in listed(given)]
    for source in sources:
        source._timedeltas = False
    return sources


def read_evidence(
    given: Any, timedeltas: bool, covariates: Collection[Any] = ()
) -> tuple[Evidence | None, list[pd.DataFrame]]:
    """All of the statements in ``fit``'s argument, and the other columns of each source's."""
    sources = listed(given)
    for source in sources:
        if not isinstance(source, _Source):
            raise TypeError(
                "evidence must be a list of SurvivorCounts(table) and ExpertOpinion(time, lower, "
                f"upper); got a {type(source).__name__}."
            )
        if source._timedeltas != timedeltas:
            raise ValueError(
                "Of the evidence and the durations, only one holds timedeltas. Use one unit for "
                "both."
            )
    read = [source._read(covariates) for source in sources]
    sizes = [len(others) for _, others in read]
    if sum(sizes) > MAX_PERIODS:
        raise ValueError(
            f"The evidence has {sum(sizes):,} periods, and the limit is {MAX_PERIODS:,}. Join "
            "neighbouring periods, or add up the counts of groups that share them."
        )
    if not sum(sizes):
        return None, []
    joined = {name: np.concatenate([periods[name] for periods, _ in read]) for name in read[0][0]}
    positions = np.repeat(np.arange(len(sources)), sizes)
    evidence = Evidence(**joined, source=positions, background=np.zeros(sum(sizes)))
    return evidence, [others for _, others in read]


def check_one_group(evidence: Evidence | None, covariates: list[pd.DataFrame]) -> None:
    """Warn a fit with no covariates of evidence that tells groups apart."""
    if evidence is None:
        return
    for position, frame in enumerate(covariates):
        own = evidence.source == position
        periods = pd.MultiIndex.from_arrays([evidence.start[own], evidence.stop[own]])
        if frame.size and (periods.has_duplicates or evidence.opinion[own].all()):
            warn(
                f"evidence[{position}] tells groups apart by {list(frame.columns)}, but this fit "
                "has one curve, and takes all of it as being about that. Keep only your group's "
                "part, without those columns, or use EGPDRegressionFitter.",
                EVIDENCE_HAS_GROUPS,
            )
