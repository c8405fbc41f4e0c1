"""Cut the data short, refit, and score each model against the follow-up that it did not see."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from lifelines.fitters import (
    BaseFitter,
    ParametricUnivariateFitter,
    RegressionFitter,
    UnivariateFitter,
)
from tqdm.auto import tqdm

from .. import storage
from ..competing.causes import Causes, life_tables, read_causes
from ..competing.fitter import EGPDCompetingRisksFitter
from ..data import columns, validator
from ..data.rows import Rows
from ..evidence.sources import in_plain_numbers, listed, read_evidence
from ..fitters.options import Sources
from ..hints import Column, Rounding, Time, Times
from ..life_tables.background import BackgroundMortality
from ..messages import Affects, Code, require, warn
from ..numerics import Array
from ..prediction import canvas
from ..prediction.clock import Clock
from . import adapters
from .covariates import Covariates
from .trials import IncidenceTask, SurvivalTask, Trial, observed_incidence, run_trial, scores_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAILED_FIT = Code("failed-fit", Affects.OUTPUT)

# Shares of the horizon: a fourfold extrapolation and a twofold one.
_DEFAULT_CUTS = (0.25, 0.5)
# Kaplan-Meier is too rough to serve as the truth with fewer rows left, or under 1 in this many.
_MIN_LEFT = 20
# The default time limit, many times what the slowest of lifelines' models and ours need.
_SECONDS = 300
# It grows by this much with each row.
_SECONDS_PER_ROW = 1e-3
# The width and height of each panel of a plot.
_PANEL_INCHES = (5.5, 4.2)


class Backtest(storage.Packed):
    """The result of ``backtest``: a ``table``, its ``summary`` over the cuts, and a ``plot``."""

    _causes: Causes | None = None

    def __init__(
        self, trials: dict[tuple[float, str], Trial], truth: Rows, causes: Causes | None = None
    ) -> None:
        rows = [{"cut": cut, "model": name} | trial.scores for (cut, name), trial in trials.items()]
        self.table = pd.DataFrame(rows).set_index(["cut", "model"])
        self._trials, self._truth, self._causes = trials, truth, causes

    @property
    def summary(self) -> pd.DataFrame:
        """The mean scores of each model, best first. One that failed on a cut has NaN."""
        by_model = self.table[["error", "bias", "coverage", "width"]].groupby("model", sort=False)
        return by_model.agg(lambda scores: scores.mean(skipna=False)).sort_values("error")

    @property
    def by_cause(self) -> pd.DataFrame:
        """With competing risks, the scores of each cause, whose means are in ``table``."""
        if (causes := self._causes) is None:
            raise AttributeError("by_cause is for a backtest of an EGPDCompetingRisksFitter.")
        rows = [
            {"cut": cut, "model": name, "cause": causes.labels[k]}
            | scores_of(trial.curve[:, k], actual)
            for (cut, name), trial in self._trials.items()
            for k, actual in enumerate(observed_incidence(causes, trial.times))
        ]
        return pd.DataFrame(rows).set_index(["cut", "model", "cause"])

    def __repr__(self) -> str:
        return self.table.drop(columns="note").to_string()

    def _repr_html_(self) -> str:
        return self.table.to_html()

    def plot(self, axes: Any = None, ci_show: bool = True) -> "list[Axes]":
        """Plot the models' forecasts over what then happened, and return the axes of each cut.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes, optional
            One for each cut; with competing risks, a row of those for each cause. By default a new
            figure is made.
        ci_show : bool
            Show each model's band.
        """
        from matplotlib import pyplot

        cuts, titles = self.table.index.unique("cut"), ["survival"]
        if self._causes is not None:
            titles = [f"cumulative incidence: {canvas.as_text(x)}" for x in self._causes.labels]
        shape = len(titles), len(cuts)
        if axes is None:
            size = _PANEL_INCHES[0] * len(cuts), _PANEL_INCHES[1] * len(titles)
            axes = pyplot.subplots(*shape, figsize=size, sharey="row", layout="constrained")[1]
        axes = list(np.ravel(axes))
        if len(axes) != len(cuts) * len(titles):
            each = "" if self._causes is None else f" for each of {len(titles)} causes"
            raise ValueError(f"axes has {len(axes)} panels, but there are {len(cuts)} cuts{each}.")
        for ax, (row, column) in zip(axes, np.ndindex(shape), strict=True):
            self._draw(ax, cuts[column], row, ci_show)
            if column == 0:
                ax.set_ylabel(titles[row])
        axes[-1].legend(fontsize="small")
        return axes

    def _draw(self, ax: "Axes", cut: float, cause: int, ci_show: bool) -> None:
        names = self.table.index.unique("model")
        trials = [self._trials[cut, name] for name in names]
        times = np.append(0, self._truth.risk_sets.times[0])
        times = np.append(times[times < trials[0].times[-1]], trials[0].times[-1])
        if self._causes is None:
            estimator, truth = "Kaplan-Meier", adapters.kaplan_meier(self._truth, times)
        else:
            estimator, truth = "Aalen-Johansen", observed_incidence(self._causes, times)[cause]
        ax.step(times, truth, "k", where="post", label=f"{estimator}, all follow-up", zorder=3)
        for name, trial, colour in zip(names, trials, canvas.colours(len(names)), strict=True):
            curve = trial.curve.reshape(3, -1, len(trial.times))[:, cause].copy()
            if not ci_show:
                curve[1:] = np.nan
            label = canvas.readable(name) + " (failed)" * trial.scores["failed"]
            style = canvas.labelled(label, {"color": colour, "linestyle": "--"})
            canvas.curve_with_band(ax, trial.times, curve, **style)
        ax.axvline(cut, label="cut", **canvas.GUIDE)
        ax.set(title=f"Fitted on follow-up to {cut:.4g}", xlabel=canvas.time_label(ax))


def backtest(
    fitters: BaseFitter
    | EGPDCompetingRisksFitter
    | Mapping[Any, BaseFitter | EGPDCompetingRisksFitter]
    | Iterable[BaseFitter | EGPDCompetingRisksFitter],
    durations: Column,
    event_observed: Column | None = None,
    cuts: Times | None = None,
    *,
    horizon: Time | None = None,
    entry: Column | None = None,
    weights: Column | None = None,
    background: BackgroundMortality | Mapping[Any, BackgroundMortality] | None = None,
    show_progress: bool = False,
    time_limit: float | None = None,
    covariates: pd.DataFrame | None = None,
    formula: str | None = None,
    subset: Column | None = None,
    evidence: Sources | None = None,
    rounding: Rounding | None = None,
    censored: Hashable | Sequence[Hashable] | None = None,
) -> Backtest:
    """Censor the data at each cut, refit each model, and score it on the later follow-up.

    The truth is Kaplan-Meier on the uncut data, at 40 even steps from the cut to the horizon. With
    late entry it starts from 1 at the first entry, so the models are conditioned on that too.

    If one of the fitters is an ``EGPDCompetingRisksFitter``, then ``event_observed`` holds causes,
    and each cause's cumulative incidence is scored against Aalen-Johansen. Any univariate
    parametric model beside it is fitted to each cause, and combined as in ``CompetingRisks``.

    Parameters
    ----------
    fitters : list or dict of fitters
        Ours or lifelines', univariate or regression. They are copied, and left as they are.
    durations, event_observed, entry, weights : array-like
        Right-censored data, as in ``fit``. lifelines' univariate models get sampling weights
        rescaled to sum to their effective size, as ours rescale them.
    cuts : array-like, optional
        Times, in the data's unit. By default, a quarter and a half of the horizon.
    horizon : float, optional
        By default, the last time at which at least 20 subjects, and at least 5% of them all, are
        still at risk; in a small sample, the median time.
    background : BackgroundMortality, optional
        Passed to the EGPD fitters. With competing risks it is a dict that names the cause.
    show_progress : bool
    time_limit : float, optional
        The seconds that one model may take on one cut, with its band, before it counts as failed.
        By default 300, and one more for every 1,000 subjects. ``inf`` waits for ever.
    covariates : pandas.DataFrame, optional
        For regressions, which are scored on the mean of their subjects' curves. Rows are matched to
        ``durations`` by position, and columns that hold the outcome, in any unit or coding, are
        left out. lifelines' regressions give no band.
    formula : str, optional
        Passed to the regressions.
    subset : array-like of bool, optional
        Score only these subjects, such as one arm. A regression is still fitted to all, so this
        tests its effects. The other models are fitted to the subset.
    evidence : list of SurvivorCounts and ExpertOpinion, optional
        Passed, whole, to the EGPD fitters at every cut. It must not come from the follow-up that
        is being scored.
    rounding : {"up", "down", "nearest", "none"}, optional
        Passed to the EGPD fitters. Cuts and scores then fall on whole periods.
    censored : label or list of labels, optional
        With competing risks, as in ``EGPDCompetingRisksFitter.fit``.

    Returns
    -------
    Backtest
        Its ``table`` has a row for each cut and model: ``error`` (the mean absolute difference in
        survival), ``bias`` (the mean difference), the ``coverage`` and mean ``width`` of the band,
        whether the model ``failed``, and a ``note`` with its error or warnings. With competing
        risks the scores are means over the causes, and ``by_cause`` has those of each.

    Examples
    --------
    >>> from lifelines import WeibullFitter
    >>> from lifelines.datasets import load_gbsg2
    >>> from lifelines_egpd import AveragedEGPDFitter, backtest
    >>> trial = load_gbsg2()
    >>> result = backtest([WeibullFitter(), AveragedEGPDFitter()], trial["time"], trial["cens"])
    >>> result.summary.index.tolist()
    ['AveragedEGPD', 'Weibull']
    >>> axes = result.plot()
    """
    named, causes = _by_name(fitters), None
    if any(isinstance(fitter, EGPDCompetingRisksFitter) for fitter in named.values()):
        _check_for_causes(named, event_observed, evidence)
        causes = read_causes(durations, event_observed, entry, weights, censored)
        data = causes.data
    elif censored is not None:
        raise ValueError("censored is for an EGPDCompetingRisksFitter, and fitters has none.")
    else:
        data = validator.read("right", {"durations": durations}, event_observed, entry, weights)
    scored, table = _scored(subset, len(data.lower)), None
    if any(isinstance(fitter, RegressionFitter) for fitter in named.values()):
        outcome = [durations, event_observed, entry, weights]
        table = Covariates.read(data, covariates, formula, scored, outcome)
    data = replace(data, weights=data.weights * scored)
    validator.check_fittable(validator.with_rounding(data, rounding))
    rows = data.rows
    end = default_horizon(rows)
    if horizon is not None:
        end = float(Clock.of(data).times(horizon, "horizon").max())
    if not 0 < end <= rows.last_time:
        raise ValueError(f"horizon must be within the follow-up, which ends at {rows.last_time:g}.")
    at = end * np.array(_DEFAULT_CUTS) if cuts is None else Clock.of(data).times(cuts, "cuts")
    fix = f"Cuts are times between 0 and the horizon, {end:g}; pass horizon to move that."
    require((at > 0) & (at < end), "cuts", "is out of range", fix, at)
    if not len(at):
        raise ValueError(f"cuts is empty. {fix}")
    sources = listed(evidence)
    read_evidence(sources, data.timedeltas)  # a bad argument is an error, and not a failed fit
    ours = {"background": background, "evidence": in_plain_numbers(sources), "rounding": rounding}
    task: SurvivalTask | IncidenceTask = SurvivalTask(data, ours, table)
    if causes is not None:
        causes = causes.with_weights(data.weights)
        task = IncidenceTask(causes, ours | {"background": life_tables(background, causes)})
    if time_limit is None:
        time_limit = _SECONDS + _SECONDS_PER_ROW * len(rows.weights)
    elif not isinstance(time_limit, int | float | np.number) or not time_limit > 0:
        raise ValueError(f"time_limit must be a positive number of seconds; got {time_limit!r}.")

    trials = {}
    cases = [(float(cut), name) for cut in np.unique(at) for name in named]
    for cut, name in tqdm(cases, desc="Backtest", disable=not show_progress):
        trials[cut, name] = run_trial(named[name], task, cut, end, time_limit)
    failed = [f"{name} at {cut:g}" for cut, name in cases if trials[cut, name].scores["failed"]]
    if failed:
        warn(f"These fits failed: {', '.join(failed)}. See the table's notes.", FAILED_FIT)
    return Backtest(trials, rows, causes)


def _by_name(fitters: Any) -> dict[str, Any]:
    """As ``adapters.by_name``, to which a competing-risks fitter goes as a stand-in."""
    if isinstance(fitters, BaseFitter | EGPDCompetingRisksFitter):
        fitters = [fitters]
    given = list(fitters.values() if isinstance(fitters, Mapping) else fitters)
    stand_ins = [
        UnivariateFitter(label=one.label or "EGPDCompetingRisks")
        if isinstance(one, EGPDCompetingRisksFitter)
        else one
        for one in given
    ]
    keyed = dict(zip(fitters, stand_ins, strict=True)) if isinstance(fitters, Mapping) else None
    return dict(zip(adapters.by_name(keyed or stand_ins), given, strict=True))


def _check_for_causes(named: dict[str, Any], event_observed: Any, evidence: Any) -> None:
    if event_observed is None:
        raise ValueError("An EGPDCompetingRisksFitter needs the causes, in event_observed.")
    if evidence is not None:
        raise ValueError("evidence is of overall survival, so it cannot go with competing risks.")
    for name, fitter in named.items():
        if not isinstance(fitter, EGPDCompetingRisksFitter | ParametricUnivariateFitter):
            raise TypeError(
                f"{name!r} cannot be backtested with competing risks. That takes an "
                "EGPDCompetingRisksFitter, and univariate parametric models to fit to each cause."
            )


def _scored(subset: Any, size: int) -> Array:
    if subset is None:
        return np.ones(size, dtype=bool)
    scored = columns.column(subset, "subset")
    if len(scored) != size or not np.isin(scored, (0, 1)).all() or not scored.any():
        raise ValueError(
            f"subset must be True or False for each of the {size} rows, and not empty."
        )
    return scored.astype(bool)


def default_horizon(rows: Rows) -> float:
    """The ``max(20, n // 20)``-th largest time; in a small sample, the median."""
    order = np.argsort(-rows.lower)
    rank = min(max(_MIN_LEFT, rows.size // _MIN_LEFT), rows.size / 2)
    at_risk = rows.weights[order].cumsum() * rows.ess_per_weight
    return float(rows.lower[order][np.searchsorted(at_risk, rank)])
