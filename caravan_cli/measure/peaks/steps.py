"""Find steps in the baseline, such as a change of range or of grating leaves.

A smooth baseline would round a step off, and run through any peak beside it. So the edge itself is
taken from the estimate, and the baseline starts afresh after it.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Integers, Mask
from caravan_cli.measure.peaks.maxima import crossings, find_maxima
from caravan_cli.measure.peaks.proposals import Found, are_plain, least_sure
from caravan_cli.measure.peaks.scene import Scene
from caravan_cli.measure.peaks.spline import SplineLimits

_FEWEST = 8  # samples on each side
_PROBES = 65
# Tuned on generated steps, peaks and transients:
_CLEAR = 0.5  # of the prominence of a clear maximum: the least rise
_LASTING = 8.0  # usual peak widths for which the level must hold on each side
_GRADUAL = 3.0  # usual peak widths, from which the spline can follow an edge
_UNEVEN = 0.25  # of an edge's rise, by which the floor on either side may vary


def without_steps(scene: Scene, found: Found) -> Scene:
    """Move the steps into the known part of the baseline. Without any, return the same scene."""
    n, is_peak = len(scene.t), found.is_sure.copy()
    is_peak[found.lines.origins] |= are_plain(scene, found.lines)
    ends = scene.rows_at(scene.t[found.tops] + np.outer([-0.5, 0.5], found.own_widths))[:, is_peak]
    usual = max(float(np.median(ends[1] - ends[0])), 2.0) if is_peak.any() else n / 3 / _LASTING
    longest = _GRADUAL * max(usual, _FEWEST)
    edges = np.concatenate([_edges(scene, sign, longest) for sign in (1, -1)])
    edges = edges[_are_steps(scene, edges, usual, found.signs)]
    edges = edges[~_are_flanks(scene, found, edges)]

    curve, is_edge, breaks = np.zeros(n), np.zeros(n, bool), list[int]()
    for start, stop in sorted(edges.tolist()):
        if not breaks or start - breaks[-1] >= _FEWEST:
            curve[start + 1 : stop + 1] = np.diff(scene.estimate[start : stop + 1])
            is_edge[start + 1 : stop] = True
            breaks.append(stop)
    if not breaks:
        return scene
    level = scene.above(np.cumsum(curve), SplineLimits(breaks=tuple(breaks)))
    return replace(level, precision=scene.precision * ~is_edge, is_edge=is_edge)


def _edges(scene: Scene, sign: int, longest: float) -> Integers:
    """Return the first and last row of each steep rise, or fall, that is clearly no noise."""
    n, slope = len(scene.t), sign * np.diff(scene.estimate)
    steepest = find_maxima(slope, scene.deviation[1:] / 2, scene.deviation[1:])
    tops, (left, right) = steepest.tops, steepest.halves
    # The edge ends where its slope has died away, or at four times its half-width.
    feet = crossings(slope, tops, np.maximum(slope[tops] - steepest.prominences, 0))
    start = np.floor(np.maximum(feet[0], tops - 4 * (tops - left)) + 1).clip(0, tops)
    stop = np.ceil(np.minimum(feet[1], tops + 4 * (right - tops))).clip(tops + 1, n - 1)
    edges = np.column_stack([start, stop]).astype(np.intp)
    rise = sign * (scene.estimate[edges[:, 1]] - scene.estimate[edges[:, 0]])
    return np.asarray(edges[(rise > _CLEAR * least_sure(scene, tops)) & (right - left < longest)])


def _are_flanks(scene: Scene, found: Found, edges: Integers) -> Mask:
    """Return which edges lead to a maximum that is narrower than they are long."""
    is_listed = np.isin(np.sign(found.prominences), found.signs)
    tops, widths = scene.t[found.tops[is_listed]], found.widths[is_listed]
    start, stop = scene.t[edges.T, None]
    is_near = np.abs(tops - (start + stop) / 2) <= stop - start
    rise = np.abs(np.diff(scene.estimate[edges]))
    is_alike = (widths < stop - start) & (np.abs(found.prominences[is_listed]) > rise / 8)
    return np.asarray(np.any(is_near & is_alike, axis=1))


def _are_steps(scene: Scene, edges: Integers, usual: float, signs: tuple[int, ...]) -> Mask:
    """Return which edges have a straight floor on both sides, for many `usual` widths.

    The flank of a peak fails this, since the curve soon comes back. Peaks of the listed signs may
    stand on the floor, if they leave a third of it bare.
    """
    n, curve, (start, stop) = len(scene.t), scene.estimate, edges.T
    needed = np.maximum(_LASTING * usual, np.maximum(_LASTING * (stop - start) / 2, _FEWEST))
    reach = np.minimum(needed, [start, n - 1 - stop])
    # Near an end, the floor on the other side alone must tell a step from half a peak.
    is_step = reach.min(axis=0) >= max(usual, _FEWEST)
    is_step &= reach.max(axis=0) >= np.minimum(needed, n / 3)

    fractions = np.linspace(0, 1, _PROBES)
    offsets = (reach * [[-1], [1]])[..., None] * fractions  # sides × edges × probes
    sides = np.interp(edges.T[..., None] + offsets, np.arange(n), curve) - curve[edges.T, None]
    lag = _PROBES // 8
    slopes = (sides[..., lag:] - sides[..., :-lag]) / np.where(offsets, offsets, 1)[..., lag, None]
    is_next = np.abs(offsets) <= np.maximum((stop - start) / 2, 1)[:, None]

    has_floor, least = np.zeros(len(edges), bool), _CLEAR * least_sure(scene, start)
    for slope in np.zeros(len(edges)), np.median(np.hstack(list(slopes)), axis=1):
        rise = np.abs(curve[stop] - curve[start] - slope * (stop - start))
        level, allowed = sides - slope[:, None] * offsets, _UNEVEN * rise * (rise > least)
        is_level_next = np.abs(level * is_next).max(axis=(0, 2)) < allowed
        for sign in signs:
            floors = np.sort(sign * level, axis=2)[..., [0, _PROBES // 3]]
            has_floor |= is_level_next & (np.abs(floors).max(axis=(0, 2)) < allowed)
    return np.asarray(is_step & has_floor)
