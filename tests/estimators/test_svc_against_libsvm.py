"""`kernelsvm.SVC` against `sklearn.svm.SVC`: the same scores and the same attributes."""

import inspect
import itertools
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import sparse
from sklearn import config_context, get_config, svm
from sklearn.datasets import load_iris, make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import laplacian_kernel, pairwise_kernels, rbf_kernel

from kernelsvm import SVC

pytestmark = pytest.mark.filterwarnings("error")
KERNELS = "rbf", "linear", "poly", "precomputed", "callable"
EXACT = 1e-9
CLOSE = {"rtol": 0, "atol": 2e-4}
"""LIBSVM keeps its kernel values in float32, so it gets no nearer to the optimum than this."""


def libsvm(X, y, sample_weight=None, **parameters):
    """As exact as it gets. It may circle in its rounding for ever, so it is cut off."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return svm.SVC(tol=EXACT, max_iter=1_000_000, **parameters).fit(X, y, sample_weight)


def both(X, y, sample_weight=None, tol=EXACT, **parameters):
    return SVC(tol=tol, **parameters).fit(X, y, sample_weight), libsvm(X, y, sample_weight, **parameters)


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def random_problem(seed):
    """The seed runs through every kernel, number of classes and form of X, and draws the rest."""
    rng = np.random.default_rng(seed)
    kernel, classes, is_sparse = KERNELS[seed % 5], 2 + seed // 5 % 4, seed // 20 % 2
    count, width = (
        rng.integers(12 * classes, 120),
        rng.choice([100, 12]) if is_sparse else rng.integers(3, 12),
    )
    y = rng.permutation(np.arange(count) % classes)
    X = rng.normal(size=(count + 30, width)) + rng.normal(size=(classes, width))[np.resize(y, count + 30)]
    if is_sparse:
        keep = rng.random(X.shape) < 2 / width
        keep[np.arange(len(X)), rng.integers(width, size=len(X))] = True  # empty rows would be equal
        X = sparse.csr_matrix(X * keep)
    X, new = X[:count], X[count:]
    labels = np.array([[3, -1, 7, 0, 12], list("edcba")][rng.integers(2)])
    parameters = {
        "kernel": kernel,
        "C": 10 ** rng.uniform(-1, 1),
        "gamma": ["scale", "auto", 0.07][rng.integers(3)],
        "degree": rng.integers(2, 4),
        "coef0": rng.choice([0.5, 1.0]),
        "class_weight": [None, "balanced", {labels[0]: 3.0, labels[1]: 0.5}][rng.integers(3)],
    }
    if kernel == "precomputed":
        X, new = laplacian_kernel(X), laplacian_kernel(new, X)
    elif kernel == "callable":
        parameters["kernel"] = lambda left, right: rbf_kernel(left, right, gamma=0.1) + 1
    weights = rng.uniform(0.2, 3, count) if rng.integers(2) else None
    return X, labels[y], weights, new, parameters


def dual_coef_in_float64(model, X, y, weights):
    """LIBSVM's, with its free coefficients solved for again. Its float32 moves them more than the scores.

    None if they are not unique, as when a linear model has more of them than features.
    """
    rows, coef = model.support_, dense(model.dual_coef_).copy()
    if model.kernel == "precomputed":
        K = X[np.ix_(rows, rows)]
    else:
        own = {"gamma": model._gamma, "degree": model.degree, "coef0": model.coef0}
        kernel = partial(pairwise_kernels, metric=model.kernel, filter_params=True, **own)
        K = (model.kernel if callable(model.kernel) else kernel)(X[rows], X[rows])
    targets = np.searchsorted(model.classes_, y[rows])
    costs = model.C * model.class_weight_[targets] * (1 if weights is None else weights[rows])
    for first, second in itertools.combinations(range(len(model.classes_)), 2):
        at = np.flatnonzero(np.isin(targets, (first, second)))
        line = np.where(targets[at] == first, second - 1, first)
        c = coef[line, at]
        is_free = (c != 0) & ~np.isclose(np.abs(c), costs[at], rtol=1e-12, atol=0)
        free, ones = at[is_free], np.ones(is_free.sum())
        system = np.block([[K[np.ix_(free, free)], ones[:, None]], [ones, 0]])
        shortfall = np.append(np.sign(c[is_free]) - K[np.ix_(free, at)] @ c, 0)
        change, _, rank, _ = np.linalg.lstsq(system, shortfall)
        if len(free) and rank < len(system):
            return None
        coef[line[is_free], free] += change[:-1]
    return coef


@pytest.mark.parametrize("seed", range(80))
def test_scores_and_attributes(seed):
    X, y, weights, new, parameters = random_problem(seed)
    ours, theirs = both(X, y, weights, **parameters)
    dual_coef = dual_coef_in_float64(theirs, X, y, weights)
    if is_unique := dual_coef is not None:
        assert type(ours.dual_coef_) is type(theirs.dual_coef_)
        np.testing.assert_allclose(dense(ours.dual_coef_), dual_coef, strict=True, **CLOSE)
    assert is_unique or ours.kernel == "linear"
    for name in ("classes_", "class_weight_", "shape_fit_", *["support_", "n_support_"] * is_unique):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), name, strict=True)
    for name in ("intercept_", "coef_", "n_features_in_", *["support_vectors_"] * is_unique):
        assert hasattr(ours, name) == hasattr(theirs, name), name
        if hasattr(ours, name):
            found, expected = getattr(ours, name), getattr(theirs, name)
            assert type(found) is type(expected), name
            np.testing.assert_allclose(dense(found), dense(expected), err_msg=name, strict=True, **CLOSE)
    assert (ours.n_iter_.shape, ours.n_iter_.dtype) == (theirs.n_iter_.shape, theirs.n_iter_.dtype)
    assert ours.gap_ <= EXACT and ours.fit_status_ == 0
    for shape, break_ties in (("ovo", False), ("ovr", False), ("ovr", True)):
        for model in (ours, theirs):
            model.set_params(decision_function_shape=shape, break_ties=break_ties)
        scores = ours.decision_function(new), theirs.decision_function(new)
        np.testing.assert_allclose(*scores, strict=True, **CLOSE)
        np.testing.assert_array_equal(ours.predict(new), theirs.predict(new), strict=True)


@pytest.mark.parametrize("seed", range(20))
def test_the_default_tolerance_leaves_scores_within_a_hundredth(seed):
    X, y, weights, new, parameters = random_problem(seed)
    ours = SVC(decision_function_shape="ovo", **parameters).fit(X, y, weights)
    exact = libsvm(X, y, weights, decision_function_shape="ovo", **parameters)
    np.testing.assert_allclose(ours.decision_function(new), exact.decision_function(new), rtol=0, atol=1e-2)


def test_parameters_and_defaults():
    def declared(kind):
        return [(each.name, each.kind, each.default) for each in inspect.signature(kind).parameters.values()]

    # From 1.9 on, scikit-learn spells the default of `probability` "deprecated".
    assert declared(SVC) == [
        (*head, default != "deprecated" and default) for *head, default in declared(svm.SVC)
    ]


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_equal_rows_stay_rows_of_their_own(classes, form):
    distinct, labels = make_blobs(45, centers=classes, cluster_std=4, random_state=classes)
    rng = np.random.default_rng(0)
    copy_of, weights = rng.integers(45, size=150), rng.uniform(0.5, 2, 150)
    X, y = distinct[copy_of], labels[copy_of]
    ours, theirs = both(form(X), y, weights, C=0.5, decision_function_shape="ovo")
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), **CLOSE)
    np.testing.assert_array_equal(dense(ours.support_vectors_), X[ours.support_])
    assert (np.abs(dense(ours.dual_coef_)) <= 0.5 * weights[ours.support_] * (1 + 1e-12)).all()
    # How copies share a coefficient is arbitrary, but their sum is not.
    sums = [dense(model.dual_coef_) @ np.eye(45)[copy_of[model.support_]] for model in (ours, theirs)]
    np.testing.assert_allclose(*sums, rtol=0, atol=1e-3)
    assert len(ours.support_) > len(set(copy_of[ours.support_])) + 10


def test_equal_rows_of_different_classes():
    ours, theirs = both([[0], [0], [0], [1], [1], [2]], [0, 0, 1, 0, 1, 1], kernel="linear")
    assert ours.n_support_.tolist() == theirs.n_support_.tolist()
    np.testing.assert_allclose(
        ours.decision_function([[0], [3]]), theirs.decision_function([[0], [3]]), **CLOSE
    )


@pytest.mark.parametrize("nothing", [0, -1])
@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_samples_without_weight_count_only_in_gamma_and_balance(nothing, kernel):
    X, y = make_blobs(90, 4, centers=3, cluster_std=5, random_state=0)
    weights = np.where(np.random.default_rng(0).random(90) < 0.3, nothing, 1.0)
    X = (X - X.mean(axis=0)) / 5 * np.where(weights > 0, 1, 3)[:, None]
    ours, theirs = both(X, y, weights, kernel=kernel, class_weight="balanced")
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), **CLOSE)
    np.testing.assert_array_equal(ours.support_vectors_, theirs.support_vectors_)
    np.testing.assert_array_equal(ours.support_vectors_, X[ours.support_])


def test_tied_votes():
    X, y = make_blobs(60, centers=4, cluster_std=5, random_state=3)
    X = (X - X.mean(axis=0)) / 2
    new = np.random.default_rng(0).uniform(X.min(), X.max(), (3000, 2))
    answers = {
        ties: [m.predict(new) for m in both(X, y, kernel="linear", break_ties=ties)] for ties in (False, True)
    }
    for ours, theirs in answers.values():
        np.testing.assert_array_equal(ours, theirs)
    assert (answers[False][0] != answers[True][0]).sum() > 10


def test_a_score_of_zero_goes_to_the_second_class():
    ours, theirs = both([[-1], [1]], ["a", "b"], kernel="linear")
    assert ours.decision_function([[0]]) == 0
    assert ours.predict([[0]]) == theirs.predict([[0]]) == "b"


@pytest.mark.parametrize(
    "parameters",
    [
        {"C": 1e-4},
        {"gamma": 0},
        {"kernel": "poly", "degree": 0},
        {"kernel": "poly", "degree": 1},
        {"cache_size": 0.01},
    ],
    ids=str,
)
def test_the_edges_of_the_parameters(parameters):
    X, y = make_blobs([20, 30, 25], cluster_std=4, random_state=1)
    ours, theirs = both(X, y, decision_function_shape="ovo", **parameters)
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), **CLOSE)


@pytest.mark.parametrize("C", [1e7, 1e10, 1e20, np.inf])
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_a_hard_margin(C, kernel):
    X, y = make_blobs(60, centers=3, cluster_std=0.5, random_state=1)
    ours = SVC(C=C, kernel=kernel).fit(X, y)
    theirs = svm.SVC(C=1e10, kernel=kernel, tol=EXACT).fit(X, y)
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), rtol=0, atol=1e-3)
    assert ours.gap_ <= ours.tol


def test_the_laplacian_kernel_is_scikit_learns():
    X, y = load_iris(return_X_y=True)
    ours = SVC(kernel="laplacian", gamma=0.3, tol=EXACT).fit(X, y)
    theirs = svm.SVC(kernel="precomputed", tol=EXACT).fit(K := laplacian_kernel(X, gamma=0.3), y)
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(K), **CLOSE)


def test_a_callable_kernel_takes_samples_of_any_kind():
    def shared_letters(left, right):
        return [[len(set(a) & set(b)) for b in right] for a in left]

    words, y = ["apple", "plea", "leap", "stork", "works", "trows"], [0, 0, 0, 1, 1, 1]
    ours, theirs = both(words, y, kernel=shared_letters)
    new = ["pale", "sort", "parts"]
    np.testing.assert_allclose(ours.decision_function(new), theirs.decision_function(new), **CLOSE)


def test_a_problem_too_large_for_one_block():
    X, y = make_blobs(2500, 5, centers=2, cluster_std=7, random_state=0)
    for form, kernel in ((np.float32, "rbf"), (rbf_kernel, "precomputed")):
        samples = form(X / 7)
        ours, theirs = both(samples, y, tol=1e-6, kernel=kernel)
        scores = (model.decision_function(samples[:200]) for model in (ours, theirs))
        np.testing.assert_allclose(*scores, rtol=0, atol=2e-3)


@pytest.mark.skipif("sparse_interface" not in get_config(), reason="scikit-learn has one sparse class")
def test_sparse_attributes_follow_scikit_learns_setting():
    with config_context(sparse_interface="sparray"):
        model = SVC(kernel="linear").fit(sparse.eye(4), [0, 0, 1, 1])
        assert {type(each) for each in (model.dual_coef_, model.coef_, model.support_vectors_)} == {
            sparse.csr_array
        }
