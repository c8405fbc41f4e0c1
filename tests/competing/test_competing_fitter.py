"""``EGPDCompetingRisksFitter``, against known hazards and lifelines' Aalen-Johansen estimator."""

import pickle
import pickletools
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import LIFE_TABLE, diagnostics_allowed
from lifelines import AalenJohansenFitter
from lifelines.exceptions import ConvergenceError
from lifelines.plotting import add_at_risk_counts
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from lifelines_egpd import (
    AveragedEGPDFitter,
    BackgroundMortality,
    CompetingRisks,
    EGPDCompetingRisksFitter,
    ExtrapolationWarning,
    InputWarning,
)
from lifelines_egpd.competing.aalen_johansen import AalenJohansen, misfits
from lifelines_egpd.competing.causes import read_causes
from lifelines_egpd.competing.periods import Sample
from lifelines_egpd.models.any_cause import AnyCause
from lifelines_egpd.models.trends import Weibull


def simulate(n=400, means=(20, 10, 30), seed=0):
    """Constant hazards, of which the first is that of censoring."""
    times = np.random.default_rng(seed).exponential(np.array(means)[:, None], (len(means), n))
    return times.min(axis=0), times.argmin(axis=0)


DURATIONS, CAUSES = simulate()


def quick(*data, settings=None, **options):
    with diagnostics_allowed():
        return EGPDCompetingRisksFitter(n_draws=0, **settings or {}).fit(*data, **options)


def estimates(fit, times):
    return fit.cumulative_incidence(times)["estimate"].to_numpy().reshape(-1, np.size(times))


@cache
def fitted():
    return EGPDCompetingRisksFitter(n_draws=199).fit(DURATIONS, CAUSES, 2, label="arm")


def labels_of(column, censored=None):
    causes = read_causes(np.arange(1, len(column) + 1), column, None, None, censored)
    return causes.labels, causes.positions.tolist()


@pytest.mark.parametrize("late", [False, True])
def test_our_aalen_johansen_is_lifelines(late):
    entry = DURATIONS * np.linspace(-1, 0.9, 400).clip(0) if late else None
    ours = AalenJohansen.of(*Sample.of(read_causes(DURATIONS, CAUSES, entry, None, None)).counts())
    theirs = AalenJohansenFitter().fit(DURATIONS, CAUSES, 2, entry=entry)
    assert_allclose(ours.incidence[1], theirs.cumulative_density_.loc[ours.times, "CIF_2"])
    assert_allclose(ours.variance[1, :-1], theirs.variance_[ours.times[:-1]], atol=1e-12)


@pytest.mark.slow
def test_it_stands_in_for_aalen_johansen():
    ours, theirs = fitted(), AalenJohansenFitter().fit(DURATIONS, CAUSES, 2, label="arm")
    within = slice(3, 15)
    assert_frame_equal(*(one.cumulative_density_.loc[within] for one in (ours, theirs)), atol=0.03)
    assert_allclose(ours.predict([3, 8, 15]), theirs.predict([3, 8, 15]), atol=0.025)
    band, their_band = (one.confidence_interval_.loc[within].to_numpy() for one in (ours, theirs))
    assert_allclose(band, their_band, atol=0.035)
    assert np.diff(band).mean() == pytest.approx(np.diff(their_band).mean(), rel=0.25)
    assert ours.confidence_interval_.columns.tolist() == ["arm_lower_0.95", "arm_upper_0.95"]
    assert ours.variance_.loc[within].mean() == pytest.approx(
        theirs.variance_.loc[within].mean(), rel=0.4
    )
    assert_allclose(ours.event_table[theirs.event_table.columns], theirs.event_table)
    ax = ours.plot(horizon=90, at_risk_counts=True)
    assert ax.lines[1].get_xydata()[-1] == pytest.approx([90, ours.predict(90)], rel=1e-4)
    add_at_risk_counts(ours, ax=ax)


@pytest.mark.slow
def test_it_is_an_average_for_each_cause_and_survives_a_pickle():
    fit, times = fitted(), [4, 80, np.inf]
    each = {k: AveragedEGPDFitter(n_draws=0).fit(DURATIONS, k == CAUSES) for k in (1, 2)}
    assert_allclose(estimates(fit, times), estimates(CompetingRisks(each), times), rtol=1e-6)
    draws = fit.sample_cumulative_incidence(times)
    assert_allclose(draws.groupby("time").sum() + fit.curve_.sample_survival_functions(times), 1)
    stored = pickle.dumps(fit)
    assert not [x for _, x, _ in pickletools.genops(stored) if str(x).startswith("lifelines_egpd.")]
    assert_frame_equal(pickle.loads(stored).sample_cumulative_incidence(times), draws)
    assert_frame_equal(CompetingRisks(fit.curves_).sample_cumulative_incidence(times), draws)
    ax = fit.plot_cumulative_incidence(horizon=90, at_risk_counts=True)
    assert ax.get_legend_handles_labels()[1] == ["1", "2", "end of follow-up", "Aalen-Johansen"]


