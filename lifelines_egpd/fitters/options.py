"""The types of the keyword arguments that all the ways of fitting share."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from ..evidence.sources import ExpertOpinion, SurvivorCounts
from ..hints import Numbers, Rounding
from ..life_tables.background import BackgroundMortality

#: One source of outside evidence, or several.
Sources = SurvivorCounts | ExpertOpinion | Sequence[SurvivorCounts | ExpertOpinion]


class FitKeywords(TypedDict, total=False):
    """The keywords of ``UnivariateEGPDFitter.fit`` that are not columns of the data."""

    label: str | None
    alpha: float | None
    ci_labels: Sequence[str] | None
    show_progress: bool
    initial_point: Numbers | None
    fit_options: Mapping[str, float] | None
    background: BackgroundMortality | None
    rounding: Rounding | None
    evidence: Sources | None
