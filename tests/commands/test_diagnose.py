import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, NMR, caravan, summary_of, table

from caravan_cli.writers.summary import FORMAT_VERSION

OLD = FIXTURES / "format-1.caravan"


def zero_a_stretch(path):
    content = path.read_bytes()
    path.write_bytes(content[:600] + bytes(9) + content[609:])


def test_a_default_run_passes_and_a_short_single_site_run_does_not():
    caravan("denoise", NMR, "--j0", 4)
    rows = table(caravan("diagnose", "nmr.caravan").stdout)
    assert len(rows) == 8
    assert (rows.rhat <= 1.01).all()
    assert set(rows.residual_white) == {"pass"}

    assert (
        "not converged"
        in caravan("denoise", NMR, "--sampler", "single-site", "--iterations", 200).stderr
    )
    result = caravan("diagnose", "nmr.caravan", status=3)
    assert "--sampler blocked" in result.stderr
    assert table(result.stdout).acceptance.between(0.1, 0.9).all()


@pytest.mark.parametrize(
    ("noise", "suggested", "failing"),
    [("white", "white", None), ("ar1", "level", None), ("local", "local", "even")],
)
def test_a_signal_gets_suggestions(noise, suggested, failing):
    caravan("simulate", "heavisine", "-n", 2048, "--noise", noise, "-o", "s.csv")
    (report,) = json.loads(caravan("diagnose", "s.csv", "--format", "json").stdout)
    assert report["suggested"]["noise"] == suggested
    assert 4 <= report["suggested"]["j0"] <= 8
    assert (
        failing is None
        or {check["check"]: check["result"] for check in report["residual"]}[failing] == "fail"
    )
    assert f"--noise {suggested}" in caravan("diagnose", "s.csv", "--format", "table").stdout


@pytest.mark.parametrize("version", [*range(1, FORMAT_VERSION + 1), "1-measured"])
def test_a_folder_of_every_released_format_opens_whole_and_a_blend_is_called_one(version):
    folder = FIXTURES / f"format-{version}.caravan"
    result = caravan("diagnose", folder, "--format", "json", "--plot-format", "svg")
    (report,), (saved,) = json.loads(result.stdout), summary_of(folder)["signals"]
    assert report["chains"][0]["rhat"] == saved["levels"][0]["a"]["rhat"]
    assert len(report["residual"]) == 3
    picture = Path(f"format-{version}.chains-2.svg").read_text("utf-8")
    said = ["not the estimate" in picture]
    phrases = "average of several estimators", "not a posterior band", "not the estimate"
    said += [phrase in result.stderr for phrase in phrases]
    assert said == [saved["settings"]["auto"]] * 4


@pytest.mark.parametrize("name", ["summary.json", "estimate.csv", "coefficients.csv", "draws.npz"])
@pytest.mark.parametrize(
    "harm", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:700]), zero_a_stretch]
)
def test_a_damaged_folder_is_an_error(name, harm):
    shutil.copytree(OLD, "r.caravan")
    harm(Path("r.caravan") / name)
    assert name in caravan("diagnose", "r.caravan", status=1).stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "upgrade"),
        ({"signals": [{}]}, "damaged"),
        ({"signals": 3}, "damaged"),
    ],
)
def test_a_strange_summary_is_an_error_and_the_other_folders_are_judged(change, message):
    shutil.copytree(OLD, "r.caravan")
    Path("r.caravan/summary.json").write_text(json.dumps(summary_of(OLD) | change))
    result = caravan("diagnose", "r.caravan", OLD, status=1)
    assert message in result.stderr
    assert len(table(result.stdout)) == 4


def test_one_changed_digit_is_noticed():
    caravan("denoise", NMR, "--j0", 1)
    path = Path("nmr.caravan/estimate.csv")
    path.write_text(path.read_text().replace("7", "1", 1))
    assert "estimate.csv has changed" in caravan("diagnose", "nmr.caravan", status=1).stderr


@pytest.mark.parametrize("given", ["--noise-from 0:255", "--sigma 1", "--log", ""])
def test_the_advice_is_not_refused_beside_the_options_of_the_run(given):
    noise = np.random.default_rng(0).normal(size=1024)
    np.save("uneven.npy", 100 + noise * np.repeat([1.0, 0.05], [700, 324]))
    caravan("denoise", "uneven.npy", *given.split())
    (report,) = json.loads(caravan("diagnose", "uneven.caravan", "--format", "json").stdout)
    assert "fail" in [check["result"] for check in report["residual"]]
    advised = re.findall(r"--noise \w+", " ".join(report["verdict"]))
    assert bool(advised) == (given in ("--log", ""))
    for advice in advised:
        refusal = caravan("denoise", "absent.npy", *given.split(), *advice.split(), status=1)
        assert "no such file" in refusal.stderr
