"""The working set for the ℓ2 penalty: the free support vectors, and samples that violate optimality."""

import numpy as np

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.fast.l2_subproblem import BoxQuadraticFBF, balanced
from kernelsvm.svm.fast.line_search import lowest_point
from kernelsvm.svm.fast.working_set import WorkingSetTrainer, largest
from kernelsvm.svm.samples import Indices

_FIRST_SAMPLES = 200
_LEAST_NEW, _MOST_NEW, _MOST_FREE = 150, 800, 1500
_FREE_METRIC, _BOUND_METRIC = 0.4, 1.0
_CHECK_EVERY = 10
_ROUNDING = 1e-10
"""A gap so small that more steps won't narrow it."""
_STEP_BUDGETS = 200, 12_800


class L2Trainer(WorkingSetTrainer):
    def _begin(self) -> None:
        self._step_budget = _STEP_BUDGETS[0]
        self._stiffness = 1.0
        """The scale of the box's metric, which follows how far the multiplier moves against x."""

    def _update_model(self) -> None:
        self.coef, self._scores = self._labels * self.weights, self._correlations
        pull = self._costs[self._labels > 0].sum()
        self.intercept = lowest_point(self._labels - self._scores, self._costs, pull)

    def _round(self) -> None:
        self._solve(self._choose() if self.weights.any() else self._random_from_each_class(_FIRST_SAMPLES))
        self._update_model()

    def _choose(self) -> Indices:
        shortfall = 1 - self._labels * (self._scores + self.intercept)
        unused, full = self.weights == 0, self.weights == self._costs
        violation = np.where(unused, shortfall, np.where(full, -shortfall, np.abs(shortfall)))
        most = int((self._subproblem_bytes / (3 * self._rows.dtype.itemsize)) ** 0.5 / 2) + 20
        chosen = [largest(violation, ~unused & ~full, min(_MOST_FREE, most))]
        count = min(max(_LEAST_NEW, (~unused).sum() // 2), _MOST_NEW, most)
        priority = violation
        # Where most support vectors end at C, the worst violators are outliers that mislead the subproblem.
        if 2 * full.sum() > (~unused).sum():
            priority = np.where(violation > 0, self._rng.random(len(violation)), violation)
        candidates = (unused | full) & (violation > -0.01)
        chosen += [largest(priority, candidates & (self._labels == label), count // 2) for label in (-1, 1)]
        # Σc = 0 moves weight between two samples at least, so the pair that gains most is always there.
        gain, positive = self._labels * shortfall, self._labels > 0
        chosen += [
            largest(gain, ~np.where(positive, full, unused), 1),
            largest(-gain, ~np.where(positive, unused, full), 1),
        ]
        return np.unique(np.concatenate(chosen))

    def _solve(self, at: Indices) -> None:
        labels, costs, start = self._labels[at], self._costs[at], self.coef[at]
        lower, upper = np.minimum(labels * costs, 0), np.maximum(labels * costs, 0)
        K, slope = self._rows.block(at, at), self._scores[at] + self.intercept - labels
        held = np.where(start == lower, slope > 0, (start == upper) & (slope < 0))
        metric = self._stiffness * np.where((lower < start) & (start < upper), _FREE_METRIC, _BOUND_METRIC)
        method = BoxQuadraticFBF(K, slope, lower - start, upper - start, metric, np.where(held, -slope, 0))
        allowed = max(
            0.3 * self._options.tol * self._value,
            0.05 * min(self._value - self._bound, self._bound or np.inf),
        )
        total, first_w, steps = start.sum() - self.coef.sum(), method.w.copy(), 0
        while True:
            move, steps = method.run(_CHECK_EVERY), steps + _CHECK_EVERY
            coef = np.where(
                move == lower - start, lower, np.where(move == upper - start, upper, start + move)
            )
            coef = balanced(coef.clip(lower, upper), lower, upper, total)
            curvature = K @ (coef - start).astype(K.dtype)
            gain = -(coef - start) @ (slope + curvature / 2)
            enough = min(allowed, max(gain, 0.1 * allowed))
            if (
                (gain >= 0 and _gap(labels, costs, coef, slope + curvature) <= enough)
                or steps >= self._step_budget
                or self._pause()
            ):
                break
        self.iterations += steps
        if steps >= self._step_budget and (gain <= 0 or self._idle) and self._gap > _ROUNDING:
            self._step_budget = min(2 * self._step_budget, _STEP_BUDGETS[1])
        if steps > 30 and (moved := np.linalg.norm(method.x)) > 0:
            ratio = np.clip(np.linalg.norm(method.w - first_w) / moved, 0.1, 10)
            self._stiffness = float(np.clip(self._stiffness * ratio**0.5, 1e-7, 1e3))
        if gain > 0:
            self._set_weights(at, labels * coef)


def _gap(labels: Vector, costs: Vector, coef: Vector, slope: Vector) -> float:
    """The subproblem's duality gap, at its best intercept."""
    shift = lowest_point(-slope, costs, costs[labels > 0].sum() - coef.sum())
    shortfall = -labels * (slope + shift)
    return float(costs @ np.maximum(shortfall, 0) - (labels * coef) @ shortfall)
