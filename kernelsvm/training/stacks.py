"""Which class pairs are small enough to be solved together, and in which groups."""

import numpy as np

from kernelsvm.svm.samples import Indices

_GROUP = 400
"""Samples in a run of small classes. Two runs make a tile: larger ones save calls and waste values."""
_PACKED = 3_000_000
"""The most kernel values in a stack of several pairs."""


def plan_stacks(class_sizes: Indices, largest_pair: float, run_size: int = _GROUP) -> list[Indices]:
    """The positions of the pairs in each stack, the heaviest stack first. Larger pairs are in none."""
    group_of, group, filled = np.zeros(len(class_sizes), dtype=np.intp), 0, 0
    for target, size in enumerate(class_sizes.tolist()):
        group, filled = (group + 1, size) if filled + size > run_size else (group, filled + size)
        group_of[target] = group
    first, second = np.triu_indices(len(class_sizes), 1)
    sizes = class_sizes[first] + class_sizes[second]
    tile_of = group_of[first] * (group + 1) + group_of[second]
    small = np.flatnonzero(sizes <= largest_pair)
    small = small[np.argsort(tile_of[small], kind="stable")]
    stacks = []
    for tile in np.split(small, np.flatnonzero(np.diff(tile_of[small])) + 1) if len(small) else ():
        parts = min(len(tile), 1 + np.square(sizes[tile]).sum() // _PACKED)
        stacks += np.array_split(tile, parts) if parts > 1 else [tile]
    return sorted(stacks, key=lambda pairs: -np.square(sizes[pairs]).sum())
