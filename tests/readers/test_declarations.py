"""What a file says of itself is obeyed. Every file is synthetic."""

import json
import re
import struct
import tracemalloc
import zipfile
from pathlib import Path

import file_makers
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from file_makers import written
from helpers import caravan, summary_of, table
from numpy.testing import assert_allclose, assert_array_equal
from reading import lines, read, spectrum, values, wrap
from scipy.io import wavfile

from caravan_cli import CaravanError, denoise
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.formats import parquet

X = 400 + 2.5 * np.arange(64)
Y, Z = (spectrum(64, seed, digits=0) - 60 for seed in range(2))
SMOOTH = np.linspace(1, 3, 64) ** 2


def axes(content, **options):
    return [signal.axis.values for signal in read(content, **options).signals]


@pytest.mark.parametrize("name", ["x", "Time (s)", "wavelength_nm", "t", "Elapsed time"])
def test_a_named_axis_beats_a_smooth_column(name):
    content = f"fit,{name},y\n" + lines(SMOOTH, range(64), Y)
    assert_array_equal(axes(content, columns=("y",)), [range(64)])


@pytest.mark.parametrize(
    ("statement", "is_obeyed"),
    [(" NULL.   -99.25 : none", True), ("# missing value = -99.25", True), ("Min: -99.25", False)],
)
def test_a_declared_null_value_is_missing(statement, is_obeyed):
    (found,) = values(f"{statement}\nx,y\n" + lines(X, [*Y[:9], -99.25, *Y[10:]]))
    assert_array_equal(np.flatnonzero(np.isnan(found)), [9] * is_obeyed)


def test_hdf5_may_follow_a_long_block_of_the_users():
    with h5py.File("in.h5", "w", userblock_size=32_768) as file:
        file["y"] = Y
    assert_array_equal(values(Path("in.h5").read_bytes()), [Y])


def test_a_last_row_without_an_x_is_read_and_doubted():
    recording = read("x,y\n" + lines(X, Y) + ",99\n")
    assert_array_equal(recording.signals[0].values, [*Y, 99])
    assert "line 66 has no x" in recording.warnings[0]


def test_durations_count_their_days():
    spans = pd.to_timedelta(7 * np.arange(64), "h")
    assert_array_equal(axes(lines(spans.astype(str), Y)), [spans.total_seconds()])


def test_a_waveform_is_no_wavelength():
    assert_array_equal(values("waveform,other\n" + lines(Y, Z), all_columns=True), [Y, Z])


@pytest.mark.parametrize("header", ["nm,a,nm,b\n", "x1,y1,x2,y2\n", "Time A,A,Time B,B\n", ""])
def test_pairs_side_by_side_keep_their_own_x_and_length(header):
    rest = [""] * 24
    content = header + lines(X, Y, [*X[:40] / 7, *rest], [*Z[:40], *rest])
    first, second = read(content, all_columns=True).signals
    assert_array_equal([first.axis.values, first.values], [X, Y])
    assert_array_equal([second.axis.values, second.values], [X[:40] / 7, Z[:40]])
    assert_array_equal(axes(content, columns=("4",)), [X[:40] / 7])


def test_all_columns_takes_smooth_signals_and_names_what_it_leaves():
    content = "n,time,force,stretch,set,rare\n" + lines(
        range(64), X, Y, SMOOTH, X / 9, [7, *[""] * 63]
    )
    recording = read(content, all_columns=True)
    assert [signal.name for signal in recording.signals] == ["force", "stretch", "set"]
    assert_array_equal([signal.axis.values for signal in recording.signals], [X] * 3)
    assert "left out column 1 'n', column 6 'rare'" in recording.warnings[0]


