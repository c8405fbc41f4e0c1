"""A partitioned survival model (Woods and others, 2020, Value in Health 23:1613).

progression-free = min(PFS, OS),   progressed = OS - min(PFS, OS),   dead = 1 - OS
"""

from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from .. import storage
from ..data.columns import MAX_FOLLOW_UP_RATIO, TIME_UNIT
from ..hints import Time, Times
from ..life_tables.background import TimeUnit
from ..messages import Affects, Code, require, warn
from ..models.capped import Capped
from ..numerics import Array
from . import canvas, outcomes, pairing, states, tables
from .curve import Curve, HasCurve
from .endpoints import paired_endpoints
from .estimates import INFINITE_RESULT
from .sources import required_draws
from .states import STATES, Utilities, Valuation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CAPPED = Code("capped", Affects.OUTPUT)
UNPAIRED_DRAWS = Code("unpaired-draws", Affects.INTERVALS)

# The colour of each state in a plot.
_COLOURS = (canvas.COLOURS[0], canvas.COLOURS[4], "0.9")
# The cap gets a warning if it lowers a probability by this much, or a mean by this share.
_MAX_CAP = 0.02
# The cap's effect on a mean is looked for within this factor of the follow-up.
_CAP_RANGE = 1000


class PartitionedSurvival(storage.Packed):
    """Progression-free survival (PFS) and overall survival (OS) of one arm, as three states.

    PFS is capped at OS, in the estimate and in each draw. OS is left as it is. Draw ``k`` of one
    arm goes with draw ``k`` of another: arms from the same regressions stay paired, as do a waned
    arm and its control, and arms that were fitted apart are independent.

    Parameters
    ----------
    progression_free, overall : Curve or fitted EGPD fitter
        In the same unit of time and with the same ``alpha``. For a waned arm, pass the
        ``treated`` of a ``Contrast``. For one of lifelines' fits, use ``Curve.from_lifelines``.
    correlation : float, optional
        Between the two curves' draws, from -1 to 1. By default it is what a bootstrap of patients
        would show: from about 0.7 to 0.97, and higher the closer the curves are. Use 0 if they
        are of different patients. A curve from ``with_hazard_ratio`` has the correlation of the
        curve that it came from, and the draws of its ratio keep their order.

    Attributes
    ----------
    progression_free, overall : Curve
        The two curves as the states use them. PFS is capped, and column ``k`` of either one's
        ``sample_`` methods goes with column ``k`` of ``sample_state_probabilities``. To add time on
        treatment with the same draws, pass this ``progression_free`` to a second model as its
        ``overall``.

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
            isinstance(correlation, int | float | np.number) and abs(correlation) <= 1
        ):
            raise ValueError(f"correlation must be from -1 to 1; got {correlation!r}.")
        self._pair(first, second, correlation)
        shorter, longer = sorted([first.follow_up, second.follow_up])
        if longer > MAX_FOLLOW_UP_RATIO * shorter:
            warn(
                f"progression_free has follow-up to {first.follow_up:g}, and overall to "
                f"{second.follow_up:g}. Check that they are in the same unit of time.",
                replace(TIME_UNIT, category=StatisticalWarning),
            )
        self._check_mean_cap(shorter, 0.0, "within the follow-up")

    def _pair(self, progression_free: Curve, overall: Curve, correlation: float | None) -> None:
        self._given = {"progression_free": progression_free, "overall": overall}
        self.progression_free, self.overall = paired_endpoints(
            progression_free, overall, correlation
        )
        self.correlation = correlation

    def __getstate__(self) -> dict[str, Any]:
        """The curves are stored as they were given, since the paired ones follow from those."""
        kept = {name: value for name, value in vars(self).items() if name != "_given"}
        return storage.pack(kept | self._given)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._pair(self.progression_free, self.overall, self.correlation)

    def state_probabilities(self, times: Times) -> pd.DataFrame:
        """Each state's ``estimate``, ``lower`` and ``upper``, indexed by state and time.

        Parameters
        ----------
        times : float or array-like
        """
        at, index = self._times(times, tables.MAX_INTERVAL_VALUES)
        rows, draws = np.full((3, len(STATES), len(at)), np.nan), self._draws
        rows[0] = states.probabilities(self._estimate, at)[:, 0]
        if draws is not None:
            for part in outcomes.request_blocks(len(at), len(draws)):
                for state, values in enumerate(states.probabilities(draws, at[part])):
                    rows[1:, state, part] = outcomes.interval(values, None, self.overall.alpha)
        return tables.estimates(rows.reshape(3, -1), index)

    def sample_state_probabilities(self, times: Times) -> pd.DataFrame:
        """The draws behind ``state_probabilities``, for a probabilistic sensitivity analysis.

        There is a column for each draw, which is the same draw in every call.

        Parameters
        ----------
        times : float or array-like
        """
        at, index = self._times(times, tables.MAX_SAMPLED_VALUES // len(STATES))
        draws = cast(Capped, required_draws(self.progression_free.source))
        values = np.empty((len(STATES), len(at), len(draws)))
        for part in outcomes.request_blocks(len(at), len(draws)):
            values[:, part] = states.probabilities(draws, at[part]).swapaxes(1, 2)
        columns = pd.RangeIndex(len(draws), name="draw")
        return pd.DataFrame(values.reshape(-1, len(draws)), index, columns, copy=False)

    def restricted_mean(
        self,
        horizon: Times,
        discount_rate: float = 0.0,
        *,
        time_unit: TimeUnit | float | None = None,
        utilities: Utilities | None = None,
    ) -> pd.DataFrame:
        """The expected time in each state, in the data's unit: life-years, if that is years.

        The rows are "progression-free", "progressed" and "total", each with its interval.

        Parameters
        ----------
        horizon : float or array-like
            For a list of horizons, the rows are indexed by state and horizon.
        discount_rate, time_unit
            As in ``Curve.restricted_mean``.
        utilities : dict, optional
            A weight for "progression-free" and for "progressed", which makes life-years QALYs.
            Each is a number, or a function that gives the number at a time, as for a utility that
            falls with age. That time is a float in the data's unit, counted from time 0.
        """
        return self._mean_table([self], horizon, discount_rate, time_unit, utilities)

    def restricted_mean_difference(
        self,
        control: Self,
        horizon: Times,
        discount_rate: float = 0.0,
        *,
        time_unit: TimeUnit | float | None = None,
        utilities: Utilities | None = None,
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
        ax.stackplot(times, states.probabilities(self._estimate, times)[:, 0], **kwargs)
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
        stop = min(horizon, _CAP_RANGE * self.overall.follow_up)
        times = np.geomspace(min(stop, self.overall.follow_up) / _CAP_RANGE, stop, 400)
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
        horizons, rate = clock.spans(horizon, "horizon"), clock.rate(discount_rate, time_unit)
        if not len(horizons):
            raise ValueError("horizon is empty. Give one time, or a list of times.")
        require(horizons > 0, "horizon", "is 0", "Each must be a positive time.")
        for arm in arms:
            tables.check_size(len(horizons), arm.overall.source)
            arm._check_mean_cap(horizons.max(), rate, "up to the horizon")
        curves = [arm.overall for arm in arms]
        reach = max(states.reach_of(one.model, horizons, rate, one.follow_up) for one in curves)
        valuation = Valuation.of(utilities, horizons, rate, reach)
        estimate = reduce(np.subtract, [valuation.means(arm._estimate) for arm in arms])
        ends = np.full((2, estimate.size), np.nan)
        if len(draws := [arm._draws for arm in arms if arm._draws]) == len(arms):
            rows = np.arange(max(map(len, draws)))  # the fewer go round again
            draws = [one.take(rows % len(one)) for one in draws]
            _check_paired(arms[0].progression_free, arms[-1].progression_free, rows)
            values = reduce(np.subtract, map(valuation.means, draws))
            ends = outcomes.interval(values, None, self.overall.alpha)
        if not np.isfinite(estimate).all() or (ends == -np.inf).any():
            warn(
                "A mean is infinite, in the estimate or in many draws, since a curve has a cure or "
                "a very heavy tail. The difference of two infinite means is undefined. Give a "
                "finite horizon or a discount_rate, or fit with a life table.",
                INFINITE_RESULT,
            )
        if (
            len(arms) == 1 and (valuation.weights >= 0).all()
        ):  # an undefined time is still not negative
            ends = np.maximum(ends, 0)
        index = pd.Index([*STATES[:2], "total"], name="state")
        if np.ndim(horizon):
            index = pd.MultiIndex.from_product([index, horizons], names=["state", "horizon"])
        return tables.estimates(np.vstack([estimate, ends]), index)


def _warn_of_cap(what: str) -> None:
    warn(
        f"Capping progression-free survival at overall survival lowers {what}. Check that "
        "progression_free comes first, that death counts as its event, and that both fits have "
        "the same arm, life table, cure and waning. If so, the fitted tails cross, and that of "
        "overall survival then serves for both.",
        CAPPED,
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
            UNPAIRED_DRAWS,
        )
