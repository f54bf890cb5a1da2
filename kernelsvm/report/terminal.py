"""Results on stdout; progress, warnings and errors on stderr. Users' text is never read as markup."""

import os
import sys
from typing import Any

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from kernelsvm.report.escaping import visible
from kernelsvm.report.formats import Table, to_json


class _QuietOnClosedPipe(Console):
    def on_broken_pipe(self) -> None:
        self.quiet = True
        discard(self.file)


def discard(stream: Any) -> None:
    """Send a closed pipe's remaining output nowhere, so that Python's last flush is silent too."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Terminal:
    def __init__(self, json: bool = False, quiet: bool = False) -> None:
        self.json, self.quiet = json, quiet
        self.out, self.err = (
            _QuietOnClosedPipe(stderr=stderr, highlight=False, markup=False, emoji=False)
            for stderr in (False, True)
        )
        if not self.out.is_terminal:
            self.out.width = 500  # a log has no edge to wrap at

    def result(self, summary: dict[str, Any], *parts: Table | str) -> None:
        if self.json:
            try:
                sys.stdout.write(to_json(summary))
                sys.stdout.flush()
            except BrokenPipeError:
                discard(sys.stdout)
        elif not self.quiet:
            for position, part in enumerate(parts):
                if position:
                    self.out.line()
                if isinstance(part, Table):
                    self._show(part)
                else:
                    self.out.print(Text(visible(part)), soft_wrap=True)

    def message(self, kind: str, text: str, style: str = "bold red") -> None:
        self.err.print(Text.assemble((f"{kind}: ", style), visible(text)), soft_wrap=True)

    def _show(self, table: Table) -> None:
        if table.title:
            self.out.print(Text(table.title, "bold"), soft_wrap=True)
        shown = rich.table.Table(
            box=box.SIMPLE_HEAD,
            show_header=bool(table.header),
            show_edge=False,
            pad_edge=False,
            collapse_padding=True,
        )
        for column, name in enumerate(table.header or [""] * len(table.rows[0])):
            is_text = column < table.text_columns
            # Where the terminal is narrow, text folds and figures stay whole.
            whole = max((len(row[column]) for row in table.rows), default=0)
            shown.add_column(
                Text(visible(name)),
                justify="left" if is_text else "right",
                overflow="fold",
                min_width=whole if not is_text or whole <= 12 else None,
                style="cyan" if column == 0 and not table.header else "",
            )
        for at, row in enumerate(table.rows):
            shown.add_row(
                *(
                    Text(visible(cell), "bold" if (at, column) in table.marked else "")
                    for column, cell in enumerate(row)
                )
            )
        self.out.print(shown)
