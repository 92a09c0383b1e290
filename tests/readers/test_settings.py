"""The settings above a table give x, the scale and names, and are never samples.

Every file is synthetic, in the layout of some instrument's export.
"""

import json
import re
import struct
from fractions import Fraction
from functools import partial

import file_makers
import h5py
import numpy as np
import pytest
from helpers import caravan, summary_of, table
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reading import lines, read, spectrum, values

from caravan_cli import CaravanError

N = 40
Y, Z = (spectrum(N, seed) for seed in range(2))
COUNTS = np.round(Y).astype(int)
K = np.arange(N)
BLANK = [""] * N


def scope(first=0):
    head = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-8.0e-04,4.0e-06,\n"
    return head + lines(K + first, Y, Z, BLANK)


def recorder(*settings):
    head = ['"Model","Viewer"', '"TraceName","IN1","IN2",', f"BlockSize,{N},{N},"]
    head += ["Date,2031/02/11,2031/02/11,", "Time,09:15:02.25,09:15:02.25,", "VUnit,V,A,"]
    return "\n".join([*head, *settings, ""]) + lines(BLANK, Y, Z)


def stacked(rates="4\t4", factors="0.01\t0.01", title="Seconds", x_factor="1"):
    head = f"Sampling Rate:\t{rates}\tHz\nTotal Data Points:\t{N}\t{N}\tPts.\n"
    head += f"X Axis Title:\t{title}\t{title}\nY Axis Title:\tmV\tmV\n"
    head += f"X Axis Multiplier:\t{x_factor}\t{x_factor}\nY Axis Multiplier:\t{factors}\n"
    return head + lines([*COUNTS, *COUNTS[::-1]])


RECORDER = recorder("HResolution,2e-03,2e-03,", "HOffset,-0.3,-0.3,", "HUnit,s,s,", "Phase,0,0,")
SPACED = {
    "start and increment": (scope(), -8e-4 + 4e-6 * K),
    "a sequence from 15": (scope(15), -8e-4 + 4e-6 * (K + 15)),
    "a sequence from 1": (scope(1), -8e-4 + 4e-6 * (K + 1)),
    "in the heading": ("CH1V,t0 =-5e-03, tInc = 1e-06,\n" + lines(Y, BLANK), -5e-3 + 1e-6 * K),
    "in the channels' columns": (RECORDER, -0.3 + 2e-3 * K),
    "unit in the name": ("# Sampling Rate (Hz):= 250.0\n" + lines(Y), K / 250),
    "kilohertz": ("Sample rate: 2.5 kHz\nvalue\n" + lines(Y), K / 2500),
    "unit in a cell": ("Sampling frequency;50;S/s\ny;z\n" + lines(Y, Z, mark=";"), K / 50),
    "a rate that is a time": ("Sample Rate,10 sec\ny,z\n" + lines(Y, Z), 10 * K),
    "milliseconds": ("Sampling interval = 20 ms\nStart time (s) = 3\n" + lines(Y), 3 + K / 50),
    "per sample": ("5 msec/sample\n2 channels\n" + lines(Y, Z, mark="\t"), K / 200),
    "decimal comma": ("Delta_X\t0,25\n" + lines(Y, Z, mark="\t").replace(".", ","), K / 4),
    "an index from 1": ("Sample rate: 100 Hz\nindex,y\n" + lines(K + 1, Y), K / 100),
    "an origin outranks a start": (
        "Start:,0\nXInc:,2e-9\nXOrg:,-1e-8\n" + lines(Y),
        2e-9 * (K - 5),
    ),
    "a start that is a date": ("Start: 20310211\nSample rate: 2 Hz\n" + lines(Y), K / 2),
    "an angle": ("*START = 10\n*STEP = 0.02\n" + lines(Y), 10 + 0.02 * K),
    "EMSA": ("#XUNITS : eV\n#XPERCHAN : 2.5\n#OFFSET : -20.\n" + lines(Y), -20 + 2.5 * K),
    "a step outranks a rate": ("Sample rate: 1 GSa/s\nXInc: 2 us\n" + lines(Y), 2e-6 * K),
}


