"""Write the example files from scikit-learn's copy of the wine data: python data/make_examples.py"""

import csv
from pathlib import Path

import numpy as np
from sklearn.datasets import load_wine

HERE = Path(__file__).parent


def main() -> None:
    wine = load_wine()
    names = [name.replace("/", "_") for name in wine.feature_names]
    rows = [[f"{value:g}" for value in sample] for sample in wine.data]
    is_new = np.arange(len(rows)) % 30 == 15
    labelled = [[*rows[at], f"cultivar {'ABC'[wine.target[at]]}"] for at in np.flatnonzero(~is_new)]
    tables = {
        "wine.csv": [[*names, "class"], *labelled],
        "wine-new.csv": [names, *(rows[at] for at in np.flatnonzero(is_new))],
    }
    for name, table in tables.items():
        with (HERE / name).open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(table)
    features = (" ".join(f"{index}:{value}" for index, value in enumerate(row, 1)) for row in rows)
    lines = (f"{target + 1} {pairs}\n" for target, pairs in zip(wine.target, features, strict=True))
    (HERE / "wine.libsvm").write_text("".join(lines))


if __name__ == "__main__":
    main()
