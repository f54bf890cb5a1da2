"""Training samples of any number of classes: cut into pairs, and put together again as one model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kernelsvm.declarations import format_size
from kernelsvm.errors import InputError
from kernelsvm.memory import available_memory
from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.certificate import Solution
from kernelsvm.svm.gram import GramSource, build_gram
from kernelsvm.svm.kernel import Kernel
from kernelsvm.svm.labels import encode, listing
from kernelsvm.svm.model import Model, class_pairs
from kernelsvm.svm.options import FitOptions
from kernelsvm.svm.pair import Pair
from kernelsvm.svm.plain.requirements import check_blocks
from kernelsvm.svm.samples import Indices, Samples, distinct_rows, in_best_form
from kernelsvm.svm.scaling import Scaling, fit_scaling
from kernelsvm.svm.threads import own_threads

_COST_RANGE = 1e-12, 1e12


@dataclass(frozen=True)
class TrainingSet:
    samples: Samples
    """As they were read. Scaling is applied a tile at a time."""
    rows: Indices
    targets: Indices
    """The class of each of `rows`."""
    weights: Vector
    classes: tuple[str, ...]
    scaling: Scaling

    @classmethod
    def prepare(
        cls,
        samples: Samples,
        targets: Indices,
        classes: tuple[str, ...],
        options: FitOptions,
        weights: Vector | None = None,
    ) -> Self:
        """`weights` must be positive, and `options` resolved."""
        samples, weights = in_best_form(samples), np.ones(len(targets)) if weights is None else weights
        rows = np.arange(len(targets))
        with own_threads():
            if options.solver == "fbf-fast":  # the plain solvers keep the problem exactly as it was given
                rows, weights = distinct_rows(samples, targets, weights)
            scaling = fit_scaling(options.scale, samples, rows, weights)
        targets = targets[rows]
        check_blocks(int(np.sort(np.bincount(targets))[:2].sum()), options)
        if (size := 4 * len(classes) * (len(classes) - 1) * len(rows)) > available_memory():
            raise InputError(
                f"one against one on {len(classes):,} classes may take {format_size(size)} of coefficients, "
                "more than is free; choose fewer with --classes"
            )
        totals = np.bincount(targets, weights).astype(float)
        weights = np.multiply(weights, _class_weights(options, classes, totals)[targets])
        if not _COST_RANGE[0] <= options.C * weights.max() <= _COST_RANGE[1]:
            raise InputError(
                f"-C times the largest weight must be between {_COST_RANGE[0]:g} and {_COST_RANGE[1]:g}"
            )
        return cls(samples, rows, targets, weights, classes, scaling)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return class_pairs(len(self.classes))

    def members(self, classes: tuple[int, int]) -> Indices:
        return np.flatnonzero((self.targets == classes[0]) | (self.targets == classes[1]))

    def pair(self, classes: tuple[int, int], sigma: float, gram_source: GramSource = build_gram) -> Pair:
        members = self.members(classes)
        kernel = Kernel(self.samples, self.rows[members], self.scaling.factor / sigma)
        return Pair(
            kernel,
            np.where(self.targets[members] == classes[1], 1.0, -1.0),
            self.weights[members],
            gram_source,
        )

    def assemble(self, solutions: Sequence[Solution], sigma: float) -> Model:
        supports = [
            self.members(pair)[found.coef != 0] for pair, found in zip(self.pairs, solutions, strict=True)
        ]
        used = np.unique(np.concatenate(supports))
        coef = np.zeros((len(solutions), len(used)))
        for row, support, found in zip(coef, supports, solutions, strict=True):
            row[np.searchsorted(used, support)] = found.coef[found.coef != 0]
        centres = self.scaling.apply(self.samples[self.rows[used]])
        intercept = np.array([found.intercept for found in solutions])
        return Model(self.classes, centres, coef, intercept, self.scaling, sigma)


def _class_weights(options: FitOptions, classes: tuple[str, ...], totals: Vector) -> Vector:
    if isinstance(options.class_weight, str):
        return totals.sum() / (len(classes) * totals)
    factors = np.ones(len(classes))
    for label, weight in (options.class_weight or {}).items():
        (position,) = encode([label], classes)
        if position < 0:
            raise InputError(
                f"--class-weight names {label!r}, which is no class; the classes are {listing(classes)}"
            )
        factors[position] = weight
    return factors
