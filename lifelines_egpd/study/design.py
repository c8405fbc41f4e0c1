"""What a study simulates, and which models it fits."""

import inspect
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from ..data import columns
from ..fitters.univariate import UnivariateEGPDFitter
from ..models.base import nonzero
from ..models.bernstein import Bernstein
from ..models.beta import Beta
from ..models.histogram import Histogram
from ..models.perturbation import Perturbation
from ..numerics import Array
from . import laws

KINDS: dict[str, type[Perturbation]] = {kind.name: kind for kind in (Beta, Bernstein, Histogram)}
MODELS = (*KINDS, *(f"{name}-penalized" for name in KINDS), "gpd")

# The paper's levels of censoring, and about what share each censors.
_LEVELS = {"high": 0.75, "medium": 0.5, "low": 0.25}
# The paper's tail indices of the censoring times.
_CENSORING_INDICES = (-1, 0, 1)
# The paper's censoring scales by (xi, xi_c), at each level. The smallest scale censors most.
_SCALES = {
    (0.5, -1): (0.7, 2, 6),
    (0.5, 0): (0.4, 1.3, 4.5),
    (0.5, 1): (0.2, 0.8, 7.5),
    (1.0, -1): (0.7, 2.5, 9.5),
    (1.0, 0): (0.4, 1.7, 7),
    (1.0, 1): (0.2, 1, 5),
    (1.5, -1): (0.8, 3, 15),
    (1.5, 0): (0.5, 2, 11),
    (1.5, 1): (0.2, 1.3, 8),
    (2.0, -1): (0.9, 4, 24),
    (2.0, 0): (0.5, 2.5, 18),
    (2.0, 1): (0.3, 1.6, 12.5),
}


@dataclass(frozen=True)
class Scenario:
    """Events from a GPD of scale 1, or another distribution, censored by an independent GPD.

    Parameters
    ----------
    xi : float
        The tail index of the events. With a ``law``, it is the true value that estimates are
        scored against, and you must supply the right one.
    xi_c, sigma_c : float
        The tail index and scale of the censoring times.
    n : int
        The sample size.
    censoring : str
        The name of the censoring level, by which the tables group scenarios.
    law : frozen SciPy distribution or str, optional
        The distribution of the events, such as ``scipy.stats.burr12(2, 1)`` or ``"burr12(2, 1)"``.

    Examples
    --------
    >>> from lifelines_egpd.study import Scenario
    >>> Scenario(xi=0.5, xi_c=0, sigma_c=4.5, n=100).n
    100
    >>> Scenario(xi=0.5, xi_c=0, sigma_c=4.5, n=100, law="burr12(2, 1)").law
    'burr12(2.0, 1.0)'
    """

    xi: float
    xi_c: float
    sigma_c: float
    n: int
    censoring: str = "any"
    law: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", columns.whole_number(self.n, "n", 3))
        for name in ("xi", "xi_c", "sigma_c"):
            object.__setattr__(self, name, float(getattr(self, name)))
        if not (-1 <= self.xi < np.inf and np.isfinite(self.xi_c) and 0 < self.sigma_c < np.inf):
            raise ValueError(f"A scenario needs xi >= -1, a finite xi_c and sigma_c > 0: {self}.")
        if self.law is not None:
            object.__setattr__(self, "law", laws.as_text(self.law))


def key_of(scenario: Scenario) -> str:
    """What names a scenario's file, and seeds its samples."""
    key = f"xi={scenario.xi},xi_c={scenario.xi_c},sigma_c={scenario.sigma_c},n={scenario.n}"
    return key if scenario.law is None else f"{key},law={scenario.law.replace(' ', '')}"


def high_quantile(scenario: Scenario) -> float:
    """The time that one event in ``n`` should exceed."""
    events = stats.genpareto(scenario.xi) if scenario.law is None else laws.frozen(scenario.law)
    return float(events.isf(1 / scenario.n))


def samples_of(scenario: Scenario, replications: int, seed: int) -> tuple[Array, Array]:
    """Times and event flags. A replication is the same in any design with this seed."""
    rng = np.random.default_rng([seed, zlib.crc32(key_of(scenario).encode())])
    xi, sigma = nonzero(np.array([[scenario.xi], [scenario.xi_c]])), [[1], [scenario.sigma_c]]
    hazards = rng.exponential(size=(replications, 2, scenario.n))
    both = sigma * np.expm1(xi * hazards) / xi
    if scenario.law is not None:
        both[:, 0] = laws.frozen(scenario.law).isf(np.exp(-hazards[:, 0]))
    return both.min(axis=1), both[:, 0] <= both[:, 1]


def paper_scenarios(sizes: Sequence[int] = (50, 100, 500, 1000)) -> list[Scenario]:
    """The paper's 4 tail indices, 3 censoring tails and 3 censoring levels, at each sample size.

    Parameters
    ----------
    sizes : list of int

    Examples
    --------
    >>> from lifelines_egpd.study import paper_scenarios
    >>> len(paper_scenarios())
    144
    """
    return [
        Scenario(xi, xi_c, sigma_c, n, level)
        for (xi, xi_c), scales in _SCALES.items()
        for level, sigma_c in zip(_LEVELS, scales, strict=True)
        for n in sizes
    ]


