"""Denoise x as a signal of the row number, for a derivative with respect to it."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.settings import Settings
from caravan_cli.base.work import Work
from caravan_cli.fit.shrinking import fit_series
from caravan_cli.measure.derivatives.axis import is_exact
from caravan_cli.measure.trace import Trace
from caravan_cli.noise.estimate import estimate_noise
from caravan_cli.pipeline.result import in_rows
from caravan_cli.pipeline.trace import trace_of
from caravan_cli.prepare.grid import Grid
from caravan_cli.prepare.preparing import prepare


def denoise_axis(trace: Trace, grid: Grid, work: Work) -> Trace | None:
    """Return the trace of x on the rows of a signal's trace, or None if x needs no denoising."""
    if is_exact(trace):
        return None
    settings, quiet = Settings(auto=True), work.part(0.0).unreported(band=False)
    prepared = prepare(trace.x, None, Grid(places=grid.places), settings)
    noise = estimate_noise(prepared, settings, quiet)
    fit = in_rows(prepared, noise, fit_series(noise.series, noise.assumed, settings, quiet))
    own = trace_of(fit, None)
    return replace(own, estimate=np.where(np.isnan(own.estimate), trace.x, own.estimate))
