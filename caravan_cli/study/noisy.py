"""Synthetic noise of each kind that `--noise` can model."""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import SimulatedNoise

AR_CORRELATION = 0.7
_DRIFT = 20.0


@dataclass(frozen=True)
class Noisy:
    observed: Floats
    truth: Floats  # for counts, the rate
    deviation: Floats


def add_noise(clean: Floats, sigma: float, kind: SimulatedNoise, rng: np.random.Generator) -> Noisy:
    """Noise of root mean square `sigma`. For counts the signal is rescaled to give that SNR."""
    n = len(clean)
    if kind == "poisson":
        shape = clean - clean.min() + 0.05 * (np.ptp(clean) or 1.0)
        rate = shape * shape.mean() / sigma**2
        return Noisy(rng.poisson(rate).astype(np.float64), rate, np.sqrt(rate))
    deviation = np.full(n, sigma)
    if kind == "local":
        deviation = _DRIFT ** np.linspace(0, 1, n)
        deviation *= sigma / np.sqrt(np.mean(deviation**2))
    return Noisy(clean + deviation * _unit_noise(n, kind, rng), clean, deviation)


def power_spectrum(kind: SimulatedNoise, frequencies: Floats) -> Floats:
    """Up to a factor."""
    if kind == "pink":
        return 1 / frequencies
    if kind == "smoothed":  # by a Gaussian window with a deviation of one sample
        return np.exp(-((2 * np.pi * frequencies) ** 2))
    if kind == "repeated":
        return np.cos(np.pi * frequencies) ** 2
    return 1 / (1 + AR_CORRELATION**2 - 2 * AR_CORRELATION * np.cos(2 * np.pi * frequencies))


def _unit_noise(n: int, kind: SimulatedNoise, rng: np.random.Generator) -> Floats:
    white = rng.standard_normal(n)
    if kind in ("white", "local"):
        return white
    if kind == "repeated":
        return np.repeat(white, 2)[:n]
    power = power_spectrum(kind, np.maximum(np.abs(np.fft.fftfreq(n)), 1 / n))
    return np.fft.ifft(np.fft.fft(white) * np.sqrt(power / power.mean())).real
