"""Rows rebuilt from a tracing, against the rows from which lifelines drew the curve."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_gbsg2, load_waltons
from lifelines.exceptions import StatisticalWarning

from lifelines_egpd import reconstruct_ipd
from lifelines_egpd.data import digitised


def kaplan_meier(rows):
    return KaplanMeierFitter().fit(rows["time"], rows["event"])


def table_of(rows, times):
    counts = [(rows["time"] >= time).sum() for time in times]
    return pd.DataFrame({"time": times, "at_risk": counts})


def corners(rows):
    """The top and the foot of each step, and the curve's end."""
    curve = kaplan_meier(rows).survival_function_.iloc[:, 0]
    steps = curve.diff() < 0
    points = pd.concat([curve.iloc[:1], curve.shift()[steps], curve[steps], curve.iloc[-1:]])
    return pd.DataFrame({"time": points.index, "survival": points.to_numpy()}).sort_values(
        ["time", "survival"], ascending=[True, False], ignore_index=True
    )


WOMEN = load_gbsg2().query("horTh == 'no'")
TRUE = pd.DataFrame({"time": WOMEN["time"] / 30.4375, "event": WOMEN["cens"]})
POINTS, TABLE = corners(TRUE), table_of(TRUE, np.arange(0, 96, 12))
ROWS = reconstruct_ipd(POINTS, TABLE)


def distance(rows, true=TRUE):
    times = np.linspace(0, true["time"].nlargest(20).min(), 301)
    return abs(kaplan_meier(rows).predict(times) - kaplan_meier(true).predict(times)).mean()


def wobbled(points, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.0015, points.shape)
    return points + noise * points.max().to_numpy()


def sampled(times):
    return np.column_stack([times, kaplan_meier(TRUE).predict(times)])


END = TRUE["time"].max()


@pytest.mark.parametrize(
    "points",
    [
        POINTS,
        wobbled(POINTS),
        POINTS.drop_duplicates("time", keep="last"),
        sampled(np.linspace(0, END, 40)),
        sampled(np.append(np.random.default_rng(0).uniform(0, END, 80), END)),
        wobbled(pd.DataFrame(sampled(np.linspace(0, END, 3000)))),
    ],
    ids=["corners", "wobble", "feet of the steps", "even", "uneven", "automatic"],
)
def test_each_style_of_tracing_gives_back_the_trial(points):
    rows = reconstruct_ipd(points, TABLE)
    assert list(rows) == ["time", "event"]
    pd.testing.assert_frame_equal(table_of(rows, TABLE["time"]), TABLE)
    assert distance(rows) < 0.003
    assert rows["event"].sum() == pytest.approx(TRUE["event"].sum(), abs=3)


def test_without_censoring_the_rows_are_exact_even_with_ties_at_the_tables_times():
    true = load_waltons().query("E == 1").rename(columns={"T": "time", "E": "event"})
    table = table_of(true, [0, 15, 33, 45, 60])
    for points in (corners(true), kaplan_meier(true).survival_function_):
        rows = reconstruct_ipd(points, table)
        assert rows["event"].all()
        np.testing.assert_allclose(rows["time"], np.sort(true["time"]), rtol=1e-7)


def reread(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False, header=False)), **options)


