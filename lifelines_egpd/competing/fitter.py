"""``EGPDCompetingRisksFitter``: a model average for the hazard of each cause."""

import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from .. import findings, storage
from ..data import validator
from ..fitters import settings
from ..fitters.averaged import AveragedEGPDFitter
from ..hints import Column, Hazard, Rounding, Seed, Time, Times
from ..inference.goodness_of_fit import MISFIT
from ..life_tables.background import BackgroundMortality
from ..messages import Record, emit, recording
from ..models.any_cause import AnyCause
from ..models.prior import Prior
from ..numerics import Array
from ..prediction import canvas
from ..prediction.clock import Clock
from ..prediction.curve import Curve
from ..prediction.derivation import derive
from .aalen_johansen import AalenJohansen, misfits
from .causes import Causes, life_tables, read_causes
from .combination import StartAtEntry, any_cause, incidence_curve
from .one_cause import OneCause
from .outputs import CauseOutputs
from .periods import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The settings that may differ by cause.
_BY_CAUSE = ("cure", "hazard", "prior")


@storage.stored("fitted causes")
@dataclass(frozen=True)
class _Fitted:
    """All that one call to ``fit`` produced. The ``fitters`` are in the order of the causes."""

    causes: Causes
    fitters: tuple[AveragedEGPDFitter, ...]
    findings: tuple[Record, ...]  # those that belong to no one cause's fit
    is_rounded: bool
    of_interest: int | None
    label: Any
    alpha: float
    timeline: Array | None
    ci_labels: list[str] | None


