"""The directions across a set of signals in which there is more than noise."""

import warnings

import numpy as np
import pywt

from caravan_cli.base.arrays import Floats, Mask

_MARGIN = 3.0  # of the largest noise eigenvalue's own scatter
_COARSE = 32  # the slowest of this many coefficients always count as active


def find_directions(white: Floats) -> Floats:
    """Signals × directions, orthonormal.

    They leave out any signal with a direction to itself, since that would show in the others.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of boundary effects, which do no harm here
        rows = np.concatenate(pywt.wavedec(white, "sym4", "periodization", axis=0))
    is_loner = np.zeros(white.shape[1], bool)
    while True:
        directions = np.zeros((len(is_loner), 0))
        if np.count_nonzero(~is_loner) < 2:
            return directions
        found, alone = _directions_among(rows[:, ~is_loner] if is_loner.any() else rows)
        if not alone.any():
            directions = np.zeros((len(is_loner), found.shape[1]))
            directions[~is_loner] = found
            return directions
        is_loner[~is_loner] = alone


def _directions_among(rows: Floats) -> tuple[Floats, Mask]:
    directions, alone = _above_noise(rows, 0)
    # Fainter ones show where the first are active, as the noise of all other rows is out of play.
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
    """By Marchenko and Pastur's edge for unit noise, and Tracy and Widom's scatter about it."""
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
