"""Notices about the noise: where it is uncertain, and where the data contradict the model."""

from collections.abc import Iterator

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.notice import Code, Notice
from caravan_cli.base.settings import Settings
from caravan_cli.diagnostics.removal import too_much
from caravan_cli.noise.estimate import NoiseEstimate
from caravan_cli.noise.model import COUNTING, Noise, Source
from caravan_cli.noise.psd import FREQUENCIES
from caravan_cli.noise.readings import take_readings
from caravan_cli.prepare.preparing import Prepared
from caravan_cli.prepare.series import Series
from caravan_cli.transforms.filters import find_wavelet

# These two decide when the inferred noise is too uncertain. They were tuned on the signals of
# benchmarks/everyday_signals.py, so that under a fifth of those get a warning.
_REMOVED = 3.0  # the variance that was removed, over the least that the noise can have
_HIDDEN = 10.0  # the largest standard deviation that the noise can have, over the one assumed
_SKEWED, _OUTLYING = 0.2, 5.0  # a skewness, and the standard deviations that it is judged within
_MATTERS = 2.5  # the factor by which the noise must differ from the model to earn a notice
_UNLIKE = 1.5  # the same for the standard deviations of a blank or of counts, and of the data
_SHORT_BLANK = 256  # samples
_FEWEST_EVENTS = 64  # counts above 0 that can show whether they are Poisson
_HELD = 0.6  # the share of repeated values from which a logger seems to outrun its sensor


def check_noise(
    prepared: Prepared, noise: NoiseEstimate, estimate: Floats, settings: Settings
) -> Iterator[Notice]:
    """Yield a notice for each reason to doubt the noise that the fit assumed.

    `estimate` has one value for each row of the series, on the scale of the fit.
    """
    assumed, inferred = noise.assumed, noise.inferred
    if assumed.source is Source.NONE:
        yield _no_noise(prepared)
    if prepared.blank is not None:
        yield from _check_blank(int(np.count_nonzero(~np.isnan(prepared.blank))), assumed, inferred)
    elif inferred is None:
        return
    elif assumed.source is Source.POISSON:
        yield from _check_counts(int(np.sum(noise.series.values > 0)), assumed, inferred)
    else:
        yield from _check_held_values(prepared)
        yield from check_uncertainty(assumed, noise.series, estimate)
        if settings.auto and not settings.log:  # a logarithm skews the noise itself
            yield from _check_skewness(assumed, noise.series, estimate)
        if not settings.auto and (text := too_much(assumed.sigma, inferred.sigma)):
            yield Notice(Code.SIGNAL_REMOVED, text)
        if assumed is not inferred:
            yield from _check_model(assumed, inferred, settings)


def check_uncertainty(noise: Noise, series: Series, estimate: Floats) -> Iterator[Notice]:
    """Yield a notice if the quantiles of the inferred PSD are so far apart that it matters."""
    if noise.bounds is None:
        return
    low, high = noise.bounds.sd_range
    removed = np.nanmean(((series.readings - estimate) / noise.by_row(series).sd) ** 2)
    if removed > _REMOVED * low**2 or high > _HIDDEN:
        yield Notice(
            Code.UNCERTAIN_NOISE,
            "noise and signal are hard to tell apart in these data: the noise could be from "
            f"{low:.0%} to {high:.0%} of the level that was assumed, so detail may have been lost "
            "or noise kept; give a blank, or a range without signal, with --noise-from.",
        )


def _check_skewness(noise: Noise, series: Series, estimate: Floats) -> Iterator[Notice]:
    """Yield a notice if the residual is more skewed than chance, counts or a few spikes make it."""
    sd, function = noise.by_row(series).sd, noise.variance_function
    scores = (series.readings - estimate) / sd
    scores = scores[np.abs(scores) < _OUTLYING]
    if noise.quantum or len(scores) < _FEWEST_EVENTS or not scores.std():
        return
    skewness = float(np.mean((scores - scores.mean()) ** 3) / scores.std() ** 3)
    chance = np.sqrt(
        6 * (2 * np.sum(np.abs(noise.correlation(len(FREQUENCIES))) ** 3) - 1) / len(scores)
    )
    of_counts = 2 * float(np.mean(abs(function.gain) / sd)) if function else 0.0
    if abs(skewness) > _SKEWED + 3 * chance + of_counts:
        yield Notice(
            Code.SKEWED_RESIDUAL,
            "the residual is skewed, which suggests that weak peaks or a detector's fixed pattern "
            "were removed with the noise; to keep them, give the noise with --sigma.",
        )


