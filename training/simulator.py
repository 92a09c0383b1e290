"""Draw synthetic recordings together with the true description of their noise.

This is the prior under which caravan infers the noise. Nothing may be signal in one place and noise
in another: independent, stationary values are always noise, whatever their distribution. When a
real recording is misjudged, add what it has in common with others of its kind here, and train
again.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft
from scipy.interpolate import CubicSpline

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.noise.network.architecture import VARIANCE_KINDS
from caravan_cli.stages.noise.network.features import BAND_EDGES, Gridded, on_grid
from training import noises
from training.draws import chance, filtered, log_uniform, one_of, weighted
from training.signals import draw_resolved_signal, draw_signal

CONSTANT, FOLLOWS_SIGNAL, OTHER = range(len(VARIANCE_KINDS))
_FREQUENCIES = (np.arange(1024) + 0.5) / 2048
_BAND_STARTS = np.searchsorted(_FREQUENCIES, BAND_EDGES[:-1])
_BAND_SIZES = np.diff(np.r_[_BAND_STARTS, len(_FREQUENCIES)])
_DEEPEST_PSD = 1e-3  # of its mean; noise below this does not matter to a fit
_LEAST_VARIANCE = 1e-6  # of its mean


@dataclass(frozen=True)
class Example:
    """A recording. The noise's power at a sample and a knot is `variance` times `psd`."""

    signal: Floats
    noise: Floats
    variance: Floats  # at each sample
    psd: Floats  # at each knot
    variance_kind: int = CONSTANT
    quantisation_step: float = 0.0  # the step to which the values are rounded

    @property
    def is_white(self) -> bool:
        return not np.ptp(self.psd)

    @property
    def observed(self) -> Floats:
        values = self.signal + self.noise
        return (
            np.rint(values / self.quantisation_step) * self.quantisation_step
            if self.quantisation_step
            else values
        )


def draw_recording(rng: Generator, n: int, resolution: float = 0.0) -> tuple[Example, Gridded]:
    """Draw an example of n samples, and what an instrument would keep of it.

    With a `resolution`, no feature of the signal is much narrower than that many samples.
    """
    while True:
        example = _draw_example(rng, n, resolution)
        gridded = _observe(rng, example)
        if np.count_nonzero(gridded.differences[1]) >= 4:
            return example, gridded


def _draw_example(rng: Generator, n: int, resolution: float) -> Example:
    kind = weighted(rng, {"additive": 0.885, "counts": 0.07, "held": 0.025, "staircase": 0.02})
    signal = draw_resolved_signal(rng, n, resolution) if resolution else draw_signal(rng, n)
    if kind == "held":
        return _held(rng, signal)
    if kind == "counts":
        return _counts(rng, signal)
    if kind == "staircase":
        sd = log_uniform(rng, 1e-4, 0.1)
        noise = sd * rng.standard_normal(n)
        plain = Example(signal, noise, np.full(n, sd**2), np.ones(len(_BAND_SIZES)))
        return _rounded(plain, log_uniform(rng, max(3 * sd, 0.01), 0.7))
    example = _with_additive_noise(rng, signal)
    sd = np.sqrt(example.variance)
    if chance(rng, 0.03 if resolution else 0.1):
        scale = one_of(rng, sd, np.quantile(sd, 0.2))
        example = replace(example, signal=example.signal + _spikes(rng, n) * scale)
    if chance(rng, 0.1):
        example = replace(example, signal=example.signal + _pickup(rng, n) * np.median(sd))
    if chance(rng, 0.14):
        example = _rounded(example, float(np.median(sd)) * log_uniform(rng, 0.1, 3))
    return example


def _draw_snr(rng: Generator) -> float:
    """Draw the signal's standard deviation over the noise's."""
    ranges = {(0.02, 0.7): 0.06, (0.7, 50.0): 0.72, (50.0, 1e3): 0.15, (1e3, 1e5): 0.07}
    return log_uniform(rng, *weighted(rng, ranges))


