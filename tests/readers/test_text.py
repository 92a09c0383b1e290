import gzip
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from helpers import real_file
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reading import read

from caravan_cli import CaravanError
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.recording import read_recording
from caravan_cli.readers.source import fetch
from caravan_cli.readers.text import bulk, down
from caravan_cli.readers.text.lines import Lines
from caravan_cli.writers import tables

X = np.arange(40) * 0.5 + 100
Y = np.round(np.random.default_rng(0).normal(0, 2000, 40), 2)


@pytest.fixture(autouse=True, params=["careful", "pandas"])
def both_parsers(request, monkeypatch):
    if request.param == "pandas":
        monkeypatch.setattr(down, "_LONG_BLOCK", 10)
        monkeypatch.setattr(bulk, "_CELLS_AT_ONCE", 1)
        monkeypatch.setattr(bulk, "_FEWEST_ROWS", 16)


def rows(form="{x},{y}", **replaced):
    lines = [form.format(x=x, y=y, i=i) for i, (x, y) in enumerate(zip(X, Y, strict=True))]
    for key, line in replaced.items():
        lines[int(key[1:])] = line
    return "\n".join(lines) + "\n"


def european(text):
    return text.translate(str.maketrans(",.", ".,"))


def timed(form, hours=7):
    return [(datetime(2024, 3, 2) + timedelta(hours=hours * i)).strftime(form) for i in range(40)]


LAYOUTS = {
    "bare": rows(),
    "title, names and units": "Run 7\n\ntime,volts\ns,V\n" + rows(),
    "preamble with numbers": "Points,40\nGain,2\n40\n1,2,3\n[data]\n" + rows(),
    "long preamble": "".join(f"key{i},{i}\n" for i in range(200)) + "x,y\n" + rows(),
    "calibration table": "".join(f"{i},{i * 1e6}\n" for i in range(4)) + "x,y\n" + rows(),
    "footer": rows() + "\nMean,3.5\nTotal,40\nEnd of file\n",
    "comments": "# x, y\n" + rows(r9=f"# pause\n\n{X[9]},{Y[9]}"),
    "many comments": "# note\n" * 3000 + rows(),
    "metadata beside": rows(
        ",,,{x},{y},", r0=f"Length,40,Points,{X[0]},{Y[0]},", r1=f"Unit,V,,{X[1]},{Y[1]},"
    ),
    "metadata after": rows(r0=f"{X[0]},{Y[0]},Gain,2"),
    "tabs": rows("{x}\t{y}"),
    "spaces": "wave length   raw counts\n" + rows("  {x:8.2f}  {y:10.2f} "),
    "spaces, decimal commas": european(rows("{x} {y}")),
    "semicolons": "sep=;\n" + european(rows("{x};{y};")),
    "thousands": rows('{x},"{y:,}"'),
    "European thousands": european(rows("{x};{y:,}")),
    "Swiss thousands": rows("{x};{y:,}").replace(",", "'"),
    "spaced thousands": rows("{x};{y:,}").replace(",", "\u202f").replace(".", ","),
    "quotes": '"x","y, raw"\n' + rows('"{x}","{y}"'),
    "Fortran": rows("{x:.8E} {y:.8E}").replace("E", "D"),
    "Unicode minus": rows().replace("-", "−"),
    "old Mac": rows().replace("\n", "\r"),
    "doubled CR": rows().replace("\n", "\r\r\n") + "\x1a",
    "BOM": rows().encode("utf-8-sig"),
    "UTF-16": rows("{x}\t{y}").encode("utf-16"),
    "UTF-16 without BOM": rows().encode("utf-16-be"),
    "gzip": gzip.compress(rows().encode(), mtime=0),
    "counter": "n,x,y\n" + rows("{i},{x},{y}"),
    "pandas": pd.DataFrame({"a": X, "b": Y}).to_csv(),
    "pandas, unnamed": pd.DataFrame(np.c_[X, Y]).to_csv(index=False),
    "R": '"a" "b"\n' + rows('"{i}" {x} {y}'),
    "label column": rows("{x},ok,{y}"),
    "constant column": rows("{x},{y},25"),
    "axis last": rows("{y},{x}"),
    "two rows": "x," + ",".join(map(str, X)) + "\ny," + ",".join(map(str, Y)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    (signal,) = read(LAYOUTS[layout]).signals
    assert_allclose(signal.values, Y, rtol=1e-12)
    assert_allclose(signal.axis.values, X, rtol=1e-12)


@pytest.mark.parametrize(
    "content",
    [
        rows("{y}"),
        "y\n-\n" + rows("{y}"),
        european(rows("{y:.2f}")),
        rows("{y:,}"),
        ",".join(map(str, Y)),
        " ".join(map(str, Y)),
        pd.Series(Y).to_csv(),
    ],
)
def test_a_lone_signal(content):
    assert_allclose(read(content).signals[0].values, Y, rtol=1e-12)


@given(
    st.lists(st.floats(-1e30, 1e30), min_size=8, max_size=60, unique=True),
    st.sampled_from(",;\t |"),
    st.booleans(),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.sampled_from(["", "Probe 3 µA\n", "a: 1\nb: 2.5\n\n"]),
)
def test_any_dialect_reads_back(values, delimiter, comma, ending, encoding, preamble):
    body = "".join(f"{i / 4}{delimiter}{value!r}\n" for i, value in enumerate(values))
    body = body.replace(".", ",") if comma and delimiter != "," else body
    content = f"{preamble}t{delimiter}y\n{body}".replace("\n", ending).encode(encoding)
    assert_allclose(
        read(content, columns=("y",)).signals[0].values, values, rtol=1e-14, atol=1e-300
    )


@given(
    st.binary(max_size=200) | st.text('0123456789,.;\t\n "-e#x:/', max_size=300).map(str.encode),
    st.booleans(),
)
def test_any_bytes_are_read_or_refused(junk, with_rows):
    try:
        recording = read(junk + rows().encode() * with_rows + junk)
    except CaravanError as error:
        assert "; " in str(error)  # the cause, then the fix
    else:
        assert all(len(signal.values) == len(signal.axis.values) for signal in recording.signals)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("T (°C) µ", "cp1252"),
        ("吸光度の測定データ", "shift_jis"),
        ("Температура воздуха", "cp1251"),
    ],
)
def test_names_in_legacy_code_pages(name, encoding):
    assert read((f"x,{name}\n" + rows()).encode(encoding)).signals[0].name == name


