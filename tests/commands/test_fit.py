"""The command `caravan fit`, and `--calibrate`. The signals are synthetic, except for NIST's."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import caravan, real_file, summary_of, table
from models import nist_run
from numpy.testing import assert_allclose

from caravan_cli import CaravanError, denoise, load, read
from caravan_cli.commands.fit import _readable

X, DECAY = np.linspace(0, 5, 200), "a*exp(-x/tau) + c"


def write_decay(name, size=10.0, seed=0):
    y = size * np.exp(-X / 0.8) + 1 + 0.1 * np.random.default_rng(seed).standard_normal(len(X))
    np.savetxt(name, np.c_[X, y], delimiter=",", header="t,y", comments="")


def test_the_table_is_pythons_and_no_folder_is_written():
    write_decay("in.csv")
    words = "--model", DECAY, "--param", "tau=1:0:", "--derive", "rate=1/tau"
    found = table(caravan("fit", "in.csv", *words).stdout)
    assert list(found) == ["parameter", "value", "sd", "lower", "upper"]
    expected = denoise("in.csv").fit(DECAY, tau=(1, 0, None), derive={"rate": "1/tau"})
    assert_allclose(found.set_index("parameter"), expected.parameters, rtol=1e-6)
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


def test_a_terminal_gets_rounded_values():
    row = {
        "parameter": "a",
        "value": "1.23456",
        "sd": "0.0211",
        "lower": "1.19321",
        "upper": "1.27591",
    }
    assert _readable([row]) == [
        {"parameter": "a", "value": "1.235 ± 0.021", "interval": "1.193 to 1.276"}
    ]


def test_a_folder_has_the_fit_and_a_command_that_repeats_it():
    write_decay("in.csv")
    first = caravan("fit", "in.csv", "--model", DECAY, "--plot").stdout
    assert Path("in.caravan/fit.csv").read_text() == first
    assert Path("in.caravan/plot.png").read_bytes().startswith(b"\x89PNG")
    assert table(Path("in.caravan/fit_curve.csv").read_text())["residual"].std() < 0.12
    assert len(load("in.caravan").estimate) == len(X)
    assert caravan("fit", "in.csv", "--like", "in.caravan").stdout == first
    again = shlex.split(summary_of("in.caravan")["command"])
    assert again[:5] == ["caravan", "fit", "in.csv", "--model", DECAY]


def test_a_batch_gives_a_kinetic_curve_for_a_second_fit():
    Path("runs").mkdir()
    for step in range(6):
        write_decay(f"runs/t{step}.csv", 10 * np.exp(-step / 3), step)
    batch = "fit", "runs", "--model", DECAY, "--out-dir", "out", "--resume"
    header, *rows = caravan(*batch).stdout.splitlines()
    assert header == "input,signal,parameter,value,sd,lower,upper"
    assert "6 skipped" in caravan(*batch).stderr
    piped = "\n".join([header, *(row for row in rows if ",a," in row)])
    words = "--sigma-column", "sd", "--rate", 1
    second = table(caravan("fit", "--model", "a*exp(-x/life)", *words, stdin=piped).stdout)
    assert abs(second["value"][1] - 3) < 4 * second["sd"][1] < 0.2
    mixed = caravan("fit", "--model", "a*x", stdin="\n".join([header, *rows]), status=1)
    assert "rows of 3 parameters" in mixed.stderr


@pytest.mark.parametrize("name", ["BoxBOD", "Chwirut2", "Hahn1", "MGH09", "Bennett5"])
def test_nists_certified_values(name):
    assert nist_run(real_file(f"nist/{name}.dat", "open"), 1).all()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((), "there is no model"),
        (("--model", DECAY, "--param", "tau"), "does not start with a name"),
        (("--model", DECAY, "--param", "tau=soon"), "no finite number"),
        (("--model", DECAY, "--derive", "k=x/tau"), "cannot use 'x'"),
        (("--model", DECAY, "--calibrate", "1=2"), "two or more different pairs"),
    ],
)
def test_wrong_options_are_refused_before_the_input_is_read(words, cause):
    assert cause in caravan("fit", "absent.csv", *words, status=2).stderr


def test_too_few_observations_are_refused():
    done = caravan("fit", "--model", DECAY, stdin="t,y\n1,5\n2,3\n3,2\n", status=1)
    assert "3 observations for 3 parameters" in done.stderr


def test_every_other_option_uses_the_calibrated_x():
    write_decay("in.csv")
    pairs = "--calibrate", "0=100", "--calibrate", "1=110"
    found = table(caravan("denoise", "in.csv", *pairs, "--range", "105:130", "-o", "-").stdout)
    assert_allclose(found["x"], (100 + 10 * X)[(X > 0.5) & (X < 3)])
    live = caravan("denoise", *pairs, "--follow", stdin=Path("in.csv").read_text()).stdout
    assert_allclose(table(live)["x"], 100 + 10 * X)
    assert_allclose(read("in.csv", calibrate={0: 100, 1: 110}).index, 100 + 10 * X)


@pytest.mark.parametrize(
    "form",
    [
        "$DATA:\n1000 1099\n{}$ROI:\n0\n$PRESETS:\nNone\n0\n0\n$MCA_CAL:\n3\n-498.0 0.5 0.0 keV\n",
        "$DATA:\n0 99\n{}$ENER_FIT:\n2.0 0.5\n",
        "<<PMCA SPECTRUM>>\n<<CALIBRATION>>\nLABEL - keV\n20 12\n80 42\n<<DATA>>\n{}<<END>>\n",
    ],
    ids=["Spe", "older Spe", "mca"],
)
def test_a_files_own_calibration_is_offered_and_applied(form):
    counts = np.random.default_rng(0).poisson(50, 100)
    Path("in.txt").write_text(form.format("".join(f"{each}\n" for each in counts)), newline="\r\n")
    told = caravan("denoise", "in.txt", "-o", "-").stderr
    assert "--calibrate file" in told
    assert "not read" not in told
    frame = read("in.txt", calibrate="file")
    assert_allclose([frame.index, frame.iloc[:, 0]], [2 + np.arange(100) / 2, counts])


def test_a_file_without_a_calibration_is_refused():
    write_decay("in.csv")
    with pytest.raises(CaravanError, match="states no calibration"):
        read("in.csv", calibrate="file")
