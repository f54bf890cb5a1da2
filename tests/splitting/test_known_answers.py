"""Every general term, on a problem whose answer comes from somewhere else."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import least_squares, linprog, lsq_linear, minimize
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso

import kernelsvm.splitting as sp

rng = np.random.default_rng(0)
A = rng.normal(size=(24, 8)) / 4
B = A @ np.array([3, 0, -2, 0, 0, 1, 0, 0]) + 0.1 * rng.standard_t(2, 24)
LASSO = Lasso(alpha=0.3 / len(A), fit_intercept=False, tol=1e-14, max_iter=100_000).fit(A, B).coef_
SKEW = np.triu(rng.normal(size=(8, 8)), 1)
SKEW -= SKEW.T
MONOTONE = SKEW + 0.3 * np.eye(8)
METHODS = [sp.FBF, sp.DouglasRachford, sp.ForwardBackward, sp.Saddle]


def lasso(L=A):
    return sp.Problem(sp.L1Norm(0.3), [sp.Term(sp.SquaredNorm(), L, r=B, blocks=3)], blocks=2)


def linear(matrix, **options):
    return sp.LipschitzOperator(lambda x: matrix @ x, np.linalg.norm(matrix, 2), **options)


def solved(method):
    result = sp.solve(method, tol=1e-9)
    assert result.converged
    return result


def assert_near(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-5)


def fading(size, seed):
    noise = np.random.default_rng(seed)
    return lambda n: noise.normal(size=size) * 0.9**n


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("schedule", [None, sp.Cyclic(), sp.Uniform(), sp.Independent(0.3)])
def test_lasso(method, schedule):
    result = solved(method(lasso(), schedule=schedule))
    assert_near(result.x, LASSO)
    assert_near(result.dual, A @ LASSO - B)
    assert result.objective == pytest.approx(0.5 * np.sum((A @ LASSO - B) ** 2) + 0.3 * np.abs(LASSO).sum())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [sparse.csc_matrix, aslinearoperator, np.asfortranarray])
def test_other_forms_of_the_linear_operator(method, form):
    assert_near(solved(method(lasso(form(A)), schedule=sp.Uniform())).x, LASSO)


@pytest.mark.parametrize("method", [sp.FBF, sp.ForwardBackward, sp.Saddle])
def test_lasso_as_a_smooth_term_and_a_shift(method):
    problem = sp.Problem(sp.L1Norm(0.3), h=linear(A.T @ A, cocoercive=True), z=A.T @ B, size=8, blocks=2)
    assert_near(solved(method(problem)).x, LASSO)


@pytest.mark.parametrize("method", METHODS)
def test_two_terms_and_a_shift(method):
    terms = [sp.Term(sp.SquaredNorm(), A[:10], r=B[:10]), sp.Term(sp.SquaredNorm(), A[10:], blocks=2)]
    problem = sp.Problem(sp.L1Norm(0.3), terms, z=A[10:].T @ B[10:], blocks=2)
    assert_near(solved(method(problem, schedule=sp.Independent(0.5))).x, LASSO)


@pytest.mark.parametrize("method", [sp.FBF, sp.Saddle])
def test_huber_regression_is_an_infimal_convolution(method):
    expected = least_squares(
        lambda x: A @ x - B, np.zeros(8), loss="huber", f_scale=0.1, ftol=1e-15, gtol=1e-14
    ).x
    problem = sp.Problem(terms=[sp.Term(sp.L1Norm(0.1), A, r=B, l=sp.SquaredNorm(), blocks=2)])
    assert_near(solved(method(problem, schedule=sp.Uniform())).x, expected)
    assert np.abs(expected - np.linalg.lstsq(A, B)[0]).max() > 0.01


@pytest.mark.parametrize("method", [sp.FBF, sp.DouglasRachford, sp.Saddle])
def test_matrix_game(method):
    payoff = np.random.default_rng(3).normal(size=(4, 5))
    value = linprog(
        np.r_[np.zeros(5), 1],
        np.c_[payoff, -np.ones(4)],
        np.zeros(4),
        [np.r_[np.ones(5), 0]],
        [1],
        [(0, None)] * 5 + [(None, None)],
    ).fun
    result = solved(method(sp.Problem(sp.Simplex(), [sp.Term(sp.Conjugate(sp.Simplex()), payoff)])))
    assert_near([(payoff @ result.x).max(), (result.dual @ payoff).min()], value)


def test_operators_that_are_no_gradients():
    resolvent = sp.Resolvent(lambda x, step: np.linalg.solve(np.eye(8) + step * MONOTONE, x))
    problem = sp.Problem(resolvent, [sp.Term(resolvent, A[:8])], h=linear(SKEW), z=B[:8])
    expected = np.linalg.solve(MONOTONE + A[:8].T @ MONOTONE @ A[:8] + SKEW, B[:8])
    assert_near(solved(sp.FBF(problem, schedule=sp.Independent(0.7, 0.4))).x, expected)


@pytest.mark.parametrize(
    ("method", "sizes"),
    [
        (sp.FBF, {"a1": 8, "b1": 8, "c1": 8, "a2": 24, "b2": 24, "c2": 24}),
        (sp.DouglasRachford, {"a": 8, "c": 8, "b": 24, "d": 24}),
        (sp.ForwardBackward, {"a": 8, "c": 8}),
    ],
)
def test_summable_noise_moves_the_path_but_not_the_limit(method, sizes):
    clean = sp.solve(method(lasso()), max_epochs=3).x
    for name, size in sizes.items():
        assert (
            np.abs(sp.solve(method(lasso(), errors={name: fading(size, 0)}), max_epochs=3).x - clean).max()
            > 1e-3
        )
    errors = {name: fading(size, seed) for seed, (name, size) in enumerate(sizes.items())}
    assert_near(solved(method(lasso(), schedule=sp.Uniform(), errors=errors)).x, LASSO)


LEAST_SQUARES = sp.LipschitzOperator(lambda x: A.T @ (A @ x - B), np.linalg.norm(A, 2) ** 2, cocoercive=True)


@pytest.mark.parametrize(
    "options",
    [
        {"blocks": 4, "schedule": sp.Independent([0.2, 0.5, 0.9, 1])},
        {"metric": np.linspace(0.5, 2, 8)},
        {
            "metric": lambda n: np.linspace(0.5, 2, 8) * (1 + 0.9**n),
            "errors": {e: fading(8, 1) for e in "abc"},
        },
    ],
)
def test_two_operator_form(options):
    assert_near(solved(sp.TwoOperatorFBF(sp.L1Norm(0.3), LEAST_SQUARES, np.zeros(8), **options)).x, LASSO)


def test_a_full_metric_undoes_bad_conditioning():
    L = A * np.logspace(0, -3, 8)
    gradient = sp.LipschitzOperator(lambda x: L.T @ (L @ x - B), np.linalg.norm(L, 2) ** 2)
    with pytest.warns(sp.TheoremWarning):  # the theorem's bound on the step is far from sharp here
        method = sp.TwoOperatorFBF(sp.Zero(), gradient, np.zeros(8), step=0.5, metric=np.linalg.inv(L.T @ L))
    result = solved(method)
    assert_near(result.x, np.linalg.lstsq(L, B)[0])
    assert result.epochs <= 120


def test_a_box_in_a_full_metric():
    method = sp.TwoOperatorFBF(sp.Box(-0.1, 0.1), LEAST_SQUARES, np.zeros(8), metric=np.linalg.inv(A.T @ A))
    assert_near(solved(method).x, lsq_linear(A, B, (-0.1, 0.1), "bvls").x)


def test_a_resolvent_that_takes_only_metrics_is_given_them():
    resolvent = sp.Resolvent(lambda x, step: np.linalg.solve(np.eye(8) + step @ MONOTONE, x))
    method = sp.TwoOperatorFBF(resolvent, LEAST_SQUARES, np.zeros(8), metric=np.linalg.inv(A.T @ A))
    assert_near(solved(method).x, np.linalg.solve(MONOTONE + A.T @ A, A.T @ B))


def group_lasso():
    """Groups of 1, 4 and 3, and a right-hand side at which a chosen x meets the conditions for a minimum."""
    x, weights = np.array([2.0, 0, 0, 0, 0, 1, -2, 2]), [0.2, 0.6, 0.3]
    subgradient = np.r_[0.2, 0.6 * np.array([0.5, -0.3, 0.1, 0.4]), 0.3 * x[5:] / 3]
    b = A @ x + A @ np.linalg.solve(A.T @ A, subgradient)
    optimum = 0.5 * np.sum((A @ x - b) ** 2) + 0.2 * 2 + 0.3 * 3
    return sp.Blockwise([sp.EuclideanNorm(weight) for weight in weights], [1, 4, 3]), b, x, optimum


@pytest.mark.parametrize("method", METHODS)
def test_group_lasso_with_unequal_groups(method):
    f, b, expected, optimum = group_lasso()
    problem = sp.Problem(f, [sp.Term(sp.SquaredNorm(), A, r=b, blocks=[4, 20])])
    assert [block.at for block in problem.primal_blocks] == [slice(0, 1), slice(1, 5), slice(5, 8)]
    result = solved(method(problem, schedule=sp.Independent(0.5)))
    assert_near(result.x, expected)
    assert result.objective == pytest.approx(optimum)


def test_group_lasso_from_two_resolvents():
    f, b, expected, _ = group_lasso()
    fit = sp.Resolvent(lambda x, step: np.linalg.solve(np.eye(8) + step * A.T @ A, x + step * A.T @ b))
    result = solved(sp.TwoOperatorDouglasRachford(f, fit, np.zeros(8), step=0.7, schedule=sp.Uniform()))
    assert_near(result.x, expected)
    assert_near(result.dual, A.T @ (A @ expected - b))


@pytest.mark.parametrize("name", ["sweeping", "metric", "half-space"])
def test_the_variational_inequality_of_vu(name):
    """Example 3.4: ⟨x − y, Bx⟩ + f(x) ≤ f(y) for all y. B is strongly monotone, and −Bx ∈ ∂f(x) by design."""
    f = sp.Blockwise([sp.Box(0, 1), sp.L1Norm(0.5)], [5, 3])
    x, subgradient = np.array([0, 1, 0.3, 0, 0.8, 0, -2, 1]), np.array([-1, 2, 0, -0.2, 0, 0.1, -0.5, 0.5])
    matrix, start = SKEW / 4 + np.eye(8), np.zeros(8)
    operator = sp.LipschitzOperator(lambda u: matrix @ (u - x) - subgradient, np.linalg.norm(matrix, 2))
    errors = {error: fading(8, seed) for seed, error in enumerate("abc")}
    if name == "sweeping":
        method = sp.TwoOperatorFBF(f, operator, start, schedule=sp.Uniform(), errors=errors)
    elif name == "metric":
        method = sp.TwoOperatorFBF(f, operator, start, metric=np.eye(8) + A.T @ A / 4, errors=errors)
    else:
        W = sp.OperatorSum(f, lipschitzian=operator)
        method = sp.HalfSpaceIteration(W, None, start, relaxation=1.5, errors={"e*": errors["a"]})
    assert_near(solved(method).x, x)


def test_projections_in_turn_solve_a_linear_system():
    def project(x, at, n):
        row = n % 8
        return (x - MONOTONE[row] * (MONOTONE[row] @ x - B[row]) / (MONOTONE[row] @ MONOTONE[row]))[at]

    method = sp.FixedPoint(project, np.zeros(8), relaxation=1.5, averaged=0.5, varying=8)
    assert_near(solved(method).x, np.linalg.solve(MONOTONE, B[:8]))


def test_restarts_speed_up_a_slow_rotation():
    rotation = np.kron(np.diag([1, 0.03]), [[0, 1], [-1, 0]])

    def distance(wrap):
        method = wrap(sp.TwoOperatorFBF(sp.Zero(), linear(rotation), np.ones(4)))
        return np.linalg.norm(sp.solve(method, max_epochs=3000).x)

    assert distance(sp.Restarted) < 1e-3 * distance(lambda method: method)


def test_fixed_point_of_a_rotation():
    rotation = np.linalg.solve(np.eye(8) - SKEW, np.eye(8) + SKEW)
    method = sp.FixedPoint(
        lambda x, at: rotation[at] @ x + B[:8][at],
        np.zeros(8),
        blocks=4,
        schedule=sp.Independent(0.5),
        errors={"a": fading(8, 0)},
    )
    assert_near(solved(method).x, np.linalg.solve(np.eye(8) - rotation, B[:8]))


def test_two_layer_fixed_point():
    step = 1 / LEAST_SQUARES.lipschitz
    method = sp.FixedPoint(
        lambda y, at: sp.L1Norm(0.3).prox(y[at], step),
        np.zeros(8),
        relaxation=1,
        blocks=3,
        inner=lambda x: x - step * LEAST_SQUARES.gradient(x),
        schedule=sp.Uniform(),
        errors={"b": fading(8, 0)},
    )
    assert_near(solved(method).x, LASSO)


def test_proximal_point_with_random_relaxations():
    resolvent = sp.Resolvent(lambda x, step: np.linalg.solve(np.eye(8) + step * MONOTONE, x + step * B[:8]))
    draws = np.random.default_rng(0)
    method = sp.ProximalPoint(
        resolvent, np.zeros(8), relaxation=lambda n: draws.uniform(0.5, 1.9), errors={"e": fading(8, 0)}
    )
    assert_near(solved(method).x, np.linalg.solve(MONOTONE, B[:8]))


def test_half_space_step_is_a_projection():
    x, w, normal = A[:3]
    inside = {"type": "ineq", "fun": lambda u: -2 - (u - w) @ normal}
    expected = minimize(lambda u: np.sum((u - x) ** 2), x, constraints=inside, tol=1e-14).x
    assert_near(sp.half_space_step(x, w, normal, slack=-2), expected)
    assert_near(sp.half_space_step(x, w, normal, slack=50), x)


@pytest.mark.parametrize("schedule", [None, sp.Independent(0.5)])
def test_saddle_with_all_its_terms(schedule):
    def total(first, second, third):
        operator = sp.OperatorSum(sp.SquaredNorm(first), sp.SquaredNorm(second), linear(third * SKEW))
        return operator, (first + second) * np.eye(8) + third * SKEW

    (f, F), (g, G), (d, D) = total(0.5, 1, 0.1), total(1, 0.5, 0.2), total(2, 1, -0.1)
    L, r, z = A[:8], B[:8], B[8:16]
    terms = [sp.Term(g, L, r, l=d), sp.Term(sp.SquaredNorm(), A[8:], blocks=2)]
    parallel = np.linalg.inv(np.linalg.inv(G) + np.linalg.inv(D))
    expected = np.linalg.solve(F + 0.2 * SKEW + L.T @ parallel @ L + A[8:].T @ A[8:], z + L.T @ parallel @ r)
    assert_near(
        solved(sp.Saddle(sp.Problem(f, terms, h=linear(0.2 * SKEW), z=z), schedule=schedule)).x, expected
    )


def test_product_space_gradient():
    def share(rows):
        lipschitz = np.linalg.norm(A[rows], 2) ** 2
        return sp.LipschitzOperator(lambda x: A[rows].T @ (A[rows] @ x - B[rows]), lipschitz, cocoercive=True)

    parts = [share(rows) for rows in np.split(np.arange(24), 3)]
    assert_near(
        solved(sp.product_space_gradient(sp.L1Norm(0.3), parts, 8, schedule=sp.Independent(0.5))).x, LASSO
    )


@pytest.mark.parametrize(
    "build",
    [
        *(lambda method=method: method(lasso(), schedule=sp.Uniform(), seed=4) for method in METHODS),
        lambda: sp.Restarted(sp.TwoOperatorFBF(sp.L1Norm(0.3), LEAST_SQUARES, np.zeros(8))),
        lambda: sp.TwoOperatorFBF(sp.L1Norm(0.3), LEAST_SQUARES, np.zeros(8), metric=np.eye(8) + A.T @ A),
        lambda: sp.TwoOperatorDouglasRachford(sp.L1Norm(), sp.Simplex(), B, blocks=3, schedule=sp.Uniform()),
        lambda: sp.HalfSpaceIteration(sp.L1Norm(0.3), LEAST_SQUARES, np.zeros(8)),
    ],
)
def test_a_restored_method_continues_exactly(build):
    first, second = build(), build()
    sp.solve(first, max_epochs=27)
    second.restore(first.state())
    np.testing.assert_array_equal(sp.solve(first, max_epochs=40).x, sp.solve(second, max_epochs=40).x)


@pytest.mark.parametrize("method", [sp.DouglasRachford, sp.ForwardBackward, sp.Saddle])
def test_inactive_blocks_are_skipped(method):
    touched = []

    class Watched(sp.L1Norm):
        def prox(self, x, step):
            touched.append(len(x))
            return super().prox(x, step)

    running = method(
        sp.Problem(Watched(), [sp.Term(sp.SquaredNorm(), A, blocks=4)], blocks=4), schedule=sp.Uniform()
    )
    running.step()
    touched.clear()
    running.step()
    assert touched == [2]


def test_too_long_a_step_is_reported():
    with pytest.warns(sp.TheoremWarning):
        assert sp.solve(sp.FBF(lasso(), step=50)).stop_reason == "diverged"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sp.ForwardBackward(sp.Problem(terms=[sp.Term(sp.L1Norm(), A)])), "L1Norm is not"),
        (lambda: sp.ForwardBackward(sp.Problem(h=linear(SKEW), size=8)), "cocoercive"),
        (lambda: sp.DouglasRachford(sp.Problem(h=sp.Zero(), size=8)), "neither h nor l"),
        (lambda: sp.Problem(sp.Simplex(), size=8, blocks=2), "Simplex is not separable"),
        (lambda: sp.Problem(terms=[sp.Term(sp.Zero(), A, r=B[:3])]), r"r must have shape \(24,\)"),
        (lambda: sp.FBF(lasso(), errors={"a": fading(8, 0)}), "no error term 'a'"),
        (lambda: sp.FBF(lasso(), schedule=sp.Independent(1, [0.5, 0.5])), "for 3 blocks"),
        (lambda: sp.Independent(0), "above 0"),
        (lambda: sp.Problem(size=8, blocks=[3, 4]), "add up to 8"),
        (lambda: sp.Problem(size=8, blocks=[8, 0]), "above 0"),
        (lambda: sp.Problem(group_lasso()[0], size=9), "add up to 8, not to 9"),
        (lambda: sp.Problem(group_lasso()[0], size=8, blocks=2), "EuclideanNorm is not separable"),
        (lambda: sp.Blockwise([sp.Zero()], [1, 2]), "1 parts were given for 2"),
        (lambda: sp.HalfSpaceIteration(sp.Zero(), linear(SKEW), B[:8]), "cocoercive part as C"),
        (lambda: sp.LipschitzOperator(np.negative, -1), "at least 0"),
    ],
)
def test_what_cannot_work_is_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