@pytest.mark.parametrize("name", SPACED)
def test_a_stated_spacing_gives_x(name):
    content, x = SPACED[name]
    recording = read(content, all_columns=True)
    assert_array_equal(recording.signals[0].values, Y)
    assert_allclose(recording.signals[0].axis.values, x, 1e-12, 1e-18)
    assert not recording.warnings


@pytest.mark.parametrize("name", SPACED)
def test_following_gives_the_same_x(name, tmp_path):
    content, x = SPACED[name]
    run = caravan("denoise", "--follow", "--all-columns", stdin=content)
    assert_allclose(np.unique(table(run.stdout)["x"]), x, 1e-12, 1e-18)


def test_each_stacked_channel_has_its_own_rate_and_multiplier():
    first, second = read(stacked("4\t10", "0.01\t2"), block="all").signals
    assert_array_equal([first.values, second.values], [COUNTS / 100, 2 * COUNTS[::-1]])
    assert_array_equal([first.axis.values, second.axis.values], [K / 4, K / 10])
    assert first.unit == "mV"
    minutes = read(stacked(title="Minutes", x_factor="0.016666667"), block="1").signals[0]
    assert_allclose(minutes.axis.values, K / 4, 1e-6)


def test_a_multiplier_scales_the_signal_and_its_error_bars_but_not_x():
    content = "Intensity Multiplier\t0.001\ntime\ty\te\n" + lines(
        K / 2, COUNTS, 1 + K % 2, mark="\t"
    )
    (signal,) = read(content, columns=("y",), sigma_column="e", missing=(str(COUNTS[3]),)).signals
    assert_array_equal(signal.values, np.where(COUNTS[3] == COUNTS, np.nan, COUNTS / 1000))
    assert_array_equal([signal.axis.values, signal.sigma], [K / 2, (1 + K % 2) / 1000])
    followed = table(caravan("denoise", "--follow", "--column", "y", stdin=content).stdout)
    assert_array_equal(followed["observed"], COUNTS / 1000)


def test_the_summary_says_what_was_applied(tmp_path):
    (tmp_path / "run.asc").write_text(stacked())
    run = caravan("denoise", tmp_path / "run.asc", "--block", "1", "--out-dir", tmp_path)
    assert "x in stated steps of 0.25 s, values times the stated 0.01" in " ".join(
        run.stderr.split()
    )
    account = summary_of(tmp_path / "run.caravan")["input"]
    assert (account["x_step"], account["x_unit"], account["multiplier"]) == (0.25, "s", 0.01)


@pytest.mark.parametrize(
    "setting",
    [
        "Sample rate: 1000",
        "Sampling rate: 1,000 Hz",
        "Gyro sampling rate: 200 Hz",
        "Interval: 5 s",
        "Delta T: 5 K",
        "Sample rate: 0 Hz",
        "Step size: 0.02",
        "Sample rate: 10 Hz\nSample rate: 20 Hz",
        "Sampling Rate:\t4\t8\tHz",
        "YMULT: 0.004",
        "Scale factor = 20",
    ],
)
def test_an_unclear_setting_is_quoted_and_not_used(setting):
    recording = read(f"{setting}\n" + lines(Y))
    assert recording.signals[0].axis.is_count
    assert_array_equal(recording.signals[0].values, Y)
    (warning,) = recording.warnings
    assert re.match(r"line \d states '" + re.match(r"[\w ]*\w", setting)[0], warning)


@pytest.mark.parametrize(
    "setting",
    ["Scan rate: 50 mV/s", "Sample: 12", "Start time: 12:30:00", "Sample Amount: 2", "Offset: 3",
     "Heating rate: 10 K/min", "Resolution: 4", "Period: 2 ms", "Step: 1"],
)  # fmt: skip
def test_other_settings_change_nothing(setting):
    recording = read(f"{setting}\n" + lines(Y))
    assert recording.signals[0].axis.is_count
    assert_array_equal(recording.signals[0].values, Y)
    assert not recording.warnings


