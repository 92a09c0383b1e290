"""Where lines may be: at the estimate's maxima, and at those of what a fit leaves."""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Mask, run_ends
from caravan_cli.measure.peaks.families import ALLOWED, FAMILIES
from caravan_cli.measure.peaks.joint import Joint, Lines
from caravan_cli.measure.peaks.maxima import find_maxima
from caravan_cli.measure.peaks.scene import Scene
from caravan_cli.measure.peaks.shapes import LOG_WIDTH, TAIL
from caravan_cli.measure.peaks.signs import are_features

ADDED, HALF, ASKED = -1, -2, -3  # the origins of lines that stand for no maximum
_SURE, _SURE_SHARE = 9.9, 0.0099  # noise deviations, and of the range
_PROPOSED, _PLAIN = 2.5, 10.0  # noise deviations times the root of the width
_WIDEST = 0.4  # of the signal's length
_BROADER, _CARRIED = 6.0, 3  # a line this much wider than that many on it is their background
_MINOR, _OWN_REACH = 0.1, 5.0  # of a line's height, and its widths
_LOG_WIDTH_SPREAD, _FIRST_MIXING = 0.8, 0.3
_SURE_SPREADS = np.array([1, 0.25, 0.5])  # on the prior sds of a clear maximum's line


@dataclass(frozen=True)
class Found:
    """The estimate's maxima, or minima with a negative prominence."""

    signs: tuple[int, ...]  # of the peaks that are listed
    tops: Integers
    prominences: Floats
    widths: Floats  # at half the prominence
    is_sure: Mask  # no noise explains it, so it is kept whatever the fit says
    guesses: Lines  # one for each, from its top alone
    lines: Lines  # those that enter the fit

    @classmethod
    def of(cls, scene: Scene, signs: tuple[int, ...]) -> "Found":
        """Features of the other sign are found too, since the model must include them."""
        parts = zip(*(_propose(scene, scene.estimate, sign) for sign in (1, -1)), strict=True)
        tops, prominences, widths, first_guesses = map(np.concatenate, parts)
        guesses = new_lines(scene, first_guesses, np.arange(len(tops)))
        is_clear = np.abs(prominences) > least_sure(scene, tops)
        is_own = are_features(scene, signs, guesses, prominences, widths, is_clear)
        is_sure = is_own & is_clear
        guesses.spreads[is_sure] *= _SURE_SPREADS
        lines = guesses[is_own & are_narrow(scene, guesses, guesses[is_own])]
        return cls(signs, tops, prominences, widths, is_sure, guesses, lines)

    @property
    def own_widths(self) -> Floats:
        """The widths, less those of any humps that the prominences include."""
        return np.minimum(self.widths, 3 * self.guesses.widths)

    def is_kept(self, lines: Lines) -> Mask:
        return np.append(self.is_sure, [False] * -ASKED)[lines.origins]


def least_sure(scene: Scene, rows: Integers) -> Floats:
    """Return the size from which a feature at these rows is certainly not noise."""
    noise = scene.deviation[rows]
    if not scene.is_derivative:  # a tall peak's own noise, as of counts, must not count against it
        noise = np.minimum(noise, np.sqrt(np.mean(scene.deviation**2)))
    return np.asarray(np.maximum(_SURE * noise, _SURE_SHARE * np.ptp(scene.estimate)))


def hidden(scene: Scene, found: Found, joint: Joint, misfits: Mask) -> Lines:
    """Those that a slope or a neighbour's flank keeps from being a maximum."""
    rest = scene.estimate - joint.baseline - joint.total
    new, order = _at_maxima(scene, found, rest), np.argsort(joint.lines.centres)
    above = np.interp(new.centres, scene.t, rest / scene.deviation) * np.sign(new.heights)
    is_new, old = above * np.sqrt(new.widths) > _PROPOSED, joint.lines[order]
    after = np.searchsorted(old.centres, new.centres)
    for near in np.clip([after - 1, after], 0, len(old) - 1) if len(old) else ():
        # A small bump beside a line that misfits is part of its shape.
        is_minor = misfits[order][near] & (np.abs(new.heights) < _MINOR * np.abs(old.heights[near]))
        clear = np.where(is_minor, _OWN_REACH, 1) * old.widths[near]
        is_new &= np.abs(new.centres - old.centres[near]) > clear
    return new[is_new]


def humps(scene: Scene, found: Found, joint: Joint) -> Lines:
    new = _at_maxima(scene, found, joint.baseline)
    return new[are_narrow(scene, new, joint.lines) & are_plain(scene, new)]


