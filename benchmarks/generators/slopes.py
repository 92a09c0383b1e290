"""Signals whose derivatives are known, and a Savitzky-Golay filter tuned with the truth in hand."""

from itertools import product

import numpy as np
from scipy.signal import savgol_filter

# Synthetic functions on the interval from 0 to 1.
SMOOTH = {
    "slow sine": lambda v: np.sin(19 * v + 1),
    "fast sine": lambda v: np.sin(90 * v),
    "Gaussian": lambda v: np.exp(-(((v - 0.45) / 0.08) ** 2)),
    "Lorentzians": lambda v: (
        1 / (1 + ((v - 0.3) / 0.03) ** 2) + 0.6 / (1 + ((v - 0.7) / 0.06) ** 2)
    ),
    "decay": lambda v: np.exp(-4 * v),
    "sigmoid": lambda v: np.tanh((v - 0.55) * 12),
    "ringing": lambda v: np.exp(-3 * v) * np.cos(40 * v),
    "chirp": lambda v: np.sin(45 * v * v),
    "parabola": lambda v: v * v,
    "cubic": lambda v: (v - 0.4) ** 3 - 0.1 * v,
    "square root": lambda v: np.sqrt(v + 0.05),
}


def smooth_signal(name, n, snr, order):
    """Return n samples with a standard deviation of `snr`, and their derivative per sample."""
    v, function, h = np.linspace(0, 1, n), SMOOTH[name], 1e-4
    before, at, after = (function(v + k * h) * snr / function(v).std() for k in (-1, 0, 1))
    derivative = (after - before) / 2 if order == 1 else after - 2 * at + before
    return at, derivative / (h * (n - 1)) ** order


def differences(clean, order):
    """Return the central differences, which stand for the derivative of a recording."""
    return np.gradient(clean) if order == 1 else np.pad(np.diff(clean, 2), 1, "edge")


def best_savitzky_golay(observations, true, order):
    """Return the least mean squared error over windows up to the whole signal, and degrees."""
    windows = np.unique(np.geomspace(7, len(observations) - 2, 30).astype(int) | 1)
    settings = [(5, 2), (5, 3), (5, 4), *product(windows, (2, 3, 4, 5))]
    return min(
        np.mean((savgol_filter(observations, *each, order) - true) ** 2) for each in settings
    )