def test_a_column_of_x_or_an_option_outranks_the_settings():
    def x(content, **options):
        recording = read("Sample rate: 100 Hz\n" + content, **options)
        return recording.signals[0].axis.values.tolist(), recording.warnings

    assert x("time,y\n" + lines(K / 2, Y)) == ((K / 2).tolist(), [])
    channels, (warning,) = x(lines(K + 400, Y))
    assert channels == (K + 400).tolist()
    assert "--x-column none and --rate 100" in warning
    assert x("n,y\n" + lines(K, Y), x_column="n") == (K.tolist(), [])
    assert x(lines(Y), x_column="none") == (K.tolist(), [])
    assert x(lines(Y), rate=100) == ((K / 100).tolist(), [])
    assert x(lines(Y), skip_rows=1) == ((K / 100).tolist(), [])
    times, (warning,) = x(lines(Y), rate=50)
    assert times == (K / 50).tolist()
    assert "line 1 states a rate of 100" in warning


def test_later_tables_keep_the_rate_at_the_top():
    content = "Sample rate: 10 Hz\n[one]\n" + lines(Y) + "[two]\n" + lines(Z)
    assert_array_equal(read(content, block="two").signals[0].axis.values, K / 10)


@given(st.fractions(Fraction(1, 10**6), 10**6, max_denominator=10**6), st.integers(-999, 999))
def test_a_stated_x_has_no_rounding_beyond_that_of_its_digits(step, start):
    content = f"X start: {start / 10}\nX increment: {float(step):.3g}\n" + lines(Y)
    exact = [Fraction(start, 10) + k * Fraction(f"{float(step):.3g}") for k in range(N)]
    assert read(content).signals[0].axis.values.tolist() == list(map(float, exact))


def hdf5(where):
    def write(buffer):
        with h5py.File(buffer, "w") as file:
            file["run/y"], file["other/fs"] = Y, 9.0
            if where == "beside":
                file["run/fs"] = 250
            else:
                file[where].attrs["fs"] = 250

    return file_makers.written(write)


@pytest.mark.parametrize(
    "make",
    [
        lambda: file_makers.mat({"y": Y, "fs": 250}),
        lambda: file_makers.written(lambda buffer: np.savez(buffer, y=Y, fs=250)),
        lambda: json.dumps({"fs": 250, "run": {"y": Y.tolist()}}),
        *(partial(hdf5, where) for where in ("/", "run", "run/y", "beside")),
    ],
)
def test_a_rate_beside_an_array_is_named(make):
    (warning,) = read(make()).warnings
    assert "it states 'fs 250'" in warning
    advised = read(make(), rate=250)
    assert_array_equal([advised.signals[0].axis.values, advised.signals[0].values], [K / 250, Y])
    assert not advised.warnings


def test_a_range_of_channels_is_not_one_number():
    recording = read("$DATA:\n100 139\n" + lines(COUNTS) + "$ROI:\n0\n")
    assert_array_equal(recording.signals[0].values, COUNTS)
    assert not recording.warnings


def test_a_channel_of_x_outranks_a_default_step():
    def recording(name, step):
        about = {"wf_increment": step}
        x = np.geomspace(20, 8000, N) if name == "Freq" else 3.0 * K
        content = file_makers.tdms(("run", name, x, about), ("run", "Out", Y, about))
        return read(content, columns=("Out",))

    assert_allclose(recording("Freq", 1.0).signals[0].axis.values, np.geomspace(20, 8000, N))
    assert_array_equal(recording("Freq", 0.5).signals[0].axis.values, K / 2)
    unnamed = recording("Ramp", 1.0)
    assert_array_equal(unnamed.signals[0].axis.values, K)
    assert "--x-column 1" in unnamed.warnings[0]


