"""Blocks, rows, wrapped values, and numbers that are no samples. Every file is synthetic."""

import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reading import lines, read, spectrum, values, wrap

from caravan_cli import CaravanError
from caravan_cli.readers.text import down

X = 400 + 2.5 * np.arange(50)
A, B, C = (spectrum(50, seed) for seed in range(3))
LONG = spectrum(203)
TIMES = [f"2024-03-02 10:{minute:02}:00" for minute in range(50)]


@pytest.fixture(autouse=True, params=["careful", "pandas"])
def both_parsers(request, monkeypatch):
    if request.param == "pandas":
        monkeypatch.setattr(down, "_LONG_BLOCK", 10)


def each(form):
    return "".join(form(number, y) for number, y in enumerate((A, B, C), 1))


STACKS = {
    "headers": each(lambda k, y: "x,y\n" + lines(X, y)),
    "titles, x runs on": each(
        lambda k, y: f"CURVE{k}\tTABLE\n\tT\tI\n" + lines(X + 125 * k, y, mark="\t", start="\t")
    ),
    "names alone": each(lambda k, y: ["", "blank\n", "lamp\n", "leaf\n"][k] + lines(X, y)),
    "comments, x leaps": each(lambda k, y: f"# Region {k}\n" + lines(X + 900 * k, y, mark=" ")),
    "blank lines": each(lambda k, y: lines(X, y, mark=" ") + "\n\n"),
    "blank lines, other steps": each(lambda k, y: lines(X * 3**k, y) + "\n"),
    "blank cells": each(lambda k, y: lines(X, y) + ",\n"),
    "x starts again": each(lambda k, y: lines(X, y)),
    "a falling x": each(lambda k, y: lines(X[::-1], y)),
    "pixels": each(lambda k, y: lines(range(50), y)),
    "a map": "#X\t#Y\t#Wave\t#I\n" + each(lambda k, y: lines([7] * 50, [k] * 50, X, y, mark="\t")),
    "labelled": "sample,x,y\n" + each(lambda k, y: lines([f"s{k}"] * 50, X, y)),
    "labelled times": "id,time,y\n" + each(lambda k, y: lines([f"s{k}"] * 50, TIMES, y)),
    "taking turns": "t,id,y\n"
    + lines(np.repeat(X, 3), ["p", "q", "r"] * 50, np.c_[A, B, C].ravel()),
    "one column, headings": each(lambda k, y: f"Scan {k}\n" + lines(y)),
    "one column, comments": each(lambda k, y: f"# scan {k}\n" + lines(y)),
    "one column, counts": each(lambda k, y: f"[run {k}]\nPoints\n50\ncounts\n" + lines(y)),
    "stated counts": "Total Data Points:,50,50,50,Pts.\n" + lines(np.r_[A, B, C]),
    "unlike shapes": "[a]\nx;y\n"
    + lines(X, A, mark=";")
    + "[b]\n"
    + lines(B)
    + "[c]\nn,x,y\n"
    + lines(range(50), X, C),
}


@pytest.mark.parametrize("stack", STACKS)
def test_each_block_can_be_reached_and_none_is_taken_unasked(stack):
    with pytest.raises(CaravanError, match=r"3 blocks.*--block"):
        read(STACKS[stack])
    for number, y in enumerate((A, B, C), 1):
        assert_array_equal(values(STACKS[stack], block=str(number)), [y])
    signals = read(STACKS[stack], block="all").signals
    assert_array_equal([signal.values for signal in signals], [A, B, C])
    assert len({signal.name for signal in signals}) == 3


def test_a_block_by_its_name():
    assert_array_equal(values(STACKS["comments, x leaps"], block="region 2"), [B])
    assert_array_equal(values(STACKS["labelled"], block="s3"), [C])
    with pytest.raises(CaravanError, match=r"no block 'leaf'[^$]*s2 +lines 52 to 101, 50 samples"):
        read(STACKS["labelled"], block="leaf")


