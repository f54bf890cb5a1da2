"""Classification losses Σ costᵢ·loss(labelᵢ·xᵢ), for labels of −1 and +1."""

import numpy as np
from numpy.typing import ArrayLike

from kernelsvm.splitting.functions import SeparableFunction, parameter
from kernelsvm.splitting.operators import Step, Vector, require_diagonal


class _MarginLoss(SeparableFunction):
    _curvature: float | None = None
    """The largest second derivative of the loss."""

    def __init__(self, labels: ArrayLike, cost: ArrayLike = 1.0) -> None:
        self.labels, self.cost = parameter(labels), parameter(cost, least=0)
        if np.any(np.abs(self.labels) != 1):
            raise ValueError("every label must be -1 or +1")
        if self._curvature is not None:
            self.lipschitz = self._curvature * float(np.max(self.cost))


class Hinge(_MarginLoss):
    """max(0, 1 − t)."""

    def __call__(self, x: Vector) -> float:
        return float((self.cost * np.maximum(1 - self.labels * x, 0)).sum())

    def prox(self, x: Vector, step: Step) -> Vector:
        require_diagonal(self, step)
        return x + self.labels * np.minimum(np.maximum(1 - self.labels * x, 0), step * self.cost)

    def conjugate_prox(self, v: Vector, step: Step) -> Vector:
        require_diagonal(self, step)
        return self.labels * np.minimum(np.maximum(self.labels * v - step, -self.cost), 0)


class SquaredHinge(_MarginLoss):
    """max(0, 1 − t)²."""

    _curvature = 2.0

    def __call__(self, x: Vector) -> float:
        return float((self.cost * np.maximum(1 - self.labels * x, 0) ** 2).sum())

    def gradient(self, x: Vector) -> Vector:
        return -2 * self.cost * self.labels * np.maximum(1 - self.labels * x, 0)

    def prox(self, x: Vector, step: Step) -> Vector:
        require_diagonal(self, step)
        return x - step * self.gradient(x) / (1 + 2 * step * self.cost)


class Logistic(_MarginLoss):
    """log(1 + exp(−t))."""

    _curvature = 0.25

    def __call__(self, x: Vector) -> float:
        return float((self.cost * np.logaddexp(0, -self.labels * x)).sum())

    def gradient(self, x: Vector) -> Vector:
        return -self.cost * self.labels * _falling_sigmoid(self.labels * x)

    def prox(self, x: Vector, step: Step) -> Vector:
        require_diagonal(self, step)
        # Solve t = margin + pull·σ(−t). Mirrored so that the root is positive, the equation is concave,
        # and Newton's method rises to the root from any point below it.
        margin, pull = self.labels * x, step * self.cost
        mirrored = margin + pull / 2 < 0
        margin = np.where(mirrored, -margin - pull, margin)
        root = np.maximum(margin, 0)
        for _ in range(200):
            share = _falling_sigmoid(root)
            change = (margin + pull * share - root) / (1 + pull * share * (1 - share))
            root += change
            if not change.max() > 1e-7:  # the error left is about the square of this
                break
        return self.labels * np.where(mirrored, -root, root)


def _falling_sigmoid(t: Vector) -> Vector:
    return 1 / (1 + np.exp(np.minimum(t, 700)))
