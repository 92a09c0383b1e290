"""The shared part of a set of signals: denoised components, times each signal's weights."""

from dataclasses import dataclass, replace

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, bridged
from caravan_cli.base.settings import MIN_SAMPLES, Settings
from caravan_cli.base.work import Work
from caravan_cli.fit.shrinking import fit_series
from caravan_cli.noise.model import Noise, Source
from caravan_cli.noise.sets.basis import BLURRED, Basis
from caravan_cli.noise.sets.shared_noise import Decomposition, SharedNoise
from caravan_cli.prepare.series import Series

_DEEPEST = 10


@dataclass(frozen=True)
class Shared:
    estimate: Floats
    variance: Floats
    noise: SharedNoise
    rank: int
    basis: Basis
    weight_sds: Floats  # components × signals


def fit_shared(
    members: list[Series], found: Decomposition, settings: Settings, work: Work
) -> Shared:
    """Denoise each component, and then each component's weights across the set."""
    noise = found.noise
    filled, values, shares = found.filled, found.values, found.shares
    rank, each = len(found.component_series), work.unreported(band=True)
    each = replace(each.part(1 / (2 * rank + 1)), threads=1)
    plain = Settings(auto=True, boundary=settings.boundary, seed=settings.seed)

    def denoise(index: int) -> tuple[Floats, Floats]:
        fit = fit_series(*found.component_series[index], plain, each)
        assert fit.variance is not None
        return bridged(fit.estimate), bridged(fit.variance)

    estimates, variances = (
        np.transpose(part) for part in zip(*work.map(denoise, range(rank)), strict=True)
    )
    basis = Basis(estimates, noise)
    weights, unsure, unseen = basis.weigh(filled, values, shares)
    leader = int(np.argmax(weights.var(axis=1)))

    def smooth(index: int) -> tuple[Floats, Floats]:
        # Where one thing varies, such as a peak's place, the weights are functions of each other.
        orders = [np.arange(len(members)), np.argsort(weights[leader])][: 1 + (index != leader)]
        tries = [
            _along_the_set(weights[index], unsure[index], order, each.part(1 / len(orders)))
            for order in orders
        ]
        return min(tries, key=lambda fit: float(np.sum(fit[1] / unsure[index] ** 2)))

    smoothed = work.map(smooth, range(len(weights)))
    calmer, doubts = (np.array(part) for part in zip(*smoothed, strict=True))
    # Weights that a gap has blurred err together, and smoothing them one by one would part them.
    is_blurred = unsure.max(axis=0) > BLURRED * noise.across
    weights, doubts = np.where(is_blurred, weights, calmer), doubts * ~is_blurred
    variance = basis.shapes**2 @ doubts
    if not noise.is_known:
        variance *= noise.variance / noise.across**2 / noise.along[:, None] ** 2
    variance += unseen
    # Noise that the signals have in common moves all their weights alike, so no smoothing helps.
    variance += np.outer(np.sum(basis.shapes**2, axis=1), found.common * noise.across**2)
    variance += variances @ (basis.mixing[1:] @ weights) ** 2
    weight_sds = np.sqrt(doubts + found.common * noise.across**2)
    return Shared(basis.shapes @ weights, variance, found.total_noise, rank, basis, weight_sds)


def _along_the_set(
    weights: Floats, deviation: Floats, order: Integers, work: Work
) -> tuple[Floats, Floats]:
    """A weight may be the same for all, change slowly, or be nil for most. That is a signal too."""
    count = len(weights)
    if count < MIN_SAMPLES:
        work.advance(1.0)
        return weights, deviation**2
    wavelets = Settings(auto=True, j0=min(count.bit_length() - 2, _DEEPEST))
    fit = fit_series(
        Series(weights[order]), Noise(Source.ERROR_BARS, deviation[order]), wavelets, work
    )
    assert fit.variance is not None
    back = np.argsort(order)
    return fit.estimate[back], fit.variance[back]
