import json
from functools import partial

import pytest
from golden.cases import CASES, RESULTS, curve_of, mean_and_quartile, survival
from helpers import diagnostics_allowed
from monte_carlo import DESIGN_EFFECT, RECORDED_DRAWS, assert_within_monte_carlo_error

# Over seeds, early survival in the thiotepa arm varies as if seven draws were one.
DESIGN_EFFECTS = {"averaged-waned": 7}


@pytest.mark.parametrize("name", CASES)
def test_a_fresh_fit_gives_its_recorded_numbers(name):
    recorded = json.loads((RESULTS / f"{name}.json").read_text())
    effect = DESIGN_EFFECTS.get(name, DESIGN_EFFECT)
    check = partial(assert_within_monte_carlo_error, design_effect=effect, rtol=1e-5, atol=1e-8)
    with diagnostics_allowed():
        curve = curve_of(name)
        check(lambda: survival(curve), recorded["survival"], recorded=RECORDED_DRAWS)
        check(lambda: mean_and_quartile(curve), recorded["mean and quartile"])
