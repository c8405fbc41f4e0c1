"""The fitters of a single EGPD, which differ in their perturbation."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from ..data import columns
from ..data.records import Records
from ..data.rows import Rows
from ..hints import Seed
from ..inference import estimators
from ..inference.estimators import Estimator, Fit, Start
from ..inference.families import UNCURED_XI_PRIOR
from ..iterative.algorithm import MAX_ITER, TOL
from ..models.base import EGPD
from ..models.bernstein import Bernstein
from ..models.beta import Beta
from ..models.histogram import Histogram
from ..models.perturbation import Perturbation
from ..models.prior import XI_PRIOR, Prior, with_default_xi
from .settings import public
from .univariate import UnivariateEGPDFitter

Method = Literal["iterative", "mle", "penalized"]

_METHODS: dict[str, type[Estimator]] = {
    "iterative": estimators.Iterative,
    "mle": estimators.MaximumLikelihood,
    "penalized": estimators.Penalized,
}
# With more weights than rows the likelihood is flat in most directions, and without a prior the
# search crawls. So "mle" takes more only up to this many, which holds the paper's largest m, 140.
_MAX_SMOOTH_WEIGHTS = 150
# The same limit for a histogram, whose search is quicker.
_MAX_BINS = 500
# The binomial coefficients of a Bernstein polynomial overflow soon after this degree.
_MAX_M = 1000
# Refits on this many groups of times move a band by under half its Monte Carlo error on average.
_LIKELIHOOD_GROUPS = 100
# The same, for a perturbation that is estimated from the masses in bins.
_BIN_GROUPS = 256


class SingleFitter(UnivariateEGPDFitter):
    """A subclass names its perturbation in ``_kind``."""

    _kind: ClassVar[type[Perturbation]]

    def __init__(
        self,
        method: Method = "iterative",
        *,
        cure: bool = False,
        prior: Prior | None = None,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        n_draws: int = 500,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        alpha: float = 0.05,
        label: str | None = None,
    ) -> None:
        self.method, self.cure, self.prior = method, cure, prior
        self.tol, self.max_iter = tol, max_iter
        self.n_draws, self.random_state, self.n_jobs = n_draws, random_state, n_jobs
        self._set_up(alpha, label)

    def _check_settings(self) -> None:
        super()._check_settings()
        if not isinstance(self.method, str) or self.method not in _METHODS:
            raise ValueError(f"method must be one of {list(_METHODS)}; got {self.method!r}.")
        if self.prior is not None and self.method != "penalized":
            raise ValueError(f'method="{self.method}" has no prior. Use method="penalized".')
        if self.cure is None:
            raise ValueError("cure must be True or False. To weigh both, use AveragedEGPDFitter.")
        if self.cure and self.method == "iterative":
            raise ValueError('cure=True needs the joint likelihood. Use method="penalized".')

    def _estimator(self, data: Records | None, tol: float, max_iter: int) -> Estimator:
        method = self.method
        if method == "iterative" and data is not None:
            if data.expected is not None:
                raise ValueError(
                    'Background mortality needs the joint likelihood. Use method="penalized".'
                )
            if data.censoring != "right" or data.rounding not in (None, "none"):
                method = "penalized"
        if method == "iterative":
            groups = _LIKELIHOOD_GROUPS if self._kind.by_likelihood else _BIN_GROUPS
            return estimators.Iterative(self._kind, 1, tol, max_iter, groups=groups)
        xi = UNCURED_XI_PRIOR if self.cure else XI_PRIOR
        prior = with_default_xi(self.prior or Prior(), xi) if method == "penalized" else None
        return _METHODS[method](self._kind, 1, tol, max_iter, prior, bool(self.cure))

    @property
    def _egpd(self) -> EGPD:
        return self._result.fit.model.egpd()

    @property
    def xi_(self) -> float:
        """The tail index."""
        return float(self._egpd.xi[0, 0])

    @property
    def sigma_(self) -> float:
        """The scale, in the data's unit of time."""
        return float(self._egpd.sigma[0, 0])

    @property
    def perturbation_(self) -> Perturbation:
        """``H``, with ``cdf``, ``pdf`` and ``ppf`` on [0, 1], and ``weights`` if it has them."""
        return self._egpd.perturbation

    @cached_property
    def history_(self) -> pd.DataFrame:
        """The parameters and log-likelihood after each step, from the plain GPD at step 0.

        With ``method="mle"`` or ``"penalized"`` it has only the last step.
        """
        fit, cure = self._result.fit, self._result.estimator.cure
        states = fit.model if cure else EGPD.from_table(self._kind, fit.trail)
        table = {name.rstrip("_"): values for name, (values, _) in states.coefficients().items()}
        table["log_likelihood"] = self._result.log_likelihood(states)
        return pd.DataFrame(table, pd.Index(np.arange(1 - len(states), 1) + fit.steps, name="step"))


