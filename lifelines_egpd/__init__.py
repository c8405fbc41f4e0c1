"""Survival extrapolation for lifelines, with extended generalized Pareto models."""

from .background import BackgroundMortality
from .comparison.backtest import backtest
from .comparison.compare import compare
from .contrast import Contrast
from .distributions.prior import Prior
from .fitters.averaged import AveragedEGPDFitter
from .fitters.bernstein import BernsteinEGPDFitter
from .fitters.beta import BetaEGPDFitter
from .fitters.histogram import HistogramEGPDFitter

__version__ = "0.1.0"

__all__ = [
    "AveragedEGPDFitter",
    "BackgroundMortality",
    "BernsteinEGPDFitter",
    "BetaEGPDFitter",
    "Contrast",
    "HistogramEGPDFitter",
    "Prior",
    "backtest",
    "compare",
]
