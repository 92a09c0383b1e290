"""The prior for the noise: its spectrum, its variance along the signal, and its distribution."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import bessel, savgol_coeffs

from caravan_cli.base.arrays import Floats
from training.draws import chance, filtered, log_uniform, modulation, one_of, standardised, weighted

Spectrum = Callable[[Floats], Floats]  # a power as a function of cycles per sample

_SOURCES = {
    "flicker": 0.19,
    "pink": 0.17,
    "ar1": 0.23,
    "motion": 0.14,
    "blue": 0.09,
    "hump": 0.08,
    "resonant": 0.06,
    "shelf": 0.04,
}
_VARIANCES = {
    "slow": 0.24,
    "trend": 0.27,
    "ends": 0.12,
    "switch": 0.09,
    "bursts": 0.1,
    "relative": 0.14,
    "jitter": 0.04,
}


def flat(f: Floats) -> Floats:
    """The spectrum of white noise, and the response of no filter."""
    return np.ones(len(f))


def draw_source(rng: Generator) -> Spectrum:
    """Draw the spectrum of correlated noise where it arises."""
    kind = weighted(rng, _SOURCES)
    corner, floor = log_uniform(rng, 0.008, 0.3), log_uniform(rng, 1e-4, 0.3)
    slope, slowest = rng.uniform(0.5, 1.6), log_uniform(rng, 3e-4, 3e-3)
    pole = one_of(rng, rng.uniform(0.15, 0.9), rng.uniform(0.5, 0.96))
    sharpness, drift = log_uniform(rng, 0.8, 6), floor * corner / 10 * chance(rng, 0.4)
    knee, steepness = log_uniform(rng, 0.008, 0.08), rng.uniform(0.8, 2.2)
    resonance = log_uniform(rng, 0.5, 20) * chance(rng, 0.5)
    top, hollow = log_uniform(rng, 0.03, 0.3), log_uniform(rng, 0.01, 0.5)
    spectra: dict[str, Spectrum] = {
        "flicker": lambda f: 1 + (corner / 3 / (f + slowest)) ** slope,
        "pink": lambda f: (f + slowest / 3) ** -((slope + 2) / 3),
        "ar1": lambda f: 1 / (1 + pole**2 - 2 * pole * np.cos(2 * np.pi * f)) + floor**2,
        # The ground, a body or a fluid, which moves at random and may sway at one frequency.
        "motion": lambda f: (
            (1 + resonance / (1 + (3 * (f / knee - 1)) ** 2)) / (1 + (f / knee) ** 2) ** steepness
        ),
        "blue": lambda f: np.sin(np.pi * f) ** (2 * slope) + floor + drift / (f + slowest),
        # An amplifier's noise rises with the frequency, until its bandwidth ends.
        "hump": lambda f: (
            (hollow + (f / top) ** (1.5 * slope + 1)) / (1 + (f / top) ** (4 * steepness + 2))
            + floor**1.5
        ),
        "resonant": lambda f: (1 + (sharpness * (f / corner - 1)) ** 2) ** -2 + floor,
        "shelf": lambda f: 1 + 8 * slope * floor**0.3 / (1 + (f / corner) ** 2),
    }
    return spectra[kind]


def draw_filter(rng: Generator) -> Spectrum:
    """Draw the power response of an instrument's electronics or software."""
    kind = weighted(rng, {"low-pass": 0.35, "Bessel": 0.2, "smoother": 0.2, "apodised": 0.25})
    corner, floor = log_uniform(rng, 0.03, 0.49), log_uniform(rng, 1e-9, 0.05)
    if kind == "low-pass":
        order, coupling = one_of(rng, 1, 2, 2, 4, 4, 8, 20), log_uniform(rng, 1e-3, 0.03)
        coupling *= chance(rng, 0.12)  # AC coupling removes the lowest frequencies too
        warp = one_of(rng, lambda f: f, lambda f: np.tan(0.999 * np.pi * f))  # analogue or digital
        return lambda f: (
            (f * f + 1e-12) / (f * f + 1e-12 + coupling**2)
            / (1 + (warp(f) / warp(corner)) ** (2 * order))
            + floor
        )  # fmt: skip
    if kind == "Bessel":  # as in amplifiers for transients; what it lets through is aliased
        poles = np.roots(bessel(one_of(rng, 2, 4, 8), 1, analog=True, norm="mag")[1])
        return lambda f: (
            floor
            + sum(
                np.prod(np.abs(poles / (1j * alias[:, None] / corner - poles)) ** 2, axis=1)
                for alias in (f, 1 - f)
            )
        )
    if kind == "smoother":
        taps, lags = _smoother_taps(rng), np.arange(64)
        correlation = np.correlate(taps, taps, "full")[len(taps) - 1 :]
        cosines = correlation * np.where(lags[: len(taps)] > 0, 2, 1)
        return lambda f: np.abs(np.polynomial.chebyshev.chebval(np.cos(2 * np.pi * f), cosines))
    # A Fourier spectrum's noise has the square of the apodisation window as its own spectrum,
    # and zero filling leaves nothing above some fraction of the Nyquist frequency.
    edge = one_of(rng, 0.5, 0.25, 0.25, 0.125, rng.uniform(0.06, 0.5))
    decay = one_of(rng, 0.0, log_uniform(rng, 0.3, 14), log_uniform(rng, 0.3, 14))
    power = one_of(rng, 1, 1, 2)
    return lambda f: np.exp(-decay * (f / edge) ** power) * (f <= edge) + floor * 1e-3


