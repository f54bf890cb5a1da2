"""Each method against its paper's formula, written straight down, with random blocks and error terms."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import kernelsvm.splitting as sp

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng(0)
SIZES, ROWS = [1, 4, 2], [2, 3, 4]
N, M = sum(SIZES), sum(ROWS)
L, R, S, START = rng.normal(size=(M, N)) / 2, rng.normal(size=M), rng.normal(size=N), rng.normal(size=N)
F = sp.Blockwise([sp.Box(-0.2, 0.3), sp.EuclideanNorm(0.7), sp.L1Norm(0.4)], SIZES)
ITERATIONS = range(40)


class Recorded(sp.Independent):
    """Keeps its last draw as the papers' ε, with one entry a coordinate."""

    def __init__(self):
        super().__init__([0.3, 0.5, 0.8], [0.6, 0.3, 0.5])
        self.primal, self.dual = np.ones(N, bool), np.ones(M, bool)

    def draw(self, *arguments):
        primal, dual = super().draw(*arguments)
        self.primal = np.repeat(np.isin(range(3), primal), SIZES)
        self.dual = np.repeat(np.isin(range(3), dual), ROWS)
        return primal, dual


def soft(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


def prox_f(x, gamma):
    group = x[1:5] * max(1 - 0.7 * gamma / np.linalg.norm(x[1:5]), 0)
    return np.r_[np.clip(x[0], -0.2, 0.3), group, soft(x[5:], 0.4 * gamma)]


def skew(size, seed):
    upper = np.triu(np.random.default_rng(seed).normal(size=(size, size)), 1)
    return (upper - upper.T) / np.linalg.norm(upper - upper.T, 2)


def linear(matrix, **options):
    return sp.LipschitzOperator(lambda x: matrix @ x, np.linalg.norm(matrix, 2), **options)


def noise(**sizes):
    drawn = {name: np.random.default_rng([*name.encode()]).normal(size=size) for name, size in sizes.items()}
    return {name: lambda n, error=error: error * (-0.8) ** n for name, error in drawn.items()}


def swinging(low, high):
    return lambda n: low + (high - low) * (n * 0.618 % 1)


def assert_same(found, expected):
    np.testing.assert_allclose(np.r_[tuple(found)], np.r_[tuple(expected)], rtol=0, atol=1e-11)


MONOTONE = skew(N, 1) + L.T @ L / 4


def test_theorem_3_2_with_maps_that_vary():
    def T(x, n):
        return x - 2 * L[n % M] * (L[n % M] @ x) / (L[n % M] @ L[n % M])

    eps, e, lam, x = Recorded(), noise(a=N), swinging(0.2, 0.9), START
    method = sp.FixedPoint(
        lambda x, at, n: T(x, n)[at], x, relaxation=lam, blocks=SIZES, schedule=eps, errors=e, varying=M
    )
    for n in ITERATIONS:
        method.step()
        x = x + eps.primal * lam(n) * (T(x, n) + e["a"](n) - x)
        assert_same([method.x], [x])


def test_theorem_4_1_with_maps_that_vary():
    eps, e, gamma, x = Recorded(), noise(a=N, b=N), swinging(0.05, 0.2), START
    method = sp.FixedPoint(
        lambda y, at, n: prox_f(y, gamma(n))[at],
        x,
        inner=lambda x, n: x - gamma(n) * L.T @ (L @ x - R),
        relaxation=0.7,
        blocks=SIZES,
        schedule=eps,
        errors=e,
        varying=1,
    )
    for n in ITERATIONS:
        method.step()
        y = x - gamma(n) * L.T @ (L @ x - R) + e["b"](n)
        x = x + eps.primal * 0.7 * (prox_f(y, gamma(n)) + e["a"](n) - x)
        assert_same([method.x], [x])


def test_proposition_5_1():
    def Q(x, gamma):
        return np.linalg.solve(np.eye(N) + gamma * MONOTONE, x + gamma * S)

    eps, e, mu, x, z = Recorded(), noise(a=N, b=N), swinging(0.4, 1.8), START, START
    method = sp.TwoOperatorDouglasRachford(
        F, sp.Resolvent(Q), x, step=0.6, relaxation=mu, schedule=eps, errors=e
    )
    for n in ITERATIONS:
        method.step()
        z = z + eps.primal * (Q(x, 0.6) + e["b"](n) - z)
        x = x + eps.primal * mu(n) * (prox_f(2 * z - x, 0.6) + e["a"](n) - z)
        assert_same([method.x, method.solution, method.dual], [x, z, (x - z) / 0.6])


def test_corollary_5_5():
    eps, e, mu = Recorded(), noise(a=N, b=M, c=N, d=M), swinging(0.4, 1.8)
    problem = sp.Problem(F, [sp.Term(sp.L1Norm(0.5), L, R, blocks=ROWS)], z=S)
    method = sp.DouglasRachford(problem, step=0.6, relaxation=mu, schedule=eps, start=START, errors=e)
    x, z, y, w = START, START, L @ START, L @ START
    for n in ITERATIONS:
        method.step()
        t = np.linalg.solve(np.eye(N) + L.T @ L, x + L.T @ y)
        z = z + eps.primal * (t + e["c"](n) - z)
        x = x + eps.primal * mu(n) * (prox_f(2 * z - x + 0.6 * S, 0.6) + e["a"](n) - z)
        w = w + eps.dual * (L @ t + e["d"](n) - w)
        y = y + eps.dual * mu(n) * (R + soft(2 * w - y - R, 0.3) + e["b"](n) - w)
        assert_same([method.x, method.s, method.solution], [x, y, z])


def test_corollary_5_11():
    eps, e, gamma, lam, x = Recorded(), noise(a=N, c=N), swinging(0.05, 0.15), swinging(0.3, 0.9), START
    terms = [sp.Term(sp.SquaredNorm(), L[:4], R[:4]), sp.Term(sp.Logistic(np.sign(R[4:])), L[4:])]
    problem = sp.Problem(F, terms, h=sp.SquaredNorm(0.5), z=S)
    method = sp.ForwardBackward(problem, step=gamma, relaxation=lam, schedule=eps, start=x, errors=e)
    for n in ITERATIONS:
        method.step()
        logistic = -np.sign(R[4:]) / (1 + np.exp(np.sign(R[4:]) * (L[4:] @ x)))
        r = x - gamma(n) * (L.T @ np.r_[L[:4] @ x - R[:4], logistic] + 0.5 * x - S + e["c"](n))
        x = x + eps.primal * lam(n) * (prox_f(r, gamma(n)) + e["a"](n) - x)
        assert_same([method.x], [x])


def test_algorithm_2_of_the_thesis():
    eps, e, gamma, x = Recorded(), noise(a=N, b=N, c=N), swinging(0.1, 0.3), START
    method = sp.TwoOperatorFBF(F, linear(MONOTONE), x, step=gamma, schedule=eps, errors=e)
    for n in ITERATIONS:
        method.step()
        y = x - gamma(n) * (MONOTONE @ x + e["a"](n))
        z = prox_f(y, gamma(n)) + e["b"](n)
        x = x + eps.primal * (z - gamma(n) * (MONOTONE @ z + e["c"](n)) - y)
        assert_same([method.x, method.solution], [x, z])


@pytest.mark.parametrize("box", [sp.Box(-0.2, 0.3), sp.Resolvent(lambda x, step: np.clip(x, -0.2, 0.3))])
def test_theorem_3_1_with_a_full_metric_that_varies(box):
    def U(n):
        return np.linalg.inv(L.T @ L + (1 + 0.7**n) * np.eye(N))

    e, x = noise(a=N, b=N, c=N), START
    method = sp.TwoOperatorFBF(box, linear(MONOTONE), x, step=0.3, metric=U, errors=e)
    for n in ITERATIONS:
        method.step()
        y, root = x - 0.3 * U(n) @ (MONOTONE @ x + e["a"](n)), np.linalg.cholesky(np.linalg.inv(U(n))).T
        p = lsq_linear(root, root @ y, (-0.2, 0.3), "bvls", tol=1e-15).x + e["b"](n)
        x = x - y + p - 0.3 * U(n) @ (MONOTONE @ p + e["c"](n))
        assert_same([method.x, method.solution], [x, p])


def test_iteration_4_of_the_slides():
    e, gamma, lam, x = noise(e=N), swinging(0.1, 0.5), swinging(0.4, 1.8), START
    method = sp.ProximalPoint(F, x, step=gamma, relaxation=lam, errors=e)
    for n in ITERATIONS:
        method.step()
        x = x + lam(n) * (prox_f(x, gamma(n)) - e["e"](n) - x)
        assert_same([method.x], [x])


@pytest.mark.parametrize("selection", ["default", "three vectors", "four vectors"])
def test_iteration_3_of_the_slides(selection):
    C, Q, gamma, lam = L.T @ L, skew(N, 2), 0.15, swinging(0.4, 1.8)

    def select(x, n):
        q = x if selection == "default" else x + 0.9**n * S / 9
        w = prox_f(x - gamma * (C @ q + Q @ x), gamma)
        vectors = w, (x - w) / gamma - C @ q - Q @ x + Q @ w, q
        return (*vectors, C @ q + 0.5**n) if selection == "four vectors" else vectors

    e, x, deltas = noise(**{"e": N, "e*": N, "f*": N}), START, []
    W, options = sp.OperatorSum(F, lipschitzian=linear(Q)), {"select": select}
    options = {"step": gamma} if selection == "default" else options
    method = sp.HalfSpaceIteration(W, linear(C, cocoercive=True), x, relaxation=lam, errors=e, **options)
    for n in ITERATIONS:
        method.step()
        w, w_star, q, *c_star = select(x, n)
        w, t_star = w - e["e"](n), w_star - e["e*"](n) + (c_star[0] if c_star else C @ q) - e["f*"](n)
        deltas.append((x - w) @ t_star - np.linalg.norm(C, 2) / 4 * (w - q) @ (w - q))
        x = x - lam(n) * max(deltas[-1], 0) / (t_star @ t_star) * t_star
        assert_same([method.x], [x])
    assert min(deltas) < 0 < max(deltas)


def test_the_saddle_algorithm_of_the_slides():
    def within(sizes, seed):
        return skew(sum(sizes), seed) * (np.repeat(range(3), sizes)[:, None] == np.repeat(range(3), sizes))

    def sums(maximal, curvature, matrix, sizes):
        blocks = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        parts = [
            sp.OperatorSum(first, sp.SquaredNorm(curvature), linear(matrix[np.ix_(at, at)]))
            for first, at in zip(maximal, blocks, strict=True)
        ]
        return sp.Blockwise(parts, sizes)

    Q, Bl, Dl, coupling, alpha = within(SIZES, 2), within(ROWS, 3), within(ROWS, 4), skew(N, 5), 1 / 2
    term = sp.Term(sums([sp.L1Norm(0.5)] * 3, 2, Bl, ROWS), L, R, sums([sp.Box(-1, 0.1)] * 3, 0.5, Dl, ROWS))
    problem = sp.Problem(sums(F.parts, 1.5, Q, SIZES), [term], h=linear(coupling), z=S)
    sequences = [
        swinging(0.1, 0.3),
        swinging(0.2, 0.6),
        swinging(0.5, 0.3),
        swinging(0.5, 2),
        swinging(0.4, 1.8),
    ]
    names, eps = ["step", "g_step", "l_step", "dual_step", "relaxation"], Recorded()
    method = sp.Saddle(problem, schedule=eps, start=START, **dict(zip(names, sequences, strict=True)))
    x, (y, z, v), kept_i, kept_k = START, np.zeros((3, M)), 0, 0
    for n in ITERATIONS:
        method.step()
        gamma, mu, nu, sigma, lam = (sequence(n) for sequence in sequences)
        l_star = Q @ x + coupling @ x + L.T @ v
        a = prox_f(x + gamma * (S - l_star - 1.5 * x), gamma)
        kept_i = np.where(eps.primal, [a, (x - a) / gamma - l_star + Q @ a, (a - x) ** 2], kept_i)
        a, a_star, xi = kept_i
        u, w = v - Bl @ y, v - Dl @ z
        b, d = soft(y + mu * (u - 2 * y), 0.5 * mu), np.clip(z + nu * (w - 0.5 * z), -1, 0.1)
        e_star = sigma * (L @ x - y - z - R) + v
        q_star, t_star = (y - b) / mu + u + Bl @ b - e_star, (z - d) / nu + w + Dl @ d - e_star
        kept_k = np.where(eps.dual, [b, d, e_star, q_star, t_star, (b - y) ** 2 + (d - z) ** 2], kept_k)
        b, d, e_star, q_star, t_star, eta = kept_k
        e, p_star = R + b + d - L @ a, a_star + coupling @ a + L.T @ e_star
        delta = (x - a) @ p_star + (y - b) @ q_star + (z - d) @ t_star + e @ (v - e_star)
        delta -= (xi.sum() + eta.sum()) / (4 * alpha)
        theta = max(delta, 0) / (p_star @ p_star + q_star @ q_star + t_star @ t_star + e @ e)
        x, y, z, v = (old - lam * theta * t for old, t in ((x, p_star), (y, q_star), (z, t_star), (v, e)))
        assert_same([method.point, method.solution, method.dual], [x, y, z, v, x, v])


def test_halpern_anchoring_between_restarts():
    def tseng(x):
        p = prox_f(x - 0.3 * MONOTONE @ x, 0.3)
        return p, p - 0.3 * MONOTONE @ (p - x)

    method = sp.Restarted(sp.TwoOperatorFBF(F, linear(MONOTONE), 9 * START, step=0.3))
    x = anchor = 9 * START
    for n in range(39):
        method.step()
        (p, moved), j = tseng(x), n % 20 + 1
        x = p if j == 20 else (j * moved + anchor) / (j + 1)
        anchor = p if j == 20 else anchor
        assert_same([method.x], [x])
