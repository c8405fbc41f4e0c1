"""Where the classes that old pickles name by their modules are now."""

import sys
from importlib import import_module
from types import ModuleType

from ..data.records import Records
from ..data.risk_sets import RiskSets
from ..data.rows import Rows
from ..models.splice import Splice
from ..prediction.pairing import Pairs
from ..regression.profiles import StandardisedSurvival

_PACKAGE = "lifelines_egpd"
# Releases 0.1 and 0.2 pickled some objects under their modules' names. Here is where each is now.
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


def install() -> None:
    for old, new in _MOVED_MODULES.items():
        alias = ModuleType(f"{_PACKAGE}.{old}")
        names = vars(import_module(f"{_PACKAGE}.{new}"))
        vars(alias).update({key: kind for key, kind in names.items() if isinstance(kind, type)})
        vars(alias).update(_MOVED_CLASSES.get(old, {}))
        sys.modules[alias.__name__] = alias
