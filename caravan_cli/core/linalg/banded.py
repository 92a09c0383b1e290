"""Factorise and solve symmetric positive definite band matrices.

A matrix A is stored as bands[i, d] = A[i + d, i]. The weighted fit in `weighted.pilot` uses this
module because LAPACK cannot invert a band matrix, and SciPy's wrappers hold the GIL.
"""

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.core.compiled import kernel
from caravan_cli.core.linalg.takahashi import selected_inverse

# Chosen: the smallest pivot as a fraction of its diagonal entry, which is near rounding error.
_LEAST_PIVOT = 1e-14


class BandedFactors:
    """The factorisation A = L D Lᵀ of a band matrix. The diagonal of L is used to store D."""

    def __init__(self, bands: Floats) -> None:
        """Factorise `bands`, of shape (n, bandwidth), in place."""
        self._bands = bands
        _factorise(bands, _LEAST_PIVOT * bands[:, 0])

    def solve(self, target: Floats) -> Floats:
        """Return the x for which A x = `target`."""
        solution = target.copy()
        _substitute_down(self._bands, solution)
        solution /= self._bands[:, 0]
        _substitute_up(self._bands, solution)
        return solution

    def draw(self, white: Floats) -> Floats:
        """Transform unit white noise into noise whose precision matrix is A."""
        noise: Floats = white / np.sqrt(self._bands[:, 0])
        _substitute_up(self._bands, noise)
        return noise

    def inverse_diagonal(self) -> Floats:
        """Return the diagonal of the inverse of A."""
        (n, width), pivots = self._bands.shape, self._bands[:, 0].copy()
        rows = np.arange(n)
        first = np.maximum(rows - width + 1, 0)
        inverse = selected_inverse(self._bands.ravel(), first, rows, width - 1, np.ones(n), pivots)
        return inverse[::width].copy()


@kernel
def _factorise(bands: Floats, least: Floats) -> None:
    n, width = bands.shape
    column = np.empty(width)
    for i in range(n):
        bands[i, 0] = max(bands[i, 0], least[i])
        for d in range(width):
            column[d] = bands[i, d]
        for d in range(1, min(width, n - i)):
            bands[i, d] = factor = column[d] / column[0]
            later, rest = bands[i + d], column[d:]
            for e in range(len(rest)):
                later[e] -= factor * rest[e]


@kernel
def _substitute_down(bands: Floats, x: Floats) -> None:
    n, width = bands.shape
    for i in range(n):
        later, row, known = x[i + 1 : i + width], bands[i, 1:], x[i]
        for d in range(len(later)):
            later[d] -= row[d] * known


@kernel
def _substitute_up(bands: Floats, x: Floats) -> None:
    n, width = bands.shape
    for i in range(n - 1, -1, -1):
        later, row, total = x[i + 1 : i + width], bands[i, 1:], 0.0
        for d in range(len(later) - 1, -1, -1):
            total += row[d] * later[d]
        x[i] -= total
