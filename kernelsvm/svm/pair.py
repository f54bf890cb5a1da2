"""One two-class problem, with the kernel values that solving it leaves behind for the next solve."""

from dataclasses import dataclass

import numpy as np

from kernelsvm.splitting.operators import Vector
from kernelsvm.svm.fast.rows import RowCache
from kernelsvm.svm.gram import Gram, GramSource, build_gram
from kernelsvm.svm.kernel import Kernel, kernel_block


@dataclass
class Pair:
    kernel: Kernel
    labels: Vector
    """Each −1 or +1."""
    weights: Vector
    """What C is multiplied by, sample by sample."""
    gram_source: GramSource = build_gram
    gram: Gram | None = None
    row_cache: RowCache | None = None

    def width_notes(self) -> list[str]:
        """Says so when the kernel is too narrow or too wide to tell samples apart."""
        size = self.kernel.size
        spaced = np.unique(np.linspace(0, size - 1, 128).astype(np.intp))
        points = self.kernel.points(spaced)
        block = kernel_block(points, points)
        if block.min() > 0.995:
            return ["the kernel matrix is nearly all ones, so all samples look alike: lower --sigma"]
        if _are_isolated(block) and _are_isolated(kernel_block(points, self.kernel.points())):
            return [
                "the kernel matrix is nearly the identity, so the model only memorises its samples: "
                "raise --sigma, or scale the data"
            ]
        return []


def _are_isolated(rows: np.ndarray) -> bool:
    nearest = np.where(rows < 1 - 1e-9, rows, 0).max(axis=1)
    return bool(np.quantile(nearest, 0.75) < 1e-3)
