"""The prior for noise-free signals: a sum of one to three components from several families.

Each family takes a generator and a length, and returns an array of any scale.
"""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from caravan_cli.base.arrays import Floats
from training.draws import (
    chance,
    filtered,
    log_uniform,
    modulation,
    one_of,
    slow_curve,
    standardised,
    weighted,
)


def draw_signal(rng: Generator, n: int) -> Floats:
    """Draw a signal with a mean of 0 and a variance of 1, unless it is constant."""
    # A stationary random process counts as signal only on its own. Beside others it is noise.
    if chance(rng, 0.015):
        return standardised(stationary(rng, n))
    total = np.zeros(n)
    for index in range(weighted(rng, {1: 0.45, 2: 0.38, 3: 0.17})):
        size = log_uniform(rng, 0.02, 3) if index else 1.0
        total += one_of(rng, size, size, -size) * standardised(weighted(rng, FAMILIES)(rng, n))
    if chance(rng, 0.03):  # saturation, as of strong absorption lines
        total = -np.exp(-standardised(total).clip(-5, 20) * rng.uniform(0.2, 1))
    return standardised(total)


def draw_resolved_signal(rng: Generator, n: int, resolution: float) -> Floats:
    """Draw a signal whose narrowest features are about this many samples wide, or wider."""
    # Users state the width with a margin, and sometimes overstate it.
    width = resolution * one_of(rng, log_uniform(rng, 0.5, 1.5), log_uniform(rng, 1, 3))
    stretch = max(width / 2, 1)
    coarse = draw_signal(rng, max(int(n / stretch) + 2, 8))
    places = rng.random() * (len(coarse) - 1 - (n - 1) / stretch) + np.arange(n) / stretch
    sd, order = width / 2.355, one_of(rng, 2, 2, 2, 1.4)
    return standardised(
        filtered(
            np.interp(places, np.arange(len(coarse)), coarse),
            lambda f: np.exp(-np.minimum((4.44 * f * sd) ** order, 60)),
        )
    )


def _events(rng: Generator, n: int, count: float, is_signed: bool = False) -> Floats:
    """Draw impulses that are scattered, clustered as in multiplets, or almost evenly spaced."""
    count = max(int(count), 1)
    layout = weighted(rng, {"scattered": 0.5, "clustered": 0.3, "even": 0.2})
    places = rng.random(count)
    if layout == "clustered":
        centres = rng.random(rng.integers(1, 7))
        places = rng.choice(centres, count) + log_uniform(rng, 0.005, 0.1) * rng.normal(size=count)
    elif layout == "even":
        places = (np.arange(count) + rng.random() + rng.uniform(0, 0.4) * places) / count
    heights = np.exp(log_uniform(rng, 0.1, 2) * rng.standard_normal(count))
    if is_signed:
        heights *= np.sign(rng.random(count) - 0.5)
    return np.asarray(np.bincount((places % 1 * n).astype(int) % n, heights, n), np.float64)


def _broadened(rng: Generator, impulses: Floats, width: float) -> Floats:
    """Give impulses a pseudo-Voigt shape, which may tail or be partly dispersive."""
    lorentzian = one_of(rng, 0.0, 1.0, rng.random())
    tail = width * log_uniform(rng, 0.3, 6) * chance(rng, 0.25)
    phase = np.exp(1j * one_of(rng, rng.normal(0, 0.1), rng.uniform(0, np.pi)) * chance(rng, 0.15))

    def response(f: Floats) -> np.ndarray:
        x = 2 * np.pi * f * width
        shape = lorentzian * np.exp(-x) + (1 - lorentzian) * np.exp(-np.minimum(x * x / 2, 60))
        return np.asarray(phase * shape / (1 + 2j * np.pi * f * tail))

    return filtered(impulses, response)


