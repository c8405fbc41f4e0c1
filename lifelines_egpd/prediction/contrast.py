"""Two arms compared, with intervals from their paired draws."""

from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .. import storage
from ..hints import Time, Times
from ..life_tables.background import TimeUnit
from ..messages import warn
from ..numerics import Array
from . import canvas, outcomes, pairing, tables
from .curve import Curve, HasCurve
from .estimates import INFINITE_RESULT
from .waning import EXTREME_RATIO, waned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Measure = Literal["survival_difference", "hazard_ratio", "restricted_mean_difference"]

# Each contrast is a difference in one outcome. That of log hazards survives their underflow.
_OUTCOMES: dict[str, outcomes.Outcome] = {
    "survival_difference": outcomes.survival,
    "hazard_ratio": outcomes.log_hazard,
    "restricted_mean_difference": outcomes.restricted_mean,
}
_WHY_UNDEFINED = {
    "time": "both hazards are 0 there, or both are infinite.",
    "horizon": "both means are infinite. Give a finite horizon, a discount_rate or a life table.",
}


class Contrast:
    """Compare two curves, such as those of a trial's arms.

    Curves from one fit keep their draws paired. Those of separate fits are paired at random, so
    they are independent whatever the fits' seeds. Each method returns a frame with a row for each
    request and the columns ``estimate``, ``lower`` and ``upper``.

    Parameters
    ----------
    treated, control : Curve or fitted EGPD fitter
        Of any kind, in the same unit of time and with the same ``alpha``. Differences are
        ``treated`` minus ``control``, and ratios are of ``treated`` to ``control``. For one of
        lifelines' parametric fits, pass ``Curve.from_lifelines(fit)``.
    waning : (start, end), optional
        Let the effect wear off. Up to ``start`` the treated arm is as it is. From there its log
        hazard ratio goes linearly from its value at ``start`` to 0 at ``end``, in each draw, and
        after that it has the control's hazard. Equal times stop the effect at once. If both arms
        have a life table, these are the excess hazards, and the treated arm keeps its own table.

    Attributes
    ----------
    treated, control : Curve
        With ``waning``, ``treated`` is the waned arm, and its draw ``k`` goes with the control's.

    Examples
    --------
    >>> from lifelines_egpd import Contrast, HistogramEGPDFitter
    >>> from lifelines_egpd.datasets import load_bladder
    >>> placebo, thiotepa = (
    ...     HistogramEGPDFitter().fit(arm["months"], arm["recurred"], label=name)
    ...     for name, arm in load_bladder().groupby("arm")
    ... )
    >>> Contrast(thiotepa, placebo).restricted_mean_difference(60)["estimate"].round().tolist()
    [8.0]
    """

    __module__ = "lifelines_egpd"  # what pickles refer to

    def __init__(
        self, treated: HasCurve, control: HasCurve, *, waning: Times | None = None
    ) -> None:
        if hasattr(treated, "state_probabilities"):
            raise TypeError(
                "Contrast compares two curves. For two PartitionedSurvival models, call "
                "treated.restricted_mean_difference(control, horizon)."
            )
        first, second = pairing.comparable(treated=treated, control=control)
        self.treated: Curve = first if waning is None else waned(first, second, waning)
        self.control: Curve = second
        self._draws = pairing.paired_draws(self.treated, self.control)

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack({key: value for key, value in vars(self).items() if key != "_draws"})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(storage.unpack(state, Contrast))
        self._draws = pairing.paired_draws(self.treated, self.control)

    def _compare(self, what: Measure, at: Array, rate: float = 0.0) -> pd.DataFrame:
        """The table of the method that is named ``what``, at times that are already read."""
        outcome, name = _OUTCOMES[what], "time"
        if what == "restricted_mean_difference":
            outcome, name = partial(outcome, rate=rate), "horizon"

        @np.errstate(all="ignore")
        def difference(arms: pairing.Pairs, part: Array) -> Array:
            return outcome(arms.treated, part) - outcome(arms.control, part)

        for arm in (self.treated, self.control):
            tables.check_size(len(at), arm.source)
        estimate = pairing.Pairs(self.treated.model, self.control.model)
        alpha, widened = self.treated.alpha, self.treated.widened and self.control.widened
        ratio = what == "hazard_ratio" and not widened
        rows = outcomes.summarise(
            difference, estimate, self._draws, alpha, at, widened=widened, where_defined=ratio
        )
        if (undefined := np.isnan(rows[0])).any():
            warn(
                f"The contrast is undefined, and so NaN, at {name} {at[undefined][0]:g}: "
                f"{_WHY_UNDEFINED[name]}",
                INFINITE_RESULT if name == "horizon" else EXTREME_RATIO,
            )
        if name == "horizon" and any(
            arm.guessed_cure and infinite in rows[0]
            for arm, infinite in ((self.treated, np.inf), (self.control, -np.inf))
        ):
            warn(
                "The difference is infinite only because one fit weighs a cure as a possibility, "
                "unless its tail index is 1 or more. Give a finite horizon or a discount_rate, or "
                "fit with a life table, or with cure=False if everyone has the event in the end.",
                INFINITE_RESULT,
            )
        if what == "hazard_ratio":
            if (extreme := np.isinf(rows[0]) & (at > 0)).any():
                warn(
                    f"The hazard ratio means little at time {at[extreme][0]:g}: one arm is in an "
                    "empty bin of its histogram, has only the cured left, or is past its "
                    "endpoint. Read survival_difference there, or try AveragedEGPDFitter.",
                    EXTREME_RATIO,
                )
            with np.errstate(over="ignore"):
                rows = np.exp(rows)
        return tables.estimates(rows, pd.Index(at, name=name))

    def restricted_mean_difference(
        self,
        horizons: Times,
        discount_rate: float = 0.0,
        *,
        time_unit: TimeUnit | float | None = None,
    ) -> pd.DataFrame:
        """The time gained up to each horizon.

        Parameters
        ----------
        horizons, discount_rate, time_unit
            As in ``Curve.restricted_mean``.
        """
        clock = pairing.clock_of(self.treated, self.control)
        at, rate = clock.spans(horizons, "horizons"), clock.rate(discount_rate, time_unit)
        return self._compare("restricted_mean_difference", at, rate)

    def survival_difference(self, times: Times) -> pd.DataFrame:
        """The difference in survival at each time.

        Parameters
        ----------
        times : float or array-like
        """
        return self._compare("survival_difference", self.treated.clock.times(times))

    def hazard_ratio(self, times: Times) -> pd.DataFrame:
        """The ratio of the hazards at each time.

        The interval leaves out draws in which neither arm has anyone left at risk of the event.

        Parameters
        ----------
        times : float or array-like
        """
        return self._compare("hazard_ratio", self.treated.clock.spans(times, "times"))

    def plot(
        self,
        what: Measure = "survival_difference",
        horizon: Time | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> "Axes":
        """Plot a contrast over time with its band, dashed once either arm's follow-up ends.

        Parameters
        ----------
        what : {"survival_difference", "hazard_ratio", "restricted_mean_difference"}
        horizon : float, optional
            By default, the end of the shorter follow-up.
        ax : matplotlib.axes.Axes, optional
        **kwargs
            Passed to ``ax.plot``.
        """
        if what not in tuple(_OUTCOMES):
            raise ValueError(f"what must be one of {tuple(_OUTCOMES)}; got {what!r}.")
        end = min(self.treated.follow_up, self.control.follow_up)
        stop = end if horizon is None else self.treated.clock.span(horizon, "horizon")
        times, ratio = canvas.grid(0, stop, end)[1:], what == "hazard_ratio"
        rows = self._compare(what, times).to_numpy().T
        names = [canvas.readable(arm.label) for arm in (self.treated, self.control)]
        label = " against ".join(("treated", "control") if names[0] == names[1] else names)
        ax, draw = canvas.axes(ax), canvas.ratio_with_band if ratio else canvas.curve_with_band
        line = draw(ax, times, rows, **canvas.labelled(label, kwargs))
        ax.axhline(float(ratio), color=canvas.GUIDE["color"], linewidth=0.8)
        if stop > end:
            canvas.dash_beyond(ax, line, end)
            canvas.mark_follow_up(ax, end)
        ax.set(xlabel=canvas.time_label(ax), ylabel=what.replace("_", " "))
        ax.legend()
        return ax
