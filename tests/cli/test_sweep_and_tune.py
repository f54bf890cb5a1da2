from pathlib import Path

import numpy as np
import pytest
from kernelsvm.svm.kernel import Kernel
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from support import PROJECT, SMALL, WINE

from kernelsvm import KernelSVC
from kernelsvm.commands import tune


def test_a_sweep_marks_divergence_and_goes_on(cli, monkeypatch):
    built, matrix = [], Kernel.matrix
    monkeypatch.setattr(Kernel, "matrix", lambda *a: built.append(1) or matrix(*a))
    options = [*SMALL, "--max-epochs", 30, "--no-cache"]
    result = cli(
        "sweep-gamma",
        *options,
        "--gammas",
        "1,0.005,0.02",
        "--schedules",
        "stoch-7,det",
        "--out",
        "s",
        "--json",
    ).json
    assert [run["diverged"] for run in result["runs"]] == [True, False, False] * 2 and len(built) == 1
    assert {run["epochs"] for run in result["runs"] if not run["diverged"]} == {30}
    assert {"sweep.csv", "step-sizes.png", "schedules.png", "report.html"} <= {
        path.name for path in Path("s").iterdir()
    }
    for schedule, best in result["best"].items():
        alone = cli.train(*options, "--gamma", 0.02, "--schedule", schedule)
        assert (best["objective"], best["test_error_rate"]) == (
            alone["objective"],
            alone["test"]["error_rate"],
        )


def test_the_default_grid_surrounds_the_limit(cli):
    runs = cli("sweep-gamma", *SMALL, "--schedules", "det", "--json", "--no-report").json["runs"]
    limit = cli.train(*SMALL, "--gamma", "auto", "--max-epochs", 1)["gamma"] / 0.99
    np.testing.assert_allclose([run["gamma"] / limit for run in runs], [0.25, 0.5, 0.75, 0.99, 1.25])
    assert not any(run["diverged"] for run in runs[:4])


@pytest.mark.parametrize("config", ["thesis-5s.toml", "thesis-60s.toml"])
def test_the_thesis_configs_serve_both_commands(cli, config):
    options = ["--config", PROJECT / "configs" / config, *SMALL, "--max-epochs", 2]
    assert list(cli("sweep-gamma", *options, "--json", "--no-report").json["best"]) == [
        "det",
        "stoch-2",
        "stoch-10",
        "stoch-50",
    ]
    assert cli.train(*options)["solver"] == "fbf"


GRID = ["--C-grid", "10,0.1,1", "--sigma-grid", "0.3,1", "--folds", 3]


@pytest.mark.filterwarnings("ignore::kernelsvm.KernelSVMWarning")
def test_tune_counts_what_separate_cold_fits_count(cli, monkeypatch):
    seen, along_C = [], tune._along_C
    monkeypatch.setattr(tune, "_along_C", lambda *a: seen.append(a[0]) or along_C(*a))
    result = cli("tune", WINE, *GRID, "--penalty", "l2", "--tol", 1e-7, "--out", "t", "--json").json
    folds = seen[0]
    assert len(folds.targets) == result["train"]["samples"] < 172
    assert all(np.ptp(np.bincount(folds.fold_of[folds.targets == target])) <= 1 for target in range(3))
    for cell in result["grid"]:
        model = KernelSVC(cell["C"], cell["sigma"], "l2", tol=1e-7)
        predicted = cross_val_predict(model, folds.samples, folds.targets, cv=PredefinedSplit(folds.fold_of))
        assert cell["errors"] == (predicted != folds.targets).sum()
    refitted = KernelSVC.load("t")
    assert result["best"]["errors"] == min(cell["errors"] for cell in result["grid"])
    assert (refitted.C, refitted.sigma) == (result["best"]["C"], result["best"]["sigma"])
    assert Path("t/heatmap.png").exists() and Path("t/tune.csv").exists()


def test_a_larger_C_that_changes_nothing_costs_no_steps(cli, monkeypatch):
    results, solve = [], tune.solve_pair
    monkeypatch.setattr(tune, "solve_pair", lambda *a, **k: results.append(solve(*a, **k)) or results[-1])
    cli("tune", *SMALL, "--sigma", 0.5, "--C-grid", "30,100,300", "--folds", 2, "--no-report")
    assert all(result.gap <= 1e-3 for result in results)
    assert [result.run.trace["iteration"][-1] > 0 for result in results[::3] + results[2::3]] == [1, 1, 0, 0]


def test_test_data_plays_no_part_in_the_choice(cli):
    Path("wrong.csv").write_text(WINE.read_text().replace("cultivar A", "cultivar B"))
    grids = [
        cli("tune", WINE, *GRID, "--test", test, "--json", "--no-report").json["grid"]
        for test in (WINE, "wrong.csv")
    ]
    assert grids[0] == grids[1]
