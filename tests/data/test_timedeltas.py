"""The resolution of timedeltas changes nothing, and plain numbers beside them are noticed."""

from contextlib import nullcontext

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import FITTERS, LIFE_TABLE, PLACEBO, THIOTEPA, diagnostics_allowed, simulate
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from lifelines import ExponentialFitter, KaplanMeierFitter
from numpy.testing import assert_allclose, assert_array_equal

from lifelines_egpd import BackgroundMortality, BetaEGPDFitter, Contrast, backtest, compare

T, E = PLACEBO
OTHER = THIOTEPA[0] + 3, THIOTEPA[1]  # another group, with another follow-up
DAY = 86400e9
UNITS = ["D", "h", "s", "ms", "us", "ns"]


def deltas(days, unit):
    return np.asarray(days).astype("m8[D]").astype(f"m8[{unit}]")


def fit_in(units, cls, censoring, seed):
    """Whole days, with each argument in its own unit; or as nanoseconds, for ``None``."""
    times, events = simulate(60, seed)
    days = np.ceil(100 * np.minimum(times, 50)) + 1
    first, second, third = (
        (lambda x, unit=unit: x * DAY if unit is None else deltas(x, unit)) for unit in units
    )
    options = {
        "entry": third(days // 4),
        "background": BackgroundMortality(LIFE_TABLE, 60, time_unit="nanoseconds"),
    }
    fitter = cls(n_draws=0) if cls is FITTERS["averaged"] else cls(method="penalized", n_draws=0)
    with diagnostics_allowed():
        if censoring == "right":
            return fitter.fit(first(days), events, **options)
        if censoring == "left":
            return fitter.fit_left_censoring(first(days), events, **options)
        return fitter.fit_interval_censoring(first(days), second(days + 9 * ~events), **options)


@settings(phases=[Phase.generate])
@given(
    kind=st.sampled_from(list(FITTERS.values())),
    censoring=st.sampled_from(["right", "left", "interval"]),
    units=st.permutations(UNITS),
    seed=st.integers(0, 99),
)
def test_the_resolution_changes_no_fit(kind, censoring, units, seed):
    ours, plain = (fit_in(one, kind, censoring, seed) for one in (units[:3], [None] * 3))
    assert ours.log_likelihood_ == plain.log_likelihood_
    days = np.array([30, 900])
    assert_array_equal(ours.predict(deltas(days, units[3])), plain.predict(days * DAY))


def test_equal_bounds_of_two_resolutions_are_exact_times():
    ticks = np.random.default_rng(0).integers(1, 10**7, 200).astype("m8[ms]")
    fitter = BetaEGPDFitter("penalized", n_draws=0)
    with diagnostics_allowed():
        assert fitter.fit_interval_censoring(ticks, ticks.astype("m8[ns]")).event_observed.all()


@pytest.mark.parametrize(
    ("ours", "theirs", "data", "guessed"),
    [(unit, unit, data, False) for unit in UNITS for data in (PLACEBO, OTHER)]
    + [("ns", "s", PLACEBO, False), ("s", "ns", OTHER, False), ("s", "us", OTHER, True)],
)
def test_subtract_and_divide(ours, theirs, data, guessed):
    fitter, days = BetaEGPDFitter().fit(deltas(T, ours), E), BetaEGPDFitter().fit(T, E)
    other = KaplanMeierFitter().fit(deltas(data[0], theirs), data[1])
    for method in ("subtract", "divide"):
        with pytest.warns(UserWarning, match="taken to be in 'us'") if guessed else nullcontext():
            found = getattr(fitter, method)(other)
        expected = getattr(days, method)(KaplanMeierFitter().fit(*data))
        assert_allclose(found, expected, atol=1e-6)
        assert_allclose(found.index, expected.index * DAY)


@pytest.mark.parametrize("unit", ["D", "s", "us"])
def test_compare(unit):
    def table(times, horizon):
        fits = [
            one().fit(times, E) for one in (ExponentialFitter, BetaEGPDFitter, KaplanMeierFitter)
        ]
        comparison = compare(fits, [horizon])
        heights = [line.get_ydata()[-1] for line in comparison.plot(ax=plt.figure().gca()).lines]
        return comparison.table.to_numpy()[:, :5], heights

    (found, drawn), (days, heights) = table(deltas(T, unit), pd.Timedelta(90, "D")), table(T, 90)
    shift = E.sum() * np.log(DAY)
    assert_allclose(found, days + np.array([-shift, 2 * shift, 0, 0, 0]), atol=1e-3)
    assert_allclose(drawn, heights, atol=1e-3)


def test_compare_with_late_entry():
    times, entry = deltas(T, "s"), deltas(T // 3, "s")
    ours = BetaEGPDFitter("penalized").fit(times, E, entry=entry)
    theirs = ExponentialFitter().fit(times, E, entry=entry.astype(float))
    rate = E.sum() / (T - T // 3).sum() / DAY
    found = compare([ours, theirs]).table.loc["Exponential", "log_likelihood"]
    assert found == pytest.approx(E.sum() * (np.log(rate) - 1))


def test_compare_still_refuses_other_data():
    fits = BetaEGPDFitter().fit(deltas(T, "s"), E), KaplanMeierFitter().fit(deltas(2 * T, "s"), E)
    with pytest.raises(ValueError, match="different data"):
        compare(fits)


@pytest.fixture(scope="module")
def fitter():
    return BetaEGPDFitter("penalized", n_draws=40).fit(deltas(T, "s"), E)


@pytest.mark.parametrize(
    "ask",
    [
        lambda f: f.predict(90),
        lambda f: f.predict(90 * 86400e3),
        lambda f: f.restricted_mean([0, 90, np.inf]),
        lambda f: f.transition_probabilities(30, 2),
        lambda f: f.distribution_.sf(90),
        lambda f: Contrast(
            f, BetaEGPDFitter(n_draws=40).fit(deltas(T + 1, "s"), E)
        ).survival_difference(90),
        lambda f: compare([f], [90]),
        lambda f: BetaEGPDFitter().fit(deltas(T, "s"), E, timeline=[0, 90]),
        lambda f: BetaEGPDFitter().fit(deltas(T, "s"), E, entry=T / 2),
    ],
)
def test_a_plain_number_gets_a_warning(fitter, ask):
    with pytest.warns(UserWarning, match="plain number .* nanoseconds") as caught:
        ask(fitter)
    assert [one.filename for one in caught] == [__file__]


def test_our_own_times_get_none(fitter):
    assert fitter.predict(fitter.median_survival_time_) == pytest.approx(0.5)
    assert_allclose(fitter.predict(fitter.timeline), fitter.survival_function_.iloc[:, 0])
    assert fitter.predict([0, np.inf]).tolist() == [1, 0]
    assert fitter.predict([0, pd.Timedelta(9, "D")]).iloc[1] == fitter.predict(9 * DAY)
    assert fitter.distribution_.sf(fitter.distribution_.isf(0.3)) == pytest.approx(0.3)
    assert fitter.conditional_time_to_event_.notna().all(axis=None)
    assert fitter.plot(horizon=pd.Timedelta(200, "D")).lines
    scores = backtest([BetaEGPDFitter(n_draws=0)], deltas(T, "s"), E, [10 * DAY]).table
    assert "plain number" not in scores["note"].item()
