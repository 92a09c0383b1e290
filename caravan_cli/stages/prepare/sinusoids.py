"""Fit sinusoids on top of a slow signal. Mains hum and the tones of a blank both use this."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.transforms.convolve import moving_mean


class HighPass:
    """Subtracts a weighted moving average of `reach` samples, which removes the slow signal."""

    def __init__(self, weights: Floats, reach: int) -> None:
        self._weights, self._reach = weights, reach
        self._mean_weights = moving_mean(weights, reach)

    def __call__(self, values: Floats) -> Floats:
        """Filter the values, which may stop short of the weights."""
        rows = slice(len(values))
        means = moving_mean(self._weights[rows] * values, self._reach)
        return values - means / self._mean_weights[rows]


def fit_sinusoids(
    values: Floats,
    weights: Floats,
    phases: Floats,
    envelopes: Floats,
    slow: Floats | HighPass,
    rcond: float,
) -> Floats:
    """Fit Σ_k A_k(t) cos φ_k(t) + B_k(t) sin φ_k(t) by weighted least squares.

    Parameters
    ----------
    values, weights : ndarray, shape (n,)
        The observations and their precisions.
    phases : ndarray, shape (n, sinusoids)
        Each φ_k, in radians.
    envelopes : ndarray, shape (n, terms)
        The functions of which each A_k and B_k is a combination. A column of ones allows no drift.
    slow : ndarray of shape (n, terms), or HighPass
        A basis for the slow signal, which is fitted too, or the filter that removes it.
    rcond : float
        Combinations that are determined this much worse than the best are left out.

    Returns
    -------
    ndarray, shape (n,)
        The sum of the sinusoids, without the slow signal.
    """
    carriers = np.hstack([np.cos(phases), np.sin(phases)])
    waves = np.hstack([envelopes * carrier[:, None] for carrier in carriers.T])
    if isinstance(slow, HighPass):
        design, values = np.apply_along_axis(slow, 0, waves), slow(values)
    else:
        design = np.hstack([waves, slow])
    root = np.sqrt(weights)
    sizes = np.linalg.lstsq(design * root[:, None], values * root, rcond=rcond)[0]
    return np.asarray(waves @ sizes[: waves.shape[1]])
