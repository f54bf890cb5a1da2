"""--jobs: worker processes on this machine, which divide its cores among them."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from joblib.externals.loky.backend import get_context

from kernelsvm.errors import InputError
from kernelsvm.experiments.executors.base import Executor, Outcome, Outcomes, Work
from kernelsvm.svm.monitor import Monitor

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class ProcessExecutor(Executor):
    def __init__(self, monitor: Monitor, jobs: int) -> None:
        super().__init__(monitor)
        self._jobs = jobs if jobs > 0 else max(1, cpu_count() + 1 + jobs)

    def _hand_out(
        self, work: Work[Outcome], shared: Any, tasks: Sequence[Any], exclusive: bool
    ) -> Outcomes[Outcome] | None:
        workers = min(self._jobs, len(tasks))
        return None if exclusive or workers < 2 else self._in_pool(work, shared, tasks, workers)

    def _in_pool(
        self, work: Work[Outcome], shared: Any, tasks: Sequence[Any], workers: int
    ) -> Outcomes[Outcome]:
        stop, share = get_context("loky").Event(), max(1, cpu_count() // workers)
        limits = {name: str(min(share, _limit_in(name) or share)) for name in _THREAD_LIMITS}
        pool = ProcessPoolExecutor(
            workers, initializer=_begin, initargs=(shared, stop, os.getpid()), env=limits
        )
        waiting = list(enumerate(tasks))[::-1]
        running: dict[Future[Outcome], int] = {}
        try:
            while running or waiting:
                if self.monitor.stop_requested():
                    stop.set()
                    waiting.clear()
                while waiting and len(running) < workers:
                    position, task = waiting.pop()
                    with _signals_blocked():
                        running[pool.submit(_run, work, task)] = position
                for future in wait(running, timeout=0.1, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except BrokenProcessPool:
            raise InputError(
                "a worker process was killed, probably for lack of memory; lower --jobs or --memory"
            ) from None
        finally:
            pool.shutdown(kill_workers=bool(running))


def _limit_in(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdigit() else 0


@contextlib.contextmanager
def _signals_blocked() -> Iterator[None]:
    """Workers inherit the block, so a signal to the whole process group reaches them only through us."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Worker(Monitor):
    shared: Any = None
    stop: Any = None

    def stop_requested(self) -> bool:
        return bool(self.stop.is_set())


def _begin(shared: Any, stop: Any, parent: int) -> None:
    _Worker.shared, _Worker.stop = shared, stop
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _run(work: Work[Outcome], task: Any) -> Outcome:
    return work(_Worker.shared, task, _Worker())
