"""Tell the dips from the gaps between peaks, and the peaks from the gaps between dips."""

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.measure.peaks.joint import Lines
from caravan_cli.measure.peaks.scene import Scene

_SIDES = np.outer([-1, 1], np.linspace(1.5, 6, 24))[:, :, None]  # widths from an extremum
_BARE = 8  # of the places on each side, which must show the floor
# Tuned on generated spectra:
_STANDS_OUT = 1 / 3  # of its prominence, by which a feature differs from the usual value nearby
_DOMINANT = 1.5  # times the listed features, from which those of the other sign need no floor
_DEEP = 2.0  # times the unevenness and the noise of the floor
_SIGNIFICANT = 10.0  # noise standard deviations, times the root of the width


def are_features(
    scene: Scene,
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
    reach = np.maximum(4 * widths, scene.t[-1] / 16)
    places = extrema.centres[:, None] + np.outer(reach, np.linspace(-1, 1, 65))
    usual = np.nanmedian(np.interp(places, scene.t, scene.estimate, np.nan, np.nan), axis=1)
    excursions = np.interp(extrema.centres, scene.t, scene.estimate) - usual
    is_feature = excursions / prominences > _STANDS_OUT
    if len(signs) == 1:
        is_listed, largest = signs[0] * prominences > 0, np.max(signs[0] * excursions, initial=0)
        if np.max(-signs[0] * excursions[is_clear], initial=0) <= _DOMINANT * largest:
            is_feature[~is_listed] = _go_through_the_floor(scene, extrema[~is_listed])
        is_feature |= is_listed
    return np.asarray(is_feature)


def _go_through_the_floor(scene: Scene, extrema: Lines) -> Mask:
    """Return which extrema reach well beyond the line that touches the signal on both sides."""
    places = extrema.centres + _SIDES * extrema.widths
    is_inside = (places >= 0) & (places <= scene.t[-1])
    top, around = (np.interp(each, scene.t, scene.estimate) for each in (extrema.centres, places))
    sides = np.where(is_inside, np.sign(extrema.heights) * (top - around), np.inf)
    sides[..., ~is_inside[:, _BARE].all(axis=0)] = 0
    for _ in range(2):  # tilt the curve until the two sides are equally low
        lowest = sides.argmin(axis=1, keepdims=True)
        at = np.take_along_axis(np.broadcast_to(_SIDES, sides.shape), lowest, axis=1)
        floor = np.take_along_axis(sides, lowest, axis=1)
        sides = sides - _SIDES * (floor[1] - floor[0]) / (at[1] - at[0])
    depth = sides.min(axis=(0, 1))
    unevenness = np.sort(sides, axis=1)[:, _BARE - 1].max(axis=0) - depth
    noise = np.interp(extrema.centres, scene.t, scene.deviation)
    is_significant = depth * np.sqrt(extrema.widths) > _SIGNIFICANT * noise
    return np.asarray(is_significant & (depth > _DEEP * (unevenness + noise)))
