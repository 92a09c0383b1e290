"""No x and no column of numbers is lost in silence, and declarations in a file are obeyed."""

import datetime as dt
import json
import re
import struct
from functools import partial
from pathlib import Path

import file_makers
import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import real_file
from reading import lines, read, spectrum

from caravan_cli import CaravanError
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.recording import read_recording
from caravan_cli.readers.source import fetch

N = 200
Y = spectrum(N)


@pytest.mark.parametrize("seed", range(5))
def test_a_date_in_several_columns_is_x(seed):
    rng = np.random.default_rng(seed)
    step = int(rng.choice([1, 7, 121, 3601]))
    times = pd.date_range("2031-12-31 23:58", periods=N, freq=f"{step}s")
    parts = times.year, times.month, times.day, times.hour, times.minute, times.second
    recording = read(lines(*parts, Y))
    np.testing.assert_array_equal(recording.signals[0].axis.given, step * np.arange(N))
    assert not recording.warnings


def test_small_whole_numbers_after_a_date_stay_a_signal():
    days, counts = pd.date_range("2031-01-01", periods=N), np.random.default_rng(0).poisson(5, N)
    signals = read(lines(days.year, days.month, days.day, counts, Y), all_columns=True).signals
    np.testing.assert_array_equal([signal.values for signal in signals], [counts, Y])


@pytest.mark.parametrize(
    "form", ["%Y%m%d_%H%M%S", "%Y%m%dT%H%M%S", "%Y-%m-%d-%H-%M-%S", "%Y-%m-%d %H:%M:%S %Z"]
)
def test_timestamps_give_the_elapsed_time(form):
    zone = "Europe/Berlin" if "%Z" in form else None  # where the clocks go forward that night
    times = pd.date_range("2024-03-31", periods=N, freq="61s", tz=zone).strftime(form)
    (signal,) = read(lines(times, Y)).signals
    np.testing.assert_array_equal(signal.axis.given, 61 * np.arange(N))


@pytest.mark.parametrize("columns", [(), ("2",)])
def test_a_sweep_is_x(columns):
    potential = np.round(np.abs(np.arange(N) % 100 - 50) / 100 - 0.2, 3)
    (signal,) = read(lines(potential, Y), columns=columns).signals
    np.testing.assert_array_equal(signal.axis.values, potential)


def test_a_possible_x_is_named_and_the_advice_works():
    x = np.round(np.sin(np.arange(N) / 20), 4)
    (warning,) = read(lines(Y, x), columns=("1",)).warnings
    advised = re.search(r"--x-column (\d)", warning)[1]
    recording = read(lines(Y, x), columns=("1",), x_column=advised)
    np.testing.assert_array_equal(recording.signals[0].axis.values, x)
    assert not recording.warnings


@pytest.mark.parametrize("form", ["({})", "{}-"])
def test_negative_numbers_as_accounts_write_them(form):
    y = np.round(Y - 52, 3)
    cells = [form.format(-value) if value < 0 else value for value in y]
    np.testing.assert_array_equal(read("x,y\n" + lines(range(N), cells)).signals[0].values, y)


def test_a_column_of_unreadable_numbers_is_named():
    text = "t,a,b\n" + lines(range(N), Y, [f"{value} widgets" for value in Y])
    assert "column 3 'b'" in read(text).warnings[0]


def test_a_mostly_missing_column_gets_advice_that_works():
    text = "t,a,b\n" + lines(range(N), ["M"] * (N - 16) + list(Y[:16]), Y)
    with pytest.raises(CaravanError, match="--missing='M'"):
        read(text, columns=("a",))
    found = read(text, columns=("a",), missing=("M",)).signals[0].values
    np.testing.assert_array_equal(found[-16:], Y[:16])


def test_workbook_times_pass_24_hours():
    moments = [dt.datetime(1899, 12, 31) + dt.timedelta(minutes=17 * k) for k in range(N)]
    cells = [moment.time() if moment.year == 1899 else moment for moment in moments]
    book = file_makers.workbook("xlsx", Log=[["time", "v"], *zip(cells, Y, strict=True)])
    np.testing.assert_array_equal(read(book).signals[0].axis.given, 1020 * np.arange(N))