SETTINGS = st.lists(
    st.sampled_from(
        ["Gain,5,5", "Date,2031/02/11,2031/02/11", "Clock,09:15:02,09:15:02", "Mode,AC,DC", "",
         "User: lab", "Mass: 5 mg", "Range,-1.5,2.5", "Interval and points:,1,40", "Filter,off,3"]
    ),
    min_size=2, max_size=8, unique=True,
)  # fmt: skip


@given(SETTINGS, st.sampled_from(["blank", "x", "none"]), st.booleans(), st.booleans(), st.data())
def test_settings_are_never_samples(settings, first, is_padded, has_heading, data):
    assume(has_heading or settings[-1])  # blank cells next to the rows are a missing sample
    columns = {"blank": [BLANK], "x": [K / 4], "none": []}[first] + [Y, Z]
    heading = [",".join(["t", "left", "right"][-len(columns) :])] * has_heading
    if is_padded:
        settings = [line + "," * (len(columns) - 1 - line.count(",")) for line in settings]
    content = "\n".join(["Title", *settings, *heading, ""]) + lines(*columns)
    skipped = data.draw(st.sampled_from([0, 0, 1]))
    assert_array_equal(values(content, all_columns=True, skip_rows=skipped), [Y, Z])
    if has_heading:
        assert_array_equal(values(content, columns=("right",)), [Z])


@pytest.mark.parametrize("skipped", range(10))
def test_skipping_some_of_the_settings_does_no_harm(skipped):
    signals = read(RECORDER, all_columns=True, skip_rows=skipped).signals
    assert_array_equal([signal.values for signal in signals], [Y, Z])
    assert_allclose(signals[0].axis.values, -0.3 + 2e-3 * K)


def test_the_advised_rows_to_skip_include_all_the_settings():
    head = "IN1,IN2\n400,400\n2031/02/11,2031/02/11\nV,A\n2e-3,2e-3\n-0.3,-0.3\ns,s\n"
    with pytest.raises(CaravanError, match="--skip-rows 7 "):
        read(head + lines(Y, Z), all_columns=True)
    assert_array_equal(values(head + lines(Y, Z), all_columns=True, skip_rows=7), [Y, Z])


def test_a_lone_line_that_may_be_a_setting_or_a_sample_gets_a_warning():
    recording = read("what,y\nGain,5\n" + lines(BLANK, Y))
    assert_array_equal(recording.signals[0].values, Y)
    assert "samples in line 2," in recording.warnings[0]


@pytest.mark.parametrize("rows", [[0], [0, 1], [5, 6], [N - 1]])
@pytest.mark.parametrize("x", [K / 4, None])
def test_a_note_beside_a_sample_leaves_it_a_sample(rows, x):
    notes = ["inject" if row in rows else "" for row in K]
    content = "note,y\n" + lines(notes, Y) if x is None else "note,t,y\n" + lines(notes, x, Y)
    assert_array_equal(values(content), [Y])


def test_blank_rows_under_a_heading_stay_missing_values():
    content = "Title,\n,\ny,z\n,\n,\n" + lines(Y, Z)
    assert_array_equal(values(content, columns=("z",)), [[np.nan, np.nan, *Z]])


def test_a_name_above_its_x_and_its_unit_can_be_used():
    content = "Run,,Run,\nUV,,Cond,\nml,mAU,ml,mS/cm\n" + lines(K / 10, Y, K / 5, Z)
    for name in "Cond", "cond", "mS/cm":
        (signal,) = read(content, columns=(name,)).signals
        assert_array_equal([signal.axis.values, signal.values], [K / 5, Z])
        assert (signal.name, signal.label, signal.axis.label) == ("mS/cm", "Cond (mS/cm)", "ml")
    (signal,) = read(content, columns=("UV",), x_column="Cond").signals
    assert_array_equal([signal.axis.values, signal.values], [K / 5, Y])
    with pytest.raises(CaravanError, match=r"2  UV \(mAU\)"):
        read(content)
    with pytest.raises(CaravanError, match="fits several"):
        read(content, columns=("Run",))


