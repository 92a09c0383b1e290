"""Rebuild a `Fit` around the saved columns of a result folder.

A result that was loaded in Python needs this for its curves and its plot.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import MIN_SAMPLES, Settings
from caravan_cli.stages.measure.measurements import Measurements
from caravan_cli.stages.pipeline.result import Fit, empty_fit
from caravan_cli.stages.pipeline.single import fit_prepared
from caravan_cli.stages.prepare.preparing import prepare


def restored_fit(
    observed: Floats,
    x: Floats | None,
    saved: Mapping[str, Floats],
    settings: Settings,
    is_repeatable: bool,
    measurements: Measurements,
) -> Fit:
    """Fit the observations again, and put the saved `estimate`, `sd` and `upper` in its place.

    `is_repeatable` says that the folder holds all that the run used. If error bars, a blank or
    other signals are missing, the noise is inferred as under `auto`.
    """
    if np.count_nonzero(~np.isnan(observed)) < MIN_SAMPLES:
        return empty_fit(observed, settings)
    again = settings if is_repeatable else replace(settings, auto=True)
    prepared = prepare(observed, None, x, again)
    fit = fit_prepared(prepared, replace(again, sampler="blocked"), Execution())
    estimate, sd, rows = saved["estimate"], saved["sd"], prepared.grid.rows

    change = np.log(estimate / fit.estimate) if settings.log else estimate - fit.estimate
    if settings.wrap:
        change -= settings.wrap * np.rint(change / settings.wrap)
    unit = prepared.units.unit
    core = replace(fit.core, estimate=fit.core.estimate + change[rows] / unit)
    fit = replace(fit, core=core, estimate=estimate, measurements=measurements)
    if fit.sd is None:
        return fit
    slope = prepared.scale.slope(estimate) * unit
    fit = replace(fit, sd=sd, core=replace(core, variance=((sd / slope) ** 2)[rows]))
    if settings.band == "pointwise" or not (is_known := sd > 0).any():
        return fit
    reach = (
        estimate * np.log(saved["upper"] / estimate) if settings.log else saved["upper"] - estimate
    )
    return replace(fit, band_factor=float(np.median(reach[is_known] / sd[is_known])))
