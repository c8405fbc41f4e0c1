"""Imports run down the list in docs/architecture.md, and private names stay in their module."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "lifelines_egpd"
LAYERS = [
    *("__init__", "_compat", "study", "comparison", "datasets", "regression", "competing"),
    *("fitters", "prediction", "averaging", "inference", "iterative", "evidence", "life_tables"),
    *("models", "data", "status", "findings", "messages", "numerics", "storage", "hints"),
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}


def imported(module):
    """The modules of the package that this one imports, for its types too."""
    folder = f"package.{module}".rpartition(".")[0]
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = resolve_name("." * node.level + (node.module or ""), folder)
            names = [source, *(f"{source}.{one.name}" for one in node.names)]
            yield from {name.removeprefix("package.") for name in names} & MODULES.keys()


def layer(module):
    return LAYERS.index(module.partition(".")[0])


def test_imports_run_one_way_with_no_circle():
    graph = {module: set(imported(module)) for module in MODULES}
    upward = [(a, b) for a in graph for b in graph[a] if layer(b) < layer(a)]
    assert upward == []
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def private(name):
    return name.startswith("_") and not name.endswith("__")


def defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "attr", getattr(node, "id", None))


@pytest.mark.parametrize("module", [name for name in MODULES if name != "__init__"])
def test_private_names_stay_in_their_module(module):
    """A subclass may use what it inherits. lifelines' hooks are private, and must be called."""
    hooks = {"_compute_variance_of_transform", "_fitted_parameters_", "_survival_function"}
    hooks |= {"_asdict"}  # public, in a named tuple
    used = set()
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom):
            used |= {one.name for one in node.names}
        elif isinstance(node, ast.Attribute):
            used |= {node.attr} if ast.unparse(node.value) not in ("self", "super()") else set()
    assert set(filter(private, used)) - set(defined(MODULES[module])) - hooks == set()
