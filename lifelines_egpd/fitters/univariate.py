"""What the univariate fitters share: a fit, held as a result and read through its ``Curve``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack

import numpy as np
import pandas as pd
from lifelines.fitters import UnivariateFitter

from ..data import columns, records, validator
from ..data.rows import Rows
from ..evidence.sources import check_one_group, read_evidence
from ..hints import Column, Hazard, Numbers, Rounding, Seed, Time, Times
from ..inference import diagnostics
from ..inference.estimators import Estimator, Fit, Start
from ..inference.prior_predictive import prior_draws
from ..inference.result import Result
from ..iterative.algorithm import MAX_ITER, TOL
from ..life_tables.background import BackgroundMortality, expected_of, population_of
from ..models.prior import Prior
from ..numerics import Array
from ..prediction import plots, shown_evidence
from ..prediction.clock import Clock
from ..prediction.curve import Curve
from ..prediction.sources import MadeDraws, Origin, required_draws
from ..status import Status
from . import settings, summary
from .lifecycle import keeps_findings
from .lifelines_interface import NOT_A_BASE
from .options import FitKeywords, Sources
from .tail_outputs import TailOutputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each draw from a prior is picked from many, which all have to be held at once.
MAX_PRIOR_DRAWS = 10_000


class UnivariateEGPDFitter(TailOutputs):
    """A subclass chooses the estimator, and adds the attributes of its own parameters."""

    _KNOWN_MODEL = True
    _estimate_name = "survival_function_"
    hazard: Hazard | None = None
    _origin: Origin
    _curve: Curve | None = None

    def __init__(
        self,
        *,
        cure: bool | None = None,
        hazard: Hazard | None = None,
        prior: Prior | None = None,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        n_draws: int = 500,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        alpha: float = 0.05,
        label: str | None = None,
    ) -> None:
        self.cure, self.hazard, self.prior = cure, hazard, prior
        self.tol, self.max_iter = tol, max_iter
        self.n_draws, self.random_state, self.n_jobs = n_draws, random_state, n_jobs
        self._set_up(alpha, label)

    def _set_up(self, alpha: float, label: str | None) -> None:
        # The parametric constructor only prepares lifelines' own optimiser.
        UnivariateFitter.__init__(self, alpha=alpha, label=label)
        self._state: Result | None = None
        self._alpha_swap: tuple[float, float] | None = None
        self._ci_labels: list[str] | None = None
        self._timeline: Array | None = None
        self._check_settings()

    def _check_settings(self) -> None:
        settings.check(self)

    def _estimator(self, data: records.Records | None, tol: float, max_iter: int) -> Estimator:
        """Without ``data`` it is for drawing from the prior."""
        raise NotImplementedError

    def _estimate(self, estimator: Estimator, rows: Rows, start: Start) -> tuple[Estimator, Fit]:
        return estimator, estimator.fit(rows, start)

    @keeps_findings
    def fit(
        self,
        durations: Column,
        event_observed: Column | None = None,
        timeline: Times | None = None,
        *,
        entry: Column | None = None,
        weights: Column | None = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        show_progress: bool = False,
        initial_point: Numbers | None = None,
        fit_options: Mapping[str, float] | None = None,
        background: BackgroundMortality | None = None,
        rounding: Rounding | None = None,
        evidence: Sources | None = None,
    ) -> Self:
        """Fit to right-censored data. If it fails, an earlier fit stays as it was.

        Parameters
        ----------
        durations : array-like
            The time to the event or to censoring, in any unit. Rows pair by position.
        event_observed : array-like, optional
            1 for an event and 0 for a censored row. By default, all are events.
        timeline : array-like, optional
            The times at which to tabulate the curves. By default, 0 and the recorded times,
            thinned to about 1,000.
        entry : array-like, optional
            The time at which each row came under observation.
        weights : array-like, optional
            Whole numbers count repeated rows. Any others are sampling weights, whose scale makes
            no difference to the fit or its intervals.
        label : str, optional
            The name of the curves.
        alpha : float, optional
            One minus the level of the intervals, for this fit.
        ci_labels : (str, str), optional
            Names for the lower and upper columns of the bands.
        show_progress : bool
            Show a progress bar when the draws are made.
        initial_point : array-like, optional
            ``xi`` and ``sigma`` to start from. Further values are not used.
        fit_options : dict, optional
            ``tol`` and ``max_iter`` (or ``maxiter``), for this fit.
        background : BackgroundMortality, optional
            A known hazard from other causes, to which the model adds an excess.
        rounding : {"up", "down", "nearest", "none"}, optional
            How the times were rounded to whole periods, whose length is the smallest step between
            any two times. With "up", an event at 3 came during the third period. By default the
            average takes heavily tied times as "nearest", and the other fitters as "none". The
            iterative method cannot read periods, so ``"penalized"`` takes its place.
        evidence : list of SurvivorCounts and ExpertOpinion, optional
            Knowledge from outside these data. It does not count among the rows.
        """
        data = validator.read("right", {"durations": durations}, event_observed, entry, weights)
        options = label, alpha, ci_labels, show_progress, initial_point, fit_options, background
        return self._fit_data(data, timeline, *options, rounding, evidence)

    def fit_right_censoring(
        self,
        durations: Column,
        event_observed: Column | None = None,
        timeline: Times | None = None,
        *,
        entry: Column | None = None,
        weights: Column | None = None,
        **options: Unpack[FitKeywords],
    ) -> Self:
        """The same as ``fit``.

        Parameters
        ----------
        durations, event_observed, timeline, entry, weights, **options
            As in ``fit``.
        """
        return self.fit(
            durations, event_observed, timeline, entry=entry, weights=weights, **options
        )

    @keeps_findings
    def fit_left_censoring(
        self,
        durations: Column,
        event_observed: Column | None = None,
        timeline: Times | None = None,
        *,
        entry: Column | None = None,
        weights: Column | None = None,
        **options: Unpack[FitKeywords],
    ) -> Self:
        """Fit where a censored row had its event at some time before its duration.

        The iterative method cannot do this, so ``"penalized"`` takes its place.

        Parameters
        ----------
        durations, event_observed, timeline, entry, weights, **options
            As in ``fit``.

        Examples
        --------
        >>> from lifelines.datasets import load_nh4
        >>> from lifelines_egpd import BetaEGPDFitter
        >>> rain = load_nh4()
        >>> BetaEGPDFitter().fit_left_censoring(rain["NH4.mg.per.L"], ~rain["Censored"]).method_
        'penalized'
        """
        data = validator.read("left", {"durations": durations}, event_observed, entry, weights)
        return self._fit_data(data, timeline, **options)

    @keeps_findings
    def fit_interval_censoring(
        self,
        lower_bound: Column,
        upper_bound: Column,
        event_observed: Column | None = None,
        timeline: Times | None = None,
        *,
        entry: Column | None = None,
        weights: Column | None = None,
        **options: Unpack[FitKeywords],
    ) -> Self:
        """Fit where each event is known to lie between two times.

        The iterative method cannot do this, so ``"penalized"`` takes its place.

        Parameters
        ----------
        lower_bound, upper_bound : array-like
            Equal for an exact time. ``upper_bound`` is ``inf`` for a right-censored row.
        event_observed : array-like, optional
            If given, it must be 1 exactly where the bounds are equal.
        timeline, entry, weights, **options
            As in ``fit``.

        Examples
        --------
        >>> from lifelines.datasets import load_diabetes
        >>> from lifelines_egpd import BetaEGPDFitter
        >>> visits = load_diabetes()
        >>> fitter = BetaEGPDFitter().fit_interval_censoring(visits["left"], visits["right"])
        >>> round(fitter.median_survival_time_)
        16
        """
        bounds = {"lower_bound": lower_bound, "upper_bound": upper_bound}
        data = validator.read("interval", bounds, event_observed, entry, weights)
        return self._fit_data(data, timeline, **options)

    def _fit_data(
        self,
        data: records.Records,
        timeline: Times | None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        show_progress: bool = False,
        initial_point: Numbers | None = None,
        fit_options: Mapping[str, float] | None = None,
        background: BackgroundMortality | None = None,
        rounding: Rounding | None = None,
        evidence: Sources | None = None,
    ) -> Self:
        self._check_settings()
        if alpha is not None and not 0 < alpha <= 1:
            raise ValueError(f"alpha must be between 0 and 1; got {alpha!r}.")
        if ci_labels is not None and np.shape(ci_labels) != (2,):
            raise ValueError(f"ci_labels must be two names, lower then upper; got {ci_labels!r}.")
        times = None if timeline is None else np.sort(Clock.of(data).times(timeline, "timeline"))
        data = validator.with_rounding(data, rounding)
        if background is not None:
            people = population_of(background, len(data.lower))
            data = replace(data, expected=expected_of(people, data))
        known, about = read_evidence(evidence, data.timedeltas)
        check_one_group(known, about)
        if known is not None and data.expected is not None:
            known = replace(known, background=data.expected.between(known.start, known.stop))
        validator.check_fittable(data)
        estimator = self._estimator(data, *settings.limits(fit_options, self.tol, self.max_iter))
        if known is not None and estimator.name == "iterative":
            raise ValueError('Outside evidence needs the joint likelihood. Use method="penalized".')
        start = settings.start(initial_point, data.rows)
        estimator, fit = self._estimate(replace(estimator, evidence=known), data.rows, start)
        result = Result(data, estimator, fit, settings.seed(self.random_state), bool(show_progress))
        diagnostics.check_fit(result)

        self._hold(result)
        self._timeline, self._origin = times, Origin(result.seed)
        self._ci_labels = None if ci_labels is None else list(ci_labels)
        self._alpha_swap = settings.swap_alpha(self.alpha, self._alpha_swap, alpha)
        self.alpha: float = self._alpha_swap[1]
        default = self._class_name.replace("Fitter", "") + "_estimate"
        self._label = next(x for x in (label, self.label, default) if x is not None)
        return self

    # The result and its curve.

    @property
    def _result(self) -> Result:
        return self._required_state()

    @property
    def curve_(self) -> Curve:
        """The fitted ``Curve``, which every output is read from. A refit leaves it as it is."""
        result, source, curve = self._result, self._lazy_draws, self._curve
        if curve is None or curve.source is not source or curve.label is not self.label:
            curve = self._curve = Curve(
                result.model,
                source,
                origin=self._origin,
                clock=Clock.of(result.data),
                follow_up=result.data.rows.last_time,
                label=self.label,
                alpha=self.alpha,
                excess=result.fit.model,
                data=result.data,
                chosen_timeline=self._timeline,
                ci_labels=self._ci_labels,
                widened=result.estimator.legacy,
                guessed_cure=result.guessed_cure,
                evidence=shown_evidence.Marks.of(result),
            )
        return curve

    @property
    def timeline(self) -> Array:
        """The times of the tables: by default 0 and the recorded times, thinned to about 1,000."""
        return self.curve_.timeline

    @timeline.setter
    def timeline(self, times: Times) -> None:
        self._timeline = np.sort(self.curve_.clock.times(times, "timeline"))
        for name in self._derived() - {"_source", "_censoring_type"}:  # the draws still hold
            delattr(self, name)

    @property
    def method_(self) -> str:
        """The method that made this fit."""
        return self._result.estimator.name

    @property
    def converged_(self) -> bool:
        """False if the fit cycled or ran out of steps."""
        return self._result.fit.status == Status.CONVERGED

    @property
    def n_iter_(self) -> int:
        """The number of steps taken."""
        return self._result.fit.steps

    @property
    def draw_counts_(self) -> pd.Series:
        """How many draws converged, cycled, did not settle and failed. Only the last are unused."""
        draws = self._lazy_draws.make()
        counts = np.bincount(draws.status if draws else np.zeros(0, int), minlength=len(Status))
        return pd.Series(counts, [status.name.lower() for status in Status], name="draws")

    @property
    def evidence_(self) -> pd.DataFrame:
        """Each statement of the outside evidence, beside the fit's figure for it.

        ``source`` is its position in ``evidence``. ``stated`` is survival from ``start`` to
        ``stop``, with its 95% range. ``hazard_ratio`` is that of a ``shape_only`` source to ours.
        """
        return shown_evidence.table(self._result)

    def prior_curve(self, follow_up: Time, survival: float = 0.5) -> Curve:
        """What the priors say before any data, as a ``Curve`` with all of its bands and plots.

        The priors leave the level of the curve open, so it is set by what you expect to see. The
        estimate is the most central draw.

        Parameters
        ----------
        follow_up : float
            The length of the follow-up that you have in mind. Times are in its unit.
        survival : float
            About what share is left at the end of it.

        Examples
        --------
        >>> from lifelines_egpd import AveragedEGPDFitter, Prior
        >>> before = AveragedEGPDFitter(prior=Prior(xi=(1, 0.2))).prior_curve(36, survival=0.6)
        >>> before.confidence_interval_at_times([36, 360]).round(1)
               lower  upper
        36.0     0.6    0.6
        360.0    0.0    0.6
        >>> ax = before.plot_hazard(horizon=120)
        """
        self._check_settings()
        clock = Clock(columns.is_timedelta(columns.column(follow_up, "follow_up")))
        end, seed = clock.span(follow_up, "follow_up"), settings.seed(self.random_state)
        if not isinstance(survival, float | np.floating) or not 0 < survival < 1:
            raise ValueError(f"survival must be between 0 and 1, such as 0.6; got {survival!r}.")
        size = columns.whole_number(self.n_draws, "n_draws, for a prior,", 1, MAX_PRIOR_DRAWS)
        estimator = self._estimator(None, self.tol, self.max_iter)
        estimate, draws = prior_draws(estimator, end, survival, size, seed)
        return Curve(
            estimate,
            MadeDraws(draws),
            origin=Origin(seed),
            clock=clock,
            follow_up=end,
            label="prior",
            alpha=self.alpha,
        )

    def plot_perturbation(self, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
        """Plot the density of the perturbation ``H``. That of the plain GPD is flat at 1.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **kwargs
            Passed to ``ax.plot``.
        """
        return plots.perturbations(self._result.fit.model, self.label, ax, kwargs)

    # The parameters. Every free one of the perturbation has a row, and so counts in AIC and BIC.

    @property
    def params_(self) -> pd.Series:
        """The estimate of each parameter."""
        pairs = self._result.model.coefficients().items()
        return pd.Series({name: values[0] for name, (values, _) in pairs}, name="coef")

    @property
    def _fitted_parameter_names(self) -> list[str]:
        if self._state is None:  # only a model that wraps this one asks so early
            raise AttributeError(NOT_A_BASE)
        return list(self._state.model.coefficients())

    @property
    def _fitted_parameters_(self) -> Array:
        return self.params_.to_numpy()

    @property
    def _compare_to_values(self) -> Array:
        return np.array([null for _, null in self._result.model.coefficients().values()])

    @cached_property
    def log_likelihood_(self) -> float:
        """That of the rows under the estimate, with their weights as given."""
        return float(self._result.log_likelihood(self._result.fit.model)[0])

    @property
    def AIC_(self) -> float:
        """Akaike's criterion. Sampling weights are rescaled to sum to their effective size."""
        return self._criterion(2.0)

    @property
    def BIC_(self) -> float:
        """Schwarz's criterion. Sampling weights are rescaled to sum to their effective size."""
        return self._criterion(np.log(self._result.data.rows.size))

    def _criterion(self, penalty: float) -> float:
        deviance = -2 * self._result.data.rows.ess_per_weight * self.log_likelihood_
        return deviance + penalty * len(self._fitted_parameter_names)

    def _parameter_draws(self) -> pd.DataFrame:
        pairs = required_draws(self._lazy_draws).coefficients().items()
        return pd.DataFrame({name: values for name, (values, _) in pairs})

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of the parameters over the draws."""
        return summary.covariance(self._parameter_draws())

    @property
    def summary(self) -> pd.DataFrame:
        """Each parameter with its standard error, percentile interval and ``p``, from the draws.

        ``p`` is twice the share of draws on the far side of ``cmp to``, so it agrees with the
        interval, and cannot fall below about ``2 / n_draws``. ``z`` is in standard errors.
        """
        draws = self._parameter_draws() if self.n_draws else None
        null, widened = self._compare_to_values, self.curve_.widened
        return summary.table(self.params_, null, draws, self.alpha, widened)

    def _headers(self) -> list[tuple[str, str]]:
        return [("method", self.method_)]

    def print_summary(
        self,
        decimals: int = 2,
        style: Literal["ascii", "html", "latex"] | None = None,
        columns: Sequence[str] | None = None,
        **kwargs: Any,
    ) -> None:
        """Print the summary.

        Parameters
        ----------
        decimals : int
        style : {"ascii", "html", "latex"}, optional
        columns : list of str, optional
            The columns of ``summary`` to show. The average shows its parameters only if asked so.
        **kwargs
            Added as headers.
        """
        data, counts, stated = self._result.data, self.draw_counts_, len(self.evidence_)
        headers = [
            ("label", str(self.label)),
            ("number of observations", f"{data.weights.sum():.15g}"),
            ("number of events observed", f"{data.weights[data.observed].sum():.15g}"),
            *[("effective sample size", f"{data.rows.size:.1f}")] * (not data.rows.frequencies),
            *self._headers(),
            *summary.tail_lines(self._result, self.curve_, self.findings_, decimals),
            *[("background mortality", "yes; the parameters are the excess")] * bool(data.expected),
            *[("outside evidence", f"{stated} statement(s); see evidence_")] * bool(stated),
            ("converged", f"{'yes' if self.converged_ else 'no'}, after {self.n_iter_} steps"),
            ("draws", ", ".join(f"{n} {name}" for name, n in counts[counts > 0].items()) or "none"),
            ("log-likelihood", f"{self.log_likelihood_:.{decimals}f}"),
        ]
        footers = [("AIC", f"{self.AIC_:.{decimals}f}")]
        outlook = None if columns is not None else self._outlook()
        if outlook is not None:
            footers.append(("parameters", "see the attribute summary"))
        summary.show(self, headers, footers, decimals, style, columns, kwargs, outlook)

    def _outlook(self) -> pd.DataFrame | None:
        """A table to lead the printed summary, in place of the parameters."""
        return None
