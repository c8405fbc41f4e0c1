from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import FITTERS, PLACEBO, SINGLE
from hypothesis import settings

plt.switch_backend("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# The names of the tests that are marked slow. A test that is not there, such as a new one, is quick
# unless it carries the mark itself.
SLOW_TESTS = Path(__file__).parent / "slow.txt"
# A test is slow if its cases take more than this many seconds each, on average.
SLOW_SECONDS = 0.2
# These stay among the quick tests, so that CI opens the stored fits under other versions too.
NEVER_LISTED = "test_storage.py"


def pytest_addoption(parser):
    parser.addoption(
        "--record-slow", action="store_true", help="update tests/slow.txt from this run's times"
    )


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    slow = set(SLOW_TESTS.read_text().split())
    for item in items:
        if _function_name(item.nodeid) in slow:
            item.add_marker(pytest.mark.slow)


def pytest_terminal_summary(terminalreporter, config):
    """With ``--record-slow``, judge again each test that passed, and forget any that is gone."""
    if not config.getoption("--record-slow"):
        return
    seconds = defaultdict(list)
    for report in terminalreporter.getreports("passed"):
        if not report.fspath.endswith(NEVER_LISTED):
            seconds[_function_name(report.nodeid)].append(report.duration)
    slow = {name for name, times in seconds.items() if np.mean(times) > SLOW_SECONDS}
    source = "".join(path.read_text("utf-8") for path in SLOW_TESTS.parent.rglob("test_*.py"))
    not_run = set(SLOW_TESTS.read_text().split()) - seconds.keys()
    slow |= {name for name in not_run if f"def {name}(" in source}
    SLOW_TESTS.write_text("".join(f"{name}\n" for name in sorted(slow)))


def _function_name(node_id):
    return node_id.partition("[")[0].rpartition("::")[2]


@pytest.fixture(autouse=True)
def _clean_state():
    """lifelines' Kaplan-Meier turns NumPy's warnings off for the whole process."""
    with np.errstate(divide="warn", invalid="warn", over="warn"):
        yield
    plt.close("all")


@pytest.fixture(params=FITTERS.values(), ids=FITTERS)
def cls(request):
    return request.param


@pytest.fixture(params=SINGLE)
def name(request):
    return request.param


@pytest.fixture(params=FITTERS.values(), ids=FITTERS, scope="session")
def fitted(request):
    """Each fitter on the placebo arm. It is shared, so leave it as it is."""
    return request.param(n_draws=200).fit(*PLACEBO, label="placebo")
