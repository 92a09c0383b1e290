"""Tell dips from the gaps between peaks, and peaks from the gaps between dips.

Before peaks are outlined, the true dips are filled up to the level around them, so that the
baseline does not sink into them. For dips it is the other way round.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.stages.measure.peaks.detection import SIGNIFICANT, Feature
from caravan_cli.stages.measure.peaks.outlines import Outline, outline_above
from caravan_cli.stages.measure.peaks.problem import PeakProblem

# Tuned: the places on each side of an extremum, in widths, at which the level is sought.
_SIDES = np.outer([-1, 1], np.linspace(1.5, 6, 24))[:, :, None]
_BARE = 8  # Tuned: how many of those on each side must show a floor.


def excursions(problem: PeakProblem, extrema: list[Feature], is_listed: bool) -> list[Outline]:
    """Return the outlines of those extrema of one sign that reach beyond the level around them.

    If their sign is listed, that level is the median. If only the other sign is listed, it is the
    floor on which those peaks stand.
    """
    extrema = [each for each in extrema if each.kind == "maximum"]
    if not extrema:
        return []
    tops, widths = np.transpose([(each.top, each.width) for each in extrema])
    curve, found = extrema[0].sign * problem.estimate, list[Outline]()
    level = _beyond_the_median if is_listed else _beyond_the_floor
    depths, slopes, is_real = level(curve, tops, widths)
    noise = problem.noise_sd[tops.astype(np.intp)]
    is_real &= (depths * np.sqrt(widths) > 2 * SIGNIFICANT * noise) & (depths > 2 * noise)
    for k in np.flatnonzero(is_real):
        each, reach = extrema[k], int(_SIDES.max() * widths[k])
        rows = np.arange(max(each.top - reach, 0), min(each.top + reach + 1, len(curve)))
        if found and found[-1].rows.stop > each.top:
            continue
        above = curve[rows] - curve[each.top] + depths[k] - slopes[k] * (rows - each.top)
        above[rows < (found[-1].rows.stop if found else 0)] = 0
        found.append(outline_above(problem, each, int(rows[0]), np.maximum(above, 0)))
    return found


def _beyond_the_median(curve: Floats, tops: Floats, widths: Floats) -> tuple[Floats, Floats, Mask]:
    """Return each top's height above the medians on its two sides, and their slope."""
    rows, reach = np.arange(len(curve)), np.maximum(widths, len(curve) / 64)
    places = (tops + _SIDES * reach).clip(0, len(curve) - 1)
    (left, right), (start, stop) = (
        np.median(each, axis=1) for each in (np.interp(places, rows, curve), places)
    )
    slopes = (right - left) / (stop - start)
    depths = np.interp(tops, rows, curve) - left - slopes * (tops - start)
    return depths, slopes, depths > 0


def _beyond_the_floor(curve: Floats, tops: Floats, widths: Floats) -> tuple[Floats, Floats, Mask]:
    """Return each top's height above the line that touches the curve on both sides, and its slope.

    The mask says where that line is a floor, because the curve stays close to it.
    """
    rows, places = np.arange(len(curve)), tops + _SIDES * widths
    is_inside = (places >= 0) & (places <= len(curve) - 1)
    top, around = (np.interp(each, rows, curve) for each in (tops, places))
    sides, slopes = np.where(is_inside, top - around, np.inf), np.zeros(len(tops))
    sides[..., ~is_inside[:, _BARE].all(axis=0)] = 0
    for _ in range(2):  # tilt the curve until the two sides are equally low
        lowest = sides.argmin(axis=1, keepdims=True)
        at = np.take_along_axis(np.broadcast_to(_SIDES, sides.shape), lowest, axis=1)
        floor = np.take_along_axis(sides, lowest, axis=1)
        tilt = (floor[1] - floor[0]) / (at[1] - at[0])
        sides, slopes = sides - _SIDES * tilt, slopes - tilt[0] / widths
    depths = sides.min(axis=(0, 1))
    unevenness = np.sort(sides, axis=1)[:, _BARE - 1].max(axis=0) - depths
    return depths, slopes, depths > 2 * unevenness
