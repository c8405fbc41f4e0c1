"""A fitted model, with the interface of a frozen SciPy distribution."""

from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import storage
from ..data import columns
from ..models.base import Model
from . import outcomes


class Distribution(storage.Packed):
    """One distribution of the time to the event. Results have the shape of their argument."""

    def __init__(self, model: Model, timedeltas: bool = False, warn_below: float = 0.0) -> None:
        self._model, self._timedeltas, self._warn_below = model, timedeltas, warn_below

    def _apply(self, outcome: outcomes.Outcome, x: ArrayLike) -> Any:
        values = np.asarray(x)
        if values.dtype.kind == "m" or any(isinstance(v, timedelta) for v in values.flat[:1]):
            if not self._timedeltas:
                raise ValueError(
                    "Got timedeltas, but the durations are plain numbers, whose unit is unknown. "
                    "Give numbers in the same unit."
                )
            values = values.astype("m8") / np.timedelta64(1, "ns")
        elif self._timedeltas and outcome not in (outcomes.quantile, outcomes.time_at):
            columns.warn_of_nanoseconds(values.astype(float), "t", self._warn_below)
        return outcome(self._model, values.astype(float).ravel()).reshape(values.shape)[()]

    def sf(self, t: ArrayLike) -> Any:
        """Survival, which keeps its relative precision however small it is."""
        return self._apply(outcomes.survival, t)

    def logsf(self, t: ArrayLike) -> Any:
        """The log of survival."""
        return -self._apply(outcomes.cumulative_hazard, t)

    def cdf(self, t: ArrayLike) -> Any:
        """The distribution function."""
        return self._apply(outcomes.cumulative_density, t)

    def pdf(self, t: ArrayLike) -> Any:
        """The density."""
        return self._apply(outcomes.density, t)

    def logpdf(self, t: ArrayLike) -> Any:
        """The log of the density."""
        return self._apply(outcomes.log_density, t)

    def ppf(self, q: ArrayLike) -> Any:
        """The inverse of ``cdf``."""
        return self._apply(outcomes.quantile, q)

    @np.errstate(all="ignore")
    def isf(self, q: ArrayLike) -> Any:
        """The inverse of ``sf``."""
        shares = np.asarray(q, dtype=float)
        return self._apply(outcomes.time_at, np.where(shares > 1, np.nan, -np.log(shares)))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random times, ``inf`` for the cured. ``random_state`` is a seed or a NumPy generator."""
        legacy = isinstance(random_state, np.random.RandomState)
        rng = random_state if legacy else np.random.default_rng(random_state)
        return self._apply(outcomes.time_at, rng.exponential(size=size))

    def mean(self) -> float:
        """The mean, which is ``inf`` if there is a cure or the tail index is 1 or more."""
        return float(self._apply(outcomes.restricted_mean, np.inf))

    def support(self) -> tuple[float, float]:
        """0 and the endpoint, which is ``inf`` unless ``xi < 0``."""
        return 0.0, float(self.ppf(1.0))