def test_a_doubtful_break_is_read_past_with_a_warning_whose_advice_works():
    for content in lines(A) + "\n" + lines(B), "Points: 50\n" + lines(A) + lines(B):
        recording = read(content)
        assert_array_equal(recording.signals[0].values, np.r_[A, B])
        assert "--block all" in recording.warnings[0]
        assert_array_equal(values(content, block="all"), [A, B])


def test_a_short_block_of_the_same_kind_is_not_dropped_in_silence():
    recording = read("x,y\n" + lines(X[:20], A[:20]) + "x,y\n" + lines(range(203), LONG))
    assert_array_equal(recording.signals[0].values, LONG)
    assert "--block 1 reads it" in recording.warnings[0]


STEPS = np.arange(203)
ONE_SIGNAL = {
    "a peak table above": "[Peaks]\nn\tat\tarea\n"
    + lines(range(12), X[:12], A[:12], mark="\t")
    + "\n[Trace]\nt\ty\n"
    + lines(STEPS / 10, LONG, mark="\t"),
    "a table below": "t,y\n"
    + lines(STEPS / 10, LONG)
    + "\nResults\nn,at,area\n"
    + lines(range(12), X[:12], A[:12]),
    "a pause": lines(STEPS[:99], LONG[:99]) + "# pause\n\n" + lines(STEPS[99:], LONG[99:]),
    "a repeated comment": "# t y\n"
    + lines(STEPS[:99], LONG[:99])
    + "# t y\n"
    + lines(STEPS[99:], LONG[99:]),
    "a longer count row": "203 0.0 20.2 1\n" + lines(STEPS / 10, LONG, mark=" "),
    "sections": "$TIME:\n60 61\n$DATA:\n0 202\n"
    + lines(LONG, start="   ")
    + "$ROI:\n0\n$FIT:\n0.0 55.5\n",
    "tags": "<<CAL>>\n10 5.9\n<<ROI>>\n40 60\n<<DATA>>\n" + lines(LONG) + "<<END>>\nGAIN=3;\n",
    "settings like rows": "X0\t50.0\nDelta\t60.0\n***End***\nX\ty\n" + lines(LONG, start="\t"),
    "NULs in a label": "Serial 7\0\0\0\0\0\0\nx;y\n" + lines(STEPS, LONG, mark=";"),
    "NULs on every line": lines(STEPS, LONG).replace("\n", "\0\n"),
    "units in cells": "t,y\n" + lines([f"{t} s" for t in STEPS], [f"{y}mV" for y in LONG]),
    "units alone": lines([f"{y} V" for y in LONG]),
    "a status in per cent": "t,y,battery\n"
    + lines(STEPS, LONG, [f"{99 - t // 9}%" for t in STEPS]),
    "flags": "t,y,flag\n" + lines(STEPS, LONG, ["A", "N"] * 101 + ["A"]),
    "a counter that wraps": lines(STEPS % 64, LONG),
    "one that starts late": lines((STEPS + 200) % 256, LONG),
    "hours": lines(STEPS // 24 + 100, STEPS % 24, LONG),
    "wrapped": wrap(LONG, 10),
    "wrapped, one value over": "Points = 203\n" + wrap(LONG, 2),
    "wrapped with commas": "#NPOINTS : 203.\n#DATA :\n"
    + wrap(LONG, 5, ", ").replace("\n", ",\n")
    + "#END\n",
    "wrapped with an index": wrap(LONG, 8, index=lambda at: at),
    "wrapped with x": wrap(LONG, 6, "\t", index=lambda at: 10 + at / 50),
    "wrapped under a range": "10.0 0.05 20.1 run\n" + wrap(LONG, 10),
    "wrapped under words": "BANK 1 203 21 CONST 10.0 2.0 0 0 STD\n" + wrap(LONG, 10),
    "wrapped pairs": wrap(np.c_[STEPS / 4, LONG].ravel(), 6),
    "wrapped in few lines": "NPTS 203\n" + wrap(LONG, 32),
}


@pytest.mark.parametrize("layout", ONE_SIGNAL)
def test_one_clear_signal_is_read_without_a_word(layout):
    recording = read(ONE_SIGNAL[layout])
    assert_array_equal([signal.values for signal in recording.signals], [LONG])
    assert not recording.warnings


@pytest.mark.parametrize(
    ("content", "unused"),
    [
        ("203\n4000.5\n650.25\n1\n2\n4\n" + lines(LONG), "lines 1 to 6"),
        ("1\n400\n203\n" + lines(LONG), "lines 1 to 3"),
        ("203 2\n" + lines(STEPS / 10, LONG, mark=" "), "line 1"),
        (",51.5\n" + lines(STEPS / 10, LONG), "line 1"),
        ("1700000000.000000\n64.000000\n" + lines(LONG), "lines 1 to 2"),
        ("7,7\nx,y\n" + lines(STEPS, LONG) + "\nDone\n1,2,3\n", "line 1"),
        ("x,y\n" + lines(STEPS, LONG) + "\n1,2,3\n", "line 206"),
    ],
    ids=lambda value: value[:12],
)
def test_numbers_that_are_no_samples_are_left_out_and_named(content, unused):
    recording = read(content)
    assert_array_equal([signal.values for signal in recording.signals], [LONG])
    assert [f"samples in {unused}, because" in text for text in recording.warnings] == [True]


def test_an_index_gives_x():
    assert_allclose(read(ONE_SIGNAL["wrapped with x"]).signals[0].axis.values, 10 + STEPS / 50)


def test_errors_below_the_stated_values_are_a_block_of_their_own():
    content = " 200 -1.0 20.0\n" + wrap(LONG[:200], 10) + wrap(np.sqrt(LONG[:200]).round(1), 10)
    recording = read(content)
    assert_array_equal(recording.signals[0].values, LONG[:200])
    assert "--block 2" in recording.warnings[0]


def test_flat_wrapped_values_are_refused_with_the_option_that_reads_them():
    flat = np.random.default_rng(0).normal(size=200).round(3)
    with pytest.raises(CaravanError, match="--layout wrapped"):
        read(wrap(flat, 5))
    assert_array_equal(values(wrap(flat, 5), layout="wrapped"), [flat])


@given(st.integers(20, 400), st.integers(2, 12), st.booleans(), st.integers(0, 99))
def test_repeats_side_by_side_are_not_taken_for_anything_else(n, count, with_x, seed):
    signals = [spectrum(n, seed + k) for k in range(count)]
    content = lines(*[np.arange(n) * count] * with_x, *signals, mark=" ")
    with pytest.raises(CaravanError, match="could be the signal"):
        read(content if count < 4 or not with_x else "x " + "y " * count + "\n" + content)
    assert_array_equal(values(content, all_columns=True), signals)


@example(n=40, less=7, fall=0.5, with_x=False)  # after a last step of 1 it stands still
@given(st.integers(20, 300), st.integers(1, 20), st.floats(0.5, 0.99), st.booleans())
def test_a_first_value_that_could_be_a_count_is_kept(n, less, fall, with_x):
    decay = np.rint((n - less) * fall ** np.arange(n)).astype(int)
    content = lines(np.arange(n) + n // 2, spectrum(n)) if with_x else lines(decay)
    assert len(values(content)[0]) == n


@pytest.mark.parametrize(("stated", "advice"), [(250, "cut short"), (190, "check")])
def test_a_count_that_disagrees_earns_a_warning(stated, advice):
    (warning,) = read(f"Number of points: {stated}\n" + lines(STEPS, LONG)).warnings
    assert f"line 1 states {stated} samples, but 203" in warning
    assert advice in warning


def test_markers_are_left_out_and_named():
    rows = lines(X, A).splitlines(keepends=True)
    recording = read("".join(["-3,-50\n", *rows[:30], "-2,0\n", *rows[30:], "-1,0\n"]))
    assert_array_equal(recording.signals[0].values, A)
    assert "lines 1, 32, 53" in recording.warnings[0]


def test_a_first_point_far_off_in_x_or_in_value_alone_is_kept():
    assert len(values(lines([0, *X[1:]], A))[0]) == len(values(lines(X, [9e3, *A[1:]]))[0]) == 50


@pytest.mark.parametrize("count", [1, 3, 12, 50, 300])
@pytest.mark.parametrize(
    ("corner", "label", "mark"),
    [
        ("\t", "{k}5\t", "\t"),
        ("name,", "s{k},", ","),
        ("\t\t", "{k}.5\t2\t", "\t"),
        ("", "", " "),
        ("", "{k} ", " "),
    ],
)
def test_signals_in_rows(count, corner, label, mark):
    signals = [spectrum(50, k) for k in range(count)]
    rows = "".join(label.format(k=k) + wrap(y, 50, mark) for k, y in enumerate(signals))
    recording = read(corner + wrap(X, 50, mark) + rows, all_columns=True)
    assert_array_equal([signal.values for signal in recording.signals], signals)
    assert_array_equal(recording.signals[-1].axis.values, X)


def test_traces_down_under_a_header_of_numbers_stay_columns():
    traces = [spectrum(400, k) for k in range(10)]
    for corner in "time", "":
        content = lines(*([cell] for cell in (corner, *X[:10]))) + lines(
            np.arange(400) / 8, *traces
        )
        assert_array_equal(values(content, all_columns=True), traces)


def test_a_layout_in_doubt_is_refused_and_either_answer_works():
    matrix = np.random.default_rng(0).normal(size=(10, 60)).round(3)
    with pytest.raises(CaravanError, match=r"--layout rows.*--layout columns"):
        read(lines(*matrix.T))
    assert_array_equal(values(lines(*matrix.T), layout="rows", all_columns=True), matrix)
    assert_array_equal(values(lines(*matrix.T), layout="columns", all_columns=True), matrix.T)


@pytest.mark.parametrize("form", ["{t},{y},{unit}", "{t},{y} {unit}", "{t} {y} {unit}"])
def test_a_changing_range_comes_out_in_one_unit(form):
    def written(units):
        rows = zip(X, A, units, strict=True)
        return "\n".join(
            form.format(t=t, y=y * 1000 if u == "mV" else y, unit=u) for t, y, u in rows
        )

    assert_allclose(values(written(["V", "mV"] * 25)), [A])
    with pytest.raises(CaravanError, match=r"line 8: the unit 'mA'"):
        read(written(["V"] * 7 + ["mA"] + ["V"] * 42))


@pytest.mark.parametrize(
    "form", ["{0.real}{0.imag:+}i", "({0.real}{0.imag:+}j)", "{0.real} + {0.imag}i"]
)
@pytest.mark.parametrize("with_x", [False, True])
def test_complex_text(form, with_x):
    signals = read(lines(*[X] * with_x, map(form.format, A - 1j * B))).signals
    assert [signal.name for signal in signals] == ["real", "imag"]
    assert_array_equal([signal.values for signal in signals], [A, -B])


def test_nuls_among_the_numbers_are_damage():
    with pytest.raises(CaravanError, match="NUL"):
        read(lines(X, A).replace(f"{A[20]}\n", "5" + "\0" * 9 + "\n"))


def test_the_steadier_of_two_axes_wins():
    warmth = 30 + np.arange(50) / 2 - np.eye(1, 50, 1)[0]
    recording = read("Temp;Time;Mass\n" + lines(warmth, X, A, mark=";"), columns=("Mass",))
    assert_array_equal(recording.signals[0].axis.values, X)
    assert not recording.warnings


def test_only_columns_that_can_be_read_are_offered():
    content = "t,a,flat,holes,b\n" + lines(X, A, [1] * 50, ["", *B[1:]], C)
    for options in {}, {"columns": ("nothing",)}:
        with pytest.raises(CaravanError) as caught:
            read(content, **options)
        assert re.findall(r"\n +(\d)", str(caught.value)) == ["2", "4", "5"]


def test_a_number_that_is_also_a_name_gets_a_note():
    recording = read("x-axis,1,2\ns,V,V\n" + lines(X, A, B), columns=("2",))
    assert_array_equal(recording.signals[0].values, A)
    assert "named '2', use --column 3" in recording.warnings[0]
