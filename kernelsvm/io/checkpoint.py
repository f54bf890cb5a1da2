"""checkpoint.h5: the state of every class pair that has begun, and what run it belongs to."""

import json
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kernelsvm.declarations import flag_of
from kernelsvm.errors import InputError, warn
from kernelsvm.io.archive import read_archive, write_archive
from kernelsvm.splitting.loop import State

FORMAT_VERSION = 1
CHECKPOINT_NAME = "checkpoint.h5"


@dataclass
class Progress:
    pairs: dict[int, State] = field(default_factory=dict)
    seconds: float = 0.0


@dataclass
class CheckpointFile:
    path: Path
    fingerprint: str
    """Of the training data."""
    settings: dict[str, Any]
    """Those that must not change when a run resumes."""
    every: float = 5.0
    _next_due: float | None = None
    _warned: bool = False

    def save(self, progress: Progress) -> None:
        pairs = {str(index): state for index, state in progress.pairs.items()}
        tree = {
            "fingerprint": self.fingerprint,
            "settings": json.dumps(self.settings),
            "seconds": progress.seconds,
            "pairs": pairs,
        }
        write_archive(self.path, "checkpoint", FORMAT_VERSION, tree)

    def is_due(self) -> bool:
        if self._next_due is None:  # the first comes early, so that even a young run can resume
            self._next_due = time.monotonic() + min(self.every, 1.0)
        return time.monotonic() >= self._next_due

    def save_in_passing(self, progress: Progress) -> None:
        """A failure is no reason to end the run, and writing takes at most a tenth of its time."""
        began = time.monotonic()
        try:
            self.save(progress)
        except InputError as error:
            if not self._warned:
                warn(f"{error}. The run goes on without checkpoints")
            self._warned = True
        self._next_due = time.monotonic() + max(self.every, 10 * (time.monotonic() - began))

    def load(self) -> Progress:
        tree, _ = read_archive(self.path, "checkpoint", FORMAT_VERSION)
        advice = "; resume with the command that began the run, or start again with --force"
        if tree["fingerprint"] != self.fingerprint:
            raise InputError(f"{self.path}: the checkpoint comes from other training data{advice}")
        for name, stored in json.loads(tree["settings"]).items():
            if stored != (given := self.settings.get(name)):
                raise InputError(
                    f"{self.path}: the checkpoint comes from other settings: {flag_of(name)} was {stored} "
                    f"and is now {given}{advice}"
                )
        return Progress({int(index): state for index, state in tree["pairs"].items()}, tree["seconds"])
