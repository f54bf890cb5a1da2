"""Choosing a run folder, without losing what is in it."""

import contextlib
import itertools
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kernelsvm.commands.settings import RunOptions
from kernelsvm.errors import InputError
from kernelsvm.storage.atomic import make_writable_folder, remove_leftovers
from kernelsvm.storage.checkpoint import CHECKPOINT_NAMES
from kernelsvm.storage.model_file import MODEL_NAME

SUMMARY_NAME = "summary.json"


@contextlib.contextmanager
def claimed(options: RunOptions, command: str, resume: bool = False) -> Iterator[Path]:
    """A writable folder. If it is new and the command leaves it empty, it is removed again."""
    if resume and (options.out is None or options.force):
        raise InputError("--resume needs --out, the folder of the run to continue, and excludes --force")
    folder = _new_folder(command) if options.out is None else Path(options.out).expanduser()
    is_new = options.out is None or not folder.exists()
    if resume and not (folder / CHECKPOINT_NAMES[command]).exists():
        summary = read_summary(folder)
        why = "its run is complete" if summary and not _has_checkpoint(folder) else "start without --resume"
        raise InputError(f"{folder}: holds no checkpoint of {command} to resume from; {why}")
    if not (resume or options.force):
        check_vacant(folder)
    make_writable_folder(folder)
    remove_leftovers(folder, older_than=0)
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            for empty in (folder, folder.parent)[: is_new + (options.out is None)]:
                empty.rmdir()


def read_summary(folder: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads((folder / SUMMARY_NAME).read_bytes())
    except (OSError, ValueError):
        return None
    return summary if isinstance(summary, dict) else None


def check_vacant(folder: Path) -> None:
    summary = read_summary(folder)
    unfinished = summary is None or summary.get("stop_reason") == "interrupted" or summary.get("interrupted")
    if unfinished and _has_checkpoint(folder):
        raise InputError(
            f"{folder}: holds an interrupted run; continue it with --resume, or overwrite it with --force"
        )
    if (folder / SUMMARY_NAME).exists() or (folder / MODEL_NAME).exists():
        raise InputError(
            f"{folder}: holds a finished run; choose another --out, or overwrite it with --force"
        )


def _has_checkpoint(folder: Path) -> bool:
    return any((folder / name).exists() for name in CHECKPOINT_NAMES.values())


def _new_folder(command: str) -> Path:
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{command}"
    make_writable_folder(Path("runs"))
    for attempt in itertools.count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder
