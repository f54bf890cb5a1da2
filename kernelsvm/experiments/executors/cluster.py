"""--scheduler: the workers of a Dask cluster. They need kernelsvm installed, and no shared file system."""

import contextlib
import logging
import time
import uuid
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any

import distributed

from kernelsvm.errors import InputError
from kernelsvm.experiments.executors.base import Executor, Outcome, Outcomes, Work
from kernelsvm.svm.monitor import Monitor
from kernelsvm.version import __version__

_CONNECT_SECONDS = 4
_WORKER_SECONDS = 30
"""How long to wait while the cluster has no workers, or for running tasks to answer a stop."""
_TRIES = 4


class ClusterExecutor(Executor):
    is_local = False

    def __init__(self, monitor: Monitor, address: str) -> None:
        super().__init__(monitor)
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

    def _hand_out(
        self, work: Work[Outcome], shared: Any, tasks: Sequence[Any], exclusive: bool
    ) -> Outcomes[Outcome]:
        try:
            if tasks and self._workers():
                self._check_installations()
                yield from self._dispatch(work, shared, tasks, exclusive)
        except (OSError, CancelledError) as error:
            raise InputError(f"the Dask cluster at {self._address} was lost ({error})") from None

    def _dispatch(
        self, work: Work[Outcome], shared: Any, tasks: Sequence[Any], exclusive: bool
    ) -> Outcomes[Outcome]:
        stop = distributed.Event(f"kernelsvm-{uuid.uuid4().hex}", client=self._client)
        waiting, tries, deadline = list(range(len(tasks)))[::-1], Counter[int](), float("inf")
        running: dict[Any, tuple[int, str]] = {}
        copies: dict[str, Any] = {}
        try:
            while (running or waiting) and time.monotonic() < deadline:
                workers = self._workers()
                if self.monitor.stop_requested():
                    stop.set()
                    waiting, deadline = [], min(deadline, time.monotonic() + _WORKER_SECONDS * bool(workers))
                for address in _free(workers, [address for _, address in running.values()], exclusive):
                    if waiting and self._deliver(shared, address, copies):
                        arguments = work, copies[address], _Parcel(tasks[waiting[-1]]), stop.name
                        future = self._client.submit(_run, *arguments, pure=False, workers=[address])
                        running[future] = waiting.pop(), address
                time.sleep(0.02)
                for future, (position, address) in list(running.items()):
                    if future.status in ("finished", "error") and (outcome := _fetch(future)) is not None:
                        del running[future]
                        yield position, outcome.content
                    elif future.status != "pending" or address not in workers:
                        del running[future]
                        future.cancel()
                        waiting.append(position)
                        tries[position] += 1
                        if tries[position] >= _TRIES:
                            raise InputError(
                                f"a task lost its Dask worker {_TRIES} times, probably for "
                                "lack of memory; lower --memory"
                            )
        finally:
            if running and self._client.status == "running":
                stop.set()

    def _deliver(self, shared: Any, address: str, copies: dict[str, Any]) -> bool:
        """Each copy has its own key: Dask would drop idle replicas of one key, and send them again."""
        if address not in copies or copies[address].status != "finished":
            try:
                copies[address] = self._client.scatter(
                    _Parcel(shared), workers=[address], hash=False, timeout=2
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


class _Parcel:
    """Keeps Dask from looking into lists, dicts and dataclasses for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _fetch(future: Any) -> _Parcel | None:
    """None if the result went down with its worker."""
    try:
        return future.result(timeout=_WORKER_SECONDS)
    except (distributed.KilledWorker, CancelledError, TimeoutError):
        return None


class _Worker(Monitor):
    def __init__(self, event: str) -> None:
        self._event, self._asked_at, self._answer = event, time.monotonic(), False

    def stop_requested(self) -> bool:
        if not self._answer and time.monotonic() - self._asked_at > 0.5:
            self._answer = distributed.Event(self._event, client=distributed.get_client()).is_set()
            self._asked_at = time.monotonic()
        return self._answer


def _run(work: Work[Outcome], shared: _Parcel, task: _Parcel, event: str) -> _Parcel:
    return _Parcel(work(shared.content, task.content, _Worker(event)))
