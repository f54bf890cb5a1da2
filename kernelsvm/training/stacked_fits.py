"""Small class pairs, a stack at a time. What a stack leaves unproved goes on as a pair of its own."""

import time

import numpy as np

from kernelsvm.executors.base import Executor
from kernelsvm.monitor import Monitor
from kernelsvm.splitting.loop import State
from kernelsvm.svm.binary import starting_state
from kernelsvm.svm.options import FitOptions
from kernelsvm.svm.samples import Indices
from kernelsvm.svm.solvers import solver_of
from kernelsvm.training.resumable import ResumableFits
from kernelsvm.training.shared import Shared
from kernelsvm.training.side_by_side import side_by_side
from kernelsvm.training.solved import SolvedPairs
from kernelsvm.training.stacks import plan_stacks
from kernelsvm.training.training_set import TrainingSet

_BLOCK_WORK = 3e8
"""Samples² × (features + `_EXP_WORK`). Beyond it, a working set saves more kernel values than it costs."""
_EXP_WORK = 100
_BYTES_A_VALUE = 64
"""Of --memory: a value is held in two precisions, by several threads."""
_AMPLE_EPOCHS, _AMPLE_SECONDS = 10, 1.0
"""A stack can't be held to limits below these."""


def fit_stacks(shared: Shared, executor: Executor, fits: ResumableFits) -> list[SolvedPairs]:
    """Those of an earlier run too. A stack's state is kept under a negative index."""
    solved = [SolvedPairs(**state) for index, state in fits.states.items() if index < 0]
    is_suited = suits_stacks(shared.options) and shared.has_local_rows
    if not solved and not is_suited:
        return []
    begun = np.zeros(len(shared.training.pairs), dtype=bool)
    begun[[index for index in fits.states if index >= 0]] = True
    for part in solved:
        begun[part.pairs] = True
    fits.count(executor, sum(len(part.pairs) for part in solved))
    largest = _largest_pair(shared.training, shared.options) if is_suited else 0
    stacks = [pairs for pairs in plan_stacks(shared.training.class_sizes, largest) if not begun[pairs].any()]
    where = side_by_side(executor) if len(stacks) > 1 else executor
    for position, (proved, unproved) in where.map(_solve, shared, stacks):
        solved.append(proved)
        fits.states |= unproved
        fits.states[-1 - int(stacks[position][0])] = state = proved.state()
        fits.note(-1 - int(stacks[position][0]), lambda state=state: state)  # type: ignore[misc]
        fits.count(executor, len(proved.pairs))
    return solved


def suits_stacks(options: FitOptions) -> bool:
    epochs, seconds = options.max_epochs or np.inf, options.max_time or np.inf
    is_ample = epochs >= _AMPLE_EPOCHS and seconds >= _AMPLE_SECONDS and options.max_steps is None
    return solver_of(options).solves_stacks and is_ample


def _largest_pair(training: TrainingSet, options: FitOptions) -> float:
    work = _EXP_WORK + training.samples.size / training.samples.shape[0]  # a sparse size counts stored values
    return min(_BLOCK_WORK / work, (options.memory or np.inf) / _BYTES_A_VALUE) ** 0.5


def _solve(shared: Shared, pairs: Indices, monitor: Monitor) -> tuple[SolvedPairs, dict[int, State]]:
    from kernelsvm.svm.smo.stack import solve_stack

    began, (stack, members) = time.perf_counter(), shared.training.stack(pairs)
    costs = shared.options.C * shared.training.weights[members]
    found = solve_stack(stack, costs, shared.options, monitor.stop_requested)
    proved, used = found.proved, (found.coef != 0) & np.repeat(found.proved, stack.sizes)
    ones = np.ones(proved.sum(), dtype=np.intp)
    trace = {
        "epoch": ones,
        "iteration": found.steps[proved],
        "seconds": ones * (time.perf_counter() - began) / len(pairs),
        "objective": found.objective[proved],
        "lower_bound": found.lower_bound[proved],
    }
    solved = SolvedPairs(
        pairs=pairs[proved],
        objective=trace["objective"],
        lower_bound=trace["lower_bound"],
        intercept=found.intercept[proved],
        gamma=0.0 * ones,
        epochs=ones,
        iterations=trace["iteration"].astype(np.intp),
        centre_counts=np.add.reduceat(used, stack.starts[:-1], dtype=np.intp)[proved],
        centres=members[used],
        coef=found.coef[used],
        trace=trace,
    )
    unproved = {}
    for at in np.flatnonzero(~proved):
        own = slice(*stack.starts[at : at + 2])
        unproved[int(pairs[at])] = starting_state(
            found.coef[own][np.argsort(members[own])], int(found.steps[at])
        )
    return solved, unproved
