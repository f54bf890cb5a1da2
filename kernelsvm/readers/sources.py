"""From DATA to samples. A format is recognised by its content, never by the file's name."""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from kernelsvm.errors import InputError
from kernelsvm.readers.dataset import Dataset, Source
from kernelsvm.readers.hdf5 import read_hdf5
from kernelsvm.readers.idx import is_idx, read_idx_folder, read_idx_images
from kernelsvm.readers.libsvm import is_libsvm, read_libsvm, stream_libsvm
from kernelsvm.readers.mat import read_mat
from kernelsvm.readers.named import NAMED_SETS
from kernelsvm.readers.npz import read_npy, read_npz
from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.stream import Stream, open_stream
from kernelsvm.readers.table.reader import read_table, stream_table
from kernelsvm.readers.text import Text
from kernelsvm.storage.schema import Schema

_BINARY_READERS: dict[bytes, Callable[[Stream], Source]] = {
    rb"PK(\x03\x04|\x05\x06)": read_npz,
    rb"\x93NUMPY": read_npy,
    rb"\x89HDF|MATLAB 7\.3 MAT": read_hdf5,
    rb"MATLAB 5\.0 MAT": read_mat,
}
_REFUSED = {
    rb"\x80[\x02-\x05]": "is a Python pickle, which is never loaded; save the arrays with numpy.savez",
    rb"\xd0\xcf\x11\xe0": "is a spreadsheet or a document; save the table as CSV",
    rb"PAR1\x15|ARROW1\x00": "is a Parquet or Arrow file; save the table as CSV",
}


def read_source(data: str, options: ReadOptions, cache: Path) -> Source:
    """All of DATA, to train on."""
    with _opened(data, options, cache) as source:
        if isinstance(source, Text):
            libsvm = is_libsvm(source, expected=False)
            source = read_libsvm(source, options.index_base) if libsvm else read_table(source, options)
    for name in ("label", "ignore"):
        if getattr(options, name) is not None and source.schema.format != "table":
            raise InputError(f"--{name} chooses columns of a table, and {data} is no table")
    return source


def stream_for(
    schema: Schema, data: str, options: ReadOptions, cache: Path, labelled: bool
) -> Iterator[Dataset]:
    """DATA, or its test split if it has one, in pieces that fit a model. Text is read as it comes."""
    with _opened(data, options, cache) as source:
        if isinstance(source, Text):
            if is_libsvm(source, expected=schema.format == "libsvm"):
                yield from stream_libsvm(source, schema, options.index_base)
            else:
                yield from stream_table(source, schema, options, labelled)
            return
    part = source.test or source.train
    if part.samples.shape[1] != schema.features:
        raise InputError(
            f"{part.origin}: has {part.samples.shape[1]} features, and the model needs {schema.features}"
        )
    yield part


def is_named(data: str) -> bool:
    """A name means the named set, unless a data file of that name is here. `./mnist` is always a path."""
    path = Path(data)
    return data in NAMED_SETS and not path.is_file() and not any(path.glob("*idx3*"))


@contextlib.contextmanager
def _opened(data: str, options: ReadOptions, cache: Path) -> Iterator[Source | Text]:
    """Text is left unread."""
    if is_named(data):
        yield NAMED_SETS[data](cache)
    elif data != "-" and not Path(data).exists():
        names = f"; the named data sets are {', '.join(NAMED_SETS)}" if re.fullmatch(r"[\w-]+", data) else ""
        raise InputError(f"{data}: no such file or folder{names}")
    elif data != "-" and Path(data).is_dir():
        yield read_idx_folder(Path(data))
    else:
        with open_stream(data) as stream:
            yield _binary(stream) or Text(stream, options.encoding)


def _binary(stream: Stream) -> Source | None:
    for magic, reason in _REFUSED.items():
        if re.match(magic, stream.head):
            raise InputError(f"{stream.name}: {reason}")
    for magic, reader in _BINARY_READERS.items():
        if re.match(magic, stream.head):
            return reader(stream)
    return read_idx_images(stream) if is_idx(stream.head) else None
