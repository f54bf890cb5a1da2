"""Which column is the label, which are features, and which are left out."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kernelsvm.errors import InputError, warn
from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.table.layout import LABEL_NAMES, Layout, same_name
from kernelsvm.storage.schema import Schema
from kernelsvm.svm.encoding.cells import is_missing, to_number
from kernelsvm.svm.labels import listing


@dataclass(frozen=True)
class Roles:
    features: list[int]
    label: int | None


def find_column(layout: Layout, given: str, flag: str) -> int:
    if (position := _by_name(layout).get(given, _by_name(layout).get(same_name(given)))) is not None:
        return position
    index = {"first": "0", "last": "-1"}.get(given, given)
    if re.fullmatch(r"-?[0-9]{1,9}", index) and -layout.width <= int(index) < layout.width:
        return int(index) % layout.width
    known = f"its columns are {listing(layout.names)}" if layout.names else "it has no header"
    raise InputError(
        f"{layout.file}: {flag} {given!r} is no column; {known}, and indices run from 0 to {layout.width - 1}"
    )


def left_out(layout: Layout, options: ReadOptions) -> set[int]:
    """The columns of --ignore, and those that hold no data: pandas' unnamed index, and empty margins."""
    positions = {find_column(layout, name, "--ignore") for name in options.ignore or ()}
    return positions | _no_data(layout)


def _no_data(layout: Layout) -> set[int]:
    positions = set()
    for at, name in enumerate(layout.names or [""] * layout.width):
        if name and not re.fullmatch(r"Unnamed: [0-9.]+", name):
            break
        cells = [row.cells[at] for row in layout.sample if at < len(row.cells)]
        if not any(cells) or (layout.names and not _is_measurement(layout, cells)):
            positions.add(at)
    return positions


def _is_measurement(layout: Layout, cells: list[str]) -> bool:
    """An unnamed column of fractions is data, and so is one of few values: it may be the labels."""
    numbers = [to_number(cell, layout.decimal) for cell in cells]
    return any(number is not None and not number.is_integer() for number in numbers) or 4 * len(
        set(cells)
    ) <= len(cells)


def label_by_name_or_text(layout: Layout, options: ReadOptions, usable: list[int]) -> tuple[int, str] | None:
    """The label column and the reason for it, where the first rows settle that."""
    if options.label is not None:
        return find_column(layout, options.label, "--label"), "as given"
    names = {at: same_name(layout.names[at]) for at in usable} if layout.names else {}
    named = [at for at, name in names.items() if name in LABEL_NAMES]
    wordy = list(filter(layout.holds_text, usable))
    if len(named) > 1 or ("x" in names.values() and wordy):  # then y is a coordinate
        named = [at for at in named if names[at] != "y" or at in wordy]
    for candidates, reason in ((named, "by its name"), (wordy, "the only text column")):
        if len(candidates) > 1:
            raise InputError(
                f"{layout.file}, line {layout.sample[0].line}: "
                f"{' and '.join(map(layout.column, candidates[:2]))} could "
                "each hold the labels; choose one with --label, and leave out other text with --ignore"
            )
        if candidates:
            return candidates[0], reason
    return None


def label_at_an_end(layout: Layout, ends: Mapping[int, Sequence[str]]) -> tuple[int, str]:
    counts = {at: Counter(cell for cell in cells if not is_missing(cell)) for at, cells in ends.items()}
    fitting = [at for at in ends if _could_be_classes(counts[at], layout.decimal)]
    if len(fitting) == 2:  # a pixel or a count has many rare values, where classes have none
        fitting = [at for at in fitting if not _has_a_long_tail(counts[at])] or fitting
    if len(fitting) == 1:
        return fitting[0], "the end column that looks like classes"
    first, last = min(ends), max(ends)
    both = f"{layout.column(first)} and {layout.column(last)}"
    verdict = "both look like classes" if fitting else "each look continuous, or hold a single class"
    raise InputError(
        f"{layout.file}: the label column can't be told: none is named "
        f"{', '.join(LABEL_NAMES)} or holds text, "
        f"and {both} {verdict}. Choose with --label, such as --label {layout.handle(last)}"
    )


