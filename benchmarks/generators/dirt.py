"""Synthetic dirt to add to a recording: spikes, hum and random sampling."""

import numpy as np

SPIKE_SHAPES = (
    [1],
    [1, 1],
    [1, 0.6],
    [0.4, 1, 0.4],
    [1, 1, 1],
    [1, 0.8, 0.9, 0.7],
    [1, 0.4, 0.16, 0.06],
)


def spikes(n, count, rng):
    """Draw spikes of 10 to 500 σ and either sign, one in each of `count` equal segments."""
    added = np.zeros(n)
    for start in np.linspace(0, n, count, endpoint=False).astype(int):
        shape = np.array(SPIKE_SHAPES[rng.integers(len(SPIKE_SHAPES))])
        at = start + rng.integers(n // count - len(shape))
        added[at : at + len(shape)] = rng.choice([-1, 1]) * 10 * 50 ** rng.random() * shape
    return added


def hum(seconds, rng, mains=50.0):
    """Draw hum with three harmonics, which is up to 0.3 Hz off and drifts by up to 0.1 Hz."""
    off, drift = rng.uniform(-0.3, 0.3), rng.uniform(-0.1, 0.1)
    phase = 2 * np.pi * seconds * (mains + off + drift * seconds / seconds[-1] / 2)
    return sum(size * np.sin(h * phase + rng.uniform(0, 7)) for h, size in ((1, 8), (2, 1), (3, 3)))
