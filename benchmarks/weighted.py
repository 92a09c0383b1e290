"""Synthetic error bars and gaps on recordings: python benchmarks/weighted.py FOLDER [TABLE]...."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from common.tables import geometric_mean, print_table, run_tables
from scipy.linalg import solveh_banded

from caravan_cli import denoise

LONGEST, RUNS = 1024, 2
WAYS = {"--auto": {"auto": True}, "--modwt": {"transform": "modwt"}}
BARS = {
    "30% twenty times worse": lambda rng, n: np.where(rng.random(n) < 0.3, 2.0, 0.1),
    "log-normal, spread 0.8": lambda rng, n: 0.2 * np.exp(rng.normal(0, 0.8, n)),
}


def recordings(folder):
    for path in sorted(folder.glob("clean/*.npy")):
        truth = np.load(path)[:LONGEST]
        yield path.stem, (truth - truth.mean()) / truth.std()


def whittaker(y, weights, truth):
    """Return the squared errors of a weighted Whittaker smoother at its best order and penalty."""
    tries, y = [], np.nan_to_num(y)
    for order, penalty in product((1, 2, 3), np.geomspace(1e-3, 1e9, 49)):
        taps, rows = np.diff(np.eye(order + 1), order)[:, 0], np.ones(len(y) - order)
        lagged = [taps * np.append(taps[lag:], np.zeros(lag)) for lag in range(order + 1)]
        bands = penalty * np.array([np.convolve(rows, each) for each in lagged])
        bands[0] += weights / weights.mean()
        tries.append((solveh_banded(bands, weights / weights.mean() * y, lower=True) - truth) ** 2)
    return min(tries, key=np.sum)


def fit(y, truth, way, **options):
    result = denoise(y, jobs=1, iterations=100, chains=1, **WAYS[way], **options)
    return (result.estimate - truth) ** 2, (result.lower <= truth) & (truth <= result.upper), result


def bars_case(name, truth, kind, way):
    rng, figures = np.random.default_rng(list(f"{name} {kind}".encode())), []
    for _ in range(RUNS):
        bars, noise = BARS[kind](rng, len(truth)), rng.standard_normal(len(truth))
        errors, covered, _ = fit(truth + bars * noise, truth, way, sigma=bars)
        even = np.mean(bars**-2) ** -0.5
        ideal = fit(truth + even * noise, truth, way, sigma=even)[0]
        peer = whittaker(truth + bars * noise, bars**-2, truth)
        figures.append([errors.sum(), ideal.sum(), peer.sum(), covered.mean()])
    error, ideal, peer, covered = np.mean(figures, axis=0)
    return error / ideal, error / peer, covered


def gaps_case(name, truth, share, way):
    rng, figures = np.random.default_rng(list(f"{name} {share}".encode())), []
    for _ in range(RUNS):
        y, seen = truth + 0.2 * rng.standard_normal(len(truth)), rng.random(len(truth)) > share
        errors, covered, result = fit(np.where(seen, y, np.nan), truth, way)
        known = ~np.isnan(errors)
        whole, peer = fit(y, truth, way)[0], whittaker(y, seen * 1.0, truth)
        sums = errors[seen].sum(), whole[seen].sum(), errors[known].sum(), peer[known].sum()
        figures.append([*sums, covered[known].mean(), result.sigma / 0.2])
    left, whole, error, peer, covered, sigma = np.mean(figures, axis=0)
    return left / whole, error / peer, covered, sigma


def summary(pool, folder, case, kind, way):
    found = np.array(pool.starmap(case, [(*each, kind, way) for each in recordings(folder)]))
    own, peer, covered, *sigma = found.T
    cells = [f"{geometric_mean(own):.2f}", f"{geometric_mean(peer):.2f}"]
    cells += [f"{covered.mean():.1%}", f"{covered.min():.1%}"]
    return [f"`{way}`", *cells, *(f"{geometric_mean(each):.2f}" for each in sigma)]


def bars(pool, folder):
    rows = [[kind, *summary(pool, folder, bars_case, kind, way)] for kind in BARS for way in WAYS]
    print_table(["error bars", "method", "÷ even noise", "÷ Whittaker", "coverage", "lowest"], rows)


def gaps(pool, folder):
    cases = product((0.3, 0.7), WAYS)
    rows = [[f"{share:.0%}", *summary(pool, folder, gaps_case, share, way)] for share, way in cases]
    headings = (
        "÷ whole, at observed rows",
        "÷ Whittaker, all rows",
        "coverage",
        "lowest",
        "σ ÷ true",
    )
    print_table(["missing", "method", *headings], rows)


if __name__ == "__main__":
    run_tables((bars, gaps), sys.argv[2:], Path(sys.argv[1]))
