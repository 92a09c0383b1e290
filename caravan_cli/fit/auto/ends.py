"""Mirroring a signal that is sloped at an end makes a kink there. A parabola takes it out."""

import numpy as np

from caravan_cli.base.arrays import Floats

_SHORTEST = 8
_AGREEMENT = 1.5  # standard errors


def end_parabola(x: Floats, deviation: float | Floats) -> Floats:
    """The parabola with the signal's end slopes. Filters of 6 taps or more cannot see it."""
    deviations = np.broadcast_to(deviation, len(x))
    first, last = _start_slope(x, deviations[0]), -_start_slope(x[::-1], deviations[-1])
    t = np.arange(len(x)) - (len(x) - 1) / 2
    parabola: Floats = t * ((first + last) / 2 + (last - first) * t / (2 * len(x)))
    return parabola


def _start_slope(x: Floats, deviation: float) -> float:
    """From the longest stretch that agrees with all shorter ones (Lepski's rule), if it is sure."""
    low, high, found, length = -np.inf, np.inf, 0.0, _SHORTEST
    while length <= len(x) // 2:
        t = np.arange(length) - (length - 1) / 2
        leverage = float(np.sum(t**2))
        slope, error = float(np.sum(t * (x[:length] - x[0]))) / leverage, deviation / leverage**0.5
        low, high = max(low, slope - _AGREEMENT * error), min(high, slope + _AGREEMENT * error)
        misfit = np.mean((x[:length] - x[:length].mean() - slope * t) ** 2) / deviation**2
        if low > high or misfit > 1 + 4 / length**0.5:
            break
        found, length = slope * (abs(slope) > 3 * error), 2 * length
    return found
