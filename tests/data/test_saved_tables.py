"""A table gives the same result however it was typed or saved, or an error that says why not."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lifelines_egpd import BackgroundMortality, SurvivorCounts, reconstruct_ipd
from lifelines_egpd.data import cells
from lifelines_egpd.evidence.sources import read_evidence
from lifelines_egpd.life_tables.background import population_of


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (["200 (0)", "125(11)", "70 [27]", "3*"], [200, 125, 70, 3]),
        (["88.8%", "7,5 %", "0\N{MIDDLE DOT}5"], [0.888, 0.075, 0.5]),
        (["0,5", "1,250", "1.000,5"], [0.5, 1.25, 1000.5]),
        (["0.5", "1,250", "1,000,000"], [0.5, 1250, 1e6]),
        (["1\N{NO-BREAK SPACE}250", "1'250", "\N{FULLWIDTH DIGIT TWO}"], [1250, 1250, 2]),
        (["730", "1,095", "1,460"], [730, 1095, 1460]),
        (["1", "1,095", "2"], [1, 1.095, 2]),
        (["1.250", 2, "\N{MINUS SIGN}1E-2"], [1.25, 2, -0.01]),
        (["1.250", "9,5E-05"], [1250, 9.5e-5]),
        ([".", "\N{EN DASH}", " ", None, "n/a", "4"], [*[np.nan] * 5, 4]),
    ],
)
def test_numbers_from_text(text, values):
    assert_allclose(cells.numbers(pd.Series(text, dtype=object), "x"), values)


def test_a_comma_before_three_digits_is_a_thousand_only_in_a_count():
    column = pd.Series(["1,500", "2,000"])
    assert cells.numbers(column, "x", counts=True).tolist() == [1500, 2000]
    with pytest.raises(ValueError, match=r"'1,500' in row 0.*decimal=','.*thousands=','"):
        cells.numbers(column, "x")


@pytest.mark.parametrize("cell", ["about 3", "#DIV/0!", "12 15", "1,2,3", "(11)", "5-9"])
def test_other_text_is_refused(cell):
    with pytest.raises(ValueError, match="in row 1, which is not a number"):
        cells.numbers(pd.Series(["1", cell]), "x")


CELLS = {
    "plain": repr,
    "decimal comma": lambda value: repr(value).replace(".", ","),
    "thousands": lambda value: f"{value:,}",
    "spaced": lambda value: f" {value:,} ".replace(",", "\N{NO-BREAK SPACE}"),
    "brackets": lambda value: f"{value} (12)",
}
forms = st.fixed_dictionaries(
    {
        "cells": st.sampled_from(list(CELLS)),
        "across": st.booleans(),
        "above": st.sampled_from([[], [["Table 2"]], [["Figure 1"], [], ["Saved", "2020-01-31"]]]),
        "empty rows": st.booleans(),
        "upper case": st.booleans(),
        "header": st.sampled_from([0, None]),
    }
)
PLAIN = {
    "cells": "plain",
    "across": False,
    "above": [],
    "empty rows": False,
    "upper case": False,
    "header": 0,
}


def saved(table, form, separator=","):
    """The table as a spreadsheet would save it in that form, and as pandas then reads it."""
    rows = [
        [name.upper() if form["upper case"] else name, *map(CELLS[form["cells"]], values)]
        for name, values in table.to_dict("list").items()
    ]
    rows = rows if form["across"] else list(map(list, zip(*rows, strict=True)))
    if form["empty rows"]:
        rows = [*rows[:2], [], *rows[2:], [], []]
    text, width = io.StringIO(), len(rows[0]) + form["empty rows"]
    padded = [row + [""] * (width - len(row)) for row in form["above"] + rows]
    csv.writer(text, delimiter=separator).writerows(padded)
    return pd.read_csv(io.StringIO(text.getvalue()), header=form["header"])


def figure(size, columns):
    times = np.linspace(0, 12.5, 26)
    points = pd.DataFrame({"time": times, "survival": np.exp(-times / 15).round(4)})
    marks = 12 // columns * np.arange(columns)
    return points, pd.DataFrame(
        {"months": marks, "at risk": (size * np.exp(-marks / 15)).astype(int)}
    )


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(forms, forms, st.integers(50, 5000), st.sampled_from([2, 3, 6, 12]))
def test_a_figure_in_any_form_gives_the_same_rows(one, other, size, columns):
    points, table = figure(size, columns)
    pd.testing.assert_frame_equal(
        reconstruct_ipd(saved(points, one), saved(table, other)), reconstruct_ipd(points, table)
    )


def hazards(table):
    people = population_of(BackgroundMortality(table, LIFE_TABLE["age"], time_unit="years"), 111)
    return people.hazards(np.array([[0.5]]))[1]


@pytest.mark.slow
@settings(max_examples=30, deadline=None, derandomize=True)
@given(forms)
def test_a_life_table_in_any_form_gives_the_same_hazards(form):
    assert_allclose(hazards(saved(LIFE_TABLE, form)), hazards(LIFE_TABLE))


@pytest.mark.slow
@settings(max_examples=30, deadline=None, derandomize=True)
@given(forms, st.integers(1, 3))
def test_counts_in_any_form_are_the_same(form, periods):
    table = pd.DataFrame(
        {"start": [0.5, 2, 4], "stop": [2, 4, 9.5], "at risk": [4500, 2000, 90], "r": [2100, 95, 3]}
    )[:periods]
    found, _ = read_evidence(SurvivorCounts(saved(table, form)), False)
    assert_allclose(
        np.column_stack([found.start, found.stop, found.at_risk, found.survivors]), table
    )


@pytest.mark.parametrize(
    "text",
    [
        "0,2,4,6,8,10\n200,175,153,134,117,102",
        "No. at risk,0,2,4,6,8,10\nPlacebo,200,175,153,134,117,102",
        ",0,2,4,6,8,10\nNumber at risk,,,,,,\nPlacebo,200,175,153,134,117,102",
        "Months,0,2,4,6,8,10\nAt risk,200,175,153,134,117,102\nEvents,0,25,47,66,83,98",
        "At risk,200,175,153,134,117,102\nMonths,0,2,4,6,8,10",
        "Trial A\nMonths,0,2,4,6,8,10\nPlacebo,200,175,153,134,117,102",
    ],
)
def test_numbers_at_risk_as_a_figure_prints_them(text):
    points, table = figure(200, 6)
    rows = reconstruct_ipd(points, pd.read_csv(io.StringIO(text)))
    pd.testing.assert_frame_equal(rows, reconstruct_ipd(points, table))


def test_times_across_the_top_may_be_0_1_2():
    points, table = figure(200, 12)
    across = pd.DataFrame([table["at risk"].tolist()], columns=list(map(str, range(12))))
    pd.testing.assert_frame_equal(reconstruct_ipd(points, across), reconstruct_ipd(points, table))


def test_survival_with_percent_signs():
    points, table = figure(200, 6)
    signed = points.assign(survival=points["survival"].map("{:.2%}".format))
    for options in ({}, {"axis": "percent"}):
        rows = reconstruct_ipd(signed, table, **options)
        pd.testing.assert_frame_equal(rows, reconstruct_ipd(points, table))


@pytest.mark.parametrize("separator", [";", "\t", "|", " "])
@pytest.mark.parametrize("read", [hazards, SurvivorCounts, lambda table: reconstruct_ipd(table, 9)])
def test_the_wrong_separator_is_named(read, separator):
    with pytest.raises(ValueError, match="wrong separator") as error:
        read(saved(LIFE_TABLE, PLAIN, separator))
    assert repr(separator.replace(" ", r"\s+")) in str(error.value)
