"""What the manual shows must run."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import writers
from helpers import ROOT, caravan, posix_only, table, write_signals
from reading import lines
from scipy.io import wavfile

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@posix_only
def test_the_readmes_commands_run():
    """All but the installation and the test command, which `.ci/run` takes from the README."""
    shutil.copytree(ROOT / "sample_data", "sample_data")
    shown = [line for block in blocks(PAGES[0], "sh") for line in block.splitlines()]
    commands = [line.split("&& .venv/bin/")[-1] for line in shown if "caravan " in line]
    assert len(commands) >= 6
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for command in commands:
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command], env=os.environ | path, capture_output=True
        )
        assert done.returncode == 0, (command, done.stderr)
    assert Path("nmr.caravan/plot.png").exists()


def test_the_python_example_runs(capsys):
    exec(blocks(ROOT / "docs" / "python.md", "python")[0], {})
    sigma, error = map(float, capsys.readouterr().out.split())
    assert error < sigma / 4


def test_the_example_of_a_decay_time_holds_the_truth():
    names = {}
    exec(blocks(ROOT / "docs" / "uncertainty.md", "python")[0], names)
    assert abs(names["tau"].value - 0.8) < 3 * names["tau"].sd < 0.1


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), (name, anchor)


def write_recipe_inputs():
    """Synthetic files in the forms that the recipes name."""
    x, rng = np.arange(512.0), np.random.default_rng(0)
    clean = 20 + 90 * np.exp(-(((x - 200) / 6) ** 2))
    many = clean * rng.uniform(1, 2, (12, 1)) + rng.normal(0, 2, (12, 512))
    y = np.rint(many[0])
    Path("raman.jdx").write_text(writers.jcamp(2 * x + 700, y))
    Path("transmission.csv").write_text(lines(x, 200 - y))
    np.savetxt("map.txt", [x + 400, *many])
    Path("map.wdf").write_bytes(writers.wdf(x + 400, many, list(np.ndindex(4, 3))))
    write_signals("repeats", 6)
    np.savetxt("scans.csv", np.c_[x, rng.normal(clean, 2, (4, 512)).T], delimiter=",")
    Path("runs").mkdir()
    for number, run in enumerate(many[:2]):
        Path(f"runs/{number}.csv").write_text("min,mAU\n" + lines(x / 100, run))
    Path("night.edf").write_bytes(writers.edf({"ECG": y + 9 * np.sin(x * 2.45), "Resp": y[:64]}))
    Path("scope.csv").write_text("t,CH1,CH2\n" + lines(x, many[1], y))
    np.savetxt("shorted.csv", rng.normal(0, 2, 512))
    bars = clean * rng.uniform(0.02, 0.08, 512)
    Path("saxs.csv").write_text("q,I,err\n" + lines(x, rng.normal(clean, bars), bars))
    wavfile.write("take.wav", 8000, many[:2].T.astype(np.int16))
    log = [["t", "Temp"], *zip(x, np.where(x == 9, -9999, y), strict=True)]
    Path("logger.xlsx").write_bytes(writers.workbook("xlsx", Attic=log, Cellar=log))
    Path("gamma.spe").write_text("$DATA:\n0 511\n" + lines(rng.poisson(clean)) + "$ROI:\n0\n")


def test_the_recipes_run():
    write_recipe_inputs()
    commands = "".join(blocks(ROOT / "docs" / "recipes.md", "sh")).splitlines()
    assert len(commands) >= 10
    for command in commands:
        result = caravan(*shlex.split(command.partition("|")[0])[1:])
        warnings = re.findall("warning: (.{18})", result.stderr)
        assert warnings == ["1 value is missing"] * ("--missing" in command), command
    assert table(result.stdout)["position"].tolist() == pytest.approx([200], abs=1)
    names = {}
    exec(blocks(ROOT / "docs" / "recipes.md", "python")[0], names)
    assert names["image"].shape == (3, 4)