@pytest.mark.parametrize("mark", ["", "NaN", "NA", "#N/A", "  "])
@pytest.mark.parametrize("row", [0, 17, 39])
def test_a_missing_value_keeps_its_row(mark, row):
    expected = np.where(np.arange(40) == row, np.nan, Y)
    assert_allclose(
        read("x,y\n" + rows(**{f"r{row}": f"{X[row]},{mark}"})).signals[0].values, expected
    )
    if mark.strip():
        assert_allclose(read("y\n" + rows("{y}", **{f"r{row}": mark})).signals[0].values, expected)


@pytest.mark.parametrize("cell", ["oops", "inf", "-Infinity", "1.2.3", "#DIV/0!", "1e999"])
@pytest.mark.parametrize("row", [0, 2, 20, 39])
def test_a_bad_cell_is_an_error_with_its_line(cell, row):
    with pytest.raises(CaravanError, match=f"line {row + 2}:"):
        read("x,y\n" + rows(**{f"r{row}": f"{X[row]},{cell}"}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rows("{y}", r2="oops"), "line 3:"),
        ("x,y\n" + rows(r0=f"about 100.0,{Y[0]}"), "line 2:"),
        ("y\n" + rows("{y}", r0="#VALUE!"), "line 2:"),
        ("x,y\n" + rows() + "x,y\n" + rows(), "--block"),
        ("x,y\n" + rows(r5="102.5,1,234.5"), "line 7 has 3 cells"),
        (rows("{i} {x} {y}", r5="5 3.5"), "line 6 has 2 cells"),
        ("x,y\n" + rows("{x},"), "plain numbers"),
        ("3,5\n1,2\n4,7\n" * 9, "--decimal comma or --delimiter comma"),
        ("".join(f"{i}\t{i % 7 + 1},{i % 5}25\n" for i in range(30)), "--decimal"),
        (rows("{x},{y},{y}"), "--column"),
        ("", "empty"),
        ("just words\n" * 9, "no rows of numbers"),
        (b"PK\x03\x04....", "export"),
        (gzip.compress(rows().encode(), mtime=0)[:-20], "damaged"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_what_is_unclear_is_refused(content, message):
    with pytest.raises(CaravanError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("head", "label"),
    [
        ("t,Volts\n", "Volts"),
        ("# t,counts\n", "counts"),
        ("Operator,Bob\ntime,signal\ns,mV\n", "signal (mV)"),
        ("'time','lead II'\n'(s)','(mV)'\n", "lead II (mV)"),
        ("t,counts\ns,\n", "counts"),
        ("# size = 40, all\n", "signal"),
    ],
)
def test_labels(head, label):
    assert read(head + rows()).signals[0].label == label


def test_a_third_row_of_labels_is_passed_over():
    head = "time,record,air\nTS,RN,Deg C\n,,Avg\n"
    assert read(head + rows("{x},{i},{y}")).signals[0].label == "air (Deg C)"


def test_a_shuffled_x_is_still_the_axis():
    recording = read("x,y\n" + "".join(f"{i * 17 % 40},{y}\n" for i, y in enumerate(-Y)))
    assert_array_equal(recording.signals[0].axis.values, np.arange(40) * 17 % 40)


def test_rows_of_unequal_length_are_read_whole():
    long, short = (",".join(map(str, values)) for values in (Y, Y[:20]))
    signals = read(f"a,{short}\nb,{long}\nc,{short}\n", all_columns=True).signals
    assert [np.count_nonzero(~np.isnan(signal.values)) for signal in signals] == [20, 40, 20]


def test_options_settle_what_is_unclear():
    assert_array_equal(read("3,5\n1,2\n4,7\n" * 9, decimal=",").signals[0].values[:2], [3.5, 1.2])
    assert_array_equal(
        read("3,5\n1,2\n4,7\n" * 9, delimiter=",", columns=("2",)).signals[0].values[:2], [5, 2]
    )
    assert_allclose(read(rows("{i},{i}") + "x,y\n" + rows(), skip_rows=41).signals[0].values, Y)
    assert_array_equal(
        read(rows(), x_column="none", columns=("2",)).signals[0].axis.values, np.arange(40)
    )


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y,%H:%M:%S",
        "%d-%b-%Y %H:%M",
        "%Y/%m/%d %H:%M:%S.%f",
        "%H:%M:%S",
    ],
)
def test_timestamps_are_the_axis(form):
    recording = read("".join(f"{when},{y}\n" for when, y in zip(timed(form), Y, strict=True)))
    axis = recording.signals[0].axis
    assert axis.texts == [when.replace(",", " ") for when in timed(form)]
    assert_allclose(np.diff(axis.values), 7 * 3600)
    assert not recording.warnings


