"""One two-class problem."""

from dataclasses import dataclass
from typing import Any

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.kernel import Kernel


@dataclass
class Pair:
    kernel: Kernel
    labels: Vector
    """Each −1 or +1."""
    weights: Vector
    """What C is multiplied by, sample by sample."""
    row_cache: Any = None
    """Left here by the fast solver, for the next value of C."""
