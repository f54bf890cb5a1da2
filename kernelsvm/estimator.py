"""Where format-1 pickles look for the estimator."""

from kernelsvm.estimators.kernel_svc import KernelSVC

__all__ = ["KernelSVC"]