class WeightedFitter(SingleFitter):
    """For a perturbation that has ``m`` weights."""

    def __init__(
        self,
        m: int | Literal["auto"] = 10,
        method: Method = "iterative",
        *,
        cure: bool = False,
        prior: Prior | None = None,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        n_draws: int = 500,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        alpha: float = 0.05,
        label: str | None = None,
    ) -> None:
        self.m, self.method, self.cure, self.prior = m, method, cure, prior
        self.tol, self.max_iter = tol, max_iter
        self.n_draws, self.random_state, self.n_jobs = n_draws, random_state, n_jobs
        self._set_up(alpha, label)

    def _check_settings(self) -> None:
        super()._check_settings()
        if not (isinstance(self.m, str) and self.m == "auto"):
            columns.whole_number(self.m, 'm, if not "auto",', 1, _MAX_M)

    def _estimator(self, data: Records | None, tol: float, max_iter: int) -> Estimator:
        estimator = super()._estimator(data, tol, max_iter)
        if not isinstance(self.m, str):
            return replace(estimator, m=int(self.m))
        if data is None:
            raise ValueError('m="auto" is chosen by the data. Give a number to see its prior.')
        return estimator

    def _estimate(self, estimator: Estimator, rows: Rows, start: Start) -> tuple[Estimator, Fit]:
        if isinstance(self.m, str):
            return estimators.choose_m(estimator, rows, start)
        most = max(rows.size, _MAX_SMOOTH_WEIGHTS if self._kind.smooth else _MAX_BINS)
        if estimator.name == "mle" and self.m > most:
            raise ValueError(
                f'method="mle" takes an m of at most {most:.0f} on {rows.size:.0f} rows; got '
                f"{self.m}. The data cannot fix so many weights, and the search would not end. "
                'Lower m, or use method="penalized".'
            )
        return super()._estimate(estimator, rows, start)

    @property
    def m_(self) -> int:
        """The ``m`` of this fit."""
        return self._result.estimator.m

    def _headers(self) -> list[tuple[str, str]]:
        return [*super()._headers(), ("m", f"{self.m_}{', by AIC' * (self.m == 'auto')}")]


@public
class BetaEGPDFitter(SingleFitter):
    r"""The EGPD with a power perturbation.

    .. math:: F(t) = G(t)^\kappa, \qquad G(t) = 1 - (1 + \xi t / \sigma)^{-1/\xi}

    Parameters
    ----------
    method : {"iterative", "mle", "penalized"}, default "iterative"
        The iterative algorithm of Janotti, Henriques-Rodrigues and Pedroso de Lima; maximum
        likelihood; or the posterior mode under weak priors, which extrapolates best.
    cure : bool, default False
        Let a share of the cohort never have the event: see ``cured_fraction_``. It needs
        ``"penalized"`` or ``"mle"``, and the other parameters are then those of the uncured.
    prior : Prior, optional
        The priors of ``method="penalized"``, in place of the default ones.
    tol : float, default 1e-3
        The iteration stops once ``xi`` moves by less than this. The other methods stop once a
        step would raise the log-likelihood by less than ``tol**3``.
    max_iter : int, default 200
        The most steps of the iteration. The other methods may take half as many for each parameter.
    n_draws : int, default 500
        The number of bootstrap refits, or posterior draws, behind every interval. They are made on
        first use, and 0 turns them off.
    random_state : int, numpy.random.Generator or None, default 0
        The seed of the draws.
    n_jobs : int, optional
        The number of workers for the draws, as in joblib. It does not change the results.
    alpha : float, default 0.05
        One minus the level of the intervals.
    label : str, optional
        The name of the curves.

    Attributes
    ----------
    xi_, sigma_ : float
        The tail index, and the scale in the unit of the durations.
    kappa_ : float
        The power.
    curve_ : Curve
        The fitted curve. Its outputs and plots are the fitter's too.
    distribution_, perturbation_ : object
        The fitted distribution and its perturbation ``H``, each with ``cdf``, ``pdf`` and ``ppf``.
    findings_ : pandas.DataFrame
        All that the fit warned of.
    converged_, n_iter_, history_, method_, draw_counts_ : object
        How the fit and its draws went.

    Examples
    --------
    >>> from lifelines_egpd import BetaEGPDFitter
    >>> from lifelines_egpd.datasets import load_bladder
    >>> arm = load_bladder().query("arm == 'placebo'")
    >>> fitter = BetaEGPDFitter().fit(arm["months"], arm["recurred"])
    >>> round(fitter.xi_, 2), round(fitter.kappa_, 2)
    (1.69, 3.78)
    """

    _kind = Beta

    @property
    def kappa_(self) -> float:
        """The power. Above 1 the hazard starts at 0, and below 1 it starts at infinity."""
        return float(self.perturbation_.parameters[0, 0])