def test_nexus_signal_is_linked_scaled_and_centred():
    def fill(file):
        file.update({"entry/detector/data": Y, "entry/log/value": spectrum(9 * N)})
        group = file.create_group("entry/data")
        group.attrs.update(NX_class="NXdata", signal="counts", axes="tof")
        group.update(counts=h5py.SoftLink("/entry/detector/data"), tof=2.0 * np.arange(N + 1))
        group.update(counts_offset=-50.0, counts_scaling_factor=0.5)

    for block in None, "counts":
        (signal,) = read(file_makers.hdf5(fill), block=block).signals
        np.testing.assert_allclose(signal.values, (Y - 50) / 2)
        np.testing.assert_array_equal(signal.axis.values, 2 * np.arange(N) + 1)


def test_a_cube_names_its_signals_by_position():
    cube = Y + np.arange(6).reshape(2, 3, 1)
    signals = read(file_makers.written(lambda b: np.save(b, cube)), layout="rows", all_columns=True)
    for signal in signals.signals:
        np.testing.assert_array_equal(signal.values, cube[tuple(map(int, signal.name.split()))])


def test_an_spc_map_names_its_signals_by_position():
    content = bytearray(file_makers.spc(np.arange(N), *(Y + k for k in range(6))))
    struct.pack_into("<fIf", content, 312, 0.1, 2, 5.0)  # the Z step, the W planes and their step
    signals = read(bytes(content), all_columns=True).signals
    assert [s.name for s in signals] == ["0 0", "0.1 0", "0.2 0", "0 5", "0.1 5", "0.2 5"]
    assert read(bytes(content), columns=("absorbance 5",)).signals[0].name == "0.1 5"


@pytest.mark.parametrize("period", [15, 40, 90])
def test_real_and_imaginary_parts_stay_two_columns(period):
    wave = np.exp(-(2j * np.pi / period + 1 / N) * np.arange(N)).round(6)
    for pair in (wave.real, wave.imag), (wave.imag, wave.real):
        text = lines(50 + 3 * np.arange(N), *pair)
        with pytest.raises(CaravanError, match="2 columns could be the signal"):
            read(text)


def test_the_advice_to_unwrap_a_bare_table_works():
    table = np.random.default_rng(0).normal(size=(N, 3)).round(4) + np.arange(3)
    with pytest.raises(CaravanError, match="--layout wrapped"):
        read(lines(*table.T))
    (signal,) = read(lines(*table.T), layout="wrapped").signals
    np.testing.assert_array_equal(signal.values, table.ravel())


def test_cf_coordinates_and_valid_range():
    def fill(file):
        file.update(elapsed=5.0 * np.arange(N), pres=1000.0 - 2 * np.arange(N))
        file["temp"] = np.where(np.arange(N) == 7, -999, Y)
        file["temp"].attrs.update(coordinates="pres", valid_range=[-100.0, 900.0])

    (signal,) = read(file_makers.hdf5(fill), block="temp").signals
    np.testing.assert_array_equal(signal.axis.values, 1000 - 2 * np.arange(N))
    assert np.flatnonzero(np.isnan(signal.values)).tolist() == [7]


@pytest.mark.parametrize("orient", ["columns", "index", "records"])
def test_json_from_pandas_keeps_its_timestamps(orient):
    frame = pd.DataFrame({"v": Y}, pd.date_range("2031-03-14", periods=N, freq="3s", name="time"))
    frame = frame.reset_index() if orient == "records" else frame
    (signal,) = read(frame.to_json(orient=orient, date_format="iso")).signals
    np.testing.assert_array_equal(signal.axis.given, 3 * np.arange(N))


def test_infinity_in_json_is_called_infinite():
    with pytest.raises(CaravanError, match="infinite"):
        read(json.dumps([*Y.tolist(), np.inf]))


