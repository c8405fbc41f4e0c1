"""A regression warns where a group is missed, and of rows far from the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from regression_cases import proportional

from lifelines_egpd import EGPDRegressionFitter


def fit(df, *columns, effects="fading", **options):
    return EGPDRegressionFitter(effects=effects, n_draws=0).fit(df, *columns, **options)


def test_bursts_in_one_level_are_named():
    rng = np.random.default_rng(6)
    plan = rng.choice(["monthly", "annual"], 2000, p=[0.8, 0.2])
    times = np.where(plan == "monthly", rng.geometric(0.06, 2000), 12 * rng.geometric(0.25, 2000))
    seen = rng.integers(1, 41, 2000)
    df = pd.DataFrame({"plan": plan, "T": np.minimum(times, seen), "E": times <= seen})
    with pytest.warns(StatisticalWarning, match="bursts where 'plan' is annual") as caught:
        fit(df, "T", "E", formula="plan", rounding="up")
    assert len(caught) == 1


def test_a_group_of_risk_that_is_missed_is_named():
    """The true effect is U-shaped, which no straight line follows."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 2000)
    df = pd.DataFrame({"x": x, "T": rng.exponential(np.exp(-2 * x**2))})
    with pytest.warns(StatisticalWarning, match="far from .* by rising hazard ratio"):
        fit(df, "T")
    fit(df, "T", formula="x + I(x**2)")


def test_rounded_times_warn_until_the_fit_is_told():
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    months = np.ceil(rng.exponential(7 * np.exp(-x / 2)))
    df = pd.DataFrame({"months": months.clip(max=24), "left": months <= 24, "x": x})
    with pytest.warns(StatisticalWarning, match="how they were rounded"):
        fit(df, "months", "left")
    told = fit(df, "months", "left", rounding="up")
    assert told.curve(df).predict(1) == pytest.approx((months > 1).mean(), abs=0.01)


def test_rows_far_outside_the_data_warn_and_name_the_covariate():
    df = proportional(300)
    fitter, near = fit(df, "T", "E"), df[:2].assign(age=df["age"].max() + 5)
    fitter.predict_median(near)
    for predict in (fitter.predict_median, fitter.curve, fitter.predict_survival_function):
        with pytest.warns(StatisticalWarning, match="'age' runs from .* is 150 in 1 row.*AFT"):
            predict(near.assign(age=[60, 150]))


def test_under_a_large_effect_a_short_way_outside_is_far():
    volts = np.repeat([10.0, 20, 40], 50)
    df = pd.DataFrame({"volts": volts, "T": np.random.default_rng(0).weibull(2, 150) / volts**3})
    fitter = fit(df, "T", formula="np.log(volts)", effects="constant")
    with pytest.warns(StatisticalWarning, match="volts"):
        fitter.curve({"volts": 6.5})


@pytest.mark.parametrize("method", ["fit", "fit_left_censoring"])
def test_findings_are_kept_pickled_and_printed(method, capsys):
    df = proportional(150).assign(one=1.0, again=lambda df: 2 * df["age"], E=1)
    fitter = EGPDRegressionFitter(n_draws=0)
    with pytest.warns(ConvergenceWarning, match="'one'.* constant, and .*'again'.* collinear"):
        getattr(fitter, method)(df, "T", "E")
    copy = pickle.loads(pickle.dumps(fitter))
    assert copy.findings_[["code", "affects"]].to_numpy().tolist() == [
        ["redundant-columns", "effects"]
    ]
    copy.print_summary()
    assert "[redundant-columns]" in capsys.readouterr().out
    assert fitter.fit(proportional(150), "T", "E").findings_.empty
