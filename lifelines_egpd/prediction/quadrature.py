"""Areas under a batch of survival curves, at any scale and across kinks and endpoints.

The rule is Clenshaw and Curtis's (1960, Numerische Mathematik 2): it integrates the polynomial
through the nodes ``(1 - cos(k * pi / n)) / 2``. A panel that 5 nodes do not settle is cut at the
model's breakpoints, and bisected in log time until the last three Chebyshev terms of 9 nodes are
negligible; one alone can vanish by chance at a kink. Both rules include the ends, and survival only
falls, so no drop can hide between the nodes.
"""

import numpy as np

from ..models.base import Model
from ..numerics import BLOCK, Array, blocks, product

# The relative error allowed in each piece, which keeps that of a whole area below 1e-7.
TOLERANCE = 4e-8
# Rounding in a cumulative hazard, relative to it. That is noise which no bisection removes.
_NOISE = 1e-14
# Over a piece wider than this in log time, the Chebyshev terms can be small by chance.
_WIDEST_TRUSTED = 4
# A piece narrower than this in log time has no floats inside it.
_NARROWEST = 1e-15
# Log time has no 0, so a panel from 0 starts at this share of its end.
_FIRST_SHARE = 1e-12
# Within these bounds on that start, what is left out is negligible however soon the curve falls.
_FIRST_TIME_BOUNDS = (1e-300, 1e-60)
# Nodes in a block: enough to hide the cost of a call to a model, and 2 MB for each temporary array.
_NODES_AT_ONCE = 8 * BLOCK


