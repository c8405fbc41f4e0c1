"""The comparison on which the golden master and the stored fits rest can both pass and fail."""

from contextlib import nullcontext

import numpy as np
import pytest
from helpers import curve_of, model
from monte_carlo import FRESH_DRAWS, RECORDED_DRAWS, assert_within_monte_carlo_error, survival_bands

from lifelines_egpd.models.base import EGPD
from lifelines_egpd.models.beta import Beta


def bands(size, seed, spread=1.0, scale=1.0):
    """Of an exponential law of this ``scale``, whose draws have a lognormal scale around 1."""
    scales = np.random.default_rng(seed).lognormal(0, 0.1 * spread, size)
    draws = EGPD.from_table(Beta, np.column_stack([np.zeros(size), scales, np.ones(size)]))
    return survival_bands(curve_of(model("beta", 0, scale, 1), draws), [1.0])


@pytest.mark.parametrize(
    "change", [{}, {"spread": 0.6}, {"spread": 1.6}, {"scale": 1.0001}], ids=str
)
@pytest.mark.parametrize("seed", range(1, 6))
def test_another_seed_passes_but_another_width_or_estimate_fails(seed, change):
    expected = bands(RECORDED_DRAWS, 0)
    with pytest.raises(AssertionError, match="Not equal") if change else nullcontext():
        assert_within_monte_carlo_error(
            lambda: bands(FRESH_DRAWS, seed, **change), expected, recorded=RECORDED_DRAWS, rtol=1e-5
        )
