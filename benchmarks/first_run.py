"""What compiling adds to the first run of a command, and whether the user is told."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import Bench, row, table
from benchmarks.tables_data import waves

COMMANDS = [
    "train",
    "train --kernel laplacian",
    "train --penalty l2",
    "train --penalty l2 --kernel laplacian",
    "train --penalty l2 --kernel linear",
    "tune --penalty l2",
    "auto",
]
_CLASS_SIZES = 1700, 150, 150
"""Both large and small class pairs, which need different loops."""


def run(bench: Bench) -> None:
    table("The first run", "command", "first, s", "second, s", "compiling, s", "told")
    with tempfile.TemporaryDirectory() as folder:
        data = write_data(Path(folder, "data.npz"))
        for command in COMMANDS:
            with tempfile.TemporaryDirectory() as own:
                (first, said), (second, said_again) = (timed(command, data, Path(own), turn) for turn in "12")
            assert "compiling" in said and "compiling" not in said_again, f"{command}: {said}\n{said_again}"
            row(f"`{command}`", f"{first:.3g}", f"{second:.3g}", bench.judge(first - second, 5), "yes")


def write_data(path: Path) -> Path:
    X = waves(sum(_CLASS_SIZES)).X
    y = np.repeat(np.arange(len(_CLASS_SIZES)), _CLASS_SIZES)
    X[np.arange(len(y)), y] += 0.5
    np.savez(path, x_train=X, y_train=y)
    return path


def timed(command: str, data: Path, folder: Path, turn: str) -> tuple[float, str]:
    """Its seconds and its messages. Compiled code is kept in `folder`, which at first has none."""
    places = ["--out", str(folder / turn), "--no-report"]
    arguments = [sys.executable, "-m", "kernelsvm", *command.split(), str(data), *places]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")}
    began = time.perf_counter()
    done = subprocess.run(arguments, env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, done.stderr
