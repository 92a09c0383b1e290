"""The whole method for one signal: plan the transforms, find the noise, shrink, add the band."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.errors import CaravanError, UsageError
from caravan_cli.base.settings import DEFAULT_WAVELET, MAX_SAMPLES, MIN_SAMPLES, Settings
from caravan_cli.fit.auto import blend
from caravan_cli.fit.clean.gaps import Gaps, bridged
from caravan_cli.fit.levels import Level, Shrunk, shrink_levels
from caravan_cli.fit.tempering import Tempering
from caravan_cli.fit.work import Work
from caravan_cli.noise.choice import contradiction, paper_noise, surveyed_noise
from caravan_cli.noise.counts import check_counts, keep_nonnegative, poisson_noise
from caravan_cli.noise.model import Noise
from caravan_cli.noise.readings import is_noise_free, level_stairs, take_readings
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform

_DEEPEST_DEFAULT, _DEEPEST_AUTO = 8, 13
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
    weights: dict[str, float]  # under `auto`, each wavelet's mean weight
    warnings: list[str]

    def band(self) -> tuple[Floats, Floats] | None:
        if self.sd is None:
            return None
        reach = NormalDist().inv_cdf((1 + self.settings.credible) / 2) * self.sd
        lowest = 0.0 if self.noise.name == "poisson" else -np.inf
        return np.maximum(self.estimate - reach, lowest), self.estimate + reach


def fit_signal(observed: Floats, settings: Settings, work: Work, noise: Noise | None = None) -> Fit:
    """Denoise a signal with NaN for missing values. `noise` is found unless it is given."""
    _check(observed)
    transforms = plan_transforms(len(observed), settings)
    gaps = Gaps.of(observed)
    x = gaps.bridge(observed)
    noise, caveat = (noise, None) if noise else _find_noise(observed, x, transforms[0], settings)

    weights: dict[str, float] = {}
    if noise.name == "none":
        shrunk = Shrunk(x.copy(), np.zeros(len(x)), [])
        work.advance(1.0)
    else:
        if noise.quantum:
            x = level_stairs(x, noise.quantum)
        if len(gaps.missing) or noise.name == "poisson":
            x, noise = _revise(x, gaps, transforms[0].depth, noise, settings, work.part(0.3))
            work = work.part(0.7)
        if settings.auto:
            shrunk, weights = blend.blend(x, transforms, noise, settings, work)
        else:
            shrunk = shrink_levels(x, transforms[0], noise, settings, work)

    estimate = keep_nonnegative(shrunk.estimate) if noise.name == "poisson" else shrunk.estimate
    sd = None
    if shrunk.variance is not None and work.band and settings.method in ("caravan", "ebayes"):
        gaps.widen(shrunk.variance, estimate, noise.deviation)
        sd = np.sqrt(shrunk.variance)
        sd[gaps.missing[gaps.too_long]] = np.nan
    estimate[gaps.missing[gaps.too_long]] = np.nan

    resolved = replace(
        settings,
        transform="dwt" if transforms[0].decimated else "modwt",
        j0=transforms[0].depth,
        wavelet=max(weights, key=weights.__getitem__) if weights else transforms[0].wavelet.name,
    )
    warnings = [text for text in (gaps.warning(), caveat) if text]
    return Fit(observed, estimate, sd, resolved, noise, shrunk.levels, weights, warnings)


def plan_transforms(n: int, settings: Settings) -> list[Transform]:
    names = blend.WAVELETS if settings.auto else (DEFAULT_WAVELET,)
    wavelets = [find_wavelet(name) for name in ((settings.wavelet,) if settings.wavelet else names)]
    deepest = n.bit_length() - 1
    if settings.j0 is not None and settings.j0 > deepest:
        raise CaravanError(f"--j0 {settings.j0} is too deep for {n:,} samples; use 1 to {deepest}.")
    if settings.auto:
        depth = min(deepest - 1, _DEEPEST_AUTO)
    else:  # as deep as the filter fits, but a level's own MAD needs enough coefficients
        depth = min((n // (len(wavelets[0].low) - 1)).bit_length() - 1, _DEEPEST_DEFAULT)
        depth = min(depth, deepest - 5) if settings.noise == "level" else depth
    decimated = settings.transform == "dwt" or (settings.transform is None and not settings.auto)
    depth = int(settings.j0 or max(depth, 1))
    return [Transform(n, wavelet, depth, decimated, settings.boundary) for wavelet in wavelets]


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
    observed: Floats, x: Floats, transform: Transform, settings: Settings
) -> tuple[Noise, str | None]:
    """The noise, and a warning about it if one is due."""
    if settings.sigma is not None and np.ptp(x) > 0:
        return Noise("white", float(settings.sigma)), None
    readings = take_readings(observed)
    if settings.noise == "poisson" and np.ptp(x) > 0:
        check_counts(x)
        noise = poisson_noise(x)
    elif is_noise_free(readings):
        if np.ptp(x) == 0:
            return Noise("none", 0.0), "the signal is constant, so it is returned unchanged."
        return Noise("none", 0.0), (
            "no noise was found, so the signal is returned unchanged; "
            "set --sigma to smooth it anyway."
        )
    elif settings.auto or settings.noise == "local":
        noise = surveyed_noise(x, readings, settings.noise)
    else:
        noise = paper_noise(readings, transform, per_level=settings.noise == "level")
    if noise.name != "poisson":
        noise = replace(noise, quantum=readings.quantum)
    chosen_by_user = settings.noise is not None or not settings.auto
    return noise, contradiction(readings, noise) if chosen_by_user else None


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
    return x, poisson_noise(np.maximum(x, 0.0), pilot) if noise.name == "poisson" else noise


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
