"""Fit a `Series` under a known noise: even out the precision, shrink, and weigh again."""

from dataclasses import dataclass, field, replace

import numpy as np

from caravan_cli.base.arrays import Floats, in_long_runs
from caravan_cli.base.settings import LONGEST_ESTIMATED, Settings
from caravan_cli.base.work import Work
from caravan_cli.fit.auto.method import Chosen, fit_auto
from caravan_cli.fit.levels import Level, Shrunk, shrink_in_chunks
from caravan_cli.fit.tempering import UNTEMPERED, Tempering
from caravan_cli.noise.counts import keep_nonnegative, with_mean
from caravan_cli.noise.model import Noise, Source
from caravan_cli.noise.readings import level_stairs
from caravan_cli.prepare.series import Series
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.planning import plan_transform, resolve
from caravan_cli.transforms.transform import Transform
from caravan_cli.weighted.evening import NARROW_PILOT, WIDE_PILOT, even_out

_DEEPEST_UNTEMPERED = 4  # the paper ran the MODWT no deeper
_UNEXPLAINED = 4.0  # noise deviations
_PILOT_WAVELET = "d4"


@dataclass(frozen=True)
class SeriesFit:
    estimate: Floats  # by row of the series, and NaN in a long gap
    variance: Floats | None
    noise: Noise  # as it was given, but with any variance function evaluated on a first fit
    settings: Settings  # with transform, wavelet and depth filled in
    levels: list[Level] = field(default_factory=list)
    weights: dict[str, float] = field(default_factory=dict)  # each wavelet's share among those
    member_weights: dict[str, float] = field(default_factory=dict)  # each member's of a blend
    rank: int | None = None  # the components that it shares with other signals
    # Rows × components, and the sd of this signal's weight on each: a part of `variance`.
    shared_error: tuple[Floats, Floats] | None = None


def fit_series(series: Series, noise: Noise, settings: Settings, work: Work) -> SeriesFit:
    """Estimate the signal and its variance at each row.

    `noise` is that of an observation of weight 1, on the grid of the series.
    """
    transform = plan_transform(len(series.values), settings)
    variance: Floats | None
    if noise.source is Source.NONE:
        work.advance(1.0)
        estimate, variance = series.as_read(), np.zeros(len(series.readings))
        chosen = Chosen(Shrunk(estimate, None, []), noise)
    else:
        width = WIDE_PILOT if settings.auto else NARROW_PILOT
        evened = even_out(without_stairs(series, noise), noise.innovation_variance, width, work)
        chosen = _shrink(evened.values, noise.thinned(evened.density), transform, settings, work)
        noise = chosen.noise.thinned(1.0) if noise.variance_function else noise
        estimate, variance = evened.restore(chosen.shrunk.estimate, chosen.shrunk.variance, work)
        estimate = series.at_rows(keep_nonnegative(estimate) if noise.lowest == 0 else estimate)
        variance = None if variance is None else variance[series.slots]
        if not series.is_on_grid:
            _keep_unexplained(series, noise, estimate, variance)
        if variance is not None and not series.is_plain:
            variance = variance + _unseen_noise(series, noise, variance)
    if not (work.band and settings.has_band):
        variance = None
    unknown = in_long_runs(np.isnan(series.readings), LONGEST_ESTIMATED)
    for values in estimate, variance:
        if values is not None:
            values[unknown] = np.nan
    return SeriesFit(
        estimate=estimate,
        variance=variance,
        noise=noise,
        settings=resolve(settings, transform, chosen.wavelet_weights),
        levels=[level.placed(series.rows_at) for level in chosen.shrunk.levels],
        weights=chosen.wavelet_weights,
        member_weights=chosen.member_weights,
    )


def without_stairs(series: Series, noise: Noise) -> Series:
    """Turn the treads of a slow, rounded signal into ramps. Averaged repeats have no treads."""
    if not noise.quantum or (series.places is not None and series.precision.max() > 1):
        return series
    ramps, is_read = series.readings.copy(), ~np.isnan(series.readings)
    ramps[is_read] = level_stairs(ramps[is_read], noise.quantum)
    return replace(series, readings=ramps)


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
    """A jump between two close readings is too sharp for the grid, so they keep their values."""
    size = np.broadcast_to(np.square(noise.by_row(series).sd), len(estimate))
    is_kept = (series.readings - estimate) ** 2 > _UNEXPLAINED**2 * size
    estimate[is_kept] = series.readings[is_kept]
    if variance is not None:
        # The nearest grid point may be far less sure than the place of a reading is.
        worst = np.where(
            np.isnan(series.readings), np.inf, size + (series.readings - estimate) ** 2
        )
        variance[:] = np.where(is_kept, size, np.minimum(variance, worst))


def _shrink(
    x: Floats, noise: Noise, transform: Transform, settings: Settings, work: Work
) -> Chosen:
    if settings.auto:
        return fit_auto(x, noise, transform, settings, work)
    if noise.variance_function:
        noise = with_mean(noise, x, _first_fit(x, transform.depth, noise, settings, work.part(0.3)))
        work = work.part(0.7)
    is_deep = not transform.decimated and transform.depth > _DEEPEST_UNTEMPERED
    tempers = is_deep and settings.method == "caravan"
    tempering = Tempering.for_length(len(x)) if tempers else UNTEMPERED
    return Chosen(shrink_in_chunks(x, transform, noise, settings, work, tempering), noise)


def _first_fit(x: Floats, depth: int, noise: Noise, settings: Settings, work: Work) -> Floats:
    quick = replace(settings, sampler="blocked", estimate="mean", method="caravan")
    wavelet = find_wavelet(settings.wavelet or _PILOT_WAVELET)
    transform = Transform(len(x), wavelet, depth, False, settings.boundary)
    work, tempering = work.unreported(band=False), Tempering.for_length(len(x))
    return shrink_in_chunks(x, transform, noise, quick, work, tempering).estimate
