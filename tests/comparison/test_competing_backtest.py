"""``backtest`` with competing risks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter, ExponentialFitter, KaplanMeierFitter
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from lifelines_egpd import EGPDCompetingRisksFitter, backtest

TIMES = np.random.default_rng(0).exponential([[40], [10], [30]], (3, 800))
DURATIONS, CODES = TIMES.min(axis=0), TIMES.argmin(axis=0)
NAMES = pd.Categorical.from_codes(CODES, ["alive", "relapse", "death"])


@pytest.mark.slow
def test_each_cause_is_scored_against_aalen_johansen():
    models = [EGPDCompetingRisksFitter(n_draws=99, hazard={"death": "rising"}), ExponentialFitter()]
    result = backtest(models, DURATIONS, NAMES, cuts=[8], horizon=20, censored="alive")
    times = np.linspace(8, 20, 41)[1:]
    rates = np.bincount(CODES[DURATIONS <= 8])[1:] / np.minimum(DURATIONS, 8).sum()
    for code, name in enumerate(["relapse", "death"]):
        forecast = rates[code] / rates.sum() * -np.expm1(-rates.sum() * times)
        truth = AalenJohansenFitter().fit(DURATIONS, CODES, code + 1).predict(times)
        scores = result.by_cause.loc[8, "Exponential", name]
        assert scores["bias"] == pytest.approx(np.mean(forecast - truth), abs=1e-5)
    ours = result.by_cause.xs("EGPDCompetingRisks", level="model")
    assert (ours["error"] < 0.05).all() and (ours["coverage"] > 0.8).all()
    assert_allclose(result.table["error"].iloc[0], ours["error"].mean())
    assert [ax.get_ylabel().split()[-1] for ax in result.plot()] == ["relapse", "death"]
    assert_frame_equal(pickle.loads(pickle.dumps(result)).by_cause, result.by_cause)


def test_a_cut_before_a_cause_has_any_event_fails_with_a_note():
    codes = np.where((CODES == 2) & (DURATIONS < 5), 0, CODES)
    with pytest.warns(StatisticalWarning, match="failed"):
        result = backtest({"ours": EGPDCompetingRisksFitter()}, DURATIONS, codes, cuts=[4])
    assert "no events of cause 2" in result.table.loc[(4, "ours"), "note"]


def test_bad_arguments():
    with pytest.raises(TypeError, match="'KaplanMeier' cannot be backtested"):
        backtest([EGPDCompetingRisksFitter(), KaplanMeierFitter()], DURATIONS, CODES)
    with pytest.raises(ValueError, match="needs the causes"):
        backtest(EGPDCompetingRisksFitter(), DURATIONS)
    with pytest.raises(ValueError, match="censored is for"):
        backtest(ExponentialFitter(), DURATIONS, CODES > 0, censored=0)
