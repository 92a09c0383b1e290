"""`--follow`, through real pipes and real growing files. All signals are synthetic."""

import json
import os
import subprocess
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import processes
import pytest
from helpers import CARAVAN, FIXTURES, caravan, posix_only, rms, table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli import denoise
from caravan_cli.base import portable
from caravan_cli.base.execution import Execution
from caravan_cli.base.source import Source
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.request import Request
from caravan_cli.options.settings import Settings
from caravan_cli.runs import job
from caravan_cli.runs.live.feed import Feed, Piece
from caravan_cli.runs.live.following import Follower
from caravan_cli.runs.outputs import estimate_table

T = np.arange(3000)
CLEAN = 10 * np.sin(T / 40) + 8 * (T % 500 > 400)
Y = np.round(CLEAN + np.random.default_rng(0).standard_normal(len(T)), 4)
LINES = [f"{t / 10},{y}\n" for t, y in zip(T, Y, strict=True)]
QUICK = Request(ReadOptions(), Settings(j0=4, transform="modwt"))


def followed(pieces, request=QUICK, lag=32):
    """Return the table, and the warnings."""
    said = []
    parts = Follower(request, lag, Execution(), said.append).table(
        piece if isinstance(piece, Piece) else Piece(piece.encode()) for piece in pieces
    )
    return table(b"".join(parts).decode()), said


def in_steps(lines, size):
    return ["".join(lines[start : start + size]) for start in range(0, len(lines), size)]


def start(*arguments, **streams):
    return processes.start("denoise", "--follow", "--j0", "3", *arguments, **streams)


def xs(process, count):
    """Wait for this many more rows, and return their x."""
    return [float(process.stdout.readline().split(",")[0]) for _ in range(count)]


@pytest.mark.parametrize("options", [{"j0": 4, "transform": "modwt"}, {"auto": True}], ids=str)
@pytest.mark.slow
def test_it_is_nearly_as_good_as_the_whole_file(options):
    found, _ = followed(in_steps(LINES, 100), Request(ReadOptions(), Settings(**options)))
    assert_array_equal(found[["x", "observed"]], np.c_[T / 10, Y])
    assert (
        rms(found["estimate"] - CLEAN) ** 2 < 1.5 * rms(denoise(Y, **options).estimate - CLEAN) ** 2
    )
    assert np.mean((found["lower"] < CLEAN) & (found["upper"] > CLEAN)) > 0.9


@settings(max_examples=8)
@given(st.integers(5, 40))
@pytest.mark.slow
def test_each_row_waits_for_between_one_and_two_lags(lag):
    sent = 0

    def lines():
        nonlocal sent
        yield Piece(b"time,y\n")
        for sent, line in enumerate(LINES[:200], 1):  # noqa: B007
            yield Piece(line.encode())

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


def generated_table(rng):
    """Return the lines of a log in a random dialect, and the options that read it."""

    def choose(*choices):
        return choices[rng.integers(len(choices))]

    n, delimiter = int(rng.integers(90, 200)), choose(",", ";", "\t", "  ", "JSON")
    is_json, has_blanks = delimiter == "JSON", delimiter != "  "
    comma = delimiter in (";", "\t") and choose(False, True)
    x_of = choose(
        lambda k: f"{k / 4}",
        lambda k: f"{1000 - k}",
        lambda k: f"{250 * k}ms" if k < 3 else f"{k / 4}s",
        lambda k: f"2031-03-14T09:{k // 60:02}:{k % 60:02}+01:00",
        lambda k: f"{1931234567123456789 + 1001 * k}",
    )
    null = choose(None, "NaN", "" if has_blanks else "NA", "OVER", None if is_json else "-999.25")
    units = choose(None, None, "cells", "column")
    state = choose(None, "changes", "notes" if has_blanks else None)

    def row(k):
        value, unit = round(CLEAN[k] + 20 + rng.normal(), 3), choose("mV", "V") if k > 1 else "mV"
        unit = "V" if k == 2 else unit  # within the first lines, or it cannot be known in time
        cell = f"{value}{unit}" if units == "cells" else f"{value}"
        cells = {"time": x_of(k), "v": null if null is not None and k % 37 == 36 else cell}
        cells |= {"unit": unit} if units == "column" else {}
        if state:
            cells["state"] = ("warm", "ok", "")[(k > 20) + (state == "notes" and k != 20)]
        cells["w"] = "NaN" if k < 5 else f"{rng.normal():.3e}"
        if is_json:
            return json.dumps(cells)
        return delimiter.join(c.replace(".", ",") if comma else c for c in cells.values())

    lines = list(map(row, range(n)))
    if not is_json:
        if choose(False, True) and x_of(0)[-1].isdigit() and len(x_of(0)) < 19:
            lines.insert(70, choose("[WARN] low battery", "# paused", ""))
        names = ["time", "v", *["unit"] * (units == "column"), *["state"] * bool(state), "w"]
        preamble = ["Logger 7", *["NULL. -999.25"] * (null == "-999.25")][choose(0, 1) :]
        lines = [*preamble, delimiter.join(names), *lines]
    options = {"missing": ("OVER",) * (null == "OVER")}
    options |= choose({"columns": ("v",)}, {"columns": ("v", "w")}, {"all_columns": True})
    end = choose("\n", "\r\n")
    return [line + end for line in lines], ReadOptions(**options)


