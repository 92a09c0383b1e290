import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from helpers import CARAVAN, NMR, caravan, contents, table, write_signals

from caravan_cli.runs.plan import assign_targets


def report(folder="out"):
    return table(Path(folder, "batch.csv").read_text())


def test_one_bad_file_does_not_stop_the_rest_and_results_equal_lone_runs():
    write_signals("in", 5)
    Path("in/bad.csv").write_text("nothing here")
    done = subprocess.run(
        [*CARAVAN, "denoise", "in", "--out-dir", "out", "-j", "2"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert list(report().status) == ["failed"] + ["done"] * 5
    assert "no rows of numbers" in report().error[0]
    assert report().sigma[1:].between(0.1, 0.3).all()
    caravan("denoise", Path("in/s003.csv"))
    assert contents("s003.caravan") == contents("out/s003.caravan")


def test_names_do_not_collide():
    names = [
        "a/x.csv",
        "b/x.csv",
        "c/y.csv",
        "c/y.npy",
        "z.csv.gz",
        "p/q/w.csv",
        "r/q/w.csv",
        "K.csv",
        "k.csv",
    ]
    targets = [task.target.stem for task in assign_targets(names, Path())]
    assert targets[:7] == ["a-x", "b-x", "y.csv", "y.npy", "z", "p-q-w", "r-q-w"]
    assert targets[7].casefold() != targets[8].casefold()


def test_resume_skips_only_what_is_whole_and_unchanged():
    def run(*options):
        caravan("denoise", "in", "--out-dir", "out", "-j", 1, "--resume", *options)
        return list(report().status)

    write_signals("in", 4)
    assert run() == ["done"] * 4
    shutil.copy(NMR, "in/s000.csv")
    Path("out/s001.caravan/estimate.csv").write_text("x")
    assert run() == ["done", "done", "skipped", "skipped"]
    assert report().sigma.notna().all()
    assert run("--j0", 2) == ["done"] * 4


def test_a_users_batch_csv_is_an_input_and_is_kept():
    write_signals(".", 1)
    shutil.copy(NMR, "batch.csv")
    for _ in range(2):
        caravan("denoise", ".", "-j", 1)
        assert list(table(Path("batch-2.csv").read_text()).input) == ["batch.csv", "s000.csv"]
    assert Path("batch.csv").read_bytes() == NMR.read_bytes()


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def test_an_unreachable_scheduler_is_a_clear_error():
    pytest.importorskip("distributed")
    done = subprocess.run(
        [*CARAVAN, "denoise", NMR, "--scheduler", free_address()], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "no Dask scheduler answers" in done.stderr


def test_a_cluster_survives_a_lost_worker_and_reports_a_lost_scheduler():
    distributed = pytest.importorskip("distributed")
    write_signals("in", 40)
    caravan("denoise", "in", "--out-dir", "local", "-j", 1)
    Path("elsewhere").mkdir()  # where the inputs' names lead nowhere
    address = free_address()
    with ExitStack() as running:

        def start(*command, folder="elsewhere", stderr=subprocess.DEVNULL):
            process = running.enter_context(subprocess.Popen(command, cwd=folder, stderr=stderr))
            running.callback(process.kill)
            return process

        dask, quiet = (
            [sys.executable, "-m", "dask"],
            ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        )
        scheduler = start(*dask, "scheduler", "--host", address, *quiet)
        workers = [
            start(
                *dask,
                "worker",
                address,
                "--host",
                "127.0.0.1",
                "--no-nanny",
                "--nthreads",
                "1",
                *quiet,
            )
            for _ in range(2)
        ]
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        batch = start(
            *CARAVAN, "denoise", "in", "--out-dir", "out", "--scheduler", address, folder="."
        )
        while batch.poll() is None and len(list(Path().glob("out/*.caravan"))) < 3:
            time.sleep(0.01)
        workers[0].kill()
        assert len(list(Path().glob("out/*.caravan"))) < 40
        assert batch.wait(120) == 0

        command = [*CARAVAN, "denoise", "in", "--out-dir", "cut", "--scheduler", address]
        batch = start(*command, folder=".", stderr=subprocess.PIPE)
        while batch.poll() is None and not list(Path().glob("cut/*.caravan")):
            time.sleep(0.01)
        scheduler.kill()
        (message,) = batch.communicate(timeout=120)[1].decode().splitlines()
        assert (batch.returncode, "--resume" in message) == (1, True)
    for folder in Path("local").glob("*.caravan"):
        assert contents(folder) == contents(Path("out") / folder.name)
