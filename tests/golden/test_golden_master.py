import json

import numpy as np
import pytest
from golden.cases import CASES, RESULTS, curve_of, results
from helpers import diagnostics_allowed
from monte_carlo import assert_within_monte_carlo_error


def rows(tables):
    """A row of estimate, lower and upper for each number that is recorded."""
    return np.vstack([np.transpose(list(table.values())) for table in tables.values()])


@pytest.mark.parametrize("name", CASES)
def test_a_fresh_fit_gives_its_recorded_numbers(name):
    recorded = json.loads((RESULTS / f"{name}.json").read_text())
    with diagnostics_allowed():
        curve = curve_of(name)
        assert_within_monte_carlo_error(
            lambda: rows(results(curve)), rows(recorded), rtol=1e-5, atol=1e-8
        )
