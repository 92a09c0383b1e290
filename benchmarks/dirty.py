"""Real recordings with synthetic dirt: python benchmarks/dirty.py FOLDER [TABLE]...."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from common.tables import geometric_mean, print_table, run_tables
from generators import dirt
from recordings import trials
from scipy.interpolate import CubicSpline

from caravan_cli import denoise


def clean(folder, name, snr):
    truth = np.load(folder / "clean" / f"{name}.npy")
    return snr * (truth - truth.mean()) / truth.std()


def error(observed, truth, **options):
    return np.sum((denoise(observed, auto=True, jobs=1, **options).estimate - truth) ** 2)


def spike_run(folder, name, snr, run):
    truth, rng = clean(folder, name, snr), np.random.default_rng([snr, run, 13])
    noisy = truth + rng.standard_normal(len(truth))
    spiky = noisy + dirt.spikes(len(truth), 10, rng)
    return error(spiky, truth, despike=True) / error(noisy, truth)


def spikes(pool, folder, runs=20):
    rows = []
    for name, snr in product(("raman_calcite", "ecg_mitbih100"), (3, 10)):
        ratios = np.array(
            pool.starmap(spike_run, [(folder, name, snr, run) for run in range(runs)])
        )
        over = f"{np.sum(ratios > 1.3)} of {runs}"
        rows.append([f"`{name}/{snr}`", f"{np.median(ratios):.2f}", over, f"{ratios.max():.1f}"])
    print_table(["case", "÷ error without spikes, median", "over 1.3", "worst"], rows)


def spare_run(name, pairs, *_):
    return name, sum(error(*pair, despike=True) for pair in pairs) / sum(error(*p) for p in pairs)


def spare(pool, folder):
    costs = dict(pool.starmap(spare_run, trials(folder), 1))
    rows = [[f"`{name}`", f"{cost:.3f}"] for name, cost in costs.items() if cost != 1]
    print_table(["case", "cost of --despike"], [*rows, [f"{len(costs) - len(rows)} others", "1"]])


def hum_run(folder, name, snr, run, rate=360):
    truth, rng = clean(folder, name, snr), np.random.default_rng([snr, run])
    seconds, noisy = np.arange(len(truth)) / rate, truth + rng.standard_normal(len(truth))
    estimate = denoise(
        noisy + dirt.hum(seconds, rng), auto=True, x=seconds, hum=50, jobs=1
    ).estimate
    tops = truth > np.quantile(truth, 0.997)
    kept = np.sum(estimate[tops]) / np.sum(truth[tops])
    return np.sum((estimate - truth) ** 2), error(noisy, truth), kept


def hum(pool, folder, runs=6):
    rows = []
    for name, snr in product(("ecg_mitbih100", "ppg_finger", "respiration"), (3, 10)):
        cases = [(folder, name, snr, run) for run in range(runs)]
        dirty, without, kept = np.mean(pool.starmap(hum_run, cases), axis=0)
        rows.append([f"`{name}/{snr}`", f"{dirty / without:.2f}", f"{kept:.1%}"])
    print_table(["case", "÷ error without hum", "height of the peaks"], rows)


def uneven_run(folder, name, snr, run):
    truth, rng = clean(folder, name, snr), np.random.default_rng([snr, run])
    n = len(truth)
    x, noise = np.sort(rng.uniform(0, n - 1, n)), rng.standard_normal(n)
    there = CubicSpline(np.arange(n), truth)(x)
    result = denoise(there + noise, auto=True, x=x, jobs=1)
    covered = np.mean((result.lower <= there) & (there <= result.upper))
    return np.sum((result.estimate - there) ** 2), error(truth + noise, truth), covered


def uneven(pool, folder, runs=2):
    cases = list(product(sorted(path.stem for path in folder.glob("clean/*.npy")), (3, 10)))
    found = pool.starmap(
        uneven_run, [(folder, *case, run) for case in cases for run in range(runs)]
    )
    random, even, covered = np.reshape(found, (-1, runs, 3)).mean(axis=1).T
    ratios = random / even
    rows = [
        ["`{}/{}`".format(*cases[k]), f"{ratios[k]:.2f}", f"{covered[k]:.1%}"]
        for k in np.argsort(-ratios)[:6]
    ]
    rows.append([f"all {len(cases)}", f"{geometric_mean(ratios):.2f}", f"{covered.mean():.1%}"])
    print_table(["case", "÷ error of even samples", "coverage"], rows)


if __name__ == "__main__":
    run_tables((spikes, spare, hum, uneven), sys.argv[2:], Path(sys.argv[1]))
