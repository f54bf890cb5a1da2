"""The half-space projection step, and the stochastic proximal-point method that is built on it.

Combettes and Madariaga, "Stochastic Classical and Block-Iterative Splitting Methods".
"""

import numpy as np
from numpy.typing import ArrayLike

from kernelsvm.splitting.method import Errors, NumberSequence, SplittingMethod, sequence
from kernelsvm.splitting.operators import Operator, Vector
from kernelsvm.splitting.schedules import Active


def half_space_step(
    x: Vector, w: Vector, normal: Vector, slack: float = 0.0, relaxation: float = 1.0
) -> Vector:
    """The relaxed projection of x on the half-space {u : ⟨u − w, normal⟩ ≤ slack}.

    For 0 ∈ Wx + Cx with C α-cocoercive, take w* ∈ Ww and any q: with normal = w* + Cq and
    slack = ‖w − q‖²/4α, the half-space holds every solution.
    """
    # einsum stays clear of NumPy's BLAS, whose threads would compete with SciPy's.
    excess = np.einsum("i,i", x - w, normal) - slack
    if not excess > 0:
        return x
    return x - (relaxation * excess / np.einsum("i,i", normal, normal)) * normal


class ProximalPoint(SplittingMethod):
    """Finds 0 ∈ Ax. The relaxations may be random, and the resolvent is off by −e."""

    error_names = ("e",)

    def __init__(
        self,
        A: Operator,
        start: ArrayLike,
        *,
        step: NumberSequence = 1.0,
        relaxation: NumberSequence = 1.0,
        errors: Errors | None = None,
    ) -> None:
        super().__init__((1, 0), None, 0, errors)
        self.A, self.x = A, np.array(start, dtype=np.float64)
        self.step_size = sequence(step, "step")
        self._relaxation = sequence(relaxation, "relaxation", below=2)

    def _iterate(self, primal: Active, dual: Active) -> None:
        gamma, add = self.step_size(self.iterations), self._with_errors()
        w = -add("e", -self.A.prox(self.x, gamma))
        self.x = half_space_step(self.x, w, (self.x - w) / gamma, 0.0, self._relaxation(self.iterations))
