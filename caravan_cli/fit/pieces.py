"""Shrinking a prepared series: piece by piece, each by the paper's pass or by `--auto`."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import MIN_SAMPLES, Settings
from caravan_cli.fit.auto.method import Chosen, fit_auto
from caravan_cli.fit.clean.gaps import Gaps
from caravan_cli.fit.clean.series import Series
from caravan_cli.fit.levels import Shrunk, shrink_in_stretches
from caravan_cli.fit.noise_finding import Finding
from caravan_cli.fit.planning import plan_transform
from caravan_cli.fit.tempering import UNTEMPERED, Tempering
from caravan_cli.fit.work import Work
from caravan_cli.noise.counts import growing_deviation
from caravan_cli.noise.model import Noise
from caravan_cli.noise.readings import level_stairs
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform

_DEEPEST_UNTEMPERED = 4  # the paper ran the MODWT no deeper
_PILOT_WAVELET = "d4"


def fit_pieces(
    series: Series, filled: Floats, found: Finding, settings: Settings, work: Work
) -> Chosen:
    """Nothing is smoothed across a long gap in x. The longest piece speaks for all."""
    fits, pieces = [], series.pieces
    longest = max(pieces, key=lambda piece: piece.stop - piece.start)
    for piece in pieces:
        values, own = series.values[piece], found.during(piece)
        each = work.part(len(values) / len(filled))
        each = each if piece is longest else each.unreported(band=work.band)
        capped = replace(settings, j0=_fitting_depth(settings.j0, len(values)))
        if own.noise.name == "none" or np.count_nonzero(~np.isnan(values)) < MIN_SAMPLES:
            each.advance(1.0)
            variance = np.square(own.noise.deviation) * np.ones(len(values))
            fits.append(Chosen(Shrunk(filled[piece].copy(), variance, []), own.noise))
        elif series.random_x is not None:
            fits.append(_fit_at_random(series.random_x[piece], values, own.noise, capped, each))
        else:
            fits.append(_shrink(filled[piece], Gaps.of(values), own, capped, each))
    leader = fits[pieces.index(longest)]
    levels = [level.placed(longest.start, series.rows) for level in leader.shrunk.levels]
    if len(fits) == 1:
        return replace(leader, shrunk=replace(leader.shrunk, levels=levels))
    variances = [fit.shrunk.variance for fit in fits if fit.shrunk.variance is not None]
    deviations = [np.full(len(fit.shrunk.estimate), fit.noise.deviation) for fit in fits]
    whole = Shrunk(
        np.concatenate([fit.shrunk.estimate for fit in fits]),
        np.concatenate(variances) if len(variances) == len(fits) else None,
        levels,
    )
    deviation = np.concatenate(deviations)
    noise = replace(leader.noise, deviation=deviation if np.ptp(deviation) else float(deviation[0]))
    warning = next((fit.warning for fit in (leader, *fits) if fit.warning), None)
    return replace(leader, shrunk=whole, noise=noise, warning=warning)


def _fitting_depth(j0: int | None, samples: int) -> int | None:
    return j0 and max(min(j0, samples.bit_length() - 1), 1)


def _fit_at_random(
    x: Floats, values: Floats, noise: Noise, settings: Settings, work: Work
) -> Chosen:
    from caravan_cli.fit.clean.regrid import PILOT_NOISE, Grid

    grid, plan = Grid(x, values, noise.deviation), plan_transform(len(x), settings)
    first = work.part(0.45).unreported(band=False)
    louder = Noise(noise.name, PILOT_NOISE * grid.deviation)
    pilot = fit_auto(grid.interpolated(), louder, None, plan, settings, first).shrunk.estimate
    own = Noise(noise.name, grid.deviation)
    chosen = fit_auto(grid.corrected(pilot), own, None, plan, settings, work.part(0.55))
    estimate, variance = grid.at_samples(chosen.shrunk.estimate, chosen.shrunk.variance)
    return replace(chosen, shrunk=Shrunk(estimate, variance, chosen.shrunk.levels), noise=noise)


def _shrink(x: Floats, gaps: Gaps, found: Finding, settings: Settings, work: Work) -> Chosen:
    noise, transform = found.noise, plan_transform(len(x), settings)
    if noise.quantum:
        x = level_stairs(x, noise.quantum)
    if settings.auto:
        return fit_auto(x, noise, found.quieter, transform, settings, work)
    if len(gaps.missing) or noise.growth:
        x, noise = _revise(x, gaps, transform.depth, noise, settings, work.part(0.3))
        work = work.part(0.7)
    is_deep = not transform.decimated and transform.depth > _DEEPEST_UNTEMPERED
    tempers = is_deep and settings.method == "caravan"
    tempering = Tempering.for_length(len(x)) if tempers else UNTEMPERED
    return Chosen(shrink_in_stretches(x, transform, noise, settings, work, tempering), noise)


def _revise(
    x: Floats, gaps: Gaps, depth: int, noise: Noise, settings: Settings, work: Work
) -> tuple[Floats, Noise]:
    """Let a first fit fill the gaps and, for counts, say what the variance is."""
    quick = replace(settings, sampler="blocked", estimate="mean", method="caravan")
    wavelet = find_wavelet(settings.wavelet or _PILOT_WAVELET)
    transform = Transform(len(x), wavelet, depth, False, settings.boundary)
    work = work.unreported(band=False)
    pilot = shrink_in_stretches(
        x, transform, noise, quick, work, Tempering.for_length(len(x))
    ).estimate
    if len(gaps.missing):
        x = x.copy()
        x[gaps.missing] = pilot[gaps.missing]
    if noise.growth:
        noise = replace(noise, deviation=growing_deviation(x, noise.growth, pilot))
    return x, noise
