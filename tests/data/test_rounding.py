"""Rounded times: what they are read as, and that no slight change in them makes a cliff."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import WeibullFitter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gamma

from lifelines_egpd.data import validator
from lifelines_egpd.data.rounding import (
    EVENTS_TO_A_TIME,
    ROUNDINGS,
    Periods,
    as_told,
    period_length,
    unround,
)
from lifelines_egpd.data.rows import Rows

ROUND = {"up": np.ceil, "nearest": np.round, "down": np.floor}
SCALE, SHAPE = 8, 1.2


def rows_of(times, events=True, **columns):
    times = np.asarray(times, dtype=float)
    return Rows.of(times, np.where(events, times, np.inf), **columns)


def cohort(size, seed, last=5):
    """Weibull lives, and ends of follow-up that are spread evenly."""
    rng = np.random.default_rng(seed)
    return SCALE * rng.weibull(SHAPE, size), rng.uniform(0, last, size)


def mean_life(rows):
    """By lifelines' Weibull."""
    rows = rows.take(rows.exits > rows.entry).distinct
    entry = {"entry": rows.entry} if rows.entry.any() else {}
    lower = np.maximum(rows.lower, 1e-9)
    fit = WeibullFitter().fit_interval_censoring(lower, rows.upper, weights=rows.weights, **entry)
    return fit.lambda_ * gamma(1 + 1 / fit.rho_)


@pytest.mark.parametrize(
    ("rounding", "lower", "upper"),
    [
        ("up", [0, 0, 2, 8], [2, 2, 4, 10]),
        ("nearest", [0, 1, 3, 9], [1, 3, 5, 11]),
        ("down", [0, 2, 4, 10], [2, 4, 6, 12]),
        ("none", [0, 2, 4, 10], [0, 2, 4, 10]),
    ],
)
def test_an_event_becomes_its_period(rounding, lower, upper):
    told = as_told(rows_of([0, 2, 4, 10]), rounding)
    assert (told.lower.tolist(), told.upper.tolist()) == (lower, upper)
    assert unround(told) is told


def test_a_row_that_was_never_at_risk_does_not_set_the_period():
    rows = rows_of([0, 0, 1], [True, True, False], entry=np.array([0, 0, 1.0]))
    assert as_told(rows, "nearest").upper.tolist() == [0, 0, np.inf]


def test_with_no_event_at_0_the_first_period_reaches_back_to_it():
    rows = unround(rows_of(np.repeat([4, 8, 12], 2), background=0.05))
    assert rows.lower.tolist() == [0, 0, 6, 6, 10, 10]
    assert rows.upper.tolist() == [6, 6, 10, 10, 14, 14]
    assert_allclose(rows.background, 0.05 * (rows.upper - rows.lower))  # a rate's integral


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(list(ROUND)), st.booleans(), st.booleans())
def test_the_default_is_nearest(seed, how, late, counted):
    life, end = cohort(200, seed, last=12)
    times = ROUND[how](np.minimum(life, end))
    rng = np.random.default_rng(seed)
    entry = np.minimum(rng.integers(0, 3, 200), times) if late else None
    weights = rng.integers(0, 4, 200) if counted else None
    data = validator.read("right", {"durations": times}, life <= end, entry, weights)
    unsaid, said = unround(data.rows), validator.with_rounding(data, "nearest").rows
    unsaid = unsaid.take(unsaid.exits > unsaid.entry)
    for name, values in said.columns.items():
        assert_allclose(unsaid.columns[name], values, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("how", ROUND)
@pytest.mark.parametrize("follow_up", ["staggered", "whole periods", "one day", "exact"])
def test_a_censored_row_survives_as_much_of_its_period_as_the_data_mean(how, follow_up):
    """To take the whole period would make the mean 35% too long under staggered entry."""
    life, end = cohort(100_000, 0)
    if follow_up == "whole periods":
        end = np.ceil(end) + 1 - ROUNDINGS[how] - 1e-9
    elif follow_up == "one day":
        end = 4.7
    times = ROUND[how](np.minimum(life, end))
    if follow_up == "exact":
        times = np.where(life <= end, times, end.round(2))
    rows = as_told(rows_of(times, life <= end), how)
    assert mean_life(rows) == pytest.approx(SCALE * gamma(1 + 1 / SHAPE), rel=0.05)


@pytest.mark.parametrize(("entered", "watched"), [("start", 1), ("any moment", 0.5), ("end", 0)])
def test_an_entrant_is_watched_for_as_much_of_its_period_as_the_data_mean(entered, watched):
    rng = np.random.default_rng(0)
    within = {"start": 0, "any moment": rng.random(50_000), "end": 1 - 1e-9}[entered]
    entry = rng.integers(1, 4, 50_000) + within
    rows = rows_of(np.floor(entry + rng.exponential(20, 50_000)), entry=np.floor(entry))
    assert Periods.of(rows, ROUNDINGS["down"]).watched == pytest.approx(watched, abs=0.05)


@pytest.mark.parametrize(
    ("events", "censored", "length"),
    [
        (np.repeat([1, 2, 3, 4], 9), np.linspace(0.01, 4, 300), 1),
        (np.append(np.repeat([1, 2, 3, 4], 9), 3.01), [4], 1),
        (np.repeat([0.5, 1, 2, 3, 4, 5, 6, 7, 8], [40, 20, 9, 9, 9, 9, 9, 9, 9]), [8], 1),
        (np.repeat([31, 59, 90, 120, 151, 181], 9), [181], 30),
        (np.repeat([0.1, 0.2, 0.3, 0.1 + 0.2, 0.4, 0.7 - 0.3], 9), [1], 0.1),
        ([2, 2, 5, 5, 9, 9], np.repeat(np.arange(1, 11), 5), 1),
        ([3, 8, 12], [1, 20], 1),
    ],
    ids=["off the grid", "a stray", "0 as a half", "in days", "floats", "few events", "no ties"],
)
def test_the_length_of_a_period(events, censored, length):
    rows = rows_of(
        np.append(events, censored), np.arange(len(events) + len(censored)) < len(events)
    )
    assert period_length(rows) == pytest.approx(length, rel=0.01)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([5, 12, 40]), st.sampled_from([200, 2000]))