def peaks(rng: Generator, n: int) -> Floats:
    """Spectra and chromatograms with resolved lines of one or two widths."""
    width = log_uniform(rng, 0.5, n / 15)
    total = _broadened(rng, _events(rng, n, log_uniform(rng, 1, n / width / 5)), width)
    if chance(rng, 0.5):
        width *= log_uniform(rng, 1, 6)
        wider = _broadened(rng, _events(rng, n, log_uniform(rng, 1, n / width / 5)), width)
        total += log_uniform(rng, 0.3, 10) * wider
    return total


def crowded_lines(rng: Generator, n: int) -> Floats:
    """Lines so close that no baseline shows between them, as in gas spectra and combs."""
    width = log_uniform(rng, 0.6, max(n / 100, 2))
    lines = _broadened(rng, _events(rng, n, n / width * rng.uniform(0.08, 0.6)), width)
    return lines * modulation(rng, n, 5, rng.uniform(0, 1)) if chance(rng, 0.5) else lines


def absorption(rng: Generator, n: int) -> Floats:
    """A continuum with so many lines that a spectrometer blends them, as in sunlight."""
    count = int(n * log_uniform(rng, 0.05, 1)) + 1
    strengths = rng.lognormal(rng.uniform(-4, -1), rng.uniform(0.8, 2), count)
    depths = np.asarray(np.bincount(rng.integers(n, size=count), strengths, n), np.float64)
    depths += _broadened(rng, depths, log_uniform(rng, 1, 10)).clip(0) * rng.random()
    slit = log_uniform(rng, 0.8, max(n / 200, 3))
    seen = filtered(np.exp(-depths), lambda f: np.exp(-np.minimum(20 * (f * slit) ** 2, 60)))
    return seen * modulation(rng, n, 4, rng.uniform(0, 0.7))


def steps(rng: Generator, n: int) -> Floats:
    """Steps, ramps and rounded edges."""
    jumps = np.cumsum(_events(rng, n, log_uniform(rng, 1, n / 6), is_signed=True))
    kind = weighted(rng, {"sharp": 0.5, "ramps": 0.2, "rounded": 0.3})
    if kind == "ramps":
        return np.cumsum(jumps - jumps.mean())
    return _broadened(rng, jumps, log_uniform(rng, 0.5, n / 30)) if kind == "rounded" else jumps


def transients(rng: Generator, n: int) -> Floats:
    """Sudden onsets that decay, ring, or end as rectangular pulses."""
    onsets = _events(rng, n, log_uniform(rng, 1, n / 20), is_signed=chance(rng, 0.2))
    if chance(rng, 0.3):
        onsets[0] += log_uniform(rng, 1, 30)
    length = log_uniform(rng, 1.5, n / 3)
    pole, kind = np.exp(-1 / length), weighted(rng, {"decay": 0.5, "ring": 0.25, "pulse": 0.25})
    if kind == "pulse":
        area = np.cumsum(onsets)
        return np.asarray(area - np.concatenate([np.zeros(int(length)), area])[:n])
    if kind == "ring":
        turn = 2 * np.pi * log_uniform(rng, 0.3 / length, 0.45)
        return np.asarray(lfilter([1], [1, -2 * pole * np.cos(turn), pole**2], onsets))
    rise = rng.uniform(0, 0.9) * pole * chance(rng, 0.5)
    return np.asarray(lfilter([1], [1, -pole - rise, pole * rise], onsets))


def logic(rng: Generator, n: int) -> Floats:
    """Digital signals with two or more levels, and pulse-width modulation."""
    period = log_uniform(rng, 2, n / 5)  # with a new level at every sample, it would be noise
    clock = np.arange(n) / period + rng.random()
    if period > 3 and chance(rng, 0.35):
        duty = rng.uniform(0.1, 0.9) + rng.uniform(0, 0.25) * slow_curve(rng, n, 6)
        x = 1.0 * (clock % 1 < duty)
    else:
        x = 1.0 * rng.integers(0, one_of(rng, 2, 2, 4, 64), int(clock[-1]) + 1)[clock.astype(int)]
    return np.asarray(lfilter([1], [1, -rng.uniform(0, 0.8)], x)) if chance(rng, 0.4) else x