def _with_additive_noise(rng: Generator, signal: Floats) -> Example:
    n, psd = len(signal), np.ones(len(_FREQUENCIES))
    colour = weighted(rng, {"white": 0.47, "source": 0.24, "filter": 0.2, "both": 0.09})
    if colour in ("source", "both"):
        psd = noises.draw_source(rng)(_FREQUENCIES)
    if colour in ("filter", "both"):
        response = noises.draw_filter(rng)(_FREQUENCIES)
        psd = psd * response
        if chance(rng, 0.5):  # the signal went through the filter too
            signal = filtered(signal, lambda f: np.sqrt(np.interp(f, _FREQUENCIES, response)))
    if colour != "white" and chance(rng, 0.5):
        psd = psd * noises.draw_ripple(rng)(_FREQUENCIES)
    psd = psd / psd.mean()

    kind = weighted(rng, {CONSTANT: 0.68, FOLLOWS_SIGNAL: 0.14, OTHER: 0.18})
    variance = np.ones(n)
    if kind == FOLLOWS_SIGNAL:
        variance = noises.above_floor(rng, signal)
    elif kind == OTHER:
        variance = noises.draw_changing_variance(rng, signal)
    variance = np.maximum(variance / variance.mean(), _LEAST_VARIANCE) / _draw_snr(rng) ** 2

    if colour == "white":
        noise = noises.draw_independent(rng, n)
    else:
        size = next_fast_len(n + 512, real=True)
        gains = np.sqrt(np.interp(np.arange(size // 2 + 1) / size, _FREQUENCIES, psd))
        noise = irfft(rfft(noises.draw_innovations(rng, size)) * gains, size)[:n]
    return Example(signal, noise * np.sqrt(variance), variance, _at_knots(psd), kind)


def _at_knots(psd: Floats) -> Floats:
    return np.maximum(np.add.reduceat(psd, _BAND_STARTS) / _BAND_SIZES, _DEEPEST_PSD)


def _counts(rng: Generator, signal: Floats) -> Example:
    shape = noises.above_floor(rng, signal)
    rate = shape / shape.mean() * log_uniform(rng, 0.1, 3e4)
    variance = np.maximum(rate, 1e-4 * rate.mean())
    noise = rng.poisson(rate) - rate
    return Example(
        rate, noise, variance, np.ones(len(_BAND_SIZES)), FOLLOWS_SIGNAL, quantisation_step=1.0
    )


def _held(rng: Generator, signal: Floats) -> Example:
    """A logger that outruns its sensor repeats each value, or interpolates between them."""
    factor = one_of(rng, 2, 2, 2, 3, 4, 5, 8)
    n, sd = len(signal), 1 / log_uniform(rng, 1, 100)
    slow, t = (
        sd * rng.standard_normal(n // factor + 2),
        (np.arange(n) + rng.integers(factor)) / factor,
    )
    response = (np.sinc(factor * _FREQUENCIES) / np.sinc(_FREQUENCIES)) ** 2
    if chance(rng, 0.3):
        noise, response = np.interp(t, np.arange(len(slow)), slow), response**2
    else:
        noise = slow[t.astype(int)]
        if chance(rng, 0.5):
            signal = signal[np.searchsorted(t, np.floor(t))]
    return Example(signal, noise, np.full(n, sd**2), _at_knots(factor * response))


def _spikes(rng: Generator, n: int) -> Floats:
    """Draw a few cosmic rays or hot pixels, in noise standard deviations.

    They count as signal, since a narrow line looks the same. `--despike` removes them.
    """
    spikes, count = np.zeros(n), int(log_uniform(rng, 1, n / 30))
    signs = one_of(rng, np.ones(count), np.sign(rng.random(count) - 0.5))
    spikes[rng.integers(n, size=count)] = signs * 6 * 100 ** rng.random(count) ** 2
    return np.convolve(spikes, rng.uniform(0.3, 1, one_of(rng, 1, 1, 2, 3)), "same")


def _pickup(rng: Generator, n: int) -> Floats:
    """Draw faint tones, in noise standard deviations. Like all tones, they count as signal."""
    count = one_of(rng, 1, 1, 2, 3, 6)
    cycles = np.outer(rng.uniform(0.02, 0.5, count), np.arange(n)) + rng.random((count, 1))
    return np.asarray(0.03 * 50 ** rng.random(count) @ np.cos(2 * np.pi * cycles))


def _rounded(example: Example, quantisation_step: float) -> Example:
    """Round the values. The rounding error counts as white noise."""
    rounding = quantisation_step**2 / 12
    share = rounding / (rounding + float(np.median(example.variance)))
    psd = example.psd if example.is_white else (1 - share) * example.psd + share
    return replace(
        example, variance=example.variance + rounding, psd=psd, quantisation_step=quantisation_step
    )


def _observe(rng: Generator, example: Example) -> Gridded:
    """Lose some samples, weigh them unequally, or take them at random times."""
    values, n = example.observed, len(example.signal)
    kind = weighted(rng, {"whole": 0.83, "gaps": 0.11, "weights": 0.025, "random": 0.035})
    is_plain = example.is_white and not example.quantisation_step
    if kind == "gaps" and n >= 12:
        is_kept = rng.random(n) > one_of(rng, rng.uniform(0, 0.65), log_uniform(rng, 0.003, 0.3))
        if chance(rng, 0.4):
            is_kept = np.repeat(is_kept, rng.integers(2, 17))[:n]
        is_kept[[0, -1]] = True
        if is_kept.sum() >= 8:
            return on_grid(values[is_kept], np.flatnonzero(is_kept).astype(np.float64))
    if kind == "weights" and is_plain:
        logs = np.repeat(rng.normal(0, rng.uniform(0.2, 1.2), n), one_of(rng, 1, 1, 8, 40))[:n]
        precision = np.exp(logs - logs.mean())
        return on_grid(example.signal + example.noise / np.sqrt(precision), precision=precision)
    if kind == "random" and is_plain:
        places = np.r_[0, np.cumsum(rng.gamma(one_of(rng, 1, 1, 3), size=n - 1) + 1e-3)]
        places *= (n - 1) / places[-1]
        unit = example.noise / np.sqrt(example.variance)
        sd = np.sqrt(np.interp(places, np.arange(n), example.variance))
        return on_grid(CubicSpline(np.arange(n), example.signal)(places) + sd * unit, places)
    return on_grid(values)
