"""The table of parameters, and its printed forms."""

import html
import textwrap
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from lifelines import utils
from lifelines.utils.printer import Printer

from ..inference.diagnostics import ON_BOUND
from ..inference.goodness_of_fit import SINGLE_METHODS
from ..inference.result import Result
from ..numerics import Array
from ..prediction import outcomes, tail_index
from ..prediction.curve import Curve

Lines = list[tuple[str, str]]

# The width of the headers' names in lifelines' own summaries.
_NAME_WIDTH = 25
# Findings are wrapped to lines of this many characters.
_LINE_WIDTH = 88
# The quantiles that lead the summary of a fit to the tail.
_HIGH_SHARES = [0.5, 0.9, 0.99, 0.999]
# The multiples of the follow-up at which the summary of a forecast gives survival.
_OUTLOOK = {"end of follow-up": 1, "twice as long": 2, "five times as long": 5}


@np.errstate(all="ignore")
def covariance(draws: pd.DataFrame) -> pd.DataFrame:
    centred = draws - draws.mean()
    return centred.T @ centred / (len(draws) - 1)


def table(
    coef: pd.Series, null: Array, draws: pd.DataFrame | None, alpha: float, widened: bool = False
) -> pd.DataFrame:
    """lifelines' columns for these estimates, each tested against its ``null`` value."""
    level, error, p = f"{100 * (1 - alpha):g}%", coef * np.nan, coef * np.nan
    ends = np.full((2, len(coef)), np.nan)
    if draws is not None:
        error = np.sqrt(pd.Series(np.diag(covariance(draws)), coef.index))
        ends = outcomes.interval(draws.to_numpy(), coef.to_numpy() if widened else None, alpha)
        beyond = np.minimum((draws <= null).sum(), (draws >= null).sum())
        p = np.minimum(2 * (beyond + 1) / (len(draws) + 1), 1)
    return pd.DataFrame(
        {
            "coef": coef,
            "se(coef)": error,
            f"coef lower {level}": ends[0],
            f"coef upper {level}": ends[1],
            "cmp to": null,
            "z": (coef - null) / error,
            "p": p,
            "-log2(p)": np.log2(1 / p),
        }
    )


def outlook(curve: Curve) -> pd.DataFrame:
    """What a user came for: the median, survival at and past the end of follow-up, and any cure."""
    rows = {"median": curve.quantiles(0.5).iloc[0]}
    times = curve.follow_up * np.array(list(_OUTLOOK.values()))
    survival = curve.conditional_survival(times, 0)
    for name, (time, row) in zip(_OUTLOOK, survival.iterrows(), strict=True):
        rows[f"survival at {time:.4g} ({name})"] = row
    table = pd.DataFrame(rows).T
    table.loc["cured fraction"] = [curve.cured_fraction_, *curve.cured_fraction_interval_]
    return _with_level(table, curve.alpha)


def high_quantiles(curve: Curve) -> pd.DataFrame:
    """What a user of the tail came for: the median, and quantiles ever further out."""
    table = curve.quantiles(_HIGH_SHARES)
    table.index = pd.Index([f"{100 * share:g}% quantile" for share in _HIGH_SHARES])
    return _with_level(table, curve.alpha)


