"""The follow-up's clock, and the tapered likelihood of a window."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from lifelines_egpd.averaging.follow_up import FollowUp, quantile_means
from lifelines_egpd.averaging.windows import Taper
from lifelines_egpd.data.rows import Rows
from lifelines_egpd.inference.likelihood import Likelihood
from lifelines_egpd.models.trends import Weibull


def test_the_mean_between_two_quantiles_is_a_trimmed_mean():
    values = np.sort(np.random.default_rng(0).lognormal(size=50))
    found = quantile_means(values, np.ones(50), np.array([10.0, 40.0]))
    assert found.item() == pytest.approx(stats.trim_mean(values, 0.2))


def test_progress_is_the_mean_of_the_shares_of_time_and_of_events():
    times = stats.expon.ppf((np.arange(5000) + 0.5) / 5000)
    follow_up = FollowUp(Rows.of(np.minimum(times, 2), np.where(times < 2, times, np.inf)))
    at = np.array([0.2, 0.7, 1.5])
    progress = (at / 2 + stats.expon.cdf(at) / stats.expon.cdf(2)) / 2
    assert_allclose(follow_up.at(progress), at, rtol=0.01)


def test_one_late_subject_does_not_set_the_end():
    times = np.append(np.linspace(0.01, 1, 200), 1000)
    assert 0.95 < FollowUp(Rows.of(times, times)).end < 1


@given(first=st.floats(0, 1.5), ramp=st.floats(0.01, 2), seed=st.integers(0, 999))
def test_a_taper_weighs_each_event_and_each_moment_at_risk(first, ramp, seed):
    """With late entry and relative hazards. Under a constant hazard, the quadrature is exact."""
    rng, rate = np.random.default_rng(seed), 0.7
    times, risks, counts = rng.uniform(0.1, 3, 12), rng.uniform(0.5, 2, 12), rng.integers(1, 4, 12)
    entry, seen = times * rng.choice([0, 0.3, 0.8], 12), rng.random(12) < 0.6
    rows = Rows.of(times, np.where(seen, times, np.inf), entry, 1.0 * counts, 0.0, risks)

    def weight(time):
        return np.clip((time - first) / ramp, 0, 1)

    corners = [first, first + ramp]
    exposures = [integrate.quad(weight, *one, points=corners)[0] for one in np.c_[entry, times]]
    expected = counts @ (seen * weight(times) * np.log(rate * risks) - rate * risks * exposures)
    model = Weibull(np.array([[1 / rate]]), np.ones((1, 1)))
    found = Likelihood(Taper(rows, first, first + ramp).rows)(model)
    assert found.item() == pytest.approx(expected, abs=1e-8)


def test_resamples_of_a_taper_vary_as_its_weighted_count_does():
    times = np.random.default_rng(0).exponential(size=300)
    taper = Taper(Rows.of(times, times), 0.5, 1.5)
    events = taper.resample(np.random.default_rng(1), 2000)[:, taper.rows.upper < np.inf].sum(
        axis=1
    )
    weights = np.clip(times - 0.5, 0, 1)
    assert events.mean() == pytest.approx(weights.sum(), rel=0.01)
    assert events.std() == pytest.approx(weights.std() * 300**0.5, rel=0.06)
