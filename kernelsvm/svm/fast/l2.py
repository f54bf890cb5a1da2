"""The working set for the ℓ2 penalty: the free support vectors, and samples that violate optimality."""

import numpy as np

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.fast.l2_subproblem import BoxQuadraticFBF, balanced, best_intercept
from kernelsvm.svm.fast.working_set import WorkingSetTrainer, largest
from kernelsvm.svm.samples import Indices

FIRST_SAMPLES = 200
NEW_SAMPLES, MOST_NEW, MOST_FREE = 150, 800, 1200
GROWTH = 0.5
NEAR = 0.02
FREE_METRIC, BOUND_METRIC = 0.3, 1.0
SHARE = 0.05
MOST_STEPS = 200
RANDOM_ABOVE = 0.5


class L2Trainer(WorkingSetTrainer):
    def _begin(self) -> None:
        self._stiffness = 1.0
        self._update_model()

    def _update_model(self) -> None:
        self.coef, self._scores = self._labels * self.weights, self._correlations
        self.intercept = best_intercept(
            self._labels - self._scores, self._costs, self._costs[self._labels > 0].sum()
        )

    def _round(self) -> None:
        self._solve(self._choose() if self.weights.any() else self._random_from_each_class(FIRST_SAMPLES))
        self._update_model()

    def _choose(self) -> Indices:
        shortfall = 1 - self._labels * (self._scores + self.intercept)
        unused, full = self.weights == 0, self.weights == self._costs
        violation = np.where(unused, shortfall, np.where(full, -shortfall, np.abs(shortfall)))
        most = int((self._subproblem_bytes / (3 * self._rows.dtype.itemsize)) ** 0.5 / 2) + 2
        chosen = [largest(violation, ~unused & ~full, min(MOST_FREE, most))]
        count = min(max(NEW_SAMPLES, int(GROWTH * (~unused).sum())), MOST_NEW, most)
        # Where most support vectors end at C, the worst violators are outliers that mislead the subproblem.
        if full.sum() > RANDOM_ABOVE * (~unused).sum():
            priority = np.where(violation > 0, self._rng.random(len(violation)), violation)
        else:
            priority = violation
        for label in (-1, 1):
            chosen.append(
                largest(priority, (unused | full) & (self._labels == label) & (violation > -NEAR), count // 2)
            )
        # Σc = 0 moves weight between two samples at least, so the pair that gains most is always there.
        gain = self._labels * shortfall
        can_rise, can_fall = (
            np.where(self._labels > 0, ~full, ~unused),
            np.where(self._labels > 0, ~unused, ~full),
        )
        return np.unique(np.concatenate([*chosen, largest(gain, can_rise, 1), largest(-gain, can_fall, 1)]))

    def _solve(self, at: Indices) -> None:
        labels, costs, start = self._labels[at], self._costs[at], self.coef[at]
        lower, upper = np.minimum(labels * costs, 0), np.maximum(labels * costs, 0)
        K, slope = self._rows.block(at, at), self._scores[at] + self.intercept - labels
        free = (lower < start) & (start < upper)
        held = np.where(start == lower, slope > 0, (start == upper) & (slope < 0))
        metric = self._stiffness * np.where(free, FREE_METRIC, BOUND_METRIC)
        method = BoxQuadraticFBF(K, slope, lower - start, upper - start, metric, np.where(held, -slope, 0))
        allowed = max(
            0.3 * self._options.tol * self._value,
            SHARE * min(self._value - self._bound, self._bound or np.inf),
        )
        total, first_w = start.sum() - self.coef.sum(), method.w.copy()
        for steps in range(10, MOST_STEPS + 1, 10):
            step = method.run(10)
            coef = np.where(
                step == lower - start, lower, np.where(step == upper - start, upper, start + step)
            )
            coef = balanced(coef.clip(lower, upper), lower, upper, total)
            curvature = K @ (coef - start).astype(K.dtype)
            gain = -(coef - start) @ (slope + curvature / 2)
            if gain >= 0 and _gap(labels, costs, coef, slope + curvature) <= min(
                allowed, max(gain, 0.1 * allowed)
            ):
                break
            if self._pause():
                break
        self.iterations += steps
        self.shape = (len(at), round(self._stiffness, 4))
        if steps > 30:
            moved, turned = np.linalg.norm(method.x), np.linalg.norm(method.w - first_w)
            if moved > 0:
                self._stiffness = float(
                    np.clip(self._stiffness * np.clip(turned / moved, 0.1, 10) ** 0.5, 1e-7, 1e3)
                )
        if gain > 0:
            self._set_weights(at, labels * coef)


def _gap(labels: Vector, costs: Vector, coef: Vector, slope: Vector) -> float:
    """The subproblem's duality gap, at its best intercept."""
    shift = best_intercept(-slope, costs, costs[labels > 0].sum() - coef.sum())
    shortfall = -labels * (slope + shift)
    return float(costs @ np.maximum(shortfall, 0) - (labels * coef) @ shortfall)
