"""The measuring stage: all that is asked to be measured on one signal."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.measuring import INTEGRAL_COLUMNS, PEAK_COLUMNS, MeasurementRequest
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.work import Work
from caravan_cli.measure.integrals import check_integrals, integrate
from caravan_cli.measure.trace import Trace

if TYPE_CHECKING:
    from caravan_cli.measure.peaks.table import Component

Rows = list[dict[str, float]]

_NO_DERIVATIVE = Notice(
    Code.NO_DERIVATIVE,
    "x does not move by more than its noise, so the derivative is blank; choose another x with "
    "--x-column, or --x-column none for the derivative along the rows.",
)


@dataclass(frozen=True)
class Measurements:
    """What was measured. The arrays are by the input's rows, and None if not asked for."""

    peaks: Rows | None = None
    components: "list[Component] | None" = None  # one for each of the peaks
    integrals: Rows | None = None
    derivative: Floats | None = None
    derivative_sd: Floats | None = None
    baseline: Floats | None = None
    corrected: Floats | None = None
    drawn_baseline: Floats | None = None  # also under peaks whose baseline was not asked for
    request: MeasurementRequest = field(default_factory=MeasurementRequest)
    notices: list[Notice] = field(default_factory=list)


def measure(
    trace: Trace,
    x_trace: Trace | None,
    estimate: Floats,
    request: MeasurementRequest,
    credible: float,
    work: Work,
) -> Measurements:
    """Measure derivatives, peaks, the baseline and integrals.

    Parameters
    ----------
    trace
        The signal with its `auto` fit and its noise.
    x_trace
        For derivatives, x as a denoised signal of its own, or None if x is exact.
    estimate
        The estimate in the user's table, from which `corrected` subtracts the baseline.
    request
        What to measure.
    credible
        The probability with which the interval of an integral holds.
    work
        Receives the progress.
    """
    found = nothing_measured(estimate * np.nan, request)
    notices, back = list(request.unused_options()), np.argsort(trace.rows)
    searched, baseline = trace, None
    if request.derivative:
        from caravan_cli.measure.derivatives.chain_rule import as_trace, differentiate

        slope = differentiate(trace, x_trace, request.derivative)
        found = replace(found, derivative=slope.values[back], derivative_sd=slope.sd[back])
        if np.isnan(slope.values).all():
            notices.append(_NO_DERIVATIVE)
        if request.peaks_of == "derivative":
            searched, estimate = as_trace(slope, trace, x_trace), slope.values[back]

    if request.peak_table or request.baseline:
        from caravan_cli.measure.peaks.table import measure_peaks

        peaks = measure_peaks(searched, request, work)
        found, curve = replace(found, drawn_baseline=peaks.curve[back]), peaks.curve[back]
        notices += peaks.notices
        if request.peak_table:
            numbered = enumerate(peaks.rows.tolist(), 1)
            rows = [dict(zip(PEAK_COLUMNS, (k, *row), strict=True)) for k, row in numbered]
            found = replace(found, peaks=rows, components=peaks.components)
        if request.baseline:
            # Where two estimates fall on either side of a wrap, the baseline goes with the user's.
            curve = curve + searched.whole_periods(estimate - searched.as_wrapped[back])
            found = replace(found, baseline=curve, corrected=estimate - curve)
            baseline = peaks.baseline if searched is trace else None

    if request.integrate:
        areas = [
            (*span, *integrate(trace, *span, credible, baseline)) for span in request.integrate
        ]
        found = replace(found, integrals=[_integral_row(row) for row in areas])
        notices += check_integrals(trace, request.integrate)
    return replace(found, notices=notices)


def nothing_measured(blank: Floats, request: MeasurementRequest) -> Measurements:
    """Return the tables and columns that were asked for, with `blank` for each column."""
    slope, base = (blank if asked else None for asked in (request.derivative, request.baseline))
    return Measurements(
        peaks=[] if request.peak_table else None,
        components=[] if request.peak_table else None,
        integrals=[_integral_row((*span, *[np.nan] * 4)) for span in request.integrate] or None,
        derivative=slope,
        derivative_sd=slope,
        baseline=base,
        corrected=base,
        request=request,
    )


def _integral_row(values: tuple[float, ...]) -> dict[str, float]:
    return dict(zip(INTEGRAL_COLUMNS, values, strict=True))
