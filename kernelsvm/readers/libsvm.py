"""LIBSVM and svmlight files: `label index:value index:value … # comment`."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NoReturn

import numpy as np
from scipy import sparse

from kernelsvm.errors import InputError
from kernelsvm.readers.dataset import MOST_FEATURES, Dataset, Source, concatenate, text_labels
from kernelsvm.readers.text import Lines, Text
from kernelsvm.storage.schema import Schema
from kernelsvm.svm.labels import is_number

_LOOKS_LIKE = re.compile(r"\s*(([^\s,;]+|[0-9,]+)\s+)?(qid:\S+|[+-]?[0-9]+:[^\s:,;]+)(\s|$)")
_FEATURES = re.compile(r"(?:[0-9]{1,10}:[0-9.eE+-]+(?:\s+|$))*+")
_QUERY = re.compile(r"qid:\S*\s*")


def is_libsvm(text: Text, expected: bool) -> bool:
    """Lines with a label alone could be a table too; `expected` settles those."""
    lines = [line[:200].partition("#")[0] for line in text.head.lines[:1000]]
    telling = [line for line in lines if ":" in line or re.search(r"\S\s+\S|[,;]", line)]
    if not telling:
        return expected
    return 2 * sum(_LOOKS_LIKE.match(line) is not None for line in telling) >= len(telling)


def read_libsvm(text: Text, index_base: int | None) -> Source:
    """Without `index_base`, the file is zero-based if it uses index 0."""
    data = concatenate([_parse(text, block, index_base or 0) for block in text.blocks()])
    if data.labels is None:
        raise InputError(f"{text.name}: the rows have no labels, and training needs them")
    if index_base is None:
        index_base = 0 if (data.samples.indices == 0).any() else 1
        data = replace(data, samples=_shifted(data.samples, index_base))
    return Source(data, None, Schema("libsvm", data.samples.shape[1], index_base=index_base))


def stream_libsvm(text: Text, schema: Schema, index_base: int | None) -> Iterator[Dataset]:
    """A model from a LIBSVM file takes any width, because such a file doesn't state its own."""
    base = next(base for base in (index_base, schema.index_base, 1) if base is not None)
    for block in text.blocks():
        part = _parse(text, block, base, MOST_FEATURES if schema.format == "libsvm" else schema.features)
        if len(part):
            yield part


def _parse(text: Text, block: Lines, base: int, width: int = MOST_FEATURES) -> Dataset:
    labels: list[str] = []
    bodies: list[str] = []
    numbers: list[int] = []
    for number, line in enumerate(block.lines, block.first):
        if not (content := line.partition("#")[0].strip()):
            continue
        label, body = ("", content) if ":" in content.split(None, 1)[0] else (*content.split(None, 1), "")[:2]
        if label and not is_number(label):
            label = _text_label(text, label, number)
        if "qid:" in body:
            body = _QUERY.sub("", body)
        if labels and bool(label) != bool(labels[0]):
            raise InputError(
                f"{text.name}, line {number if labels[0] else numbers[0]}, column 1: the label is missing"
            )
        if not _FEATURES.fullmatch(body):
            _explain(text.name, number, line, base, width)
        labels.append(label)
        bodies.append(body)
        numbers.append(number)
    pointers = np.cumsum([0, *(body.count(":") for body in bodies)])
    try:
        pairs = np.array(" ".join(bodies).replace(":", " ").split(), dtype=np.float64)
        indices, values = pairs[::2].astype(np.int64) - base, pairs[1::2].copy()
        if not np.isfinite(values).all() or indices.min(initial=0) < 0 or indices.max(initial=0) >= width:
            raise ValueError
        samples = sparse.csr_array(
            (values, indices, pointers), shape=(len(bodies), indices.max(initial=0) + 1)
        )
        samples.sum_duplicates()
        if samples.nnz < len(values):
            raise ValueError
    except ValueError:
        for number in numbers:
            _check_line(text.name, number, block.lines[number - block.first], base, width)
        raise
    return Dataset(samples, text_labels(labels) if all(labels) else None, text.name)


def _shifted(samples: sparse.csr_array, base: int) -> sparse.csr_array:
    shape = samples.shape[0], max(1, samples.shape[1] - base)
    return sparse.csr_array((samples.data, samples.indices - base, samples.indptr), shape=shape)


def _text_label(text: Text, label: str, line: int) -> str:
    if label.lower().lstrip("+-") in ("nan", "inf", "infinity", "na", "?"):
        raise InputError(
            f"{text.name}, line {line}, column 1: the label is missing or not finite ({label!r})"
        )
    if "," in label:
        raise InputError(
            f"{text.name}, line {line}, column 1: {label!r} is several labels, and a row must have one"
        )
    return text.repair(label, line)


def _explain(name: str, number: int, line: str, base: int, width: int) -> NoReturn:
    _check_line(name, number, line, base, width)
    raise InputError(f"{name}, line {number}: expected a label, then index:value pairs")


def _check_line(name: str, number: int, line: str, base: int, width: int) -> None:
    seen = set()
    for position, token in enumerate(re.finditer(r"\S+", line.partition("#")[0])):
        index, colon, value = token[0].partition(":")
        if (position == 0 and not colon) or index == "qid":
            continue
        if not colon or not re.fullmatch(r"[0-9]{1,30}", index):
            fault = "is no index:value pair with a whole, non-negative index"
        elif not is_number(value) or not math.isfinite(float(value)):
            fault = "has a value that is missing, or no finite number"
        elif int(index) < base:
            fault = (
                "has index 0, but the indices were settled as one-based; if that is "
                "wrong, train with --index-base 0"
            )
        elif int(index) - base >= width:
            whose = "limit of" if width == MOST_FEATURES else "model's"
            fault = f"has an index beyond the {whose} {width:,} features"
        elif int(index) in seen:
            fault = "repeats an index of its line"
        else:
            seen.add(int(index))
            continue
        raise InputError(f"{name}, line {number}, column {token.start() + 1}: {token[0][:40]!r} {fault}")
