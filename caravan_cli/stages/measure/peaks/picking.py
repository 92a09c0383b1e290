"""`--peak-at`: pick the peak near a place or the tallest in a window, however faint it is.

Each request is a row that holds its middle in units of t, and the half-width of its window or 0.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.measure.peaks.detection import Feature
from caravan_cli.stages.measure.peaks.figures import Peak
from caravan_cli.stages.measure.peaks.measuring import measure_groups
from caravan_cli.stages.measure.peaks.outlines import Outline
from caravan_cli.stages.measure.peaks.problem import PeakProblem, rounded
from caravan_cli.stages.measure.peaks.scales import SCALE_PER_WIDTH, transform
from caravan_cli.stages.measure.peaks.survey import Survey

# Chosen: the width of an added line if there is no other to go by, as a fraction of the signal's
# length.
_USUAL_WIDTH = 0.01
_DETECTED = 3.0  # Chosen: the standard deviations at which a peak at a known place is detected.


def asked_places(
    signal: FittedSignal, problem: PeakProblem, request: MeasurementRequest
) -> tuple[Floats, list[str]]:
    """Return the requests in order, and their names. A window may reach past an end of x."""
    requests = set[tuple[float, float, str]]()
    for name, place in request.named_peaks:
        if isinstance(place, tuple):
            inside = np.clip(place, signal.x.min(), signal.x.max())
            given = inside if np.ptp(inside) else np.array(place)
            ends = signal.locate(given, f"`--peak-at {signal.spell(*place)}`")
        else:
            ends = signal.locate(np.array([place, place]), f"`--peak-at {signal.spell(place)}`")
        ends = rounded(np.interp(ends, signal.t, problem.t))
        requests.add((float(ends.mean()), float(np.ptp(ends)) / 2, name))
    ordered = sorted(requests)
    return np.reshape([each[:2] for each in ordered], (-1, 2)), [each[2] for each in ordered]


def pick(found: Survey, peaks: list[Peak], asked: Floats, sign: int) -> list[Peak]:
    """Return one peak for each request. Where none was found, a line of this sign is fitted."""
    positions, heights, widths, _ = np.reshape([each.values for each in peaks], (-1, 4)).T
    chosen = _match(asked, positions, np.abs(heights), np.maximum(widths, 2))
    usual = np.full(len(asked), max(found.problem.t[-1] * _USUAL_WIDTH, 3))
    if peaks:
        order = np.argsort(positions)
        usual = np.exp(np.interp(asked[:, 0], positions[order], np.log(widths[order])))
    return [
        peaks[index] if index >= 0 else _unseen(found, peaks, middle, half, width, sign)
        for index, (middle, half), width in zip(chosen, asked, usual, strict=True)
    ]


def _match(asked: Floats, centres: Floats, heights: Floats, reach: Floats) -> Integers:
    """Return for each request the index of its peak, or −1.

    A window takes its tallest peak. A place takes the nearest one within `reach` that no other
    place is nearer to.
    """
    chosen, distances = np.full(len(asked), -1), np.abs(asked[:, :1] - centres)
    is_window = asked[:, 1] > 0
    pairs = np.argwhere((distances <= reach) & ~is_window[:, None])
    for place, peak in pairs[np.argsort(distances[tuple(pairs.T)])]:
        if chosen[place] < 0 and peak not in chosen:
            chosen[place] = peak
    for window in np.flatnonzero(is_window):
        inside = np.flatnonzero(distances[window] <= asked[window, 1])
        chosen[window] = inside[heights[inside].argmax()] if len(inside) else -1
    return chosen


def _unseen(
    found: Survey, peaks: list[Peak], middle: float, half: float, width: float, sign: int
) -> Peak:
    """Measure a peak that the estimate does not show, at a place or in a window.

    The best candidate in a window is reported only if it is detected, since that of an empty
    window would be biased. Otherwise the middle is, with errors that allow for the candidate.
    """

    def line_at(centre: float, its_width: float) -> Peak:
        member = _outline_at(found.problem, centre, its_width, sign)
        return measure_groups(found, [[member]], dict(enumerate(peaks)))[0]

    if not half:
        return line_at(middle, width)
    best = line_at(*_best_candidate(found, peaks, middle, half, width, sign))
    # The best of many candidates must be higher, for the same chance of being noise.
    least = np.sqrt(_DETECTED**2 + 2 * np.log1p(8 * half / width))
    if sign * best.values[1] > least * best.sds[1]:
        return best
    central = line_at(middle, width)
    allowance = np.abs(best.values - central.values) / 2
    allowance[0] = half / np.sqrt(3)
    return replace(central, sds=np.hypot(central.sds, allowance))


def is_detected(peak: Peak) -> bool:
    """Return whether a peak was found in the estimate, or is significant where it was asked for."""
    feature = peak.outline.feature
    return feature.kind != "absent" or bool(feature.sign * peak.values[1] > _DETECTED * peak.sds[1])


def _best_candidate(
    found: Survey, peaks: list[Peak], middle: float, half: float, width: float, sign: int
) -> tuple[float, float]:
    """Return the place and the width of the strongest bend in a window, within twice `width`."""
    problem, rest = found.problem, found.problem.observations.copy()
    for peak in peaks:
        rest[peak.rows] -= peak.curve
    step = float(np.interp(middle, problem.t, problem.steps))
    levels, candidates = transform(sign * rest), [(-np.inf, middle, width)]
    for index in np.unique(found.chance.level_of(width / step * 2 ** np.linspace(-1, 1, 5))):
        level = levels[int(index)]
        is_inside = np.abs(problem.time_at(level.rows) - middle) <= half
        rows = level.rows[is_inside]
        scores = level.bends[is_inside] / found.chance.bend_sd(int(index), rows)
        if len(rows):
            place = float(problem.time_at(rows[scores.argmax()]))
            candidates.append((scores.max(), place, step * level.scale / SCALE_PER_WIDTH))
    return max(candidates)[1:]


def _outline_at(problem: PeakProblem, centre: float, width: float, sign: int) -> Outline:
    """Return the outline of a Gaussian that is as high as the noise."""
    first, top, last = np.rint(problem.rows_at(centre + width * np.array([-1.5, 0, 1.5])))
    rows, height = slice(int(first), int(last) + 1), float(problem.noise_sd[int(top)])
    curve = sign * height * 0.5 ** np.minimum((2 * (problem.t[rows] - centre) / width) ** 2, 50)
    feature = Feature(int(top), sign, height, max(last - first, 3) / 3, kind="absent")
    return Outline(feature, rows, problem.t[rows], curve, centre, sign * height, width, layer=0)
