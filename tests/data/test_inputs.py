import io

import numpy as np
import pandas as pd
import pytest
from helpers import PLACEBO, THIOTEPA, diagnostics_allowed, simulate
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from numpy.testing import assert_allclose, assert_array_equal

from lifelines_egpd import BetaEGPDFitter, HistogramEGPDFitter, Prior

T, E = PLACEBO
EXPECTED = HistogramEGPDFitter().fit(T, E).params_


def params(*data, **options):
    return HistogramEGPDFitter().fit(*data, **options).params_


@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        lambda x: x[:, None],
        pd.DataFrame,
        lambda x: pd.Series(x, index=np.random.default_rng(int(x.sum())).permutation(47)),
        lambda x: x.astype(np.uint8),
        lambda x: x.astype(np.float32),
        lambda x: pd.Series(x).convert_dtypes(),
        lambda x: pd.DataFrame(x).convert_dtypes(),
        lambda x: pd.Series(x, dtype="category"),
        lambda x: x[::-1],
    ],
)
def test_containers_and_dtypes(form):
    assert_array_equal(params(form(T), form(E)), EXPECTED)


@pytest.mark.parametrize("words", [(" TRUE", "false "), ("Yes", "no"), ("1", "0"), (True, False)])
def test_events_as_text_or_objects(words):
    with pytest.warns(UserWarning, match="convert"):
        assert_array_equal(params(T, pd.Series(np.where(E, *words), dtype=object)), EXPECTED)


def test_numbers_as_text():
    text = "months;recurred\n" + "\n".join(f" {t:g} ;{int(e)}" for t, e in zip(T, E, strict=True))
    table = pd.read_csv(io.StringIO(text), sep=";", dtype={"months": str})
    assert_array_equal(params(table["months"], table["recurred"]), EXPECTED)


@pytest.mark.parametrize(
    "form",
    [
        lambda days: pd.to_timedelta(days, "D"),
        lambda days: np.array(days).astype("m8[D]"),
        lambda days: list(pd.to_timedelta(days, "D").to_pytimedelta()),
    ],
)
def test_timedeltas_are_nanoseconds(form):
    days, deltas = BetaEGPDFitter().fit(T, E), BetaEGPDFitter().fit(form(T), E)
    assert deltas.sigma_ == pytest.approx(days.sigma_ * 86400e9)
    assert deltas.predict(pd.Timedelta(90, "D")) == pytest.approx(days.predict(90))
    assert deltas.distribution_.sf(pd.Timedelta(90, "D")) == pytest.approx(days.predict(90))
    assert deltas.restricted_mean([pd.Timedelta(1, "D"), np.inf]).index.tolist() == [
        86400e9,
        np.inf,
    ]
    yearly = deltas.restricted_mean(form([900]), 0.5, time_unit="nanoseconds") / 86400e9
    assert_allclose(yearly, days.restricted_mean(900, 0.5, time_unit="days"), rtol=1e-6)
    with pytest.raises(ValueError, match="nanoseconds"):
        deltas.restricted_mean(np.inf, 0.035)
    with pytest.raises(ValueError, match="unit is unknown"):
        days.predict(form([90]))
    with pytest.raises(ValueError, match="unit is unknown"):
        days.distribution_.sf(form([90]))


def test_time_zero():
    with pytest.warns(StatisticalWarning, match="time 0 in 2 rows") as caught:
        at_zero = params([0, 0, *T], [1, 1, *E])
    assert len(caught) == 1
    assert_array_equal(at_zero, params([0.5, 0.5, *T], [1, 1, *E]))
    assert_array_equal(params([0, *T], [0, *E]), EXPECTED)


def test_rows_that_change_nothing():
    assert_array_equal(params([1e6, *T], [1, *E], weights=[0] + [1] * 47), EXPECTED)
    assert_array_equal(params(T, E, entry=-T), EXPECTED)


