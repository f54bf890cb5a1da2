"""The ℓ1 problem on a working set: minimise Σ costᵢ max(0, 1 − (Lc)ᵢ) + ‖c‖₁.

Both terms are dual blocks of A = [L; I], with w = (−a, u) in a box. A diagonal dual metric D gives long
steps to the rows that look tight and short ones to the rest, and the primal metric AᵀDA whitens what
remains. Both are renewed as the iterate shows which rows are tight (Vũ, Theorem 3.1).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.linalg import lapack

from kernelsvm.splitting.loop import relative_gap
from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.fast.whitened import WhitenedFBF
from kernelsvm.svm.fast.whitening import whiten

_FIRST_SPAN = 200
"""Steps under the first metric; each later one is kept a fifth longer."""


@dataclass
class L1Subproblem:
    L: NDArray[np.float64]
    costs: Vector
    coef: Vector
    weights: Vector
    steps: int = 0

    def __post_init__(self) -> None:
        self._rows, centres = self.L.shape
        self._lower = np.r_[-self.costs, -np.ones(centres)]
        self._upper = np.r_[np.zeros(self._rows), np.ones(centres)]
        self._start_from(self.coef, self.weights)
        self._first_coef, self._first_value = self.coef, self._value(self.coef, self._residual[: self._rows])

    def _start_from(self, coef: Vector, weights: Vector) -> None:
        self.coef, self._w = coef, np.r_[-weights, np.clip(weights @ self.L, -1, 1)]
        self._evaluate()

    def solve(self, tol: float, most_steps: int, dtype: DTypeLike, pause: Callable[[], bool]) -> bool:
        """Whether a sparse `coef` came within `tol` of the bound from `weights`."""
        least_steps = min(_FIRST_SPAN, len(self.coef) // 10)  # a large metric is too dear to use briefly
        span, balance = float(_FIRST_SPAN), 1.0
        while True:
            root = np.sqrt(self._dual_metric())
            normal, inverse, Q = whiten(self.L, root, dtype)
            method = WhitenedFBF(Q, balance)
            while method.steps < span:
                before, room = method.steps, (self._lower - self._w, self._upper - self._w)
                low, high = room[0] / root, room[1] / root
                slope = inverse.T @ (self._w[self._rows :] - self._correlations)
                dz, dv = method.run_to_restart(root * self._residual, slope, low, high, int(span))
                self.steps += method.steps - before
                self.coef = self.coef + inverse @ dz
                # What was clipped in float32 lands exactly on its limit.
                moved = np.clip(self._w + root * dv, self._lower, self._upper)
                self._w = np.select(
                    [dv <= low.astype(dtype), dv >= high.astype(dtype)], [self._lower, self._upper], moved
                )
                self._evaluate()
                # No optimum is this large. Weights far from feasible have flung c out, and the metric,
                # which follows the size of c, would fling it further.
                if has_run_away := np.abs(self.coef).sum() > 10 * self._first_value:
                    self._start_from(
                        self._first_coef, self.weights / max(1, np.abs(self._correlations).max())
                    )
                if self._gap <= tol and self.steps >= least_steps and self._prune(normal, 2 * tol):
                    return True
                if self.steps >= most_steps or pause():
                    self._prune(normal, 2 * self._gap)
                    return False
                if has_run_away:
                    method.balance = 1.0
                    break
            span, balance = span * 1.2, method.balance

    def _evaluate(self) -> None:
        self.weights = -self._w[: self._rows]
        self._residual = np.r_[self.L @ self.coef - 1, self.coef]
        self._correlations = self.weights @ self.L
        self._bound = self.weights.sum() / max(1, np.abs(self._correlations).max())
        self._gap = relative_gap(self._value(self.coef, self._residual[: self._rows]), self._bound)

    def _value(self, coef: Vector, excess: Vector) -> float:
        return float(self.costs @ np.maximum(-excess, 0) + np.abs(coef).sum())

    def _dual_metric(self) -> Vector:
        """Room to move over the push to move, as in an interior-point method, softened by the gap."""
        sizes = [self._rows, len(self.coef)]
        dual_scale = np.repeat([_typical(self.weights[:-1], self.costs.min()), 1], sizes)
        residual_scale = np.repeat([1.5, 2 * _typical(np.abs(self.coef), 1)], sizes)
        room = np.where(self._residual > 0, self._upper - self._w, self._w - self._lower)
        soft = max(0.45 * self._gap**0.5, 1e-3)
        ratio = (np.minimum(room / dual_scale, 1) + soft) / (np.abs(self._residual) / residual_scale + soft)
        return ratio * dual_scale / residual_scale

    def _prune(self, normal: NDArray[np.float64], tol: float) -> bool:
        """Zero the centres whose constraint is slack, and let the others make up for them in the metric."""
        signs = self._w[self._rows :]
        kept = np.flatnonzero((np.abs(signs) == 1) & (signs * self.coef > 0))
        coef = np.zeros_like(self.coef)
        if len(kept):
            pull = (normal @ self.coef)[kept]
            _, coef[kept], failed = lapack.dposv(normal[kept][:, kept].T, pull, lower=1, overwrite_a=1)
            if failed:
                return False
        if relative_gap(self._value(coef, self.L @ coef - 1), self._bound) > tol:
            return False
        self.coef = coef
        return True


def _typical(values: Vector, otherwise: float) -> float:
    positive = values[values > 0]
    return max(float(positive.mean()), 1e-6 * otherwise) if len(positive) else otherwise
