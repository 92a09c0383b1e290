"""Test whether a signal of a set has structure beyond the shared components."""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask

_FALSE_ALARMS = 0.01  # Chosen: the fraction of pure-noise residuals that are fitted needlessly.
_MOST_FALSE = 5  # Chosen: the most such residuals in a large set.
_AT_ONCE = 512  # Chosen: the signals that are tested together, which bounds the memory.


def has_structure(white: Floats) -> Mask:
    """Return which columns differ from unit white noise by a bump, a tone or excess energy."""
    n, count = white.shape
    chance = min(_FALSE_ALARMS, _MOST_FALSE / count)
    highest, found = 2 * np.log(n / chance), np.zeros(count, bool)
    for start in range(0, count, _AT_ONCE):
        means, own = white[:, start : start + _AT_ONCE], found[start : start + _AT_ONCE]
        own |= (np.abs(np.fft.rfft(means, axis=0)[1:-1]) ** 2).max(axis=0) > n * (highest / 2 + 1)
        width = 1
        while len(means) > width:
            own |= (means**2).max(axis=0) > highest
            apart = means[::width]
            excess = np.cbrt(np.mean(apart**2, axis=0)) - 1  # which is near normal
            if width > 1:
                own |= excess * np.sqrt(4.5 * len(apart)) > np.sqrt(2 * np.log(4 / chance))
            means, width = (means[width:] + means[:-width]) / np.sqrt(2), 2 * width
    return found
