"""The regression fitter: lifelines' interface, over the modules that do the work."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, NoReturn, Self, TypeAlias

import numpy as np
import pandas as pd
from lifelines.fitters import RegressionFitter
from lifelines.statistics import StatisticalResult

from ..averaging.forecast import average
from ..averaging.report import members_table
from ..fitters import settings
from ..fitters.lifecycle import Lifecycle, keeps_findings
from ..fitters.options import Sources
from ..fitters.summary import show
from ..hints import Column, Hazard, Numbers, Rounding, Seed, Time, Times
from ..inference.result import Result
from ..iterative.algorithm import MAX_ITER, TOL
from ..life_tables.background import BackgroundMortality
from ..messages import warn, where
from ..models.prior import Prior
from ..numerics import Array
from ..prediction import forecast, outcomes, shown_evidence
from ..prediction.clock import Clock
from ..prediction.curve import Curve
from ..prediction.curve_state import recorded_times
from ..prediction.estimates import INFINITE_RESULT
from ..prediction.sources import LazyDraws, Origin
from ..status import Status
from . import plots, rowwise, statistics
from .design import Design
from .fitting import FADINGS, check_penalizer, fit_regression
from .frame import Fitted, ModelFrame, NewRows, Roles
from .options import refuse
from .own_rows import own_records
from .standardisation import curve_of, pooled_subjects

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The covariates of one subject or of several.
Covariates: TypeAlias = pd.DataFrame | pd.Series | dict[Any, Any] | Array | list[Any]
CurveName = Literal[
    "survival_function", "cumulative_hazard", "hazard", "cumulative_density", "density"
]

_LABEL = "EGPDRegression"
# More covariates than this in a label would not fit in a legend.
_MAX_NAMED = 3
_NOT_PROPORTIONAL = (
    "This is a check of Cox's model. Here an effect may change with time: see how with "
    'Contrast(fitter.curve(a), fitter.curve(b)).plot("hazard_ratio"), and check the fit with '
    "backtest."
)


class EGPDRegressionFitter(Lifecycle, RegressionFitter):
    """Covariates that multiply the hazard of an averaged EGPD baseline.

    It is called as ``CoxPHFitter`` and ``WeibullAFTFitter`` are, and its coefficients are log
    hazard ratios, as Cox's are. All rows share one tail, so the difference between two arms is far
    better fixed than by a fit to each. ``curve`` gives every output of a univariate fit, with its
    interval, for one profile or averaged over many.

    Parameters
    ----------
    effects : {"fading", "constant"}
        With "fading", an effect may change within the follow-up as far as the data show that it
        does, and ``params_`` holds its mean, as Cox's does. Past the data it fades at an
        uncertain rate, as effects in real cohorts do. "constant" keeps each hazard ratio the same
        at all times. Choose it when you know that an effect lasts, as a physical stress does.
    cure : bool, optional
        Whether some subjects never have the event. None weighs a cure as one possibility, True
        gives every component model of the baseline a cured fraction, and False gives none.
    hazard : {"rising"}, optional
        Say "rising" for ageing or wear, so that no subject's hazard falls past the data. The
        effects then stay as they were at the end of follow-up, since fading would lower the hazard
        of those at high risk.
    penalizer : float or array-like
        A ridge penalty on the standardised coefficients, on the scale of ``CoxPHFitter``'s: one
        value, or one for each coefficient. With weights, it is multiplied by the effective number
        of subjects, where lifelines uses the number of rows.
    prior : Prior, optional
        The prior on the tail index and the shape of the baseline's Pareto components.
    tol : float
        The search for each component of the baseline stops once a step raises its log posterior by
        less than ``tol**2``.
    max_iter : int
        The most steps of each such search.
    n_draws : int
        The number of posterior draws behind the intervals of curves. They are made on first use,
        and 0 turns them off. The intervals of coefficients need none.
    random_state : int, numpy.random.Generator or None
        Seeds the draws.
    n_jobs : int, optional
        The number of workers for the draws, as in joblib. It does not change the results.
    alpha : float
        One minus the level of the intervals.
    label : str, optional
        The name of any curve that has none of its own.
    **lifelines_options
        lifelines' other arguments, such as ``strata`` and ``l1_ratio``, raise an error that says
        what to do instead, unless they have their default values.

    Examples
    --------
    >>> from lifelines.datasets import load_gbsg2
    >>> from lifelines_egpd import EGPDRegressionFitter
    >>> trial = load_gbsg2()
    >>> fitter = EGPDRegressionFitter().fit(trial, "time", "cens", formula="horTh + pnodes")
    >>> fitter.hazard_ratios_.round(1).to_dict()
    {'horTh[T.yes]': 0.7, 'pnodes': 1.1}
    """

    __module__ = "lifelines_egpd"  # what pickles refer to
    _KNOWN_MODEL = True
    strata = None  # lifelines' helpers look for this

    hazard: Hazard | None = None

    def __init__(
        self,
        *,
        effects: Literal["fading", "constant"] = "fading",
        cure: bool | None = None,
        hazard: Hazard | None = None,
        penalizer: Numbers = 0.0,
        prior: Prior | None = None,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        n_draws: int = 500,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        **lifelines_options: Any,
    ) -> None:
        refuse(lifelines_options, "EGPDRegressionFitter()")
        RegressionFitter.__init__(self, alpha=alpha, label=label)
        self.effects, self.cure, self.hazard, self.penalizer = effects, cure, hazard, penalizer
        self.prior, self.tol, self.max_iter = prior, tol, max_iter
        self.n_draws, self.random_state, self.n_jobs = n_draws, random_state, n_jobs
        self._check_settings()

    def _check_settings(self) -> None:
        settings.check(self)
        check_penalizer(self.penalizer)
        if not isinstance(self.effects, str) or self.effects not in FADINGS:
            raise ValueError(f'effects must be "fading" or "constant"; got {self.effects!r}.')

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: Hashable,
        event_col: Hashable = None,
        *,
        formula: str | None = None,
        weights_col: Hashable = None,
        entry_col: Hashable = None,
        cluster_col: Hashable = None,
        robust: bool = False,
        timeline: Times | None = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
        rounding: Rounding | None = None,
        background: BackgroundMortality | None = None,
        evidence: Sources | None = None,
        **lifelines_options: Any,
    ) -> Self:
        """Fit to right-censored rows. If it fails, an earlier fit stays as it was.

        Parameters
        ----------
        df : pandas.DataFrame
            One row for each subject, with the outcome and the covariates.
        duration_col : str
            The column of times to the event or to censoring, in any unit.
        event_col : str, optional
            The column that is 1 for an event and 0 for a censored row. By default, all are events.
        formula : str, optional
            The covariates, as formulaic reads them: ``"arm * age + C(stage) + bs(dose, df=4)"``.
            By default they are all the other columns, which must hold numbers. A statistic, as in
            ``I(age > age.median())``, keeps its fitted value for new rows.
        weights_col : str, optional
            Whole numbers count repeated rows. Any others are sampling weights, whose scale makes no
            difference. Nor does their scale within one arm, if the arm is the only covariate or
            the other arm is unweighted, as in a matching-adjusted comparison.
        entry_col : str, optional
            The time at which each row came under observation.
        cluster_col : str, optional
            Rows with one value here may be correlated, and the intervals allow for it.
        robust : bool
            Use the sandwich estimate of variance, in which each row is one unit whatever its
            weight. Clusters and sampling weights always use it.
        timeline : array-like, optional
            The default times of predictions. By default, the recorded times, thinned to
            about 1,000.
        show_progress : bool
            Show a progress bar when the draws are made.
        fit_options : dict, optional
            ``tol`` and ``max_iter``, for this fit alone.
        rounding : {"up", "down", "nearest", "none"}, optional
            How the times were rounded to whole periods. With "up", an event at 3 came during the
            third period. By default, tied times are read as "nearest".
        background : BackgroundMortality, optional
            Each row's hazard from other causes. Covariates then act on the excess over it. Give
            ``age`` and ``sex`` as the names of columns, which new rows must have too.
        evidence : list of SurvivorCounts and ExpertOpinion, optional
            Knowledge from outside. Each statement is about one profile, and needs every column
            that a new row does. It acts on the curves; ``params_`` are from the data alone.
        **lifelines_options
            As in the constructor.
        """
        return self._fit(
            "right",
            df,
            [duration_col],
            event_col,
            formula=formula,
            weights_col=weights_col,
            entry_col=entry_col,
            cluster_col=cluster_col,
            robust=robust,
            timeline=timeline,
            show_progress=show_progress,
            fit_options=fit_options,
            rounding=rounding,
            background=background,
            evidence=evidence,
            **lifelines_options,
        )

    @keeps_findings
    def _fit(
        self,
        censoring: str,
        df: pd.DataFrame,
        time_cols: list[Hashable],
        event_col: Hashable,
        /,
        *,
        formula: str | None = None,
        weights_col: Hashable = None,
        entry_col: Hashable = None,
        cluster_col: Hashable = None,
        robust: bool = False,
        timeline: Times | None = None,
        show_progress: bool = False,
        fit_options: Mapping[str, Any] | None = None,
        rounding: Rounding | None = None,
        background: BackgroundMortality | None = None,
        evidence: Sources | None = None,
        **lifelines_options: Any,
    ) -> Self:
        """Fit under any kind of censoring. ``time_cols`` names the durations, or the two bounds."""
        self._check_settings()
        refuse(lifelines_options, "EGPDRegressionFitter.fit")
        limits = settings.limits(fit_options, self.tol, self.max_iter)
        roles = Roles(censoring, time_cols, event_col, entry_col, weights_col, cluster_col)
        frame = ModelFrame.read(df, roles, formula, rounding, background, evidence)
        if timeline is not None:
            timeline = np.sort(Clock.of(frame.data).times(timeline, "timeline"))
        seed = settings.seed(self.random_state)
        fit = fit_regression(
            frame,
            average(self.prior, self.cure, self.hazard, *limits, frame.data.expected),
            effects=self.effects,
            penalizer=self.penalizer,
            robust=robust,
            seed=seed,
            show_progress=bool(show_progress),
        )
        design, reader, origin = frame.design, frame.reader, Origin(seed)
        centre, labels, given = frame.centre, frame.labels, frame.given
        self._hold(Fitted(fit, design, roles, reader, centre, timeline, origin, labels, given))
        return self

    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """The same as ``fit``.

        Parameters
        ----------
        *args, **kwargs
            As in ``fit``.
        """
        return self.fit(*args, **kwargs)

    def fit_left_censoring(
        self, df: pd.DataFrame, duration_col: Hashable, event_col: Hashable = None, **options: Any
    ) -> Self:
        """Fit where a censored row had its event at some time before its duration.

        Parameters
        ----------
        df, duration_col, event_col, **options
            As in ``fit``.
        """
        return self._fit("left", df, [duration_col], event_col, **options)

    def fit_interval_censoring(
        self,
        df: pd.DataFrame,
        lower_bound_col: Hashable,
        upper_bound_col: Hashable,
        event_col: Hashable = None,
        **options: Any,
    ) -> Self:
        """Fit where each event is known to lie between two times.

        Parameters
        ----------
        df : pandas.DataFrame
            One row for each subject, with the outcome and the covariates.
        lower_bound_col, upper_bound_col : str
            The bounds are equal for an exact time. The upper is ``inf`` for a right-censored row.
        event_col : str, optional
            If given, it must be 1 exactly where the bounds are equal.
        **options
            As in ``fit``.
        """
        return self._fit("interval", df, [lower_bound_col, upper_bound_col], event_col, **options)

    # The fit, and its data under lifelines' names.

    @property
    def _fitted(self) -> Fitted:
        return self._required_state()

    @property
    def _result(self) -> Result:
        return self._fitted.fit.baseline

    @property
    def converged_(self) -> bool:
        """False if the effects or the baseline ran out of steps."""
        fit = self._fitted.fit
        return fit.effects.status == fit.baseline.fit.status == Status.CONVERGED

    @property
    def members_(self) -> pd.DataFrame:
        """The weight and the tail of each component model of the baseline.

        The columns are those of ``AveragedEGPDFitter.members_``. The baseline is the curve of a
        subject of typical risk. A hazard ratio of ``r`` divides its tail index ``xi`` by ``r``.
        """
        return members_table(self._fitted.baseline)

    @property
    def evidence_(self) -> pd.DataFrame:
        """As in ``AveragedEGPDFitter``: each statement, beside the fit's figure for its profile."""
        return shown_evidence.table(self._result)

    @property
    def timeline(self) -> Array:
        """The default times of predictions: unless others were given, the recorded ones."""
        return self._timeline.copy()

    @timeline.setter
    def timeline(self, times: Times) -> None:
        times = np.sort(self._fitted.clock.times(times, "timeline"))
        self._state = replace(self._fitted, timeline=times)
        for name in self._derived() & {"_timeline", "_pooled"}:
            delattr(self, name)

    @cached_property
    def _timeline(self) -> Array:
        fitted = self._fitted
        if fitted.timeline is not None:
            return fitted.timeline
        return recorded_times(fitted.data)[int(fitted.data.durations.min() > 0) :]

    @property
    def regressors(self) -> Design:
        """As in lifelines, ``regressors.transform_df(df)["beta_"]`` is the design matrix."""
        return self._fitted.design

    @property
    def formula(self) -> str | None:
        """The formula that was fitted, if any."""
        return self._fitted.design.formula

    @property
    def duration_col(self) -> Hashable:
        """The name of the column of durations, or of upper bounds."""
        return self._fitted.roles.times[-1]

    @property
    def event_col(self) -> Hashable:
        """The name of the column of events, if any."""
        return self._fitted.roles.event

    @property
    def weights_col(self) -> Hashable:
        """The name of the column of weights, if any."""
        return self._fitted.roles.weights

    @property
    def entry_col(self) -> Hashable:
        """The name of the column of entry times, if any."""
        return self._fitted.roles.entry

    @cached_property
    def durations(self) -> pd.Series:
        """The time at which each row was last seen."""
        return self._fitted.column(self._fitted.data.durations, self.duration_col)

    @cached_property
    def event_observed(self) -> pd.Series:
        """Whether each row's event was seen at an exact time."""
        return self._fitted.column(self._fitted.data.observed, self.event_col)

    @cached_property
    def weights(self) -> pd.Series:
        """Each row's weight."""
        return self._fitted.column(self._fitted.data.weights, self.weights_col)

    @cached_property
    def entry(self) -> pd.Series:
        """The time at which each row came under observation."""
        return self._fitted.column(self._fitted.data.entry, self.entry_col)

    # Curves and predictions.

    def curve(self, rows: Covariates, label: str | None = None) -> Curve:
        """Standardised survival: the mean of these rows' curves, with every output and interval.

        Column ``k`` of the draws is the same draw in every curve of one fit, so a ``Contrast`` of
        two keeps them paired. The interval takes the rows as given, not as a sample.

        If the curve describes subjects that were fitted, it holds their data, for ``plot_cdf``,
        ``plot_qq`` and at-risk counts. That is so if ``rows`` are some rows of the fitted frame,
        or if they are a profile that fitted subjects have, such as ``{"arm": 1}``.

        Parameters
        ----------
        rows : pandas.DataFrame, pandas.Series or dict
            One row is one profile. They need the covariates, and with a life table the ages and
            sexes. If they have the fit's column of weights, the mean is weighted.
        label : str, optional
            The curve's name. By default, it lists the values that the rows share.
        """
        fitted = self._fitted
        df = fitted.design.frame(rows)
        subjects = fitted.to_predict(df).subjects
        if not subjects.weights.any():
            raise ValueError("rows is empty, or has no weight. Check the filter that selected it.")
        first = {name: df[name].iloc[0] for name in fitted.design.sources}
        shared = {name: value for name, value in first.items() if (df[name] == value).all()}
        if not label and len(shared) <= _MAX_NAMED:
            label = plots.describe(shared)
        label = label or self._label or _LABEL
        curve = curve_of(fitted, self._lazy_draws, subjects, self.timeline, label)
        return replace(curve, data=own_records(fitted, df, subjects))

    @property
    def curve_(self) -> Curve:
        """The standardised survival of the fitted rows, which is what Kaplan-Meier estimates.

        A row that entered late stands for all of its kind, including those who did not live to.
        """
        if self._pooled[0] is not self._lazy_draws:  # the settings of the draws have changed
            del self._pooled
        return self._pooled[1]

    @cached_property
    def _pooled(self) -> tuple[LazyDraws, Curve]:
        fitted, draws, label = self._fitted, self._lazy_draws, self._label or _LABEL
        subjects = pooled_subjects(fitted.fit)
        return draws, curve_of(fitted, draws, subjects, self.timeline, label, fitted.data)

    @property
    def cured_fraction_(self) -> float:
        """The share of the fitted rows that never has the event. ``curve`` gives that of others."""
        return self.curve_.cured_fraction_

    def forecast_events(
        self,
        df: Covariates,
        period_length: Time,
        n_periods: int,
        *,
        conditional_after: Times | None = None,
    ) -> pd.DataFrame:
        """How many of these units will have their event in each coming period.

        The table and its intervals are as in ``Curve.forecast_events``.

        Parameters
        ----------
        df : pandas.DataFrame
            The units still running. If they have the fit's column of weights, it counts units.
        period_length, n_periods
            As in ``Curve.forecast_events``.
        conditional_after : float or array-like, optional
            Each unit's present age, or 0 for new ones. By default, the fit's column of durations.
        """
        fitted = self._fitted
        ages = fitted.present_ages(df) if conditional_after is None else conditional_after
        units = fitted.to_predict(df, ages)
        edges = forecast.edges(fitted.clock, period_length, n_periods, units.subjects.weights)
        return rowwise.events(fitted.fit, self._lazy_draws, units, edges)

    def _rows(self, df: Covariates, conditional_after: Any, options: dict[str, Any]) -> NewRows:
        refuse(options, "EGPDRegressionFitter")
        return self._fitted.to_predict(df, conditional_after)

    def _over_time(self, outcome: outcomes.Outcome, times: Any, rows: NewRows) -> pd.DataFrame:
        at = self.timeline if times is None else self._fitted.clock.times(times)
        values = rowwise.at_times(outcome, self._fitted.fit, rows, at)
        return pd.DataFrame(values, at, rows.index, copy=False)

    def predict_survival_function(
        self,
        df: Covariates,
        times: Times | None = None,
        conditional_after: Times | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Each row's survival, within the data or past it: a column for each, indexed by time.

        Parameters
        ----------
        df : pandas.DataFrame, pandas.Series or numpy.ndarray
            A Series is one row. An array has the fitted columns in their order.
        times : float or array-like, optional
            By default, the ``timeline``.
        conditional_after : float or array-like, optional
            The time that each row has survived so far. ``times`` then count from there. A Series
            must have the labels of ``df``, or none.
        **options
            lifelines' ``ancillary``, which must be None.
        """
        rows = self._rows(df, conditional_after, options)
        return self._over_time(outcomes.survival, times, rows)

    def predict_cumulative_hazard(
        self,
        df: Covariates,
        times: Times | None = None,
        conditional_after: Times | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Each row's cumulative hazard.

        Parameters
        ----------
        df, times, conditional_after, **options
            As in ``predict_survival_function``.
        """
        rows = self._rows(df, conditional_after, options)
        return self._over_time(outcomes.cumulative_hazard, times, rows)

    def predict_hazard(
        self,
        df: Covariates,
        times: Times | None = None,
        conditional_after: Times | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Each row's hazard.

        Parameters
        ----------
        df, times, conditional_after, **options
            As in ``predict_survival_function``.
        """
        rows = self._rows(df, conditional_after, options)
        return self._over_time(outcomes.hazard, times, rows)

    def predict_percentile(
        self, df: Covariates, p: float = 0.5, conditional_after: Times | None = None, **options: Any
    ) -> pd.Series:
        """The time at which each row's survival falls to ``p``, however far out; ``inf`` if never.

        Parameters
        ----------
        df, conditional_after, **options
            As in ``predict_survival_function``.
        p : float
            From 0 to 1.
        """
        fit, rows = self._fitted.fit, self._rows(df, conditional_after, options)
        if not isinstance(p, int | float | np.number) or not 0 <= p <= 1:
            raise ValueError(f"p must be a number between 0 and 1; got {p!r}.")
        read = partial(rowwise.percentile, p=p, follow_up=fit.effects.knots[-1])
        return rowwise.each(read, fit, rows).rename(p)

    def predict_median(
        self, df: Covariates, conditional_after: Times | None = None, **options: Any
    ) -> pd.Series:
        """The time at which each row's survival falls to a half.

        Parameters
        ----------
        df, conditional_after, **options
            As in ``predict_survival_function``.
        """
        return self.predict_percentile(df, 0.5, conditional_after, **options)

    def predict_expectation(
        self,
        df: Covariates,
        conditional_after: Times | None = None,
        *,
        horizon: Time = np.inf,
        discount_rate: float = 0.0,
        time_unit: str | float | None = None,
        **options: Any,
    ) -> pd.Series:
        """Each row's expected time to the event.

        Parameters
        ----------
        df, conditional_after, **options
            As in ``predict_survival_function``.
        horizon : float
            Count at most this much time, from ``conditional_after``. ``CoxPHFitter`` stops at the
            end of follow-up. With no horizon or discounting, a heavy tail or a possible cure makes
            the mean infinite, with a warning.
        discount_rate, time_unit
            As in ``Curve.restricted_mean``, discounting back to ``conditional_after``.
        """
        rows, clock = self._rows(df, conditional_after, options), self._fitted.clock
        rate = clock.rate(discount_rate, time_unit)
        end = clock.span(horizon, "horizon", finite=False)
        read = partial(rowwise.expectation, horizon=end, rate=rate)
        means = rowwise.each(read, self._fitted.fit, rows)
        if (endless := means.to_numpy() == np.inf).any():
            warn(
                f"The mean is infinite in {where(endless)}, because the data leave room "
                "for a very heavy tail or a cure. Pass horizon= for the mean up to a time, or use "
                "predict_median.",
                INFINITE_RESULT,
            )
        return means

    def predict_log_partial_hazard(self, df: Covariates) -> pd.Series:
        """Each row's log hazard ratio under ``params_``, against the mean of the fitted rows.

        Parameters
        ----------
        df
            As in ``predict_survival_function``.
        """
        fit, design = self._fitted.fit, self._fitted.design
        frame = design.frame(df)
        return pd.Series(fit.whitening(design.matrix(frame)) @ fit.effects.average[1:], frame.index)

    def predict_partial_hazard(self, df: Covariates) -> pd.Series:
        """The exponential of ``predict_log_partial_hazard``.

        Parameters
        ----------
        df
            As in ``predict_survival_function``.
        """
        return np.exp(self.predict_log_partial_hazard(df))

    def _baseline(self, outcome: outcomes.Outcome, name: str) -> pd.DataFrame:
        return self._over_time(outcome, None, NewRows(self._fitted.fit.mean_row, pd.Index([name])))

    @property
    def baseline_survival_(self) -> pd.DataFrame:
        """Survival at the mean of the covariates, without any background mortality."""
        return self._baseline(outcomes.survival, "baseline survival")

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazard at the mean of the covariates."""
        return self._baseline(outcomes.cumulative_hazard, "baseline cumulative hazard")

    @property
    def baseline_hazard_(self) -> pd.DataFrame:
        """The hazard at the mean of the covariates: a rate, where Cox's model has steps."""
        return self._baseline(outcomes.hazard, "baseline hazard")

    @property
    def median_survival_time_(self) -> float:
        """The median for a row with the median, or commonest, value of each column."""
        return float(self.predict_median(self._fitted.centre).item())

    @property
    def mean_survival_time_(self) -> float:
        """The mean for that row."""
        return float(self.predict_expectation(self._fitted.centre).item())

    # Coefficients and measures of fit. None of them needs the posterior draws.

    @property
    def params_(self) -> pd.Series:
        """The log hazard ratios. Like Cox's, each is a mean over the follow-up."""
        names = pd.Index(self._fitted.design.names, name="covariate")
        return pd.Series(self._fitted.fit.coefficients, names, name="coef")

    @property
    def hazard_ratios_(self) -> pd.Series:
        """The exponential of ``params_``."""
        with np.errstate(over="ignore"):
            return np.exp(self.params_).rename("exp(coef)")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of ``params_``."""
        fit, names = self._fitted.fit, self.params_.index
        transform = fit.whitening.transform
        return pd.DataFrame(transform @ fit.effects.average_covariance @ transform.T, names, names)

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors of ``params_``."""
        return pd.Series(np.diag(self.variance_matrix_) ** 0.5, self.params_.index, name="se")

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """The normal intervals of ``params_``."""
        level = f"{100 * (1 - self.alpha):g}%"
        bounds = self.summary[[f"coef lower {level}", f"coef upper {level}"]]
        return bounds.set_axis([f"{level} lower-bound", f"{level} upper-bound"], axis=1)

    @property
    def summary(self) -> pd.DataFrame:
        """The table of coefficients, with the columns of ``CoxPHFitter``'s."""
        return statistics.wald_table(self.params_, self.standard_errors_, self.alpha)

    @cached_property
    def log_likelihood_(self) -> float:
        """The full log-likelihood, as of a parametric model; Cox's is a partial one."""
        fit = self._fitted.fit
        return fit.log_likelihood(self._fitted.data, fit.subjects)

    @property
    def AIC_(self) -> float:
        """It counts every parameter of the baseline, and the effects' effective number."""
        return statistics.information_criterion(self._fitted, self.log_likelihood_, 2.0)

    @property
    def BIC_(self) -> float:
        """It counts parameters as ``AIC_`` does."""
        penalty = np.log(self._fitted.data.rows.size)
        return statistics.information_criterion(self._fitted, self.log_likelihood_, penalty)

    @cached_property
    def concordance_index_(self) -> float:
        """Harrell's index for the partial hazards. It ignores weights and entry, as in Cox's."""
        fit, data = self._fitted.fit, self._fitted.data
        if data.censoring != "right":
            raise AttributeError("concordance_index_ needs right-censored data.")
        return statistics.concordance(fit, data, fit.subjects)

    def score(
        self,
        df: pd.DataFrame,
        scoring_method: Literal["log_likelihood", "concordance_index"] = "log_likelihood",
    ) -> float:
        """Score the fit on any rows, as ``lifelines.utils.k_fold_cross_validation`` does.

        Parameters
        ----------
        df : pandas.DataFrame
            With the fitted frame's columns. The weights may be left out.
        scoring_method : {"log_likelihood", "concordance_index"}
            The first is the mean for a row.
        """
        return statistics.score(self._fitted, df, scoring_method)

    def log_likelihood_ratio_test(self) -> StatisticalResult:
        """Test constant hazard ratios against no effects at all, as ``CoxPHFitter`` does.

        It takes the rows as independent, and leaves out any ``penalizer``.
        """
        return statistics.likelihood_ratio_test(self._fitted.fit)

    def print_summary(
        self,
        decimals: int = 2,
        style: Literal["ascii", "html", "latex"] | None = None,
        columns: Column | None = None,
        **kwargs: Any,
    ) -> None:
        """Print the summary.

        Parameters
        ----------
        decimals : int
            The number of decimal places.
        style : {"ascii", "html", "latex"}, optional
            By default, HTML in a notebook and plain text elsewhere.
        columns : list of str, optional
            The columns of ``summary`` to show.
        **kwargs
            Added as headers.
        """
        headers = statistics.headers(self._fitted, len(self.evidence_))
        headers.append(("log-likelihood", f"{self.log_likelihood_:.{decimals}f}"))
        footers = [("AIC", f"{self.AIC_:.{decimals}f}")]
        if self._fitted.data.censoring == "right":
            footers.insert(0, ("Concordance", f"{self.concordance_index_:.{decimals}f}"))
        show(self, headers, footers, decimals, style, columns, kwargs)

    def plot(
        self,
        columns: Column | None = None,
        hazard_ratios: bool = False,
        ax: "Axes | None" = None,
        **errorbar_kwargs: Any,
    ) -> "Axes":
        """Plot the coefficients with their intervals, the largest at the top.

        Parameters
        ----------
        columns : list of str, optional
            The coefficients to show. By default, all.
        hazard_ratios : bool
            Show hazard ratios, and not their logs.
        ax : matplotlib.axes.Axes, optional
            By default, the current axes.
        **errorbar_kwargs
            Passed to ``ax.errorbar``.
        """
        table = pd.concat([self.params_, self.confidence_intervals_], axis=1)
        return plots.coefficients(table, self.alpha, columns, hazard_ratios, ax, errorbar_kwargs)

    def plot_partial_effects_on_outcome(
        self,
        covariates: Hashable | Column,
        values: Iterable[Any],
        plot_baseline: bool = True,
        y: CurveName = "survival_function",
        *,
        times: Times | None = None,
        horizon: Time | None = None,
        ax: "Axes | None" = None,
        ci_show: bool = False,
        **kwargs: Any,
    ) -> "Axes":
        """Plot the curve as some columns vary, with the rest at their median or commonest value.

        Parameters
        ----------
        covariates : str or list of str
            Columns of the fitted frame.
        values : array-like
            For each curve, a value of each of those columns.
        plot_baseline : bool
            Also plot the row with every column at its median or commonest value.
        y : {"survival_function", "cumulative_hazard", "hazard", "cumulative_density", "density"}
            The function of time to plot.
        times : array-like, optional
            The times to plot.
        horizon : float, optional
            Carry the curves to this time. Past the end of follow-up they are dashed.
        ax : matplotlib.axes.Axes, optional
            By default, the current axes.
        ci_show : bool
            Show each curve's band.
        **kwargs
            As in ``Curve.plot_survival_function``; and ``cmap``, to colour the curves in order.
        """
        centre, style = self._fitted.centre, kwargs | {"horizon": horizon, "ci_show": ci_show}
        changes = plots.varied(centre, covariates, values)
        curves = [self.curve(centre | change, plots.describe(change)) for change in changes]
        baseline = self.curve(centre, "baseline") if plot_baseline else None
        return plots.partial_effects(curves, baseline, y, times, ax, style)

    def check_assumptions(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the model does not assume proportional hazards.

        Parameters
        ----------
        *args, **kwargs
            Not used.
        """
        raise NotImplementedError(_NOT_PROPORTIONAL)

    compute_residuals = compute_followup_hazard_ratios = check_assumptions
