"""Unfamiliar synthetic signals and noises, for the search for failures.

They imitate how instruments work, and share no code with the network's simulator.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, cheby1, firwin, lfilter


def _normal(n, rng):
    return rng.normal(size=n)


def _uneven_codes(n, rng):
    """A converter whose codes have unequal widths and heights."""
    edges = np.cumsum(rng.uniform(0.3, 2.2, 12)) - 7.5
    return np.cumsum(rng.uniform(0.4, 1.6, 13))[np.searchsorted(edges, rng.normal(size=n))]


def _dice(n, rng):
    return rng.integers(0, rng.integers(2, 7), n) * 1.0


def _coin(n, rng):
    return (rng.random(n) < rng.uniform(0.2, 0.8)) + rng.choice([0, 0.1]) * rng.normal(size=n)


def _chi_square(n, rng):
    return rng.chisquare(rng.integers(2, 9), n)


def _rayleigh(n, rng):
    return np.hypot(*rng.normal(size=(2, n)))


def _laplace(n, rng):
    return rng.laplace(size=n)


def _aliased_tone(n, rng):
    return np.sin(rng.uniform(0, 2 * np.pi, n))


DISTRIBUTIONS = (
    _normal, _uneven_codes, _dice, _coin, _chi_square, _rayleigh, _laplace, _aliased_tone
)  # fmt: skip


def _octaves(n, rng):
    """Pink noise by Voss's method."""
    rows = [np.repeat(rng.normal(size=(n >> k) + 2), 1 << k) for k in range(rng.integers(5, 11))]
    return sum(row[(1 << k) // 3 :][:n] for k, row in enumerate(rows))


def _chebyshev(n, rng):
    filtered = lfilter(*cheby1(rng.integers(2, 7), 1, rng.uniform(0.15, 0.8)), rng.normal(size=n))
    return filtered + 10 ** rng.uniform(-3, -1) * rng.normal(size=n)


def _decimator(n, rng):
    return lfilter(firwin(63, rng.uniform(0.4, 0.9)), 1, lfilter([1], [1, -0.6], _normal(n, rng)))


def _shot(n, rng):
    """Pulses that pile up in a detector's amplifier."""
    pulses = rng.poisson(rng.uniform(0.5, 4), n) * 1.0
    return lfilter([1], [1, -rng.uniform(0.3, 0.8)], pulses) + 0.2 * rng.normal(size=n)


def _band_pass(n, rng):
    low = rng.uniform(0.03, 0.3)
    band = lfilter(*butter(2, [low, 2.5 * low], "bandpass"), rng.normal(size=n))
    return band + rng.uniform(0.03, 0.3) * rng.normal(size=n)


COLOURS = (_octaves, _chebyshev, _decimator, _shot, _band_pass)


def _lag_doubling(n, rng):
    """A correlator averages ever longer as its lag grows."""
    return 2.0 ** -(np.arange(n) * rng.integers(6, 20) // n / 2)


def _range_squared(n, rng):
    return (np.arange(n) / n + rng.uniform(0.02, 0.1)) ** 2


def _gusts(n, rng):
    wind = gaussian_filter1d(rng.normal(size=n), rng.uniform(8, 40))
    return 1 + np.maximum(wind / wind.std(), 0) * rng.uniform(0.7, 2)


def _lamp(n, rng):
    """An absorbance is noisy where the lamp is dim."""
    return np.exp(np.linspace(-rng.uniform(0.5, 2), rng.uniform(0.5, 2), n) ** 2)


ENVELOPES = (_lag_doubling, _range_squared, _gusts, _lamp)


def draw_noise(n, rng):
    """Return a name, a long stationary noise of unit variance, and the sd of each of n samples."""
    kind, length = rng.integers(3), max(n, 8192)
    make = rng.choice([DISTRIBUTIONS, COLOURS, (_normal,)][kind])
    noise, name, sd = make(length + 200, rng)[200:], make.__name__, np.ones(n)
    if kind == 2:
        envelope = rng.choice(ENVELOPES)
        name, sd = envelope.__name__, envelope(n, rng)
    return name[1:], (noise - noise.mean()) / noise.std(), sd / np.sqrt(np.mean(sd**2))


def absorption(n, rng):
    """Sunlight or a gas cell, seen through a slit."""
    fine = np.zeros(8 * n)
    count = int(n * rng.uniform(0.1, 0.6))
    np.add.at(fine, rng.integers(8 * n, size=count), rng.pareto(1.3, count))
    passed = np.exp(-gaussian_filter1d(fine, 2))
    return gaussian_filter1d(passed, 8 * rng.uniform(0.9, 3))[::8] * np.linspace(1, 2, n)


def impact(n, rng):
    """A knock that excites many modes of a quiet structure."""
    t = np.maximum(np.arange(n) - rng.integers(n // 8, n // 2), 0)
    modes = rng.uniform(0.05, 3, (rng.integers(10, 80), 1))
    decays = np.exp(-t / (n * rng.uniform(0.02, 0.1) * rng.uniform(0.5, 1, modes.shape)))
    return rng.normal(size=len(modes)) @ (np.sin(modes * t) * decays)


def serial_line(n, rng):
    symbols = rng.integers(0, rng.choice([2, 4]), n)
    return symbols[(np.arange(n) / rng.uniform(3, 30)).astype(int)] * 1.0


def mass_peaks(n, rng):
    """A peak at every whole mass, over several decades of height."""
    sticks, spacing = np.zeros(n), rng.integers(8, 25)
    sticks[::spacing] = rng.lognormal(0, rng.uniform(0.7, 2), len(sticks[::spacing]))
    return gaussian_filter1d(sticks, spacing / rng.uniform(5, 8))


SIGNALS = (absorption, impact, serial_line, mass_peaks)
