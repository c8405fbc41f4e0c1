"""The log-likelihood of a batch of models, under any kind of censoring."""

import autograd.numpy as anp
import numpy as np

from ..data.rows import Rows
from ..models.base import Model
from ..numerics import TINY, Array


class Likelihood:
    """Evaluates each model once at each distinct time, however many rows share it.

    With the model's ``H`` and ``h``, ``r`` a row's relative hazard and ``b`` its background,
    a row adds ``-r * (H(lower) - H(entry))``. An exact event adds ``log(r * h + b)`` to that,
    and an interval ``log(1 - exp(-r * (H(upper) - H(lower)) - b))``.

    With ``spread``, the hazard at an event is its mean from halfway to the event before to halfway
    to the next, which takes the jumps out of a histogram's likelihood.
    """

    def __init__(self, rows: Rows, spread: bool = False) -> None:
        self.rows, self._spread = rows, spread or not rows.exact.any()
        self._exact, self._intervals = map(np.flatnonzero, (rows.exact, rows.interval_censored))
        before = after = rows.lower[self._exact]
        if spread and len(before):
            events, index = np.unique(before, return_inverse=True)
            edges = np.append((np.append(0, events[:-1]) + events) / 2, events[-1])
            before, after = edges[index], edges[index + 1]
        self._widths = after - before
        times = np.unique(np.concatenate([rows.lower, rows.upper, rows.entry, before, after]))
        self.times = times[(times > 0) & (times < np.inf)]
        place = self.times.searchsorted
        self._lower, self._entry = place(rows.lower), place(rows.entry)
        self._before, self._after = place(before), place(after)
        self._upper = place(rows.upper[self._intervals])
        self._log_background = None
        if rows.background[self._exact].any():
            with np.errstate(divide="ignore"):
                self._log_background = np.log(rows.background / rows.relative_hazard)[self._exact]
        self._log_risk = np.log(rows.relative_hazard[self._exact])
        self._own_exposure = self._exposure(rows.weights[None])

    def _exposure(self, weights: Array) -> Array:
        """The factor of ``-H`` at a time: the weight that leaves there less that which enters."""
        size, risks = len(self.times), weights * self.rows.relative_hazard
        offsets = np.arange(0, len(weights) * size, size)[:, None]
        leaving, entering = (
            np.bincount((offsets + at).ravel(), (risks * (times > 0)).ravel(), len(weights) * size)
            for at, times in ((self._lower, self.rows.lower), (self._entry, self.rows.entry))
        )
        return (leaving - entering).reshape(-1, size)

    def __call__(self, model: Model, weights: Array | None = None) -> Array:
        """The log-likelihood of each model, under the rows' weights or a row of its own."""
        rows, exact, intervals = self.rows, self._exact, self._intervals
        exposure = self._own_exposure if weights is None else self._exposure(weights)
        weights = rows.weights[None] if weights is None else weights

        if self._spread:
            cumulative = model.cumulative_hazard(self.times[None])
            rise = cumulative[:, self._after] - cumulative[:, self._before]
            log_hazard = anp.log(anp.maximum(rise, TINY) / self._widths)
        else:
            cumulative, log_hazard = model.hazards(self.times[None])
            log_hazard = log_hazard[:, self._before]
        if self._log_background is not None:
            log_hazard = anp.logaddexp(log_hazard, self._log_background)
        value = _total(log_hazard + self._log_risk, weights[:, exact])
        value = value - _total(cumulative, exposure)
        if len(intervals):
            start = cumulative[:, self._lower[intervals]] * (rows.lower[intervals] > 0)
            rise = rows.relative_hazard[intervals] * (cumulative[:, self._upper] - start)
            rise = anp.maximum(rise + rows.background[intervals], TINY)
            value = value + _total(anp.log(-anp.expm1(-rise)), weights[:, intervals])
        return value


def _total(terms: Array, weights: Array) -> Array:
    return anp.dot(terms, weights[0]) if len(weights) == 1 else anp.sum(terms * weights, axis=1)
