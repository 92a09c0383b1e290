"""Randomly spaced samples, fitted on an even grid of as many points.

Interpolating would add errors of its own, and colour the noise. So it serves only for a pilot fit.
The samples' residuals are then added to the pilot, each near its own place, and that is fitted.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from caravan_cli.base.arrays import Floats
from caravan_cli.transforms.convolve import moving_mean

PILOT_NOISE = 1.15  # of a sample's, in the interpolated values
_STIFFNESS = 0.1  # of the interpolation across a gap
# A clump of samples must not count in full, and this makes up for it, leaving the noise's size.
_DAMPING, _GAIN = 3.0, 4.45
_DENSITY = 129  # samples over which a density or a noise that changes is followed
_BLOCK, _HIGHEST = 8, 3
_UNEXPLAINED = 4.0  # noise deviations


class Grid:
    def __init__(self, x: Floats, values: Floats, deviation: float | Floats) -> None:
        n, self._values = len(x), values
        self._places = _places(x)
        self._reading = _interpolation(self._places, n)
        seen = ~np.isnan(values)
        self._deviation = np.broadcast_to(deviation, n)
        unit = self._deviation.mean()
        precision = seen / (self._deviation / unit) ** 2
        usual = np.maximum(moving_mean(precision, min(_DENSITY // 4, n) | 1), precision[seen].min())
        self._weighing = self._reading.T @ sparse.diags(precision / usual)
        self._gram = self._weighing @ self._reading
        is_even = not np.ndim(deviation) and seen.all()
        self.deviation = deviation if is_even else self.carry(unit / np.sqrt(usual))

    def carry(self, values: Floats) -> Floats:
        return np.asarray(np.interp(np.arange(len(values)), self._places, values))

    def interpolated(self) -> Floats:
        n, centre = len(self._values), np.nanmedian(self._values)
        bends = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (n - 2, n))
        target = self._weighing @ np.nan_to_num(self._values - centre)
        return centre + _solve(self._gram + _STIFFNESS * bends.T @ bends, target)

    def corrected(self, pilot: Floats) -> Floats:
        target = self._weighing @ np.nan_to_num(self._values - self._reading @ pilot)
        return pilot + _GAIN * _solve(self._gram + _DAMPING * sparse.identity(len(pilot)), target)

    def at_samples(self, estimate: Floats, variance: Floats | None) -> tuple[Floats, Floats | None]:
        """A jump between two close samples is too sharp for the grid, so they keep their values."""
        fitted = self._reading @ estimate
        is_kept = np.abs(self._values - fitted) > _UNEXPLAINED * self._deviation
        if variance is not None:
            variance = np.interp(self._places, np.arange(len(variance)), variance)
            variance = np.where(is_kept, self._deviation**2, variance)
        return np.where(is_kept, self._values, fitted), variance


def scatter(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A shorter stand-in for the noise survey, and its x: the signal's level plus bare noise.

    The highest orthogonal polynomials over a few samples hold independent noise, and little signal.
    """
    rows = np.arange(len(x) // _BLOCK * _BLOCK).reshape(-1, _BLOCK)
    u = x[rows] - x[rows].mean(axis=1, keepdims=True)
    basis = np.linalg.qr((u / np.ptp(u, axis=1)[:, None])[:, :, None] ** np.arange(_BLOCK))[0]
    means = values[rows].mean(axis=1)
    noise = np.einsum("bi,bik->bk", values[rows] - means[:, None], basis[:, :, -_HIGHEST:])
    level = moving_mean(np.repeat(means, _HIGHEST), 4 * _HIGHEST)
    return np.repeat(x[rows].mean(axis=1), _HIGHEST), level + noise.ravel()


def _places(x: Floats) -> Floats:
    """In steps of the grid, which is even unless the samples are plainly denser in places."""
    n, count = len(x), np.arange(len(x))
    even = (x - x[0]) / (x[-1] - x[0]) * (n - 1)
    if np.abs(even - count).max() < 2 * np.sqrt(n):
        return np.asarray(even)
    grid = np.append(0, np.cumsum(moving_mean(np.diff(x), min(_DENSITY, n // 4) | 1)))
    return np.asarray(np.interp(even, grid / grid[-1] * (n - 1), count))


def _interpolation(places: Floats, size: int) -> sparse.csr_array:
    """Catmull and Rom's cubic."""
    cells, u = np.divmod(places, 1)
    weights = [-u * (1 - u) ** 2, 2 - 5 * u**2 + 3 * u**3, u + 4 * u**2 - 3 * u**3, u**3 - u**2]
    columns = np.clip(cells.astype(np.intp) + np.arange(-1, 3)[:, None], 0, size - 1)
    rows = np.tile(np.arange(len(places)), 4)
    return sparse.csr_array((np.ravel(weights) / 2, (rows, columns.ravel())), (len(places), size))


def _solve(matrix: sparse.sparray, target: Floats) -> Floats:
    return np.asarray(splu(sparse.csc_array(matrix), "NATURAL").solve(target))
