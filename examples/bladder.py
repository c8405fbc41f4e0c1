"""Fit the three EGPD models to both arms of the bladder trial, and save the paper's figures."""

import matplotlib.pyplot as plt
from paper_analysis import analyse

from lifelines_egpd.datasets import load_bladder

plt.switch_backend("Agg")
layout = {"ncols": 2, "figsize": (11, 4.2), "sharey": True, "layout": "constrained"}
survival, survival_axes = plt.subplots(**layout)
perturbation, perturbation_axes = plt.subplots(**layout)

arms = load_bladder().groupby("arm")
for (name, arm), left, right in zip(arms, survival_axes, perturbation_axes, strict=True):
    table = analyse(arm["months"], arm["recurred"], 150, left, right)
    print(f"\n{name} (sigma is in months; the paper's is this over 30)\n{table.round(3)}")
    left.set(title=name, xlabel="months", ylabel="free of recurrence")
    right.set(title=name)

survival.savefig("bladder_survival.png")
perturbation.savefig("bladder_perturbation.png")
print("\nSaved bladder_survival.png and bladder_perturbation.png")
