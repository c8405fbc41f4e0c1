"""All that exists only so that the pickles of releases 0.1 and 0.2 open with their numbers."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from . import storage
from .averaging.estimator import Averaged
from .averaging.members import WHOLE, Member
from .averaging.windows import left_truncate
from .comparison.compare import Comparison
from .data.records import Records
from .data.risk_sets import RiskSets
from .data.rounding import unround
from .data.rows import Rows
from .fitters.single import SingleFitter
from .fitters.univariate import UnivariateEGPDFitter
from .inference.draws import Job, Plan
from .inference.estimators import Estimator, Fit, Iterative, MaximumLikelihood, Penalized
from .inference.families import EGPDFamily
from .inference.log_posterior import LogPosterior
from .inference.result import Result
from .inference.sampling import from_the_prior
from .inference.smc import SamplerSettings
from .life_tables.background import DEFAULT_DEMOGRAPHICS, BackgroundMortality
from .life_tables.demographics import read_demographic
from .life_tables.readers import sex_key
from .life_tables.table import LifeTable
from .models.base import Model
from .models.perturbation import MAX_GPD_HAZARD
from .models.power_bernstein import PowerBernstein
from .models.splice import Splice
from .numerics import Array
from .prediction.contrast import Contrast
from .prediction.frozen import Distribution
from .prediction.pairing import Pairs
from .prediction.sources import Origin
from .regression.profiles import StandardisedSurvival
from .storage import Attributes, stored

# Those releases pickled some objects under their modules' names. Here is where each is now.
_MOVED_MODULES = {
    "background": "life_tables.background",
    "contrast": "prediction.contrast",
    "data.life_table": "life_tables.table",
    "data.population": "life_tables.table",
    "distribution": "prediction.frozen",
    "distributions": "models",
    "distributions.bernstein": "models.bernstein",
    "distributions.beta": "models.beta",
    "distributions.composite": "models.composite",
    "distributions.histogram": "models.histogram",
    "distributions.model": "models.base",
    "distributions.power_bernstein": "models.power_bernstein",
    "distributions.prior": "models.prior",
    "estimation": "inference",
    "estimation.observations": "data.rows",
    "estimation.sample": "data.risk_sets",
    "inputs": "data.records",
    "models.cure": "models.composite",
    "models.profiles": "regression.profiles",
}
# The classes that those modules held under other names, or that have left them.
_MOVED_CLASSES: dict[str, dict[str, type]] = {
    "contrast": {"_Arms": Pairs},
    "distributions.composite": {"Splice": Splice},
    "estimation.observations": {"Observations": Rows},
    "estimation.sample": {"Sample": RiskSets},
    "inputs": {"Data": Records},
    "models.profiles": {"Cohort": StandardisedSurvival},
}


@stored("power-bernstein")
class _Format2PowerBernstein(PowerBernstein):
    """It rounds differently, and a last digit can decide a Metropolis step, and so a whole band."""

    def _parts(self, y: Array, with_density: bool) -> tuple[Array, Array]:
        inner, log_density = self.inner.cumulative_and_log_density(y)
        near = np.minimum(inner, MAX_GPD_HAZARD)
        cumulative, outer = self.outer.cumulative_and_log_density(near)
        return cumulative + (inner - near), log_density + outer


@stored("penalized, format 1")
class _Format1Penalized(Penalized):
    """Its sampler always started from the prior."""

    def _jobs(self, posterior: LogPosterior, mode: Array, plan: Plan) -> list[Job]:
        return from_the_prior(posterior, plan)


@stored("averaged, format 1")
class _Format1Averaged(Averaged):
    """It has no ``members``: ``kind``, ``m`` and ``prior`` describe them."""

    def _draw_members(
        self, rows: Rows, fit: Fit, plan: Plan, turns: Array
    ) -> tuple[dict[str, Model], Array]:
        """Its three members were EGPDs, each sampled in full and spliced on with no fade."""
        rows = unround(rows)
        parts = {name: model for name, (_, model) in fit.model.parts().items()}
        posteriors, jobs = [], []
        for index, (name, model) in enumerate(parts.items()):
            seen = left_truncate(rows, model.tail_start(), parts[WHOLE]) if index else rows
            kind = type(model.egpd().perturbation)
            family = EGPDFamily(kind, 1 if name == "last half" else self.m, self.prior).on(seen)
            posteriors.append(LogPosterior(family, seen, penalized=True))
            jobs.append(from_the_prior(posteriors[-1], plan.branch(index, plan.size)))
        runs, models = plan.run(*jobs), dict[str, Model]()
        for name, posterior, (points, _) in zip(parts, posteriors, runs, strict=True):
            own, start = posterior.model(points), parts[name].tail_start()
            models[name] = Splice(models[WHOLE], start, own) if models else own
        return models, np.max([status for _, status in runs], axis=0)


@stored("result, format 2")
class _Format2Result(Result):
    """Its ``xi_`` counted members of no weight, and left out what evidence did to their tails."""

    @property
    def uncured_tail_index(self) -> float:
        return max(one.core().tail_index().item() for _, one in self.fit.model.parts().values())


def _result(items: Attributes, version: int) -> Result:
    items.setdefault("sampler", SamplerSettings())
    return (_Format2Result if version < 3 else Result)(**items)


def _estimator(today: type, in_format_1: type) -> Callable[[Attributes, int], Estimator]:
    """Release 0.2 marked an estimator of format 1 as ``legacy`` when it stored it again."""

    def build(items: Attributes, version: int) -> Estimator:
        legacy = version == 1 or items["legacy"]
        return (in_format_1 if legacy else today)(**items | {"legacy": legacy})

    return build


def _member(items: Attributes, version: int) -> Member:
    """Release 0.2 stored what set a member's weight, which its fit holds anyway."""
    return Member(**{key: items[key] for key in items.keys() - {"weight", "tolerance"}})


