"""The random block-coordinate fixed-point iteration.

Combettes and Pesquet, "Stochastic quasi-Fejér block-coordinate fixed point iterations with random
sweeping": Theorem 3.2 (Krasnosel'skiĭ–Mann) and Theorem 4.1 (two layers).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kernelsvm.splitting.method import Errors, NumberSequence, SplittingMethod, sequence
from kernelsvm.splitting.operators import Vector
from kernelsvm.splitting.schedules import Active, Schedule, cut


class FixedPoint(SplittingMethod):
    """Finds x = T(x) for a nonexpansive T or, given `inner`, x = T(inner(x)) for two averaged maps.

    `T(x, at)` returns only the coordinates in the slice `at`, so an inactive block costs nothing.
    """

    error_names = ("a", "b")

    def __init__(
        self,
        T: Callable[[Vector, slice], Vector],
        start: ArrayLike,
        *,
        inner: Callable[[Vector], Vector] | None = None,
        relaxation: NumberSequence = 0.5,
        blocks: int = 1,
        schedule: Schedule | None = None,
        errors: Errors | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__((blocks, 0), schedule, seed, errors)
        self._outer, self._inner = T, inner
        self._relaxation = sequence(relaxation, "relaxation", below=2)
        self.x = np.array(start, dtype=np.float64)
        self._slices = cut(len(self.x), blocks)

    def _iterate(self, primal: Active, dual: Active) -> None:
        relaxation, add = self._relaxation(self.iterations), self._with_errors()
        y = add("b", self._inner(self.x) if self._inner else self.x).copy()
        for i in primal:
            at = self._slices[i]
            self.x[at] += relaxation * (add("a", self._outer(y, at), at) - self.x[at])
