"""A real Dask scheduler and worker processes, on loopback."""

import os
import socket
import subprocess
import sys

import distributed
import psutil
from support import wait_until

QUIET = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class LoopbackCluster:
    """Each process has a folder of its own, where the client's relative paths lead nowhere."""

    def __init__(self, folder):
        self.folder, self.address = folder, f"tcp://127.0.0.1:{free_port()}"
        self.processes = {}
        self.scheduler = self._start("scheduler", ["scheduler", "--host", self.address, *QUIET])
        self.client = distributed.Client(self.address, timeout=60, set_as_default=False)

    def __enter__(self):
        return self

    def __exit__(self, *details):
        self.client.close(timeout=2)
        for process in self.processes.values():
            kill(process)

    def workers(self):
        """What the scheduler knows of each, by name."""
        found = self.client.scheduler_info(n_workers=-1)["workers"]
        return {facts["name"]: facts | {"address": address} for address, facts in found.items()}

    def add_worker(self, *options, preamble=""):
        name = f"worker{len(self.processes)}"
        usual = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--memory-limit", "0", *QUIET]
        self._start(name, ["worker", self.address, "--name", name, *usual, *options], preamble)
        return name

    def await_workers(self, *names):
        wait_until(lambda: all(self.workers().get(name, {}).get("status") == "running" for name in names))

    def remove(self, name):
        kill(self.processes[name])
        wait_until(lambda: name not in self.workers())

    def have(self, count):
        """The names of exactly that many running workers, of which as few as possible are new."""
        names = sorted(self.workers())
        for name in names[count:]:
            self.remove(name)
        names = names[:count] + [self.add_worker() for _ in range(count - len(names))]
        self.await_workers(*names)
        return names

    def run(self, name, function):
        address = self.workers()[name]["address"]
        return self.client.run(function, workers=[address])[address]

    def busy_workers(self):
        tasks = self.client.run(lambda dask_worker: (dask_worker.name, len(dask_worker.active_keys)))
        return sorted(name for name, count in tasks.values() if count)

    def _start(self, name, arguments, preamble=""):
        (home := self.folder / name).mkdir()
        environment = os.environ | {"KERNELSVM_CACHE_DIR": str(home), "DASK_TEMPORARY_DIRECTORY": str(home)}
        script = f"{preamble}\nfrom distributed.cli.dask_{arguments[0]} import main\nmain()"
        with (home / "log").open("w") as log:
            command = [sys.executable, "-c", script, *arguments[1:]]
            self.processes[name] = subprocess.Popen(command, cwd=home, env=environment, stderr=log)
        return self.processes[name]


def kill(process):
    if process.poll() is None:
        for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
            member.kill()
    process.wait()
