"""The scikit-learn face of the SVM."""

import numbers
import os
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from kernelsvm.errors import InputError, warn
from kernelsvm.executors import open_executor
from kernelsvm.monitor import Monitor
from kernelsvm.storage.model_file import SavedModel, load_model, save_model
from kernelsvm.storage.schema import Schema
from kernelsvm.svm.labels import typed
from kernelsvm.svm.model import Model
from kernelsvm.svm.options import FitOptions
from kernelsvm.svm.solvers import resolve
from kernelsvm.training.fitting import fit
from kernelsvm.training.training_set import TrainingSet


class KernelSVC(ClassifierMixin, BaseEstimator):
    """A Gaussian-kernel SVM that proves how near the optimum it is.

    The parameters are the options of `kernelsvm train`, with `random_state` for --seed and `n_jobs` for
    --jobs. `gamma` is the step size of the plain solvers; SVC's gamma is `kernel_gamma`, which overrides
    `sigma`. The samples are scaled by the estimator itself, unless `scale="none"`.

    Fitting sets `classes_`, `objective_`, `lower_bound_`, `gap_`, `converged_`, `n_iter_`, `centres_`
    (scaled samples), `dual_coef_` (class pairs × centres) and `intercept_`.
    """

    def __init__(
        self,
        C: float = 1.0,
        sigma: float = 1.0,
        penalty: str = "l1",
        scale: str = "auto",
        solver: str = "auto",
        tol: float = 1e-3,
        *,
        kernel: str = "gaussian",
        degree: int = 3,
        coef0: float = 1.0,
        loss: str = "hinge",
        kernel_gamma: float | None = None,
        class_weight: str | dict[Any, float] | None = None,
        schedule: str | None = None,
        sampling: str | None = None,
        algorithm: str | int | None = None,
        gamma: float | str | None = None,
        init: str | None = None,
        dtype: str | None = None,
        max_time: float | None = None,
        max_epochs: int | None = None,
        memory: int | str | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.C = C
        self.sigma = sigma
        self.penalty = penalty
        self.scale = scale
        self.solver = solver
        self.tol = tol
        self.loss, self.kernel_gamma, self.class_weight = loss, kernel_gamma, class_weight
        self.kernel, self.degree, self.coef0 = kernel, degree, coef0
        self.schedule = schedule
        self.sampling = sampling
        self.algorithm = algorithm
        self.gamma = gamma
        self.init = init
        self.dtype, self.max_time, self.max_epochs, self.memory = dtype, max_time, max_epochs, memory
        self.n_jobs, self.random_state = n_jobs, random_state

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        samples, labels = validate_data(self, X, y, accept_sparse="csr")
        check_classification_targets(labels)
        weights = None if sample_weight is None else _checked_weights(sample_weight, len(labels))
        samples = _as_samples(samples)
        if weights is not None and not weights.all():
            samples, labels, weights = samples[weights > 0], labels[weights > 0], weights[weights > 0]
        classes, targets = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise InputError("y has only one class, and training needs at least two")
        options = self._options()
        training = TrainingSet.prepare(samples, targets, tuple(map(str, classes)), options, weights)
        with open_executor(Monitor(), self.n_jobs or 1) as executor:
            fitted = fit(training, options, executor)
        for note in fitted.notes:
            warn(note)
        if fitted.shortfall:
            warnings.warn(fitted.shortfall, ConvergenceWarning, stacklevel=2)
        columns = self.feature_names_in_.tolist() if hasattr(self, "feature_names_in_") else None
        record = {"settings": options.settings, **fitted.certificate, "label_kind": classes.dtype.kind}
        self._adopt(SavedModel(fitted.model, Schema("array", samples.shape[1], columns), record), classes)
        self.n_iter_ = fitted.epochs
        return self

    def decision_function(self, X: ArrayLike) -> NDArray[np.float64]:
        """Two classes: positive for `classes_[1]`. More: one column a class, the pairs that it wins."""
        samples = self._checked(X)
        scores = self._model.pair_scores(samples)
        return scores[:, 0] if len(self.classes_) == 2 else self._model.class_scores(scores)

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        samples = self._checked(X)
        return self.classes_[self._model.predict(samples)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model.h5 that the command line reads."""
        check_is_fitted(self)
        save_model(Path(path), self._saved)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """From a model.h5, or the run folder that holds it."""
        saved, _ = load_model(Path(path))
        settings, known = saved.training["settings"], cls().get_params()
        estimator = cls(
            **{name: value for name, value in settings.items() if name in known},
            random_state=settings["seed"],
        )
        names, kind = saved.model.classes, saved.training.get("label_kind", "")
        classes = (
            np.array(names) == "True"
            if kind == "b"
            else np.array(names if kind in ("U", "O") else typed(names, any_spelling=True))
        )
        estimator._adopt(saved, classes)
        estimator.n_features_in_ = saved.schema.features
        if saved.schema.columns:
            estimator.feature_names_in_ = np.array(saved.schema.columns, dtype=object)
        return estimator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _options(self) -> FitOptions:
        values, state = self.get_params(), self.random_state
        values["seed"] = (
            state if isinstance(state, numbers.Integral) else check_random_state(state).randint(2**31 - 1)
        )
        if self.kernel_gamma is not None:
            values["sigma"] = None
        return resolve(FitOptions.pick(values))

    def _adopt(self, saved: SavedModel, classes: NDArray[Any]) -> None:
        self._saved, self.classes_, record = saved, classes, saved.training
        self.objective_, self.lower_bound_ = record["objective"], record["lower_bound"]
        self.gap_, self.converged_ = record["gap"], record["converged"]
        self.centres_ = saved.model.centres
        self.intercept_ = saved.model.intercept

    @property
    def dual_coef_(self) -> NDArray[np.float64]:
        return self._model.dense_coef

    @property
    def _model(self) -> Model:
        return self._saved.model

    def _checked(self, X: ArrayLike) -> Any:
        check_is_fitted(self)
        return _as_samples(validate_data(self, X, accept_sparse="csr", reset=False))


def _as_samples(X: Any) -> Any:
    if not sparse.issparse(X):
        return X.view(np.uint8) if X.dtype == bool else X
    samples = sparse.csr_array(X, dtype=np.float64, copy=True)
    samples.sum_duplicates()
    return samples


def _checked_weights(sample_weight: ArrayLike, count: int) -> NDArray[np.float64]:
    given = np.full(count, sample_weight) if isinstance(sample_weight, numbers.Real) else sample_weight
    weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (count,):
        raise InputError(f"sample_weight must have shape ({count},), not {weights.shape}")
    if (weights < 0).any() or not weights.any():
        raise InputError("sample_weight must not be negative, and the weights must not all be zero")
    return weights
