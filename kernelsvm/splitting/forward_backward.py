"""The random block-coordinate forward-backward method (Combettes and Pesquet, Corollary 5.11)."""

import numpy as np
from numpy.typing import ArrayLike

from kernelsvm.splitting.method import Errors, NumberSequence, SplittingMethod, sequence
from kernelsvm.splitting.operators import Vector, lipschitz_of
from kernelsvm.splitting.problem import Problem, start_at
from kernelsvm.splitting.schedules import Active, Schedule


class ForwardBackward(SplittingMethod):
    """Minimises f(x) − ⟨x, z⟩ + Σ gᵢ(Lᵢx − rᵢ) + h(x), where every gᵢ is smooth.

    `step` must stay below `step_limit(problem)`; the default is 0.95 of it.
    """

    stored = ("Lx",)
    error_names = ("a", "c")
    problem: Problem

    def __init__(
        self,
        problem: Problem,
        *,
        step: NumberSequence | None = None,
        relaxation: NumberSequence = 1.0,
        schedule: Schedule | None = None,
        start: ArrayLike | None = None,
        errors: Errors | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__((len(problem.primal_blocks), 0), schedule, seed, errors)
        limit = self.step_limit(problem)
        self.problem = problem
        self.step_size = sequence(0.95 * limit if step is None else step, "step")
        self._relaxation = sequence(relaxation, "relaxation", below=2)
        self.x = start_at(start, problem.size)
        self.Lx = problem.L.apply(self.x)

    @staticmethod
    def step_limit(problem: Problem) -> float:
        """2 over the Lipschitz constant of the smooth part's gradient."""
        if any(term.l for term in problem.terms):
            raise ValueError("ForwardBackward takes no infimal convolution")
        curvature = sum(lipschitz_of(term.g, "g") * term.L.norm**2 for term in problem.terms)
        curvature += lipschitz_of(problem.h, "h")
        if not all(part.cocoercive for part in (problem.h, *(term.g for term in problem.terms)) if part):
            raise ValueError("ForwardBackward needs cocoercive operators; FBF takes any Lipschitz one")
        return 2 / (curvature or 1.0)

    @property
    def dual(self) -> Vector:
        gradients = [term.g.gradient(term.shifted(self.Lx[term.at])) for term in self.problem.terms]
        return gradients[0] if len(gradients) == 1 else np.concatenate([np.zeros(0), *gradients])

    def _iterate(self, primal: Active, dual: Active) -> None:
        problem, add = self.problem, self._with_errors()
        gamma, relaxation = self.step_size(self.iterations), self._relaxation(self.iterations)
        grad_g = self.dual
        grad_h = problem.h.gradient(self.x).copy() if problem.h else None
        for i in primal:
            block, columns = problem.primal_blocks[i], problem.columns[i]
            at = block.at
            slope = columns.adjoint(grad_g)
            slope = add("c", slope if grad_h is None else slope + grad_h[at], at)
            change = relaxation * (add("a", block.prox(self.x[at] - gamma * slope, gamma), at) - self.x[at])
            self.x[at] += change
            self.Lx += columns.apply(change)
