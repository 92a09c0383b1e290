"""What goes wrong on Windows unless it is provided for. Most of these hold on every system."""

import os
import sys
from pathlib import Path

import pytest
from helpers import NMR, caravan, contents, summary_of, table
from processes import IS_WINDOWS, run

from caravan_cli import load
from caravan_cli.base import portable
from caravan_cli.runs import plan
from caravan_cli.writers import publishing

windows_only = pytest.mark.skipif(not IS_WINDOWS, reason="concerns only Windows")
QUICK = ("--method", "hard")
FOLDER = Path("nmr.caravan")


def write(name, rows):
    Path(name).write_text("".join(f"{row % 7}\n" for row in range(rows)))


def test_brackets_in_a_name_are_no_pattern():
    write("run[1].csv", 20), write("run1.csv", 30), write("run2.csv", 40)
    assert len(table(run("denoise", "run[1].csv", "-o", "-", *QUICK).stdout)) == 20
    assert "no such file" in run("denoise", "run[2].csv").stderr


@windows_only
def test_stars_are_expanded_in_inputs_and_nowhere_else():
    Path("day [1]").mkdir()
    write("day [1]/a.csv", 20), write("day [1]/b.csv", 30), write("a+x", 9)
    assert "2 done" in run("denoise", "day [1]/?.csv", "-j", 1).stderr
    assert "b.caravan" in run("diagnose", "*.caravan").stdout
    fitted = run("fit", "day [1]/a*", "--model", "a*x", "-o", "-").stdout
    assert table(fitted)["parameter"].tolist() == ["a"]
    assert "no such file" in run("denoise", "none*.csv").stderr


def test_redirected_messages_are_utf_8():
    unset = {name: value for name, value in os.environ.items() if not name.startswith("PYTHONU")}
    assert "σ = " in run("denoise", NMR, "-o", "out.csv", *QUICK, env=unset).stderr


@pytest.mark.parametrize("name", ["coefficients.csv", "estimate.csv", "plot.svg", "summary.json"])
def test_a_rerun_with_an_open_file_leaves_the_folder_whole(name, monkeypatch):
    caravan("denoise", NMR, "--plot-format", "svg")
    before = contents(FOLDER)
    with monkeypatch.context() as patch, (FOLDER / name).open("rb"):
        if not IS_WINDOWS:

            def rename(source, target):
                if source == FOLDER.resolve() / name:
                    raise PermissionError
                source.replace(target)

            patch.setattr(portable, "rename", rename)
            patch.setattr(publishing, "_MUST_SET_ASIDE", True)
        messages = caravan("denoise", NMR, "--j0", 2, status=1).stderr
    assert f"{FOLDER / name} is open in another program" in messages
    assert (contents(FOLDER), list(Path().iterdir())) == (before, [FOLDER])
    caravan("denoise", NMR, "--j0", 2)
    assert contents(FOLDER).keys() == {"summary.json", *summary_of(FOLDER)["files"]}


@windows_only
def test_an_open_output_file_is_named_and_kept():
    Path("out.csv").write_text("earlier")
    with Path("out.csv").open():
        messages = caravan("denoise", NMR, "-o", "out.csv", *QUICK, status=1).stderr
    assert "out.csv is open in another program" in messages
    assert contents(".") == {"out.csv": b"earlier"}


def test_paths_of_over_260_characters():
    """Wine has no such limit, so this also checks that each long path has the extended form."""
    deep, plain = Path(*["a rather long name for a folder"] * 9), []
    portable.extended(deep).mkdir(parents=True)
    write(portable.extended(deep / "a.csv"), 40), write(portable.extended(deep / "b.csv"), 40)
    is_watching = IS_WINDOWS

    def watch(event, arguments):
        if is_watching and event.startswith(("open", "os.")):
            names = [str(each) for each in arguments if isinstance(each, str | Path)]
            plain.extend(n for n in names if len(n) > 259 and not n.startswith("\\\\?\\"))

    if is_watching:
        sys.addaudithook(watch)
    for _ in range(2):
        caravan("denoise", deep, "--out-dir", deep / "out", "--integrate", "1:9", "-j", 1)
    caravan("denoise", deep / "a.csv", "-o", deep / "out" / "a.csv", *QUICK)
    assert (
        "2 skipped"
        in caravan(
            "denoise", deep, "--out-dir", deep / "out", "--integrate", "1:9", "--resume"
        ).stderr
    )
    caravan("diagnose", deep / "out" / "a.caravan")
    assert len(load(deep / "out" / "a.caravan").estimate) == 40
    is_watching = False
    assert not plain


@pytest.mark.parametrize(
    "wrong", ["-o nul.csv", "-o out/aux.tsv", "-o run:1.csv", "-o what?.csv", "--out-dir com1/new"]
)
def test_reserved_names_are_refused(wrong, monkeypatch):
    monkeypatch.setattr(portable, "IS_WINDOWS", True)
    assert "Windows does not allow" in caravan("denoise", NMR, *wrong.split(), status=2).stderr
    assert not list(Path().iterdir())


def test_no_result_is_named_after_a_device(monkeypatch):
    monkeypatch.setattr(portable, "IS_WINDOWS", True)
    tasks = plan.assign_targets(["aux.csv", "Con.2.txt", "auxin.csv"], Path())
    assert [t.target.name for t in tasks] == ["_aux.caravan", "_Con.2.caravan", "auxin.caravan"]


def test_the_null_device_takes_the_table():
    assert "Noise" in run("denoise", NMR, "-o", os.devnull, *QUICK, check=True).stderr
    assert not list(Path().iterdir())
