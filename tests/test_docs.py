"""Hold the README, the manual, the docstrings and the examples to what the package does."""

import ast
import doctest
import inspect
import re
import runpy
import shutil
from importlib import import_module
from pathlib import Path

import pytest
from helpers import FITTERS, PLACEBO, diagnostics_allowed

import lifelines_egpd
from lifelines_egpd import datasets, study
from lifelines_egpd.averaging.weights import LEARNED
from lifelines_egpd.fitters.lifecycle import NOT_RECORDED
from lifelines_egpd.messages import as_record

ROOT = Path(__file__).parents[1]
RUNNER = runpy.run_path(str(ROOT / "docs" / "run_pages.py"))
PAGES = {page.relative_to(ROOT).as_posix(): page for page in RUNNER["PAGES"]}
PUBLIC = {
    name: getattr(module, name)
    for module in (lifelines_egpd, datasets, study)
    for name in module.__all__
}
METHODS = {
    name: member
    for name, member in inspect.getmembers(lifelines_egpd.HistogramEGPDFitter, inspect.isfunction)
    if member.__module__.startswith("lifelines_egpd") and ">>>" in (member.__doc__ or "")
}
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_docstring_examples(name):
    known = {"fitter": FITTERS["histogram"]().fit(*PLACEBO)}
    test = doctest.DocTestParser().get_doctest(
        (PUBLIC | METHODS)[name].__doc__, known, name, None, 0
    )
    outcome = doctest.DocTestRunner(
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    ).run(test)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_has_every_name_and_argument(name):
    reference = PAGES["docs/api.md"].read_text(encoding="utf-8")
    assert re.search(rf"auto(class|function):: [\w.]*\b{name}\b", reference)
    public = PUBLIC[name]
    # The constructor of a Curve is internal, and that of a warning is Python's own.
    calls = [] if name == "Curve" or name.endswith("Warning") else [public]
    calls += [
        member
        for key, member in inspect.getmembers(public, inspect.isfunction)
        if member.__module__.startswith("lifelines_egpd") and not key.startswith("_")
    ]
    for call in calls:
        section = inspect.getdoc(call).partition("Parameters\n---")[2]
        listed = re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", section, re.M)))
        assert set(inspect.signature(call).parameters) - {"self", *listed} == set(), call


def differences(shown: str, real: str) -> list[tuple[str, str]]:
    """The pairs of lines that differ by more than another set of draws would make them.

    Draws vary between versions of NumPy. So a number may be off by one in its last decimal and by
    a twentieth of itself. The ends of an interval, which are a line's last two numbers, may also be
    off by a third of its width. In a backtest, coverage may be off by 0.25, and width by half.
    """
    found, heading = [], ""
    for old, new in zip(shown.splitlines(), real.splitlines(), strict=True):
        if re.search(r"  (cumulative |)(lower|coverage)\b|^```", old):
            heading = old
        texts = NUMBER.findall(old)
        before, after = (list(map(float, NUMBER.findall(line))) for line in (old, new))
        slack = [
            10.0 ** -len(text.partition(".")[2]) * 1.01 + abs(value) / 20
            for text, value in zip(texts, before, strict=True)
        ]
        if re.search(r"\d steps$", old):  # a search's length turns on rounding
            slack[-1] = before[-1] / 2
        elif len(before) > 2 and "coverage" in heading:
            slack[-2:] = 1 / 4, slack[-1] + before[-1] / 2
        elif len(before) > 1 and ("lower" in heading or " to " in old):
            slack[-2:] = (one + abs(before[-1] - before[-2]) / 3 for one in slack[-2:])
        same_words = NUMBER.sub("0", old).split() == NUMBER.sub("0", new).split()
        if not same_words or any(
            abs(a - b) > most for a, b, most in zip(before, after, slack, strict=True)
        ):
            found.append((old, new))
    return found


