"""How a model does on labelled samples."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from kernelsvm.commands.data import Split, labels_of
from kernelsvm.errors import warn
from kernelsvm.readers.dataset import Dataset
from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.labels import encode, listing
from kernelsvm.svm.model import Model
from kernelsvm.svm.samples import Indices
from kernelsvm.svm.threads import tiles


@dataclass(frozen=True)
class Assessment:
    data: Dataset
    classes: tuple[str, ...]
    targets: Indices
    """−1 for a label that training never saw."""
    predicted: Indices
    scores: Vector
    """The decision value; with more than two classes, the predicted class's narrowest margin."""
    margins: Vector
    """The true class's narrowest margin."""

    @cached_property
    def wrong(self) -> Indices:
        return np.flatnonzero(self.targets != self.predicted)

    @property
    def error_rate(self) -> float:
        return len(self.wrong) / len(self.targets)

    @cached_property
    def confusion(self) -> np.ndarray:
        """True classes in rows, predicted ones in columns."""
        seen, count = self.targets >= 0, len(self.classes)
        return np.bincount(self.targets[seen] * count + self.predicted[seen], minlength=count**2).reshape(
            count, count
        )

    @property
    def unseen(self) -> Counter[str]:
        return Counter(labels_of(self.data)[self.targets < 0])

    @property
    def precision(self) -> list[float | None]:
        return self._shares_of(np.bincount(self.predicted, minlength=len(self.classes)))

    @property
    def recall(self) -> list[float | None]:
        return self._shares_of(self.confusion.sum(axis=1))

    def _shares_of(self, totals: np.ndarray) -> list[float | None]:
        return [
            float(right / total) if total else None
            for right, total in zip(self.confusion.diagonal(), totals, strict=True)
        ]

    def summary(self) -> dict[str, Any]:
        counts = {"samples": len(self.targets), "errors": len(self.wrong), "error_rate": self.error_rate}
        return (
            counts
            | {"confusion": self.confusion.tolist()}
            | ({"unseen": dict(self.unseen)} if self.unseen else {})
        )


def assess(model: Model, data: Dataset) -> Assessment:
    targets = encode(labels_of(data), model.classes)
    predicted, (scores, margins) = np.zeros_like(targets), np.zeros((2, len(targets)))
    for at in tiles(len(targets), model.batch_size):
        pair_scores = model.pair_scores(data.samples[at])
        predicted[at] = model.decide(pair_scores)
        scores[at] = (
            pair_scores[:, 0] if len(model.classes) == 2 else model.margins(pair_scores, predicted[at])
        )
        margins[at] = model.margins(pair_scores, targets[at])
    assessment = Assessment(data, model.classes, targets, predicted, scores, margins)
    if unseen := assessment.unseen:
        warn(
            f"{data.origin}: {unseen.total():,} test samples have labels never seen in training, "
            f"and count as errors: {listing(list(unseen))}"
        )
    return assessment


@dataclass(frozen=True)
class Quality:
    """A fitted model on its own training and test samples."""

    split: Split
    train: Assessment
    test: Assessment | None

    @classmethod
    def of(cls, model: Model, split: Split) -> Self:
        test = assess(model, split.test) if split.test else None
        return cls(split, assess(model, split.train), test)

    def summary(self) -> dict[str, Any]:
        return {
            "train": self.train.summary(),
            "test": self.test.summary() if self.test else None,
            "label_column": self.split.label_choice,
        }
