import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import logit

import kernelsvm.splitting as sp

SIZE = 6
LABELS = np.array([1.0, -1, 1, 1, -1, -1])
WEIGHTS = np.array([0.2, 1, 3, 0.5, 10, 1])


def logistic_conjugate_prox(v, step):
    def one(value, label, cost):
        # The conjugate is cost·(s log s + (1 − s) log(1 − s)), at s = −label·u/cost.
        slope = lambda s: step * logit(s) + cost * s + label * value  # noqa: E731
        low, high = 1e-300, 1 - 1e-16
        share = 0 if slope(low) > 0 else 1 if slope(high) < 0 else brentq(slope, low, high, xtol=1e-15)
        return -label * cost * share

    return np.array(list(map(one, v, LABELS, WEIGHTS)))


def prox_of_largest(v, step):
    level = brentq(lambda t: np.maximum(v - t, 0).sum() - step, v.min() - step - 1, v.max(), xtol=1e-14)
    return np.minimum(v, level)


# Each function with the prox of its conjugate, derived from the conjugate itself.
CASES = {
    "Zero": (sp.Zero(), lambda v, s: 0 * v),
    "L1Norm": (sp.L1Norm(WEIGHTS), lambda v, s: np.clip(v, -WEIGHTS, WEIGHTS)),
    "SquaredNorm": (sp.SquaredNorm(WEIGHTS), lambda v, s: v / (1 + s / WEIGHTS)),
    "Box": (sp.Box(-1, WEIGHTS), lambda v, s: np.maximum(v - s * WEIGHTS, 0) + np.minimum(v + s, 0)),
    "EuclideanNorm": (sp.EuclideanNorm(2), lambda v, s: v / max(1, np.linalg.norm(v) / 2)),
    "Simplex": (sp.Simplex(), prox_of_largest),
    "Hinge": (sp.Hinge(LABELS, WEIGHTS), lambda v, s: LABELS * np.clip(LABELS * v - s, -WEIGHTS, 0)),
    "SquaredHinge": (
        sp.SquaredHinge(LABELS, WEIGHTS),
        lambda v, s: LABELS * np.minimum((LABELS * v - s) / (1 + s / (2 * WEIGHTS)), 0),
    ),
    "Logistic": (sp.Logistic(LABELS, WEIGHTS), logistic_conjugate_prox),
}
points = st.lists(st.floats(-50, 50), min_size=SIZE, max_size=SIZE).map(np.array)
steps = st.floats(1e-2, 1e2)
quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)


def test_every_public_function_has_a_case():
    classes = (getattr(sp, name) for name in sp.__all__)
    functions = {c.__name__ for c in classes if isinstance(c, type) and issubclass(c, sp.ConvexFunction)}
    assert functions - {"ConvexFunction", "SeparableFunction"} == set(CASES)


@pytest.mark.parametrize("name", CASES)
@quick
@given(points, steps)
def test_moreau_identity(name, x, step):
    function, conjugate_prox = CASES[name]
    dual_part = conjugate_prox(x / step, 1 / step)
    np.testing.assert_allclose(function.prox(x, step) + step * dual_part, x, atol=1e-8)
    np.testing.assert_allclose(function.conjugate_prox(x / step, 1 / step), dual_part, atol=1e-8)
    np.testing.assert_allclose(function.conjugate().prox(x / step, 1 / step), dual_part, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
@quick
@given(points, points, steps)
def test_prox_gives_a_subgradient_of_the_value(name, x, other, step):
    function = CASES[name][0]
    point, other = function.prox(x, step), function.prox(other, 1.0)
    assert function(other) >= function(point) + (x - point) @ (other - point) / step - 1e-6


@pytest.mark.parametrize("name", ["SquaredNorm", "SquaredHinge", "Logistic"])
@quick
@given(points, points, steps)
def test_gradient_agrees_with_prox_and_lipschitz_constant(name, x, other, step):
    function = CASES[name][0]
    point = function.prox(x, step)
    np.testing.assert_allclose(point + step * function.gradient(point), x, atol=1e-7)
    change = np.linalg.norm(function.gradient(x) - function.gradient(other))
    assert change <= function.lipschitz * np.linalg.norm(x - other) + 1e-9


@pytest.mark.parametrize("name", [n for n, (f, _) in CASES.items() if isinstance(f, sp.SeparableFunction)])
def test_a_block_acts_as_the_whole_does(name):
    function, x, at = CASES[name][0], np.linspace(-3, 3, SIZE), slice(2, 5)
    np.testing.assert_allclose(function.restrict(at).prox(x[at], 0.7), function.prox(x, 0.7)[at])


@pytest.mark.parametrize("name", sorted(CASES.keys() - {"Zero"}))
def test_a_prox_refuses_a_matrix_by_name(name):
    for prox in (CASES[name][0].prox, CASES[name][0].conjugate_prox):
        with pytest.raises(TypeError, match=name):
            prox(WEIGHTS, np.eye(SIZE))


@pytest.mark.parametrize("shape", ["diagonal", "full"])
@pytest.mark.parametrize("name", CASES)
def test_the_resolvent_in_a_metric_gives_a_subgradient(name, shape):
    function, rng = CASES[name][0], np.random.default_rng(0)
    root, y = rng.normal(size=(9, SIZE)), 3 * rng.normal(size=SIZE)
    U = np.diag(WEIGHTS) if shape == "diagonal" else np.linalg.inv(root.T @ root)
    method = sp.TwoOperatorFBF(function, sp.Zero(), y, step=0.7, metric=WEIGHTS if shape == "diagonal" else U)
    method.step()
    slope = np.linalg.solve(0.7 * U, y - method.solution)
    np.testing.assert_allclose(CASES[name][1](slope + method.solution, 1.0), slope, atol=1e-9)


def test_blockwise_acts_as_its_parts_do():
    x, steps = np.linspace(-3, 3, SIZE), np.array([0.5, 0.5, 1, 2, 3, 4])
    group, rest = sp.EuclideanNorm(2), sp.L1Norm(WEIGHTS[2:])
    f = sp.Blockwise([group, rest], [2, 4])
    assert f(x) == group(x[:2]) + rest(x[2:]) and f.lipschitz is None
    expected = np.r_[group.prox(x[:2], 0.5), rest.prox(x[2:], steps[2:])]
    np.testing.assert_allclose(f.prox(x, steps), expected)
    np.testing.assert_allclose(steps * f.conjugate().prox(x / steps, 1 / steps), x - expected)
    np.testing.assert_allclose(steps * f.conjugate_prox(x / steps, 1 / steps), x - expected)
    for at in (slice(0, 4), slice(3, 5)):
        np.testing.assert_allclose(f.restrict(at).prox(x[at], steps[at]), expected[at])
    smooth = sp.Blockwise([sp.SquaredNorm(3), sp.Zero()], [2, 4])
    assert (list(smooth.gradient(x)), smooth.lipschitz) == ([*3 * x[:2], 0, 0, 0, 0], 3)