def test_a_bruker_series_is_untiled_and_true_2d_is_refused():
    parameters = partial(file_makers.bruker_parameters, "t1")
    rows = np.random.default_rng(0).integers(1, 999, (4, 32))
    Path("t1/pdata/1").mkdir(parents=True)
    rows.reshape(2, 2, 4, 8).swapaxes(1, 2).astype("<i4").tofile("t1/pdata/1/2rr")
    Path("t1/vdlist").write_text("2s\n50m\n10u\n")
    parameters("acqus", TD=64)
    parameters("acqu2s", TD=3, FnMODE=1)
    parameters("pdata/1/procs", SI=32, XDIM=8, BYTORDP=0, SF=400, SW_p=4000, OFFSET=9)
    parameters("pdata/1/proc2s", SI=4, XDIM=2, FT_mod=0)
    signals = read_recording(fetch("t1"), ReadOptions(all_columns=True)).signals
    assert [signal.name for signal in signals] == ["2 s", "0.05 s", "1e-05 s"]
    np.testing.assert_array_equal([signal.values for signal in signals], rows[:3])
    Path("t1/vdlist").write_text("500n\n1E-2\n1E-2\n")
    signals = read_recording(fetch("t1"), ReadOptions(all_columns=True)).signals
    assert [float(signal.name.split()[0]) for signal in signals] == [5e-7, 0.01, 0.01]

    Path("t1/pdata/999").mkdir()
    rows[1].astype("<i4").tofile("t1/pdata/999/1r")
    parameters("pdata/999/procs", SI=32, BYTORDP=0, SF=400, SW_p=4000, OFFSET=9)
    (warning,) = read_recording(fetch("t1"), ReadOptions()).warnings
    assert "series of 3 spectra" in warning
    advised = ReadOptions(block=warning.split("--block ")[1].split()[0], all_columns=True)
    assert len(read_recording(fetch("t1"), advised).signals) == 3
    Path("t1/pdata/999/1r").unlink()

    parameters("pdata/1/proc2s", SI=4, XDIM=2, FT_mod=6)
    with pytest.raises(CaravanError, match="true 2-D"):
        read_recording(fetch("t1"), ReadOptions())


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (b"Andor Technology Multi-Channel File\n", "Andor SIF"),
        (b"root\0\0\xf2\x0e", "ROOT"),
        (b"100 2 360 650000\n100.dat 212 200 11\n", "WFDB"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "OLE"),
    ],
)
def test_known_formats_are_named_when_refused(head, name):
    with pytest.raises(CaravanError, match=name):
        read(head)


@pytest.mark.parametrize(
    ("name", "first", "x_span", "missing"),
    [
        ("nx_short_scan.nxs", 98, 25, 0), ("nx_errors.nxs", 98, 127.5, 0),
        ("nx_links.nxs", 98, 127.5, 0), ("nx_scaling.nxs", -0.002, 127.5, 0),
        ("p_rangeindex.parquet", 20.0126, 510, 0), ("br_nc-6", 9980, 0.06375, 0),
        ("br_no_ft", 9980, 0.06375, 0), ("br_stray", 20012.5, -9.961, 0),
        ("andi_null.cdf", 20.0126, 102, 1), ("andi_null_times.cdf", 20.0126, 102, 0),
        ("andi_unwritten_times.cdf", 20.0126, 102, 0), ("valid_range.nc", 20.0126, 255, 1),
        ("valid_min4.nc", 20.0126, 255, 1), ("bounds.nc", 20.0126, 255, 0),
        ("nx_long_log.nxs", 98, 127.5, 0), ("nx_softlinks.nxs", 98, 127.5, 0),
        ("p_set_index_pandas3.parquet", 20.0126, 510, 0), ("t_CET.csv", 20.0126, 2550, 0),
        ("j_ns_arrays.json", 20.0126, 25500, 0), ("j_ns_records.json", 20.0126, 25500, 0),
        ("j_pd_series_iso.json", 20.0126, 255, 0), ("j_pd_index_float.json", 20.0126, 127.5, 0),
    ],
)  # fmt: skip
def test_files_that_follow_their_specifications(name, first, x_span, missing):
    path = real_file("cases.tsv", "misread/specs").with_name(name)
    signal = read_recording(fetch(str(path)), ReadOptions()).signals[0]
    x = signal.axis.values
    assert (signal.values[0], x[-1] - x[0]) == pytest.approx((first, x_span), 1e-4)
    assert np.isnan(signal.values).sum() == missing


@pytest.mark.parametrize(
    ("name", "first_x"), [("andi_negative_delay.cdf", -2.38), ("nx_edges.nxs", 1005)]
)
def test_declared_axes_start_where_they_should(name, first_x):
    path = real_file("cases.tsv", "misread/specs").with_name(name)
    assert read(path.read_bytes()).signals[0].axis.values[0] == pytest.approx(first_x)


def test_an_unknown_tdms_scale_is_not_given_a_unit():
    path = real_file("cases.tsv", "misread/specs").with_name("tdms_unknown_scale.tdms")
    recording = read(path.read_bytes())
    assert (recording.signals[0].unit, "raw counts" in recording.warnings[0]) == ("", True)
