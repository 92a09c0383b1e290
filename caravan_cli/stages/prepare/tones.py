"""Find steady tones in a recording, and fit the tones of a blank to a signal.

`prepare.blank` uses this to subtract interference, and `check` to find the tones that were kept.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from caravan_cli.base.arrays import Complexes, Floats
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.stages.prepare.sinusoids import HighPass, fit_sinusoids

_MAX_SAMPLES = 8192  # Chosen: the most samples that are searched for tones.
_FEWEST_CYCLES = 12  # Tuned: the fewest cycles that make a tone.
_MAX_TONES = 12  # Chosen: the most tones that are fitted.
_BLOCK = 24  # Tuned: the periodogram bins whose median gives the noise floor.
_ODDS = 7.0  # Tuned: the log odds by which a tone must exceed the highest bin of pure noise.
_OVERSAMPLING = 8  # Chosen: the frequencies that are tried within each bin.
_WANDER = 0.002  # Tuned: the fraction by which a frequency may have changed since the blank.
_TERMS = 3  # Tuned: the fewest terms of the polynomial for a tone's amplitude and phase.
_MOST_TERMS = 16  # Tuned: the most such terms.
# Tuned: the multiple of the surrounding power that each further term must explain.
_STANDS_OUT = 4.0
# Tuned: a tone with this many times its amplitude in the blank belongs to the signal.
_LOUDER = 4.0
_VARIES = 1.5  # Chosen: the factor by which a tone may have grown since the blank.


@dataclass(frozen=True)
class Tone:
    """A sinusoid of constant frequency and amplitude."""

    frequency: float  # in cycles per sample
    amplitude: float


def find_tones(x: Floats, lowest: float = 0.0) -> list[Tone]:
    """Return the steady tones of evenly spaced samples, strongest first.

    A tone is a narrow peak in the periodogram that is about as strong in every quarter of `x`.
    Those with fewer than `lowest` cycles per sample are left out.
    """
    x = middle_of(x)
    n, taper = len(x), np.hanning(len(x))
    if n < 8 * _BLOCK:
        return []
    x = x - moving_mean(x, 2 * n // _FEWEST_CYCLES)
    power = np.abs(np.fft.rfft(x * taper)) ** 2
    blocks = np.sort(power[: len(power) // _BLOCK * _BLOCK].reshape(-1, _BLOCK), axis=1)
    floors = np.pad(blocks[:, _BLOCK // 2] / np.log(2), (1, 2), "edge")
    floors = np.maximum(floors[1:-1], np.maximum(floors[:-2], floors[2:]))
    is_tall = power > (np.log(n / 2) + _ODDS) * np.repeat(floors, _BLOCK)[: len(power)]
    is_tall[: max(_FEWEST_CYCLES, int(lowest * n) + 1)] = False
    tall, tones, t = np.flatnonzero(is_tall), list[Tone](), np.arange(n, dtype=np.float64)
    tops = [
        at
        for at in tall[np.argsort(-power[tall])][: 8 * _MAX_TONES]
        if power[at] >= power[at - 3 : at + 4].max()
    ]
    for at in tops[:_MAX_TONES]:
        frequency = _refined_frequency(x * taper, t, at / n, 1 / n)
        demodulated = (x * np.exp(-2j * np.pi * frequency * t))[: n // 4 * 4].reshape(4, -1)
        quarters = 4 * np.abs(demodulated @ np.hanning(n // 4)) / (n // 4)
        if quarters.min() > quarters.max() / 3:
            tones.append(Tone(frequency, float(quarters.mean())))
    return tones


def kept_tones(observed: Floats, estimate: Floats) -> list[Tone]:
    """Return the tones of `observed` that keep over a quarter of their amplitude in `estimate`."""
    tones, estimate = find_tones(observed), middle_of(estimate)
    tapered = (estimate - estimate.mean()) * np.hanning(len(estimate)) * 4 / len(estimate)
    turns = -2j * np.pi * np.arange(len(estimate))
    return [
        tone for tone in tones if abs(tapered @ np.exp(turns * tone.frequency)) > tone.amplitude / 4
    ]


def fit_tones(
    t: Floats, values: Floats, precision: Floats, tones: list[Tone]
) -> tuple[Floats, list[Tone]]:
    """Fit tones to a short segment by weighted least squares.

    Return their sum at the times `t`, and the tones that were left out because they are far
    stronger here than in the blank.
    """
    wave, louder = np.zeros(len(t)), list[Tone]()
    if np.count_nonzero(precision) < 4 * _TERMS * len(tones):
        return wave, louder
    t, precision = t - t[0], precision / precision.max() + 1e-9
    for tone in tones:
        reach, rest = max(round(1 / tone.frequency), 2), values - values[0] - wave
        # Sharp features have power at every frequency, so the tone is measured between them.
        power = moving_mean(precision * HighPass(precision, reach)(rest) ** 2, reach + 16)
        weights = precision / np.maximum(power / (2 * np.quantile(power, 0.25) or np.inf), 1)
        high_pass, spread = HighPass(weights, reach), _WANDER * tone.frequency + 0.25 / t[-1]
        fast = weights * high_pass(rest)
        phase = 2 * np.pi * t * _refined_frequency(fast, t, tone.frequency, spread)
        envelopes = legvander(2 * t / t[-1] - 1, _terms(fast * np.exp(1j * phase)) - 1)
        own = fit_sinusoids(rest, weights, phase[:, None], envelopes, high_pass, rcond=0.01)
        size = np.sqrt(2 * np.average(own**2, weights=precision))
        if size > _LOUDER * tone.amplitude:
            louder.append(tone)
        else:
            # Whatever exceeds the known size is signal or noise, so a Wiener gain removes it.
            wave += own * (1 if size < _VARIES * tone.amplitude else (tone.amplitude / size) ** 2)
    return wave, louder


def _terms(demodulated: Complexes) -> int:
    """Return how many polynomial terms a demodulated tone needs. A slip in its phase needs more."""
    most = max(min(_MOST_TERMS, len(demodulated) // 16), _TERMS)
    gains = np.abs(np.fft.fft(np.r_[demodulated, demodulated[::-1]])[: 4 * most]) ** 2
    net = np.cumsum(gains[:most] - _STANDS_OUT * gains[most:].mean())
    return _TERMS + int(net[_TERMS - 1 :].argmax())


def middle_of(x: Floats) -> Floats:
    """Return the middle of a long signal, or all of a short one."""
    return x[max(len(x) - _MAX_SAMPLES, 0) // 2 :][:_MAX_SAMPLES]


def _refined_frequency(x: Floats, t: Floats, frequency: float, spread: float) -> float:
    """Return the frequency of the greatest power within `spread` of `frequency`."""
    count = int(_OVERSAMPLING * spread * t[-1]) + 1
    demodulated = x * np.exp(-2j * np.pi * (frequency - spread) * t)
    step = np.exp(-2j * np.pi * spread / count * t)
    sizes = []
    for _ in range(2 * count + 1):
        sizes.append(abs(demodulated.sum()))
        demodulated *= step
    return min(frequency + spread * (int(np.argmax(sizes)) / count - 1), 0.5)
