"""What the manual shows must run."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import file_makers
import numpy as np
import pytest
from helpers import ROOT, caravan, posix_only, table, write_signals
from reading import lines
from scipy.io import wavfile
from scipy.special import expit, voigt_profile

from caravan_cli.base.notice import Code

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), ROOT / "CHANGELOG.md"]
NUMBER = r"-?\d+(?:\.\d+)?"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def shell(command):
    """Run a line as a user would, and return what it printed on both streams."""
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command],
        env=os.environ | path,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, (command, done.stderr)
    return done.stdout, done.stderr


@posix_only
def test_the_readmes_commands_run():
    """All but the installation and the test command, which `.ci/run` takes from the README."""
    shutil.copytree(ROOT / "sample_data", "sample_data")
    shown = [line for block in blocks(PAGES[0], "sh") for line in block.splitlines()]
    commands = [line.split("&& .venv/bin/")[-1] for line in shown if "caravan " in line]
    assert len(commands) >= 6
    for command in commands:
        shell(command)
    assert Path("nmr.caravan/plot.png").exists()


def assert_shows(printed, shown):
    """The words must agree, and each number to a unit of its last digit or to 0.1%."""
    assert re.sub(NUMBER, "#", printed).split() == re.sub(NUMBER, "#", shown).split()
    for got, expected in zip(re.findall(NUMBER, printed), re.findall(NUMBER, shown), strict=True):
        last_digit = 10.0 ** -len(expected.partition(".")[2])
        assert float(got) == pytest.approx(float(expected), rel=1e-3, abs=1.01 * last_digit)


@posix_only
@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(capsys):
    shutil.copytree(ROOT / "sample_data", "sample_data")
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    names, printed, compared = {}, "", 0
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            data, messages = shell(text)
            assert "warning" not in messages
            printed = messages if text.startswith("caravan") else data
        elif language == "python":
            exec(text, names)
            printed = capsys.readouterr().out
        else:
            assert_shows(printed, text)
            compared += 1
    assert compared == 6
    truth = names["area_ratio"](table(Path("truth.csv").read_text())["truth"].to_numpy())
    assert names["ratio"].lower < truth < names["ratio"].upper
    assert Path("again/truth.caravan/integrals.csv").exists()


def test_every_warning_code_is_in_the_manual():
    page = (ROOT / "docs" / "warnings.md").read_text("utf-8")
    first_cells = "".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(Code)


def test_the_references_are_exactly_the_sources_that_are_cited():
    listed = ROOT / "docs" / "method" / "references.md"
    entries = re.findall(r"^- ([^(]*)\((\d{4})\)", listed.read_text("utf-8"), re.MULTILINE)
    sources = [*(ROOT / "caravan_cli").rglob("*.py"), *(ROOT / "training").glob("*.py")]
    text = " ".join(path.read_text("utf-8") for path in [*PAGES, *sources] if path != listed)
    text = re.sub(r"[\s#]+", " ", text)
    for authors, year in entries:
        surname = re.match(r"(.*?) [A-Z]+\b", authors)[1]
        assert re.search(rf"{surname}[^()]{{0,60}}\(?{year}", text), (surname, year)
    cited = set(re.findall(r"([A-Z]\w*[a-z])(?: et al\.)? \(?((?:19|20)\d\d)[);,]", text))
    for surname, year in cited:
        assert any(surname in authors and year == own for authors, own in entries), (surname, year)


def test_the_python_example_runs(capsys):
    exec(blocks(ROOT / "docs" / "python.md", "python")[0], {})
    sigma, error = map(float, capsys.readouterr().out.split())
    assert error < sigma / 4


def test_the_example_of_a_decay_time_holds_the_truth():
    names = {}
    exec(blocks(ROOT / "docs" / "models.md", "python")[0], names)
    tau = names["fit"].parameters.loc["tau"]
    assert abs(tau["value"] - 0.8) < 3 * tau["sd"] < 0.1


def test_the_example_of_propagate_holds_the_truth():
    names = {}
    exec(blocks(ROOT / "docs" / "uncertainty.md", "python")[0], names)
    assert abs(names["above"].value - 0.8 * np.log(2)) < 3 * names["above"].sd < 0.2


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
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
    Path("raman.jdx").write_text(file_makers.jcamp(2 * x + 700, y))
    Path("transmission.csv").write_text(lines(x, 200 - y))
    np.savetxt("map.txt", [x + 400, *many])
    Path("map.wdf").write_bytes(file_makers.wdf(x + 400, many, list(np.ndindex(4, 3))))
    write_signals("repeats", 6)
    np.savetxt("scans.csv", np.c_[x, rng.normal(clean, 2, (4, 512)).T], delimiter=",")
    Path("runs").mkdir()
    for number, run in enumerate(many[:2]):
        Path(f"runs/{number}.csv").write_text("min,mAU\n" + lines(x / 100, run))
    Path("night.edf").write_bytes(
        file_makers.edf({"ECG": y + 9 * np.sin(x * 2.45), "Resp": y[:64]})
    )
    Path("scope.csv").write_text("t,CH1,CH2\n" + lines(x, many[1], y))
    np.savetxt("shorted.csv", rng.normal(0, 2, 512))
    bars = clean * rng.uniform(0.02, 0.08, 512)
    Path("saxs.csv").write_text("q,I,err\n" + lines(x, rng.normal(clean, bars), bars))
    wavfile.write("take.wav", 8000, many[:2].T.astype(np.int16))
    log = [["t", "Temp"], *zip(x, np.where(x == 9, -9999, y), strict=True)]
    Path("logger.xlsx").write_bytes(file_makers.workbook("xlsx", Attic=log, Cellar=log))
    footer = "$ROI:\n0\n$ENER_FIT:\n0.0 0.5\n"
    Path("gamma.spe").write_text("$DATA:\n0 511\n" + lines(rng.poisson(clean)) + footer)
    Path("decay.csv").write_text(lines(x, rng.normal(50 * np.exp(-x / 70), 2)))
    doublet = sum(a * voigt_profile(x[:128] - at, 3, 3) for at, a in [(80, 4000), (45, 3000)])
    Path("xps.csv").write_text(lines(x[:128], rng.normal(doublet + 50, 5)))
    Path("standards.csv").write_text("mg/L,A\n0,0.01\n1,0.21\n2,0.40\n3,0.62\n4,0.79\n")


def write_laboratory_inputs():
    """Synthetic files for the recipes whose answers are checked."""
    rng = np.random.default_rng(0)
    ppm = np.linspace(14, -1, 2048, endpoint=False)
    spectrum = sum(
        size / (1 + ((ppm - shift) / 0.03) ** 2) for shift, size in [(2.28, 3), (7.53, 1)]
    )
    file_makers.bruker_series("aspirin", rng.normal(1e4 * spectrum, 100, (1, 2048)))
    delays = np.array([0.05, 0.2, 0.5, 1, 2, 5])
    recovery = np.outer(1 - 2 * np.exp(-delays / 0.9), np.exp(-(((ppm - 3.7) / 0.1) ** 2)))
    file_makers.bruker_series("t1", rng.normal(1e4 * recovery, 100), delays)

    time = np.linspace(0, 40, 600)
    weight = 100 - 30 * expit(time - 12) - 50 * expit(time - 28)
    Path("tga.csv").write_text("Time,Weight\n" + lines(time, rng.normal(weight, 0.05)))
    voltage = np.linspace(3.4, 4.2, 400)
    capacity = rng.normal(expit((voltage - 3.8) / 0.05), 0.002)
    Path("charge.csv").write_text("Voltage,Capacity\n" + lines(voltage, capacity))

    x, concentrations = np.arange(128.0), rng.uniform(1, 2, (2, 12))
    bands = np.exp(-(((x[:, None] - [40, 80]) / 6) ** 2))
    spectra = rng.normal(bands @ concentrations, 0.05)
    np.savetxt("spectra.csv", np.c_[x, spectra], delimiter=",")
    np.savetxt("concentrations.txt", concentrations[0])


@pytest.mark.slow
def test_the_recipes_run():
    write_recipe_inputs()
    write_laboratory_inputs()
    page = ROOT / "docs" / "recipes.md"
    commands = "".join(blocks(page, "sh")).splitlines()
    assert len(commands) >= 25
    for command in commands:
        arguments = shlex.split(re.search(r"caravan ([^|>]*)", command)[1])
        if "--follow" in command:  # it needs a real pipe
            acquired = Path("transmission.csv").read_bytes()
            followed = subprocess.run(
                [sys.executable, "-m", "caravan_cli", *arguments],
                input=acquired,
                capture_output=True,
            )
            assert len(table(followed.stdout.decode())) == 512
            continue
        result = caravan(*arguments)
        warnings = re.findall("warning: (.{18})", result.stderr)
        assert warnings == ["1 value is missing"] * ("--missing" in command), command
    assert table(result.stdout)["position"].tolist() == pytest.approx([100], abs=0.5)  # in keV
    steps = table(Path("steps.csv").read_text())
    assert steps["position"].tolist() == pytest.approx([12, 28], abs=0.1)
    assert steps["area"].tolist() == pytest.approx([-30, -50], rel=0.02)
    slopes = table(Path("charge.caravan/estimate.csv").read_text())["derivative"]
    assert slopes.max() == pytest.approx(0.25 / 0.05, rel=0.05)

    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert names["best"][0] == pytest.approx(0.9, rel=0.02)
    assert names["image"].shape == (3, 4)
    assert np.std(names["predicted"].ravel() - names["concentration"]) < 0.05
    assert Path("notebook.caravan/peaks.csv").exists()
