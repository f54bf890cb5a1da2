"""Plots of how good a model is. Like `plots`, import this only where one is drawn."""

from typing import Any

import numpy as np

from kernelsvm.commands.assessment import Assessment
from kernelsvm.report.html import Picture
from kernelsvm.report.plots import Figure, legend_label, png
from kernelsvm.splitting.operators import Vector

_MOST_CURVES = 10
_BINS, _LEAST_IN_A_BIN = 10, 10


def curves(found: Assessment, split: str) -> Picture | None:
    """The ROC curve, of two classes or of probabilities, and the calibration of those."""
    seen, has_probabilities = found.targets >= 0, found.probabilities is not None
    if len(np.unique(found.targets[seen])) < 2 or not (has_probabilities or len(found.classes) == 2):
        return None
    figure = Figure(figsize=(4.6 * (1 + has_probabilities), 4), layout="constrained")
    panels = figure.subplots(1, 1 + has_probabilities, squeeze=False)[0]
    caption = _draw_roc(panels[0], found, seen)
    if found.probabilities is not None:
        caption += _draw_calibration(panels[1], found.probabilities[seen], found.targets[seen])
    for axes in panels:
        axes.plot([0, 1], [0, 1], color="0.6", linewidth=0.8, linestyle="--", zorder=1)
        axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return Picture(
        f"ROC {'and calibration curves' if has_probabilities else 'curve'} ({split})", png(figure), caption
    )


def roc_curve(ranking: Vector, is_member: np.ndarray) -> tuple[Vector, Vector]:
    """The shares of the others and of the members that rank above each threshold."""
    order = np.argsort(-ranking, kind="stable")
    ends = np.r_[np.flatnonzero(np.diff(ranking[order])), len(order) - 1]
    members = np.r_[0, np.cumsum(is_member[order])[ends]]
    others = np.r_[0, ends + 1] - members
    return others / others[-1], members / members[-1]


def _draw_roc(axes: Any, found: Assessment, seen: np.ndarray) -> str:
    targets = found.targets[seen]
    shown = [1] if len(found.classes) == 2 else np.unique(targets).tolist()
    caption = (
        "ROC: how many of a class are found, against how many others are taken for it. Top left is best."
    )
    if len(shown) > _MOST_CURVES:
        shown = sorted(shown, key=lambda target: found.recall[target] or 0)[:_MOST_CURVES]
        caption += f" These are the {_MOST_CURVES} hardest classes."
    labels = [legend_label(found.classes[target], target + 1) for target in shown]
    for target in shown:
        ranking = found.scores if found.probabilities is None else found.probabilities[:, target]
        axes.plot(*roc_curve(ranking[seen], targets == target), linewidth=1.4)
    literal = [label.replace("$", r"\$").replace("_", "\u200b_") for label in labels]
    axes.legend(axes.lines[:], literal, frameon=False, loc="lower right", fontsize="small")
    axes.set(xlabel="false positive rate", ylabel="true positive rate")
    is_numbered = labels != [found.classes[target] for target in shown]
    return caption + " A number in the legend is the class's row in the table By class." * is_numbered


def _draw_calibration(axes: Any, probabilities: np.ndarray, targets: np.ndarray) -> str:
    """With two classes, of the second one's probability; with more, of all."""
    happened = targets[:, None] == np.arange(probabilities.shape[1])
    first = int(probabilities.shape[1] == 2)
    stated, happened = probabilities[:, first:].ravel(), happened[:, first:].ravel()
    count = int(np.clip(len(targets) // (2 * _LEAST_IN_A_BIN), 3, _BINS))
    bins = np.minimum((stated * count).astype(int), count - 1)
    sizes = np.bincount(bins)
    x, y = (np.bincount(bins, values)[sizes > 0] / sizes[sizes > 0] for values in (stated, happened))
    axes.errorbar(x, y, 2 * np.sqrt(x * (1 - x) / sizes[sizes > 0]), marker="o", markersize=4, elinewidth=0.8)
    axes.set(xlabel="stated probability", ylabel="share that came true")
    return " Calibration: true probabilities lie on the diagonal, or within a bar's length of it."


def importance_picture(shares: Vector, shape: list[int]) -> bytes:
    figure = Figure(figsize=(3.8, 3), layout="constrained")
    axes, by_pixel = figure.subplots(), shares.reshape(shape[0], shape[1], -1).sum(axis=2)
    figure.colorbar(axes.imshow(100 * by_pixel, cmap="Blues"), label="%")
    axes.set(xticks=[], yticks=[])
    return png(figure)
