"""An HTML page that needs no network: tables, plots and pictures of samples, all inline."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass

from kernelsvm.report.escaping import visible
from kernelsvm.report.formats import Table
from kernelsvm.version import __version__


@dataclass(frozen=True)
class Picture:
    title: str
    png: bytes
    caption: str = ""

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Gallery:
    title: str
    caption: str
    pictures: list[Picture]


@dataclass(frozen=True)
class Bars:
    title: str
    caption: str
    shares: list[tuple[str, float]]
    """By name, the largest first."""


Section = Table | Picture | Gallery | Bars


def page(title: str, sections: Sequence[Section], notes: Sequence[str] = ()) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kernelsvm.report"),
        autoescape=True,
        finalize=lambda value: (
            visible(value) if isinstance(value, str) and not value.isprintable() else value
        ),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    kinds = [(type(section).__name__, section) for section in sections]
    return environment.get_template("page.html").render(
        title=title, sections=kinds, notes=notes, version=__version__
    )
