"""Convert a finished fit into the `FittedSignal` that the measuring stage takes.

This keeps `measure` independent of `fit`.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps
from caravan_cli.measure.fitted_signal import FittedSignal
from caravan_cli.noise.counts import sd_at_mean
from caravan_cli.pipeline.result import Fit


def fitted_signal_of(fit: Fit, x: Floats | None) -> FittedSignal:
    """Return the fit in the order of x and in the data's units, with the noise of each sample."""
    n, grid, series, core = len(fit.observed), fit.prepared.grid, fit.series, fit.core
    rows, count = np.arange(n)[grid.rows], np.arange(n, dtype=np.float64)
    t = count if grid.t is None else grid.t
    own = count if x is None or np.isnan(x).all() else interpolate_gaps(x)[rows]
    if grid.t is not None:  # in which repeated timestamps have been spread out
        own = t if own[-1] > own[0] else -t
    noise, values = core.noise.by_row(series), series.observations
    estimate = np.where(np.isin(rows, fit.unfitted), np.nan, core.estimate)  # unwrapped
    noise_sd = np.broadcast_to(noise.sd, n)
    if noise.variance_function and core.rank is None:
        # Weights that follow a sample's own noise would bias a fit.
        mean = interpolate_gaps(estimate)
        noise_sd = sd_at_mean(mean, noise.variance_function, mean)
    if fit.settings.log:
        values, estimate = np.exp(values), estimate * 0 + fit.estimate[rows]
        noise_sd = noise_sd * interpolate_gaps(estimate)
    return FittedSignal(
        t=t,
        x=own,
        rows=rows,
        observed=fit.observed[rows],
        values=values,
        estimate=estimate,
        sd=np.zeros(n) if fit.sd is None else fit.sd[rows],
        noise_sd=noise_sd,
        precision=series.row_precision,
        places=count if grid.places is None else grid.places,
        spectrum=noise.spectrum if noise.bounds is None else noise.bounds.cautious,
        spectrum_bounds=(noise.bounds.lower, noise.bounds.upper) if noise.bounds else None,
        quantisation_step=noise.quantisation_step * (not fit.settings.log),
        is_monotonic=x is None or grid.t is not None,
        is_logarithmic=fit.settings.log,
        is_periodic=fit.settings.boundary == "periodic",
        as_wrapped=fit.estimate[rows],
        period=fit.settings.wrap,
    )
