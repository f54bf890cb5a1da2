"""The randomly block-iterative saddle method of Combettes and Madariaga. It needs no ‖L‖.

In their names, f is A + C + Q, h is the coupling R, z is s*, each g is Bᵐ + Bᶜ + Bˡ and each l is
Dᵐ + Dᶜ + Dˡ. State the sums as `OperatorSum`s; a plain operator is the first part alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kernelsvm.splitting.blockwise import parts_of
from kernelsvm.splitting.half_space import half_space_step, plus, summands
from kernelsvm.splitting.method import SplittingMethod
from kernelsvm.splitting.operators import Operator, OperatorSum, Vector, length, lipschitz_of
from kernelsvm.splitting.parameters import Allowed, NumberSequence, Parameter, inverse
from kernelsvm.splitting.problem import DualBlock, PrimalBlock, Problem, Term, start_at
from kernelsvm.splitting.schedules import Activation, Active, Schedule

_THEOREM = "Combettes and Madariaga's saddle theorem"

_USUAL_STEP, _USUAL_DUAL_SIDE_STEP = 0.1, 10.0
"""γ, and μ and ν, where the operators allow as much. They suit an L of moderate norm."""


class _Steps(NamedTuple):
    gamma: float
    mu: float
    nu: float
    sigma: float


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
        fs, gs = [problem.primal.f], [term.g for term in problem.terms]
        ls = [term.l for term in problem.terms if term.l]
        self._inverse_4_alpha = _lipschitz_constants(fs + gs + ls)[0] / 4
        f_stiffness, g_stiffness, l_stiffness = (
            _lipschitz_constants(operators)[1] + self._inverse_4_alpha for operators in (fs, gs, ls)
        )
        f_stiffness += lipschitz_of(problem.h, "h")
        self._usual = usual = _Steps(
            gamma=min(_USUAL_STEP, inverse(f_stiffness) / 2),
            mu=min(_USUAL_DUAL_SIDE_STEP, inverse(g_stiffness) / 2),
            nu=min(_USUAL_DUAL_SIDE_STEP, inverse(l_stiffness) / 2),
            sigma=1.0,
        )
        self.step_size = _step(step, "step", usual.gamma, f_stiffness)
        self._mu = _step(g_step, "g_step", usual.mu, g_stiffness)
        self._nu = _step(l_step, "l_step", usual.nu, l_stiffness if ls else 0)
        self._sigma = Parameter(dual_step, "dual_step", Allowed(_THEOREM))
        self._relaxation = Parameter(relaxation, "relaxation", Allowed(_THEOREM, 2), refused_from=2)
        self._allocate(has_z=bool(ls))
        self.x[:] = start_at(start, problem.size)

    def _allocate(self, has_z: bool) -> None:
        """The projection acts on whole vectors of the product space. The slides' names are views of them."""
        problem, rows = self.problem, self.problem.L.shape[0]
        ends = np.cumsum([problem.size, rows, rows if has_z else 0])
        self.point, self.graph, self.slopes, self._normal = np.zeros((4, ends[-1] + rows))
        self.x, self._y, self._z, self._v_star = np.split(self.point, ends)
        self._a, self._b, self._d, self._e_star = np.split(self.graph, ends)
        self._a_star, self._q_star, self._t_star, _ = np.split(self.slopes, ends)
        self._p_star, _, _, self._e = np.split(self._normal, ends)
        self.lengths = np.zeros(sum(self._blocks))
        self._xi, self._eta = np.split(self.lengths, [self._blocks[0]])
        # Σᵢ Lₖᵢaᵢ and Σₖ Lₖᵢᵀeₖ* are kept up to date, so that an inactive block costs no product.
        self.La, self.Lte = np.zeros(rows), np.zeros(problem.size)
        self._r = np.concatenate([np.zeros(0), *(start_at(t.r, t.L.shape[0]) for t in problem.terms)])

    @property
    def dual(self) -> Vector:
        return self._v_star

    def residual(self) -> float:
        """The distance from (x, y, z, v*) to (a, b, d, e*) with all blocks active, and no short step."""
        problem, x, v_star = self.problem, self.x, self._v_star
        parameters = self.step_size, self._mu, self._nu, self._sigma
        steps = _Steps(*map(Parameter.at_least, parameters, self._usual))
        coupling = plus(problem.L.adjoint(v_star), problem.h, x)
        gaps = [
            x[block.at] - _primal_point(block, x[block.at], coupling[block.at], steps.gamma)[0]
            for block in problem.primal_blocks
        ]
        for block in problem.dual_blocks:
            y, z, v = self._y[block.at], self._z[block.at], v_star[block.at]
            gaps += [y - _dual_point(block.g, y, v, steps.mu)[0], steps.sigma * self._mismatch(block)]
            if block.l:
                gaps.append(z - _dual_point(block.l, z, v, steps.nu)[0])
        return length(*gaps)

    def _activate(self) -> Activation:
        return super()._activate() if self.iterations else (range(self._blocks[0]), range(self._blocks[1]))

    def _iterate(self, primal: Active, dual: Active) -> None:
        """Inactive blocks keep their last a, a*, ξ, b, d, e*, q*, t* and η."""
        n, R = self.iterations, self.problem.h
        gamma, mu, nu, sigma = self.step_size(n), self._mu(n), self._nu(n), self._sigma(n)
        Rx = R.gradient(self.x) if R and primal else None
        for i in primal:
            self._update_primal_block(i, Rx, gamma)
        for k in dual:
            self._update_dual_block(k, mu, nu, sigma)
        self._project(self._relaxation(n))

    def _update_primal_block(self, i: int, Rx: Vector | None, gamma: float) -> None:
        """aᵢ, aᵢ* and ξᵢ."""
        block, L_i = self.problem.primal_blocks[i], self.problem.columns[i]
        at, x = block.at, self.x[block.at]
        coupling = L_i.adjoint(self._v_star) if Rx is None else L_i.adjoint(self._v_star) + Rx[at]
        a, self._a_star[at] = _primal_point(block, x, coupling, gamma)
        self.La += L_i.apply(a - self._a[at])
        self._a[at] = a
        self._xi[i] = self._squared_distance(a, x)

    def _update_dual_block(self, k: int, mu: float, nu: float, sigma: float) -> None:
        """eₖ*, then bₖ and qₖ*, then dₖ and tₖ*, and ηₖ."""
        block = self.problem.dual_blocks[k]
        at, y, v_star = block.at, self._y[block.at], self._v_star[block.at]
        e_star = sigma * self._mismatch(block) + v_star
        self.Lte += block.L.adjoint(e_star - self._e_star[at])
        self._e_star[at] = e_star

        b, b_star = _dual_point(block.g, y, v_star, mu)
        self._b[at], self._q_star[at] = b, b_star - e_star
        self._eta[k] = self._squared_distance(b, y)
        if block.l:  # without l, D is the normal cone of {0}, so z, d and t* stay 0
            d, d_star = _dual_point(block.l, self._z[at], v_star, nu)
            self._d[at], self._t_star[at] = d, d_star - e_star
            self._eta[k] += self._squared_distance(d, self._z[at])

    def _project(self, relaxation: float) -> None:
        """p* and e. Then Δ, θ and the move along (p*, q*, t*, e) are those of the half-space step."""
        self._normal[:] = self.slopes  # a*, q*, t* and 0
        self._p_star += plus(self.Lte, self.problem.h, self._a)
        self._e += self._r + (self._b + self._d if len(self._d) else self._b) - self.La
        slack = self._inverse_4_alpha * self.lengths.sum() if self._inverse_4_alpha else 0.0
        self.point[:] = half_space_step(self.point, self.graph, self._normal, slack, relaxation)

    def _mismatch(self, block: DualBlock) -> Vector:
        """Σᵢ Lₖᵢxᵢ − yₖ − zₖ − rₖ."""
        mismatch = block.shifted(block.L.apply(self.x)) - self._y[block.at]
        return mismatch - self._z[block.at] if block.l else mismatch

    def _squared_distance(self, first: Vector, second: Vector) -> float:
        """For ξ and η, which count only when some operator is cocoercive."""
        return np.square(first - second).sum() if self._inverse_4_alpha else 0.0


