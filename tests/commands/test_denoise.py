import hashlib
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import NMR, caravan, contents, noisy, summary_of, table
from numpy.testing import assert_allclose, assert_array_equal

from caravan_cli import denoise
from caravan_cli.runs import job

COLUMNS = ["x", "observed", "estimate", "sd", "lower", "upper"]


def listing():
    return sorted(path.name for path in Path().iterdir())


def test_the_result_folder():
    result = caravan("denoise", NMR, "--j0", 4, "--modwt")
    files = contents("nmr.caravan")
    assert sorted(files) == ["coefficients.csv", "draws.npz", "estimate.csv", "summary.json"]
    assert result.stdout_bytes == files["estimate.csv"]
    assert all(
        word in result.stderr
        for word in ("1,024 rows", "σ = ", "4 levels", "Chains  converged", "nmr.caravan")
    )

    estimate, source = table(result.stdout), pd.read_csv(NMR, comment="#")
    assert list(estimate) == COLUMNS
    assert_allclose(estimate[["x", "observed"]], source, rtol=1e-15)
    assert_array_equal(
        estimate.estimate, denoise(estimate.observed, j0=4, transform="modwt").estimate
    )

    summary = summary_of("nmr.caravan")
    assert summary["input"]["sha256"] == hashlib.sha256(NMR.read_bytes()).hexdigest()
    assert (summary["format_version"], summary["converged"], summary["warnings"]) == (1, True, [])

    coefficients = table(files["coefficients.csv"].decode())
    assert len(coefficients) == 4 * 1024
    assert (
        (coefficients.lower < coefficients["median"])
        & (coefficients["median"] < coefficients.upper)
    ).all()
    with np.load("nmr.caravan/draws.npz", allow_pickle=False) as draws:
        assert draws["a_level4"].shape == (4, 500)
        tracked = coefficients[coefficients.level == 4].iloc[
            summary["signals"][0]["levels"][3]["tracked"]
        ]
        beta = draws["beta_level4"].reshape(2000, -1)
        assert (np.abs(beta.mean(axis=0) - tracked["mean"]) < 5 * tracked.sd / 2000**0.5).all()


def test_the_same_seed_gives_the_same_bytes_whatever_the_jobs():
    for name, options in {"a": ["-j", 1], "b": ["-j", 3], "c": ["--seed", 1]}.items():
        caravan("denoise", NMR, "--out-dir", name, *options)
    assert contents("a/nmr.caravan") == contents("b/nmr.caravan") != contents("c/nmr.caravan")


def test_standard_input_leaves_nothing_on_disk():
    result = caravan("denoise", "-q", stdin=caravan("simulate", "doppler").stdout)
    assert (list(table(result.stdout)), result.stderr, listing()) == (COLUMNS, "", [])


def test_named_outputs_are_all_that_is_written():
    for name in "e.csv", "e.tsv", "e.npy":
        assert caravan("denoise", NMR, "-o", name).stdout == ""
    assert listing() == ["e.csv", "e.npy", "e.tsv"]
    assert Path("e.tsv").read_text() == Path("e.csv").read_text().replace(",", "\t")
    assert_array_equal(np.load("e.npy"), table(Path("e.csv").read_text()).estimate)
    assert caravan("denoise", NMR, "--out-dir", "d").stdout == ""


def test_a_threshold_has_no_band():
    assert (
        table(caravan("denoise", NMR, "--method", "soft").stdout)[COLUMNS[3:]].isna().all(axis=None)
    )


@pytest.mark.parametrize("shape", [(256,), (256, 1), (1, 256), (128, 2)])
def test_an_array_keeps_its_shape(shape):
    np.save("in.npy", noisy(n=256, snr=1)[0].reshape(shape))
    caravan("denoise", "-", "--all-columns", "-o", "out.npy", stdin=Path("in.npy").read_bytes())
    assert np.load("out.npy").shape == shape


