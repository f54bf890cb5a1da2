"""Files of format 1 predict and resume as they did when they were written."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_svmlight_file
from support import PROJECT, WINE, begun_tasks, coefficients

import kernelsvm

FIXTURES = PROJECT / "tests/fixtures/format-1"


@pytest.mark.parametrize(
    ("model", "data"),
    [("table-model.h5", "data/wine-new.csv"), ("sparse-model.h5", "tests/fixtures/format-1/sparse.libsvm")],
)
def test_format_1_models_open(cli, model, data):
    expected = [line.split(",") for line in (FIXTURES / model).with_suffix(".txt").read_text().splitlines()]
    found = [
        line.split(",")
        for line in cli("predict", FIXTURES / model, PROJECT / data, "--scores").out.splitlines()
    ]
    assert [row[0] for row in found] == [row[0] for row in expected]
    np.testing.assert_allclose(
        np.array(found)[:, 1:].astype(float), np.array(expected)[:, 1:].astype(float), atol=1e-9
    )


def test_a_format_1_checkpoint_resumes(cli):
    options = ["--per-class", 10, "--schedule", "stoch-3", "--sampling", "random", "--max-epochs", 30]
    Path("resumed").mkdir()
    shutil.copy(FIXTURES / "plain-checkpoint.h5", "resumed/checkpoint.h5")
    cli("train", *options, "--resume", "--out", "resumed", "--no-report")
    cli.train(*options)
    np.testing.assert_allclose(coefficients("resumed"), coefficients("run"), atol=1e-9)


def test_a_format_1_checkpoint_of_the_fast_solver_resumes(cli):
    Path("resumed").mkdir()
    shutil.copy(FIXTURES / "fast-checkpoint.h5", "resumed/checkpoint.h5")
    summary = cli("train", WINE, "--resume", "--out", "resumed", "--no-report", "--json").json
    assert summary["converged"] and summary["objective"] == pytest.approx(
        cli.train(WINE)["objective"], rel=1e-3
    )


def test_a_format_1_search_keeps_its_folds(cli):
    Path("resumed").mkdir()
    shutil.copy(FIXTURES / "checkpoint-tune.h5", "resumed")
    options = [WINE, "--C-grid", "1,9", "--sigma", 1, "--folds", 2, "--no-report", "--json"]
    summary = cli("tune", *options, "--resume", "--out", "resumed").json
    assert summary["converged"] and not any(cell["converged"] for cell in summary["grid"])


def test_a_format_1_sweep_resumes(cli):
    Path("resumed").mkdir()
    shutil.copy(FIXTURES / "checkpoint-sweep.h5", "resumed")
    options = ["--per-class", 10, "--gammas", "0.01,0.02", "--schedules", "det", "--max-epochs", 20]
    resumed, unbroken = (
        [
            run["objective"]
            for run in cli("sweep-gamma", *options, "--no-report", "--json", *more).json["runs"]
        ]
        for more in (["--resume", "--out", "resumed"], [])
    )
    assert len(resumed) == 2 and resumed == pytest.approx(unbroken, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "objective"),
    [
        ("l2", ["--per-class", 150, "--penalty", "l2"], 53.12747),
        ("l2", ["--per-class", 150, "--penalty", "l2", "--solver", "fbf-fast"], 53.12747),
        ("multiclass", ["digits", "--classes", "0,1,3,8", "--penalty", "l2"], 208.59849),
        ("rms", [FIXTURES / "mostly-zeros.csv", "-C", 10], 312.36992),
    ],
)
def test_a_checkpoint_resumes_to_the_objective_of_its_release(cli, name, options, objective):
    Path("resumed").mkdir()
    shutil.copy(FIXTURES / f"{name}-checkpoint.h5", "resumed/checkpoint.h5")
    summary = cli("train", *options, "--resume", "--out", "resumed", "--no-report", "--json").json
    assert summary["converged"] and summary["objective"] == pytest.approx(objective, rel=1e-3)
    assert summary["lower_bound"] <= objective and summary["scale"] == "rms"
    stored = begun_tasks(FIXTURES, f"{name}-checkpoint.h5")["0"]["run"]["trace"]["seconds"]
    assert pd.read_csv("resumed/trace.csv")["seconds"][0] == pytest.approx(stored[0], abs=1e-6)


def test_a_checkpoint_does_not_resume_with_another_kernel(cli):
    Path("resumed").mkdir()
    shutil.copy(FIXTURES / "fast-checkpoint.h5", "resumed/checkpoint.h5")
    options = "--kernel", "laplacian", "--resume", "--out", "resumed"
    cli.refuses("train", WINE, *options, saying="--kernel was gaussian and is now laplacian")


@pytest.fixture
def pickled():
    return pickle.loads((FIXTURES / "estimators.pickle").read_bytes())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["table", "sparse"])
def test_a_pickle_predicts_and_can_be_stored_again(pickled, name):
    model, expected = pickled[name]
    if name == "table":
        X = pd.read_csv(WINE).drop(columns="class")[::20]
    else:
        X = load_svmlight_file(FIXTURES / "sparse.libsvm")[0]
    model.save("model.h5")
    for each in (model, pickle.loads(pickle.dumps(model)), kernelsvm.load("model.h5")):
        np.testing.assert_allclose(each.decision_function(X), expected, rtol=0, atol=1e-9)
        assert each.dual_coef_.shape == (len(each.intercept_), each.centres_.shape[0]) and each.converged_
    assert clone(model).fit(X, model.predict(X)).converged_


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickle_gets_the_defaults_of_newer_parameters(pickled):
    assert pickled["unfitted"][0].get_params() == kernelsvm.KernelSVC(C=2, gamma=0.01).get_params()
