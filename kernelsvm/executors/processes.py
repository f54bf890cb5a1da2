"""--jobs: worker processes on this machine, which divide its cores among them."""

import contextlib
import functools
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from joblib.externals.loky.backend import get_context

from kernelsvm.errors import InputError
from kernelsvm.executors.base import Assignment, Executor, Outcome, Outcomes, Work, WorkerTask
from kernelsvm.monitor import Monitor

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class ProcessExecutor(Executor):
    def __init__(self, monitor: Monitor, checkpoint_every: float, jobs: int) -> None:
        super().__init__(monitor, checkpoint_every)
        self._jobs = jobs if jobs > 0 else max(1, cpu_count() + 1 + jobs)

    def _hand_out(self, assignment: Assignment) -> Outcomes[Any] | None:
        workers = min(self._jobs, len(assignment.tasks))
        return None if assignment.exclusive or workers < 2 else self._in_pool(assignment, workers)

    def _in_pool(self, assignment: Assignment, workers: int) -> Outcomes[Any]:
        context, share = get_context("loky"), max(1, cpu_count() // workers)
        limits = {name: str(min(share, _limit_in(name) or share)) for name in _THREAD_LIMITS}
        inbox, outbox = context.Pipe(duplex=False)
        link = _Link(assignment.shared, context.Event(), outbox, context.Lock(), os.getpid())
        pool = ProcessPoolExecutor(workers, initializer=_begin, initargs=(link,), env=limits)
        waiting = list(enumerate(assignment.tasks))[::-1]
        running: dict[Future[Any], int] = {}
        posted: dict[int, bytes] = {}
        with _signals_blocked():
            threading.Thread(target=_collect, args=(inbox, posted), daemon=True).start()
        try:
            while running or waiting:
                if self.monitor.stop_requested():
                    link.stop.set()
                    waiting.clear()
                while waiting and len(running) < workers:
                    position, task = waiting.pop()
                    with _signals_blocked():
                        future = pool.submit(_run, assignment.work, position, task, assignment.post_every)
                    running[future] = position
                for future in wait(running, timeout=0.1, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
                for position in running.values():
                    if position in posted:
                        assignment.receive(position, posted.pop(position))
        except BrokenProcessPool:
            raise InputError(
                "a worker process was killed, probably for lack of memory; lower --jobs or --memory"
            ) from None
        finally:
            pool.shutdown(kill_workers=bool(running))
            outbox.close()


def _collect(inbox: Connection, posted: dict[int, bytes]) -> None:
    """In a thread of its own, because a worker that is killed may leave half a message."""
    with inbox, contextlib.suppress(EOFError, OSError):
        while True:
            position, snapshot = inbox.recv()
            posted[position] = snapshot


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


@dataclass(frozen=True)
class _Link:
    """What a worker gets once, as it starts."""

    shared: Any
    stop: Any
    outbox: Connection
    outbox_lock: Any
    parent: int

    def post(self, position: int, snapshot: bytes) -> None:
        with self.outbox_lock:
            self.outbox.send((position, snapshot))


class _Task(WorkerTask):
    link: _Link

    def stop_requested(self) -> bool:
        return bool(self.link.stop.is_set())


def _begin(link: _Link) -> None:
    _Task.link = link
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(link.parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _run(work: Work[Outcome], position: int, task: Any, post_every: float | None) -> Outcome:
    return work(_Task.link.shared, task, _Task(post_every, functools.partial(_Task.link.post, position)))
