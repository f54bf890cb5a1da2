"""The ℓ1 problem where a working set can't help: samples so far apart that most become centres.

Wide sparse data is like that. K is then a few large eigenvalues over a flat remainder, so a low-rank metric
whitens it well enough, with no factorisation. Q is no longer orthonormal, which would cost FBF four passes
over K a step; the reflected Halpern PDHG of Lu and Yang needs two, with the same blocks and restart rule.
"""

from collections.abc import Callable

import numpy as np

from kernelsvm.splitting.operators import Vector
from kernelsvm.splitting.restarts import CHECK_EVERY, RestartRule
from kernelsvm.svm.fast.rows import RowCache
from kernelsvm.svm.fast.whitened import STEP, rebalanced
from kernelsvm.svm.objective import Objective

_RANK = 256
_STEPS_A_ROUND = 3 * CHECK_EVERY


class DenseL1:
    """The state's rows are c, the hinge block's dual −a, the ℓ1 block's dual u, and the first two times K."""

    _state: np.ndarray
    _age: int

    def __init__(
        self, rows: RowCache, objective: Objective, coef: Vector, weights: Vector, rng: np.random.Generator
    ) -> None:
        self.rows, self._labels, self._costs = rows, objective.labels, objective.costs
        eigenvalues, self._basis = _largest_eigenpairs(rows, rng)
        floor = 1.5 * eigenvalues.min()  # the last estimates fall short of the eigenvalues that follow
        self._alpha = 0.35 * (2 + floor)
        # The metric is flat·I + basis·diag(extra)·basisᵀ, which is at least K² + α²I.
        self._flat, self._extra = floor**2 + self._alpha**2, 1.1 * eigenvalues**2 + 1e-9
        self._rule, self._balance, self.steps = RestartRule(), 0.2, 0
        self._restart(coef, -weights, rows.times(self._labels * weights).clip(-1, 1))

    def run_round(self, pause: Callable[[], bool]) -> tuple[Vector, Vector]:
        """Sparse coefficients, and dual weights."""
        for _ in range(_STEPS_A_ROUND):
            target = self._pdhg_step()
            self._age, self.steps = self._age + 1, self.steps + 1
            if self._age % CHECK_EVERY == 0 and self._is_due(target):
                self._balance = rebalanced(self._balance, *self._lengths(target - self._anchor))
                self._restart(*target[:3])
            else:
                self._state = (self._age * (2 * target - self._state) + self._anchor) / (self._age + 1)
            if pause():
                break
        return self._pruned(target[0], target[2]), -target[1]

    def _restart(self, c: Vector, w: Vector, u: Vector) -> None:
        self._anchor = np.array([c, w, u, self.rows.times(c), self.rows.times(self._labels * w)])
        self._state, self._age = self._anchor, 0

    def _pdhg_step(self) -> np.ndarray:
        (c, w, u, Kc, Kw), s = self._state, STEP * self._balance
        slope = Kw + u
        along = (slope @ self._basis) * self._extra / (self._flat + self._extra)
        dc = (self._basis @ along - slope) * (STEP / self._balance / self._flat)
        dKc = self.rows.times(dc)
        new_w = np.clip(w + s * (self._labels * (Kc + 2 * dKc) - 1), -self._costs, 0)
        new_u = np.clip(u + s * self._alpha**2 * (c + 2 * dc), -1, 1)
        return np.array([c + dc, new_w, new_u, Kc + dKc, Kw + self.rows.times(self._labels * (new_w - w))])

    def _lengths(self, move: np.ndarray) -> tuple[float, float]:
        c, w, u = move[:3]
        return (self._flat * c @ c + (c @ self._basis) ** 2 @ self._extra) ** 0.5, (
            w @ w + u @ u / self._alpha**2
        ) ** 0.5

    def _is_due(self, target: np.ndarray) -> bool:
        primal, dual = self._lengths(target - self._state)
        return self._rule.is_due(
            (self._balance * primal**2 + dual**2 / self._balance) ** 0.5, self._age, self.steps
        )

    def _pruned(self, c: Vector, u: Vector) -> Vector:
        """The nearest point, in the metric, that is zero wherever a centre's constraint is slack."""
        kept = np.abs(u) == 1
        basis, coef = self._basis[kept], np.where(kept, c, 0)
        coef[kept] += basis @ np.linalg.solve(
            np.diag(self._flat / self._extra) + basis.T @ basis, (c - coef) @ self._basis
        )
        return coef


def _largest_eigenpairs(rows: RowCache, rng: np.random.Generator) -> tuple[Vector, np.ndarray]:
    """By subspace iteration."""
    image = rng.standard_normal((rows.kernel.size, _RANK))
    for _ in range(4):
        basis = np.linalg.qr(image)[0]
        image = rows.times(basis)
    eigenvalues, rotation = np.linalg.eigh(basis.T @ image)
    return eigenvalues, basis @ rotation
