"""A partitioned survival model (Woods and others, 2020, Value in Health 23:1613).

progression-free = min(PFS, OS),   progressed = OS - min(PFS, OS),   dead = 1 - OS
"""

from functools import partial, reduce
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from .. import storage
from ..hints import Time, Times
from ..messages import warn
from ..models.capped import Capped
from ..numerics import Array
from . import canvas, outcomes, pairing, tables
from .curve import Curve, HasCurve
from .endpoints import paired_endpoints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STATES = ("progression-free", "progressed", "dead")
_COLOURS = (canvas.COLOURS[0], canvas.COLOURS[4], "0.9")
# The cap gets a warning if it lowers a probability by this much, or a mean by this share.
_MAX_CAP = 0.02
# The cap's effect on a mean is looked for within this factor of the follow-up.
_FAR = 1000
# Follow-ups that differ by more than this factor are probably in different units.
_MAX_FOLLOW_UP_RATIO = 6
_NUMBER = int | float | np.number


class PartitionedSurvival(storage.Packed):
    """Progression-free survival (PFS) and overall survival (OS) of one arm, as three states.

    PFS is capped at OS, in the estimate and in each draw. OS is left as it is. Draw ``k`` of one
    arm goes with draw ``k`` of another: arms from the same regressions stay paired, as do a waned
    arm and its control, and arms that were fitted apart are independent.

    Parameters
    ----------
    progression_free, overall : Curve or fitted EGPD fitter
        In the same unit of time and with the same ``alpha``. For a waned arm, pass the
        ``treated`` of a ``Contrast``.
    correlation : float, optional
        Between the two curves' draws, from -1 to 1. By default it is what a bootstrap of patients
        would show: from about 0.7 to 0.97, and higher the closer the curves are. Use 0 if they
        are of different patients.

    Examples
    --------
    >>> import numpy as np
    >>> from lifelines_egpd import BetaEGPDFitter, PartitionedSurvival
    >>> progression, later = np.random.default_rng(0).exponential([[10], [15]], (2, 300))
    >>> states = PartitionedSurvival(
    ...     BetaEGPDFitter().fit(progression), BetaEGPDFitter().fit(progression + later)
    ... )
    >>> states.state_probabilities(12)["estimate"].round(1).tolist()
    [0.4, 0.4, 0.2]
    >>> states.restricted_mean(60)["estimate"].round().to_dict()
    {'progression-free': 12.0, 'progressed': 14.0, 'total': 25.0}
    """

    __module__ = "lifelines_egpd"  # what pickles refer to

    def __init__(
        self, progression_free: HasCurve, overall: HasCurve, *, correlation: float | None = None
    ) -> None:
        first, second = pairing.comparable(progression_free=progression_free, overall=overall)
        if correlation is not None and not (
            isinstance(correlation, _NUMBER) and abs(correlation) <= 1
        ):
            raise ValueError(f"correlation must be from -1 to 1; got {correlation!r}.")
        self.progression_free, self.overall = paired_endpoints(first, second, correlation)
        self.correlation = correlation
        shorter, longer = sorted([first.follow_up, second.follow_up])
        if longer > _MAX_FOLLOW_UP_RATIO * shorter:
            warn(
                f"progression_free has follow-up to {first.follow_up:g}, and overall to "
                f"{second.follow_up:g}. Check that they are in the same unit of time.",
                StatisticalWarning,
            )
        self._check_mean_cap(shorter, 0.0, "within the follow-up")

    def state_probabilities(self, times: Times) -> pd.DataFrame:
        """Each state's ``estimate``, ``lower`` and ``upper``, indexed by state and time.

        Parameters
        ----------
        times : float or array-like
        """
        at, index = self._times(times, tables.MAX_INTERVAL_VALUES)
        batches = self._estimate, self._draws, self.overall.alpha
        rows = [outcomes.summarise(partial(_occupancy, state), *batches, at) for state in STATES]
        return tables.estimates(np.hstack(rows), index)

    def sample_state_probabilities(self, times: Times) -> pd.DataFrame:
        """The draws behind ``state_probabilities``, for a probabilistic sensitivity analysis.

        There is a column for each draw, which is the same draw in every call.

        Parameters
        ----------
        times : float or array-like
        """
        at, index = self._times(times, tables.MAX_SAMPLED_VALUES // len(STATES))
        if (draws := self._draws) is None:
            raise ValueError("This needs draws, and n_draws=0 turns them off. Set n_draws=500.")
        parts = [tables.by_draw(partial(_occupancy, state), draws, "time", at) for state in STATES]
        return pd.concat(parts).set_axis(index)

    def restricted_mean(
        self,
        horizon: Any,
        discount_rate: float = 0.0,
        *,
        time_unit: str | float | None = None,
        utilities: Any = None,
    ) -> pd.DataFrame:
        """The expected time in each state, in the data's unit: life-years, if that is years.

        The rows are "progression-free", "progressed" and "total", each with its interval.

        Parameters
        ----------
        horizon : float
        discount_rate, time_unit
            As in ``Curve.restricted_mean``.
        utilities : dict, optional
            A weight for "progression-free" and for "progressed", which makes life-years QALYs.
        """
        return self._mean_table([self], horizon, discount_rate, time_unit, utilities)

    def restricted_mean_difference(
        self,
        control: Self,
        horizon: Any,
        discount_rate: float = 0.0,
        *,
        time_unit: str | float | None = None,
        utilities: Any = None,
    ) -> pd.DataFrame:
        """This arm's ``restricted_mean`` minus a control's: the increments by state.

        Parameters
        ----------
        control : PartitionedSurvival
        horizon, discount_rate, time_unit, utilities
            As in ``restricted_mean``, for both arms.
        """
        if not isinstance(control, PartitionedSurvival):
            raise TypeError(f"control must be a PartitionedSurvival; got {control!r}.")
        if control.overall is not self.overall:
            pairing.comparable(treated=self.overall, control=control.overall)
        return self._mean_table([self, control], horizon, discount_rate, time_unit, utilities)

    def plot(self, horizon: Time | None = None, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
        """Stack the estimated share of patients in each state.

        Parameters
        ----------
        horizon : float, optional
            By default, the end of the follow-up for overall survival.
        ax : matplotlib.axes.Axes, optional
        **kwargs
            Passed to ``ax.stackplot``.
        """
        end = self.overall.follow_up
        stop = end if horizon is None else self.overall.clock.span(horizon, "horizon")
        times, ax = canvas.grid(0, stop), canvas.axes(ax)
        self._check_cap(times)
        kwargs = {"labels": STATES, "colors": _COLOURS, **kwargs}
        ax.stackplot(
            times, [_occupancy(state, self._estimate, times)[0] for state in STATES], **kwargs
        )
        if stop > end:
            canvas.mark_follow_up(ax, end)
        ax.set(xlabel=canvas.time_label(ax), ylabel="share of patients")
        ax.set(xlim=(0, stop), ylim=(0, 1))
        ax.legend(loc="upper right")
        return ax

    @property
    def _estimate(self) -> Capped:
        return cast(Capped, self.progression_free.model)

    @property
    def _draws(self) -> Capped | None:
        return cast(Capped | None, self.progression_free.source.draws())

    def _times(self, times: Times, most: int) -> tuple[Array, pd.Index]:
        at = self.overall.clock.spans(times, "times")
        tables.check_size(len(at), self.overall.source, most)
        self._check_cap(at)
        return at, pd.MultiIndex.from_product([STATES, at], names=["state", "time"])

    def _uncapped(self, times: Array) -> Array:
        """The estimate of PFS, and what the cap takes from it."""
        models = self._estimate.progression_free, self._estimate.overall
        free, alive = (outcomes.survival(model, times)[0] for model in models)
        return np.stack([free, np.maximum(free - alive, 0)])

    def _check_mean_cap(self, horizon: float, rate: float, when: str) -> None:
        stop = min(horizon, _FAR * self.overall.follow_up)
        times = np.geomspace(min(stop, self.overall.follow_up) / _FAR, stop, 400)
        free, lost = self._uncapped(times) @ (times * np.exp(-rate * times))  # as dt = t dlog(t)
        if lost > _MAX_CAP * free:
            _warn_of_cap(f"its mean by {lost / free:.0%} {when}")

    def _check_cap(self, times: Array) -> None:
        if (lost := self._uncapped(times)[1]).max(initial=0) > _MAX_CAP:
            _warn_of_cap(f"it by {lost.max():.2f} at time {times[lost.argmax()]:g}")

    @np.errstate(invalid="ignore")
    def _mean_table(
        self, arms: list[Self], horizon: Any, discount_rate: float, time_unit: Any, utilities: Any
    ) -> pd.DataFrame:
        """The means of the first arm, minus those of a second if there is one."""
        clock = pairing.clock_of(*(one for a in arms for one in (a.overall, a.progression_free)))
        end, rate = clock.span(horizon, "horizon", False), clock.rate(discount_rate, time_unit)
        weights = _weights(utilities)
        means = partial(_means, horizon=end, rate=rate, weights=weights)
        for arm in arms:
            arm._check_mean_cap(end, rate, "up to the horizon")
        estimate = reduce(np.subtract, [means(arm._estimate) for arm in arms])
        ends = np.full((2, 3), np.nan)
        if len(draws := [arm._draws for arm in arms if arm._draws]) == len(arms):
            rows = np.arange(max(map(len, draws)))  # the fewer go round again
            draws = [one.take(rows % len(one)) for one in draws]
            _check_paired(arms[0].progression_free, arms[-1].progression_free, rows)
            values = reduce(np.subtract, map(means, draws))
            ends = outcomes.interval(values, None, self.overall.alpha)
        if not np.isfinite(estimate).all() or (ends == -np.inf).any():
            warn(
                "A mean is infinite, in the estimate or in many draws, since a curve has a cure or "
                "a very heavy tail. The difference of two such is undefined. Give a finite horizon "
                "or a discount_rate, or fit with a life table.",
                StatisticalWarning,
            )
        if len(arms) == 1 and (weights >= 0).all():  # an undefined time is still not negative
            ends = np.maximum(ends, 0)
        index = pd.Index([*STATES[:2], "total"], name="state")
        return tables.estimates(np.vstack([estimate, ends]), index)


def _occupancy(state: str, curves: Capped, times: Array) -> Array:
    if state == "progressed":
        return outcomes.survival(curves.overall, times) - outcomes.survival(curves, times)
    if state == "dead":
        return 1 - outcomes.survival(curves.overall, times)
    return outcomes.survival(curves, times)


def _means(curves: Capped, horizon: float, rate: float, weights: Array) -> Array:
    """The weighted time progression-free, progressed and in all, as (draws, 3)."""
    alive = outcomes.restricted_mean(curves.overall, np.array([horizon]), rate)
    free = np.minimum(outcomes.restricted_mean(curves, np.array([horizon]), rate), alive)
    states = np.where(weights == 0, 0.0, np.hstack([free, alive - free]) * weights)
    total = np.where(np.isinf(free) & (weights > 0).all(), np.inf, states.sum(1, keepdims=True))
    return np.hstack([states, total])


def _weights(utilities: Any) -> Array:
    if utilities is None:
        return np.ones(2)
    given = {"dead": 0} | dict(utilities) if hasattr(utilities, "keys") else {}
    sound = all(isinstance(u, _NUMBER) and -np.inf < u <= 1 for u in given.values())
    if set(given) != set(STATES) or not sound or given["dead"] != 0:
        raise ValueError(
            "utilities must give each living state a number of at most 1, as in "
            f"{{'progression-free': 0.8, 'progressed': 0.6}}; got {utilities!r}."
        )
    return np.array([given[state] for state in STATES[:2]], float)


def _warn_of_cap(what: str) -> None:
    warn(
        f"Capping progression-free survival at overall survival lowers {what}. Check that "
        "progression_free comes first, that death counts as its event, and that both fits have "
        "the same arm, life table, cure and waning. If so, the fitted tails cross, and that of "
        "overall survival then serves for both.",
        StatisticalWarning,
    )


def _check_paired(treated: Curve, control: Curve, rows: Array) -> None:
    ours, theirs = (
        {fit: used[rows % len(used)] for fit, used in pairing.draw_numbers(arm).items()}
        for arm in (treated, control)
    )
    if any((ours[fit] != theirs[fit]).any() for fit in ours.keys() & theirs.keys()):
        warn(
            "The arms share a fit whose draws could not be kept paired, so the increments' "
            "intervals are unreliable. Give both arms one correlation and n_draws, and fit and "
            "wane both endpoints in the same way.",
            StatisticalWarning,
        )
