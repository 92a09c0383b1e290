"""Other denoisers. Each takes a signal and its σ, and returns its fits at many settings."""

import warnings

import numba
import numpy as np
from scipy.linalg import solveh_banded
from scipy.signal import ShortTimeFFT, savgol_filter
from skimage.restoration import cycle_spin, denoise_wavelet

from caravan_cli.core.gibbs.posterior import Query
from caravan_cli.core.shrinkage import ebayes
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.core.transforms.transform import Transform


def _shrink_modwt(x, wavelet, depth, rule):
    transform = Transform(len(x), find_wavelet(wavelet), depth, False, "reflect")
    levels = transform.forward(x)
    sigma = np.median(np.abs(levels[0])) / 0.6745 or np.std(levels[0])
    return x - transform.inverse([level - sigma * rule(level / sigma) for level in levels])


def _normal_mixture(y):
    """Shrink as smashr does, with a point mass and a grid of normals that are weighted by EM."""
    variances = np.r_[0, 0.01 * 2.0 ** np.arange(np.log2(400 * max(np.max(y**2), 1)))]
    sizes, where, counts = np.unique(
        np.round(np.abs(y), 2), return_inverse=True, return_counts=True
    )
    density = np.exp(-np.minimum(sizes[:, None] ** 2 / (2 + 2 * variances), 600)) / np.sqrt(
        1 + variances
    )
    weights = np.r_[1.0, np.full(len(variances) - 1, 1 / len(y))]
    for _ in range(500):
        weights = weights * ((counts / (density @ weights)) @ density)
        weights[0] += 9  # the default prior's lean towards the point mass
        weights = np.maximum(weights / weights.sum(), 1e-30)
    return y * (density @ (weights * variances / (1 + variances)) / (density @ weights))[where]


def _cycle_spun(x, wavelet):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cycle_spin(x, denoise_wavelet, 15, func_kw={"wavelet": wavelet}, workers=1)


def _savitzky_golay(x, _):
    windows = np.unique(np.geomspace(7, min(len(x) // 4, 4001), 16).astype(int) | 1)
    return [savgol_filter(x, window, degree) for window in windows for degree in (2, 4)]


def _penalised(x, order, penalties):
    """Return the curve that minimises |x − f|² + Σ penalty · difference²."""
    taps, bands = np.diff(np.eye(order + 1), order)[:, 0], np.zeros((order + 1, len(x)))
    for lag in range(order + 1):
        bands[lag, : len(x) - lag] = np.convolve(penalties, taps[lag:] * taps[: order + 1 - lag])
    bands[0] += 1
    return solveh_banded(bands, x - x.mean(), lower=True) + x.mean()


def _whittaker(x, _):
    return [
        _penalised(x, order, np.full(len(x) - order, length ** (2 * order)))
        for order in (2, 3)
        for length in np.geomspace(0.3, 120, 24)
    ]


def _total_variation(x, sigma):
    """Minimise the total variation by iteratively reweighted least squares."""

    def fit(weight):
        curve = x
        for _ in range(60):
            curve = _penalised(x, 1, weight / (np.abs(np.diff(curve)) + 1e-5 * sigma))
        return curve

    return [fit(sigma * weight) for weight in np.geomspace(0.3, 20, 9)]


@numba.njit(fastmath=True)
def _mean_of_similar(x, half, softness):
    """Apply non-local means. Each sample has the weight of the best of its matches."""
    padded, means = np.concatenate((x[:half][::-1], x, x[-half:][::-1])), np.empty(len(x))
    for i in range(len(x)):
        own, total, weights, best = padded[i : i + 2 * half + 1], 0.0, 0.0, 1e-9
        for j in range(max(i - 2000, 0), min(i + 2000, len(x))):
            other, distance = padded[j : j + 2 * half + 1], 0.0
            for k in range(len(own)):
                distance += (own[k] - other[k]) ** 2
            excess = max(distance / len(own) - 2, 0.0) / softness
            if j != i and excess < 15:
                weight = np.exp(-excess)
                total, weights, best = total + weight * x[j], weights + weight, max(best, weight)
        means[i] = (total + best * x[i]) / (weights + best)
    return means


def _nonlocal_means(x, sigma):
    scaled = (x - x.mean()) / sigma
    return [
        x.mean() + sigma * _mean_of_similar(scaled, half, softness)
        for half in (10, 30)
        for softness in (0.15, 0.5, 1.8)
    ]


def _fourier_gate(x, sigma):
    """Threshold the short-time Fourier transform, and use the result for a Wiener filter."""

    def fit(width):
        window = np.sin(np.pi * (np.arange(width) + 0.5) / width)
        stft, floor = ShortTimeFFT(window, width // 8, 1), sigma**2 * width / 2
        cells = stft.stft(x - x.mean(), padding="even")
        pilot = stft.istft(cells * (np.abs(cells) ** 2 > 5 * floor), k1=len(x))
        power = np.abs(stft.stft(pilot, padding="even")) ** 2
        return stft.istft(cells * power / (power + floor), k1=len(x)) + x.mean()

    return [fit(width) for width in 2 ** np.arange(5, 11) if width < len(x)]


QUICK_PEERS = {
    "EBayes": lambda x, _: [_shrink_modwt(x, "la8", 6, lambda y: ebayes.shrink(y, Query()).mean)],
    "normal mixture": lambda x, _: [
        _shrink_modwt(x, name, len(x).bit_length() - 1, _normal_mixture)
        for name in ("haar", "sym8")
    ],
    "scikit-image": lambda x, _: [_cycle_spun(x, name) for name in ("haar", "sym4")],
    "Savitzky-Golay": _savitzky_golay,
}
PEERS = QUICK_PEERS | {
    "Whittaker": _whittaker,
    "total variation": _total_variation,
    "non-local means": _nonlocal_means,
    "Fourier gate": _fourier_gate,
}


def least_errors(pairs, sigma, peers=PEERS):
    """Return each peer's mean squared error at its best setting, on pairs of data and truth."""
    return {
        name: np.mean([np.square(peer(x, sigma) - truth) for x, truth in pairs], (0, 2)).min()
        for name, peer in peers.items()
    }
