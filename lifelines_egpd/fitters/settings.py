"""Read and check what a constructor, and ``fit``, are given besides the data."""

import inspect
from collections.abc import Mapping
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from ..data import columns
from ..data.rows import Rows
from ..hints import Seed
from ..inference.estimators import Start
from ..messages import Affects, Code, InputWarning, warn
from ..models.prior import Prior
from ..prediction import sources

UNUSED_OPTION = Code("unused-option", Affects.INPUT, InputWarning)

_Class = TypeVar("_Class", bound=type)


def public(cls: _Class) -> _Class:
    """Pickle this class by its public name, which its constructor gives with a wrong argument."""
    cls.__module__ = "lifelines_egpd"
    constructor = inspect.getattr_static(cls, "__init__")
    signature = inspect.signature(constructor)

    @wraps(constructor)
    def checked(*args: Any, **kwargs: Any) -> None:
        try:
            signature.bind(*args, **kwargs)
        except TypeError as error:
            known = ", ".join(list(signature.parameters)[1:])
            raise TypeError(f"{cls.__name__}(): {error}. Its arguments are {known}.") from None
        constructor(*args, **kwargs)

    type.__setattr__(cls, "__init__", checked)
    return cls


def check(fitter: Any) -> None:
    """Check the settings that every fitter has."""
    sources.check_settings(fitter.n_draws, fitter.n_jobs)
    check_limits(fitter.tol, fitter.max_iter)
    if not isinstance(fitter.cure, bool | np.bool_ | None):
        raise ValueError(f"cure must be True, False or None; got {fitter.cure!r}.")
    if not isinstance(fitter.hazard, str | None) or fitter.hazard not in (None, "rising"):
        raise ValueError(f'hazard must be "rising" or None; got {fitter.hazard!r}.')
    if fitter.hazard and fitter.cure:
        raise ValueError('With hazard="rising" nobody is cured, so it cannot go with cure=True.')
    if fitter.prior is not None and not isinstance(fitter.prior, Prior):
        raise TypeError(f"prior must be a lifelines_egpd.Prior; got {fitter.prior!r}.")
    if not isinstance(fitter.random_state, np.random.Generator | np.random.RandomState | None):
        columns.whole_number(fitter.random_state, "random_state", 0)


def limits(fit_options: Mapping[str, Any] | None, tol: float, max_iter: int) -> tuple[float, int]:
    """``tol`` and ``max_iter`` for one fit: those in its options, or else the fitter's."""
    options = dict(fit_options or {})
    tol = options.pop("tol", tol)
    max_iter = options.pop("max_iter", options.pop("maxiter", max_iter))
    if options:
        warn(f"fit_options {list(options)} are not used; tol and max_iter are.", UNUSED_OPTION)
    check_limits(tol, max_iter)
    return float(tol), int(max_iter)


def swap_alpha(
    current: float, last_swap: tuple[float, float] | None, for_this_fit: float | None
) -> tuple[float, float]:
    """The fitter's own ``alpha``, and the one that holds until the next fit.

    ``fit(alpha=...)`` puts its value in ``fitter.alpha`` for that fit alone. The next fit goes
    back to the fitter's own, unless the user has set ``fitter.alpha`` in between.
    """
    own, left_by_last_fit = last_swap or (current, current)
    if current != left_by_last_fit:
        own = current
    return own, for_this_fit or own


def check_limits(tol: Any, max_iter: Any) -> None:
    columns.whole_number(max_iter, "max_iter", 1)
    if not isinstance(tol, int | float | np.number) or not 0 < tol < np.inf:
        raise ValueError(f"tol must be a positive number; got {tol!r}.")


def seed(random_state: Seed) -> int:
    """Fix the seed at the fit, so that a stored copy makes the same draws."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return int(random_state)


def start(initial_point: Any, rows: Rows) -> Start:
    if initial_point is None:
        return None
    point = columns.numbers(columns.column(initial_point, "initial_point"), "initial_point")
    xi, sigma = point[:2] if len(point) > 1 else (np.nan, np.nan)
    if not (-1 <= xi < np.inf and 0 < sigma < np.inf and sigma + xi * rows.last_time > 0):
        raise ValueError(
            "initial_point must start with xi >= -1 and sigma > 0, and if xi < 0 then -sigma / xi "
            f"must be past the last time, {rows.last_time:g}; got {initial_point!r}."
        )
    return float(xi), float(sigma)
