"""The spline, splices and their mixtures, against SciPy's integrals of their hazards."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from lifelines_egpd.models.composite import Mixture
from lifelines_egpd.models.splice import Splice
from lifelines_egpd.models.trends import PiecewiseWeibull, Weibull
from lifelines_egpd.prediction import outcomes

KNOTS = np.array([0.5, 1.0, 2.0, 4.0])
LOGS = np.array([[-2.0, -1.0, -1.5, 0.2], [-1.0, -1.0, 0.0, -0.5]])
BODY = PiecewiseWeibull(KNOTS, LOGS, np.array([[1.5], [1.1]]))
AGED = Splice(BODY, 3.5, Weibull(np.array([[4.0], [3.0]]), np.array([[1.3], [0.8]])), 2.0, 0.5)
NEW = Splice(BODY, 3.5, Weibull(np.array([[2.0], [5.0]]), np.ones((2, 1))), 0.0, 0.5)
MODELS = {
    "spline": BODY,
    "splice": AGED,
    "mixture": Mixture({"aged": AGED, "new": NEW}, np.array([[0.3, 0.7], [1.0, 0.0]])),
    "draws": Mixture({"aged": AGED, "new": NEW}, np.array([[0.0, 1.0], [1.0, 0.0]])),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("row", [0, 1])
def test_the_cumulative_hazard_is_the_integral_of_the_hazard(name, row):
    one, end = MODELS[name].take(np.array([row])), 6.0
    integral = quad(
        lambda t: outcomes.hazard(one, np.array([t])).item(), 0, end, points=one.breakpoints()
    )[0]
    found = outcomes.cumulative_hazard(MODELS[name], np.array([0, end]))[row]
    assert_allclose(found, [0, integral], rtol=1e-7)


@pytest.mark.parametrize("name", MODELS)
@np.errstate(all="ignore")
def test_each_row_may_have_its_own_times(name):
    model, times = MODELS[name], np.array([[0.0, 1e-30, 0.7, 3.2, 9.0], [5.0, 3.9, 2.0, 0.1, 0.0]])
    cumulative, log_hazard = model.hazards(times)
    assert_allclose(model.cumulative_hazard(times), cumulative, rtol=1e-14)
    for row in range(2):
        shared = model.hazards(times[row, None])
        assert_allclose([cumulative[row], log_hazard[row]], [one[row] for one in shared])


def test_a_mixture_reports_where_its_splices_bend():
    assert_allclose(MODELS["mixture"].breakpoints(), [0.5, 1, 2, 3, 4])


def test_a_weight_that_is_rounding_error_leaves_the_curve_alone():
    """Releases 0.1 and 0.2 stored such weights, and their fits keep their curves."""
    light, heavy = (Weibull(np.array([[sigma]]), np.ones((1, 1))) for sigma in (1.0, 100.0))
    mixture = Mixture({"light": light, "heavy": heavy}, np.array([[1.0, 1e-20]]))
    assert outcomes.cumulative_hazard(mixture, np.array([200.0])).item() == 200
    with np.errstate(all="ignore"):
        assert mixture.hazards(np.array([[200.0]]))[0].item() == 200
