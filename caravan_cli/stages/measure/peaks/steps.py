"""Find steps in the baseline, such as a change of range or of grating leaves.

A smooth baseline would round a step off, and run through any peak beside it. So the edge itself is
taken from the estimate, and the baseline starts afresh after it.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Integers, Mask
from caravan_cli.stages.measure.peaks.detection import Feature, least_clear
from caravan_cli.stages.measure.peaks.maxima import crossings, find_maxima
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.spline import SplineLimits

_MIN_SIDE = 8  # Tuned: the fewest samples on each side of a step.
_PROBES = 65  # Chosen: the points on each side at which the level is tested.
_CLEAR = 0.5  # Tuned: the least rise, as a fraction of the prominence of a clear maximum.
_LASTING = 8.0  # Tuned: the typical peak widths for which the level must hold on each side.
_GRADUAL = 3.0  # Tuned: the spline can follow an edge that is this many typical peak widths long.
_UNEVEN = 0.25  # Tuned: the fraction of the rise by which the floor on either side may vary.


def without_steps(
    problem: PeakProblem, features: list[Feature], signs: tuple[int, ...]
) -> PeakProblem:
    """Move the steps into the known part of the baseline. Without any, return the same problem."""
    n, features = len(problem.t), [each for each in features if each.kind == "maximum"]
    widths = [each.width for each in features]
    usual = max(float(np.median(widths)), 2.0) if widths else n / 3 / _LASTING
    longest = _GRADUAL * max(usual, _MIN_SIDE)
    edges = np.concatenate([_edges(problem, sign, longest) for sign in (1, -1)])
    edges = edges[_are_steps(problem, edges, usual, signs)]
    edges = edges[~_are_flanks(problem, features, edges)]

    curve, is_edge, breaks = np.zeros(n), np.zeros(n, bool), list[int]()
    for start, stop in sorted(edges.tolist()):
        if not breaks or start - breaks[-1] >= _MIN_SIDE:
            curve[start + 1 : stop + 1] = np.diff(problem.estimate[start : stop + 1])
            is_edge[start + 1 : stop] = True
            breaks.append(stop)
    if not breaks:
        return problem
    level = problem.above(np.cumsum(curve), SplineLimits(breaks=tuple(breaks)))
    return replace(level, precision=problem.precision * ~is_edge, is_edge=is_edge)


def _edges(problem: PeakProblem, sign: int, longest: float) -> Integers:
    """Return the first and last row of each steep rise, or fall, that is clearly no noise."""
    n, slope = len(problem.t), sign * np.diff(problem.estimate)
    steepest = find_maxima(slope, problem.noise_sd[1:] / 2, problem.noise_sd[1:])
    tops, (left, right) = steepest.tops, steepest.halves
    # The edge ends where its slope has died away, or at four times its half-width.
    feet = crossings(slope, tops, np.maximum(slope[tops] - steepest.prominences, 0))
    start = np.floor(np.maximum(feet[0], tops - 4 * (tops - left)) + 1).clip(0, tops)
    stop = np.ceil(np.minimum(feet[1], tops + 4 * (right - tops))).clip(tops + 1, n - 1)
    edges = np.column_stack([start, stop]).astype(np.intp)
    rise = sign * (problem.estimate[edges[:, 1]] - problem.estimate[edges[:, 0]])
    return np.asarray(
        edges[(rise > _CLEAR * least_clear(problem, tops)) & (right - left < longest)]
    )


def _are_flanks(problem: PeakProblem, features: list[Feature], edges: Integers) -> Mask:
    """Return which edges lead to a maximum that is narrower than they are long."""
    sizes = [(each.top, each.width, each.prominence) for each in features]
    (tops, widths, prominences), (start, stop) = np.reshape(sizes, (-1, 3)).T, edges.T[..., None]
    is_near = np.abs(tops - (start + stop) / 2) <= stop - start
    rise = np.abs(np.diff(problem.estimate[edges]))
    is_alike = (widths < stop - start) & (prominences > rise / 8)
    return np.asarray(np.any(is_near & is_alike, axis=1))


def _are_steps(problem: PeakProblem, edges: Integers, usual: float, signs: tuple[int, ...]) -> Mask:
    """Return which edges have a straight floor on both sides, for many `usual` widths.

    The flank of a peak fails this, since the curve soon comes back. Peaks of the listed signs may
    stand on the floor, if they leave a third of it bare.
    """
    n, curve, (start, stop) = len(problem.t), problem.estimate, edges.T
    needed = np.maximum(_LASTING * usual, np.maximum(_LASTING * (stop - start) / 2, _MIN_SIDE))
    reach = np.minimum(needed, [start, n - 1 - stop])
    # Near an end, the floor on the other side alone must tell a step from half a peak.
    is_step = reach.min(axis=0) >= max(usual, _MIN_SIDE)
    is_step &= reach.max(axis=0) >= np.minimum(needed, n / 3)

    fractions = np.linspace(0, 1, _PROBES)
    offsets = (reach * [[-1], [1]])[..., None] * fractions  # sides × edges × probes
    sides = np.interp(edges.T[..., None] + offsets, np.arange(n), curve) - curve[edges.T, None]
    lag = _PROBES // 8
    slopes = (sides[..., lag:] - sides[..., :-lag]) / np.where(offsets, offsets, 1)[..., lag, None]
    is_next = np.abs(offsets) <= np.maximum((stop - start) / 2, 1)[:, None]

    has_floor, least = np.zeros(len(edges), bool), _CLEAR * least_clear(problem, start)
    for slope in np.zeros(len(edges)), np.median(np.hstack(list(slopes)), axis=1):
        rise = np.abs(curve[stop] - curve[start] - slope * (stop - start))
        level, allowed = sides - slope[:, None] * offsets, _UNEVEN * rise * (rise > least)
        is_level_next = np.abs(level * is_next).max(axis=(0, 2)) < allowed
        for sign in signs:
            floors = np.sort(sign * level, axis=2)[..., [0, _PROBES // 3]]
            has_floor |= is_level_next & (np.abs(floors).max(axis=(0, 2)) < allowed)
    return np.asarray(is_step & has_floor)