def scenarios_with_law(law: str, xi: float, sizes: Sequence[int]) -> list[Scenario]:
    """The paper's censoring tails and levels, for events from this law of tail index ``xi``."""
    law = laws.as_text(law)
    return [
        Scenario(xi, xi_c, laws.censoring_scale(law, xi_c, share), n, level, law)
        for xi_c in _CENSORING_INDICES
        for level, share in _LEVELS.items()
        for n in sizes
    ]


@dataclass(frozen=True)
class Design:
    """A study. The defaults are the paper's.

    Parameters
    ----------
    scenarios : list of Scenario
        What to simulate.
    m : list of int
        Each ``m < n`` makes a configuration of a scenario.
    replications : int
        The number of samples from each scenario.
    models : list of str
        Of "beta", "bernstein" and "histogram", each of those with "-penalized", and "gpd".
        These are scored on their estimates of ``xi`` and ``sigma`` alone, which is quick.
    seed : int
        The seed of the samples and of the fitters' draws.
    fitters : dict, optional
        Any of the package's univariate fitters, with its settings, under a name of your choice.
        Each is also scored on the quantile that one event in ``n`` should exceed, and on the
        coverage of its intervals. Its ``random_state`` is set from ``seed``. Give ``models=[]`` to
        fit only these.

    Examples
    --------
    >>> from lifelines_egpd.study import Design
    >>> Design().n_fits
    1080000
    """

    scenarios: Sequence[Scenario] = field(default_factory=paper_scenarios)
    m: Sequence[int] = (10, 20, 80, 140)
    replications: int = 1000
    models: Sequence[str] = ("beta", "bernstein", "histogram")
    seed: int = 0
    fitters: Mapping[str, UnivariateEGPDFitter] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        checked = {
            "scenarios": tuple({key_of(one): one for one in self.scenarios}.values()),
            "m": tuple(sorted({columns.whole_number(m, "m", 1, 1000) for m in self.m})),
            "replications": columns.whole_number(self.replications, "replications", 2),
            "models": tuple(dict.fromkeys(self.models)),
            "seed": columns.whole_number(self.seed, "seed", 0),
        }
        for name, value in checked.items():
            if value == () and not (name == "models" and self.fitters):
                raise ValueError(f"The design has no {name}.")
            object.__setattr__(self, name, value)
        if unknown := [model for model in self.models if model not in MODELS]:
            raise ValueError(f"Unknown models {unknown}; choose from {list(MODELS)}.")
        if self.models and (least := min(one.n for one in self.scenarios)) <= self.m[0]:
            raise ValueError(f"No m is below the sample size {least}. Add a smaller m.")
        if self.fitters is not None:
            object.__setattr__(self, "fitters", _checked(self.fitters, self.models))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the models, and then of the fitters."""
        return (*self.models, *(self.fitters or ()))

    @property
    def n_fits(self) -> int:
        """The number of fits in the study."""
        return self.replications * sum(len(fits_of(self, one)) for one in self.scenarios)


def _checked(fitters: Any, models: Sequence[str]) -> dict[str, UnivariateEGPDFitter]:
    if not isinstance(fitters, Mapping) or not all(
        isinstance(name, str) and isinstance(one, UnivariateEGPDFitter)
        for name, one in fitters.items()
    ):
        raise TypeError(
            'fitters must map names to univariate fitters, as in {"average": '
            f"AveragedEGPDFitter()}}; got {fitters!r}."
        )
    if twice := [name for name in fitters if name in models]:
        raise ValueError(f"{twice} are in both models and fitters. Rename those fitters.")
    return {name: type(one)(**settings_of(one)) for name, one in fitters.items()}


def settings_of(fitter: UnivariateEGPDFitter) -> dict[str, Any]:
    """The arguments that would make this fitter again, without its label or its seed."""
    names = inspect.signature(type(fitter)).parameters
    return {name: getattr(fitter, name) for name in names if name not in ("label", "random_state")}


def has_m(design: Design, model: str) -> bool:
    """Whether the design sets the model's ``m``. A fitter brings its own."""
    weighted = model.removesuffix("-penalized") in (Bernstein.name, Histogram.name)
    return weighted and model in design.models


def sizes_of(design: Design, scenario: Scenario) -> list[int]:
    """The ``m`` of each configuration. A design of fitters alone has one, as ``m = 1``."""
    return [m for m in design.m if m < scenario.n] if design.models else [1]


def fits_of(design: Design, scenario: Scenario) -> list[tuple[str, int]]:
    """The model and ``m`` of each fit; a model without ``m`` is fitted once, as ``m = 1``."""
    sizes = sizes_of(design, scenario)
    return [(name, m) for name in design.names for m in (sizes if has_m(design, name) else [1])]
