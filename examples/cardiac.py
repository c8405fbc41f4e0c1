"""The paper's second analysis, on a public stand-in, and a backtest. Needs the examples extra.

The paper's heart-failure cohort is not public. This one is TRACE: 1,878 patients followed after a
heart attack, from R's timereg package by way of SurvSet.
"""

import matplotlib.pyplot as plt
from paper_analysis import analyse, models
from SurvSet.data import SurvLoader

from lifelines_egpd import AveragedEGPDFitter, backtest

plt.switch_backend("Agg")
cohort = SurvLoader().load_dataset(ds_name="TRACE")["df"]
years, died = cohort["time"], cohort["event"]

figure, ((left, right), cut_axes) = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
print("TRACE, a stand-in for the paper's cohort")
print(analyse(years, died, 25, left, right).round(3))
left.set(title="TRACE, all follow-up", xlabel="years", ylabel="survival")
right.set(title="Perturbations")

result = backtest(models() | {"Averaged": AveragedEGPDFitter()}, years, died)
print(result.table.drop(columns="note").round(3))
for ax in result.plot(cut_axes, ci_show=False):
    ax.set(xlabel="years", ylim=(0, 1.02))
figure.savefig("cardiac.png")
