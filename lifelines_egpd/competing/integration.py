"""Integrate survival against each cause's cumulative hazard: ``F_k = integral of S dH_k``.

Over a step from ``a`` to ``b``, the chance of an event of any cause is exactly ``S(a) - S(b)``. It
is shared among the causes in proportion to ``H_k(b) - H_k(a)``, which is exact if their hazards are
proportional within the step. So whatever the steps, the incidences and survival sum to 1.

Each piece of time is taken in one step and in two, and the two results are combined by Richardson
extrapolation. Their difference estimates the error, and a piece is bisected in log time until that
is small. Each distribution of a batch has its own pieces, since each may have its own endpoint.
"""

from collections.abc import Callable

import numpy as np

from ..models.any_cause import AnyCause
from ..numerics import BLOCK, TINY, Array, blocks
from ..prediction.quadrature import cumulative_hazard_by_row

#: What an event at each time counts for, given the end of its panel. It never rises with time.
Worth = Callable[[Array, Array], Array]

# The difference allowed between one step and two, as a share of the cause's result so far. Where
# the hazards are smooth, the error that is left after extrapolation is far smaller.
_TOLERANCE = 2e-6
# The same for a batch of draws, whose intervals have a far greater Monte Carlo error.
_DRAWS_TOLERANCE = 1e-3
# An error in a probability that is as small as the rounding of a cumulative hazard.
_ROUNDING_ERROR = 1e-13
# The estimate of the error is trusted if the cumulative hazard rises by no more than this,
_MAX_RISE = 0.5
# and if neither half of the piece has less than this share of that rise.
_MIN_HALF = 0.15
# Times are integrated over up to here. What is left is shared by the last hazards before it.
_LAST_TIME = 1e250
# Those last hazards are measured from this time on.
_LAST_STRETCH = 1e240
# The first pieces end at these multiples of the data's scale. They only save bisections.
_FIRST_CUTS = np.hstack(
    [
        10.0 ** np.array([-12, -8, -6, -5, -4, -3]),
        2.0 ** np.arange(-9, 6, 0.5),
        10.0 ** np.array([2, 2.5, 3, 4, 6, 10, 20, 50, 100]),
    ]
)
# The first pieces that are integrated at once, which bounds the memory that is used.
_PIECES_AT_ONCE = 2 * BLOCK
# A call to a model costs as much as about this many pieces. Fewer are bisected several times over.
_PIECES_IN_A_CALL = 2000
# But no more than this many times.
_MAX_BISECTIONS = 4


def _one(times: Array, ends: Array) -> Array:
    return np.ones(times.shape)


@np.errstate(all="ignore")
def panel_chances(model: AnyCause, edges: Array, scale: float, from_first: bool = True) -> Array:
    """The chance of each cause between neighbouring edges. See ``panel_integrals``."""
    chances = panel_integrals(model, edges, scale, _one, from_first)
    if edges[-1] > _LAST_TIME:
        starts = np.maximum(edges, _LAST_TIME)[None]
        given = edges[None, :1] if from_first else edges[None, :-1]
        reached = np.exp(-_rise(*map(model.cumulative_hazard, (given, starts[:, :-1]))))
        cumulative = model.cumulative_hazard(starts)
        lost = -np.expm1(-_rise(cumulative[:, :-1], cumulative[:, 1:]))
        stretch = model.by_cause(np.array([[_LAST_STRETCH, _LAST_TIME]]))
        chances += reached * lost * _shares(_rise(stretch[..., :1], stretch[..., 1:]))
    return chances


