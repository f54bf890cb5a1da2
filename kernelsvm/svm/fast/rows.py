"""Kernel rows on demand, in a cache of bounded size."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.certificate import Estimate
from kernelsvm.svm.kernel import Kernel, kernel_block
from kernelsvm.svm.samples import Indices
from kernelsvm.svm.threads import spread, tiles

_GROUP = 64
"""Rows that are summed in the cache's own precision; the groups are summed in float64."""
_BATCH = 512


class RowCache:
    """When it is full, the rows that were used longest ago go first."""

    def __init__(self, kernel: Kernel, dtype: DTypeLike, budget: float) -> None:
        self.kernel, self.dtype = kernel, np.dtype(dtype)
        self.points = kernel.points(dtype=dtype)
        capacity = int(np.clip(budget // (kernel.size * self.dtype.itemsize), 1, kernel.size))
        self._slab = np.empty((capacity, kernel.size), dtype)  # takes memory only as it is written
        self._slot_of, self._row_in = np.full(kernel.size, -1), np.full(capacity, -1)
        self._last_use, self._clock, self._filled = np.zeros(capacity, dtype=int), 0, 0

    def block(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        """K[rows, columns]. Rows that are not cached are computed for these columns only."""
        block = np.empty((len(rows), len(columns)), self.dtype)
        slots = self._slot_of[rows]
        for position in np.flatnonzero(slots >= 0).tolist():
            self._slab[slots[position]].take(columns, out=block[position], mode="clip")
        if (missing := slots < 0).any():
            block[missing] = kernel_block(self.points[rows[missing]], self.points[columns])
        return block

    def product(self, weights: Vector, needed_next: Indices | None = None) -> Vector:
        """K @ weights, from the rows whose weight is not zero.

        Each batch of new rows reads all the points, so the rows `needed_next` join this one.
        """
        rows = np.flatnonzero(weights)
        total = self._combine(rows[self._slot_of[rows] >= 0], weights)
        missing = rows if needed_next is None else np.union1d(rows, needed_next)
        missing = missing[self._slot_of[missing] < 0]
        batch = _BATCH if self.has_room_for_all else min(_BATCH, len(self._slab) // 4 + 1)
        for part in np.array_split(missing, -(-len(missing) // batch)) if len(missing) else ():
            self._load(part)
            total += self._combine(part[weights[part] != 0], weights)
        return total

    @property
    def has_room_for_all(self) -> bool:
        return len(self._slab) == self.kernel.size

    def times(self, vectors: NDArray[Any]) -> NDArray[np.float64]:
        """K @ vectors. It needs room for all rows."""
        if self._filled < self.kernel.size:
            self.product(np.zeros(self.kernel.size), needed_next=np.arange(self.kernel.size))
        narrowed = vectors.astype(self.dtype)
        by_slot = spread(lambda at: self._slab[at] @ narrowed, tiles(self.kernel.size, 4 * _BATCH))
        return np.concatenate(by_slot, dtype=np.float64)[self._slot_of]

    def estimate(self, weights: Vector) -> Estimate:
        """`product`, with a worst-case bound on its rounding error.

        The terms of an exponent total at most (‖zᵢ‖ + ‖zⱼ‖)²/2 in size, and no kernel value is above 1.
        """
        unit, sizes = float(np.spacing(np.ones((), self.dtype))) / 2, np.abs(weights)
        lengths = np.sqrt(2 * self.points.halves)
        per_term = (self.kernel.terms + 8) * unit
        spans = (sizes @ lengths**2 + 2 * (sizes @ lengths) * lengths + sizes.sum() * lengths**2) / 2
        growth = np.exp(min(4 * per_term * self.points.halves.max(), 100))
        return Estimate(
            self.product(weights), growth * (per_term * spans + (_GROUP + 16) * unit * sizes.sum())
        )

    def _combine(self, rows: Indices, weights: Vector) -> Vector:
        slots = self._slot_of[rows]
        self._clock += 1
        self._last_use[slots] = self._clock

        def part(at: slice) -> Vector:
            # A sparse product reads the rows in place, where indexing would copy them.
            count = at.stop - at.start
            groups = np.append(np.arange(0, count, _GROUP), count)
            entries = (weights[rows[at]].astype(self.dtype), slots[at], groups)
            selection = sparse.csr_array(entries, shape=(len(groups) - 1, len(self._slab)))
            return (selection @ self._slab).sum(axis=0, dtype=np.float64)

        return np.sum(spread(part, tiles(len(rows), max(_GROUP, 2_000_000 // self.kernel.size))), axis=0)

    def _load(self, rows: Indices) -> None:
        if self._filled + len(rows) <= len(self._slab):
            slots = np.arange(self._filled, self._filled + len(rows))
            kernel_block(self.points[rows], self.points, self._slab[slots[0] : slots[-1] + 1])
            self._filled += len(rows)
        else:
            slots, self._filled = np.argsort(self._last_use, kind="stable")[: len(rows)], len(self._slab)
            evicted = self._row_in[slots]
            self._slot_of[evicted[evicted >= 0]] = -1
            self._slab[slots] = kernel_block(self.points[rows], self.points)
        self._slot_of[rows], self._row_in[slots], self._last_use[slots] = slots, rows, self._clock
