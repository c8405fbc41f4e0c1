"""The fitter for data that reach their tail."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..averaging.average import AveragedFit
from ..averaging.report import members_table
from ..averaging.thresholds import over_thresholds
from ..data.records import Records
from ..data.rows import Rows
from ..inference.estimators import Estimator, Fit, Start
from . import summary
from .settings import public
from .univariate import UnivariateEGPDFitter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What to use for all that this fitter refuses.
_INSTEAD = "Use AveragedEGPDFitter for that."


@public
class TailEGPDFitter(UnivariateEGPDFitter):
    """The fitter for high quantiles and the tail index, when the data reach their tail.

    It suits claims under policy limits, and long durations, where everyone has the event in the
    end. If follow-up stops while many are still at risk, use ``AveragedEGPDFitter``.

    The body of the curve is a penalized spline for the hazard, which follows the data closely. Of
    ``n`` events, the last ``n ** 0.6`` or so lie in the tail. That is an average of twelve models:
    a generalized Pareto, a Pareto and a Weibull tail, each fitted above four thresholds. A model
    has more weight the more events it uses, and less the worse it fits them. Each gives its share
    of the draws, so intervals include the doubt about the threshold and the kind of tail.

    It takes weights, late entry, and left and interval censoring. Times may be tied or heaped on
    round numbers. If all the data lie above one reporting threshold, it needs no ``entry``, and
    then describes the reported values. ``fit`` refuses ``background`` and ``evidence``.

    Parameters
    ----------
    cure : False or None
        There is no cured fraction, so True is an error.
    hazard : None
        The data choose how the hazard ends, so "rising" is an error.
    prior : Prior, optional
        Its ``xi`` is a normal prior on the index of the generalized Pareto and Pareto tails. The
        Weibull tails lose weight as far as it rules out an index of 0. The default is a hyperbolic
        prior around 0.3, with 95% of its mass between -0.3 and 0.9. ``roughness`` is the body's.
    tol : float
        A model's search stops once a step raises its log posterior by less than ``tol**2``.
    max_iter : int
        Bounds the steps of each model's search.
    n_draws : int
        The draws behind every interval. They are made on first use, and 0 turns them off.
    random_state : int, numpy.random.Generator or None
        Seeds the draws.
    n_jobs : int, optional
        Workers for the draws, as in joblib. It does not change the numbers.
    alpha : float
        One minus the level of the intervals.
    label : str, optional
        The name of the curves.

    Attributes
    ----------
    curve_ : Curve
        Its outputs and plots are the fitter's too.
    xi_ : float
        The estimate of ``tail_index``: the weighted mean of the models' indices.
    members_ : pandas.DataFrame
        The weight, threshold and tail of each model.

    Examples
    --------
    Claims with a tail index of 0.5, of which those above a limit of 10 are censored. The true 99.9%
    quantile is 31.6.

    >>> import numpy as np
    >>> from lifelines_egpd import TailEGPDFitter
    >>> claims = 1 + np.random.default_rng(0).pareto(2, 5000)
    >>> fitter = TailEGPDFitter().fit(claims.clip(max=10), claims < 10)
    >>> round(fitter.xi_, 1)
    0.5
    >>> estimate, lower, upper = fitter.quantiles(0.999).iloc[0]
    >>> bool(lower < 31.6 < upper)
    True
    """

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.cure:
            raise ValueError(f"TailEGPDFitter has no cured fraction. {_INSTEAD}")
        if self.hazard:
            raise ValueError(f'TailEGPDFitter cannot take hazard="rising". {_INSTEAD}')

    def _estimator(self, data: Records | None, tol: float, max_iter: int) -> Estimator:
        if data is not None and data.expected is not None:
            raise ValueError(f"TailEGPDFitter cannot take background mortality. {_INSTEAD}")
        return over_thresholds(self.prior, tol, max_iter)

    def _estimate(self, estimator: Estimator, rows: Rows, start: Start) -> tuple[Estimator, Fit]:
        if estimator.evidence is not None:
            raise ValueError(
                f"TailEGPDFitter cannot take outside evidence. {_INSTEAD} Knowledge of the tail "
                "index can be given here, as prior=Prior(xi=(mean, deviation))."
            )
        return super()._estimate(estimator, rows, start)

    @property
    def members_(self) -> pd.DataFrame:
        """For each component model: its ``weight``, ``threshold``, ``xi`` and ``sigma``.

        They are numbered from the lowest threshold. ``sigma`` is one over the hazard there, and
        ``xi`` is 0 for a Weibull tail.
        """
        fit = self._result.fit
        assert isinstance(fit, AveragedFit)
        table = members_table(fit.model).rename(columns={"start": "threshold"})
        return table.assign(threshold=[one.first for one in fit.posteriors.windows.values()])

    def plot_perturbation(self, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
        """Raise an error, since a spline stands in for the perturbation here. Use ``plot_tail``.

        Parameters
        ----------
        ax, **kwargs
            As for the other fitters.
        """
        raise ValueError(
            "The body of TailEGPDFitter is a spline for the hazard, so it has no perturbation "
            "density to plot. Use plot_hazard for the body, and plot_tail for the tail."
        )

    def _outlook(self) -> pd.DataFrame:
        return summary.high_quantiles(self.curve_)

    def _headers(self) -> list[tuple[str, str]]:
        rows = [
            (f"tail '{name}'", f"weight {member.weight:.2f}, fitted above {member.threshold:g}")
            for name, member in self.members_.query("weight > 0").iterrows()
        ]
        return rows + super()._headers()
