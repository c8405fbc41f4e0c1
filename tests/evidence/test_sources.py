"""Tables of counts, as people keep them."""

import io

import pandas as pd
import pytest

from lifelines_egpd import ExpertOpinion, SurvivorCounts
from lifelines_egpd.evidence.sources import read_evidence

CUMULATIVE = pd.DataFrame({"start": 8, "stop": [10, 12, 14], "n": 100, "r": [90, 80, 72]})
IN_TURN = [(8, 10, 100, 90), (10, 12, 90, 80), (12, 14, 80, 72)]


def periods(table, covariates=()):
    found, _ = read_evidence(SurvivorCounts(table), False, covariates)
    return list(zip(found.start, found.stop, found.at_risk, found.survivors, strict=True))


@pytest.mark.parametrize(
    "spare",
    [[0.9, 0.8, 0.72], ["90%", "80%", "72%"], [None, "estimated", None], [0, 1, 2], "registry"],
)
def test_a_spare_column_changes_nothing(spare):
    table = CUMULATIVE.assign(spare=spare)
    assert periods(table) == periods(table, ["arm"]) == IN_TURN


@pytest.mark.parametrize("covariates", [(), ["arm"]])
def test_two_cohorts_of_one_size_are_told_apart_by_their_label(covariates):
    table = pd.concat([CUMULATIVE.assign(arm="a"), CUMULATIVE.assign(arm="b", r=[70, 60, 50])])
    table = table.assign(year=table["stop"] + 2000, share=table["r"] / 100)
    wanted = [*IN_TURN, (8, 10, 100, 70), (10, 12, 70, 60), (12, 14, 60, 50)]
    assert periods(table, covariates) == wanted


def test_names_that_might_be_groups():
    table = CUMULATIVE.assign(site=["Leeds", "York", "Hull"])
    assert periods(table, ["site"]) == [(8, 10, 100, 90), (8, 12, 100, 80), (8, 14, 100, 72)]
    with pytest.warns(UserWarning, match="differ in 'site'"):
        assert periods(table) == IN_TURN


@pytest.mark.parametrize("counts", ["4.500,3.900", "4.000,3.217", "12.345,11.020"])
def test_a_point_between_thousands(counts):
    text = f"start,stop,n,r\n8,10,{counts}"
    with pytest.raises(ValueError, match=r"at_risk is ambiguous.*thousands"):
        SurvivorCounts(pd.read_csv(io.StringIO(text), dtype=str))
    with pytest.warns(UserWarning, match="thousands"):
        SurvivorCounts(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(("n", "r"), [(97.5, 80.5), (400, 292.4), (400 / 3, 100)])
def test_fractions_that_are_meant(n, r):
    assert periods({"start": 8, "stop": 10, "n": n, "r": r}) == [(8, 10, n, r)]


def test_row_labels_are_not_a_column():
    assert periods(CUMULATIVE.set_axis(["first", "second", "third"])) == IN_TURN


def test_a_covariate_is_not_taken_for_a_count():
    assert periods(CUMULATIVE.assign(N1=0, R0=1, **{"r (%)": [90, 80, 72]})) == IN_TURN
    with pytest.raises(ValueError, match="no column 'survivors'"):
        SurvivorCounts(CUMULATIVE.rename(columns={"r": "survivors (%)"}))
    with pytest.raises(ValueError, match="'100%' in row 0, which is not a count"):
        SurvivorCounts(CUMULATIVE.assign(r="100%"))


def test_a_table_whose_headings_are_a_row_of_numbers():
    with pytest.raises(ValueError, match="no column 'start'"):
        SurvivorCounts(CUMULATIVE.set_axis([0, 8, 120, float("nan")], axis=1))


@pytest.mark.parametrize("profile", ["placebo", 1])
def test_a_profile_that_is_a_bare_value(profile):
    with pytest.raises(TypeError, match="profile must name its covariates"):
        ExpertOpinion(20, 0.1, 0.3, profile=profile)
