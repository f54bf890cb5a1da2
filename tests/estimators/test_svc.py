"""`kernelsvm.SVC` inside scikit-learn's tools, and where it goes its own way."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import svm
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_iris, make_classification
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import RFE
from sklearn.metrics.pairwise import rbf_kernel, sigmoid_kernel
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import kernelsvm
from kernelsvm import SVC, InputError, KernelSVMWarning

pytestmark = pytest.mark.filterwarnings("error")
X, Y = make_classification(150, 8, n_informative=4, n_redundant=0, n_classes=3, random_state=0)
TOOLS = {
    "Pipeline": (lambda svc: make_pipeline(StandardScaler(), svc()), lambda m: m.decision_function(X)),
    "GridSearchCV": (
        lambda svc: GridSearchCV(svc(), {"C": [0.3, 10], "gamma": ["scale", 1.0]}, cv=3),
        lambda m: m.cv_results_["mean_test_score"],
    ),
    "CalibratedClassifierCV": (lambda svc: CalibratedClassifierCV(svc(), cv=3), lambda m: m.predict_proba(X)),
    "OneVsRestClassifier": (lambda svc: OneVsRestClassifier(svc()), lambda m: m.decision_function(X)),
    "AdaBoostClassifier": (
        lambda svc: AdaBoostClassifier(svc(C=100), n_estimators=5, random_state=0),
        lambda m: m.estimator_weights_,
    ),
    "BaggingClassifier": (
        lambda svc: BaggingClassifier(svc(), n_estimators=3, random_state=0),
        lambda m: m.decision_function(X),
    ),
    "RFE": (lambda svc: RFE(svc(kernel="linear"), n_features_to_select=2), lambda m: m.ranking_),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_scikit_learns_tools_give_what_they_give_with_its_own(tool):
    build, outcome = TOOLS[tool]
    ours, theirs = (
        build(lambda kind=kind, **more: kind(tol=1e-7, **more)).fit(X, Y) for kind in (SVC, svm.SVC)
    )
    np.testing.assert_allclose(outcome(ours), outcome(theirs), rtol=0, atol=1e-3)
    np.testing.assert_array_equal(ours.predict(X), theirs.predict(X))


def test_cross_validation_cuts_a_precomputed_kernel_both_ways():
    from_matrix = cross_val_predict(SVC(kernel="precomputed"), rbf_kernel(X, gamma=0.1), Y)
    np.testing.assert_array_equal(from_matrix, cross_val_predict(SVC(gamma=0.1), X, Y))


@pytest.mark.parametrize(
    ("parameters", "saying"),
    [
        ({"kernel": "sigmoid"}, "not positive semidefinite"),
        ({"kernel": "poly", "coef0": -1}, "^coef0 must be at least 0"),
        ({"kernel": "gauss"}, "^kernel must be one of rbf"),
        ({"C": 0}, "^C must be a positive number, not 0"),
        ({"C": 1e-20}, "^C times the largest weight"),
        ({"gamma": "wide"}, "^gamma must be 'scale', 'auto' or"),
        ({"gamma": 1e200}, "^gamma must be"),
        ({"max_iter": 1.5}, "^max_iter must be a whole number"),
        ({"class_weight": {0: 0}}, "^class_weight must be positive"),
        ({"class_weight": {7: 2}}, "^class_weight names 7, which is no class"),
        ({"random_state": "seed"}, "^random_state must be"),
        ({"kernel": "precomputed"}, r"square matrix, and X is \(150, 8\)"),
        ({"kernel": lambda left, right: left}, r"shape \(150, 150\) here, not \(150, 8\)"),
        ({"kernel": lambda left, right: np.full((150, 150), np.nan)}, "not finite"),
        ({"kernel": "poly", "degree": 300, "gamma": 10}, "overflow.*lower degree"),
    ],
)
def test_bad_parameters_are_named(parameters, saying):
    with pytest.raises(InputError, match=saying):
        SVC(**parameters).fit(X, Y)


@pytest.mark.parametrize(
    ("weights", "saying"), [(0 * Y, "nothing to train on"), (Y - 1, "only one class"), ([1, 2], "shape")]
)
def test_bad_sample_weights_are_named(weights, saying):
    with pytest.raises(InputError, match=f"^sample_weight.*{saying}"):
        SVC().fit(X, Y, weights)


def test_it_takes_numbers_only():
    with pytest.raises(ValueError, match="could not convert string"):
        SVC().fit(pd.DataFrame({"colour": ["red", "blue"]}), [0, 1])
    with pytest.raises(ValueError, match="NaN"):
        SVC().fit([[0], [np.nan]], [0, 1])


def test_a_hard_margin_that_does_not_exist_is_refused():
    with pytest.raises(InputError, match="hard margin"):
        SVC(C=np.inf).fit([[0], [0], [1]], [0, 1, 1])


def test_max_iter_limits_each_pair_and_warns():
    with pytest.warns(ConvergenceWarning, match=r"^Solver terminated early \(max_iter=7\)") as caught:
        model = SVC(max_iter=7).fit(X, Y)
    assert caught[0].filename == __file__
    assert model.n_iter_.tolist() == [7, 7, 7] and model.fit_status_ == 1
    best = SVC(tol=1e-9, max_iter=10_000).fit(X, Y)
    assert model.lower_bound_ < best.objective_ < model.objective_ and best.fit_status_ == 0


@pytest.mark.parametrize("matrix", [sigmoid_kernel(X, gamma=0.3), rbf_kernel(X) + np.tri(150) / 100])
def test_a_matrix_that_is_no_kernel_is_fitted_but_proves_nothing(matrix):
    with pytest.warns(KernelSVMWarning, match="not symmetric and positive semidefinite"):
        model = SVC(kernel="precomputed").fit(matrix, Y)
    assert np.isnan(model.gap_)
    assert model.score(matrix, Y) > svm.SVC(kernel="precomputed").fit(matrix, Y).score(matrix, Y) - 0.1


@pytest.mark.parametrize("absent", [0, 1, 2])
def test_a_class_without_weight_keeps_its_place_and_never_wins(absent):
    rest = absent != Y
    model = SVC(gamma=0.1, class_weight={2: 3, 0: 2, 1: 1}).fit(X, Y, rest)
    without = SVC(gamma=0.1, class_weight={2: 3, 0: 2, 1: 1}).fit(X[rest], Y[rest])
    np.testing.assert_array_equal(model.predict(X), without.predict(X))
    np.testing.assert_array_equal(model.n_support_, np.insert(without.n_support_, absent, 0))
    np.testing.assert_array_equal(model.support_, np.flatnonzero(rest)[without.support_])
    assert model.decision_function(X).shape == (150, 3) and model.dual_coef_.shape[0] == 2


def test_break_ties_needs_a_score_for_each_class():
    with pytest.raises(InputError, match="break_ties must be False"):
        SVC(break_ties=True, decision_function_shape="ovo").fit(X, Y).predict(X)


def test_a_second_fit_replaces_every_attribute():
    model = SVC(kernel="linear").fit(X, Y)
    assert model.support_vectors_.shape[1] == 8 and not model.coef_.flags.writeable
    model.set_params(kernel="rbf").fit(*load_iris(return_X_y=True))
    assert model.support_vectors_.shape[1] == 4 and not hasattr(model, "coef_")
    assert not hasattr(model.set_params(kernel=rbf_kernel).fit(X, Y), "n_features_in_")


def test_verbose_prints_one_line(capsys):
    SVC().fit(X, Y)
    model = SVC(verbose=True).fit(X, Y)
    (line,) = capsys.readouterr().out.splitlines()
    assert f"{len(model.support_)} support vectors" in line


def test_it_saves_a_model_file():
    model = SVC(C=3, kernel="poly", class_weight={1: 2}, break_ties=True).fit(X, Y)
    model.save("model.h5")
    loaded = kernelsvm.load("model.h5")
    np.testing.assert_array_equal(loaded.decision_function(X), model.decision_function(X))
    np.testing.assert_allclose(loaded.fit(X, Y).decision_function(X), model.decision_function(X), atol=1e-9)
    with pytest.raises(InputError, match="pickle the estimator"):
        SVC(kernel=rbf_kernel).fit(X, Y).save("model.h5")


def test_a_pickle_does_not_hold_the_kernel_matrix():
    model = SVC(kernel="precomputed").fit(matrix := rbf_kernel(X), Y)
    stored = pickle.dumps(model)
    assert len(stored) < matrix.nbytes / 5
    np.testing.assert_array_equal(
        pickle.loads(stored).decision_function(matrix), model.decision_function(matrix)
    )
