"""Fit a design's samples through joblib, saving each scenario so that a killed run can resume."""

import json
import os
from dataclasses import asdict
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from joblib import Parallel, delayed
from tqdm.auto import tqdm

from .. import __version__
from ..data.risk_sets import RiskSets
from ..data.rows import Rows
from ..inference.estimators import Penalized
from ..iterative.algorithm import MAX_ITER, TOL, iterate
from ..iterative.gpd import fit_gpd
from ..models.prior import Prior
from ..numerics import BLOCK, Array, blocks
from ..status import Status
from .design import KINDS, Design, Scenario, fits_of, key_of, samples_of, settings_of
from .tables import StudyResult
from .whole_fits import fit_each


def run_study(
    design: Design,
    directory: str | Path | None = None,
    *,
    n_jobs: int = -1,
    show_progress: bool = False,
) -> StudyResult:
    """Run a study. The results are the same for any joblib backend and number of workers.

    Parameters
    ----------
    design : Design
        What to simulate, and what to fit.
    directory : path, optional
        Where to save each scenario as it ends. A second call with the same design resumes, and
        one with another design is refused.
    n_jobs : int
        Workers; all cores by default. Inside ``joblib.parallel_config(backend="dask")`` they are
        those of the Dask cluster.
    show_progress : bool
        Show a progress bar.

    Returns
    -------
    StudyResult
        With the frames ``configurations`` and ``win_shares``, and the method ``plot``.

    Examples
    --------
    >>> from lifelines_egpd.study import Design, Scenario, run_study
    >>> design = Design([Scenario(xi=1, xi_c=0, sigma_c=7, n=500)], m=[10], replications=100)
    >>> table = run_study(design, n_jobs=1).configurations.set_index("model")
    >>> round(float(table.loc["beta", "xi_median"]), 1)
    1.0
    """
    folder = None if directory is None else Path(directory)
    identity = _identity(design)
    done = _resume(folder, design, identity) if folder else {}
    todo = sorted((one for one in design.scenarios if one not in done), key=lambda one: -one.n)
    jobs = (delayed(_run_scenario)(design, scenario) for scenario in todo)
    pool = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    total = len(design.scenarios)
    with tqdm(total=total, initial=len(done), desc="Scenarios", disable=not show_progress) as bar:
        for scenario, arrays in pool(jobs):
            done[scenario] = arrays
            if folder:
                buffer = BytesIO()
                saved: dict[str, Any] = {"identity": identity.encode(), **arrays}
                np.savez(buffer, **saved)
                write_atomically(_path(folder, scenario), buffer.getvalue())
            bar.update()
    return StudyResult(design, done)


def _identity(design: Design) -> str:
    """What a saved run must match to be resumed."""
    fitters = {
        name: f"{type(one).__name__}({settings_of(one)})"
        for name, one in (design.fitters or {}).items()
    }
    plain = asdict(design) | {"fitters": fitters}
    return json.dumps({"version": __version__} | plain)


def _run_scenario(design: Design, scenario: Scenario) -> tuple[Scenario, dict[str, Array]]:
    times, observed = samples_of(scenario, design.replications, design.seed)
    quick = [(model, m) for model, m in fits_of(design, scenario) if model in design.models]
    fits, tails = [_fit_all(model, m, times, observed) for model, m in quick], []
    for fitter in (design.fitters or {}).values():
        estimates, tail = fit_each(fitter, times, observed, design.seed)
        fits.append(estimates)
        tails.append(tail)
    censored = 1 - observed.mean(axis=1)
    return scenario, {"fits": np.array(fits), "tails": np.array(tails), "censored": censored}


@np.errstate(all="ignore")
def _fit_all(model: str, m: int, times: Array, observed: Array) -> Array:
    """A row of ``xi``, ``sigma`` and ``Status`` for each sample. A failed fit has NaN."""
    result = np.zeros((len(times), 3))
    for part in blocks(len(times), 8 * BLOCK // times.shape[1]):
        result[part] = _fit(model, m, times[part], observed[part])
    failed = ~np.isfinite(result).all(axis=1) | (result[:, 2] == Status.FAILED)
    result[failed | ~observed.any(axis=1)] = np.nan, np.nan, Status.FAILED
    return result


def _fit(model: str, m: int, times: Array, observed: Array) -> Array:
    sample = RiskSets.of_unsorted(times, observed)
    if model == "gpd":
        return np.column_stack([*fit_gpd(sample.times, sample.counts), np.zeros(len(times))])
    if model in KINDS:
        run = iterate(sample, KINDS[model], m)
        return np.column_stack([run.model.xi, run.model.sigma, run.status])
    estimator = Penalized(KINDS[model.removesuffix("-penalized")], m, TOL, MAX_ITER, Prior())
    fits = (
        estimator.fit(Rows.of(t, np.where(event, t, np.inf)))
        for t, event in zip(times, observed, strict=True)
    )
    return np.array([[*fit.trail[-1, :2], fit.status] for fit in fits])


def _path(folder: Path, scenario: Scenario) -> Path:
    return folder / "scenarios" / f"{key_of(scenario)}.npz"


def _resume(folder: Path, design: Design, identity: str) -> dict[Scenario, dict[str, Array]]:
    def check(found: str, path: Path) -> None:
        if found != identity:
            raise ValueError(
                f"{path} is from another design, or another release. Choose a new directory, or "
                "repeat the arguments of that run."
            )

    (folder / "scenarios").mkdir(parents=True, exist_ok=True)
    if (manifest := folder / "design.json").exists():
        check(manifest.read_text(), manifest)
    done = {}
    for scenario in design.scenarios:
        if (path := _path(folder, scenario)).exists():
            try:
                with path.open("rb") as file:
                    arrays = dict(np.load(file))
            except (ValueError, EOFError, BadZipFile) as error:
                raise ValueError(f"{path} is damaged. Delete it to have it run again.") from error
            check(arrays.pop("identity").item().decode(), path)
            done[scenario] = arrays
    write_atomically(manifest, identity.encode())
    return done


def write_atomically(path: Path, content: bytes) -> None:
    """Leave either the whole file or none, whenever the process is killed."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
