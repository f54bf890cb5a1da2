"""A table's rows as numbers and text, a block at a time.

A block that the quick parsers reject is read again cell by cell, which either copes or finds the place to
report.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernelsvm.errors import InputError
from kernelsvm.readers.table.layout import Layout, split_rows
from kernelsvm.readers.table.regular import parse_regular
from kernelsvm.readers.text import Lines, Text
from kernelsvm.svm.encoding.cells import is_missing, is_numeric, to_number


@dataclass(frozen=True)
class Block:
    lines: list[int]
    numbers: NDArray[Any]
    """Every column; those that were asked for as text hold zeros."""
    text: dict[int, list[str]]

    def columns(self, positions: list[int]) -> NDArray[Any]:
        if positions == list(range(positions[0], positions[-1] + 1)):  # the usual case needs no copy
            return self.numbers[:, positions[0] : positions[-1] + 1]
        return self.numbers.take(positions, axis=1)


def read_blocks(text: Text, layout: Layout, as_text: Sequence[int]) -> Iterator[Block]:
    for lines in _whole_rows(text, layout):
        block = _quickly(lines, layout, as_text) or _carefully(lines, layout, as_text)
        if block.lines:
            yield block


def number_in(layout: Layout, cell: str, line: int, position: int) -> float:
    number = to_number(cell, layout.decimal)
    if number is not None and math.isfinite(number):
        return number
    if not cell:
        fault = "the value is missing; fill it in, or remove the row"
    elif number is not None or is_missing(cell):
        fault = f"{cell[:40]!r} is a missing or non-finite value; fill it in, or remove the row"
    elif is_numeric(cell):
        fault = (
            f"{cell[:40]!r} is no number with a decimal {layout.decimal}, as the others are; see --decimal"
        )
    else:
        fault = (
            f"{cell[:40]!r} is text in a column of numbers; correct it, or give "
            f"--ignore {layout.handle(position)}"
        )
    raise InputError(f"{layout.file}, line {line}, {layout.column(position)}: {fault}")


def _whole_rows(text: Text, layout: Layout) -> Iterator[Lines]:
    """The lines below the header, in blocks that never end inside a quoted cell."""
    start, held, quotes = layout.sample[0].line, [], 0
    for block in text.blocks():
        lines = block.lines[max(0, start - block.first) :]
        held += lines
        quotes += sum(line.count('"') for line in lines if '"' in line)
        if quotes % 2 == 0:
            yield Lines(start, held)
            start, held = start + len(held), []
    yield Lines(start, held)


def _quickly(block: Lines, layout: Layout, as_text: Sequence[int]) -> Block | None:
    padding = " \t" + layout.delimiter
    numbered = [(number, line.rstrip(padding)) for number, line in enumerate(block.lines, block.first)]
    numbers, lines = [number for number, line in numbered if line], [line for _, line in numbered if line]
    parsed = parse_regular(lines, layout, as_text) if lines else None
    return Block(numbers, *parsed) if parsed else None


def _carefully(block: Lines, layout: Layout, as_text: Sequence[int]) -> Block:
    lines, values = [], []
    text: dict[int, list[str]] = {position: [] for position in as_text}
    for row in split_rows(layout.file, block.lines, block.first, layout.delimiter):
        cells = row.cells
        if cells[0].startswith("#") and not any(map(is_numeric, cells[1:])):
            continue
        if len(cells) < layout.width or any(cells[layout.width :]):
            place = f"line {row.line}, column {min(len(cells), layout.width) + 1}"
            hint = "; is a quote left open?" if any("\n" in cell for cell in cells) else ""
            raise InputError(
                f"{layout.file}, {place}: the row has {len(cells)} cells, where the "
                f"table has {layout.width} columns{hint}"
            )
        for position, column in text.items():
            column.append(cells[position])
        numbers = (
            0.0 if at in text else number_in(layout, cells[at], row.line, at) for at in range(layout.width)
        )
        values.append(np.fromiter(numbers, np.float64))
        lines.append(row.line)
    return Block(lines, np.array(values).reshape(len(lines), layout.width), text)
