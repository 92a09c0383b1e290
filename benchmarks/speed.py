"""Time caravan beside its peers: python benchmarks/speed.py [SPECTRUM]. Needs a POSIX system."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from caravan_cli import denoise
from caravan_cli.base.cores import usable_cores
from caravan_cli.read.options import ReadOptions
from caravan_cli.read.recording import read_recording
from caravan_cli.read.source import fetch
from caravan_cli.study.signals import clean_signal

CARAVAN = str(Path(sys.executable).with_name("caravan"))
SAMPLE = Path(__file__).parent.parent / "sample_data" / "nmr.csv"
THRESHOLDING = """
import sys, numpy as np
from skimage.restoration import cycle_spin, denoise_wavelet
x, shifts = np.load(sys.argv[1]), int(sys.argv[2])
estimate = cycle_spin(x, denoise_wavelet, shifts - 1, func_kw={"wavelet": "sym4"}, workers=1)
np.save("peer.npy", estimate)
"""
# Started from a small process, because a child's peak memory starts at its parent's.
MEASURING = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(*command, **environment):
    """Seconds and peak megabytes of a whole process."""
    measured = [sys.executable, "-c", MEASURING, *map(str, command)]
    seconds, peak = subprocess.check_output(measured, env=os.environ | environment).split()
    return float(seconds), int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def race(*commands, repeats=5):
    """Medians, with the commands taking turns so that they share the machine's moods."""
    return np.median([[run(*command) for command in commands] for _ in range(repeats)], axis=0)


def timed(action, repeats=5):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def row(job, ours, beside, target):
    print(f"| {job} | {ours} | {beside} | {target} |", flush=True)


def versus(job, ours, name, theirs, target, more=""):
    row(job, f"{ours:.3g} s{more}", f"{name}: {theirs:.3g} s", f"{ours / theirs:.2f}× ({target})")


def noisy(n, seed=0):
    return clean_signal("doppler", n)[1] + np.random.default_rng(seed).standard_normal(n) / 7


def read(path):
    return read_recording(fetch(str(path)), ReadOptions(), usable_cores()).signals[0].values


def spectrum_rows(path):
    x = read(path)
    np.save("spectrum.npy", x)
    command = (CARAVAN, "denoise", path, "--j0", 4, "--modwt")
    run(*command)
    (ours, _), (theirs, _) = race(
        command, (sys.executable, "-c", THRESHOLDING, "spectrum.npy", 16), repeats=9
    )
    versus(
        "the spectrum, `--j0 4 --modwt`, whole process and folder",
        ours,
        "scikit-image, 16 shifts",
        theirs,
        "≤ 1.5×",
    )

    def fit(**options):
        return denoise(x, j0=4, transform="modwt", **options)

    def worst_ess(result):
        return min(level["a"]["ess_bulk"] for level in result.summary["levels"])

    fit(sampler="single-site", iterations=30)
    fast, blocked = timed(fit, 15)
    slow, single = timed(lambda: fit(sampler="single-site", chains=1), 1)
    row(
        "the same fit, in process",
        f"{1e3 * fast:.0f} ms",
        f"`single-site`, one chain: {slow:.1f} s",
        f"{slow / fast:.0f}× faster (≥ 50×)",
    )
    ours, theirs = worst_ess(blocked) / fast, worst_ess(single) / slow
    row(
        "its effective draws of `a` per second, worst level",
        f"{ours:,.0f}",
        f"`single-site`: {theirs:.2g}",
        f"{ours / theirs:,.0f}× (≥ 1,000×)",
    )
    cold, _ = run(*command, NUMBA_CACHE_DIR=str(Path("cold").absolute()))
    row("the very first run, compiling", f"{cold:.1f} s", "", "(≤ 15 s)")