@diagnostics_allowed()  # so many copies of each row are no sample of a smooth law
def test_counts_with_rounding_noise_are_counts():
    exact, noisy = (
        BetaEGPDFitter("penalized").fit(*simulate(47), weights=np.full(47, w))
        for w in (29, 0.29 * 100)
    )
    assert_array_equal(exact.params_, noisy.params_)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (
            {"durations": [1, -2, -3]},
            ValueError,
            r"durations is negative in 2 rows \(first at position 1",
        ),
        ({"durations": [1, 2, np.inf]}, ValueError, "durations is infinite in 1 row"),
        ({"durations": []}, ValueError, "durations is empty"),
        ({"durations": [1, np.nan, 3]}, TypeError, "NaNs were detected in durations: 1 row"),
        ({"durations": [1, None, 3]}, TypeError, "NaNs"),
        ({"durations": None}, TypeError, "NaNs"),
        ({"durations": pd.array([1, pd.NA, 3])}, TypeError, "NaNs"),
        ({"durations": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, TypeError, "NaNs"),
        ({"durations": ["1", "2,5", "3"]}, ValueError, "not a number in 1 row.*'2,5'.*decimal"),
        ({"durations": pd.date_range("2020", periods=3)}, ValueError, "datetimes_to_durations"),
        ({"durations": pd.date_range("2020", periods=3, tz="UTC")}, ValueError, "holds dates"),
        ({"durations": pd.date_range("2020", periods=3).date}, ValueError, "holds dates"),
        ({"durations": [1j, 2, 3]}, ValueError, "not a number"),
        ({"durations": np.ones((3, 2))}, ValueError, "one column"),
        ({"durations": {1, 2, 3}}, TypeError, "is a set"),
        ({"durations": [True, False, True]}, ValueError, "times first"),
        ({"durations": [2, 2, 2]}, ConvergenceError, "one distinct time"),
        ({"durations": [0, 0, 0]}, ConvergenceError, "one distinct time"),
        ({"event_observed": [1, 0]}, ValueError, "event_observed has 2 rows but durations has 3"),
        ({"event_observed": [1, 2, 2]}, ValueError, r"holds 1, 2.*2 rows.*status == 2"),
        ({"event_observed": [0, 1, 2]}, ValueError, "holds 0, 1, 2"),
        ({"event_observed": [0, 1, 0.5]}, ValueError, "0.5"),
        ({"event_observed": ["Dead", "Alive", "Dead"]}, ValueError, "'Alive', 'Dead'"),
        ({"event_observed": [1, None, 1]}, TypeError, "NaNs were detected in event_observed"),
        ({"event_observed": [0, 0, 0]}, ConvergenceError, "no events"),
        ({"weights": [1, -1, 1]}, ValueError, "weights is negative"),
        ({"weights": [0, 0, 0]}, ValueError, "weights is 0 in all 3"),
        ({"entry": [0, 5, 0]}, ValueError, "entry is after .* 1 row"),
        ({"entry": [1, 2, 3]}, ConvergenceError, "under observation"),
        ({"timeline": [1, np.nan]}, TypeError, "timeline"),
        ({"alpha": 95}, ValueError, "alpha"),
        ({"ci_labels": ["one"]}, ValueError, "ci_labels"),
        ({"initial_point": [-0.9, 1]}, ValueError, "initial_point"),
        ({"fit_options": {"tol": -1}}, ValueError, "tol"),
        ({"background": 0.01}, TypeError, "BackgroundMortality"),
    ],
)
def test_bad_input_names_its_cause_and_loses_nothing(arguments, error, message):
    fitter = HistogramEGPDFitter().fit(T, E, label="before")
    with pytest.raises(error, match=message):
        fitter.fit(**{"durations": [1, 2, 3], "label": "after"} | arguments)
    assert_array_equal(fitter.params_, EXPECTED)
    assert (fitter.label, len(fitter.durations)) == ("before", 47)


