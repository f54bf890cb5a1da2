"""What the readers return, whatever the format."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kernelsvm.declarations import format_size
from kernelsvm.errors import InputError
from kernelsvm.memory import available_memory
from kernelsvm.storage.schema import Schema
from kernelsvm.svm.samples import Indices, Samples, row_tiles

MOST_FEATURES = 2**26


@dataclass(frozen=True)
class Dataset:
    samples: Samples
    labels: NDArray[np.object_] | None
    """Text, as the user wrote it."""
    origin: str
    """Where the labels are, for messages: the file, and the column of a table."""
    indices: Indices | None = None
    """Each sample's position in its file, where some were left out."""

    def __len__(self) -> int:
        return int(self.samples.shape[0])

    def take(self, rows: Indices) -> Self:
        labels = None if self.labels is None else self.labels[rows]
        return replace(
            self,
            samples=self.samples[rows],
            labels=labels,
            indices=rows if self.indices is None else self.indices[rows],
        )

    def index_of(self, row: int) -> int:
        return int(row if self.indices is None else self.indices[row])

    def fingerprint(self) -> str:
        """Depends on the values and labels, and not on the type that they are held in."""
        samples, labels = self.samples, [] if self.labels is None else self.labels.tolist()
        digest = hashlib.sha256(f"{samples.shape}{labels!a}".encode())
        if sparse.issparse(samples):
            for array in (samples.indptr, samples.indices, samples.data):
                digest.update(array.astype("<f8").data)
        else:
            for at in row_tiles(samples, len(samples)):
                digest.update(np.ascontiguousarray(samples[at], "<f8").data)
        return digest.hexdigest()[:32]


@dataclass(frozen=True)
class Source:
    train: Dataset
    test: Dataset | None
    schema: Schema
    label_choice: str | None = None
    """Which column of a table holds the labels, and why."""


def text_labels(labels: Sequence[str]) -> NDArray[np.object_]:
    return np.array(labels, dtype=object)


def concatenate(parts: Sequence[Dataset]) -> Dataset:
    if sparse.issparse(parts[0].samples):
        width = max(part.samples.shape[1] for part in parts)
        for part in parts:
            part.samples.resize((len(part), width))
        samples = sparse.vstack([part.samples for part in parts], format="csr")
    else:
        samples = np.concatenate([part.samples for part in parts])
    labels = [part.labels for part in parts if part.labels is not None]
    return Dataset(samples, np.concatenate(labels) if len(labels) == len(parts) else None, parts[0].origin)


def check_declared_size(place: str, shape: Sequence[Any], itemsize: int) -> None:
    """Refuse what a header declares, before anything is allocated for it."""
    dimensions = [int(length) for length in shape]
    size, spelled = math.prod(dimensions) * itemsize, " × ".join(f"{length:,}" for length in dimensions)
    if math.prod(dimensions[1:]) > MOST_FEATURES:
        raise InputError(f"{place}: declares a size of {spelled}; the limit is {MOST_FEATURES:,} features")
    if size > (free := available_memory()) / 2:
        raise InputError(
            f"{place}: declares a size of {spelled}, which is {format_size(size)}; "
            f"the limit is half of the free memory, {format_size(free / 2)}"
        )
