"""Find the principal components of a set that stand above the noise."""

import warnings

import numpy as np
import pywt

from caravan_cli.base.arrays import Floats, Mask

# Chosen: the Tracy-Widom scale units by which an eigenvalue must exceed the edge of the noise.
_MARGIN = 3.0
_COARSE = 32  # Tuned: the coarsest coefficients, one in this many, always count as holding signal.


def find_directions(white: Floats) -> Floats:
    """Find the directions across a set of signals that hold more than noise.

    Parameters
    ----------
    white : ndarray, shape (samples, signals)
        The signals, scaled and filtered so that their noise is white with unit variance.

    Returns
    -------
    ndarray, shape (signals, rank)
        Orthonormal columns. A signal that has a direction to itself is left out, since its own
        features would otherwise show in the others.

    Notes
    -----
    For n samples of m signals, the eigenvalues of pure noise end near (√n + √m)². Those above that
    are signal. Fainter components are then sought among just the wavelet coefficients at which the
    first ones are large.

    References
    ----------
    Marchenko and Pastur (1967); Johnstone (2001).
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of boundary effects, which do no harm here
        rows = np.concatenate(pywt.wavedec(white, "sym4", "periodization", axis=0))
    is_excluded = np.zeros(white.shape[1], bool)
    while True:
        directions = np.zeros((len(is_excluded), 0))
        if np.count_nonzero(~is_excluded) < 2:
            return directions
        found, alone = _directions_among(rows[:, ~is_excluded] if is_excluded.any() else rows)
        if not alone.any():
            directions = np.zeros((len(is_excluded), found.shape[1]))
            directions[~is_excluded] = found
            return directions
        is_excluded[~is_excluded] = alone


def _directions_among(rows: Floats) -> tuple[Floats, Mask]:
    """Return the directions, and a mask of the signals that have one to themselves."""
    directions, alone = _above_noise(rows, 0)
    # Fainter components show best where the first are active, without the noise of the other rows.
    for _ in range(2):
        if alone.any():
            break
        scores, rank = rows @ directions, directions.shape[1]
        active = np.sum(scores**2, axis=1) > rank + 4 * np.sqrt(2 * rank) + 4
        active[: len(rows) // _COARSE + 1] = True
        fainter, alone = _above_noise(rows[active] - scores[active] @ directions.T, rank)
        directions = np.hstack([directions, fainter])
    return directions, alone


def _above_noise(rows: Floats, taken: int) -> tuple[Floats, Mask]:
    """Return the principal directions above the noise edge, and the signals that dominate one."""
    n, m = len(rows), max(rows.shape[1] - taken, 1)
    root = np.sqrt(n) + np.sqrt(m)
    edge = root**2 + _MARGIN * root * (n**-0.5 + m**-0.5) ** (1 / 3)
    is_wide = rows.shape[1] > n
    energies, vectors = np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
    is_above = energies > edge
    energies, vectors = energies[is_above][::-1], vectors[:, is_above][:, ::-1]
    directions = rows.T @ vectors / np.sqrt(energies) if is_wide else vectors

    alone = np.zeros(rows.shape[1], bool)
    for index in np.argsort(-np.sum(directions**2, axis=1))[: 4 * len(energies)]:
        own = directions[index] * np.sqrt(energies)
        without, weakest = (
            each[..., 0] for each in np.linalg.eigh(np.diag(energies) - np.outer(own, own))
        )
        # Without this signal a direction sinks into the noise, and it held most of its excess.
        alone[index] = without < min(edge, m + (own @ weakest) ** 2)
    return directions, alone