@pytest.mark.parametrize("seed", range(int(os.environ.get("CARAVAN_FUZZ", 60))))
@pytest.mark.slow
def test_a_generated_table_gives_the_rows_that_the_whole_file_gives(seed):
    rng = np.random.default_rng(seed)
    lines, options = generated_table(rng)
    request = Request(options, Settings(method="hard", j0=2))
    found, said = followed(in_steps(lines, int(rng.integers(1, 80))), request, lag=16)
    whole = job.process(Source("", "".join(lines).encode()), request, Execution())
    expected = table(b"".join(estimate_table(whole.recording.signals, whole.fits)).decode())
    if "signal" in expected:  # whose rows come in turns
        found = found.sort_values("signal", kind="stable", ignore_index=True)
    columns = list(expected.columns[: list(expected).index("observed") + 1])
    assert found[columns].equals(expected[columns])
    assert not any("cannot be read" in text and "WARN" not in text for text in said)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("unit_changes.csv", ""),
        ("unit_of_x_changes.csv", "--derivative 1"),
        ("state_changes.jsonl", "--column v"),
        ("late_channel.csv", "--all-columns"),
        ("declared_null.csv", ""),
    ],
)
def test_a_finished_log_gives_what_an_ordinary_run_gives(name, options):
    text = (FIXTURES / "live" / name).read_text()
    whole, found = (
        table(caravan("denoise", *options.split(), *more, stdin=text).stdout)
        for more in ([], ["--follow", "--lag", 1000])
    )
    pd.testing.assert_frame_equal(found, whole)


def test_a_declared_null_is_missing_although_the_units_are_converted():
    cells = [f"{y}{'V' if t % 9 == 2 else 'mV'}" for t, y in enumerate(Y[:100])]
    cells[50] = "-999.25"
    text = "NULL. -999.25\ntime,v\n" + "".join(f"{t},{cell}\n" for t, cell in enumerate(cells))
    for more in [], ["--follow"]:
        found = table(caravan("denoise", *more, stdin=text).stdout)
        assert np.flatnonzero(found["observed"].isna()).tolist() == [50]


def test_a_unit_that_changes_too_late_is_converted_to_the_first_one_and_named():
    lines = [f"{t};{y} mV\n" if t < 100 else f"{t};{y / 1000} V\n" for t, y in enumerate(Y[:200])]
    found, said = followed(in_steps([*lines, "200;3 A\n"], 70))
    assert_allclose(found["observed"], [*Y[:200], np.nan])
    assert sum("other units than 'mV'" in text for text in said) == 1
    assert sum("line 201 cannot be read" in text for text in said) == 1


@pytest.mark.parametrize("is_json", [False, True])
def test_a_channel_that_starts_too_late_is_named(is_json):
    rows = [{"t": t, "a": y} | ({"b": -y} if t > 150 else {}) for t, y in enumerate(Y[:300])]
    lines = [json.dumps(row) + "\n" for row in rows]
    lines = lines if is_json else pd.DataFrame(rows).to_csv(index=False).splitlines(True)
    found, said = followed(in_steps(lines, 70), replace(QUICK, read=ReadOptions(all_columns=True)))
    assert_array_equal(found["observed"], Y[:300])
    assert sum("had no numbers when the signals were chosen" in text for text in said) == 1
    if not is_json:
        found, _ = followed(in_steps(lines, 70), replace(QUICK, read=ReadOptions(("a", "b"))))
        assert_array_equal(found[found["signal"] == "b"]["observed"][151:], -Y[151:300])


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize("rest", [3, 100])
@pytest.mark.parametrize(
    ("header", "row", "sign"),
    [
        ("time,other,y", "{t},7,{y}", 1),
        ("y,time", "{y},{t}", 1),
        ("# restarted\ntime,y,other", "{t},{y},7", 1),
        ("time,other", "{t},7", np.nan),
    ],
)
def test_a_new_header_does_not_switch_the_signal(header, row, sign, rest, is_piped):
    later = [row.format(t=t / 10, y=Y[t]) + "\n" for t in range(100, 100 + rest)]
    pieces = [Piece(text.encode(), 1 - is_piped) for text in in_steps([header + "\n", *later], 5)]
    found, said = followed(["time,y\n" + "".join(LINES[:100]), *pieces])
    assert_array_equal(found["x"], T[: 100 + rest] / 10)
    assert_array_equal(found["observed"], np.r_[Y[:100], sign * Y[100 : 100 + rest]])
    assert any("the new header has no 'y'" in text for text in said) == np.isnan(sign)


