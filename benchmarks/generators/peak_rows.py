"""Synthetic rows of peaks whose position, height, width and area are known."""

import numpy as np
from scipy.signal import lfilter, peak_widths
from scipy.stats import exponnorm

N, COUNT = 2400, 6
_FINE = np.linspace(-8, 16, 24_001)


def _tailing():
    curve = exponnorm.pdf(_FINE, 2.0)
    width = peak_widths(curve, [curve.argmax()])[0][0] * (_FINE[1] - _FINE[0])
    top = _FINE[curve.argmax()]
    return lambda u: exponnorm.pdf(top + u * width, 2.0) / curve.max(), 1 / (curve.max() * width)


# Each of height 1 and width 1, with its area.
SHAPES = {
    "Gaussian": (lambda u: 0.5 ** (4 * u * u), 1.0645),
    "Lorentzian": (lambda u: 1 / (1 + 4 * u * u), np.pi / 2),
    "tailing": _tailing(),
}
CONDITIONS = (
    "sloping baseline",
    "pairs",
    "falling x",
    "random x",
    "AR(1) noise",
    "drifting noise",
    "counts",
)


def peak_row(shape, height, width, condition, rng):
    """Return x, the observations, and the position, height, width and area of each peak."""
    x = np.sort(rng.uniform(0, N, N)) if condition == "random x" else np.arange(N, dtype=float)
    places = (np.arange(COUNT) + 0.5 + rng.uniform(-0.1, 0.1, COUNT)) * N / COUNT
    if condition == "pairs":
        places = np.append(places, places + 1.5 * width)
    profile, area = SHAPES[shape]
    noise, heights = rng.standard_normal(N), np.full(len(places), float(height))
    if condition == "AR(1) noise":
        noise = lfilter([0.8], [1, -0.6], noise)
    if condition == "drifting noise":
        noise, heights = noise * (0.5 + x / N * 1.5), heights * (0.5 + places / N * 1.5)
    if condition == "counts":  # on a background of 25, in units of its noise
        heights *= 5
    clean = sum(h * profile((x - at) / width) for at, h in zip(places, heights, strict=True))
    observations = rng.poisson(25 + clean) * 1.0 if condition == "counts" else clean + noise
    if condition == "sloping baseline":
        observations += 0.05 * x + 8 * (x / N) ** 2
    truth = np.transpose([places, heights, np.full(len(places), width), heights * width * area])
    return (
        (x[::-1], observations[::-1], truth)
        if condition == "falling x"
        else (x, observations, truth)
    )
