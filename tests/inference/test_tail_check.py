"""A single model says when it misses the tail of its data, and seldom otherwise."""

import re

import numpy as np
import pytest
from helpers import diagnostics_allowed
from scipy import stats

from lifelines_egpd import BetaEGPDFitter, MisfitWarning


def levelling_off(n=4000, end=3):
    """A rising hazard, but for 3% who hardly ever have the event."""
    times = np.random.default_rng(0).weibull(1.5, n) * np.where(np.arange(n) % 33, 1, 50)
    return np.minimum(times, end), times < end


@pytest.mark.parametrize("method", ["iterative", "mle", "penalized"])
@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_the_counts_in_the_warning_are_those_of_the_data_and_the_fit(method, unit):
    times, events = levelling_off()
    with pytest.warns(Warning, match="too light") as caught:
        fitter = BetaEGPDFitter(method).fit(times := times * unit, events)
    assert issubclass(caught[0].category, MisfitWarning)
    found = re.search(
        r"after time (\S+) it expects (\S+) .* are ([\d.]+)\. ", str(caught[0].message)
    )
    threshold, expected, observed = map(float, found.groups())
    above = times > threshold * (1 + 1e-5)
    cumulative = fitter.cumulative_hazard_at_times(np.append(threshold, times[above])).to_numpy()
    assert observed == events[above].sum()
    assert expected == pytest.approx((cumulative[1:] - cumulative[0]).sum(), rel=0.05)


def test_counts_and_repeated_rows_have_the_same_findings():
    times, events = levelling_off(1500)
    with diagnostics_allowed():
        counted = BetaEGPDFitter().fit(times, events, weights=np.full(1500, 2))
        repeated = BetaEGPDFitter().fit(times.repeat(2), events.repeat(2))
    assert "tail-misfit" in set(counted.findings_["code"])
    assert counted.findings_.equals(repeated.findings_)


def test_a_small_gap_in_the_tail_of_intervals_is_found():
    times, events = levelling_off(20_000, end=6)
    lower = np.floor(times * 4) / 4
    with pytest.warns(MisfitWarning, match="far from Turnbull") as caught:
        BetaEGPDFitter().fit_interval_censoring(lower, np.where(events, lower + 0.25, np.inf))
    fitted, free = re.search(r"(\S+) against (\S+) at", str(caught[0].message)).groups()
    assert abs(float(fitted) - float(free)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["censored", "rounded", "weighted", "late"])
def test_the_true_model_is_seldom_accused(kind):
    accused = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        times = stats.genpareto(0.5 if seed % 2 else -0.3).rvs(500, random_state=rng)
        end, entry = rng.exponential(3, 500), rng.uniform(-0.5, 1.5, 500)
        arguments = {
            "censored": {"durations": np.minimum(times, end), "event_observed": times < end},
            "rounded": {"durations": np.ceil(3 * times), "rounding": "up"},
            "weighted": {"durations": times, "weights": rng.lognormal(size=500)},
            "late": {"durations": times[times > entry], "entry": entry[times > entry]},
        }[kind]
        with diagnostics_allowed():
            accused += "tail-misfit" in set(BetaEGPDFitter().fit(**arguments).findings_["code"])
    assert accused <= 2
