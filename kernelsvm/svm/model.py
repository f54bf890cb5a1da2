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
from kernelsvm.svm.kernel import Kernel, Points, kernel_product
from kernelsvm.svm.samples import Indices, Samples
from kernelsvm.svm.scaling import Scaling
from kernelsvm.svm.threads import tiles

Scores = NDArray[np.float64]


def class_pairs(classes: int) -> list[tuple[int, int]]:
    """(0, 1), (0, 2), …, (1, 2), …. The first class of a pair is −1."""
    return list(itertools.combinations(range(classes), 2))


@dataclass(frozen=True)
class Model:
    classes: tuple[str, ...]
    centres: Samples
    """Scaled samples."""
    coef: Scores
    """Class pairs × centres."""
    intercept: Vector
    scaling: Scaling
    sigma: float
    calibration: Calibration | None = None

    @property
    def features(self) -> int:
        return int(self.centres.shape[1])

    @property
    def batch_size(self) -> int:
        """How many samples to score at a time, so that their scores take little memory."""
        return max(1, 20_000_000 // len(self.intercept))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _prepared(self) -> tuple[Kernel, Points]:
        kernel = Kernel(self.centres, np.arange(self.centres.shape[0]), 1 / self.sigma)
        return kernel, kernel.points()

    def pair_scores(self, samples: Samples) -> Scores:
        """Samples × class pairs. Sparse samples may have fewer or more columns than the model."""
        count = samples.shape[0]
        if not self.coef.size or not count:
            return np.tile(self.intercept, (count, 1))
        kernel, centres = self._prepared

        def embed(at: slice) -> Points:
            tile, beyond = samples[at], 0.0
            if sparse.issparse(tile):
                tile = tile.astype(np.float64)
                if tile.shape[1] > self.features:
                    beyond = (
                        tile[:, self.features :].power(2).sum(axis=1) / (self.scaling.norm * self.sigma) ** 2
                    )
                tile.resize((tile.shape[0], self.features))
            if sparse.issparse(tile) != kernel.is_sparse:
                tile = sparse.csr_array(tile) if kernel.is_sparse else tile.toarray()
            return kernel.embed(self.scaling.apply(tile), beyond=beyond)

        # Each centre serves the pairs of its own class only, so with many classes coef is mostly zeros.
        weights = sparse.csr_array(self.coef.T) if len(self.classes) > 40 else self.coef.T
        return kernel_product(embed, count, centres, weights) + self.intercept

    def class_scores(self, pair_scores: Scores) -> Scores:
        """Samples × classes: the pairs won, plus less than ⅓ from their margins to break ties."""
        votes, margins = np.zeros((2, len(self.classes), len(pair_scores)))
        for (first, second), score in zip(class_pairs(len(self.classes)), pair_scores.T, strict=True):
            votes[first] += score <= 0
            votes[second] += score > 0
            margins[first] -= score
            margins[second] += score
        return (votes + margins / (3 * (np.abs(margins) + 1))).T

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
        narrowest = np.full(len(targets), np.inf)
        for (first, second), score in zip(class_pairs(len(self.classes)), pair_scores.T, strict=True):
            np.minimum(narrowest, -score, out=narrowest, where=targets == first)
            np.minimum(narrowest, score, out=narrowest, where=targets == second)
        return narrowest
