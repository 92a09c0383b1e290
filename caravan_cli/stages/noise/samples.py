"""Examine the raw values for padding and for the absence of noise.

This comes first in the noise stage, and selects the samples from which the noise is estimated.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.stages.prepare.digitisation import MIN_STEPS, TIED, Digitisation, run_lengths
from caravan_cli.stages.prepare.series import Series

# Tuned: this many equal values are padding or clipping, unless the data are rounded.
_DEAD_RUN = 32
_EXAMINED_SAMPLES = 1 << 16  # Chosen: the most samples that are tested for the absence of noise.
_EXCERPT_SEGMENTS = 16  # Chosen: the segments in which those samples are taken.


@dataclass(frozen=True)
class UsableSamples:
    """The samples that show the noise, which excludes gaps, padding and clipping."""

    values: Floats
    places: Integers | None  # their indices in the signal, or None if no sample is excluded
    digitisation: Digitisation
    # Each one's variance over that of a single observation, or None if all are 1.
    sizes: Floats | None = None

    @property
    def quantisation_step(self) -> float:
        """The step to which the samples are visibly rounded, or 0."""
        return self.digitisation.step

    @property
    def floor(self) -> float:
        """The standard deviation of the rounding error, which is a lower limit for the noise."""
        return self.quantisation_step / 12**0.5

    @property
    def rows(self) -> Integers | slice:
        """The index of these samples in the signal."""
        return slice(None) if self.places is None else self.places


def select_usable_samples(series: Series) -> UsableSamples:
    """Select the grid points of a series that show the noise."""
    is_usable = ~np.isnan(series.values)
    values = series.values if is_usable.all() else series.values[is_usable]
    steps = series.digitisation.differences(values)
    changes = np.count_nonzero(steps)
    if changes < (1 - TIED) * len(steps) and not series.digitisation.step:
        runs = run_lengths(steps)
        live = np.repeat(runs < _DEAD_RUN, runs)
        # Long runs are padding only beside enough samples that change. Otherwise they are signal.
        if live.sum() / 4 <= changes and np.count_nonzero(runs < _DEAD_RUN) >= 2 * MIN_STEPS:
            is_usable[is_usable] = live
            values = series.values[is_usable]
    places = None if is_usable.all() else np.flatnonzero(is_usable)
    return UsableSamples(values, places, series.digitisation)


def _excerpt(x: Floats, samples: int) -> Floats:
    """Return at most `samples` values, in segments from all over `x`."""
    if len(x) <= samples:
        return x
    size = samples // _EXCERPT_SEGMENTS
    starts = np.linspace(0, len(x) - size, _EXCERPT_SEGMENTS).astype(np.intp)
    return np.concatenate([x[start : start + size] for start in starts])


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
    changes = np.count_nonzero(usable.digitisation.differences(x))
    if changes < 0.75 * len(x) and len(np.unique(x)) > max(2 * MIN_STEPS, len(x) / 12):
        return False  # noisy values, each written several times
    centred = x - np.median(x)
    size = np.median(np.abs(x - usable.digitisation.zero))  # which limits the input's precision
    rounding = 4e-16 * size + 1e-11 * np.median(np.abs(centred))
    if np.median(np.abs(np.diff(centred, 2))) <= rounding:
        return True
    finest = np.convolve(centred, find_wavelet("la8").high, "valid")
    if len(finest) < 2 * MIN_STEPS:
        return False
    middle = np.median(np.abs(finest))
    small = np.maximum(np.abs(finest[1:]), np.abs(finest[:-1])) <= middle
    flips = np.count_nonzero(small & (np.sign(finest[1:]) != np.sign(finest[:-1])))
    # Small values come in runs on a smooth level. Under a fast tone they do not, nor do they flip.
    return bool(middle <= rounding or max(10 * int(flips), len(small) // 3) < small.sum())
