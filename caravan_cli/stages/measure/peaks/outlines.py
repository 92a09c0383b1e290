"""Give each feature its limits and a baseline, without assuming any line shape.

This is what the integrator of a chromatograph does. A peak ends where its flank has straightened
out, or at the valley before its neighbour. The baseline joins those ends, and passes below a valley
that stands above the ends around it. Narrow peaks are skimmed off first, and broader ones are then
sought in what is left. `--line-shape none` reports this, and it is the start of every line fit.
"""

from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.core.compiled import inlined, kernel
from caravan_cli.stages.measure.peaks.detection import BROADER, Feature, detect
from caravan_cli.stages.measure.peaks.maxima import crossings, width_of_flank
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.scales import Chance

NEARBY = 10.0  # Tuned: the widths on each side of a peak that have a say in its baseline.
_STRAIGHT = 3e-4  # Tuned: the sag, as a fraction of the height, at which a flank is straight.
_WIDEST = 0.35  # Tuned: a maximum that is wider than this fraction of the signal is baseline.
# Tuned: a maximum carries those that are this many times narrower, if they stand within this many
# of its widths.
_RIDER, _CARRIES = 4.5, 1.1
_GAP = 2.0  # Chosen: the widths from which a step in x is a gap.
_LAYERS = 4  # Chosen: the most times that the signal is searched for ever broader peaks.


@dataclass(frozen=True)
class Outline:
    """A feature between its limits. Its top, height and width are those of `curve`, in t."""

    feature: Feature
    rows: slice
    t: Floats  # at those rows
    curve: Floats  # the estimate above the baseline and any broader peak, with the feature's sign
    centre: float
    height: float
    width: float
    layer: int  # how many layers of narrower peaks were skimmed off before it
    is_joined: tuple[bool, bool] = (False, False)  # to a neighbour, above the baseline
    is_cut: bool = False  # by an end of the signal

    @property
    def own_curve(self) -> Floats:
        """The curve, with the row at a valley shared equally with the neighbour there."""
        curve = self.curve.copy()
        curve[[0, -1]] /= 1 + np.array(self.is_joined)
        return curve


def outline(problem: PeakProblem, chance: Chance, sign: int) -> tuple[list[Outline], list[Feature]]:
    """Return the peaks of one sign in the order of x, and the humps that are left as baseline."""
    outlines, humps, waiting = list[Outline](), list[Feature](), list[Feature]()
    wings = np.zeros(len(problem.t))
    for layer in range(_LAYERS):
        found = detect(problem, chance, sign, _shoulder_rows(problem, waiting, layer))
        hidden = list[Feature]()
        if layer:
            found = [each for each in found if not _is_corner(each, outlines)]
            again, hidden = _uncovered(found, waiting, wings)
            found = sorted(again + hidden, key=lambda each: each.top)
        is_hump = _are_humps(problem, found, layer)
        humps = [each for each in compress(found, is_hump) if each.is_clear]
        found = list(compress(found, ~is_hump))
        if not (found or outlines or problem.widest):  # nothing stands on them
            found, humps = humps, []
        if not found:
            break
        new, waiting = _skim(problem, chance, found, outlines, layer)
        is_doubtful = [layer and (p.feature in hidden or not p.feature.prominence) for p in new]
        new = [
            p
            for p, is_it in zip(new, is_doubtful, strict=True)
            if not (is_it and _is_remnant(p, outlines))
        ]
        for each in new:
            _add_wings(problem, each, wings)
        outlines += new
        problem = problem.above(_total(problem, new), problem.limits)
    return sorted(outlines, key=lambda each: each.centre), humps


def _shoulder_rows(problem: PeakProblem, waiting: list[Feature], layer: int) -> Mask:
    """Return where shoulders are sought: everywhere at first, and later only to confirm them."""
    is_sought = np.full(len(problem.t), not layer)
    for each in waiting:
        rows = slice(max(int(each.top - each.width / 2), 0), int(each.top + each.width / 2) + 1)
        is_sought[rows] |= not each.prominence and each.kind != "end"
    return is_sought


