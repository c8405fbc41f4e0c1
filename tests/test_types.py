"""A type checker must catch a user's faulty calls, and pass the right ones."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("typed_script.py")


@pytest.mark.slow
def test_mypy_flags_just_the_faulty_lines():
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "--follow-imports=silent", str(SCRIPT)],
        capture_output=True,
        text=True,
        cwd=SCRIPT.parents[1],
        check=False,
    )
    flagged = re.findall(
        r"^.*typed_script\.py:(\d+): error: .*\[([a-z-]+)\]$", checked.stdout, re.M
    )
    lines = enumerate(SCRIPT.read_text(encoding="utf-8").splitlines(), start=1)
    faulty = [(str(k), line.partition("# faulty: ")[2]) for k, line in lines if "# faulty" in line]
    assert faulty
    assert flagged == faulty, checked.stdout + checked.stderr
