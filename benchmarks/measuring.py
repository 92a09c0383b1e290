"""Peaks, integrals and derivatives: python benchmarks/measuring.py FOLDER [TABLE]...."""

import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from common.tables import geometric_mean, print_table, run_tables
from dirty import clean
from generators.backgrounds import BACKGROUNDS, BROAD, broad_peaks, spectrum
from generators.odd_peaks import NEIGHBOURS, ODD_SHAPES, odd_peak
from generators.peak_rows import CONDITIONS, SHAPES, peak_row
from generators.slopes import SMOOTH, best_savitzky_golay, differences, smooth_signal
from pybaselines import Baseline
from scipy.signal import find_peaks, peak_widths, savgol_filter

from caravan_cli import denoise
from caravan_cli.study.noisy import power_spectrum

MEASURES = ["position", "height", "width", "area"]
NOISES = ("white", "ar1", "pink", "smoothed")


def ours(x, observations):
    peaks = denoise(observations, x=x, auto=True, peaks=True, iterations=50, chains=1, jobs=1).peaks
    sds = [f"{name}_sd" for name in MEASURES]
    return peaks[MEASURES].to_numpy(float), peaks[sds].to_numpy(float)


def scipys(x, observations, width=10):
    """Find peaks with SciPy, using a cubic filter over 1.5 widths and a prominence of 3 σ."""
    smooth = savgol_filter(observations, int(1.5 * width) | 1, 3)
    tops, traits = find_peaks(smooth, prominence=3)
    heights, widths = traits["prominences"], peak_widths(smooth, tops)[0]
    found = np.transpose([x[tops], heights, widths, 1.0645 * heights * widths])
    return found, np.full(found.shape, np.nan)


def peak_run(finder, shape, height, width, condition, run):
    """Return each true peak's errors and standard errors, and the number of false peaks."""
    x, observations, truth = peak_row(
        shape, height, width, condition, np.random.default_rng([15, run])
    )
    found, sds = finder(x, observations) if finder is ours else finder(x, observations, width)
    rows = np.full((len(truth), 3, 4), np.nan)
    for row, own in zip(rows, truth, strict=True):
        near = np.abs(found[:, 0] - own[0])
        if len(near) and near.min() < width / 2:
            row[:] = found[near.argmin()] - own, sds[near.argmin()], own
    return rows, len(found) - np.count_nonzero(~np.isnan(rows[:, 0, 0]))


def peak_line(pool, name, *case, runs=24):
    rows, false = zip(*pool.starmap(peak_run, [(*case, run) for run in range(runs)]), strict=True)
    rows = np.concatenate(rows)
    errors, sds, truth = rows[~np.isnan(rows[:, 0, 0])].transpose(1, 0, 2)
    bias, held = np.mean(errors / truth, axis=0), np.mean(np.abs(errors) < 1.96 * sds, axis=0)
    covers = " ".join(f"{share:.0%}" for share in held) if case[0] is ours else ""
    return [
        name,
        f"{len(errors) / len(rows):.1%}",
        str(sum(false)),
        f"{bias[1]:+.1%}",
        f"{bias[3]:+.1%}",
        covers,
    ]


def peaks(pool, _):
    rows = [
        peak_line(pool, f"{shape}, {height} σ, width {width}", ours, shape, height, width, "")
        for shape, (height, width) in product(SHAPES, ((6, 4), (6, 10), (6, 30), (50, 10)))
    ]
    rows += [peak_line(pool, name, ours, "Gaussian", 6, 10, name) for name in CONDITIONS]
    rows += [peak_line(pool, f"SciPy, {shape}", scipys, shape, 6, 10, "") for shape in SHAPES]
    print_table(["peaks", "found", "false", "height", "area", "±1.96 sd holds"], rows)


def odd_run(kind, height, run):
    """Return the number of peaks listed, and the largest one's relative area error and its sd."""
    observations, _, area = odd_peak(kind, height, np.random.default_rng([21, run]))
    found, sds = ours(np.arange(len(observations)) * 1.0, observations)
    if not len(found):
        return 0, -1.0, 0.0
    largest = found[:, 3].argmax()
    return len(found), found[largest, 3] / area - 1, sds[largest, 3] / area


