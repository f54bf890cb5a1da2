"""The forward-backward-forward method for 0 ∈ Ax + Bx.

With random sweeping it is Kastner's Algorithm 2. With a metric it is Theorem 3.1 of Vũ, "Almost sure
convergence of the forward-backward-forward splitting algorithm".
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernelsvm.splitting.method import Errors, NumberSequence, SplittingMethod, sequence
from kernelsvm.splitting.operators import Operator, Vector, lipschitz_of
from kernelsvm.splitting.schedules import Active, Schedule, cut

Metric = ArrayLike | Callable[[int], ArrayLike]


class TwoOperatorFBF(SplittingMethod):
    """A is used through its resolvent; B is monotone and Lipschitz.

    `metric` is Uₙ: a positive number, a diagonal or a positive definite matrix, or a function of n that
    returns one. A's resolvent then gets step·Uₙ as its step. The default step is 0.99/(‖B‖·‖U₀‖).
    """

    stored = ("p",)
    error_names = ("a", "b", "c")

    def __init__(
        self,
        A: Operator,
        B: Operator,
        start: ArrayLike,
        *,
        step: NumberSequence | None = None,
        metric: Metric = 1.0,
        blocks: int = 1,
        schedule: Schedule | None = None,
        errors: Errors | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__((blocks, 0), schedule, seed, errors)
        self.A, self.B, self.metric = A, B, metric
        self.x = np.array(start, dtype=np.float64)
        self.p = self.x.copy()
        self._slices = cut(len(self.x), blocks)
        if step is None:
            U = self._metric_now()
            step = 0.99 / ((lipschitz_of(B, "B") or 1.0) * (np.linalg.norm(U, 2) if U.ndim == 2 else U.max()))
        self.step_size = sequence(step, "step")

    @property
    def solution(self) -> Vector:
        return self.p

    def length(self, difference: Vector) -> float:
        """The norm in which the iteration is Fejér monotone."""
        U = self._metric_now()
        return float(difference @ (np.linalg.solve(U, difference) if U.ndim == 2 else difference / U)) ** 0.5

    def _metric_now(self) -> NDArray[Any]:
        return np.asarray(self.metric(self.iterations) if callable(self.metric) else self.metric)

    def _iterate(self, primal: Active, dual: Active) -> None:
        step, add = self.step_size(self.iterations) * self._metric_now(), self._with_errors()
        scale = np.matmul if np.ndim(step) == 2 else np.multiply
        y = self.x - scale(step, add("a", self.B.gradient(self.x)))
        self.p = add("b", self.A.prox(y, step))
        q = self.p - scale(step, add("c", self.B.gradient(self.p)))
        for i in primal:
            at = self._slices[i]
            self.x[at] += q[at] - y[at]