def test_a_rotated_file_may_have_another_dialect_and_other_units():
    first = "time,y\n(s),(mV)\n" + "".join(LINES[:100])
    later = "".join(f"{Y[t] / 1000};{t / 10}\n".replace(".", ",") for t in range(100, 200))
    found, _ = followed([first, Piece(f"y;time\n(V);(s)\n{later}".encode(), 1)])
    assert_allclose(found[["x", "observed"]], np.c_[T / 10, Y][:200])


def received(pieces, ending):
    """Wait for the lines up to one with this ending, and return them with their files."""
    found = []
    while not found or not found[-1][0].endswith(ending):
        text, file = next(pieces)
        found += [(line, file) for line in text.splitlines()]
    return found


@posix_only
def test_rows_that_go_to_a_renamed_file_are_not_lost():
    log = Path("log.csv")
    with log.open("wb", buffering=0) as logger:
        logger.write(b"1,1\n2,")
        pieces = iter(Feed("log.csv", str))
        assert received(pieces, b"1") == [(b"1,1", 0)]
        log.rename("log.csv.1")
        log.write_bytes(b"time,y\n")
        assert received(pieces, b"y") == [(b"time,y", 1)]
        logger.write(b"2\n3,3\n")
    with log.open("ab") as logger:
        logger.write(b"4,4\n")
    assert received(pieces, b"4") == [(b"2,2", 0), (b"3,3", 0), (b"4,4", 1)]


@pytest.mark.parametrize("how", ["rename", "replace", "delete"])
def test_a_logger_can_rotate_a_followed_file(how):
    log, pieces = Path("log.csv"), None
    for number in range(3):
        Path("new.csv").write_bytes(b"%d,1\n" % number)
        if number and how == "rename":
            with log.open("ab") as logger:
                logger.write(b"late\n")
            portable.rename(log, Path("log.csv.1"))
        elif number and how == "delete":
            log.unlink()
        portable.rename(Path("new.csv"), log)
        pieces = pieces or iter(Feed("log.csv", str))
        late = [(b"late", number - 1)] * (number > 0 and how == "rename")
        assert received(pieces, b",1") == [*late, (b"%d,1" % number, number)]


def test_late_rows_of_the_old_file_keep_the_old_header():
    old, new = "".join(LINES[100:120]), "".join(f"{Y[t]},{t / 10}\n" for t in range(120, 200))
    pieces = [Piece(b"y,time\n", 1), Piece(old.encode(), 0), Piece(new.encode(), 1)]
    found, _ = followed(["time,y\n" + "".join(LINES[:100]), *pieces])
    assert_array_equal(found[["x", "observed"]], np.c_[T / 10, Y][:200])


@pytest.mark.parametrize("cut", [0, 3])
def test_a_hole_after_a_truncation_is_passed_over(cut):
    line = b"12.5,7\n"
    with Path("log.csv").open("wb", buffering=0) as logger:
        logger.write(b"1,1\n" * 400_000 + b"2,2\n" + line[:cut])
        pieces = iter(Feed("log.csv", str))
        received(pieces, b"2")
        os.truncate("log.csv", 0)
        logger.write(line[cut:] + b"13,8\n")
        assert received(pieces, b"8") == [(b"12.5,7", 1), (b"13,8", 1)][bool(cut) :]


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


@pytest.mark.slow
def test_memory_does_not_grow():
    def peak(pieces):
        texts = (Piece("".join(f"{y}\n" for y in Y).encode()) for _ in range(pieces))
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
    processes.press_ctrl_c(process)
    seen += xs(process, 32)
    assert seen == list(T[:160] / 10)
    assert not process.stdout.read()
    assert process.wait() == processes.INTERRUPTED
    assert process.stderr.read().count("truncated or replaced") == 2


@posix_only
@pytest.mark.slow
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
