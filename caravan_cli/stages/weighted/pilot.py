"""The weighted pilot fit, from which pseudo-observations are made.

The estimate f solves (D + WᵀΛW) f = D y, where D holds the precisions of the observations y. W
holds short wavelets and short-time Fourier windows, and 1/Λ is the energy that the previous f had
in each. A gap is therefore crossed as its surroundings suggest: by a line, a step or a wave. This
is iteratively reweighted least squares on a band matrix.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.linalg.banded import BandedFactors
from caravan_cli.core.transforms.filters import find_wavelet
from caravan_cli.stages.prepare.series import Series

_ROUNDS = 4  # Tuned: the reweighting iterations.
# Tuned: the wavelets' fraction of the penalty; the Fourier windows have the rest.
_WAVELET_SHARE = 0.3
# Tuned: the least prior variance of a coefficient, as a fraction of the noise variance.
_LEAST_ENERGY = 0.02
# Tuned: the scale of a posterior draw whose energy is added, so that unobserved coefficients are
# not forced to 0.
_DRAW_SCALE = 0.5
# Chosen: a ridge, relative to the usual precision, that fixes the mean where nothing is observed.
_RIDGE = 1e-10


class WeightedSystem:
    """The linear system of one short series.

    The grid is extended by unobserved points, so that the ends need no mirroring.
    """

    def __init__(
        self, series: Series, precision: Floats, start: Floats, usual: Floats, width: int
    ) -> None:
        """Set up the system.

        `precision` is by row, and `usual` is its typical sum at a grid point.
        """
        self._width, self._margins = width, (width // 2, width // 2 + -len(start) % (width // 4))
        self._inside = slice(width // 2, width // 2 + len(start))
        self._centre = float(np.median(start))
        self._usual, self._start = self._extend(usual), self._extend(start - self._centre)
        n, (columns, taps) = len(self._start), series.interpolation()
        columns, weighted = columns + width // 2, precision * taps
        pulls = weighted * np.nan_to_num(series.observations - self._centre)
        self._target = _RIDGE * self._usual * self._start + _sums(columns, pulls, n)
        self._gram = np.column_stack(
            [
                _sums(columns[: len(taps) - d], weighted[d:] * taps[: len(taps) - d], n)
                for d in range(len(taps))
            ]
        )
        self._gram[:, 0] += _RIDGE * self._usual

    def fit(self) -> tuple[Floats, Floats, Floats]:
        """Return the estimate, its posterior variance, and the estimate with its margins."""
        steps = np.zeros((len(self._start), max(self._gram.shape[1], 2)))
        stiffness = 0.3 * np.minimum(self._usual[1:], self._usual[:-1])
        steps[:-1, 0], steps[:-1, 1] = stiffness, -stiffness
        steps[1:, 0] += stiffness
        curves = self._factors(steps).solve(self._target)[None]
        signs = np.random.default_rng(0).choice([-_DRAW_SCALE, _DRAW_SCALE], len(self._start))
        for _ in range(_ROUNDS):
            factors = self._factors(self._penalty(curves))
            curves = np.array([factors.solve(self._target), factors.draw(signs)])
        whole = curves[0] + self._centre
        return whole[self._inside], factors.inverse_diagonal()[self._inside], whole

    def respond(self, estimate: Floats, whole: Floats, force: Floats, least: Floats) -> Floats:
        """Return the solution for the right-hand side `force`, under the prior of `estimate`.

        Precisions are raised to at least `least`. `whole` supplies the margins.
        """
        shift = self._extend(estimate - whole[self._inside])
        penalty = self._penalty((whole + shift - self._centre)[None])
        penalty[self._inside, 0] += np.maximum(least - self._gram[self._inside, 0], 0)
        return self._factors(penalty).solve(np.pad(force, self._margins))[self._inside]

    def _extend(self, values: Floats) -> Floats:
        return np.pad(values, self._margins, "edge")

    def _factors(self, penalty: Floats) -> BandedFactors:
        penalty[:, : self._gram.shape[1]] += self._gram
        return BandedFactors(penalty)

    def _penalty(self, curves: Floats) -> Floats:
        """Return the bands of WᵀΛW, given curves whose energies are summed."""
        width, least = self._width, _LEAST_ENERGY / self._usual
        hop, taper = width // 4, _taper(width)
        spectra = np.fft.rfft(sliding_window_view(curves, width, axis=1)[:, ::hop] * taper)
        energy = np.pad(np.sum(spectra.real**2 + spectra.imag**2, axis=0), ((1, 1), (0, 0)), "edge")
        energy = 0.6 * energy[1:-1] + 0.2 * (energy[2:] + energy[:-2])
        weights = (
            (1 - _WAVELET_SHARE) * hop / (energy + least[width // 2 :: hop][: len(energy), None])
        )
        weights[:, :2] = 0  # the others are blind to a constant
        lags = np.pad(np.fft.irfft(weights), ((3, 3), (0, 0)))
        quarters = _products(tuple(taper)).reshape(4, hop, width)[::-1]
        bands: Floats = np.einsum(
            "bdq,qhd->bhd", sliding_window_view(lags, 4, axis=0), quarters
        ).reshape(-1, width)

        for level in range(1, width.bit_length() - 2):
            taps = _wavelet(level)
            size, window = len(taps), np.hanning(2**level + 3)[1:-1]
            energy = np.sum([np.correlate(curve, taps) ** 2 for curve in curves], axis=0)
            energy = np.convolve(energy, window / window.sum(), "same")
            weights = _WAVELET_SHARE / 2**level / (energy + least[size // 2 :][: len(energy)])
            windows = sliding_window_view(np.pad(weights, size - 1), size).copy()
            bands[:, :size] += windows @ _products(tuple(taps))[::-1].copy()
        return bands


def _sums(columns: Integers, values: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(columns.ravel(), values.ravel(), size), np.float64)


@cache
def _taper(width: int) -> Floats:
    taper = np.sin(np.pi * np.arange(width) / width) ** 2
    return np.asarray(taper / np.linalg.norm(taper))


@cache
def _wavelet(level: int) -> Floats:
    return np.asarray(find_wavelet("d4").response(level) * 2 ** (level / 2))


@cache
def _products(taps: tuple[float, ...]) -> Floats:
    """Return the bands of a filter's outer product with itself."""
    later = sliding_window_view(np.pad(taps, (0, len(taps) - 1)), len(taps))
    return np.asarray(later[:, :1] * later)
