"""Turn the network's posterior into the `Noise` that a fit assumes."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, bridged, spread
from caravan_cli.base.settings import NoiseModel
from caravan_cli.noise.counts import scatter_as_counts, sd_at_mean
from caravan_cli.noise.model import COUNTING, Noise, PsdBounds, Source, VarianceFunction
from caravan_cli.noise.network.architecture import QUANTILES
from caravan_cli.noise.network.features import KNOTS
from caravan_cli.noise.posterior import BANDWIDTHS, NoisePosterior, median_of
from caravan_cli.noise.psd import FREQUENCIES, Psd
from caravan_cli.noise.readings import Readings
from caravan_cli.transforms.convolve import moving_mean

# Taking signal for noise costs more than leaving noise in, so a fit uses a quantile below the
# median. It differs from the median only where the data leave the PSD open.
_FIT_QUANTILE = QUANTILES.index(0.3)
_CAUTIOUS_QUANTILE = QUANTILES.index(0.7)
_FITTED_POINTS = 4096  # at most, for the variance function
_ORIGINS = np.geomspace(1e-4, 3, 28)  # tried distances below the signal, in units of its range
# The share of the log variance's changes that a variance function must explain, if the network
# expects one and if it does not. The network sees one chunk at a time, so it cannot know alone.
_SUPPORTS, _PROVES = 0.5, 0.93


def inferred_noise(
    posterior: NoisePosterior, values: Floats, readings: Readings, model: NoiseModel | None
) -> Noise:
    """Return the noise under the user's `model`, or with None the one that the data suggest.

    `values` is the series on its grid, with NaN in the gaps.
    """
    is_white = model in ("white", "local") or (model is None and posterior.is_white)
    is_constant = model in ("white", "level") or (model is None and posterior.is_constant)
    relative = np.ones(1) if is_constant else np.exp(posterior.log_variance)
    log_psd = posterior.log_psd
    if is_constant and not posterior.is_constant:
        log_psd = log_psd + np.log(np.mean(np.exp(posterior.log_variance)))
    # Rounding puts a white floor under the noise.
    quantiles = np.maximum(np.exp(log_psd), readings.floor**2 / relative.mean())
    psd = _white_psd(quantiles) if is_white else _on_frequencies(quantiles[:, _FIT_QUANTILE])
    variance = float(psd.mean())

    lower, cautious, upper = (
        _on_frequencies(quantiles[:, index]) / variance for index in (0, _CAUTIOUS_QUANTILE, -1)
    )
    noise = Noise(
        source=Source.NETWORK,
        sd=variance**0.5,
        psd=None if is_white else Psd(psd / variance),
        bounds=None if model == "white" else PsdBounds(lower, upper, cautious),
        quantum=readings.quantum,
    )
    if is_constant:
        return noise
    if model is None:
        filled = bridged(values)
        means = np.interp(posterior.places, np.arange(len(filled)), moving_mean(filled, 4))
        function, explained = _fit_variance_function(means, variance * relative)
        if is_white and scatter_as_counts(readings):
            function, explained = replace(COUNTING, gain=readings.count), 1.0
        if explained > (_SUPPORTS if posterior.follows_signal else _PROVES):
            sd = sd_at_mean(filled, function)
            return replace(noise, sd=sd, variance_function=function, quantum=0.0)
    along = np.interp(np.arange(len(values)), posterior.places, variance * relative)
    return replace(noise, sd=np.sqrt(np.maximum(along, readings.floor**2)))


def _on_frequencies(at_knots: Floats) -> Floats:
    return np.asarray(np.exp(np.interp(FREQUENCIES, KNOTS, np.log(at_knots))))


def _white_psd(quantiles: Floats) -> Floats:
    """Return the flat PSD that agrees with the medians where those are well known."""
    weights = BANDWIDTHS / np.log(quantiles[:, -1] / quantiles[:, 0] + 1e-6) ** 2
    level = np.exp(np.average(np.log(median_of(quantiles)), weights=weights))
    return np.full(len(FREQUENCIES), level)


def _fit_variance_function(means: Floats, variances: Floats) -> tuple[VarianceFunction, float]:
    """Fit a + b·mean to the network's variances, by least squares in the logarithm.

    The function can then follow narrow peaks more closely than the network does. Also return the
    share of the logarithms' variance that it explains.
    """
    points = spread(0, len(means), _FITTED_POINTS)
    span, means, logs = float(np.ptp(means)) or 1.0, means[points], np.log(variances[points])
    candidates = [
        VarianceFunction(origin=base - sign * span * distance, base=base, gain=sign)
        for sign, base in zip((1.0, -1.0), np.quantile(means, [0.02, 0.98]).tolist(), strict=True)
        for distance in _ORIGINS.tolist()
    ]
    misfits = logs - np.log([candidate.at(means) for candidate in candidates])
    best = int(misfits.var(axis=1).argmin())
    gain = candidates[best].gain * float(np.exp(misfits[best].mean()))
    return replace(candidates[best], gain=gain), 1 - float(misfits[best].var() / (logs.var() or 1))
