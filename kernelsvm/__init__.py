"""Gaussian-kernel SVMs by stochastic primal-dual splitting, with a certified optimality gap.

Public are the names in `__all__`, those in `kernelsvm.splitting.__all__`, and the command line.
"""

from typing import TYPE_CHECKING, Any

from kernelsvm.errors import DivergenceError, InputError, KernelSVMWarning
from kernelsvm.version import __version__

if TYPE_CHECKING:
    from kernelsvm.estimators.kernel_svc import KernelSVC

__all__ = ["DivergenceError", "InputError", "KernelSVC", "KernelSVMWarning", "__version__"]


def __getattr__(name: str) -> Any:
    if name == "KernelSVC":  # importing scikit-learn takes longer than most fits
        from kernelsvm.estimators.kernel_svc import KernelSVC

        return KernelSVC
    raise AttributeError(f"module 'kernelsvm' has no attribute {name!r}")
