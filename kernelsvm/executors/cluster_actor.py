"""What a crew keeps on each Dask worker."""

import pickle
import time
from dataclasses import dataclass
from typing import Any

import distributed

from kernelsvm.executors.cluster_task import memory_limit
from kernelsvm.memory import confined, default_budget


@dataclass
class Desk:
    """The first argument of every function that a crew runs."""

    threads: int
    budget: float
    """What --memory would default to on this worker, with all of it to oneself."""
    kept: Any = None
    """Stays from one call to the next."""


class Actor:
    """It takes and gives bytes, which Dask passes on quickest, and which can be counted."""

    def __init__(self) -> None:
        worker = distributed.get_worker()
        with confined(memory_limit(worker)):
            self._desk = Desk(worker.state.nthreads, default_budget())

    def call(self, message: bytes) -> bytes:
        function, arguments = pickle.loads(message)
        began = time.perf_counter()
        outcome = function(self._desk, *arguments)
        return pickle.dumps((outcome, time.perf_counter() - began), pickle.HIGHEST_PROTOCOL)


def keep(desk: Desk, content: Any) -> None:
    desk.kept = content
