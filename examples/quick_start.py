"""Fit the paper's three models to its bladder trial, then the average that is meant for forecasts.

The models, and the iterative algorithm that fits them, are from Janotti, Henriques-Rodrigues and
Pedroso de Lima, "Long-Term Tail Modeling in Survival Analysis via Extended Generalized Pareto
Distributions".
"""

import matplotlib.pyplot as plt
from lifelines import KaplanMeierFitter

from lifelines_egpd import (
    AveragedEGPDFitter,
    BernsteinEGPDFitter,
    BetaEGPDFitter,
    HistogramEGPDFitter,
    compare,
)
from lifelines_egpd.datasets import load_bladder

HORIZON = 180  # months

arm = load_bladder().query("arm == 'placebo'")
months, recurred = arm["months"], arm["recurred"]
print(
    "Veterans Administration bladder tumour trial, placebo arm: months to the first recurrence.\n"
    f"{len(arm)} patients, {recurred.sum()} recurrences, followed up to {months.max():g} months."
)

# Each of the three is fitted just as Kaplan-Meier is.
observed = KaplanMeierFitter().fit(months, recurred, label="Kaplan-Meier")
fits = [
    BetaEGPDFitter().fit(months, recurred, label="Beta"),
    BernsteinEGPDFitter().fit(months, recurred, label="Bernstein"),
    HistogramEGPDFitter().fit(months, recurred, label="Histogram"),
]
table = compare([observed, *fits], horizons=[12, 36, 120, HORIZON]).table
print("\nThe paper's three fitters, by its iterative algorithm")
print(table.filter(regex=r"km_distance|tail_index|^S\(").round(2).to_string(na_rep="-"))
print(
    "S(t) is the share free of recurrence at t months, and km_distance the largest gap from\n"
    "Kaplan-Meier, which stays flat once its data end. The three agree on the data, and differ\n"
    "beyond them."
)

average = AveragedEGPDFitter().fit(months, recurred, label="Average")
print("\nFor a forecast, use AveragedEGPDFitter: its 95% interval allows for the choice of tail.")
forecast = average.conditional_survival([12, 36, 120, HORIZON], given=0)
print(f"Share free of recurrence\n{forecast.round(2)}")
print(f"Mean months free of recurrence\n{average.restricted_mean([60, HORIZON]).round(1)}")

plt.switch_backend("Agg")
figure, (left, right) = plt.subplots(ncols=2, figsize=(11, 4.2), sharey=True, layout="constrained")
for ax in (left, right):
    observed.plot_survival_function(ax=ax, color="black", ci_show=False)
for fit, colour in zip(fits, ["#0072B2", "#D55E00", "#009E73"], strict=True):
    fit.plot_survival_function(horizon=HORIZON, ax=left, color=colour, ci_show=False)
average.plot_survival_function(horizon=HORIZON, ax=right, color="#7B3294")
left.set(title="The paper's three fitters", ylabel="share free of recurrence", ylim=(0, 1.02))
right.set(title="The average, with its 95% band")
for ax in (left, right):
    ax.set(xlabel="months")
figure.savefig("quick_start.png")
print("\nSaved quick_start.png")
