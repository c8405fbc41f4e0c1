"""Models that change over at a time: from a body to a tail, or from no hazard to some."""

from dataclasses import dataclass

import numpy as np

from ..numerics import Array
from ..storage import stored
from .base import Model, Wrapper


@stored("splice")
@dataclass(frozen=True)
class Splice(Wrapper):
    """The hazard of ``body`` up to ``start``, then that of ``tail``, which is then ``age`` old.

    Within ``fade`` of ``start``, the body's clock slows to a stop as the tail's speeds up, so that
    the hazard passes smoothly from one to the other. Outside that, survival is the same as after
    a sudden change. One body may serve a whole batch of tails.
    """

    body: Model
    start: float
    tail: Model
    age: float = 0.0
    fade: float = 0.0
    batched = ("tail", "body")

    def _clocks(self, times: Array) -> tuple[Array, Array, Array]:
        """What the body's clock and the tail's read, and the speed of the tail's."""
        early, late = np.minimum(times, self.start), np.maximum(times - self.start, 0)
        if not self.fade:
            return early, self.age + late, 1.0 * ((times > self.start) | (self.start == 0))
        # The speed is 3 u^2 - 2 u^3, as u goes from 0 to 1 over the fade. This is its integral.
        u = np.clip((times - self.start + self.fade) / (2 * self.fade), 0.0, 1.0)
        handed_over = self.fade * u * u * u * (2 - u)
        early = np.where(u < 1, times - handed_over, early)
        return early, self.age + np.where(u < 1, handed_over, late), u * u * (3 - 2 * u)

    def _from_age(self, late: Array) -> Array:
        """The tail's clock, led by its reading at the start."""
        return np.hstack([np.full((len(late), 1), self.age), late])

    def _since_start(self, tail: Array) -> Array:
        """The rise of the tail's cumulative hazard from its first column."""
        return np.maximum(tail[:, 1:] - tail[:, :1], 0) if self.age else tail[:, 1:]

    def cumulative_hazard(self, times: Array) -> Array:
        early, late, _ = self._clocks(times)
        tail = _where_running(self.tail, self._from_age(late))
        return _where_running(self.body, early) + self._since_start(tail)

    def hazards(self, times: Array) -> tuple[Array, Array]:
        early, late, speed = self._clocks(times)
        body, body_rate = self.body.hazards(early)
        tail, tail_rate = self.tail.hazards(self._from_age(late))
        log_hazard = np.logaddexp(
            np.where(speed < 1, np.log1p(-speed) + body_rate, -np.inf),
            np.where(speed > 0, np.log(speed) + tail_rate[:, 1:], -np.inf),
        )
        return body + self._since_start(tail), log_hazard

    def tail_start(self) -> float:
        return self.start

    def breakpoints(self) -> Array:
        early, late = self.body.breakpoints(), self.tail.breakpoints() + self.start - self.age
        first, last = self.start - self.fade, self.start + self.fade
        return np.concatenate([early[early < last], [first, last], late[late > last]])

    def endpoint(self) -> Array:
        return self.start - self.age + self.tail.endpoint()


def _where_running(model: Model, clock: Array) -> Array:
    """The cumulative hazard, evaluated once for each run of times at which the clock is stopped."""
    moves = np.ones(clock.shape[1], dtype=bool)
    moves[1:] = (clock[:, 1:] != clock[:, :-1]).any(axis=0)
    if moves.all():
        return model.cumulative_hazard(clock)
    return model.cumulative_hazard(clock[:, moves]).take(moves.cumsum() - 1, axis=1)


@stored("delayed")
@dataclass(frozen=True)
class Delayed(Wrapper):
    """A constant ``rate``, mostly 0, until ``start``; then ``model``, whose clock starts there."""

    model: Model
    start: float
    rate: float = 0.0
    batched = ("model",)

    def cumulative_hazard(self, times: Array) -> Array:
        early = self.rate * np.minimum(times, self.start)
        return early + self.model.cumulative_hazard(np.maximum(times - self.start, 0))

    def hazards(self, times: Array) -> tuple[Array, Array]:
        cumulative, log_hazard = self.model.hazards(np.maximum(times - self.start, 0))
        early = self.rate * np.minimum(times, self.start)
        return early + cumulative, np.where(times > self.start, log_hazard, np.log(self.rate))

    def tail_start(self) -> float:
        return self.start

    def endpoint(self) -> Array:
        return self.start + self.model.endpoint()
