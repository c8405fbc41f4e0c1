import numpy as np
import pytest
from helpers import FITTERS, SINGLE, diagnostics_allowed, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

samples = st.builds(
    simulate,
    st.integers(25, 150),
    st.integers(0, 10**6),
    st.sampled_from([-0.4, 0.1, 0.5, 1.5]),
    st.sampled_from([1.5, 5, 50]),
)
every_fitter = pytest.mark.parametrize("cls", SINGLE.values())


def fit(cls, *data, **options):
    with diagnostics_allowed():
        return cls().fit(*data, **options)


@every_fitter
@given(samples)
def test_the_fit_is_a_distribution(cls, data):
    law = fit(cls, *data).distribution_
    survival = law.sf(np.append(0, np.geomspace(1e-9, 1e9, 400)))
    assert survival[0] == 1
    assert (np.diff(survival) <= 1e-15).all()
    assert law.sf(data[0].max()) > 0

    shares = np.array([1e-6, 0.01, 0.3, 0.7, 0.99])
    assert_allclose(law.cdf(law.ppf(shares)), shares, rtol=1e-9)
    edges = np.geomspace(*law.ppf([0.01, 0.9]), 40_001)
    assert law.pdf((edges[1:] + edges[:-1]) / 2) @ np.diff(edges) == pytest.approx(0.89, abs=5e-4)


@every_fitter
@given(samples, st.floats(-9, 15))
def test_the_unit_of_time_changes_nothing(cls, data, power):
    first, scaled = fit(cls, *data), fit(cls, data[0] * 10**power, data[1])
    assert_allclose([scaled.xi_, scaled.sigma_ / 10**power], [first.xi_, first.sigma_], 1e-6, 1e-8)


@every_fitter
@given(samples, st.integers(0, 1000))
def test_order_and_weights_change_nothing(cls, data, seed):
    rng = np.random.default_rng(seed)
    weights = rng.integers(0, 4, len(data[0]))
    rows = rng.permutation(np.repeat(np.arange(len(weights)), weights))
    weighted, repeated = fit(cls, *data, weights=weights), fit(cls, data[0][rows], data[1][rows])
    assert_allclose(weighted.params_, repeated.params_, rtol=1e-9)
    assert_allclose([weighted.AIC_, weighted.BIC_], [repeated.AIC_, repeated.BIC_])


@pytest.mark.parametrize("name", FITTERS)
@settings(max_examples=12)
@given(samples, st.floats(-9, 15))
def test_penalized_fits_ignore_unit_order_and_repeats(name, data, power):
    def cls():
        return FITTERS[name](**{"method": "penalized"} if name in SINGLE else {})

    (times, events), at = data, np.array([0.3, 3, 30])
    weighted = fit(cls, times, events, weights=np.full(len(times), 2))
    repeated = fit(cls, np.repeat(times[::-1], 2) * 10**power, np.repeat(events[::-1], 2))
    assert_allclose(weighted.predict(at), repeated.predict(at * 10**power), atol=1e-4)


@pytest.mark.parametrize(
    "data",
    [
        ([1, 2, 3], None),
        ([1, 2, 3, 4, 5], [0, 0, 1, 0, 0]),
        ([1] * 100 + [2] * 50, [1] * 120 + [0] * 30),
        (np.geomspace(1e-5, 1e5, 8), None),
    ],
    ids=["three rows", "one event", "heavy ties", "ten orders of magnitude"],
)
def test_thin_data_give_a_valid_curve_and_a_warning(cls, data):
    with pytest.warns(RuntimeWarning) as caught:
        fitter = cls(n_draws=40).fit(*data)
        band = fitter.confidence_interval_at_times([0, 0.5, 2, 1e7])
    assert any("do not identify the tail" in str(warning.message) for warning in caught)
    assert all(warning.category is not RuntimeWarning for warning in caught)
    curve = fitter.predict(band.index)
    assert curve.is_monotonic_decreasing
    assert (
        (band["lower"] >= 0) & curve.between(band["lower"], band["upper"]) & (band["upper"] <= 1)
    ).all()
