"""The accuracy and the speed of --follow: python benchmarks/live.py FOLDER [TABLE]...."""

import io
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common.tables import geometric_mean, print_table, run_tables
from dirty import clean

from caravan_cli import denoise
from caravan_cli.base.execution import Execution
from caravan_cli.commands.follow import DEFAULT_LAG
from caravan_cli.options.reading import ReadOptions
from caravan_cli.options.request import Request
from caravan_cli.options.settings import Settings
from caravan_cli.runs.live.feed import Piece
from caravan_cli.runs.live.following import Follower

WAYS = {"--auto": {"auto": True}, "--j0 4 --modwt": {"j0": 4, "transform": "modwt"}}
# The recordings of 4,000 samples or more that are signals of time.
SIGNALS = (
    "digit", "ecg", "ecg_mitbih100", "jump_force", "patch_spikes", "ppg_finger", "respiration",
    "scope_carrier",
)  # fmt: skip
SNR, SAMPLES = 5, 1_000_000


def slow_run(folder, way, name):
    """Feed one line at a time. Return the error over the whole file's, and the band's coverage."""
    truth = clean(folder, name, SNR)
    observations = truth + np.random.default_rng([23, *name.encode()]).standard_normal(len(truth))
    follower = Follower(
        Request(ReadOptions(), Settings(**WAYS[way])), DEFAULT_LAG, Execution(), str
    )
    parts = follower.table(Piece(f"{value}\n".encode()) for value in observations)
    found = pd.read_csv(io.BytesIO(b"".join(parts)))
    whole = denoise(observations, **WAYS[way], jobs=1).estimate
    held = np.mean((found["lower"] < truth) & (found["upper"] > truth))
    return np.mean((found["estimate"] - truth) ** 2) / np.mean((whole - truth) ** 2), held


def accuracy(pool, folder):
    rows = []
    for way in WAYS:
        ratios, held = np.transpose(pool.starmap(slow_run, product([folder], [way], SIGNALS), 1))
        figures = f"{geometric_mean(ratios):.2f}", f"{ratios.max():.2f}"
        rows.append([f"`{way}`", *figures, f"{held.mean():.0%}", f"{held.min():.0%}"])
    print_table(["`--follow`", "÷ whole file", "worst", "coverage", "lowest"], rows)


def speed(_, folder):
    beats = np.resize(clean(folder, "ecg", SNR), SAMPLES)
    table = np.c_[
        np.arange(SAMPLES) / 500, beats + np.random.default_rng(0).standard_normal(SAMPLES)
    ]
    rows = []
    with tempfile.TemporaryFile() as stream:
        np.savetxt(stream, table, "%.3f,%.5f")
        for way in WAYS:
            stream.seek(0)
            command = [sys.executable, "-m", "caravan_cli", "denoise", "--follow", "-j", "1"]
            start, quiet = time.perf_counter(), subprocess.DEVNULL
            subprocess.run(
                [*command, *way.split()], stdin=stream, stdout=quiet, stderr=quiet, check=True
            )
            rows.append([f"`{way}`", f"{round(SAMPLES / (time.perf_counter() - start), -3):,.0f}"])
    print_table(["`--follow -j 1`", "samples a second"], rows)


if __name__ == "__main__":
    run_tables((accuracy, speed), sys.argv[2:], Path(sys.argv[1]))
