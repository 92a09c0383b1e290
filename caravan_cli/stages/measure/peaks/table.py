"""The entry point of the peak measurement, whose results are in the units of its signal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.execution import Execution
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.measure.peaks.baseline import (
    Baseline,
    has_no_floor,
    with_anchors,
    with_running_median,
    with_scale,
)
from caravan_cli.stages.measure.peaks.figures import NO_SHAPE, Peak, all_peaks
from caravan_cli.stages.measure.peaks.picking import asked_places, pick
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.proposals import Candidates
from caravan_cli.stages.measure.peaks.search import search
from caravan_cli.stages.measure.peaks.steps import without_steps

_NAMED = 5  # Chosen: the most peaks or places that a warning names.
_CORE = 1.5  # Tuned: the widths on each side that set the scale of an area on an uneven axis.


@dataclass(frozen=True)
class Component:
    """One listed peak's curve above the baseline, at the samples where it is not negligible."""

    shape: str
    rows: Integers  # of the input, in its order
    x: Floats
    values: Floats
    top: int  # the input's row nearest to the peak's position


@dataclass(frozen=True)
class Peaks:
    """The listed peaks and the baseline."""

    rows: Floats  # each figure with its standard deviation, and then the baseline
    components: list[Component]
    baseline: Baseline
    curve: Floats  # the baseline along the signal
    notices: list[Notice]


def measure_peaks(signal: FittedSignal, request: MeasurementRequest, execution: Execution) -> Peaks:
    """Fit lines and a baseline to a signal, and list the peaks that were asked for.

    Parameters
    ----------
    signal : FittedSignal
        The observations, their estimate and their noise, along x.
    request : MeasurementRequest
        The measurements that are wanted.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    Peaks
        Each row holds the position, height, width and area, each followed by its standard
        deviation, and then the baseline. They are in the units of the signal and its x.

    Notes
    -----
    First the user's choices for the baseline are applied, or else its steps are found. A line is
    then proposed at each maximum of the estimate, and `search` finds the best set of lines. They
    are fitted to the observations, since denoising lowers a faint peak. Each peak is measured from
    its line, or from its share of the signal if the line fits badly.
    """
    signs = (1,) * (request.peaks or not request.dips) + (-1,) * request.dips
    problem, anchored = PeakProblem.of(signal, signs, request), None
    if request.baseline_scale is not None:
        problem = with_scale(problem, signal, request.baseline_scale)
    if request.baseline_at:
        problem, anchored = with_anchors(problem, signal, request.baseline_at)
    candidates = Candidates.of(problem, signs)
    if problem.widest is not None and not anchored and has_no_floor(problem, candidates):
        problem, anchored = with_running_median(problem)
        candidates = Candidates.of(problem, signs)
    if problem.widest is None and (level := without_steps(problem, candidates)) is not problem:
        problem, candidates = level, Candidates.of(level, signs)

    asked = asked_places(signal, problem, request)
    fits = search(problem, candidates, asked, execution.advance)
    baseline, peaks, notices = anchored or Baseline(problem, fits), list[Peak](), list[Notice]()
    if request.peak_table:
        peaks, unfitted = all_peaks(problem, candidates, fits, baseline)
        peaks = _listed(problem, peaks, signs, asked, request.min_height or 0.0)
        baseline = replace(baseline, lowering=unfitted.lowering)
        notices = list(
            _check_peaks(signal, problem, peaks, unfitted.humps[: 0 if len(asked) else None])
        )
    if problem.limits.breaks:
        places = _places(signal, problem.limits.breaks)
        text = (
            f"the baseline was taken to have a step at x = {places}; "
            "if that is part of a peak, set the baseline with `--baseline-scale` or "
            "`--baseline-at`."
        )
        notices.append(Notice(Code.STEP_IN_BASELINE, text))

    curve = baseline.curve * problem.unit + problem.zero - signal.unwrapping
    rows = [_in_units(signal, problem, peak, baseline.curve) for peak in peaks]
    return Peaks(
        rows=np.reshape(rows, (-1, 9)),
        components=[_component(signal, problem, peak) for peak in peaks],
        baseline=baseline,
        curve=np.where(np.isnan(signal.estimate), np.nan, curve),
        notices=notices,
    )


def _listed(
    problem: PeakProblem,
    peaks: list[Peak],
    signs: tuple[int, ...],
    asked: Floats,
    min_height: float,
) -> list[Peak]:
    """Choose the peaks that go into the table."""
    peaks = [peak for peak in peaks if peak.is_asked or np.sign(peak.values[1]) in signs]
    if not len(asked):
        return [peak for peak in peaks if abs(peak.values[1]) * problem.unit >= min_height]
    position, height, _, _ = np.transpose([peak.values for peak in peaks])
    return [peaks[index] for index in pick(asked, position, height)]


