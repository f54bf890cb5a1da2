"""Monotone operators. A convex function is one too, through its subdifferential."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Step = float | Vector
"""A step size: one number or, for a separable operator, one for each coordinate."""


class Operator:
    """A maximally monotone operator A. A subclass defines what it can, and methods ask for what they need."""

    lipschitz: float | None = None
    """The Lipschitz constant of `gradient`; None when A is not single-valued."""
    cocoercive: bool = False
    """Whether A is cocoercive, with constant 1/lipschitz."""

    def prox(self, x: Vector, step: Step) -> Vector:
        """The resolvent (I + step·A)⁻¹x."""
        raise TypeError(f"{type(self).__name__} has no prox or resolvent")

    def conjugate_prox(self, v: Vector, step: Step) -> Vector:
        """The resolvent of A⁻¹, by Moreau's identity."""
        return v - step * self.prox(v / step, 1 / step)

    def gradient(self, x: Vector) -> Vector:
        """Ax."""
        raise TypeError(f"{type(self).__name__} is not smooth")

    def conjugate(self) -> "Operator":
        """A⁻¹; for a function, its convex conjugate."""
        return Conjugate(self)

    def restrict(self, block: slice) -> "Operator":
        """The part that acts on these coordinates."""
        raise TypeError(f"{type(self).__name__} is not separable, so it can't be cut into blocks")


@dataclass(frozen=True)
class Resolvent(Operator):
    """An operator given by `resolvent(x, step)` = (I + step·A)⁻¹x."""

    resolvent: Callable[[Vector, Any], Vector]

    def prox(self, x: Vector, step: Step) -> Vector:
        return self.resolvent(x, step)


class LipschitzOperator(Operator):
    """A single-valued monotone operator, which need not be a gradient."""

    def __init__(self, apply: Callable[[Vector], Vector], lipschitz: float, cocoercive: bool = False) -> None:
        self._apply, self.lipschitz, self.cocoercive = apply, lipschitz, cocoercive

    def gradient(self, x: Vector) -> Vector:
        return self._apply(x)


@dataclass(frozen=True)
class Conjugate(Operator):
    """The inverse of an operator. `Conjugate(LipschitzOperator(...))` states a term l by its ∇l*."""

    of: Operator

    def prox(self, x: Vector, step: Step) -> Vector:
        return self.of.conjugate_prox(x, step)

    def conjugate_prox(self, v: Vector, step: Step) -> Vector:
        return self.of.prox(v, step)

    def conjugate(self) -> Operator:
        return self.of

    def restrict(self, block: slice) -> Operator:
        return Conjugate(self.of.restrict(block))


@dataclass(frozen=True)
class OperatorSum(Operator):
    """Three operators that `Saddle` activates separately. No other method takes a sum."""

    maximal: Operator | None = None
    """Used through its resolvent."""
    smooth: Operator | None = None
    """Cocoercive; evaluated once a step."""
    lipschitzian: Operator | None = None
    """Monotone and Lipschitz; evaluated twice a step."""

    def __post_init__(self) -> None:
        if self.smooth is not None and not self.smooth.cocoercive:
            raise ValueError("smooth must be cocoercive; pass any other Lipschitz operator as lipschitzian")

    def restrict(self, block: slice) -> Operator:
        parts = (self.maximal, self.smooth, self.lipschitzian)
        return OperatorSum(*(part and part.restrict(block) for part in parts))


def lipschitz_of(operator: Operator | None, role: str) -> float:
    """The Lipschitz constant of an operator that a method evaluates; 0 for an absent one."""
    if operator is None:
        return 0.0
    if operator.lipschitz is None:
        raise ValueError(f"{role} must be smooth, and {type(operator).__name__} is not")
    return operator.lipschitz
