"""Parallel work whose result does not depend on the number of threads.

A threaded BLAS rounds differently for each thread count, and the fast solver would turn that into a
different model. So BLAS is held to one thread, and tiles of a fixed size go to a pool of our own, which
is as large as BLAS's was: OMP_NUM_THREADS and threadpoolctl limit it in the usual way.
"""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401 (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class _Shared:
    """BLAS's limit is global, so all threads that are fitting share one hold on it."""

    lock = threading.Lock()
    users = 0
    resources = ExitStack()
    pool: ThreadPoolExecutor | None = None


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def own_threads() -> Iterator[None]:
    with _Shared.lock:
        if _Shared.users == 0:
            count = min((library["num_threads"] for library in _blas().info()), default=1)
            _Shared.resources.enter_context(_blas().limit(limits=1))
            _Shared.pool = _Shared.resources.enter_context(ThreadPoolExecutor(count)) if count > 1 else None
        _Shared.users += 1
    try:
        yield
    finally:
        with _Shared.lock:
            _Shared.users -= 1
            if _Shared.users == 0:
                _Shared.resources.close()


def spread(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`map`, in parallel. `function` must not call this again."""
    with own_threads():
        if _Shared.pool is None or len(items) < 2:
            return [function(item) for item in items]
        return list(_Shared.pool.map(function, items))


def tiles(size: int, longest: int) -> list[slice]:
    """Nearly equal slices that cover range(size): one, or an even number."""
    count = 1 if size <= longest else 2 * -(-size // (2 * longest))
    return [slice(k * size // count, (k + 1) * size // count) for k in range(count)]
