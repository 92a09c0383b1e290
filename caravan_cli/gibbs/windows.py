"""The stretches of a long level from which a and τ_gl are learnt."""

import numpy as np

from caravan_cli.base.arrays import Floats

_WINDOW, _WINDOWS = 1024, 32


def representative_windows(y: Floats) -> list[tuple[slice, float]]:
    """Windows and their weights in the log likelihood: the whole level, unless it is long.

    Two numbers are pinned down well enough by 32,768 coefficients. Busy windows are picked more
    often and weighted less, so that rare events count as much as in the whole. The weights add up
    to about the number of windows, which leaves the posterior as wide as the sample warrants.
    """
    if len(y) <= _WINDOW * _WINDOWS:
        return [(slice(0, len(y)), 1.0)]
    starts = np.arange(0, len(y), _WINDOW)
    loud = np.flatnonzero(np.abs(y) > 4)
    activity = np.bincount(loud // _WINDOW, np.log(np.abs(y[loud]) / 4), len(starts)) + 1e-9
    expected_picks = _WINDOWS * (1 / len(starts) + activity / activity.sum()) / 2
    order = np.argsort(activity, kind="stable")
    picked = order[np.searchsorted(np.cumsum(expected_picks[order]), np.arange(_WINDOWS) + 0.5)]
    windows, picks = np.unique(picked, return_counts=True)
    weights = picks / expected_picks[windows] * _WINDOWS / len(starts)
    return [
        (slice(start, start + _WINDOW), weight)
        for start, weight in zip(starts[windows].tolist(), weights.tolist(), strict=True)
    ]
