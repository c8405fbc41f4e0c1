import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import FITTERS, PLACEBO, SINGLE
from hypothesis import settings

plt.switch_backend("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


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
