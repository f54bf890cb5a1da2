"""The stored-state iterates against Algorithm 8 as the thesis prints it."""

import numpy as np
import pytest

import kernelsvm.splitting as sp

M = 23


class Recorded(sp.Schedule):
    def __init__(self, schedule):
        self.schedule, self.drawn = schedule, []

    def draw(self, *arguments):
        self.drawn.append(self.schedule.draw(*arguments))
        return self.drawn[-1]


def soft(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


@pytest.mark.parametrize("algorithm", [9, 10])
@pytest.mark.parametrize("blocks", [1, 2, 5, 10, M])
@pytest.mark.parametrize("schedule", [sp.AllBlocks(), sp.Cyclic(), sp.Uniform(), sp.Independent(0.4, 0.3)])
def test_svm_iterates(schedule, blocks, algorithm):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(M, 3)), rng.choice([-1.0, 1.0], M)
    K = np.exp(-((X[:, None] - X) ** 2).sum(axis=2) / 2)
    x, v, gamma, recorded = rng.normal(size=M), rng.normal(size=M), 0.1, Recorded(schedule)
    problem = sp.Problem(sp.L1Norm(), [sp.Term(sp.Hinge(y, 2), sp.SymmetricMatrix(K), blocks=blocks)])
    method = sp.FBF(problem, step=gamma, schedule=recorded, algorithm=algorithm, start=x, dual_start=v)
    for _ in range(250):
        method.step()
        primal, dual = recorded.drawn[-1]
        active = np.zeros(M)
        for i in dual:
            active[np.array_split(np.arange(M), blocks)[i]] = 1
        y1, y2 = x - gamma * K.T @ v, v + gamma * K @ x
        p1, p2 = soft(y1, gamma), y * np.clip(y * y2 - gamma, -2, 0)
        q1, q2 = p1 - gamma * K.T @ p2, p2 + gamma * K @ p1
        x, v = x - len(primal) * (y1 - q1), v - active * (y2 - q2)
        np.testing.assert_allclose(np.r_[method.x, method.v], np.r_[x, v], atol=1e-11)


@pytest.mark.parametrize("algorithm", [9, 10])
def test_iterates_with_every_term(algorithm):
    rng = np.random.default_rng(1)
    L, r, z = rng.normal(size=(9, 4)), rng.normal(size=9), rng.normal(size=4)
    noise = {name: rng.normal(size=4 if name[1] == "1" else 9) for name in sp.FBF.error_names}
    terms = [
        sp.Term(sp.L1Norm(0.5), L[:6], r[:6], l=sp.SquaredNorm(4), blocks=2),
        sp.Term(sp.L1Norm(0.5), L[6:], r[6:], l=sp.Conjugate(sp.LipschitzOperator(lambda v: v / 4, 0.25))),
    ]
    recorded = Recorded(sp.Independent(0.6, [0.2, 0.5, 0.9]))
    method = sp.FBF(
        sp.Problem(sp.L1Norm(), terms, h=sp.SquaredNorm(3), z=z),
        step=lambda n: 0.05 + 0.01 * (n % 3),
        schedule=recorded,
        algorithm=algorithm,
        errors={name: lambda n, e=e: e / (n + 1) ** 2 for name, e in noise.items()},
    )
    x, v = np.zeros(4), np.zeros(9)
    for n in range(60):
        method.step()
        primal, dual = recorded.drawn[-1]
        gamma, e = 0.05 + 0.01 * (n % 3), {name: value / (n + 1) ** 2 for name, value in noise.items()}
        y1 = x - gamma * (3 * x + L.T @ v + e["a1"])
        p1 = soft(y1 + gamma * z, gamma) + e["b1"]
        y2 = v + gamma * (L @ x - v / 4 - e["a2"])
        p2 = np.clip(y2 - gamma * r, -0.5, 0.5) + e["b2"]
        q2 = p2 + gamma * (L @ p1 - p2 / 4 - e["c2"])
        q1 = p1 - gamma * (3 * p1 + L.T @ p2 + e["c1"])
        x, v = x - len(primal) * (y1 - q1), v - np.isin(np.arange(9) // 3, dual) * (y2 - q2)
        np.testing.assert_allclose(np.r_[method.x, method.v], np.r_[x, v], atol=1e-12)


def test_cyclic_activates_the_primal_on_the_last_block():
    drawn = [sp.Cyclic().draw(n, None, 1, 3) for n in range(4)]
    assert [(list(p), list(d)) for p, d in drawn] == [([], [0]), ([], [1]), ([0], [2]), ([], [0])]


def test_uniform_activates_the_primal_independently():
    rng, counts = np.random.default_rng(0), np.zeros((2, 4))
    for n in range(16000):
        primal, (block,) = sp.Uniform().draw(n, rng, 1, 4)
        counts[len(primal), block] += 1
    np.testing.assert_allclose(counts, [[3000] * 4, [1000] * 4], rtol=0.1)
