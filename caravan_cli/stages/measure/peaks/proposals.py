"""Propose lines, at the maxima of the estimate and at those of a fit's residual.

`search` then fits the proposals, and keeps those that are significant.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask, run_ends
from caravan_cli.stages.measure.peaks.families import ALLOWED, FAMILIES
from caravan_cli.stages.measure.peaks.joint import JointFit, Lines
from caravan_cli.stages.measure.peaks.maxima import find_maxima
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.shapes import LOG_WIDTH, TAIL
from caravan_cli.stages.measure.peaks.signs import are_features

# Chosen: codes for lines that stand for no maximum: found in a residual, split off, or asked for.
ADDED, HALF, ASKED = -1, -2, -3
_SURE = 9.9  # Tuned: a maximum is clear if its prominence is this many noise standard deviations.
_SURE_SHARE = 0.0099  # Tuned: it must also be this fraction of the signal's range.
# Tuned: the height times the root of the width, in units of the noise, from which a line is
# proposed.
_PROPOSED = 2.5
_PLAIN = 10.0  # Tuned: the same from which a line is beyond doubt.
_WIDEST = 0.4  # Tuned: a line that is wider than this fraction of the signal is baseline.
_BROADER = 6.0  # Tuned: a line is background if it is this many times as wide as the lines on it.
_CARRIED = 3  # Tuned: the number of such lines that it must carry.
# Tuned: a bump below this fraction of a badly fitting line's height is part of that line.
_MINOR = 0.1
_OWN_REACH = 5.0  # Tuned: the widths within which that holds.
_LOG_WIDTH_SPREAD = 0.8  # Tuned: the prior standard deviation of a log width.
_FIRST_MIXING = 0.3  # Tuned: the mixing with which a line starts.
# Tuned: factors on the prior standard deviations of a clear maximum's line.
_SURE_SPREADS = np.array([1, 0.25, 0.5])


@dataclass(frozen=True)
class Candidates:
    """The extrema of the estimate that could be peaks. A minimum has a negative prominence."""

    signs: tuple[int, ...]  # of the peaks that are listed
    tops: Integers
    prominences: Floats
    widths: Floats  # at half the prominence
    is_sure: Mask  # no noise explains it, so it is kept whatever the fit says
    guesses: Lines  # one for each, from its top alone
    lines: Lines  # those that enter the fit

    @classmethod
    def of(cls, problem: PeakProblem, signs: tuple[int, ...]) -> "Candidates":
        """Find the extrema.

        Those of a sign that is not listed count too, since the model must fit them.
        """
        parts = zip(*(_propose(problem, problem.estimate, sign) for sign in (1, -1)), strict=True)
        tops, prominences, widths, first_guesses = map(np.concatenate, parts)
        guesses = new_lines(problem, first_guesses, np.arange(len(tops)))
        is_clear = np.abs(prominences) > least_sure(problem, tops)
        is_own = are_features(problem, signs, guesses, prominences, widths, is_clear)
        is_sure = is_own & is_clear
        guesses.spreads[is_sure] *= _SURE_SPREADS
        lines = guesses[is_own & are_narrow(problem, guesses, guesses[is_own])]
        return cls(signs, tops, prominences, widths, is_sure, guesses, lines)

    @property
    def own_widths(self) -> Floats:
        """The widths, limited so that they do not include a hump under the peak."""
        return np.minimum(self.widths, 3 * self.guesses.widths)

    def is_kept(self, lines: Lines) -> Mask:
        """Return which lines stand for a clear maximum."""
        return np.append(self.is_sure, [False] * -ASKED)[lines.origins]


def least_sure(problem: PeakProblem, rows: Integers) -> Floats:
    """Return the size from which a feature at these rows is certainly not noise."""
    noise = problem.noise_sd[rows]
    if not problem.is_derivative:
        # A tall peak's own noise, as of counts, must not count against it.
        noise = np.minimum(noise, np.sqrt(np.mean(problem.noise_sd**2)))
    return np.asarray(np.maximum(_SURE * noise, _SURE_SHARE * np.ptp(problem.estimate)))


def hidden_lines(
    problem: PeakProblem, candidates: Candidates, joint: JointFit, misfits: Mask
) -> Lines:
    """Propose lines that a slope or a neighbour's flank keeps from being a maximum."""
    rest = problem.estimate - joint.baseline - joint.total
    new, order = _at_maxima(problem, candidates, rest), np.argsort(joint.lines.centres)
    above = np.interp(new.centres, problem.t, rest / problem.noise_sd) * np.sign(new.heights)
    is_new, old = above * np.sqrt(new.widths) > _PROPOSED, joint.lines[order]
    after = np.searchsorted(old.centres, new.centres)
    for near in np.clip([after - 1, after], 0, len(old) - 1) if len(old) else ():
        # A small bump beside a line that misfits is part of its shape.
        is_minor = misfits[order][near] & (np.abs(new.heights) < _MINOR * np.abs(old.heights[near]))
        clear = np.where(is_minor, _OWN_REACH, 1) * old.widths[near]
        is_new &= np.abs(new.centres - old.centres[near]) > clear
    return new[is_new]


