"""The randomly block-iterative saddle method of Combettes and Madariaga. It needs no ‖L‖.

In their names, f is A + C + Q, h is the coupling R, each g is Bᵐ + Bᶜ + Bˡ and each l is Dᵐ + Dᶜ + Dˡ.
State the sums as `OperatorSum`s; a plain operator is the first part alone.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kernelsvm.splitting.half_space import half_space_step
from kernelsvm.splitting.method import NumberSequence, SplittingMethod, sequence
from kernelsvm.splitting.operators import Operator, OperatorSum, Vector, lipschitz_of
from kernelsvm.splitting.problem import Problem, Term, start_at
from kernelsvm.splitting.schedules import Activation, Active, Schedule


class Saddle(SplittingMethod):
    """`step`, `g_step`, `l_step` and `dual_step` are γ, μ, ν and σ.

    The inverse of each of the first three must exceed its Lipschitz constants plus 1/4α; the defaults do.
    """

    variables = ("point",)
    stored = ("graph", "slopes", "lengths", "La", "Lte")
    problem: Problem

    def __init__(
        self,
        problem: Problem,
        *,
        step: NumberSequence | None = None,
        g_step: NumberSequence | None = None,
        l_step: NumberSequence | None = None,
        dual_step: NumberSequence = 0.1,
        relaxation: NumberSequence = 1.5,
        schedule: Schedule | None = None,
        start: ArrayLike | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__((len(problem.primal_blocks), len(problem.dual_blocks)), schedule, seed)
        self.problem = problem
        f, gs = [_as_sum(problem.primal.f)], [_as_sum(term.g) for term in problem.terms]
        ls = [_as_sum(term.l) for term in problem.terms if term.l]
        self._quarter = max(lipschitz_of(part.smooth, "smooth") for part in f + gs + ls) / 4  # 1/4α

        def checked(
            given: NumberSequence | None, usual: float, parts: list[OperatorSum], extra: float = 0
        ) -> NumberSequence:
            stiffness = max((lipschitz_of(p.lipschitzian, "lipschitzian") for p in parts), default=0)
            stiffness += self._quarter + extra
            return given if given is not None else min(usual, 0.5 / stiffness) if stiffness else usual

        self.step_size = sequence(checked(step, 0.1, f, lipschitz_of(problem.h, "h")), "step")
        self._mu = sequence(checked(g_step, 10, gs), "g_step")
        self._nu = sequence(checked(l_step, 10, ls), "l_step")
        self._sigma = sequence(dual_step, "dual_step")
        self._relaxation = sequence(relaxation, "relaxation", below=2)

        # One vector each for (x, y, z, v), for (a, b, d, e*) and for (a*, q*, t*, e); z only with an l.
        rows = problem.L.shape[0]
        self._ends = np.cumsum([problem.size, rows, rows if ls else 0])
        self.point, self.graph, self.slopes = np.zeros((3, self._ends[-1] + rows))
        self._normal = np.zeros_like(self.point)
        self._parts = [
            np.split(whole, self._ends) for whole in (self.point, self.graph, self.slopes, self._normal)
        ]
        self.x = self._parts[0][0]
        self.x[:] = start_at(start, problem.size)
        self.lengths = np.zeros(sum(self._blocks))  # ξ, then η
        self.La, self.Lte = np.zeros(rows), np.zeros(problem.size)
        self._shift = np.concatenate([np.zeros(0), *(start_at(t.r, t.L.shape[0]) for t in problem.terms)])

    @property
    def dual(self) -> Vector:
        return self._parts[0][3]

    def _activate(self) -> Activation:
        return super()._activate() if self.iterations else (range(self._blocks[0]), range(self._blocks[1]))

    def _iterate(self, primal: Active, dual: Active) -> None:
        problem, n = self.problem, self.iterations
        (x, y, z, v), (a, b, d, e_star), (a_star, q_star, t_star, _), normal = self._parts
        coupling = problem.h.gradient(x) if problem.h and primal else None
        for i in primal:
            part, columns = problem.primal_blocks[i], problem.columns[i]
            at = part.at
            pull = -columns.adjoint(v) if coupling is None else -columns.adjoint(v) - coupling[at]
            new, a_star[at] = _graph_point(part.f, x[at], pull, self.step_size(n), part.z)
            self.La += columns.apply(new - a[at])
            a[at] = new
            self.lengths[i] = self._quarter and np.square(new - x[at]).sum()
        for k in dual:
            block = problem.dual_blocks[k]
            at = block.at
            mismatch = block.shifted(block.L.apply(x)) - y[at]
            new = v[at] + self._sigma(n) * (mismatch - z[at] if block.l else mismatch)
            self.Lte += block.L.adjoint(new - e_star[at])
            e_star[at] = new
            b[at], slope = _graph_point(block.g, y[at], v[at], self._mu(n))
            q_star[at] = slope - new
            length = self._quarter and np.square(b[at] - y[at]).sum()
            if block.l:
                d[at], slope = _graph_point(block.l, z[at], v[at], self._nu(n))
                t_star[at] = slope - new
                length += np.square(d[at] - z[at]).sum()
            self.lengths[self._blocks[0] + k] = length

        self._normal[:] = self.slopes
        normal[0] += self.Lte + problem.h.gradient(a) if problem.h else self.Lte
        normal[3] += self._shift + (b + d if len(d) else b) - self.La
        slack = self._quarter and self._quarter * self.lengths.sum()
        self.point[:] = half_space_step(self.point, self.graph, self._normal, slack, self._relaxation(n))


def product_space_gradient(f: Operator, smooth: Sequence[Operator], size: int, **options: object) -> Saddle:
    """Minimises f + Σ gₖ, with a gradient of each active gₖ only: `Saddle` with Lₖ = I and Bₖᶜ = ∇gₖ."""
    terms = [Term(OperatorSum(smooth=g), sparse.eye_array(size)) for g in smooth]
    return Saddle(Problem(f, terms), **options)  # type: ignore[arg-type]


def _as_sum(operator: Operator) -> OperatorSum:
    return operator if isinstance(operator, OperatorSum) else OperatorSum(operator)


def _graph_point(
    operator: Operator, x: Vector, pull: Vector, step: float, shift: Vector | None = None
) -> tuple[Vector, Vector]:
    """The step that the three kinds of block share: a point near x, and the operator's slope there."""
    if not isinstance(operator, OperatorSum):
        point = operator.prox(x + step * (pull if shift is None else pull + shift), step)
        return point, (x - point) / step + pull
    if operator.lipschitzian:
        pull = pull - operator.lipschitzian.gradient(x)
    target = x + step * (pull if shift is None else pull + shift)
    if operator.smooth:
        target -= step * operator.smooth.gradient(x)
    point = operator.maximal.prox(target, step) if operator.maximal else target
    slope = (x - point) / step + pull
    return point, slope + operator.lipschitzian.gradient(point) if operator.lipschitzian else slope
