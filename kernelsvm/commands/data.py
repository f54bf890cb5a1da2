"""From the data options to a training set and a test set."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kernelsvm.commands.settings import DataOptions
from kernelsvm.errors import InputError, warn
from kernelsvm.pace import Pace
from kernelsvm.readers.dataset import Dataset, concatenate
from kernelsvm.readers.options import ReadOptions
from kernelsvm.readers.sources import is_named, read_source, stream_for
from kernelsvm.storage.checkpoint import CheckpointFile
from kernelsvm.storage.schema import Schema
from kernelsvm.svm.labels import encode, find_classes, is_number, listing
from kernelsvm.svm.samples import Indices


@dataclass(frozen=True)
class Split:
    train: Dataset
    targets: Indices
    test: Dataset | None
    classes: tuple[str, ...]
    schema: Schema
    label_choice: str | None

    @cached_property
    def fingerprints(self) -> dict[str, str | None]:
        return {"train": self.train.fingerprint(), "test": self.test.fingerprint() if self.test else None}

    def checkpoint(self, path: Path, settings: dict[str, Any], every: float) -> CheckpointFile:
        """One that resumes only with this training set and these settings."""
        settings = settings | {"classes": ",".join(self.classes)}
        return CheckpointFile(path, str(self.fingerprints["train"]), settings, Pace(every))


def load_split(options: DataOptions, seed: int, cache: Path) -> Split:
    source = read_source(options.data, options, cache)
    train, test, labels = source.train, source.test, labels_of(source.train)
    classes = _chosen_classes(train.origin, find_classes(labels), options.classes)
    targets = encode(labels, classes)
    if options.classes is None:
        _check_discrete(train.origin, classes, targets)
    rows = np.flatnonzero(targets >= 0)
    if options.per_class is not None:
        rows = np.sort(np.concatenate([members[: options.per_class] for members in by_class(targets)]))
    if options.test is not None:
        test = read_labelled(source.schema, options.test, options.for_test_file, cache)
    elif test is not None and options.test_fraction:
        warn(f"{options.data} has its own test split, so --test-fraction was not used")
    elif test is None:
        held = _held_out(targets[rows], 0.2 if options.test_fraction is None else options.test_fraction, seed)
        rows, test = rows[~held], train.take(rows[held]) if held.any() else None
    if test is not None and options.classes is not None:
        test = only_classes(test, classes)
    if test is not None:
        labels_of(test)
    if len(rows) < len(train):
        train, targets = train.take(rows), targets[rows]
    return Split(train, targets, test, classes, source.schema, source.label_choice)


def read_labelled(schema: Schema, data: str, options: ReadOptions, cache: Path) -> Dataset:
    parts = list(stream_for(schema, data, options, cache, labelled=True))
    if not parts:
        raise InputError(f"{data}: the file holds no data")
    return parts[0] if len(parts) == 1 else concatenate(parts)


def labels_of(data: Dataset) -> Any:
    if data.labels is None:
        raise InputError(
            f"{data.origin}: has no labels, and only predict works without them "
            "(for a table, name their column with --label)"
        )
    return data.labels


def only_classes(data: Dataset, classes: Sequence[str]) -> Dataset:
    rows = np.flatnonzero(encode(labels_of(data), classes) >= 0)
    if not len(rows):
        raise InputError(f"{data.origin}: the test samples have none of the classes {listing(classes)}")
    return data.take(rows)


def by_class(targets: Indices) -> list[Indices]:
    return [np.flatnonzero(targets == target) for target in range(targets.max() + 1)]


def located(options: DataOptions) -> dict[str, Any]:
    """The options as a model stores them: with paths that hold in any working directory."""
    paths = {name: getattr(options, name) for name in ("data", "test")}
    whole = {
        name: str(Path(path).resolve())
        for name, path in paths.items()
        if path not in (None, "-") and not is_named(path)
    }
    return asdict(options) | whole


def _chosen_classes(origin: str, found: tuple[str, ...], wanted: tuple[str, ...] | None) -> tuple[str, ...]:
    if wanted is not None:
        positions = encode(wanted, found)
        if (positions < 0).any():
            absent = wanted[positions.argmin()]
            raise InputError(
                f"{origin}: --classes names {absent!r}, and no sample has that class; "
                f"the classes are {listing(found)}"
            )
        found = tuple(found[position] for position in dict.fromkeys(positions))
    if len(found) < 2:
        culprit = "--classes keeps" if wanted else "the labels have"
        raise InputError(
            f"{origin}: {culprit} only one class, {listing(found)}, and training needs at least two"
        )
    return found


def _check_discrete(origin: str, classes: tuple[str, ...], targets: Indices) -> None:
    counts, numbers = np.bincount(targets), [label.replace(",", ".") for label in classes]
    numeric, singles = all(map(is_number, numbers)), int((counts == 1).sum())
    fractions = numeric and not all(float(label).is_integer() for label in numbers)
    if fractions:
        continuous = len(classes) > 20 or (len(classes) > 4 and 2 * singles > len(classes))
    else:
        continuous = len(classes) > 20 and singles > len(classes) * (0.25 if numeric else 0.75)
    if continuous:
        raise InputError(
            f"{origin}: the labels look {'continuous' if numeric else 'like row ids'}, "
            f"with {len(classes):,} distinct values "
            f"in {len(targets):,} rows. kernelsvm predicts classes: choose another column with --label, "
            "or list the classes with --classes"
        )
    if 0 < singles < len(classes) and len(targets) >= 10:
        rare = [label for label, count in zip(classes, counts, strict=True) if count == 1]
        warn(f"{origin}: these classes have one sample each, and may be slips: {listing(rare)}")
    loose = Counter(label.casefold() for label in classes)
    if alike := [label for label in classes if loose[label.casefold()] > 1 and len(label) > 1]:
        warn(f"{origin}: these labels differ only in case, and are separate classes: {listing(alike)}")


def _held_out(targets: Indices, fraction: float, seed: int) -> np.ndarray:
    """A stratified share that leaves every class a training sample."""
    # RandomState's stream is frozen, so `evaluate` finds the same split under any later NumPy.
    rng, held = np.random.RandomState(seed % 2**32), np.zeros(len(targets), dtype=bool)
    counts = np.bincount(targets)
    quotas = np.diff(np.ceil(np.append(0, np.cumsum(counts)) * fraction - 1e-9)).astype(int)
    for members, quota in zip(by_class(targets), np.minimum(quotas, counts - 1), strict=True):
        held[rng.permutation(members)[:quota]] = True
    return held
