"""A fitted classifier: one against one, with each centre stored and evaluated once."""

import itertools
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.calibration import Calibration
from kernelsvm.svm.kernel_matrix import KernelMatrix, kernel_product
from kernelsvm.svm.kernels import Gaussian, Kernel, Points
from kernelsvm.svm.samples import Indices, Samples, row_tiles
from kernelsvm.svm.scaling import Scaling
from kernelsvm.svm.threads import tiles

Scores = NDArray[np.float64]
_MANY_CLASSES = 40


def class_pairs(classes: int) -> list[tuple[int, int]]:
    """(0, 1), (0, 2), …, (1, 2), …. The first class of a pair is −1."""
    return list(itertools.combinations(range(classes), 2))


@dataclass(frozen=True)
class Model:
    classes: tuple[str, ...]
    centres: Samples
    """Scaled samples."""
    coef: Any
    """Class pairs × centres. A centre serves its own class's pairs only, so with many it is sparse."""
    intercept: Vector
    scaling: Scaling
    kernel: Kernel
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        if (len(self.classes) > _MANY_CLASSES) != sparse.issparse(self.coef):
            coef = self.coef.toarray() if sparse.issparse(self.coef) else sparse.csr_array(self.coef)
            object.__setattr__(self, "coef", coef)

    @property
    def dense_coef(self) -> Scores:
        return self.coef.toarray() if sparse.issparse(self.coef) else self.coef

    @property
    def features(self) -> int:
        return int(self.centres.shape[1])

    @property
    def batch_size(self) -> int:
        """How many samples to score at a time, so that their scores take little memory."""
        return max(1, 20_000_000 // len(self.intercept))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "sigma" in state:  # a format-1 pickle
            state["kernel"] = Gaussian(state.pop("sigma"))
        self.__init__(**state)  # type: ignore[misc]

    @cached_property
    def _matrix(self) -> KernelMatrix:
        return KernelMatrix(self.kernel, self.centres, np.arange(self.centres.shape[0]))

    @cached_property
    def _centre_points(self) -> Points:
        return self._matrix.points()

    @cached_property
    def _coef_by_centre(self) -> Any:
        return sparse.csr_array(self.coef.T) if sparse.issparse(self.coef) else self.coef.T

    @cached_property
    def weight_vectors(self) -> Scores | None:
        """Features × class pairs, on scaled samples, if the kernel is linear."""
        return self.kernel.as_weights(self.centres, self.coef)

    def pair_scores(self, samples: Samples) -> Scores:
        """Samples × class pairs. Sparse samples may have fewer or more columns than the model."""
        count = samples.shape[0]
        if not self.centres.shape[0] or not count:
            return np.tile(self.intercept, (count, 1))
        if (weights := self.weight_vectors) is not None:
            parts = [self._scaled(samples[at])[0] @ weights for at in row_tiles(self.centres, count)]
            return np.concatenate(parts) + self.intercept

        def embed(at: slice) -> Points:
            scaled, beyond = self._scaled(samples[at])
            return self._matrix.embed(scaled, beyond=beyond)

        centres, coef = self._centre_points, self._coef_by_centre
        return kernel_product(self.kernel, embed, count, centres, coef) + self.intercept

    def _scaled(self, samples: Samples) -> tuple[Samples, Vector | float]:
        """In the form of the centres, and each sample's size in columns that training never saw."""
        beyond: Vector | float = 0.0
        if sparse.issparse(samples):
            samples = samples.astype(np.float64)
            if samples.shape[1] > self.features:
                beyond = self.kernel.size_of(
                    samples[:, self.features :] * (self.kernel.stretch / self.scaling.norm)
                )
            samples.resize((samples.shape[0], self.features))
        if sparse.issparse(samples) != sparse.issparse(self.centres):
            samples = samples.toarray() if sparse.issparse(samples) else sparse.csr_array(samples)
        return self.scaling.apply(samples), beyond

    def class_scores(self, pair_scores: Scores) -> Scores:
        return class_scores(pair_scores, len(self.classes))

    def probabilities(self, pair_scores: Scores) -> Scores:
        """Samples × classes. It needs a calibration."""
        assert self.calibration is not None
        return self.calibration.probabilities(pair_scores, len(self.classes))

    def decide(self, pair_scores: Scores) -> Indices:
        if self.calibration is not None:
            return self.probabilities(pair_scores).argmax(axis=1)
        return self.class_scores(pair_scores).argmax(axis=1)

    def predict(self, samples: Samples) -> Indices:
        batches = tiles(samples.shape[0], self.batch_size)
        return np.concatenate([self.decide(self.pair_scores(samples[at])) for at in batches])

    def margins(self, pair_scores: Scores, targets: Indices) -> Vector:
        """Each sample's narrowest margin for its target class against any other."""
        return own_margins(pair_scores, targets, len(self.classes)).min(axis=1)


def class_scores(pair_scores: Scores, classes: int) -> Scores:
    """Samples × classes: the pairs won, plus less than ⅓ from their margins to break ties."""
    votes, margins = np.zeros((2, len(pair_scores), classes))
    start = 0
    for first in range(classes - 1):
        scores = pair_scores[:, start : (start := start + classes - 1 - first)]
        votes[:, first] += (scores <= 0).sum(axis=1)
        votes[:, first + 1 :] += scores > 0
        margins[:, first] -= scores.sum(axis=1)
        margins[:, first + 1 :] += scores
    return votes + margins / (3 * (np.abs(margins) + 1))


def own_margins(pair_scores: Scores, targets: Indices, classes: int) -> Scores:
    """Samples × classes: the margin of each sample's target against each class, or else infinity."""
    pair_of, others = np.zeros((classes, classes), dtype=np.intp), np.arange(classes)
    pair_of[np.triu_indices(classes, 1)] = np.arange(pair_scores.shape[1])
    scores = np.take_along_axis(pair_scores, (pair_of + pair_of.T)[targets], axis=1)
    own = targets[:, None]
    return np.where((own == others) | (own < 0), np.inf, np.where(own > others, scores, -scores))
