"""The error and the band of `--auto`: python benchmarks/accuracy.py [TABLE]...."""

import sys
import zlib
from collections import Counter
from itertools import product

import numpy as np
from common.peers import QUICK_PEERS, least_errors
from common.tables import geometric_mean, print_table, run_tables
from generators.hard_signals import CLEAN, hard_case, peak_row
from generators.synthetic import KINDS, random_signal

from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.shrinking import fit_series
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.psd import FREQUENCIES, Psd
from caravan_cli.stages.pipeline.single import InputSignal, denoise_signal
from caravan_cli.stages.prepare.series import Series
from caravan_cli.study.noisy import add_noise, power_spectrum
from caravan_cli.study.signals import PAPER_SIGNALS, clean_signal

AUTO = Settings(auto=True)
SIZES, SNRS = (128, 512, 4096, 65_536), (1, 3, 10, 50)
NOISES = ("white", "ar1", "pink", "smoothed", "repeated", "local", "poisson")


def noisy_signal(name, n, snr, run, noise="white"):
    rng = np.random.default_rng(zlib.crc32(f"{name} {n} {snr} {run} {noise}".encode()))
    clean = clean_signal(name, n)[1] if name in PAPER_SIGNALS else random_signal(name, n, rng)
    return add_noise(clean, 1 / snr, noise, rng)


def fit_signal(observed, settings, execution):
    return denoise_signal(InputSignal("y", observed), settings, execution)


def score(data, settings):
    """Return the squared error, the coverage of the band, and the noise model that was used."""
    fit = fit_signal(data.observed, settings, Execution())
    lower, upper = fit.band()
    covered = np.mean((lower <= data.truth) & (data.truth <= upper))
    return np.sum((fit.estimate - data.truth) ** 2), covered, str(fit.noise.kind)


def classic_case(snr, name, run):
    data = noisy_signal(name, 512, snr, run)
    return [score(data, each)[:2] for each in (AUTO, Settings(), Settings(transform="modwt"))]


def classic_peer(snr, name, runs):
    pairs = [
        (data.observed, data.truth)
        for data in (noisy_signal(name, 512, snr, k) for k in range(runs))
    ]
    return 512 * min(least_errors(pairs, 1 / snr).values())


def classic(pool, runs=50):
    settings = list(product((7, 3), PAPER_SIGNALS))
    peers = np.array(pool.starmap(classic_peer, [(*each, runs) for each in settings]))
    cases = pool.starmap(classic_case, [(*each, run) for each in settings for run in range(runs)])
    auto, dwt, modwt = np.reshape(cases, (8, runs, 3, 2)).mean(axis=1).transpose(1, 0, 2)
    rows = [
        [
            f"{name}, SNR {snr}",
            f"{peer:.3g}",
            f"{a[0]:.3g}",
            f"{a[0] / peer:.2f}",
            f"{m[0] / peer:.2f}",
            *(f"{each[1]:.1%}" for each in (a, d, m)),
        ]
        for (snr, name), peer, a, d, m in zip(settings, peers, auto, dwt, modwt, strict=True)
    ]
    means = [f"{geometric_mean(each[:, 0] / peers):.2f}" for each in (auto, modwt)]
    header = [
        "signal",
        "best peer",
        "`--auto`",
        "÷ peer",
        "`--modwt` ÷ peer",
        "`--auto` coverage",
        "`--dwt` coverage",
        "`--modwt` coverage",
    ]
    print_table(header, [*rows, ["geometric mean", "", "", *means, "", "", ""]])


def wide_case(kind, n, snr):
    """Compare `--auto` with the best peer, which is picked after summing errors over the runs."""
    runs = [
        noisy_signal(kind, n, snr, run) for run in range(6 if n < 1000 else 2 if n < 10_000 else 1)
    ]
    errors, covered, models = zip(*(score(data, AUTO) for data in runs), strict=True)
    peers = least_errors([(data.observed, data.truth) for data in runs], 1 / snr, QUICK_PEERS)
    ratio = np.mean(errors) / n / min(peers.values())
    return ratio, np.mean(covered), models.count("white") / len(runs)


