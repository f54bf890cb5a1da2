"""Each plain solver's splitting method, with steps that suit the SVM."""

import math
from typing import Any

from kernelsvm.splitting import (
    FBF,
    AllBlocks,
    Cyclic,
    DouglasRachford,
    ForwardBackward,
    Problem,
    Saddle,
    Uniform,
)
from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.options import FitOptions

PlainMethod = FBF | DouglasRachford | ForwardBackward | Saddle


def step_limit(method: PlainMethod) -> float:
    """The step size below which the method is sure to converge."""
    if isinstance(method, FBF):
        return FBF.step_limit(method.problem)
    return method.limit if isinstance(method, ForwardBackward) else math.inf


def build_method(problem: Problem, options: FitOptions, start: Vector, dual_start: Vector) -> PlainMethod:
    schedule = AllBlocks() if options.blocks == 1 else Cyclic() if options.sampling == "cyclic" else Uniform()
    shared: dict[str, Any] = {"schedule": schedule, "start": start, "seed": options.seed}
    if options.gamma != "auto":
        shared["step"] = options.gamma
    if options.solver == "fbf":
        algorithm = None if options.algorithm == "auto" else int(str(options.algorithm))
        return FBF(problem, algorithm=algorithm, dual_start=dual_start, **shared)
    if options.solver == "forward-backward":
        return ForwardBackward(problem, **shared)
    if options.solver == "saddle":
        return Saddle(problem, g_step=1, dual_step=0.01, relaxation=1, **shared)
    return DouglasRachford(problem, **shared)
