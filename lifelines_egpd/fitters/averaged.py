"""The averaged fitter."""

import pandas as pd

from ..averaging.forecast import ForecastFit, average
from ..averaging.report import members_table
from ..data.records import Records
from ..inference.estimators import Estimator
from . import summary
from .settings import public
from .univariate import UnivariateEGPDFitter


@public
class AveragedEGPDFitter(UnivariateEGPDFitter):
    """The fitter to use for extrapolation: a weighted average of models that differ in their tails.

    Within the follow-up the curve is a penalized spline. As the data run out, four component models
    take over: two extended generalized Pareto tails, a Weibull that carries on the late trend of
    the hazard, and a model that levels off at a cure. Their weights depend on the trend of the
    hazard, by a rule that was learned on real cohorts. The posterior draws come from all four, so
    the band includes their disagreement as well as the uncertainty of each.

    Parameters
    ----------
    cure : bool or None
        With None, one of the component models has a cure. The curve then usually levels off above 0
        and, without a life table, its mean is infinite. With True every component has a cured
        fraction, and with False none has.
    hazard : {"rising"}, optional
        Set "rising" for ageing, or for a part that wears out in only one way. Past the data the
        hazard then does not fall, nobody is cured, and the mean is finite. With a life table this
        applies to the excess hazard. It is wrong for a mix of weak and strong units, and you get a
        warning if the data show a falling hazard.
    prior : Prior, optional
        Its ``xi`` and ``log_kappa`` are for the Pareto tails, and its ``roughness`` is for the
        spline. By default ``xi`` is Normal(0.5, 0.5), or Normal(0, 0.3) with ``cure=True``.
    tol : float
        The search for each mode stops once a step raises its log posterior by less than ``tol**2``.
    max_iter : int
        The largest number of steps in each search.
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
    members_ : pandas.DataFrame
        The weight and tail of each component model.
    features_ : pandas.Series
        The features of the data that set those weights.

    Examples
    --------
    >>> from lifelines_egpd import AveragedEGPDFitter
    >>> from lifelines_egpd.datasets import load_bladder
    >>> arm = load_bladder().query("arm == 'placebo'")
    >>> fitter = AveragedEGPDFitter().fit(arm["months"], arm["recurred"])
    >>> fitter.members_[["weight", "start"]].round(2)
               weight  start
    member
    whole        0.24  34.08
    last half    0.19  34.08
    trend        0.25  34.08
    cure         0.32  34.08
    """

    def _estimator(self, data: Records | None, tol: float, max_iter: int) -> Estimator:
        expected = None if data is None else data.expected
        return average(self.prior, self.cure, self.hazard, tol, max_iter, expected)

    @property
    def members_(self) -> pd.DataFrame:
        """For each component model: its ``weight``, and its tail's ``start``, ``xi`` and ``sigma``.

        ``xi`` is 0 for a tail that is lighter than any Pareto's. In a component with a cure, ``xi``
        and ``sigma`` describe the subjects who are not cured.
        """
        return members_table(self._result.fit.model)

    @property
    def features_(self) -> pd.Series:
        """The three features of the data from which the default weights are worked out.

        ``trend`` is roughly the slope of the log hazard against log time, over the follow-up.
        ``table_share`` is a life table's share of the hazard in the second half of the follow-up.
        ``left`` is the share of the cohort that has not had the event by its end.
        """
        if not isinstance(fit := self._result.fit, ForecastFit):
            raise AttributeError("A fit from before release 0.4 did not keep its features.")
        return pd.Series(fit.features, name="feature")

    @property
    def xi_(self) -> float:
        """The largest tail index among the component models, leaving aside any cure.

        It is that of the estimated curve in the limit, however little weight its component has. For
        an estimate of the index, with its interval, use ``tail_index``.
        """
        return self._result.uncured_tail_index

    def _outlook(self) -> pd.DataFrame:
        return summary.outlook(self.curve_)

    def _headers(self) -> list[tuple[str, str]]:
        rows = [
            (f"member '{name}'", f"weight {member.weight:.2f}, tail from {member.start:g}")
            for name, member in self.members_.iterrows()
        ]
        return rows + super()._headers()
