"""Robust estimates of the standard deviation of wavelet coefficients."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.transforms.transform import Transform

# Derived: the median absolute value of a standard normal variable.
_MAD_OF_NORMAL = 0.6744897501960817
_CLIP = 3.0  # Chosen: the standard deviations beyond which a coefficient is left out.
# Derived: the variance of a standard normal variable that is truncated at ±3.
_CLIPPED_VARIANCE = 0.9733


def median(values: Floats) -> float:
    """Return the median. On short arrays this is several times faster than `np.median`."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def mad(coefficients: Floats) -> float:
    """Return the median absolute deviation, scaled to estimate a standard deviation."""
    return median(np.abs(coefficients - median(coefficients))) / _MAD_OF_NORMAL


def inside_levels(x: Floats, transform: Transform) -> list[Floats]:
    """Return the coefficients of each level, without those that lie beyond the ends of `x`."""
    levels = zip(transform.levels, transform.forward(x), strict=True)
    return [values[transform.inside(level)] for level, values in levels]


def clipped_rms(coefficients: Floats, floor: float = 0.0) -> float:
    """Return the root mean square without outliers. Unlike the MAD, it is not upset by ties."""
    squares = np.sort(coefficients**2)
    sums = np.cumsum(squares)
    variance = squares[len(squares) // 2] / _MAD_OF_NORMAL**2
    for _ in range(4):
        count = max(int(np.searchsorted(squares, _CLIP**2 * max(variance, floor**2), "right")), 1)
        variance = sums[count - 1] / count / _CLIPPED_VARIANCE
    return float(np.sqrt(variance))
