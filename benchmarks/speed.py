"""Time caravan beside its peers: python benchmarks/speed.py [SPECTRUM [FOLDER]]. Needs POSIX."""

import os
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common.tables import print_row
from common.timing import PEERS, ROOT, SAMPLE, doppler, race, race_jobs, run, write_inputs

from caravan_cli import denoise
from caravan_cli.base.machine import usable_cores
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.recording import read_recording
from caravan_cli.readers.source import fetch

CARAVAN = str(Path(sys.executable).with_name("caravan"))


def timed(action, repeats=5):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def row(*cells):
    print_row(cells)


def versus(job, ours, name, theirs, memory=None):
    own = f"{ours:.3g} s" + (f", {memory:,.0f} MB" if memory else "")
    row(job, own, f"{name}: {theirs:.3g} s", f"{ours / theirs:,.2f}×")


def read(path):
    return read_recording(fetch(str(path)), ReadOptions(), usable_cores()).signals[0].values


def peer_rows(path, folder):
    write_inputs(read(path), folder)
    row("job", "time", "memory", *(f"÷ {peer}" for peer in PEERS))
    row(*["---"] * 5)
    for job, ((ours, memory), *peers) in race_jobs([ROOT], path):
        row(
            job, f"{ours:.3g} s", f"{memory:,.0f} MB", *(f"{ours / each:.2f}×" for each, _ in peers)
        )
    print()


def peak_rows():
    beats = np.load("beats.npy")
    for minutes, samples in (1, 21_600), (10, 216_000):
        np.save("ecg.npy", beats[:samples])
        plain = CARAVAN, "denoise", "ecg.npy", "--auto", "-o", "out.csv"
        (ours, memory), (alone, _) = race((*plain, "--table", "peaks"), plain, repeats=3)
        versus(
            f"`--peaks` on {samples:,} samples of beats ({minutes} min at 360 Hz)",
            ours,
            "`--auto`",
            alone,
            memory,
        )


def long_rows():
    np.save("longer.npy", doppler(10 * 2**20))
    for options in "--modwt --j0 6", "--auto":
        commands = [
            (CARAVAN, "denoise", name, *options.split(), "-o", "out.npy")
            for name in ("longer.npy", "Doppler.npy")
        ]
        (ours, memory), (tenth, _) = race(*commands, repeats=1)
        title, cost = f"10 × 2^20 samples, `{options}`", f"{ours:.3g} s, {memory:,.0f} MB"
        row(title, cost, "a tenth of it", f"{ours / tenth:.2f}×")


def set_row():
    rng, x = np.random.default_rng(0), np.arange(1000.0)[:, None, None]
    lines = 1 / (1 + ((x - rng.uniform(50, 950, (8, 5))) / rng.uniform(3, 12, (8, 5))) ** 2)
    spectra = lines.sum(axis=1) @ rng.uniform(2, 15, (5, 10_000)) + rng.standard_normal(
        (1000, 10_000)
    )
    np.save("set.npy", spectra)
    ours, memory = run(CARAVAN, "denoise", "set.npy", "--together", "-o", "out.npy")
    theirs = timed(lambda: np.linalg.svd(spectra, full_matrices=False), 3)[0]
    versus("10,000 spectra of 1,000 points, `--together`", ours, "their SVD", theirs, memory)


def sampler_rows(path):
    x = read(path)

    def fit(**options):
        return denoise(x, j0=4, transform="modwt", **options)

    fit(sampler="single-site", iterations=30)
    fast, slow = timed(fit, 15)[0], timed(lambda: fit(sampler="single-site", chains=1), 1)[0]
    versus("the spectrum in process, one `single-site` chain", slow, "`blocked`", fast)
    cold, _ = run(CARAVAN, "denoise", path, "--auto", NUMBA_CACHE_DIR=str(Path("cold").absolute()))
    row("the very first `--auto`, compiling", f"{cold:.1f} s", "", "")


def other_rows():
    (ours, _), (theirs, _) = race(
        (CARAVAN, "--help"), (sys.executable, "-c", "import typer, rich.console"), repeats=15
    )
    versus("`caravan --help`", ours, "importing Typer and rich", theirs)

    rows = [f"{t / 8:.9g},{y:.9g}\n" for t, y in enumerate(doppler(10**6))]
    is_blank = np.random.default_rng(0).random(len(rows)) < 0.1
    files = {
        "reading a million rows of CSV": rows,
        "the same, a tenth of them blank": [
            line.split(",")[0] + ",\n" if blank else line
            for line, blank in zip(rows, is_blank, strict=True)
        ],
        "the same, with a comment among them": [*rows[:400_000], "# pause\n", *rows[400_000:]],
    }
    for job, lines in files.items():
        Path("rows.csv").write_text("t,y\n" + "".join(lines))
        told = {"comment": "#"} if "comment" in job else {}
        readers = partial(read, "rows.csv"), partial(pd.read_csv, "rows.csv", **told)
        ours, theirs = np.median([[timed(each, 1)[0] for each in readers] for _ in range(21)], 0)
        versus(job, ours, "`pandas.read_csv`", theirs)

    seconds, _ = run(CARAVAN, "compare", "--study", "paper")
    row("`compare --study paper`", f"{seconds:.0f} s", "", "")


if __name__ == "__main__":
    spectrum = Path(sys.argv[1] if len(sys.argv) > 1 else SAMPLE).absolute()
    folder = Path(sys.argv[2]).absolute() if len(sys.argv) > 2 else None
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        peer_rows(spectrum, folder)
        row("job", "caravan", "beside", "ratio")
        row(*["---"] * 4)
        long_rows()
        set_row()
        peak_rows()
        sampler_rows(spectrum)
        other_rows()
