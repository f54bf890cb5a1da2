import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_digits, load_wine
from sklearn.preprocessing import StandardScaler
from support import BUNDLED, fours_and_fives, gaussian

from kernelsvm.svm.fast.rows import RowCache
from kernelsvm.svm.kernel import Kernel
from kernelsvm.svm.scaling import fit_scaling

rng = np.random.default_rng(0)
SPOTTY = rng.normal(size=(1100, 9)) * (rng.random((1100, 9)) < 0.3)
SPOTTY[:, 4] = 7


def scaling(method, X):
    return fit_scaling(method, X, np.arange(X.shape[0]), np.ones(X.shape[0]))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("sigma", [1e-9, 0.8])
def test_kernel_values(form, sigma):
    rows = np.arange(1, 1100 if sigma > 0.1 else 200)
    kernel, expected = Kernel(form(SPOTTY), rows, 1 / sigma), gaussian(SPOTTY[rows], SPOTTY[rows], sigma)
    weights, every = np.cos(rows), np.arange(len(rows))
    np.testing.assert_allclose(kernel.matrix(np.float64), expected, atol=1e-12)
    np.testing.assert_allclose(kernel.symmetric_product(every, weights), expected @ weights, atol=1e-10)
    np.testing.assert_allclose(
        kernel.product(every[::2], every, weights), expected[::2] @ weights, atol=1e-10
    )


@pytest.mark.parametrize("budget", [1, 50_000, 1e9])
def test_the_row_cache_is_right_whatever_it_evicts(budget):
    X, _ = fours_and_fives(150)
    K, cache = gaussian(X, X), RowCache(Kernel(X, np.arange(300), 1.0), "float32", budget)
    for _ in range(5):
        weights, some = rng.normal(size=300) * (rng.random(300) < 0.3), rng.permutation(300)[:40]
        cache.product(weights[::-1], needed_next=some)
        estimate = cache.estimate(weights)
        assert (np.abs(estimate.values - K @ weights) <= estimate.error).all() and estimate.error.max() < 0.02
        np.testing.assert_allclose(cache.block(some, some[::2]), K[np.ix_(some, some[::2])], atol=1e-5)
    assert cache._slab.nbytes <= max(budget, 1200)


def test_the_scale_of_the_thesis():
    with np.load(BUNDLED) as arrays:
        fitted = scaling("auto", arrays["x_train"].reshape(-1, 784))
    assert (fitted.method, fitted.norm) == ("rms", pytest.approx(2328.556102, abs=1e-6))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_standard_scaling(form):
    scaled = scaling("standard", form(SPOTTY)).apply(form(SPOTTY))
    scaled = scaled.toarray() if sparse.issparse(scaled) else scaled
    np.testing.assert_allclose(
        scaled - scaled.mean(axis=0), StandardScaler().fit_transform(SPOTTY) / 8**0.5, atol=1e-12
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("X", "method"),
    [
        (load_digits().data, "rms"),
        (load_wine().data, "standard"),
        (SPOTTY, "rms"),
        (rng.random((50, 80)) * np.logspace(0, 4, 80), "standard"),
    ],
)
def test_auto_looks_at_values_and_not_at_the_format(form, X, method):
    assert scaling("auto", form(X)).method == method