@pytest.mark.slow
@pytest.mark.parametrize(("rounding", "step"), [("up", np.ceil), ("down", np.floor)])
def test_other_causes_in_the_same_period(rounding, step):
    """Most have an event in each period, so it matters how long the others were at risk."""
    rates, ends = np.array([0.9, 0.4]), np.arange(1, 5)
    truth = np.outer(rates / rates.sum(), -np.expm1(-rates.sum() * ends))
    counts = np.append(np.diff(truth, prepend=0), 1 - truth[:, -1].sum()) * 100_000
    durations, causes = step(np.r_[ends, ends, 4] - 0.5), [1] * 4 + [2] * 4 + [0]
    fit = quick(durations, causes, weights=counts.round(), rounding=rounding)
    found = estimates(fit, ends[:3])
    assert_allclose(found.sum(axis=0), truth[:, :3].sum(axis=0), atol=0.002)
    # Such data do not show which cause tends to come earlier within the first period.
    assert_allclose(found, truth[:, :3], atol=0.015)
    assert "misfit" not in fit.findings_["code"].tolist()


@pytest.mark.slow
def test_late_entry_weights_and_timedeltas():
    durations, causes = simulate(3000, seed=1)
    entry = np.linspace(-2, 8, 3000).clip(0)
    seen = entry < durations
    fit = quick(durations[seen], causes[seen], entry=entry[seen])
    assert_allclose(estimates(fit, 10)[:, 0], np.array([3, 1]) / 4 * -np.expm1(-4 / 3), atol=0.03)

    # The hazards are constant, so counting from a common entry only shifts the time.
    table = BackgroundMortality(LIFE_TABLE, 20, time_unit="months")
    shifted = quick(durations + 50, causes, entry=np.full(3000, 50), background={2: table})
    assert_allclose(estimates(shifted, [20, 60]), estimates(fit, [0, 10]), atol=0.03)
    assert shifted.curve_.predict(50) == shifted.curve_.with_hazard_ratio(2).predict(50) == 1

    days, counts = np.ceil(DURATIONS), np.arange(400) % 3
    repeated = quick(days.repeat(counts), CAUSES.repeat(counts))
    weighted = quick(pd.to_timedelta(days, "D"), np.where(counts, CAUSES, 7), weights=counts)
    found = estimates(weighted, pd.to_timedelta([5, 90], "D"))
    assert_allclose(found, estimates(repeated, [5, 90]), atol=1e-3)


@pytest.mark.slow
def test_settings_and_a_life_table_go_to_their_cause():
    names = np.array(["censored", "relapse", "death"])[CAUSES]
    table = BackgroundMortality(LIFE_TABLE, np.linspace(40, 70, 400), time_unit="months")
    settings = {"hazard": {"relapse": "rising"}}
    fit = quick(DURATIONS, names, settings=settings, background={"death": table})
    with diagnostics_allowed():
        relapse = AveragedEGPDFitter(hazard="rising").fit(DURATIONS, CAUSES == 1)
        death = AveragedEGPDFitter().fit(DURATIONS, CAUSES == 2, background=table)
    assert fit.curves_["death"].predict(300) == pytest.approx(death.predict(300))
    assert fit.curve_.predict(70) == pytest.approx(relapse.predict(70) * death.predict(70))


@pytest.mark.slow
@pytest.mark.parametrize(("events", "tied"), [(1, False), (2, False), (6, True)])
def test_a_rare_cause_has_a_wide_band_and_a_finding(events, tied):
    durations, causes = DURATIONS.copy(), np.where(CAUSES == 2, 0, CAUSES)
    causes[:events] = 2
    durations[: events * tied] = 5.0
    with diagnostics_allowed():
        with pytest.warns(ExtrapolationWarning, match="Cause 2: "):
            fit = EGPDCompetingRisksFitter(n_draws=199).fit(durations, causes)
        estimate, lower, upper = fit.cumulative_incidence(30).loc[2].iloc[0]
    assert lower < estimate < upper and lower < events / 400 < upper and upper > 3 * lower
    found = fit.findings_.query("code == 'unidentified-tail'")["message"]
    assert found.str.startswith("Cause 2: ").tolist() == [True]