def test_the_ledger_has_every_line_once():
    rows = lines(X, Y).splitlines(keepends=True)
    content = "".join([
        "Gain,2\n# a note\n\nx,y\n", *rows[:20], "RESET\n", *rows[20:],
        "[Peaks]\nn,at,area\n", lines(range(9), X[:9], Z[:9]), "\n4711\nChecksum\n",
    ])  # fmt: skip
    Path("in.csv").write_text(content)
    messages = caravan("denoise", "in.csv", "--method", "hard").stderr
    assert summary_of("in.caravan")["input"]["lines"] == {
        "samples": 64, "headings": 2, "comments": 1, "blank": 2, "metadata": 3, "events": 0,
        "other_blocks": 9, "messages": 1, "unused": 1,
    }  # fmt: skip
    for words in "9 lines of other blocks", "samples in line 82,", "left out in line 25;":
        assert words in messages


@pytest.mark.parametrize("index", [None, str])
def test_zeros_that_pad_the_last_line_are_not_read_past_the_count(index):
    content = "Points = 64\n" + wrap(np.r_[Y + 99, [0] * 6], 10, index=index)
    recording = read(content)
    assert_array_equal([signal.values for signal in recording.signals], [Y + 99])
    assert not recording.warnings


def test_a_blank_cell_in_a_sheets_lone_column_keeps_its_place():
    book = file_makers.workbook(
        "xlsx", Data=[["y"], *([y if k != 9 else None] for k, y in enumerate(Y))]
    )
    assert_array_equal(values(book), [np.where(np.arange(64) == 9, np.nan, Y)])


def test_a_rate_gives_x_to_a_signal_without_one():
    for content in lines(Y), lines(range(64), Y):
        found = table(caravan("denoise", "--rate", 8, stdin=content).stdout)
        assert_array_equal(found["x"], np.arange(64) / 8)
    caravan("denoise", "--rate", 8000, "-o", "out.wav", stdin=lines(Y))
    assert wavfile.read("out.wav")[0] == 8000
    by_rate, by_x = (denoise(Y, integrate=(1, 5), **x) for x in ({"rate": 8}, {"x": found["x"]}))
    assert by_rate.integrals.equals(by_x.integrals)
    assert "--x-column none" in caravan("denoise", "--rate", 8, stdin=lines(X, Y), status=1).stderr
    assert_array_equal(axes(lines(X, Y), rate=8, x_column="none", columns=("2",)), [found["x"]])
    assert "above 0" in caravan("denoise", "--rate", 0, stdin=lines(Y), status=2).stderr


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<?xml version="1.0"?>\n<scan>\n<y>' + wrap(Y, 64).strip() + "</y>\n</scan>", "is XML"),
        ('<?xml version="1.0"?>\n<mzML>\n' + '<cvParam value="1"/>\n' * 9, "is mzML"),
        ("SIMPLE  =                    T".ljust(2880), "FITS"),
        (bytes([0xB7, 0x33, 0xB6, 0xB8] * 99), "binary data"),
        (b"BZh91AY&SY\0\1", "bzip2"),
        ("".join(f"{x} 1.5 2.5\n {y} 0.5\n {y} 3\n" for x, y in zip(X, Y, strict=True)), "3 lines"),
        ("##TITLE= a\n##$A= (0..63)\n" + wrap(Y, 8) + "##END=\n", "parameter file"),
        ("Hz\tV\n" + lines(X, [f"({y}dB,3°)" for y in Y], mark="\t"), "cell of its own"),
        ('{"y": [1, 2, 3,', "JSON that is incomplete"),
    ],
    ids=lambda value: ascii(value)[:16],
)
def test_a_refusal_names_the_file_and_no_option(content, cause):
    with pytest.raises(CaravanError, match=cause) as caught:
        read(content)
    assert "--" not in str(caught.value)
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "advice", "options"),
    [
        (lines(X, Y, mark="~"), "--delimiter '~'", {"delimiter": "~"}),
        ("x,y\n" + lines(X, [*Y[:9], *["ERR"] * 55]), "--missing='ERR'", {"missing": ("ERR",)}),
        (
            json.dumps([{"y": y} for y in [*Y, "ERR"]]),
            "row 65: .*--missing='ERR' if it marks a missing value.$",
            {"missing": ("ERR",)},
        ),
    ],
    ids=["delimiter", "missing", "JSON"],
)
def test_an_option_that_is_advised_works(content, advice, options):
    with pytest.raises(CaravanError, match=advice):
        read(content)
    assert_array_equal(values(content, **options)[0][:9], Y[:9])