def tones(rng: Generator, n: int) -> Floats:
    """Sinusoids that last or decay, such as beats between tones and free induction decays."""
    count, t = int(log_uniform(rng, 1, 20)), np.arange(n, dtype=np.float64)
    highest = one_of(rng, log_uniform(rng, 1 / n, 0.5), rng.uniform(0, 0.5))
    frequencies = highest * (1 - one_of(rng, 0.95, rng.random() ** 2) * rng.random((count, 1)))
    waves = np.cos(2 * np.pi * (frequencies * t + rng.random((count, 1))))
    total = np.exp(rng.standard_normal(count)) @ waves
    if chance(rng, 0.45):
        return np.asarray(total)
    start = one_of(rng, 0.0, 0.7 * n * rng.random())
    envelope = np.exp(-np.abs(t - start) / (n * log_uniform(rng, 0.02, 2)))
    return np.asarray(total * envelope * ((t >= start) | chance(rng, 0.4)))


def sweeps(rng: Generator, n: int) -> Floats:
    """One oscillation whose frequency and amplitude change: chirps, fringes and carriers."""
    u, highest = np.arange(1, n + 1) / n, log_uniform(rng, min(4 / n, 0.2), 0.5)
    shape = one_of(
        rng,
        lambda: u ** rng.uniform(0.5, 3) + rng.random() ** 3,
        lambda: (u + log_uniform(rng, 0.02, 0.3)) ** -2.0,
        lambda: modulation(rng, n, 12, log_uniform(rng, 0.01, 0.5)),
    )()
    phase = 2 * np.pi * (np.cumsum(highest * shape / shape.max()) + rng.random())
    wave = np.sin(phase) * modulation(rng, n, 10, one_of(rng, 0.0, rng.uniform(0, 1.2)))
    return np.asarray(wave[:: one_of(rng, 1, -1)])


def harmonics(rng: Generator, n: int) -> Floats:
    """Voiced speech and musical notes: a train of pulses through a few resonances."""
    period = log_uniform(rng, 6, min(n / 3, 200))
    cycles = np.cumsum(modulation(rng, n, 8, log_uniform(rng, 0.001, 0.1))) / period + rng.random()
    orders = np.arange(1, min(int(period / 2.2), 24) + 1)
    sizes = orders ** -rng.uniform(0, 2) * np.exp(rng.standard_normal(len(orders)))
    phases = rng.random((len(orders), 1)) * one_of(rng, 0.1, 1.0)
    angles = (2 * np.pi * (np.outer(orders, cycles) + phases)).astype(np.float32)
    envelope = modulation(rng, n, 6, one_of(rng, 0.05, rng.uniform(0, 1.5)))
    return np.asarray(sizes @ np.cos(angles) * envelope)


def beats(rng: Generator, n: int) -> Floats:
    """A waveform that repeats with some jitter: heartbeats, strides, saw and triangle waves."""
    period = log_uniform(rng, 4, n / 2)
    pace = modulation(rng, n, 12, one_of(rng, 0.0, rng.uniform(0, 0.12)))
    phase = (np.cumsum(pace) / period + rng.random()) % 1
    kind = weighted(rng, {"waves": 0.7, "saw": 0.15, "triangle": 0.15})
    if kind == "waves":
        wave = np.zeros(n)
        for _ in range(rng.integers(1, 6)):
            width = log_uniform(rng, max(0.006, 0.5 / period), 0.2)
            distance = ((phase - rng.random()) % 1 - 0.5) / width
            wave += rng.normal(0.4, 1) * np.exp(-np.minimum(distance**2 / 2, 60))
    else:
        wave = phase if kind == "saw" else np.interp(phase, [0, rng.random(), 1], [0, 1, 0])
    return wave * modulation(rng, n, 12, one_of(rng, 0.0, rng.uniform(0, 0.3)))