def wide(pool):
    cases = pool.starmap(wide_case, product(KINDS, SIZES, SNRS), 1)
    ratios, covered, white = np.reshape(cases, (len(KINDS), len(SIZES), -1, 3)).transpose(
        3, 0, 1, 2
    )

    def row(name, part):
        by_size = geometric_mean(ratios[part], (0, 2))
        figures = (*by_size, geometric_mean(by_size), ratios[part].max())
        return [
            name,
            *(f"{x:.2f}" for x in figures),
            f"{covered[part].mean():.1%}",
            f"{white[part].mean():.0%}",
        ]

    rows = [row(kind, slice(index, index + 1)) for index, kind in enumerate(KINDS)]
    header = ["kind", *(f"N = {n:,}" for n in SIZES), "all", "worst", "coverage", "kept white"]
    print_table(header, [*rows, row("all but flat", slice(-1))])


def hard_run(kind, run):
    truth, noise = hard_case(kind, np.random.default_rng([7, run]))
    error = fit_signal(truth + noise, AUTO, Execution(band=False)).estimate - truth
    return np.sum(error**2) / np.sum(noise**2)


def hard(pool, runs=20):
    left = np.reshape(pool.starmap(hard_run, product(CLEAN, range(runs))), (-1, runs))
    rows = [[k, f"{np.median(v):.2f}", f"{v.max():.2f}"] for k, v in zip(CLEAN, left, strict=True)]
    print_table(["signal", "left, median", "worst"], rows)


def tops_run(height, width, run):
    rng = np.random.default_rng([height, width, run])
    truth, tops = peak_row(height, width, rng)
    lower, upper = fit_signal(truth + rng.standard_normal(len(truth)), AUTO, Execution()).band()
    return np.mean((lower <= truth)[tops] & (truth <= upper)[tops])


def tops(pool, runs=25):
    heights, widths = (6, 10, 30), (1, 2, 4, 8, 16)
    held = pool.starmap(tops_run, product(heights, widths, range(runs)))
    held = np.reshape(held, (len(heights), len(widths), runs)).mean(axis=2)
    rows = [[f"{h} σ", *(f"{x:.0%}" for x in row)] for h, row in zip(heights, held, strict=True)]
    print_table(["height", *(f"width {width}" for width in widths)], rows)


def slow_run(name, n):
    data = noisy_signal(name, n, 7, 0)
    return score(data, Settings(transform="modwt"))[0] / score(data, Settings())[0]


def slow(pool):
    names, sizes = ("doppler", "heavisine", "smooth"), (2**12, 2**15, 2**18)
    ratios = np.reshape(pool.starmap(slow_run, product(names, sizes)), (len(names), -1))
    rows = [[name, *(f"{x:.2f}" for x in row)] for name, row in zip(names, ratios, strict=True)]
    print_table(["signal", *(f"N = {n:,}" for n in sizes)], rows)


def true_noise(kind, data):
    if kind in ("local", "poisson"):
        return Noise(NoiseSource.ERROR_BARS, data.noise_sd)
    if kind == "white":
        return Noise(NoiseSource.SIGMA, float(data.noise_sd[0]))
    power = power_spectrum(kind, FREQUENCIES)
    return Noise(NoiseSource.BLANK, float(data.noise_sd[0]), Psd(power / power.mean(), np.ones(1)))


def noise_case(kind, name, n, snr, run):
    data = noisy_signal(name, n, snr, run, kind)
    error, covered, model = score(data, AUTO)
    told = fit_series(Series(data.observed), true_noise(kind, data), AUTO, Execution(band=False))
    return (error, np.sum((told.estimate - data.truth) ** 2), covered), model


def noise(pool, runs=10):
    rows = []
    settings = list(product((*PAPER_SIGNALS, "peaks", "mixture"), (512, 2048), (3, 7)))
    for kind in NOISES:
        cases = pool.starmap(
            noise_case, [(kind, *each, run) for each in settings for run in range(runs)]
        )
        error, told, covered = np.reshape([case[0] for case in cases], (-1, runs, 3)).mean(axis=1).T
        model, count = Counter(case[1] for case in cases).most_common(1)[0]
        ratios = error / told
        rows.append([
            kind, f"{geometric_mean(ratios):.2f}",
            "{:.2f} ({}, N = {}, SNR {})".format(ratios.max(), *settings[ratios.argmax()]),
            f"{np.sum(ratios > 1.25)} of {len(ratios)}", f"{covered.mean():.1%}",
            f"{covered.min():.1%}", f"`{model}` {count / len(cases):.0%}",
        ])  # fmt: skip
    print_table(
        ["noise", "error ÷ error when told", "worst", "over 1.25", "coverage", "lowest", "chose"],
        rows,
    )


if __name__ == "__main__":
    run_tables((classic, wide, hard, tops, noise, slow), sys.argv[1:])
