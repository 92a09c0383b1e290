"""Add synthetic noise of each kind that caravan can model, for `caravan simulate`."""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.options.settings import SimulatedNoise

AR_CORRELATION = 0.7  # Chosen: the correlation of neighbouring samples in AR(1) noise.
_DRIFT = 20.0  # Chosen: the factor by which drifting noise grows along the signal.


@dataclass(frozen=True)
class Noisy:
    """A noisy signal, its truth, and the standard deviation of the noise at each sample."""

    observed: Floats
    truth: Floats  # for counts, the rate
    noise_sd: Floats


def add_noise(clean: Floats, sigma: float, kind: SimulatedNoise, rng: np.random.Generator) -> Noisy:
    """Add noise of root mean square `sigma`.

    For counts, the signal is rescaled to give that SNR.
    """
    n = len(clean)
    if kind == "poisson":
        shape = clean - clean.min() + 0.05 * (np.ptp(clean) or 1.0)
        rate = shape * shape.mean() / sigma**2
        return Noisy(rng.poisson(rate).astype(np.float64), rate, np.sqrt(rate))
    noise_sd = np.full(n, sigma)
    if kind == "local":
        noise_sd = _DRIFT ** np.linspace(0, 1, n)
        noise_sd *= sigma / np.sqrt(np.mean(noise_sd**2))
    return Noisy(clean + noise_sd * _unit_noise(n, kind, rng), clean, noise_sd)


def power_spectrum(kind: SimulatedNoise, frequencies: Floats) -> Floats:
    """Return the power spectral density of a kind of correlated noise, up to a factor."""
    if kind == "pink":
        return 1 / frequencies
    if kind == "smoothed":  # by a Gaussian window with a standard deviation of one sample
        return np.exp(-((2 * np.pi * frequencies) ** 2))
    if kind == "repeated":
        return np.cos(np.pi * frequencies) ** 2
    return 1 / (1 + AR_CORRELATION**2 - 2 * AR_CORRELATION * np.cos(2 * np.pi * frequencies))


def _unit_noise(n: int, kind: SimulatedNoise, rng: np.random.Generator) -> Floats:
    """Return noise of this kind with unit variance."""
    white = rng.standard_normal(n)
    if kind in ("white", "local"):
        return white
    if kind == "repeated":
        return np.repeat(white, 2)[:n]
    power = power_spectrum(kind, np.maximum(np.abs(np.fft.fftfreq(n)), 1 / n))
    return np.fft.ifft(np.fft.fft(white) * np.sqrt(power / power.mean())).real
