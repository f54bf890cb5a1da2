"""A peer's fit in a process of its own, which is ended once the peer has lost."""

import multiprocessing
import time
import warnings
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

_WARM_UP = 20
"""Samples of each of two classes, fitted first so that loading the peer's code is not timed."""


def seconds_within(limit: float, model: Any, X: np.ndarray, y: np.ndarray) -> float:
    """Infinite if it was cut off."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "sklearn.svm"])
    ours, theirs = context.Pipe()
    child = context.Process(target=_fit, args=(theirs, model, X, y), daemon=True)
    child.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else np.inf
    finally:
        child.kill()
        child.join()


def _fit(parent: Connection, model: Any, X: np.ndarray, y: np.ndarray) -> None:
    warnings.simplefilter("ignore")
    few = np.concatenate([np.flatnonzero(y == label)[:_WARM_UP] for label in np.unique(y)[:2]])
    model.fit(X[few], y[few])
    parent.send("ready")
    began = time.perf_counter()
    model.fit(X, y)
    parent.send(time.perf_counter() - began)
