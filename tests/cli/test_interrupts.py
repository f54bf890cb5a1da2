"""Signals, to real processes."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import SMALL, WINE, coefficients, start, wait_until

from kernelsvm import InputError
from kernelsvm.io.archive import read_archive

ENDLESS = ["--tol", 0, "--max-epochs", 10**8, "--no-report", "--checkpoint-every", 0.02]


def begun_pairs(folder="run"):
    try:
        return read_archive(Path(folder, "checkpoint.h5"), "checkpoint", 1)[0]["pairs"]
    except InputError:
        return {}


def trace_without_times(folder):
    return np.delete(np.loadtxt(Path(folder, "trace.csv"), delimiter=",", skiprows=1), 2, axis=1)


@pytest.mark.parametrize(
    ("number", "code", "solver"),
    [
        (signal.SIGINT, 130, "fbf"),
        (signal.SIGTERM, 143, "saddle"),
        (signal.SIGKILL, -9, "fbf"),
        (signal.SIGKILL, -9, "douglas-rachford"),
    ],
)
def test_a_resumed_run_ends_where_an_unbroken_one_does(cli, number, code, solver):
    options = [
        *SMALL,
        "--solver",
        solver,
        "--schedule",
        "stoch-7",
        "--sampling",
        "random",
        "--init",
        "normal",
        "--tol",
        0,
    ]
    process = start("train", *options, *ENDLESS, "--out", "run")
    wait_until(begun_pairs)
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[1] and process.returncode == code
    if code > 0:
        assert cli("evaluate", "run", "--json").json["samples"] == 1874
    cli.refuses("train", *options, "--out", "run", saying="--resume")
    cli.refuses("train", *options, "--out", "run", "--resume", "-C", 2, saying="-C was 1.0")
    cli.refuses(
        "train", *options, "--out", "run", "--resume", "--per-class", 41, saying="other training data"
    )
    options += ["--max-epochs", begun_pairs()["0"]["run"]["epochs"] + 120]
    cli("train", *options, "--out", "run", "--resume", "--no-report")
    cli.train(*options, out="unbroken")
    np.testing.assert_array_equal(coefficients("run"), coefficients("unbroken"))
    np.testing.assert_array_equal(trace_without_times("run"), trace_without_times("unbroken"))


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_multiclass_fit_keeps_its_finished_pairs(cli, jobs):
    options = [
        "digits",
        "--classes",
        "0,1,2,3",
        "--per-class",
        12,
        "--solver",
        "fbf",
        "--tol",
        0,
        "--max-epochs",
        2500,
    ]
    process = start(
        "train",
        *options,
        "--checkpoint-every",
        0.02,
        "--jobs",
        jobs,
        "--out",
        "run",
        "--json",
        start_new_session=True,
    )
    wait_until(lambda: sum("solution" in pair for pair in begun_pairs().values()) >= 2)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal's Ctrl-C reaches the workers too
    out, err = process.communicate()
    assert (process.returncode, json.loads(out)["stop_reason"]) == (
        130,
        "interrupted",
    ) and "Traceback" not in err
    finished = {
        key: pair["run"]["seconds"] for key, pair in begun_pairs().items() if pair["run"]["epochs"] == 2500
    }
    cli("train", *options, "--out", "run", "--resume", "--no-report")
    assert finished and all(
        begun_pairs()[key]["run"]["seconds"] == seconds for key, seconds in finished.items()
    )
    cli.train(*options, out="unbroken")
    np.testing.assert_array_equal(coefficients("run"), coefficients("unbroken"))


def test_the_fast_solver_resumes(cli):
    process = start("train", "-C", 10, "--checkpoint-every", 0.001, "--tol", 1e-8, "--out", "run")
    wait_until(begun_pairs)
    process.terminate()
    process.communicate()
    assert process.returncode == 143
    summary = cli("train", "-C", 10, "--tol", 1e-8, "--out", "run", "--resume", "--json", "--no-report").json
    assert (
        summary["objective"] == pytest.approx(411.667850, abs=1e-5) and not Path("run/checkpoint.h5").exists()
    )


def test_an_interrupted_batch_goes_on_where_it_stopped(cli):
    Path("b.toml").write_text(
        "per-class = 20\n[runs.a]\n[runs.b]\nsolver = 'fbf'\ntol = 0\nmax-epochs = 15000\n[runs.c]\n"
    )
    options = ["batch", "b.toml", "--out", "out", "--json", "--no-report"]
    process = start(*options, "--checkpoint-every", 0.02)
    wait_until(lambda: begun_pairs("out/runs/b"))
    process.terminate()
    assert [run["status"] for run in json.loads(process.communicate()[0])["runs"]] == [
        "ok",
        "interrupted",
        "not_run",
    ]
    assert process.returncode == 143
    before = Path("out/runs/b/trace.csv").read_text().splitlines()[:3]
    assert [run["status"] for run in cli(*options).json["runs"]] == ["skipped", "ok", "ok"]
    assert Path("out/runs/b/trace.csv").read_text().splitlines()[:3] == before


@pytest.mark.parametrize("victim", ["parent", "worker"])
def test_killing_one_process_ends_the_others(victim):
    process = start("train", WINE, "--solver", "fbf", *ENDLESS, "--jobs", 2, "--out", "run")
    wait_until(lambda: len(list(Path("cache").glob("gram-*.h5"))) >= 2)
    workers = [
        child for child in psutil.Process(process.pid).children() if "popen_loky" in " ".join(child.cmdline())
    ]
    (process if victim == "parent" else workers[0]).kill()
    err = process.communicate(timeout=60)[1]  # the pipes close only once every worker has gone
    assert len(workers) == 2 and (
        victim == "parent" or (process.returncode == 2 and "worker process was killed" in err)
    )
