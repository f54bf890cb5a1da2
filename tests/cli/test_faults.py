"""A hostile environment, around real processes."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import SMALL, WINE, coefficients, start, wait_until

from kernelsvm.storage.archive import read_archive

PLAIN = ["--solver", "fbf", "--max-epochs", 3, "--no-report"]


def run_with(preamble, *arguments):
    script = f"{preamble}\nfrom kernelsvm.cli import main\nmain()"
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True
    )


def test_a_kill_at_any_moment_leaves_a_whole_file():
    writer = (
        "import itertools, pathlib, numpy; from kernelsvm.storage.archive import write_archive\n"
        "for n in itertools.count(): write_archive(pathlib.Path('f.h5'), "
        "'model', 1, {'a': numpy.full(10**6, n)})"
    )

    def is_stopped_within_a_write():
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        if list(Path().glob(".f.h5.*.tmp")):
            return True
        process.send_signal(signal.SIGCONT)
        return False

    for delay in (None, 0.007, 0.019, 0.031):
        Path("f.h5").unlink(missing_ok=True)
        process = subprocess.Popen([sys.executable, "-c", writer])
        wait_until(Path("f.h5").exists)
        wait_until(is_stopped_within_a_write) if delay is None else time.sleep(delay)
        process.kill()
        process.wait()
        assert np.ptp(read_archive(Path("f.h5"), "model", 1)[0]["a"]) == 0
    assert list(Path().glob(".f.h5.*.tmp")), "no kill came in the middle of a write"


def test_a_kill_while_overwriting_a_run_leaves_the_old_model(cli):
    cli.train(*SMALL)
    before = coefficients("run")
    killed = run_with(
        "import os; os.fsync = lambda _: os.kill(os.getpid(), 9)",
        "train",
        *SMALL,
        "-C",
        9,
        "--out",
        "run",
        "--force",
    )
    assert killed.returncode == -9
    np.testing.assert_array_equal(coefficients("run"), before)
    cli.train(*SMALL, "-C", 9)
    assert not list(Path("run").glob(".*"))


def test_four_processes_fill_one_cache_entry():
    processes = [start("train", "--per-class", 700, *PLAIN) for _ in range(4)]
    assert all("cache" not in process.communicate()[1] and process.returncode == 0 for process in processes)
    assert len(list(Path("cache").iterdir())) == 1
    assert (
        len({coefficients(run).tobytes() for run in Path("runs").iterdir()}) == 1
        and len(list(Path("runs").iterdir())) == 4
    )


def test_locks_are_never_needed(cli, monkeypatch):
    """HDF5 is told to insist on locks, and can't get them, because this test holds them all."""
    import fcntl

    cli.train(*SMALL, *PLAIN)
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "TRUE")
    held = [path.open("rb") for path in Path().glob("*/*.h5")]
    for file in held:
        fcntl.flock(file, fcntl.LOCK_EX)
    assert subprocess.run(
        [sys.executable, "-c", "import h5py; h5py.File('run/model.h5')"], capture_output=True
    ).returncode
    for arguments in (["evaluate", "run"], ["train", *SMALL, *PLAIN, "--out", "run", "--resume"]):
        process = start(*arguments)
        assert "cache" not in process.communicate()[1] and process.returncode == 0
    for file in held:
        file.close()


def test_a_full_disk(cli):
    cli.train(WINE)
    before = {path.name: path.read_bytes() for path in Path("run").iterdir()}
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))  # noqa: E731
    process = start(
        "train",
        *SMALL,
        "--solver",
        "douglas-rachford",
        "--out",
        "run",
        "--force",
        "--quiet",
        preexec_fn=limit,
    )
    err = process.communicate()[1]
    assert (
        process.returncode == 2
        and err.startswith("Error: run/model.h5: can't be written")
        and err.count("\n") == 1
    )
    assert {path.name: path.read_bytes() for path in Path("run").iterdir()} == before
    assert not list(Path("cache").iterdir())


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output(cli):
    cli.train(WINE)
    with Path("/dev/full").open("w") as full:
        process = start("predict", "run", WINE, stdout=full)
        assert (
            process.communicate()[1] == "Error: the output: No space left on device\n"
            and process.returncode == 2
        )


def test_an_unwritable_folder_is_found_before_training():
    Path("file").touch()
    process = start("train", "--solver", "fbf", "--out", "file/run")
    (message,) = process.communicate()[1].splitlines()
    assert process.returncode == 2 and "file/run: can't be written" in message and not Path("cache").exists()


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["predict", "run", WINE], 0),
        (["evaluate", "run", "--max-error", 0], 1),
        (["evaluate", "run", "--json"], 0),
        (["--help"], 0),
    ],
)
def test_a_closed_pipe_is_quiet(cli, arguments, code):
    assert cli.train(WINE, "-C", 0.03)["test"]["errors"]
    reader, writer = os.pipe()
    os.close(reader)
    process = start(*arguments, stdout=writer)
    os.close(writer)
    err = process.communicate()[1]
    assert process.returncode == code and (
        err.startswith("Gate failed") and err.count("\n") == 1 if code else err == ""
    )


@pytest.mark.parametrize(
    ("preamble", "cause"),
    [
        ("import sys; sys.modules['rich'] = None", "ModuleNotFoundError"),
        ("import numpy; numpy.bincount = lambda *_, **__: {}['two\\nlines']", "KeyError"),
        (
            "import asyncio, numpy\ndef fail(*_, **__): raise asyncio.CancelledError('a\\n\\x1b[2Jb')\n"
            "numpy.bincount = fail",
            r"CancelledError: a \x1b[2Jb",
        ),
    ],
)
def test_an_unexpected_error_is_one_line_and_no_failed_gate(monkeypatch, preamble, cause):
    monkeypatch.delenv("KERNELSVM_TRACEBACK", raising=False)
    done = run_with(preamble, "train", WINE)
    (message,) = done.stderr.splitlines()
    assert done.returncode == 2 and cause in message and "KERNELSVM_TRACEBACK=1" in message


def test_the_traceback_can_be_had(cli, monkeypatch):
    monkeypatch.setenv("KERNELSVM_TRACEBACK", "1")
    monkeypatch.setattr("kernelsvm.cli.app.run", lambda *_: 1 / 0)
    assert "Traceback (most recent call last)" in cli("train", code=2).err
