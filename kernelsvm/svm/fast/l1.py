"""The working set for the ℓ1 penalty: samples near the margin, and centres whose constraint is tight."""

import numpy as np

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.fast.l1_dense import DenseL1
from kernelsvm.svm.fast.l1_subproblem import L1Subproblem
from kernelsvm.svm.fast.line_search import best_multiple
from kernelsvm.svm.fast.working_set import WorkingSetTrainer, largest
from kernelsvm.svm.samples import Indices

_FIRST_SAMPLES, _FIRST_CENTRES = 200, 50
_NEW_SAMPLES, _NEW_CENTRES = 150, 80
"""The least that a round may add. It may also add as many as have weight, and 0.8 of the support."""
_CANDIDATES_A_CENTRE = 12
_MEMORY = 0.5
"""Members are ranked by a moving average with this decay, since one round's worst swing back in the next."""
_MANY_CENTRES = 600
_CLOSE = 0.55
"""The kernel value of a close neighbour."""
_STEP_BUDGETS = 3000, 24_000


class L1Trainer(WorkingSetTrainer):
    def _begin(self) -> None:
        self._dense: DenseL1 | None = None
        self._band = 1.0
        """How far margins may move in the next round, judging by the last."""
        self._lately = np.zeros((2, len(self.coef)))
        """The moving averages of margins and correlations."""
        self._samples, self._centres = self.weights > 0, self.coef != 0
        # A member that has left twice stays until the gap has halved; without that the sets can cycle.
        self._sample_exits, self._centre_exits = np.zeros((2, len(self.coef)), dtype=int)
        self._looseness = 0.4
        """The subproblem's gap as a share of the whole one. Loose is cheap, until rounds undo each other."""
        self._gap_at_amnesty, self._step_budget = 1.0, _STEP_BUDGETS[0]

    def _update_model(self) -> None:
        # A large C magnifies the slightest shortfall of the margins, and a slightly larger model has none.
        scores = self._rows.product(self.coef)
        multiple = best_multiple(self._labels * scores, self._costs, np.abs(self.coef).sum())
        self.coef, self._scores = multiple * self.coef, multiple * scores

    def _round(self) -> None:
        if self._dense is not None and self._dense.rows is not self._rows:  # the precision has changed
            self._dense = None
        if self._dense is None and self._is_turning_dense():
            self._dense = DenseL1(self._rows, self._objective, self.coef, self.weights, self._rng)
            self.notes.append(
                "the samples lie so far apart that very many become centres, so the l1 model was finished by "
                "PDHG on all samples; --penalty l2 is much faster on such data"
            )
        if self._dense is None:
            self._working_set_round()
            return
        before = self._dense.steps
        self.coef, self.weights = self._dense.run_round(self._pause)
        self.iterations += self._dense.steps - before
        self._correlations = self._rows.product(self._labels * self.weights)
        self._update_model()

    def _is_turning_dense(self) -> bool:
        support = np.flatnonzero(self.coef)
        if len(support) < _MANY_CENTRES or not self._rows.has_room_for_all:
            return False
        rows = self._rows.block(support[:: len(support) // 64], np.arange(len(self.coef)))
        nearest = np.partition(rows, -2)[:, -2]
        if np.median(nearest) >= _CLOSE:  # K's small eigenvalues are then too small for a low-rank metric
            return False
        return bool(
            np.quantile(nearest - np.median(rows, axis=1), 0.9) < 0.15  # no neighbour stands out
            or len(support) > min(len(self.coef) / 3, 3 * _MANY_CENTRES)
        )

    def _working_set_round(self) -> None:
        margins = self._labels * self._scores
        if not self._samples.any():
            self._samples[self._random_from_each_class(_FIRST_SAMPLES)] = True
            self._centres[self._random_from_each_class(_FIRST_CENTRES)] = True
            folded = np.zeros(0, dtype=np.intp)
        else:
            if self._gap <= self._gap_at_amnesty / 2:
                self._sample_exits[:], self._centre_exits[:], self._gap_at_amnesty = 0, 0, self._gap
            elif self._idle > 1:  # the rounds undo each other
                self._centre_exits[:], self._looseness = 2, self._looseness / 2
            now = np.array([margins, self._correlations])
            self._lately = _MEMORY * self._lately + (1 - _MEMORY) * now if self._lately.any() else now
            self._choose_centres(margins, np.abs(self._lately[1]))
            folded = self._choose_samples(margins, self._lately[0])
        self._solve(np.flatnonzero(self._samples), folded, np.flatnonzero(self._centres))
        self._scores = self._rows.product(self.coef)
        moves = (self._labels * self._scores - margins)[self._samples | (np.abs(margins - 1) < self._band)]
        self._band = max(2 * float(np.sqrt(np.mean(moves**2))), 0.02)

    def _choose_centres(self, margins: Vector, lately: Vector) -> None:
        size, support = np.maximum(np.abs(self._correlations), lately), self.coef != 0
        leaving = self._centres & ~support & (self._centre_exits < 2)
        staying = max(min(_NEW_CENTRES, (leaving & (size >= 0.9)).sum()), support.sum() // 5)
        leaving[largest(size, leaving, staying)] = False
        self._centres &= ~leaving
        self._centre_exits += leaving
        room = int((self._subproblem_bytes / 80) ** 0.5) - self._centres.sum()
        count = min(max(_NEW_CENTRES, int(0.8 * support.sum())), max(room, _NEW_CENTRES // 4))
        candidates = largest(lately, ~self._centres & (size > 0.98), _CANDIDATES_A_CENTRE * count)
        # The very worst are near copies of each other, so most are drawn from further down the list.
        worst, others = np.split(candidates[np.argsort(-lately[candidates])], [count // 4])
        self._centres[np.r_[worst, self._rng.permutation(others)][:count]] = True
        if len(candidates) < count and size.max() > 30:
            # A few samples that no centre reaches carry all the weight, and would only hand it to the next.
            self._centres[largest(-margins, ~self._centres, count - len(candidates))] = True
        if not self._centres.any():
            self._centres[size.argmax()] = True

    def _choose_samples(self, margins: Vector, lately: Vector) -> Indices:
        """Returns the samples so deep inside the margin that one row can stand for them all."""
        weighted, may_go = self.weights > 0, self._sample_exits < 2
        heavy = self.weights >= 0.5 * self._costs
        most = int(self._subproblem_bytes / (40 * self._centres.sum()))
        clear = ~weighted & (margins > 1) & may_go
        near = self._samples & clear & (margins <= 1 + self._band / 2)
        clear[largest(-margins, near, max(_NEW_SAMPLES, weighted.sum()))] = False
        deep = heavy & (margins < 1 - self._band) & may_go
        if deep.sum() < 100:
            deep[:] = False
        members = (self._samples | weighted) & ~deep & ~clear
        if (excess := members.sum() + _NEW_SAMPLES - most) > 0:  # memory is short: the surest members go
            going = largest(np.abs(margins - 1), members & (~weighted | (heavy & (margins < 0.98))), excess)
            members[going], deep[going] = False, weighted[going]
        wanted = ~members & ~deep & (margins < 1 + min(0.05, self._band / 2))
        count = max(_NEW_SAMPLES, min(weighted.sum(), most - members.sum()))
        members[largest(-lately, wanted, count)] = True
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
        tol = max(0.3 * self._options.tol, self._looseness * min(self._gap, 0.9))
        if not subproblem.solve(tol, self._step_budget, self._step_dtype, self._pause):
            self._step_budget = min(2 * self._step_budget, _STEP_BUDGETS[1])
        self.iterations += subproblem.steps
        self.coef[centres] = subproblem.coef
        share = subproblem.weights[-1] / costs[-1]
        weights = np.r_[subproblem.weights[: len(samples)], share * self._costs[folded]]
        self._set_weights(np.r_[samples, folded], weights, needed_next=np.flatnonzero(self.coef))