def _skim(
    problem: PeakProblem, chance: Chance, found: list[Feature], done: list[Outline], layer: int
) -> tuple[list[Outline], list[Feature]]:
    """Return the outlines of one layer, and the features that carry those and so must wait."""
    earlier = [each.feature for each in done if each.feature.kind != "end"]
    order = np.argsort([each.top for each in found + earlier], kind="stable")
    features = [(found + earlier)[k] for k in order]
    waits = _carry_others(found) & (layer < _LAYERS - 1)

    def outlined() -> list[Outline]:
        is_passive = np.append(waits, np.ones(len(earlier), bool))[order]
        return _outlines(problem, chance, features, is_passive, layer)

    # The taller top of a doublet looks as broad as both, but skimming would take most of it.
    skimmed = np.abs(_total(problem, new := outlined()))
    is_taken = waits & [f.prominence > 0 and f.height < 3 * skimmed[f.top] for f in found]
    if is_taken.any():
        waits &= ~is_taken
        new = outlined()
    return new, list(compress(found, waits))


def _total(problem: PeakProblem, outlines: list[Outline]) -> Floats:
    total = np.zeros(len(problem.t))
    for each in outlines:
        total[each.rows] = each.curve
    return total


def _are_humps(problem: PeakProblem, features: list[Feature], layer: int) -> Mask:
    """Return which features belong to the baseline."""
    is_hump = np.array([_is_hump(problem, each) for each in features], bool)
    # Broad maxima that carry peaks and together fill the signal are the waves of a baseline.
    widths = np.array([each.width * (each.kind != "end") for each in features])
    widths = widths * (_carry_others(features) | (layer > 0))
    if not problem.widest and widths.sum() > _WIDEST * len(problem.t):
        is_hump |= BROADER * widths > widths.max()
    return is_hump


def _is_hump(problem: PeakProblem, feature: Feature) -> bool:
    """Return whether a feature is too broad to be told from the baseline."""
    width, curve = _width_in_t(problem, feature), feature.sign * problem.estimate
    widest = _WIDEST * problem.t[-1] if problem.widest is None else problem.widest
    if width < widest / 4:
        return False
    if feature.kind == "end":
        return True
    # A feature's own width is that of its top. Each flank counts as far as the curve stays lower.
    sizes, noise = [], problem.noise_sd[feature.top]
    for flank in curve[feature.top :], curve[feature.top :: -1]:
        higher = np.flatnonzero(flank > flank[0] + feature.height / 10 + noise)
        length = higher[0] if len(higher) else len(flank)
        sizes.append(width_of_flank(flank[:length])[1] if length > 1 else 0.0)
    is_cut = min(feature.top, len(curve) - feature.top) < max(sizes) / 2
    whole = max(sizes) if is_cut else np.mean(sizes)
    return bool(width * max(whole / feature.width, 1) > widest)


def _add_wings(problem: PeakProblem, skimmed: Outline, wings: Floats) -> None:
    """Add to `wings` what skimming would leave of a peak if it were a Lorentzian."""
    foot = np.abs(problem.t[skimmed.rows][[0, -1]] - skimmed.centre).mean()
    reach = np.array([-1, 1]) * (foot + 3 * NEARBY * skimmed.width)
    rows = slice(*np.searchsorted(problem.t, skimmed.centre + reach))
    u = np.maximum(np.abs(problem.t[rows] - skimmed.centre), foot) / skimmed.width
    wings[rows] += abs(skimmed.height) / (1 + 4 * u * u)


def _width_in_t(problem: PeakProblem, feature: Feature) -> float:
    ends = problem.time_at(feature.top + feature.width * np.array([-0.5, 0, 0.5]))
    return float(2 * np.diff(ends).max())


def _usual_width(problem: PeakProblem, feature: Feature) -> float:
    """Return a feature's width in t, as if x had no gaps."""
    near = problem.t[max(feature.top - 3, 0) : feature.top + 4]
    return max(feature.width, 2) * (float(np.median(np.diff(near))) or np.inf)


