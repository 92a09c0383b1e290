"""The intervals of `propagate`, and the simultaneous band: python benchmarks/curves.py FOLDER."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from common.tables import geometric_mean, print_table, run_tables
from recordings import MOSTLY_TONES, with_noise
from scipy.optimize import curve_fit

from caravan_cli import denoise

WAYS = {"--auto": {"auto": True}, "--modwt": {"transform": "modwt"}, "DWT": {}}
QUICK = {"iterations": 50, "chains": 1, "jobs": 1}


def blocks(curve, size):
    return curve[: len(curve) // size * size].reshape(-1, size)


def vertex_heights(curve, truth):
    """Fit a parabola over 33 samples around the truth's highest point in each block of 256."""
    tops = blocks(truth, 256)[:, 16:-16].argmax(axis=1) + 16
    rows = (tops + 256 * np.arange(len(tops)))[:, None] + np.arange(-16, 17)
    return np.polyfit(np.arange(-16, 17), curve[rows].T, 2)[[0, 2]].ravel()


QUANTITIES = {
    "1 sample": lambda curve, _: curve,
    "mean of 16": lambda curve, _: blocks(curve, 16).mean(axis=1),
    "mean of 256": lambda curve, _: blocks(curve, 256).mean(axis=1),
    "slope over 64": lambda curve, _: blocks(curve, 64) @ (np.arange(64) - 31.5),
    "maximum of 128": lambda curve, _: blocks(curve, 128).max(axis=1),
    "fitted parabola": vertex_heights,
}


def recording_run(folder, way, name, noise):
    """Return each quantity's coverage and relative width, and whether the whole band held."""
    observations, truth = with_noise(folder, name, noise)[0][0]
    result = denoise(observations, band="simultaneous", **WAYS[way], **QUICK)
    true = [function(truth, truth) for function in QUANTITIES.values()]
    found = result.propagate(lambda c: np.concatenate([f(c, truth) for f in QUANTITIES.values()]))
    ends, true = np.cumsum([len(each) for each in true])[:-1], np.concatenate(true)
    held = np.split((found.lower < true) & (true < found.upper), ends)
    sds, errors = np.split(found.sd, ends), np.split(found.value - true, ends)
    widths = [np.sqrt(np.mean(sd**2) / np.mean(e**2)) for sd, e in zip(sds, errors, strict=True)]
    return *map(np.mean, held), *widths, ((result.lower < truth) & (truth < result.upper)).all()


def recordings(pool, folder):
    names = sorted(path.stem for path in folder.glob("clean/*.npy"))
    noises = sorted({path.stem for path in folder.glob("noise/*.npy")} - MOSTLY_TONES)
    white = list(product(names, ("3", "10")))
    recorded = [
        (name, noises[(k + shift) % len(noises)])
        for k, name in enumerate(names)
        for shift in (0, 3)
    ]
    rows, count = [], len(QUANTITIES)
    for way, kind, cases in [(way, "white", white) for way in WAYS] + [
        ("--auto", "recorded", recorded)
    ]:
        found = np.array(pool.starmap(recording_run, [(folder, way, *case) for case in cases]))
        held, widths = found[:, :count].mean(axis=0), geometric_mean(found[:, count:-1], axis=0)
        cells = [f"{share:.0%} ({width:.1f})" for share, width in zip(held, widths, strict=True)]
        rows.append(
            [f"`{way}`" if way.startswith("-") else way, kind, *cells, f"{found[:, -1].mean():.0%}"]
        )
    print_table(["method", "noise", *QUANTITIES, "whole curve"], rows)


def decay_run(way, run):
    """Return whether the interval holds a synthetic decay time: ours, and a fit weighted by sd."""
    t = np.arange(1000.0)

    def fitted(curve, **weights):
        return curve_fit(
            lambda t, a, tau, c: a * np.exp(-t / tau) + c, t, curve, (10, 150, 0), **weights
        )

    observations = 10 * np.exp(-t / 150) + np.random.default_rng([22, run]).standard_normal(len(t))
    result = denoise(observations, **WAYS[way], **QUICK)
    ours = result.propagate(lambda curve: fitted(curve)[0][1], n=100)
    values, covariance = fitted(result.estimate, sigma=result.sd, absolute_sigma=True)
    return ours.lower < 150 < ours.upper, abs(values[1] - 150) < 1.96 * covariance[1, 1] ** 0.5


def decays(pool, _, runs=100):
    held = [np.mean(pool.starmap(decay_run, product([way], range(runs))), axis=0) for way in WAYS]
    rows = [
        [name, *(f"{own[k]:.0%}" for own in held)]
        for k, name in enumerate(["`propagate`", "a fit to `estimate` with `sigma=sd`"])
    ]
    print_table(["decay time", *(f"`{way}`" if way.startswith("-") else way for way in WAYS)], rows)


if __name__ == "__main__":
    run_tables((recordings, decays), sys.argv[2:], Path(sys.argv[1]))
