"""Decide what to do with the clear maxima of the estimate that have no line after the search.

Such a maximum is either a hump that belongs to the baseline, or a peak whose shape no line fits.
The second kind gets a stand-in line, which only claims the peak's share of the signal.
"""

from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.stages.measure.peaks.joint import Lines
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.proposals import Candidates, are_narrow, are_plain, carry
from caravan_cli.stages.measure.peaks.shapes import HEIGHT, LOG_WIDTH, MIXING

_FEET = 2.0  # Tuned: the widths from the top within which a peak's feet lie.
_ABOVE = 3.0  # Tuned: the noise standard deviations by which a peak must exceed the baseline.


@dataclass(frozen=True)
class Unfitted:
    """What becomes of the maxima without a line."""

    lines: Lines  # the stand-ins
    lowering: Floats  # of the baseline, where it had followed one of them
    humps: Integers  # the top rows of those that are baseline
    maxima: Integers  # for each line and then each stand-in, the clear maximum it covers, or −1
    sunken: Integers  # the listed maxima that do not rise above the baseline, as between two dips


def find_unfitted(
    problem: PeakProblem, candidates: Candidates, lines: Lines, baseline: Floats
) -> Unfitted:
    """Find the clear maxima that none of `lines` stands for, and decide what each is."""
    covered = _covered(problem, candidates, lines)
    chosen = np.setdiff1d(np.flatnonzero(candidates.is_sure), covered)
    guesses = candidates.guesses[chosen]
    widths, values = candidates.own_widths[chosen], guesses.values.copy()
    values[:, LOG_WIDTH], values[:, MIXING] = np.log(widths), 0.0
    stand_ins, is_steered = replace(guesses, values=values), problem.widest is not None
    is_hump = ~are_narrow(problem, stand_ins, lines)
    if not is_steered:
        is_hump &= carry(problem, stand_ins, lines[are_plain(problem, lines)], 1)

    is_listed = np.isin(np.sign(candidates.prominences[chosen]), candidates.signs)
    lowered = baseline.copy()
    for index in np.flatnonzero(~is_hump):
        top, sign = candidates.tops[chosen[index]], np.sign(candidates.prominences[chosen[index]])
        rows = _between_feet(problem, sign, top, widths[index])
        if is_listed[index] and not is_steered:
            t, own = problem.t[rows], sign * lowered[rows]
            lowered[rows] = sign * np.minimum(own, np.interp(t, t[[0, -1]], own[[0, -1]]))
        above = min(
            abs(candidates.prominences[chosen[index]]),
            sign * (problem.estimate[top] - lowered[top]),
        )
        values[index, HEIGHT] = sign * above
    heights = values[:, HEIGHT] * np.sign(candidates.prominences[chosen])
    is_peak = ~is_hump & (heights > _ABOVE * problem.noise_sd[candidates.tops[chosen]])
    is_listed &= not is_steered  # for then the user has said what is baseline
    return Unfitted(
        lines=replace(guesses, values=values)[is_peak],
        lowering=baseline - lowered,
        humps=candidates.tops[chosen[is_hump & is_listed]],
        maxima=np.append(covered, chosen[is_peak]),
        sunken=chosen[is_listed & ~is_hump & ~is_peak],
    )


def skim(problem: PeakProblem, candidates: Candidates, maximum: int) -> tuple[slice, Floats]:
    """Return the part of the estimate that a maximum has above the higher of its two feet."""
    top, sign = candidates.tops[maximum], np.sign(candidates.prominences[maximum])
    rows = _between_feet(problem, sign, top, candidates.own_widths[maximum])
    curve = sign * problem.estimate[rows]
    level = max(curve[0], curve[-1], curve[top - rows.start] - abs(candidates.prominences[maximum]))
    if level >= curve[top - rows.start]:  # a plateau that is wider than its top suggested
        level = curve[top - rows.start] - abs(candidates.prominences[maximum])
    return rows, sign * (np.clip(curve, level, curve[top - rows.start]) - level)


def _between_feet(problem: PeakProblem, sign: float, top: int, width: float) -> slice:
    """Return the rows from the lowest point before a top to the lowest one after it."""
    first, last = np.searchsorted(problem.t, problem.t[top] + _FEET * np.array([-width, width]))
    first = max(min(first, top - 1), 0)
    before = sign * problem.estimate[first : top + 1]
    after = sign * problem.estimate[top : last + 1]
    return slice(first + int(before.argmin()), top + int(after.argmin()) + 1)


def _covered(problem: PeakProblem, candidates: Candidates, lines: Lines) -> Integers:
    """Return each line's clear maximum, or −1. The most prominent ones have the first pick."""
    sure = np.flatnonzero(candidates.is_sure)
    sure = sure[np.argsort(candidates.tops[sure])]
    tops, prominences = problem.t[candidates.tops[sure]], candidates.prominences[sure]
    reach = np.outer([-1, 1], np.maximum(lines.widths / 2, 1.001))
    spans = np.searchsorted(tops, lines.centres + reach).T
    pairs = sorted(
        (
            -abs(prominences[k]),
            abs(lines.centres[line] - tops[k]) / lines.widths[line] + abs(np.log(ratio)),
            k,
            line,
        )
        for line, span in enumerate(spans)
        for k in range(*span)
        if (ratio := lines.heights[line] / prominences[k]) > 0
    )
    is_left, covered = np.ones(len(sure), bool), np.full(len(lines), -1)
    for *_, k, line in pairs:
        if is_left[k] and covered[line] < 0:
            is_left[k], covered[line] = False, sure[k]
    return covered
