"""The stochastic primal-dual forward-backward-forward method, with stored state.

Kastner, "Stochastic Primal-Dual Forward-Backward-Forward Algorithm with Applications in Machine
Learning", Algorithms 9 and 10. Both give the iterates of Algorithm 8, and the names are the thesis's.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kernelsvm.splitting.method import Errors, NumberSequence, SplittingMethod, sequence
from kernelsvm.splitting.operators import Vector, lipschitz_of
from kernelsvm.splitting.problem import DualBlock, Problem, start_at
from kernelsvm.splitting.schedules import Active, Schedule

_RESUM_EPOCHS = 100
"""How often Algorithm 10 recomputes its running sum, against rounding drift."""


class FBF(SplittingMethod):
    """x is one block. `step` must stay below `step_limit(problem)`; the default is 0.99 of it."""

    variables = ("x", "v")
    stored = ("Lx", "Ltv", "grad_h", "shares", "p1")
    error_names = ("a1", "b1", "c1", "a2", "b2", "c2")
    problem: Problem

    def __init__(
        self,
        problem: Problem,
        *,
        step: NumberSequence | None = None,
        schedule: Schedule | None = None,
        algorithm: int | None = None,
        start: ArrayLike | None = None,
        dual_start: ArrayLike | None = None,
        errors: Errors | None = None,
        seed: int = 0,
    ) -> None:
        blocks = problem.dual_blocks
        super().__init__((1, len(blocks)), schedule, seed, errors)
        if algorithm not in (None, 9, 10):
            raise ValueError(f"algorithm must be 9 or 10, not {algorithm!r}")
        self.problem = problem
        self.algorithm = algorithm or (9 if len(blocks) <= 2 else 10)
        self.step_size = sequence(0.99 * self.step_limit(problem) if step is None else step, "step")
        self.x, self.v = start_at(start, problem.size), start_at(dual_start, problem.L.shape[0])
        self.p1 = self.x.copy()
        self.Lx, self.Ltv = problem.L.apply(self.x), problem.L.adjoint(self.v)
        self.grad_h = problem.h.gradient(self.x).copy() if problem.h else np.zeros(0)
        self.shares = np.zeros((len(blocks) if self.algorithm == 9 else 0, problem.size))
        for share, block in zip(self.shares, blocks, strict=False):
            share[:] = block.L.adjoint(self.v[block.at])
        self._y2, self._p2 = np.empty_like(self.v), np.empty_like(self.v)

    @staticmethod
    def step_limit(problem: Problem) -> float:
        """1/β, with the sharp ‖L‖₂ in place of the thesis's √Σ‖Lᵢ‖²."""
        smooth = [lipschitz_of(t.l and t.l.conjugate(), "the conjugate of l") for t in problem.terms]
        return 1 / (max([lipschitz_of(problem.h, "h"), *smooth]) + problem.L.norm or 1.0)

    @property
    def solution(self) -> Vector:
        """p1, which has the limit of x and, unlike x, always lies in the domain of f."""
        return self.p1

    @property
    def dual(self) -> Vector:
        return self.v

    def _iterate(self, primal: Active, dual: Active) -> None:
        problem, h, gamma = self.problem, self.problem.h, self.step_size(self.iterations)
        x, v, y2, p2, add = self.x, self.v, self._y2, self._p2, self._with_errors()

        y1 = x - gamma * add("a1", self.Ltv + self.grad_h if h else self.Ltv)
        p1 = self.p1 = add("b1", problem.primal.prox(y1, gamma))

        # The primal update needs all of p2; otherwise the active blocks are enough.
        for block in problem.terms if primal else [problem.dual_blocks[i] for i in dual]:
            at = block.at
            y2[at] = v[at] - gamma * _dual_forward(block, v[at], self.Lx[at], add, "a2")
            shifted = y2[at] if block.r is None else y2[at] - gamma * block.r
            p2[at] = add("b2", block.g.conjugate_prox(shifted, gamma), at)

        if primal:
            forward = problem.L.adjoint(p2)
            q1 = p1 - gamma * add("c1", forward + h.gradient(p1) if h else forward)
            x += q1 - y1
            self.Lx = problem.L.apply(x)
            if h:
                self.grad_h[:] = h.gradient(x)

        for i in dual:
            block = problem.dual_blocks[i]
            at = block.at
            q2 = p2[at] - gamma * _dual_forward(block, p2[at], block.L.apply(p1), add, "c2")
            change = q2 - y2[at]
            v[at] += change
            if self.algorithm == 9:
                self.shares[i] = block.L.adjoint(v[at])
            else:  # the new share less the old one, so no share has to be kept
                self.Ltv += block.L.adjoint(change)

        if self.algorithm == 9:
            self.Ltv = self.shares.sum(axis=0)
        elif (self.iterations + 1) % (_RESUM_EPOCHS * self.epoch_length) == 0:
            self.Ltv = problem.L.adjoint(v)


def _dual_forward(
    block: DualBlock, v: Vector, image: Vector, add: Callable[..., Vector], error: str
) -> Vector:
    """∇l*(v) − Lx, with its error term."""
    return add(error, block.l.conjugate().gradient(v) - image if block.l else -image, block.at)
