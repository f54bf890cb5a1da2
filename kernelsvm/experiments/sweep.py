"""sweep-gamma: step sizes against schedules, on one Gram matrix and under equal budgets."""

import threading
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from kernelsvm.errors import InputError, warn
from kernelsvm.experiments.assessment import assess
from kernelsvm.experiments.data import Split, located
from kernelsvm.experiments.executors.base import Executor
from kernelsvm.experiments.settings import DataOptions, SweepOptions
from kernelsvm.experiments.train import versions
from kernelsvm.svm.binary import PairResult, solve_pair
from kernelsvm.svm.gram import GramSource
from kernelsvm.svm.monitor import Monitor
from kernelsvm.svm.options import FitOptions
from kernelsvm.svm.pair import Pair
from kernelsvm.svm.plain.requirements import check_blocks
from kernelsvm.svm.solvers import resolve
from kernelsvm.svm.training_set import TrainingSet

DEFAULT_EPOCHS = 100
_GRID = (0.25, 0.5, 0.75, 0.99, 1.25)
"""Multiples of the step limit. The last shows what happens beyond it."""


@dataclass(frozen=True)
class SweepPoint:
    schedule: str
    result: PairResult
    train_error_rate: float
    test_error_rate: float | None

    @property
    def diverged(self) -> bool:
        return self.result.run.stop_reason == "diverged"

    def summary(self) -> dict[str, Any]:
        """Epoch, iteration and seconds are those of the lowest objective. A diverged run has no figures."""
        run, solution = self.result.run, self.result.solution
        figures = {
            "objective": solution.objective,
            "lower_bound": solution.lower_bound,
            "epoch": run.best_epoch,
            "iteration": run.best_iteration,
            "seconds": run.best_seconds,
            "train_error_rate": self.train_error_rate,
            "test_error_rate": self.test_error_rate,
        }
        shown = dict.fromkeys(figures) if self.diverged else figures
        return {
            "schedule": self.schedule,
            "gamma": self.result.gamma,
            "diverged": self.diverged,
            **shown,
            "epochs": run.epochs,
        }


@dataclass(frozen=True)
class SweepResult:
    points: list[SweepPoint]
    settings: dict[str, Any]
    fingerprints: dict[str, str | None]
    interrupted: bool

    @property
    def best(self) -> dict[str, SweepPoint | None]:
        schedules = dict.fromkeys(point.schedule for point in self.points)
        ranked = sorted((p for p in self.points if not p.diverged), key=lambda p: p.result.solution.objective)
        return {name: next((p for p in ranked if p.schedule == name), None) for name in schedules}

    def summary(self) -> dict[str, Any]:
        best = {name: point and point.summary() for name, point in self.best.items()}
        return {
            "runs": [point.summary() for point in self.points],
            "best": best,
            "interrupted": self.interrupted,
        }

    def record(self) -> dict[str, Any]:
        return self.summary() | {
            "settings": self.settings,
            "data_fingerprint": self.fingerprints,
            "versions": versions(),
        }


def sweep_options(options: FitOptions) -> FitOptions:
    if options.solver == "fbf-fast":
        raise InputError("--solver fbf-fast has no step size to sweep; sweep-gamma runs the plain solvers")
    if options.max_epochs is None and options.max_time is None:
        options = replace(options, max_epochs=DEFAULT_EPOCHS)
    return resolve(replace(options, gamma="auto"))


def sweep(
    data: DataOptions,
    split: Split,
    options: FitOptions,
    grid: SweepOptions,
    executor: Executor,
    gram_source: GramSource,
) -> SweepResult:
    if len(split.classes) != 2:
        raise InputError(
            f"sweep-gamma needs two classes, and {data.data} has {len(split.classes)}; choose two with --classes"
        )
    training = TrainingSet.prepare(split.train.samples, split.targets, split.classes, options)
    for schedule in grid.schedules:
        check_blocks(len(split.targets), replace(options, schedule=schedule))
    shared = _SharedPair(training, options.kernel_width, gram_source)
    steps = (
        [(gamma, None) for gamma in grid.gammas] if grid.gammas else [("auto", factor) for factor in _GRID]
    )
    tasks = [
        (replace(options, schedule=s, gamma=gamma), factor) for s in grid.schedules for gamma, factor in steps
    ]
    timed, results = options.max_time is not None and not grid.share_cores, {}
    executor.monitor.tasks("sweep points", 0, len(tasks))
    for index, result in executor.map(_run_point, shared, tasks, exclusive=timed):
        if result.run.stop_reason != "interrupted":  # it did not get its budget
            results[index] = result
        executor.monitor.tasks("sweep points", len(results), len(tasks))
    for note in dict.fromkeys(
        note for result in results.values() for note in result.notes if "--gamma" not in note
    ):
        warn(note)
    points = []
    for index, result in sorted(results.items()):
        model = training.assemble([result.solution], options.kernel_width)
        rates = (
            assess(model, split.train).error_rate,
            assess(model, split.test).error_rate if split.test else None,
        )
        points.append(SweepPoint(str(tasks[index][0].schedule), result, *rates))
    settings = located(data) | asdict(options) | asdict(grid)
    return SweepResult(points, settings, split.fingerprints, len(points) < len(tasks))


@dataclass
class _SharedPair:
    """Each worker thread builds the Gram matrix once. Runs reorder it in place, so threads can't share one."""

    training: TrainingSet
    sigma: float
    gram_source: GramSource
    by_thread: dict[int, Pair] = field(default_factory=dict)

    def pair(self) -> Pair:
        if (thread := threading.get_ident()) not in self.by_thread:
            self.by_thread[thread] = self.training.pair((0, 1), self.sigma, self.gram_source)
        return self.by_thread[thread]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"by_thread": {}}


def _run_point(shared: _SharedPair, task: tuple[FitOptions, float | None], monitor: Monitor) -> PairResult:
    (options, factor), notes = task, []
    if factor is not None:
        probe = solve_pair(shared.pair(), replace(options, max_epochs=1), Monitor())
        # Methods that converge with any step are tried from a tenth of their default to ten times it.
        gamma = (
            factor * probe.step_limit
            if probe.step_limit < float("inf")
            else probe.gamma * 10 ** (_GRID.index(factor) / 2 - 1)
        )  # type: ignore[operator]
        options, notes = replace(options, gamma=gamma), probe.notes
    result = solve_pair(shared.pair(), options, monitor)
    return replace(result, notes=notes + result.notes, trainer=None)