@np.errstate(all="ignore")
def panel_integrals(
    model: AnyCause, edges: Array, scale: float, worth: Worth, from_first: bool = True
) -> Array:
    """Integrate ``worth(t, b) * S(t) dH_k(t)`` over each panel ``(a, b)`` of ``edges``.

    The result is (causes, rows, panels). Survival is counted ``from_first`` edge, or else from each
    panel's own start. ``scale`` is a typical time, such as the follow-up.
    """
    ends = np.minimum(edges, _LAST_TIME)
    inner = np.append(scale * _FIRST_CUTS, model.breakpoints())
    cuts = np.union1d(ends, inner.clip(ends[0], ends[-1]))
    result = np.zeros((len(model.causes), len(model), len(edges) - 1))
    tolerance = _TOLERANCE if len(model) == 1 else _DRAWS_TOLERANCE
    for part in blocks(len(model), _PIECES_AT_ONCE // len(cuts)) if len(cuts) > 1 else ():
        some = model.take(np.arange(len(model))[part])
        result[:, part] = _integrate(some, edges, cuts, worth, tolerance, from_first)
    return result


def _integrate(
    model: AnyCause, edges: Array, cuts: Array, worth: Worth, tolerance: float, from_first: bool
) -> Array:
    """Start from the pieces between ``cuts``, which include the ``edges``."""
    shape = causes, size, panels = len(model.causes), len(model), len(edges) - 1
    nodes = _with_middles(cuts[None])
    table = model.by_cause(nodes)
    # Survival is counted from these times, at which the cumulative hazard is ``at_origin``.
    origins = edges[:1].repeat(panels) if from_first else edges[:-1]
    at_origin = table[..., 2 * cuts.searchsorted(origins.clip(max=cuts[-1]))].sum(axis=0).ravel()
    # A piece has three ``times``, and each cause's ``cumulative`` hazard at them, as an array of
    # (3, causes, pieces). Its ``owner`` is one panel of one distribution.
    times, cumulative = _pieces(nodes.repeat(size, axis=0)), _pieces(table)
    panel = np.searchsorted(edges, cuts[:-1], "right") - 1
    owner, panel = (np.arange(size)[:, None] * panels + panel).ravel(), np.tile(panel, size)
    totals = np.zeros((causes, size * panels))

    def by_owner(values: Array, chosen: Array) -> Array:
        return np.array([np.bincount(owner, row * chosen, size * panels) for row in values])

    while True:
        # Past an endpoint, whoever is said to be alive has the event at once.
        reached = np.exp(-_rise(at_origin[owner], cumulative[0].sum(axis=0)))
        reached[times[0] == origins[panel]] = 1
        estimate, error, trusted = _piece(cumulative, worth(times, edges[panel + 1]))
        estimate, error = reached * estimate, reached * error
        known = totals + by_owner(estimate, trusted)
        if from_first:
            known = known.reshape(shape).cumsum(axis=2).reshape(known.shape)
        allowed = tolerance * known + _ROUNDING_ERROR * np.tile(worth(edges[:-1], edges[1:]), size)
        divisible = (times[0] < times[1]) & (times[1] < times[2]) & (cumulative[0] < np.inf).all(0)
        split = (error > allowed.take(owner, axis=1)).any(axis=0) & divisible
        totals += by_owner(estimate, ~split)
        if not split.any():
            return totals.reshape(shape)
        nodes, rows = times[:, split].T, owner[split] // panels
        bisections = int(np.clip(np.log2(_PIECES_IN_A_CALL / len(nodes)), 1, _MAX_BISECTIONS))
        for _ in range(bisections):
            nodes = _with_middles(nodes)
        table = np.array([cumulative_hazard_by_row(one, rows, nodes) for one in model.causes])
        times, cumulative = _pieces(nodes), _pieces(table)
        owner, panel = (one[split].repeat(2**bisections) for one in (owner, panel))


def _piece(cumulative: Array, worth: Array) -> tuple[Array, Array, Array]:
    """Each piece's integrals given survival to its start, their errors, and whether it is smooth.

    If it is not, the error is a strict bound, which follows since survival and worth only fall.
    """
    first, second = _rise(cumulative[0], cumulative[1]), _rise(cumulative[1], cumulative[2])
    early, late = first.sum(axis=0), second.sum(axis=0)
    lost = -np.expm1(-early - late)
    in_one = lost * _shares(first + second) * ((worth[0] + worth[2]) / 2)
    in_two = _shares(first) * (-np.expm1(-early) * (worth[0] + worth[1]) / 2)
    in_two += _shares(second) * (-np.exp(-early) * np.expm1(-late) * (worth[1] + worth[2]) / 2)
    trusted = (early + late <= _MAX_RISE) & (np.minimum(early, late) >= _MIN_HALF * (early + late))
    # The error of a step goes with the square of its length, so two leave a quarter of that of one.
    estimate = np.where(trusted, in_two + (in_two - in_one) / 3, in_two)
    bound = np.minimum(first + second, 1) * (worth[0] - (1 - lost) * worth[2])
    return estimate, np.where(trusted, abs(in_two - in_one), bound), trusted


def _rise(before: Array, after: Array) -> Array:
    """The increase in a cumulative hazard, which is infinite from an endpoint on."""
    return np.where(after == np.inf, np.inf, np.fmax(after - before, 0))


def _shares(rises: Array) -> Array:
    """Each cause's share of the rise in cumulative hazard. Infinite ones share it equally."""
    rises = np.minimum(rises, 1 / TINY)
    return rises / np.maximum(rises.sum(axis=0), TINY)


def _with_middles(times: Array) -> Array:
    """Put the midpoint in log time between each row's neighbours. 0 counts as a very small time."""
    low, high = times[:, :-1], times[:, 1:]
    nodes = np.empty((len(times), 2 * times.shape[1] - 1))
    nodes[:, ::2] = times
    nodes[:, 1::2] = np.clip(np.sqrt(np.maximum(low, TINY)) * np.sqrt(high), low, high)
    return nodes


def _pieces(values: Array) -> Array:
    """From (..., rows, nodes) to the values at each piece's start, middle and end: (3, ..., n)."""
    thirds = np.array([values[..., :-1:2], values[..., 1::2], values[..., 2::2]])
    return thirds.reshape(*thirds.shape[:-2], -1)