def test_events_between_ticks_are_left_out_and_a_missed_tick_is_kept():
    lines = [f"{when},{y}," for when, y in zip(timed("%Y-%m-%d %H:%M", 1), Y, strict=True)]
    lines[20] = lines[20].split(",")[0] + ",,"
    lines[6:6] = ["2024-03-02 05:17,,Coupler attached", "", ",,"]
    recording = read("\n".join(["time,T,event", *lines, "2024-03-03 15:02,,Stopped"]))
    assert_allclose(recording.signals[0].values, np.where(np.arange(40) == 20, np.nan, Y))
    assert recording.account["rows_left_out"] == 4
    assert not recording.warnings


def test_a_value_lost_in_text_earns_a_warning():
    assert "samples in line 2," in read("y\n" + rows("{y}", r0="about 3.25")).warnings[0]


@pytest.mark.parametrize("message", ["paused", "[WARN] low battery", "*** reset ***", "Error:"])
def test_a_message_among_the_rows_is_left_out_and_named(message):
    recording = read(rows(r3=message))
    assert_array_equal(recording.signals[0].values, np.delete(Y, 3))
    assert "left out in line 4;" in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "columns", "count", "first", "last"),
    [
        ("nmr_maudsley.txt", (), 1024, -12.06249, -11.057),
        ("ftir_pva.csv", (), 863, 0.01356988, 0.01105751),
        ("jasco_uvvis.csv", (), 1001, -0.0983645, -0.0549044),
        ("bwtek_raman.txt", ("8",), 2048, -58, -33),
        ("rigol_ds1054z.csv", ("CH1",), 1200, 3.28, 4.08),
        ("hobo_u23.csv", ("Temp",), 1000, 31.44, 32.193),
    ],
)
def test_real_files(name, columns, count, first, last):
    recording = read_recording(fetch(str(real_file(name))), ReadOptions(columns=columns))
    (signal,) = recording.signals
    assert [len(signal.values), *signal.values[[0, -1]]] == pytest.approx(
        [count, first, last], rel=1e-14
    )
    assert not recording.warnings


