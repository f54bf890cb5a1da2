"""What every table format gives, a block of rows at a time, and how blocks become typed columns."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kernelsvm.errors import InputError
from kernelsvm.readers.table.layout import Layout, Row
from kernelsvm.svm.encoding.cells import to_numbers
from kernelsvm.svm.encoding.table import Table, Words
from kernelsvm.svm.samples import Indices, Samples

BLOCK_CELLS = 250_000
"""For formats that choose their own blocks: more cells save calls, and fewer save memory."""
_BYTES_A_WORD = 150
"""What a distinct cell takes in a dictionary, with its text."""


@dataclass(frozen=True)
class Block:
    lines: Indices
    numbers: Samples
    """Every column. Those that come as text may hold zeros, unless the block is sparse."""
    text: dict[int, Sequence[str]]


class TableFile:
    """A table in some format, of which only the first rows have been read."""

    layout: Layout

    def blocks(self, as_text: Collection[int]) -> Iterator[Block]:
        """These columns come as text, and so may others."""
        raise NotImplementedError

    def repair(self, cell: str, line: int) -> str:
        """A cell whose bytes were no UTF-8."""
        return cell

    def check_room(self, held: int) -> None:
        """Refuse a file whose rest won't fit in memory, where what was read takes `held` bytes."""


def block_of_rows(layout: Layout, rows: Sequence[Row]) -> Block:
    width = layout.width
    for row in rows:
        if len(row.cells) < width or any(row.cells[width:]):
            place = f"{layout.row_word} {row.line}, column {min(len(row.cells), width) + 1}"
            hint = "; is a quote left open?" if any("\n" in cell for cell in row.cells) else ""
            cells = "1 cell" if len(row.cells) == 1 else f"{len(row.cells)} cells"
            raise InputError(
                f"{layout.file}, {place}: the row has {cells}, where the table has {width} columns{hint}"
            )
    text = dict(zip(range(width), zip(*(row.cells for row in rows), strict=False), strict=False))
    return Block(
        np.array([row.line for row in rows], np.intp), np.zeros((len(rows), width), np.uint8), {**text}
    )


def with_column(numbers: NDArray[Any], position: int, column: NDArray[Any]) -> NDArray[Any]:
    """Pixels and counts stay bytes, which take an eighth of the memory."""
    if (
        numbers.dtype == np.uint8
        and not ((column >= 0) & (column < 256) & (np.floor(column) == column)).all()
    ):
        numbers = numbers.astype(np.float64)
    numbers[:, position] = column
    return numbers


class _Vocabulary:
    """A column of text that grows."""

    def __init__(self) -> None:
        self._code_of: dict[str, int] = defaultdict(itertools.count().__next__)
        self._codes: list[NDArray[np.int32]] = []

    def __len__(self) -> int:
        return len(self._code_of)

    def add(self, cells: Sequence[str]) -> None:
        self._codes.append(np.fromiter(map(self._code_of.__getitem__, cells), np.int32, len(cells)))

    def words(self) -> Words:
        return Words(np.concatenate(self._codes), list(self._code_of)).respelled(str.strip)


class TableBuilder:
    """Collects some columns as numbers, and some as text. One may be both.

    A column of numbers that meets other text goes on as text; what that means is for its user to say.
    """

    def __init__(self, layout: Layout, numeric: Sequence[int], textual: Collection[int]) -> None:
        self._layout, self._numeric = layout, list(numeric)
        self._slots = {at: slot for slot, at in enumerate(numeric)}
        self._text = {at: _Vocabulary() for at in textual}
        self._numbers: NDArray[Any] = np.zeros((0, len(numeric)), np.uint8)
        self._sparse_parts: list[Samples] = []
        self._lines: list[Indices] = []
        self.rows = 0

    @property
    def size(self) -> int:
        """Bytes, roughly."""
        text = sum(4 * self.rows + _BYTES_A_WORD * len(column) for column in self._text.values())
        return self._numbers.nbytes + sum(12 * part.nnz for part in self._sparse_parts) + text + 8 * self.rows

    def add(self, block: Block) -> None:
        if sparse.issparse(block.numbers):
            self._sparse_parts.append(block.numbers[:, self._numeric])
        else:
            self._extend(self._numbers_of(block))
        for at, column in self._text.items():
            column.add(block.text[at] if at in block.text else _spelled(block.numbers[:, at]))
        self._lines.append(block.lines)
        self.rows += len(block.lines)

    def table(self) -> Table:
        numbers = sparse.vstack(self._sparse_parts, format="csr") if self._sparse_parts else self._numbers
        words = {at: column.words() for at, column in self._text.items()}
        return Table(self._layout, np.concatenate(self._lines), numbers, self._slots, words)

    def _numbers_of(self, block: Block) -> NDArray[Any]:
        numbers, wanted = block.numbers, self._numeric
        for at in block.text.keys() & self._slots.keys():
            column = to_numbers(block.text[at], self._layout.decimal)
            if np.isinf(column).any():
                self._turn_to_text(at)
            else:
                numbers = with_column(numbers, at, column)
        if wanted and wanted == list(range(wanted[0], wanted[-1] + 1)):  # the usual case needs no copy
            return numbers[:, wanted[0] : wanted[-1] + 1]
        return numbers.take(wanted, axis=1) if wanted else numbers[:, :0]

    def _turn_to_text(self, position: int) -> None:
        slot = self._slots.pop(position)
        if position not in self._text:
            self._text[position] = _Vocabulary()
            self._text[position].add(_spelled(self._numbers[:, slot]))

    def _extend(self, more: NDArray[Any]) -> None:
        """Grown in place, where joining the blocks at the end would hold everything twice."""
        self._numbers = self._numbers.astype(np.result_type(self._numbers, more), copy=False)
        self._numbers.resize((self.rows + len(more), len(self._numeric)), refcheck=False)
        self._numbers[self.rows :] = more


def _spelled(numbers: NDArray[Any]) -> list[str]:
    return list(Words.of_numbers(numbers).cells())
