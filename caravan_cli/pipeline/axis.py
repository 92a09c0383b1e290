"""Denoise x as a signal of the row number.

A derivative with respect to a measured x needs this, since the noise in x would dominate it.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.execution import Execution
from caravan_cli.base.settings import Settings
from caravan_cli.fit.shrinking import fit_series
from caravan_cli.measure.derivatives.axis import is_exact
from caravan_cli.measure.fitted_signal import FittedSignal
from caravan_cli.noise.estimate import estimate_noise
from caravan_cli.pipeline.fitted_signal import fitted_signal_of
from caravan_cli.pipeline.result import in_rows
from caravan_cli.prepare.grid import Grid
from caravan_cli.prepare.preparing import prepare


def denoise_axis(signal: FittedSignal, grid: Grid, execution: Execution) -> FittedSignal | None:
    """Return x as a fitted signal on the same rows as `signal`, or None if x is exact."""
    if is_exact(signal):
        return None
    settings, quiet = Settings(auto=True), execution.part(0.0).without_reports(band=False)
    prepared = prepare(signal.x, None, Grid(places=grid.places), settings)
    noise = estimate_noise(prepared, settings, quiet)
    fit = in_rows(prepared, noise, fit_series(noise.series, noise.assumed, settings, quiet))
    own = fitted_signal_of(fit, None)
    return replace(own, estimate=np.where(np.isnan(own.estimate), signal.x, own.estimate))
