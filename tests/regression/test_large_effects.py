"""Proportional hazards with very large ratios, set against each group's own Kaplan-Meier curve."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter
from scipy.integrate import quad
from scipy.stats import weibull_min

from lifelines_egpd import EGPDRegressionFitter
from lifelines_egpd.averaging.body import breslow
from lifelines_egpd.data.rows import Rows
from lifelines_egpd.models.trends import PiecewiseWeibull

# The baseline's cumulative hazard is inverted. The last has a sharp turn, from shape 0.7 to 12.
GRID = np.geomspace(1e-12, 100, 5000)
BASELINES = {
    "Weibull": lambda hazard: hazard**0.25,
    "Gompertz": lambda hazard: np.log1p(1e6 * hazard),
    "bathtub": lambda hazard: np.interp(hazard, 1e-5 * GRID**0.7 + (GRID / 10) ** 12, GRID),
}
# Some of these cohorts end so abruptly that a member of the tail does too.
pytestmark = pytest.mark.filterwarnings("ignore:The member .* ended on the bound")


def cohort(baseline, x, log_ratio, seed=0):
    hazards = np.random.default_rng(seed).exponential(size=len(x)) / np.exp(log_ratio * x)
    return pd.DataFrame({"x": x, "T": BASELINES[baseline](hazards)})


@pytest.mark.parametrize(
    ("baseline", "x", "log_ratio", "effects"),
    [
        ("Weibull", np.arange(450) % 3 / 2, 15, "constant"),
        ("bathtub", np.arange(450) % 3 / 2, 15, "fading"),
        ("Gompertz", np.linspace(0, 1, 450), 15, "fading"),
        ("Gompertz", 1.0 * (np.arange(900) % 20 == 0), 8, "constant"),
        ("Weibull", np.arange(2000) % 2 / 1, 2.4, "fading"),
    ],
)
def test_each_group_follows_its_own_data(baseline, x, log_ratio, effects):
    df = cohort(baseline, x, log_ratio)
    fitter = EGPDRegressionFitter(effects=effects, n_draws=100).fit(df, "T")
    assert fitter.params_.item() == pytest.approx(log_ratio, abs=3 * fitter.standard_errors_.item())
    shares = np.array([0.9, 0.7, 0.5, 0.3, 0.1])
    for _, group in df.groupby(np.round(2 * x)):
        curve, times = fitter.curve(group), np.quantile(group["T"], 1 - shares)
        found = curve.survival_function_at_times(times).to_numpy()
        assert (abs(found - shares) < 2.5 * np.sqrt(shares * (1 - shares) / len(group))).all()
        lower, upper = curve.confidence_interval_at_times(times).to_numpy().T
        assert ((lower < found) & (found < upper)).all()


def test_a_close_predictor_has_the_medians_of_cox():
    rng = np.random.default_rng(3)
    times = rng.uniform(1, 50, 120)
    df = pd.DataFrame({"T": times, "x": times + rng.normal(0, 2, 120)})
    rows, fitter = pd.DataFrame({"x": [15.0, 25, 35, 45]}), EGPDRegressionFitter(n_draws=50)
    copy = pickle.loads(pickle.dumps(fitter.fit(df, "T")))
    wanted = CoxPHFitter().fit(df, "T").predict_median(rows)
    assert fitter.predict_median(rows).to_numpy() == pytest.approx(wanted.to_numpy(), abs=1)
    pd.testing.assert_frame_equal(*(one.curve(rows).restricted_mean(40) for one in (fitter, copy)))


def test_rounded_times_and_late_entry_under_large_effects():
    df = cohort("Gompertz", np.arange(900) % 3 / 2, 12)
    df = df.assign(T=np.ceil(df["T"]), entry=np.arange(900) % 2)
    df = df[df["entry"] < df["T"]]
    fitter = EGPDRegressionFitter(n_draws=0).fit(df, "T", entry_col="entry", rounding="up")
    for x, group in df.groupby("x"):
        times = np.unique(group["T"])
        wanted = KaplanMeierFitter().fit(group["T"], entry=group["entry"]).predict(times)
        found = fitter.curve({"x": x}).survival_function_at_times(times)
        assert found.to_numpy() == pytest.approx(wanted.to_numpy(), abs=0.05)


def test_the_spline_is_a_weibull_if_straight_and_always_integrates_its_hazard():
    knots, times = np.array([0.5, 1, 3, 4]), np.array([0, 0.2, 0.5, 2, 4])
    straight = PiecewiseWeibull(knots, np.log(2.5 * knots**2.5)[None], np.array([[2.5]]))
    assert straight.cumulative_hazard(times[None])[0] == pytest.approx(
        -weibull_min.logsf(times, 2.5)
    )
    bent = PiecewiseWeibull(knots, np.array([[-2.0, -1, -3, 0]]), np.array([[1.7]]))

    def hazard(time):
        return np.exp(bent.hazards(np.array([[time]]))[1].item())

    wanted = [quad(hazard, 0, time, points=knots)[0] for time in times]
    assert bent.cumulative_hazard(times[None])[0] == pytest.approx(wanted, rel=1e-6)


def test_breslow_is_that_of_lifelines():
    df = cohort("Weibull", np.linspace(0, 1, 60), 2).assign(E=np.arange(60) % 4 > 0)
    cox, times = CoxPHFitter().fit(df, "T", "E"), df["T"].to_numpy()
    risks = cox.predict_partial_hazard(df).to_numpy()
    at, _, found = breslow(Rows.of(times, np.where(df["E"], times, np.inf), relative_hazard=risks))
    assert found == pytest.approx(cox.baseline_cumulative_hazard_.loc[at].to_numpy().ravel())