FORMS = {
    "array": lambda frame: frame.to_numpy(),
    "pairs": lambda frame: frame.to_numpy().tolist(),
    "two lists": lambda frame: tuple(frame[key].tolist() for key in frame),
    "dict": lambda frame: frame.to_dict("list"),
    "series": lambda frame: frame.set_index("time").iloc[:, 0],
    "text": lambda frame: frame.astype(str),
    "nullable": lambda frame: frame.convert_dtypes(),
    "other headings": lambda frame: frame.set_axis(["V1", "V2"], axis=1),
    "swapped": lambda frame: frame.iloc[:, ::-1],
    "swapped, with no headings": lambda frame: frame.to_numpy()[:, ::-1],
    "first row taken for headings": reread,
    "headings taken for a row": lambda frame: pd.read_csv(
        io.StringIO(frame.to_csv(index=False)), header=None
    ),
    "shuffled repeats": lambda frame: pd.concat([frame, frame]).sample(frac=1, random_state=0),
    "blank rows": lambda frame: frame.reindex(range(-2, len(frame) + 2)),
    "spare columns": lambda frame: frame.assign(arm="a", n=1, blank=np.nan),
    "row numbers": lambda frame: np.column_stack([frame.index + 1, frame]),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_form_of_a_table_does_not_matter(form):
    pd.testing.assert_frame_equal(reconstruct_ipd(form(POINTS), form(TABLE)), ROWS)


def test_percentages_and_the_tables_of_other_tools():
    guyot = pd.DataFrame(
        {"i": TABLE.index + 1, "trisk": TABLE["time"], "lower": TABLE.index * 9 + 1}
    ).assign(upper=lambda table: table["lower"] + 8, nrisk=TABLE["at_risk"])
    ipdfc = pd.concat([POINTS.set_axis(["ts", "s"], axis=1), guyot[["trisk", "nrisk"]]], axis=1)
    for points, table in [
        (POINTS * [1, 100], guyot),
        (POINTS, guyot.to_numpy()),
        (POINTS, dict(TABLE.to_numpy().tolist())),
        (ipdfc, ipdfc),
    ]:
        pd.testing.assert_frame_equal(reconstruct_ipd(points, table), ROWS)


@pytest.mark.parametrize("events", [200, 205, 211.0])
def test_the_total_of_events_is_met(events):
    rows = reconstruct_ipd(wobbled(POINTS), TABLE, events)
    assert rows["event"].sum() == events
    pd.testing.assert_frame_equal(table_of(rows, TABLE["time"]), TABLE)
    assert distance(rows) < 0.003


def test_with_only_the_number_at_the_start_it_says_what_it_assumed():
    with pytest.warns(StatisticalWarning, match="assumed that nobody was censored"):
        rows = reconstruct_ipd(POINTS, 440)
    assert rows["event"].sum() == round(440 * (1 - POINTS["survival"].min()))
    np.testing.assert_allclose(rows.query("event == 0")["time"], END)
    with pytest.warns(StatisticalWarning, match="assumed that censoring was spread"):
        rows = reconstruct_ipd(POINTS, 440, events=205)
    assert (len(rows), rows["event"].sum()) == (440, 205)
    assert distance(rows) < 0.003


def test_a_tracing_may_stop_at_the_last_event():
    true = TRUE.assign(event=TRUE["event"] * (TRUE["time"] < 58))
    rows = reconstruct_ipd(corners(true).iloc[:-1], TABLE)
    pd.testing.assert_frame_equal(table_of(rows, TABLE["time"]), TABLE)
    assert rows.query("event == 1")["time"].max() < 58


def test_a_tracing_that_stops_long_before_the_table_gets_a_warning():
    with pytest.warns(StatisticalWarning, match="No event was placed after.*Trace the curve"):
        reconstruct_ipd(POINTS.query("time < 40"), TABLE)
    with pytest.warns(StatisticalWarning, match="disagree"):
        reconstruct_ipd(POINTS.query("time < 40"), TABLE, events=205)


def test_the_last_patient_is_censored_if_the_curve_ends_above_0():
    points = [(0, 1), (0.5, 1), (0.5, 0.9), (2.01, 0.9), (2.01, 0.44), (3, 0.44)]
    rows = reconstruct_ipd(points, {0: 10, 1: 9, 2.008: 1})
    assert (rows["event"].sum(), rows["event"].iloc[-1]) == (2, 0)


def test_a_table_from_survfit_needs_no_row_for_time_0():
    true = TRUE[TRUE["time"] < 12]
    fit = kaplan_meier(true)
    survfit = pd.DataFrame(
        {
            "time": fit.timeline,
            "n.risk": fit.event_table["at_risk"].to_numpy(),
            "n.event": fit.event_table["observed"].to_numpy(),
            "surv": fit.survival_function_.iloc[:, 0].to_numpy(),
        }
    )[1:]
    rows = reconstruct_ipd(survfit, survfit)
    assert len(rows) == len(true)
    np.testing.assert_allclose(
        rows.query("event == 1")["time"], np.sort(true.query("event == 1")["time"]), atol=0.05
    )


def test_a_summary_at_chosen_times_needs_the_number_at_the_start():
    times = [6, 12, 24, 60]
    with pytest.raises(ValueError, match="starts at time 6, when survival is already"):
        reconstruct_ipd(sampled(times), table_of(TRUE, times))


# What the numbers at risk show of how a figure is to be read.


def trial(life, stop):
    return pd.DataFrame({"time": np.minimum(life, stop), "event": life <= stop})


def at_visits(size=600, earliest_loss=12):
    """Events are found every 3 months, and the table is printed every 6."""
    rng = np.random.default_rng(0)
    return trial(3 * np.ceil(rng.exponential(4, size)), rng.uniform(earliest_loss, 36, size))


def assert_close(rows, true):
    totals = rows[["event", "time"]].sum(), true[["event", "time"]].sum().astype(float)
    np.testing.assert_allclose(*totals, rtol=0.02)


def test_a_few_even_readings_are_not_taken_for_steps():
    true = trial(10 * np.random.default_rng(0).weibull(0.9, 1000), 4)
    points = kaplan_meier(true).predict(np.arange(5.0))
    assert_close(reconstruct_ipd(points, table_of(true, np.arange(5))), true)


@pytest.mark.parametrize("spacing", [4, 6])
def test_even_steps_are_not_taken_for_readings(spacing):
    true = at_visits()
    feet, table = (
        corners(true).drop_duplicates("time", keep="last"),
        table_of(true, range(0, 36, spacing)),
    )
    assert_close(reconstruct_ipd(feet, table), true)
    with pytest.warns(StatisticalWarning, match="disagree: at_risk has"):
        reconstruct_ipd(feet, table, points_are="readings")


def test_if_the_table_cannot_tell_steps_from_readings_the_user_can():
    rng = np.random.default_rng(0)
    true = trial(3 * np.ceil(rng.exponential(4, 2000)), rng.exponential(7, 2000).clip(max=18))
    feet, table = kaplan_meier(true).predict(np.arange(0.0, 19, 3)), table_of(true, [0, 6, 12, 18])
    with pytest.warns(StatisticalWarning, match="two ways.*Pass points_are"):
        reconstruct_ipd(feet, table, counted="before")
    rows = reconstruct_ipd(feet, table, points_are="steps", counted="before")
    assert set(rows.query("event == 1")["time"].round(3)) == {3, 6, 9, 12, 15, 18}


@pytest.mark.parametrize("points", [corners, lambda true: wobbled(corners(true))])
def test_a_table_may_count_before_or_after_the_events_at_its_times(points):
    true, times = at_visits(), np.arange(0, 36, 6)
    before, after = table_of(true, times), table_of(true, times + 1e-9).assign(time=times)
    assert_close(reconstruct_ipd(points(true), before), true)
    with pytest.warns(StatisticalWarning, match="read as counted='after'.*Pass counted"):
        assert_close(reconstruct_ipd(points(true), after), true)
    rows = reconstruct_ipd(points(true), after, counted="after")
    assert_close(rows, true)
    assert [(rows["time"] > time).sum() for time in times] == after["at_risk"].tolist()
    with pytest.warns(StatisticalWarning, match="disagree"):
        reconstruct_ipd(points(true), before, counted="after")


@pytest.mark.parametrize(
    ("heading", "factor", "columns", "options"),
    [
        ("y", 100, 4, {}),
        ("y", 1, 4, {}),
        ("Incidence (%)", 100, 1, {}),
        ("y", 100, 1, {"axis": "percent"}),
        ("Incidence (%)", 1, 1, {"axis": "proportion"}),
    ],
)
def test_an_incidence_below_1_percent(heading, factor, columns, options):
    true = trial(np.random.default_rng(0).exponential(500, 8000), 4)
    times = np.linspace(0, 4, 100)
    incidence = 1 - kaplan_meier(true).predict(times).to_numpy()
    points = pd.DataFrame({"years": times, heading: factor * incidence})
    with (
        pytest.warns(UserWarning, match="rises, to 0.*cumulative incidence"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "With only the number at the start")
        rows = reconstruct_ipd(points, table_of(true, range(columns)), **options)
    assert rows["event"].sum() == true["event"].sum()


@pytest.mark.parametrize(
    ("table", "events"),
    [
        (table_of(TRUE * [1.5, 1], TABLE["time"]), None),
        (TABLE / [12, 1], None),
        (TABLE * [4.35, 1], None),
        (TABLE, 120),
        (TABLE, 300),
    ],
    ids=["a better arm", "years", "weeks", "too few events", "too many events"],
)
def test_a_table_that_is_not_the_curves_gets_a_warning(table, events):
    with pytest.warns(StatisticalWarning, match="The table and the curve disagree"):
        reconstruct_ipd(POINTS, table, events)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (POINTS.assign(survival=1 - POINTS["survival"]), "cumulative incidence"),
        (POINTS.assign(survival=100 - 100 * POINTS["survival"]), "cumulative incidence"),
        (np.vstack([POINTS, [[0, 0], [END, 1]]]), "Left out 2 of the points"),
        (np.column_stack([POINTS, POINTS["survival"] ** 2]), "more than one curve"),
    ],
)
def test_a_reading_that_had_to_be_chosen_is_announced(points, message):
    with pytest.warns(UserWarning, match=message):
        pd.testing.assert_frame_equal(reconstruct_ipd(points, TABLE), ROWS)


