import copy
import json
import pickle
import pickletools
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import LIFE_TABLE, PLACEBO, THIOTEPA, diagnostics_allowed
from monte_carlo import FRESH_DRAWS, RECORDED_DRAWS, assert_within_monte_carlo_error, survival_bands
from numpy.testing import assert_allclose, assert_array_equal

from lifelines_egpd import BackgroundMortality, BetaEGPDFitter, Prior

STORED = sorted((Path(__file__).parent / "stored").glob("*.pickle"))
TIMES = [1, 20, 400]
# Limits that were stored wrong, by position. That sampler missed a ridge of small sigma and large
# kappa in the body: it gave 0.65 as sigma's lower limit, where long runs give 0.01 to 0.02.
WRONG_LIMITS = {"format1-undrawn-averaged": [13, 17]}


def answers(fitter):
    """What a stored fit must still say. Each file in stored/ holds a fitter and these."""
    return {
        "repr": repr(fitter),
        "method": fitter.method_,
        "survival": fitter.predict(TIMES).tolist(),
        "band": fitter.confidence_interval_at_times(TIMES).to_numpy().tolist(),
        "summary": fitter.summary.iloc[:, :4].to_numpy().tolist(),
        "others": [
            fitter.log_likelihood_,
            fitter.xi_,
            fitter.n_iter_,
            float(fitter.durations.sum()),
        ],
    }


def estimates_and_limits(answered):
    """All the numbers but the standard errors, whose Monte Carlo error has no general bound."""
    summary = np.delete(answered["summary"], 1, axis=1)
    return np.hstack([answered["survival"], *answered["band"], *summary, answered["others"]])


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_fits_stored_by_earlier_releases(path):
    fitter, expected = pickle.loads(path.read_bytes())
    found = answers(fitter)
    assert (found["repr"], found["method"]) == (expected["repr"], expected["method"])
    if "undrawn" in path.stem:
        wrong = WRONG_LIMITS.get(path.stem, [])
        assert_within_monte_carlo_error(
            lambda: np.delete(estimates_and_limits(answers(fitter)), wrong),
            np.delete(estimates_and_limits(expected), wrong),
            rtol=1e-9,
        )
    else:
        for key in ("survival", "band", "summary", "others"):
            assert_allclose(found[key], expected[key], rtol=1e-9)
    with diagnostics_allowed() if fitter.cure else nullcontext():  # this arm shows no plateau
        assert 0 < fitter.fit(*THIOTEPA).predict(20) < 1


