"""The entry point of the peak measurement, whose results are in the units of its signal."""

from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.base.execution import Execution
from caravan_cli.base.notice import Notice
from caravan_cli.options.measuring import PEAK_TABLE_COLUMNS, MeasurementRequest
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.measure.measurements import Rows
from caravan_cli.stages.measure.peaks.baseline import (
    Baseline,
    has_no_floor,
    sum_of,
    under_peaks,
    with_anchors,
    with_running_median,
    with_scale,
)
from caravan_cli.stages.measure.peaks.figures import Peak
from caravan_cli.stages.measure.peaks.flags import check_baseline, check_peaks, flags_of
from caravan_cli.stages.measure.peaks.maxima import prominences_of
from caravan_cli.stages.measure.peaks.measuring import measure_all
from caravan_cli.stages.measure.peaks.picking import asked_places, pick
from caravan_cli.stages.measure.peaks.problem import PeakProblem
from caravan_cli.stages.measure.peaks.survey import Survey, survey

_CORE = 1.5  # Chosen: the widths on each side that set the scale of an area on an uneven axis.
_NEGLIGIBLE = 1e-4  # Chosen: the fraction of its height below which a component is left out.


@dataclass(frozen=True)
class Component:
    """One listed peak's curve above the baseline, at the samples where it is not negligible."""

    shape: str
    rows: Integers  # of the input, in its order
    x: Floats
    values: Floats
    line: Floats  # the part of `values` that the fitted line gives
    top: int  # the input's row nearest to the peak's position
    limits: tuple[int, int]  # the input's rows at which it starts and ends


@dataclass(frozen=True)
class Peaks:
    """The listed peaks and the baseline."""

    rows: Rows  # with the columns of `caravan peaks`
    components: list[Component]
    baseline: Baseline
    curve: Floats  # the baseline along the signal
    model: Floats  # that baseline with the lines of all peaks, whether they are listed or not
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
        The table and the curves, in the units of the signal and its x.

    Notes
    -----
    First the user's choices for the baseline are applied. The estimate alone then decides which
    peaks there are, and gives each an outline. Each group of touching outlines is measured by a
    fit to the observations around it, since denoising lowers a faint peak. Finally one baseline is
    fitted to what the peaks leave. `docs/method/measuring.md` has the formulas.
    """
    signs = (1,) * (request.peaks or not request.dips) + (-1,) * request.dips
    problem = PeakProblem.of(signal, signs, request)
    asked, names = asked_places(signal, problem, request)
    found, peaks, baseline = _measure(signal, problem, signs, request, execution)
    problem, listed = found.problem, peaks if request.peak_table else []
    if len(asked):
        listed = pick(found, peaks, asked, signs[0])

    prominences = {sign: prominences_of(sign * signal.estimate) for sign in signs}
    rows, components, kept = Rows(), list[Component](), list[Peak]()
    for peak, name in zip(listed, names or [""] * len(listed), strict=True):
        peak = peak if baseline.peaks else _with_doubt_of(baseline, peak)
        figures = _in_units(signal, problem, peak).tolist()
        prominence = _prominence(prominences[peak.outline.feature.sign], peak)
        is_low = request.min_height is not None and abs(figures[2]) < request.min_height
        if is_low or prominence < (request.min_prominence or 0):
            continue
        ends = sorted(signal.x[[peak.outline.rows.start, peak.outline.rows.stop - 1]].tolist())
        row = len(rows) + 1, *figures, name, prominence, *ends, " ".join(flags_of(found, peak))
        rows.append(dict(zip(PEAK_TABLE_COLUMNS, row, strict=True)))
        components.append(_component(signal, problem, peak))
        kept.append(peak)

    def in_units(curve: Floats) -> Floats:
        values = curve * problem.unit + problem.zero - signal.unwrapping
        return np.where(np.isnan(signal.estimate), np.nan, values)

    humps = request.peak_table and not len(asked)
    return Peaks(
        rows=rows,
        components=components,
        baseline=baseline,
        curve=in_units(baseline.curve),
        model=in_units(baseline.curve + sum_of(found, peaks, with_misfit=False)),
        notices=[*check_peaks(problem, kept), *check_baseline(signal, found, humps)],
    )


def _measure(
    signal: FittedSignal,
    problem: PeakProblem,
    signs: tuple[int, ...],
    request: MeasurementRequest,
    execution: Execution,
) -> tuple[Survey, list[Peak], Baseline]:
    """Return all the peaks and the baseline, which the user may have steered."""
    if request.baseline_scale is not None:
        problem = with_scale(problem, signal, request.baseline_scale)
    baseline = None
    if request.baseline_at:
        problem, baseline = with_anchors(problem, signal, request.baseline_at, signs)
    elif problem.widest is not None and has_no_floor(problem):
        problem, baseline = with_running_median(problem)
    found = survey(problem, signs)
    peaks = measure_all(found, execution.advance)
    return found, peaks, baseline or under_peaks(found, peaks)


def _with_doubt_of(baseline: Baseline, peak: Peak) -> Peak:
    """Add the uncertainty of a baseline that was fitted before the peak, and subtracted."""
    position, height, width, area = np.abs(peak.values)
    sd = baseline.sd_at(np.array([position]))[0]
    # An offset changes a fitted line's height and its width by about the same fraction.
    added = np.array([0, height, width, 2 * area]) * sd / max(height, sd)
    return replace(peak, sds=np.hypot(peak.sds, added))


def _prominence(prominences: Floats, peak: Peak) -> float:
    """Return the greatest prominence at a peak's top, which is 0 if it has no maximum."""
    outline, top = peak.outline, peak.outline.feature.top
    reach = int(outline.feature.width / 2) + 1
    near = slice(max(top - reach, outline.rows.start), min(top + reach + 1, outline.rows.stop))
    return float(prominences[near].max(initial=0))


def _in_units(signal: FittedSignal, problem: PeakProblem, peak: Peak) -> Floats:
    """Return each figure of a peak with its standard deviation, and then the baseline."""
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
    base = peak.base * problem.unit + problem.zero
    return np.append(row, base - signal.unwrapping[_top_row(problem, peak)])


def _component(signal: FittedSignal, problem: PeakProblem, peak: Peak) -> Component:
    """Return a peak's curve in the input's order and units."""
    curve = peak.curve if problem.line_shape == "auto" else peak.line
    seen = np.flatnonzero(np.abs(curve) >= _NEGLIGIBLE * np.abs(curve).max())
    own = np.arange(seen[0], seen[-1] + 1)
    own = own[np.argsort(signal.rows[peak.rows][own])]
    first, last = signal.rows[[peak.outline.rows.start, peak.outline.rows.stop - 1]].tolist()
    return Component(
        shape=peak.shape,
        rows=signal.rows[peak.rows][own],
        x=signal.x[peak.rows][own],
        values=curve[own] * problem.unit,
        line=peak.line[own] * problem.unit,
        top=int(signal.rows[_top_row(problem, peak)]),
        limits=(first, last),
    )


def _top_row(problem: PeakProblem, peak: Peak) -> int:
    """Return the sample that is nearest to a peak's position."""
    after = int(np.clip(np.searchsorted(problem.t, peak.values[0]), 1, len(problem.t) - 1))
    return after - int(peak.values[0] < (problem.t[after - 1] + problem.t[after]) / 2)
