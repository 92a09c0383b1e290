import os
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from helpers import CARAVAN, NMR, ROOT, caravan, contents, noisy, posix_only, write_signals
from processes import PIPES
from scipy.io import savemat

from caravan_cli.runs import cluster

distributed = pytest.importorskip("distributed")


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "_TIMEOUT_SECONDS", 0.2)
    monkeypatch.setattr(cluster.logging, "disable", lambda: None)
    done = caravan("denoise", NMR, "--scheduler", free_address(), status=1)
    assert done.stderr.count("\n") == 1
    assert "no Dask scheduler answers" in done.stderr


class Cluster(ExitStack):
    """A scheduler and its workers, in a folder where the inputs' names lead nowhere."""

    def __init__(self, workers, **environment):
        super().__init__()
        Path("elsewhere").mkdir()
        self.address = free_address()
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

        def dask(*command):
            options = {"cwd": "elsewhere", "env": os.environ | environment}
            return self.start(sys.executable, "-m", "dask", *command, *quiet, **options)

        self.scheduler = dask("scheduler", "--host", self.address)
        alone = ["--host", "127.0.0.1", "--no-nanny", "--nthreads", "1"]
        self.workers = [dask("worker", self.address, *alone) for _ in range(workers)]
        with distributed.Client(self.address, timeout=60) as client:
            client.wait_for_workers(workers, timeout=60)

    def start(self, *command, stderr=subprocess.DEVNULL, **options):
        process = self.enter_context(subprocess.Popen(command, stderr=stderr, **options))
        self.callback(process.kill)
        return process

    def denoise(self, out, until):
        """A batch, once it has that many results."""
        command = [*CARAVAN, "denoise", "in", "-q", "--out-dir", out, "--scheduler", self.address]
        batch = self.start(*command, "--j0", "2", stderr=subprocess.PIPE, text=True)
        while batch.poll() is None and len(list(Path(out).glob("*.caravan"))) < until:
            time.sleep(0.01)
        return batch


@pytest.mark.slow
def test_a_cluster_survives_a_lost_worker_and_reports_a_lost_scheduler():
    write_signals("in", 39)
    savemat("in/a.mat", {"y": noisy()[0]})  # which a worker reads in a helper process
    caravan("denoise", "in", "--out-dir", "local", "--j0", 2)
    with Cluster(2) as running:
        batch = running.denoise("out", until=3)
        running.workers[0].kill()
        assert len(list(Path().glob("out/*.caravan"))) < 40
        assert batch.wait(120) == 0

        batch = running.denoise("cut", until=1)
        running.scheduler.kill()
        (message,) = batch.communicate(timeout=120)[1].splitlines()
        assert (batch.returncode, "--resume" in message) == (1, True)
    for folder in Path("local").glob("*.caravan"):
        assert contents(folder) == contents(Path("out") / folder.name)


@posix_only
@pytest.mark.slow
def test_the_slurm_recipe_runs_twice_at_once():
    """A script that starts one task stands in for srun, and another keeps Dask on loopback."""
    page = (ROOT / "docs" / "batches.md").read_text("utf-8")
    recipe = re.search(r"```bash\n(.*?)```", page, re.DOTALL)[1]
    Path("bin").mkdir()
    for name, line in ("srun", 'exec "$@"'), ("hostname", "echo 127.0.0.1"):
        Path("bin", name).write_text(f"#!/bin/sh\n{line}\n")
        Path("bin", name).chmod(0o755)
    folders = Path("bin").absolute(), Path(sys.executable).parent, os.environ["PATH"]
    path, jobs = os.pathsep.join(map(str, folders)), []
    for job in "12":
        write_signals(f"{job}/spectra", 2)
        environment = os.environ | {"PATH": path, "SLURM_JOB_ID": job}
        jobs.append(subprocess.Popen(["bash", "-c", recipe], cwd=job, env=environment, **PIPES))
    assert ["2 done" in job.communicate(timeout=300)[1] for job in jobs] == [True, True]
    assert [job.returncode for job in jobs] == [0, 0]
    logs = [Path(job, f"dask-{job}.log").read_text() for job in "12"]
    assert len({re.search(r"Registered to: +(\S+)", log)[1] for log in logs}) == 2


@pytest.mark.slow
def test_a_large_input_draws_no_warning_from_dask():
    Path("in").mkdir()
    write_signals("small", 1)
    table = next(Path("small").iterdir()).read_text()
    Path("in/padded.csv").write_text(f"# {'x' * 999}\n" * 12_000 + table)  # past Dask's 10 MB
    with Cluster(1) as running:
        batch = running.denoise("out", until=0)
        assert (batch.communicate(timeout=120)[1], batch.returncode) == ("", 0)


@pytest.mark.slow
def test_a_worker_without_caravan_is_named():
    write_signals("in", 3)
    Path("bare").mkdir()
    Path("bare/caravan_cli.py").write_text("raise ModuleNotFoundError(name='caravan_cli')")
    with Cluster(1, PYTHONPATH=str(Path("bare").absolute())) as running:
        batch = running.denoise("out", until=0)
        (message,) = batch.communicate(timeout=120)[1].splitlines()
    assert (batch.returncode, "cannot import caravan_cli; install" in message) == (1, True)


@pytest.mark.slow
@pytest.mark.parametrize("when", ["after an answer", "before an answer is fetched"])
def test_losing_the_last_worker_ends_the_run(when, monkeypatch):
    write_signals("in", 9)
    monkeypatch.setattr(cluster, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(cluster.logging, "disable", lambda: None)
    with Cluster(1) as running:
        worker, fetch = running.workers[0], cluster._answer
        if when == "after an answer":
            monkeypatch.setattr(cluster, "publish", lambda *_: worker.kill())
        else:
            monkeypatch.setattr(cluster, "_answer", lambda *both: worker.kill() or fetch(*both))
        result = caravan("denoise", "in", "--scheduler", running.address, status=1)
    assert "no workers left" in result.stderr