def _smoother_taps(rng: Generator) -> Floats:
    width = int(log_uniform(rng, 2, 17))
    box = np.ones(width) / width
    kind = weighted(rng, {"box": 0.55, "triangle": 0.2, "savitzky-golay": 0.25})
    if kind == "savitzky-golay":
        return np.asarray(savgol_coeffs(2 * width + 3, one_of(rng, 2, 2, 4)))
    return np.convolve(box, box) if kind == "triangle" else box


def draw_ripple(rng: Generator) -> Spectrum:
    """Draw a smooth departure from the ideal spectrum (Bloomfield 1973)."""
    cosines = np.r_[
        0, rng.standard_normal(5) * log_uniform(rng, 0.03, 0.4) / np.arange(1, 6) ** 0.5
    ]
    return lambda f: np.exp(np.polynomial.chebyshev.chebval(np.cos(2 * np.pi * f), cosines))


def draw_independent(rng: Generator, n: int) -> Floats:
    """Draw white noise of unit variance. It is mostly normal, but may have any distribution."""
    families = {
        _normal: 0.69,
        _heavy_tailed: 0.07,
        _bounded: 0.04,
        _few_levels: 0.11,
        _skewed: 0.09,
    }
    return weighted(rng, families)(rng, n)


def draw_innovations(rng: Generator, n: int) -> Floats:
    """Draw the independent values of unit variance from which a filter makes correlated noise.

    Rare or discrete ones are left out, since those become transients or a logic signal.
    """
    if chance(rng, 0.05):  # many pulses pile up
        return standardised(rng.gamma(log_uniform(rng, 0.7, 8), size=n))
    return weighted(rng, {_normal: 0.88, _heavy_tailed: 0.08, _bounded: 0.04})(rng, n)


def _normal(rng: Generator, n: int) -> Floats:
    return rng.standard_normal(n)


def _heavy_tailed(rng: Generator, n: int) -> Floats:
    return standardised(rng.standard_t(log_uniform(rng, 3, 12), n))


def _bounded(rng: Generator, n: int) -> Floats:
    """Values that fill a range evenly, or gather at its two ends."""
    shape = one_of(rng, 1.0, log_uniform(rng, 0.2, 2))
    return standardised(rng.beta(shape, shape, n))


