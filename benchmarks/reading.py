"""Reading tables: against pandas and version 0.1.0, and the memory that predict takes."""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Bench, median_seconds, ratio, raw_images, row, table
from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.sources import read_data, read_source

PROJECT = Path(__file__).parents[1]
FIRST_RELEASE = "2f19e90"
MILLION = 1_000_000
_TIMED_READ = """
import sys, time
from pathlib import Path
from kernelsvm.{0}.options import ReadOptions
from kernelsvm.{0}.sources import read_source
began = time.perf_counter()
read_source(sys.argv[1], ReadOptions(), Path())
print(time.perf_counter() - began)
"""
# A small go-between measures the peak, because a child of this large process would inherit its own.
_PEAK_OF = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def run(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as folder:
        mixed = mixed_rows(MILLION)
        _mixed_tables(bench, mixed, Path(folder, "table.csv"))
        _numeric_tables(bench, Path(folder))
        _streaming(bench, mixed, Path(folder))


def mixed_rows(count: int) -> pd.DataFrame:
    """A row number, five numbers, three categories, a flag and a label. Three columns have gaps."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "id": np.arange(1, count + 1),
            "age": rng.integers(18, 90, count),
            "income": rng.lognormal(10, 1, count).round(2),
            "visits": rng.poisson(3, count),
            "score": rng.normal(size=count).round(4),
            "share": rng.random(count).round(3),
            "plan": rng.choice(["basic", "plus", "family", "trial"], count),
            "region": rng.choice([f"region {number}" for number in range(12)], count),
            "channel": rng.choice(["web", "phone", "shop"], count),
            "member": rng.random(count) < 0.3,
        }
    )
    frame["label"] = np.where(frame.score + frame.member > 0.3, "stays", "leaves")
    for name, share in (("income", 0.1), ("share", 0.01), ("channel", 0.05)):
        frame[name] = frame[name].mask(rng.random(count) < share)
    return frame


def _mixed_tables(bench: Bench, frame: pd.DataFrame, path: Path) -> None:
    """Reading ends with typed columns and a chosen label. Encoding then fills gaps and makes features."""
    days = pd.Timestamp("2015-01-01") + pd.to_timedelta(frame.id * 7919 % 3650, "D")
    cases = {
        "empty gaps": (frame, {}),
        "as R writes it, with quotes and NA": (frame, {"na_rep": "NA", "quoting": 2}),
        "with a text id and a date": (frame.assign(id="C" + frame.id.astype(str), joined=days), {}),
    }
    table("Reading a million mixed rows", "file", "kernelsvm, s", "pandas, s", "ratio", "with the encoding")
    for name, (rows, options) in cases.items():
        rows.to_csv(path, index=False, **options)
        contestants = {
            "ours": lambda: read_data(str(path), ReadOptions(), path).settled(),
            "pandas": lambda: pd.read_csv(path),
            "encoded": lambda: read_source(str(path), ReadOptions(), path),
        }
        bench.race(contestants, 1)  # loads the compiled loop
        times = bench.race(contestants)
        ratios = bench.judge(ratio(times, "ours", "pandas"), 2), f"{ratio(times, 'encoded', 'pandas'):.3g}"
        row(name, median_seconds(times, "ours"), median_seconds(times, "pandas"), *ratios)


def _numeric_tables(bench: Bench, folder: Path) -> None:
    X, y, _, _ = raw_images(bench.mnist)
    rng, path, release = np.random.default_rng(0), folder / "table.csv", _first_release(folder / "release")
    cases = {
        "60,000 × 784, whole numbers": (X, y),
        "60,000 × 784, decimals": ((X / 255).round(4), y),
        "1,000,000 × 10, decimals": (rng.normal(size=(MILLION, 10)).round(5), rng.integers(0, 3, MILLION)),
    }
    table("Reading a table of numbers", "cells", "kernelsvm, s", "pandas, s", "÷ pandas", "÷ version 0.1.0")
    for name, (values, labels) in cases.items():
        pd.DataFrame(values).add_prefix("x").assign(label=labels).to_csv(path, index=False)
        times = bench.race(
            {"ours": lambda: read_source(str(path), ReadOptions(), path), "pandas": lambda: pd.read_csv(path)}
        )
        against_release = "skipped: it needs the git history"
        if release:
            rounds = [
                _read_alone(PROJECT, "readers", path) / _read_alone(release, "io", path)
                for _ in range(bench.repeats)
            ]
            against_release = bench.judge(float(np.median(rounds)), 1)
        judged = bench.judge(ratio(times, "ours", "pandas"), 2)
        row(name, median_seconds(times, "ours"), median_seconds(times, "pandas"), judged, against_release)


def _first_release(folder: Path) -> Path | None:
    try:
        command = ["git", "archive", FIRST_RELEASE, "kernelsvm"]
        packed = subprocess.run(command, cwd=PROJECT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def _read_alone(project: Path, package: str, path: Path) -> float:
    """Seconds, in a fresh process that imports kernelsvm from `project`."""
    command = [sys.executable, "-c", _TIMED_READ.format(package), str(path)]
    return float(subprocess.check_output(command, cwd=project))


def _streaming(bench: Bench, frame: pd.DataFrame, folder: Path) -> None:
    path, model, kernelsvm = folder / "table.csv", folder / "run", [sys.executable, "-m", "kernelsvm"]
    frame[:2000].to_csv(path, index=False)
    subprocess.run([*kernelsvm, "train", path, "--out", model, "--no-report", "--quiet"], check=True)
    table("Peak memory of predict --keep id", "rows", "file, MB", "peak, MB", "÷ the first")
    peaks = []
    for count in (MILLION // 4, MILLION, 4 * MILLION):
        head, _, body = frame[:count].to_csv(index=False).partition("\n")
        path.write_text(f"{head}\n{body * max(1, count // len(frame))}")
        command = [sys.executable, "-c", _PEAK_OF, *kernelsvm, "predict", model, path, "--keep", "id"]
        peaks.append(float(subprocess.check_output(command)))
        growth = bench.judge(peaks[-1] / peaks[0], 1.1) if peaks[1:] else 1
        row(f"{count:,}", round(path.stat().st_size / 1e6), round(peaks[-1] / 1e6), growth)
