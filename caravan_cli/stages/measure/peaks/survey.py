"""Decide from the estimate alone which peaks there are, and outline them."""

from bisect import bisect
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.stages.measure.peaks.detection import (
    APART,
    SIGNIFICANT,
    Feature,
    chance_of,
    detect,
)
from caravan_cli.stages.measure.peaks.outlines import Outline, outline
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.scales import Chance
from caravan_cli.stages.measure.peaks.signs import excursions
from caravan_cli.stages.measure.peaks.steps import without_steps

_RIM = 0.1  # Chosen: the fraction of a step or a dip that its removal may leave behind.


@dataclass(frozen=True)
class Survey:
    """What the estimate shows, before any line is fitted."""

    problem: PeakProblem
    chance: Chance
    peaks: list[Outline]  # in the order of x
    others: list[Outline]  # which are not listed: those of the other sign, and flanks at the ends
    humps: list[Feature]  # the clear maxima that are left as baseline

    @cached_property
    def _spans(self) -> Integers:
        spans = [(each.rows.start, each.rows.stop) for each in self.peaks + self.others]
        return np.array(spans, np.intp).reshape(-1, 2).T

    def within(self, rows: slice) -> dict[int, Outline]:
        """Return the outlines that reach into these rows. Those of `others` are numbered last."""
        (starts, stops), count = self._spans, len(self.peaks)
        return {
            index: self.peaks[index] if index < count else self.others[index - count]
            for index in np.flatnonzero((starts < rows.stop) & (stops > rows.start)).tolist()
        }

    @cached_property
    def floor(self) -> Floats:
        """The estimate without the outlines of peaks and dips."""
        floor = self.problem.estimate.copy()
        for each in self.peaks + [other for other in self.others if other.feature.kind != "end"]:
            floor[each.rows] -= each.own_curve
        return floor


def survey(problem: PeakProblem, signs: tuple[int, ...]) -> Survey:
    """Find the steps of the baseline, and outline the peaks of these signs."""
    chance = chance_of(problem, signs)
    extrema = {sign: detect(problem, chance, sign) for sign in (1, -1)}
    listed = [each for sign in signs for each in extrema[sign]]
    if problem.widest is None and (level := without_steps(problem, listed, signs)) is not problem:
        problem, chance = level, chance_of(level, signs)
        extrema = {sign: detect(problem, chance, sign) for sign in (1, -1)}
    peaks, others, humps = list[Outline](), list[Outline](), list[Feature]()
    for sign in signs:
        opposite = excursions(problem, extrema[-sign], -sign in signs)
        opposite = [each for each in opposite if not _holds_a_peak(each, extrema[sign])]
        filling = np.zeros(len(problem.t))
        for each in opposite:
            filling[each.rows] += each.curve
        own, broad = outline(problem.above(filling, problem.limits), chance, sign)
        own = [each for each in own if not _is_rim(problem, each, filling, extrema[sign])]
        peaks += [each for each in own if each.feature.kind != "end"]
        others += [each for each in own if each.feature.kind == "end"]
        others += opposite * (-sign not in signs)
        humps += broad
        if -sign not in signs:  # or else the valleys between peaks would count
            humps += _unlisted(extrema[sign], own, broad)
    return Survey(problem, chance, sorted(peaks, key=lambda each: each.centre), others, humps)


def _holds_a_peak(dip: Outline, features: list[Feature]) -> bool:
    """Return whether filling a dip would erase a far narrower peak."""
    first, last = (
        bisect(features, row, key=lambda f: f.top) for row in (dip.rows.start, dip.rows.stop - 2)
    )
    return any(APART * each.width < len(dip.t) for each in features[first:last])


def _is_rim(problem: PeakProblem, peak: Outline, filling: Floats, maxima: list[Feature]) -> bool:
    """Return whether an outline is only what the removal of a far larger step or dip has left."""
    near = slice(max(peak.rows.start - 2, 0), peak.rows.stop + 2)
    breaks, reach = problem.limits.breaks, len(peak.t)
    if problem.is_edge[near].any() or any(near.start < row < near.stop for row in breaks):
        return bool(abs(peak.height) < _RIM * np.ptp(problem.known_baseline[near]))
    if not filling[near].any() or any(
        near.start <= f.top < near.stop and f.prominence > SIGNIFICANT * problem.noise_sd[f.top]
        for f in maxima
    ):
        return False
    depth = np.abs(filling[max(near.start - reach, 0) : near.stop + reach]).max()
    return bool(abs(peak.height) < _RIM * depth)


def _unlisted(maxima: list[Feature], peaks: list[Outline], humps: list[Feature]) -> list[Feature]:
    """Return the clear maxima that are neither a peak nor a hump, such as those between dips."""
    tops, widths = np.reshape(
        [(f.top, f.width) for f in [p.feature for p in peaks] + humps], (-1, 2)
    ).T
    return [
        each
        for each in maxima
        if each.is_clear and not (np.abs(tops - each.top) <= np.maximum(widths / 2, 1)).any()
    ]
