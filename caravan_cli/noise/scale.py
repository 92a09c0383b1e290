"""Robust estimates of the deviation on one level."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.transforms.transform import Transform

_MAD_OF_NORMAL = 0.6744897501960817
_CLIP = 3.0
_CLIPPED_VARIANCE = 0.9733  # of a normal variable within ±3


def median(values: Floats) -> float:
    """Several times quicker than `np.median` on the short arrays of a batch."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def mad(coefficients: Floats) -> float:
    """The median absolute deviation, scaled to the normal distribution: the paper's estimate."""
    return median(np.abs(coefficients - median(coefficients))) / _MAD_OF_NORMAL


def inside_levels(x: Floats, transform: Transform) -> list[Floats]:
    levels = zip(transform.levels, transform.forward(x), strict=True)
    return [values[transform.inside(level)] for level, values in levels]


def clipped_rms(coefficients: Floats, floor: float = 0.0) -> float:
    """The root mean square without outliers: steadier than the MAD, and at ease with ties."""
    squares = np.sort(coefficients**2)
    sums = np.cumsum(squares)
    variance = squares[len(squares) // 2] / _MAD_OF_NORMAL**2
    for _ in range(4):
        count = max(int(np.searchsorted(squares, _CLIP**2 * max(variance, floor**2), "right")), 1)
        variance = sums[count - 1] / count / _CLIPPED_VARIANCE
    return float(np.sqrt(variance))
