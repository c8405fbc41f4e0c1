"""Decide which draw of one curve goes with which draw of another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.base import Model
from ..numerics import Array
from .clock import Clock
from .curve_state import CurveState
from .sources import required_draws

#: For each fit behind a curve, by name, which draw of that fit each of the curve's columns uses.
DrawNumbers = dict[str, Array]


@dataclass(frozen=True)
class Pairs:
    """Two batches of distributions, paired by position."""

    treated: Model
    control: Model

    def __len__(self) -> int:
        return len(self.treated)


def comparable(**given: Any) -> list[Any]:
    """The ``Curve`` of each named argument, if all differ and share a unit of time and a level."""
    curves = {name: _curve(name, value) for name, value in given.items()}
    names: dict[int, str] = {}
    for name, curve in curves.items():
        if (earlier := names.setdefault(id(curve), name)) != name:
            raise ValueError(f"{earlier} and {name} are one object. Use a new fitter for each.")
    first, *others = curves.values()
    clock = clock_of(*curves.values())
    for other in others:
        if first.alpha != other.alpha:
            raise ValueError(f"The fits differ in alpha: {first.alpha} and {other.alpha}.")
        if first.clock.timedeltas != other.clock.timedeltas:
            raise ValueError("Only one of the fits is to timedeltas. Use one unit for both.")
        if other.clock.contradicts(clock.per_year):
            raise ValueError("The fits' backgrounds differ in time_unit. Use one unit for both.")
    return [first, *others]


def _curve(name: str, arm: Any) -> CurveState:
    if not hasattr(type(arm), "curve_"):
        raise TypeError(
            f"{name} must be an EGPD fitter, which has draws, or a Curve; got {arm!r}. For one of "
            "lifelines' parametric fits, pass Curve.from_lifelines(fit)."
        )
    if not hasattr(arm, "curve_"):
        raise ValueError(f"{name} has no results yet. Call fit first.")
    return arm.curve_


def clock_of(*curves: CurveState) -> Clock:
    """The first clock that knows its unit of time, or else the first."""
    return next((curve.clock for curve in curves if curve.clock.per_year), curves[0].clock)


def paired_draws(treated: CurveState, control: CurveState) -> Pairs | None:
    first, second = treated.source.draws(), control.source.draws()
    if first is None or second is None:
        return None
    rows, others = paired_rows(treated, control)
    return Pairs(first.take(rows), second.take(others))


def paired_rows(*curves: CurveState) -> list[Array]:
    """For each curve, which of its draws is in each column. The last keeps its own order.

    Curves that share a fit share its draw. Others are paired at random. Those with fewer draws
    than the most go round again.
    """
    counts = [len(required_draws(curve.source)) for curve in curves]
    columns = np.arange(max(counts))
    rows = [columns % counts[-1]]
    for k in reversed(range(len(curves) - 1)):
        ours, theirs = draw_numbers(curves[k]), joined_numbers(curves[k + 1 :], rows)
        if shared := [name for name in theirs if name in ours]:
            rows.insert(0, _matched(ours[shared[0]], theirs[shared[0]]))
        else:
            rng = np.random.default_rng([curve.origin.seed for curve in curves[k:]])
            for _ in curves[k:-1]:  # equal seeds must not give two curves the same order
                own, others = rng.permutation(len(columns)), rng.permutation(len(columns))
            rows.insert(0, own[np.argsort(others)] % counts[k])
    return rows


def _matched(have: Array, wanted: Array) -> Array:
    """The columns of a curve that ``have`` each ``wanted`` draw of a fit."""
    if have.max() != wanted.max():
        raise ValueError(
            "The curves come from one fit, but with different n_draws, so their draws cannot be "
            "paired. Take both under one setting."
        )
    rows = np.arange(len(wanted)) % len(have)
    if np.array_equal(np.sort(have[rows]), np.sort(wanted)):  # every column can be used, and once
        rank_wanted = np.argsort(np.argsort(wanted, kind="stable"))
        return rows[np.argsort(have[rows], kind="stable")[rank_wanted]]
    first_with_draw = np.unique(have, return_index=True)[1]
    return first_with_draw[wanted]


def draw_numbers(curve: CurveState) -> DrawNumbers:
    """A source that is made from other curves has its own; any other has one fit's, in order."""
    if hasattr(curve.source, "draw_numbers"):
        return curve.source.draw_numbers()
    return {curve.origin.name: np.arange(len(required_draws(curve.source)))}


def joined_numbers(curves: Sequence[CurveState], rows: Sequence[Array]) -> DrawNumbers:
    """Those of columns that take these ``rows`` of these curves."""
    return {
        name: used[taken]
        for curve, taken in zip(curves, rows, strict=True)
        for name, used in draw_numbers(curve).items()
    }
