"""Warn if the noise is uncertain, or if the data contradict the noise that the fit assumed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.notice import Code, Notice
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.options.settings import Settings
from caravan_cli.stages.check.removal import excess_noise_warning
from caravan_cli.stages.noise.counts import scatter_as_counts
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import COUNTING, Noise, NoiseEstimate
from caravan_cli.stages.noise.psd import FREQUENCIES
from caravan_cli.stages.noise.samples import select_usable_samples
from caravan_cli.stages.prepare.preparing import Prepared
from caravan_cli.stages.prepare.series import Series

# Tuned: the noise is uncertain if the fit removed this many times its lowest plausible variance.
_REMOVED = 3.0
# Tuned: it is also uncertain if its standard deviation could be this many times the assumed one.
_HIDDEN = 10.0
_SKEWED = 0.2  # Tuned: the skewness of the residual that is tolerated beyond chance.
# Tuned: residuals beyond this many standard deviations do not count towards the skewness.
_OUTLYING = 5.0
_MATTERS = 2.5  # Tuned: the factor by which the noise must differ from the model to earn a warning.
_UNLIKE = 1.5  # Tuned: the same for the standard deviation of a blank or of counts.
_SHORT_BLANK = 256  # Chosen: the samples below which a blank is too short.
_FEWEST_EVENTS = 64  # Chosen: the fewest counts above 0 that can show whether they are Poisson.
# Tuned: the fraction of repeated values from which a logger seems to outrun its sensor.
_HELD = 0.6
_ESTIMATE_ONLY = "in the estimate, though not in the measurements, "


def check_noise(
    prepared: Prepared,
    noise: NoiseEstimate,
    estimate: Floats,
    settings: Settings,
    is_measured: bool,
) -> Iterator[Notice]:
    """Yield a notice for each sign that the fit assumed the wrong noise.

    `estimate` has one value for each row of the series, on the scale of the fit.
    """
    # A message gives the noise in the data's units.
    assumed = noise.assumed.restored(prepared.units)
    inferred = noise.inferred and noise.inferred.restored(prepared.units)
    if assumed.source is NoiseSource.NONE:
        yield _no_noise(prepared)
    if prepared.blank is not None:
        yield from _check_blank(int(np.count_nonzero(~np.isnan(prepared.blank))), assumed, inferred)
    elif inferred is None:
        return
    elif assumed.source is NoiseSource.POISSON:
        events = int(np.sum(noise.series.values > prepared.units.zero))
        yield from _check_counts(events, assumed, inferred)
    else:
        yield from _check_held_values(prepared)
        yield from check_uncertainty(noise.assumed, noise.series, estimate)
        if settings.auto and not settings.log:  # a logarithm skews the noise itself
            yield from _check_skewness(noise.assumed, noise.series, estimate)
        # Measurements use the inferred noise, unless the user has described it.
        is_spared = is_measured and noise.for_auto is noise.inferred
        for notice in _check_assumed(noise, assumed, inferred, settings):
            yield replace(notice, template=_ESTIMATE_ONLY * is_spared + notice.template)


def _check_assumed(
    noise: NoiseEstimate, assumed: Noise, inferred: Noise, settings: Settings
) -> Iterator[Notice]:
    """Yield a notice for each way in which the assumed noise differs from the inferred one."""
    if not settings.auto and (text := excess_noise_warning(assumed.sigma, inferred.sigma)):
        yield Notice(Code.SIGNAL_REMOVED, text)
    if noise.assumed is not noise.inferred:
        yield from _check_model(assumed, inferred, settings)


def check_uncertainty(noise: Noise, series: Series, estimate: Floats) -> Iterator[Notice]:
    """Yield a notice if the quantiles of the inferred PSD are so far apart that it matters."""
    if noise.bounds is None:
        return
    low, high = noise.bounds.sd_range
    removed = np.nanmean(((series.observations - estimate) / noise.by_row(series).sd) ** 2)
    if removed > _REMOVED * low**2 or high > _HIDDEN:
        yield Notice(
            Code.UNCERTAIN_NOISE,
            "noise and signal are hard to tell apart in these data: the noise could be from "
            f"{low:.0%} to {high:.0%} of the level that was assumed, so detail may have been lost "
            "or noise kept; give a blank or a range without signal with `--noise-from`, or the "
            "width of the narrowest feature with `--resolution`.",
        )


def _check_skewness(noise: Noise, series: Series, estimate: Floats) -> Iterator[Notice]:
    """Yield a notice if the residual is more skewed than chance, counts or a few spikes make it."""
    sd, function = noise.by_row(series).sd, noise.variance_function
    scores = (series.observations - estimate) / sd
    scores = scores[np.abs(scores) < _OUTLYING]
    if noise.quantisation_step or len(scores) < _FEWEST_EVENTS or not scores.std():
        return
    skewness = float(np.mean((scores - scores.mean()) ** 3) / scores.std() ** 3)
    chance = np.sqrt(
        6 * (2 * np.sum(np.abs(noise.correlation(len(FREQUENCIES))) ** 3) - 1) / len(scores)
    )
    of_counts = 2 * float(np.mean(abs(function.gain) / sd)) if function else 0.0
    if abs(skewness) > _SKEWED + 3 * chance + of_counts:
        yield Notice(
            Code.SKEWED_RESIDUAL,
            "the residual is skewed, so either one-sided noise such as dropouts has shifted the "
            "estimate, or weak peaks or a detector's fixed pattern were removed; to keep those, "
            "give the noise with `--sigma`.",
        )


def _no_noise(prepared: Prepared) -> Notice:
    """Return the notice for a signal that is constant or free of noise."""
    if np.nanmax(prepared.series.values) == np.nanmin(prepared.series.values):
        return Notice(
            Code.CONSTANT,
            "the signal is constant, so it is returned unchanged; check that the right column "
            "was read.",
        )
    return Notice(
        Code.NOISE_FREE,
        "no noise was found, so the signal is returned unchanged; set `--sigma` to smooth it "
        "anyway.",
    )


def _check_blank(samples: int, blank: Noise, inferred: Noise | None) -> Iterator[Notice]:
    """Yield a notice if the blank is short, or if its noise is unlike the signal's."""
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
            "so much of the noise stays in the estimate; drop `--noise-from` if the signal adds "
            "noise of its own, as counts do.",
        )