def _in_units(signal: FittedSignal, problem: PeakProblem, peak: Peak, baseline: Floats) -> Floats:
    """Return a peak's row of the table."""
    position, _, width, _ = peak.values
    to_x = np.full(3, problem.step)  # for the position, the width and the area
    if problem.is_log_axis or not signal.is_monotonic:
        travelled = np.append(0, np.cumsum(np.abs(np.diff(signal.x))))
        slope = np.gradient(travelled) / problem.steps.clip(1e-9)
        ends = np.interp(position + np.array([-width, width]) / 2, problem.t, travelled)
        # On a logarithmic axis, a far wing that the data cannot confirm would outweigh the peak.
        is_near = np.abs(problem.t[peak.rows] - position) < _CORE * width
        weights = np.abs(peak.curve) * problem.steps[peak.rows] * is_near
        to_x[:] = np.interp(position, problem.t, slope)
        if weights.any():
            to_x[1:] = np.ptp(ends) / width, np.average(slope[peak.rows], weights=weights)
    units = np.array([to_x[0], problem.unit, to_x[1], to_x[2] * problem.unit])
    row = np.column_stack([peak.values * units, peak.sds * units]).ravel()
    row[0] = np.interp(position, problem.t, signal.x)
    base = (np.interp(position, problem.t, baseline) + peak.base) * problem.unit + problem.zero
    return np.append(row, base - signal.unwrapping[_top_row(problem, peak)])


def _component(signal: FittedSignal, problem: PeakProblem, peak: Peak) -> Component:
    """Return a peak's curve in the input's order and units."""
    order = np.argsort(signal.rows[peak.rows])
    return Component(
        shape=peak.shape,
        rows=signal.rows[peak.rows][order],
        x=signal.x[peak.rows][order],
        values=peak.curve[order] * problem.unit,
        top=int(signal.rows[_top_row(problem, peak)]),
    )


def _top_row(problem: PeakProblem, peak: Peak) -> int:
    """Return the sample that is nearest to a peak's position."""
    after = int(np.clip(np.searchsorted(problem.t, peak.values[0]), 1, len(problem.t) - 1))
    return after - int(peak.values[0] < (problem.t[after - 1] + problem.t[after]) / 2)


def _check_peaks(
    signal: FittedSignal, problem: PeakProblem, peaks: list[Peak], humps: Integers
) -> Iterator[Notice]:
    """Yield a notice for each kind of peak whose figures need care."""
    numbered = list(enumerate(peaks, 1))
    fitted = [(number, peak) for number, peak in numbered if peak.shape != NO_SHAPE]
    if rough := [number for number, peak in numbered if peak.shape == NO_SHAPE]:
        yield Notice(
            Code.NO_LINE_FITS,
            f"no line shape fits {_named(rough)}, so the position, height, width and area are "
            "read straight off the estimate and are only rough; for a better area, use "
            "`--integrate`.",
        )
    if hidden := [number for number, peak in fitted if _is_hidden(problem, peak)]:
        yield Notice(
            Code.HIDDEN_TOP,
            f"the top of {_named(hidden)} is clipped or missing, so the height and area are "
            "extrapolated from the flanks; to be sure of them, record the peak again without "
            "clipping.",
        )
    if problem.line_shape != "auto" and (
        odd := [number for number, peak in fitted if peak.misfits]
    ):
        yield Notice(
            Code.SHAPE_MISFITS,
            f"the {problem.line_shape} shape does not fit {_named(odd)}, so the measurements are "
            "biased and their uncertainties were widened; try `--line-shape auto`.",
        )
    if len(humps):
        yield Notice(
            Code.HUMP_IN_BASELINE,
            f"the broad maximum at x = {_places(signal, humps.tolist())} was taken as baseline, so "
            "it is not listed; to have it as a peak, use `--baseline-scale inf`.",
        )


def _is_hidden(problem: PeakProblem, peak: Peak) -> bool:
    """Return whether the top of a peak is clipped or missing."""
    position, _, width, _ = peak.values
    first, last = np.searchsorted(problem.t, position + np.array([-0.15, 0.15]) * width)
    top = _top_row(problem, peak)
    rows = slice(min(first, top), max(last, top + 1))
    return bool(problem.is_clipped[rows].any() or not problem.precision[rows].any())


def _named(numbers: list[int]) -> str:
    noun = "peaks" if len(numbers) > 1 else "peak"
    return f"{noun} {_few([str(number) for number in numbers])}"


def _places(signal: FittedSignal, rows: Sequence[int]) -> str:
    return _few([signal.spell(signal.x[row], digits=6) for row in rows])


def _few(items: list[str]) -> str:
    return ", ".join(items[:_NAMED]) + (
        f" and {len(items) - _NAMED:,} more" if len(items) > _NAMED else ""
    )
