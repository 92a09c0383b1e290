"""Everyday synthetic signals and noises. They share no code with the network's simulator."""

import numpy as np
from scipy.signal import butter, lfilter, sawtooth, square


def sine(n, rng):
    return np.sin(2 * np.pi * np.arange(n) / rng.uniform(8, n + 8) + rng.uniform(0, 7))


def staircase(n, rng):
    edges = np.sort(rng.integers(1, n, rng.integers(1, max(n // 25, 2) + 1)))
    return rng.normal(size=len(edges) + 1)[np.searchsorted(edges, np.arange(n), "right")]


def pwm(n, rng):
    period = rng.uniform(8, max(n / 4, 10))
    return square(2 * np.pi * np.arange(n) / period + rng.uniform(0, 7), rng.uniform(0.2, 0.8))


def saw(n, rng):
    period = rng.uniform(6, max(n / 4, 10))
    return sawtooth(2 * np.pi * np.arange(n) / period + rng.uniform(0, 7), rng.choice([1, 0.5]))


def decay(n, rng):
    since = np.arange(n) - rng.choice([0, rng.integers(n // 3 + 1)])
    lifetime = np.exp(rng.uniform(np.log(2.5), np.log(n / 3)))
    return (since >= 0) * np.exp(-np.minimum(np.abs(since) / lifetime, 50))


def ring_down(n, rng):
    t = np.arange(n)
    return np.exp(-t / (n * rng.uniform(0.05, 0.5))) * np.cos(2 * np.pi * t / rng.uniform(6, 40))


def pulses(n, rng):
    x = np.zeros(n)
    for start in range(rng.integers(2, 8), n - 9, rng.integers(20, max(n // 3, 22))):
        x[start : start + rng.integers(5, 10)] = rng.uniform(0.5, 1)
    return x if x.any() else staircase(n, rng)


def transients(n, rng):
    onsets = np.zeros(n)
    count = rng.integers(1, n // 100 + 2)
    onsets[rng.integers(n - 4, size=count)] = rng.uniform(0.4, 1, count)
    return lfilter([1], [1, -np.exp(-1 / rng.uniform(3, 30))], onsets)


def peaks(n, rng):
    count = rng.integers(1, n // 40 + 2)
    widths = rng.uniform(1.7, max(n / 60, 3), count)
    z = (np.arange(n)[:, None] - rng.uniform(0, n, count)) / widths
    shapes = 1 / (1 + z**2 / 1.4) if rng.random() < 0.5 else np.exp(-np.minimum(z**2 / 2, 50))
    return shapes @ rng.uniform(0.2, 1, count)


def heartbeat(n, rng):
    phase = (np.arange(n) / rng.uniform(120, 400) + rng.uniform(0.3, 0.4)) % 1
    waves = (0.2, 0.03, 0.15), (0.4, 0.014, 1), (0.44, 0.014, -0.2), (0.68, 0.05, 0.3)
    return sum(h * np.exp(-np.minimum(((phase - at) / w) ** 2 / 2, 50)) for at, w, h in waves)


def trend(n, rng):
    return np.polyval(rng.normal(size=4), np.linspace(-1, 1, n))


def walk(n, rng):
    return np.cumsum(rng.normal(size=n))


SMOOTH_OR_SHARP = (
    sine, staircase, pwm, saw, decay, ring_down, pulses, transients, peaks, heartbeat, trend
)  # fmt: skip
SIGNALS = (*SMOOTH_OR_SHARP, walk)
NOISES = ("white", "white", "AR(1)", "filtered", "counts", "rounded")


def everyday_case(seed, signals=SIGNALS, noises=NOISES):
    """Return the names of the signal and the noise, the truth, and the observations."""
    rng = np.random.default_rng([31, seed])
    make, kind = signals[seed % len(signals)], noises[seed // len(signals) % len(noises)]
    n, snr = (np.exp(rng.uniform(*np.log(span))) for span in ((16, 2000), (2, 200)))
    truth = make(int(n), rng)
    truth, noise = snr * (truth - truth.min()) / (truth.std() or 1), rng.normal(size=int(n) + 200)
    if kind == "counts":
        truth = (truth + 0.1 * truth.mean()) * truth.mean() + 1
        return make.__name__, kind, truth, rng.poisson(truth) * 1.0
    if kind == "AR(1)":
        noise = lfilter([1], [1, -rng.uniform(0.4, 0.9)], noise)
    if kind == "filtered":
        noise = lfilter(*butter(rng.choice([2, 4]), rng.uniform(0.2, 0.7)), noise)
    observed = truth + noise[200:] / noise.std()
    if kind == "rounded":
        step = rng.uniform(1, 4)
        observed = np.rint(observed / step) * step
    return make.__name__, kind, truth, observed