def _is_corner(feature: Feature, skimmed: list[Outline]) -> bool:
    """Return whether a feature may be just a corner that skimming has left on a dome."""
    return not feature.prominence and any(
        each.rows.start - feature.width < feature.top < each.rows.stop + feature.width
        and feature.width < 2 * (each.rows.stop - each.rows.start)
        for each in skimmed
    )


def _uncovered(
    found: list[Feature], waiting: list[Feature], wings: Floats
) -> tuple[list[Feature], list[Feature]]:
    """Return the features that waited, as they now appear, and those that were hidden.

    What is left under a skimmed peak has the shape of a broader one, so a hidden peak must be
    clear, and well above what such `wings` could be.
    """
    tops, kept = np.array([each.top for each in found]), {}
    for k, each in enumerate(found):
        reach = int(each.width / 2)
        left_over = wings[max(each.top - reach, 0) : each.top + reach + 1].max()
        if each.is_clear and 0 < 1.5 * left_over < min(each.height, each.prominence):
            kept[k] = each
    again, taken = [], set[int]()
    for each in waiting:
        k = int(np.abs(tops - each.top).argmin()) if len(tops) else -1
        if k >= 0 and k not in taken and abs(tops[k] - each.top) < each.width / 2:
            taken.add(k)
            again.append(replace(found[k], kind=each.kind, is_clear=each.is_clear))
        elif each.is_clear or each.kind == "end":  # a faint one owed its bend to the skimmed peaks
            again.append(each)
    return again, [each for k, each in kept.items() if k not in taken]


def _is_remnant(peak: Outline, skimmed: list[Outline]) -> bool:
    """Return whether a hidden peak is too like those above it to be more than their lower part."""
    return np.abs(peak.curve).max() < peak.feature.height / 2 or any(
        abs(each.centre - peak.centre) < peak.width < BROADER * each.width
        for each in skimmed
        if each.layer < peak.layer
    )


def _carry_others(features: list[Feature]) -> Mask:
    """Return which features have a far narrower one on them."""
    tops, widths = np.reshape([(each.top, each.width) for each in features], (-1, 2)).T
    # What has no maximum of its own may be an effect of a narrow neighbour, so it waits sooner.
    is_sure = np.array([each.prominence > 0 for each in features], bool)
    reach, ratio = np.where(is_sure, _CARRIES, 1.5) * widths, np.where(is_sure, _RIDER, BROADER)
    spans = np.searchsorted(tops, [tops - reach, tops + reach]).T
    for k in np.flatnonzero([each.kind == "end" for each in features]):  # a slope reaches far
        spans[k] = np.minimum(spans[k, 0], max(int(k) - 1, 0)), np.maximum(spans[k, 1], k + 2)
    narrowest = [widths[slice(*span)].min() for span in spans]
    return np.asarray(widths > ratio * np.array(narrowest))


def _outlines(
    problem: PeakProblem, chance: Chance, features: list[Feature], waits: Mask, layer: int
) -> list[Outline]:
    """Outline the features that do not wait. Those that do only bound their like."""
    if not features:
        return []
    curve, n = features[0].sign * problem.estimate, len(problem.t)
    tops, widths = np.transpose([(each.top, each.width) for each in features])
    noise = chance.height_sd(tops, widths)
    runs: list[list[tuple[Feature, int, int]]] = []
    for k in np.flatnonzero(~waits).tolist():
        each, feet = features[k], []
        for way in -1, 1:
            near = k + way
            while 0 <= near < len(tops) and waits[near] and not _bounds(features[near], each):
                near += way
            bound = (n - 1) * (way > 0)
            if 0 <= near < len(tops):
                bound = _valley(curve, *(features[i] for i in sorted((k, near))))
            tolerance = max(_STRAIGHT * each.height, noise[k] / 6)
            feet.append(_foot(curve, each, bound, tolerance))
        if not runs or runs[-1][-1][2] < feet[0]:
            runs.append([])
        runs[-1].append((each, feet[0], feet[1]))
    return [each for run in runs for each in _above_baseline(problem, curve, run, layer)]


