"""`--together` against `--auto` alone: python benchmarks/sets.py FOLDER, as for recordings.py."""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from common.tables import print_table
from scipy.signal import lfilter

from caravan_cli import denoise, denoise_together

SPECTRA = ("raman_calcite", "nmr_1h_quinine", "well_log_conductivity")
BEATS = ("ecg_mitbih100", "blood_pressure", "ppg_finger")
SCORED = 10  # signals of a set that are fitted alone


def recorded(folder, names):
    columns = [np.load(folder / "clean" / f"{name}.npy")[-2048:] for name in names]
    return np.transpose([(column - column.mean()) / column.std() for column in columns])


def shifting(count, rng, smoothly):
    t = np.arange(1024.0)[:, None]
    shifts = np.linspace(-6, 6, count) if smoothly else rng.uniform(-6, 6, count)
    peaks = ((20, 200, 10), (10, 330, 16), (30, 520, 8), (8, 700, 24), (15, 860, 12))
    return sum(height / (1 + (2 * (t - at - shifts) / width) ** 2) for height, at, width in peaks)


def synthetic_set(folder, kind, count):
    """Return the observations and the truth."""
    rng = np.random.default_rng([count, sum(kind.encode())])
    if "shifting" in kind:
        truth = shifting(count, rng, "steadily" in kind)
    elif kind == "unrelated":
        paths = sorted(folder.glob("clean/*.npy"))
        names = [path.stem for path in paths if len(np.load(path)) >= 2048]
        truth = np.tile(5 * recorded(folder, names), 6)[:, :count]
        truth = np.transpose([np.roll(each, rng.integers(2048)) for each in truth.T])
    else:
        truth = recorded(folder, BEATS if "beats" in kind else SPECTRA) @ rng.uniform(
            0.5, 4, (3, count)
        )
    noise = rng.standard_normal(truth.shape)
    if "counts" in kind:
        truth = 4 * (truth - truth.min(axis=0)) + 2
        return rng.poisson(truth) * 1.0, truth
    if "AR(1)" in kind:
        noise = lfilter([0.8], [1, -0.6], noise, axis=0)
    if "unequal" in kind:
        noise *= 2 ** rng.uniform(-1.5, 1.5, count)
    if "drifting" in kind:
        noise *= np.linspace(0.4, 2, len(noise))[:, None]
    if "gaps" in kind:
        noise[rng.random(noise.shape) < 0.05] = np.nan
    return truth + noise, truth


def measure(folder, kind, count):
    doubt = 0.0
    if count:
        observed, truth = synthetic_set(folder, kind, count)
    else:  # real repeats: two thirds are denoised, and the rest say what is true
        repeats = np.load(folder / "repeats" / f"{kind}.npz")["repeats"].T
        is_held = np.arange(repeats.shape[1]) % 3 == 1
        observed, held = repeats[:, ~is_held], repeats[:, is_held]
        truth = np.broadcast_to(held.mean(axis=1, keepdims=True), observed.shape)
        doubt = repeats.var(axis=1, ddof=1, keepdims=True) / is_held.sum()
    results = denoise_together(observed, jobs=1)
    errors = np.transpose([result.estimate for result in results]) - truth
    variances = np.transpose([result.sd**2 for result in results]) + doubt
    picked = np.unique(np.linspace(0, len(results) - 1, SCORED).astype(int))
    alone = np.transpose([denoise(observed[:, k], auto=True, jobs=1).estimate for k in picked])
    ratio = np.mean(errors[:, picked] ** 2 - doubt) / np.mean(
        (alone - truth[:, picked]) ** 2 - doubt
    )
    rank = max(result.summary["rank"] or 0 for result in results)
    covered = np.mean(errors**2 < 1.96**2 * variances)
    return [
        kind if count else f"`{kind}`",
        str(len(results)),
        str(rank),
        f"{ratio:.2f}",
        f"{covered:.1%}",
    ]


def main(folder):
    kinds = ("spectra", "beats", "peaks shifting steadily", "peaks shifting at random")
    cases = [(kind, count) for kind in kinds for count in (20, 60, 200)]
    noises = ("unequal noise", "AR(1) noise", "drifting noise", "counts", "gaps")
    cases += [(f"spectra, {noise}", 40) for noise in noises] + [
        ("spectra", 5),
        ("unrelated", 20),
        ("unrelated", 60),
    ]
    cases += [
        (name, 0)
        for name in ("eds_glass", "epr_cw", "gamma_k40", "patch_modelcell_ramp", "xps_fe2p")
    ]
    with Pool() as pool:
        rows = pool.starmap(measure, [(folder, *case) for case in cases], 1)
    print_table(["set", "signals", "components", "÷ error alone", "coverage"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