@pytest.mark.parametrize(
    "head",
    ["Channel,CH 1,CH 2\nGain,5,5\nMode,AC,AC\nt,V,V\n",
     "Sig1\ttime\nSig2\tCH 1\nSig3\tCH 2\nData\n",
     "# Column 2: CH 1\n# Column 3: CH 2\n"],
)  # fmt: skip
def test_a_name_among_the_settings_can_be_used(head):
    assert_array_equal(values(head + lines(K / 4, Y, Z), columns=("CH 2",)), [Z])


def rheometer():
    rows = [["Project:", "Flow curves"]]
    for name, y in ("Oil at 20C", Y), ("Oil at 35C", Z):
        rows += [[], ["Test:", name], [], ["Interval and data points:", 1, N]]
        rows += [["Interval data:", "Point No.", "Time", "Viscosity", "Torque"]]
        rows += [["", "", "Constant component"], ["", "", "[s]", "[mPa·s]", "[µN·m]"]]
        rows += [["", k + 1, 5 * k + 5, y[k], y[-k]] for k in range(N)]
    return [row + [""] * (5 - len(row)) for row in rows]


@pytest.mark.parametrize("kind", ["txt", "xlsx"])
def test_names_and_titles_survive_padding_and_sparse_lines(kind):
    rows = rheometer()
    text = lines(*zip(*rows, strict=True), mark="\t")
    content = text if kind == "txt" else file_makers.workbook(kind, Curves=rows)
    for block, y in ("Oil at 20C", Y), ("35C", Z), ("2", Z):
        recording = read(content, block=block, columns=("Viscosity",))
        (signal,) = recording.signals
        assert_array_equal([signal.axis.values, signal.values], [5 * K + 5, y])
        assert not recording.warnings
    with pytest.raises(CaravanError, match="2  Test: Oil at 35C"):
        read(content)


def report(peaks):
    content = "[Header]\nName\tSuite\n\n"
    for name in "AB":
        content += f"[Peak Table(Detector {name})]\nPeak#\tR.Time\tArea\n"
        content += lines(K[:peaks] + 1, K[:peaks] / 3, COUNTS[:peaks], mark="\t") + "\n"
    for name, y in ("A", Y), ("B", Z):
        content += f"[Trace(Detector {name}-Ch1)]\n" + "".join(f"Item {k}\t{k}\n" for k in "xyzuvw")
        content += "R.Time\tIntensity\n" + lines(K / 60, y, mark="\t") + "\n"
    return content


@pytest.mark.parametrize("peaks", [2, 9])
def test_titles_above_settings_name_the_blocks(peaks):
    for name in "B-Ch1", "Detector B":
        recording = read(report(peaks), block=name)
        assert_array_equal(recording.signals[0].values, Z)
        assert not recording.warnings


def test_only_numbers_that_may_be_samples_give_a_warning():
    rows = "t,y\n" + lines(K / 4, Y)
    assert not read("run 7\n1 2 3 4 5\n" + rows + "End of data\n3 1 4 1 5\n").warnings
    assert not read(rows + "\nPeaks:\nposition,height\n3.2,80.5\n7.1,40.2\n").warnings
    assert "lines 43 to 44" in read(rows + "[Restart]\n0.0,80.5\n0.25,40.2\n").warnings[0]


def test_markers_that_follow_each_other_are_no_samples():
    content = "StartOfData\n-1,69.1\n-1,-20.7\n" + lines(188 + K / 100, Y)
    assert_array_equal(values(content), [Y])


def test_a_wdf_may_end_within_its_metadata_but_its_lengths_must_agree():
    content = file_makers.wdf(K + 100.0, [Y, Z], [(0, 0), (0, 1)])
    short = content + struct.pack("<4sIQ", b"WXDA", 1, 40) + bytes(22)
    assert_allclose(values(short, all_columns=True), [Y, Z], 1e-6)
    fewer = content[:60] + struct.pack("<I", N - 2) + content[64:]
    with pytest.raises(CaravanError, match="stated 38 points"):
        read(fewer, all_columns=True)