def _rule(size: int, checked: int) -> tuple[Array, Array, Array]:
    """Nodes on [0, 1], their weights, and the map from values to the last Chebyshev terms."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, size))) / 2
    # The weights integrate each power exactly: sum(weights * nodes**k) = 1 / (k + 1).
    weights = np.linalg.solve(np.vander(nodes, increasing=True).T, 1 / np.arange(1, size + 1))
    terms = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * nodes - 1, size - 1))
    return nodes, weights, terms[-checked:].T


# The rule that is tried first on a whole panel.
_SHORT_RULE = _rule(5, 2)
# The rule for the pieces of a panel that the first did not settle.
_LONG_RULE = _rule(9, 3)
# Its nodes.
_NODES = _LONG_RULE[0]


def panel_areas(model: Model, edges: Array, rate: float, summed: bool = False) -> Array:
    """Integrate ``S(t) / S(a) * exp(-rate * (t - a))`` over each panel ``(a, b)`` of ``edges``.

    If the areas are to be ``summed`` from the first edge, one that adds little can be rougher.
    """
    starts, size = edges[:-1], len(model)
    at_start, areas = _first_try(model, edges, rate)
    earlier = np.zeros(at_start.shape)
    if summed:
        # The area before a panel is at least the sum of (width * height at the right end). Each
        # panel may err by an even share of that, in units of its own first height.
        reached = np.exp(-at_start[1:] - rate * starts[1:, None])
        least_before = (reached * np.diff(starts)[:, None]).cumsum(axis=0)
        earlier[1:] = least_before / reached / len(starts)
    # An owner is one panel of one distribution. They run panel by panel, so that the pieces of a
    # block are close in time. A piece runs from ``low`` to ``low * exp(log_width)``.
    at_start, areas, earlier = at_start.ravel(), areas.ravel(), earlier.ravel()
    cuts = np.union1d(edges, model.breakpoints().clip(edges[0], edges[-1]))
    low, high = cuts[:-1], cuts[1:]
    owners = (np.searchsorted(edges, low, "right")[:, None] - 1) * size + np.arange(size)
    piece, rows = np.nonzero(((at_start < np.inf) & (areas == 0))[owners])
    low = np.where(low > 0, low, np.clip(high * _FIRST_SHARE, *_FIRST_TIME_BOUNDS))
    log_width = np.logaddexp(0, np.log(high - low) - np.log(low))  # log(high / low), at any scale
    owner, low, log_width = owners[piece, rows], low[piece], log_width[piece]

    while len(owner):
        estimate, error, least, most = sums = np.empty((4, len(owner)))
        for part in blocks(len(owner), _NODES_AT_ONCE // len(_NODES)):
            panel, rows = np.divmod(owner[part], len(model))
            root = np.exp(log_width[part, None] / 2 * _NODES)  # the whole ratio can overflow
            times = np.minimum(low[part, None] * root * root, np.finfo(float).max)
            hazard = cumulative_hazard_by_row(model, rows, times) - at_start[owner[part], None]
            discount = rate * (times - starts[panel, None])
            heights = np.exp(-np.maximum(hazard + discount, 0))
            sums[:, part] = _piece_sums(heights, times, log_width[part, None])
        whole_area = earlier + areas + np.bincount(owner, least, len(areas))  # a lower bound
        allowed = whole_area[owner] * (TOLERANCE + _NOISE * at_start[owner])
        bracket = most - least
        error = np.where(log_width < _WIDEST_TRUSTED, np.minimum(error, bracket), bracket)
        done = ~(error > allowed) | (log_width < _NARROWEST)
        areas += np.bincount(owner[done], np.clip(estimate, least, most)[done], len(areas))
        # Each piece that is left becomes its two halves.
        owner, low, log_width = (array[~done].repeat(2) for array in (owner, low, log_width / 2))
        low[1::2] *= np.exp(log_width[1::2])
    return areas.reshape(-1, len(model)).T


def _piece_sums(heights: Array, times: Array, log_width: Array) -> tuple[Array, ...]:
    """Each piece's area by the long rule, that rule's error, and bounds on the true area.

    With ``t = low * exp(log_width * x)``, the area is the integral over ``x`` from 0 to 1 of
    ``height * t * log_width``. Heights only fall, so the right and left Riemann sums bound it.
    """
    integrand, steps = heights * times * log_width, np.diff(times)
    _, weights, last_terms = _LONG_RULE
    error = abs(product(integrand, last_terms)) @ np.ones(last_terms.shape[1])  # faster than sum
    least = np.einsum("ij,ij->i", heights[:, 1:], steps)
    most = np.einsum("ij,ij->i", heights[:, :-1], steps)
    return integrand @ weights, error, least, most


def _first_try(model: Model, edges: Array, rate: float) -> Array:
    """The cumulative hazard at each panel's start, and its area if a short rule will do, else 0.

    That settles most of the narrow panels between the ages of a fleet.
    """
    nodes, weights, last_terms = _SHORT_RULE
    starts, widths = edges[:-1, None], np.diff(edges)[:, None]
    result = np.zeros((2, len(starts), len(model)))
    for part in blocks(len(starts), _NODES_AT_ONCE // (len(nodes) * len(model))):
        if not (since := widths[part] * nodes).size:  # no panels at all
            break
        cumulative = model.cumulative_hazard((starts[part] + since).reshape(1, -1))
        cumulative = cumulative.reshape(len(model), *since.shape)
        # S(t) / S(a) * exp(-rate * (t - a)), where t - a is ``since``
        heights = np.exp(np.minimum(cumulative[..., :1] - cumulative - rate * since, 0))
        mean, error = heights @ weights, abs(heights @ last_terms) @ np.ones(last_terms.shape[1])
        result[0, part] = cumulative[..., 0].T
        result[1, part] = np.where(error < TOLERANCE * mean, mean, 0.0).T * widths[part]
    return result


def cumulative_hazard_by_row(model: Model, rows: Array, times: Array) -> Array:
    """Each of ``rows`` at its own nodes. Where most share them, the full table is the faster."""
    distinct, row = np.unique(rows, return_inverse=True)
    middles = times[:, times.shape[1] // 2]
    _, first, piece = np.unique(middles, return_index=True, return_inverse=True)
    # The table is used unless more than half of it would go to waste.
    if len(distinct) * len(first) > 2 * len(rows):
        return model.take(rows).cumulative_hazard(times)
    table = model.take(distinct).cumulative_hazard(times[first].reshape(1, -1))
    return table.reshape(len(distinct), len(first), -1)[row, piece]
