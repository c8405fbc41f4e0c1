"""``CompetingRisks``: cumulative incidences from a curve for each cause."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .. import storage
from ..hints import Time
from ..prediction.curve import Curve, HasCurve
from .combination import any_cause, checked_curves
from .outputs import CauseOutputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CompetingRisks(CauseOutputs, storage.Packed):
    """The probability of each of several competing causes, from a curve for each.

    Each curve gives a cause-specific hazard: it is fitted with the events of all other causes
    taken as censored. The cumulative incidence of a cause is the integral of its hazard times the
    survival from all causes. That does not assume that the causes are independent. In the estimate
    and in each draw, the incidences and that survival sum to 1 at every time.

    The draws of separate fits are paired at random, and curves from one fit share its draws. To
    compare two scenarios draw by draw, list their causes in the same order.

    Parameters
    ----------
    curves : dict
        For each cause, a fitted EGPD fitter or a ``Curve``, such as one from ``with_hazard_ratio``,
        ``Curve.from_lifelines`` or a regression. They must share a unit of time and ``alpha``, and
        only one may have a life table. A regression's curve must be for one set of covariates: a
        mean over subjects who differ is refused, since such means do not combine.

    Examples
    --------
    >>> import numpy as np
    >>> from lifelines_egpd import AveragedEGPDFitter, CompetingRisks
    >>> relapse, death = np.random.default_rng(0).exponential([[10], [30]], (2, 2000))
    >>> first = np.minimum(relapse, death)
    >>> risks = CompetingRisks({
    ...     "relapse": AveragedEGPDFitter().fit(first, relapse < death),
    ...     "death": AveragedEGPDFitter().fit(first, death < relapse),
    ... })
    >>> risks.cumulative_incidence(10)["estimate"].round(1).to_dict()
    {('relapse', 10.0): 0.6, ('death', 10.0): 0.2}
    >>> risks.time_lost(20)["estimate"].round().to_dict()
    {'relapse': 10.0, 'death': 3.0}
    """

    __module__ = "lifelines_egpd"  # what pickles refer to

    def __init__(self, curves: Mapping[Any, HasCurve]) -> None:
        self._curves = checked_curves(curves)

    @property
    def curves_(self) -> dict[Hashable, Curve]:
        """The curve of each cause, as it was given."""
        return dict(self._curves)

    @property
    def curve_(self) -> Curve:
        """Survival free of every cause, with all the outputs of a ``Curve``."""
        return self._free

    @cached_property
    def _free(self) -> Curve:
        return any_cause(self._curves, "event-free")

    def plot(self, horizon: Time | None = None, **kwargs: Any) -> "Axes":
        """The same as ``plot_cumulative_incidence``.

        Parameters
        ----------
        horizon, **kwargs
            As in ``plot_cumulative_incidence``.
        """
        return self.plot_cumulative_incidence(horizon, **kwargs)

    def __repr__(self) -> str:
        return f"<lifelines_egpd.CompetingRisks: {', '.join(map(repr, self._curves))}>"

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack({key: value for key, value in vars(self).items() if key != "_free"})
