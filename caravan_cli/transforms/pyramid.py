"""The periodic pyramid algorithm. `decimated` selects the DWT, else it is the MODWT."""

from collections.abc import Sequence

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.transforms.convolve import circular_filter
from caravan_cli.transforms.filters import Wavelet


def analyse(
    x: Floats, wavelet: Wavelet, depth: int, decimated: bool
) -> tuple[list[Floats], Floats]:
    """Wavelet coefficients of levels 1 to `depth`, not aligned, and the scaling coefficients."""

    def step(smooth: Floats, taps: Floats, index: int) -> Floats:
        if decimated:
            return circular_filter(smooth, taps * np.sqrt(2))[1::2]
        return circular_filter(smooth, taps, 1 << index)

    details = []
    for index in range(depth):
        details.append(step(x, wavelet.high, index))
        x = step(x, wavelet.low, index)
    return details, x


def synthesise(
    details: Sequence[Floats], smooth: Floats, wavelet: Wavelet, decimated: bool
) -> Floats:
    """The inverse of `analyse`."""

    def step(coefficients: Floats, taps: Floats, index: int) -> Floats:
        if decimated:
            spread = np.zeros(2 * len(coefficients))
            spread[1::2] = coefficients
            return circular_filter(spread, taps * np.sqrt(2), -1)
        return circular_filter(coefficients, taps, -(1 << index))

    for index in reversed(range(len(details))):
        smooth = step(smooth, wavelet.low, index)
        smooth += step(details[index], wavelet.high, index)
    return smooth
