"""The curve against which large effects are estimated. It must be right over a vast range."""

from ..averaging.body import SplineFamily
from ..averaging.posteriors import on_fewer_times
from ..data.rows import Rows
from ..inference.log_posterior import LogPosterior
from ..inference.mode import maximize_by_newton
from ..models.prior import Prior
from ..models.trends import PiecewiseWeibull


def fit_spline(rows: Rows, tol: float, max_iter: int) -> PiecewiseWeibull:
    """The spline that is the body of an average, at its posterior mode."""
    rows, few_rows = on_fewer_times(rows)
    family = SplineFamily.of(rows, Prior().roughness)
    posterior = LogPosterior(family, few_rows, penalized=True)
    return family.model(maximize_by_newton(posterior, posterior.starts(), tol, max_iter).points)
