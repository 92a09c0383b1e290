"""The whole method for one signal: clean it, find the noise, shrink, add the band."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import DEFAULT_WAVELET, MAX_SAMPLES, MIN_SAMPLES, RANGE, Settings
from caravan_cli.fit.auto.method import Chosen, fit_auto
from caravan_cli.fit.clean.gaps import Gaps, bridged, missing_warning
from caravan_cli.fit.clean.inpaint import inpaint
from caravan_cli.fit.clean.series import Cleaning, Series, prepare
from caravan_cli.fit.clean.wild import without_overloads
from caravan_cli.fit.levels import Level, Shrunk, shrink_in_stretches
from caravan_cli.fit.noise_finding import Finding, find_noise
from caravan_cli.fit.tempering import UNTEMPERED, Tempering
from caravan_cli.fit.work import Work
from caravan_cli.noise.counts import (
    check_counts,
    growing_deviation,
    keep_nonnegative,
)
from caravan_cli.noise.model import Noise
from caravan_cli.noise.readings import level_stairs
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform

_DEEPEST_DEFAULT, _DEEPEST_AUTO = 8, 13
_DEEPEST_UNTEMPERED = 4  # the paper ran the MODWT no deeper
_PILOT_WAVELET = "d4"


@dataclass(frozen=True)
class Fit:
    observed: Floats
    estimate: Floats
    sd: Floats | None
    settings: Settings  # with transform, wavelet and depth filled in
    noise: Noise
    levels: list[Level]
    weights: dict[str, float]  # under `auto`, each wavelet's share among the wavelets
    frame_weights: dict[str, float]  # and each member's share of the estimate
    floor: float | None  # the surveyed noise deviation, where the fit assumed another
    warnings: list[str]
    cleaning: Cleaning
    doubted: Noise | None = None  # a coloured noise that was left in, as it may be the signal
    rank: int | None = None  # the components that it shares with other signals

    @property
    def cleaned(self) -> Floats:
        """The observed values without the hum, and with NaN for the spikes that were removed."""
        values = self.observed - (0.0 if self.cleaning.hum is None else self.cleaning.hum)
        values[self.cleaning.spikes if self.settings.despike else []] = np.nan
        return values

    @property
    def outlier(self) -> Mask | None:
        rows = np.arange(len(self.observed))
        return np.isin(rows, self.cleaning.spikes) if self.settings.despike else None

    @property
    def series(self) -> Floats:
        """The cleaned values in the order of x, with NaN for the wild ones too."""
        values = self.cleaned
        values[self.cleaning.wild] = np.nan
        return values[self.cleaning.rows]

    def band(self) -> tuple[Floats, Floats] | None:
        if self.sd is None:
            return None
        reach = NormalDist().inv_cdf((1 + self.settings.credible) / 2) * self.sd
        return np.maximum(self.estimate - reach, self.noise.lowest), self.estimate + reach


def fit_signal(
    observed: Floats,
    settings: Settings,
    work: Work,
    noise: Noise | None = None,
    x: Floats | None = None,
) -> Fit:
    """Denoise a signal with NaN for missing values. `noise` is found unless it is given."""
    observed, overloads = without_overloads(observed)
    check_signal(observed)
    errors = noise.deviation if noise and isinstance(noise.deviation, np.ndarray) else None
    series = prepare(observed, x, errors, settings)
    check_signal(series.values)
    if settings.noise == "poisson" and noise is None:
        check_counts(
            bridged(observed if series.counts is not None or settings.hum else series.values)
        )
    transform, gaps = plan_transform(len(series.values), settings), Gaps.of(series.values)
    filled = _filled(series, gaps, settings)
    found = find_noise(series, filled, noise, transform, settings)
    chosen = _fit_pieces(series, filled, found, settings, work)

    noise, estimate, variance = chosen.noise, chosen.shrunk.estimate, chosen.shrunk.variance
    if noise.lowest == 0:
        estimate = keep_nonnegative(estimate)
    unknown = gaps.missing[gaps.too_long]
    deviation = series.deviation_of_rows(noise.deviation)
    wild, sd = series.cleaning.wild, None
    if variance is not None and work.band and settings.method in ("caravan", "ebayes"):
        gaps.widen(variance, estimate, noise.deviation)
        variance[unknown] = np.nan
        sd = series.to_rows(np.sqrt(variance))
        sd[wild] = np.broadcast_to(deviation, len(observed))[wild]
    estimate[unknown] = np.nan
    estimate = series.to_rows(estimate)
    estimate[wild] = observed[wild]

    weights = chosen.wavelet_weights
    resolved = resolve(settings, transform, weights)
    doubted = None
    if found.noise.colour and not noise.colour:
        doubted = replace(found.noise, deviation=series.deviation_of_rows(found.noise.deviation))
    missing = missing_warning(observed, estimate)
    warnings = overloads, missing, *series.cleaning.warnings, chosen.warning or found.warning
    return Fit(
        observed, estimate, sd, resolved, replace(noise, deviation=deviation),
        chosen.shrunk.levels, weights, chosen.frame_weights, found.floor,
        [text for text in warnings if text], series.cleaning, doubted,
    )  # fmt: skip


def resolve(settings: Settings, transform: Transform, weights: dict[str, float]) -> Settings:
    return replace(
        settings,
        transform="dwt" if transform.decimated else "modwt",
        j0=transform.depth,
        wavelet=max(weights, key=weights.__getitem__) if weights else transform.wavelet.name,
    )


def plan_transform(n: int, settings: Settings) -> Transform:
    wavelet = find_wavelet(settings.wavelet or DEFAULT_WAVELET)
    deepest = n.bit_length() - 1
    if settings.j0 is not None and settings.j0 > deepest:
        raise CaravanError(f"--j0 {settings.j0} is too deep for {n:,} samples; use 1 to {deepest}.")
    if settings.auto:
        depth = min(deepest - 1, _DEEPEST_AUTO)
    else:  # as deep as the filter fits, but a level's own MAD needs enough coefficients
        depth = min((n // (len(wavelet.low) - 1)).bit_length() - 1, _DEEPEST_DEFAULT)
        depth = min(depth, deepest - 5) if settings.noise == "level" else depth
    decimated = settings.transform == "dwt" or (settings.transform is None and not settings.auto)
    depth = int(settings.j0 or max(depth, 1))
    return Transform(n, wavelet, depth, decimated, settings.boundary)


def check_signal(observed: Floats) -> None:
    count = np.count_nonzero(~np.isnan(observed))
    if count < MIN_SAMPLES:
        raise CaravanError(f"the signal has {count} values; denoising needs {MIN_SAMPLES} or more.")
    if len(observed) > MAX_SAMPLES:
        raise CaravanError(f"the signal has over {MAX_SAMPLES:,} samples; split it into parts.")
    largest = max(np.nanmax(observed), -np.nanmin(observed))
    if largest == np.inf:
        index = int(np.argmax(np.isinf(observed)))
        raise CaravanError(f"the value at index {index} is infinite; remove it, or make it NaN.")
    if largest > RANGE or 0 < largest < 1 / RANGE:
        raise CaravanError(
            f"the values reach {largest:.3g}; rescale them to between 1e-100 and 1e100."
        )


def _filled(series: Series, gaps: Gaps, settings: Settings) -> Floats:
    values = series.values
    if series.guesses is not None:
        values = np.where(np.isnan(values), series.guesses, values)
        gaps = Gaps.of(values)
    filled = gaps.bridge(values)
    for piece in series.pieces if len(series.breaks) and len(gaps.missing) else ():
        filled[piece] = filled[piece] if np.isnan(values[piece]).all() else bridged(values[piece])
    return inpaint(filled, gaps.short) if settings.auto and len(gaps.short) else filled


def _fit_pieces(
    series: Series, filled: Floats, found: Finding, settings: Settings, work: Work
) -> Chosen:
    """Nothing is smoothed across a long gap in x. The longest piece speaks for all."""
    fits, pieces = [], series.pieces
    longest = max(pieces, key=lambda piece: piece.stop - piece.start)
    for piece in pieces:
        values, own = series.values[piece], found.during(piece)
        each = work.part(len(values) / len(filled))
        each = each if piece is longest else replace(each, draws=False, coefficients=False)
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
    first = replace(work.part(0.45), band=False, draws=False, coefficients=False)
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
    work = replace(work, band=False, draws=False, coefficients=False)
    pilot = shrink_in_stretches(
        x, transform, noise, quick, work, Tempering.for_length(len(x))
    ).estimate
    if len(gaps.missing):
        x = x.copy()
        x[gaps.missing] = pilot[gaps.missing]
    if noise.growth:
        noise = replace(noise, deviation=growing_deviation(x, noise.growth, pilot))
    return x, noise
