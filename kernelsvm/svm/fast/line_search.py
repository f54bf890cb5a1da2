"""Exact minimisation of a sum of hinges along one direction."""

import numpy as np

from kernelsvm.splitting.operators import Vector


def lowest_point(kinks: Vector, costs: Vector, pull: float) -> float:
    """Where a function is least whose slope starts at −pull and rises by costᵢ at kinkᵢ."""
    order = np.argsort(kinks)
    slopes, slack = np.cumsum(costs[order]) - pull, 1e-12 * abs(pull)
    ends = np.searchsorted(slopes, [-slack, slack]).clip(max=len(order) - 1)
    return float(kinks[order[ends]].mean())  # the middle, where the minimum is a flat stretch


def best_multiple(margins: Vector, costs: Vector, norm: float) -> float:
    """The t > 0 that minimises Σ costᵢ max(0, 1 − t·marginᵢ) + t·norm, or 1 if there is none."""
    pull, right = float(costs @ margins) - norm, margins > 1e-100
    if pull <= 0 or not right.any():
        return 1.0
    return lowest_point(1 / margins[right], (costs * margins)[right], pull)
