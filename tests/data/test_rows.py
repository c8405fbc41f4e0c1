"""Rows that are derived from others keep the likelihood that they stand for."""

from dataclasses import fields

import numpy as np
import pytest
from helpers import model, simulate
from numpy.testing import assert_allclose
from scipy import stats

from lifelines_egpd.averaging.windows import left_truncate
from lifelines_egpd.data import grouping
from lifelines_egpd.data.rows import Rows
from lifelines_egpd.data.sampling_weights import assessed
from lifelines_egpd.inference.bootstrap import resample
from lifelines_egpd.inference.likelihood import Likelihood
from lifelines_egpd.models.splice import Splice

GPD, LAW = model("beta", 0.4, 1.3, 1), stats.genpareto(0.4, scale=1.3)


def mixed(n, seed=0):
    """Exact, censored and bracketed rows, with late entry, weights, risks and a background."""
    rng = np.random.default_rng(seed)
    (times, events), wide = simulate(n, seed), rng.random(n) < 0.4
    lower = np.where(events & wide, times * rng.random(n), times)
    upper = np.where(events, np.where(wide, times + rng.random(n), times), np.inf)
    entry = lower * rng.random(n) * (rng.random(n) < 0.3)
    background = rng.uniform(0.02, 0.2, n) * np.where(wide & events, upper - lower, events)
    return Rows.of(
        lower, upper, entry, rng.integers(1, 4, n) * 1.0, background, rng.lognormal(0, 0.5, n)
    )


def plainly(rows):
    rise = rows.relative_hazard * (LAW.logsf(rows.lower) - LAW.logsf(rows.upper)) + rows.background
    rate = rows.relative_hazard * LAW.pdf(rows.lower) / LAW.sf(rows.lower) + rows.background
    ending = np.where(rows.exact, rate, 1 - np.exp(-rise))
    survived = rows.relative_hazard * (LAW.logsf(rows.lower) - LAW.logsf(rows.entry))
    return rows.weights @ (np.log(ending) + survived)


@np.errstate(all="ignore")
def height(rows, law=GPD):
    return Likelihood(rows)(law).item()


def test_the_likelihood_matches_a_plain_sum():
    rows = mixed(300)
    assert height(rows) == pytest.approx(plainly(rows))
    twice = rows.take(np.tile(np.arange(300), 2)).distinct
    assert (len(twice), height(twice)) == (300, pytest.approx(2 * plainly(rows)))


def test_every_array_is_a_column_that_derived_rows_carry():
    rows = mixed(20)
    arrays = {one.name for one in fields(rows) if isinstance(getattr(rows, one.name), np.ndarray)}
    assert set(rows.columns) == arrays
    for derived in (rows.take(np.arange(5)), rows.joined(np.arange(20) // 4)):
        assert {len(values) for values in derived.columns.values()} == {5}


@pytest.mark.parametrize(
    "reduce", [grouping.grouped_keeping_likelihood, grouping.grouped_keeping_rows]
)
def test_grouping_keeps_the_shape_of_the_likelihood(reduce):
    rows, other = mixed(20_000), model("beta", 0.5, 1.1, 1.1)
    few = reduce(rows, grouping.coarse_groups(rows))
    exact = height(rows) - height(rows, other)
    assert height(few) - height(few, other) == pytest.approx(exact, rel=0.03)
    assert few.events == rows.events


def test_a_summary_is_small_whatever_the_columns():
    assert len(grouping.grouped_keeping_likelihood(mixed(20_000), 200)) < 8000


def test_rows_beyond_a_time_keep_the_likelihood_of_a_tail():
    """An interval that spans the time has its chance from the body, the tail and the background."""
    rows, tails = mixed(400), [model("beta", xi, sigma, 1) for xi, sigma in ((0, 3), (1, 0.4))]
    assert (rows.interval_censored & (rows.lower < 0.8) & (rows.upper > 0.8)).sum() > 20
    with np.errstate(all="ignore"):
        late = left_truncate(rows, 0.8, GPD)
    whole = [height(rows, Splice(GPD, 0.8, tail)) for tail in tails]
    assert np.diff([height(late, tail) for tail in tails]) == pytest.approx(np.diff(whole))


def test_joined_sampling_weights_vary_as_resampled_rows_do():
    rng = np.random.default_rng(0)
    times, weights = rng.integers(1, 4, 3000) * 1.0, rng.lognormal(0, 1, 3000)
    merged = assessed(Rows.of(times, times, weights=weights)).distinct
    assert not merged.informative
    assert merged.size == pytest.approx(weights.sum() ** 2 / (weights @ weights))
    assert assessed(Rows.of(times, times, weights=weights * (1 + (times == 2)))).informative
    drawn = resample(merged, rng, 4000)
    assert_allclose(drawn.mean(axis=0), np.bincount(times.astype(int), weights)[1:], rtol=0.005)
    assert_allclose(drawn.var(axis=0), np.bincount(times.astype(int), weights**2)[1:], rtol=0.08)
