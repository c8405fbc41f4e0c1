"""The tail index of a fit with its interval, and the textbook estimates above a threshold."""

import numpy as np
import pandas as pd

from ..data.risk_sets import RiskSets
from ..iterative.gpd import fit_gpd
from ..models.base import Model
from ..models.composite import Mixture, WithBackground
from ..numerics import Array
from . import outcomes, tables
from .curve_state import CurveState

# The textbook estimates are made at about this many thresholds.
THRESHOLDS = 40
# The lowest threshold has this share of the events above it.
LOWEST_SHARE = 0.75
# The highest has about this many events above it, since fewer give only noise.
FEWEST_EVENTS = 10


@np.errstate(all="ignore")
def indices(model: Model) -> Array:
    """The tail index of each distribution in a batch, leaving aside any cure and any life table.

    That of a mixture is the weighted mean of its members' indices, ``sum(w[k] * xi[k])``. Strictly
    it is their largest, but that would let a member of negligible weight decide it.
    """
    if isinstance(model, WithBackground):
        return indices(model.excess)
    if isinstance(model, Mixture):
        each = np.column_stack([indices(member) for member in model.members.values()])
        return (model.weights * each).sum(axis=1, where=model.weights > 0)
    xi = model.tail_index()  # infinite with a cure
    return np.where(xi == np.inf, model.core().tail_index(), xi)[:, 0]


def table(curve: CurveState) -> pd.DataFrame:
    """One row of estimate, lower and upper."""
    estimate, ends = indices(curve.model), np.full((2, 1), np.nan)
    if (draws := curve.source.draws()) is not None:
        # Members with an index of exactly 0 can make up nearly all of the draws. Their interval is
        # then the point 0, which the weighted mean would lie just outside.
        pooled = len((curve.excess or curve.model).parts()) > 1
        to_hold = estimate if pooled or curve.widened else None
        ends = outcomes.interval(indices(draws)[:, None], to_hold, curve.alpha)
    return tables.estimates(np.vstack([estimate, ends]), pd.Index(["xi"]))


@np.errstate(all="ignore")
def above_thresholds(sample: RiskSets, ess_per_weight: float) -> pd.DataFrame:
    """The censored Hill and peaks-over-threshold estimates, by the threshold ``u``.

    Each is the maximum likelihood estimate from the times above ``u``. Hill's is for a Pareto tail,
    ``sum(log(T / max(u, entry))) / events`` (Beirlant, Guillou, Dierckx and Fils-Villetard, 2007,
    Extremes 10). The other is for a GPD of the excesses ``T - u`` (Davison and Smith, 1990, JRSS B
    52).
    """
    times, (events, net) = sample.times[0], sample.counts[0]
    events_after = (events.sum() - events.cumsum()) * ess_per_weight
    most = LOWEST_SHARE * events.sum() * ess_per_weight
    wanted = np.geomspace(max(most, FEWEST_EVENTS), FEWEST_EVENTS, THRESHOLDS)
    positions = np.unique(np.searchsorted(-events_after, -wanted))
    # A GPD has two parameters, so it needs more than two distinct times of events.
    distinct_after = np.count_nonzero(events) - (events > 0).cumsum()
    positions = positions[distinct_after[positions] > 2]
    if most < FEWEST_EVENTS or len(positions) < 2:
        raise ValueError(
            f"Estimates above a threshold need more than {FEWEST_EVENTS} events above it, at "
            f"several distinct times. These data have {events.sum() * ess_per_weight:.0f} events "
            f"in all, at {np.count_nonzero(events)} distinct times."
        )
    estimates = {}
    for position in positions:
        threshold, above = times[position], slice(position + 1, None)
        hill = net[above] @ np.log(times[above] / threshold) / events[above].sum()
        xi, _ = fit_gpd(times[None, above] - threshold, sample.counts[:, :, above])
        estimates[threshold] = hill, xi.item()
    columns = ["Hill", "peaks over threshold"]
    return pd.DataFrame.from_dict(estimates, orient="index", columns=columns)