@pytest.mark.parametrize(("means", "wrong"), [((10, 30), []), ((30, 10), [1, 2])])
def test_the_check_against_aalen_johansen(means, wrong):
    """Swapping the causes leaves survival as it was."""
    model = AnyCause(tuple(Weibull(np.full((1, 1), mean), np.ones((1, 1))) for mean in means))
    sample = Sample.of(read_causes(DURATIONS, CAUSES, None, None, None))
    found = list(misfits(model, sample, (1, 2)))
    assert [k for k in (1, 2) for one in found if f"of cause {k} is" in one.message] == wrong


@pytest.mark.parametrize(
    ("column", "censored", "labels", "positions"),
    [
        ([10.0, 0.0, 2.0], None, (2, 10), [1, -1, 0]),
        (pd.array([2, 0, 1], dtype="Int64"), None, (1, 2), [1, -1, 0]),
        ([True, False], None, (True,), [0, -1]),
        (["relapse", " Censored", "death"], None, ("death", "relapse"), [1, -1, 0]),
        (["relapse", 0], 0, ("relapse",), [0, -1]),
        (["lost", "alive", "death"], ["alive", "lost"], ("death",), [-1, -1, 0]),
        ([0, 1, 2], 2, (0, 1), [0, 1, -1]),
        ([1, 2], 0, (1, 2), [0, 1]),
        (pd.Categorical(["a", "z"], ["no", "z", "unused", "a"]), "no", ("z", "a"), [1, 0]),
    ],
)
def test_labels(column, censored, labels, positions):
    assert labels_of(column, censored) == (labels, positions)


def test_codes_with_no_zero_get_a_warning():
    with pytest.warns(InputWarning, match="nobody is taken as censored"):
        assert labels_of([1, 2, 3]) == ((1, 2, 3), [0, 1, 2])


TABLE = BackgroundMortality(LIFE_TABLE, 60, time_unit="months")


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"event_observed": np.arange(400)}, ValueError, "400 different values"),
        ({"event_observed": CAUSES / 2}, ValueError, "whole numbers"),
        ({"event_observed": np.array(list("abc"))[CAUSES]}, ValueError, "means censored"),
        ({"event_observed": np.array(list("0aA"))[CAUSES]}, ValueError, "in one way"),
        ({"event_observed": np.where(CAUSES, CAUSES, np.nan)}, TypeError, "a label, such as 0"),
        ({"event_observed": CAUSES[1:]}, ValueError, "399 rows"),
        ({"event_observed": 0 * CAUSES}, ConvergenceError, "no events"),
        ({"durations": np.ones(400)}, ConvergenceError, "one distinct time"),
        ({"censored": "alive"}, ValueError, "holds only"),
        ({"event_of_interest": 0}, ValueError, r"causes with events are \[1, 2\]"),
        ({"background": TABLE}, TypeError, "which of the causes"),
        ({"background": {"death": TABLE}}, ValueError, "background names 'death'"),
        ({"background": {1: TABLE, 2: TABLE}}, ValueError, "more than once"),
        ({"rounding": "off"}, ValueError, "rounding must be"),
    ],
)
def test_bad_input(changes, error, words):
    fitter = EGPDCompetingRisksFitter()
    with pytest.raises(error, match=words):
        fitter.fit(**{"durations": DURATIONS, "event_observed": CAUSES} | changes)
    with pytest.raises(AttributeError, match="Call fit first"):
        fitter.cumulative_incidence(1)


def test_bad_settings():
    with pytest.raises(ValueError, match="hazard must be"):
        EGPDCompetingRisksFitter(hazard={1: "falling"})
    with pytest.raises(ValueError, match="hazard names 'wear'"):
        EGPDCompetingRisksFitter(hazard={"wear": "rising"}).fit(DURATIONS, CAUSES)


def test_a_warning_that_is_an_error_names_its_cause():
    with warnings.catch_warnings(), pytest.raises(ExtrapolationWarning, match=r"^Cause 1: "):
        warnings.simplefilter("error")
        EGPDCompetingRisksFitter().fit(DURATIONS[:8], CAUSES[:8])


def test_the_other_fitters_point_here():
    with pytest.raises(ValueError, match="EGPDCompetingRisksFitter"):
        AveragedEGPDFitter().fit(DURATIONS, CAUSES)