@public
class BernsteinEGPDFitter(WeightedFitter):
    r"""The EGPD with a smooth perturbation: a mixture of ``m`` Beta distributions.

    .. math:: F(t) = \sum_{k=1}^m w_k \, \mathrm{BetaCDF}(G(t); k, m - k + 1)

    Under heavy censoring the iterative method spreads the unobserved mass over the observed range,
    and its tail is much too short. Use ``method="penalized"`` there.

    Parameters
    ----------
    m : int or "auto", default 10
        The degree, from 1 to 1,000. "auto" takes the lowest AIC from 2 to 30.
    method : {"iterative", "mle", "penalized"}, default "iterative"
        The iterative algorithm of Janotti, Henriques-Rodrigues and Pedroso de Lima; maximum
        likelihood; or the posterior mode under weak priors, which extrapolates best.
    cure : bool, default False
        Let a share of the cohort never have the event: see ``cured_fraction_``. It needs
        ``"penalized"`` or ``"mle"``, and the other parameters are then those of the uncured.
    prior : Prior, optional
        The priors of ``method="penalized"``, in place of the default ones.
    tol : float, default 1e-3
        The iteration stops once ``xi`` moves by less than this. The other methods stop once a
        step would raise the log-likelihood by less than ``tol**3``.
    max_iter : int, default 200
        The most steps of the iteration. The other methods may take half as many for each parameter.
    n_draws : int, default 500
        The number of bootstrap refits, or posterior draws, behind every interval. They are made on
        first use, and 0 turns them off.
    random_state : int, numpy.random.Generator or None, default 0
        The seed of the draws.
    n_jobs : int, optional
        The number of workers for the draws, as in joblib. It does not change the results.
    alpha : float, default 0.05
        One minus the level of the intervals.
    label : str, optional
        The name of the curves.

    Attributes
    ----------
    xi_, sigma_ : float
        The tail index, and the scale in the unit of the durations.
    m_ : int
        The degree used.
    curve_ : Curve
        The fitted curve. Its outputs and plots are the fitter's too.
    distribution_, perturbation_ : object
        The fitted distribution and its perturbation ``H``, each with ``cdf``, ``pdf`` and ``ppf``.
    findings_ : pandas.DataFrame
        All that the fit warned of.
    converged_, n_iter_, history_, method_, draw_counts_ : object
        How the fit and its draws went.

    Examples
    --------
    >>> from lifelines_egpd import BernsteinEGPDFitter
    >>> from lifelines_egpd.datasets import load_bladder
    >>> arm = load_bladder().query("arm == 'placebo'")
    >>> round(BernsteinEGPDFitter(m=10).fit(arm["months"], arm["recurred"]).xi_, 2)
    0.5
    """

    _kind = Bernstein


@public
class HistogramEGPDFitter(WeightedFitter):
    r"""The EGPD with a perturbation whose density is constant on each of ``m`` bins.

    .. math:: F(t) = H(G(t)), \qquad H'(u) = m w_k \text{ for } (k - 1) / m < u \le k / m

    It follows Kaplan-Meier closely, and its hazard jumps at the bins' edges.

    Parameters
    ----------
    m : int or "auto", default 10
        The number of bins, from 1 to 1,000. "auto" takes the lowest AIC from 2 to 30.
    method : {"iterative", "mle", "penalized"}, default "iterative"
        The iterative algorithm of Janotti, Henriques-Rodrigues and Pedroso de Lima; maximum
        likelihood; or the posterior mode under weak priors, which extrapolates best.
    cure : bool, default False
        Let a share of the cohort never have the event: see ``cured_fraction_``. It needs
        ``"penalized"`` or ``"mle"``, and the other parameters are then those of the uncured.
    prior : Prior, optional
        The priors of ``method="penalized"``, in place of the default ones.
    tol : float, default 1e-3
        The iteration stops once ``xi`` moves by less than this. The other methods stop once a
        step would raise the log-likelihood by less than ``tol**2``.
    max_iter : int, default 200
        The most steps of the iteration. The other methods may take half as many for each parameter.
    n_draws : int, default 500
        The number of bootstrap refits, or posterior draws, behind every interval. They are made on
        first use, and 0 turns them off.
    random_state : int, numpy.random.Generator or None, default 0
        The seed of the draws.
    n_jobs : int, optional
        The number of workers for the draws, as in joblib. It does not change the results.
    alpha : float, default 0.05
        One minus the level of the intervals.
    label : str, optional
        The name of the curves.

    Attributes
    ----------
    xi_, sigma_ : float
        The tail index, and the scale in the unit of the durations.
    m_ : int
        The number of bins used.
    curve_ : Curve
        The fitted curve. Its outputs and plots are the fitter's too.
    distribution_, perturbation_ : object
        The fitted distribution and its perturbation ``H``, each with ``cdf``, ``pdf`` and ``ppf``.
    findings_ : pandas.DataFrame
        All that the fit warned of.
    converged_, n_iter_, history_, method_, draw_counts_ : object
        How the fit and its draws went.

    Examples
    --------
    >>> from lifelines_egpd import HistogramEGPDFitter
    >>> from lifelines_egpd.datasets import load_bladder
    >>> arm = load_bladder().query("arm == 'placebo'")
    >>> round(HistogramEGPDFitter(m=10).fit(arm["months"], arm["recurred"]).xi_, 2)
    0.89
    """

    _kind = Histogram
