"""Other denoisers, each as a function of the noisy signal and (for hindsight) the truth."""

import warnings

import numpy as np
from scipy.signal import savgol_filter
from skimage.restoration import cycle_spin, denoise_wavelet

from caravan_cli.gibbs.posterior import Query
from caravan_cli.shrinkage import ebayes
from caravan_cli.transforms.filters import find_wavelet
from caravan_cli.transforms.transform import Transform


def _shrink_modwt(x, wavelet, depth, rule):
    transform = Transform(len(x), find_wavelet(wavelet), depth, False, "reflect")
    levels = transform.forward(x)
    sigma = np.median(np.abs(levels[0])) / 0.6745
    return x - transform.inverse([level - sigma * rule(level / sigma) for level in levels])


def _normal_mixture(y):
    """Adaptive shrinkage as in smashr: a point mass and a grid of normals, weighted by EM."""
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


def _savitzky_golay(x, truth):
    windows = np.unique(np.geomspace(5, min(len(x) - 1, 4001), 24).astype(int) | 1)
    fits = (savgol_filter(x, window, 3) for window in windows)
    return min(fits, key=lambda fit: np.sum((fit - truth) ** 2))


def _full_depth(x):
    return len(x).bit_length() - 1


PEERS = {
    "EBayes": lambda x, _: _shrink_modwt(x, "la8", 6, lambda y: ebayes.shrink(y, Query()).mean),
    "mixture, Haar": lambda x, _: _shrink_modwt(x, "haar", _full_depth(x), _normal_mixture),
    "mixture, sym8": lambda x, _: _shrink_modwt(x, "sym8", _full_depth(x), _normal_mixture),
    "scikit-image, Haar": lambda x, _: _cycle_spun(x, "haar"),
    "scikit-image, sym4": lambda x, _: _cycle_spun(x, "sym4"),
    "Savitzky-Golay": _savitzky_golay,
}
