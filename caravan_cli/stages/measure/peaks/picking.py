"""`--peak-at`: pick the peak near a place or the tallest in a window, however faint it is.

Each request is a row that holds its middle in units of t, and the half-width of its window or 0.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.measure.peaks.joint import Lines
from caravan_cli.stages.measure.peaks.problem import PeakProblem, rounded
from caravan_cli.stages.measure.peaks.proposals import ASKED, Candidates, new_lines
from caravan_cli.stages.measure.peaks.shapes import LOG_WIDTH

# Chosen: the width of an added line if there is no other to go by, as a fraction of the signal's
# length.
_USUAL_WIDTH = 0.01
# Tuned: factors on the prior standard deviations of a line that is added where none was found.
_HELD = np.array([1, 0.15, 0.25])


def asked_places(signal: FittedSignal, problem: PeakProblem, request: MeasurementRequest) -> Floats:
    """Return the requests in order. A window may reach past an end of x."""
    ends = [
        signal.locate(np.array([x, x]), f"`--peak-at {signal.spell(x)}`")
        for x in request.peak_places
    ]
    for start, end in request.peak_windows:
        inside = np.clip([start, end], signal.x.min(), signal.x.max())
        given = inside if np.ptp(inside) else np.array([start, end])
        ends.append(signal.locate(given, f"`--peak-at {signal.spell(start, end)}`"))
    places = rounded(np.interp(np.reshape(ends, (-1, 2)), signal.t, problem.t))
    return np.unique(np.column_stack([places.mean(axis=1), np.ptp(places, axis=1) / 2]), axis=0)


def with_asked_lines(
    problem: PeakProblem, candidates: Candidates, lines: Lines, asked: Floats
) -> Lines:
    """Mark the lines that are picked, and add one like its neighbours wherever none stands."""
    lines = lines.by_centre()
    heights = np.where(np.isin(np.sign(lines.heights), candidates.signs), np.abs(lines.heights), -1)
    chosen = _match(asked, lines.centres, heights, np.maximum(lines.widths, 2))
    centres, lines.origins[chosen[chosen >= 0]] = asked[chosen < 0, 0], ASKED
    logs = np.full(len(centres), np.log(max(problem.t[-1] * _USUAL_WIDTH, 3)))
    if len(lines):
        logs = np.interp(centres, lines.centres, lines.values[:, LOG_WIDTH])
    heights = candidates.signs[0] * np.interp(centres, problem.t, problem.noise_sd)
    new = new_lines(problem, np.column_stack([heights, centres, logs]), ASKED)
    return lines + replace(new, spreads=new.spreads * _HELD)


def pick(asked: Floats, positions: Floats, heights: Floats) -> Integers:
    """Return the index of the measured peak for each request."""
    anywhere = np.full(len(positions), np.inf)
    chosen = _match(asked, positions, np.abs(heights), anywhere)
    # The line that was fitted in an empty window can come to rest just outside it.
    left = np.where(np.isin(np.arange(len(positions)), chosen), -1.0, 0.0)
    chosen[chosen < 0] = _match(asked[chosen < 0] * [1, 0], positions, left, anywhere)
    return chosen


def _match(asked: Floats, centres: Floats, heights: Floats, reach: Floats) -> Integers:
    """Return for each request the index of its peak, or −1.

    A window takes its tallest peak. A place takes the nearest one within `reach` that no other
    place is nearer to. Peaks whose height is below 0 are passed over.
    """
    chosen, distances = np.full(len(asked), -1), np.abs(asked[:, :1] - centres)
    is_window = asked[:, 1] > 0
    pairs = np.argwhere((distances <= reach) & (heights >= 0) & ~is_window[:, None])
    for place, peak in pairs[np.argsort(distances[tuple(pairs.T)])]:
        if chosen[place] < 0 and peak not in chosen:
            chosen[place] = peak
    for window in np.flatnonzero(is_window):
        inside = np.flatnonzero((distances[window] <= asked[window, 1]) & (heights >= 0))
        chosen[window] = inside[heights[inside].argmax()] if len(inside) else -1
    return chosen
