"""The backtests and comparisons of earlier releases."""

from .. import storage
from ..comparison.compare import Comparison
from ..data.records import Records
from ..data.rows import Rows
from ..storage import Attributes


def _set_renamed_fields(rows: Rows | Records, state: Attributes) -> None:
    """Backtests and comparisons held their rows as plain objects."""
    renamed = {"risk": "relative_hazard", "information": "ess_per_weight"}
    vars(rows).update({renamed.get(key, key): value for key, value in state.items()})


def install() -> None:
    for kind in (Rows, Records):
        type.__setattr__(kind, "__setstate__", _set_renamed_fields)
    storage.UPGRADES[Comparison] = lambda state: {"_units": {}} | state
