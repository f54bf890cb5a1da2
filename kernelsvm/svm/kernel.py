"""The Gaussian kernel exp(−‖z − z'‖²/2) on z = sample/σ, in tiles, with BLAS."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.samples import Indices, Samples, on_columns, row_tiles, scale_columns
from kernelsvm.svm.threads import spread, tiles

_FAR = 1e4
"""Past this ‖z‖²/2, the expansion ‖z‖² − 2⟨z, z'⟩ + ‖z'‖² cancels badly even in float64."""
_FLOAT32_FLOOR = -40.0
"""The least float32 exponent. Smaller values would lead to subnormal numbers, which are slow."""
_Band = Iterator[tuple[slice, slice, NDArray[Any]]]


@dataclass(frozen=True)
class Points:
    values: Samples
    """Dense rows are (z, 1, −‖z‖²/2), so that one matrix product gives the exponent. Sparse rows are z."""
    halves: Vector
    """‖z‖²/2."""
    outside: Vector
    """The part of `halves` from columns that `values` leaves out."""

    def __len__(self) -> int:
        return len(self.halves)

    def __getitem__(self, at: slice | Indices) -> "Points":
        return Points(self.values[at], self.halves[at], self.outside[at])

    @cached_property
    def as_left_factor(self) -> Samples:
        if sparse.issparse(self.values):
            return self.values
        swapped = self.values.copy()
        swapped[:, -2:] = self.values[:, :-3:-1]
        return swapped

    @cached_property
    def as_right_factor(self) -> Samples:
        return self.values.T.tocsr() if sparse.issparse(self.values) else self.values.T


class Kernel:
    """The kernel on `samples[rows]`, each multiplied by `factor`. Nothing is copied until it is asked for.

    Only differences matter, so dense points are centred, which keeps rounding small, and columns that
    never vary are left out.
    """

    def __init__(self, samples: Samples, rows: Indices, factor: float | Vector) -> None:
        self._samples, self._rows, self._factor = samples, rows, factor
        self.size, self.is_sparse = len(rows), sparse.issparse(samples)
        if self.is_sparse:
            own = samples[rows]
            self._columns = np.unique(own.indices)
            self.terms = int(np.diff(own.indptr).max())
            return
        first = samples[rows[0]]
        differing = spread(lambda at: (samples[rows[at]] != first).any(axis=0), row_tiles(samples, len(rows)))
        varies = np.any(differing, axis=0)
        self._columns, self._constant = np.flatnonzero(varies), np.flatnonzero(~varies)
        self._centre = np.where(
            varies, samples[rows[:: 1 + len(rows) // 256]].mean(axis=0, dtype=float), first
        )
        self._factor = np.broadcast_to(factor, samples.shape[1])
        self.terms = len(self._columns)

    def points(self, at: slice | Indices = slice(None), dtype: DTypeLike = np.float64) -> Points:
        """Its own samples."""
        rows = self._rows[at]
        if self.is_sparse:
            return self.embed(self._samples[rows], dtype)
        points = Points(
            np.empty((len(rows), self.terms + 2), dtype), np.empty(len(rows)), np.zeros(len(rows))
        )
        spread(
            lambda tile: self._fill(points[tile], self._samples[rows[tile]]),
            row_tiles(self._samples, len(rows)),
        )
        return points

    def embed(self, samples: Samples, dtype: DTypeLike = np.float64, beyond: Vector | float = 0.0) -> Points:
        """Any samples. `beyond` is each one's ‖z‖² in columns that the kernel's samples don't have."""
        if self.is_sparse:
            values, outside = on_columns(scale_columns(samples, self._factor), self._columns)
            outside = (outside + beyond) / 2
            return Points(values.astype(dtype), values.power(2).sum(axis=1) / 2 + outside, outside)
        rest = (samples[:, self._constant] - self._centre[self._constant]) * self._factor[self._constant]  # type: ignore[index]
        outside = (np.einsum("ij,ij->i", rest, rest) + beyond) / 2
        points = Points(np.empty((len(samples), self.terms + 2), dtype), np.empty(len(samples)), outside)
        self._fill(points, samples)
        return points

    def _fill(self, points: Points, samples: Samples) -> None:
        z = samples.take(self._columns, axis=1).astype(float, copy=False)
        with np.errstate(over="ignore"):
            z -= self._centre[self._columns]
            z *= self._factor[self._columns]  # type: ignore[index]
            points.halves[:] = np.einsum("ij,ij->i", z, z) / 2 + points.outside
            if not points.halves.max(initial=0) < 1e300:  # so far away that its kernel values are 0 anyway
                np.clip(z, -1e145, 1e145, out=z)
                points.halves[:] = np.einsum("ij,ij->i", z, z) / 2 + np.minimum(points.outside, 1e300)
            points.values[:, :-2], points.values[:, -2], points.values[:, -1] = z, 1, -points.halves

    def product(self, at: Indices, columns: Indices, weights: NDArray[Any]) -> NDArray[Any]:
        """K[at, columns] @ weights in float64, never holding that block."""

        def left(tile: slice) -> Points:
            return self.embed(self._samples[self._rows[at[tile]]])

        return kernel_product(left, len(at), self.points(columns), weights)

    def symmetric_product(self, at: Indices, weights: NDArray[Any]) -> NDArray[Any]:
        """K[at, at] @ weights in float64, from one triangle."""

        def band(parts: _Band) -> NDArray[Any]:
            total = np.zeros_like(weights)
            for rows, columns, tile in parts:
                total[rows] += tile @ weights[columns]
                if columns != rows:
                    total[columns] += tile.T @ weights[rows]
            return total

        return np.sum(_over_triangle(self.points(at), band), axis=0)

    def matrix(self, dtype: DTypeLike) -> NDArray[Any]:
        """The whole Gram matrix, exactly symmetric. It is computed in float64, whatever it is stored in."""
        gram = np.empty((self.size, self.size), dtype)

        def band(parts: _Band) -> None:
            for rows, columns, tile in parts:
                if columns == rows:
                    tile = (tile + tile.T) / 2
                    np.fill_diagonal(tile, 1)
                if gram.dtype == np.float32:
                    tile[tile < np.exp(_FLOAT32_FLOOR)] = 0
                gram[rows, columns], gram[columns, rows] = tile, tile.T

        _over_triangle(self.points(), band)
        return gram


