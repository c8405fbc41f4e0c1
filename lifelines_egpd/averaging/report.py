"""The table that describes the members of a fitted average."""

import pandas as pd

from ..models.base import Model


def members_table(model: Model) -> pd.DataFrame:
    """For each member: its ``weight``, and the ``start``, ``xi`` and ``sigma`` of its tail."""
    rows = {
        name: {
            "weight": weight,
            "start": member.tail_start(),
            "xi": member.core().tail_index().item(),
            "sigma": member.coefficients()["sigma_"][0].item(),
        }
        for name, (weight, member) in model.parts().items()
    }
    return pd.DataFrame(rows).T.rename_axis("member")