def test_several_columns_follow_one_another_and_names_stay_text():
    frame = pd.DataFrame(
        {"t": np.arange(64) / 8, "=cmd()": noisy(n=64)[0], "[red]\x1b[2J": noisy(n=64, seed=1)[0]}
    )
    frame.to_csv("two.csv", index=False)
    assert "\x1b" not in caravan("denoise", "two.csv", status=1).stderr
    result = caravan("denoise", "two.csv", "--all-columns")
    assert "[red]\\x1b[2J" in result.stderr
    both = table(result.stdout)
    assert list(both.signal) == ["'=cmd()"] * 64 + ["[red]\\x1b[2J"] * 64
    assert_array_equal(
        both.estimate[64:],
        table(caravan("denoise", "two.csv", "--column", 3, "-o", "-").stdout).estimate,
    )
    assert len(table(caravan("diagnose", "two.caravan").stdout).signal.unique()) == 2


def test_error_bars_from_a_column():
    x, errors = noisy()[0], np.linspace(0.1, 0.3, 512)
    pd.DataFrame({"y": x, "dy": errors}).to_csv("bars.csv", index=False)
    result = table(caravan("denoise", "bars.csv", "--sigma-column", "dy").stdout)
    assert_array_equal(result.estimate, denoise(x, sigma=errors).estimate)


def test_a_missing_value_is_estimated_with_a_warning():
    Path("gap.csv").write_text(
        "".join(f"{i},{'' if i == 9 else y}\n" for i, y in enumerate(noisy()[0]))
    )
    result = caravan("denoise", "gap.csv", "-q")
    assert result.stdout.splitlines()[10].startswith("9,,")
    assert table(result.stdout).estimate.notna().all()
    assert result.stderr.startswith("warning: 1 value is missing")


def test_auto_keeps_the_options_beside_it():
    assert "% " in caravan("denoise", NMR, "--auto").stderr
    kept = {"transform": "dwt", "j0": 3, "wavelet": "d6", "noise": "local"}
    caravan("denoise", NMR, "--auto", "--dwt", "--j0", 3, "--wavelet", "d6", "--noise", "local")
    assert kept.items() <= summary_of("nmr.caravan")["signals"][0]["settings"].items()


def test_coefficients_of_long_signals_are_written_on_request(monkeypatch):
    monkeypatch.setattr(job, "LONG_SIGNAL", 1000)
    caravan("denoise", NMR, "--coefficients")
    assert "coefficients.csv" in contents("nmr.caravan")
    caravan("denoise", NMR)
    assert "coefficients.csv" not in contents("nmr.caravan")


def test_nothing_but_its_own_folder_is_replaced():
    Path("nmr.caravan").mkdir()
    Path("nmr.caravan/summary.json").write_text("{}")
    assert "--out-dir" in caravan("denoise", NMR, status=1).stderr
    assert contents("nmr.caravan") == {"summary.json": b"{}"}

    shutil.copy(NMR, "estimate.csv")
    caravan("denoise", "estimate.csv", "-o", "./estimate.csv", status=2)
    assert Path("estimate.csv").read_bytes() == NMR.read_bytes()
    caravan("denoise", "estimate.csv")
    assert (
        "would be replaced" in caravan("denoise", "estimate.caravan/estimate.csv", status=1).stderr
    )


@pytest.mark.parametrize(
    ("arguments", "status", "fix"),
    [
        ([NMR, "--j0", 11], 1, "use 1 to 10"),
        ([NMR, "--j0", 0], 2, "from 1 up"),
        ([NMR, "--wavelet", "la9"], 2, "la8"),
        ([NMR, "--wavelet", "bior2.2"], 2, "la8"),
        ([NMR, "--credible", 95], 2, "0.95"),
        ([NMR, "--sigma", "nan"], 2, "above 0"),
        ([NMR, "--prior", "a_a"], 2, "a_a=1"),
        ([NMR, "--iterations", 50, "--burn-in", 60], 2, "--iterations"),
        ([NMR, "--encoding", "rot13"], 2, "cp1252"),
        ([NMR, "-o", "out.xlsx"], 2, ".csv"),
        ([NMR, NMR, "-o", "out.csv"], 2, "--out-dir"),
        (["short.csv"], 1, "8 or more"),
        (["empty.csv"], 1, "8 or more"),
        (["absent.csv"], 1, "no such file"),
    ],
)
def test_an_error_is_one_line_with_the_fix(arguments, status, fix):
    Path("short.csv").write_text("1\n3\n2\n")
    Path("empty.csv").touch()
    result = caravan("denoise", *arguments, status=status)
    assert fix in result.stderr
    assert (result.stderr.count("\n"), result.stdout, listing()) == (
        1,
        "",
        ["empty.csv", "short.csv"],
    )
