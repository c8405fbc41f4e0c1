import pickle
import re
import warnings
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

import pytest
from helpers import PLACEBO, diagnostics_allowed
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

import lifelines_egpd
from lifelines_egpd import BetaEGPDFitter, ExtrapolationWarning, InputWarning, MisfitWarning
from lifelines_egpd.findings import Finding, report
from lifelines_egpd.messages import Affects, Code

CYCLE = Finding("It cycles.", Code("cycle", Affects.TAIL, ConvergenceWarning), "Average.")
MISFIT = Finding("It misses.", Code("miss", Affects.FOLLOW_UP, MisfitWarning), "Average.")
SHORT = Finding("It is short.", Code("too-short", Affects.TAIL, ExtrapolationWarning))
FEW = [1.0, 2, 3, 5, 8, 13, 40], ["yes"] * 6 + ["no"]


def test_one_warning_has_the_worst_cause_first_and_each_remedy_once():
    with pytest.warns(StatisticalWarning) as caught:
        report([CYCLE, MISFIT], "So there.")
    said = "It misses. It cycles. So there. Average. [miss] [cycle]"
    assert [str(one.message) for one in caught] == [said]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "found", [[], [CYCLE], [MISFIT], [CYCLE, MISFIT], [MISFIT, SHORT], [CYCLE, MISFIT, SHORT]]
)
@pytest.mark.parametrize(
    "category", [ConvergenceWarning, StatisticalWarning, MisfitWarning, ExtrapolationWarning]
)
def test_a_filter_matches_just_the_categories_that_were_found(found, category):
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.simplefilter("always", category)
        report(found)
    assert len(caught) == any(issubclass(one.code.category, category) for one in found)
    for one in caught:
        assert type(pickle.loads(pickle.dumps(one.message))) is one.category


@pytest.mark.parametrize(
    "ignored", [{"category": ExtrapolationWarning}, {"message": r".*\[too-short\]"}]
)
def test_ignoring_one_cause_does_not_hide_another(ignored):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", **ignored)
        report([SHORT])
        report([SHORT, MISFIT])
    assert [str(one.message) for one in caught] == ["It misses. Average. [miss]"]


@pytest.mark.parametrize("ignored", [{"category": StatisticalWarning}, {"message": "It misses"}])
def test_a_filter_written_for_an_earlier_release_still_hides_the_whole_warning(ignored):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", **ignored)
        report([CYCLE, MISFIT])
    assert caught == []


def test_each_code_is_declared_once():
    modules = [
        import_module(one.name)
        for one in walk_packages(lifelines_egpd.__path__, "lifelines_egpd.")
        if not one.name.endswith("__main__")
    ]
    codes = {id(x): x for module in modules for x in vars(module).values() if isinstance(x, Code)}
    names = [code.name for code in codes.values()]
    assert names
    assert [name for name in names if names.count(name) > 1] == []
    assert all(re.fullmatch("[a-z]+(-[a-z]+)*", name) for name in names)


def test_a_fit_keeps_what_it_warned_of_though_nothing_was_shown(capsys):
    fitter = BetaEGPDFitter("penalized", n_draws=10)
    with diagnostics_allowed():
        warnings.simplefilter("ignore", InputWarning)
        before = fitter.fit(*FEW).findings_
        fitter.print_summary()
    assert list(before) == ["code", "affects", "message"]
    assert before.to_numpy()[:, :2].tolist() == [
        ["text-events", "input"],
        ["unidentified-tail", "tail"],
    ]
    assert fitter.findings_.code.tolist() == [*before.code, "too-few-draws"]
    assert pickle.loads(pickle.dumps(fitter)).findings_.equals(fitter.findings_)
    assert "[unidentified-tail] The data do not identify" in capsys.readouterr().out
    for style in ("html", "latex"):
        fitter.print_summary(style=style)
    assert "% [too-few-draws]" in capsys.readouterr().out

    with pytest.raises(ValueError, match="negative"):
        fitter.fit([-1, 2, 3])
    assert len(fitter.findings_) == 3
    assert fitter.fit(*PLACEBO).findings_.empty


def test_there_are_no_findings_before_a_fit():
    assert not hasattr(BetaEGPDFitter(), "findings_")


@pytest.mark.parametrize(
    ("name", "codes"), [("format1-beta", []), ("format2-beta-cure", ["unidentified-cure"])]
)
def test_a_fit_from_an_earlier_release_is_checked_again(name, codes):
    fitter, _ = pickle.loads((Path(__file__).parent / "stored" / f"{name}.pickle").read_bytes())
    for one in (fitter, pickle.loads(pickle.dumps(fitter))):
        assert one.findings_.code.tolist() == [*codes, "not-recorded"]
