"""The curvature of a signal at every scale, and how much of it noise and ripple could make.

The curvature at scale s is the continuous wavelet transform with the Mexican hat, as Du, Kibbe and
Lin (2006) use it to find peaks. It is called the bend here, and is above 0 at a peak. A straight
baseline does not change it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import median_filter

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.noise.psd import FREQUENCIES

SCALE_PER_WIDTH = 0.6  # Derived: a Gaussian bends most at this multiple of its width.
BEND_PER_HEIGHT = 0.385  # Derived: its bend there, as a fraction of its height.
# Tuned: the least noise power that is assumed in any band, relative to white noise.
_QUIETEST = 0.25
_PROBES = 41  # Tuned: the neighbouring places, two scales apart, that show the ripple.
_MEDIAN_ERROR = 1.17  # Derived: the relative error of a median size, times the root of the count.
_FEWEST_PROBES = 9  # Chosen: with fewer, the ripple is extrapolated from a finer scale.


@dataclass(frozen=True)
class Level:
    """The transform at one scale, on a grid that is as coarse as that scale allows."""

    scale: float
    rows: Floats
    bends: Floats


def transform(values: Floats, order: int = 2) -> list[Level]:
    """Return the bends at scales half an octave apart, or the fourth derivative for order 4."""
    n = len(values)
    half = 256 * next_fast_len(-(-2 * n // 256), real=True) // 2
    # The signal continues by reflection through its ends, so that a slope makes no bend there.
    rest = values - np.linspace(values[0], values[-1], n)
    before = (2 * half - n) // 2
    padded = np.pad(rest, (before, 2 * half - n - before), "reflect", reflect_type="odd")
    spectrum, levels = np.fft.rfft(padded), []
    for scale in _scales(n):
        kept = half // min(1 << max(int(np.log2(scale / 3)), 0), 128)
        gains = _gains(scale * np.pi * np.arange(kept + 1) / half, order)
        bends = np.fft.irfft(spectrum[: kept + 1] * gains) * (kept / half)
        rows = np.arange(2 * kept) * (half / kept) - before
        inside = (rows >= 0) & (rows <= n - 1)
        levels.append(Level(scale, rows[inside], bends[inside]))
    return levels


def _scales(n: int) -> list[float]:
    return [2 ** (k / 2) for k in range(max(int(2 * np.log2(n / 6)), 0) + 1)]


def _gains(omega: Floats, order: int) -> Floats:
    return np.asarray(omega**order * np.exp(-np.minimum(omega**2, 1e3) / 2))


def noise_power(problem: PeakProblem, scale: float, order: int = 2) -> tuple[float, float]:
    """Return the variance of the transform of unit white noise, and the real noise's factor."""
    frequencies = (np.arange(64) + 0.5) / 64 * min(0.5, 1 / scale)
    gains = _gains(2 * np.pi * scale * frequencies, order) ** 2
    factor = np.average(np.interp(frequencies, FREQUENCIES, problem.spectrum), weights=gains)
    return float(gains.mean() * min(1, 2 / scale)), max(float(factor), _QUIETEST)


@dataclass(frozen=True)
class Chance:
    """The bends that noise and the baseline's ripple make by chance.

    The ripple is the local median size of the fourth derivative, in which a smooth background
    cancels. Clear peaks are left out of it, at the scales that are not far finer than they are.
    """

    problem: PeakProblem
    clear_tops: Floats
    clear_widths: Floats

    @cached_property
    def _ripples(self) -> list[tuple[Floats, Floats]]:
        """For each scale, some rows and the ripple there, in multiples of the noise."""
        problem, found = self.problem, [(np.zeros(1), np.ones(1))]
        for level in transform(problem.observations, order=4):
            stride = max(round(2 * level.scale / (level.rows[1] - level.rows[0])), 1)
            rows, sizes = level.rows[::stride], np.abs(level.bends[::stride])
            is_bare = self._are_bare(rows, level.scale)
            rows, sizes = rows[is_bare], sizes[is_bare]
            if len(rows) < _FEWEST_PROBES:  # it goes on growing as a random walk would
                found.append((found[-1][0], np.sqrt(2 * found[-1][1] ** 2 - 1)))
                continue
            sizes /= problem.noise_sd[rows.astype(np.intp)] * 0.6745
            sizes /= np.sqrt(np.prod(noise_power(problem, level.scale, order=4)))
            usual = median_filter(sizes, min(_PROBES, len(rows) | 1), mode="mirror")
            # A median of few probes is uncertain. An excess over the noise that chance can explain
            # is ignored, and one that it cannot is raised by its standard error.
            error = _MEDIAN_ERROR / np.sqrt(min(_PROBES, len(rows)))
            is_real = np.clip((usual - 1) / error - 1.5, 0, 1)
            found.append((rows, 1 + is_real * (usual - 1) * (1 + error)))
        return found[1:]

    def _are_bare(self, rows: Floats, scale: float) -> Mask:
        """Return which rows are observed and away from clear peaks."""
        is_felt = self.clear_widths < 16 * scale
        reach = 1.5 * self.clear_widths[is_felt] + 3 * scale
        starts, stops = (np.sort(self.clear_tops[is_felt] + way * reach) for way in (-1, 1))
        is_away = np.searchsorted(starts, rows) == np.searchsorted(stops, rows)
        return np.asarray(is_away & (self.problem.precision[rows.astype(np.intp)] > 0))

    def bend_sd(self, index: int, rows: Floats | Integers) -> Floats:
        """Return the standard deviation of the bend at these rows, for the level with an index."""
        scale, problem = 2 ** (index / 2), self.problem
        noise = np.sqrt(np.prod(noise_power(problem, scale))) * problem.noise_sd[rows.astype(int)]
        return np.asarray(noise * np.interp(rows, *self._ripples[index]))

    def level_of(self, widths: Floats) -> Floats:
        """Return the indices of the levels at which peaks of these widths bend most."""
        indices = np.rint(2 * np.log2(SCALE_PER_WIDTH * widths))
        return np.asarray(np.clip(indices, 0, len(self._ripples) - 1))

    def height_sd(self, rows: Floats | Integers, widths: Floats) -> Floats:
        """Return the standard deviation of the height of a chance bump at each row and width."""
        sds, indices = np.zeros(len(rows)), self.level_of(widths)
        for index in np.unique(indices):
            sds[indices == index] = self.bend_sd(int(index), rows[indices == index])
        return sds / BEND_PER_HEIGHT
