"""Hand a finished fit to the measuring stage, and convert its results to the data's units.

This keeps `measure` independent of `fit`. Measurements are made in the standard units of x and y,
but from the data's own zeros, since an integral and a logarithmic axis refer to those.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps
from caravan_cli.base.execution import Execution
from caravan_cli.options.measuring import MeasurementRequest
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.shrinking import fit_series
from caravan_cli.stages.measure.derivatives.axis import is_exact
from caravan_cli.stages.measure.fitted_signal import FittedSignal
from caravan_cli.stages.measure.measurements import Measurements, Rows, measure
from caravan_cli.stages.noise.counts import sd_at_mean
from caravan_cli.stages.noise.estimate import estimate_noise
from caravan_cli.stages.pipeline.result import Fit, in_rows
from caravan_cli.stages.prepare.grid import Grid
from caravan_cli.stages.prepare.preparing import prepare
from caravan_cli.stages.prepare.units import binary_unit


def measure_fit(
    fit: Fit, x: Floats | None, estimate: Floats, request: MeasurementRequest, execution: Execution
) -> Measurements:
    """Measure an `auto` fit. `estimate` is the user's, from which a baseline is subtracted."""
    grid = fit.prepared.grid
    y_unit = binary_unit(fit.estimate) if fit.settings.log else fit.prepared.units.unit
    signal = _fitted_signal(fit, x, y_unit)
    x_signal = _denoised_axis(signal, grid, execution) if request.derivative else None

    slope_unit = y_unit
    for _ in range(request.derivative or 0):  # the square of a unit could overflow
        slope_unit /= grid.unit
    height_unit = slope_unit if request.peaks_of == "derivative" else y_unit
    standard = request.in_units_of(grid.unit, height_unit)
    found = measure(signal, x_signal, estimate / y_unit, standard, fit.settings.credible, execution)

    peak_units = dict.fromkeys(("position", "width", "start", "end"), grid.unit)
    peak_units |= dict.fromkeys(("height", "baseline", "prominence"), height_unit)
    peak_units["area"] = grid.unit * height_unit
    integral_units = dict.fromkeys(("area", "sd", "lower", "upper"), grid.unit * y_unit)
    return replace(
        found,
        peaks=_rows_times(found.peaks, peak_units),
        components=found.components
        and [
            replace(c, x=c.x * grid.unit, values=c.values * height_unit, line=c.line * height_unit)
            for c in found.components
        ],
        integrals=_rows_times(
            found.integrals, integral_units | {"from": grid.unit, "to": grid.unit}
        ),
        derivative=_times(found.derivative, slope_unit),
        derivative_sd=_times(found.derivative_sd, slope_unit),
        baseline=_times(found.baseline, height_unit),
        corrected=_times(found.corrected, height_unit),
        drawn_baseline=_times(found.drawn_baseline, height_unit),
        peak_model=_times(found.peak_model, height_unit),
        request=request,
    )


def _times(values: Floats | None, unit: float) -> Floats | None:
    return None if values is None else values * unit


def _rows_times(rows: Rows | None, units: dict[str, float]) -> Rows | None:
    """Multiply the columns that have a unit by it. A standard deviation shares its value's."""
    return rows and [
        {name: value * units.get(name.removesuffix("_sd"), 1) for name, value in row.items()}
        for row in rows
    ]


def _fitted_signal(fit: Fit, x: Floats | None, y_unit: float) -> FittedSignal:
    """Return the fit in the order of x and in multiples of `y_unit`, with each sample's noise."""
    n, grid, series, core = len(fit.observed), fit.prepared.grid, fit.series, fit.core
    rows, count = np.arange(n)[grid.rows], np.arange(n, dtype=np.float64)
    t = count / grid.unit if grid.t is None else grid.t
    own = t if x is None or np.isnan(x).all() else interpolate_gaps(x / grid.unit)[rows]
    if grid.t is not None:  # in which repeated timestamps have been spread out
        own = t if own[-1] > own[0] else -t
    noise, units = core.noise.by_row(series), fit.prepared.units
    estimate = np.where(np.isin(rows, fit.unfitted), np.nan, core.estimate)  # unwrapped
    noise_sd = np.broadcast_to(noise.sd, n)
    if noise.variance_function and core.rank is None:
        # Weights that follow a sample's own noise would bias a fit.
        mean = interpolate_gaps(estimate)
        noise_sd = sd_at_mean(mean, noise.variance_function, mean)
    values, estimate = units.restore(series.observations), units.restore(estimate)
    noise_sd, step = noise_sd * units.unit, noise.quantisation_step * units.unit
    if fit.settings.log:
        values, estimate = np.exp(values), estimate * 0 + fit.estimate[rows]
        noise_sd, step = noise_sd * interpolate_gaps(estimate), 0.0
    return FittedSignal(
        t=t,
        x=own,
        x_unit=grid.unit,
        rows=rows,
        observed=fit.observed[rows] / y_unit,
        values=values / y_unit,
        estimate=estimate / y_unit,
        sd=np.zeros(n) if fit.sd is None else fit.sd[rows] / y_unit,
        noise_sd=noise_sd / y_unit,
        precision=series.row_precision,
        places=count if grid.places is None else grid.places,
        spectrum=noise.spectrum if noise.bounds is None else noise.bounds.cautious,
        spectrum_bounds=noise.bounds,
        quantisation_step=step / y_unit,
        is_monotonic=x is None or grid.t is not None,
        is_logarithmic=fit.settings.log,
        is_periodic=fit.settings.boundary == "periodic",
        as_wrapped=fit.estimate[rows] / y_unit,
        period=fit.settings.wrap and fit.settings.wrap / y_unit,
    )


def _denoised_axis(signal: FittedSignal, grid: Grid, execution: Execution) -> FittedSignal | None:
    """Return x as a fitted signal of the row number, or None if x is exact.

    A derivative with respect to a measured x needs this, since the noise in x would dominate it.
    """
    if is_exact(signal):
        return None
    settings, quiet = Settings(auto=True), execution.part(0.0).without_reports(band=False)
    prepared = prepare(signal.x, None, Grid(places=grid.places), settings)
    noise = estimate_noise(prepared, settings, quiet)
    fit = in_rows(prepared, noise, fit_series(noise.series, noise.assumed, settings, quiet))
    own = _fitted_signal(fit, None, y_unit=1.0)  # x is in its standard unit already
    return replace(own, estimate=np.where(np.isnan(own.estimate), signal.x, own.estimate))
