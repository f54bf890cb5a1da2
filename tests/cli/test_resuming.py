"""A run that is killed outright, at each step of writing its results."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import PROJECT, SMALL, WINE

from kernelsvm.storage.model_file import load_model

KILLED_AFTER = """
import os, signal, sys
from kernelsvm.cli import main

def replace(source, target, replace=os.replace):
    replace(source, target)
    if os.path.basename(target) == sys.argv[1]:
        os.kill(os.getpid(), signal.SIGKILL)

os.replace = replace
main(sys.argv[2:])
"""
QUICK = [WINE, "--solver", "fbf", "--tol", 0.1, "--out", "run", "--no-report"]


def killed_after(name, *arguments):
    command = [sys.executable, "-c", KILLED_AFTER, name, *map(str, arguments)]
    ended = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(PROJECT)}, capture_output=True)
    assert ended.returncode == -signal.SIGKILL, ended.stderr


def is_of_one_run(folder="run"):
    return (
        json.loads(Path(folder, "summary.json").read_text())["model_checksum"] == load_model(Path(folder))[1]
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("name", ["model.h5", "misclassified.csv"])
def test_a_run_killed_while_it_replaces_another_is_not_complete_and_resume_finishes_it(cli, name):
    cli("tune", WINE, "--penalty", "l2", "--out", "run")
    killed_after(name, "train", *QUICK, "--force")
    assert not {"summary.json", "report.html", "tune.csv", "heatmap.png"} & {
        path.name for path in Path("run").iterdir()
    }
    cli.refuses("train", *QUICK, saying="--resume")
    assert cli("train", *QUICK, "--resume", "--json").json["solver"] == "fbf"
    assert is_of_one_run() and not list(Path("run").glob("checkpoint*"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_search_goes_on_to_the_same_choice(cli):
    whole = cli("auto", WINE, "--json", "--no-report").json
    options = ["auto", WINE, "--out", "run", "--no-report"]
    killed_after("checkpoint-auto.h5", *options, "--checkpoint-every", 1e-6)
    cli.refuses("train", WINE, "--out", "run", "--resume", saying="checkpoint of auto")
    cli.refuses(*options, "--resume", "-C", 10, saying="-C was None")
    resumed = cli(*options, "--resume", "--json")
    assert "afresh" not in resumed.err and not list(Path("run").glob("checkpoint*"))
    assert all(resumed.json[key] == whole[key] for key in ("candidates", "objective", "test"))


@pytest.mark.parametrize(
    "command",
    [
        ["train", WINE],
        ["tune", WINE, "--penalty", "l2"],
        ["auto", WINE],
        ["sweep-gamma", *SMALL, "--max-epochs", 2, "--schedules", "det"],
    ],
    ids=lambda command: command[0],
)
def test_a_job_can_always_pass_resume(cli, command):
    options = [*command, "--out", "run", "--resume", "--json", "--no-report"]
    first, written = cli(*options), Path("run/summary.json").stat().st_mtime_ns
    second = cli(*options)
    assert "starts afresh" in first.err and "is complete" in second.err and first.json == second.json
    cli.refuses(*options, "--tol", 0.01, saying="other settings or data")
    assert Path("run/summary.json").stat().st_mtime_ns == written


def test_the_gates_judge_a_complete_run_again(cli):
    cli("train", *QUICK)
    assert "--max-gap" in cli("train", *QUICK, "--resume", "--max-gap", 0, code=1).err


def test_resume_leaves_a_model_of_other_data_alone(cli):
    cli("train", *SMALL, "--out", "run", "--no-report")
    Path("run/summary.json").unlink()
    before = Path("run/model.h5").read_bytes()
    cli.refuses("train", *QUICK, "--resume", saying="a model of other data")
    assert Path("run/model.h5").read_bytes() == before


def test_force_never_takes_up_an_old_checkpoint(cli):
    cli("train", *QUICK, "--max-epochs", 1)
    assert Path("run/checkpoint.h5").exists()
    cli("tune", WINE, "--penalty", "l2", "--out", "run", "--force", "--no-report")
    assert is_of_one_run() and not list(Path("run").glob("checkpoint*"))
