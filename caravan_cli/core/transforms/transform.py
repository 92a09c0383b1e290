"""The wavelet transform of a signal of any length, with the variances that it propagates.

Levels count from 1. Each level is aligned with the signal, and cut to the coefficients that touch
it. MODWT levels are scaled by 2^(j/2), so that white noise has the same standard deviation on every
level of either transform.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.transforms import pyramid
from caravan_cli.core.transforms.convolve import circular_smooth
from caravan_cli.core.transforms.filters import Wavelet
from caravan_cli.options.settings import Boundary


@dataclass(frozen=True)
class _Placement:
    """Where one level's coefficients lie in the extended signal."""

    stride: int  # samples between coefficients
    roll: int  # the circular shift, in coefficients, that aligns them
    phase: int  # position of the first aligned coefficient
    kept: slice  # those that touch the signal
    inside: slice  # those of the kept ones whose position is in the signal


@lru_cache(maxsize=64)
def _energy(wavelet: Wavelet, level: int) -> Floats:
    """Return the squared impulse response of a level, which sums to 1."""
    return wavelet.response(level) ** 2 * (1 << level)


def _gather(level: Floats, place: _Placement, gain: float) -> Floats:
    """Return a level of the pyramid after aligning, cutting and scaling it."""
    first, count = (place.kept.start - place.roll) % len(level), place.kept.stop - place.kept.start
    if first + count <= len(level):
        return level[first : first + count] * gain
    return np.concatenate([level[first:], level[: first + count - len(level)]]) * gain


def _scatter(values: Floats, place: _Placement, gain: float, length: int) -> Floats:
    """Put aligned coefficients back in their places in the pyramid, with zeros elsewhere."""
    level, first = np.zeros(length), (place.kept.start - place.roll) % length
    count = min(len(values), length - first)
    np.multiply(values[:count], gain, out=level[first : first + count])
    if count < len(values):
        level[: len(values) - count] = values[count:] * gain
    return level


