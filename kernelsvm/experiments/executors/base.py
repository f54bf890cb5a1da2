"""The executor that runs tasks one after another in this process. The others keep to its contract."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, TypeVar

from kernelsvm.svm.monitor import Monitor

Outcome = TypeVar("Outcome")
Work = Callable[[Any, Any, Monitor], Outcome]
"""A module-level function of the shared data, one task and a monitor."""
Outcomes = Iterator[tuple[int, Outcome]]


class Executor:
    is_local = True
    """Whether tasks see this machine's memory and files."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        return None

    def map(
        self,
        work: Work[Outcome],
        shared: Any,
        tasks: Sequence[Any],
        *,
        exclusive: bool = False,
        monitors: Sequence[Monitor] | None = None,
    ) -> Outcomes[Outcome]:
        """Yields each task's position and outcome, as they finish.

        `shared` travels to each worker once. `exclusive` tasks have a machine to themselves. Once the
        monitor asks to stop, no task begins, and those that are running are told and return what they have.
        `monitors`, one a task, watch the tasks that run in this process.
        """
        if (elsewhere := self._hand_out(work, shared, tasks, exclusive)) is not None:
            yield from elsewhere
            return
        for position, task in enumerate(tasks):
            if self.monitor.stop_requested():
                return
            yield position, work(shared, task, monitors[position] if monitors else self.monitor)

    def _hand_out(
        self, work: Work[Outcome], shared: Any, tasks: Sequence[Any], exclusive: bool
    ) -> Outcomes[Outcome] | None:
        """The outcomes from workers, or None if the tasks are to run here."""
        return None
