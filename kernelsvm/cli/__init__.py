"""The command line: parse, call, render, choose the exit code."""

import sys
from collections.abc import Sequence
from typing import NoReturn

from kernelsvm.cli.signals import Signals
from kernelsvm.errors import Interrupted


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    with Signals() as signals:  # before the slow imports, so that an early Ctrl-C shows no traceback
        try:
            from kernelsvm.cli.app import run

            code = run(arguments, signals)
        except (Interrupted, Exception):
            if not signals.received:  # otherwise a library may have wrapped the interruption in its own error
                raise
            print("Interrupted.", file=sys.stderr)
            code = signals.exit_code
    sys.exit(code)
