"""This checkout beside a commit: python benchmarks/beside.py COMMIT [FOLDER] [--no-speed].

It times both in turns, and scores both on the recordings in FOLDER. What got worse is marked.
"""

import argparse
import io
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from common.tables import print_row, print_table
from common.timing import PEERS, ROOT, SAMPLE, race_jobs, write_inputs
from recordings import WAYS, by_kind, score, score_peers

WORSE = 1.1  # times the time or the error
LESS_COVERED = 0.03


def export(commit, folder):
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "caravan_cli"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def marked(text, is_worse):
    return f"**{text}**" if is_worse else text


def speed(then, commit, folder):
    write_inputs(np.loadtxt(SAMPLE, delimiter=",", skiprows=2)[:, 1], folder)
    for cells in (
        ["job", "now", "memory", commit, "ratio", *(f"now ÷ {p}" for p in PEERS)],
        ["---"] * 7,
    ):
        print_row(cells)
    for job, figures in race_jobs([ROOT, then], SAMPLE):
        now, before, *peers = figures[:, 0]
        ratio = marked(f"{now / before:.2f}×", now > WORSE * before)
        print_row(
            [
                job,
                f"{now:.3g} s",
                f"{figures[0, 1]:,.0f} MB",
                f"{before:.3g} s",
                ratio,
                *(f"{now / peer:.2f}×" for peer in peers),
            ]
        )
    print()


def score_tree(tree, folder, peers, options):
    """Score one tree. Fresh workers inherit this process's path, so they import its package."""
    sys.path.insert(0, str(tree))
    try:
        with multiprocessing.get_context("spawn").Pool() as pool:
            return score(pool, folder, peers, options)
    finally:
        sys.path.pop(0)


def accuracy(then, commit, folder):
    peers = score_peers(folder)
    for way, options in WAYS.items():
        now, before = (score_tree(tree, folder, peers, options) for tree in (ROOT, then))
        changed = (now.ratio > WORSE * before.ratio) | (now.covers < before.covers - LESS_COVERED)
        rows = []
        for ours, theirs in (by_kind(now), by_kind(before)), (now[changed], before[changed]):
            for name in ours.index:
                a, b = ours.loc[name], theirs.loc[name]
                rows.append(
                    [
                        name,
                        marked(f"{a.ratio:.2f}", a.ratio > WORSE * b.ratio),
                        f"{b.ratio:.2f}",
                        marked(f"{a.covers:.1%}", a.covers < b.covers - LESS_COVERED),
                        f"{b.covers:.1%}",
                    ]
                )
        print_table([f"`{way}`", "÷ peer now", commit, "coverage now", commit], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("folder", nargs="?", type=lambda name: Path(name).absolute())
    parser.add_argument("--no-speed", action="store_true")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        tree = export(asked.commit, Path(scratch, "trees", "then"))
        if not asked.no_speed:
            speed(tree, asked.commit, asked.folder)
        if asked.folder:
            accuracy(tree, asked.commit, asked.folder)
