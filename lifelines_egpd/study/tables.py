"""From the fits of a study to its tables and its figure."""

from dataclasses import asdict
from functools import cached_property
from importlib.resources import files
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..numerics import Array
from ..prediction import canvas
from ..status import Status
from .design import Design, Scenario, fits_of, has_m, high_quantile, sizes_of
from .whole_fits import TAIL_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PARAMETERS = ("xi", "sigma")
CRITERIA = {"mae": "lowest MAE", "closest": "closest in a replication", "bias": "lowest |bias|"}
GROUPINGS = {
    "overall": "overall",
    "xi": "tail index",
    "n": "sample size",
    "censoring": "censoring",
    "xi_c": "censoring tail",
    "law": "law",
}
# Enough to give a Monte Carlo error to within about 5% of itself.
RESAMPLES = 200
# The height of our bar, in a row of height 1.
_OUR_BAR = 0.55
# The height of the paper's bar beneath it.
_PAPERS_BAR = 0.22


class StudyResult:
    """The tables of a study. Failed fits are counted, and left out of the errors."""

    def __init__(self, design: Design, arrays: dict[Scenario, dict[str, Array]]) -> None:
        self.design, self._arrays = design, arrays

    def _by_m(self, scenario: Scenario) -> dict[int, Array]:
        """For each configuration, the fits as (model, replication, [xi, sigma, status])."""
        keys = fits_of(self.design, scenario)
        fits = dict(zip(keys, self._arrays[scenario]["fits"], strict=True))
        names = self.design.names
        return {
            m: np.array([fits[name, m if has_m(self.design, name) else 1] for name in names])
            for m in sizes_of(self.design, scenario)
        }

    @property
    def _has_laws(self) -> bool:
        return any(scenario.law for scenario in self.design.scenarios)

    def _describe(self, scenario: Scenario) -> dict[str, Any]:
        """The scenario's fields. Its law is among them only in a study that has other laws."""
        fields = asdict(scenario)
        law = fields.pop("law") or "GPD"
        return fields | {"law": law} if self._has_laws else fields

    @np.errstate(all="ignore")
    def _tail_scores(self, scenario: Scenario, name: str) -> dict[str, float]:
        """The scores that only a fitter has. Without draws, it has no coverage."""
        if name in self.design.models:
            return {}
        position = self.design.names.index(name) - len(self.design.models)
        tails = pd.DataFrame(self._arrays[scenario]["tails"][position], columns=TAIL_COLUMNS)
        truths, scores = {"xi": scenario.xi, "quantile": high_quantile(scenario)}, {}
        for target, truth in truths.items():
            lower, upper = (tails[f"{target}_{end}"].dropna() for end in ("lower", "upper"))
            scores[f"{target}_coverage"] = ((lower <= truth) & (truth <= upper)).mean()
        log_ratios = np.log(tails["quantile"] / truths["quantile"]).dropna()
        scores["quantile_error"] = log_ratios.abs().median()
        scores["quantile_bias"] = log_ratios.median()
        return scores | {"warned": tails["warned"].mean()}

    @property
    def n_failed(self) -> int:
        """The number of fits that gave no estimate."""
        statuses = (one["fits"][..., 2] for one in self._arrays.values())
        return sum(int(np.sum(status == Status.FAILED)) for status in statuses)

    @cached_property
    def configurations(self) -> pd.DataFrame:
        """A row for each scenario, ``m`` and model. The ``_se`` columns are Monte Carlo errors.

        The design's ``fitters`` also have the coverage of their intervals, the share of fits that
        ``warned``, and the ``quantile_error`` and ``quantile_bias``. These are the medians of the
        absolute and of the signed log ratio to the true quantile, since an estimate can be
        infinite. Only the GPD has a true ``sigma``, and an average has no estimate of it.
        """
        rows = []
        for scenario in self.design.scenarios:
            for m, fits in self._by_m(scenario).items():
                for model, fit in zip(self.design.names, fits, strict=True):
                    row = self._describe(scenario) | {"m": m, "model": model}
                    row["censored"] = self._arrays[scenario]["censored"].mean()
                    for k, (name, truth) in enumerate(_truths(scenario).items()):
                        errors = pd.Series(fit[:, k] - truth).dropna()
                        row[f"{name}_median"] = errors.median() + truth if len(errors) else np.nan
                        for measure, terms in (("mae", errors.abs()), ("bias", errors)):
                            row[f"{name}_{measure}"] = terms.mean()
                            row[f"{name}_{measure}_se"] = terms.sem()
                    row["not_converged"] = np.mean(fit[:, 2] != Status.CONVERGED)
                    row["failed"] = int(np.sum(fit[:, 2] == Status.FAILED))
                    rows.append(row | self._tail_scores(scenario, model))
        return pd.DataFrame(rows)

    @cached_property
    @np.errstate(invalid="ignore")
    def win_shares(self) -> pd.DataFrame:
        """How often each model is best, for each criterion, grouping and parameter.

        "mae" and "bias" count configurations, and "closest" counts replications. ``se`` is the
        Monte Carlo error, from resampling the replications. Ties share a win. A parameter that no
        model can be scored on has shares of NaN.
        """
        scenarios, rows = self.design.scenarios, []
        wins = [self._wins(scenario) for scenario in scenarios]
        for grouping in (one for one in GROUPINGS if one != "law" or self._has_laws):
            levels = [self._describe(scenario).get(grouping, "all") for scenario in scenarios]
            for level in dict.fromkeys(levels):
                total = np.compress([at == level for at in levels], wins, axis=0).sum(axis=0)
                shares = total / total.sum(axis=-1, keepdims=True)
                cells = product(CRITERIA, PARAMETERS, self.design.names)
                values = zip(cells, shares[0].ravel(), shares[1:].std(axis=0).ravel(), strict=True)
                rows += [(grouping, str(level), *cell, share, se) for cell, share, se in values]
        columns = ["by", "level", "criterion", "parameter", "model", "share", "se"]
        return pd.DataFrame(rows, columns=columns)

    @np.errstate(all="ignore")
    def _wins(self, scenario: Scenario) -> Array:
        """Wins as (resample, criterion, parameter, model); resample 0 is the study itself."""
        size = self.design.replications
        rng = np.random.default_rng([self.design.seed, self.design.scenarios.index(scenario)])
        resamples = rng.multinomial(size, np.full(size, 1 / size), RESAMPLES)
        weights = np.vstack([np.ones(size), resamples])

        def mean(values: Array) -> Array:
            counts = np.tensordot(weights, ~np.isnan(values), 1)
            return np.tensordot(weights, np.nan_to_num(values), 1) / counts

        def winners(scores: Array) -> Array:
            scores = np.nan_to_num(scores, nan=np.inf)
            best = scores == scores.min(axis=-1, keepdims=True)
            return best / best.sum(axis=-1, keepdims=True)

        total = np.zeros((len(weights), len(CRITERIA), len(PARAMETERS), len(self.design.names)))
        for fits in self._by_m(scenario).values():
            errors = (fits[..., :2] - list(_truths(scenario).values())).transpose(1, 2, 0)
            scored = ~np.isnan(errors).all(axis=(0, 2))[:, None]
            mae, closest = winners(mean(abs(errors))), mean(winners(abs(errors)))
            total += scored * np.stack([mae, closest, winners(abs(mean(errors)))], axis=1)
        return total

    def plot(self) -> "Figure":
        """One figure of all the win shares, with the paper's if the models are its three."""
        return plot_win_shares(self.win_shares)