def test_a_plain_table_between_tags_is_read():
    assert_array_equal(values(f'<?xml version="1.0"?>\n<data>\n{lines(X, Y)}</data>\n'), [Y])


def test_jcamp_obeys_a_factor_on_the_next_line_and_checks_each_lines_x():
    text = file_makers.jcamp(X, Y, "AFFN")
    assert_array_equal(values(text.replace("YFACTOR=1", "YFACTOR=\n0.5")), [Y / 2])
    recording = read(file_makers.jcamp(X, Y).replace("NPOINTS=64", "NPOINTS=65"))
    assert_array_equal(recording.signals[0].values, Y)
    assert "64 points where ##NPOINTS says 65" in recording.warnings[0]
    rows = text.splitlines(keepends=True)
    rows[10], rows[11] = rows[11], rows[10]
    with pytest.raises(CaravanError, match="x on line 11"):
        read("".join(rows))


def test_jcamp_may_round_its_x_coarsely_or_write_decimal_commas():
    text = re.sub(r"(?m)^\d+", lambda m: f"{int(m[0]) / 300:.1f}", file_makers.jcamp(X, Y, "PAC"))
    assert_array_equal(values(text), [Y])
    pairs = lines(X, Y / 2, mark=", ").replace(".", ",")
    content = f"##TITLE=a\n##FIRSTX=400,0\n##NPOINTS=64\n##XYPOINTS=(XY..XY)\n{pairs}##END=\n"
    assert_array_equal(values(content), [Y / 2])


def test_a_comment_after_the_first_few_rows_loses_none():
    rows = lines([f"p{k}" for k in range(64)], [9, 8, *X[2:]], Y).splitlines(keepends=True)
    assert_array_equal(values("".join([*rows[:2], "# more\n", *rows[2:]]), columns=("3",)), [Y])


def test_edf_ranges_may_have_a_decimal_comma_and_must_be_ranges():
    content, low, high = bytearray(file_makers.edf({"ECG": Y})), slice(360, 368), slice(368, 376)
    content[low], content[high] = b"-204.8  ", b"204.7   "
    expected = values(bytes(content))
    content[low], content[high] = b"-204,8  ", b"204,7   "
    assert_array_equal(values(bytes(content)), expected)
    content[low] = content[high]
    with pytest.raises(CaravanError, match="no range"):
        read(bytes(content))


def test_an_opus_step_without_a_unit_is_no_damage():
    content = file_makers.opus(X, Z, Y).replace(b"DXU", b"XYZ", 1)
    assert_array_equal(values(content), [Y])


@pytest.mark.parametrize("claimed", [0x7FFFEFFF, 0xFFFFFFFF, 0])
def test_a_piped_sound_of_unknown_length(claimed):
    samples = Y[:63].astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 8000, 24_000, 3, 24)
    content = b"RIFF\xff\xff\xff\x7fWAVE" + form + struct.pack("<4sI", b"data", claimed) + samples
    assert_array_equal(values(content + b"\0"), [Y[:63]])


def test_hdf5_dimensions_say_which_scale_is_whose():
    def fill(file):
        file.update({"depth": X**2, "time": X, "g/p": Y})
        for name in "depth", "time":
            file[name].make_scale(name)
        file["g/p"].dims[0].attach_scale(file["time"])

    assert_array_equal(axes(file_makers.hdf5(fill)), [X])


