"""Read a table: whole, to train on, or block by block, for a model."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernelsvm.errors import InputError, warn
from kernelsvm.readers.dataset import Dataset, Source, text_labels
from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.table.cells import number_in, read_blocks
from kernelsvm.readers.table.columns import label_at_an_end, label_by_name_or_text, left_out, match_schema
from kernelsvm.readers.table.layout import Layout, sniff
from kernelsvm.readers.text import Text
from kernelsvm.storage.schema import Schema
from kernelsvm.svm.encoding.cells import is_missing, is_text

_ID_NAME = re.compile(r"(.*[\W_])?(id|index|idx|row|no|nr)\.?|.*[a-z](?-i:I[dD])", re.IGNORECASE)


def read_table(text: Text, options: ReadOptions) -> Source:
    layout = sniff(text, options)
    ignored = left_out(layout, options)
    usable = [at for at in range(layout.width) if at not in ignored]
    if len(usable) < 2:
        raise InputError(
            f"{text.name}, line {layout.sample[0].line}: a table needs a column "
            "of labels and one of features at "
            f"least, and {len(usable)} was found; if its cells are separated in "
            "an unusual way, give --delimiter"
        )
    choice = label_by_name_or_text(layout, options, usable)
    candidates = [choice[0]] if choice else [usable[0], usable[-1]]
    # Until the label is known, its candidates keep their places among the features.
    features = [at for at in usable if not choice or at != choice[0]]
    samples, lines = np.zeros((0, len(features)), np.uint8), []
    cells: dict[int, list[str]] = {at: [] for at in candidates}
    for block in read_blocks(text, layout, sorted({*candidates, *ignored})):
        samples = _extended(samples, block.columns(features))
        lines += block.lines
        for at, column in cells.items():
            column += block.text[at]
    if not lines:
        raise InputError(f"{text.name}: the file holds no data")
    label, reason = choice or label_at_an_end(layout, cells)
    if not choice:
        (other,) = cells.keys() - {label}
        values = [
            number_in(layout, cell, line, other) for cell, line in zip(cells[other], lines, strict=True)
        ]
        samples = samples if np.isin(values, np.arange(256)).all() else samples.astype(np.float64, copy=False)
        samples[:, features.index(other)] = values
        samples = samples[:, 1:] if label < other else samples[:, :-1]
        features.remove(label)
    _warn_of_row_ids(layout, samples, features)
    names, ignored = layout.names, ignored - {label}
    schema = Schema(
        "table",
        len(features),
        columns=names and [names[at] for at in features],
        label_column=names[label] if names else None,
        ignored_columns=[names[at] for at in sorted(ignored)] if names else [],
        table_width=layout.width,
        label_position=label,
        ignored_positions=sorted(ignored),
        image_shape=[28, 28] if len(features) == 784 and samples.dtype == np.uint8 else None,
    )
    data = Dataset(
        samples, _labels(text, layout, cells[label], lines, label), f"{text.name}, {layout.column(label)}"
    )
    return Source(data, None, schema, f"{layout.column(label)}, {reason}")


def stream_table(text: Text, schema: Schema, options: ReadOptions, labelled: bool) -> Iterator[Dataset]:
    """Unless `labelled`, the label column is not looked at, so it may be empty."""
    layout = sniff(text, options, [*(schema.columns or ()), schema.label_column or ""])
    roles = match_schema(layout, schema, options)
    for block in read_blocks(text, layout, sorted(set(range(layout.width)) - set(roles.features))):
        labels, origin = None, text.name
        if labelled and roles.label is not None:
            labels = _labels(text, layout, block.text[roles.label], block.lines, roles.label)
            origin += f", {layout.column(roles.label)}"
        yield Dataset(block.columns(roles.features), labels, origin)


def _extended(samples: NDArray[Any], more: NDArray[Any]) -> NDArray[Any]:
    """Grown in place, where joining the blocks at the end would hold everything twice."""
    samples, count = samples.astype(np.result_type(samples, more), copy=False), len(samples)
    samples.resize((count + len(more), samples.shape[1]), refcheck=False)
    samples[count:] = more
    return samples


def _labels(
    text: Text, layout: Layout, cells: Sequence[str], lines: Sequence[int], at: int
) -> NDArray[np.object_]:
    first_line = dict(zip(reversed(cells), reversed(lines), strict=True))
    # Among words, "None" and "NA" are words too.
    among_words = any(map(is_text, first_line))
    for cell, line in sorted(first_line.items(), key=lambda item: item[1]):
        if cell.lower() in ("", "?", "nan", "#n/a") or (is_missing(cell) and not among_words and cell != "-"):
            shown = f" ({cell!r})" if cell else ""
            raise InputError(f"{text.name}, line {line}, {layout.column(at)}: the label is missing{shown}")
        if cell.count("\n") > 1:
            raise InputError(
                f"{text.name}, line {line}, {layout.column(at)}: the label spans "
                "many lines; is a quote left open?"
            )
    spelled = {cell: text.repair(cell, line) for cell, line in first_line.items()}
    return text_labels([spelled[cell] for cell in cells])


def _warn_of_row_ids(layout: Layout, samples: NDArray[Any], features: list[int]) -> None:
    for index, at in enumerate(features):
        named = bool(layout.names and _ID_NAME.fullmatch(layout.names[at]))
        start = samples[:20, index]
        if len(samples) < 8 or len(set(start)) < len(start) or (start % 1).any():
            continue
        column = samples[:, index].astype(np.float64)
        distinct = len(np.unique(column)) == len(column) and not (column % 1).any()
        if distinct and (named or np.ptp(column) < 1.5 * len(column) or (np.diff(column) > 0).all()):
            warn(
                f"{layout.file}: {layout.column(at)} looks like a row id, and is used as a feature; "
                f"leave it out with --ignore {layout.handle(at)}"
            )
