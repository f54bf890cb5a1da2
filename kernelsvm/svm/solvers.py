"""Which solver runs, and which combinations can't work."""

from dataclasses import replace

from kernelsvm.declarations import flag_of
from kernelsvm.errors import InputError
from kernelsvm.splitting.loop import Limits
from kernelsvm.svm.options import FitOptions

_PLAIN_ONLY = ("schedule", "sampling", "algorithm", "gamma", "init")
_PLAIN_LIMITS = 300_000, 60.0
_FAST_LIMITS = 1000, 1800.0
"""Epochs and seconds for each class pair, when neither limit is given."""


def resolve(options: FitOptions) -> FitOptions:
    """The options with a solver chosen and its defaults filled in."""
    given = [name for name in _PLAIN_ONLY if getattr(options, name) is not None]
    solver = options.solver
    if solver == "auto":
        solver = "fbf" if given else "fbf-fast" if options.loss == "hinge" else "douglas-rachford"
    if solver == "fbf-fast" and given:
        raise InputError(f"--solver fbf-fast would ignore {flag_of(given[0])}; drop it, or use --solver fbf")
    if solver != "fbf" and options.algorithm is not None:
        raise InputError(f"--solver {solver} would ignore --algorithm, which belongs to --solver fbf")
    if solver == "fbf-fast" and options.loss != "hinge":
        raise InputError(
            f"--solver fbf-fast needs --loss hinge; for --loss {options.loss}, use --solver auto"
        )
    if solver == "forward-backward" and options.loss == "hinge":
        raise InputError(
            "--solver forward-backward needs a smooth loss, and hinge is not: "
            "give --loss squared-hinge or --loss logistic"
        )
    options = replace(options, solver=solver, sigma=options.kernel_width, kernel_gamma=None)
    if solver == "fbf-fast":
        return options
    return replace(
        options,
        schedule=options.schedule or "det",
        sampling=options.sampling or "cyclic",
        algorithm=options.algorithm or ("auto" if solver == "fbf" else None),
        gamma=options.gamma or "auto",
        init=options.init or "zeros",
        dtype=options.dtype or "float64",
    )


def limits_of(options: FitOptions) -> Limits:
    if options.max_epochs is None and options.max_time is None:
        return Limits(options.tol, *(_FAST_LIMITS if options.solver == "fbf-fast" else _PLAIN_LIMITS))
    return Limits(options.tol, options.max_epochs, options.max_time)
