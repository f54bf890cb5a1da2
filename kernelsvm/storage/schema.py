"""How a model's input is laid out."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Schema:
    """What training settled about the input. It is stored in the model, and never guessed again."""

    format: str
    features: int
    columns: list[str] | None = None
    """The features' names."""
    label_column: str | None = None
    ignored_columns: list[str] = field(default_factory=list)
    table_width: int | None = None
    label_position: int | None = None
    ignored_positions: list[int] = field(default_factory=list)
    index_base: int | None = None
    image_shape: list[int] | None = None
