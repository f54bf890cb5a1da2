"""ARFF, workbooks and Parquet become the same typed columns as CSV."""

import datetime
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

from kernelsvm import InputError, KernelSVMWarning
from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.sources import read_source
from kernelsvm.storage.model_file import load_model

WORDS = [
    "red",
    "dark blue",
    "it's",
    'a "b"',
    "x,y",
    "100%",
    "None",
    "NA",
    "grün",
    "{z}",
    "a;b",
    "back\\slash",
]


def read(path="file", **options):
    return read_source(path, ReadOptions(**options), Path())


def random_table(rng):
    count = rng.integers(40, 90)
    makers = {
        "real": lambda: (rng.normal(size=count) * 10.0 ** rng.integers(-3, 6)).round(6),
        "count": lambda: rng.poisson(rng.choice([1, 400]), count),
        "word": lambda: rng.choice([*WORDS[:2], *rng.choice(WORDS, 4)], count),
        "flag": lambda: rng.random(count) < 0.4,
        "day": lambda: [datetime.date(2020, 1, 1) + datetime.timedelta(n) for n in range(0, 9 * count, 9)],
        "ticket": lambda: [f"T{n:x}z" for n in rng.permutation(count)],
    }
    kinds = rng.permutation(["real", "word", *rng.choice(list(makers), rng.integers(1, 6))])
    frame = pd.DataFrame({f"{kind} {at}": makers[kind]() for at, kind in enumerate(kinds)}, dtype=object)
    frame.insert(rng.integers(len(kinds) + 1), "class", rng.choice(["low", "so so", "high"], count))
    shares = rng.choice([0, 0.03, 0.25], frame.shape[1])
    shares[frame.columns.get_loc("class")] = 0.02
    shares[frame.columns.str.startswith("real").argmax()] = 0  # a row of nothing but gaps is a blank row
    return frame.mask(rng.random(frame.shape) < shares, None)


def write_arff(frame, path):
    def spelled(cell):
        if isinstance(cell, str):
            return "'" + cell.replace("\\", "\\\\").replace("'", "\\'") + "'"
        return "?" if pd.isna(cell) else str(cell)

    lines = ["% random", "@relation 'a table'"]
    for name, column in frame.items():
        nominal = "{" + ", ".join(map(spelled, column.dropna().unique())) + "}"
        types = {"real": "REAL", "count": "integer", "day": "date yyyy-MM-dd", "ticket": "string"}
        lines.append(f"@attribute '{name}' {types.get(name.split()[0], nominal)}")
    rows = (",".join(map(spelled, row)) for row in frame.to_numpy().tolist())
    Path(path).write_text("\n".join([*lines, "@DATA", *rows]), encoding="utf-8")


@pytest.mark.parametrize("seed", range(8))
def test_one_random_table_gives_one_model_in_every_format(cli, seed):
    frame = random_table(np.random.default_rng(seed))
    frame.to_csv("t.csv", index=False)
    write_arff(frame, "t.arff")
    frame.to_excel("t.xlsx", index=False)
    frame.to_parquet("t.parquet")
    files, found = ["t.csv", "t.arff", "t.xlsx", "t.parquet"], []
    for file in files:
        summary = cli.train(file, "--penalty", "l2")
        saved, _ = load_model(Path("run"))
        arrays = saved.model.centres, saved.model.coef, saved.model.intercept
        found.append((summary["columns"], saved.schema.encoding, [array.tolist() for array in arrays]))
    assert found[1:] == found[:1] * 3
    kinds = {"categorical": ("word", "flag"), "numeric": ("real", "count", "day"), "ignored": ("ticket",)}
    assert found[0][0] == {"label": "class"} | {
        role: [name for name in frame if name.startswith(starts)] for role, starts in kinds.items()
    }
    (answers,) = {cli("predict", "run", file, "--scores").out for file in files}
    assert len(answers.splitlines()) == len(frame)


HEAD = "@relation r\n@attribute a numeric\n@attribute 'b c' {1,2,3}\n@attribute kind {no,'y, z'}\n@data\n"


