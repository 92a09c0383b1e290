"""Random synthetic signals of many kinds, so that nothing is tuned to the four classic ones."""

import numpy as np


def peaks(t, rng):
    total = np.zeros(len(t))
    for _ in range(rng.integers(3, 15)):
        z = (t - rng.uniform(0.03, 0.97)) / 10 ** rng.uniform(-2.7, -1.5)
        shape = 1 / (1 + z**2) if rng.random() < 0.5 else np.exp(-np.minimum(z**2 / 2, 50))
        total += rng.uniform(0.2, 1) * shape
    return total


def steps(t, rng):
    edges = np.sort(rng.uniform(0.03, 0.97, rng.integers(3, 20)))
    return rng.normal(size=len(edges) + 1)[np.searchsorted(edges, t)]


def decays(t, rng):
    total = np.zeros(len(t))
    for _ in range(rng.integers(1, 6)):
        since = np.maximum(t - rng.uniform(0, 0.85), 0)
        ringing = np.cos(2 * np.pi * since * rng.choice([0, rng.uniform(5, 40)]))
        total += (
            rng.uniform(0.4, 1) * (since > 0) * np.exp(-since / rng.uniform(0.02, 0.2)) * ringing
        )
    return total


def chirp(t, rng):
    power = rng.uniform(1.5, 3)
    cycles = rng.uniform(6, min(len(t) / 6 / power, 80))
    return np.sin(2 * np.pi * cycles * t**power + rng.uniform(0, 6)) * (
        1 + rng.uniform(-0.8, 1) * t
    )


def kinks(t, rng):
    knots = np.sort(np.r_[0, 1, rng.uniform(0, 1, rng.integers(3, 12))])
    return np.interp(t, knots, rng.normal(size=len(knots)))


def smooth(t, rng):
    return sum(
        np.sin(2 * np.pi * rng.uniform(0.3, 1.5) * k * t + rng.uniform(0, 6)) / k for k in (1, 2, 4)
    )


def heartbeat(t, rng):
    phase = (t * rng.uniform(2, max(min(len(t) / 120, 20), 3)) + rng.random()) % 1
    waves = (
        (0.2, 0.03, 0.15),
        (0.37, 0.008, -0.15),
        (0.4, 0.01, 1),
        (0.43, 0.01, -0.25),
        (0.68, 0.05, 0.3),
    )
    return sum(h * np.exp(-np.minimum(((phase - at) / w) ** 2 / 2, 50)) for at, w, h in waves)


def mixture(t, rng):
    parts = [
        make(t, rng) for make in rng.choice([peaks, steps, decays, smooth, kinks], 2, replace=False)
    ]
    return sum(part / part.std() for part in parts)


def flat(t, rng):
    return np.zeros(len(t))


KINDS = {
    make.__name__: make
    for make in (peaks, steps, decays, chirp, kinks, smooth, heartbeat, mixture, flat)
}


def random_signal(kind, n, rng):
    values = KINDS[kind](np.arange(1, n + 1) / n, rng)
    return values / (values.std(ddof=1) or 1.0)