@pytest.mark.parametrize(
    ("line", "differs"),
    [
        ("5.0  3.62  3.1  4.4", False),
        ("5.0  3.90  3.0  4.2", True),
        ("5.0  3.60  2.0  4.2", True),
        ("5.0  3.60  3.0  inf", True),
    ],
)
def test_only_noise_is_forgiven(line, differs):
    heading = "  estimate  lower  upper\n"
    assert bool(differences(heading + "5.0  3.60  3.0  4.2", heading + line)) == differs


@pytest.mark.parametrize("name", PAGES)
def test_a_page_shows_what_its_code_prints(name):
    shown, real = PAGES[name].read_text(encoding="utf-8"), RUNNER["refreshed"](PAGES[name])
    fix = f"If the change is meant, run: python docs/run_pages.py {name}"
    if shown.count("\n") != real.count("\n"):
        assert real == shown, fix
    assert differences(shown, real) == [], fix


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    links = re.findall(r"\]\(([^)#:]+)[)#]", PAGES[name].read_text(encoding="utf-8"))
    assert [link for link in links if not (PAGES[name].parent / link).exists()] == []


def declared_codes():
    """Each ``Code`` in the package's source: its name, what it affects, and its category."""
    for path in (ROOT / "lifelines_egpd").rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Assign) and ast.unparse(node.value).startswith("Code("):
                module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
                yield getattr(import_module(module), ast.unparse(node.targets[0]))


def test_every_code_has_its_entry_and_every_entry_its_code():
    page = PAGES["docs/warnings.md"].read_text(encoding="utf-8")
    entries = re.findall(r"^### (.*)\n\n([^.]*)\.", page, re.M)  # with their first sentences
    codes = list(declared_codes())
    assert codes
    assert sorted(name for name, _ in entries) == sorted(code.name for code in codes)
    for code in codes:
        name, affects, _ = as_record("", code)
        opening = dict(entries)[name]
        assert f"`{affects}`" in opening, name
        assert f"`{code.category.__name__}`" in opening or code is NOT_RECORDED, name


def test_the_index_lists_every_page():
    index = PAGES["docs/index.md"].read_text(encoding="utf-8")
    pages = {page.stem for page in (ROOT / "docs").glob("*.md")} - {"index"}
    assert set(re.findall(r"^[a-z-]+$", index, re.M)) == pages
    assert set(re.findall(r"\]\(([a-z-]+)\.md", index)) == pages


def test_the_method_prints_the_learned_weights():
    text = PAGES["docs/method.md"].read_text(encoding="utf-8")
    rows = re.findall(r"^\| ([a-z ]+) \|.*\| (-?\d\.\d+) \| (-?\d\.\d+) \|$", text, re.M)
    assert {name: tuple(map(float, row)) for name, *row in rows} == LEARNED.table
    assert f"gains {LEARNED.life_table}" in text


EXAMPLES = {
    "bladder": (2, "3.539"),
    "cardiac": (1, "stand-in"),
    "claims": (1, "The cost of the layer"),
    "life_years": (1, "gained"),
    "outside_evidence": (1, "with the registry"),
    "quick_start": (1, "Mean months free of recurrence"),
    "relapse_or_death": (1, "With a new drug"),
    "remaining_life": (1, "Of 58 fans"),
}


# SurvSet stores its data as pickles from an older NumPy.
@pytest.mark.filterwarnings("ignore:numpy.core.numeric is deprecated:DeprecationWarning")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_an_example_runs_when_copied_alone(script, tmp_path, monkeypatch, capsys):
    pictures, printed = EXAMPLES[script.stem]
    monkeypatch.chdir(tmp_path)
    # No interval is checked here, and the draws are nearly all of the time.
    for fitter in [kind for name, kind in PUBLIC.items() if name.endswith("Fitter")]:
        monkeypatch.setitem(inspect.unwrap(fitter.__init__).__kwdefaults__, "n_draws", 50)
    with diagnostics_allowed():
        runpy.run_path(shutil.copy(script, tmp_path))
    output = capsys.readouterr().out
    assert printed in output
    assert "nan" not in output.lower().split()
    assert len(list(tmp_path.glob("*.png"))) == pictures
