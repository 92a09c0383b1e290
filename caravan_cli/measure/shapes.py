"""The shapes that a peak is fitted with, and what is read off them.

A peak's parameters are its amplitude, centre, log width, Lorentzian share and asymmetry. The share
may pass 0 and 1, as bounds would bias the area.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfc, erfcx

from caravan_cli.base.arrays import Floats

AMPLITUDE, CENTRE, LOG_WIDTH, WINGS, SKEW = range(5)
SHAPE = slice(WINGS, SKEW + 1)
_LN2 = math.log(2)
_SIGMA = 1 / math.sqrt(2 * _LN2)  # a Gaussian's, in half widths
_GRID = np.sinh(np.linspace(-3.6, 3.6, 1441))  # in half widths


@dataclass(frozen=True)
class Peak:
    parameters: Floats
    tail: int = 0  # ±1 for a Gaussian with an exponential tail that way, and else skewed either way

    @property
    def centre(self) -> float:
        return float(self.parameters[CENTRE])

    @property
    def width(self) -> float:
        """About the full width at half height."""
        return math.exp(self.parameters[LOG_WIDTH]) * (
            1 + 0.35 * math.exp(self.parameters[SKEW]) * abs(self.tail)
        )

    def at(self, t: Floats) -> Floats:
        return np.asarray(curves(self.parameters[None], self.tail, t)[0])


def curves(parameters: Floats, tail: int, t: Floats) -> Floats:
    """One row for each row of parameters."""
    amplitude, centre, log_width, wings, skew = parameters.T[:, :, None]
    u = 2 * (t - centre) * np.exp(-np.clip(log_width, -300, 300))
    return np.asarray(amplitude * _profile(u, wings, skew, tail))


def _profile(u: Floats, wings: Floats, skew: Floats, tail: int) -> Floats:
    core = _tailing(tail * u, _decay(skew)) if tail else _skewed(u, skew)
    return np.asarray((1 - wings) * core + wings / (1 + u * u))


def _decay(skew: Floats) -> Floats:
    return np.exp(np.clip(skew, -3, 3))


def _bounded(skew: Floats) -> Floats:
    return np.where(np.abs(skew) < 1e-6, 1e-6, np.clip(skew, -2, 2))


def _skewed(u: Floats, skew: Floats) -> Floats:
    """Fraser and Suzuki's, which is Gaussian without skew."""
    s = _bounded(skew)
    return np.asarray(np.exp(-_LN2 * (np.log(np.maximum(1 + np.sinh(s) * u, 1e-300)) / s) ** 2))


def _tailing(u: Floats, decay: Floats) -> Floats:
    """A Gaussian of height 1, convolved with an exponential that lasts `decay` deviations."""
    v = u / _SIGMA
    z = (1 / decay - v) / math.sqrt(2)
    front = np.exp(-v * v / 2) * erfcx(np.maximum(z, 0))
    back = np.exp(np.minimum(0.5 / decay**2 - v / decay, 0)) * erfc(z)
    return np.asarray(math.sqrt(math.pi / 2) / decay * np.where(z > 0, front, back))


def read_off(parameters: Floats, tail: int) -> Floats:
    """Position, height, full width at half height, and area; one row for each row of parameters."""
    amplitude, centre, log_width, wings, skew = parameters.T
    half = np.exp(log_width) / 2
    s = 0.0 if tail else _bounded(skew)
    core = math.sqrt(math.pi / _LN2) * (
        1.0 if tail else s / np.sinh(s) * np.exp(s * s / (4 * _LN2))
    )
    area = amplitude * half * ((1 - wings) * core + wings * math.pi)
    top, height, span = np.transpose(
        [_outline(y) for y in _profile(_GRID, wings[:, None], skew[:, None], tail)]
    )
    return np.transpose([centre + half * top, amplitude * height, half * span, area])


def _outline(y: Floats) -> tuple[float, float, float]:
    at = int(np.clip(np.argmax(y), 1, len(y) - 2))
    parabola = np.polyfit(_GRID[at - 1 : at + 2] - _GRID[at], y[at - 1 : at + 2], 2)
    shift = -parabola[1] / (2 * parabola[0]) if parabola[0] < 0 else 0.0
    height = float(np.polyval(parabola, shift))
    above = np.flatnonzero(y > height / 2)
    first, last = max(above[0], 1), min(above[-1], len(y) - 2)
    left = np.interp(height / 2, y[[first - 1, first]], _GRID[[first - 1, first]])
    right = np.interp(height / 2, y[[last + 1, last]], _GRID[[last + 1, last]])
    return _GRID[at] + shift, height, float(right - left)
