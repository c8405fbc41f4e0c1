"""The averaged fitter."""

import pandas as pd

from ..averaging.average import AveragedFit
from ..averaging.forecast import average
from ..averaging.report import members_table
from ..data.records import Records
from ..inference.estimators import Estimator
from . import summary
from .settings import public
from .univariate import UnivariateEGPDFitter


@public
class AveragedEGPDFitter(UnivariateEGPDFitter):
    """The fitter to use for extrapolation: a weighted mean of penalized fits that share a body.

    One member fits the whole curve. The others follow it at first, then go on as tails of their
    own: two Pareto tails fitted to the late follow-up alone, two that carry on a trend in the
    hazard, and two that level off at a cure. Their weights depend on the trend of the hazard and
    on how many have failed, by a rule that was learned on real cohorts. Each gives its share of the
    draws, so the band holds their disagreement as well as the uncertainty of each.

    Parameters
    ----------
    cure : bool or None
        None weighs a cure as one possibility, so the curve mostly levels off above 0 and, without
        a life table, its mean is infinite. True gives every member a cured fraction, and False
        none.
    hazard : {"rising"}, optional
        Say "rising" for ageing, or for one mode of wear. Past the data the hazard then doesn't
        fall, nobody is cured, and the mean is finite. With a life table it speaks of the excess.
        It harms the fit to a mix of weak and strong units, and warns if the data show a fall.
    prior : Prior, optional
        For the three Pareto members. Unless it says otherwise, ``xi`` is Normal(0.5, 0.5), or
        Normal(0, 0.3) with ``cure=True``.
    tol : float
        A member's search stops once a step raises its log posterior by less than ``tol**2``.
    max_iter : int
        Bounds the steps of each member's search.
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
        The weight and tail of each member.

    Examples
    --------
    >>> from lifelines_egpd import AveragedEGPDFitter
    >>> from lifelines_egpd.datasets import load_bladder
    >>> arm = load_bladder().query("arm == 'placebo'")
    >>> fitter = AveragedEGPDFitter().fit(arm["months"], arm["recurred"])
    >>> fitter.members_[["weight", "start"]].round(2)
                weight  start
    member
    whole         0.46    0.0
    last half     0.08   17.0
    last third    0.04   17.0
    trend         0.07   17.0
    rising        0.03   17.0
    cure          0.23   17.0
    late cure     0.09   17.0
    """

    def _estimator(self, data: Records | None, tol: float, max_iter: int) -> Estimator:
        expected = None if data is None else data.expected
        return average(self.prior, self.cure, self.hazard, tol, max_iter, expected)

    @property
    def members_(self) -> pd.DataFrame:
        """For each member: its ``weight``, and the ``start``, ``xi`` and ``sigma`` of its tail.

        ``xi`` is 0 for a tail that is lighter than any Pareto's. In a member with a cure, it
        and ``sigma`` are those of the uncured.
        """
        return members_table(self._result.fit.model)

    @property
    def xi_(self) -> float:
        """The estimate of ``tail_index``. In a fit from before 0.4, the largest member's."""
        if isinstance(self._result.fit, AveragedFit):
            return super().xi_
        return self._result.uncured_tail_index

    def _outlook(self) -> pd.DataFrame:
        return summary.outlook(self.curve_)

    def _headers(self) -> list[tuple[str, str]]:
        rows = [
            (f"member '{name}'", f"weight {member.weight:.2f}, tail from {member.start:g}")
            for name, member in self.members_.iterrows()
        ]
        return rows + super()._headers()
