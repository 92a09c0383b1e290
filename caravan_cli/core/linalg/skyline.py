"""Factorise symmetric positive definite matrices in skyline storage.

Each row is stored from its first nonzero entry to the diagonal, so a few long rows cost little. The
peak fit uses this module because SciPy's sparse factorisations give no entries of the inverse.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.compiled import summing_kernel
from caravan_cli.core.linalg.takahashi import selected_inverse

# Chosen: the smallest pivot as a fraction of its diagonal entry; an unknown with a smaller one is
# held fixed.
_LEAST_PIVOT = 1e-14


class Skyline:
    """The layout of a matrix in a flat array. `first` holds the first stored column of each row."""

    def __init__(self, first: Integers) -> None:
        rows = np.arange(len(first))
        self.first, self.diagonal = first, np.cumsum(rows - first + 1) - 1
        self.offsets, self.size = self.diagonal - rows, int(self.diagonal[-1]) + 1

    def at(self, i: Integers, j: Integers) -> Integers:
        """Return the positions of the entries (i, j) in the flat array."""
        return np.asarray(self.offsets[np.maximum(i, j)] + np.minimum(i, j))


class Cholesky:
    """The Cholesky factorisation A = L Lᵀ of a matrix in skyline storage."""

    def __init__(self, skyline: Skyline, entries: Floats) -> None:
        """Factorise `entries` in place."""
        self._arrays = entries, skyline.first, skyline.offsets
        _factorise(*self._arrays)
        self._diagonal = entries[skyline.diagonal]
        self.log_determinant = 2 * float(np.log(self._diagonal).sum())

    def solve(self, target: Floats) -> Floats:
        """Return the x for which A x = `target`."""
        solution = target.copy()
        _substitute(*self._arrays, solution)
        return solution

    def inverse(self) -> Floats:
        """Return the entries of the inverse of A that lie within the skyline."""
        return selected_inverse(*self._arrays, 1, self._diagonal, self._diagonal**2)


@summing_kernel
def _factorise(entries: Floats, first: Integers, offsets: Integers) -> None:
    """Replace the entries by those of the Cholesky factor, row by row."""
    for i in range(len(first)):
        for j in range(first[i], i + 1):
            start, total = max(first[i], first[j]), 0.0
            # Unsigned, so that numba does not test each index for being negative.
            own = np.uintp(offsets[i] + start)
            other = np.uintp(offsets[j] + start)
            count = np.uintp(j - start)
            for k in range(count):
                total += entries[own + k] * entries[other + k]
            entry = entries[own + count]
            if j < i:
                entries[own + count] = (entry - total) / entries[other + count]
            else:
                is_sound = entry - total > _LEAST_PIVOT * entry
                entries[own + count] = np.sqrt(entry - total if is_sound else entry)


@summing_kernel
def _substitute(entries: Floats, first: Integers, offsets: Integers, x: Floats) -> None:
    """Solve L Lᵀ x = b in place, by forward and backward substitution."""
    for i in range(len(x)):
        row, known, total = entries[offsets[i] + first[i] :], x[first[i] : i], 0.0
        for k in range(len(known)):
            total += row[k] * known[k]
        x[i] = (x[i] - total) / row[len(known)]
    for i in range(len(x) - 1, -1, -1):
        row, earlier = entries[offsets[i] + first[i] :], x[first[i] : i]
        x[i] = value = x[i] / row[len(earlier)]
        for k in range(len(earlier)):
            earlier[k] -= row[k] * value
