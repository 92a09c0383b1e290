"""The whole method for one signal: plan the transforms, find the noise, shrink, add the band."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.base.settings import DEFAULT_WAVELET, MAX_SAMPLES, MIN_SAMPLES, Settings
from caravan_cli.diagnostics.removal import too_little, too_much
from caravan_cli.fit.auto.method import Chosen, fit_auto
from caravan_cli.fit.clean.gaps import Gaps, bridged
from caravan_cli.fit.clean.inpaint import inpaint
from caravan_cli.fit.levels import Level, Shrunk, shrink_levels
from caravan_cli.fit.tempering import UNTEMPERED, Tempering
from caravan_cli.fit.work import Work
from caravan_cli.noise.choice import contradiction, paper_noise
from caravan_cli.noise.counts import (
    check_counts,
    growing_deviation,
    keep_nonnegative,
    poisson_noise,
)
from caravan_cli.noise.model import Noise
from caravan_cli.noise.readings import is_noise_free, level_stairs, take_readings
from caravan_cli.noise.survey import survey
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform

_DEEPEST_DEFAULT, _DEEPEST_AUTO = 8, 13
_DEEPEST_UNTEMPERED = 4  # the paper ran the MODWT no deeper
_PILOT_WAVELET = "d4"
_RANGE = 1e100  # squares of values and of their ratios must fit in a double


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

    def band(self) -> tuple[Floats, Floats] | None:
        if self.sd is None:
            return None
        reach = NormalDist().inv_cdf((1 + self.settings.credible) / 2) * self.sd
        return np.maximum(self.estimate - reach, self.noise.lowest), self.estimate + reach


@dataclass(frozen=True)
class _Finding:
    noise: Noise
    warning: str | None = None
    floor: float | None = None
    quieter: Callable[[], Noise] | None = None  # for `auto`, should this noise hold signal


def fit_signal(observed: Floats, settings: Settings, work: Work, noise: Noise | None = None) -> Fit:
    """Denoise a signal with NaN for missing values. `noise` is found unless it is given."""
    _check(observed)
    transform = plan_transform(len(observed), settings)
    gaps = Gaps.of(observed)
    x = gaps.bridge(observed)
    if settings.auto and len(gaps.short):
        x = inpaint(x, gaps.short)
    is_estimated = noise is None and settings.sigma is None
    found = _Finding(noise) if noise else _find_noise(observed, x, gaps, transform, settings)
    chosen = _shrink(x, gaps, transform, found, settings, work)

    noise, estimate, variance = chosen.noise, chosen.shrunk.estimate, chosen.shrunk.variance
    if noise.lowest == 0:
        estimate = keep_nonnegative(estimate)
    sd = None
    if variance is not None and work.band and settings.method in ("caravan", "ebayes"):
        gaps.widen(variance, estimate, noise.deviation)
        sd = np.sqrt(variance)
        sd[gaps.missing[gaps.too_long]] = np.nan
    estimate[gaps.missing[gaps.too_long]] = np.nan

    weights = chosen.wavelet_weights
    resolved = replace(
        settings,
        transform="dwt" if transform.decimated else "modwt",
        j0=transform.depth,
        wavelet=max(weights, key=weights.__getitem__) if weights else transform.wavelet.name,
    )
    idle = too_little(x, noise.sigma) if is_estimated else None
    warnings = [text for text in (gaps.warning(), idle, chosen.warning or found.warning) if text]
    return Fit(
        observed, estimate, sd, resolved, noise, chosen.shrunk.levels,
        weights, chosen.frame_weights, found.floor, warnings,
    )  # fmt: skip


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


def _check(observed: Floats) -> None:
    count = np.count_nonzero(~np.isnan(observed))
    if count < MIN_SAMPLES:
        raise CaravanError(f"the signal has {count} values; denoising needs {MIN_SAMPLES} or more.")
    if len(observed) > MAX_SAMPLES:
        raise CaravanError(f"the signal has over {MAX_SAMPLES:,} samples; split it into parts.")
    largest = max(np.nanmax(observed), -np.nanmin(observed))
    if largest == np.inf:
        index = int(np.argmax(np.isinf(observed)))
        raise CaravanError(f"the value at index {index} is infinite; remove it, or make it NaN.")
    if largest > _RANGE or 0 < largest < 1 / _RANGE:
        raise CaravanError(
            f"the values reach {largest:.3g}; rescale them to between 1e-100 and 1e100."
        )


def _find_noise(
    observed: Floats, x: Floats, gaps: Gaps, transform: Transform, settings: Settings
) -> _Finding:
    if np.nanmax(observed) == np.nanmin(observed):
        return _Finding(Noise("none", 0.0), "the signal is constant, so it is returned unchanged.")
    if settings.sigma is not None:
        return _Finding(Noise("white", float(settings.sigma)))
    readings = take_readings(observed)
    if settings.noise != "poisson" and is_noise_free(readings):
        return _Finding(
            Noise("none", 0.0),
            "no noise was found, so the signal is returned unchanged; "
            "set --sigma to smooth it anyway.",
        )
    if settings.auto:
        readings = readings.with_filled(x, gaps.short)
    if settings.noise == "poisson":
        check_counts(bridged(observed))
        noise = poisson_noise(x)
    elif settings.auto or settings.noise == "local":
        noise = survey(x, readings, settings.noise)
    else:
        noise = paper_noise(readings, transform, per_level=settings.noise == "level")
    if noise.growth is None:
        noise = replace(noise, quantum=readings.quantum)
    if settings.auto and settings.noise is None:
        return _Finding(noise, quieter=partial(survey, x, readings, "white"))

    if too_little(x, noise.sigma):  # then it hardly matters what kind of noise it is
        return _Finding(noise)
    glance = readings.glance()
    surveyed = survey(glance.values, glance)
    warning = too_much(noise.sigma, surveyed.sigma) or contradiction(noise, surveyed, glance)
    return _Finding(noise, warning, surveyed.sigma)


def _shrink(
    x: Floats, gaps: Gaps, transform: Transform, found: _Finding, settings: Settings, work: Work
) -> Chosen:
    noise = found.noise
    if noise.name == "none":
        work.advance(1.0)
        return Chosen(Shrunk(x.copy(), np.zeros(len(x)), []), noise)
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
    return Chosen(shrink_levels(x, transform, noise, settings, work, tempering), noise)


def _revise(
    x: Floats, gaps: Gaps, depth: int, noise: Noise, settings: Settings, work: Work
) -> tuple[Floats, Noise]:
    """Let a first fit fill the gaps and, for counts, say what the variance is."""
    quick = replace(settings, sampler="blocked", estimate="mean", method="caravan")
    wavelet = find_wavelet(settings.wavelet or _PILOT_WAVELET)
    transform = Transform(len(x), wavelet, depth, False, settings.boundary)
    work = replace(work, band=False, draws=False, coefficients=False)
    pilot = shrink_levels(x, transform, noise, quick, work, Tempering.for_length(len(x))).estimate
    if len(gaps.missing):
        x = x.copy()
        x[gaps.missing] = pilot[gaps.missing]
    if noise.growth:
        noise = replace(noise, deviation=growing_deviation(x, noise.growth, pilot))
    return x, noise


def known_noise(errors: Floats, observed: Floats, settings: Settings) -> Noise:
    """The noise that error bars describe. Where a value is missing, its error bar may be too."""
    if settings.sigma is not None or settings.noise is not None:
        raise UsageError("error bars settle the noise; drop --sigma and --noise.")
    if errors.shape != observed.shape:
        raise CaravanError(
            f"there are {errors.size:,} error bars for {len(observed):,} samples; give one each."
        )
    usable = (errors > 1 / _RANGE) & (errors < _RANGE)
    unusable = np.flatnonzero(~usable & ~np.isnan(observed))
    if len(unusable) or not usable.any():
        row = unusable[0] if len(unusable) else 0
        raise CaravanError(
            f"the error bar of sample {row + 1} is {errors[row]:g}; each must be above 0."
        )
    deviation = np.where(usable, errors, np.nan)
    return Noise("given", bridged(deviation))
