"""The quick parsers may decline a block, but never read it otherwise than the careful one does."""

from pathlib import Path

import numpy as np
import pytest

from kernelsvm import InputError
from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.sources import read_source
from kernelsvm.readers.table import delimited, regular

WIDTH = 20
ODD_CELLS = [
    "",
    "1,5",
    "1.2.3",
    "1 2",
    "1\t2",
    "2020-01-02",
    "true",
    "null",
    "nan",
    "1e999",
    "[1]",
    "1]",
    '"2.5"',
]
ODD_CELLS += ["+1", ".5", "5.", "007", " 3 ", "-0", "1_0", "0x10", "1e", '"', '"a""b"', "1;2", "١", "9" * 30]


def outcome(text):
    Path("file").write_text(text)
    try:
        data = read_source("file", ReadOptions(label="kind", ignore=("note",)), Path()).train
    except InputError as error:
        return str(error)
    return data.samples.tolist(), data.labels.tolist()


def table(rng, values, mark):
    label, note = rng.choice([0, 1, 9, WIDTH - 2, WIDTH - 1], 2, replace=False)
    rows = [[cell.replace(".", mark) for cell in row] for row in values]
    for number, row in enumerate(rows):
        row[label], row[note] = ["a.b", '"c"'][number % 2], f"n{number}"
    header = [{label: "kind", note: "note"}.get(at, f"x{at}") for at in range(WIDTH)]
    return [header, *rows]


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (";", "."), ("\t", "."), (" ", ".")])
def test_wide_tables_read_the_same_quickly_and_carefully(monkeypatch, delimiter, mark):
    rng, quick, as_json = np.random.default_rng(0), [], regular._as_json
    monkeypatch.setattr(regular, "_as_json", lambda rows: quick.append(as_json(rows)) or quick[-1])
    for odd in [None] * 5 + ODD_CELLS * 2:
        numbers = rng.normal(size=(6, WIDTH)) * 10.0 ** rng.integers(-30, 30, (6, WIDTH))
        spelling = rng.choice(["{!r}", "{:.18e}", "{:.2f}", "{:.40f}"])
        rows = table(rng, [map(spelling.format, row) for row in numbers.tolist()], mark)
        if odd is not None:
            rows[-1][rng.integers(WIDTH)] = odd
            if rng.random() < 0.5:  # a short row, which a stray separator would make up for
                del rows[-1][rng.integers(WIDTH)]
        text = "\n".join(map(delimiter.join, rows))
        quick.clear()
        found = outcome(text)
        assert odd is not None or (quick and not isinstance(found, str))
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "parse_regular", lambda *arguments: None)
            assert found == outcome(text), text
