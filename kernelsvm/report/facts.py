"""The lines of a summary that say what was read, and how good the model is."""

from kernelsvm.commands.assessment import Assessment, Quality
from kernelsvm.commands.data import Split
from kernelsvm.report.formats import Table, percent

Facts = list[tuple[str, str | None]]
"""Names and values. One without a value is not shown."""


def data_facts(name: str, split: Split) -> Facts:
    size = f"{len(split.train):,} training samples, {split.schema.features:,} features"
    return [("data", f"{name}: {size}, {len(split.classes)} classes"), ("labels", split.label_choice)]


def error_facts(quality: Quality) -> Facts:
    return [
        ("train errors", errors_of(quality.train)),
        ("test errors", errors_of(quality.test) if quality.test else "no test set"),
    ]


def errors_of(assessment: Assessment) -> str:
    return f"{len(assessment.wrong):,} of {len(assessment.targets):,} ({percent(assessment.error_rate)})"


def evaluation_facts(assessment: Assessment) -> Table:
    return Table("", [], [("errors", errors_of(assessment))], text_columns=2)
