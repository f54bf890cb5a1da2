"""Quick parsers for regular rows. Each raises an error at anything that it is not sure of."""

import functools
import itertools
import struct
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import DTypeLike, NDArray

from kernelsvm.readers.table.layout import Layout

Parsed = tuple[NDArray[Any], dict[int, list[str]]]
"""Every column as numbers, with zeros in the text columns, and those columns' cells."""

_SWAP_MARKS = str.maketrans(",.", ".,")
_JSON_NUMBERS = msgspec.json.Decoder(tuple[float, ...])
_WIDE = 16
"""From this many columns on, the time goes into the numbers and not into the rows."""


@dataclass(frozen=True)
class _Rows:
    lines: list[str]
    """With decimal points."""
    separator: str | None
    """None is any run of white space."""
    width: int
    as_text: Sequence[int]


def parse_regular(lines: list[str], layout: Layout, as_text: Sequence[int]) -> Parsed | None:
    swapped, delimiter = layout.decimal == "comma", layout.delimiter
    if swapped:
        lines, delimiter = [line.translate(_SWAP_MARKS) for line in lines], delimiter.translate(_SWAP_MARKS)
    rows = _Rows(lines, None if delimiter == " " else delimiter, layout.width, as_text)
    # Pixels and counts parse fastest as bytes, and take an eighth of the memory.
    parsers: list[Callable[[_Rows], Parsed]] = [functools.partial(_with_numpy, dtype=np.uint8), _with_numpy]
    if layout.width >= _WIDE:
        parsers.insert(1, _as_json)
    for parser in parsers:
        try:
            values, text = parser(rows)
        except (ValueError, TypeError, msgspec.DecodeError):  # in msgspec 0.19 that is no ValueError
            continue
        if values.shape != (len(lines), layout.width) or not np.isfinite(values).all():
            return None
        if swapped:
            text = {at: [cell.translate(_SWAP_MARKS) for cell in cells] for at, cells in text.items()}
        return values, text
    return None


def _with_numpy(rows: _Rows, dtype: DTypeLike = np.float64) -> Parsed:
    text: dict[int, list[str]] = {at: [] for at in rows.as_text}
    converters: Any = {at: functools.partial(_keep, column) for at, column in text.items()}
    # Before 2.3, NumPy cuts 1.5 or 300 down to a uint8, and only gives this warning.
    with warnings.catch_warnings(action="error", category=DeprecationWarning):
        return np.loadtxt(rows.lines, dtype, None, rows.separator, converters, ndmin=2, quotechar='"'), text


def _as_json(rows: _Rows) -> Parsed:
    """Most programs spell numbers as JSON does, and its decoder is as exact as NumPy and much faster.

    The longest run of number columns stays one string, and only the cells around it are split off.
    """
    separator, width = rows.separator, rows.width
    runs = itertools.pairwise([-1, *sorted(rows.as_text), width])
    before, after = max(runs, key=lambda run: run[1] - run[0])
    front, back = before + 1, width - after
    text: dict[int, list[str]] = {at: [] for at in rows.as_text}
    columns = [(at if at < front else at - width, column) for at, column in text.items()]
    store, table = struct.Struct(f"{width}d").pack_into, np.empty((len(rows.lines), width))
    for line, row in zip(rows.lines, table, strict=True):
        cells = line.split(separator, front)
        cells[-1:] = cells[-1].rsplit(separator, back)
        if len(cells) != front + 1 + back:
            raise ValueError
        for at, column in columns:
            cell, cells[at] = cells[at], "0"
            _keep(column, cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell)
        numbers = (separator or " ").join(cells)
        if separator != ",":
            if "," in numbers:
                raise ValueError
            numbers = numbers.replace(separator or " ", ",")
        if len(values := _JSON_NUMBERS.decode(f"[{numbers}]")) != width:
            raise ValueError
        store(row.data, 0, *values)  # several times as fast as an assignment
    return table, text


def _keep(column: list[str], cell: str) -> int:
    if '"' in cell:
        raise ValueError
    column.append(cell.strip())
    return 0