@pytest.mark.parametrize("way", ["numbered", "named", "soft"])
def test_nexus_links_its_signal_to_an_axis(way):
    def fill(file):
        file.update({"inst/motor/angle": X, "inst/det/total": Y, "inst/det/ramp": SMOOTH})
        plot = file.create_group("plot")
        for name, path in {"angle": "/inst/motor/angle", "total": "/inst/det/total"}.items():
            plot[name] = h5py.SoftLink(path) if way == "soft" else file[path]
        plot.attrs["NX_class"] = "NXdata"
        if way == "numbered":
            plot["angle"].attrs["axis"] = 1
        else:
            plot.attrs["axes"] = ["angle"]

    assert_array_equal(axes(file_makers.hdf5(fill), block="total"), [X])


def test_netcdf_obeys_dimensions_fills_and_packing():
    stored = (200 * Y + 40_000).astype("u2").view("i2")
    stored[5] = -32767
    packing = {"scale_factor": np.float64(0.005), "add_offset": -200.0, "_Unsigned": "true"}
    content = file_makers.netcdf(
        depth=(["depth"], X**2, {}), q=(["q"], X, {}), p=(["q"], stored, packing | {"units": "Pa"})
    )
    (signal,) = read(content).signals
    assert_allclose(signal.values, np.where(np.arange(64) == 5, np.nan, Y), atol=1e-9)
    assert (signal.label, signal.axis.label) == ("p (Pa)", "q")


def test_an_andi_chromatogram_has_its_times():
    content = file_makers.netcdf(
        {"detector_unit": "mAU", "retention_unit": "seconds"},
        ordinate_values=(["point"], Y, {}),
        peak_area=(["peak"], Z[:30], {}),
        actual_delay_time=([], np.float32(0.1), {}),
        actual_sampling_interval=([], np.float32(0.4), {}),
    )
    (signal,) = read(content).signals
    assert_array_equal([signal.axis.values, signal.values], [(1 + 4 * np.arange(64)) / 10, Y])
    assert (signal.label, signal.axis.label) == ("ordinate_values (mAU)", "time (seconds)")


def test_tdms_channels_keep_their_rates_and_groups_are_blocks():
    content = file_makers.tdms(
        ("scope", "fast", Y, {"wf_increment": 0.25, "unit_string": "V"}),
        ("scope", "slow", Z[:16], {"wf_increment": 1.0}),
        ("table", "time", X, {}),
        ("table", "y", Z, {}),
    )
    fast, slow = read(content, block="scope", all_columns=True).signals
    assert (fast.label, fast.axis.values[1], len(slow.axis.values)) == ("fast (V)", 0.25, 16)
    assert_array_equal(axes(content, block="table"), [X])


FRAME = pd.DataFrame({"time": X, "y": np.where(np.arange(64) == 3, np.nan, Y)})
JSONS = {
    "records": FRAME.to_json(orient="records"),
    "lines": FRAME.to_json(orient="records", lines=True),
    "values": FRAME.to_json(orient="values"),
    "columns": FRAME.to_json(),
    "a series": FRAME.set_index("time").y.to_json(),
    "arrays": json.dumps({"run": FRAME.to_dict("list"), "by": "lab"}, indent=2),
    "nested": json.dumps({"data": [{"time": t, "at": {"y": y}} for t, y in FRAME.to_numpy()]}),
    "a stream of pairs": "\n".join(json.dumps(row.tolist(), indent=1) for row in FRAME.to_numpy()),
    "UTF-16": FRAME.to_json(orient="records").encode("utf-16"),
    "a table under JSON": '{"rate": 2}\n' + FRAME.to_csv(index=False),
    "a table under a tag": "[1]\n" + FRAME.to_csv(index=False),
}


@pytest.mark.parametrize("shape", JSONS)
def test_json(shape):
    (signal,) = read(JSONS[shape]).signals
    assert_array_equal([signal.axis.values, signal.values], FRAME.T)


@pytest.mark.parametrize("by_records", [False, True])
def test_timestamps_in_json_are_the_axis(by_records):
    frame = pd.DataFrame({"at": pd.date_range("2024", periods=64, freq="h").astype(str), "y": Y})
    content = json.dumps(frame.to_dict("records" if by_records else "list"))
    assert read(content).signals[0].axis.texts == frame["at"].tolist()