def _truths(scenario: Scenario) -> dict[str, float]:
    return {"xi": scenario.xi, "sigma": 1.0 if scenario.law is None else np.nan}


def paper_win_shares() -> pd.DataFrame:
    """The figures of the paper's eight tables, in the form of ``StudyResult.win_shares``."""
    with (files(__package__) / "paper_win_shares.csv").open() as file:
        return pd.read_csv(file)


def plot_win_shares(ours: pd.DataFrame) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 9), layout="constrained")
    grid = figure.subplots(len(PARAMETERS), len(CRITERIA), sharex=True, sharey=True)
    models, paper = list(ours["model"].unique()), paper_win_shares()
    levels = pd.MultiIndex.from_frame(ours[["by", "level"]].drop_duplicates())
    with_paper, rows = (
        set(models) == set(paper["model"]) and "law" not in set(ours["by"]),
        np.arange(len(levels)),
    )

    def stack(ax: Any, table: pd.DataFrame, parameter: str, criterion: str, **style: Any) -> None:
        part = table[(table["parameter"] == parameter) & (table["criterion"] == criterion)]
        shares = part.pivot(index=["by", "level"], columns="model", values="share")
        shares = shares.reindex(levels)[models].fillna(0)
        lefts = shares.cumsum(axis=1) - shares
        for model, colour in zip(models, canvas.colours(len(models)), strict=True):
            ax.barh(width=shares[model], left=lefts[model], color=colour, label=model, **style)

    panels = product(PARAMETERS, CRITERIA)
    for ax, (parameter, criterion) in zip(np.ravel(grid), panels, strict=True):
        stack(ax, ours, parameter, criterion, y=rows, height=_OUR_BAR)
        if with_paper:
            # The paper's tables of MAE can be read as either of our first two criteria.
            theirs, below = "bias" if criterion == "bias" else "mae", (_OUR_BAR + _PAPERS_BAR) / 2
            stack(ax, paper, parameter, theirs, y=rows + below, height=_PAPERS_BAR, alpha=0.5)
        ax.set(title=f"{parameter}: {CRITERIA[criterion]}", xlim=(0, 1))
    names = ["overall" if by == "overall" else f"{GROUPINGS[by]} {level}" for by, level in levels]
    ax.set_yticks(rows, names)
    ax.invert_yaxis()
    note = " (thick bars: this run; thin, pale bars: the paper's full study)" * with_paper
    figure.supxlabel(f"share of wins{note}")
    bars = ax.containers[: len(models)]
    figure.legend(bars, models, loc="outside upper center", ncols=len(models))
    return figure
