"""Predictions as lines."""

from collections.abc import Sequence

from kernelsvm.commands.predict import Predictions
from kernelsvm.report.escaping import visible
from kernelsvm.report.formats import to_csv


def prediction_lines(part: Predictions, classes: Sequence[str], scores: bool, as_csv: bool) -> bytes:
    """Bare labels are exactly the user's. Anything that a spreadsheet may open is quoted and escaped."""
    names = list(map(visible, classes))
    labels = [names[target] for target in part.predicted.tolist()]
    if scores:
        rows = zip(labels, part.scores.tolist(), strict=True)
        return to_csv([label, *(f"{score:.10g}" for score in row)] for label, row in rows).encode()
    return (
        to_csv([label] for label in labels) if as_csv else "".join(label + "\n" for label in labels)
    ).encode()
