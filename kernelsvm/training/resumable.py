"""Two-class fits through an executor, keeping what a later run needs in order to go on."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from kernelsvm.executors.base import Executor, Work
from kernelsvm.monitor import Snapshot
from kernelsvm.splitting.loop import State
from kernelsvm.storage.checkpoint import Keep, Progress
from kernelsvm.svm.binary import PairResult


class ResumableFits:
    """Class pairs or sweep points, by their position."""

    def __init__(self, resume: Progress | None, keep: Keep | None) -> None:
        self._earlier, self._keep = resume or Progress(), keep
        self._began = time.perf_counter() - self._earlier.seconds
        self._latest: dict[int, Snapshot] = {}
        self.results = {
            index: PairResult.from_state(state)
            for index, state in self._earlier.tasks.items()
            if "solution" in state
        }

    def progress(self) -> Progress:
        states: dict[int, State] = {index: snapshot() for index, snapshot in self._latest.items()}
        return Progress(self._earlier.tasks | states, time.perf_counter() - self._began)

    def run(
        self,
        executor: Executor,
        what: str,
        work: Work[PairResult],
        shared: Any,
        tasks: Sequence[Any],
        is_finished: Callable[[PairResult], bool],
        exclusive: bool = False,
    ) -> None:
        """Runs what is not finished. `work` gets each task together with the state to resume from."""
        waiting = [i for i in range(len(tasks)) if i not in self.results or not is_finished(self.results[i])]

        def note(position: int, snapshot: Snapshot) -> None:
            self._latest[waiting[position]] = snapshot
            if self._keep is not None:
                self._keep(self.progress)

        resumed = [(tasks[index], self._earlier.tasks.get(index)) for index in waiting]
        executor.monitor.tasks(what, done := len(tasks) - len(waiting), len(tasks))
        for position, result in executor.map(
            work, shared, resumed, exclusive=exclusive, keep=note if self._keep else None
        ):
            self.results[waiting[position]] = result
            note(position, result.state)
            executor.monitor.tasks(what, done := done + 1, len(tasks))
