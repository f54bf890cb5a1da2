"""Cut the bundled thesis problem from MNIST: python data/cut_mnist_4_5.py FOLDER_OF_IDX_FILES"""

import sys
from pathlib import Path

import numpy as np

from kernelsvm.readers.idx import read_idx_folder

TARGET = Path(__file__).parents[1] / "kernelsvm" / "readers" / "bundled" / "mnist-4-5.npz"


def main(folder: str) -> None:
    source, arrays = read_idx_folder(Path(folder)), {}
    for split, data, each in (("train", source.train, 2000), ("test", source.test, None)):
        labels = data.labels.astype(np.uint8)
        rows = np.sort(np.concatenate([np.flatnonzero(labels == digit)[:each] for digit in (4, 5)]))
        arrays[f"x_{split}"], arrays[f"y_{split}"] = data.samples[rows].reshape(-1, 28, 28), labels[rows]
    np.savez_compressed(TARGET, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
