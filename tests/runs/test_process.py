"""The program as a process: pipes, signals, full disks and cold starts."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import CARAVAN, NMR, ROOT, caravan, contents, noisy, posix_only, table, write_signals
from processes import INTERRUPTED, KILLED, PIPES, press_ctrl_c, start, wait_for

from caravan_cli.writers.folder import read_manifest

QUICK = ("--method", "hard")  # for what does not depend on the rule


def test_a_closed_pipe_ends_it_without_a_word():
    first = start("simulate", "doppler", "-n", 20000)
    second = start("denoise", "-q", stdin=first.stdout)
    head = [second.stdout.readline() for _ in range(3)]
    assert head[0].startswith("x,observed")
    assert len("".join(head).splitlines()) == 3
    second.stdout.close()
    assert (second.stderr.read(), second.wait(), first.communicate()[1]) == ("", 0, "")


@posix_only
def test_signals_from_pipes_can_be_denoised_together():
    write_signals("in", 4)
    pipes = " ".join(f"<(cat {path})" for path in Path("in").iterdir())
    line = f"{shlex.join(CARAVAN)} denoise {pipes} --together --out-dir out"
    assert "4 done" in subprocess.run(["bash", "-c", line], **PIPES).stderr


def test_help_and_usage_errors_load_no_numerical_code():
    for arguments in ["denoise", "--help"], ["denoise", "x.csv", "--credible", "2"]:
        done = subprocess.run(
            [sys.executable, "-X", "importtime", *CARAVAN[1:], *arguments], **PIPES
        )
        assert "typer" in done.stderr
        assert not any(f" {name}\n" in done.stderr for name in ("numpy", "numba", "pandas"))


def test_a_plain_run_imports_only_what_it_uses():
    arguments = "denoise", str(NMR), "--j0", "4", "--modwt", "-o", "out.csv"
    done = subprocess.run([sys.executable, "-X", "importtime", *CARAVAN[1:], *arguments], **PIPES)
    assert "caravan_cli.core.gibbs.blocked" in done.stderr
    unused = "pydantic", "pandas", "fit.auto", "measure.peaks", "formats.npy", "commands.compare"
    assert [name for name in unused if name in done.stderr] == []


@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_a_run_stopped_while_writing_leaves_the_earlier_result(how):
    np.save("s.npy", noisy()[0])
    caravan("denoise", "s.npy")
    earlier = contents("s.caravan")
    np.save("s.npy", noisy(n=2**19)[0])
    process = start("denoise", "s.npy", "--out-dir", ".", "-q")
    is_writing = partial(wait_for, ".s.caravan.*/estimate.csv", process)
    if how == "Ctrl-C":
        press_ctrl_c(process, is_writing)
    else:
        is_writing()
        process.kill()
    assert process.communicate(timeout=60) == ("", "")
    assert process.returncode == (INTERRUPTED if how == "Ctrl-C" else KILLED)
    assert contents("s.caravan") == earlier
    if how == "kill":
        caravan("denoise", NMR)  # the next run clears up
    assert not list(Path().glob(".s.*"))


def test_ctrl_c_ends_a_batch_and_its_workers():
    write_signals("in", 300)
    process = start("denoise", "in", "--out-dir", "out", "-j", 2, "-q")
    press_ctrl_c(process, partial(wait_for, "out/*.caravan", process))
    assert process.communicate(timeout=60) == ("", "")  # the workers hold these pipes too
    assert process.returncode == INTERRUPTED
    for folder in Path("out").iterdir():
        assert read_manifest(folder).first_flaw() is None


@posix_only
def test_ctrl_c_ends_a_shells_loop():
    os.mkfifo("pipe")
    line = f"for name in pipe next; do {shlex.join(CARAVAN)} denoise $name; done; echo went on"
    shell = subprocess.Popen(["bash", "-c", line], start_new_session=True, **PIPES)
    with Path("pipe").open("wb"):  # which waits until the first run is reading
        os.killpg(shell.pid, signal.SIGINT)
    # Python defers a signal that comes just before a read blocks, so the pipe is closed first.
    assert shell.communicate(timeout=60) == ("", "")


def test_a_switched_off_compiler_is_ignored_by_the_program_and_named_by_the_api():
    off = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    out, _ = start("denoise", NMR, "-o", "-", env=off).communicate()
    assert out == caravan("denoise", NMR, "-o", "-").stdout
    script = "import caravan_cli, numpy; caravan_cli.denoise(numpy.sin(numpy.arange(64.0) ** 2))"
    done = subprocess.run([sys.executable, "-c", script], env=off, **PIPES)
    assert "CaravanError: caravan cannot run without" in done.stderr.splitlines()[-1]


@pytest.mark.slow
def test_a_killed_worker_costs_one_input():
    psutil = pytest.importorskip("psutil")
    write_signals("in", 60)
    process = start("denoise", "in", "--out-dir", "out", "-j", 2, *QUICK)
    wait_for("out/*.caravan", process)
    psutil.Process(process.pid).children()[-1].kill()
    process.communicate(timeout=120)
    assert table(Path("out/batch.csv").read_text()).status.value_counts().to_dict() == {
        "done": 59,
        "failed": 1,
    }


@posix_only
def test_a_disk_that_refuses_more_bytes_leaves_the_earlier_result():
    import resource

    caravan("denoise", NMR)
    earlier = contents("nmr.caravan")
    process = start(
        "denoise",
        NMR,
        "--j0",
        2,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    assert "free some space" in process.communicate()[1]
    assert process.returncode == 1
    assert contents("nmr.caravan") == earlier
    assert os.listdir() == ["nmr.caravan"]  # noqa: PTH208


@pytest.mark.slow
def test_eight_cold_starts_at_once():
    """All race for the transform's kernels, and two of them for the sampler's too."""
    cold = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
    commands = [("denoise", NMR, "-o", "-", *way) for way in [()] * 2 + [QUICK] * 6]
    processes = [start(*command, env=cold) for command in commands]
    outputs = [process.communicate() for process in processes]
    assert [out for out, _ in outputs] == [caravan(*command).stdout for command in commands]
    assert any("Compiling" in messages for _, messages in outputs)
    out, messages = start(*commands[0], env=cold).communicate()
    assert (out, "Compiling" in messages) == (outputs[0][0], False)


@pytest.mark.parametrize("way", ["--auto", "--modwt", "--sampler single-site --iterations 90"])
@pytest.mark.slow
def test_compiled_kernels_run_without_the_compiler(way):
    arguments = ["denoise", NMR, *way.split()]
    expected = caravan(*arguments).stdout  # which fills the cache
    command = [sys.executable, "-X", "importtime", *CARAVAN[1:], *arguments]
    second = subprocess.run(command, check=True, **PIPES)
    assert second.stdout == expected
    assert "numba.cpython.heapq" not in second.stderr  # which only the compiler loads


@pytest.mark.slow
def test_a_cache_that_is_cut_short_or_cannot_be_written_only_costs_compiling():
    def run(**options):
        cache = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
        out, messages = start(*command, env=cache, **options).communicate()
        assert out == expected, messages
        return "Compiling" in messages

    command = "denoise", NMR, "-o", "-", *QUICK
    expected = caravan(*command).stdout
    if os.name == "posix":
        import resource

        assert run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)))
    assert run()
    for path in [*Path("cache").rglob("*.nbc"), *Path("cache").rglob("convolve.split*.nbi")]:
        path.write_bytes(path.read_bytes()[:100])
    assert [run(), run()] == [True, False]


@posix_only
@pytest.mark.slow
def test_a_read_only_install_with_no_home():
    package = shutil.copytree(
        ROOT / "caravan_cli", "site/caravan_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [path.parent for path in Path(package).rglob("__init__.py")]:
        (folder / "__pycache__").touch()  # unlike permissions, this stops root too
    homeless = {"PYTHONPATH": str(Path("site").absolute()), "HOME": "/dev/null/home"}
    process = start("denoise", NMR, "-o", "e.csv", "--plot", *QUICK, env=homeless)
    messages = process.communicate()[1]
    assert process.returncode == 0, messages
    assert [line.split()[0] for line in messages.splitlines()] == [
        "Compiling",
        "Read",
        "Noise",
        "Method",
        "Wrote",
    ]
