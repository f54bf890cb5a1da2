"""predict: labels for samples, as they are read."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.sources import stream_for
from kernelsvm.storage.model_file import SavedModel
from kernelsvm.svm.model import Scores
from kernelsvm.svm.samples import Indices
from kernelsvm.svm.threads import tiles


@dataclass(frozen=True)
class Predictions:
    predicted: Indices
    scores: Scores
    """One column of decision values or, with more than two classes, one column a class."""


def predict(saved: SavedModel, data: str, options: ReadOptions, cache: Path) -> Iterator[Predictions]:
    model = saved.model
    for part in stream_for(saved.schema, data, options, cache, labelled=False):
        for at in tiles(len(part), min(model.batch_size, 8192)):
            scores = model.pair_scores(part.samples[at])
            yield Predictions(
                model.decide(scores), scores if len(model.classes) == 2 else model.class_scores(scores)
            )
