"""A model's scores from a cluster's workers. Assessing a large fit is a good part of its work."""

import contextlib
from dataclasses import dataclass, field

import numpy as np

from kernelsvm.executors.cluster_actor import Desk
from kernelsvm.executors.crew import Crew, NobodyLeft
from kernelsvm.svm.model import Model, Scores
from kernelsvm.svm.samples import Samples
from kernelsvm.svm.threads import own_threads
from kernelsvm.training.shard_messages import is_worth_sending, pieces_to_send


@dataclass(frozen=True)
class ShardedModel(Model):
    original: Model = field(kw_only=True)
    crew: Crew = field(kw_only=True)

    @classmethod
    def of(cls, model: Model, crew: Crew) -> "ShardedModel":
        return cls(**model.__getstate__(), original=model, crew=crew)

    def pair_scores(self, samples: Samples) -> Scores:
        count = samples.shape[0]
        if is_worth_sending(self.features, count * self.centres.shape[0]) and self.weight_vectors is None:
            with contextlib.suppress(NobodyLeft):
                pieces = pieces_to_send(samples, count, self.crew.size())
                done = self.crew.each(_scores, pieces, lambda at: (samples[at],), common=self.original)
                return np.concatenate([scores for _, scores in done])
        return self.original.pair_scores(samples)


def _scores(desk: Desk, samples: Samples) -> Scores:
    with own_threads(desk.threads):
        return desk.kept.pair_scores(samples)
