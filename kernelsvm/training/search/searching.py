"""Search, then fit what was found. One checkpoint covers both."""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kernelsvm.declarations import positive, setting
from kernelsvm.executors.base import Executor
from kernelsvm.monitor import Monitor
from kernelsvm.splitting.operators import Vector
from kernelsvm.storage.checkpoint import Keep, Progress
from kernelsvm.svm.kernels import KERNELS
from kernelsvm.svm.options import FitOptions
from kernelsvm.svm.slopes import importances
from kernelsvm.svm.threads import own_threads
from kernelsvm.training.fitting import Fit
from kernelsvm.training.search.scoreboard import Scoreboard, StoppedError
from kernelsvm.training.search.space import Cell, Space
from kernelsvm.training.search.strategy import Strategy
from kernelsvm.training.training_set import TrainingSet
from kernelsvm.training.validation.metrics import MetricOptions

AUTO_DEFAULTS = {"penalty": "l2", "probabilities": True}
"""Where they differ from train's."""


@dataclass(frozen=True)
class SearchOptions(MetricOptions):
    budget: float | None = setting(
        None, positive, "search", "SECONDS", "Stop searching after this long, and fit the best so far."
    )


@dataclass(frozen=True)
class Outcome:
    best: dict[str, Any]
    candidates: list[dict[str, Any]]
    """Every cell that was scored."""
    leaders: list[dict[str, Any]]
    """Each recipe's best cell on the most rows that it was tried on, the best first."""
    seconds: float
    is_cut_short: bool
    """By the budget."""

    @property
    def notes(self) -> list[str]:
        if self.best["loss"] is not None:
            return []
        return [
            "--budget ran out before any candidate was scored, so the model has the search's first settings"
        ]


@dataclass(frozen=True)
class Choice:
    options: FitOptions
    """Resolved."""
    training: TrainingSet
    """Scaled as the options say, and with their kernel."""
    outcome: Outcome

    def importances(self, fitted: Fit) -> Vector:
        """Each feature's share in how the scores of the chosen model vary."""
        deviations = self.training.deviations * fitted.model.scaling.factor / self.training.scaling.factor
        with own_threads():
            return importances(fitted.model, deviations, np.random.default_rng(self.options.seed))


def choose(
    training: TrainingSet,
    given: FitOptions,
    fixed: Collection[str],
    search: SearchOptions,
    executor: Executor,
    keep: Keep | None = None,
    resume: Progress | None = None,
) -> tuple[Choice | None, Progress]:
    """The choice, unless the search was interrupted, and what the fit of it or a later run goes on from.

    `training` was prepared with the `given` options, of which those named in `fixed` are not searched.
    """
    resume, monitor = resume or Progress(), executor.monitor
    earlier = resume.learned.get("search", {"scores": [], "seconds": 0.0, "is_over": False})
    began = time.perf_counter() - earlier["seconds"]

    def progress(is_over: bool = False) -> Progress:
        seconds = time.perf_counter() - began
        state = {"scores": board.stored(), "seconds": seconds, "is_over": is_over}
        return resume if earlier["is_over"] else Progress(seconds=seconds, learned={"search": state})

    def changed() -> None:
        if strategy.best in board.scores:
            monitor.search(strategy.steps_done / strategy.steps, _described(board, strategy.best))
        if keep is not None:
            keep(progress)

    board = Scoreboard(Space(training, given, fixed), search, executor, earlier["scores"], changed)
    strategy = Strategy(board)
    monitor.search(0, None)
    # A search that is over is only retraced, so that the fit goes on with the same choice.
    deadline = -np.inf if earlier["is_over"] else began + (search.budget or np.inf)
    with _ending_at(deadline, executor), suppress(StoppedError), own_threads():
        strategy.run()
    is_cut_short = strategy.steps_done < strategy.steps
    if is_cut_short and monitor.stop_requested() and not earlier["is_over"]:
        return None, progress()
    ended = progress(is_over=True)
    return _choice(board, strategy, ended.learned["search"]["seconds"], is_cut_short), ended


def _choice(board: Scoreboard, strategy: Strategy, seconds: float, is_cut_short: bool) -> Choice:
    best, space = strategy.best, board.space
    if best.recipe.by_proxy:
        best = space.moved(best, replace(best.recipe, by_proxy=False), best.rung, best.width)
    options, training = space.options(best), space.training
    with own_threads():
        scaled = training if options.scale == space.given.scale else training.scaled(options.scale)
        training = scaled.with_kernel_of(options)
    latest = {cell.recipe: cell for cell in sorted(strategy.leaders.values())}
    leaders = [_described(board, cell) for cell in sorted(latest.values(), key=strategy.rank)]
    candidates = [_described(board, cell) for cell in board.scores]
    return Choice(
        options,
        training,
        Outcome(_described(board, strategy.best), candidates, leaders, seconds, is_cut_short),
    )


def _described(board: Scoreboard, cell: Cell) -> dict[str, Any]:
    options, score = board.space.options(cell), board.scores.get(cell)
    has_sigma = "sigma" in KERNELS[options.kernel].takes and options.kernel_gamma is None
    return {
        **{name: getattr(options, name) for name in ("scale", "kernel", "learn_weights", "C", "penalty")},
        "sigma": options.kernel_width if has_sigma else None,
        "samples": board.sizes[cell.stage],
        "loss": score and score.loss,
        "error_rate": score and score.error_rate,
    }


class _Deadline(Monitor):
    def __init__(self, outer: Monitor, deadline: float) -> None:
        self._outer, self._deadline = outer, deadline

    def stop_requested(self) -> bool:
        return time.perf_counter() > self._deadline or self._outer.stop_requested()


@contextmanager
def _ending_at(deadline: float, executor: Executor) -> Iterator[None]:
    outer = executor.monitor
    executor.monitor = _Deadline(outer, deadline)
    try:
        yield
    finally:
        executor.monitor = outer
