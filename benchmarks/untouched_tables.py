"""Public tables as R wrote them: a bare train, and its errors beside scikit-learn's usual pipeline."""

import gzip
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC

from benchmarks.harness import Bench, row, table, train_alone
from benchmarks.tables_data import LABELS

SPLITS, TRAINING_SHARE, MOST_TRAINING_ROWS = 5, 0.7, 2000
NAMES = sorted(LABELS.keys() - {"income"}, key=str.lower)
"""income has no column that is the label by any convention."""


def run(bench: Bench) -> None:
    if bench.tables is None:
        print("\nuntouched_tables: skipped, as no --tables was given")
        return
    paths = {name: Path(bench.tables, f"{name}.csv.gz") for name in NAMES}
    _bare_training(bench, paths)
    _against_the_pipeline(bench, paths)


def _bare_training(bench: Bench, paths: dict[str, Path]) -> None:
    table("kernelsvm train FILE", "table", "label", "left out", "scaling", "test error", "baseline")
    right = 0
    for name, path in paths.items():
        try:
            summary, _ = train_alone(path, "--no-report")
        except subprocess.CalledProcessError as error:
            row(name, f"REFUSED: {error.stderr.decode().splitlines()[0]}", *"----")
            continue
        columns, rates = summary["columns"], (summary["test"]["error_rate"], summary["baseline_error_rate"])
        right += columns["label"] == LABELS[name]
        left_out = ", ".join(columns["ignored"]) or "-"
        row(name, columns["label"], left_out, summary["scale"], *(f"{rate:.2%}" for rate in rates))
    row("on the right label", bench.judge(right, least=len(paths)), *"----")


def _against_the_pipeline(bench: Bench, paths: dict[str, Path]) -> None:
    title = f"Test error with --penalty l2 --sigma 0.7, over {SPLITS} splits"
    table(title, "table", "kernelsvm", "pipeline", "ratio")
    ratios = []
    for name, path in paths.items():
        ours, theirs = np.mean(errors_by_split(path, LABELS[name]), axis=0)
        ratios.append(ours / theirs)
        row(name, f"{ours:.2%}", f"{theirs:.2%}", f"{ratios[-1]:.2f}")
    row("geometric mean", "-", "-", bench.judge(gmean(ratios), 1.05))


def errors_by_split(path: Path, label: str) -> list[tuple[float, float]]:
    """kernelsvm gets the file's own lines. The pipeline is told the label, and spared the id."""
    header, *lines = gzip.decompress(path.read_bytes()).decode().splitlines(keepends=True)
    X = pd.read_csv(path).drop(columns="Id", errors="ignore")
    y, size = X.pop(label), min(MOST_TRAINING_ROWS, int(TRAINING_SHARE * len(X)))
    errors = []
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "train.csv"), Path(folder, "test.csv")
        for train, test in StratifiedShuffleSplit(SPLITS, train_size=size, random_state=0).split(X, y):
            for file, rows in zip(files, (train, test), strict=True):
                file.write_text(header + "".join(lines[at] for at in rows))
            summary, _ = train_alone(
                files[0], "--test", files[1], "--penalty=l2", "--sigma=0.7", "--no-report"
            )
            pipeline = usual_pipeline().fit(X.iloc[train], y.iloc[train])
            errors.append((summary["test"]["error_rate"], 1 - pipeline.score(X.iloc[test], y.iloc[test])))
    return errors


def usual_pipeline() -> Pipeline:
    """Impute, one-hot, StandardScaler and SVC."""
    one_hot = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    encode = make_column_transformer(
        (SimpleImputer(strategy="median"), make_column_selector(dtype_include=["number"])),
        (one_hot, make_column_selector(dtype_exclude=["number"])),
    )
    return make_pipeline(encode, StandardScaler(), SVC())
