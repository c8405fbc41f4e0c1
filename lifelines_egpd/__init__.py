"""Survival extrapolation for lifelines, with extended generalized Pareto models."""

from . import _compat
from .comparison.backtest import backtest
from .comparison.compare import compare
from .competing.fitter import EGPDCompetingRisksFitter
from .competing.risks import CompetingRisks
from .data.published_curves import reconstruct_ipd
from .evidence.sources import ExpertOpinion, SurvivorCounts
from .fitters.averaged import AveragedEGPDFitter
from .fitters.single import BernsteinEGPDFitter, BetaEGPDFitter, HistogramEGPDFitter
from .fitters.tail import TailEGPDFitter
from .life_tables.background import BackgroundMortality
from .messages import ExtrapolationWarning, InputWarning, MisfitWarning
from .models.prior import Prior
from .prediction.contrast import Contrast
from .prediction.curve import Curve
from .prediction.partitioned import PartitionedSurvival
from .regression.fitter import EGPDRegressionFitter

_compat.install()

__version__ = "0.4.0"

__all__ = [
    "AveragedEGPDFitter",
    "BackgroundMortality",
    "BernsteinEGPDFitter",
    "BetaEGPDFitter",
    "CompetingRisks",
    "Contrast",
    "Curve",
    "EGPDCompetingRisksFitter",
    "EGPDRegressionFitter",
    "ExpertOpinion",
    "ExtrapolationWarning",
    "HistogramEGPDFitter",
    "InputWarning",
    "MisfitWarning",
    "PartitionedSurvival",
    "Prior",
    "SurvivorCounts",
    "TailEGPDFitter",
    "backtest",
    "compare",
    "reconstruct_ipd",
]
