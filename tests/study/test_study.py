import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import SINGLE, diagnostics_allowed
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats

from lifelines_egpd import AveragedEGPDFitter, BetaEGPDFitter
from lifelines_egpd.study import Design, Scenario, paper_scenarios, run_study
from lifelines_egpd.study.__main__ import main
from lifelines_egpd.study.design import samples_of, scenarios_with_law

SMALL = Design([Scenario(0.5, 0, 4.5, 50, "low"), Scenario(1, 1, 0.2, 100, "high")], [10, 80], 12)
ARGUMENTS = ["--xi", "1", "--n", "50", "100", "--m", "10", "--replications", "40"]


def test_the_papers_design():
    design = Design()
    assert sum(m < one.n for one in design.scenarios for m in design.m) == 36 * 13
    for one in paper_scenarios([5000]):
        censoring = stats.genpareto(one.xi_c, scale=one.sigma_c)
        share = integrate.quad(lambda q: stats.genpareto.sf(censoring.ppf(q), one.xi), 0, 1)[0]  # noqa: B023
        assert 1 - samples_of(one, 4, 0)[1].mean() == pytest.approx(share, abs=0.015)
        assert share == pytest.approx(
            {"low": 0.25, "medium": 0.5, "high": 0.75}[one.censoring], abs=0.11
        )


def test_tables_match_the_fitters_one_by_one():
    result, scenario = run_study(SMALL, n_jobs=1), SMALL.scenarios[0]
    table, errors = result.configurations.query("n == 50").set_index("model"), {}
    for name, cls in SINGLE.items():
        with diagnostics_allowed():
            fits = [cls().fit(*sample) for sample in zip(*samples_of(scenario, 12, 0), strict=True)]
        error = errors[name] = np.array([fit.xi_ for fit in fits]) - 0.5
        expected = {
            "xi_median": np.median(error) + 0.5,
            "xi_mae": abs(error).mean(),
            "xi_bias": error.mean(),
            "xi_bias_se": stats.sem(error),
            "sigma_mae": np.mean([abs(fit.sigma_ - 1) for fit in fits]),
            "not_converged": np.mean([not fit.converged_ for fit in fits]),
        }
        assert table.loc[name, list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)

    errors = pd.DataFrame(errors)
    wins = result.win_shares.query("by == 'n' and level == '50' and parameter == 'xi'")
    wins = wins.set_index(["criterion", "model"])["share"]
    assert (
        wins["mae", errors.abs().mean().idxmin()] == wins["bias", errors.mean().abs().idxmin()] == 1
    )
    closest = errors.abs().idxmin(axis=1)
    assert_allclose(wins["closest"], [(closest == name).mean() for name in SINGLE])


def test_failed_fits_are_counted():
    scenario = Scenario(1, 0, 0.05, 10)
    result = run_study(Design([scenario], [3], 10, ["beta", "gpd", "beta-penalized"]), n_jobs=1)
    empty = (~samples_of(scenario, 10, 0)[1].any(axis=1)).sum()
    assert 0 < empty < 10
    assert result.configurations["failed"].tolist() == [empty] * 3
    assert result.configurations["xi_mae"].notna().all()


def test_another_design_or_a_damaged_file_is_refused(tmp_path):
    first = run_study(SMALL, tmp_path, n_jobs=1)
    for _ in ("with the manifest", "without it"):
        with pytest.raises(ValueError, match="another design"):
            run_study(replace(SMALL, seed=1), tmp_path)
        (tmp_path / "design.json").unlink(missing_ok=True)
    assert_frame_equal(first.configurations, run_study(SMALL, tmp_path).configurations)
    next(tmp_path.glob("scenarios/*.npz")).write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(ValueError, match="damaged"):
        run_study(SMALL, tmp_path)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    main([*ARGUMENTS, "--output", str(folder), "--workers", "2"])
    return read_tables(folder)


def read_tables(folder):
    return [(folder / f"{name}.csv").read_text() for name in ("configurations", "win_shares")]


def test_a_killed_run_resumes_to_the_same_tables(tables, tmp_path):
    arguments = [*ARGUMENTS, "--output", str(tmp_path), "--workers", "1"]
    with subprocess.Popen([sys.executable, "-m", "lifelines_egpd.study", *arguments]) as process:
        while process.poll() is None and not list(tmp_path.glob("scenarios/*.npz")):
            time.sleep(0.005)
        process.kill()
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("scenarios/*.npz")}
    assert 0 < len(saved) < 18
    main(arguments)
    assert read_tables(tmp_path) == tables
    assert saved == {path: path.stat().st_mtime_ns for path in saved}


