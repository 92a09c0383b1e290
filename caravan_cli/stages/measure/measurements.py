"""The entry point of the measuring stage, which carries out a `MeasurementRequest`."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.execution import Execution
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.measuring import INTEGRAL_COLUMNS, MeasurementRequest

if TYPE_CHECKING:
    from caravan_cli.stages.measure.fitted_signal import FittedSignal
    from caravan_cli.stages.measure.peaks.table import Component

Rows = list[dict[str, Any]]

_NO_DERIVATIVE = Notice(
    Code.NO_DERIVATIVE,
    "x does not move by more than its noise, so the derivative is blank; choose another x with "
    "`--x-column`, or `--x-column none` for the derivative along the rows.",
)


@dataclass(frozen=True)
class Measurements:
    """What was measured. The arrays are by the input's rows, and None if not asked for."""

    peaks: Rows | None = None  # with the columns of `caravan peaks`
    components: "list[Component] | None" = None  # one for each of the peaks
    integrals: Rows | None = None
    derivative: Floats | None = None
    derivative_sd: Floats | None = None
    baseline: Floats | None = None
    corrected: Floats | None = None
    drawn_baseline: Floats | None = None  # also under peaks whose baseline was not asked for
    peak_model: Floats | None = None  # that baseline with the lines of all peaks
    request: MeasurementRequest = field(default_factory=MeasurementRequest)
    notices: list[Notice] = field(default_factory=list)


def measure(
    signal: "FittedSignal",
    x_signal: "FittedSignal | None",
    estimate: Floats,
    request: MeasurementRequest,
    credible: float,
    execution: Execution,
) -> Measurements:
    """Measure derivatives, peaks, the baseline and integrals.

    Parameters
    ----------
    signal : FittedSignal
        The signal with its `auto` fit and its noise.
    x_signal : FittedSignal or None
        For derivatives, x as a denoised signal of its own, or None if x is exact.
    estimate : ndarray, shape (n,)
        The estimate in the user's table, from which `corrected` subtracts the baseline.
    request : MeasurementRequest
        The measurements that are wanted.
    credible : float
        The probability with which the interval of an integral holds.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    Measurements
        In the input's order, and in the units of `signal`.
    """
    from caravan_cli.stages.measure.integrals import check_integrals, integrate

    found = nothing_measured(estimate * np.nan, request)
    notices, back = list(request.unused_options()), np.argsort(signal.rows)
    searched, baseline = signal, None
    if request.derivative:
        from caravan_cli.stages.measure.derivatives.chain_rule import (
            as_fitted_signal,
            differentiate,
        )

        slope = differentiate(signal, x_signal, request.derivative)
        found = replace(found, derivative=slope.values[back], derivative_sd=slope.sd[back])
        if np.isnan(slope.values).all():
            notices.append(_NO_DERIVATIVE)
        if request.peaks_of == "derivative":
            searched, estimate = as_fitted_signal(slope, signal, x_signal), slope.values[back]

    if request.peak_table or request.baseline:
        from caravan_cli.stages.measure.peaks.table import measure_peaks

        peaks = measure_peaks(searched, request, execution)
        found, curve = replace(found, drawn_baseline=peaks.curve[back]), peaks.curve[back]
        notices += peaks.notices
        if request.peak_table:
            found = replace(
                found, peaks=peaks.rows, components=peaks.components, peak_model=peaks.model[back]
            )
        if request.baseline:
            # Where two estimates fall on either side of a wrap, the baseline goes with the user's.
            curve = curve + searched.whole_periods(estimate - searched.as_wrapped[back])
            found = replace(found, baseline=curve, corrected=estimate - curve)
            baseline = peaks.baseline if searched is signal else None

    if request.integrate:
        areas = [
            (*span, *integrate(signal, *span, credible, baseline)) for span in request.integrate
        ]
        found = replace(found, integrals=[_integral_row(row) for row in areas])
        notices += check_integrals(signal, request.integrate, baseline is not None)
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
