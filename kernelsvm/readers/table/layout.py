"""How a table is laid out: its delimiter, its decimal mark, and what stands above the data."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from kernelsvm.errors import InputError
from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.text import Text
from kernelsvm.svm.encoding.cells import decimal_evidence, is_numeric, is_text

LABEL_NAMES = ("label", "class", "target", "y")
_DELIMITERS = "\t;,| "
_SAMPLE_CHARACTERS = 60_000


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    file: str
    delimiter: str
    decimal: str
    names: list[str] | None
    sample: list[Row]
    """The first rows of data."""
    width: int
    """Columns, less the empty ones that trailing delimiters make."""

    def column(self, position: int) -> str:
        name = self.names[position] if self.names else ""
        return f"column {position + 1}" + (f" ({name[:60]!r})" if name else "")

    def handle(self, position: int) -> str:
        """What --label and --ignore call a column."""
        name = self.names[position] if self.names else ""
        return (name if re.fullmatch(r"[\w.-]+", name) else repr(name)) if name else str(position)

    def holds_text(self, position: int) -> bool:
        return _holds_text(self.sample, position)


def split_rows(file: str, lines: Sequence[str], first: int, delimiter: str) -> Iterator[Row]:
    """Rows with their padding stripped. Blank rows are left out."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((text + "\n" for text in lines), delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(line, cells)
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{file}, line {line}: can't be split into cells; is a quote left open? ({error})"
        ) from None


def sniff(text: Text, options: ReadOptions, known_names: Collection[str] = ()) -> Layout:
    """`known_names` are a model's columns; a row that holds them is a header."""
    lines: list[str] = []
    size = 0
    for line in text.head.lines:
        if size > _SAMPLE_CHARACTERS and len(lines) >= 20:
            break
        lines.append(line)
        size += len(line) + 1
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])  # Excel's hint
    if declared:
        lines[0] = ""
    delimiter = options.delimiter or (
        declared[1] if declared else max(_DELIMITERS, key=lambda d: _fitness(lines, d))
    )
    rows = list(split_rows(text.name, lines, 1, delimiter))
    if len(lines) < len(text.head.lines):
        rows = rows[:-1] or rows  # it may have been cut inside a quoted cell
    if not rows:
        raise InputError(f"{text.name}: the file holds no data")
    width = _usual_width(rows)
    while len(rows) > 1 and _is_title(rows, width):
        rows.pop(0)
    names = None
    if (
        options.header
        if options.header is not None
        else _is_header(text.name, rows, [*known_names, options.label or ""])
    ):
        header = rows.pop(0)
        if not rows:
            raise InputError(f"{text.name}: has a header, but no rows of data")
        names = _names(text, header, rows)
        width = len(names)
    cells = (cell for row in rows for cell in row.cells)
    return Layout(
        text.name, delimiter, options.decimal or _decimal(text.name, delimiter, cells), names, rows, width
    )


