"""Examine the raw values for rounding, padding and the absence of noise.

This comes first in the noise stage, and selects the samples from which the noise is estimated.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.transforms.filters import find_wavelet

# Tuned: this many equal values are padding or clipping, unless the data are rounded.
_DEAD_RUN = 32
_MIN_STEPS = 16  # Tuned: the fewest steps from which rounding is recognised.
_EXAMINED_SAMPLES = 1 << 16  # Chosen: the most samples that are tested for the absence of noise.
_EXCERPT_SEGMENTS = 16  # Chosen: the segments in which those samples are taken.


@dataclass(frozen=True)
class UsableSamples:
    """The samples that show the noise, which excludes gaps, padding and clipping."""

    values: Floats
    places: Integers | None  # their indices in the signal, or None if no sample is excluded
    quantisation_step: float  # the step to which they are visibly rounded, or 0
    count: float  # the unit of which all are non-negative whole multiples, as counts are, or 0
    # Each one's variance over that of a single observation, or None if all are 1.
    sizes: Floats | None = None

    @property
    def floor(self) -> float:
        """The standard deviation of the rounding error, which is a lower limit for the noise."""
        return self.quantisation_step / 12**0.5

    @property
    def rows(self) -> Integers | slice:
        """The index of these samples in the signal."""
        return slice(None) if self.places is None else self.places


def select_usable_samples(x: Floats) -> UsableSamples:
    """Select the samples of `x` that show the noise, and find any quantisation step."""
    is_usable = ~np.isnan(x)
    values = x if is_usable.all() else x[is_usable]
    steps, quantisation_step = np.diff(values), 0.0
    if np.count_nonzero(steps) < 0.9 * len(steps):
        changes = np.flatnonzero(steps)
        runs = np.diff(np.concatenate([[-1], changes, [len(steps)]]))
        quantisation_step = _quantisation_step(values, np.abs(steps[changes]), runs)
        live = np.repeat(runs < _DEAD_RUN, runs)
        if not quantisation_step and len(changes) >= max(2 * _MIN_STEPS, live.sum() / 4):
            is_usable[is_usable] = live
            values = x[is_usable]
    return UsableSamples(
        values,
        None if is_usable.all() else np.flatnonzero(is_usable),
        quantisation_step,
        _count(values),
    )


def _excerpt(x: Floats, samples: int) -> Floats:
    """Return at most `samples` values, in segments from all over `x`."""
    if len(x) <= samples:
        return x
    size = samples // _EXCERPT_SEGMENTS
    starts = np.linspace(0, len(x) - size, _EXCERPT_SEGMENTS).astype(np.intp)
    return np.concatenate([x[start : start + size] for start in starts])


def _count(values: Floats) -> float:
    """Return the unit of which all values are non-negative whole multiples, or 0."""
    if values.min() >= 0:
        for unit in float(values[values > 0].min(initial=np.inf)), 1.0:
            multiples = values / unit
            if 0 < multiples.max() < 1e9 and np.abs(multiples - np.rint(multiples)).max() < 1e-3:
                return unit
    return 0.0


def _quantisation_step(values: Floats, steps: Floats, runs: Integers) -> float:
    """Return the quantisation step, or 0. Rounded data move by that step often and irregularly."""
    if len(steps) < _MIN_STEPS or len(np.unique(runs[1:-1])) < 3:
        return 0.0
    smallest = np.quantile(steps, 0.05)
    single = steps[(steps > 0.8 * smallest) & (steps < 1.25 * smallest)]
    if len(single) < max(_MIN_STEPS, len(steps) / 6):
        return 0.0
    quantisation_step = float(np.median(single))
    # Two values alone are a logic signal, unless they flicker.
    return quantisation_step if np.ptp(values) > 1.5 * quantisation_step or _flickers(runs) else 0.0


def _flickers(runs: Integers) -> bool:
    """Return whether the runs of two alternating values are as irregular as noise makes them.

    Noise has no memory, so of runs whose mean length is m, at least about 1 in m has length 1.
    """
    is_memoryless = (np.mean(own == 1) * own.mean() > 0.25 for own in (runs[::2], runs[1::2]))
    return bool(np.median(runs) <= 4 and all(is_memoryless))


def stairs_to_ramps(x: Floats, quantisation_step: float) -> Floats:
    """Turn the flat runs of a rounded signal into ramps, moving each value by under half a step.

    The rounding error of a slow signal is a sawtooth that is too long to pass for noise. But if a
    run is entered and left by single steps in the same direction, the signal crossed its whole
    interval.
    """
    steps = np.diff(x)
    changes = np.flatnonzero(steps)
    single = np.abs(np.abs(steps[changes]) / quantisation_step - 1) < 0.25
    rise = np.where(single, steps[changes], 0.0)
    slopes = np.concatenate([[0.0], np.where(rise[1:] * rise[:-1] > 0, rise[1:], 0.0), [0.0]])
    edges = np.concatenate([[0], changes + 1, [len(x)]])
    runs = np.diff(edges)
    along = (np.arange(len(x)) - np.repeat(edges[:-1], runs) + 0.5) / np.repeat(runs, runs) - 0.5
    ramped: Floats = x + np.repeat(slopes * (runs > 2), runs) * along
    return ramped


def is_noise_free(usable: UsableSamples) -> bool:
    """Return whether the finest wavelet level is mostly zero, or too smooth to be noise."""
    if usable.quantisation_step:
        return False
    x = _excerpt(usable.values, _EXAMINED_SAMPLES)
    changes = np.count_nonzero(np.diff(x))
    if changes < 0.75 * len(x) and len(np.unique(x)) > max(2 * _MIN_STEPS, len(x) / 12):
        return False  # noisy usable, each written several times
    centred = x - np.median(x)
    rounding = 4e-16 * np.median(np.abs(x)) + 1e-11 * np.median(np.abs(centred))
    if np.median(np.abs(np.diff(centred, 2))) <= rounding:
        return True
    finest = np.convolve(centred, find_wavelet("la8").high, "valid")
    if len(finest) < 2 * _MIN_STEPS:
        return False
    middle = np.median(np.abs(finest))
    small = np.maximum(np.abs(finest[1:]), np.abs(finest[:-1])) <= middle
    flips = np.count_nonzero(small & (np.sign(finest[1:]) != np.sign(finest[:-1])))
    # Small values come in runs on a smooth level. Under a fast tone they do not, nor do they flip.
    return bool(middle <= rounding or max(10 * int(flips), len(small) // 3) < small.sum())
