"""The kernels, by name."""

from typing import Any

from kernelsvm.errors import InputError
from kernelsvm.svm.kernels.base import Kernel, Points
from kernelsvm.svm.kernels.distances import DistanceKernel, Gaussian, Laplacian
from kernelsvm.svm.kernels.products import Linear, Polynomial

__all__ = ["KERNELS", "DistanceKernel", "Gaussian", "Kernel", "Laplacian", "Linear", "Points", "Polynomial"]

KERNELS: dict[str, type[Kernel]] = {kind.name: kind for kind in (Gaussian, Laplacian, Linear, Polynomial)}


def kernel_from(state: dict[str, Any]) -> Kernel:
    """The inverse of `Kernel.state`."""
    parameters = dict(state)
    if (name := parameters.pop("name")) not in KERNELS:
        raise InputError(
            f"the model has the kernel {name!r}, and this kernelsvm knows only {', '.join(KERNELS)}; "
            "upgrade kernelsvm"
        )
    return KERNELS[name](**parameters)
