"""A different function or operator on each block of coordinates."""

from collections.abc import Callable, Sequence

import numpy as np

from kernelsvm.splitting.functions import ConvexFunction
from kernelsvm.splitting.operators import Operator, Step, Vector, require_diagonal
from kernelsvm.splitting.schedules import Blocks, cut


class Blockwise(Operator):
    """Σᵢ fᵢ(xᵢ), or the product of operators Aᵢ: `parts[i]` acts on the next `sizes[i]` coordinates.

    As the f of a `Problem`, the g of a `Term` or the A of a two-operator method, it also sets the blocks.

    >>> from kernelsvm.splitting import Box, L1Norm
    >>> Blockwise([Box(0, 1), L1Norm()], [1, 2]).prox(np.array([3.0, 3.0, -0.5]), 1.0)
    array([1., 2., 0.])
    """

    def __init__(self, parts: Sequence[Operator], sizes: Sequence[int]) -> None:
        if len(parts) != len(sizes):
            raise ValueError(f"{len(parts)} parts were given for {len(sizes)} block sizes")
        self.parts, self.sizes = list(parts), list(sizes)
        self._slices = cut(sum(sizes), sizes)
        constants = [part.lipschitz for part in parts if part.lipschitz is not None]
        self.lipschitz = max(constants) if len(constants) == len(parts) else None
        self.cocoercive = all(part.cocoercive for part in parts)

    def __call__(self, x: Vector) -> float:
        """The value, which is NaN if a part is no function."""
        return sum(value_of(part, x[at]) for part, at in self._placed(x))

    def prox(self, x: Vector, step: Step) -> Vector:
        return self._resolve([part.prox for part in self.parts], x, step)

    def conjugate_prox(self, v: Vector, step: Step) -> Vector:
        return self._resolve([part.conjugate_prox for part in self.parts], v, step)

    def gradient(self, x: Vector) -> Vector:
        return np.concatenate([part.gradient(x[at]) for part, at in self._placed(x)])

    def conjugate(self) -> Operator:
        return Blockwise([part.conjugate() for part in self.parts], self.sizes)

    def restrict(self, block: slice) -> Operator:
        first, end, _ = block.indices(sum(self.sizes))
        parts, sizes = [], []
        for part, at in zip(self.parts, self._slices, strict=True):
            start, stop = max(first, at.start), min(end, at.stop)
            if start < stop:
                is_whole = slice(start, stop) == at
                parts.append(part if is_whole else part.restrict(slice(start - at.start, stop - at.start)))
                sizes.append(stop - start)
        return parts[0] if len(parts) == 1 else Blockwise(parts, sizes)

    def require_size(self, size: int) -> None:
        if size != self._slices[-1].stop:
            raise ValueError(f"the sizes of a Blockwise add up to {sum(self.sizes)}, not to {size}")

    def _placed(self, x: Vector) -> list[tuple[Operator, slice]]:
        self.require_size(len(x))
        return list(zip(self.parts, self._slices, strict=True))

    def _resolve(self, resolvents: list[Callable[[Vector, Step], Vector]], x: Vector, step: Step) -> Vector:
        self.require_size(len(x))
        require_diagonal(self, step)
        pieces = zip(resolvents, self._slices, strict=True)
        return np.concatenate([resolvent(x[at], _step_on(at, step)) for resolvent, at in pieces])


def _step_on(block: slice, step: Step) -> Step:
    """One number where the block's steps are equal, since that suits a part that is not separable too."""
    if not isinstance(step, np.ndarray) or not step.ndim:
        return step
    return float(step[block][0]) if np.ptp(step[block]) == 0 else step[block]


def blocks_of(operator: Operator, size: int, blocks: Blocks) -> list[slice]:
    """The blocks that were asked for or, if none were, the operator's own."""
    if isinstance(operator, Blockwise):
        operator.require_size(size)
        if np.ndim(blocks) == 0 and blocks == 1:
            return cut(size, operator.sizes)
    return cut(size, blocks)


def restrictions(operator: Operator, slices: list[slice]) -> list[Operator]:
    """The operator on each block. With one block it need not be separable."""
    return [operator] if len(slices) == 1 else [operator.restrict(at) for at in slices]


def parts_of(operator: Operator) -> list[Operator]:
    """The operator itself or, for a `Blockwise`, all that it is made of."""
    if isinstance(operator, Blockwise):
        return [inner for part in operator.parts for inner in parts_of(part)]
    return [operator]


def is_function(operator: Operator) -> bool:
    return all(isinstance(part, ConvexFunction) for part in parts_of(operator))


def value_of(operator: Operator, x: Vector) -> float:
    return operator(x) if isinstance(operator, ConvexFunction | Blockwise) else np.nan