@settings.public
class EGPDCompetingRisksFitter(CauseOutputs, OneCause, storage.Packed):
    """Extrapolate the probability of each of several competing causes.

    An ``AveragedEGPDFitter`` is fitted to each cause-specific hazard, with the events of the other
    causes taken as censored, and the fits are combined as in ``CompetingRisks``. Given an
    ``event_of_interest``, it has the attributes of lifelines' ``AalenJohansenFitter`` too.

    Parameters
    ----------
    cure, hazard, prior
        As in ``AveragedEGPDFitter``. One value holds for every cause. A dict sets some of the
        causes, as in ``hazard={"wear": "rising"}``, and the others keep the default.
    n_draws : int
        The draws behind every interval. They are made on first use, and 0 turns them off.
    random_state : int, numpy.random.Generator or None
        Seeds the draws. Those of different causes are independent.
    n_jobs : int, optional
        Workers for the draws, as in joblib. It does not change the numbers.
    alpha : float
        One minus the level of the intervals.
    label : str, optional
        The name of the curves.
    calculate_variance : bool
        As in ``AalenJohansenFitter``: if False, the ``event_of_interest`` has no band.
    jitter_level, seed
        Accepted so that a call to ``AalenJohansenFitter`` works. Ties need no jitter here.

    Examples
    --------
    >>> import numpy as np
    >>> from lifelines_egpd import EGPDCompetingRisksFitter
    >>> times = np.random.default_rng(0).exponential([[20], [10], [30]], (3, 2000))
    >>> durations, causes = times.min(axis=0), times.argmin(axis=0)  # 0 is censored
    >>> fitter = EGPDCompetingRisksFitter().fit(durations, causes, event_of_interest=2)
    >>> fitter.cumulative_incidence(12)["estimate"].round(1).to_dict()
    {(1, 12.0): 0.6, (2, 12.0): 0.2}
    >>> round(fitter.predict(12), 1)
    0.2
    """

    _fitted: _Fitted | None = None
    _derived: tuple[Any, dict[Hashable, Curve], Curve] | None = None

    def __init__(
        self,
        *,
        cure: bool | Mapping[Any, bool | None] | None = None,
        hazard: Hazard | Mapping[Any, Hazard | None] | None = None,
        prior: Prior | Mapping[Any, Prior | None] | None = None,
        n_draws: int = 500,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        calculate_variance: bool = True,
        jitter_level: float | None = None,
        seed: int | None = None,
    ) -> None:
        self.cure, self.hazard, self.prior = cure, hazard, prior
        self.n_draws, self.random_state, self.n_jobs = n_draws, random_state, n_jobs
        self.alpha, self.label, self.calculate_variance = alpha, label, calculate_variance
        for cause in [None, *chain(*self._named_causes().values())]:
            self._fitter_for(cause, alpha)  # which checks the settings

    def _named_causes(self) -> dict[str, list[Hashable]]:
        given = {name: getattr(self, name) for name in _BY_CAUSE}
        return {name: list(value) for name, value in given.items() if isinstance(value, Mapping)}

    def _fitter_for(self, cause: Hashable, alpha: float) -> AveragedEGPDFitter:
        given = {name: getattr(self, name) for name in _BY_CAUSE}
        own: dict[str, Any] = {
            name: x.get(cause) if isinstance(x, Mapping) else x for name, x in given.items()
        }
        own |= {"n_draws": self.n_draws, "random_state": self.random_state, "n_jobs": self.n_jobs}
        return AveragedEGPDFitter(**own, alpha=alpha, label=str(cause))

    def fit(
        self,
        durations: Column,
        event_observed: Column,
        event_of_interest: Hashable | None = None,
        timeline: Times | None = None,
        entry: Column | None = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Column | None = None,
        *,
        censored: Hashable | Sequence[Hashable] | None = None,
        background: Mapping[Any, BackgroundMortality] | None = None,
        rounding: Rounding | None = None,
    ) -> Self:
        """Fit every cause to right-censored data. If it fails, an earlier fit stays as it was.

        Parameters
        ----------
        durations : array-like
            The time to the first event of any cause, or to censoring.
        event_observed : array-like
            The cause of each subject's event: numbers, text or categories, with at most 20 causes.
            0 or "censored" marks a censored subject.
        event_of_interest : optional
            The cause to which ``cumulative_density_``, ``confidence_interval_``, ``predict`` and
            ``plot`` refer. It does not change the fit.
        entry : array-like, optional
            The time at which each subject came under observation. If all entered late, then every
            result is for subjects who had no event by the first entry, as for Aalen-Johansen.
        timeline, label, alpha, ci_labels, weights, rounding
            As in ``AveragedEGPDFitter.fit``. Rounding is read once, from the events of all causes.
        censored : label or list of labels, optional
            What marks a censored subject, if it is something else. Pass 0 if nobody is censored.
        background : dict, optional
            A life table for the one cause that is death, as in ``{"death": table}``, where
            ``table`` is a ``BackgroundMortality``. Its hazard is the table's plus a fitted excess.
        """
        if ci_labels is not None and np.shape(ci_labels) != (2,):
            raise ValueError(f"ci_labels must be two names, lower then upper; got {ci_labels!r}.")
        with recording() as of_input:
            causes = read_causes(durations, event_observed, entry, weights, censored)
            causes = replace(causes, data=validator.with_rounding(causes.data, rounding))
            clock = Clock.of(causes.data)
            times = None if timeline is None else np.sort(clock.times(timeline, "timeline"))
        if not causes.labels:
            validator.check_fittable(causes.data)  # which says why there are no events
        of_interest = None
        if event_of_interest is not None:
            of_interest = causes.position_of(event_of_interest, "event_of_interest")
        tables = life_tables(background, causes)
        for name, named in self._named_causes().items():
            for cause in named:
                causes.position_of(cause, name)

        alpha, sample = self.alpha if alpha is None else alpha, Sample.of(causes)
        fitters = tuple(self._fitter_for(cause, alpha) for cause in causes.labels)
        for position, (cause, fitter) in enumerate(zip(causes.labels, fitters, strict=True)):
            lower, upper, start, counts = sample.for_cause(position, cause not in tables)
            options: dict[str, Any] = {"entry": start, "weights": counts}
            options |= {"background": tables.get(cause), "rounding": "none"}
            with _naming(cause):
                if sample.is_rounded:
                    # Turnbull's estimate is thrown by where in the last period we put the other
                    # causes' events. The check against Aalen-Johansen serves in its place.
                    warnings.filterwarnings("ignore", rf".*\[{MISFIT.name}\]")
                    fitter.fit_interval_censoring(lower, upper, **options)
                else:
                    fitter.fit(lower, upper < np.inf, **options)
        with recording() as of_the_check:
            model = AnyCause(tuple(fitter.curve_.model for fitter in fitters))
            findings.report(misfits(model, sample, causes.labels))

        self.label = self.label if label is None else label
        label = "EGPD_estimate" if self.label is None else self.label
        found, names = (*of_input, *of_the_check), None if ci_labels is None else list(ci_labels)
        self._fitted = _Fitted(
            causes, fitters, found, sample.is_rounded, of_interest, label, alpha, times, names
        )
        self._derived = None
        return self

    @property
    def _fit(self) -> _Fitted:
        if self._fitted is None:
            raise AttributeError(f"This {type(self).__name__} has no results yet. Call fit first.")
        return self._fitted

    def _curves(self) -> tuple[dict[Hashable, Curve], Curve]:
        """Each cause's curve, and that of any cause, under the present settings of the draws."""
        fit, wanted = self._fit, (self.n_draws, self.n_jobs)
        if self._derived is None or self._derived[0] != wanted:
            data, curves = fit.causes.data, {}
            for k, (cause, fitter) in enumerate(zip(fit.causes.labels, fit.fitters, strict=True)):
                fitter.n_draws, fitter.n_jobs = wanted
                curve, entry = fitter.curve_, float(data.rows.entry.min())
                if entry > 0:
                    curve = derive(StartAtEntry(entry), curve)
                # The fitter saw plain numbers, and periods. Its curve gets the data as recorded.
                curves[cause] = replace(
                    curve,
                    clock=replace(Clock.of(data), per_year=curve.clock.per_year),
                    data=replace(
                        data, upper=np.where(fit.causes.positions == k, data.upper, np.inf)
                    ),
                    follow_up=data.rows.last_time,
                    default_timeline=None,
                    chosen_timeline=fit.timeline,
                )
            free = replace(any_cause(curves, fit.label), data=data, ci_labels=fit.ci_labels)
            self._derived = wanted, curves, free
        return self._derived[1:]

    @property
    def curves_(self) -> dict[Hashable, Curve]:
        """The curve of each cause-specific hazard, to inspect or to pass to ``CompetingRisks``.

        One minus its survival is not the cause's incidence: it ignores the other causes.
        """
        return dict(self._curves()[0])

    @property
    def curve_(self) -> Curve:
        """Survival free of every cause, with all the outputs of a ``Curve``."""
        return self._curves()[1]

    @property
    def findings_(self) -> pd.DataFrame:
        """A table of this fit's warnings, as for the other fitters. A message names its cause."""
        fit, records = self._fit, list(self._fit.findings)
        for cause, fitter in zip(fit.causes.labels, fit.fitters, strict=True):
            for code, affects, message in fitter.findings_.itertuples(index=False):
                if code != MISFIT.name or not fit.is_rounded:
                    records.append((code, affects, _of_cause(cause, message)))
        return findings.table(records)

    # What lifelines' functions and its users' scripts read from an AalenJohansenFitter.

    @property
    def event_of_interest(self) -> Hashable | None:
        """The cause that was named in ``fit``, if any."""
        fit = self._fit
        return None if fit.of_interest is None else fit.causes.labels[fit.of_interest]

    @property
    def _of_interest(self) -> Curve:
        fit = self._fit
        if fit.of_interest is None:
            raise AttributeError(
                "This is for one cause. Pass event_of_interest to fit, or use cumulative_incidence."
            )
        return incidence_curve(self.curve_, fit.of_interest, fit.label)

    @property
    def timeline(self) -> Array:
        """The times of the tables: by default 0 and the recorded times, thinned to about 1,000."""
        return self.curve_.timeline

    @property
    def durations(self) -> Array:
        """The time at which each subject was last seen."""
        return self._fit.causes.data.durations

    @property
    def event_table(self) -> pd.DataFrame:
        """lifelines' table of counts, with the events of any cause and then those of each."""
        table = cast(pd.DataFrame, self.curve_.event_table)
        for cause, curve in self.curves_.items():
            own = cast(pd.DataFrame, curve.event_table)["observed"]
            table.insert(table.columns.get_loc("censored"), f"observed_{cause}", own)
        return table

    @property
    def _label(self) -> str:
        return canvas.as_text(canvas.readable(self._fit.label))

    def plot(self, horizon: Time | None = None, **kwargs: Any) -> "Axes":
        """Plot the cumulative incidence of the ``event_of_interest``, or else of every cause.

        Parameters
        ----------
        horizon, **kwargs
            As in ``plot_cumulative_density`` or ``plot_cumulative_incidence``.
        """
        if self.event_of_interest is None:
            return self.plot_cumulative_incidence(horizon, **kwargs)
        return self.plot_cumulative_density(horizon, **kwargs)

    def _draw_data(self, ax: "Axes", colours: list[Any]) -> None:
        sample = Sample.of(self._fit.causes)
        observed = AalenJohansen.of(*sample.counts())
        times = np.hstack([0, observed.times, sample.recorded.last_time])
        times = times[times <= ax.dataLim.x1]
        for heights, colour in zip(observed.at(times), colours, strict=True):
            ax.step(times, heights, where="post", color=colour, linewidth=0.7)
        if "Aalen-Johansen" not in ax.get_legend_handles_labels()[1]:
            ax.plot([], [], color="0.35", linewidth=0.7, label="Aalen-Johansen")

    def __repr__(self) -> str:
        name = f"lifelines_egpd.{type(self).__name__}"
        if (fit := self._fitted) is None:
            return f"<{name}>"
        subjects, causes = fit.causes.data.weights.sum(), list(fit.causes.labels)
        return f'<{name}:"{fit.label}", fitted with {subjects:g} observations of causes {causes}>'

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack({key: value for key, value in vars(self).items() if key != "_derived"})


def _of_cause(cause: Hashable, message: object) -> str:
    return f"Cause {cause!r}: {message}"


@contextmanager
def _naming(cause: Hashable) -> Iterator[None]:
    """Put the cause's name before the warnings of its fit, and before an error that ends it."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except (ConvergenceError, Warning) as error:
        raise type(error)(_of_cause(cause, error)) from None
    for warning in caught:
        emit(_of_cause(cause, warning.message), warning.category)
