"""Search for misjudged noise: python benchmarks/failures.py [CASES [FIRST_SEED [FOLDER...]]].

Random signals and noises are paired, and `--auto` is compared with the same fit when it is told the
true noise. Any FOLDER adds its real recordings. The script lists the mean ratio for each kind of
signal and noise, and then the worst cases.
"""

import sys
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pandas as pd
from common.tables import geometric_mean, print_table
from generators import everyday_signals, unfamiliar
from recordings import MOSTLY_TONES

from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.shrinking import fit_series
from caravan_cli.stages.noise.blank import blank_noise
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.pipeline.single import InputSignal, denoise_signal
from caravan_cli.stages.prepare.series import Series

AUTO, FAR_WORSE, LISTED = Settings(auto=True), 2, 20


def draw_case(folders, seed):
    """Return the names of a signal and a noise, the truth, a long noise, and its local size."""
    rng = np.random.default_rng([47, seed])
    n, snr = int(2 ** rng.uniform(7.5, 11)), 3 * 10 ** rng.random()
    clean, noises = (
        sorted(path for folder in folders for path in Path(folder).glob(f"{kind}/*.npy"))
        for kind in ("clean", "noise")
    )
    if clean and rng.random() < 0.5:
        path = rng.choice(clean)
        signal, truth = path.stem, np.load(path)[:2048].astype(float)
    else:
        make = rng.choice(rng.choice(np.array([everyday_signals.SIGNALS, unfamiliar.SIGNALS], "O")))
        signal, truth = make.__name__, make(n, rng)
    name, noise, sd = unfamiliar.draw_noise(len(truth), rng)
    if noises and rng.random() < 0.25:
        path = rng.choice([each for each in noises if each.stem not in MOSTLY_TONES])
        noise = np.load(path).astype(float)
        name, noise = path.stem, noise[rng.integers(len(noise) - 8192) :][:8192]
        noise, sd = (noise - noise[: len(truth)].mean()) / noise.std(), np.ones(len(truth))
    return signal, name, snr * (truth - truth.mean()) / truth.std(), noise, sd


def told_error(truth, noise, sd):
    """Return the squared error of the fit that knows the size and the spectrum of the noise."""
    known, observed = blank_noise(noise), truth + sd * noise[: len(truth)]
    known = Noise(known.source, known.sd * sd if np.ptp(sd) else known.sd, known.psd)
    return np.sum((fit_series(Series(observed), known, AUTO, Execution()).estimate - truth) ** 2)


def run(folders, seed):
    signal, name, truth, noise, sd = draw_case(folders, seed)
    added = sd * noise[: len(truth)]
    fit = denoise_signal(InputSignal("y", truth + added), AUTO, Execution())
    error = np.sum((fit.estimate - truth) ** 2)
    return {
        "seed": seed,
        "signal": signal,
        "noise": name,
        "ratio": error / told_error(truth, noise, sd),
        "left": error / np.sum(added**2),
        "covers": np.mean(np.abs(fit.estimate - truth) <= 1.96 * fit.sd),
        "warned": bool(fit.notices),
    }


def report(cases):
    parts = [*cases.groupby("noise"), *cases.groupby("signal")]
    parts = sorted(parts, key=lambda each: -geometric_mean(each[1].ratio))[:LISTED]
    rows = [
        [
            name,
            len(part),
            f"{geometric_mean(part.ratio):.2f}",
            f"{np.mean(part.ratio > FAR_WORSE):.1%}",
            f"{np.mean((part.ratio > FAR_WORSE) & ~part.warned):.1%}",
            f"{part.covers.mean():.1%}",
        ]
        for name, part in [*parts, ("all", cases)]
    ]
    print_table(["kind", "cases", "÷ told", "far worse", "and silent", "coverage"], rows)
    print(cases.nlargest(LISTED, "ratio").round(2).to_string(index=False))


if __name__ == "__main__":
    count, first = map(int, [*sys.argv[1:3], *["1000", "0"][len(sys.argv[1:3]) :]])
    with Pool() as pool:
        report(pd.DataFrame(pool.map(partial(run, sys.argv[3:]), range(first, first + count), 8)))
