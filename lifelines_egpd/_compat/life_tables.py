"""The life tables of earlier releases."""

from typing import Any

from .. import storage
from ..life_tables.background import DEFAULT_DEMOGRAPHICS, BackgroundMortality
from ..life_tables.demographics import read_demographic
from ..life_tables.readers import sex_key
from ..life_tables.table import LifeTable


def _background(state: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1 pickled its attributes as they were."""
    if "_ages" not in state:
        return state
    table = LifeTable.of({sex and sex_key(sex): {0: one} for sex, one in state["_tables"].items()})
    traits = DEFAULT_DEMOGRAPHICS | {"age": state["_ages"]}
    if table.sexes:
        traits["sex"] = read_demographic("sex", state["_sexes"], table)
    return {"_table": table, "_per_year": state["_per_year"], "_traits": traits, "_labels": {}}


def install() -> None:
    storage.UPGRADES[BackgroundMortality] = _background
