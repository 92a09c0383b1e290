"""The entry point of `--auto`.

It chooses the estimators, blends them, and reports on the levels.
"""

from dataclasses import replace

from caravan_cli.base.arrays import Floats, own_direction
from caravan_cli.base.execution import Execution
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.auto.estimators import Family, estimators_for
from caravan_cli.stages.fit.auto.long_signals import blend_in_chunks
from caravan_cli.stages.fit.levels import GridFit, ShrinkageResult, shrink_in_chunks
from caravan_cli.stages.fit.tempering import INFLATION, UNTEMPERED, Tempering
from caravan_cli.stages.noise.model import Noise


def fit_auto(
    observed: Floats, noise: Noise, plan: Transform, settings: Settings, execution: Execution
) -> GridFit:
    """Denoise evenly spaced samples by a weighted average of estimators.

    Parameters
    ----------
    observed : ndarray, shape (n,)
        The observations or pseudo-observations, without gaps.
    noise : Noise
        The noise of the observations.
    plan : Transform
        Gives the depth and the boundary of the wavelet transforms.
    settings : Settings
        If they name a wavelet, a depth or the DWT, only wavelets take part.
    execution : Execution
        If it asks for draws or coefficients, the wavelet with the largest weight is fitted again to
        provide them. That does not affect the estimate.

    Returns
    -------
    GridFit
        The estimate and its error variance, with the weight of each estimator.
    """
    estimators = estimators_for(len(observed), settings)
    settings = replace(settings, j0=plan.depth)
    reports = execution.draws or execution.coefficients
    # The wavelets are lopsided and the probe is fixed, so each direction gives another estimate.
    way, blending = own_direction(observed), execution.part(0.6 if reports else 1.0)
    fit = blend_in_chunks(observed[way].copy(), noise.subset(way), estimators, settings, blending)
    estimate, variance = fit.estimate[way], None if fit.variance is None else fit.variance[way]
    noise = replace(noise, sd=replace(noise, sd=fit.noise_sd).subset(way).sd)

    wavelet_names = {each.name for each in estimators if each.family is Family.WAVELETS}
    # The tiny offset gives the wavelets equal shares if none of them has any weight.
    shares = {
        name: fit.first_weights[name] + 1e-9 for name in fit.first_weights if name in wavelet_names
    }
    levels = []
    if reports:
        leader = find_wavelet(max(shares, key=shares.__getitem__))
        transform = Transform(len(observed), leader, plan.depth, plan.decimated, plan.boundary)
        tempering = UNTEMPERED if plan.decimated else Tempering(True, INFLATION)
        tables = replace(execution.part(0.4), band=False)
        levels = shrink_in_chunks(observed, transform, noise, settings, tables, tempering).levels
    wavelets = {name: share / sum(shares.values()) for name, share in shares.items()}
    return GridFit(ShrinkageResult(estimate, variance, levels), noise, wavelets, fit.weights)
