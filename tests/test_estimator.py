import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_digits, load_wine
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import WINE, coefficients, gaussian, highs_optimum

from kernelsvm import KernelSVC

pytestmark = pytest.mark.filterwarnings("ignore::kernelsvm.KernelSVMWarning")
X, Y = load_wine(return_X_y=True)


@parametrize_with_checks([KernelSVC(), KernelSVC(penalty="l2")])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_pipeline_and_grid_search():
    search = GridSearchCV(make_pipeline(MinMaxScaler(), KernelSVC()), {"kernelsvc__C": [1e-3, 10]}, cv=3).fit(
        X, Y
    )
    assert search.best_params_ == {"kernelsvc__C": 10} and search.best_score_ > 0.9


def test_scaling_is_what_makes_wine_work():
    train, test, y_train, y_test = train_test_split(X, Y, random_state=0, stratify=Y)
    errors = {
        s: (KernelSVC(scale=s).fit(train, y_train).predict(test) != y_test).sum() for s in ("auto", "rms")
    }
    assert errors["auto"] <= 1 and errors["rms"] >= 10


def test_ten_classes_match_svc_and_share_their_centres():
    images, digits = load_digits(return_X_y=True)
    ours = KernelSVC(3, penalty="l2", scale="none", kernel_gamma=1e-3, tol=1e-6).fit(
        images[:600], digits[:600]
    )
    theirs = SVC(C=3, gamma=1e-3, tol=1e-7).fit(images[:600], digits[:600])
    assert ours.dual_coef_.shape == (45, len(np.unique(ours.centres_, axis=0)))
    same_votes = np.abs(ours.decision_function(images) - theirs.decision_function(images)) < 1e-3
    assert same_votes.mean() > 0.999


def test_weights_multiply_C():
    y, weights = np.where(Y[:100] == 0, -1, 1), np.random.default_rng(0).uniform(0.1, 3, 100)
    Z = X[:100] / X.std(axis=0)
    model = KernelSVC(2, 3, scale="none", tol=1e-6, class_weight={1: 4}).fit(Z, y, sample_weight=weights)
    best = highs_optimum(gaussian(Z, Z, 3), y, 2 * weights * np.where(y > 0, 4, 1))
    assert model.objective_ == pytest.approx(best, rel=1e-6)
    balanced = KernelSVC(2, 3, scale="none", tol=1e-6, class_weight="balanced").fit(Z, y)
    assert balanced.objective_ == pytest.approx(
        highs_optimum(gaussian(Z, Z, 3), y, 2 * 50 / np.where(y > 0, 41, 59)), rel=1e-6
    )


@pytest.mark.parametrize("scale", ["rms", "standard"])
def test_sparse_and_dense_give_one_model(scale):
    wide = sparse.random_array((120, 400), density=0.02, format="csr", random_state=0)
    y, dense = wide[:, :200].sum(axis=1) > 2, wide.toarray()
    first, second = (
        KernelSVC(5, 1, "l2", scale, tol=1e-9).fit(data[:100], y[:100]) for data in (wide, dense)
    )
    assert sparse.issparse(first.centres_)
    for model, data in ((first, wide), (first, dense), (second, wide)):
        np.testing.assert_allclose(model.decision_function(data), second.decision_function(dense), atol=1e-6)


def test_one_code_path_and_one_file_with_the_command_line(cli):
    cli.train(WINE, "--test-fraction", 0, "-C", 3)
    frame = pd.read_csv(WINE)
    labels = frame.pop("class")
    fitted, loaded = KernelSVC(3).fit(frame, labels), KernelSVC.load("run")
    np.testing.assert_array_equal(fitted.dual_coef_, coefficients("run"))
    assert (loaded.objective_, loaded.C) == (fitted.objective_, 3)
    fitted.save("mine.h5")
    assert cli("predict", "mine.h5", WINE).out.splitlines() == loaded.predict(frame).tolist()


@pytest.mark.parametrize("labels", [Y, Y * 1.0, Y.astype(str), Y > 0])
def test_a_loaded_model_predicts_the_same(labels):
    model = KernelSVC().fit(X, labels)
    model.save("model.h5")
    loaded = KernelSVC.load("model.h5")
    np.testing.assert_array_equal(loaded.decision_function(X), model.decision_function(X))
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X), strict=labels.dtype.kind != "U")
