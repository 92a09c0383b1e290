"""Timing whole processes in turns, and the jobs that are timed. Needs a POSIX system."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "sample_data" / "nmr.csv"
# Each peer defines denoised(x, depth). The depth is that of caravan's MODWT on the same input.
PEERS = {
    "scikit-image": """
from skimage.restoration import cycle_spin, denoise_wavelet
def denoised(x, depth):
    options = {"wavelet": "sym4", "wavelet_levels": depth}
    return cycle_spin(x, denoise_wavelet, min(2**depth, 64) - 1, func_kw=options, workers=1)
""",
    "pywt.swt": """
import pywt
def denoised(x, depth):
    smooth, *details = pywt.swt(x, "sym4", depth, trim_approx=True)
    least = np.median(np.abs(details[-1])) / 0.6745 * np.sqrt(2 * np.log(len(x)))
    return pywt.iswt([smooth, *(pywt.threshold(d, least, "hard") for d in details)], "sym4")
""",
}
ONE_FILE = """
np.save("peer.npy", denoised(np.load(sys.argv[1]), int(sys.argv[2])))
"""
# Started from a small process, because a child's peak memory starts at its parent's.
MEASURING = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
EACH_FILE = """
for name in glob.glob("many/*.csv"):
    table = np.loadtxt(name, delimiter=",")
    np.savetxt("peer.csv", np.c_[table, denoised(table[:, 1], int(sys.argv[2]))], delimiter=",")
"""
MANY = 200
PLAIN, DEEP = "--j0 4 --modwt", "--modwt --j0 6"
# The input, the options, where the result goes, and the repeats.
JOBS = [
    ("spectrum", PLAIN, "folder", 9),
    ("spectrum", "--auto", "folder", 9),
    ("Doppler", DEEP, "NPY", 3),
    ("Doppler", "--auto", "NPY", 3),
    ("beats", "--auto", "NPY", 3),
    ("many", f"{PLAIN} -j 1", "folders", 3),
    ("many", "--auto -j 1", "folders", 3),
]
TITLES = {"spectrum": "the spectrum", "many": f"{MANY} such spectra"}


def run(*command, **environment):
    """Run a process, and return its time in seconds and its peak memory in megabytes."""
    measured = [sys.executable, "-c", MEASURING, *map(str, command)]
    seconds, peak = subprocess.check_output(measured, env=os.environ | environment).split()
    return float(seconds), int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def race(*commands, repeats=5):
    """Return median times. The commands take turns, so changes in load affect them all alike."""
    return np.median([[run(*command) for command in commands] for _ in range(repeats)], axis=0)


def caravan_in(tree):
    """Return the command that runs the package in this folder."""
    return "env", f"PYTHONPATH={tree}", sys.executable, "-P", "-m", "caravan_cli"


def doppler(n, seed=0):
    t = np.arange(1, n + 1) / n
    clean = np.sqrt(t * (1 - t)) * np.sin(2.1 * np.pi / (t + 0.05))
    return clean / clean.std(ddof=1) + np.random.default_rng(seed).standard_normal(n) / 7


def write_inputs(spectrum, folder):
    """Write the inputs. The beats repeat the recorded ECG if there is one, or are synthetic."""
    rng = np.random.default_rng(0)
    np.save("spectrum.npy", spectrum)
    np.save("Doppler.npy", doppler(2**20))
    phase = np.cumsum(1 + 0.1 * np.sin(np.arange(2**20) / 900)) / 250 % 1
    beats = np.exp(-(((phase - 0.3) / 0.015) ** 2)) + 0.3 * np.exp(-(((phase - 0.6) / 0.06) ** 2))
    if folder:
        beats = np.resize(np.load(folder / "clean" / "ecg.npy"), 2**20)
    np.save("beats.npy", beats / beats.std() + rng.standard_normal(len(beats)) / 7)
    Path("many").mkdir()
    for number in range(MANY):
        own = spectrum + rng.normal(0, np.std(np.diff(spectrum)) / 4, len(spectrum))
        np.savetxt(f"many/{number}.csv", np.c_[np.arange(len(own)), own], "%.6g", ",")


def race_jobs(trees, text):
    """Yield each job's title, and the seconds and megabytes of each tree and each peer."""
    for tree in trees:  # compiling is not what is timed
        for options in DEEP, "--auto":
            run(*caravan_in(tree), "denoise", text, *options.split(), "--out-dir", tree.name)
    for name, options, result, repeats in JOBS:
        source = {"spectrum": text, "many": name}.get(name, f"{name}.npy")
        commands = [
            (*caravan_in(tree), "denoise", source, *options.split())
            + (("-o", "out.npy") if result == "NPY" else ("--out-dir", tree.name))
            for tree in trees
        ]
        script, depth = EACH_FILE if name == "many" else ONE_FILE, 4 if name in TITLES else 6
        peers = [
            (
                sys.executable,
                "-c",
                "import glob, sys, numpy as np" + peer + script,
                f"{name}.npy",
                depth,
            )
            for peer in PEERS.values()
        ]
        title = f"{TITLES.get(name, f'2^20 samples of {name}')}, `{options}`, to {result}"
        yield title, race(*commands, *peers, repeats=repeats)
