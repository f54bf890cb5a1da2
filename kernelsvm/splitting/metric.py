"""A metric U, and the resolvent (I + γUA)⁻¹ of any operator in it."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from kernelsvm.splitting.functions import SeparableFunction, Zero
from kernelsvm.splitting.operators import EPSILON, Operator, Step, Vector, length

_ASYMMETRY = 1e-4
"""The share of a matrix that may be asymmetric. A computed inverse is, by 1e-16 times its condition."""

_SAME_POINT = 1e-12
"""How well, relative to its length, an operator's own answer must meet the definition of the resolvent."""

_WORST_CONDITION = 1e8
"""The inner iteration takes about 20·√condition steps. Beyond this it would seem to hang."""

_UNSUPPORTED_STEP = (TypeError, ValueError, AttributeError, IndexError)
"""What a resolvent raises when it was written for another kind of step."""


class PositiveOperator:
    """A positive number, a positive diagonal or a positive definite matrix."""

    def __init__(self, values: ArrayLike, size: int) -> None:
        self.array = U = np.array(values, dtype=np.float64)
        if U.shape not in ((), (1,), (size,), (size, size)):
            raise ValueError(f"metric must be a number, or of shape ({size},) or {size, size}, not {U.shape}")
        if not np.isfinite(U).all():
            raise ValueError("metric must be finite")
        self.is_full = U.ndim == 2
        self.is_symmetric = not self.is_full or length(U - U.T) <= _ASYMMETRY * length(U)
        spectrum = linalg.eigvalsh(U + U.T) / 2 if self.is_full else U
        self.least, self.norm = float(spectrum.min()), float(spectrum.max())
        # Cholesky's verdict does not depend on the scale of each coordinate, as the least eigenvalue's does.
        if linalg.lapack.dpotrf(U + U.T)[1] if self.is_full else self.least <= 0:
            raise ValueError(f"metric must be positive definite, and it has the eigenvalue {self.least:.3g}")

    def apply(self, x: Vector) -> Vector:
        return self.array @ x if self.is_full else self.array * x

    def solve(self, x: Vector) -> Vector:
        return linalg.lu_solve(self._factors, x, check_finite=False) if self.is_full else x / self.array

    def shrinkage(self, later: "PositiveOperator") -> float:
        """The least 1 + η ≥ 1 for which (1 + η)·later ≽ self."""
        if not (self.is_full or later.is_full):
            return max(float((self.array / later.array).max()), 1.0)
        size = len(self.array if self.is_full else later.array)
        mine, theirs = (metric.apply(np.eye(size)) for metric in (self, later))
        return max(float(linalg.eigvalsh(mine + mine.T, theirs + theirs.T).max()), 1.0)

    @cached_property
    def _factors(self) -> Any:
        return linalg.lu_factor(self.array)


class MetricResolvent:
    """`resolvent(y, γ, U, guess)` is the p with y − p ∈ γU·Ap.

    The operator is offered γU as its step. Unless it is known to handle that, its answer is tested with a
    plain step, and an operator that refuses or ignores the metric is resolved by an inner iteration.
    """

    def __init__(self, A: Operator) -> None:
        self._A = A
        self._inner: _PeacemanRachford | None = None

    def __call__(self, y: Vector, gamma: float, U: PositiveOperator, guess: Vector) -> Vector:
        A = self._A
        is_exact = isinstance(A, SeparableFunction) and (not U.is_full or isinstance(A, Zero))
        if is_exact or not U.array.ndim:
            return A.prox(y, gamma * U.array)
        p = self._attempt(y, gamma * U.array)
        if p is not None and self._is_resolvent(p, y, gamma, U):
            return p
        if self._inner is None or self._inner.metric is not U:
            self._inner = _PeacemanRachford(A, U)
        return self._inner.resolve(y, gamma, guess)

    def with_plain_step(self, y: Vector, step: float) -> Vector | None:
        """(I + step·A)⁻¹y; None for a resolvent that was written for metrics alone."""
        return self._attempt(y, step)

    def _attempt(self, y: Vector, step: Step) -> Vector | None:
        try:
            p = self._A.prox(y, step)
        except _UNSUPPORTED_STEP:
            return None
        return p if np.shape(p) == y.shape else None

    def _is_resolvent(self, p: Vector, y: Vector, gamma: float, U: PositiveOperator) -> bool:
        """Whether (γU)⁻¹(y − p) ∈ Ap, as far as a plain step can tell."""
        typical = math.sqrt(abs(U.least) * U.norm)
        again = self.with_plain_step(p + typical * U.solve(y - p), gamma * typical)
        return again is None or length(again - p) <= _SAME_POINT * (length(y) + length(p))


class _PeacemanRachford:
    """Solves 0 ∈ Ap + (γU)⁻¹(p − y) down to rounding. The second part is strongly monotone and Lipschitz,
    so each step is a contraction."""

    def __init__(self, A: Operator, metric: PositiveOperator) -> None:
        self._A, self.metric = A, metric
        U = metric.array
        # A separable A takes a step for each coordinate, which undoes what is only bad scaling in U.
        self._scale: Any = np.diag(U) if isinstance(A, SeparableFunction) else 1.0
        root = np.sqrt(self._scale)
        spectrum = linalg.eigvalsh((U + U.T) / np.outer(root, root)) / 2 if metric.is_full else U
        if not spectrum.max() < _WORST_CONDITION * spectrum.min():
            raise ValueError(
                f"the resolvent of {type(A).__name__} can't be computed in a metric whose condition number "
                f"is above {_WORST_CONDITION:g}; pass a Resolvent that takes the metric as its step"
            )
        self._scale = self._scale * math.sqrt(spectrum.min() * spectrum.max())
        self._weight = 1 / root
        self._blend: NDArray[Any] = (
            U @ linalg.inv(U + self._scale * np.eye(len(U))) if metric.is_full else U / (U + self._scale)
        )

    def resolve(self, y: Vector, gamma: float, guess: Vector) -> Vector:
        blend = np.matmul if self.metric.is_full else np.multiply
        point = guess + self._scale * self.metric.solve(guess - y)
        step, earlier = gamma * self._scale, math.inf
        while True:
            smooth = y + blend(self._blend, point - y)
            p = self._A.prox(2 * smooth - point, step)
            point = point + 2 * (p - smooth)
            change = length(self._weight * (p - smooth))
            if not EPSILON * length(self._weight * p) < change < earlier:
                return p
            earlier = change
