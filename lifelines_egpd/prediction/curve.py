"""``Curve``: one distribution and its draws, with every output and plot."""

from dataclasses import MISSING, fields
from inspect import Signature
from typing import Any, Protocol

from lifelines.fitters import ParametricUnivariateFitter

from .. import storage
from ..hints import Numbers, Seed
from ..life_tables.background import BackgroundMortality
from . import hazard_ratios, lifelines_fits
from .curve_state import INTERNAL_FIELDS, CurveState
from .estimates import Estimates
from .plot_methods import PlotMethods
from .time_curves import TimeCurves


class HasCurve(Protocol):
    """A ``Curve``, or one of this package's fitters once it is fitted."""

    @property
    def curve_(self) -> "Curve": ...


class Outputs(TimeCurves, Estimates, PlotMethods):
    """All that is read from ``curve_``, for a ``Curve`` and a univariate fitter alike."""

    @property
    def curve_(self) -> "Curve":
        raise NotImplementedError

    def with_hazard_ratio(
        self, ratio: Numbers, interval: Numbers | None = None, *, label: str | None = None
    ) -> "Curve":
        """A new curve whose hazard is this one's times a ratio, such as an indirect comparator.

        With a life table, the ratio multiplies only the excess over the table's hazard. For a
        regression's curve that is a mean over subjects, it is the marginal ratio: that of the two
        mean curves. Draw ``k`` of the new curve is made from draw ``k`` of this one, so the two
        stay paired in a ``Contrast`` or a ``PartitionedSurvival``. The new curve has no data.

        Parameters
        ----------
        ratio : float or array-like
            The hazard of the new curve over that of this one. An array holds draws of the ratio,
            as from a network meta-analysis, and the estimate then uses their median. They keep
            their order, so that comparators from one analysis stay correlated. If there are more
            than this curve has draws, they are thinned evenly; if fewer, they are used again.
        interval : (lower, upper), optional
            The 95% confidence interval of a single ratio, whatever this curve's ``alpha``. The
            log of the ratio is drawn from a normal distribution, independently of this curve, and
            is scaled on each side to meet these limits. Without it the ratio is taken as known.
        label : str, optional
            The name of the new curve.

        Examples
        --------
        >>> from lifelines_egpd import Contrast
        >>> comparator = fitter.with_hazard_ratio(1.4, interval=(1.1, 1.8))
        >>> Contrast(comparator, fitter).hazard_ratio(12).round(1)
              estimate  lower  upper
        time
        12.0       1.4    1.1    1.8
        """
        return hazard_ratios.with_hazard_ratio(self.curve_, ratio, interval, label)


@storage.stored("curve")
class Curve(CurveState, Outputs, storage.Packed):
    """A fitted survival curve with its uncertainty, from which every output is read.

    You do not construct one. Take it from a fitter's ``curve_`` or a regression's ``curve``, from
    ``Curve.from_lifelines`` or ``with_hazard_ratio``, or from the attributes of a ``Contrast`` or a
    ``PartitionedSurvival``. It has the outputs and plots of a fitter, by the same names. It never
    changes, so it keeps its numbers after a refit, and it can be pickled.

    An estimate is a function of the fitted distribution, and its interval is the same function
    over the draws. A table has a row for each request, and the columns ``estimate``, ``lower`` and
    ``upper``; with ``n_draws=0`` the last two are NaN. The ``sample_`` methods give a column for
    each draw, which is the same draw in every call. As for lifelines' ``KaplanMeierFitter``,
    ``plot``, ``predict`` and ``confidence_interval_`` are of the survival function.

    Attributes
    ----------
    label : str
        The name of the curve in tables and plots.
    alpha : float
        One minus the level of the intervals.
    follow_up : float
        The time at which the data end.

    Examples
    --------
    >>> fitter.curve_
    <lifelines_egpd.Curve:"HistogramEGPD_estimate", with follow-up to 59>
    >>> round(fitter.curve_.median_survival_time_)
    15
    """

    __module__ = "lifelines_egpd"  # what pickles refer to
    __signature__ = Signature()  # the constructor has no arguments for users

    @classmethod
    def from_lifelines(
        cls,
        fitter: ParametricUnivariateFitter,
        background: BackgroundMortality | None = None,
        *,
        n_draws: int = 500,
        random_state: Seed = 0,
        label: str | None = None,
    ) -> "Curve":
        """The curve of one of lifelines' parametric fits, such as a Weibull or your own subclass.

        The draws of its parameters are normal, with the fit's covariance. A parameter that must be
        positive is drawn on the log scale, and one between two bounds on the logit scale. So the
        intervals assume that the model is right. They have the fitter's ``alpha``.

        Parameters
        ----------
        fitter : lifelines.fitters.ParametricUnivariateFitter
            Already fitted. A later refit leaves the curve as it is.
        background : BackgroundMortality, optional
            A life table for the subjects of the fit. The fitted hazard is taken to be from all
            causes, so the table is a floor: the curve has the greater of the two hazards at each
            time, in the estimate and in each draw. Its excess is whatever lies above the table.
        n_draws : int
            The number of draws behind the intervals. 0 turns them off.
        random_state : int, NumPy generator or None
            The seed of the draws. Different fits have independent draws, even with one seed.
        label : str, optional
            The name of the curve. By default, the fitter's.

        Examples
        --------
        >>> from lifelines import WeibullFitter
        >>> from lifelines_egpd import Curve
        >>> weibull = WeibullFitter().fit(fitter.durations, fitter.event_observed)
        >>> Curve.from_lifelines(weibull).restricted_mean(60)["estimate"].round().tolist()
        [24.0]
        """
        return lifelines_fits.curve_of(cls, fitter, background, n_draws, random_state, label)

    @property
    def curve_(self) -> "Curve":
        """This curve, so that it can stand wherever a fitter does."""
        return self

    def __repr__(self) -> str:
        return f'<lifelines_egpd.Curve:"{self.label}", with follow-up to {self.follow_up:g}>'

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack({field.name: getattr(self, field.name) for field in fields(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = {one.name: one.default for one in fields(self) if one.default is not MISSING}
        vars(self).update(defaults | storage.unpack(state, Curve))

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in INTERNAL_FIELDS]
