"""`predict_proba` of the three estimators."""

import pickle
from functools import partial

import numpy as np
import pytest
from scipy.special import expit
from sklearn import svm
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import log_loss
from sklearn.metrics.pairwise import rbf_kernel

import kernelsvm
from kernelsvm import SVC, KernelSVC, KernelSVCCV

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:the best model.*has no centres", "ignore:The `probability` parameter was deprecated"
)
KINDS = {
    "SVC": partial(SVC, probability=True),
    "l1": partial(KernelSVC, probability=True),
    "l2": partial(KernelSVC, penalty="l2", probability=True),
    "KernelSVCCV": KernelSVCCV,
}
EACH = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def problem(classes, count=240):
    centres = 1.3 * np.eye(classes)
    X, y = make_blobs(count + 2000, centers=centres, random_state=classes)
    y = np.array(["z", "a", "m", "b"])[y]
    return X[:count], y[:count], X[count:], y[count:]


@EACH
@pytest.mark.parametrize("classes", [2, 4])
def test_they_are_as_good_as_scikit_learns_and_agree_with_predict(kind, classes):
    X, y, new, truth = problem(classes)
    model, peer = kind().fit(X, y), CalibratedClassifierCV(svm.SVC(), ensemble=False).fit(X, y)
    found = model.predict_proba(new)
    np.testing.assert_allclose(found.sum(axis=1), 1)
    np.testing.assert_array_equal(model.classes_[found.argmax(axis=1)], model.predict(new))
    np.testing.assert_array_equal(model.predict_log_proba(new), np.log(found))
    assert log_loss(truth, found) < 1.05 * log_loss(truth, peer.predict_proba(new))
    model.save("model.h5")
    for copy in (kernelsvm.load("model.h5"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.predict_proba(new), found)


@EACH
@pytest.mark.parametrize("sizes", [[1, 1], [2, 30], [1, 3, 20]], ids=str)
def test_tiny_classes(kind, sizes):
    X, y = make_blobs(sizes, random_state=0)
    found = kind().fit(X, y).predict_proba(X)
    assert found.shape == (len(y), len(sizes)) and (found > 0).all()
    np.testing.assert_allclose(found.sum(axis=1), 1)


@pytest.mark.parametrize("kind", [SVC, KernelSVC])
def test_they_exist_only_if_asked_for(kind):
    X, y, *_ = problem(2, 40)
    model = kind().fit(X, y)
    assert not hasattr(model, "predict_proba") and not hasattr(model, "predict_log_proba")
    with pytest.raises(NotFittedError, match="fitted with probability=False"):
        model.set_params(probability=True).predict_proba(X)


@pytest.mark.parametrize("classes", [2, 4])
def test_they_leave_the_scores_of_svc_alone(classes):
    X, y, new, _ = problem(classes)
    plain, calibrated = SVC().fit(X, y), SVC(probability=True).fit(X, y)
    np.testing.assert_array_equal(calibrated.decision_function(new), plain.decision_function(new))


def test_platts_coefficients_have_libsvms_meaning():
    X, y, new, _ = problem(2, 600)
    keep = (y == "z") | (np.arange(600) % 3 == 0)
    ours, theirs = (kind(probability=True, random_state=0).fit(X[keep], y[keep]) for kind in (SVC, svm.SVC))
    first = expit(ours.probA_ * ours.decision_function(new) - ours.probB_)
    np.testing.assert_allclose(ours.predict_proba(new)[:, 0], first, atol=1e-12)
    np.testing.assert_allclose(ours.predict_proba(new), theirs.predict_proba(new), atol=0.08)


def test_a_precomputed_kernel_gives_those_of_the_named_one():
    X, y, new, _ = problem(4)
    named = SVC(gamma=0.3, probability=True, tol=1e-7).fit(X, y)
    given = SVC(kernel="precomputed", probability=True, tol=1e-7).fit(rbf_kernel(X, gamma=0.3), y)
    found = given.predict_proba(rbf_kernel(new, X, gamma=0.3))
    # The folds may differ, since rows are put in order by their values.
    assert np.abs(found - named.predict_proba(new)).mean() < 0.02


def test_the_seed_decides_the_folds():
    X, y, *_ = problem(2)
    first, again, other = (SVC(probability=True, random_state=seed).fit(X, y).probA_ for seed in (1, 1, 2))
    assert first == again != other


def test_a_class_without_weight_is_never_likely():
    X, y, new, _ = problem(4)
    found = SVC(gamma=0.3, probability=True).fit(X, y, y != "b").predict_proba(new)
    without = SVC(gamma=0.3, probability=True).fit(X[y != "b"], y[y != "b"]).predict_proba(new)
    # The coupling gives it a little of what the other pairs disagree on.
    np.testing.assert_allclose(found, np.insert(without, 1, 0, axis=1), atol=0.01)


def test_a_hard_margin_and_a_cut_fit_have_them_too():
    X, y = make_blobs(60, centers=3, cluster_std=0.5, random_state=1)
    assert (SVC(C=np.inf, probability=True).fit(X, y).predict_proba(X)[np.arange(60), y] > 0.7).all()
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert SVC(max_iter=2, probability=True).fit(X, y).predict_proba(X).shape == (60, 3)
