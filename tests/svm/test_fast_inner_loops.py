"""The specialised loops against the general FBF of kernelsvm.splitting."""

import numpy as np
from scipy.linalg import null_space
from support import gaussian

import kernelsvm.splitting as sp
from kernelsvm.svm.fast.l2_subproblem import BoxQuadraticFBF
from kernelsvm.svm.fast.whitened import WhitenedFBF


def test_whitened_fbf_is_the_restarted_fbf_in_a_metric():
    rng, n, k = np.random.default_rng(0), 60, 12
    Q = np.linalg.qr(rng.normal(size=(n, k)))[0]
    b, lower, upper = rng.normal(size=n), -rng.uniform(size=n), rng.uniform(size=n)
    state, anchors = {"omega": 0.7}, []

    def rebalance(old, new):
        moved = new - old
        state["omega"] = np.sqrt(state["omega"] * np.linalg.norm(moved[k:]) / np.linalg.norm(moved[:k]))
        anchors.append((general.iterations + 1, new.copy()))

    inner = sp.TwoOperatorFBF(
        sp.Box(np.r_[np.full(k, -np.inf), lower], np.r_[np.full(k, np.inf), upper]),
        sp.LipschitzOperator(lambda x: np.r_[Q.T @ x[k:], b - Q @ x[:k]], 1),
        np.zeros(k + n),
        step=0.99,
        metric=lambda _: np.r_[np.full(k, 1 / state["omega"]), np.full(n, state["omega"])],
    )
    general = sp.Restarted(inner, rebalance)
    while len(anchors) < 6:
        general.step()

    fast, z, v = WhitenedFBF(Q, 0.7), np.zeros(k), np.zeros(n)
    for steps, anchor in anchors:
        dz, dv = fast.run_to_restart(Q @ z - b, Q.T @ v, lower - v, upper - v, most=10**6)
        z, v = z + dz, v + dv
        assert fast.steps == steps
        np.testing.assert_allclose(np.r_[z, v], anchor, atol=1e-9)
    assert np.diff([steps for steps, _ in anchors]).max() > 20


def test_box_quadratic_fbf_is_fbf_on_the_whitened_problem():
    rng, n = np.random.default_rng(0), 15
    X, slope, metric = rng.normal(size=(n, 3)), rng.normal(size=n), rng.uniform(0.3, 1, n)
    K, lower, upper, root = gaussian(X, X), -rng.uniform(size=n), rng.uniform(size=n), np.sqrt(metric)
    # x = basis·z sums to zero, and A·basis has orthonormal columns.
    A, plane = np.r_[np.linalg.cholesky(K).T, np.diag(root)], null_space(np.ones((1, n)))
    basis = plane @ np.linalg.inv(np.linalg.qr(A @ plane)[1])
    first, second = np.split(A @ basis, 2)
    terms = [sp.Term(sp.SquaredNorm(), first), sp.Term(sp.Box(root * lower, root * upper), second)]
    general = sp.FBF(sp.Problem(terms=terms, z=-basis.T @ slope), step=0.99)
    fast = BoxQuadraticFBF(K, slope, lower, upper, metric, np.zeros(n))
    for _ in range(40):
        general.step()
        fast.run(1)
        np.testing.assert_allclose(fast.x, basis @ general.x, atol=1e-10)
        np.testing.assert_allclose(root * fast.w, general.v[n:], atol=1e-10)