class Transform:
    """A DWT or MODWT for signals of one length.

    Parameters
    ----------
    n : int
        The number of samples, which need not be a power of 2.
    wavelet : Wavelet
        The filters.
    depth : int
        The number of levels.
    decimated : bool
        True for the DWT, and False for the MODWT.
    boundary : {"reflect", "periodic"}
        How the signal is continued past its ends.
    shifts : int, optional
        A power of 2. The MODWT is thinned to this many times the coefficients of the DWT.

    References
    ----------
    Percival and Walden (2000).
    """

    def __init__(
        self,
        n: int,
        wavelet: Wavelet,
        depth: int,
        decimated: bool,
        boundary: Boundary,
        shifts: int | None = None,
    ) -> None:
        self.n, self.wavelet, self.depth = n, wavelet, depth
        self.decimated, self.boundary = decimated, boundary
        self.levels = range(1, depth + 1)
        kept = 1 if decimated else shifts or 1 << depth
        self._strides = [max((1 << level) // kept, 1) for level in self.levels]
        self._left, self._right = self._margins()
        self._length = self._left + n + self._right
        self._placements = {level: self._place(level) for level in self.levels}

    def _margins(self) -> tuple[int, int]:
        """Return the shortest extension at each end that acts like an endless one."""
        n, unit = self.n, self._strides[-1]
        if self.boundary == "periodic" and n % unit == 0:
            return 0, 0
        reach = -(-self.wavelet.width(self.depth) // unit) * unit
        if self.boundary == "reflect" and 2 * reach >= n and 2 * n % unit == 0:
            left = n // 2 // unit * unit
            return left, n - left
        return reach, reach + -n % unit

    def _place(self, level: int) -> _Placement:
        """Return where a level's coefficients lie in the extended signal."""
        stride = self._strides[level - 1]
        delay = self.wavelet.delay(level)
        roll, phase = divmod(stride - 1 - delay, stride)

        def first_from(sample: int) -> int:
            return min(max(-((phase - self._left - sample) // stride), 0), self._length // stride)

        start = first_from(-delay)
        stop = first_from(self.n + self.wavelet.width(level) - 1 - delay)
        if min(self._left, self._right) < self.wavelet.width(level):  # the ends wrap around
            start, stop = 0, self._length // stride
        inside = slice(first_from(0) - start, first_from(self.n) - start)
        return _Placement(stride, roll, phase, slice(start, stop), inside)

    def gain(self, level: int) -> float:
        """Return the factor from Percival and Walden's coefficients to those of this class."""
        return float(((1 << level) // self._strides[level - 1]) ** 0.5)

    def inside(self, level: int) -> slice:
        """Return the part of a level that lies within the signal, and not in its extension."""
        return self._placements[level].inside

    def positions(self, level: int) -> Integers:
        """Return the sample on which each coefficient within the signal is centred."""
        place = self._placements[level]
        index: Integers = np.arange(place.inside.start, place.inside.stop) + place.kept.start
        return index * place.stride + place.phase - self._left

    def forward(self, x: Floats) -> list[Floats]:
        """Return the wavelet coefficients of each level.

        The scaling coefficients are not returned.
        """
        # The symlets' taps add up to 0 only within 1e-12, which a large offset would show.
        centred = self._extend(x) - np.sort(x[:: self.n // 9 + 1])[min(2, self.n - 1)]
        details, _ = pyramid.analyse(centred, self.wavelet, self._strides)
        for index, (level, place) in enumerate(self._placements.items()):
            details[index] = _gather(details[index], place, self.gain(level))
        return details

    def inverse(self, levels: Sequence[Floats]) -> Floats:
        """Return the part of a signal that these wavelet coefficients make up."""
        return self._crop(self._synthesise(levels))

    def adjoint(self, levels: Sequence[Floats]) -> Floats:
        """Apply the adjoint of `forward`, which folds the extension back onto the signal."""
        origins = self._extend(np.arange(self.n, dtype=np.float64)).astype(np.intp)
        return np.asarray(np.bincount(origins, self._synthesise(levels)), np.float64)

    def _synthesise(self, levels: Sequence[Floats]) -> Floats:
        details = [
            _scatter(values, place, 1 / self.gain(level), self._length // place.stride)
            for (level, place), values in zip(self._placements.items(), levels, strict=True)
        ]
        smooth = np.zeros(len(details[-1]))
        return pyramid.synthesise(details, smooth, self.wavelet, self._strides)

    def mra(self, x: Floats) -> tuple[list[Floats], Floats]:
        """Return the multiresolution analysis: the details and the smooth, which add up to `x`."""
        levels = self.forward(x)
        details = [
            self.inverse([values if values is chosen else 0 * values for values in levels])
            for chosen in levels
        ]
        return details, x - np.sum(details, axis=0)

    def coefficient_variance(self, sample_variance: Floats, level: int) -> Floats:
        """Return the variance on a level, for independent noise of this variance."""
        place, delay = self._placements[level], self.wavelet.delay(level)
        variance = circular_smooth(
            self._extend(sample_variance), _energy(self.wavelet, level), delay
        )
        return variance[place.phase :: place.stride][place.kept]

    def sample_variance(self, coefficient_variance: Floats, level: int) -> Floats:
        """Return the variance that independent errors in a level's coefficients give each sample.

        On the MODWT this is the mean over all shifts of the DWT's figure. Inverting independent
        errors there would average them away and give bands that are too narrow.
        """
        place, energy = self._placements[level], _energy(self.wavelet, level)
        spread = np.zeros(self._length)
        spread[place.phase :: place.stride] = self._embed(coefficient_variance, level)
        advance = len(energy) - 1 - self.wavelet.delay(level)
        return self._crop(circular_smooth(spread, energy[::-1], advance)) / self.gain(level) ** 2

    def smooth_variance(self, sample_variance: Floats | float) -> Floats | float:
        """Return the variance that noise leaves in each sample through the scaling coefficients."""
        share = 0.5**self.depth
        if isinstance(sample_variance, float):
            return sample_variance * share
        energy = self.wavelet.response(self.depth, scaling=True) ** 2
        centre = int(np.argmax(np.cumsum(energy) >= share / 2))
        return self._crop(circular_smooth(self._extend(sample_variance), energy, centre))

    def _extend(self, x: Floats) -> Floats:
        left, right, is_mirrored = self._left, self._right, self.boundary == "reflect"
        if is_mirrored and max(left, right) <= self.n:  # quicker than padding
            return np.concatenate([x[:left][::-1], x, x[::-1][:right]])
        if is_mirrored:
            return np.pad(x, (left, right), "symmetric")
        return np.pad(x, (left, right), "wrap")

    def _crop(self, x: Floats) -> Floats:
        return x[self._left : self._left + self.n]

    def _embed(self, values: Floats, level: int) -> Floats:
        place = self._placements[level]
        whole = np.zeros(self._length // place.stride)
        whole[place.kept] = values
        return whole
