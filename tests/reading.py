"""What the tests of reading share: a way in, and synthetic signals to write."""

import numpy as np

from caravan_cli.base.source import Source
from caravan_cli.options.reading import ReadOptions
from caravan_cli.readers.recording import read_recording


def read(content, **options):
    raw = content if isinstance(content, bytes) else content.encode()
    return read_recording(Source("test", raw), ReadOptions(**options))


def values(content, **options):
    return [signal.values for signal in read(content, **options).signals]


def spectrum(n, seed=0, digits=3):
    """Two peaks on a baseline, with noise."""
    rng, x = np.random.default_rng([n, seed]), np.linspace(0, 1, n)
    peaks = sum(height * np.exp(-(((x - at) / 0.05) ** 2)) for at, height in ((0.3, 80), (0.7, 40)))
    return np.round(50 + peaks * rng.uniform(0.8, 1.2) + rng.normal(0, 2, n), digits)


def lines(*columns, mark=",", start=""):
    return "".join(start + mark.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def wrap(numbers, width, mark=" ", index=None):
    return "".join(
        (f"{index(at)}{mark}" if index else "")
        + mark.join(map(str, numbers[at : at + width]))
        + "\n"
        for at in range(0, len(numbers), width)
    )
