"""The paper's analysis of one cohort, shared by bladder.py and cardiac.py."""

import pandas as pd
from lifelines import ExponentialFitter, KaplanMeierFitter, MixtureCureFitter
from numpy import linspace

from lifelines_egpd import BernsteinEGPDFitter, BetaEGPDFitter, HistogramEGPDFitter

COLOURS = {"Beta": "#0072B2", "Bernstein": "#D55E00", "Histogram": "#009E73"}


def models():
    return {
        "Beta": BetaEGPDFitter(label="Beta"),
        "Bernstein": BernsteinEGPDFitter(m=10, label="Bernstein"),
        "Histogram": HistogramEGPDFitter(m=10, label="Histogram"),
        "Cure model": MixtureCureFitter(ExponentialFitter(), label="Cure model"),
    }


def analyse(durations, events, horizon, survival_ax, perturbation_ax):
    """Draw the fits and their perturbations, and return xi and sigma with their intervals."""
    fits = {name: model.fit(durations, events) for name, model in models().items()}
    cure, times = fits.pop("Cure model"), linspace(0, horizon, 300)

    kaplan_meier = KaplanMeierFitter().fit(durations, events, label="Kaplan-Meier")
    kaplan_meier.plot_survival_function(ax=survival_ax, color="black", ci_alpha=0.12)
    cure.survival_function_at_times(times).plot(ax=survival_ax, color="#CC79A7", linestyle="-.")
    for name, fit in fits.items():
        fit.plot_survival_function(horizon, ax=survival_ax, ci_show=False, color=COLOURS[name])
        fit.plot_perturbation(ax=perturbation_ax, color=COLOURS[name])
    survival_ax.set_ylim(0, 1.02)

    columns = ["coef", "coef lower 95%", "coef upper 95%"]
    return pd.concat(
        {name: fit.summary.loc[["xi_", "sigma_"], columns] for name, fit in fits.items()}
    )
