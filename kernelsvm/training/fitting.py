"""Fit a model: every class pair through an executor, with checkpoints. The CLI and KernelSVC share this."""

from dataclasses import dataclass
from typing import Any

from kernelsvm.errors import DivergenceError
from kernelsvm.executors.base import Executor
from kernelsvm.monitor import Monitor
from kernelsvm.splitting.loop import State, StopReason
from kernelsvm.storage.checkpoint import Keep, Progress
from kernelsvm.svm.binary import PairResult, solve_pair
from kernelsvm.svm.gram import GramSource, build_gram
from kernelsvm.svm.model import Model
from kernelsvm.svm.options import FitOptions
from kernelsvm.svm.plain.requirements import check_memory
from kernelsvm.training.resumable import ResumableFits
from kernelsvm.training.training_set import TrainingSet

_WORST_FIRST: tuple[StopReason, ...] = ("interrupted", "stalled", "max_time", "max_epochs", "converged")
_ADVICE = {
    "max_time": "stopped at the time limit; raise --max-time to go on",
    "max_epochs": "stopped at the epoch limit; raise --max-epochs to go on",
    "stalled": "stopped making progress; a larger --tol, a smaller -C or more --memory may help",
}


@dataclass(frozen=True)
class Fit:
    model: Model
    options: FitOptions
    pairs: list[PairResult]
    progress: Progress
    """What a later run needs in order to go on."""

    @property
    def objective(self) -> float:
        return sum(pair.solution.objective for pair in self.pairs)

    @property
    def lower_bound(self) -> float:
        return sum(pair.solution.lower_bound for pair in self.pairs)

    @property
    def gap(self) -> float:
        return max(pair.gap for pair in self.pairs)

    @property
    def stop_reason(self) -> StopReason:
        reasons = {pair.run.stop_reason for pair in self.pairs}
        return next(reason for reason in _WORST_FIRST if reason in reasons)

    @property
    def converged(self) -> bool:
        return self.stop_reason == "converged"

    @property
    def certificate(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("objective", "lower_bound", "gap", "converged")}

    @property
    def epochs(self) -> int:
        return sum(pair.run.epochs for pair in self.pairs)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for pair in self.pairs for note in pair.notes))

    @property
    def shortfall(self) -> str | None:
        """Why a run that was not interrupted has not converged."""
        if self.stop_reason not in _ADVICE:
            return None
        return (
            f"not converged: the gap is {self.gap:.3g}, above --tol "
            f"{self.options.tol:g}. The run {_ADVICE[self.stop_reason]}"
        )


def fit(
    training: TrainingSet,
    options: FitOptions,
    executor: Executor,
    gram_source: GramSource = build_gram,
    keep: Keep | None = None,
    resume: Progress | None = None,
) -> Fit:
    """`options` must be resolved. When the executor's monitor asks to stop, this returns the model so far."""
    fits, pairs = ResumableFits(resume, keep), training.pairs
    if options.solver != "fbf-fast" and executor.is_local:
        check_memory(max(len(training.members(pair)) for pair in pairs), options)
    shared = training, options, gram_source
    fits.run(executor, "class pairs", _solve, shared, pairs, lambda result: result.is_finished(options))
    ordered = []
    for index, pair in enumerate(pairs):
        found = fits.results.get(index)
        if found is None or not found.is_finished(options):
            costs = options.C * training.weights[training.members(pair)]
            found = PairResult.interrupted(found, costs, options)
        ordered.append(found)
    model = training.assemble([result.solution for result in ordered], options.kernel_width)
    return Fit(model, options, ordered, fits.progress())


def _solve(
    shared: tuple[TrainingSet, FitOptions, GramSource],
    task: tuple[tuple[int, int], State | None],
    monitor: Monitor,
) -> PairResult:
    (training, options, gram_source), (classes, resume) = shared, task
    result = solve_pair(training.pair(classes, options.kernel_width, gram_source), options, monitor, resume)
    if result.run.stop_reason == "diverged":
        raise DivergenceError(_divergence_message(result))
    return result


def _divergence_message(result: PairResult) -> str:
    message = f"the iteration diverged in epoch {result.run.epochs}, with --gamma {result.gamma:.4g}."
    if result.step_limit < float("inf"):
        message += f" A safe value is {0.99 * result.step_limit:.3e}; --gamma auto finds one."
    return message + " --gamma is the step size, not the kernel's gamma: for LIBSVM's, give --kernel-gamma"