def test_the_passes_to_find_strays_do_not_grow_with_the_points(monkeypatch):
    fit, passes = digitised.isotonic_regression, []
    monkeypatch.setattr(
        digitised, "isotonic_regression", lambda *a, **k: passes.append(1) or fit(*a, **k)
    )
    points = sampled(np.linspace(0, END, 20_000))
    points[2000:18_000:40, 1] -= 0.3
    with pytest.warns(UserWarning, match="Left out"):
        assert distance(reconstruct_ipd(points, TABLE)) < 0.003
    assert len(passes) < 60  # two for each of the 400 strays would be 800


def test_two_close_arms_in_one_tracing_get_a_warning():
    both = pd.concat([POINTS, POINTS ** [1, 1.25]])
    with (
        pytest.warns(StatisticalWarning, match="number at the start"),
        pytest.warns(UserWarning, match="scatter about their curve"),
    ):
        reconstruct_ipd(both, 440)


def test_a_curve_that_starts_low_gets_a_warning():
    with pytest.warns(UserWarning, match="starts from a survival of 0.60"):
        reconstruct_ipd([(1, 0.6), (3, 0.4), (5, 0.4)], {0: 5, 4: 2})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({0: 409, 12: 360, 24: 232, 36: 297}, r"297 at time 36 \(row 3\), after 232.*cannot rise"),
        ({0: 40, 12: 20.5}, r"row 1\).*whole number"),
        ({0: 40, 12: -2}, r"row 1\).*whole number"),
        ([(0, 40), (12, 30), (12, 20)], r"row 2\).*different number"),
        ({12: 40, 24: 20}, "must be at time 0"),
        (0, "at least one patient"),
        (2 * 10**8, "the limit is 10,000,000 patients"),
        ({0: 2.0, 12: 1.5, 24: 950}, "thousands"),
        (
            pd.DataFrame([[440, 380, 281, 200], [246, 220, 177, 136]], ["a", "b"], [0, 12, 24, 36]),
            "any of the columns",
        ),
        ([(0, 40), (12, 30), (24, "2O")], "'2O'.* in row 2"),
        ([440, 380, 280], "needs a column of times"),
        (np.column_stack([TABLE, TABLE["at_risk"] // 2]), "any of the columns"),
    ],
)
def test_a_table_that_cannot_be_true_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        reconstruct_ipd(POINTS, table)


@pytest.mark.parametrize(
    ("points", "events", "message"),
    [
        (POINTS, 441, "events must be a whole number from 0 to 440"),
        (POINTS * [1, 500], None, "neither a proportion nor a percentage"),
        (POINTS * [1, 10], None, "neither a proportion nor a percentage"),
        (POINTS.iloc[:1], None, "at least two different times"),
        ([], None, "needs a column of times"),
        (reread(POINTS, sep=";"), None, "wrong separator.*sep=','"),
        (pd.concat([POINTS, POINTS ** [1, 2]]), None, "one falling curve"),
    ],
)
def test_bad_points_are_refused(points, events, message):
    with pytest.raises(ValueError, match=message):
        reconstruct_ipd(points, TABLE, events)


@pytest.mark.parametrize("choice", ["points_are", "counted", "axis"])
def test_an_unknown_choice_is_refused(choice):
    with pytest.raises(ValueError, match=f"{choice} must be one of"):
        reconstruct_ipd(POINTS, TABLE, **{choice: "sideways"})


def test_a_path_is_refused():
    with pytest.raises(TypeError, match="read_csv"):
        reconstruct_ipd("curve.csv", TABLE)


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@example(seed=59, size=13, marks=1, unit=1.0, total=True)  # these two curves end at 0
@example(seed=609, size=199, marks=1, unit=1.0, total=True)
@example(seed=2379, size=10, marks=5, unit=1.0, total=True)
@example(seed=3377, size=8, marks=2, unit=1.0, total=True)
@given(
    seed=st.integers(0, 10_000),
    size=st.integers(2, 300),
    marks=st.integers(1, 12),
    unit=st.sampled_from([1e-3, 1.0, 365.0]),
    total=st.booleans(),
)
def test_the_table_and_the_total_are_always_met(seed, size, marks, unit, total):
    rng = np.random.default_rng(seed)
    ends, stops = rng.weibull(rng.uniform(0.5, 3), size), rng.uniform(0.1, rng.uniform(1, 5), size)
    true = pd.DataFrame({"time": np.minimum(ends, stops) * unit, "event": ends < stops})
    table = table_of(true, np.arange(marks) * true["time"].max() * rng.uniform(1, 1.3) / marks)
    with warnings.catch_warnings():
        # A true figure may leave something to be assumed, but it never disagrees with itself.
        warnings.filterwarnings("ignore", r".*\[reconstruction-assumed\]")
        rows = reconstruct_ipd(
            wobbled(corners(true), seed), table, true["event"].sum() if total else None
        )
    pd.testing.assert_frame_equal(table_of(rows, table["time"]), table)
    assert (rows["time"] > 0).all()
    assert not total or rows["event"].sum() == true["event"].sum()
