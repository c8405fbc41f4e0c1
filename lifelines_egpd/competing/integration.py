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

# The difference allowed between one step and two, as a share of the cause's result in the panel.
# Where the hazards are smooth, the error that is left after extrapolation is far smaller.
_TOLERANCE = 5e-6
# An error in a probability that is as small as the rounding of a cumulative hazard.
_ROUNDING_ERROR = 1e-13
# The estimate of the error is trusted if the cumulative hazard rises by no more than this,
_MAX_RISE = 0.25
# and if neither half of the piece has less than this share of that rise.
_MIN_HALF = 0.25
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


def _one(times: Array, ends: Array) -> Array:
    return np.ones(times.shape)


@np.errstate(all="ignore")
def panel_chances(model: AnyCause, edges: Array, scale: float) -> Array:
    """The chance of each cause between neighbouring edges, given survival to the first of the two.

    The result is (causes, rows, panels). ``scale`` is a typical time, such as the follow-up.
    """
    chances = panel_integrals(model, edges, scale, _one)
    if edges[-1] > _LAST_TIME and len(edges) > 1:
        times = np.array([[edges[-2], _LAST_STRETCH, max(_LAST_TIME, edges[-2]), edges[-1]]])
        first, stretch, last, end = np.moveaxis(model.by_cause(times), 2, 0)
        left = np.exp(-_rise(first, last).sum(axis=0)) * -np.expm1(-_rise(last, end).sum(axis=0))
        chances[..., -1] += left * _shares(_rise(stretch, last))
    return chances


@np.errstate(all="ignore")
def panel_integrals(model: AnyCause, edges: Array, scale: float, worth: Worth) -> Array:
    """Integrate ``worth(t, b) * S(t) / S(a) dH_k(t)`` over each panel ``(a, b)`` of ``edges``."""
    stop = max(edges[-2:][0], _LAST_TIME) if edges[-1] > _LAST_TIME else edges[-1]
    inner = np.append(scale * _FIRST_CUTS, model.breakpoints()).clip(edges[0], stop)
    cuts = np.union1d(np.minimum(edges, stop), inner)
    result = np.zeros((len(model.causes), len(model), len(edges) - 1))
    for part in blocks(len(model), _PIECES_AT_ONCE // len(cuts)) if len(cuts) > 1 else ():
        some = model.take(np.arange(len(model))[part])
        result[:, part] = _integrate(some, edges, cuts, worth)
    return result


def _integrate(model: AnyCause, edges: Array, cuts: Array, worth: Worth) -> Array:
    """Start from the pieces between ``cuts``, which include the ``edges``."""
    causes, size, panels = len(model.causes), len(model), len(edges) - 1
    nodes = np.empty(2 * len(cuts) - 1)
    nodes[::2], nodes[1::2] = cuts, _middle(cuts[:-1], cuts[1:])
    table = model.by_cause(nodes[None])
    at_start = table[..., 2 * np.searchsorted(cuts, edges[:-1])].sum(axis=0).ravel()
    # A piece has three ``times``, and each cause's ``cumulative`` hazard at them, as an array of
    # (3, causes, pieces). Its owner is one panel of one distribution.
    thirds = (slice(0, -1, 2), slice(1, None, 2), slice(2, None, 2))
    times = np.array([np.tile(nodes[third], size) for third in thirds])
    cumulative = np.array([table[..., third].reshape(causes, -1) for third in thirds])
    panel = np.searchsorted(edges, cuts[:-1], "right") - 1
    owner = (np.arange(size)[:, None] * panels + panel).ravel()
    totals = np.zeros((causes, size * panels))

    def summed(values: Array, chosen: Array) -> Array:
        return np.array([np.bincount(owner, row * chosen, size * panels) for row in values])

    while True:
        starts, ends = edges[owner % panels], edges[owner % panels + 1]
        # Past an endpoint, whoever is said to be alive has the event at once.
        reached = np.exp(-_rise(at_start[owner], cumulative[0].sum(axis=0)))
        reached[times[0] == starts] = 1
        estimate, error, trusted = _piece(cumulative, worth(times, ends))
        estimate, error = reached * estimate, reached * error
        known = (totals + summed(estimate, trusted))[:, owner]
        allowed = _TOLERANCE * known + _ROUNDING_ERROR * worth(starts, ends)
        divisible = (times[0] < times[1]) & (times[1] < times[2]) & (cumulative[0] < np.inf).all(0)
        split = (error > allowed).any(axis=0) & divisible
        totals += summed(estimate, ~split)
        if not split.any():
            return totals.reshape(causes, size, panels)
        owner = np.tile(owner[split], 2)
        (low, high), (before, after) = _halves(times[..., split]), _halves(cumulative[..., split])
        times, rows = np.array([low, _middle(low, high), high]), owner // panels
        middle = [cumulative_hazard_by_row(one, rows, times[1, :, None]) for one in model.causes]
        cumulative = np.array([before, np.hstack(middle).T, after])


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


def _middle(low: Array, high: Array) -> Array:
    """The midpoint in log time, for which 0 is taken as a very small time."""
    return np.clip(np.sqrt(np.maximum(low, TINY)) * np.sqrt(high), low, high)


def _halves(values: Array) -> tuple[Array, Array]:
    """From values at the start, middle and end of pieces, to those at the ends of their halves."""
    return np.concatenate(values[:2], axis=-1), np.concatenate(values[1:], axis=-1)
