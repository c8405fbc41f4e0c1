"""The command line of the study."""

import argparse
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

from joblib import parallel_config

from ..fitters.univariate import UnivariateEGPDFitter
from .design import MODELS, Design, paper_scenarios, scenarios_with_law
from .runner import run_study, write_atomically
from .tables import CRITERIA, GROUPINGS, PARAMETERS, StudyResult


def fitter_classes() -> dict[str, type[UnivariateEGPDFitter]]:
    """Each of the package's univariate fitters, under the first word of its name."""
    package = import_module("..", __package__)
    public = {name: getattr(package, name) for name in package.__all__}
    return {
        name.removesuffix("EGPDFitter").lower(): cls
        for name, cls in public.items()
        if isinstance(cls, type) and issubclass(cls, UnivariateEGPDFitter)
    }


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m lifelines_egpd.study",
        description="Run the paper's Monte Carlo study, or part of it. A killed run resumes.",
    )
    add = parser.add_argument
    add("--quick", action="store_true", help="50 replications at n = 50 and 100, in under a minute")
    add("--output", type=Path, help="folder (default: study-results, or study-results/quick)")
    add("--replications", type=int, help="of each scenario (default: 1000)")
    add("--xi", type=float, nargs="+", choices=[0.5, 1, 1.5, 2], help="tail indices of the events")
    add("--xi-c", type=float, nargs="+", choices=[-1, 0, 1], help="tail indices of the censoring")
    add("--censoring", nargs="+", choices=["low", "medium", "high"], help="about 25%%, 50%%, 75%%")
    add("--n", type=int, nargs="+", help="sample sizes (default: 50 100 500 1000)")
    add("--m", type=int, nargs="+", default=Design.m, help="weights (default: 10 20 80 140)")
    listed = f"of {', '.join(MODELS)} (default: the first three, or none with --fitters)"
    add("--models", nargs="+", choices=MODELS, metavar="MODEL", help=listed)
    whole = "default fitters to score on a high quantile and on their intervals too, which is slow"
    add("--fitters", nargs="+", choices=fitter_classes(), default=(), help=whole)
    law = "events from a SciPy law and its true tail index, as in 'burr12(2, 1)' 0.5; repeatable"
    add("--law", nargs=2, action="append", metavar=("LAW", "XI"), help=law)
    add("--seed", type=int, default=0, help="(default: %(default)s)")
    add("--workers", type=int, default=-1, help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler; needs the dask extra")
    return parser


def _design(args: argparse.Namespace) -> Design:
    sizes = args.n or ((50, 100) if args.quick else (50, 100, 500, 1000))
    scenarios = paper_scenarios(sizes)
    if args.law:
        scenarios = [
            one for law, xi in args.law for one in scenarios_with_law(law, float(xi), sizes)
        ]
    for name in ("xi", "xi_c", "censoring"):
        if wanted := getattr(args, name):
            scenarios = [one for one in scenarios if getattr(one, name) in wanted]
    default = 50 if args.quick else Design.replications
    replications = default if args.replications is None else args.replications
    fitters = {name: fitter_classes()[name]() for name in args.fitters}
    models = args.models or (() if fitters else Design.models)
    return Design(scenarios, args.m, replications, models, args.seed, fitters or None)


def _report(result: StudyResult, folder: Path) -> None:
    for name in ("configurations", "win_shares"):
        text = getattr(result, name).to_csv(index=False, float_format="%.4g")
        write_atomically(folder / f"{name}.csv", text.encode())
    result.plot().savefig(folder / "win_shares.png", dpi=80)
    for (by, criterion), table in result.win_shares.groupby(["by", "criterion"], sort=False):
        wide = table.pivot_table("share", "level", ["parameter", "model"])
        print(f"\nWin shares, {CRITERIA[criterion]}: {GROUPINGS[by]}")
        scored = [name for name in PARAMETERS if name in wide]
        print(wide.reindex(table["level"].unique())[scored].round(3).to_string())


def main(arguments: Sequence[str] | None = None) -> None:
    args, start = _parser().parse_args(arguments), time.perf_counter()
    args.output = args.output or Path("study-results", "quick" if args.quick else "")
    try:
        design = _design(args)
        with ExitStack() as stack:
            if args.scheduler:
                try:
                    from distributed import Client
                except ImportError:
                    sys.exit('error: --scheduler needs the dask extra: pip install ".[dask]"')
                stack.enter_context(Client(args.scheduler))
                stack.enter_context(parallel_config(backend="dask"))
            result = run_study(design, args.output, n_jobs=args.workers, show_progress=True)
        _report(result, args.output)
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command again to resume.")
    print(
        f"\n{design.n_fits:,} fits, of which {result.n_failed} failed. This run took "
        f"{time.perf_counter() - start:.0f} s. The tables are in {args.output}."
    )


if __name__ == "__main__":
    main()
