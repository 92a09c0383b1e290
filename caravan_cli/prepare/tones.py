"""Steady tones: finding them in a recording, and fitting those of a blank to a signal."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from caravan_cli.base.arrays import Complexes, Floats
from caravan_cli.transforms.convolve import moving_mean

_LOOKED_AT, _FEWEST_CYCLES, _MOST = 8192, 12, 12
_BLOCK = 24  # bins whose median is the floor
_ODDS = 7.0  # nats, against the highest bin of bare noise
_FINE = 8  # frequencies tried to a bin
_WANDER = 0.002  # of its frequency, by which a tone may have moved since the blank
_TERMS, _MOST_TERMS = 3, 16  # of the polynomial that a tone's amplitude and phase follow
_STANDS_OUT = 4.0  # times the power around the tone, which each further term must explain
_LOUDER = 4.0  # times its amplitude in the blank, past which a tone is the signal's own


@dataclass(frozen=True)
class Tone:
    frequency: float  # in cycles per sample
    amplitude: float


def find_tones(x: Floats) -> list[Tone]:
    """The loudest first. Each is narrow, and about as loud in every quarter of x."""
    x = _middle(x)
    n, taper = len(x), np.hanning(len(x))
    if n < 8 * _BLOCK:
        return []
    x = x - moving_mean(x, 2 * n // _FEWEST_CYCLES)
    power = np.abs(np.fft.rfft(x * taper)) ** 2
    blocks = np.sort(power[: len(power) // _BLOCK * _BLOCK].reshape(-1, _BLOCK), axis=1)
    floors = np.pad(blocks[:, _BLOCK // 2] / np.log(2), (1, 2), "edge")
    floors = np.maximum(floors[1:-1], np.maximum(floors[:-2], floors[2:]))
    is_tall = power > (np.log(n / 2) + _ODDS) * np.repeat(floors, _BLOCK)[: len(power)]
    is_tall[:_FEWEST_CYCLES] = False
    tall, tones, t = np.flatnonzero(is_tall), list[Tone](), np.arange(n, dtype=np.float64)
    tops = [
        at
        for at in tall[np.argsort(-power[tall])][: 8 * _MOST]
        if power[at] >= power[at - 3 : at + 4].max()
    ]
    for at in tops[:_MOST]:
        frequency = _sharpened(x * taper, t, at / n, 1 / n)
        turned = (x * np.exp(-2j * np.pi * frequency * t))[: n // 4 * 4].reshape(4, -1)
        quarters = 4 * np.abs(turned @ np.hanning(n // 4)) / (n // 4)
        if quarters.min() > quarters.max() / 3:
            tones.append(Tone(frequency, float(quarters.mean())))
    return tones


def kept_tones(observed: Floats, estimate: Floats) -> list[Tone]:
    """Those of which the estimate has more than a quarter."""
    tones, estimate = find_tones(observed), _middle(estimate)
    tapered = (estimate - estimate.mean()) * np.hanning(len(estimate)) * 4 / len(estimate)
    turns = -2j * np.pi * np.arange(len(estimate))
    return [
        tone for tone in tones if abs(tapered @ np.exp(turns * tone.frequency)) > tone.amplitude / 4
    ]


def fit_tones(
    t: Floats, values: Floats, precision: Floats, tones: list[Tone]
) -> tuple[Floats, list[Tone]]:
    """Their sum at the times of a short stretch, and those that were too loud to be part of it."""
    wave, louder = np.zeros(len(t)), list[Tone]()
    if np.count_nonzero(precision) < 4 * _TERMS * len(tones):
        return wave, louder
    t, precision = t - t[0], precision / precision.max() + 1e-9
    for tone in tones:
        reach, rest = max(round(1 / tone.frequency), 2), values - values[0] - wave
        # Sharp features are loud at every frequency, so the tone is read between them.
        power = moving_mean(precision * _quick(rest, precision, reach) ** 2, reach + 16)
        weights = precision / np.maximum(power / (2 * np.quantile(power, 0.25) or np.inf), 1)
        rest, spread = _quick(rest, weights, reach), _WANDER * tone.frequency + 0.25 / t[-1]
        phase = 2 * np.pi * t * _sharpened(weights * rest, t, tone.frequency, spread)
        slow = legvander(2 * t / t[-1] - 1, _terms(weights * rest * np.exp(1j * phase)) - 1)
        waves = np.hstack([slow * np.cos(phase)[:, None], slow * np.sin(phase)[:, None]])
        design, root = np.apply_along_axis(_quick, 0, waves, weights, reach), np.sqrt(weights)
        own = waves @ np.linalg.lstsq(design * root[:, None], rest * root, rcond=0.01)[0]
        if np.sqrt(2 * np.average(own**2, weights=precision)) > _LOUDER * tone.amplitude:
            louder.append(tone)
        else:
            wave += own
    return wave, louder


def _terms(turned: Complexes) -> int:
    """As many as stand out of the tone's surroundings: more if it slips, as at a lost sample."""
    most = max(min(_MOST_TERMS, len(turned) // 16), _TERMS)
    gains = np.abs(np.fft.fft(np.r_[turned, turned[::-1]])[: 4 * most]) ** 2
    net = np.cumsum(gains[:most] - _STANDS_OUT * gains[most:].mean())
    return _TERMS + int(net[_TERMS - 1 :].argmax())


def _quick(values: Floats, weights: Floats, reach: int) -> Floats:
    """Without the slow signal, which would leak in at the ends."""
    return values - moving_mean(weights * values, reach) / moving_mean(weights, reach)


def _middle(x: Floats) -> Floats:
    return x[max(len(x) - _LOOKED_AT, 0) // 2 :][:_LOOKED_AT]


def _sharpened(x: Floats, t: Floats, frequency: float, spread: float) -> float:
    """The loudest frequency within this much of the given one."""
    count = int(_FINE * spread * t[-1]) + 1
    turned, step = (
        x * np.exp(-2j * np.pi * (frequency - spread) * t),
        np.exp(-2j * np.pi * spread / count * t),
    )
    sizes = []
    for _ in range(2 * count + 1):
        sizes.append(abs(turned.sum()))
        turned *= step
    return min(frequency + spread * (int(np.argmax(sizes)) / count - 1), 0.5)
