"""Find the maxima and the shoulders that noise and ripple cannot explain.

Each becomes one row of the table. No line shape plays a part here, and no later fit may drop one
of them or split one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask, run_ends
from caravan_cli.stages.measure.peaks.maxima import Maxima, crossings, find_maxima, width_of_flank
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.scales import (
    BEND_PER_HEIGHT,
    SCALE_PER_WIDTH,
    Chance,
    Level,
    transform,
)

# Derived: the standard deviations of a significant bend, which noise alone reaches once in about
# 300,000 samples.
SIGNIFICANT = 5.0
_CLEAR = 9.9  # Tuned: a maximum is clear if its prominence is this many noise standard deviations.
# Tuned: it must also be this fraction of the signal's range, which ripple is taken not to reach.
_CLEAR_SHARE = 0.0099
_DISTINCT = 0.6  # Tuned: the fraction by which the bend must fall between a shoulder and its peak.
BROADER = 3.0  # Tuned: a peak that is this many times as broad as another counts as its baseline.
# Tuned: peaks whose widths differ by this factor are fitted apart. The broader is baseline to the
# narrower, which is subtracted from its data.
APART = 2 * BROADER


@dataclass(frozen=True)
class Feature:
    """A place where the curve shows a peak, with its rough size. Lengths are in samples."""

    top: int
    sign: int
    height: float
    width: float
    prominence: float = 0.0
    # At an "end" the signal rises towards a top that it does not reach. An "absent" peak was asked
    # for.
    kind: Literal["maximum", "shoulder", "end", "absent"] = "maximum"
    is_clear: bool = False


def least_clear(problem: PeakProblem, rows: Integers) -> Floats:
    """Return the prominence from which a feature at these rows is certainly real."""
    noise = problem.noise_sd[rows]
    if not problem.is_derivative:
        # A tall peak's own noise, as of counts, must not count against it.
        noise = np.minimum(noise, np.sqrt(np.mean(problem.noise_sd**2)))
    if problem.may_be_all_noise:
        noise = noise * np.sqrt(problem.spectrum.mean())  # above 1 where the noise is in doubt
    return np.asarray(np.maximum(_CLEAR * noise, _CLEAR_SHARE * np.ptp(problem.estimate)))


def chance_of(problem: PeakProblem, signs: tuple[int, ...]) -> Chance:
    """Return the noise and the ripple that lie between the clear peaks of these signs."""
    least = least_clear(problem, np.arange(len(problem.t)))
    clear = [find_maxima(sign * problem.estimate, least, problem.noise_sd) for sign in signs]
    tops, widths = np.hstack([(each.tops, each.widths) for each in clear])
    return Chance(problem, tops, widths)


def detect(
    problem: PeakProblem, chance: Chance, sign: int, shoulders: Mask | None = None
) -> list[Feature]:
    """Return the significant maxima of `sign` times the estimate, and shoulders in these rows."""
    if (logarithmic := problem.in_logarithms()) is not None:
        return [
            replace(
                f,
                height=f.height * (unit := problem.noise_sd[f.top]),
                prominence=f.prominence * unit,
            )
            for f in detect(logarithmic, chance_of(logarithmic, (sign,)), sign, shoulders)
        ]
    levels = transform(sign * problem.observations)
    found = list(_maxima(problem, chance, levels, sign))
    found += _ends(problem, chance, found, sign)
    is_sought = np.zeros(1, bool) if shoulders is None else shoulders
    for index, level in enumerate(levels if is_sought.any() else ()):
        sds, tops = chance.bend_sd(index, level.rows), np.array([each.top for each in found])
        for new in list(_shoulders(problem, sds, level, found, sign, is_sought)):
            same = np.flatnonzero(np.abs(tops - new.top) <= new.width / 2)
            if len(same):  # that maximum had been given the size of the dome under it
                found[same[0]] = replace(found[same[0]], height=new.height, width=new.width)
            else:
                found.append(new)
    return sorted((f for f in found if problem.may_hold_peaks[f.top]), key=lambda f: f.top)


def _maxima(
    problem: PeakProblem, chance: Chance, levels: list[Level], sign: int
) -> Iterator[Feature]:
    """Yield the maxima that are clear, or significant at their own width."""
    curve, noise = sign * problem.estimate, problem.noise_sd
    own = find_maxima(curve, np.maximum(noise / 5, problem.least_height), noise)
    tops, widths = _tops_in_gaps(problem, own)
    indices = chance.level_of(widths)
    bends = np.array([np.interp(tops, level.rows, level.bends) for level in levels])
    by_level = bends / [chance.bend_sd(index, tops) for index in range(len(levels))]
    is_near = np.abs(np.arange(len(levels))[:, None] - indices) <= 1
    scores, heights = np.max(by_level * is_near, axis=0), own.heights.copy()
    # The rim of a step bends too, and so does the ground beside a tall peak. So the curve must also
    # fall on both sides by most of what the bend implies.
    falls = np.minimum(own.prominences, own.heights) / chance.height_sd(tops, widths)
    is_clear = own.prominences > least_clear(problem, tops)
    chosen = np.flatnonzero(is_clear | (np.minimum(scores, 1.5 * falls) > SIGNIFICANT))
    # A clear maximum may be a crest of ripple on a broader peak, whose size it then takes.
    for k in np.flatnonzero(is_clear & (scores < SIGNIFICANT)):
        best = int(by_level[:, k].argmax())
        size = bends[best, k] / BEND_PER_HEIGHT
        if best > indices[k] and by_level[best, k] > SIGNIFICANT and size < own.prominences[k]:
            heights[k], widths[k] = size, levels[best].scale / SCALE_PER_WIDTH
    # The top of a flat peak is the middle of its plateau.
    shallow = np.minimum(own.heights, own.prominences)[chosen] / 10
    middles = crossings(curve, own.tops[chosen], curve[own.tops[chosen]] - shallow)
    for k, (left, right) in zip(chosen, middles.T, strict=True):
        is_alone = np.diff(np.searchsorted(own.tops[chosen], [left, right]))[0] == 1
        is_flat = is_alone and right - left > widths[k] / 2 and tops[k] == own.tops[k]
        top = round((left + right) / 2) if is_flat else int(tops[k])
        width = max(widths[k], right - left) if is_flat else widths[k]
        yield Feature(top, sign, heights[k], width, own.prominences[k], is_clear=is_clear[k])


def _tops_in_gaps(problem: PeakProblem, maxima: Maxima) -> tuple[Integers, Floats]:
    """Return the tops and the widths, given that a top beside missing values lies among them."""
    tops, widths = maxima.tops.copy(), maxima.widths.copy()
    starts, stops = run_ends(problem.precision == 0)
    if len(starts):
        gap = np.minimum(np.searchsorted(stops, tops), len(stops) - 1)
        is_beside = (starts[gap] <= tops + 1) & (tops <= stops[gap]) & (stops - starts > 2)[gap]
        tops[is_beside] = ((starts + stops - 1) // 2)[gap[is_beside]]
        widths[is_beside] = np.maximum(widths, (stops - starts)[gap])[is_beside]
    return tops, widths


def _ends(problem: PeakProblem, chance: Chance, found: list[Feature], sign: int) -> list[Feature]:
    """Return the peaks that an end cuts off near their tops, from their inner flanks."""
    n, ends = len(problem.t), []
    for way in 1, -1:
        curve = sign * problem.estimate[::way]
        inward = [f.top if way > 0 else n - 1 - f.top for f in found]
        valley = int(np.argmin(curve[: min(inward, default=n - 1) + 1]))
        top = int(np.argmax(curve[: valley + 1]))
        flank = curve[top : valley + 1]
        if len(flank) < 3:
            continue
        (height, width), row = width_of_flank(flank), top if way > 0 else n - 1 - top
        least = 2 * SIGNIFICANT * chance.height_sd(np.array([row]), np.array([width]))[0]
        if top < width / 2 and height > least:
            ends.append(Feature(row, sign, height, width, kind="end"))
    return ends


def _shoulders(
    problem: PeakProblem,
    sds: Floats,
    level: Level,
    found: list[Feature],
    sign: int,
    is_sought: Mask,
) -> Iterator[Feature]:
    """Yield the concave stretches at one scale that have no top, and end on both sides.

    A side ends where the curve is convex, or straight on its way up to a known top. The rim of a
    step fails this on one side, and the corner of a flat top leads to no concave top.
    """
    bends, rows, scale = level.bends, level.rows, level.scale
    turns = np.flatnonzero(np.diff(np.diff(bends) > 0)) + 1
    lobes = np.flatnonzero(bends[turns] > SIGNIFICANT * sds[turns])
    lobes = lobes[(lobes > 0) & (lobes < len(turns) - 1)]
    lobes = lobes[bends[turns[lobes]] > bends[turns[lobes] - 1]]
    at, around = turns[lobes], turns[[lobes - 1, lobes + 1]]
    are_convex = -bends[around] > np.maximum(SIGNIFICANT / 2 * sds[around], bends[at] / 10)
    is_candidate = are_convex.any(axis=0) & is_sought[rows[at].astype(np.intp)]
    is_candidate &= np.ptp(rows[around], axis=0) >= 2.5 * scale
    # Between two narrower peaks on a dome, the sides bend far more than the middle.
    is_candidate &= bends[at] > -bends[around].max(axis=0) / 2
    if not is_candidate.any():
        return
    known = np.array(sorted((f.top, f.width, f.height) for f in found)).reshape(-1, 3)
    for lobe, is_ended in zip(lobes[is_candidate], are_convex.T[is_candidate], strict=True):
        at, sides = turns[lobe], turns[[lobe - 1, lobe + 1]]
        bend, (left, right) = bends[at], rows[sides]
        # The bend of a Gaussian is least at √3 standard deviations, which smoothing has widened.
        variance = max((right - left) ** 2 / 12 - scale**2, scale**2 / 4)
        width = 2.355 * variance**0.5
        height = bend * (variance + scale**2) ** 1.5 / (scale**2 * variance**0.5)
        first, last = np.searchsorted(known[:, 0], [left, right])
        if (known[first:last, 1] < BROADER * width).any():
            continue
        for side, near in (0, first - 1), (1, last):
            beyond = lobe + 4 * side - 2
            if 0 <= near < len(known) and 0 <= beyond < len(turns):
                top, its_width, _ = known[near]
                is_ended[side] |= (
                    abs(rows[turns[beyond]] - top) < its_width / 4
                    and bends[turns[beyond]] > 0.75 * bend
                    and bend - bends[sides[side]]
                    > max(0.8 * SIGNIFICANT * sds[at], _DISTINCT * bend)
                )
        if not is_ended.all():
            continue
        beside = known[max(first - 1, 0) : last + 1]
        under = beside[np.abs(beside[:, 0] - rows[at]) < 1.5 * beside[:, 1]]
        under = under[under[:, 1] < len(problem.t) / 8]
        near = (
            sign
            * problem.estimate[int(max(rows[at] - width / 3, 0)) : int(rows[at] + width / 3) + 2]
        )
        has_top = 0 < near.argmax() < len(near) - 1
        # A slight bump on a flank is part of that peak's shape.
        is_slight = height * width < _CLEAR_SHARE * np.max(under[:, 1] * under[:, 2], initial=0)
        is_own = (has_top or not is_slight) and height > problem.least_height[int(rows[at])]
        # A lone count is significant among Gaussian noise, but the estimate does not show it.
        places = np.clip(
            np.rint(rows[at] + scale * np.array([-1.5, 0, 1.5])), 0, len(problem.t) - 1
        )
        is_own &= -sign * np.diff(problem.estimate[places.astype(np.intp)], 2)[0] > bend / 2
        if not is_own:
            continue
        new = Feature(
            round(rows[at]), sign, height, width, kind="maximum" if has_top else "shoulder"
        )
        if first == last or _stands_on_a_dome(problem, new, known[first:last, 1].min()):
            yield new


def _stands_on_a_dome(problem: PeakProblem, feature: Feature, dome_width: float) -> bool:
    """Return whether the curve is concave again beside a narrow top, as under a rider.

    Beside the cusp of a single sharp peak it stays convex.
    """
    rows = np.arange(len(problem.t))
    for way in -1, 1:
        places = feature.top + way * (1.5 * feature.width + np.linspace(0, 0.4 * dome_width, 17))
        flank = feature.sign * np.interp(places, rows, problem.estimate)
        if flank.mean() - (flank[0] + flank[-1]) / 2 > feature.height / 100:
            return True
    return False
