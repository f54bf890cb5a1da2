"""--jobs, and a real Dask scheduler with two worker processes on loopback."""

import functools
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import distributed
import numpy as np
import pytest
from support import SIX_PAIRS, SMALL, WINE, begun_tasks, coefficients, start, wait_until

from kernelsvm.executors import open_executor
from kernelsvm.monitor import Monitor


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path):
    """Each worker has a folder of its own, where the client's relative paths lead nowhere."""
    address, processes = f"tcp://127.0.0.1:{free_port()}", []
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [
        "worker",
        address,
        "--host",
        "127.0.0.1",
        "--nthreads",
        "1",
        "--no-nanny",
        "--memory-limit",
        "0",
        *quiet,
    ]
    for number, arguments in enumerate([["scheduler", "--host", address, *quiet], worker, worker]):
        (home := tmp_path / f"node{number}").mkdir()
        environment = os.environ | {"KERNELSVM_CACHE_DIR": str(home), "DASK_TEMPORARY_DIRECTORY": str(home)}
        command = [sys.executable, "-m", "dask", *arguments]
        processes.append(subprocess.Popen(command, cwd=home, env=environment, stderr=subprocess.DEVNULL))
    try:
        with distributed.Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def results(cli, *where):
    Path("wine.csv").write_bytes(WINE.read_bytes())
    Path("b.toml").write_text("data = 'wine.csv'\n[matrix]\npenalty = ['l1', 'l2']\nC = [1, 9]\n")
    common = ["--json", "--no-report", "--force", *where]
    cli.train("wine.csv", *where)
    return (
        coefficients("run").tolist(),
        cli("tune", "wine.csv", "--C-grid", "1,9", "--sigma", 1, "--folds", 2, *common).json["grid"],
        [
            run["objective"]
            for run in cli(
                "sweep-gamma", *SMALL, "--max-epochs", 5, "--schedules", "stoch-3,det", *common
            ).json["runs"]
        ],
        [run["train"]["objective"] for run in cli("batch", "b.toml", *common).json["runs"]],
    )


def test_jobs_and_a_cluster_give_the_serial_results(cli, cluster):
    assert results(cli) == results(cli, "--jobs", 2) == results(cli, "--scheduler", cluster[0])


def test_a_worker_killed_mid_run_loses_nothing(cli, cluster):
    address, (_, victim, _) = cluster
    options = [*SIX_PAIRS, "--max-epochs", 2500]
    process = start("train", *options, "--scheduler", address, "--out", "remote", "--no-report")
    wait_until(lambda: list(Path("node1").glob("gram-*.h5")))
    victim.kill()
    err = process.communicate()[1]
    assert process.returncode == 0, err
    cli.train(*options)
    np.testing.assert_array_equal(coefficients("remote"), coefficients("run"))


def test_a_killed_client_frees_the_cluster_and_leaves_a_checkpoint(cli, cluster):
    Path("b.toml").write_text("per-class = 20\nsolver = 'fbf'\ntol = 0\nmax-epochs = 100_000_000\n[runs.a]\n")
    where = ["--scheduler", cluster[0], "--no-report"]
    process = start("batch", "b.toml", *where, "--out", "out", "--checkpoint-every", 0.05)
    wait_until(lambda: begun_tasks("out/runs/a"))
    process.kill()
    process.communicate()
    with distributed.Client(cluster[0], set_as_default=False) as client:
        wait_until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values()))
        held = functools.partial(
            client.run_on_scheduler, lambda dask_scheduler: dask_scheduler.extensions["variables"].variables
        )
        wait_until(lambda: not held())
    options = ["--per-class", 20, "--solver", "fbf", "--tol", 0]
    options += ["--max-epochs", begun_tasks("out/runs/a")["0"]["run"]["epochs"] + 50]
    cli("train", *options, *where, "--out", "out/runs/a", "--resume")
    cli.train(*options)
    np.testing.assert_array_equal(coefficients("out/runs/a"), coefficients("run"))


def test_an_interrupt_reaches_the_cluster_and_a_lost_scheduler_is_named(cluster):
    address, (scheduler, _, _) = cluster
    for sigma in (1, 2):
        options = ["--solver", "fbf", "--tol", 0, "--max-time", 100, "--sigma", sigma, "--json"]
        process = start("train", *SMALL, *options, "--scheduler", address)
        wait_until(lambda sigma=sigma: len(list(Path().glob("node*/gram-*.h5"))) == sigma)
        process.terminate() if sigma == 1 else scheduler.kill()
        out, err = process.communicate(timeout=90)
        assert "Traceback" not in err
        if sigma == 1:
            assert process.returncode == 143 and json.loads(out)["epochs"] > 0
        else:
            assert process.returncode == 2 and "was lost" in err


def test_data_travels_once_and_exclusive_tasks_never_overlap(cluster):
    def work(shared, task, monitor):
        import os
        import time

        began = time.time()
        time.sleep(0.1)
        shared.append(task)
        return os.getpid(), len(shared), began, time.time()

    with open_executor(Monitor(), scheduler=cluster[0]) as executor:
        together = [outcome for _, outcome in executor.map(work, [], range(6))]
        alone = sorted(outcome[2:] for _, outcome in executor.map(work, [], range(3), exclusive=True))
    workers = {pid for pid, *_ in together}
    assert (
        len(workers) == 2
        and sum(max(n for pid, n, *_ in together if pid == worker) for worker in workers) == 6
    )
    assert np.all(np.diff(np.ravel(alone)) > 0)


def test_jobs_divide_the_cores(monkeypatch):
    def threads(shared, task, monitor):
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_info

        return max(library["num_threads"] for library in threadpool_info())

    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    with open_executor(Monitor(), jobs=2) as executor:
        assert sum(count for _, count in executor.map(threads, None, range(2))) <= max(2, os.cpu_count())


def test_an_unreachable_scheduler(cli):
    cli.refuses(
        "train",
        "--scheduler",
        address := f"tcp://127.0.0.1:{free_port()}",
        saying=[address, "can't be reached"],
    )
