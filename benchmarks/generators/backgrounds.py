"""Synthetic spectra whose peaks and background are known, in units of the noise."""

import numpy as np

from generators.peak_rows import SHAPES

BACKGROUNDS = {
    "line": lambda v, rng: rng.uniform(-60, 60) * v,
    "decay": lambda v, rng: rng.uniform(50, 200) * np.exp(-v * rng.uniform(2, 6)),
    "hump": lambda v, rng: (
        100 * np.exp(-(((v - rng.uniform(0.3, 0.7)) / rng.uniform(0.2, 0.4)) ** 2))
    ),
    "wave": lambda v, rng: 25 * np.sin(2 * np.pi * (v * rng.uniform(1, 2.5) + rng.random())),
    "edge": lambda v, rng: 30 * np.tanh((v - rng.uniform(0.3, 0.7)) / 0.06),
}
BROAD = {  # position, height and width
    "apart": [[70, 40, 40], [180, 28, 31]],
    "with a shoulder": [[110, 40, 38], [147, 30, 33]],
    "under a narrow one": [[230, 60, 8], [250, 50, 120]],
}


def spectrum(background, shape, count, rng, n=1500):
    """Return the observations and their background. The peaks lie anywhere, so some overlap."""
    x, profile = np.arange(n), SHAPES[shape][0]
    base = BACKGROUNDS[background](x / n, rng)
    peaks = zip(
        rng.uniform(0.04 * n, 0.96 * n, count),
        10 * 20 ** rng.random(count),
        rng.uniform(6, 24, count),
        strict=True,
    )
    lines = sum(height * profile((x - at) / width) for at, height, width in peaks)
    return base + lines + rng.standard_normal(n), base


def broad_peaks(kind, rng):
    """Return the observations, and one row of position, height, width and area for each peak."""
    x = np.arange(500.0 if kind == "under a narrow one" else 250.0)
    truth = np.array(BROAD[kind]) * rng.uniform(0.9, 1.1, (2, 3)) ** [0.2, 1, 1]
    profile, area = SHAPES["Gaussian"]
    lines = sum(height * profile((x - at) / width) for at, height, width in truth)
    base = 40 * np.exp(-x / len(x) * rng.uniform(1, 3))
    areas = truth[:, 1] * truth[:, 2] * area
    return base + lines + rng.standard_normal(len(x)), np.column_stack([truth, areas])
