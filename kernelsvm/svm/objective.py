"""The two-class objective, and the dual bound that certifies it.

    P(c, b) = Σᵢ Cᵢ loss(yᵢ((Kc)ᵢ + b)) + penalty(c)

The ℓ1 penalty is ‖c‖₁, with b = 0. The ℓ2 penalty is ½ cᵀKc, with b free. The dual variable is a
weight aᵢ ≥ 0 for each sample. Nothing here touches K: callers pass its products.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kernelsvm.splitting import ConvexFunction, Hinge, Logistic, SquaredHinge
from kernelsvm.splitting.operators import Vector

_LOSSES = {"hinge": Hinge, "squared-hinge": SquaredHinge, "logistic": Logistic}


@dataclass(frozen=True)
class Objective:
    labels: Vector
    """yᵢ, each −1 or +1."""
    costs: Vector
    """Cᵢ > 0: C times the sample's weight."""
    loss: str = "hinge"
    penalty: str = "l1"

    @cached_property
    def loss_function(self) -> ConvexFunction:
        return _LOSSES[self.loss](self.labels, self.costs)

    def value(self, coef: Vector, kernel_coef: Vector, intercept: float = 0.0) -> float:
        """P(c, b), given c and Kc."""
        penalty = np.abs(coef).sum() if self.penalty == "l1" else 0.5 * (coef * kernel_coef).sum()
        return self.loss_function(kernel_coef + intercept) + float(penalty)

    def feasible(self, weights: Vector) -> Vector:
        """The weights moved into the dual's domain; with an intercept, that includes yᵀa = 0."""
        weights = np.clip(weights, 0, np.inf if self.loss == "squared-hinge" else self.costs)
        if self.penalty == "l2":
            positive = self.labels > 0
            totals = weights[~positive].sum(), weights[positive].sum()
            if totals[0] != totals[1]:
                weights[positive == (totals[1] > totals[0])] *= min(totals) / max(totals)
        return weights

    def lower_bound(self, weights: Vector, correlations: Vector, error: float = 0.0) -> float:
        """A bound on the optimum, given `feasible` weights a and K(y∘a), each entry to within `error`."""
        if self.penalty == "l1":
            return self._dual_gain(weights / max(1.0, float(np.abs(correlations).max()) + error))
        curvature = (weights * self.labels * correlations).sum() + error * weights.sum()
        return self._dual_gain(weights) - 0.5 * float(curvature)

    def _dual_gain(self, weights: Vector) -> float:
        """−Σᵢ (Cᵢ loss)*(−aᵢ)."""
        if self.loss == "hinge":
            return float(weights.sum())
        share = weights / self.costs
        if self.loss == "squared-hinge":
            return float((weights * (1 - share / 4)).sum())
        from scipy.special import entr

        return float((self.costs * (entr(share) + entr(1 - share))).sum())
