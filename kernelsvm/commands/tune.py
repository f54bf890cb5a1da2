"""tune: stratified cross-validation over C and σ. It sees the training samples only."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kernelsvm.commands.data import Split, by_class
from kernelsvm.commands.settings import TuneOptions
from kernelsvm.commands.train import fixed_settings
from kernelsvm.errors import InputError, warn
from kernelsvm.executors.base import Executor
from kernelsvm.monitor import Monitor
from kernelsvm.splitting.loop import State
from kernelsvm.storage.checkpoint import CHECKPOINT_NAMES, CheckpointFile, Progress
from kernelsvm.svm.options import FitOptions
from kernelsvm.svm.samples import Indices, Samples
from kernelsvm.training.fitting import fit
from kernelsvm.training.training_set import TrainingSet


@dataclass(frozen=True)
class Search:
    C_grid: list[float]
    sigma_grid: list[float]
    errors: np.ndarray
    """σ × C × fold."""
    converged: np.ndarray
    fold_sizes: np.ndarray

    @property
    def error_rates(self) -> np.ndarray:
        return self.errors.sum(axis=2) / self.fold_sizes.sum()

    @property
    def best(self) -> tuple[int, int]:
        """Of equally good cells, the simplest model: the smallest C, then the widest kernel."""
        cells = np.ndindex(len(self.sigma_grid), len(self.C_grid))
        row, column = min(cells, key=lambda cell: (self.errors[cell].sum(), cell[1], -cell[0]))
        return row, column

    def cell(self, row: int, column: int) -> dict[str, Any]:
        return {
            "C": self.C_grid[column],
            "sigma": self.sigma_grid[row],
            "errors": int(self.errors[row, column].sum()),
            "error_rate": float(self.error_rates[row, column]),
            "error_rate_std": float((self.errors[row, column] / self.fold_sizes).std()),
            "converged": bool(self.converged[row, column].all()),
        }

    def summary(self) -> dict[str, Any]:
        grid = [self.cell(*cell) for cell in np.ndindex(len(self.sigma_grid), len(self.C_grid))]
        return {"best": self.cell(*self.best), "folds": len(self.fold_sizes), "grid": grid}


@dataclass(frozen=True)
class _Folds:
    samples: Samples
    targets: Indices
    classes: tuple[str, ...]
    fold_of: Indices
    options: FitOptions
    C_grid: list[float]


def search_checkpoint(folder: Path, split: Split, options: FitOptions, grid: TuneOptions) -> CheckpointFile:
    """It is small, so it is written after every fold."""
    settings = {name: value for name, value in fixed_settings(options).items() if name not in ("C", "sigma")}
    grids = {"C_grid": sorted(grid.C_grid), "sigma_grid": sorted(grid.sigma_grid), "folds": grid.folds}
    return split.checkpoint(folder / CHECKPOINT_NAMES["tune"], settings | grids, every=0)


def cross_validate(
    split: Split,
    options: FitOptions,
    grid: TuneOptions,
    executor: Executor,
    checkpoint: CheckpointFile,
    resume: bool,
) -> Search | None:
    """None if it was interrupted. Either way, the checkpoint is left with the finished folds."""
    counts = np.bincount(split.targets)
    if counts.min() < grid.folds:
        raise InputError(
            f"--folds {grid.folds} needs that many training samples in each class, and "
            f"{split.classes[counts.argmin()]!r} has {counts.min()}; lower "
            "--folds, or leave it out with --classes"
        )
    rng, fold_of = np.random.default_rng(options.seed), np.empty_like(split.targets)
    fold_of[np.concatenate([rng.permutation(rows) for rows in by_class(split.targets)])] = (
        np.arange(len(fold_of)) % grid.folds
    )
    C_grid, sigma_grid = sorted(grid.C_grid), sorted(grid.sigma_grid)
    shared = _Folds(split.train.samples, split.targets, split.classes, fold_of, options, C_grid)
    tasks = [(sigma, fold) for sigma in sigma_grid for fold in range(grid.folds)]
    progress = checkpoint.load() if resume else Progress()
    waiting = [index for index in range(len(tasks)) if index not in progress.tasks]
    executor.monitor.tasks("folds", len(progress.tasks), len(tasks))
    for position, outcome in executor.map(_along_C, shared, [tasks[index] for index in waiting]):
        if outcome is not None:
            progress.tasks[waiting[position]] = outcome
            checkpoint.keep(lambda: progress)
            executor.monitor.tasks("folds", len(progress.tasks), len(tasks))
    checkpoint.save(progress)
    if len(progress.tasks) < len(tasks):
        return None

    def table(name: str) -> np.ndarray:
        by_task = [progress.tasks[index][name] for index in range(len(tasks))]
        return np.reshape(by_task, (len(sigma_grid), grid.folds, len(C_grid))).transpose(0, 2, 1)

    search = Search(C_grid, sigma_grid, table("errors"), table("converged"), np.bincount(fold_of))
    if not search.converged.all():
        warn(
            f"{(search.converged == 0).sum()} of the {search.converged.size} fits "
            "in the search stopped short of --tol"
        )
    _warn_at_the_edge(search)
    return search


def _along_C(shared: _Folds, task: tuple[float, int], monitor: Monitor) -> State | None:
    """Errors and convergence for each C. Each fit starts from the last, and reuses its kernel values."""
    (sigma, fold), options = task, shared.options
    kept, held = np.flatnonzero(shared.fold_of != fold), np.flatnonzero(shared.fold_of == fold)
    models, converged = [], []
    for C in shared.C_grid:
        own = replace(options, C=C, sigma=sigma, kernel_gamma=None)
        training = TrainingSet.prepare(shared.samples[kept], shared.targets[kept], shared.classes, own)
        fitted = fit(training, own, Executor(monitor))
        if monitor.stop_requested():
            return None
        models.append(fitted.model)
        converged.append(fitted.converged)
    samples, targets = shared.samples[held], shared.targets[held]
    errors = [(model.predict(samples) != targets).sum() for model in models]
    return {"errors": np.array(errors), "converged": np.array(converged)}


def _warn_at_the_edge(search: Search) -> None:
    (row, column), totals = search.best, search.errors.sum(axis=2)
    for flag, values, at, line in (
        ("--C-grid", search.C_grid, column, totals[row]),
        ("--sigma-grid", search.sigma_grid, row, totals[:, column]),
    ):
        if len(values) > 2 and at in (0, len(values) - 1) and 0 < line[at] < np.delete(line, at).min():
            warn(f"the best value, {values[at]:g}, is at the end of {flag}; a wider grid may do better")
