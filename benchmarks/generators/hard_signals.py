"""Synthetic signals that a denoiser is apt to take for noise, and rows of peaks."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, chirp, sosfilt

from caravan_cli.study.signals import clean_signal

T = np.arange(2048)


def _wave(rng):
    return np.sin(rng.uniform(0.05, 3.1) * T + rng.uniform(0, 7))


def _beat(rng):
    pitch = rng.uniform(0.2, 3)
    return np.sin(pitch * T) + np.sin((pitch + rng.uniform(0.005, 0.1)) * T)


def _decays(rng):
    return sum(_wave(rng) * np.exp(-T / rng.uniform(200, 900)) for _ in range(rng.integers(2, 13)))


def _comb(rng):
    spacing = rng.integers(8, 20)
    places = rng.random(len(T)) < 1 / spacing if rng.random() < 0.5 else T % spacing == 0
    return gaussian_filter1d(places * rng.uniform(0.3, 1, len(T)), rng.uniform(0.8, 1.5))


CLEAN = {
    "tone": _wave,
    "beat": _beat,
    "2 to 12 decaying tones": _decays,
    "AM carrier": lambda rng: (1 + 0.8 * np.sin(T / rng.uniform(15, 100))) * _wave(rng),
    "FM carrier": lambda rng: np.sin(
        rng.uniform(0.5, 2.7) * T + 6 * np.sin(T / rng.uniform(30, 100))
    ),
    "sweep": lambda rng: chirp(T, rng.uniform(0, 0.05), len(T), rng.uniform(0.3, 0.5)),
    "dense comb": _comb,
    "steeply filtered noise": lambda rng: clean_signal(rng.choice(["bumps", "doppler"]), len(T))[1],
}


def hard_case(kind, rng):
    """Return the truth, and noise with a fifth of its standard deviation."""
    truth, noise = CLEAN[kind](rng), rng.standard_normal(2 * len(T))
    if "filtered" in kind:
        noise = sosfilt(butter(rng.choice([4, 8]), rng.uniform(0.1, 0.5), output="sos"), noise)
    return truth / truth.std(), noise[len(T) :] / noise.std() / 5


def peak_row(height, width, rng):
    """Return six Gaussian peaks in units of the noise, and the positions of their tops."""
    tops = 100 + 160 * np.arange(6) + rng.integers(-30, 30, 6)
    distances = (np.arange(1024)[:, None] - tops) / width
    return height * np.exp(-np.minimum(distances**2 / 2, 50)).sum(axis=1), tops