def odd(pool, _, runs=16, heights=(20, 100, 1000)):
    rows = []
    for kind in (*ODD_SHAPES, *NEIGHBOURS):
        found = pool.starmap(odd_run, product([kind], heights, range(runs)))
        counts, errors, sds = np.reshape(found, (len(heights), runs, 3)).transpose(2, 0, 1)
        biases = " ".join(f"{bias:+.1%}" for bias in errors.mean(axis=1))
        widths = " ".join(f"{sd:.1%}" for sd in np.median(sds, axis=1))
        held = np.mean(np.abs(errors) < 1.96 * sds)
        rows.append([kind, f"{np.mean(counts == 1):.0%}", biases, widths, f"{held:.0%}"])
    print_table(["odd peak", "listed once", "area's bias", "area's sd", "±1.96 sd holds"], rows)


def coloured(kind, n, rng):
    white = rng.standard_normal(2 * n)
    if kind == "white":
        return white[:n]
    power = power_spectrum(kind, np.maximum(np.fft.rfftfreq(2 * n), 0.5 / n))
    return np.fft.irfft(np.fft.rfft(white) * np.sqrt(power / power.mean()))[:n]


def false_run(kind, run, n=4096):
    x, noise = np.arange(n) * 1.0, coloured(kind, n, np.random.default_rng([16, run]))
    return [1000 * len(finder(x, noise)[0]) / n for finder in (ours, scipys)]


def false(pool, _, runs=30):
    rates = [
        np.mean(pool.starmap(false_run, product([kind], range(runs))), axis=0) for kind in NOISES
    ]
    rows = [
        [kind, *(f"{rate:.2f}" for rate in own)] for kind, own in zip(NOISES, rates, strict=True)
    ]
    print_table(["bare noise", "false peaks in 1,000 samples", "SciPy's"], rows)


def broad_run(kind, run):
    observations, truth = broad_peaks(kind, np.random.default_rng([19, run]))
    found, sds = ours(np.arange(len(observations)) * 1.0, observations)
    unlike = [
        np.abs(found[:, 0] - at) / w + np.abs(np.log(found[:, 2] / w)) for at, _, w, _ in truth
    ]
    return [
        (found[k, 3] / own[3] - 1, abs(found[k, 3] - own[3]) < 1.96 * sds[k, 3])
        for own, each in zip(truth, unlike, strict=True)
        if each[k := each.argmin()] < 0.5
    ]


def broad(pool, _, runs=50):
    rows = []
    for kind in BROAD:
        found = pool.starmap(broad_run, product([kind], range(runs)))
        errors, held = np.concatenate([each for each in found if each]).T
        shares = len(held) / (2 * runs), errors.std(), np.abs(errors).max(), held.mean()
        rows.append([kind, *(f"{share:.1%}" for share in shares)])
    print_table(["broad peaks", "found", "area's rms error", "worst", "±1.96 sd holds"], rows)


def baseline_run(background, shape, count, run):
    """Return the rms error of our baseline, and those of arPLS, asPLS and SNIP at their best."""
    observations, truth = spectrum(
        background, shape, count, np.random.default_rng([20, count, run])
    )
    peer, penalties = Baseline(np.arange(len(observations))), np.geomspace(1e2, 1e11, 19)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of settings that do not converge
        tries = [
            [method(observations, lam=lam)[0] for lam in penalties]
            for method in (peer.arpls, peer.aspls)
        ]
        settings = product((10, 15, 22, 33, 50, 75), (2, 5, 10), (2, 4))
        tries.append(
            [
                peer.snip(observations, reach, True, smooth, order)[0]
                for reach, smooth, order in settings
            ]
        )
    own = denoise(observations, auto=True, baseline=True, iterations=50, chains=1, jobs=1).baseline
    return [
        np.sqrt(np.mean((np.array(each) - truth) ** 2, axis=1)).min() for each in ([own], *tries)
    ]


def baselines(pool, _, runs=3):
    rows = []
    for background in BACKGROUNDS:
        errors = np.array(
            pool.starmap(baseline_run, product([background], SHAPES, (8, 25), range(runs)))
        )
        ratios = errors[:, 0] / errors[:, 1:].min(axis=1)
        figures = *map(geometric_mean, errors.T), geometric_mean(ratios), ratios.max()
        rows.append([background, *(f"{each:.2f}" for each in figures)])
    print_table(["background", "caravan", "arPLS", "asPLS", "SNIP", "÷ best", "worst"], rows)


