"""The errors and warnings that are meant for users."""

import warnings


class InputError(ValueError):
    """Bad usage, input or environment. The message names the place, the cause and the fix."""


class DivergenceError(ArithmeticError):
    """The iteration diverged. The message gives a step size that is safe."""


class KernelSVMWarning(UserWarning):
    """The work went on, but the user should know of this."""


def warn(message: str) -> None:
    warnings.warn(message, KernelSVMWarning, stacklevel=2)
