"""Column weights from the slopes of a trial model. They use the labels, so each fold learns its own.

This is the diagonal form of Radhakrishnan, Beaglehole, Pandit and Belkin's recursive feature machine.
"""

import numpy as np

from kernelsvm.executors.base import Executor
from kernelsvm.monitor import Monitor
from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.kernels import Gaussian
from kernelsvm.svm.options import FitOptions
from kernelsvm.svm.slopes import PROBES, column_slopes
from kernelsvm.svm.solvers import resolve, threads_for
from kernelsvm.training.training_set import TrainingSet
from kernelsvm.training.validation.cross_validation import cross_validate
from kernelsvm.training.validation.fold_models import FoldModels
from kernelsvm.training.validation.folds import Held, subsample
from kernelsvm.training.validation.ladders import Ladder

_TRIAL = resolve(FitOptions(penalty="l2", C=30))
_TRIAL_ROWS = 2000
_LEAST_WEIGHT = 1e-6
"""Of the largest. A stored scaling divides by the weights."""


def learn_weights(training: TrainingSet, options: FitOptions, held: Held | None = None) -> list[Vector]:
    """For each fold, or else for the whole set. They leave the samples' total variance as it was."""
    held = np.zeros((1, len(training.rows))) if held is None else held
    rows = subsample(training, _TRIAL_ROWS, np.random.default_rng(options.seed))
    trial, held = training.only(rows), held[:, rows]
    deviations, weights = training.deviations, [np.ones(training.samples.shape[1])] * len(held)
    if not (size := float(np.linalg.norm(deviations))):
        return weights
    # Large weights must not make the trial a harder problem than it is meant to be.
    kernels, Cs = (Gaussian(size),), (_TRIAL.C / float(np.median(trial.weights)),)
    ladders = [Ladder(trial, kernels, Cs, held)]
    with threads_for(_TRIAL):
        for done in range(options.learn_weights):
            if done:
                ladders = [Ladder(trial.weighted(w), kernels, Cs, held[[f]]) for f, w in enumerate(weights)]
            for (ladder, _, fold), models in cross_validate(ladders, _TRIAL, Executor(Monitor())):
                steep = weights[ladder + fold] * _slopes(models, np.random.default_rng(options.seed))
                if (steep * deviations).any():
                    steep = steep.clip(min=_LEAST_WEIGHT * steep.max())
                    weights[ladder + fold] = steep * (size / np.linalg.norm(steep * deviations))
    return weights


def fold_views(training: TrainingSet, options: FitOptions, held: Held) -> list[tuple[TrainingSet, Held]]:
    """The samples as the folds see them, each view with the folds that share it."""
    if not options.learn_weights:
        return [(training, held)]
    weights = learn_weights(training, options, held)
    return [(training.weighted(own), held[[fold]]) for fold, own in enumerate(weights)]


def _slopes(models: FoldModels, rng: np.random.Generator) -> Vector:
    training, table = models.training, models.coef(0)
    used = np.flatnonzero(table.any(axis=1))
    if not len(used):
        return np.zeros(training.samples.shape[1])
    table, targets = table[used], training.targets[used]
    probes, rivals = rng.permutation(np.argwhere(table))[:PROBES].T
    own = targets[probes]
    coef = table.T[rivals] * (targets == own[:, None]) + table.T[own] * (targets == rivals[:, None])
    centres = training.scaling.apply(training.samples[training.rows[used]])
    return column_slopes(training.kernel, centres, probes, coef)