def _fitter(state: Attributes) -> Attributes:
    """Format 1 has no ``Origin``."""
    if state["_state"] is not None and "_origin" not in state:
        state = state | {"_origin": Origin(state["_state"].seed)}
    return state


def _contrast(state: Attributes) -> Attributes:
    """Release 0.1 held two fitters."""
    if "_treated" not in state:
        return state
    return {"treated": state["_treated"].curve_, "control": state["_control"].curve_}


def _background(state: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1 pickled its attributes as they were."""
    if "_ages" not in state:
        return state
    table = LifeTable.of({sex and sex_key(sex): {0: one} for sex, one in state["_tables"].items()})
    traits = DEFAULT_DEMOGRAPHICS | {"age": state["_ages"]}
    if table.sexes:
        traits["sex"] = read_demographic("sex", state["_sexes"], table)
    return {"_table": table, "_per_year": state["_per_year"], "_traits": traits, "_labels": {}}


def _distribution(state: Attributes) -> Attributes:
    return {"_warn_below": state.pop("_doubt_below", 0.0)} | state


def _set_renamed_fields(rows: Rows | Records, state: Attributes) -> None:
    """Backtests and comparisons held their rows as plain objects."""
    renamed = {"risk": "relative_hazard", "information": "ess_per_weight"}
    vars(rows).update({renamed.get(key, key): value for key, value in state.items()})


def install() -> None:
    """Tell ``pickle`` where classes have gone, and ``storage`` how to read what they held."""
    for old, new in _MOVED_MODULES.items():
        alias = ModuleType(f"{__package__}.{old}")
        names = vars(import_module(f"{__package__}.{new}"))
        vars(alias).update({key: kind for key, kind in names.items() if isinstance(kind, type)})
        vars(alias).update(_MOVED_CLASSES.get(old, {}))
        sys.modules[alias.__name__] = alias
    UnivariateEGPDFitter.cure, SingleFitter.cure = None, False  # format 1 has no such setting
    for kind in (Rows, Records):
        type.__setattr__(kind, "__setstate__", _set_renamed_fields)
    storage.BUILDERS |= {
        "averaged": _estimator(Averaged, _Format1Averaged),
        "iterative": _estimator(Iterative, Iterative),
        "member": _member,
        "mle": _estimator(MaximumLikelihood, MaximumLikelihood),
        "result": _result,
        "penalized": _estimator(Penalized, _Format1Penalized),
    }
    storage.UPGRADES |= {
        BackgroundMortality: _background,
        Comparison: lambda state: {"_units": {}} | state,
        Contrast: _contrast,
        Distribution: _distribution,
        UnivariateEGPDFitter: _fitter,
    }