def test_bad_intervals_leave_the_censoring_type(cls):
    fitter = cls().fit(*THIOTEPA)
    with pytest.raises(ValueError, match="upper_bound is below lower_bound"):
        fitter.fit_interval_censoring([1, 5], [2, 4])
    with pytest.raises(ValueError, match="lower_bound == upper_bound"):
        fitter.fit_interval_censoring([1, 3], [2, 4], [1, 1])
    with pytest.raises(ConvergenceError, match="left-censored"):
        fitter.fit_left_censoring([1, 2, 3], [0, 0, 0])
    assert "right-censored" in repr(fitter)


def test_the_callers_arrays_and_the_fit_are_apart(cls):
    arrays = {
        "durations": T.copy(),
        "entry": T / 1e3 - 0.01,
        "weights": np.ones(47),
        "timeline": T.copy(),
    }
    copies = {key: value.copy() for key, value in arrays.items()}
    fitter = cls().fit(event_observed=E, **arrays)
    for key, array in arrays.items():
        assert_array_equal(array, copies[key])
        array[:] = 1
    assert fitter.log_likelihood_ == cls().fit(event_observed=E, **copies).log_likelihood_


@pytest.mark.parametrize(
    "settings",
    [
        {"m": 0},
        {"m": 1001},
        {"m": 2.5},
        {"m": "best"},
        {"n_draws": 100_001},
        {"n_draws": -1},
        {"method": "em"},
        {"tol": 0},
        {"max_iter": 0},
        {"alpha": 95},
        {"n_jobs": 0},
        {"random_state": "a"},
        {"prior": Prior()},
    ],
)
def test_bad_settings_fail_at_once(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        HistogramEGPDFitter(**settings)


def test_unused_fit_options_are_named():
    with pytest.warns(UserWarning, match="ftol"):
        assert_array_equal(params(T, E, fit_options={"ftol": 1}), EXPECTED)


@pytest.mark.parametrize(
    ("lower", "upper", "error", "message"),
    [
        ([1, 2, 3], [2, np.nan, 4], TypeError, r"upper_bound: 1 row.*give np\.inf"),
        ([1, 2, 3], [2, None, 4], TypeError, r"give np\.inf"),
        (pd.to_timedelta([1, 2]), pd.to_timedelta([2, None]), TypeError, r"np\.inf.*astype"),
        ([1, np.nan, 3], [2, 3, 4], TypeError, "lower_bound: 1 row.*give 0"),
        ([1, -np.inf, 3], [2, 3, 4], ValueError, "lower_bound is -inf in 1 row.*give 0"),
    ],
)
def test_an_open_bound_is_explained_and_not_dropped(lower, upper, error, message):
    with pytest.raises(error, match=message) as caught:
        BetaEGPDFitter().fit_interval_censoring(lower, upper)
    assert "drop" not in str(caught.value).lower()


def test_the_advice_for_a_blank_bound_works_on_timedeltas():
    lower = pd.Series(pd.to_timedelta(T - 0.5 * E, "D"))
    upper = pd.Series(pd.to_timedelta(T, "D")).where(E).astype(object).fillna(np.inf)
    ours = BetaEGPDFitter().fit_interval_censoring(lower, upper)
    days = BetaEGPDFitter().fit_interval_censoring(T - 0.5 * E, np.where(E, T, np.inf))
    assert ours.log_likelihood_ == pytest.approx(days.log_likelihood_)


def test_a_scikit_survival_array():
    outcomes = np.array(list(zip(E, T, strict=True)), dtype=[("status", "?"), ("days", "f8")])
    for form in (outcomes, outcomes[["days", "status"]], outcomes.view(np.recarray)):
        assert_array_equal(params(form), EXPECTED)
    assert_array_equal(params(outcomes[["days"]], E), EXPECTED)
    for arguments in [(outcomes, E), (outcomes.astype("i8,f8"),)]:
        with pytest.raises(ValueError, match="one of booleans"):
            params(*arguments)
    with pytest.raises(ValueError, match="event_observed has the fields"):
        params(T, outcomes)
