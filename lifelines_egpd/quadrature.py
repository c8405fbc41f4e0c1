"""Areas under a batch of survival curves, at any scale and across kinks and endpoints.

Each panel is bisected in log time until the last three Chebyshev terms of a 9-node Clenshaw-Curtis
rule are negligible; one alone can vanish by chance at a kink. The rule includes the ends, and
survival only falls, so no drop can hide between the nodes.
"""

import numpy as np

from .distributions.model import Model
from .numerics import BLOCK, Array, blocks

TOLERANCE = 4e-8

_NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_WEIGHTS = np.linalg.solve(np.vander(_NODES, increasing=True).T, 1 / np.arange(1, 10))
_LAST_TERMS = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, 8))[-3:].T


def panel_areas(model: Model, edges: Array, rate: float) -> Array:
    """Integrate ``S(t) / S(a) * exp(-rate * (t - a))`` over each panel ``(a, b)`` of ``edges``."""
    starts = edges[:-1]
    # Pieces run panel by panel, so that those of a block are close in time.
    offset = model.cumulative_hazard(starts[None]).T.ravel()
    totals = np.zeros(len(offset))
    owner = np.flatnonzero(offset < np.inf)
    low = np.where(starts > 0, starts, np.clip(edges[1:] * 1e-12, 1e-300, 1e-60))
    width = np.logaddexp(0, np.log(edges[1:] - low) - np.log(low))
    low, width = low[owner // len(model)], width[owner // len(model)]

    while len(owner):
        fine, error, least, most = sums = np.empty((4, len(owner)))
        for part in blocks(len(owner), 2 * BLOCK // 9):
            panel, rows = np.divmod(owner[part], len(model))
            times = low[part, None] * np.exp(width[part, None] * _NODES)
            fall = _cumulative_hazard(model, rows, times) - offset[owner[part], None]
            heights = np.exp(-np.maximum(fall + rate * (times - starts[panel, None]), 0))
            values, steps = heights * times * width[part, None], np.diff(times)
            sums[:, part] = (
                values @ _WEIGHTS,
                abs(values @ _LAST_TERMS) @ np.ones(3),
                np.einsum("ij,ij->i", heights[:, 1:], steps),
                np.einsum("ij,ij->i", heights[:, :-1], steps),
            )
        # Rounding in a huge cumulative hazard is noise that no bisection removes.
        allowed = (totals + np.bincount(owner, least, len(totals))) * (TOLERANCE + 1e-14 * offset)
        done = ~(
            np.where(width < 4, np.minimum(error, most - least), most - least) > allowed[owner]
        )
        done |= width < 1e-15
        totals += np.bincount(owner[done], np.clip(fine, least, most)[done], len(totals))
        owner, low, width = (array[~done].repeat(2) for array in (owner, low, width / 2))
        low[1::2] *= np.exp(width[1::2])
    return totals.reshape(-1, len(model)).T


def _cumulative_hazard(model: Model, rows: Array, times: Array) -> Array:
    """Each of ``rows`` at its own nodes. Where most share them, the full table is the faster."""
    distinct, row = np.unique(rows, return_inverse=True)
    _, first, piece = np.unique(times[:, len(_NODES) // 2], return_index=True, return_inverse=True)
    if len(distinct) * len(first) > 2 * len(rows):
        return model.take(rows).cumulative_hazard(times)
    table = model.take(distinct).cumulative_hazard(times[first].reshape(1, -1))
    return table.reshape(len(distinct), len(first), -1)[row, piece]
