"""The errors and warnings that are meant for users."""

import contextlib
import warnings
from collections.abc import Iterator


class InputError(ValueError):
    """Bad usage, input or environment. The message names the place, the cause and the fix."""


class DivergenceError(ArithmeticError):
    """The iteration diverged. The message gives a step size that is safe."""


class Interrupted(BaseException):
    """The user asked to stop, and there is nothing to save."""


class KernelSVMWarning(UserWarning):
    """The work went on, but the user should know of this."""


def warn(message: str) -> None:
    warnings.warn(message, KernelSVMWarning, stacklevel=2)


@contextlib.contextmanager
def quietly() -> Iterator[list[warnings.WarningMessage]]:
    """Collects warnings, and does not show them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KernelSVMWarning)
        yield caught
