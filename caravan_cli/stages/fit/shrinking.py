"""The entry point of the `fit` stage.

It converts a `Series` to evenly weighted samples, denoises those by the paper's method or by
`auto`, and converts the result back to the rows of the series.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from caravan_cli.base.arrays import Floats, in_long_runs
from caravan_cli.base.execution import Execution
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.core.transforms.planning import plan_transform, resolve
from caravan_cli.core.transforms.transform import Transform
from caravan_cli.options.settings import LONGEST_ESTIMATED, Settings
from caravan_cli.stages.fit.levels import GridFit, Level, ShrinkageResult, shrink_in_chunks
from caravan_cli.stages.fit.tempering import UNTEMPERED, Tempering
from caravan_cli.stages.noise.counts import keep_above, with_mean
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.samples import stairs_to_ramps
from caravan_cli.stages.prepare.series import Series
from caravan_cli.stages.weighted.pseudo_observations import (
    NARROW_PILOT,
    WIDE_PILOT,
    make_pseudo_observations,
)

_DEEPEST_UNTEMPERED = 4  # Specified: the paper ran the MODWT no deeper than this.
# Tuned: an off-grid observation this many noise standard deviations from the fit keeps its value.
_UNEXPLAINED = 4.0
_PILOT_WAVELET = "d4"


@dataclass(frozen=True)
class SeriesFit:
    """The estimate of a series and its variance, with a record of how they were made."""

    estimate: Floats  # by row of the series, and NaN in a long gap
    variance: Floats | None
    noise: Noise  # as it was given, but with any variance function evaluated on a first fit
    settings: Settings  # with transform, wavelet and depth filled in
    levels: list[Level] = field(default_factory=list)
    # Each wavelet's share among the wavelets.
    weights: dict[str, float] = field(default_factory=dict)
    # Each estimator's share of a blend.
    estimator_weights: dict[str, float] = field(default_factory=dict)
    rank: int | None = None  # the components that it shares with other signals
    # Rows × components, and the sd of this signal's weight on each: a part of `variance`.
    shared_error: tuple[Floats, Floats] | None = None


def fit_series(series: Series, noise: Noise, settings: Settings, execution: Execution) -> SeriesFit:
    """Estimate the signal and its variance at each row of a series.

    Parameters
    ----------
    series : Series
        The observations, with their weights and places.
    noise : Noise
        The noise of an observation of weight 1, on the grid of the series.
    settings : Settings
        The method and its options.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    SeriesFit
        Its arrays have one entry for each row, in the units of the series. They are NaN in gaps of
        more than 32 samples.
    """
    transform = plan_transform(len(series.values), settings)
    variance: Floats | None
    if noise.source is NoiseSource.NONE:
        execution.advance(1.0)
        estimate, variance = series.as_observed(), np.zeros(len(series.observations))
        on_grid = GridFit(ShrinkageResult(estimate, None, []), noise)
    else:
        width = WIDE_PILOT if settings.auto else NARROW_PILOT
        pseudo = make_pseudo_observations(
            without_stairs(series, noise), noise.innovation_variance, width, execution
        )
        on_grid = _shrink(
            pseudo.values, noise.with_density(pseudo.density), transform, settings, execution
        )
        noise = on_grid.noise.with_density(1.0) if noise.variance_function else noise
        estimate, variance = pseudo.restore(
            on_grid.shrunk.estimate, on_grid.shrunk.variance, execution
        )
        estimate = series.at_rows(keep_above(estimate, noise.lowest))
        variance = None if variance is None else variance[series.slots]
        if not series.is_on_grid:
            _keep_unexplained(series, noise, estimate, variance)
        if variance is not None and not series.is_plain:
            variance = variance + _unseen_noise(series, noise, variance)
    if not (execution.band and settings.has_band):
        variance = None
    unknown = in_long_runs(np.isnan(series.observations), LONGEST_ESTIMATED)
    for values in estimate, variance:
        if values is not None:
            values[unknown] = np.nan
    return SeriesFit(
        estimate=estimate,
        variance=variance,
        noise=noise,
        settings=resolve(settings, transform, on_grid.wavelet_weights),
        levels=[level.placed(series.rows_at) for level in on_grid.shrunk.levels],
        weights=on_grid.wavelet_weights,
        estimator_weights=on_grid.estimator_weights,
    )


def without_stairs(series: Series, noise: Noise) -> Series:
    """Turn the flat runs of a slow, rounded signal into ramps. Averaged repeats are left alone."""
    if not noise.quantisation_step or (series.places is not None and series.precision.max() > 1):
        return series
    ramps, is_observed = series.observations.copy(), ~np.isnan(series.observations)
    ramps[is_observed] = stairs_to_ramps(ramps[is_observed], noise.quantisation_step)
    return replace(series, observations=ramps)


def _unseen_noise(series: Series, noise: Noise, variance: Floats) -> float | Floats:
    """Return the variance that the upper bound of the noise adds to a weighted fit.

    A weighted fit allows only for the assumed noise. Where it leaves that noise in the estimate,
    it also leaves any further noise that the upper bound admits.
    """
    if noise.bounds is None:
        return 0.0
    assumed = np.square(noise.by_row(series).sd)
    excess = max(float(noise.bounds.upper.mean()) - 1, 0.0) * assumed
    return np.asarray(excess * np.minimum(variance / assumed, 1) ** 2)


def _keep_unexplained(
    series: Series, noise: Noise, estimate: Floats, variance: Floats | None
) -> None:
    """Restore, in place, the observations at jumps that are too sharp for the grid."""
    noise_variance = np.broadcast_to(np.square(noise.by_row(series).sd), len(estimate))
    is_kept = (series.observations - estimate) ** 2 > _UNEXPLAINED**2 * noise_variance
    estimate[is_kept] = series.observations[is_kept]
    if variance is not None:
        # The nearest grid point may be far more uncertain than the place of an observation.
        worst = np.where(
            np.isnan(series.observations),
            np.inf,
            noise_variance + (series.observations - estimate) ** 2,
        )
        variance[:] = np.where(is_kept, noise_variance, np.minimum(variance, worst))


def _shrink(
    observed: Floats, noise: Noise, transform: Transform, settings: Settings, execution: Execution
) -> GridFit:
    """Denoise evenly spaced samples by the method that the settings name."""
    if settings.auto:
        from caravan_cli.stages.fit.auto.method import fit_auto

        return fit_auto(observed, noise, transform, settings, execution)
    if noise.variance_function:
        noise = with_mean(
            noise,
            observed,
            _first_fit(observed, transform.depth, noise, settings, execution.part(0.3)),
        )
        execution = execution.part(0.7)
    is_deep = not transform.decimated and transform.depth > _DEEPEST_UNTEMPERED
    tempers = is_deep and settings.method == "caravan"
    tempering = Tempering.for_length(len(observed)) if tempers else UNTEMPERED
    return GridFit(
        shrink_in_chunks(observed, transform, noise, settings, execution, tempering), noise
    )


def _first_fit(
    observed: Floats, depth: int, noise: Noise, settings: Settings, execution: Execution
) -> Floats:
    """Return a quick estimate of the signal, on which a variance function is evaluated."""
    quick = replace(settings, sampler="blocked", estimate="mean", method="caravan")
    wavelet = find_wavelet(settings.wavelet or _PILOT_WAVELET)
    transform = Transform(len(observed), wavelet, depth, False, settings.boundary)
    execution = execution.without_reports(band=False)
    tempering = Tempering.for_length(len(observed))
    return shrink_in_chunks(observed, transform, noise, quick, execution, tempering).estimate