def test_json_beside_other_data_is_not_part_of_a_batch():
    Path("in").mkdir()
    Path("in/a.json").write_text(JSONS["records"])
    assert "1 done" in caravan("denoise", "in", "--method", "hard").stderr
    Path("in/b.csv").write_text(lines(X, Y))
    assert "skipped 1 file" in caravan("denoise", "in", "--method", "hard").stderr


def test_parquet_keeps_its_time_zone():
    times = pd.date_range("2024-03-30 12:00", periods=64, freq="h", tz="Europe/Berlin")
    axis = read(written(pd.DataFrame({"time": times, "y": Y}).to_parquet)).signals[0].axis
    assert axis.texts == [time.isoformat() for time in times]
    assert_array_equal(np.diff(axis.values), 3600)


@pytest.mark.parametrize("is_differenced", [False, True])
def test_a_long_repeated_text_in_parquet_is_not_unpacked(is_differenced):
    rows = 20_000
    notes = pa.DictionaryArray.from_arrays(np.zeros(rows, "i4"), ["note " * 1000])
    stored = pa.table({"y": np.resize(Y, rows), "note": notes.dictionary_decode()})
    how = {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}
    content = written(
        lambda buffer: pq.write_table(stored, buffer, **how if is_differenced else {})
    )
    if is_differenced:
        with pytest.raises(CaravanError, match="unpacks"):
            parquet.read_blocks(content, ReadOptions())
        return
    tracemalloc.start()
    (block,) = parquet.read_blocks(content, ReadOptions())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (block.samples, peak < 20e6) == (rows, True)  # unpacked, it is 100 MB


def test_a_workbook_is_as_large_as_its_filled_cells():
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    for row in np.c_[X, Y].tolist():
        book.active.append(row)
    book.active["XFD90000"].font = Font(bold=True)
    assert_array_equal(values(written(book.save)), [Y])

    def repeated(buffer):
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(
                "content.xml",
                '<table:table><table:table-row table:number-rows-repeated="90000">'
                '<table:table-cell table:number-columns-repeated="1024" office:value="1"/>',
            )

    with pytest.raises(CaravanError, match="100 times"):
        read(written(repeated))


@pytest.mark.parametrize("order", "<>")
def test_a_bruker_folder_is_one_input_and_agrees_with_nmrglue(order):
    nmrglue = pytest.importorskip("nmrglue")
    file_makers.bruker("run.1", Y, Y + 1j * Z, order)
    found = table(caravan("denoise", "run.1", "--method", "hard").stdout)
    assert_array_equal(found["observed"], nmrglue.bruker.read_pdata("run.1/pdata/1")[1])
    assert_array_equal(found["observed"], Y)
    assert_allclose(found["x"], 9.5 - 10 * np.arange(64) / 64)
    assert summary_of("run.1.caravan")["input"]["format"] == "Bruker NMR"
    decay = table(caravan("denoise", "run.1", "--block", "fid", "-o", "-").stdout)
    assert_array_equal(decay[["x", "observed"]].T, [np.tile(np.arange(64) / 4000, 2), [*Y, *Z]])


def test_bruker_folders_in_a_batch_in_diagnose_and_cut_short():
    for name in "10", "11":
        file_makers.bruker(f"sample/{name}", Y, Y + 1j * Z)
    assert "2 done" in caravan("denoise", "sample", "--resume").stderr
    assert "2 skipped" in caravan("denoise", "sample", "--resume").stderr
    assert "Suggested" in caravan("diagnose", "sample/10").stderr
    assert "with --block fid" in caravan("denoise", "sample/10/fid", status=1).stderr
    Path("sample/10/pdata/1/1r").write_bytes(bytes(100))
    assert "25 of its 64 values" in caravan("denoise", "sample/10", status=1).stderr
