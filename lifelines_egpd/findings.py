"""What the checks of a fit found, the one warning that reports it all, and ``findings_``.

A check of a finished fit yields a ``Finding`` under a ``Code`` (see ``messages``), and ``report``
joins them all into one warning::

    MISFIT = Code("misfit", Affects.FOLLOW_UP, MisfitWarning)

    yield Finding("The fitted curve is far from Kaplan-Meier.", MISFIT, "Try another fitter.")

A fitter that inherits ``fitters.lifecycle.Lifecycle`` has ``findings_``, which is pickled and
printed in its summary. It has only to decorate each method that reads the input and fits::

    @keeps_findings
    def fit(self, ...): ...

Any other class can fit inside ``with messages.recording() as records``, store those plain tuples,
and return ``table(records)``.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

from .messages import Code, Record, as_record, emit, record

# Standard errors beyond which a gap between curves is not noise.
NOISE = 3.0
# The gap in survival that matters.
MATTERS = 0.05
# The width of a 95% band, in standard errors.
BAND = 2 * 1.96


def noise_among(gaps: int) -> float:
    """The standard errors that the largest of so many gaps passes as seldom as one passes NOISE."""
    return (NOISE**2 + 2 * np.log(gaps)) ** 0.5


@dataclass(frozen=True)
class Finding:
    """``message`` gives the cause. Findings that share a ``remedy`` have it said once."""

    message: str
    code: Code
    remedy: str = ""

    @property
    def text(self) -> str:
        return f"{self.message} {self.remedy}".strip()

    @property
    def record(self) -> Record:
        return as_record(self.text, self.code)


def table(records: Iterable[Record]) -> pd.DataFrame:
    """The frame that users see as ``findings_``."""
    return pd.DataFrame(list(records), columns=["code", "affects", "message"])


def report(findings: Iterable[Finding], verdict: str = "") -> None:
    """Give one warning, if anything was found: the causes, the ``verdict``, and the remedies."""
    ranked = sorted(findings, key=lambda finding: finding.code.affects)
    for finding in ranked:
        record(finding.text, finding.code)
    if shown := [finding for finding in ranked if not _singled_out(finding)]:
        causes = [finding.message for finding in shown]
        remedies = dict.fromkeys(finding.remedy for finding in shown)
        names = dict.fromkeys(f"[{finding.code.name}]" for finding in shown)
        text = " ".join(filter(None, [*causes, verdict, *remedies, *names]))
        emit(text, _joined(frozenset(finding.code.category for finding in shown)))


def _singled_out(finding: Finding) -> bool:
    """Whether a filter ignores this finding by its code, or by one of the package's categories.

    It is then left out of the joint warning, so that the filter does not hide the other findings.
    """
    name = finding.code.name
    for action, pattern, category, module, line in warnings.filters:
        if module or line or not issubclass(finding.code.category, category):
            continue
        if pattern is None or pattern.match(f"{finding.text} [{name}]"):
            by_code = pattern is not None and f"[{name}]" in pattern.pattern.replace("\\", "")
            return action == "ignore" and (by_code or category.__module__ == Code.__module__)
    return False


class FitWarning(StatisticalWarning, ConvergenceWarning):
    """For findings of both categories, so that a filter on either one matches."""


@cache
def _joined(categories: frozenset[type[Warning]]) -> type[Warning]:
    """A category that is a subclass of all these, so that a filter on any of them matches."""
    kinds = set(categories)
    if all(any(issubclass(one, base) for one in kinds) for base in FitWarning.__bases__):
        kinds.add(FitWarning)
    bases = [one for one in kinds if not any(issubclass(other, one) for other in kinds - {one})]
    if len(bases) == 1:
        return bases[0]
    bases.sort(key=lambda one: one.__name__)
    # A class that is made here cannot be pickled by name, as a worker process must do to raise it.
    methods = {"__reduce__": lambda self: (_rebuilt, (categories, self.args))}
    return type("FitWarning", tuple(bases), {"__module__": __name__, **methods})


def _rebuilt(categories: frozenset[type[Warning]], args: tuple[str, ...]) -> Warning:
    return _joined(categories)(*args)