def _could_be_classes(counts: Counter[str], decimal: str) -> bool:
    whole = all(number.is_integer() for cell in counts if (number := to_number(cell, decimal)) is not None)
    rows = counts.total()
    if whole:
        return 2 <= len(counts) <= min(max(20, 2 * rows**0.5), max(2, rows / 2))
    return 2 <= len(counts) <= min(5, rows / 10) and min(counts.values()) > 1


def _has_a_long_tail(counts: Counter[str]) -> bool:
    return len(counts) > 5 and max(counts.values()) > 0.9 * counts.total()


def match_schema(layout: Layout, schema: Schema, options: ReadOptions) -> Roles:
    """Columns are matched by name where the model and the file both have names, and otherwise by place."""
    label = None if options.label is None else find_column(layout, options.label, "--label")
    ignorable = [
        name for name in options.ignore or () if layout.names is None or name not in schema.ignored_columns
    ]
    skipped = {
        find_column(layout, name, "--ignore")
        for name in ignorable
        if name in _by_name(layout) or not layout.names
    }
    skipped |= _no_data(layout)
    by_name = _by_name(layout)

    def find(name: str) -> int | None:
        return by_name.get(name, by_name.get(same_name(name)))

    if layout.names and schema.columns and all(schema.columns):
        found = [find(name) for name in schema.columns]
        if missing := [name for name, at in zip(schema.columns, found, strict=True) if at is None]:
            raise InputError(
                f"{layout.file}: the header lacks {len(missing)} of the model's {schema.features} features: "
                f"{listing(missing)}. Its columns are {listing(layout.names)}"
            )
        features = [at for at in found if at is not None]
        others = sorted(
            set(range(layout.width)) - set(features) - skipped - {find(n) for n in schema.ignored_columns}
        )
        if label is None:
            label = next(
                (at for name in (schema.label_column or "", *LABEL_NAMES) if (at := find(name)) in others),
                None,
            )
        if unknown := [layout.names[at] for at in others if at != label]:
            warn(
                f"{layout.file}: the model doesn't use these columns, so they "
                f"were left out: {listing(unknown)}"
            )
        return Roles(features, label)
    return _match_by_place(layout, schema, [at for at in range(layout.width) if at not in skipped], label)


def _match_by_place(layout: Layout, schema: Schema, usable: list[int], label: int | None) -> Roles:
    if label is None and layout.names:
        label = next((at for at in usable if same_name(layout.names[at]) in LABEL_NAMES[:3]), None)
    features = [at for at in usable if at != label]
    if len(features) == schema.features:
        return Roles(features, label)
    if schema.table_width and schema.label_position is not None:
        place, ignored = schema.label_position, schema.ignored_positions
        if layout.width == schema.table_width:
            return Roles([at for at in range(layout.width) if at != place and at not in ignored], place)
        if len(usable) == schema.features + 1:
            # As in training, less the label or less one ignored column: only text can tell which.
            without_ignored = usable[place - sum(at < place for at in ignored)]
            if len(ignored) != 1 or (
                layout.holds_text(without_ignored) and without_ignored != ignored[0] - (ignored[0] > place)
            ):
                return Roles([at for at in usable if at != without_ignored], without_ignored)
        elif layout.width == schema.table_width - 1:
            return Roles([at for at in range(layout.width) if at + (at >= place) not in ignored], None)
    wordy = list(filter(layout.holds_text, features))
    if label is None and len(wordy) == 1 and len(features) == schema.features + 1:
        return Roles([at for at in features if at != wordy[0]], wordy[0])
    hint = "; name the extra one with --label or --ignore" if len(features) == schema.features + 1 else ""
    raise InputError(
        f"{layout.file}, line {layout.sample[0].line}: has {len(features)} columns, "
        f"and the model needs {schema.features} features{hint}"
    )


def _by_name(layout: Layout) -> dict[str, int]:
    """Exact names, and loose spellings where only one column has them."""
    names = {name: at for at, name in enumerate(layout.names or ()) if name}
    loose = Counter(map(same_name, names))
    return {same_name(name): at for name, at in names.items() if loose[same_name(name)] == 1} | names
