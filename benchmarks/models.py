"""`caravan fit`: python benchmarks/models.py FOLDER NIST [intervals|starts|nist]....

FOLDER holds the recorded noises, and NIST the .dat files of NIST's nonlinear regressions.
"""

import io
import re
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common.tables import print_table, run_tables
from generators.model_signals import CURVE, FAMILIES, MODEL, NOISES, TRUE, X, in_any_units
from recordings import MOSTLY_TONES
from typer.testing import CliRunner

from caravan_cli import denoise
from caravan_cli.commands.app import build_app

QUICK = {"auto": True, "iterations": 50, "chains": 1, "jobs": 1}
OMITTED = 5 * 0.5 ** np.minimum(4 * ((X - 800) / 10) ** 2, 50)


def observe(noise, rng):
    if noise in NOISES:
        return NOISES[noise](rng)
    recorded = np.load(noise).astype(float)
    part = recorded[rng.integers(len(recorded) - len(X)) :][: len(X)]
    return CURVE + (part - part.mean()) / part.std(), 1.0


def interval_run(noise, run):
    """Return each parameter's error and its interval's half-width, and whether each fit warned."""
    observed, sd = observe(noise, np.random.default_rng([45, run]))
    right, wrong = (
        denoise(observed + k * sd * OMITTED, **QUICK).fit(MODEL, **TRUE) for k in (0, 1)
    )
    table = right.parameters
    warned = [any("more than the noise" in text for text in fit.warnings) for fit in (right, wrong)]
    return *(table["value"] - list(TRUE.values())), *(table["upper"] - table["value"]), *warned


def intervals(pool, folder, _, runs=40):
    recorded = [
        path for path in sorted(folder.glob("noise/*.npy")) if path.stem not in MOSTLY_TONES
    ]
    rows = {}
    for noise in *NOISES, *recorded:
        found = np.array(pool.starmap(interval_run, product([noise], range(runs))))
        # A recorded noise has had its mean removed, which the offset b does not expect.
        errors, reaches = found[:, :5], found[:, 6:11]
        width = np.mean(reaches.mean(axis=0) / 1.96 / np.sqrt(np.mean(errors**2, axis=0)))
        name = noise if noise in NOISES else f"`{noise.stem}`"
        rows[name] = np.mean(np.abs(errors) < reaches), width, *found[:, 12:].mean(axis=0)
    rows["all"] = np.mean(list(rows.values()), axis=0)
    print_table(
        ["noise", "coverage", "width", "false alarms", "omitted peak found"],
        [
            [name, f"{a:.0%}", f"{b:.2f}", f"{c:.0%}", f"{d:.0%}"]
            for name, (a, b, c, d) in rows.items()
        ],
    )


def start_run(family, run):
    formula, x, observed, truth, sd = in_any_units(family, np.random.default_rng([46, run]))
    return np.std(denoise(observed, x=x, **QUICK).fit(formula).curve - truth) < sd / 3


def starts(pool, *_, runs=20):
    found = [np.mean(pool.starmap(start_run, product([name], range(runs)))) for name in FAMILIES]
    print_table(list(FAMILIES), [[f"{share:.0%}" for share in found]])


def nist_run(path, start):
    """Return whether the values agree to 4 digits, and their standard deviations to 2%."""
    text = path.read_text()
    formula = re.search(r"\n\s+y\s+=(.*?)\+\s+e\s*\n", text, re.S)[1]
    rows = re.findall(r"\n\s+(b\d) =((?:\s+\S+){4})", text)
    known = pd.DataFrame([numbers.split() for _, numbers in rows], [name for name, _ in rows])
    words = ["--model", formula.translate(str.maketrans("[]", "()")), "--noise", "white"]
    for name in known.index if start < 2 else ():
        words += ["--param", f"{name}={known[start][name]}"]
    with tempfile.NamedTemporaryFile("w", suffix=".txt") as data:
        print(text.rpartition("Data:")[2].partition("\n")[2], file=data, flush=True)
        words += [data.name, "--x-column", "2", "--column", "1", "-j", "1"]
        done = CliRunner().invoke(build_app("fit"), ["fit", *words])
    if done.exit_code:
        return False, False
    table = pd.read_csv(io.StringIO(done.stdout), index_col=0).loc[known.index]
    errors = np.abs(table[["value", "sd"]].to_numpy() / known[[2, 3]].to_numpy(float) - 1)
    return (errors < [1e-4, 0.02]).all(axis=0)


def nist(pool, _, folder):
    paths, rows = sorted(folder.glob("*.dat")), []
    for start, name in enumerate(["the first", "the second", "none"]):
        values, sds = np.transpose(pool.starmap(nist_run, product(paths, [start]), 1))
        missed = ", ".join(
            path.stem for path, is_right in zip(paths, values & sds, strict=True) if not is_right
        )
        rows.append([name, f"{values.sum()} of {len(paths)}", (values & sds).sum(), missed])
    print_table(["start", "values", "and errors", "missed"], rows)


if __name__ == "__main__":
    run_tables((intervals, starts, nist), sys.argv[3:], *map(Path, sys.argv[1:3]))
