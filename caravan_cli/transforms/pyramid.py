"""The periodic pyramid algorithm.

`strides[j]` is the spacing in samples of level j + 1: always 1 on the MODWT, doubling on the DWT.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.transforms.convolve import merge, split
from caravan_cli.transforms.filters import Wavelet


def analyse(x: Floats, wavelet: Wavelet, strides: Sequence[int]) -> tuple[list[Floats], Floats]:
    """Wavelet coefficients of each level, not aligned, and the scaling coefficients."""

    details, x = [], np.require(x, np.float64, ["C", "W"])
    for spacing, halves in _stages(strides):
        both = np.empty((2, len(x) // 2 if halves else len(x)))
        split(x, _filters(wavelet, halves), spacing, halves, both)
        details.append(both[0])
        x = both[1]
    return details, x


def synthesise(
    details: Sequence[Floats], smooth: Floats, wavelet: Wavelet, strides: Sequence[int]
) -> Floats:
    """The inverse of `analyse`."""
    for detail, (spacing, halves) in zip(details[::-1], _stages(strides)[::-1], strict=True):
        finer = np.zeros(len(smooth) * (2 if halves else 1))
        merge(detail, smooth, _filters(wavelet, halves), spacing, finer)
        smooth = finer
    return smooth


@lru_cache(maxsize=64)
def _filters(wavelet: Wavelet, halves: bool) -> Floats:
    return np.array([wavelet.high, wavelet.low]) * (np.sqrt(2) if halves else 1.0)


def _stages(strides: Sequence[int]) -> list[tuple[int, bool]]:
    """For each level, the spacing of its filters' taps and whether every other output goes."""
    pairs = enumerate(pairwise([1, *strides]))
    return [((1 << index) // finer, stride > finer) for index, (finer, stride) in pairs]
