"""Cut the data short, refit, and score each model against the follow-up that it did not see."""

import warnings
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from lifelines.fitters import RegressionFitter
from tqdm.auto import tqdm

from .. import storage
from ..data import columns, records, validator
from ..data.rounding import ROUNDINGS, step_of
from ..data.rows import Rows
from ..evidence.sources import in_plain_numbers, listed, read_evidence
from ..fitters.univariate import UnivariateEGPDFitter
from ..life_tables.background import BackgroundMortality
from ..messages import require, warn
from ..numerics import Array
from ..prediction import canvas
from ..prediction.clock import Clock
from . import adapters, deadline
from .covariates import Covariates, censored_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The forecast is scored at this many times, which is plenty for the mean of a smooth gap.
POINTS = 40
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


@storage.stored("trial")
@dataclass(frozen=True)
class Trial:
    """One model on one cut: rows of survival and its band at ``times``, and the scores."""

    times: Array
    curve: Array
    scores: dict[str, Any]


class Backtest(storage.Packed):
    """The result of ``backtest``: a ``table``, its ``summary`` over the cuts, and a ``plot``."""

    def __init__(self, trials: dict[tuple[float, str], Trial], truth: Rows) -> None:
        rows = [{"cut": cut, "model": name} | trial.scores for (cut, name), trial in trials.items()]
        self.table = pd.DataFrame(rows).set_index(["cut", "model"])
        self._trials, self._truth = trials, truth

    @property
    def summary(self) -> pd.DataFrame:
        """The mean scores of each model, best first. One that failed on a cut has NaN."""
        by_model = self.table[["error", "bias", "coverage", "width"]].groupby("model", sort=False)
        return by_model.agg(lambda scores: scores.mean(skipna=False)).sort_values("error")

    def __repr__(self) -> str:
        return self.table.drop(columns="note").to_string()

    def _repr_html_(self) -> str:
        return self.table.to_html()

    def plot(self, axes: Any = None, ci_show: bool = True) -> "list[Axes]":
        """Plot the models' forecasts over what then happened, and return the axes of each cut.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes, optional
            One for each cut. By default a new figure is made.
        ci_show : bool
            Show each model's band.
        """
        from matplotlib import pyplot

        cuts, names = (self.table.index.unique(level) for level in ("cut", "model"))
        if axes is None:
            size = _PANEL_INCHES[0] * len(cuts), _PANEL_INCHES[1]
            axes = pyplot.subplots(1, len(cuts), figsize=size, sharey=True, layout="constrained")[1]
        axes = list(np.ravel(axes))
        if len(axes) != len(cuts):
            raise ValueError(f"axes has {len(axes)} panels, but there are {len(cuts)} cuts.")
        for ax, cut in zip(axes, cuts, strict=True):
            trials = [self._trials[cut, name] for name in names]
            times = np.append(0, self._truth.risk_sets.times[0])
            times = np.append(times[times < trials[0].times[-1]], trials[0].times[-1])
            truth = adapters.kaplan_meier(self._truth, times)
            ax.step(times, truth, "k", where="post", label="Kaplan-Meier, all follow-up", zorder=3)
            for name, trial, colour in zip(names, trials, canvas.colours(len(names)), strict=True):
                curve = trial.curve.copy()
                if not ci_show:
                    curve[1:] = np.nan
                label = canvas.readable(name) + " (failed)" * trial.scores["failed"]
                style = canvas.labelled(label, {"color": colour, "linestyle": "--"})
                canvas.curve_with_band(ax, trial.times, curve, **style)
            ax.axvline(cut, label="cut", **canvas.GUIDE)
            ax.set(title=f"Fitted on follow-up to {cut:.4g}", xlabel=canvas.time_label(ax))
        axes[0].set_ylabel("survival")
        axes[-1].legend(fontsize="small")
        return axes


