"""Run a method on a problem that has no certificate of its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kernelsvm.splitting.loop import Limits, Measurement, Run, StopReason, run_until
from kernelsvm.splitting.method import SplittingMethod
from kernelsvm.splitting.operators import Vector

_WINDOW = 20
"""Epochs between tests for a standstill: enough for a random schedule to visit every block."""


@dataclass(frozen=True)
class Result:
    x: Vector
    """The last estimate of a solution."""
    dual: Vector | None
    objective: float
    """At x; NaN where the problem has none."""
    epochs: int
    seconds: float
    stop_reason: StopReason
    trace: dict[str, list[float]]

    @property
    def converged(self) -> bool:
        return self.stop_reason == "converged"


def solve(
    method: SplittingMethod,
    *,
    tol: float = 1e-8,
    max_epochs: int | None = 100_000,
    max_time: float | None = None,
    objective: Callable[[Vector], float] | None = None,
    callback: Callable[[Run], bool | None] | None = None,
) -> Result:
    """Iterate until 20 epochs move the variables by at most tol·(1 + their norm), or a limit is reached.

    That is a standstill and no proof of optimality. The trace holds `objective`, by default the problem's.
    """
    value = objective or (method.problem.objective if method.problem else lambda _: math.nan)

    def variables() -> Vector:
        return np.concatenate([getattr(method, name) for name in method.variables])

    earlier, epochs = variables(), 0

    def measure() -> Measurement:
        nonlocal earlier, epochs
        epochs += 1
        verdict: StopReason | None = None
        if epochs % _WINDOW == 0:
            now = variables()
            size = np.linalg.norm(now)
            if not math.isfinite(size):
                verdict = "diverged"
            elif np.linalg.norm(now - earlier) <= tol * (1 + size):
                verdict = "converged"
            earlier = now
        return Measurement(method.solution, value(method.solution), verdict=verdict)

    run = run_until(method, measure, Limits(0.0, max_epochs, max_time), callback)
    assert run.stop_reason is not None
    dual = None if method.dual is None else method.dual.copy()
    last = run.trace["objective"][-1]
    return Result(method.solution.copy(), dual, last, run.epochs, run.seconds, run.stop_reason, run.trace)
