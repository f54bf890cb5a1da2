"""The working set for the ℓ1 penalty: samples near the margin, and centres whose constraint is tight."""

import numpy as np

from kernelsvm.svm.fast.l1_subproblem import L1Subproblem
from kernelsvm.svm.fast.working_set import WorkingSetTrainer, largest
from kernelsvm.svm.samples import Indices

FIRST_SAMPLES, FIRST_CENTRES = 200, 50
NEW_SAMPLES, NEW_CENTRES = 150, 40
SAMPLE_GROWTH, CENTRE_GROWTH = 0.5, 0.5
BAND = 1.5
KEEP = 0.9
LOOSEST, SHARE = 0.05, 0.1
DIVERSITY = 1


class L1Trainer(WorkingSetTrainer):
    def _begin(self) -> None:
        self._scores = self._rows.product(self.coef)
        self._band = 1.0
        """How far margins may move in the next round, judging by the last."""
        self._samples, self._centres = self.weights > 0, self.coef != 0
        self._sample_exits, self._centre_exits = np.zeros((2, len(self.coef)), dtype=int)
        self._gap_at_amnesty = 1.0

    def _round(self) -> None:
        margins = self._labels * self._scores
        if not self._samples.any():
            self._samples[self._random_from_each_class(FIRST_SAMPLES)] = True
            self._centres[self._random_from_each_class(FIRST_CENTRES)] = True
            folded = np.zeros(0, dtype=np.intp)
        else:
            if self._gap <= self._gap_at_amnesty / 2:
                self._sample_exits[:], self._centre_exits[:], self._gap_at_amnesty = 0, 0, self._gap
            self._choose_centres()
            folded = self._choose_samples(margins)
        self._solve(np.flatnonzero(self._samples), folded, np.flatnonzero(self._centres))
        self._scores = self._rows.product(self.coef)
        near = self._samples | (np.abs(margins - 1) < self._band)
        self._band = max(
            BAND * float(np.sqrt(np.mean((self._labels * self._scores - margins)[near] ** 2))), 0.02
        )

    def _choose_centres(self) -> None:
        size, support = np.abs(self._correlations), self.coef != 0
        # A member that left twice stays until the gap has halved; without that the sets can cycle.
        leaving = self._centres & ~support & (size < KEEP) & (self._centre_exits < 2)
        self._centres &= ~leaving
        self._centre_exits += leaving
        count = max(NEW_CENTRES, int(CENTRE_GROWTH * support.sum()))
        candidates = largest(size, ~self._centres & (size > 0.98), int(DIVERSITY * count))
        if len(candidates) > count:
            candidates = candidates[np.argsort(-size[candidates])]
            candidates = np.r_[
                candidates[: count // 4],
                self._rng.permutation(candidates[count // 4 :])[: count - count // 4],
            ]
        self._centres[candidates] = True
        if not self._centres.any():
            self._centres[size.argmax()] = True

    def _choose_samples(self, margins: np.ndarray) -> Indices:
        """Returns the samples so deep inside the margin that one row can stand for them all."""
        weighted, free_to_go = self.weights > 0, self._sample_exits < 2
        deep = (self.weights >= 0.5 * self._costs) & (margins < 1 - self._band) & free_to_go
        if deep.sum() < 100:
            deep[:] = False
        clear = ~weighted & (margins > 1 + self._band / 2) & free_to_go
        members = (self._samples | weighted) & ~deep & ~clear
        wanted = ~members & ~deep & (margins < 1 + min(0.05, self._band / 2))
        members[largest(-margins, wanted, max(NEW_SAMPLES, int(SAMPLE_GROWTH * weighted.sum())))] = True
        if not members.any():
            members[margins.argmin()], deep[margins.argmin()] = True, False
        self._sample_exits += self._samples & ~members
        self._samples = members
        return np.flatnonzero(deep)

    def _solve(self, samples: Indices, folded: Indices, centres: Indices) -> None:
        costs, weights = self._costs[samples], self.weights[samples]
        L = np.empty((len(samples) + bool(len(folded)), len(centres)))
        np.multiply(self._rows.block(centres, samples).T, self._labels[samples, None], out=L[: len(samples)])
        if len(folded):
            # The hinge of their mean margin is at most their mean hinge, and equal while they stay deep.
            self._set_weights(folded, self._costs[folded])
            total = self._costs[folded].sum()
            L[-1] = (self._correlations[centres] - weights @ L[:-1]) / total
            costs, weights = np.append(costs, total), np.append(weights, total)
        subproblem = L1Subproblem(L, costs, self.coef[centres], weights)
        tol = max(0.3 * self._options.tol, min(LOOSEST, SHARE * self._gap))
        subproblem.solve(tol, self._rows.dtype, self._pause)
        self.iterations += subproblem.steps
        self.coef[centres], self.shape = subproblem.coef, L.shape
        share = subproblem.weights[-1] / costs[-1]
        self._set_weights(
            np.r_[samples, folded], np.r_[subproblem.weights[: len(samples)], share * self._costs[folded]]
        )