def _bounds(other: Feature, feature: Feature) -> bool:
    """Return whether a feature of another layer is a neighbour, and not above or below this one."""
    is_alike = 1 / BROADER <= other.width / feature.width <= BROADER
    is_rider = (
        other.width < feature.width and abs(other.top - feature.top) < _CARRIES * feature.width
    )
    return is_alike and not is_rider


def _valley(curve: Floats, left: Feature, right: Feature) -> int:
    """Return the row that divides two neighbours, which leaves each some room on a slope."""
    room = min(2.5, (right.top - left.top) / (left.width + right.width) * 0.6)
    if "shoulder" in (left.kind, right.kind):
        room = min(2.5, (right.top - left.top) / (left.width + right.width))
    low, high = round(left.top + room * left.width), round(right.top - room * right.width)
    return low + int(np.argmin(curve[low : max(high, low) + 1]))


def _foot(curve: Floats, feature: Feature, bound: int, tolerance: float) -> int:
    """Walk from a top towards `bound`, until the flank ahead no longer sags below its chord."""
    way, top = (1 if bound > feature.top else -1), feature.top
    flank = curve[top : bound + 1] if way > 0 else curve[bound : top + 1][::-1]
    # A long tail falls slowly, and a flank that leads up a slope may never fall.
    near = flank[: int(NEARBY * feature.width)]
    near = near[np.maximum.accumulate(near) <= flank[0] + feature.height / 10]
    below = np.flatnonzero(near < flank[0] - feature.height / 2)
    half = max(int(below[0]) if len(below) else round(feature.width / 2), 1)
    curved = max(3 * tolerance, feature.height / 100)
    return top + way * _first_straight(np.ascontiguousarray(flank), half, curved, tolerance)


@inlined
def _sag(flank: Floats, start: int, stop: int) -> float:
    """Return the mean depth of a stretch below its chord."""
    return float((flank[start] + flank[stop]) / 2 - flank[start : stop + 1].mean())