def backtest(
    fitters: adapters.Fitters,
    durations: Any,
    event_observed: Any = None,
    cuts: Any = None,
    *,
    horizon: Any = None,
    entry: Any = None,
    weights: Any = None,
    background: BackgroundMortality | None = None,
    show_progress: bool = False,
    time_limit: float | None = None,
    covariates: pd.DataFrame | None = None,
    formula: str | None = None,
    subset: Any = None,
    evidence: Any = None,
    rounding: str | None = None,
) -> Backtest:
    """Censor the data at each cut, refit each model, and score it on the later follow-up.

    The truth is Kaplan-Meier on the uncut data, at 40 even steps from the cut to the horizon. With
    late entry it starts from 1 at the first entry, so the models are conditioned on that too.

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
        By default, the last time with 20 rows left, or a twentieth of them if that is more.
    background : BackgroundMortality, optional
        Passed to the EGPD fitters.
    show_progress : bool
    time_limit : float, optional
        The seconds that one model may take on one cut, with its band, before it counts as failed.
        By default 300, and one more for every 1,000 rows. ``inf`` waits for ever.
    covariates : pandas.DataFrame, optional
        For regressions, which are scored on the mean curve of the rows. Rows pair by position, and
        columns that hold the outcome, in any unit or coding, are left out.
        lifelines' regressions give no band.
    formula : str, optional
        Passed to the regressions.
    subset : array-like of bool, optional
        Score only these rows, such as one arm. A regression is still fitted to all, so this tests
        its effects. The other models are fitted to the subset.
    evidence : list of SurvivorCounts and ExpertOpinion, optional
        Passed, whole, to the EGPD fitters at every cut. It must not come from the follow-up that
        is being scored.
    rounding : {"up", "down", "nearest", "none"}, optional
        Passed to the EGPD fitters. Cuts and scores then fall on whole periods.

    Returns
    -------
    Backtest
        Its ``table`` has a row for each cut and model: ``error`` (the mean absolute difference in
        survival), ``bias`` (the mean difference), the ``coverage`` and mean ``width`` of the band,
        whether the model ``failed``, and a ``note`` with its error or warnings.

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
    named = adapters.by_name(fitters)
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
    evidence = listed(evidence)
    read_evidence(evidence, data.timedeltas)  # a bad argument is an error, and not a failed fit
    ours = {"background": background, "evidence": in_plain_numbers(evidence), "rounding": rounding}
    if time_limit is None:
        time_limit = _SECONDS + _SECONDS_PER_ROW * len(rows.weights)
    elif not isinstance(time_limit, int | float | np.number) or not time_limit > 0:
        raise ValueError(f"time_limit must be a positive number of seconds; got {time_limit!r}.")

    trials = {}
    cases = [(float(cut), name) for cut in np.unique(at) for name in named]
    for cut, name in tqdm(cases, desc="Backtest", disable=not show_progress):
        trials[cut, name] = run_trial(named[name], data, rows, cut, end, ours, time_limit, table)
    failed = [f"{name} at {cut:g}" for cut, name in cases if trials[cut, name].scores["failed"]]
    if failed:
        warn(f"These fits failed: {', '.join(failed)}. See the table's notes.", StatisticalWarning)
    return Backtest(trials, rows)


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


def run_trial(
    fitter: Any,
    data: records.Records,
    truth: Rows,
    cut: float,
    horizon: float,
    ours: dict[str, Any],
    time_limit: float,
    covariates: Covariates | None,
) -> Trial:
    """Fit a copy of ``fitter`` to ``data`` as it stood at ``cut``, and score it on ``truth``.

    ``ours`` has the arguments of ``fit`` that only this package's fitters take.
    """
    times = asked = np.linspace(cut, horizon, POINTS + 1)[1:]
    if (before := ROUNDINGS.get(ours["rounding"] or "none")) is not None:
        # Kaplan-Meier at a recorded time is survival to the end of that time's period.
        recorded = np.unique(np.append(0, data.lower))
        cut = recorded[recorded <= cut][-1]
        times = recorded[np.searchsorted(recorded, times).clip(max=len(recorded) - 1)]
        asked = times + (1 - before) * step_of(recorded) * isinstance(fitter, adapters.OURS)
    durations, events, entry, weights = censored_at(data, cut)
    options: dict[str, Any] = {"weights": weights, "entry": entry}
    if isinstance(fitter, UnivariateEGPDFitter):
        options |= ours
    else:  # lifelines' parametric fitters refuse a time of 0
        keep = (weights > 0) & (events | (durations > entry))
        durations, events = np.maximum(durations[keep], truth.lower.min()), events[keep]
        weights = weights[keep]
        if not truth.frequencies and events.any():  # lifelines would take them for counts of rows
            seen = validator.read("right", {"durations": durations}, events, entry[keep], weights)
            weights = weights * seen.rows.ess_per_weight
        options = {"weights": weights} | ({"entry": entry[keep]} if entry.any() else {})

    @np.errstate(all="ignore")
    def forecast() -> Array:
        if covariates is not None and isinstance(fitter, RegressionFitter):
            return covariates.forecast(fitter, cut, asked, truth.entry.min(), ours)
        fitted = deepcopy(fitter).fit(durations, events, **options)
        return adapters.survival_with_band(fitted, asked, truth.entry.min())

    curve, failure = np.full((3, POINTS), np.nan), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if not (events & (options["weights"] > 0)).any():
                raise ConvergenceError("There are no events before this cut.")
            curve = deadline.within(float(time_limit), forecast)
            if np.isnan(curve[0]).any():
                raise ConvergenceError("The fitted curve is NaN.")
        except Exception as error:  # whatever one model does, the others are still scored
            failure = [f"{type(error).__name__}: {error}"]
    actual = adapters.kaplan_meier(truth, times)
    width = np.mean(curve[2] - curve[1])
    inside = (curve[1] <= actual) & (actual <= curve[2])
    messages = failure + [str(warning.message) for warning in caught]
    notes = dict.fromkeys(" ".join(text.split()) for text in messages)
    scores = {
        "error": abs(curve[0] - actual).mean(),
        "bias": (curve[0] - actual).mean(),
        "coverage": np.nan if np.isnan(width) else inside.mean(),
        "width": width,
        "failed": bool(failure),
        "note": " ".join(notes),
    }
    return Trial(times, curve, scores)
