"""Random numbers, curves and filters that the signals and the noises share."""

import math
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft

from caravan_cli.base.arrays import Floats

Option = TypeVar("Option")


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform. An empty range gives `low`."""
    return float(low * max(high / low, 1) ** rng.random())


def chance(rng: Generator, probability: float) -> bool:
    """Return True with this probability."""
    return rng.random() < probability


def one_of(rng: Generator, *options: Option) -> Option:
    """Draw one of the options, all being equally likely."""
    return options[int(rng.random() * len(options))]


def weighted(rng: Generator, weights: Mapping[Option, float]) -> Option:
    """Draw a key with a probability in proportion to its value."""
    left = rng.random() * sum(weights.values())
    for option, weight in weights.items():
        left -= weight
        if left <= 0:
            return option
    return option


def standardised(x: Floats) -> Floats:
    """Return x with a mean of 0 and a variance of 1, or zeros if it is constant."""
    centred = x - x.sum() / len(x)
    spread = math.sqrt(centred @ centred / len(x))
    return centred / spread if spread > 1e-12 * abs(x[0]) + 1e-100 else 0 * x


def slow_curve(rng: Generator, n: int, wiggles: int) -> Floats:
    """Draw a smooth curve of about unit variance, with up to this many half periods."""
    orders = np.arange(1, wiggles + 1)
    amplitudes = rng.standard_normal(wiggles) * orders ** -rng.uniform(0, 2)
    angles = np.outer(orders, np.arange(n) * (rng.uniform(0.4, 1) * np.pi / n))
    waves = np.cos(angles + rng.uniform(0, 2 * np.pi, (wiggles, 1)))
    return np.asarray(amplitudes @ waves * math.sqrt(2 / (amplitudes @ amplitudes)))


def modulation(rng: Generator, n: int, wiggles: int, depth: float) -> Floats:
    """Draw a positive, slowly changing factor whose logarithm has about this spread."""
    points = min(n, 8 * wiggles + 32)
    coarse = np.exp(depth * slow_curve(rng, points, wiggles))
    return np.asarray(np.interp(np.arange(n) * (points - 1) / (n - 1), np.arange(points), coarse))


def filtered(x: Floats, response: Callable[[Floats], np.ndarray]) -> Floats:
    """Filter x, mirrored at its ends, by this function of the frequency in cycles per sample."""
    size = next_fast_len(2 * len(x), real=True)
    extended = np.concatenate([x, x[::-1], np.full(size - 2 * len(x), x[0])])
    gains = response(np.arange(size // 2 + 1) / size)
    return np.asarray(irfft(rfft(extended) * gains, size)[: len(x)])
