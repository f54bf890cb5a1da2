"""How a caller watches a fit, and stops it."""

from collections.abc import Callable

from kernelsvm.splitting.loop import Run, State


class Monitor:
    """This one sees nothing and never asks to stop."""

    def stop_requested(self) -> bool:
        return False

    def tasks(self, what: str, done: int, total: int) -> None:
        """Progress through class pairs, folds, sweep points or runs."""

    def epoch(self, run: Run, snapshot: Callable[[], State]) -> None:
        """`snapshot` returns a state that the pair can resume from."""
