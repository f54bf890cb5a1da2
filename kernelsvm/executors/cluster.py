"""--scheduler: the workers of a Dask cluster. They need kernelsvm installed, and no shared file system."""

import contextlib
import logging
import time
import uuid
from collections import Counter
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import distributed

from kernelsvm.errors import InputError
from kernelsvm.executors.base import Assignment, Executor, Outcomes
from kernelsvm.executors.cluster_task import Parcel, run_task
from kernelsvm.monitor import Monitor
from kernelsvm.pace import Pace
from kernelsvm.version import __version__

_CONNECT_SECONDS = 4
_WORKER_SECONDS = 30
"""How long to wait while the cluster has no workers, or for running tasks to answer a stop."""
_TRIES = 4


class ClusterExecutor(Executor):
    is_local = False

    def __init__(self, monitor: Monitor, checkpoint_every: float, address: str) -> None:
        super().__init__(monitor, checkpoint_every)
        self._address = address
        for name in ("distributed", "distributed.client", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL)  # their failures reach us as exceptions
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"the Dask scheduler at {address} can't be reached ({error}); check the address, "
                "or start one with `dask scheduler`"
            ) from None

    def __exit__(self, *details: object) -> None:
        with contextlib.suppress(OSError):
            self._client.close(timeout=2)

    def _hand_out(self, assignment: Assignment) -> Outcomes[Any]:
        try:
            if assignment.tasks and self._workers():
                self._check_installations()
                yield from self._dispatch(assignment)
        except (OSError, CancelledError) as error:
            raise InputError(f"the Dask cluster at {self._address} was lost ({error})") from None

    def _dispatch(self, assignment: Assignment) -> Outcomes[Any]:
        stop = distributed.Event(_new_name(), client=self._client)
        waiting, tries, deadline = list(range(len(assignment.tasks)))[::-1], Counter[int](), float("inf")
        running: list[_Running] = []
        copies: dict[str, Any] = {}
        try:
            while (running or waiting) and time.monotonic() < deadline:
                workers = self._workers()
                if self.monitor.stop_requested():
                    stop.set()
                    waiting, deadline = [], min(deadline, time.monotonic() + _WORKER_SECONDS * bool(workers))
                for address in _free(workers, [task.address for task in running], assignment.exclusive):
                    if waiting and self._deliver(assignment.shared, address, copies):
                        running.append(self._submit(assignment, waiting.pop(), address, copies, stop.name))
                time.sleep(0.02)
                for task in list(running):
                    if task.future.status == "pending" and task.address in workers:
                        task.pass_on_snapshot(assignment)
                        continue
                    outcome = _fetch(task.future) if task.future.status in ("finished", "error") else None
                    running.remove(task)
                    task.release()
                    if outcome is not None:
                        yield task.position, outcome.content
                        continue
                    waiting.append(task.position)
                    tries[task.position] += 1
                    if tries[task.position] >= _TRIES:
                        raise InputError(
                            f"a task lost its Dask worker {_TRIES} times, probably for "
                            "lack of memory; lower --memory"
                        )
        finally:
            if running and self._client.status == "running":
                stop.set()
                for task in running:
                    task.release()

    def _submit(
        self, assignment: Assignment, position: int, address: str, copies: dict[str, Any], stop: str
    ) -> "_Running":
        mailbox = distributed.Variable(_new_name(), client=self._client)
        mailbox.set(b"")  # or reading it would wait for the first snapshot
        task, every = Parcel(assignment.tasks[position]), assignment.post_every
        arguments = assignment.work, copies[address], task, stop, mailbox.name, every
        future = self._client.submit(run_task, *arguments, pure=False, workers=[address])
        return _Running(position, address, future, mailbox, None if every is None else Pace(every))

    def _deliver(self, shared: Any, address: str, copies: dict[str, Any]) -> bool:
        """Each copy has its own key: Dask would drop idle replicas of one key, and send them again."""
        if address not in copies or copies[address].status != "finished":
            try:
                copies[address] = self._client.scatter(
                    Parcel(shared), workers=[address], hash=False, timeout=2
                )
            except (OSError, KeyError):
                time.sleep(0.5)
                if address in self._workers():
                    raise
                return False
        return True

    def _workers(self) -> dict[str, tuple[str, int]]:
        """Each worker's host and thread count. Waits for one, unless the user stops the run."""
        began = time.monotonic()
        while True:
            if self._client.status != "running":
                raise OSError("its scheduler has gone")
            threads = self._client.nthreads()
            if threads or self.monitor.stop_requested():
                return {
                    address: (distributed.comm.get_address_host(address), count)
                    for address, count in threads.items()
                }
            if time.monotonic() - began > _WORKER_SECONDS:
                raise InputError(
                    f"the Dask scheduler at {self._address} has no workers; start some "
                    f"with `dask worker {self._address}`"
                )
            time.sleep(0.1)

    def _check_installations(self) -> None:
        def version() -> str:  # nested, so that it travels by value to a worker that lacks kernelsvm
            try:
                return str(__import__("kernelsvm").__version__)
            except ImportError:
                return "none"

        for address, found in self._client.run(version, on_error="ignore").items():
            if found != __version__:
                raise InputError(f"the Dask worker {address} needs kernelsvm {__version__}, and has {found}")


def _free(workers: dict[str, tuple[str, int]], busy: list[str], exclusive: bool) -> list[str]:
    """One address for each task that may begin now."""
    if exclusive:
        taken = {workers[address][0] for address in busy if address in workers}
        return list({host: address for address, (host, _) in workers.items() if host not in taken}.values())
    slots = (
        (slot, address)
        for address, (_, threads) in workers.items()
        for slot in range(busy.count(address), threads)
    )
    return [address for _, address in sorted(slots)]


def _new_name() -> str:
    return f"kernelsvm-{uuid.uuid4().hex}"


@dataclass(eq=False)
class _Running:
    position: int
    address: str
    future: Any
    mailbox: Any
    """On the scheduler. It holds the task's latest snapshot."""
    pace: Pace | None

    def pass_on_snapshot(self, assignment: Assignment) -> None:
        if self.pace is not None and self.pace.is_due():
            with self.pace.turn():
                posted = self.mailbox.get(timeout=_WORKER_SECONDS)
            if posted:
                assignment.receive(self.position, posted)

    def release(self) -> None:
        if self.future.status != "finished":
            self.future.cancel()
        self.mailbox.delete()


def _fetch(future: Any) -> Parcel | None:
    """None if the result went down with its worker."""
    try:
        return future.result(timeout=_WORKER_SECONDS)
    except (distributed.KilledWorker, CancelledError, TimeoutError):
        return None