def _over_triangle(points: Points, band: Callable[[_Band], Any]) -> list[Any]:
    """`band` gets the tiles of one band of rows, up to the diagonal. The longest bands go first."""
    cuts = [(at, points[at]) for at in tiles(len(points), 512)]

    def one(index: int) -> Any:
        rows, left = cuts[index]
        return band((rows, columns, _tile(left, right)) for columns, right in cuts[: index + 1])

    return spread(one, range(len(cuts) - 1, -1, -1))


def kernel_block(left: Points, right: Points, out: NDArray[Any] | None = None) -> NDArray[Any]:
    """Kernel values, in the points' precision."""
    block = np.empty((len(left), len(right)), left.values.dtype) if out is None else out
    if sparse.issparse(left.values) or len(left) > len(right):
        spread(lambda at: _tile(left[at], right, block[at]), tiles(len(left), 128))
    else:
        width = 1024 if len(right) > 1024 or len(left) * right.values.size < 1e7 else len(right) // 2 + 1
        spread(lambda at: _tile(left, right[at], block[:, at]), tiles(len(right), width))
    return block


def kernel_product(
    left: Callable[[slice], Points], count: int, right: Points, weights: NDArray[Any]
) -> NDArray[Any]:
    """K(left, right) @ weights, for `count` points that `left` makes a tile at a time."""
    pieces = [(right[at], weights[at]) for at in tiles(len(right), 2048)]

    def rows(at: slice) -> NDArray[Any]:
        points = left(at)
        return np.sum([_tile(points, piece) @ share for piece, share in pieces], axis=0)

    return np.concatenate(spread(rows, tiles(count, 384)))


def _tile(left: Points, right: Points, out: NDArray[Any] | None = None) -> NDArray[Any]:
    if sparse.issparse(left.values):
        exponent = (left.as_left_factor @ right.as_right_factor).toarray(out=out)
        exponent -= left.halves[:, None].astype(exponent.dtype)
        exponent -= right.halves.astype(exponent.dtype)
    else:
        exponent = np.matmul(left.as_left_factor, right.as_right_factor, out=out)
    farthest = left.halves.max(initial=0)
    if farthest > _FAR:
        _redo_far_neighbours(left, right, exponent)
    if exponent.dtype == np.float32 and 2 * (farthest + right.halves.max(initial=0)) > -_FLOAT32_FLOOR:
        np.clip(exponent, _FLOAT32_FLOOR, 0, out=exponent)
    return np.exp(exponent, out=exponent)


def _redo_far_neighbours(left: Points, right: Points, exponent: NDArray[Any]) -> None:
    """Take the exponents of points that are near each other, but far from the centre, from differences."""
    limit = np.where(left.halves > _FAR, -50 - 1e-12 * left.halves, np.inf)
    rows, columns = np.nonzero(exponent > limit[:, None])
    for at in row_tiles(left.values, len(rows)):
        difference = left.values[rows[at]] - right.values[columns[at]]
        squares = difference.power(2) if sparse.issparse(difference) else np.square(difference[:, :-2])
        exponent[rows[at], columns[at]] = -squares.sum(axis=1) / 2 - left.outside[rows[at]]