def _few_levels(rng: Generator, n: int) -> Floats:
    """The codes of a converter or a counter, which may be unevenly spaced, used and blurred."""
    count = one_of(rng, 2, 2, 3, 3, 4, 5, 7, 10, 16)
    levels = np.cumsum(np.exp(one_of(rng, 0.0, rng.random()) * rng.standard_normal(count)))
    bell = np.exp(-rng.uniform(0, 5) * np.linspace(-1, 1, count) ** 2)
    shares = rng.dirichlet(np.full(count, log_uniform(rng, 1, 30))) * bell
    # If nearly all values had one level, the others would be spikes.
    shares = 0.7 * shares / shares.sum() + 0.3 / count
    values = levels[np.searchsorted(np.cumsum(shares)[:-1], rng.random(n))]
    values = (values - shares @ levels) / np.sqrt(shares @ (levels - shares @ levels) ** 2)
    blur = log_uniform(rng, 0.01, 0.5) * chance(rng, 0.35)
    return np.asarray((values + blur * rng.standard_normal(n)) / np.hypot(1, blur))


def _skewed(rng: Generator, n: int) -> Floats:
    """Powers, their logarithms, values that are cut off at zero, and frequent dropouts."""
    normal = rng.standard_normal(n)
    values = one_of(
        rng,
        lambda: rng.gamma(log_uniform(rng, 0.6, 8), size=n),
        lambda: np.exp(rng.uniform(0.2, 0.8) * normal),
        lambda: np.log(rng.gamma(one_of(rng, 1, 2, 4), size=n) + 1e-12),
        lambda: np.maximum(normal, rng.uniform(-1.5, 0.5)),
        lambda: normal + (rng.random(n) < rng.uniform(0.12, 0.4)) * rng.gamma(3, 2, n),
    )()
    return one_of(rng, 1, 1, -1) * standardised(values)


def draw_changing_variance(rng: Generator, signal: Floats) -> Floats:
    """Draw a relative variance that is neither constant nor linear in the signal."""
    n, u = len(signal), np.arange(len(signal))[:: one_of(rng, 1, -1)] / len(signal)
    kind = weighted(rng, _VARIANCES)
    if kind == "slow":
        return modulation(rng, n, int(rng.integers(1, 9)), log_uniform(rng, 0.3, 2.5))
    if kind == "trend":
        stairs = one_of(rng, n, n, rng.integers(4, 30))  # a correlator doubles its lag in steps
        u = np.floor(u * stairs) / stairs
        power_law = (u + log_uniform(rng, 0.008, 0.5)) ** rng.uniform(-3, 4.5)
        return one_of(rng, power_law, np.exp(rng.uniform(1, 15) * u))
    if kind == "bursts":  # gusts or traffic, which raise the noise a few times over
        width = log_uniform(rng, 5, max(n / 20, 10))
        gusts = filtered(rng.standard_normal(n), lambda f: 1 / (1 + (6 * f * width) ** 4))
        excess = np.maximum(standardised(gusts) - rng.random(), 0)
        return np.asarray((1 + log_uniform(rng, 0.7, 3) * excess) ** 2)
    if kind == "ends":  # a detector loses sensitivity at the ends of its range
        fade = np.exp(-u / log_uniform(rng, 0.02, 0.2))
        fade += fade[::-1] * one_of(rng, 0.0, rng.random())
        return np.asarray((1 + log_uniform(rng, 1.5, 30) * fade) ** 2)
    if kind == "switch":  # a change of range, lamp or detector
        edges = np.sort(rng.random(rng.integers(1, 4)))
        return np.exp(rng.normal(0, 1.5, 4))[np.searchsorted(edges, u)]
    if kind == "jitter":  # noise in the timing shows where the signal is steep
        slopes = np.gradient(signal) ** 2
        return np.asarray(1 + log_uniform(rng, 3, 300) * slopes / (slopes.max() + 1e-100))
    return above_floor(rng, signal) ** 2 + log_uniform(rng, 1e-5, 0.03)


def above_floor(rng: Generator, signal: Floats) -> Floats:
    """Return the signal as an intensity between a random positive floor and about 1."""
    if (signal @ np.abs(signal) < 0) != chance(rng, 0.25):  # peaks mostly point to more intensity
        signal = -signal
    return np.asarray((signal - signal.min()) / (np.ptp(signal) or 1) + log_uniform(rng, 5e-4, 0.7))
