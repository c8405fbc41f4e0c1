"""A user's script, for mypy to read. It is not run. A comment names the error of a faulty call."""

from datetime import timedelta

import numpy as np
import pandas as pd

from lifelines_egpd import (
    AveragedEGPDFitter,
    BernsteinEGPDFitter,
    BetaEGPDFitter,
    Contrast,
    Curve,
    EGPDRegressionFitter,
    ExpertOpinion,
    HistogramEGPDFitter,
    Prior,
)

times, events = np.array([1.0, 2.0, 5.0]), [True, False, True]
opinion = ExpertOpinion(10, 0.1, 0.3)

fit = AveragedEGPDFitter(hazard="rising", random_state=np.random.default_rng(0))
fit.fit(times, events, rounding="up", evidence=[opinion], ci_labels=("low", "high"))
fit.fit([timedelta(3)], timeline=timedelta(5), fit_options={"tol": 0.1, "max_iter": 5})
fit.fit_interval_censoring(times, times + 1, label="arm", evidence=opinion).print_summary(3, "html")
power: float = BetaEGPDFitter("penalized", prior=Prior(xi=(0, 1))).fit(times).kappa_
degree: int = BernsteinEGPDFitter("auto").fit_left_censoring(range(1, 9)).m_
fit.plot_tail(horizon=timedelta(9), color="red")

fit.plot_tail(horizon="far")  # faulty: arg-type
AveragedEGPDFitter(hazard="falling")  # faulty: arg-type
AveragedEGPDFitter(draws=100)  # faulty: call-arg
BetaEGPDFitter("bayes")  # faulty: arg-type
HistogramEGPDFitter(m="best")  # faulty: arg-type
fit.fit(times, rounding="sideways")  # faulty: arg-type
fit.fit_right_censoring(times, rounding="sideways")  # faulty: arg-type
fit.fit_left_censoring(times, lable="arm")  # faulty: call-arg
fit.fit(3.0)  # faulty: arg-type
fit.fit(times, evidence=0.3)  # faulty: arg-type
fit.fit(times, background="table.csv")  # faulty: arg-type
fit.print_summary(style="markdown")  # faulty: arg-type
name: str = BetaEGPDFitter().fit(times).xi_  # faulty: assignment

curve: Curve = fit.curve_.with_hazard_ratio(1.4, interval=(1.1, 1.8))
curve.hazard_at_times([1, 2.5], label="arm")
curve.quantiles(0.999, given=1.0)
fit.restricted_mean(np.array([5, 10]), 0.035, start=2)
Contrast(fit, curve, waning=(3, 5)).restricted_mean_difference(10)

curve.hazard_at_times(times, wrong=1)  # faulty: call-arg
fit.hazard_at_times(times, wrong=1)  # faulty: call-arg
curve.quantiles("median")  # faulty: arg-type
curve.hazards_at_times(times)  # faulty: attr-defined
Contrast(1, curve)  # faulty: arg-type
Contrast(fit, "x")  # faulty: arg-type

trial = pd.DataFrame({"time": times, "died": events, "age": [50, 60, 70]})
regression = EGPDRegressionFitter(effects="constant", hazard="rising")
regression.fit(trial, "time", "died", formula="age", rounding="down")
Contrast(regression.curve({"age": 50}), regression.curve({"age": 60}))

EGPDRegressionFitter(effects="waning")  # faulty: arg-type
regression.fit(trial, "time", rounding="sideways")  # faulty: arg-type
regression.curve({"age": 50}).hazard_at_times(times, wrong=1)  # faulty: call-arg
