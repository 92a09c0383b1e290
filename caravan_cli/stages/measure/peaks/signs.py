"""Tell dips from the gaps between peaks, and peaks from the gaps between dips.

`proposals` uses this to decide which extrema of the estimate get a line.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.stages.measure.peaks.joint import Lines
from caravan_cli.stages.measure.peaks.problem import PeakProblem

# Tuned: the places on each side of an extremum, in widths, at which the floor is sought.
_SIDES = np.outer([-1, 1], np.linspace(1.5, 6, 24))[:, :, None]
_BARE = 8  # Tuned: how many of those on each side must show the floor.
# Tuned: the fraction of its prominence by which a feature must differ from the median nearby.
_STANDS_OUT = 1 / 3
# Tuned: features of the other sign need no floor if they are this many times as large.
_DOMINANT = 1.5
# Tuned: the depth through the floor that counts, as a multiple of its unevenness and noise.
_DEEP = 2.0
_SIGNIFICANT = 10.0  # Tuned: the least depth times the root of the width, in units of the noise.


def are_features(
    problem: PeakProblem,
    signs: tuple[int, ...],
    extrema: Lines,
    prominences: Floats,
    widths: Floats,
    is_clear: Mask,
) -> Mask:
    """Return which maxima and minima of the estimate are to have a line in the model.

    If both signs are listed, each must stand out from the usual value around it. If one sign is
    listed, all of its extrema count, and the baseline is their floor. One of the other sign then
    counts only if it goes through that floor, or if such features dominate the signal.
    """
    reach = np.maximum(4 * widths, problem.t[-1] / 16)
    places = extrema.centres[:, None] + np.outer(reach, np.linspace(-1, 1, 65))
    usual = np.nanmedian(np.interp(places, problem.t, problem.estimate, np.nan, np.nan), axis=1)
    excursions = np.interp(extrema.centres, problem.t, problem.estimate) - usual
    is_feature = excursions / prominences > _STANDS_OUT
    if len(signs) == 1:
        is_listed, largest = signs[0] * prominences > 0, np.max(signs[0] * excursions, initial=0)
        if np.max(-signs[0] * excursions[is_clear], initial=0) <= _DOMINANT * largest:
            is_feature[~is_listed] = _go_through_the_floor(problem, extrema[~is_listed])
        is_feature |= is_listed
    return np.asarray(is_feature)


def _go_through_the_floor(problem: PeakProblem, extrema: Lines) -> Mask:
    """Return which extrema reach well beyond the line that touches the signal on both sides."""
    places = extrema.centres + _SIDES * extrema.widths
    is_inside = (places >= 0) & (places <= problem.t[-1])
    top, around = (
        np.interp(each, problem.t, problem.estimate) for each in (extrema.centres, places)
    )
    sides = np.where(is_inside, np.sign(extrema.heights) * (top - around), np.inf)
    sides[..., ~is_inside[:, _BARE].all(axis=0)] = 0
    for _ in range(2):  # tilt the curve until the two sides are equally low
        lowest = sides.argmin(axis=1, keepdims=True)
        at = np.take_along_axis(np.broadcast_to(_SIDES, sides.shape), lowest, axis=1)
        floor = np.take_along_axis(sides, lowest, axis=1)
        sides = sides - _SIDES * (floor[1] - floor[0]) / (at[1] - at[0])
    depth = sides.min(axis=(0, 1))
    unevenness = np.sort(sides, axis=1)[:, _BARE - 1].max(axis=0) - depth
    noise = np.interp(extrema.centres, problem.t, problem.noise_sd)
    is_significant = depth * np.sqrt(extrema.widths) > _SIGNIFICANT * noise
    return np.asarray(is_significant & (depth > _DEEP * (unevenness + noise)))
