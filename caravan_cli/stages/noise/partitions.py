"""Explain a short window as smooth segments with jumps between them.

This is a product partition model (Barry and Hartigan 1992), which `templates` uses as an
alternative to a spike. It describes steps, pulses, saw teeth and sudden decays wherever they lie in
the window. A segment of under five samples could imitate a spike, so it is given low odds.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats

_SHORTEST = 3  # Tuned: the fewest samples in a segment that has a jump on both sides.
_USUAL = 5  # Tuned: the length below which such a segment is penalised.
_SHORT = 14.0  # Tuned: the log odds against such a segment that is shorter than usual.
_JUMP = 6.0  # Tuned: the log odds against each jump.
_SHAPED = 5.0  # Tuned: the log odds against a segment that is not level.
_ROUGH = 0.03  # Tuned: the extra noise on top of a pulse, as a fraction of its height.
# Tuned: ratios from one sample to the next; a faster decay is the tail of a spike.
_DECAYS = (0.68, 0.74, 0.8, 0.86, 0.93)


@cache
def _segment_models(length: int, height: float) -> tuple[Floats, Floats]:
    """Return the precision and the cost of each model: level, sloping, rough or decaying."""
    t = np.arange(length, dtype=np.float64)
    u = (t - t.mean()) / _USUAL
    level = np.eye(length) + height**2 + np.exp(-np.abs(u[:, None] - u))
    sloping = level + height**2 * (np.outer(u, u) / 4 + np.outer(u * u, u * u) / 1000)
    covariances = [level, sloping, level + (_ROUGH * height) ** 2 * np.eye(length)]
    for decay in _DECAYS:
        shapes = decay**t * np.array([np.ones(length), t / 40, (t / 40) ** 2])
        covariances.append(level + height**2 * shapes.T @ shapes)
    costs = np.linalg.slogdet(covariances)[1] / 2 + _SHAPED * (np.arange(len(covariances)) > 0)
    return np.linalg.inv(covariances), costs


def best_partition(
    windows: Floats, height: float, is_cut: tuple[bool, bool]
) -> tuple[Floats, Floats]:
    """Return the squared misfit and the cost in log odds of each window's likeliest partition.

    `windows` are in units of the noise, and their features are about `height` high. `is_cut` says
    whether the recording ends at their start and at their end, where one sample is no segment.
    """
    count, n = windows.shape
    # By dynamic programming: entry k describes the best partition of the first k samples.
    misfits, costs = np.zeros((n + 1, count)), np.full((n + 1, count), np.inf)
    costs[0], each = -_JUMP, np.arange(count)
    segments = {length: _segments(windows, length, height) for length in range(1, n + 1)}
    for stop in range(1, n + 1):
        starts = [
            start
            for start in range(stop)
            if stop - start >= _SHORTEST
            or (start == 0 and stop > is_cut[0])
            or (stop == n and stop - start > is_cut[1])
        ]
        if starts:
            misfit, cost = np.stack([segments[stop - at][:, :, at] for at in starts], axis=1)
            misfit, cost = misfit + misfits[starts], cost + costs[starts] + _JUMP
            is_short = [at > 0 and at + _USUAL > stop and stop < n for at in starts]
            cost += _SHORT * np.array(is_short)[:, None]
            best = np.argmin(misfit / 2 + cost, axis=0)
            misfits[stop], costs[stop] = misfit[best, each], cost[best, each]
    return misfits[n], costs[n]


def _segments(windows: Floats, length: int, height: float) -> Floats:
    """Return the misfit and the cost under the best model, for each window and each start."""
    precisions, costs = _segment_models(length, height)
    pieces = sliding_window_view(windows, length, axis=1).reshape(-1, length)
    misfits = np.sum(pieces @ precisions * pieces, axis=2)
    best = np.argmin(misfits / 2 + costs[:, None], axis=0)
    return np.array([misfits[best, np.arange(len(best))], costs[best]]).reshape(2, len(windows), -1)
