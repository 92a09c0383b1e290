"""`--like`, and the command and the methods paragraph in a summary. All signals are synthetic."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, caravan, noisy, summary_of

from caravan_cli import denoise

X = np.arange(256) / 8 - 4
NAME = "my run's.csv"
RUNS = [
    "--column a",
    "--column a --column 3 --auto --despike --hum 1.3 --credible 0.9 --band simultaneous",
    "--all-columns --modwt --j0 3 --wavelet d4 --boundary periodic --noise coloured --seed 4",
    "--column a --dwt --auto --prior a_a=2 --iterations 400 --missing=-999 --delimiter comma",
    "--column a --method hard --sigma 0.5 --range=-3:20 --x-column x --decimal point",
    "--column a --sigma-column e --peak-at 8 --peak-at 7:9 --integrate=-1:9 --baseline-scale inf",
    "--column a --wrap 200 --dips --line-shape emg --peaks-of derivative --baseline-at 12:20",
    "--column a --log --min-height 0",
    "--column a --noise-from 15:27",
    "--column a --noise-from blank.csv",
    "--together --x-column none --rate 2",
]


@pytest.fixture(autouse=True)
def inputs(in_empty_folder):
    noise = np.random.default_rng(0).standard_normal((256, 6))
    values = 50 + 30 * np.exp(-((X[:, None] - 8) ** 2)) + noise
    frame = pd.DataFrame(values[:, :4], pd.Index(X, name="x"), list("abcd"))
    frame.assign(e=1 + np.abs(noise[:, 4]) / 9).to_csv(NAME)
    pd.Series(noise[:, 5]).to_csv("blank.csv", index=False)


def tables_of(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*/*.csv")}


@pytest.mark.parametrize("options", RUNS)
@pytest.mark.slow
def test_like_and_the_command_both_repeat_a_run(options):
    caravan("denoise", NAME, *options.split(), "--out-dir", "first")
    (folder,) = Path("first").iterdir()
    summary = summary_of(folder)
    caravan("denoise", NAME, "--like", folder, "--out-dir", "like")
    caravan(*shlex.split(summary["command"])[1:], "--out-dir", "command")
    for other in "like", "command":
        assert tables_of(other) == tables_of("first")
        assert summary_of(Path(other, folder.name))["request"] == summary["request"]


@pytest.mark.slow
def test_options_beside_like_win_also_in_the_other_commands():
    first = "--column a --modwt --j0 3 --noise local --wavelet d4 --plot --out-dir first"
    caravan("denoise", NAME, *first.split())
    (folder,) = Path("first").iterdir()
    caravan(
        "denoise", NAME, "--like", folder, "--dwt", "--sigma", 2, "--column", "b", "--out-dir", "."
    )
    command = summary_of(folder.name)["command"]
    assert shlex.split(command)[3:] == shlex.split(
        "--column b --j0 3 --wavelet d4 --sigma 2.0 --dwt"
    )
    report = json.loads(caravan("diagnose", NAME, "--like", folder, "--format", "json").stdout)
    assert "3 levels of the maximal overlap" in report[0]["methods"]
    assert "caravan" in caravan("compare", NAME, "--like", folder, "--sigma", 1).stdout


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("format-*.caravan")), ids=lambda f: f.name)
def test_like_takes_a_folder_of_any_release(folder):
    caravan("simulate", "bumps", "-n", 128, "-o", "new.csv")
    caravan("denoise", "new.csv", "--like", folder, "--out-dir", ".")
    then, now = (summary_of(each)["request"] for each in (folder, "new.caravan"))
    for part in then.keys() & {"read", "settings", "questions"}:
        assert then[part].items() <= now[part].items()


def test_like_refuses_to_go_on_without_the_noise_that_the_run_was_given():
    caravan("denoise", NAME, "--column", "a", "--noise-from", "blank.csv", "--out-dir", "first")
    (folder,) = Path("first").iterdir()
    Path("blank.csv").rename("moved.csv")
    assert (
        "name it with --noise-from" in caravan("denoise", NAME, "--like", folder, status=1).stderr
    )
    caravan("denoise", NAME, "--like", folder, "--noise-from", "moved.csv")
    saved = denoise(np.sin(X), sigma=np.full(256, 0.1)).save("bars")
    assert summary_of(saved)["command"] is None
    assert "--sigma-column" in caravan("denoise", NAME, "--like", saved, status=1).stderr
    assert "no such folder" in caravan("denoise", NAME, "--like", "absent", status=1).stderr


@pytest.mark.parametrize("command", ["denoise", "compare"])
def test_a_result_folder_is_no_input(command):
    message = caravan(command, FIXTURES / "format-1.caravan", status=1).stderr
    assert "--like" in message
    assert "caravan diagnose" in message


@pytest.mark.parametrize(
    ("options", "named", "absent"),
    [
        ("--column a --j0 4 --modwt", ["4 levels of the maximal", "la8", "Gugushvili S"], "Stein"),
        ("--column a --method ebayes", ["Johnstone IM", "median absolute"], "Gugushvili"),
        ("--column a --method soft --sigma 1", ["soft thresholding", "was given"], "band"),
        ("--column a --auto --peaks", ["weighted average", "network", "Eilers PHC"], "Gibbs"),
        ("--column a --column b --column c --column d --together", ["shared principal"], "Stein"),
    ],
)
def test_the_methods_paragraph_names_what_ran(options, named, absent):
    caravan("denoise", NAME, *options.split(), "--out-dir", "out")
    (folder,) = Path("out").iterdir()
    summary = summary_of(folder)
    assert all(text in summary["methods"] for text in [*named, f"caravan {summary['version']}"])
    assert absent not in summary["methods"]
    printed = " ".join(caravan("diagnose", folder, "--format", "table").stdout.split())
    assert named[0] in printed


def test_the_command_in_a_batch_names_only_its_own_input():
    for name in "a.npy", "b.npy":
        np.save(name, noisy()[0])
    caravan("denoise", "a.npy", "b.npy", "--out-dir", ".")
    assert summary_of("b.caravan")["command"] == "caravan denoise b.npy"
