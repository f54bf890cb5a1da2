"""The primal metric of the ℓ1 subproblem, which is most of its cost once there are many centres."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.linalg import lapack

from kernelsvm.svm.threads import spread, tiles

_WORTH_THREADS = 3e7
"""Rows × centres²."""
_BAND = 160
_FLOAT32_CANCELLATION = 3e3
"""If the terms of Q's columns are larger than this, summing them in float32 would spoil QᵀQ = I."""


def whiten(L: NDArray[np.float64], root: NDArray[np.float64], dtype: DTypeLike) -> tuple[NDArray[Any], ...]:
    """For A = [L; I] and D = diag(root)²: N = AᵀDA = RᵀR, R⁻¹, and Q = √D A R⁻¹."""
    rows, centres = L.shape
    scaled, is_large = L * root[:rows, None], rows * centres**2 > _WORTH_THREADS
    normal, *others = spread(lambda at: scaled[at].T @ scaled[at], tiles(rows, rows // (1 + is_large) + 1))
    for other in others:
        normal += other
    diagonal = normal.reshape(-1)[:: centres + 1]
    # The floor keeps N positive definite in float64, and only shortens the steps.
    diagonal += np.maximum(root[rows:] ** 2, 1e-13 * diagonal.sum())
    inverse = lapack.dtrtri(lapack.dpotrf(normal.T, lower=1)[0], lower=1, overwrite_c=1)[0].T
    Q = np.empty((len(root), centres), dtype)
    np.multiply(inverse, root[rows:, None], out=Q[rows:], casting="same_kind")
    left, right = scaled, inverse
    if np.einsum("k,kj,kj->j", diagonal, inverse, inverse).max() < _FLOAT32_CANCELLATION**2:
        left, right = scaled.astype(dtype, copy=False), inverse.astype(dtype, copy=False)

    def fill(band: slice) -> None:
        Q[:rows, band] = left[:, : band.stop] @ right[: band.stop, band]  # R⁻¹ is upper triangular

    spread(fill, tiles(centres, _BAND if is_large else centres)[::-1])
    return normal, inverse, Q
