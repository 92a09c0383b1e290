"""What one signal has beyond the shared components."""

import numpy as np
from scipy.ndimage import median_filter

from caravan_cli.base.arrays import Floats, Mask, spread

# Of the signals of bare noise, this share is fitted alone, and in a large set this many.
_FALSE_ALARMS, _MOST_FALSE = 0.01, 5
_AT_ONCE = 512
_FAR = 6.0  # deviations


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


def may_be_spikes(values: Floats, deviation: Floats) -> Mask:
    """Sharp where the other signals are not. Generous, as it only guards the components."""
    sharp = values - median_filter(values, (11, 1), mode="mirror")
    glance = sharp[:, spread(0, values.shape[1], 255)]
    usual = np.median(glance, axis=1, keepdims=True)
    scatter = 1.5 * np.median(np.abs(glance - usual), axis=1, keepdims=True)
    return np.asarray(np.abs(sharp - usual) > _FAR * np.maximum(scatter, deviation))
