"""The files of train, tune and evaluate. summary.json comes last: it marks a folder as finished."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy import sparse

from kernelsvm.commands.assessment import Assessment
from kernelsvm.commands.data import labels_of
from kernelsvm.commands.evaluate import evaluation_summary
from kernelsvm.commands.run_folder import SUMMARY_NAME
from kernelsvm.commands.train import TrainResult
from kernelsvm.commands.tune import Search
from kernelsvm.report import facts, tables
from kernelsvm.report.formats import Table, records_to_csv, to_csv, to_json
from kernelsvm.report.html import Gallery, Picture, Section, page
from kernelsvm.report.traces import summed, trace_csv
from kernelsvm.storage.atomic import write_file
from kernelsvm.svm.solvers import solver_of

REPORT_NAME = "report.html"
_EXAMPLES = 10


def write_run(result: TrainResult, report: bool, search: Search | None = None) -> None:
    folder, record = result.folder, result.record()
    write_file(folder / "trace.csv", trace_csv(result.fit))
    _write_misclassified(folder, {"train": result.quality.train, "test": result.quality.test})
    if search is not None:
        record |= search.summary()
        write_file(folder / "tune.csv", records_to_csv(record["grid"]))
    if report:
        write_file(folder / REPORT_NAME, _run_page(result, search))
    else:
        (folder / REPORT_NAME).unlink(missing_ok=True)  # it would describe the run that this one replaced
    write_file(folder / SUMMARY_NAME, to_json(record, indent=2))


def write_evaluation(folder: Path, assessment: Assessment, image_shape: list[int] | None) -> None:
    _write_misclassified(folder, {"test": assessment})
    sections = [facts.evaluation_facts(assessment), *_quality(assessment, "test", image_shape)]
    write_file(folder / REPORT_NAME, page(f"kernelsvm evaluate: {assessment.data.origin}", sections))
    write_file(folder / SUMMARY_NAME, to_json(evaluation_summary(assessment), indent=2))


def _write_misclassified(folder: Path, splits: Mapping[str, Assessment | None]) -> None:
    rows: list[tuple[object, ...]] = [("split", "index", "true", "predicted", "score")]
    for split, found in splits.items():
        if found is not None:
            rows += [(split, *_mistake(found, at), float(found.scores[at])) for at in found.wrong.tolist()]
    write_file(folder / "misclassified.csv", to_csv(rows))


def _mistake(found: Assessment, at: int) -> tuple[int, str, str]:
    return found.data.index_of(at), labels_of(found.data)[at], found.classes[found.predicted[at]]


def _run_page(result: TrainResult, search: Search | None) -> str:
    from kernelsvm.report import plots

    fitted, sections = result.fit, list[Section]([tables.run_facts(result)])
    if search is not None:
        write_file(result.folder / "heatmap.png", heat_map := plots.heat_map(search))
        sections += [
            tables.search_table(search),
            Picture("Heat map", heat_map, "The model is refitted with the boxed values."),
        ]
    if trace := summed(list(fitted.solved.traces())):
        caption = "The optimum lies between the objective and the lower bound."
        caption += " Class pairs are summed, epoch by epoch." * (len(fitted.model.classes) > 2)
        epochs = solver_of(fitted.options).epoch_name
        sections.append(Picture("Convergence", plots.run_plot(trace, epochs), caption))
    sections += _quality(
        result.quality.test or result.quality.train,
        "test" if result.quality.test else "train",
        result.job.split.schema.image_shape,
    )
    sections.append(tables.settings_table(result.job.settings))
    title = f"kernelsvm {'tune' if search else 'train'}: {Path(result.job.data.data).name}"
    return page(title, sections, list(filter(None, [*fitted.notes, fitted.shortfall])))


def _quality(found: Assessment, split: str, image_shape: list[int] | None) -> list[Section]:
    sections: list[Section] = [tables.confusion(found, split), tables.per_class(found)]
    seen = np.flatnonzero(found.targets >= 0)
    worst = seen[np.argsort(found.margins[seen], kind="stable")[:_EXAMPLES]]
    if image_shape is None or sparse.issparse(found.data.samples):
        rows = [[*map(str, _mistake(found, at)), f"{found.margins[at]:.3f}"] for at in worst]
        return [
            *sections,
            Table(f"Worst classified samples ({split})", ["index", "true", "predicted", "margin"], rows, 3),
        ]
    nearest = seen[np.argsort(np.abs(found.margins[seen] - 1), kind="stable")]
    each = max(1, _EXAMPLES // len(found.classes))
    best = np.concatenate(
        [nearest[found.targets[nearest] == target][:each] for target in range(len(found.classes))]
    )
    for title, caption, chosen in (
        (
            "Best",
            "Margins nearest to the target, 1. Each shows the true and the predicted class.",
            best[: 2 * _EXAMPLES],
        ),
        ("Worst", "The lowest margins. Below 0, the sample is on the wrong side.", worst),
    ):
        sections.append(
            Gallery(
                f"{title} classified samples ({split})",
                caption,
                [_picture(found, at, image_shape) for at in chosen],
            )
        )
    return sections


def _picture(found: Assessment, at: int, shape: list[int]) -> Picture:
    from kernelsvm.report.plots import sample_picture

    index, true, predicted = _mistake(found, at)
    return Picture(
        f"{true} → {predicted}",
        sample_picture(found.data.samples[at], shape),
        f"#{index}: {found.margins[at]:.2f}",
    )
