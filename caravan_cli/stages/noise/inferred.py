"""Turn the network's posterior into the single `Noise` that a fit assumes.

`posterior` runs the network. This module picks a quantile of the power spectral density (PSD) for
each use, and fits a variance function if the noise follows the signal.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, interpolate_gaps, spread_indices
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.options.settings import NoiseModel
from caravan_cli.stages.noise.counts import scatter_as_counts, sd_at_mean
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise, PsdBounds, VarianceFunction
from caravan_cli.stages.noise.network.architecture import QUANTILES
from caravan_cli.stages.noise.network.features import KNOTS
from caravan_cli.stages.noise.posterior import BANDWIDTHS, NoisePosterior, median_of
from caravan_cli.stages.noise.psd import FREQUENCIES, Psd
from caravan_cli.stages.noise.samples import UsableSamples

# Taking signal for noise costs more than leaving noise in, so an uncertain PSD is lowered.
_LOWERED_QUANTILE = QUANTILES.index(0.3)
_RAISED_QUANTILE = QUANTILES.index(0.7)
_STEEPEST = 1.5  # Derived: about the steepest power law that the simulator calls noise there.
_FITTED_POINTS = 4096  # Chosen: the most points to which the variance function is fitted.
# Chosen: the distances below the signal at which the variance may reach 0, in units of its range.
_ORIGINS = np.geomspace(1e-4, 3, 28)
# Tuned: the fraction of the changes in log variance that a variance function must explain, if the
# network expects one.
_SUPPORTS = 0.5
_PROVES = 0.93  # Tuned: the same if it does not, since the network sees only one chunk at a time.


def inferred_noise(
    posterior: NoisePosterior, values: Floats, usable: UsableSamples, model: NoiseModel | None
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
    quantiles = np.maximum(np.exp(log_psd), usable.floor**2 / relative.mean())
    psd = _psd_for_fit(np.log(quantiles), is_white)
    variance = float(psd.mean())

    raised = _psd_for_measurements(np.log(quantiles))
    lower, upper, cautious = (
        _on_frequencies(each) / variance for each in (quantiles[:, 0], quantiles[:, -1], raised)
    )
    bounds = PsdBounds(lower, upper, cautious, cautious * _rise_below_knots(raised))
    noise = Noise(
        source=NoiseSource.NETWORK,
        sd=variance**0.5,
        psd=None if is_white else Psd(psd / variance),
        bounds=None if model == "white" else bounds,
        quantisation_step=usable.quantisation_step,
    )
    if is_constant:
        return noise
    if model is None:
        filled = interpolate_gaps(values)
        if is_white and scatter_as_counts(usable):
            zero, count = usable.digitisation.zero, usable.digitisation.count
            function, explained = VarianceFunction.of_counts(zero, count), 1.0
        else:
            means = np.interp(posterior.places, np.arange(len(filled)), moving_mean(filled, 4))
            function, explained = _fit_variance_function(means, variance * relative)
        if explained > (_SUPPORTS if posterior.follows_signal else _PROVES):
            sd = sd_at_mean(filled, function)
            return replace(noise, sd=sd, variance_function=function, quantisation_step=0.0)
    along = np.interp(np.arange(len(values)), posterior.places, variance * relative)
    return replace(noise, sd=np.sqrt(np.maximum(along, usable.floor**2)))


def _on_frequencies(at_knots: Floats) -> Floats:
    """Interpolate a PSD from the network's knots to FREQUENCIES, linearly in its logarithm."""
    return np.asarray(np.exp(np.interp(FREQUENCIES, KNOTS, np.log(at_knots))))


def _psd_for_measurements(log_quantiles: Floats) -> Floats:
    """Return the PSD at the knots for measurements, which lean to the high side where in doubt."""
    median, upper = median_of(log_quantiles), log_quantiles[:, -1]
    # If not one frequency shows a floor, the whole series may be noise, with no peak in it.
    shared = np.min(upper - median)
    logs = (median + log_quantiles[:, _RAISED_QUANTILE]) / 2 + shared * min(shared, 1)
    return np.asarray(np.exp(np.minimum(logs, upper)))


def _rise_below_knots(at_knots: Floats) -> Floats:
    """Return the factor at FREQUENCIES that continues a rise to the first knot as a power law."""
    slope = np.log(at_knots[0] / at_knots[4]) / np.log(KNOTS[4] / KNOTS[0])
    return np.asarray(np.maximum(KNOTS[0] / FREQUENCIES, 1) ** np.clip(slope, 0, _STEEPEST))


def _psd_for_fit(log_quantiles: Floats, is_white: bool) -> Floats:
    """Return the median PSD where it is well known, and a lower quantile where it is not."""
    median = median_of(log_quantiles)
    drop = median - log_quantiles[:, _LOWERED_QUANTILE]
    logs = median - drop * np.minimum(drop, 1)
    if not is_white:
        return _on_frequencies(np.exp(logs))
    weights = BANDWIDTHS / (np.ptp(log_quantiles, axis=1) + 1e-6) ** 2
    return np.full(len(FREQUENCIES), np.exp(np.average(logs, weights=weights)))


def _fit_variance_function(means: Floats, variances: Floats) -> tuple[VarianceFunction, float]:
    """Fit a + b·mean to the network's variances, by least squares in the logarithm.

    The function can then follow narrow peaks more closely than the network does. Also return the
    share of the logarithms' variance that it explains.
    """
    points = spread_indices(0, len(means), _FITTED_POINTS)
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