def same_name(name: str) -> str:
    """Equal for two spellings of one column's name."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _fitness(lines: list[str], delimiter: str) -> tuple[bool, float]:
    """The right delimiter leaves the fewest cells that are no numbers."""
    try:
        rows = list(split_rows("", lines[:100], 1, delimiter))[-30:]
    except InputError:
        return False, -1.0
    cells = [cell for row in rows[len(rows) // 2 :] for cell in row.cells[:40] if cell]
    if not cells:
        return False, -1.0
    numbers = sum(map(is_numeric, cells))
    return _usual_width(rows) > 1 and numbers > 0, numbers / len(cells)


def _filled_width(row: Row) -> int:
    return max(position for position, cell in enumerate(row.cells) if cell) + 1


def _usual_width(rows: list[Row]) -> int:
    return Counter(map(_filled_width, reversed(rows))).most_common(1)[0][0]


def _holds_text(rows: list[Row], position: int) -> bool:
    cells = [row.cells[position] for row in rows[:200] if position < len(row.cells)]
    return sum(map(is_text, cells)) > sum(map(is_numeric, cells))


def _is_title(rows: list[Row], width: int) -> bool:
    """Never a row that could be data, or a header: a broken one of those must be reported."""
    first, filled = rows[0].cells[0], sum(map(bool, rows[0].cells))
    header_follows = any(
        _filled_width(row) == width and not any(map(is_numeric, row.cells)) for row in rows[1:30]
    )
    if header_follows and (
        filled < width - 1 or _filled_width(rows[0]) != width or not rows[0].cells[min(1, width - 1)]
    ):
        return any(map(is_text, rows[0].cells))
    if first.startswith("#") and not header_follows and _filled_width(rows[0]) != width:
        return True
    return filled == 1 and is_text(first) and (width > 1 or header_follows)


def _is_header(file: str, rows: list[Row], known_names: Collection[str]) -> bool:
    first, body = rows[0], rows[1:]
    known = {same_name(name) for name in known_names if is_text(name)}
    cells = [same_name(cell) for cell in first.cells]
    recurs = [any(row.cells[at : at + 1] == [cell] for row in body) for at, cell in enumerate(first.cells)]
    if any(
        cell in (*LABEL_NAMES, *known) and not again and (cell != "y" or len(body) > 1)
        for cell, again in zip(cells, recurs, strict=True)
    ):
        return True
    numbers = [cell for cell in cells if is_numeric(cell)]
    # pandas names columns 0, 1, 2, …
    counts = numbers == list(map(str, range(len(numbers)))) and len(numbers) >= 2
    counts &= not any(again and is_text(cell) for cell, again in zip(cells, recurs, strict=True))
    others = [row.cells[at] for row in body[:50] for at in range(len(row.cells)) if is_numeric(row.cells[at])]
    if counts and body and (len(numbers) >= 5 or not cells[0] or not all(map(str.isdigit, others))):
        return True
    if not body:
        return not numbers
    over_numbers = [cell for at, cell in enumerate(first.cells) if cell and not _holds_text(body, at)]
    words = [cell for cell in over_numbers if is_text(cell)]
    if not numbers or 2 * len(words) > len(over_numbers):
        return True
    odd = [
        at for at, cell in enumerate(first.cells) if is_text(cell) and not recurs[at] and _repeats(body, at)
    ]
    if words or odd:
        at = first.cells.index(words[0]) if words else odd[0]
        raise InputError(
            f"{file}, line {first.line}, column {at + 1}: "
            f"{first.cells[at][:60]!r} is text unlike the rest of its "
            "column, in a row of numbers. If this row holds the columns' names, "
            "give --header yes; if not, --header no"
        )
    return False


def _repeats(rows: list[Row], position: int) -> bool:
    """Whether a column has few values, so that one which appears only at its top stands out."""
    counts = Counter(row.cells[position] for row in rows if position < len(row.cells))
    return len(rows) >= 20 and min(counts.values(), default=0) >= 5


def _names(text: Text, header: Row, body: list[Row]) -> list[str]:
    names = [text.repair(cell, header.line) for cell in header.cells[: _filled_width(header)]]
    width = _usual_width(body)
    if names[0] == "#" and len(names) == width + 1:
        del names[0]
    names[0] = re.sub(r"^#\s+", "", names[0])  # numpy.savetxt writes the header as a comment
    if len(names) == width - 1 and len(header.cells) < width:
        row_names = [row.cells[0] for row in body]
        if len(set(row_names)) == len(body) and all(name.isdigit() or is_text(name) for name in row_names):
            names.insert(0, "")  # R's write.table gives the row names no heading
    names += [""] * (min(width, len(header.cells)) - len(names))
    seen: Counter[str] = Counter()
    for position, name in enumerate(names):
        if name and seen[name]:
            names[position] = f"{name}.{seen[name]}"
        seen[name] += 1
    return names


def _decimal(file: str, delimiter: str, cells: Iterator[str]) -> str:
    mark, either = decimal_evidence(cells)
    usual = "comma" if delimiter == ";" else "point"
    if mark is None and (doubtful := [cell for cell in either if ("," in cell) != (usual == "comma")]):
        raise InputError(
            f"{file}: {doubtful[0]!r} could hold a decimal mark or a thousands separator; "
            "say which mark the file uses, with --decimal point or --decimal comma"
        )
    return mark or usual
