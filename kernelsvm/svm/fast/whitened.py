"""`Restarted(TwoOperatorFBF(...))`, specialised to two matrix products a step.

The problem is min over z, max over v in a box, of ⟨v, Qz + residual⟩, where Q has orthonormal columns,
so that the step is 0.99 whatever the data. The metric is 1/ω on z and ω on v. With t = 0.99/ω, s = 0.99ω:

    p1 = z − t Qᵀv        p2 = clip(v + s(Qz + residual))
    z⁺ = z − t Qᵀp2       v⁺ = p2 − st QQᵀv

v is kept as a clipped part plus Qg, so Qᵀv follows from QᵀQ = I without a product. Everything is a
displacement from the anchor, so that float32 resolves small steps too.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernelsvm.splitting.operators import Vector
from kernelsvm.splitting.restarts import CHECK_EVERY, RestartRule

STEP = 0.99
_THETA = STEP**2


class WhitenedFBF:
    def __init__(self, Q: NDArray[Any], balance: float) -> None:
        self.Q, self.balance, self.steps = Q, balance, 0
        self._rule = RestartRule()

    def run_to_restart(
        self, residual: Vector, slope: Vector, lower: Vector, upper: Vector, most: int
    ) -> tuple[Vector, Vector]:
        """From an anchor with this residual, Qᵀv = `slope`, and room from `lower` to `upper` for v.

        Returns (p1, p2) as displacements, at the next restart or once `steps` has reached `most`.
        """
        Q, dtype, s = self.Q, self.Q.dtype, STEP * self.balance
        push, lower, upper = (s * residual).astype(dtype), lower.astype(dtype), upper.astype(dtype)
        # Rows: g + s·z, s·z, Qᵀv, Qᵀp2 of the displacement, and the anchor's Qᵀv.
        small, following = np.zeros((2, 5, Q.shape[1]), dtype)
        small[2] = small[4] = following[4] = slope
        clipped, p2 = np.zeros((2, len(Q)), dtype)
        age, Qt = 0, Q.T
        while True:
            for left, (weight, mixing) in zip(
                range(CHECK_EVERY - 1, -1, -1), _halpern(age, dtype), strict=True
            ):
                np.dot(Q, small[0], out=p2)
                p2 += clipped
                p2 += push
                np.minimum(np.maximum(p2, lower, out=p2), upper, out=p2)
                np.dot(Qt, p2, out=small[3])
                if left == 0:
                    age, self.steps = age + CHECK_EVERY, self.steps + CHECK_EVERY
                    if (
                        self._rule.is_due(self._length(small, p2 - clipped), age, self.steps)
                        or self.steps >= most
                    ):
                        return self._restart((small[1] - _THETA * small[2]) / s, p2)
                np.dot(mixing, small, out=following[:3])
                np.multiply(p2, weight, out=clipped)
                small, following = following, small

    def _length(self, small: NDArray[Any], moved: NDArray[Any]) -> float:
        moved -= self.Q @ (_THETA * small[2] + small[0] - small[1])
        slope = small[3] + small[4]
        return float((_THETA * (slope @ slope) + moved @ moved) / self.balance) ** 0.5

    def _restart(self, p1: NDArray[Any], p2: NDArray[Any]) -> tuple[Vector, Vector]:
        self.balance = rebalanced(self.balance, float(np.linalg.norm(p1)), float(np.linalg.norm(p2)))
        return p1.astype(np.float64), p2.astype(np.float64)


def rebalanced(balance: float, primal_move: float, dual_move: float) -> float:
    """ω after a restart: halfway, in the logarithm, to the ratio of the two moves."""
    if not (primal_move > 0 and dual_move > 0):
        return balance
    return min(max((balance * dual_move / primal_move) ** 0.5, 1e-4), 1e4)


@functools.lru_cache(maxsize=256)
def _halpern(age: int, dtype: np.dtype) -> list[tuple[Any, NDArray[Any]]]:
    """For each of the next steps j: λ = j/(j+1), and the matrix that advances the small vectors."""
    steps = []
    for j in range(age + 1, age + CHECK_EVERY + 1):
        weight = j / (j + 1)
        g = np.array([0, 0, -_THETA * weight, 0, 0])
        z = weight * np.array([0, 1, 0, -_THETA, -_THETA])
        steps.append((dtype.type(weight), np.array([g + z, z, g + np.array([0, 0, 0, weight, 1])], dtype)))
    return steps
