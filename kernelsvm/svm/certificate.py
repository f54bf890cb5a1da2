"""A model's objective and lower bound over all samples, in float64, whatever the solver worked in."""

from dataclasses import dataclass

import numpy as np

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.kernel import Kernel
from kernelsvm.svm.objective import Objective


@dataclass(frozen=True)
class Solution:
    """A two-class model with its certificate."""

    coef: Vector
    intercept: float
    objective: float
    lower_bound: float
    weights: Vector
    """The dual weights behind the bound."""


@dataclass(frozen=True)
class Estimate:
    """A kernel product, and a worst-case bound on the rounding error of each entry."""

    values: Vector
    error: Vector | float


def certify(
    kernel: Kernel,
    objective: Objective,
    coef: Vector,
    intercept: float,
    weights: Vector,
    scores: Estimate,
    correlations: Estimate,
) -> Solution:
    """`scores` estimates Kc and `correlations` K(y∘a), for feasible weights a.

    Entries that provably play no part are skipped, and the others are recomputed: samples that clear the
    margin add no hinge loss, and only the largest correlation enters the ℓ1 bound.
    """
    signed = objective.labels * weights
    clear = objective.labels * (scores.values + intercept) - scores.error > 1
    needs_score = ~clear | (objective.loss == "logistic")
    exact_scores, exact_correlations = scores.values.copy(), np.zeros(len(coef))
    if objective.penalty == "l2":
        support = (coef != 0) | (weights != 0)
        at, columns = np.flatnonzero(needs_score & ~support), np.flatnonzero(support)
        exact_scores[at] = kernel.product(at, columns, coef[columns])
        both = kernel.symmetric_product(columns, np.c_[coef, signed][columns])
        exact_scores[columns], exact_correlations[columns] = both.T
    else:
        at, columns = np.flatnonzero(needs_score), np.flatnonzero(coef)
        exact_scores[at] = kernel.product(at, columns, coef[columns])
        size = np.abs(correlations.values)
        at = np.flatnonzero(size + correlations.error >= max(1, (size - correlations.error).max()))
        columns = np.flatnonzero(weights)
        exact_correlations[at] = kernel.product(at, columns, signed[columns])
    return solution_from(objective, coef, intercept, weights, exact_scores, exact_correlations)


def solution_from(
    objective: Objective,
    coef: Vector,
    intercept: float,
    weights: Vector,
    scores: Vector,
    correlations: Vector,
) -> Solution:
    """From float64 products. The bound gives way by a few units of their last place."""
    value = objective.value(coef, scores, intercept)
    bound = objective.lower_bound(weights, correlations, error=1e-14 * float(weights.sum()))
    return Solution(coef, intercept, value, min(max(bound * (1 - 1e-14), 0.0), value), weights)
