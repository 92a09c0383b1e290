"""Find the local maxima of a curve, each with its prominence and a first guess at its line."""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, interpolate_gaps
from caravan_cli.core.compiled import kernel

# Tuned: the fall from a top is divided by this power of the distance, and its maximum gives the
# width.
_POWER = 0.6
_SHOULDER = 0.862  # Derived: for a Gaussian, that maximum lies this many widths from the top.
_FALL = 0.873  # Derived: the fraction of its height by which a Gaussian has fallen there.


@dataclass(frozen=True)
class Maxima:
    """Local maxima, with one entry for each."""

    tops: Integers
    prominences: Floats
    halves: Floats  # left and right: the rows at which it is down to half its prominence
    heights: Floats  # of the Gaussian that matches the top alone
    widths: Floats  # of that Gaussian, in samples


def find_maxima(curve: Floats, min_prominence: Floats, noise: Floats) -> Maxima:
    """Return the maxima whose prominence exceeds `min_prominence`.

    Changes that are within `noise` do not count towards a width.
    """
    prominences = prominences_of(curve)
    tops = np.flatnonzero(prominences > np.maximum(min_prominence, 0))
    prominences = prominences[tops]
    halves = crossings(curve, tops, curve[tops] - prominences / 2)
    # The prominence of a narrow peak may include the broad one that it stands on.
    steps = np.unique(np.geomspace(1, len(curve), 4 * len(curve).bit_length()).astype(np.intp))
    sides = [curve[np.clip(tops[:, None] + way * steps, 0, len(curve) - 1)] for way in (-1, 1)]
    falls = curve[tops, None] - (sides[0] + sides[1]) / 2
    slack = np.minimum(noise[tops], prominences / 4)[:, None]
    is_own = steps <= np.clip(halves[1] - halves[0], 1, len(curve) / 5)[:, None]
    best = np.argmax(np.where(is_own, (falls - slack) / steps**_POWER, -np.inf), axis=1)
    each = np.arange(len(tops)), best
    heights = np.maximum(falls[each] / _FALL, slack[:, 0])
    # Beside a cliff, one side has fallen all the way before the other has begun to.
    least, most = np.sort(curve[tops] - [side[each] for side in sides], axis=0)
    is_cliff = (least < prominences / 4) & (most > 3 * prominences / 4)
    widths = np.maximum(steps[best] / _SHOULDER, is_cliff * (halves[1] - halves[0]))
    return Maxima(tops, prominences, halves, heights, widths)


def prominences_of(curve: Floats) -> Floats:
    """Return the prominence of each local maximum at its sample, and 0 at all the others."""
    curve = interpolate_gaps(curve)
    moves = np.flatnonzero(np.diff(curve))
    is_rise = curve[moves + 1] > curve[moves]
    turns = np.flatnonzero(is_rise[:-1] & ~is_rise[1:])
    tops, prominences = (moves[turns] + 1 + moves[turns + 1]) // 2, np.zeros(len(curve))
    bases = np.maximum(_lowest_before(curve, False), _lowest_before(curve[::-1].copy(), True)[::-1])
    prominences[tops] = (curve - bases)[tops]
    return prominences


def width_of_flank(flank: Floats) -> tuple[float, float]:
    """Return the height and the width of the Gaussian that matches one flank from its top."""
    falls = flank[0] - flank[1:]
    best = int(np.argmax(falls / np.arange(1, len(flank)) ** _POWER))
    return float(falls[best] / _FALL), (best + 1) / _SHOULDER


@kernel
def _lowest_before(curve: Floats, stops_at_ties: bool) -> Floats:
    """Return for each sample the minimum since the curve was last higher.

    SciPy's scan takes quadratic time on a slope.
    """
    lows, stack, size = np.empty(len(curve)), np.empty(len(curve), np.intp), 0
    for i in range(len(curve)):
        low = curve[i]
        while size and curve[stack[size - 1]] <= curve[i]:
            if stops_at_ties and curve[stack[size - 1]] == curve[i] and low < curve[i]:
                break
            size -= 1
            low = min(low, lows[stack[size]])
        lows[i], stack[size], size = low, i, size + 1
    return lows


@kernel
def crossings(curve: Floats, tops: Integers, levels: Floats) -> Floats:
    """Return where the curve first falls to each level, to the left and the right of each top."""
    found = np.empty((2, len(tops)))
    for index in range(len(tops)):
        for side in range(2):
            at, way, end = tops[index], 2 * side - 1, side * (len(curve) - 1)
            while at != end and curve[at + way] > levels[index]:
                at += way
            rest = 0.0 if at == end else max(curve[at] - levels[index], 0.0)
            found[side, index] = at + (rest and way * rest / (curve[at] - curve[at + way]))
    return found
