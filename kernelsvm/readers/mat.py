"""MATLAB files up to version 7, such as the thesis's mnist_all.mat."""

import zlib
from typing import Any

import numpy as np

from kernelsvm.errors import InputError
from kernelsvm.readers.arrays import source_from
from kernelsvm.readers.dataset import Source, check_declared_size
from kernelsvm.readers.stream import Stream


def read_mat(stream: Stream) -> Source:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    file = stream.whole()

    def load(name: str) -> Any:
        shape, kind = declared[name]
        if kind != "sparse":
            check_declared_size(
                f"{stream.name}, array {name}", shape, np.dtype(kind).itemsize if "int" in kind else 8
            )
        return loadmat(file, variable_names=[name], appendmat=False)[name]

    try:
        declared = {name: (shape, kind) for name, shape, kind in whosmat(file)}
        return source_from(stream.name, "mat", declared, load)
    except InputError:
        raise
    except (MatReadError, OSError, ValueError, TypeError, IndexError, KeyError, zlib.error) as error:
        raise InputError(f"{stream.name}: the .mat file is damaged or truncated ({error})") from None
