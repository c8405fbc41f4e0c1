"""A regression's penalty, score and degrees of freedom."""

import numpy as np
import pytest
from lifelines import CoxPHFitter
from lifelines.datasets import load_rossi
from lifelines.exceptions import ConvergenceWarning
from regression_cases import proportional

from lifelines_egpd import EGPDRegressionFitter


def penalized(df, **options):
    fitter = EGPDRegressionFitter(penalizer=0.1, effects="constant", n_draws=0)
    return fitter.fit(df, "T", "E", rounding="none", **options).params_.to_numpy()


def test_under_a_penalizer_counts_are_repeated_rows():
    df = proportional(100)
    counts = 1 + 2 * (df["age"] > 70)
    repeated = df.loc[df.index.repeat(counts)].reset_index(drop=True)
    found = penalized(df.assign(w=counts), weights_col="w")
    assert found == pytest.approx(penalized(repeated), rel=1e-4)
    cox = CoxPHFitter(penalizer=0.1).fit(repeated, "T", "E")
    assert (abs(found - cox.params_) < 0.1 * cox.standard_errors_).all()


@pytest.mark.parametrize("scale", [0.01, 1, 370.3])
def test_under_a_penalizer_sampling_weights_are_those_of_cox_with_a_mean_of_one(scale):
    df, weights = proportional(300), np.resize([0.5, 1.5], 300)
    found = penalized(df.assign(w=scale * weights), weights_col="w")
    cox = CoxPHFitter(penalizer=0.1)
    cox.fit(df.assign(w=weights), "T", "E", weights_col="w", robust=True)
    assert found == pytest.approx(cox.params_.to_numpy(), rel=0.03)


@pytest.mark.filterwarnings("ignore:An event is at time 0")
@pytest.mark.parametrize("rounding", ["up", "nearest", "down", None])
def test_a_score_does_not_depend_on_the_batch(rounding):
    df = load_rossi()[:216]
    df.loc[0, "week"] = 0
    fitter = EGPDRegressionFitter(n_draws=0).fit(df, "week", "arrest", rounding=rounding)
    batches = [fitter.score(df[k : k + 8]) for k in range(0, len(df), 8)]
    assert np.mean(batches) == pytest.approx(fitter.log_likelihood_ / len(df), rel=1e-9)


def test_degrees_of_freedom_are_the_rank():
    df = proportional(200).assign(again=lambda df: 2 * df["age"], one=1.0)
    with pytest.warns(ConvergenceWarning):
        fitter = EGPDRegressionFitter(n_draws=0).fit(df, "T", "E")
    assert fitter.log_likelihood_ratio_test().degrees_freedom == 3
