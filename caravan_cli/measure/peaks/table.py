"""Measure the peaks and the baseline of a trace, and report them in the data's units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.measuring import MeasurementRequest
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.work import Work
from caravan_cli.measure.peaks.baseline import (
    Baseline,
    has_no_floor,
    with_anchors,
    with_running_median,
    with_scale,
)
from caravan_cli.measure.peaks.figures import NO_SHAPE, Peak, all_peaks
from caravan_cli.measure.peaks.picking import asked_places, pick
from caravan_cli.measure.peaks.proposals import Found
from caravan_cli.measure.peaks.scene import Scene
from caravan_cli.measure.peaks.search import search
from caravan_cli.measure.peaks.steps import without_steps
from caravan_cli.measure.trace import Trace

_NAMED = 5  # peaks or places in a warning
_CORE = 1.5  # widths on each side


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
    curve: Floats  # the baseline along the trace
    notices: list[Notice]


def measure_peaks(trace: Trace, request: MeasurementRequest, work: Work) -> Peaks:
    """Fit lines and a baseline to a trace, and list the peaks that were asked for.

    The steps are:

    1. Settle what the user has said about the baseline, or else find its steps.
    2. Propose a line at each maximum of the estimate, and `search` for the best set of lines.
    3. Read each peak's figures off its line, or off its share of the signal where that misfits.
    """
    signs = (1,) * (request.peaks or not request.dips) + (-1,) * request.dips
    scene, anchored = Scene.of(trace, signs, request), None
    if request.baseline_scale is not None:
        scene = with_scale(scene, trace, request.baseline_scale)
    if request.baseline_at:
        scene, anchored = with_anchors(scene, trace, request.baseline_at)
    found = Found.of(scene, signs)
    if scene.widest is not None and not anchored and has_no_floor(scene, found):
        scene, anchored = with_running_median(scene)
        found = Found.of(scene, signs)
    if scene.widest is None and (level := without_steps(scene, found)) is not scene:
        scene, found = level, Found.of(level, signs)

    asked = asked_places(trace, scene, request)
    fits = search(scene, found, asked, work.advance)
    baseline, peaks, notices = anchored or Baseline(scene, fits), list[Peak](), list[Notice]()
    if request.peak_table:
        peaks, unfitted = all_peaks(scene, found, fits, baseline)
        peaks = _listed(scene, peaks, signs, asked, request.min_height or 0.0)
        baseline = replace(baseline, lowering=unfitted.lowering)
        notices = list(
            _check_peaks(trace, scene, peaks, unfitted.humps[: 0 if len(asked) else None])
        )
    if scene.limits.breaks:
        text = (
            f"the baseline was taken to have a step at x = {_places(trace, scene.limits.breaks)}; "
            "if that is part of a peak, set the baseline with --baseline-scale or --baseline-at."
        )
        notices.append(Notice(Code.STEP_IN_BASELINE, text))

    curve = baseline.curve * scene.unit + scene.zero - trace.unwrapping
    rows = [_in_units(trace, scene, peak, baseline.curve) for peak in peaks]
    return Peaks(
        rows=np.reshape(rows, (-1, 9)),
        components=[_component(trace, scene, peak) for peak in peaks],
        baseline=baseline,
        curve=np.where(np.isnan(trace.estimate), np.nan, curve),
        notices=notices,
    )


def _listed(
    scene: Scene, peaks: list[Peak], signs: tuple[int, ...], asked: Floats, min_height: float
) -> list[Peak]:
    """Choose the peaks that go into the table."""
    peaks = [peak for peak in peaks if peak.is_asked or np.sign(peak.values[1]) in signs]
    if not len(asked):
        return [peak for peak in peaks if abs(peak.values[1]) * scene.unit >= min_height]
    position, height, _, _ = np.transpose([peak.values for peak in peaks])
    return [peaks[index] for index in pick(asked, position, height)]


def _in_units(trace: Trace, scene: Scene, peak: Peak, baseline: Floats) -> Floats:
    """Return a peak's row of the table."""
    position, _, width, _ = peak.values
    to_x = np.full(3, scene.step)  # for the position, the width and the area
    if scene.is_log_axis or not trace.runs_one_way:
        travelled = np.append(0, np.cumsum(np.abs(np.diff(trace.x))))
        slope = np.gradient(travelled) / scene.steps.clip(1e-9)
        ends = np.interp(position + np.array([-width, width]) / 2, scene.t, travelled)
        # On a logarithmic axis, a far wing that the data cannot confirm would outweigh the peak.
        is_near = np.abs(scene.t[peak.rows] - position) < _CORE * width
        weights = np.abs(peak.curve) * scene.steps[peak.rows] * is_near
        to_x[:] = np.interp(position, scene.t, slope)
        if weights.any():
            to_x[1:] = np.ptp(ends) / width, np.average(slope[peak.rows], weights=weights)
    units = np.array([to_x[0], scene.unit, to_x[1], to_x[2] * scene.unit])
    row = np.column_stack([peak.values * units, peak.sds * units]).ravel()
    row[0] = np.interp(position, scene.t, trace.x)
    base = (np.interp(position, scene.t, baseline) + peak.base) * scene.unit + scene.zero
    return np.append(row, base - trace.unwrapping[_top_row(scene, peak)])


