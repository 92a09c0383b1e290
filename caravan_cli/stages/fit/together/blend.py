"""Fit the shared part of a set, which is the denoised components times each signal's weights."""

from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, interpolate_gaps
from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import MIN_SAMPLES, Settings
from caravan_cli.stages.fit.shrinking import fit_series
from caravan_cli.stages.noise.kinds import NoiseSource
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.sets.basis import BLURRED, Basis
from caravan_cli.stages.noise.sets.shared_noise import Decomposition, SharedNoise
from caravan_cli.stages.prepare.series import Series

_DEEPEST = 10  # Chosen: the most wavelet levels with which the weights are denoised across the set.


@dataclass(frozen=True)
class Shared:
    """The shared part of all signals and its variance, with samples down and signals across."""

    estimate: Floats
    variance: Floats
    noise: SharedNoise
    rank: int
    basis: Basis
    weight_sds: Floats  # components × signals


def fit_shared(
    signals: list[Series], found: Decomposition, settings: Settings, execution: Execution
) -> Shared:
    """Denoise each component, and then each component's weights across the set.

    Parameters
    ----------
    signals : list of Series
        The prepared signals, all of one length.
    found : Decomposition
        The noisy components, and the noise of the set.
    settings : Settings
        The method and its options.
    execution : Execution
        The threads, the optional outputs and the progress callback.

    Returns
    -------
    Shared
        Its variance includes the errors of both the components and the weights.
    """
    noise = found.noise
    filled, values, shares = found.filled, found.values, found.shares
    rank, each = len(found.component_series), execution.without_reports(band=True)
    each = replace(each.part(1 / (2 * rank + 1)), threads=1)
    plain = Settings(auto=True, boundary=settings.boundary, seed=settings.seed)

    def denoise(index: int) -> tuple[Floats, Floats]:
        fit = fit_series(*found.component_series[index], plain, each)
        assert fit.variance is not None
        return interpolate_gaps(fit.estimate), interpolate_gaps(fit.variance)

    estimates, variances = (
        np.transpose(part) for part in zip(*execution.map(denoise, range(rank)), strict=True)
    )
    basis = Basis(estimates, noise)
    weights, raw_sds, gap_variance = basis.regress(filled, values, shares)
    leader = int(np.argmax(weights.var(axis=1)))

    def smooth(index: int) -> tuple[Floats, Floats]:
        # Where one thing varies, such as a peak's place, the weights are functions of each other.
        orders = [np.arange(len(signals)), np.argsort(weights[leader])][: 1 + (index != leader)]
        tries = [
            _along_the_set(weights[index], raw_sds[index], order, each.part(1 / len(orders)))
            for order in orders
        ]
        return min(tries, key=lambda fit: float(np.sum(fit[1] / raw_sds[index] ** 2)))

    smoothed = execution.map(smooth, range(len(weights)))
    smooth_weights, weight_variances = (np.array(part) for part in zip(*smoothed, strict=True))
    # Weights that a gap has made uncertain have correlated errors, so they are not smoothed.
    is_blurred = raw_sds.max(axis=0) > BLURRED * noise.across
    weights = np.where(is_blurred, weights, smooth_weights)
    weight_variances = weight_variances * ~is_blurred
    variance = basis.shapes**2 @ weight_variances
    if not noise.is_known:
        variance *= noise.variance / noise.across**2 / noise.along[:, None] ** 2
    variance += gap_variance
    # Noise that the signals have in common moves all their weights alike, so no smoothing helps.
    variance += np.outer(np.sum(basis.shapes**2, axis=1), found.common * noise.across**2)
    variance += variances @ (basis.mixing[1:] @ weights) ** 2
    weight_sds = np.sqrt(weight_variances + found.common * noise.across**2)
    return Shared(basis.shapes @ weights, variance, found.total_noise, rank, basis, weight_sds)


def _along_the_set(
    weights: Floats, noise_sd: Floats, order: Integers, execution: Execution
) -> tuple[Floats, Floats]:
    """Denoise one component's weights in this order, and return them with their variance.

    This helps if the weights are equal, change slowly, or are zero for most signals.
    """
    count = len(weights)
    if count < MIN_SAMPLES:
        execution.advance(1.0)
        return weights, noise_sd**2
    wavelets = Settings(auto=True, j0=min(count.bit_length() - 2, _DEEPEST))
    fit = fit_series(
        Series(weights[order]), Noise(NoiseSource.ERROR_BARS, noise_sd[order]), wavelets, execution
    )
    assert fit.variance is not None
    back = np.argsort(order)
    return fit.estimate[back], fit.variance[back]