def repeats(pool, folder):
    rows = []
    for path in sorted(folder.glob("repeats/*.npz")):
        stored = np.load(path)
        if "x" not in stored:  # widths and areas are then in no unit
            continue
        found = pool.starmap(ours, product([stored["x"]], stored["repeats"][:16]))
        ratios = []
        for place, _, width, _ in found[0][0]:
            picks = [
                (v[k], s[k]) for v, s in found if len(v) for k in [np.abs(v[:, 0] - place).argmin()]
            ]
            picks = np.array([pick for pick in picks if abs(pick[0][0] - place) < width / 2])
            if len(picks) >= max(0.8 * len(found), 4):
                ratios.append(picks[:, 0].std(axis=0, ddof=1) / np.median(picks[:, 1], axis=0))
        if ratios:
            rows.append(
                [
                    f"`{path.stem}`",
                    str(len(ratios)),
                    *(f"{r:.1f}" for r in np.median(ratios, axis=0)),
                ]
            )
    print_table(["scatter ÷ `sd`", "peaks", *MEASURES], rows)


def integral_run(kind, run):
    rng = np.random.default_rng([17, run])
    x, observations, truth = peak_row("Gaussian", 10, 10, kind if kind in CONDITIONS else "", rng)
    if kind in NOISES:
        observations = sum(h * 0.5 ** (4 * ((x - at) / w) ** 2) for at, h, w, _ in truth)
        observations = observations + coloured(kind, len(x), rng)
    reaches = np.resize([20, 60, 150], len(truth))
    ranges = np.transpose([truth[:, 0] - reaches, truth[:, 0] + reaches])
    found = denoise(observations, x=x, auto=True, integrate=ranges, jobs=1).integrals
    true = truth[:, 3] + 25 * 2 * reaches * (kind == "counts")
    return np.mean((found["lower"] < true) & (true < found["upper"]))


def integrals(pool, _, runs=50):
    kinds = (*NOISES, "drifting noise", "counts", "random x")
    held = [np.mean(pool.starmap(integral_run, product([kind], range(runs)))) for kind in kinds]
    print_table(kinds, [[f"{share:.1%}" for share in held]])


def derivative_run(folder, name, n, snr, order):
    """Return the error over Savitzky-Golay's, the band's coverage, and its relative width."""
    if name in SMOOTH:
        truth, true = smooth_signal(name, n, snr, order)
    else:
        true = differences(truth := clean(folder, name, snr), order)
    rng = np.random.default_rng([18, snr, *name.encode()])
    observations = truth + rng.standard_normal(len(truth))
    result = denoise(observations, auto=True, derivative=order, iterations=50, chains=1, jobs=1)
    error, sd = result.derivative - true, result.derivative_sd
    ratio = np.mean(error**2) / best_savitzky_golay(observations, true, order)
    return ratio, np.mean(np.abs(error) < 1.96 * sd), np.sqrt(np.mean(sd**2) / np.mean(error**2))


def derivatives(pool, folder):
    recordings = sorted(path.stem for path in (folder / "clean").glob("*.npy"))
    cases = {
        "synthetic": (SMOOTH, (200, 2000), (10, 100)),
        "recordings": (recordings, [0], (3, 10)),
    }
    rows = []
    for (kind, case), order in product(cases.items(), (1, 2)):
        found = pool.starmap(derivative_run, product([folder], *case, [order]))
        ratios, held, widths = np.transpose(found)
        figures = f"{geometric_mean(ratios):.2f}", f"{ratios.max():.1f}"
        bands = f"{held.mean():.0%}", f"{held.min():.0%}", f"{geometric_mean(widths):.1f}"
        rows.append([kind, str(order), *figures, *bands])
    print_table(
        ["signals", "derivative", "÷ Savitzky-Golay", "worst", "coverage", "lowest", "width"], rows
    )


if __name__ == "__main__":
    run_tables(
        (peaks, odd, false, broad, baselines, repeats, integrals, derivatives),
        sys.argv[2:],
        Path(sys.argv[1]),
    )
