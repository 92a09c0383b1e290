"""The periodic pyramid algorithm, on which `Transform` is built.

`strides[j]` is the spacing of the coefficients of level j + 1, in samples. It is always 1 for the
MODWT, and doubles with each level for the DWT.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.transforms.convolve import merge, split
from caravan_cli.core.transforms.filters import Wavelet


def analyse(x: Floats, wavelet: Wavelet, strides: Sequence[int]) -> tuple[list[Floats], Floats]:
    """Return the unaligned wavelet coefficients of each level, and the scaling coefficients."""

    details, x = [], np.require(x, np.float64, ["C", "W"])
    for spacing, halves in _stages(strides):
        both = np.empty((2, len(x) // 2 if halves else len(x)))
        split(x, _filters(wavelet, halves), spacing, np.empty(len(x) if halves else 0), both)
        details.append(both[0])
        x = both[1]
    return details, x


def synthesise(
    details: Sequence[Floats], smooth: Floats, wavelet: Wavelet, strides: Sequence[int]
) -> Floats:
    """Invert `analyse`."""
    for detail, (spacing, halves) in zip(details[::-1], _stages(strides)[::-1], strict=True):
        finer = np.zeros(len(smooth) * (2 if halves else 1))
        spread = np.zeros(len(finer) if halves else 0)
        merge(detail, smooth, _filters(wavelet, halves), spacing, spread, finer)
        smooth = finer
    return smooth


@lru_cache(maxsize=64)
def _filters(wavelet: Wavelet, halves: bool) -> Floats:
    return np.array([wavelet.high, wavelet.low]) * (np.sqrt(2) if halves else 1.0)


def _stages(strides: Sequence[int]) -> list[tuple[int, bool]]:
    """Return for each level the spacing of its filters' taps, and whether it is decimated."""
    pairs = enumerate(pairwise([1, *strides]))
    return [((1 << index) // finer, stride > finer) for index, (finer, stride) in pairs]
