"""A regression's summary: its measures of fit, its tests, and the headers printed above them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from lifelines.utils import concordance_index
from scipy.stats import chi2, norm

from ..data.records import Records
from ..data.rounding import as_told, unround
from ..data.rows import Rows
from ..life_tables.background import expected_of
from .covariates import as_frame
from .effects import fit_effects
from .frame import Fitted
from .model import Regression, Subjects

# A combination of whitened columns with less variance than this has none, but for rounding.
NO_VARIANCE = 1e-10


def information_criterion(fitted: Fitted, log_likelihood: float, per_parameter: float) -> float:
    degrees = len(fitted.baseline.coefficients()) + fitted.fit.effects.degrees
    degrees += getattr(fitted.fit.baseline.estimator, "spline_degrees", 0)  # as release 0.3 counted
    return per_parameter * degrees - 2 * fitted.data.rows.ess_per_weight * log_likelihood


def concordance(fit: Regression, data: Records, subjects: Subjects) -> float:
    used, risks = data.weights > 0, subjects.z @ fit.effects.average[1:]
    return float(concordance_index(data.lower[used], -risks[used], data.observed[used]))


def score(fitted: Fitted, df: pd.DataFrame, scoring_method: str) -> float:
    """The concordance index of any rows, or their mean log-likelihood. They may lack weights."""
    fit, roles = fitted.fit, fitted.roles
    if roles.weights not in as_frame(df).columns:
        roles = replace(roles, weights=None)
    data, subjects = roles.records(df), fitted.subjects(df)
    if data.timedeltas != fit.baseline.data.timedeltas:
        raise ValueError(
            "Of these rows and the fitted ones, only one holds timedeltas. Use one unit for both."
        )
    if scoring_method == "concordance_index":
        if data.censoring != "right":
            raise ValueError("The concordance index needs right-censored data.")
        return concordance(fit, data, subjects)
    if scoring_method != "log_likelihood":
        raise ValueError(
            'scoring_method must be "log_likelihood" or "concordance_index"; got '
            f"{scoring_method!r}."
        )
    expected = None if subjects.people is None else expected_of(subjects.people, data)
    data = _read_like(replace(data, expected=expected), fit.baseline.data)
    return fit.log_likelihood(data, subjects) / float(data.weights.sum())


def _read_like(data: Records, fitted: Records) -> Records:
    """Records with their times read as the fitted ones were, whatever others are in the batch."""
    background = 0.0 if data.expected is None else data.expected.by_row
    rows = Rows.of(data.lower, data.upper, data.entry.clip(0), data.weights, background)
    if fitted.rounding is not None:
        like = Rows.of(fitted.lower, fitted.upper, fitted.entry.clip(0)).take(fitted.weights > 0)
        rows = as_told(rows, fitted.rounding, replace(like, rounding_rules=fitted.rounding_rules))
    # An event at time 0 is moved to half of the first time after it.
    bounds = np.append(fitted.lower, fitted.upper)
    lower, upper = np.where(rows.upper == 0, bounds[bounds > 0].min() / 2, [rows.lower, rows.upper])
    expected = data.expected and replace(data.expected, by_row=rows.background)
    return replace(
        data, lower=lower, upper=upper, entry=rows.entry, expected=expected, rounding=None
    )


def likelihood_ratio_test(fit: Regression) -> StatisticalResult:
    data, z = fit.baseline.data, fit.subjects.z
    rows, kept = unround(replace(data, relative_hazard=None).rows), data.kept
    full, null = (fit_effects(rows, z[kept, :k], np.zeros((k, k))) for k in (z.shape[1], 0))
    statistic, used = max(2 * (full.log_likelihood - null.log_likelihood), 0.0), z[data.weights > 0]
    # Whitening leaves a constant or collinear column with next to no variance.
    degrees = int((np.linalg.eigvalsh(used.T @ used / len(used)) > NO_VARIANCE).sum())
    return StatisticalResult(
        chi2.sf(statistic, degrees) if degrees else 1.0,
        statistic,
        test_name="log-likelihood ratio test",
        null_distribution="chi squared",
        degrees_freedom=degrees,
    )


@np.errstate(over="ignore")
def wald_table(coef: pd.Series, error: pd.Series, alpha: float) -> pd.DataFrame:
    reach = norm.isf(alpha / 2) * error
    lower, upper = coef - reach, coef + reach
    z, level = coef / error, f"{100 * (1 - alpha):g}%"
    return pd.DataFrame(
        {
            "coef": coef,
            "exp(coef)": np.exp(coef),
            "se(coef)": error,
            f"coef lower {level}": lower,
            f"coef upper {level}": upper,
            f"exp(coef) lower {level}": np.exp(lower),
            f"exp(coef) upper {level}": np.exp(upper),
            "cmp to": 0.0,
            "z": z,
            "p": 2 * norm.sf(abs(z)),
            "-log2(p)": -1 - norm.logsf(abs(z)) / np.log(2),
        }
    )


def headers(fitted: Fitted, statements: int) -> list[tuple[str, str]]:
    data, roles, slopes = fitted.data, fitted.roles, fitted.fit.effects.table[:, 1:]
    effects = "constant"
    if fitted.fit.fading.multiples:
        effects = "means over the follow-up; they fade past the data"
    elif not np.allclose(slopes, slopes[0]):
        effects = "means over the follow-up; past the data they keep their last values"
    named = {
        "duration col": ", ".join(map(repr, roles.times)),
        "event col": roles.event and repr(roles.event),
        "weights col": roles.weights and repr(roles.weights),
        "entry col": roles.entry and repr(roles.entry),
        "cluster col": roles.cluster and repr(roles.cluster),
        "number of observations": f"{data.weights.sum():.15g}",
        "number of events observed": f"{data.weights[data.upper < np.inf].sum():.15g}",
        "end of follow-up": f"{data.rows.last_time:g}",
        "effects": effects,
        "background mortality": data.expected and "yes; the effects are on the excess",
        "outside evidence": statements and f"{statements} statement(s); see evidence_",
        "method": "regression on an averaged EGPD baseline",
    }
    return [(name, value) for name, value in named.items() if value]
