"""What every two-class solver looks like to the code that runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from kernelsvm.splitting.loop import Measurement, Run, State
from kernelsvm.svm.objective import Vector


@dataclass(frozen=True)
class Gram:
    """A whole kernel matrix, for the plain solvers. They may reorder `matrix` in place."""

    matrix: NDArray[Any]
    norm: float
    """‖K‖₂."""


GramSource = Callable[[], Gram]


@dataclass(frozen=True)
class Solution:
    """A model over the training samples in their given order, with its float64 certificate."""

    coef: Vector
    intercept: float
    objective: float
    lower_bound: float
    weights: Vector
    """The dual weights behind the bound."""


class Trainer(Protocol):
    @property
    def iterations(self) -> int: ...

    @property
    def gamma(self) -> float | None:
        """The step size in use."""

    @property
    def notes(self) -> list[str]:
        """What the user should be told about this run."""

    def run_epoch(self) -> None: ...

    def measure(self) -> Measurement: ...

    def solution(self, run: Run) -> Solution:
        """The best model of `run`. Calling this does not change how the run would continue."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...