def _no_noise(prepared: Prepared) -> Notice:
    if np.nanmax(prepared.series.values) == np.nanmin(prepared.series.values):
        return Notice(
            Code.CONSTANT,
            "the signal is constant, so it is returned unchanged; check that the right column "
            "was read.",
        )
    return Notice(
        Code.NOISE_FREE,
        "no noise was found, so the signal is returned unchanged; set --sigma to smooth it anyway.",
    )


def _check_blank(samples: int, blank: Noise, inferred: Noise | None) -> Iterator[Notice]:
    if samples < _SHORT_BLANK:
        yield Notice(
            Code.SHORT_BLANK,
            f"the blank has only {samples} values, so the noise level and the error band are "
            f"uncertain; record a blank of {_SHORT_BLANK} values or more.",
        )
    if inferred is None or inferred.bounds is None:
        return
    low, high = (inferred.sigma * bound / blank.sigma for bound in inferred.bounds.sd_range)
    if high < 1 / _UNLIKE:
        yield Notice(
            Code.NOISY_BLANK,
            f"the blank has {blank.sigma / inferred.sigma:.1f} times as much noise as the signal, "
            "so real features may have been removed; check that the blank has the same units and "
            "gain.",
        )
    if low > _UNLIKE:
        yield Notice(
            Code.QUIET_BLANK,
            f"the signal has {inferred.sigma / blank.sigma:.1f} times as much noise as the blank, "
            "so much of the noise stays in the estimate; drop --noise-from if the signal adds "
            "noise of its own, as counts do.",
        )


def _check_counts(events: int, counts: Noise, inferred: Noise) -> Iterator[Notice]:
    ratio = inferred.sigma / counts.sigma
    if events >= _FEWEST_EVENTS and not 1 / _UNLIKE < ratio < _UNLIKE:
        yield Notice(
            Code.NOT_COUNTS,
            f"the values do not scatter like Poisson counts, but {ratio:.2g} times as much, so "
            f"too {'little' if ratio > 1 else 'much'} was removed; use --auto without --noise.",
        )


def _check_held_values(prepared: Prepared) -> Iterator[Notice]:
    values = prepared.series.values
    if np.mean(values[1:] == values[:-1]) < _HELD:
        return
    readings = take_readings(values)
    share = float(np.mean(readings.values[1:] == readings.values[:-1]))
    if share >= _HELD and not (readings.quantum or readings.count):
        yield Notice(
            Code.HELD_VALUES,
            f"{share:.0%} of the values repeat the one before, as when a logger records faster "
            "than its sensor updates, so noise may remain and the band may be too narrow; keep "
            "only the first row of each run of equal values.",
        )


def _check_model(assumed: Noise, inferred: Noise, settings: Settings) -> Iterator[Notice]:
    """Compare a white or an even model with what the data show."""
    low, high = np.quantile(inferred.sd, [0.02, 0.99])
    is_changing = settings.noise != "local" and high > _MATTERS * low
    is_correlated = False
    if inferred.psd is not None:
        fine, coarse = (inferred.psd.gain(find_wavelet("la8"), level) for level in (1, 3))
        is_correlated = assumed.psd is None and coarse > _MATTERS * fine

    def advice(model: str) -> str:
        """Name one model only if no other is needed too, or the advice would go in circles."""
        if settings.auto:
            return "leave out --noise."
        if settings.noise not in (None, "white"):
            return "use --auto without --noise."
        use_auto = "--auto" + " without --noise" * bool(settings.noise)
        if not model or (is_changing and is_correlated):
            return f"use {use_auto}."
        return f"use --noise {model}, or {use_auto}."

    if is_changing:
        where = "with the signal" if inferred.variance_function else "along the signal"
        are_counts = inferred.variance_function == COUNTING
        model = "poisson" if are_counts else "" if inferred.variance_function else "local"
        yield Notice(
            Code.CHANGING_NOISE,
            f"the noise changes {high / low:.0f}-fold {where}, but was assumed to be constant, so "
            f"the noisiest parts are not fully denoised; {advice(model)}",
        )
    if is_correlated:
        yield Notice(
            Code.CORRELATED_NOISE,
            "the noise of neighbouring samples is correlated, but was assumed to be independent, "
            f"so much of it remains and the band is too narrow; {advice('coloured')}",
        )
