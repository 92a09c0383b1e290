import gzip
import os
import subprocess
import sys
import wave
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import file_makers
import h5py
import numpy as np
import pandas as pd
import pytest
from file_makers import written
from helpers import caravan, summary_of, table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reading import lines, read, spectrum, values, wrap
from scipy.io import wavfile

from caravan_cli import CaravanError
from caravan_cli.readers.helper_process import call_in_helper

X = 400 + 2.5 * np.arange(64)
Y, Z = (spectrum(64, seed, digits=0) - 60 for seed in range(2))
FILES = file_makers.every_format(X, Y)
WITHOUT_X = ("npy", "mat4", "mat7")
TIMED = {"wav": 8000, "edf": 16, "bdf": 16}


@pytest.mark.parametrize("kind", FILES)
def test_a_format_is_known_by_its_content_packed_or_not(kind):
    x = np.arange(64) / TIMED.get(kind, 1) if kind in (*WITHOUT_X, *TIMED) else X
    for content in FILES[kind], gzip.compress(FILES[kind], mtime=0):
        found = table(caravan("denoise", "--method", "hard", stdin=content).stdout)
        assert_allclose(found["observed"], Y, atol=1e-9)
        assert_allclose(found["x"], x)


def test_a_folder_of_formats_under_any_name():
    Path("in").mkdir()
    for kind, content in FILES.items():
        ending = {"xlsx": "xlsx", "xls": "xls", "ods": "ods", "json": "txt"}.get(kind, "0")
        Path("in", f"{kind}.{ending}").write_bytes(content)
    caravan("denoise", "in", "--out-dir", "out", "--method", "hard")
    assert {summary_of(f"out/{kind}.caravan")["signals"][0]["samples"] for kind in FILES} == {64}


