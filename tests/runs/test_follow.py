"""`--follow`, through real pipes and real growing files. All signals are synthetic."""

import json
import os
import signal
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import CARAVAN, caravan, posix_only, rms, table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli import denoise
from caravan_cli.base.execution import Execution
from caravan_cli.base.settings import Settings
from caravan_cli.live.following import Follower
from caravan_cli.readers.options import ReadOptions
from caravan_cli.runs.request import Request

T = np.arange(3000)
CLEAN = 10 * np.sin(T / 40) + 8 * (T % 500 > 400)
Y = np.round(CLEAN + np.random.default_rng(0).standard_normal(len(T)), 4)
LINES = [f"{t / 10},{y}\n" for t, y in zip(T, Y, strict=True)]
QUICK = Request(ReadOptions(), Settings(j0=4, transform="modwt"))


def followed(pieces, request=QUICK, lag=32):
    """Return the table, and the warnings."""
    said = []
    parts = Follower(request, lag, Execution(), said.append).table(
        piece.encode() for piece in pieces
    )
    return table(b"".join(parts).decode()), said


def in_steps(lines, size):
    return ["".join(lines[start : start + size]) for start in range(0, len(lines), size)]


def start(*arguments, **streams):
    command = [*CARAVAN, "denoise", "--follow", "--j0", "3", *arguments]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **streams
    )


def xs(process, count):
    """Wait for this many more rows, and return their x."""
    return [float(process.stdout.readline().split(",")[0]) for _ in range(count)]


@pytest.mark.parametrize("options", [{"j0": 4, "transform": "modwt"}, {"auto": True}], ids=str)
def test_it_is_nearly_as_good_as_the_whole_file(options):
    found, _ = followed(in_steps(LINES, 100), Request(ReadOptions(), Settings(**options)))
    assert_array_equal(found[["x", "observed"]], np.c_[T / 10, Y])
    assert (
        rms(found["estimate"] - CLEAN) ** 2 < 1.5 * rms(denoise(Y, **options).estimate - CLEAN) ** 2
    )
    assert np.mean((found["lower"] < CLEAN) & (found["upper"] > CLEAN)) > 0.9


@settings(max_examples=8)
@given(st.integers(5, 40))
def test_each_row_waits_for_between_one_and_two_lags(lag):
    sent = 0

    def lines():
        nonlocal sent
        yield b"time,y\n"
        for sent, line in enumerate(LINES[:200], 1):  # noqa: B007
            yield line.encode()

    written = -1
    for part in Follower(QUICK, lag, Execution(), print).table(lines()):
        if part and sent < 200:
            assert sent - max(written, 0) - 1 <= 2 * lag
            assert sent - (written + part.count(b"\n")) >= lag
        written += part.count(b"\n")
    assert written == 200


