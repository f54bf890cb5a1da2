"""The random block-coordinate Douglas–Rachford method (Combettes and Pesquet, Corollary 5.5)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, lapack

from kernelsvm.splitting.linear import Matrix
from kernelsvm.splitting.method import Errors, NumberSequence, SplittingMethod, sequence
from kernelsvm.splitting.operators import Vector
from kernelsvm.splitting.problem import Problem, start_at
from kernelsvm.splitting.schedules import Active, Schedule


class DouglasRachford(SplittingMethod):
    """Minimises f(x) − ⟨x, z⟩ + Σ gᵢ(Lᵢx − rᵢ), with any positive step.

    It holds (I + LᵀL)⁻¹ and L(I + LᵀL)⁻¹ as dense matrices, and a block reads only its own rows of them.
    """

    variables = ("x", "s")
    stored = ("z", "v", "source")
    error_names = ("a", "b", "c", "d")
    problem: Problem

    def __init__(
        self,
        problem: Problem,
        *,
        step: float = 0.3,
        relaxation: NumberSequence = 1.5,
        schedule: Schedule | None = None,
        start: ArrayLike | None = None,
        errors: Errors | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__((len(problem.primal_blocks), len(problem.dual_blocks)), schedule, seed, errors)
        if problem.h or any(term.l for term in problem.terms) or not problem.terms:
            raise ValueError("DouglasRachford needs at least one term, and takes neither h nor l")
        self.problem = problem
        self.step_size = sequence(step, "step")
        self._relaxation = sequence(relaxation, "relaxation", below=2)
        self.x = start_at(start, problem.size)
        self.s = problem.L.apply(self.x)
        self.z, self.v = self.x.copy(), np.zeros_like(self.s)
        self.source = self.x + problem.L.adjoint(self.s)
        inverse, image = _graph_projection(problem.L.to_array())
        self._to_z = [Matrix(inverse[block.at]) for block in problem.primal_blocks]
        self._to_w = [Matrix(image[block.at]) for block in problem.dual_blocks]

    @property
    def solution(self) -> Vector:
        return self.z

    @property
    def dual(self) -> Vector:
        return self.v

    def _iterate(self, primal: Active, dual: Active) -> None:
        gamma, mu = self.step_size(self.iterations), self._relaxation(self.iterations)
        source, add = self.source.copy(), self._with_errors()  # x + Lᵀs before this iteration
        for i in primal:
            part = self.problem.primal_blocks[i]
            at = part.at
            z = self.z[at] = add("c", self._to_z[i].apply(source), at)
            change = mu * (add("a", part.prox(2 * z - self.x[at], gamma), at) - z)
            self.x[at] += change
            self.source[at] += change
        for k in dual:
            block = self.problem.dual_blocks[k]
            at = block.at
            w = add("d", self._to_w[k].apply(source), at)
            self.v[at] = (w - self.s[at]) / gamma
            reflected = block.shifted(2 * w - self.s[at])
            change = mu * (add("b", block.g.prox(reflected, gamma), at) - block.shifted(w))
            self.s[at] += change
            self.source += block.L.adjoint(change)


def _graph_projection(L: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(I + LᵀL)⁻¹ and L(I + LᵀL)⁻¹, in float64 and row by row in memory."""
    transposed = np.asfortranarray(L.T, dtype=np.float64)
    normal = blas.dsyrk(1.0, transposed, lower=1)
    normal[np.diag_indices_from(normal)] += 1
    factor, failed = lapack.dpotrf(normal, lower=1, overwrite_a=1)
    if failed:
        raise ValueError("I + LᵀL is numerically singular; scale L down")
    inverse = lapack.dpotri(factor, lower=1, overwrite_c=1)[0].T
    for row in range(1, len(inverse)):
        inverse[row, :row] = inverse[:row, row]
    return inverse, blas.dgemm(1.0, inverse.T, transposed).T