@pytest.mark.parametrize("kind", FILES)
def test_a_cut_file_is_an_error_and_never_a_shorter_signal(kind):
    content = FILES[kind]
    for length in {
        *np.linspace(len(content) // 4, len(content) - 9, 12).astype(int),
        len(content) - 4,
    }:
        with suppress(CaravanError):  # some end in padding
            (found,) = values(content[:length])
            assert len(found) < 8 or (np.allclose(found, Y) and length > 0.8 * len(content))


def mutated(content, rng):
    damaged = bytearray(content)
    for _ in range(rng.integers(1, 5)):
        at = int(len(damaged) * rng.random() ** 2)
        piece = [rng.bytes(1), b"", b"\xff\xff\xff\x7f", b"\n", b"9e999", b"s9999", b"\0", b","]
        damaged[at : at + rng.integers(0, 5)] = piece[rng.integers(len(piece))]
    return bytes(damaged)


TEXTS = {
    "blocks": "".join(f"# run {k}\nPoints: 16\nx,y\n" + lines(X[:16], Y[:16]) for k in range(2)),
    "rows": "\t" + wrap(X[:12], 12, "\t") + wrap(np.tile(Y[:13], 9), 13, "\t"),
    "wrapped": "64 0 1\n" + wrap(Y, 6, index=str),
    "units": lines(X, [f"{y} mV" for y in Y], Y + 1j, ["V"] * 64),
    "stacked": lines(np.arange(64) // 16, np.arange(64) % 16, Y),
}


@pytest.mark.parametrize("kind", [*FILES, *TEXTS])
@pytest.mark.slow
def test_fuzzed_files_are_read_or_refused(kind):
    """CARAVAN_FUZZ sets the number of rounds for a long run."""
    content, rng = FILES.get(kind) or TEXTS[kind].encode(), np.random.default_rng(0)
    is_ours = kind in TEXTS or kind in ("jcamp", "json")
    for _ in range(int(os.environ.get("CARAVAN_FUZZ", 200)) // (1 if is_ours else 8)):
        try:
            signals = read(mutated(content, rng), block="all", all_columns=True).signals
        except CaravanError as error:
            assert "bug" not in str(error)
        else:
            assert all(len(signal.values) == len(signal.axis.values) for signal in signals)


def test_a_library_that_crashes_takes_only_its_helper_down():
    assert call_in_helper(60, os._exit, 1) is None
    assert call_in_helper(60, abs, -2) == 2


@given(
    st.lists(st.integers(-9999, 9999) | st.integers(4, 6) | st.just(55), min_size=8, max_size=60),
    st.sampled_from(["AFFN", "PAC", "SQZ", "DIF", "SQZDUP", "DIFDUP"]),
)
def test_every_compression_of_jcamp_reads_back(y, form):
    assert_array_equal(values(file_makers.jcamp([1, 2], y, form)), [y])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NPOINTS=64", "NPOINTS=66", "NPOINTS"),
        ("\n18", "\n18A1", "check value"),
        ("\n9", "\n9@s99999999", "past"),
    ],
)
def test_jcamp_is_held_to_its_own_checks(old, new, message):
    with pytest.raises(CaravanError, match=message):
        read(file_makers.jcamp(X, Y).replace(old, new))


def test_jcamp_pages_compounds_and_pairs():
    pages = (
        "##TITLE=fid\n##NTUPLES=FID\n##VAR_NAME=TIME,FID/REAL,FID/IMAG\n##SYMBOL=X,R,I\n"
        "##VAR_DIM=64,64,\n64\n##FIRST=0,0,0\n##LAST=63,0,0\n##FACTOR=1,2,0.5\n"
        f"##PAGE=N=1\n##DATA TABLE=(X++(R..R)), XYDATA\n{file_makers.asdf(Y, 'DIF')}"
        f"##PAGE=N=2\n##DATA TABLE=(X++(I..I)), XYDATA\n{file_makers.asdf(Z, 'SQZ')}"
        "##END NTUPLES=\n##END=\n"
    )
    assert_array_equal(values(pages, block="all"), [2 * Y, Z / 2])
    assert_array_equal(values(pages, block="imag"), [Z / 2])
    peaks = f"##TITLE=peaks\n##PEAK TABLE=(XY..XY)\n{lines(X, Z)}##END=\n"
    assert_array_equal(values(f"##TITLE=link\n{peaks}{file_makers.jcamp(X, Y)}##END=\n"), [Y])
    assert_array_equal(values(peaks, columns=("2",)), [Z])
    assert_array_equal(values(f"##TITLE=only labels\n{lines(X, Z)}##END=\n"), [Z])


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_sheets_go_by_the_rules_for_text(kind):
    typed = [["", t, f"{y / 8}".replace(".", ",")] for t, y in zip(X, Y, strict=True)]
    beside = [
        [*row, "", *([t, z] if t < 450 else ["", ""])]
        for row, t, z in zip(typed, X, Z, strict=True)
    ]
    book = file_makers.workbook(kind, One=[["", "t", "p"], *typed], Two=beside)
    with pytest.raises(CaravanError, match=r"One +rows 2 to 65"):
        read(book)
    assert_array_equal(values(book, block="One", columns=("3",)), [Y / 8])
    assert_array_equal(values(book, block="Two", columns=("6",)), [Z[:20]])


def test_dates_in_a_sheet_and_in_parquet_are_the_axis():
    times = [datetime(2024, 3, 2) + timedelta(hours=hour) for hour in range(64)]
    book = file_makers.workbook("xlsx", Log=list(zip(times, Y, strict=True)))
    for content in book, written(pd.DataFrame({"y": Y}, times).to_parquet):
        assert_array_equal(np.diff(read(content).signals[0].axis.values), 3600)


def test_parquet_without_its_extra_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delitem(sys.modules, "caravan_cli.readers.formats.parquet", raising=False)
    with pytest.raises(CaravanError, match="pip install pyarrow"):
        import caravan_cli.readers.formats.parquet  # noqa: F401


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_sound_goes_out_as_it_came_in(width):
    frames = np.c_[Y, Z].astype("<i4") + 100 * (width == 1)
    with wave.open("in.wav", "wb") as file:
        file.setparams((2, width, 22_050, 64, "NONE", ""))
        file.writeframes(frames.view(np.uint8).reshape(-1, 4)[:, :width].tobytes())
    assert_array_equal(values(Path("in.wav").read_bytes(), columns=("2",)), [frames[:, 1]])
    for output in "out.wav", "out.npy":
        caravan("denoise", "in.wav", "--all-columns", "-o", output)
    out = read(Path("out.wav").read_bytes(), all_columns=True)
    assert (out.sound.rate, out.sound.bits) == (22_050, 8 * width)
    assert_array_equal([signal.values for signal in out.signals], np.rint(np.load("out.npy").T))


def test_sound_from_a_table_takes_its_rate_from_x():
    caravan("denoise", "-o", "out.wav", stdin=lines(np.arange(64) / 500, Y))
    assert wavfile.read("out.wav")[0] == 500
    assert "--x-column" in caravan("denoise", "-o", "no.wav", stdin=lines(Y), status=1).stderr


@pytest.mark.parametrize(("rate", "digits"), [(500, 9), (44_100, 6), (8000, 3)])
@pytest.mark.parametrize("pause", [0, 0.05, 900])
def test_a_pause_does_not_change_the_rate_and_is_named(rate, digits, pause):
    rows = np.arange(8001)
    content = lines(np.round(rows / rate + pause * (rows > 4000), digits), np.resize(Y, len(rows)))
    options = "--x-column", 1, "--method", "hard", "-o", "out.wav"
    messages = caravan("denoise", *options, stdin=content).stderr
    assert wavfile.read("out.wav")[0] == pytest.approx(rate, rel=2e-4)
    assert ("1 pause, the first after row 4,001" in messages) == bool(pause)


@pytest.mark.parametrize(("kind", "silence"), [("u1", 128), ("i2", 0), ("i4", 0), ("f4", 0)])
def test_a_gap_in_a_sound_is_silence(kind, silence):
    wavfile.write("in.wav", 8000, np.r_[Y + 100, [3] * 40, Z + 100].astype(kind))
    caravan("denoise", "in.wav", "--missing", 3, "-o", "out.wav")
    assert_array_equal(wavfile.read("out.wav")[1][64:104], silence)


def test_channels_keep_their_own_rates():
    fast, slow = read(file_makers.edf({"ECG": Y, "Resp": Z[:16]}), all_columns=True).signals
    assert (fast.label, fast.axis.values[1], slow.axis.values[1]) == ("ECG (uV)", 1 / 16, 1 / 4)


@pytest.mark.parametrize("form", ["float", "whole", "old"])
def test_spc_subfiles_are_columns(form):
    assert_array_equal(values(file_makers.spc(X, Y, Z, form=form), all_columns=True), [Y, Z])


def test_an_earlier_step_of_an_opus_file_is_a_block():
    assert_array_equal(values(FILES["opus"], block="sm"), [Y[::-1]])


def test_matlab_arrays_keep_their_orientation_in_every_version():
    matrix = np.outer(Y, np.arange(1, 10))
    stored = np.rec.fromarrays([matrix.T, -matrix.T], names="real,imag")
    new = file_makers.hdf5(lambda file: file.update({"s/m": stored}), matlab=True)
    for content in file_makers.mat({"s": {"m": matrix - 1j * matrix}}), new:
        assert_array_equal(values(content, block="s/m", columns=("2",)), [2 * Y, -2 * Y])


@pytest.mark.parametrize("shape", [(64,), (1, 64), (32, 2), (2, 32)])
def test_a_complex_array_comes_back_complex(shape):
    for name, array in {"both": Y + 1j * Z, "real": Y, "imag": Z}.items():
        np.save(name, array.reshape(shape))
        caravan("denoise", f"{name}.npy", "--all-columns", "-o", f"{name}-out.npy")
    assert_array_equal(
        np.load("both-out.npy"), np.load("real-out.npy") + 1j * np.load("imag-out.npy")
    )
    assert np.load("both-out.npy").shape == shape


def test_hdf5_gives_units_scales_and_neighbours():
    def fill(file):
        file.update({"y": Y.astype("i2"), "errors": np.abs(Z) + 1, "q": X**2})
        file["y"].attrs.update(units="mV", scale_factor=0.5, _FillValue=Y[3])
        file["q"].make_scale()

    (signal,) = read(file_makers.hdf5(fill), block="y", sigma_column="errors").signals
    assert (signal.label, signal.axis.label) == ("y (mV)", "q")
    assert_array_equal(signal.values, np.where(Y[3] == Y, np.nan, Y / 2))
    assert_array_equal(signal.sigma, np.abs(Z) + 1)


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_no_way_leads_out_of_an_hdf5_file(way):
    other, raw = str(Path("other.h5").absolute()), str(Path("raw").absolute())
    Path(other).write_bytes(file_makers.hdf5(lambda file: file.update(y=Y)))
    Path(raw).write_bytes(Y.tobytes())
    with h5py.File("in.h5", "w") as file:
        if way == "link":
            file["y"], file["soft"] = h5py.ExternalLink(other, "y"), h5py.SoftLink("/y")
        elif way == "storage":
            file.create_dataset("y", (64,), "f8", external=[(raw, 0, 512)])
        else:
            layout = h5py.VirtualLayout((64,), "f8")
            layout[:] = h5py.VirtualSource(other, "y", (64,))
            file.create_virtual_dataset("y", layout)
    with pytest.raises(CaravanError, match=r"never opened|no series"):
        read(Path("in.h5").read_bytes(), block="y")


def far_corner(buffer):
    from openpyxl import Workbook

    book = Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(buffer)


ZEROS = np.zeros(5_000_000)
BOMBS = {
    "npz": lambda: written(lambda buffer: np.savez_compressed(buffer, y=ZEROS)),
    "mat": lambda: file_makers.mat({"y": ZEROS}, do_compression=True),
    "hdf5": lambda: file_makers.hdf5(lambda file: file.create_dataset("y", (4 * 10**7,), "f8")),
    "xlsx": lambda: written(far_corner),
    "parquet": lambda: written(pd.DataFrame({"y": ZEROS}).to_parquet),
    "jcamp": lambda: file_makers.jcamp(X, Y).replace("NPOINTS=64", "NPOINTS=40000000"),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_the_limits_hold_for_what_a_file_unpacks_to(kind):
    with pytest.raises(CaravanError, match="unpack"):
        read(BOMBS[kind]())


def test_plain_text_loads_no_other_library():
    Path("in.csv").write_text(lines(X, Y))
    script = (
        "import sys; from caravan_cli.readers import recording as r, source as s;"
        "r.read_recording(s.fetch('in.csv'), r.ReadOptions()); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"h5py", "scipy.io", "pandas", "edfio", "python_calamine", "nptdms"} & set(
        loaded.stdout.split()
    )