DIALECTS = {
    "no header": lambda t, y: f"{t},{y}",
    "one column": lambda t, y: f"{y}",
    "spaces": lambda t, y: f"  {t:6d} {y:10.4f}",
    "decimal commas": lambda t, y: f"{t / 4};{y}".replace(".", ","),
    "quoted, with CRLF": lambda t, y: f'"{t}","{y}"\r',
    "timestamps": lambda t, y: f"2031-03-14T09:{t // 60:02}:{t % 60:02}Z\t{y}",
    "date and time": lambda t, y: f"14/03/2031,09:{t // 60:02}:{t % 60:02},{y}",
    "nanoseconds": lambda t, y: f"{1931234567123456789 + 1001 * int(t)},{y}",
    "JSON Lines": lambda t, y: json.dumps({"time": t / 4, "sensor": {"y": y}, "state": "ok"}),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_dialect_gives_the_rows_that_the_whole_file_gives(dialect):
    lines = [DIALECTS[dialect](t, y) + "\n" for t, y in zip(T[:300], Y, strict=False)]
    (found, said), whole = followed(in_steps(lines, 70)), caravan("denoise", stdin="".join(lines))
    assert found[["x", "observed"]].equals(table(whole.stdout)[["x", "observed"]])
    assert not said


@pytest.mark.parametrize(
    "bad", ["garbage\n", "2.0,1.2.3\n", "2.0\n", "2.0,4.12.1,3\n", "2.0,inf\n"]
)
@pytest.mark.parametrize("row", [20, 150])
def test_a_bad_line_is_a_warning_and_a_missing_value(bad, row):
    preamble = ["# logger 7\n", "time,ch1\n"]
    lines = [*preamble, *LINES[:row], bad, *LINES[row + 1 : 200], "\n", *preamble, *LINES[200:300]]
    found, said = followed(in_steps(lines, 70))
    assert len(found) == 300
    assert np.flatnonzero(found["observed"].isna()).tolist() == [row]
    assert np.abs(found["estimate"] - CLEAN[:300]).max() < 3
    assert f"line {row + 3} cannot be read" in said[0]


def test_a_broken_record_a_reset_clock_and_a_long_outage():
    lines = [
        json.dumps({"t": int(t % 200), "y": y}) + "\n" for t, y in zip(T[:400], Y, strict=False)
    ]
    lines[3] = lines[3][:9] + "\n"
    found, _ = followed(in_steps(lines, 90))
    assert_array_equal(found["x"][4:], T[4:400] % 200)
    assert rms(found["estimate"] - CLEAN[:400]) < 0.5
    outage = [f"{t / 10},\n" for t in range(100, 2900)]
    found, _ = followed(in_steps([*LINES[:100], *outage, *LINES[2900:]], 200))
    assert found["estimate"][200:2800].isna().all()
    assert found["estimate"][2900:].notna().all()


def test_several_columns_with_spikes_error_bars_and_a_derivative():
    spiky = np.where(T == 300, 90, Y)
    text = pd.DataFrame({"t": T, "a": spiky, "b": -Y, "e": 1.0})[:390].to_csv(index=False)
    asked = "--column a --column b --sigma-column e --auto --despike --derivative 1 --follow"
    found = table(caravan("denoise", *asked.split(), stdin=text).stdout)
    first, second = (found[found["signal"] == name] for name in "ab")
    assert first["outlier"].to_numpy().nonzero()[0].tolist() == [300]
    assert_allclose(second["derivative"], -np.cos(T[:390] / 40) / 4, atol=0.1)


def test_memory_does_not_grow():
    def peak(pieces):
        texts = ("".join(f"{y}\n" for y in Y).encode() for _ in range(pieces))
        tracemalloc.start()
        assert (
            sum(part.count(b"\n") for part in Follower(QUICK, 32, Execution(), str).table(texts))
            == 3000 * pieces + 1
        )
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(12)
    assert peak(12) < 1.2 * peak(3)


def test_rows_come_while_a_pipe_is_open():
    process = start(stdin=subprocess.PIPE)
    process.stdin.write("time,y\n" + "".join(LINES[:64]) + LINES[64][:5])
    process.stdin.flush()
    assert process.stdout.readline().startswith("x,observed,estimate")
    assert xs(process, 32) == list(T[:32] / 10)
    process.stdin.write(LINES[64][5:] + "".join(LINES[65:100]).rstrip())
    process.stdin.close()
    rest = pd.read_csv(process.stdout, header=None)
    assert_array_equal(rest[1], Y[32:100])
    assert process.wait() == 0


@posix_only
def test_a_file_that_grows_is_rotated_and_truncated_and_ctrl_c_writes_the_rest():
    log, header = Path("log.csv"), "time,y\n"
    log.write_text(header + "".join(LINES[:64]))
    process = start("log.csv")
    process.stdout.readline()
    seen = xs(process, 32)
    with log.open("a") as stream:
        stream.write("".join(LINES[64:96]))
    seen += xs(process, 32)
    log.rename("log.csv.1")
    log.write_text(header + "".join(LINES[96:128]))
    seen += xs(process, 32)
    log.write_text(header + "".join(LINES[128:160]) + LINES[160][:6])
    seen += xs(process, 32)
    process.send_signal(signal.SIGINT)
    seen += xs(process, 32)
    assert seen == list(T[:160] / 10)
    assert not process.stdout.read()
    assert process.wait() == -signal.SIGINT
    assert process.stderr.read().count("truncated or replaced") == 2


@posix_only
def test_without_it_a_run_on_an_open_pipe_says_that_it_waits():
    import pty

    terminal, errors = pty.openpty()
    process = subprocess.Popen(
        [*CARAVAN, "denoise", "-o", "out.csv"], stdin=subprocess.PIPE, stderr=errors
    )
    said = b""
    while b"--follow" not in said:
        said += os.read(terminal, 1000)
    process.communicate("".join(LINES[:50]).encode())
    assert process.returncode == 0
    os.close(terminal), os.close(errors)


@pytest.mark.parametrize(
    "wrong",
    ["--peaks", "--baseline", "--integrate 1:2", "--together", "--curves 3", "--plot",
     "--range 1:9", "--band simultaneous", "--out-dir out", "--resume", "-o out.npy",
     "--noise-from 1:9"],
)  # fmt: skip
def test_what_needs_the_whole_signal_is_refused(wrong):
    assert (
        "--follow" in caravan("denoise", "--follow", *wrong.split(), stdin="1\n", status=2).stderr
    )


def test_inputs_that_cannot_be_followed_are_refused_and_no_output_is_lost():
    Path("out.csv").write_text("earlier")
    asked = "denoise", "--follow", "-o", "out.csv"
    assert "no such file" in caravan(*asked, "absent.csv", status=1).stderr
    assert "before any row" in caravan(*asked, stdin="", status=1).stderr
    np.save("array.npy", Y)
    assert (
        "delimited text" in caravan(*asked, stdin=Path("array.npy").read_bytes(), status=1).stderr
    )
    assert Path("out.csv").read_text() == "earlier"
    caravan(*asked, stdin="".join(LINES[:20]))
    assert len(table(Path("out.csv").read_text())) == 20
