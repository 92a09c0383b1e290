"""How a rising x is spaced: evenly, with dropped samples, with long gaps, or at random."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats, Integers
from caravan_cli.fit.clean.gaps import bridged

_NEAR = 8  # steps on each side that say what is usual here
_LONG_GAP = 12  # times the larger of those
_RESTLESS = 0.1  # the share of steps unlike the one before, past which there is no grid
_GAIN = 20.0  # noise variances by which x must explain the values better than their order does


@dataclass(frozen=True)
class Spacing:
    breaks: Integers  # the samples that follow a long gap
    dropped: Integers | None = None  # how many samples are lacking before each
    is_random: bool = False


def find_spacing(x: Floats | None, values: Floats) -> Spacing:
    steps = np.zeros(0) if x is None else np.diff(x)
    if x is None or len(steps) < 3 or steps.max() < 1.15 * steps.min():
        return Spacing(np.zeros(0, np.intp))
    around = sliding_window_view(np.pad(steps, _NEAR, "reflect"), _NEAR)
    wide = np.flatnonzero(steps > 1.4 * steps.min())
    left, right = np.sort(around[wide], axis=1), np.sort(around[wide + _NEAR + 1], axis=1)
    is_gap = steps[wide] > _LONG_GAP * np.maximum(left, right)[:, -3]
    breaks = wide[is_gap] + 1
    changes = np.abs(np.log(steps[1:] / steps[:-1]))
    # Where the step changes by region, the rows' order is the better scale.
    multiples = steps[wide] / np.maximum(left, right)[:, _NEAR // 2 - 1]
    if np.mean(changes > 0.1) > _RESTLESS:
        if _explains(x, bridged(values), breaks):
            return Spacing(breaks, is_random=True)
        is_lattice = np.abs(steps / steps.min() - np.rint(steps / steps.min())).max() < 0.05
        if not is_lattice or np.mean(changes > 0.1) > 3 * _RESTLESS or _is_rounded(x):
            return Spacing(breaks)
    dropped = np.zeros(len(x), np.intp)
    dropped[wide + 1] = np.where(is_gap, 0, np.maximum(np.rint(multiples) - 1, 0))
    return Spacing(breaks, dropped if dropped.any() and not _is_rounded(x) else None)


def _is_rounded(x: Floats) -> bool:
    """Whether x is even but for having too few digits, which dropped samples at random are not."""
    steps, count = np.diff(x), np.arange(len(x))
    stray = x - np.polyval(np.polyfit(count, x - x[0], 1), count) - x[0]
    longer = np.count_nonzero(steps > 1.4 * steps.min())
    return bool(np.abs(stray).max() < 0.55 * steps.min() and longer > 3)


def _explains(x: Floats, values: Floats, breaks: Integers) -> bool:
    """Whether local parabolas in x fit clearly better than those in the row number."""
    piece = np.searchsorted(breaks, np.arange(len(x)), "right")
    values = (values - values[0]) / (np.ptp(values) or 1.0)
    for size in 6, 24, 96, 384:
        starts = np.unique(np.linspace(0, len(x) - size, min(len(x) // size, 4096)).astype(np.intp))
        rows = starts[piece[starts] == piece[starts + size - 1], None] + np.arange(size)
        if not len(rows):
            break
        by_x, by_row = _misfits(x[rows], values[rows]), _misfits(rows * 1.0, values[rows])
        # Each stretch in its own units, so that a jump, which neither fits, has no say.
        gains = (by_row - by_x) / (by_row + by_x + 1e-300) * 2 * (size - 3)
        if gains.sum() > max(_GAIN, 3 * np.sqrt(np.sum(np.minimum(gains, 0) ** 2) * 2)):
            return True
    return False


def _misfits(places: Floats, values: Floats) -> Floats:
    u = (places - places[:, :1]) / np.ptp(places, axis=1, keepdims=True)
    basis = np.linalg.qr(u[:, :, None] ** np.arange(3))[0]
    fitted = basis @ (basis.transpose(0, 2, 1) @ values[:, :, None])
    return np.asarray(np.sum((values - fitted[:, :, 0]) ** 2, axis=1))