def long_rows():
    np.save("long.npy", noisy(2**20))
    np.save("longer.npy", noisy(10 * 2**20))
    options = ("--modwt", "--j0", 6)
    (array, memory), (peer, _), (folder, _) = race(
        (CARAVAN, "denoise", "long.npy", *options, "-o", "out.npy"),
        (sys.executable, "-c", THRESHOLDING, "long.npy", 64),
        (CARAVAN, "denoise", "long.npy", *options),
    )
    versus(
        "2^20 samples, `--modwt --j0 6`, NPY to NPY",
        array,
        "scikit-image, 64 shifts",
        peer,
        "≤ 3×, ≤ 1 GB",
        f", {memory:,.0f} MB",
    )
    versus("the same with the result folder", folder, "NPY to NPY", array, "≤ 3×")
    seconds, peak = run(CARAVAN, "denoise", "longer.npy", *options, "-o", "out.npy")
    row(
        "10 × 2^20 samples, NPY to NPY",
        f"{seconds:.1f} s, {peak:,.0f} MB",
        "2^20 samples",
        f"{seconds / array:.1f}× the time, {peak / memory:.1f}× the memory (≤ 12×)",
    )


def auto_rows(path):
    phase = np.cumsum(1 + 0.1 * np.sin(np.arange(2**20) / 900)) / 250 % 1
    beats = np.exp(-(((phase - 0.3) / 0.015) ** 2)) + 0.3 * np.exp(-(((phase - 0.6) / 0.06) ** 2))
    np.save("beats.npy", beats + np.random.default_rng(0).standard_normal(len(beats)) / 30)
    for job, arguments, array, shifts, repeats, target in (
        ("the spectrum, whole process and folder", (path,), "spectrum.npy", 16, 15, "≤ 1.5×"),
        ("2^20 samples, NPY to NPY", ("long.npy", "-o", "out.npy"), "long.npy", 64, 3, "≤ 3×"),
        ("2^20 samples of beats", ("beats.npy", "-o", "out.npy"), "beats.npy", 64, 1, "≤ 3×"),
    ):
        (ours, memory), (theirs, _) = race(
            (CARAVAN, "denoise", "--auto", *arguments),
            (sys.executable, "-c", THRESHOLDING, array, shifts),
            repeats=repeats,
        )
        peer = f"scikit-image, {shifts} shifts"
        versus(f"`--auto`: {job}", ours, peer, theirs, target, f", {memory:,.0f} MB")


def batch_rows():
    Path("many").mkdir()
    for seed in range(1000):
        np.savetxt(f"many/{seed}.csv", np.c_[np.arange(1024), noisy(1024, seed)], "%.6g", ",")
    command = (CARAVAN, "denoise", "many", "--j0", 4, "--modwt")
    seconds = []
    for jobs in (2, 1) * 3:
        seconds.append(run(*command, "-j", jobs, "--out-dir", "results")[0])
        shutil.rmtree("results")
    both, one = statistics.median(seconds[::2]), statistics.median(seconds[1::2])
    row(
        "1,000 files of 1,024 points, `--j0 4 --modwt`, 2 cores",
        f"{1000 / both:.0f} files/s",
        f"`--jobs 1`: {1000 / one:.0f} files/s",
        f"{one / both:.2f}× (≥ 1.7×, ≥ 25 files/s)",
    )


def other_rows():
    (ours, _), (theirs, _) = race(
        (CARAVAN, "--help"), (sys.executable, "-c", "import typer, rich.console"), repeats=15
    )
    versus("`caravan --help`", ours, "importing Typer and rich", theirs, "≤ 2.5×")

    np.savetxt(
        "rows.csv",
        np.c_[np.arange(10**6) / 8, noisy(10**6)],
        "%.9g",
        ",",
        header="t,y",
        comments="",
    )
    ours, theirs = timed(lambda: read("rows.csv"))[0], timed(lambda: pd.read_csv("rows.csv"))[0]
    versus("reading a million rows of CSV", ours, "`pandas.read_csv`", theirs, "≤ 2×")

    seconds, _ = run(CARAVAN, "compare", "--study", "paper")
    row("`compare --study paper`", f"{seconds:.0f} s", "", "(≤ 180 s)")


if __name__ == "__main__":
    spectrum = Path(sys.argv[1] if len(sys.argv) > 1 else SAMPLE).absolute()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        row("job", "caravan", "beside", "ratio (target)")
        row(*["---"] * 4)
        spectrum_rows(spectrum)
        long_rows()
        auto_rows(spectrum)
        batch_rows()
        other_rows()