def test_arff_rows_may_be_sparse():
    Path("file").write_text(HEAD + "0.5,1,no % a note\n?,3,'y, z',{2}\n\n0, 2, \"y, z\"\n0,1,no\n")
    dense = read()
    Path("file").write_text(HEAD + "{0 0.5}\n{0 ?, 1 3, 2 'y, z'}, {2}\n{2 'y, z',1 2}\n{}\n")
    expected = [[0.5, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0], [0, 1, 0, 0]]
    assert dense.train.samples.tolist() == read().train.samples.toarray().tolist() == expected
    assert dense.train.labels.tolist() == read().train.labels.tolist() == ["no", "y, z", "y, z", "no"]


def test_a_wide_sparse_arff_file_stays_sparse():
    head = "".join(f"@attribute w{at} {{0,1}}\n" for at in range(500)) + "@attribute topic {a,b}\n@data\n"
    Path("file").write_text(head + "".join(f"{{{at} 1, 500 {'ab'[at % 2]}}}\n" for at in range(30)))
    samples = read().train.samples
    assert sparse.issparse(samples) and (samples != sparse.eye_array(30, 500)).nnz == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "1,1,no\n2,2\n", "line 7.*2 cells"),
        (HEAD + "1,1,no\n2,1,no\nx,2,'y, z'\n", r"line 8, column 1 \('a'\).*'x'"),
        (HEAD + "{0 1}\n{3 1}\n", "line 7.*from 0 to 2"),
        (HEAD, "no rows"),
        ("@relation r\n@attribute bag relational\n", "line 2.*'relational'"),
    ],
    ids=range(5),
)
def test_arff_faults(content, message):
    Path("file").write_text(content)
    with pytest.raises(InputError, match=f"^file.*{message}"):
        read()


ROWS = [["size", "class"], [1.5, "a"], [2, "b"], [None, "a"], [4, "b"]]


def write_workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("file")


def test_sheets_are_chosen_by_name_or_index():
    write_workbook(notes=[["Read me"]], spring=ROWS, autumn=ROWS[:3])
    with pytest.warns(KernelSVMWarning, match=r"'spring' was read.*'autumn'.*--sheet"):
        assert len(read().train) == 4
    assert len(read(sheet="Autumn").train) == len(read(sheet="2").train) == 2
    with pytest.raises(InputError, match=r"--sheet 'winter' is no sheet.*'notes', 'spring', 'autumn'"):
        read(sheet="winter")


def test_a_sheet_may_have_a_title_and_margins():
    rows = [[], [None, "Survey"], [], *([None, *row] for row in ROWS)]
    write_workbook(only=rows)
    assert read().train.samples.tolist() == [[1.5], [2], [2], [4]]
    write_workbook(only=[*rows, [None, "5 or so", "a"]])
    with pytest.raises(InputError, match=r"row 9, column \d \('size'\)"):
        read()


def test_an_opendocument_workbook():
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        typed = f'office:value-type="float" office:value="{value}"' * (value is not None)
        return f"<table:table-cell {typed}/>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile("file", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="one">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    assert read().train.samples.tolist() == [[1.5], [2], [2], [4]]


def test_parquet_keeps_declared_categories_and_drops_the_index():
    frame = pd.DataFrame({"ward": pd.Categorical(["1", "2", "3", "1"]), "class": list("abab")}, [9, 4, 7, 5])
    frame.to_parquet("file")
    assert read().train.samples.tolist() == np.eye(3)[[0, 1, 2, 0]].tolist()


def test_parquet_names_its_extra(monkeypatch):
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_parquet("file")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install 'kernelsvm\[parquet\]'"):
        read()


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_excel])
def test_a_truncated_table_is_called_damaged(write):
    with Path("file").open("wb") as file:
        write(pd.DataFrame(ROWS[1:], columns=ROWS[0]), file)
    Path("file").write_bytes(Path("file").read_bytes()[:-200])
    with pytest.raises(InputError, match=r"^file.*damaged"):
        read()
