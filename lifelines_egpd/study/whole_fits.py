"""Fit a user's fitter to each sample, as the user would, with its intervals."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning

from ..fitters.univariate import UnivariateEGPDFitter
from ..numerics import Array
from ..status import Status
from .design import settings_of

#: What is kept of a fit beside its ``xi``, ``sigma`` and ``Status``.
TAIL_COLUMNS = ("xi_lower", "xi_upper", "quantile", "quantile_lower", "quantile_upper", "warned")


def fit_each(
    template: UnivariateEGPDFitter, times: Array, observed: Array, seed: int
) -> tuple[Array, Array]:
    """For each sample, a row of ``xi``, ``sigma`` and ``Status``, and one of ``TAIL_COLUMNS``.

    A failed fit has NaN. So has ``sigma`` for an average, which has no single scale.
    """
    fits = np.tile([np.nan, np.nan, Status.FAILED], (len(times), 1))
    tails = np.full((len(times), len(TAIL_COLUMNS)), np.nan)
    for k, sample in enumerate(zip(times, observed, strict=True)):
        fitter = type(template)(**settings_of(template), random_state=seed + k)
        with _counted_not_shown():
            try:
                xi, *xi_ends = fitter.fit(*sample).tail_index().iloc[0]
            except ConvergenceError:
                continue
            quantile = fitter.quantiles(1 - 1 / times.shape[1]).iloc[0]
        status = Status.CONVERGED if fitter.converged_ else Status.UNSETTLED
        fits[k] = xi, getattr(fitter, "sigma_", np.nan), status
        tails[k] = *xi_ends, *quantile, not fitter.findings_.empty
    return fits, tails


@contextmanager
def _counted_not_shown() -> Iterator[None]:
    """The tables give the share of fits with a finding, in place of thousands of warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", StatisticalWarning)
        yield
