"""Two-class problems whose whole blocks of K are in memory: one, or many end to end."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.samples import Indices
from kernelsvm.svm.smo import loops


@dataclass(frozen=True)
class Outcome:
    """One entry a problem, from K as it was rounded."""

    steps: Vector
    intercept: Vector
    gap: Vector
    """Not relative."""
    dual: Vector
    violation: Vector


@dataclass
class Blocks:
    K: NDArray[Any]
    """Flat."""
    diagonal: NDArray[Any]
    starts: Indices
    """Where each problem's variables begin, and where the last one's end."""
    lower: Vector
    upper: Vector
    coef: Vector
    residuals: NDArray[Any]
    """y − Kc, in K's precision."""

    def solve(self, violation: float, tol: float, most_steps: float) -> Outcome:
        """Goes on from `coef`, until the violation and the relative gap of each problem are this small."""
        masks = np.empty((2, np.diff(self.starts).max()), self.K.dtype)
        outcome = np.empty((len(self.starts) - 1, 5))
        arrays = self.K, self.starts, self.diagonal, self.lower, self.upper, self.coef, self.residuals
        loops.solve_blocks(*arrays, float(violation), float(tol), int(most_steps), masks, outcome)
        return Outcome(*outcome.T)


def one_block(K: NDArray[Any], lower: Vector, upper: Vector, coef: Vector, residuals: Vector) -> Blocks:
    starts = np.array([0, len(coef)])
    return Blocks(K.reshape(-1), K.diagonal().copy(), starts, lower, upper, coef, residuals.astype(K.dtype))


def measure(lower: Vector, upper: Vector, coef: Vector, residuals: Vector, dtype: np.dtype) -> Outcome:
    """How near the optimum one problem is. With no steps to take, it needs no K."""
    return one_block(np.empty((0, 0), dtype), lower, upper, coef, residuals).solve(np.inf, np.inf, 0)
