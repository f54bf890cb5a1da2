"""The primal metric of the ℓ1 subproblem, which is most of its cost once there are many centres.

A large one is built in pieces, so that a request to stop need not wait for all of it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.fast import triangular
from kernelsvm.svm.threads import spread, tiles

Matrix = NDArray[np.float64]

_LANES = 16
"""Q's rows are padded with zeros to a multiple of this, so that vector instructions leave no remainder."""
_WORTH_THREADS = 5e7
"""Rows × centres². Below this, handing half of the work to another thread costs more than it saves."""
_PIECE = 512
"""Rows or centres in one call of BLAS: enough for its full speed, few enough to return soon."""
_LEAST_PIVOT = 1e-13
"""As a share of N's trace. It keeps N positive definite in float64, at the price of shorter primal steps."""
_FLOAT32_CANCELLATION = 3e3
"""If the terms of Q's columns are larger than this, summing them in float32 would spoil QᵀQ = I."""


@dataclass(frozen=True)
class Metric:
    """For A = [L; I] and D = diag(root)²: N = AᵀDA = RᵀR, and Q = √D A R⁻¹."""

    root: Vector
    normal: Matrix
    """N's upper triangle."""
    inverse: Matrix
    """R⁻¹."""
    Q: NDArray[Any]


def whiten(
    L: Matrix, root: Vector, dtype: DTypeLike = np.float32, pause: Callable[[], bool] = lambda: False
) -> Metric | None:
    """None if `pause` said so. The centres' part of `root` is raised where N would be nearly singular."""
    rows, centres = L.shape
    normal, inverse = np.zeros((centres, centres)), np.empty((centres, centres))
    Q = np.zeros((len(root), -(-centres // _LANES) * _LANES), dtype)
    metric = Metric(root.copy(), normal, inverse, Q)
    is_large = rows * centres**2 > _WORTH_THREADS
    pieces = tiles(rows, min(_PIECE, rows // 2 + 1) if is_large else rows)
    batches = [pieces[first : first + 2] for first in range(0, len(pieces), 2)]
    for stage in _sum_normal(metric, L, batches), _invert_factor(metric), _fill_Q(metric, L, batches):
        for _ in stage:
            if is_large and pause():
                return None
    return metric


def _sum_normal(metric: Metric, L: Matrix, batches: list[list[slice]]) -> Iterator[None]:
    """Two threads keep a sum each, and the second borrows the room of R⁻¹."""
    sums, rows = [metric.normal, metric.inverse][: len(batches[0])], len(L)
    for total in sums[1:]:
        total.fill(0)

    def add(task: tuple[Matrix, slice]) -> None:
        total, at = task
        triangular.add_gram(total, L[at] * metric.root[at, None])

    for batch in batches:
        spread(add, list(zip(sums, batch, strict=True)))
        yield
    for total in sums[1:]:
        sums[0] += total
    diagonal = metric.normal.reshape(-1)[:: len(metric.normal) + 1]
    np.maximum(metric.root[rows:], (_LEAST_PIVOT * diagonal.sum()) ** 0.5, out=metric.root[rows:])
    diagonal += metric.root[rows:] ** 2


def _invert_factor(metric: Metric) -> Iterator[None]:
    """Block Cholesky. A band of R's columns is inverted as soon as it is final, beside the next update."""
    matrix = metric.inverse
    matrix[:] = metric.normal
    for band in tiles(len(matrix), _PIECE):
        triangular.factor(matrix[band, band])
        tasks = [partial(_invert_band, matrix, band)]
        if band.stop < len(matrix):
            beside, rest = matrix[band, band.stop :], matrix[band.stop :, band.stop :]
            triangular.divide_by_transpose(beside, matrix[band, band])
            tasks.append(partial(triangular.add_gram, rest, beside, times=-1))
        spread(lambda task: task(), tasks)
        yield


def _invert_band(matrix: Matrix, band: slice) -> None:
    """The columns before it hold R⁻¹ already."""
    triangular.invert(matrix[band, band])
    if band.start:
        above, done = matrix[: band.start, band], matrix[: band.start, : band.start]
        triangular.multiply_on_right(above, matrix[band, band])
        triangular.multiply_on_left(above, done, times=-1)


def _fill_Q(metric: Metric, L: Matrix, batches: list[list[slice]]) -> Iterator[None]:
    (rows, centres), root, inverse = L.shape, metric.root, metric.inverse
    Q = metric.Q[:, :centres]
    np.multiply(inverse, root[rows:, None], out=Q[rows:], casting="same_kind")
    terms = np.einsum("k,kj,kj->j", metric.normal.diagonal(), inverse, inverse)
    if terms.max() < _FLOAT32_CANCELLATION**2:
        inverse = inverse.astype(Q.dtype, copy=False)

    def fill(at: slice) -> None:
        scaled = Q[at] if Q.dtype == inverse.dtype else np.empty_like(L[at])
        np.multiply(L[at], root[at, None], out=scaled, casting="same_kind")
        triangular.multiply_on_right(scaled, inverse)
        Q[at] = scaled

    for batch in batches:
        spread(fill, batch)
        yield