def halves(scene: Scene, lines: Lines) -> list[Lines]:
    """Left and right. The smaller one lies on the side of the tail."""
    tails, logs = lines.values[:, TAIL], np.log(0.6 * lines.widths)
    guesses = (
        (
            lines.heights * (3 - way * tails) / 4,
            lines.centres + (0.3 * way + tails / 4) * lines.widths,
            logs,
        )
        for way in (-1, 1)
    )
    return [new_lines(scene, np.column_stack(each), HALF) for each in guesses]


def are_narrow(scene: Scene, lines: Lines, others: Lines) -> Mask:
    """Enough to be told from the baseline."""
    if scene.widest is not None:
        return np.asarray(lines.widths < scene.widest)
    is_narrow, others = lines.widths < _WIDEST * scene.t[-1], others[are_plain(scene, others)]
    return np.asarray(is_narrow & ~carry(scene, lines, others, _CARRIED))


def carry(scene: Scene, lines: Lines, others: Lines, count: int) -> Mask:
    """Return which lines have at least `count` of the others on them, each far narrower."""
    # Spikes and ripples of a sample or two say nothing about what they stand on.
    spans = np.diff(scene.rows_at(others.around(-0.5, 0.5)), axis=0)[0]
    others, does_carry = others[spans > 2].by_centre(), np.zeros(len(lines), bool)
    first, last = np.searchsorted(others.centres, lines.around(-1.5, 1.5))
    for index in np.flatnonzero(last - first >= count):
        carried = _BROADER * others.widths[first[index] : last[index]] < lines.widths[index]
        does_carry[index] = np.count_nonzero(carried) >= count
    return does_carry


def are_plain(scene: Scene, lines: Lines) -> Mask:
    noise = np.interp(lines.centres, scene.t, scene.deviation)
    return np.asarray(np.abs(lines.heights) * np.sqrt(lines.widths) > _PLAIN * noise)


def new_lines(scene: Scene, guesses: Floats, origins: Integers | int) -> Lines:
    """From rows of height, centre and log width."""
    ones, widths = np.ones(len(guesses)), np.exp(guesses[:, LOG_WIDTH])
    tallest = 3 * (np.ptp(scene.estimate) + _SURE)
    spreads = np.column_stack([tallest * ones, widths, _LOG_WIDTH_SPREAD * ones])
    mixing = (
        _FIRST_MIXING
        if scene.line_shape == "auto"
        else FAMILIES[ALLOWED[scene.line_shape][-1]].mean[0]
    )
    values = np.column_stack([guesses, mixing * ones, 0 * ones])
    return Lines(values, guesses, spreads, np.full(len(guesses), origins, np.intp))


def _at_maxima(scene: Scene, found: Found, curve: Floats) -> Lines:
    guesses = [_propose(scene, curve, sign)[3] for sign in found.signs]
    return new_lines(scene, np.concatenate(guesses), ADDED)


def _propose(scene: Scene, curve: Floats, sign: int) -> tuple[Integers, Floats, Floats, Floats]:
    """The tops, their prominences, their widths at half that, and a guess at each line."""
    noise = scene.deviation
    own = find_maxima(sign * curve, np.maximum(noise / 5, scene.least_height), noise)
    tops, widths = own.tops.copy(), own.widths.copy()
    # A top beside missing readings lies among them.
    starts, stops = run_ends(scene.precision == 0)
    if len(starts):
        gap = np.minimum(np.searchsorted(stops, tops), len(stops) - 1)
        is_beside = (starts[gap] <= tops + 1) & (tops <= stops[gap]) & (stops - starts > 2)[gap]
        tops[is_beside] = ((starts + stops - 1) // 2)[gap[is_beside]]
        widths[is_beside] = np.maximum(widths, (stops - starts)[gap])[is_beside]
    strength = own.prominences / noise[tops] * np.sqrt(own.halves[1] - own.halves[0])
    guessed, seen = (
        np.maximum(np.diff(scene.time_at(ends), axis=0)[0], 0.1)
        for ends in (tops + np.outer([-0.5, 0.5], widths), own.halves)
    )
    chosen = (strength > _PROPOSED) & scene.may_hold_peaks[tops]
    guesses = np.column_stack([sign * own.heights, scene.t[tops], np.log(guessed)])
    return tops[chosen], sign * own.prominences[chosen], seen[chosen], guesses[chosen]