def test_stretching_the_censored_times_moves_them_smoothly(seed, last, size):
    life, end = cohort(size, seed, last)
    times, events = np.ceil(np.minimum(life, end)), life <= end
    read = [unround(rows_of(times * np.where(events, 1, 1 + k / 400), events)) for k in range(7)]
    steps = np.diff([np.log(rows.lower[~events].mean()) for rows in read])
    assert abs(steps - np.median(steps)).max() < 0.005
    assert_allclose(read[0].lower[events], read[-1].lower[events], rtol=0.005)


def test_the_first_event_in_a_last_period_is_no_cliff():
    life, _ = cohort(2000, 0)
    times, events = np.floor(np.minimum(life, 5)), life < 5
    before = as_told(rows_of(times, events), "down")
    events[times.argmax()] = True
    after = as_told(rows_of(times, events), "down")
    assert_allclose([before.lower[~events], after.lower[~events]], 5, atol=0.05)


def test_it_hardly_matters_whether_a_few_ties_are_taken_for_rounding():
    life, end = cohort(60, 3, last=20)
    rows = rows_of(np.ceil(10 * np.minimum(life, end)), life <= end)
    events_to_a_time = rows.exact.sum() / len(np.unique(rows.lower[rows.exact]))
    assert events_to_a_time == pytest.approx(EVENTS_TO_A_TIME, abs=0.15)
    assert mean_life(as_told(rows, "nearest")) == pytest.approx(mean_life(rows), rel=0.005)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(1e-6, 1e12), st.sampled_from(list(ROUND)))
def test_the_unit_and_counting_rows_do_not_matter(seed, unit, how):
    life, end = cohort(300, seed, last=9)
    rows = rows_of(ROUND[how](np.minimum(life, end)), life <= end)
    counted = replace(rows, lower=rows.lower * unit, upper=rows.upper * unit).distinct
    one, other = (Periods.of(some, ROUNDINGS[how]) for some in (rows, counted))
    assert (other.length / unit, other.survived.final) == pytest.approx(
        (one.length, one.survived.final)
    )


def test_a_stored_fit_keeps_its_reading_even_when_stored_again():
    path = Path(__file__).parents[1] / "stored" / "format1-undrawn-averaged-rounded.pickle"
    fitter = pickle.loads(pickle.dumps(pickle.loads(path.read_bytes())[0]))
    data = replace(fitter._result.data, entry=np.zeros(6), weights=np.ones(6))
    times, upper = np.array([1.0, 1, 2, 2, 2, 3]), np.array([1, 1, 2, 2, np.inf, np.inf])
    data = replace(data, lower=times, upper=upper)
    assert_array_equal(unround(data.rows).lower, [0, 0, 1.5, 1.5, 2.5, 3])
    assert_array_equal(replace(data, rounding="down").rows.lower, [1, 1, 2, 2, 3, 3])