@kernel
def _first_straight(flank: Floats, half: int, curved: float, straight: float) -> int:
    """Return the first row at which a flank has become the background.

    There its sag is below `straight` after it has been `curved`, or it has begun to curve as only a
    broader dome or valley does.
    """
    last, start, has_curved = len(flank) - 1, half, False
    while start <= last - max(start // 2, 2):
        stop = min(start + max(3 * start // 2, 4), last)
        sag = _sag(flank, start, stop)
        # On a dome, the chord is too long to show the short curve at the foot.
        has_curved |= _sag(flank, start, min(start + max(start, 2), last)) > curved
        is_level = abs(flank[start] - flank[stop]) < curved
        if start >= 2 * half and sag < straight and (has_curved or is_level):
            return start
        # The sag of a wing shrinks with the distance, and that of a parabola grows fourfold.
        if (
            start >= 3 * half
            and 2 * stop <= last
            and _sag(flank, 2 * start, 2 * stop) > 2 * sag > 0
        ):
            return start
        if start >= 3 * half and sag < -straight:
            return start
        start += start // 16 + 1
    return last


def _above_baseline(
    problem: PeakProblem, curve: Floats, run: list[tuple[Feature, int, int]], layer: int
) -> list[Outline]:
    """Draw the baseline under a run of touching features, and outline each above it."""
    features, n = [each for each, _, _ in run], len(curve)
    ends = np.array([run[0][1], *(stop for _, _, stop in run)])
    levels, cuts = curve[ends], [False, False]
    for side, each in (0, features[0]), (-1, features[-1]):
        cuts[side] = ends[side] in (0, n - 1) and abs(ends[side] - each.top) < 1.5 * each.width
    for side, inner in (0, slice(1, 4)), (-1, slice(-4, -1)):
        if cuts[side]:  # the baseline stays level there
            levels[side] = min(levels[side], levels[inner].min())

    widths = np.array([each.width for each in features])
    reach = NEARBY * np.maximum(np.append(widths, 0), np.append(0, widths))
    times, is_on = problem.t[ends], np.ones(len(ends), bool)
    for k in range(1, len(ends) - 1):
        first, last = np.searchsorted(ends, [ends[k] - reach[k], ends[k] + reach[k]])
        near = slice(max(first - 1, 0), last + 1)
        is_on[k] = levels[k] <= _lower_hull(times[near], levels[near])[k - near.start]

    outlines, anchors = [], np.flatnonzero(is_on)
    for first, last in pairwise(anchors):
        rows = slice(ends[first], ends[last] + 1)
        lowered = curve[rows].copy()
        lowered[[0, -1]] = levels[[first, last]]
        above = curve[rows] - _lower_hull(problem.t[rows], lowered)
        for k in range(first, last):
            own = above[ends[k] - rows.start : ends[k + 1] - rows.start + 1]
            is_cut = (k == 0 and cuts[0]) or (k == len(run) - 1 and cuts[1])
            outlines.append(outline_above(problem, features[k], int(ends[k]), own, layer, is_cut))
    return outlines


def outline_above(
    problem: PeakProblem,
    feature: Feature,
    start: int,
    above: Floats,
    layer: int = 0,
    is_cut: bool = False,
) -> Outline:
    """Return the outline of a curve that begins at row `start`, cut back to where it touches 0."""
    top = int(np.clip(feature.top - start, 0, len(above) - 1))
    near = slice(max(top - int(feature.width / 4), 0), top + int(feature.width / 4) + 1)
    highest = near.start + int(np.argmax(above[near]))
    touching = np.flatnonzero(above <= 0)
    first = int(np.max(touching[touching < highest], initial=0))
    last = int(np.min(touching[touching > highest], initial=len(above) - 1))
    # Nothing is known of a long gap in x, so a peak ends there.
    gaps = np.flatnonzero(
        np.diff(problem.t[start : start + len(above)]) > _GAP * _usual_width(problem, feature)
    )
    first = int(np.max(gaps[gaps < highest] + 1, initial=first))
    last = int(np.min(gaps[gaps >= highest], initial=last))
    height = max(float(above[highest]), feature.height / 10)
    halves = crossings(above, np.array([highest]), np.array([height / 2]))[:, 0]
    sides = np.abs(problem.time_at(start + halves) - problem.t[start + highest])
    is_open = above[[first, last]] > height / 2
    width = 2 * sides[~is_open].sum() if is_open.sum() == 1 else sides.sum()
    if is_open.all() or not width:
        width = _width_in_t(problem, feature)
    is_joined = (above[[first, last]] > 0) & (
        start + np.array([first, last]) != [0, len(problem.t) - 1]
    )
    return Outline(
        feature=feature,
        rows=slice(start + first, start + last + 1),
        t=problem.t[start + first : start + last + 1],
        curve=feature.sign * above[first : last + 1],
        centre=float(problem.t[start + top]),
        height=feature.sign * height,
        width=max(float(width), 0.5),
        layer=layer,
        is_joined=(bool(is_joined[0]), bool(is_joined[1])),
        is_cut=is_cut,
    )


@kernel
def _lower_hull(t: Floats, values: Floats) -> Floats:
    """Return the greatest convex curve below the values, by Andrew's monotone chain."""
    corners, size = np.empty(len(t), np.intp), 0
    for i in range(len(t)):
        while size > 1:
            a, b = corners[size - 2], corners[size - 1]
            if (values[b] - values[a]) * (t[i] - t[a]) < (values[i] - values[a]) * (t[b] - t[a]):
                break
            size -= 1
        corners[size], size = i, size + 1
    hull = values.copy()
    for k in range(size - 1):
        a, b = corners[k], corners[k + 1]
        slope = (values[b] - values[a]) / (t[b] - t[a]) if t[b] > t[a] else 0.0
        for i in range(a + 1, b):
            hull[i] = min(values[a] + slope * (t[i] - t[a]), values[i])
    return hull
