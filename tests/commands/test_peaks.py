"""The command `caravan peaks`, on synthetic signals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import caravan, summary_of, table
from numpy.testing import assert_allclose

from caravan_cli import load
from caravan_cli.commands import console
from caravan_cli.commands.display import with_uncertainty

RELEASED = "peak,position,position_sd,height,height_sd,width,width_sd,area,area_sd,baseline"
HEADER = f"{RELEASED},name,prominence,start,end,flags"


def write(name, seed=0):
    x = np.arange(600) / 100
    y = sum(h * 0.5 ** np.minimum((20 * (x - at)) ** 2, 200) for at, h in [(2, 50), (4, 20)])
    y += np.random.default_rng(seed).standard_normal(600)
    pd.DataFrame({"min": x, "y": y}).to_csv(name, index=False)
    return name


def test_a_pipe_gets_the_table_of_denoise_with_more_columns_and_no_folder_is_left():
    text = caravan("peaks", write("a.csv")).stdout
    assert [path.name for path in Path().iterdir()] == ["a.csv"]
    assert text.startswith(f"{HEADER}\n")
    assert text == caravan("peaks", stdin=Path("a.csv").read_text()).stdout
    released = table(caravan("denoise", "a.csv", "--auto", "--table", "peaks").stdout)
    assert_allclose(table(text)[RELEASED.split(",")], released)
    assert_allclose(released["position"], [2, 4], atol=0.01)


@pytest.mark.parametrize("asked", [("--plot",), ("--out-dir", ".")])
@pytest.mark.slow
def test_a_folder_is_written_on_request_and_holds_the_names(asked):
    names = "--peak-at", "a, b=1.5:2.5", "--peak-at", "007=4", "--peak-at", 5
    text = caravan("peaks", write("a.csv"), *asked, *names).stdout
    assert text == Path("a.caravan/peak_table.csv").read_text()
    assert Path("a.caravan/plot.png").exists() == ("--plot" in asked)
    result = load("a.caravan")
    assert list(result.peak_table["name"]) == ["a, b", "007", ""]
    assert list(result.peak_table["flags"]) == ["", "", "not_detected"]
    assert ",".join(result.peaks) == RELEASED
    assert "'a, b=1.5:2.5'" in summary_of("a.caravan")["command"]
    assert caravan("peaks", "a.csv", "--like", "a.caravan").stdout == text
    named = caravan("denoise", "a.csv", "--table", "peaks", "-o", "-", *names).stdout
    assert named.startswith(f"{RELEASED},name\n")


def test_a_batch_becomes_one_table_and_goes_on_past_a_bad_file():
    Path("bad.csv").write_text("no numbers\n")
    inputs = write("a.csv"), "bad.csv", write("b.csv", 1)
    caravan("peaks", *inputs, "--peak-at", "x, y=2", "-j", 1, "-o", "areas.csv", status=1)
    assert sorted(map(str, Path().iterdir())) == ["a.csv", "areas.csv", "b.csv", "bad.csv"]
    found = table(Path("areas.csv").read_text())
    assert ",".join(found) == f"input,signal,{HEADER}"
    assert found[["input", "name"]].to_numpy().tolist() == [["a.csv", "x, y"], ["b.csv", "x, y"]]


def test_a_terminal_gets_rounded_values(monkeypatch):
    monkeypatch.setattr(console, "terminal_width", lambda stream: 80)
    lines = caravan("peaks", write("a.csv"), "-q").stdout.splitlines()
    assert [line.count("±") for line in lines if "±" in line] == [4, 4]
    assert "No peaks" in caravan("peaks", "a.csv", "--dips", "-q").stdout


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (1234.5678, 0.123, "1234.57 ± 0.12"),
        (1234.5678, 234, "1230 ± 230"),
        (0.5, 0.0996, "0.50 ± 0.10"),
        (-0.0001, 2.0, "0.0 ± 2.0"),
        (3.21e-9, 4.4e-11, "(3.210 ± 0.044)e-9"),
    ],
)
def test_a_value_is_rounded_to_two_digits_of_its_uncertainty(value, sd, text):
    assert with_uncertainty(value, sd) == text


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (("--peak-at", "=3"), "an empty name"),
        (("--peak-at", "a="), "is not X or A:B"),
        (("--min-prominence", -1), "not a valid prominence"),
        (("--resume",), "add --out-dir"),
        (("-o", "a.npy"), "a.npy"),
    ],
)
def test_wrong_usage(wrong, message):
    assert message in caravan("peaks", write("a.csv"), *wrong, status=2).stderr
