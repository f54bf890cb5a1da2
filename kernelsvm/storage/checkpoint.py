"""Checkpoints: the state of every task that has begun, and what run it belongs to."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kernelsvm.declarations import flag_of
from kernelsvm.errors import InputError, warn
from kernelsvm.pace import Pace
from kernelsvm.splitting.loop import State
from kernelsvm.storage.archive import read_archive, write_archive

FORMAT_VERSION = 1
CHECKPOINT_NAMES = {"train": "checkpoint.h5", "tune": "checkpoint-tune.h5", "sweep": "checkpoint-sweep.h5"}
"""Their tasks are class pairs, folds and sweep points. The refit of tune keeps train's checkpoint."""


@dataclass
class Progress:
    tasks: dict[int, State] = field(default_factory=dict)
    seconds: float = 0.0


Keep = Callable[[Callable[[], Progress]], None]
"""Is offered the progress so far, and takes it if it wants to."""


@dataclass
class CheckpointFile:
    path: Path
    fingerprint: str
    """Of the training data."""
    settings: dict[str, Any]
    """Those that must not change when a run resumes."""
    pace: Pace
    _warned: bool = False

    def save(self, progress: Progress) -> None:
        tree = {
            "fingerprint": self.fingerprint,
            "settings": json.dumps(self.settings),
            "seconds": progress.seconds,
            "tasks": {str(index): state for index, state in progress.tasks.items()},
        }
        write_archive(self.path, "checkpoint", FORMAT_VERSION, tree)

    def keep(self, progress: Callable[[], Progress]) -> None:
        """Saves if it is time to. A failure is no reason to end the run."""
        if not self.pace.is_due():
            return
        with self.pace.turn():
            try:
                self.save(progress())
            except InputError as error:
                if not self._warned:
                    warn(f"{error}. The run goes on without checkpoints")
                self._warned = True

    def load(self) -> Progress:
        tree, _ = read_archive(self.path, "checkpoint", FORMAT_VERSION)
        advice = "; resume with the command that began the run, or start again with --force"
        if tree["fingerprint"] != self.fingerprint:
            raise InputError(f"{self.path}: the checkpoint comes from other training data{advice}")
        given = json.loads(json.dumps(self.settings))
        for name, stored in json.loads(tree["settings"]).items():
            if stored != given.get(name):
                raise InputError(
                    f"{self.path}: the checkpoint comes from other settings: {flag_of(name)} was {stored} "
                    f"and is now {given.get(name)}{advice}"
                )
        return Progress({int(index): state for index, state in tree["tasks"].items()}, tree["seconds"])

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