def _with_level(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    level = f"{100 * (1 - alpha):g}%"
    return table.set_axis(["estimate", f"lower {level}", f"upper {level}"], axis=1)


def tail_lines(result: Result, curve: Curve, findings: pd.DataFrame, decimals: int) -> Lines:
    """The tail index, the probability that it is positive, and what a single model's means."""
    estimate, lower, upper = tail_index.table(curve).iloc[0]
    single = result.estimator.name in SINGLE_METHODS
    index = f"{estimate:.{decimals}f}"
    if (draws := curve.source.draws()) is not None:
        index += f" ({lower:.{decimals}f} to {upper:.{decimals}f})"
    index += ", leaving aside the cure" * bool(result.fit.model.cured_fraction().item())
    lines = [("tail index", index)]
    if draws is not None:
        if single:
            lines.append(("tail index's interval", "assumes that this one model holds in the tail"))
        share = np.mean(tail_index.indices(draws) > 0)
        heavy = "over 0.99" if share > 0.99 else "under 0.01" if share < 0.01 else f"{share:.2f}"
        lines.append(("probability that xi > 0", f"{heavy} (the share of draws with a heavy tail)"))
    if single:
        in_doubt = findings["affects"].isin(["follow-up", "tail"]).any()
        lines.append(("tail", _tail_in_words(result, lower, upper, in_doubt)))
    return lines


def _tail_in_words(result: Result, lower: float, upper: float, in_doubt: bool) -> str:
    """A tail is called bounded, or heavy, only if the whole interval for its index agrees.

    An endpoint is the stronger claim, so it also needs a fit that no finding has put ``in_doubt``.
    """
    whose = " of the uncured" if result.estimator.cure else ""
    what = f"{'net ' * bool(result.data.expected)}survival{whose}"
    uncertain = "uncertain; in the estimate,"
    if (xi := result.uncured_tail_index) >= 0:
        kind = "heavy, with no endpoint:" if lower > 0 else uncertain
        return f"{kind} mean {what} is {'finite (xi < 1)' if xi < 1 else 'infinite (xi >= 1)'}"
    kind = "bounded (xi < 0):" if upper < 0 and not in_doubt else uncertain
    if xi + 1 < ON_BOUND:
        kind = "not usable (xi = -1):"
    return f"{kind} {what} reaches 0 at {result.fit.model.egpd().endpoint().item():.4g}"


def show(
    fitter: Any,
    headers: Lines,
    footers: Lines,
    decimals: int,
    style: str | None,
    columns: Any,
    more_headers: dict[str, Any],
    outlook: pd.DataFrame | None = None,
) -> None:
    """Print a fitter's ``summary``, or these ``columns`` of it, or an ``outlook`` instead.

    Its ``findings_`` come last.
    """
    shown = fitter.summary if outlook is None else outlook
    if columns is not None:
        shown = shown[shown.columns.intersection(columns)]
    model = SimpleNamespace(summary=shown, _class_name=type(fitter).__name__, title=repr(fitter))
    model.leads = outlook is not None
    model.findings = [
        f"[{row.code}] {row.message}" for row in fitter.findings_.itertuples(index=False)
    ]
    justify = utils.string_rjustify(_NAME_WIDTH)
    _Printer(model, headers, footers, justify, more_headers, decimals, None).print(style)


class _Printer(Printer):
    """lifelines' text form knows only whole-number levels, and its LaTeX leaves _ and % bare."""

    def to_ascii(self) -> str:
        table = self.model.summary.to_string(
            float_format=utils.format_floats(self.decimals),
            formatters={"p": utils.format_p_value(self.decimals)},
        )
        headers = [f"{self.justify(name)} = {value}" for name, value in self.headers]
        footers = [f"{name} = {value}" for name, value in self.footers]
        if self.model.findings:
            footers += ["---", "Findings:"]
            for text in self.model.findings:
                footers += textwrap.wrap(text, _LINE_WIDTH, subsequent_indent="  ")
        if self.model.leads:
            return "\n".join([self.model.title, "", table, "---", *headers, "---", *footers, ""])
        return "\n".join([self.model.title, *headers, "", "---", table, "---", *footers, ""])

    def to_html(self) -> str:
        found = (f"<p>{html.escape(text)}</p>" for text in self.model.findings)
        return super().to_html() + "".join(found)

    def to_latex(self) -> str:
        style = self.model.summary.style.format(precision=self.decimals)
        table = style.format_index(escape="latex", axis=0).format_index(escape="latex", axis=1)
        comments = [f"method = {dict(self.headers)['method']}", *self.model.findings]
        return "".join(f"% {' '.join(text.split())}\n" for text in comments) + table.to_latex()
