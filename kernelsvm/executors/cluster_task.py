"""What runs on a Dask worker."""

import time
from typing import Any

import distributed

from kernelsvm.executors.base import Work, WorkerTask


class Parcel:
    """Keeps Dask from looking into lists, dicts and dataclasses for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def run_task(
    work: Work[Any], shared: Parcel, task: Parcel, stop: str, mailbox: str, post_every: float | None
) -> Parcel:
    monitor = _Task(stop, mailbox, post_every)
    try:
        return Parcel(work(shared.content, task.content, monitor))
    finally:
        if monitor.is_abandoned():
            distributed.Variable(mailbox).delete()


class _Task(WorkerTask):
    def __init__(self, stop: str, mailbox: str, post_every: float | None) -> None:
        super().__init__(post_every, distributed.Variable(mailbox).set)
        self._stop, self._asked_at, self._answer = stop, time.monotonic(), False
        self._worker = distributed.get_worker()
        self._key = self._worker.get_current_task()

    def stop_requested(self) -> bool:
        if not self._answer and time.monotonic() - self._asked_at > 0.5:
            event = distributed.Event(self._stop, client=distributed.get_client())
            self._answer, self._asked_at = self.is_abandoned() or event.is_set(), time.monotonic()
        return self._answer

    def is_abandoned(self) -> bool:
        """Dask cancels the tasks of a client that was killed, but can't end their threads."""
        record = self._worker.state.tasks.get(self._key)
        return record is None or record.state == "cancelled"