def test_a_dask_cluster_gives_the_same_tables(tables, tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        main([*ARGUMENTS, "--output", str(tmp_path), "--scheduler", cluster.scheduler_address])
        assert cluster.scheduler.n_tasks >= 18
    assert read_tables(tmp_path) == tables


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--m", "80", "--n", "50"], "No m is below"), (["--replications", "0"], "replications")],
)
def test_bad_arguments(arguments, message, tmp_path):
    with pytest.raises(SystemExit, match=message):
        main([*arguments, "--output", str(tmp_path)])


def test_another_law_is_sampled_and_censored_as_stated():
    law, shares = stats.burr12(2, 1, scale=3), {"low": 0.25, "medium": 0.5, "high": 0.75}
    for one in scenarios_with_law("burr12(2, 1, scale=3)", 0.5, [5000]):
        assert one == replace(one, law=law)
        assert 1 - samples_of(one, 4, 0)[1].mean() == pytest.approx(
            shares[one.censoring], abs=0.015
        )
    (times,), _ = samples_of(Scenario(0.5, 0, 1e12, 5000, law=law), 1, 0)
    assert stats.kstest(times, law.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "law", ["burr12", "burr12(2)", "burr12(-2, 1)", "norm()", "poisson(3)", "expon(len('a'))", 3]
)
def test_a_bad_law_is_refused(law):
    with pytest.raises((ValueError, TypeError), match="law must"):
        Scenario(0.5, 0, 1, 100, law=law)


@pytest.mark.slow
def test_a_fitters_scores_match_its_fits_one_by_one(tmp_path):
    law = stats.fisk(2)
    scenario = Scenario(0.5, 0, 5, 80, law=law)
    makers = {
        "mle": lambda **seed: BetaEGPDFitter("mle", n_draws=40, **seed),
        "average": lambda **seed: AveragedEGPDFitter(cure=False, n_draws=0, **seed),
    }
    design = Design([scenario], [10], 5, ["histogram"], 0, {k: one() for k, one in makers.items()})
    result = run_study(design, tmp_path, n_jobs=1)
    table, truth = result.configurations.set_index("model"), law.isf(1 / 80)
    for name, maker in makers.items():
        samples = enumerate(zip(*samples_of(scenario, 5, 0), strict=True))
        with diagnostics_allowed():
            fits = [maker(random_state=k).fit(*sample) for k, sample in samples]
            xi = pd.concat(fit.tail_index() for fit in fits)
            high = pd.concat(fit.quantiles(1 - 1 / 80) for fit in fits)
        expected = {
            "xi_mae": abs(xi["estimate"] - 0.5).mean(),
            "quantile_error": np.median(abs(np.log(high["estimate"] / truth))),
        }
        if name == "mle":
            expected["xi_coverage"] = np.mean((xi["lower"] < 0.5) & (xi["upper"] > 0.5))
            expected["quantile_coverage"] = np.mean(
                (high["lower"] < truth) & (high["upper"] > truth)
            )
        assert table.loc[name, list(expected)].to_dict() == pytest.approx(expected)
    assert table["xi_coverage"].isna().tolist() == [True, False, True]
    assert result.win_shares.query("parameter == 'sigma'")["share"].isna().all()

    assert_frame_equal(run_study(design, tmp_path, n_jobs=1).configurations, result.configurations)
    with pytest.raises(ValueError, match="another design"):
        run_study(replace(design, fitters=design.fitters | {"mle": BetaEGPDFitter()}), tmp_path)


@pytest.mark.parametrize(
    ("fitters", "message"),
    [([BetaEGPDFitter()], "must map names"), ({"beta": BetaEGPDFitter()}, "in both")],
)
def test_bad_fitters_are_refused(fitters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Design(fitters=fitters)


@pytest.mark.slow
def test_the_command_line_takes_a_law_and_a_fitter(tmp_path):
    part = ["--xi-c", "0", "--censoring", "low", "--n", "60", "--replications", "2"]
    chosen = ["--law", "weibull_min(0.7)", "0", "--fitters", "histogram", "--workers", "1"]
    main([*part, *chosen, "--output", str(tmp_path)])
    (row,) = pd.read_csv(tmp_path / "configurations.csv").itertuples()
    assert (row.law, row.model, row.xi) == ("weibull_min(0.7)", "histogram", 0)
    assert row.quantile_error > 0