def hump_lines(problem: PeakProblem, candidates: Candidates, joint: JointFit) -> Lines:
    """Propose lines for those humps of the fitted baseline that could be broad peaks."""
    new = _at_maxima(problem, candidates, joint.baseline)
    return new[are_narrow(problem, new, joint.lines) & are_plain(problem, new)]


def halves(problem: PeakProblem, lines: Lines) -> list[Lines]:
    """Propose a left and a right half for each line. The smaller lies on the side of its tail."""
    tails, logs = lines.values[:, TAIL], np.log(0.6 * lines.widths)
    guesses = (
        (
            lines.heights * (3 - way * tails) / 4,
            lines.centres + (0.3 * way + tails / 4) * lines.widths,
            logs,
        )
        for way in (-1, 1)
    )
    return [new_lines(problem, np.column_stack(each), HALF) for each in guesses]


def are_narrow(problem: PeakProblem, lines: Lines, others: Lines) -> Mask:
    """Return which lines are narrow enough to be told from the baseline."""
    if problem.widest is not None:
        return np.asarray(lines.widths < problem.widest)
    is_narrow, others = lines.widths < _WIDEST * problem.t[-1], others[are_plain(problem, others)]
    return np.asarray(is_narrow & ~carry(problem, lines, others, _CARRIED))


def carry(problem: PeakProblem, lines: Lines, others: Lines, count: int) -> Mask:
    """Return which lines have at least `count` of the others on them, each far narrower."""
    # Spikes and ripples of a sample or two say nothing about what they stand on.
    spans = np.diff(problem.rows_at(others.around(-0.5, 0.5)), axis=0)[0]
    others, does_carry = others[spans > 2].by_centre(), np.zeros(len(lines), bool)
    first, last = np.searchsorted(others.centres, lines.around(-1.5, 1.5))
    for index in np.flatnonzero(last - first >= count):
        carried = _BROADER * others.widths[first[index] : last[index]] < lines.widths[index]
        does_carry[index] = np.count_nonzero(carried) >= count
    return does_carry


def are_plain(problem: PeakProblem, lines: Lines) -> Mask:
    """Return which lines are far above the noise, given their width."""
    noise = np.interp(lines.centres, problem.t, problem.noise_sd)
    return np.asarray(np.abs(lines.heights) * np.sqrt(lines.widths) > _PLAIN * noise)


def new_lines(problem: PeakProblem, guesses: Floats, origins: Integers | int) -> Lines:
    """Return lines with their priors, from rows of height, centre and log width."""
    ones, widths = np.ones(len(guesses)), np.exp(guesses[:, LOG_WIDTH])
    tallest = 3 * (np.ptp(problem.estimate) + _SURE)
    spreads = np.column_stack([tallest * ones, widths, _LOG_WIDTH_SPREAD * ones])
    mixing = (
        _FIRST_MIXING
        if problem.line_shape == "auto"
        else FAMILIES[ALLOWED[problem.line_shape][-1]].mean[0]
    )
    values = np.column_stack([guesses, mixing * ones, 0 * ones])
    return Lines(values, guesses, spreads, np.full(len(guesses), origins, np.intp))


def _at_maxima(problem: PeakProblem, candidates: Candidates, curve: Floats) -> Lines:
    """Propose a line at each extremum of `curve` that has a listed sign."""
    guesses = [_propose(problem, curve, sign)[3] for sign in candidates.signs]
    return new_lines(problem, np.concatenate(guesses), ADDED)


def _propose(
    problem: PeakProblem, curve: Floats, sign: int
) -> tuple[Integers, Floats, Floats, Floats]:
    """Return the tops, their prominences, their widths, and a guess at each line."""
    noise = problem.noise_sd
    own = find_maxima(sign * curve, np.maximum(noise / 5, problem.least_height), noise)
    tops, widths = own.tops.copy(), own.widths.copy()
    # A top beside missing observations lies among them.
    starts, stops = run_ends(problem.precision == 0)
    if len(starts):
        gap = np.minimum(np.searchsorted(stops, tops), len(stops) - 1)
        is_beside = (starts[gap] <= tops + 1) & (tops <= stops[gap]) & (stops - starts > 2)[gap]
        tops[is_beside] = ((starts + stops - 1) // 2)[gap[is_beside]]
        widths[is_beside] = np.maximum(widths, (stops - starts)[gap])[is_beside]
    strength = own.prominences / noise[tops] * np.sqrt(own.halves[1] - own.halves[0])
    guessed, seen = (
        np.maximum(np.diff(problem.time_at(ends), axis=0)[0], 0.1)
        for ends in (tops + np.outer([-0.5, 0.5], widths), own.halves)
    )
    chosen = (strength > _PROPOSED) & problem.may_hold_peaks[tops]
    guesses = np.column_stack([sign * own.heights, problem.t[tops], np.log(guessed)])
    return tops[chosen], sign * own.prominences[chosen], seen[chosen], guesses[chosen]