def test_leading_zeros_cost_no_digits():
    cells = [f"{y * 1e-22:.30f}" for y in Y]
    assert_array_equal(read("\n".join(cells)).signals[0].values, list(map(float, cells)))


@pytest.mark.parametrize("year", [1066, 1677, 2500])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y %H:%M"])
def test_dates_of_any_century(year, form):
    days = [datetime(year, 9, 1) + timedelta(days=i) for i in range(40)]
    text = "".join(f"{day.strftime(form)},{y}\n" for day, y in zip(days, Y, strict=True))
    assert_array_equal(np.diff(read(text).signals[0].axis.values), 86_400)


@pytest.mark.parametrize("start", ["1700000000123456", "-1700000000123456", "1700000000.123456"])
def test_an_x_too_fine_for_a_double_keeps_its_digits(start):
    cells = [f"{start}{101 + 7 * i}" for i in range(40)]
    recording = read("time,y\n" + "".join(f"{x},{y}\n" for x, y in zip(cells, Y, strict=True)))
    written = b"".join(tables.number_rows([recording.signals[0].axis.cells, Y])).decode()
    assert [line.split(",")[0] for line in written.splitlines()] == cells
    assert not recording.warnings


def test_the_spare_digits_of_a_printed_double_are_dropped():
    text = "".join(f"{x / 7:.18e},{y}\n" for x, y in zip(X, Y, strict=True))
    assert_array_equal(read(text).signals[0].axis.cells, X / 7)


@pytest.mark.parametrize("tail", [",", ",x"])
@pytest.mark.slow
def test_a_few_overlong_rows_do_not_widen_the_table(tail):
    lines = [f"{i},{i % 7}.5" + tail * 20_000 * (i % 250 == 100) for i in range(3000)]
    tracemalloc.start()
    values = read("\n".join(lines)).signals[0].values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(values, np.arange(3000) % 7 + 0.5)
    assert peak < 30e6


@pytest.mark.parametrize("filler", ["\n", " \r\n", "#\n"])
@pytest.mark.parametrize("place", [0, 20, 40])
def test_empty_lines_are_not_looked_at_one_by_one(filler, place, monkeypatch):
    looks, look = [], Lines.__getitem__
    monkeypatch.setattr(Lines, "__getitem__", lambda *both: looks.append(1) or look(*both))
    lines = rows().splitlines(keepends=True)
    lines.insert(place, filler * 200_000)
    assert_array_equal(read("".join(lines)).signals[0].values, Y)
    assert len(looks) < 1000
