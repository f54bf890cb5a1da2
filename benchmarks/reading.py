"""Reading a 60,000 × 784 table, against pandas."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.harness import Bench, median_seconds, ratio, raw_images, row, table
from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.sources import read_source


def run(bench: Bench) -> None:
    X, y, _, _ = raw_images(bench.mnist)
    table("Reading a 60,000 × 784 CSV file", "cells", "kernelsvm, s", "pandas, s", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mnist.csv")
        for name, values in (("whole numbers", X), ("decimals", (X / 255).round(4))):
            pd.DataFrame(values).add_prefix("pixel").assign(label=y).to_csv(path, index=False)
            times = bench.race(
                {
                    "ours": lambda: read_source(str(path), ReadOptions(), path),
                    "pandas": lambda: pd.read_csv(path),
                }
            )
            row(
                name,
                median_seconds(times, "ours"),
                median_seconds(times, "pandas"),
                bench.judge(ratio(times, "ours", "pandas"), 2),
            )
