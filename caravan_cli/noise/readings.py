"""What the raw values tell before any transform: rounding, flat stretches, no noise at all."""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.transforms.filters import find_wavelet

_DEAD_RUN = 32  # this many equal values are padding or clipping, unless the data are rounded
_ENOUGH = 16  # events that make a pattern
_GLANCE, _STRETCHES = 1 << 16, 16


@dataclass(frozen=True)
class Readings:
    """The samples that show the noise."""

    values: Floats
    places: Integers | None  # their indices in the signal; None if they are all of it
    quantum: float  # the step to which they are visibly rounded, or 0
    count: float  # if they are whole multiples from 0 up, as counts are, of what; else 0
    sizes: Floats | None = None  # each one's variance over that of a single reading, if not 1

    @property
    def floor(self) -> float:
        """The deviation of the rounding error, below which no estimate of the noise may fall."""
        return self.quantum / 12**0.5

    @property
    def rows(self) -> Integers | slice:
        return slice(None) if self.places is None else self.places


def take_readings(x: Floats) -> Readings:
    """From a signal with NaN for missing values."""
    usable = ~np.isnan(x)
    values = x if usable.all() else x[usable]
    steps, quantum = np.diff(values), 0.0
    if np.count_nonzero(steps) < 0.9 * len(steps):
        changes = np.flatnonzero(steps)
        runs = np.diff(np.concatenate([[-1], changes, [len(steps)]]))
        quantum = _quantum(values, np.abs(steps[changes]), runs)
        live = np.repeat(runs < _DEAD_RUN, runs)
        if not quantum and len(changes) >= max(2 * _ENOUGH, live.sum() / 4):
            usable[usable] = live
            values = x[usable]
    return Readings(
        values,
        None if usable.all() else np.flatnonzero(usable),
        quantum,
        _count(values),
    )


def _excerpt(x: Floats, samples: int) -> Floats:
    """x, or if it is longer, that many samples in stretches from all over it."""
    if len(x) <= samples:
        return x
    size = samples // _STRETCHES
    starts = np.linspace(0, len(x) - size, _STRETCHES).astype(np.intp)
    return np.concatenate([x[start : start + size] for start in starts])


def _count(values: Floats) -> float:
    if values.min() >= 0:
        for unit in float(values[values > 0].min(initial=np.inf)), 1.0:
            multiples = values / unit
            if 0 < multiples.max() < 1e9 and np.abs(multiples - np.rint(multiples)).max() < 1e-3:
                return unit
    return 0.0


def _quantum(values: Floats, steps: Floats, runs: Integers) -> float:
    """Rounded data move by one smallest step, often, and at irregular times."""
    if len(steps) < _ENOUGH or len(np.unique(runs[1:-1])) < 3:
        return 0.0
    smallest = np.quantile(steps, 0.05)
    single = steps[(steps > 0.8 * smallest) & (steps < 1.25 * smallest)]
    if len(single) < max(_ENOUGH, len(steps) / 6):
        return 0.0
    quantum = float(np.median(single))
    # Two values alone are a logic signal, unless they flicker.
    return quantum if np.ptp(values) > 1.5 * quantum or _flickers(runs) else 0.0


def _flickers(runs: Integers) -> bool:
    """Return whether the runs of two alternating values are as irregular as noise makes them.

    Noise has no memory, so of runs whose mean length is m, at least about 1 in m has length 1.
    """
    is_memoryless = (np.mean(own == 1) * own.mean() > 0.25 for own in (runs[::2], runs[1::2]))
    return bool(np.median(runs) <= 4 and all(is_memoryless))


def level_stairs(x: Floats, quantum: float) -> Floats:
    """Turn the treads of a staircase into ramps, each value moving by under half a step.

    Where a slow signal is rounded, the error is a sawtooth too long to pass for noise. But a
    tread that is entered and left by one step the same way was crossed from edge to edge.
    """
    steps = np.diff(x)
    changes = np.flatnonzero(steps)
    single = np.abs(np.abs(steps[changes]) / quantum - 1) < 0.25
    rise = np.where(single, steps[changes], 0.0)
    slopes = np.concatenate([[0.0], np.where(rise[1:] * rise[:-1] > 0, rise[1:], 0.0), [0.0]])
    edges = np.concatenate([[0], changes + 1, [len(x)]])
    runs = np.diff(edges)
    along = (np.arange(len(x)) - np.repeat(edges[:-1], runs) + 0.5) / np.repeat(runs, runs) - 0.5
    ramped: Floats = x + np.repeat(slopes * (runs > 2), runs) * along
    return ramped


def is_noise_free(readings: Readings) -> bool:
    """Whether the finest level is mostly zero, or smooth where noise would change sign."""
    if readings.quantum:
        return False
    x = _excerpt(readings.values, _GLANCE)
    changes = np.count_nonzero(np.diff(x))
    if changes < 0.75 * len(x) and len(np.unique(x)) > max(2 * _ENOUGH, len(x) / 12):
        return False  # noisy readings, each written several times
    centred = x - np.median(x)
    rounding = 4e-16 * np.median(np.abs(x)) + 1e-11 * np.median(np.abs(centred))
    if np.median(np.abs(np.diff(centred, 2))) <= rounding:
        return True
    finest = np.convolve(centred, find_wavelet("la8").high, "valid")
    if len(finest) < 2 * _ENOUGH:
        return False
    middle = np.median(np.abs(finest))
    small = np.maximum(np.abs(finest[1:]), np.abs(finest[:-1])) <= middle
    flips = np.count_nonzero(small & (np.sign(finest[1:]) != np.sign(finest[:-1])))
    # Small values come in runs on a smooth level. Under a fast tone they do not, nor do they flip.
    return bool(middle <= rounding or max(10 * int(flips), len(small) // 3) < small.sum())
