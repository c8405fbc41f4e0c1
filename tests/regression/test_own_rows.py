"""A curve of fitted subjects holds their data, and any other curve holds none."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.plotting import add_at_risk_counts
from numpy.testing import assert_allclose
from regression_cases import life_table, proportional

from lifelines_egpd import AveragedEGPDFitter, BackgroundMortality, EGPDRegressionFitter
from lifelines_egpd.data import validator

DF = proportional(200).set_axis(range(500, 300, -1))
TREATED = DF[DF["arm"] == 1]
OLD = DF[DF["age"] > 65]


def fit(formula, df=DF, **options):
    return EGPDRegressionFitter(n_draws=0).fit(df, "T", "E", formula=formula, **options)


@pytest.fixture(scope="module")
def fits():
    background = BackgroundMortality(life_table(), "age", time_unit="years")
    found = {formula: fit(formula) for formula in ("arm", "arm + age")}
    return found | {"life table": fit("arm", background=background)}


def kaplan_meier(rows):
    return KaplanMeierFitter().fit(rows["T"], rows["E"])


@pytest.mark.parametrize(
    ("model", "rows", "own"),
    [
        ("arm", {"arm": 1}, TREATED),
        ("arm", DF.assign(arm=1), TREATED),
        ("arm", TREATED[:1], TREATED),
        ("arm", OLD, OLD),
        ("arm + age", OLD[::-1], OLD),
        ("arm + age", TREATED[["arm", "age"]].reset_index(), TREATED),
        ("life table", TREATED, TREATED),
    ],
)
def test_a_curve_has_the_counts_of_its_own_subjects(fits, model, rows, own):
    curve = pickle.loads(pickle.dumps(fits[model].curve(rows)))
    assert_allclose(curve.event_table, kaplan_meier(own).event_table)


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        ("arm", {"arm": 0.5}),
        ("arm", {"arm": [0, 1, 1]}),
        ("arm", OLD.assign(T=np.nan)),
        ("arm + age", DF.assign(arm=1)),
        ("life table", DF.assign(arm=1)),
    ],
)
def test_nobody_was_observed_under_any_other_curve(fits, model, rows):
    assert fits[model].curve(rows).event_table is None


def test_an_arm_is_plotted_over_its_kaplan_meier_curve_with_its_numbers_at_risk(fits):
    curve, peer = fits["arm"].curve({"arm": 1}), kaplan_meier(TREATED)
    left, right, last = plt.subplots(ncols=3)[1]
    times, steps = curve.plot_cdf(ax=left, ci_show=False).lines[0].get_data()
    assert_allclose(steps, peer.cumulative_density_at_times(times), atol=1e-12)
    counts = []
    for one, ax in ((curve, right), (peer, last)):
        add_at_risk_counts(one, ax=ax, labels=["treated"], xticks=[0, 4, 8])
        counts.append([label.get_text() for label in ax.figure.axes[-1].get_xticklabels()])
    assert counts[0] == counts[1]
    assert str(len(TREATED)) in counts[0][0]


def test_with_no_covariate_the_members_are_those_of_the_average():
    wanted = AveragedEGPDFitter(n_draws=0).fit(DF["T"], DF["E"]).members_
    found = fit("1").members_
    assert list(found) == list(wanted)
    pd.testing.assert_series_equal(found["weight"], wanted["weight"], rtol=0, atol=0.03)


@pytest.mark.parametrize("rounding", [None, "up", "nearest", "down"])
def test_the_positions_are_those_of_the_rows_that_a_likelihood_reads(rounding):
    """Each row has a weight of its own, or 0. Some are censored as they enter."""
    rng = np.random.default_rng(0)
    entry, weights = rng.integers(3, size=60), np.arange(60) * (rng.random(60) < 0.8)
    waits = rng.integers(5, size=60)
    ended = (waits > 0) & (rng.random(60) < 0.6)
    data = validator.read("right", {"durations": entry + waits}, ended, entry, weights)
    data = validator.with_rounding(data, rounding)
    assert_allclose(weights[data.kept], data.rows.weights)
