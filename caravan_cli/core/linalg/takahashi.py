"""Selected entries of the inverse of a sparse positive definite matrix.

Posterior variances are diagonal entries of such an inverse. Both `banded` and `skyline` get them
from the recursion in this module.
"""

import numpy as np

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.core.compiled import kernel


def selected_inverse(
    factor: Floats, first: Integers, offsets: Integers, stride: int, scales: Floats, pivots: Floats
) -> Floats:
    """Return the entries of Z = A⁻¹ that lie within the envelope of A = L D Lᵀ.

    Parameters
    ----------
    factor : ndarray
        The lower triangle, with entry (i, j) at ``offsets[i] + stride * j``.
    first : ndarray of int, shape (n,)
        The first column that is stored in each row.
    offsets : ndarray of int, shape (n,)
        Where in `factor` each row would have its column 0.
    stride : int
        The distance in `factor` between neighbouring entries of a row.
    scales : ndarray, shape (n,)
        Each column of `factor` is that of the unit triangular L times its scale.
    pivots : ndarray, shape (n,)
        The diagonal of D.

    Returns
    -------
    ndarray
        Z, in the layout of `factor`.

    Notes
    -----
    From the last column to the first, Z[i, j] = δ(i, j) / D[j] − Σ L[k, j] Z[k, i] over k > j.
    That sum needs no entry outside the envelope.

    References
    ----------
    Takahashi, Fagan and Chen (1973).
    """
    rows_per_column = np.cumsum(np.bincount(first, minlength=len(first)) - 1) + 1
    inverse, width = np.zeros_like(factor), int(rows_per_column.max())
    _recurse(factor, first, offsets, stride, scales, pivots, width, inverse)
    return inverse


@kernel
def _recurse(
    factor: Floats,
    first: Integers,
    offsets: Integers,
    stride: int,
    scales: Floats,
    pivots: Floats,
    width: int,
    inverse: Floats,
) -> None:
    """Fill `inverse`.

    The later rows that reach column j form the front. Each has a slot in the dense matrix `block`,
    which holds Z among them, so that the inner loop runs over contiguous memory.
    """
    front, slots = np.empty(width, np.intp), np.empty(width, np.intp)
    block, is_taken = np.zeros((width, width)), np.zeros(width, np.bool_)
    multipliers, column = np.empty(width), np.empty(width)
    size = used = 0
    for j in range(len(first) - 1, -1, -1):
        count = 0
        for a in range(size):
            if first[front[a]] <= j:
                front[count], slots[count] = front[a], slots[a]
                multipliers[count] = factor[offsets[front[a]] + stride * j] / scales[j]
                count += 1
            else:
                is_taken[slots[a]] = False
        own = 0
        while is_taken[own]:
            own += 1
        is_taken[own], used = True, max(used, own + 1)
        while not is_taken[used - 1]:
            used -= 1

        column[:used] = 0.0
        for a in range(count - 1, -1, -1):
            later, multiplier = block[slots[a]], multipliers[a]
            for k in range(used):
                column[k] -= multiplier * later[k]
        diagonal = 1 / pivots[j]
        for a in range(count - 1, -1, -1):
            diagonal -= multipliers[a] * column[slots[a]]
            inverse[offsets[front[a]] + stride * j] = column[slots[a]]
        column[own] = inverse[offsets[j] + stride * j] = diagonal
        for k in range(used):
            block[own, k] = block[k, own] = column[k] if is_taken[k] else 0.0
        front[count], slots[count], size = j, own, count + 1
