"""The distribution of a scenario's events, written as a call to ``scipy.stats``."""

import ast
from typing import Any

import numpy as np
from scipy import optimize, stats

from ..models.base import nonzero

# The share that is censored is a mean over this many quantiles of the censoring times.
_QUANTILES = 2000
# The scale of the censoring times is sought within this many natural logs of the events' median.
_LOG_SCALE_RANGE = 50


def as_text(law: Any) -> str:
    """The call that makes a frozen SciPy distribution, such as ``"burr12(2.0, 1.0)"``."""
    if isinstance(law, str):
        law = frozen(law)
    maker = getattr(law, "dist", None)
    name = getattr(maker, "name", "")
    in_scipy = type(maker) is type(getattr(stats, name, None))
    if not (isinstance(maker, stats.rv_continuous) and in_scipy):
        raise TypeError(
            "law must be a continuous distribution of scipy.stats with its parameters, such as "
            f'scipy.stats.burr12(2, 1) or "burr12(2, 1)"; got {law!r}.'
        )
    named = (f"{key}={float(value)}" for key, value in sorted(law.kwds.items()))
    text = f"{name}({', '.join([*(str(float(value)) for value in law.args), *named])})"
    if not law.support()[0] >= 0:
        raise ValueError(f"law must have valid parameters and no negative values; got {text}.")
    return text


def frozen(text: str) -> Any:
    """The distribution that ``text`` names. Its parameters can only be numbers: nothing is run."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if isinstance(call, ast.Call):
            maker = getattr(stats, ast.unparse(call.func), None)
            named = {str(one.arg): float(ast.literal_eval(one.value)) for one in call.keywords}
            if isinstance(maker, stats.rv_continuous):
                return maker(*(float(ast.literal_eval(one)) for one in call.args), **named)
    except (SyntaxError, TypeError, ValueError) as error:
        raise ValueError(_unreadable(text)) from error
    raise ValueError(_unreadable(text))


def _unreadable(text: str) -> str:
    return (
        "law must name a continuous distribution of scipy.stats and give its parameters as "
        f'numbers, as in "burr12(2, 1)"; got {text!r}.'
    )


def censoring_scale(law: str, xi_c: float, share: float) -> float:
    """The scale at which GPD censoring times of index ``xi_c`` censor this share of the events."""
    events, hazards = frozen(law), -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    xi = nonzero(np.array(float(xi_c)))
    ends = events.median() * np.expm1(xi * hazards) / xi

    @np.errstate(all="ignore")
    def excess(log_scale: float) -> float:
        return events.sf(np.exp(log_scale) * ends).mean() - share

    scale = events.median() * np.exp(optimize.brentq(excess, -_LOG_SCALE_RANGE, _LOG_SCALE_RANGE))
    return float(f"{scale:.4g}")  # it names a file and seeds the samples, on any machine alike