def _primal_point(block: PrimalBlock, x: Vector, coupling: Vector, gamma: float) -> tuple[Vector, Vector]:
    """aᵢ and aᵢ*. `coupling` is Rᵢx + Σₖ Lₖᵢᵀvₖ*."""
    A, C, Q = summands(block.f)
    l_star = plus(coupling, Q, x)
    forward = plus(l_star if block.z is None else l_star - block.z, C, x)
    a = A.prox(x - gamma * forward, gamma)
    return a, plus((x - a) / gamma - l_star, Q, a)


def _dual_point(B: Operator, y: Vector, v_star: Vector, mu: float) -> tuple[Vector, Vector]:
    """bₖ and qₖ* + eₖ*. With D, z and ν in place of B, y and μ, it gives dₖ and tₖ* + eₖ*."""
    B_m, B_c, B_l = summands(B)
    u_star = v_star if B_l is None else v_star - B_l.gradient(y)
    b = B_m.prox(y + mu * (u_star if B_c is None else u_star - B_c.gradient(y)), mu)
    return b, plus((y - b) / mu + u_star, B_l, b)


def _lipschitz_constants(operators: list[Operator]) -> tuple[float, float]:
    """The largest among the cocoercive parts, which is 1/α, and the largest among the Lipschitz parts."""
    sums = [summands(part) for operator in operators for part in parts_of(operator)]
    return (
        max((lipschitz_of(smooth, "smooth") for _, smooth, _ in sums), default=0.0),
        max((lipschitz_of(lipschitzian, "lipschitzian") for _, _, lipschitzian in sums), default=0.0),
    )


def _step(given: NumberSequence | None, name: str, usual: float, stiffness: float) -> Parameter:
    return Parameter(usual if given is None else given, name, Allowed(_THEOREM, inverse(stiffness)))


def product_space_gradient(f: Operator, smooth: Sequence[Operator], size: int, **options: object) -> Saddle:
    """Minimises f + Σ gₖ, with a gradient of each active gₖ only: `Saddle` with Lₖ = I and Bₖᶜ = ∇gₖ."""
    terms = [Term(OperatorSum(smooth=g), sparse.eye_array(size)) for g in smooth]
    return Saddle(Problem(f, terms), **options)  # type: ignore[arg-type]