def _component(trace: Trace, scene: Scene, peak: Peak) -> Component:
    order = np.argsort(trace.rows[peak.rows])
    return Component(
        shape=peak.shape,
        rows=trace.rows[peak.rows][order],
        x=trace.x[peak.rows][order],
        values=peak.curve[order] * scene.unit,
        top=int(trace.rows[_top_row(scene, peak)]),
    )


def _top_row(scene: Scene, peak: Peak) -> int:
    after = int(np.clip(np.searchsorted(scene.t, peak.values[0]), 1, len(scene.t) - 1))
    return after - int(peak.values[0] < (scene.t[after - 1] + scene.t[after]) / 2)


def _check_peaks(
    trace: Trace, scene: Scene, peaks: list[Peak], humps: Integers
) -> Iterator[Notice]:
    """Yield a notice for each kind of peak whose figures need care."""
    numbered = list(enumerate(peaks, 1))
    fitted = [(number, peak) for number, peak in numbered if peak.shape != NO_SHAPE]
    if rough := [number for number, peak in numbered if peak.shape == NO_SHAPE]:
        yield Notice(
            Code.NO_LINE_FITS,
            f"no line shape fits {_named(rough)}, so the position, height, width and area are "
            "read straight off the estimate and are only rough; for a better area, use "
            "--integrate.",
        )
    if hidden := [number for number, peak in fitted if _is_hidden(scene, peak)]:
        yield Notice(
            Code.HIDDEN_TOP,
            f"the top of {_named(hidden)} is clipped or missing, so the height and area are "
            "extrapolated from the flanks; to be sure of them, record the peak again without "
            "clipping.",
        )
    if scene.line_shape != "auto" and (odd := [number for number, peak in fitted if peak.misfits]):
        yield Notice(
            Code.SHAPE_MISFITS,
            f"the {scene.line_shape} shape does not fit {_named(odd)}, so the measurements are "
            "biased and their uncertainties were widened; try --line-shape auto.",
        )
    if len(humps):
        yield Notice(
            Code.HUMP_IN_BASELINE,
            f"the broad maximum at x = {_places(trace, humps.tolist())} was taken as baseline, so "
            "it is not listed; to have it as a peak, use --baseline-scale inf.",
        )


def _is_hidden(scene: Scene, peak: Peak) -> bool:
    position, _, width, _ = peak.values
    first, last = np.searchsorted(scene.t, position + np.array([-0.15, 0.15]) * width)
    top = _top_row(scene, peak)
    rows = slice(min(first, top), max(last, top + 1))
    return bool(scene.is_clipped[rows].any() or not scene.precision[rows].any())


def _named(numbers: list[int]) -> str:
    return f"peak{'s' * (len(numbers) > 1)} {_few([str(number) for number in numbers])}"


def _places(trace: Trace, rows: Sequence[int]) -> str:
    return _few([f"{trace.x[row]:.6g}" for row in rows])


def _few(items: list[str]) -> str:
    return ", ".join(items[:_NAMED]) + f" and {len(items) - _NAMED:,} more" * (len(items) > _NAMED)
