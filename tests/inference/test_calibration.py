"""As normal scores, uniform ranks have mean 0 and standard deviation 1.

Shifted draws move the mean, and narrow ones raise the deviation: it is about 1.11 if a 95% interval
covers 92%, 1.23 if it covers 88%, and 1.34 if it covers 84%. Over 200 fits, the standard error of
the mean is 0.07, and that of the deviation 0.05.
"""

from itertools import product

import numpy as np
import pytest
from calibration_cases import (
    DESIGNS,
    DRAWS,
    FAMILIES,
    WHOLE_FITS,
    departures,
    ranks,
    ranks_in_a_whole_fit,
)
from numpy.testing import assert_allclose
from scipy.stats import norm

FITS = 200
# Four standard errors of the deviation.
DEVIATION_TOLERANCE = 0.2
# An average is not one posterior, so its ranks need not be quite uniform.
MAX_DEVIATION_OF_A_WHOLE_FIT = 1.25
# Three and a half standard errors of the mean.
MAX_SHIFT = 0.25


@pytest.mark.slow
def test_the_truth_ranks_uniformly_among_the_draws():
    seeds = range(FITS // (len(FAMILIES) * len(DESIGNS)))
    mean, deviation = departures([ranks(*case) for case in product(FAMILIES, DESIGNS, seeds)])
    assert_allclose(mean, 0, atol=MAX_SHIFT)
    assert_allclose(deviation, 1, atol=DEVIATION_TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize("name", WHOLE_FITS)
def test_a_whole_fit_is_neither_shifted_nor_too_narrow(name):
    mean, deviation = departures([ranks_in_a_whole_fit(name, seed) for seed in range(FITS)])
    assert_allclose(mean, 0, atol=MAX_SHIFT)
    assert deviation.max() < MAX_DEVIATION_OF_A_WHOLE_FIT


@pytest.mark.parametrize("limit", [1 + DEVIATION_TOLERANCE, MAX_DEVIATION_OF_A_WHOLE_FIT])
def test_the_limits_tell_95_percent_coverage_from_84(limit):
    def share_failed(coverage):
        """Of 1,000 runs of a test above, on one quantity whose draws are normal but too narrow."""
        rng = np.random.default_rng(0)
        truths = rng.normal(0, norm.ppf(0.975) / norm.ppf(0.5 + coverage / 2), (FITS, 1000))
        below = rng.binomial(DRAWS, norm.cdf(truths))
        _, deviation = departures((below + rng.random(below.shape)) / (DRAWS + 1))
        return np.mean(deviation > limit)

    assert share_failed(0.95) < 0.01
    assert share_failed(0.84) > 0.9
