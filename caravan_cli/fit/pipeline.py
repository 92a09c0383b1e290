"""The whole method for one signal: clean it, find the noise, shrink, add the band."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from caravan_cli.base.arrays import Floats, Mask
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.settings import MAX_SAMPLES, MIN_SAMPLES, RANGE, Settings
from caravan_cli.fit.clean.gaps import Gaps, bridged, missing_warning
from caravan_cli.fit.clean.inpaint import inpaint
from caravan_cli.fit.clean.series import Cleaning, Series, prepare
from caravan_cli.fit.clean.wild import without_overloads
from caravan_cli.fit.levels import Level
from caravan_cli.fit.noise_finding import find_noise
from caravan_cli.fit.pieces import fit_pieces
from caravan_cli.fit.planning import plan_transform, resolve
from caravan_cli.fit.work import Work
from caravan_cli.noise.counts import check_counts, keep_nonnegative
from caravan_cli.noise.model import Noise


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

    @property
    def estimator(self) -> str:
        """What made the estimate: a blend, the rule of a single transform, or nothing."""
        if self.frame_weights:
            return "blend"
        return self.settings.method if self.levels else "none"

    @property
    def band_kind(self) -> str | None:
        if self.sd is None:
            return None
        return {"blend": "calibrated", "none": "noise"}.get(self.estimator, "posterior")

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
    chosen = fit_pieces(series, filled, found, settings, work)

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


def is_too_sparse(observed: Floats) -> bool:
    """Whether a signal of a set, such as a masked pixel, has too few readings for a fit."""
    return int(np.count_nonzero(~np.isnan(observed))) < MIN_SAMPLES <= len(observed)


def unfitted(observed: Floats, settings: Settings) -> Fit:
    """Such a signal keeps its place among the others, with no estimate."""
    blank, no_rows = np.full(len(observed), np.nan), np.zeros(0, np.intp)
    resolved = resolve(settings, plan_transform(len(observed), settings), {})
    warning = f"it has fewer than {MIN_SAMPLES} values, so it has no estimate."
    return Fit(
        observed, blank, blank, resolved, Noise("none", 0.0), [], {}, {}, None, [warning],
        Cleaning(no_rows, no_rows),
    )  # fmt: skip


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
