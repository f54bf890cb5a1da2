"""How a model's input is laid out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from kernelsvm.svm.encoding.encoder import Encoding
from kernelsvm.svm.encoding.table import Heading
from kernelsvm.svm.samples import Indices


@dataclass(frozen=True)
class Schema:
    """What training settled about the input. It is stored in the model, and never guessed again.

    Inputs are the columns that the model uses. Features are what the encoding makes of them.
    """

    format: str
    features: int
    columns: list[str] | None = None
    """The inputs' names."""
    label_column: str | None = None
    ignored_columns: list[str] = field(default_factory=list)
    table_width: int | None = None
    label_position: int | None = None
    ignored_positions: list[int] = field(default_factory=list)
    index_base: int | None = None
    image_shape: list[int] | None = None
    # Format-1 pickles lack the fields below, and find these defaults on the class.
    encoding: Encoding | None = None
    """Without one, the inputs are the features, and a gap is an error."""
    ignored_reasons: list[str] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.encoding, dict):
            object.__setattr__(self, "encoding", Encoding.from_json(self.encoding))

    @classmethod
    def of_table(
        cls, heading: Heading, encoding: Encoding, label: int | None, ignored: Mapping[int, str]
    ) -> Self:
        """`ignored` gives the reason for each column that is left out."""
        names, left_out = heading.names, sorted(ignored)
        inputs = [at for at in range(heading.width) if at != label and at not in ignored]
        return cls(
            "table",
            encoding.features,
            columns=names and [names[at] for at in inputs],
            label_column=names[label] if names and label is not None else None,
            ignored_columns=[names[at] for at in left_out] if names else [],
            table_width=heading.width,
            label_position=label,
            ignored_positions=left_out,
            encoding=encoding,
            ignored_reasons=[ignored[at] for at in left_out],
        )

    @property
    def inputs(self) -> int:
        return self.features if self.encoding is None else self.encoding.inputs

    @property
    def input_positions(self) -> list[int]:
        """Where the inputs stood in training."""
        unused = {self.label_position, *self.ignored_positions}
        return [at for at in range(self.table_width or self.inputs) if at not in unused]

    @property
    def input_names(self) -> list[str]:
        """A column without a name goes by its index from 0."""
        return _names(self.columns, self.input_positions)

    @property
    def input_of_feature(self) -> Indices:
        """For each feature, its position in `input_names`."""
        return np.arange(self.features) if self.encoding is None else self.encoding.input_of_feature

    @property
    def left_out(self) -> dict[str, str]:
        """Why each column that is no input was left out, by its name."""
        names = _names(self.ignored_columns, self.ignored_positions)
        return dict(zip(names, self.ignored_reasons or [""] * len(names), strict=True))

    def column_roles(self) -> dict[str, Any]:
        """A table's columns by what they were taken for. Dates are among the numeric ones."""
        names, categories = self.input_names, self.encoding.categories if self.encoding else []
        categorical = {column.input for column in categories}
        place = self.label_position
        return {
            "label": self.label_column or (None if place is None else str(place)),
            "numeric": [name for input, name in enumerate(names) if input not in categorical],
            "categorical": [names[input] for input in sorted(categorical)],
            "ignored": list(self.left_out),
        }


def _names(titles: list[str] | None, positions: list[int]) -> list[str]:
    return [title or str(at) for title, at in zip(titles or [""] * len(positions), positions, strict=True)]