def _check_counts(events: int, counts: Noise, inferred: Noise) -> Iterator[Notice]:
    """Yield a notice if values that were declared to be counts do not scatter like them."""
    ratio = inferred.sigma / counts.sigma
    if events >= _FEWEST_EVENTS and not 1 / _UNLIKE < ratio < _UNLIKE:
        yield Notice(
            Code.NOT_COUNTS,
            f"the values do not scatter like Poisson counts, but {ratio:.2g} times as much, so "
            f"too {'little' if ratio > 1 else 'much'} was removed; use `--auto` without `--noise`.",
        )


def _check_held_values(prepared: Prepared) -> Iterator[Notice]:
    """Yield a notice if most values repeat the one before, although they are not rounded."""
    values = prepared.series.values
    if np.mean(values[1:] == values[:-1]) < _HELD:
        return
    usable = select_usable_samples(prepared.series)
    share = float(np.mean(usable.values[1:] == usable.values[:-1]))
    if share >= _HELD and not (usable.quantisation_step or scatter_as_counts(usable)):
        yield Notice(
            Code.HELD_VALUES,
            f"{share:.0%} of the values repeat the one before, as when a logger records faster "
            "than its sensor updates, so noise may remain and the band may be too narrow; keep "
            "only the first row of each run of equal values.",
        )


def _check_model(assumed: Noise, inferred: Noise, settings: Settings) -> Iterator[Notice]:
    """Yield a notice if noise that was assumed to be white or constant is not."""
    low, high = np.quantile(inferred.sd, [0.02, 0.99])
    is_changing = settings.noise != "local" and high > _MATTERS * low
    is_correlated = False
    if inferred.psd is not None:
        fine, coarse = (inferred.psd.gain(find_wavelet("la8"), level) for level in (1, 3))
        is_correlated = assumed.psd is None and coarse > _MATTERS * fine

    def advice(model: str) -> str:
        """Return the option to try. One model is named only if no second one is needed too."""
        if settings.auto:
            return "leave out `--noise`."
        if settings.noise not in (None, "white"):
            return "use `--auto` without `--noise`."
        use_auto = "`--auto`" + (" without `--noise`" if settings.noise else "")
        if not model or (is_changing and is_correlated):
            return f"use {use_auto}."
        return f"use `--noise {model}`, or {use_auto}."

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
