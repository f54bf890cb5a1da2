"""Which cells to try next. It depends on the scores alone, so a resumed search retraces its steps."""

from dataclasses import replace

import numpy as np

from kernelsvm.svm.kernels import Laplacian
from kernelsvm.svm.scaling import Scaling
from kernelsvm.training.search.scoreboard import Scoreboard
from kernelsvm.training.search.space import Cell, Recipe

_FIRST_RUNG = 2
"""C = 10."""
_HOPELESS = 1.3
"""A recipe whose loss is this many times the best is dropped."""
_WORTH_A_STEP = 0.01
"""The share by which the loss must fall for a walk to go on."""
_FINALISTS = 3
_STEPS_AT_FIRST_STAGE = 4
"""Scalings, kernels, column weights, and the finer width."""


class Strategy:
    """`best` is the choice so far, whenever the search is stopped."""

    def __init__(self, board: Scoreboard) -> None:
        self._board, self._space = board, board.space
        space = board.space
        recipe = Recipe(space.rounds[0], space.kernels[0], space.scalings[0], space.needs_proxy)
        self.best = space.moved(Cell(0, recipe, 0, 0), recipe, _FIRST_RUNG, 0)
        self.leaders: dict[tuple[int, Recipe], Cell] = {}
        """The best cell of each recipe at each stage."""
        self.steps_done, self.steps = 0, _STEPS_AT_FIRST_STAGE + len(board.sizes) - 1 + space.needs_proxy

    def run(self) -> None:
        self._try_scalings()
        self._try_kernels()
        self._try_column_weights()
        for stage in range(1, len(self._board.sizes)):
            self._step([replace(cell, stage=stage) for cell in self._finalists()])
        if self._space.needs_proxy:
            self._step([self._variant(self.best, by_proxy=False)])
        self._narrow_down()

    def _try_scalings(self) -> None:
        first, *others = self._distinct_scalings()
        self._walk([self._variant(self.best, scale=first)])
        self._step([self._variant(self.best, scale=scale) for scale in others])

    def _try_kernels(self) -> None:
        self._step(
            [self._variant(cell, kernel=k) for cell in self._finalists()[:2] for k in self._space.kernels[1:]]
        )

    def _try_column_weights(self) -> None:
        scale = self.best.recipe.scale
        starts = [cell for cell in self.leaders.values() if cell.recipe.scale == scale]
        for rounds in self._space.rounds[1:]:
            self._walk([self._variant(cell, learn_weights=rounds) for cell in starts])
            if self.best.recipe.learn_weights < rounds:
                break
            starts = [self.best]
        self.steps_done += 1

    def _narrow_down(self) -> None:
        """Between the widths of the walk."""
        best = self.best
        self._consider([best, *(replace(best, width=best.width + step) for step in (-1, 1))])
        self.steps_done += 1

    def _step(self, starts: list[Cell]) -> None:
        self._walk(starts)
        self.steps_done += 1

    def _walk(self, centres: list[Cell]) -> None:
        """Each recipe moves to the best cell around it, while that pays. They go in step, to share workers."""
        loss = self._board.loss
        while centres:
            self._consider([cell for centre in centres for cell in self._around(centre)])
            moves = [(centre, self.leaders[centre.stage, centre.recipe]) for centre in centres]
            centres = [
                leader
                for centre, leader in moves
                if loss(leader) < (1 - _WORTH_A_STEP) * loss(centre) - self._too_little(centre)
                and loss(leader) ** 2 / loss(centre) < _HOPELESS * loss(self.best)
            ]

    def _around(self, centre: Cell) -> list[Cell]:
        stride = 3 if centre.recipe.kernel == Laplacian.name else 2  # it depends less on its width
        steps = (-1, 0, 1)
        return [
            replace(centre, rung=centre.rung + r, width=centre.width + stride * w)
            for w in steps
            for r in steps
        ]

    def _consider(self, cells: list[Cell]) -> None:
        cells = list(filter(self._space.holds, cells))
        self._board.score(cells)
        for cell in cells:
            key = cell.stage, cell.recipe
            self.leaders[key] = min(self.leaders.get(key, cell), cell, key=self.rank)
        self.best = min(self.leaders.values(), key=self.rank)

    def rank(self, cell: Cell) -> tuple[int, bool, float, int, int, int]:
        """Of equally good cells, the simplest: the fewest weights, the smallest C, the widest kernel."""
        recipe = cell.recipe
        return (
            -cell.stage,
            recipe.by_proxy,
            self._board.loss(cell),
            recipe.learn_weights,
            cell.rung,
            -cell.width,
        )

    def _finalists(self) -> list[Cell]:
        best, loss = self.best, self._board.loss
        rivals = sorted((cell for cell in self.leaders.values() if cell.stage == best.stage), key=self.rank)
        bound = _HOPELESS * loss(best) + self._too_little(best)
        return [cell for cell in rivals if loss(cell) <= bound][: max(1, _FINALISTS - best.stage)]

    def _too_little(self, cell: Cell) -> float:
        """A tenth of a sample."""
        return 0.1 / self._board.sizes[cell.stage]

    def _variant(self, cell: Cell, **changes: str | int) -> Cell:
        return self._space.moved(cell, replace(cell.recipe, **changes), cell.rung, cell.width)  # type: ignore[arg-type]

    def _distinct_scalings(self) -> list[str]:
        """Where `auto` is one of the others, it goes by that name."""
        distinct: list[tuple[str, Scaling]] = []
        for name in self._space.scalings:
            scaling = self._board.scaled(0, name).scaling
            if name == "auto" and scaling.method in self._space.scalings:
                name = scaling.method
            if not any(name == known or _are_alike(scaling, other) for known, other in distinct):
                distinct.append((name, scaling))
        return [name for name, _ in distinct]


def _are_alike(one: Scaling, other: Scaling) -> bool:
    is_tamed = any(scaling.knee is not None and scaling.knee.any() for scaling in (one, other))
    return not is_tamed and np.allclose(one.factor, other.factor, rtol=0.01, atol=0)
