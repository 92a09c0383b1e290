"""How well the noise is inferred: python benchmarks/noise.py [calibration|everyday|despike]...."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common.tables import geometric_mean, print_table, run_tables
from generators.everyday_signals import SMOOTH_OR_SHARP, everyday_case

from caravan_cli import denoise
from caravan_cli.stages.noise.network.architecture import QUANTILES, forward
from caravan_cli.stages.noise.network.inference import NumpyBackend, load_weights
from caravan_cli.stages.noise.posterior import BANDWIDTHS, median_of

sys.path.append(str(Path(__file__).parent.parent))  # `training` is not installed

FIRST_SEED = 10_000  # lower seeds were used in development


def calibration_run(n, seed):
    """Return the share of the true log PSD below each quantile, and the error of the median."""
    from training.batches import draw_batch

    batch = draw_batch(np.random.default_rng([n, FIRST_SEED + seed, 1]), 100, n)
    found = forward(NumpyBackend(load_weights()), batch.features, batch.told, n).log_psd
    below = np.einsum("k,skq->sq", BANDWIDTHS, batch.log_psd[..., None] < found)
    return np.column_stack([below, np.abs(median_of(found) - batch.log_psd) @ BANDWIDTHS])


def calibration(pool, batches=20):
    rows = []
    for n in 16, 64, 256, 1024, 4096:
        runs = np.vstack(pool.starmap(calibration_run, [(n, seed) for seed in range(batches)]))
        error = np.expm1(np.median(runs[:, -1]) / 2)
        rows.append([f"{n:,}", *(f"{x:.0%}" for x in runs[:, :-1].mean(axis=0)), f"{error:.0%}"])
    print_table(["samples", *(f"below {q:.0%}" for q in QUANTILES), "typical error in σ"], rows)


def everyday_run(seed):
    _, kind, truth, observed = everyday_case(FIRST_SEED + seed)
    result = denoise(observed, auto=True, jobs=1)
    return {
        "noise": kind,
        "left": np.sum((result.estimate - truth) ** 2) / np.sum((observed - truth) ** 2),
        "covers": np.mean((result.lower <= truth) & (truth <= result.upper)),
        "warned": bool(result.warnings),
    }


def everyday(pool, runs=1440):
    cases = pd.DataFrame(pool.map(everyday_run, range(runs), 8))
    rows = [
        [
            name,
            len(part),
            f"{geometric_mean(part.left):.2f}",
            f"{part.warned.mean():.1%}",
            f"{np.mean((part.left > 2) & ~part.warned):.1%}",
            f"{np.mean((part.covers < 0.8) & ~part.warned):.1%}",
        ]
        for name, part in [*cases.groupby("noise", sort=False), ("all", cases)]
    ]
    print_table(["noise", "signals", "left", "warned", "harmed", "band too narrow"], rows)


def despike_run(seed):
    observed = everyday_case(FIRST_SEED + seed, SMOOTH_OR_SHARP)[3]
    return denoise(observed, method="hard", despike=True, jobs=1).outlier.any()


def despike(pool, runs=1320):
    count = sum(pool.map(despike_run, range(runs), 8))
    print_table(
        ["signals without spikes", "lost a sample"], [[runs, f"{count} ({count / runs:.1%})"]]
    )


if __name__ == "__main__":
    run_tables((calibration, everyday, despike), sys.argv[1:])
