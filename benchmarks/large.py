"""MNIST even against odd, whose Gram matrix would take 29 GB, and a wide sparse file."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import Bench, raw_images, row, table, train_alone


def run(bench: Bench) -> None:
    table(
        "`kernelsvm train --memory 4GB`",
        "data",
        "penalty",
        "fit, s",
        "gap",
        "peak memory, GB",
        "centres",
        "test error",
    )
    X, y, X_test, y_test = raw_images(bench.mnist)
    with tempfile.TemporaryDirectory() as folder:
        files = {f"even v odd, {count:,}": Path(folder, f"{count}.npz") for count in (6000, 60_000)}
        for count, path in zip((6000, 60_000), files.values(), strict=True):
            np.savez(path, x_train=X[:count], y_train=y[:count] % 2, x_test=X_test, y_test=y_test % 2)
        files["sparse, 10,000 × 1,000,000"] = write_wide(Path(folder, "wide.libsvm"))
        for name, path in files.items():
            for penalty in ("l1", "l2"):
                found, peak = train_alone(path, "--penalty", penalty, "--memory", "4GB", "--no-report")
                gap, memory = bench.judge(found["gap"], 1e-3), bench.judge(peak / 1e9, 4)
                row(
                    name,
                    penalty,
                    f"{found['seconds']:.3g}",
                    gap,
                    memory,
                    found["centres"],
                    f"{found['test']['error_rate']:.2%}",
                )


def write_wide(path: Path) -> Path:
    """Forty words a row at random, and ten from the hundred of the row's class."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for label in np.arange(10_000) % 2:
            words = np.unique(
                np.r_[rng.integers(1, 10**6 + 1, 40), 1 + 100 * label + rng.integers(0, 100, 10)]
            )
            print(label, *(f"{word}:1" for word in words), file=file)
    return path