# An interval from a few dozen draws says little. So release 0.3.0 opened each undrawn fit, made
# RECORDED_DRAWS draws, and wrote down its survival_bands.
BANDS = json.loads((STORED[0].parent / "bands-0.3.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", BANDS)
def test_an_undrawn_fit_keeps_the_width_of_its_band(name):
    fitter, _ = pickle.loads((STORED[0].parent / f"{name}.pickle").read_bytes())
    fitter.n_draws = FRESH_DRAWS
    curve = fitter.curve_
    assert_within_monte_carlo_error(
        lambda: survival_bands(curve, curve.follow_up * np.array([0.1, 0.5, 1, 2, 5])),
        BANDS[name],
        recorded=RECORDED_DRAWS,
        rtol=1e-9,
    )


def regression_answers(fitter):
    """The same for a regression, on a row that it has not seen."""
    curve = fitter.curve({"arm": "thiotepa", "age": 58.5})
    return [*fitter.params_, *curve.conditional_survival(TIMES, 0).to_numpy().ravel().tolist()]


@pytest.mark.parametrize(
    "path", sorted(STORED[0].parent.glob("regression/*.pickle")), ids=lambda path: path.stem
)
def test_regressions_stored_by_earlier_releases(path):
    fitter, expected = pickle.loads(path.read_bytes())
    if "undrawn" in path.stem:
        assert_within_monte_carlo_error(lambda: regression_answers(fitter), expected, rtol=1e-6)
    else:
        assert_allclose(regression_answers(fitter), expected, rtol=1e-6)


ROW = {"arm": 1, "age": 58.5, "marker": 0.3, "stage": "III", "flag": True}


def plotted(ax):
    return np.hstack([line.get_ydata()[::20] for line in ax.lines]).astype(float)


def penalized(prior=None, **options):
    with diagnostics_allowed() if "evidence" in options else nullcontext():  # it is too stiff
        return BetaEGPDFitter("penalized", prior=prior).fit(*PLACEBO, **options).predict(TIMES)


# What each kind of object is asked. A file in stored/objects/ holds one object and its answer.
ASK = {
    "backtest": lambda one: [*one.summary.to_numpy().ravel(), *plotted(one.plot()[0])],
    "background": lambda one: penalized(background=one),
    "comparison": lambda one: [
        *one.table.to_numpy().ravel(),
        *plotted(one.plot(ax=plt.subplots()[1], ci_show=True)),
    ],
    "competing": lambda one: one.cumulative_incidence(TIMES).stack(),
    "contrast": lambda one: one.survival_difference(TIMES),
    "curve": lambda one: [*one.conditional_survival(TIMES, 0).stack(), one.percentile(0.7)],
    "distribution": lambda one: one.sf(TIMES),
    "evidence": lambda one: penalized(evidence=one),
    "partitioned": lambda one: one.state_probabilities(TIMES).stack(),
    "perturbation": lambda one: one.cdf([0.1, 0.5, 0.9]),
    "prior": penalized,
    "regression": lambda one: [
        *one.params_,
        *one.curve(ROW).conditional_survival(TIMES, 0).stack(),
    ],
}


@pytest.mark.parametrize(
    "path", sorted(STORED[0].parent.glob("objects/*.pickle")), ids=lambda path: path.stem
)
def test_other_objects_stored_by_earlier_releases(path):
    stored, expected = pickle.loads(path.read_bytes())
    version, kind, *_ = path.stem.split("-")
    stored_again = pickle.loads(pickle.dumps(stored))
    if version == "format1" or path.stem.endswith("curve-prior"):  # these hold their draws
        assert_allclose(ASK[kind](stored), expected, rtol=1e-6)
    else:
        assert_within_monte_carlo_error(lambda: ASK[kind](stored), expected, rtol=1e-5, atol=1e-8)
    assert_allclose(ASK[kind](stored_again), ASK[kind](stored), rtol=1e-12)


def test_there_is_a_stored_fit_of_each_fitter(cls):
    assert any(type(pickle.loads(path.read_bytes())[0]) is cls for path in STORED)


def test_a_round_trip_names_no_internal_module(fitted):
    expected, stored = answers(fitted), pickle.dumps(fitted)
    assert answers(pickle.loads(stored)) == expected
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    assert [word for word in words if word.startswith(("lifelines", "pandas"))] == [
        "lifelines_egpd"
    ]


def test_an_unseeded_fit_keeps_its_draws_and_all_else():
    fitter = BetaEGPDFitter("penalized", prior=Prior(xi=(0, 1)), random_state=None, n_draws=40)
    fitter.fit(*PLACEBO, background=BackgroundMortality(LIFE_TABLE, 70, time_unit="months"))
    fitter.note = {"mine": 1}
    for twin in (pickle.loads(pickle.dumps(fitter)), copy.deepcopy(fitter)):
        assert answers(twin) == answers(fitter)
        assert (twin.note, twin.prior) == ({"mine": 1}, fitter.prior)


def test_an_unfitted_fitter(cls):
    twin = pickle.loads(pickle.dumps(cls(n_draws=7, random_state=np.random.default_rng(0))))
    assert_array_equal(twin.fit(*PLACEBO).params_, cls().fit(*PLACEBO).params_)
    assert twin.n_draws == 7


@pytest.mark.parametrize("name", ["format1-undrawn-beta-penalized", "format2-undrawn-averaged"])
def test_names_under_which_release_0_3_stored_older_fits_again(name):
    fitter, expected = pickle.loads((STORED[0].parent / f"{name}.pickle").read_bytes())
    then = {"penalized": "penalized, format 1", "power-bernstein, format 3": "power-bernstein"}

    def renamed(value):
        if type(value) is dict:
            return {key: renamed(item) for key, item in value.items()}
        return then.get(value, value) if type(value) is str else value

    state, twin = fitter.__getstate__(), type(fitter)()
    state["attributes"]["_state"] = renamed(state["attributes"]["_state"])
    twin.__setstate__(state)
    assert_allclose(twin.predict(TIMES), expected["survival"], rtol=1e-9)
    assert twin.method_ == expected["method"]


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        BetaEGPDFitter().__setstate__({"format": 99})
