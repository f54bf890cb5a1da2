"""The scaling that is fitted on the training samples and stored in the model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kernelsvm.errors import InputError
from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.samples import Indices, Samples, row_tiles, scale_columns
from kernelsvm.svm.threads import spread

_LARGEST_VALUE = 1e150
"""Beyond this, squares overflow."""


@dataclass(frozen=True)
class Scaling:
    """(x − mean) / spread / norm. Sparse samples get no mean: the kernel sees only differences."""

    method: str
    norm: float = 1.0
    mean: Vector | None = None
    spread: Vector | None = None

    @property
    def factor(self) -> float | Vector:
        return 1 / self.norm if self.spread is None else 1 / (self.spread * self.norm)

    def apply(self, samples: Samples) -> Samples:
        if sparse.issparse(samples):
            return scale_columns(samples, self.factor)
        scaled = np.subtract(samples, 0.0 if self.mean is None else self.mean, dtype=np.float64)
        scaled /= self.norm if self.spread is None else self.spread * self.norm
        return scaled


def fit_scaling(method: str, samples: Samples, rows: Indices, weights: Vector) -> Scaling:
    """`rows` and `weights` stand for all of `samples`, with equal rows merged."""
    columns = (_SparseColumns if sparse.issparse(samples) else _DenseColumns)(samples, rows, weights)
    low, high = columns.low, columns.high
    if (peak := max(-low.min(initial=0), high.max(initial=0))) > _LARGEST_VALUE:
        raise InputError(f"the samples hold a value of size {peak:.3g}; the limit is {_LARGEST_VALUE:g}")
    varies = high > low
    if method == "none" or not varies.any():
        return Scaling("standard" if method == "auto" else method)
    if method == "rms" or (method == "auto" and _suits_rms(columns, varies, samples.shape[1])):
        squares = columns.mean_of(np.square)
        # Where we chose the method, a constant column must not widen the kernel.
        return Scaling("rms", float(np.sqrt(squares.sum(where=varies | (method == "rms")))) or 1.0)
    mean = np.where(varies, columns.mean_of(lambda values: values), low)
    deviation = np.sqrt(columns.variance(mean))
    varies &= deviation > 0
    norm = float(np.sqrt(max(1, varies.sum())))
    if isinstance(columns, _DenseColumns):
        return Scaling("standard", norm, mean, np.where(varies, deviation, 1))
    spread = np.ones(samples.shape[1])
    spread[columns.used[varies]] = deviation[varies]
    return Scaling("standard", norm, None, spread)


class _DenseColumns:
    def __init__(self, samples: Samples, rows: Indices, weights: Vector) -> None:
        self._samples, self._rows, self._shares = samples, rows, weights / weights.sum()
        self._tiles = row_tiles(samples, len(rows))
        ends = np.concatenate(
            spread(
                lambda at: [samples[at].min(axis=0), samples[at].max(axis=0)],
                row_tiles(samples, len(samples)),
            )
        ).astype(float)
        self.low, self.high = ends.min(axis=0), ends.max(axis=0)

    def mean_of(self, function: Callable[[Vector], Vector]) -> Vector:
        def share(at: slice) -> Vector:
            return self._shares[at] @ function(self._samples[self._rows[at]].astype(float, copy=False))

        return np.sum(spread(share, self._tiles), axis=0)

    def variance(self, mean: Vector) -> Vector:
        return self.mean_of(lambda values: np.square(values - mean))


class _SparseColumns:
    """Only the columns that hold a value."""

    def __init__(self, samples: Samples, rows: Indices, weights: Vector) -> None:
        samples = samples[rows]
        self.used, self._column = np.unique(samples.indices, return_inverse=True)
        self._values, self._shares = samples.data, np.repeat(weights / weights.sum(), np.diff(samples.indptr))
        full = np.bincount(self._column, minlength=len(self.used)) == len(rows)
        self.low, self.high = np.where(full, np.inf, 0), np.where(full, -np.inf, 0)
        np.minimum.at(self.low, self._column, self._values)
        np.maximum.at(self.high, self._column, self._values)

    def mean_of(self, function: Callable[[Vector], Vector]) -> Vector:
        """`function` must map 0 to 0."""
        return np.bincount(self._column, self._shares * function(self._values), len(self.used)).astype(float)

    def variance(self, mean: Vector) -> Vector:
        zeros = np.maximum(1 - self.mean_of(np.ones_like), 0)
        return self.mean_of(lambda values: np.square(values - mean[self._column])) + zeros * mean**2


def _suits_rms(columns: _DenseColumns | _SparseColumns, varies: np.ndarray, width: int) -> bool:
    """Pixel-like or mostly zeros: standardising would blow up the columns that are nearly empty."""
    ranges = (columns.high - columns.low)[varies]
    if width >= 64 and columns.low[varies].min() >= 0 and np.quantile(ranges, 0.25) >= ranges.max() / 4:
        return True
    return bool(columns.mean_of(lambda values: values != 0)[varies].mean() < 0.5 - 1e-9)
