"""`KernelSVCCV`: what it chooses, and what it tells of its search."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_moons
from support import WINE

import kernelsvm
from kernelsvm import KernelSVC, KernelSVCCV, KernelSVMWarning

pytestmark = pytest.mark.filterwarnings("error")
MOONS, Y = make_moons(2200, noise=0.2, random_state=0)
X = np.c_[MOONS, np.random.default_rng(0).normal(size=(2200, 6))]
TRAIN, TEST = slice(200), slice(200, None)


@pytest.fixture(scope="module")
def searched():
    return KernelSVCCV().fit(X[TRAIN], Y[TRAIN])


def test_it_finds_the_columns_that_matter(searched):
    error = 1 - searched.score(X[TEST], Y[TEST])
    assert error < 0.6 * (1 - KernelSVC(penalty="l2").fit(X[TRAIN], Y[TRAIN]).score(X[TEST], Y[TEST]))
    assert 1 - searched.best_score_ == pytest.approx(searched.cv_error_rate_)
    assert searched.cv_error_rate_ == pytest.approx(error, abs=0.05)
    assert searched.feature_importances_.sum() == pytest.approx(1)
    assert searched.feature_importances_[:2].sum() > 0.8


def test_the_results_are_a_table_that_holds_the_choice(searched):
    best = pd.DataFrame(searched.cv_results_).iloc[searched.best_index_]
    assert best["params"].items() <= searched.best_params_.items()
    assert best["rank_test_score"] == 1 and best["param_C"] == searched.best_params_["C"]


@pytest.mark.parametrize(
    "fixed",
    [
        {},
        {"kernel": "polynomial", "degree": 2, "C": 3},
        {"kernel": "linear"},
        {"kernel_gamma": 0.7, "scale": "robust"},
        {"metric": "balanced-error", "random_state": None},
        {"class_weight": {1: 3}, "sigma": 0.5, "learn_weights": 0},
        {"penalty": "l1", "C": 5},
    ],
    ids=str,
)
def test_what_is_fixed_stays_and_best_params_fit_the_same_model(fixed):
    rows = np.flatnonzero((Y[TRAIN] == 0) | (np.arange(200) < 100))
    model = KernelSVCCV(**fixed).fit(X[rows, :4], Y[rows])
    again = KernelSVC(**model.best_params_).fit(X[rows, :4], Y[rows])
    np.testing.assert_allclose(again.predict_proba(X[:, :4]), model.predict_proba(X[:, :4]), atol=1e-9)
    own = model.cv_results_["param_penalty"] == model.penalty  # an ℓ1 search begins with ℓ2 models
    for name in fixed.keys() & {"kernel", "C", "sigma", "scale", "learn_weights"}:
        assert {model.best_params_[name], *model.cv_results_[f"param_{name}"][own]} == {fixed[name]}
    assert model.best_params_["penalty"] == model.penalty


def test_it_is_the_auto_command(cli):
    summary = cli("auto", WINE, "--test-fraction", 0, "--out", "run", "--json", "--no-report").json
    frame = pd.read_csv(WINE)
    labels = frame.pop("class")
    model = KernelSVCCV().fit(frame, labels)
    np.testing.assert_array_equal(model.predict_proba(frame), kernelsvm.load("run").predict_proba(frame))
    assert model.cv_error_rate_ == summary["cv_error_rate"]


def test_a_budget_that_is_too_short_still_gives_a_model():
    with pytest.warns(KernelSVMWarning, match="^budget ran out"):
        model = KernelSVCCV(budget=1e-9).fit(X[TRAIN], Y[TRAIN])
    assert model.best_index_ is None and pd.DataFrame(model.cv_results_).empty
    assert model.converged_ and model.score(X[TEST], Y[TEST]) > 0.75
