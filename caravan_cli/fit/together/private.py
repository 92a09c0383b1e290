"""What one signal has beyond the shared components."""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask

# Of the signals of bare noise, this share is fitted alone, and in a large set this many.
_FALSE_ALARMS, _MOST_FALSE = 0.01, 5
_AT_ONCE = 512


def has_structure(white: Floats) -> Mask:
    """Which columns are more than unit noise, by a bump, a tone or the energy at any scale."""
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
