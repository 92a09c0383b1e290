"""Hand a finished fit to the measuring stage."""

import numpy as np

from caravan_cli.base.arrays import Floats, bridged
from caravan_cli.measure.trace import Trace
from caravan_cli.noise.counts import sd_at_mean
from caravan_cli.pipeline.result import Fit


def trace_of(fit: Fit, x: Floats | None) -> Trace:
    """Lay a fit out along a rising coordinate, in the data's units."""
    n, grid, series, core = len(fit.observed), fit.prepared.grid, fit.series, fit.core
    rows, count = np.arange(n)[grid.rows], np.arange(n, dtype=np.float64)
    t = count if grid.t is None else grid.t
    own = count if x is None or np.isnan(x).all() else bridged(x)[rows]
    if grid.t is not None:  # which has coarse stamps spread out
        own = t if own[-1] > own[0] else -t
    noise, values = core.noise.by_row(series), series.readings
    estimate = np.where(np.isin(rows, fit.unfitted), np.nan, core.estimate)  # unwrapped
    deviation = np.broadcast_to(noise.sd, n)
    if noise.variance_function and core.rank is None:
        mean = bridged(estimate)  # weights that follow a sample's own noise would bias a fit
        deviation = sd_at_mean(mean, noise.variance_function, mean)
    if fit.settings.log:
        values, estimate = np.exp(values), estimate * 0 + fit.estimate[rows]
        deviation = deviation * bridged(estimate)
    return Trace(
        t=t,
        x=own,
        rows=rows,
        observed=fit.observed[rows],
        values=values,
        estimate=estimate,
        sd=np.zeros(n) if fit.sd is None else fit.sd[rows],
        deviation=deviation,
        precision=series.row_precision,
        places=count if grid.places is None else grid.places,
        spectrum=noise.spectrum if noise.bounds is None else noise.bounds.cautious,
        spectrum_bounds=(noise.bounds.lower, noise.bounds.upper) if noise.bounds else None,
        quantum=noise.quantum * (not fit.settings.log),
        runs_one_way=x is None or grid.t is not None,
        is_logarithmic=fit.settings.log,
        is_periodic=fit.settings.boundary == "periodic",
        as_wrapped=fit.estimate[rows],
        period=fit.settings.wrap,
    )
