"""exp in float32, compiled. With few features, NumPy's clip and exp would be half of a value's cost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernelsvm.svm.compiled import compiled

_LOG2_E = np.float32(np.log2(np.e))
# 2^f on [−½, ½], by Chebyshev interpolation. Its relative error is 3e-9, well below float32's rounding.
_C0, _C1, _C2, _C3, _C4, _C5, _C6 = (
    np.polynomial.Chebyshev.interpolate(np.exp2, 6, domain=[-0.5, 0.5])
    .convert(kind=np.polynomial.Polynomial, domain=[-1, 1])
    .coef.astype(np.float32)
)
_BIAS, _MANTISSA_BITS = 127, 23


@compiled
def exponentiate(values: NDArray[Any], floor: np.float32) -> None:
    """In place, on a flat array, with each exponent held between `floor` and 0."""
    least, zero = floor * _LOG2_E, np.float32(0)
    for t in range(len(values)):
        x = values[t] * _LOG2_E
        x = x if x > least else least
        x = x if x < zero else zero
        whole = np.rint(x)
        f = x - whole
        power = np.int32((np.int32(whole) + _BIAS) << _MANTISSA_BITS).view(np.float32)
        square = f * f  # terms in pairs make a shorter chain of waits than Horner's rule
        high = (_C3 + f * _C4) + square * (_C5 + f * _C6)
        values[t] = power * (_C0 + f * ((_C1 + f * _C2) + square * high))
