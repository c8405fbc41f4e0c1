"""Seeded batches of draws, spread over workers, and when they should not be trusted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from tqdm.auto import tqdm

from ..findings import Finding
from ..messages import Affects, Code, warn
from ..models.base import Model
from ..numerics import Array, blocks
from ..status import Status
from ..storage import stored

UNRELIABLE_DRAWS = Code("unreliable-draws", Affects.INTERVALS, ConvergenceWarning)
TOO_FEW_DRAWS = Code("too-few-draws", Affects.INTERVALS)

ADVICE = "Use AveragedEGPDFitter instead."
# Draws are checked at these multiples of the follow-up.
STRAY_CHECKS = (0.25, 0.5, 1.0, 2.0, 5.0)
# The estimate is astray if under this share of them lie to one side of it, and its cumulative
# hazard is over this share away from theirs.
STRAY_SHARE = 0.01
# A gap in it below this, one failure in a million, is none.
NO_HAZARD = 1e-6

# Makes this many draws with this generator: a row of numbers, and a Status, for each.
Task = Callable[[np.random.Generator, int], tuple[Array, Array]]
Job = tuple[Task, np.random.SeedSequence, int]


@stored("draws")
@dataclass(frozen=True)
class Draws:
    """The draws that have an estimate, and the ``Status`` of all that were tried."""

    model: Model
    status: Array


@dataclass(frozen=True)
class Plan:
    """How many draws to make, and how."""

    size: int
    seed: tuple[int, ...]
    n_jobs: int | None = None
    show_progress: bool = False

    def branch(self, index: int, size: int) -> "Plan":
        """A plan for a part of the work, with an independent seed."""
        return replace(self, size=size, seed=(*self.seed, index + 1))

    def jobs(self, task: Task, batch: int) -> list[Job]:
        """Batches and their seeds are fixed beforehand, so workers cannot change the numbers."""
        sizes = np.diff([*range(0, self.size, max(batch, 1)), self.size])
        seeds = np.random.SeedSequence(self.seed).spawn(len(sizes))
        return [(task, seed, int(size)) for seed, size in zip(seeds, sizes, strict=True)]

    def run(self, *parts: list[Job]) -> list[tuple[Array, Array]]:
        """Share the jobs of all parts among the workers; return each part's rows and statuses."""
        jobs = [job for part in parts for job in part]
        n_jobs = self.n_jobs if len(jobs) > 1 else 1
        # Not every backend can hand results back as they come, so progress goes by waves.
        wave = effective_n_jobs(n_jobs) if self.show_progress else len(jobs)
        total, done = sum(size for _, _, size in jobs), []
        with tqdm(total=total, desc="Draws", disable=not self.show_progress) as bar:
            for some in (jobs[span] for span in blocks(len(jobs), wave)):
                done += Parallel(n_jobs)(
                    delayed(task)(np.random.default_rng(seed), size) for task, seed, size in some
                )
                bar.update(sum(size for _, _, size in some))
        results = []
        for part in parts:
            tables, statuses = zip(*done[: len(part)], strict=True)
            results.append((np.vstack(tables), np.concatenate(statuses)))
            del done[: len(part)]
        return results


def check_draws(status: Array, alpha: float) -> None:
    """Refuse draws that all failed, and warn of any that give poor intervals."""
    if (status == Status.FAILED).all():
        raise ConvergenceError(
            f"All {len(status)} bootstrap refits failed. Raise n_draws. {ADVICE}"
        )
    for finding in status_findings(status, alpha):
        warn(finding.text, finding.code)


def status_findings(status: Array, alpha: float) -> Iterator[Finding]:
    """Refits that cycle are ordinary, and stay in the band. They matter only when most do."""
    counts = np.bincount(status, minlength=len(Status))
    failed, uneasy = counts[Status.FAILED], counts[Status.CYCLED] + counts[Status.UNSETTLED]
    faults = []
    if failed:
        faults.append(f"{failed} of {len(status)} bootstrap refits failed, and are left out")
    if uneasy > len(status) / 2:
        faults.append(f"{uneasy} of {len(status)} draws cycled or did not settle")
    if faults:
        yield Finding(
            f"{'; '.join(faults)}. Intervals are only rough; see draw_counts_.", UNRELIABLE_DRAWS
        )
    if (len(status) + 1) * alpha < 2:
        yield Finding(
            f"{len(status)} draws are too few for alpha={alpha:g}, so intervals are too narrow.",
            TOO_FEW_DRAWS,
            f"Use n_draws={np.ceil(2 / alpha):.0f} or more.",
        )


def check_estimate(estimate: Model, draws: Model, follow_up: float) -> None:
    """Warn of an estimate that lies outside its draws."""
    for finding in estimate_findings(estimate, draws, follow_up):
        warn(finding.text, finding.code)


@np.errstate(all="ignore")
def estimate_findings(estimate: Model, draws: Model, follow_up: float) -> list[Finding]:
    """An estimate that lies outside its draws means that one or the other has gone astray."""
    if len(draws) * STRAY_SHARE < 1:
        return []
    times = follow_up * np.array([STRAY_CHECKS])
    own, shares = estimate.cumulative_hazard(times)[0], [STRAY_SHARE, 1 - STRAY_SHARE]
    low, high = np.quantile(draws.cumulative_hazard(times), shares, axis=0, method="nearest")
    astray = (own < low * (1 - STRAY_SHARE)) | (own > high * (1 + STRAY_SHARE))
    astray &= np.exp(-np.minimum(own, low)) > STRAY_SHARE  # else nobody is left either way
    astray &= np.maximum(low - own, own - high) > NO_HAZARD
    if not astray.any():
        return []
    k = astray.argmax()
    finding = Finding(
        f"The estimate lies outside its draws: survival at time {times[0, k]:g} is "
        f"{np.exp(-own[k]):.4g}, and they run from {np.exp(-high[k]):.4g} to "
        f"{np.exp(-low[k]):.4g}. Trust neither there.",
        UNRELIABLE_DRAWS,
        "Fit again with another random_state, or with another fitter.",
    )
    return [finding]
