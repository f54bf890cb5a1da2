"""train: fit, save and assess one model."""

import importlib.metadata
import platform
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kernelsvm.commands.assessment import Quality
from kernelsvm.commands.data import Split, located
from kernelsvm.commands.settings import DataOptions
from kernelsvm.errors import DivergenceError, warn
from kernelsvm.executors.base import Executor
from kernelsvm.storage.checkpoint import CHECKPOINT_NAMES, CheckpointFile, Keep, Progress
from kernelsvm.storage.model_file import MODEL_NAME, SavedModel, save_model
from kernelsvm.svm.gram import GramSource
from kernelsvm.svm.labels import typed
from kernelsvm.svm.options import FitOptions
from kernelsvm.svm.solvers import solver_of
from kernelsvm.training.fitting import Fit, fit
from kernelsvm.training.training_set import TrainingSet
from kernelsvm.version import __version__

_MAY_CHANGE_ON_RESUME = ("max_time", "max_epochs", "memory")


@dataclass(frozen=True)
class TrainJob:
    data: DataOptions
    options: FitOptions
    """Resolved."""
    split: Split

    @property
    def settings(self) -> dict[str, Any]:
        return located(self.data) | self.options.settings

    def checkpoint_in(self, folder: Path, every: float) -> CheckpointFile:
        return self.split.checkpoint(folder / CHECKPOINT_NAMES["train"], fixed_settings(self.options), every)

    def fit(self, executor: Executor, gram_source: GramSource, keep: Keep, resume: Progress | None) -> Fit:
        split = self.split
        training = TrainingSet.prepare(
            split.train.samples,
            split.targets,
            split.classes,
            self.options,
            format_1=resume is not None and resume.began_in_format == 1,
        )
        return fit(training, self.options, executor, gram_source, keep, resume)


def fixed_settings(options: FitOptions) -> dict[str, Any]:
    """Those that a resumed fit must share with its checkpoint."""
    return {name: value for name, value in options.settings.items() if name not in _MAY_CHANGE_ON_RESUME} | {
        "solver": solver_of(options).state
    }


def run_job(
    job: TrainJob, executor: Executor, gram_source: GramSource, checkpoint: CheckpointFile, resume: bool
) -> "TrainResult":
    try:
        fitted = job.fit(executor, gram_source, checkpoint.keep, checkpoint.load() if resume else None)
    except DivergenceError:
        checkpoint.discard()
        raise
    return finish(job, fitted, checkpoint)


@dataclass(frozen=True)
class TrainResult:
    job: TrainJob
    fit: Fit
    folder: Path
    checksum: str
    quality: Quality

    def summary(self) -> dict[str, Any]:
        """What --json prints."""
        fitted = self.fit
        return {
            "solver": fitted.options.solver,
            "schedule": fitted.options.schedule,
            "gamma": fitted.gamma,
            **fitted.certificate,
            "stop_reason": fitted.stop_reason,
            "epochs": fitted.epochs,
            "seconds": fitted.progress.seconds,
            "centres": fitted.model.centres.shape[0],
            "classes": typed(fitted.model.classes),
            "model": str(self.folder / MODEL_NAME),
            **self.quality.summary(),
            "kernel": fitted.model.kernel.name,
            "scale": fitted.model.scaling.method,
            "notes": fitted.notes,
        }

    def record(self) -> dict[str, Any]:
        """summary.json."""
        provenance = {"settings": self.job.settings, "data_fingerprint": self.job.split.fingerprints}
        return self.summary() | provenance | {"model_checksum": self.checksum, "versions": versions()}


def finish(job: TrainJob, fitted: Fit, checkpoint: CheckpointFile) -> TrainResult:
    """Save the model beside the checkpoint, which stays only while there is something to resume."""
    folder, split = checkpoint.path.parent, job.split
    training = {"settings": job.settings, "data_fingerprint": split.fingerprints, **fitted.certificate}
    checksum = save_model(folder / MODEL_NAME, SavedModel(fitted.model, split.schema, training))
    if fitted.converged:
        checkpoint.discard()
    else:
        checkpoint.save(fitted.progress)
    for note in filter(None, [*fitted.notes, fitted.shortfall]):
        warn(note)
    return TrainResult(job, fitted, folder, checksum, Quality.of(fitted.model, split))


def versions() -> dict[str, str]:
    libraries = {
        name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "h5py", "scikit-learn")
    }
    return {"kernelsvm": __version__, "python": platform.python_version(), **libraries}
