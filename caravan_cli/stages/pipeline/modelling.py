"""Hand a denoised signal to the `model` stage, as observations in the data's own units."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps
from caravan_cli.base.errors import CaravanError
from caravan_cli.base.notice import Code, Notice
from caravan_cli.options.formula import Node
from caravan_cli.options.settings import MIN_SAMPLES, Settings
from caravan_cli.stages.model.covariance import FEWEST_FOR_A_SPECTRUM
from caravan_cli.stages.model.fitting import ModelFit, fit_model
from caravan_cli.stages.model.models import Model
from caravan_cli.stages.model.observations import Observations
from caravan_cli.stages.noise.counts import sd_at_mean
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import COUNTING
from caravan_cli.stages.noise.psd import FREQUENCIES
from caravan_cli.stages.pipeline.result import Fit
from caravan_cli.stages.pipeline.single import InputSignal

# These warnings concern only the denoised estimate, which a model fit does not report.
_OF_THE_ESTIMATE = {
    Code.UNCERTAIN_NOISE, Code.SKEWED_RESIDUAL, Code.SIGNAL_REMOVED, Code.NOISE_FREE,
    Code.CONSTANT, Code.MISSING_VALUES, Code.LONG_GAPS, Code.TOO_FEW_VALUES, Code.TONE_KEPT,
    Code.UNORDERED_X, Code.HELD_VALUES,
}  # fmt: skip
_SHORT = Notice(
    Code.SHORT_SERIES,
    f"a series of under {FEWEST_FOR_A_SPECTRUM} values shows little of its noise, so this is an "
    "ordinary least-squares fit, whose errors assume independent noise of one size; add "
    "`--noise white` to confirm that, or give the noise with `--sigma-column`.",
)
_FAINTEST = 1e-3  # Chosen: under `--log`, the least mean as a fraction of the least observation.


def model_fit(
    signal: InputSignal,
    fit: Fit,
    settings: Settings,
    model: Model,
    derived: Sequence[tuple[str, Node]],
) -> ModelFit:
    """Fit a model to a signal, given its `auto` fit, which is empty if the signal is too short.

    The notices of the result include those of `fit` that bear on the model.
    """
    data = _observations(signal, fit, settings)
    found = fit_model(model, data, derived, settings.credible)
    is_short = data.is_plain and len(data.rows) < FEWEST_FOR_A_SPECTRUM
    is_judged = data.highest_spectrum is not None
    unused = _OF_THE_ESTIMATE | (
        set() if is_judged else {Code.CORRELATED_NOISE, Code.CHANGING_NOISE}
    )
    kept = [notice for notice in fit.notices if notice.code not in unused]
    kept += [_SHORT] * (is_short and settings.noise != "white")
    return replace(found, notices=found.notices + kept)


def _observations(signal: InputSignal, fit: Fit, settings: Settings) -> Observations:
    """Return the cleaned observations with their noise."""
    count, noise = len(signal.observed), fit.noise
    x = np.arange(count, dtype=np.float64) if signal.x is None else signal.x
    if fit.is_empty:
        y = estimate = _uncleaned(signal, settings)
        order = np.argsort(x, kind="stable")
    else:
        back, order = fit.prepared.grid.back, np.arange(count)[fit.prepared.grid.rows]
        y, estimate = fit.scaled_observations[back], fit.scaled_estimate[back]
        y, estimate = (np.exp(y), fit.estimate) if settings.log else (y, estimate)
    rows = order[np.isfinite(y + x)[order]]
    if not len(rows):
        raise CaravanError("it has no observations; check that the right column was read.")

    is_given = (
        bool(settings.sigma) or settings.noise == "poisson"
        or signal.errors is not None or signal.blank is not None
    )  # fmt: skip
    is_inferred = noise.source is NoiseSource.NETWORK and len(rows) >= FEWEST_FOR_A_SPECTRUM
    is_plain = not is_given and (settings.noise == "white" or not is_inferred)
    highest = noise.spectrum if noise.bounds is None else noise.bounds.upper
    return Observations(
        x=interpolate_gaps(x),
        y=y,
        estimate=interpolate_gaps(estimate),
        rows=rows,
        sd_at=_noise_function(signal, fit, settings, is_inferred or is_given),
        spectrum=np.ones(len(FREQUENCIES)) if is_plain else noise.spectrum,
        highest_spectrum=highest if (is_given or is_inferred) and not fit.is_empty else None,
        is_given=is_given,
        is_plain=is_plain,
    )


def _uncleaned(signal: InputSignal, settings: Settings) -> Floats:
    """Return the values of a signal that is too short to be prepared."""
    if settings.despike or settings.hum or settings.wrap or signal.blank is not None:
        raise CaravanError(
            f"cleaning and a blank need {MIN_SAMPLES} or more values; drop `--despike`, `--hum`, "
            "`--wrap` and `--noise-from`."
        )
    is_seen = np.isfinite(signal.observed)
    if signal.errors is not None and not (signal.errors[is_seen] > 0).all():
        raise CaravanError("an error bar is missing or is not above 0; correct it.")
    if (settings.log or settings.noise == "poisson") and (signal.observed < 0).any():
        raise CaravanError("the signal goes below 0; drop `--log` and `--noise poisson`.")
    return np.where(is_seen & ~((signal.observed == 0) & settings.log), signal.observed, np.nan)


def _noise_function(
    signal: InputSignal, fit: Fit, settings: Settings, is_known: bool
) -> Callable[[Floats], Floats]:
    """Return the function that gives each row's standard deviation from the mean signal."""
    noise, observed = fit.noise, signal.observed
    if signal.errors is not None:
        errors = signal.errors
        return lambda _: errors
    if settings.log:
        least = _FAINTEST * float(observed[observed > 0].min())
        share = noise.sd / fit.estimate if is_known and noise.sigma else settings.sigma or 1.0
        return lambda mean: share * np.maximum(mean, least)
    function = COUNTING if settings.noise == "poisson" else noise.variance_function
    if is_known and function is not None:
        return lambda mean: sd_at_mean(mean, function, mean).clip(1e-3 * abs(function.gain))
    size = float(np.nanmax(np.abs(observed))) or 1.0  # only so that no square overflows
    sd = noise.sd if is_known and noise.sigma else settings.sigma or size
    return lambda mean: np.broadcast_to(sd, len(mean))
