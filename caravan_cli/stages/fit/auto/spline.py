"""A smoothing spline, which is the first fit of `--auto` for signals that are smooth throughout."""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.stages.noise.model import Noise
from caravan_cli.stages.noise.psd import FREQUENCIES

# Tuned: the exponents with which the prior variance may fall with frequency.
_POWERS = (3, 4, 6, 9, 16)
_BANDS = 64  # Chosen: the frequency bands in which the likelihood is evaluated.
_CORNERS = 48  # Chosen: the corner frequencies that are tried.


class SmoothingSpline:
    """A smoothing spline of any order, computed as a Wiener filter on the cosine transform.

    Parameters
    ----------
    observed : ndarray, shape (n,)
        The signal from which the order and the penalty are chosen.
    noise : Noise
        The noise of the observations.

    Notes
    -----
    The prior variance of cosine k is (c / k)^p times the noise variance. The corner c and the power
    p are those of the highest marginal likelihood. A parabola carries the slopes at the ends, which
    cosines cannot.

    References
    ----------
    Wahba (1985).
    """

    def __init__(self, observed: Floats, noise: Noise) -> None:
        n, t = len(observed), np.linspace(-1, 1, len(observed))
        self._turn = np.exp(-0.5j * np.pi * np.arange(n) / n) / np.sqrt(2 * n)
        self._ends = np.array([self._cosines(t), self._cosines(t * t)])
        self._spectrum = np.interp(np.arange(n) / (2 * n), FREQUENCIES, noise.spectrum)
        noise_variance = noise.sigma**2 * self._spectrum
        columns = np.vstack([self._ends, self._cosines(observed)]) / np.sqrt(noise_variance)

        edges = np.unique(np.geomspace(1, n, _BANDS).astype(np.intp))
        counts, middles = np.diff(edges), (edges[1:] + edges[:-1] - 1) / 2
        sums = np.add.reduceat(columns[:, None] * columns, edges[:-1], axis=2)
        corners, powers = (
            each.ravel() for each in np.meshgrid(np.geomspace(0.5, n, _CORNERS), _POWERS)
        )
        removed = 1 / (
            1 + (corners[:, None] / middles) ** powers[:, None] / self._spectrum[edges[:-1]]
        )
        grams = np.einsum("cb,ijb->cij", removed, sums)
        ends, cross = grams[:, :2, :2] * (1 + 1e-9 * np.eye(2)), grams[:, :2, 2:]
        misfit = grams[:, 2, 2] - (cross.mT @ np.linalg.solve(ends, cross))[:, 0, 0]
        best = np.argmin(misfit + np.linalg.slogdet(ends)[1] - np.log(removed) @ counts)

        k = np.maximum(np.arange(n), 1)
        self._removed = 1 / (1 + (corners[best] / k) ** powers[best] / self._spectrum)
        self._removed[0] = 0
        weighted = self._ends * self._removed / self._spectrum
        self._slopes = np.linalg.pinv(weighted @ self._ends.T) @ weighted

    def fit(self, observed: Floats) -> Floats:
        """Return the smoothed signal."""
        cosines = self._cosines(observed)
        noise = (cosines - (self._slopes @ cosines) @ self._ends) * self._removed
        return observed - np.fft.irfft(noise / self._turn, 2 * len(observed))[: len(observed)]

    def variance(self, noise: Noise) -> Floats:
        """Return the approximate posterior variance, which is larger near the ends."""
        n = len(self._removed)
        spectrum = np.interp(np.arange(n) / (2 * n), FREQUENCIES, noise.spectrum)
        share = np.mean((1 - self._removed) * spectrum)
        reach = np.minimum(np.arange(n), np.arange(n)[::-1]) * np.mean(1 - self._removed)
        return np.asarray(np.square(noise.sd) * np.minimum(share * (1 + 3 * np.exp(-3 * reach)), 1))

    def _cosines(self, observed: Floats) -> Floats:
        """Return the orthonormal cosine transform of `observed`, apart from its mean."""
        return np.asarray(
            (np.fft.rfft(np.r_[observed, observed[::-1]] - observed[0])[:-1] * self._turn).real
        )
