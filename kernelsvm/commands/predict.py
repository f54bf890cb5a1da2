"""predict: labels for samples, as they are read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from kernelsvm.errors import InputError
from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.sources import stream_for
from kernelsvm.storage.model_file import SavedModel
from kernelsvm.svm.model import Scores
from kernelsvm.svm.samples import Indices
from kernelsvm.svm.threads import tiles

_MOST_ROWS = 8192
"""Answered at a time, so that the first answers come soon."""


@dataclass(frozen=True)
class Predictions:
    predicted: Indices
    scores: Scores
    """One column of decision values or, with more than two classes, one column a class."""
    probabilities: Scores | None
    kept: dict[str, list[str]]
    """The input's columns that go to the output, by name."""


def require_probabilities(saved: SavedModel, name: str) -> None:
    if saved.model.calibration is None:
        raise InputError(
            f"{name}: the model has no probabilities; train one that has, with `kernelsvm auto DATA` "
            "or `kernelsvm train DATA --probabilities`. This one can give --scores"
        )


def predict(
    saved: SavedModel, data: str, options: ReadOptions, cache: Path, keep: Sequence[str] = ()
) -> Iterator[Predictions]:
    model = saved.model
    for part in stream_for(saved.schema, data, options, cache, keep):
        for at in tiles(len(part), min(model.batch_size, _MOST_ROWS)):
            scores = model.pair_scores(part.samples[at])
            probabilities = model.probabilities(scores) if model.calibration else None
            yield Predictions(
                model.decide(scores) if probabilities is None else probabilities.argmax(axis=1),
                scores if len(model.classes) == 2 else model.class_scores(scores),
                probabilities,
                {name: cells[at].tolist() for name, cells in part.kept.items()},
            )