def bursts(rng: Generator, n: int) -> Floats:
    """Band-limited random motion that comes and goes: earthquakes, echoes and muscle activity."""
    centre, quality = log_uniform(rng, 0.005, 0.35), log_uniform(rng, 1, 30)
    motion = filtered(
        rng.standard_normal(n), lambda f: (1 + (quality * (f / centre - 1)) ** 2) ** -1.5
    )
    if chance(rng, 0.5):
        return motion * modulation(rng, n, 16, rng.uniform(1.1, 2.5))
    onsets = _events(rng, n, rng.integers(1, 7))
    return motion * _broadened(rng, onsets, log_uniform(rng, 3, n / 12))


def impacts(rng: Generator, n: int) -> Floats:
    """Broadband motion that starts at once and dies away: knocks, clicks and acoustic emission.

    The quiet before the first onset tells it from noise that fades along the signal.
    """
    onsets, count = np.zeros(n), one_of(rng, 1, 1, 2, 4)
    onsets[rng.integers(n // 16 + 1, n - n // 4, count)] = np.exp(rng.standard_normal(count))
    pole = np.exp(-1 / log_uniform(rng, 3, n / 7 / count))
    rise = pole * rng.random() ** 0.3 * chance(rng, 0.3)
    corner = log_uniform(rng, 0.1, 2)
    motion = filtered(rng.standard_normal(n), lambda f: (1 + (f / corner) ** 4) ** -0.5)
    return np.asarray(motion * lfilter([1], [1, -pole - rise, pole * rise], onsets))


def stationary(rng: Generator, n: int) -> Floats:
    """Band-limited random motion that lasts: brain waves, turbulence, swell and vibration."""
    corner, order = log_uniform(rng, 0.01, 0.25), one_of(rng, 2, 4, 4, 8)
    lowest = corner * rng.uniform(0.05, 0.8) * chance(rng, 0.4)
    return filtered(
        rng.standard_normal(n),
        lambda f: (1 + (f / corner) ** (2 * order) + (lowest / (f + 1e-6)) ** 4) ** -0.5,
    )


def random_walk(rng: Generator, n: int) -> Floats:
    """Brownian motion and its smoother or more intermittent relatives: weather, logs, prices."""
    increments = rng.standard_normal(n)
    if chance(rng, 0.25):
        increments = rng.standard_t(rng.uniform(1.5, 5), n)
    if chance(rng, 0.4):
        increments *= modulation(rng, n, 14, rng.uniform(0.3, 1.5))
    walk = np.cumsum(increments)
    if chance(rng, 0.45):
        return walk
    corner, power = log_uniform(rng, 0.5 / n, 0.2), rng.uniform(0, 1.6)
    return filtered(walk, lambda f: (1 + (f / corner) ** 2) ** (-power / 2))


def background(rng: Generator, n: int) -> Floats:
    """Smooth trends: lines, slow waves, exponentials, power laws and sigmoids."""
    u = np.arange(n) / n
    curve = one_of(
        rng,
        lambda: slow_curve(rng, n, int(log_uniform(rng, 1, min(n / 4, 24)))),
        lambda: np.exp(slow_curve(rng, n, 4)),
        lambda: np.exp(-u / log_uniform(rng, 0.02, 1)),
        lambda: (u + log_uniform(rng, 0.005, 0.3)) ** -rng.uniform(0.5, 3),
        lambda: np.tanh((u - rng.random()) / log_uniform(rng, 0.01, 0.5)),
        lambda: (u - rng.uniform(-1, 1)) ** rng.integers(1, 4),
    )()
    return np.asarray(curve[:: one_of(rng, 1, -1)])


FAMILIES = {
    peaks: 4.5,
    crowded_lines: 1.6,
    absorption: 1.2,
    steps: 1.6,
    transients: 1.5,
    logic: 1.3,
    tones: 2.0,
    sweeps: 1.0,
    harmonics: 0.9,
    beats: 2.2,
    bursts: 1.0,
    impacts: 0.7,
    random_walk: 2.2,
    background: 3.0,
}
