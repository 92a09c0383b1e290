"""Resolve x once: find the order of the rows, and the place of each on an even grid.

Wavelet transforms need evenly spaced samples. Skipped steps become gaps in the grid, and randomly
spaced samples get fractional places.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caravan_cli.base.arrays import Floats, Integers, Mask
from caravan_cli.base.notice import Notice
from caravan_cli.core.transforms.convolve import moving_mean
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.stages.prepare.order import find_order
from caravan_cli.stages.prepare.units import binary_unit

LONG_GAP = 12  # Tuned: a step that is this many times as long as those around it is a gap.
# Chosen: longer gaps are shortened to this many grid steps, since a fit learns nothing across them.
_WIDEST_GAP = 64
_NEAR = 8  # Tuned: the steps on each side that define the usual step.
# Tuned: the spacing is irregular if more than this fraction of the steps differ from the one
# before.
_IRREGULAR_SHARE = 0.1
# Tuned: the noise variances by which x must explain the values better than the row number does.
_GAIN = 20.0
_DENSITY = 129  # Tuned: the samples over which the grid follows a changing density.
_EXACT = 1e-18  # Chosen: a squared misfit below this, in units of the range, is rounding error.


@dataclass(frozen=True)
class Grid:
    """The order of a signal's rows, and their places on an even grid."""

    order: Integers | None = None  # the input's rows by x; None if they stay as they are
    t: Floats | None = None  # x in that order, or −x if it falls; None if it runs neither way
    places: Floats | None = None  # in that order and in steps; None for 0, 1, 2 and so on
    notice: Notice | None = None
    unit: float = 1.0  # the standard unit of x, in which `t` counts

    @property
    def rows(self) -> Integers | slice:
        """The index that puts the input's rows in the order of x."""
        return slice(None) if self.order is None else self.order

    @cached_property
    def back(self) -> Integers | slice:
        """The index that undoes `rows`."""
        return slice(None) if self.order is None else np.argsort(self.order)


def find_grid(x: Floats | None, values: Floats) -> Grid:
    """Find the order of the rows, and the place of each on an even grid.

    Parameters
    ----------
    x : ndarray of shape (n,), or None
        It may be unsorted, and may have repeats, gaps and NaN.
    values : ndarray, shape (n,)
        The signal, whose smoothness shows whether the order and the spacing of x matter.

    Returns
    -------
    Grid
        The mapping between the rows and the samples that are fitted.
    """
    unit = 1.0 if x is None else binary_unit(x)
    order = find_order(None if x is None else x / unit, values, unit)
    if order.x is None:
        return Grid(notice=order.notice, unit=unit)
    t, values = order.x, values if order.rows is None else values[order.rows]
    if (t[1:] > t[:-1]).all():
        return Grid(order.rows, t, _places(t, values), unit=unit)
    distinct, firsts, repeats = np.unique(t, return_index=True, return_inverse=True)
    places = _places(distinct, np.fmax.reduceat(values, firsts))
    places = repeats.astype(np.float64) if places is None else places[repeats]
    return Grid(order.rows, t, places, unit=unit)


def _places(t: Floats, values: Floats) -> Floats | None:
    """Return the places of rising `t` on a grid, or None if they are 0, 1, 2 and so on.

    They are whole numbers unless `t` is spaced at random. A step that differs from one region to
    the next counts as 1 in each.
    """
    steps = np.diff(t)
    if len(t) < MIN_SAMPLES or steps.max() < 1.15 * steps.min():
        return None
    around = sliding_window_view(np.pad(steps, _NEAR, "reflect"), _NEAR)
    wide = np.flatnonzero(steps > 1.4 * steps.min())
    nearby = np.maximum(np.sort(around[wide], axis=1), np.sort(around[wide + _NEAR + 1], axis=1))
    strides, is_gap = np.ones(len(steps)), np.zeros(len(steps), bool)
    strides[wide] = np.clip(np.rint(steps[wide] / nearby[:, _NEAR // 2 - 1]), 1, _WIDEST_GAP)
    is_gap[wide] = steps[wide] > LONG_GAP * nearby[:, -3]

    multiples = steps[~is_gap] / steps.min()
    is_irregular = np.mean(np.abs(np.log(steps[1:] / steps[:-1])) > 0.1) > _IRREGULAR_SHARE
    if _is_rounded(t):
        return None
    if (
        is_irregular
        and np.abs(multiples - np.rint(multiples)).max() < 0.05
        and multiples.mean() < 8
    ):
        strides[~is_gap] = np.minimum(np.rint(multiples), _WIDEST_GAP)
    elif is_irregular:
        is_random = _explains(t, values, is_gap)
        strides[~is_gap] = _at_random(steps[~is_gap]) if is_random else 1.0
    return None if (strides == 1).all() else np.append(0.0, np.cumsum(strides))


def _at_random(steps: Floats) -> Floats:
    """Return random steps in units of a grid, which follows any clear change in their density."""
    n = len(steps)
    even, count = np.append(0, np.cumsum(steps / steps.mean())), np.arange(n + 1)
    if np.abs(even - count).max() < 2 * np.sqrt(n):
        return np.diff(even)
    grid = np.append(0, np.cumsum(moving_mean(steps, min(_DENSITY, n // 4) | 1)))
    return np.diff(np.asarray(np.interp(even, grid / grid[-1] * n, count)))


def _is_rounded(t: Floats) -> bool:
    """Return whether `t` is evenly spaced except for rounding to too few digits."""
    steps, count = np.diff(t), np.arange(len(t))
    stray = t - np.polyval(np.polyfit(count, t - t[0], 1), count) - t[0]
    longer = np.count_nonzero(steps > 1.4 * steps.min())
    return bool(np.abs(stray).max() < 0.55 * steps.min() and longer > 3)


def _explains(t: Floats, values: Floats, is_gap: Mask) -> bool:
    """Return whether local parabolas in `t` fit clearly better than those in the row number."""
    seen = np.flatnonzero(~np.isnan(values))
    piece, values = np.append(0, np.cumsum(is_gap)), values - np.fmin.reduce(values)
    values /= np.fmax.reduce(values) or 1.0
    for size in 6, 24, 96, 384:
        count = min(len(seen) // size, 4096)
        starts = np.linspace(0, len(seen) - size, count).astype(np.intp)
        rows = seen[starts[:, None] + np.arange(size)]
        rows = rows[piece[rows[:, 0]] == piece[rows[:, -1]]]
        if not len(rows):
            break
        by_x, by_row = _misfits(t[rows], values[rows]), _misfits(rows * 1.0, values[rows])
        # Each window is normalised, so that a jump, which neither model fits, has no influence.
        gains = (by_row - by_x) / (by_row + by_x + _EXACT) * 2 * (size - 3)
        if gains.sum() > max(_GAIN, 3 * np.sqrt(np.sum(np.minimum(gains, 0) ** 2) * 2)):
            return True
    return False


def _misfits(places: Floats, values: Floats) -> Floats:
    """Return the residual sum of squares of a parabola that is fitted to each row."""
    u = (places - places[:, :1]) / np.ptp(places, axis=1, keepdims=True)
    basis = np.linalg.qr(u[:, :, None] ** np.arange(3))[0]
    fitted = basis @ (basis.transpose(0, 2, 1) @ values[:, :, None])
    return np.asarray(np.sum((values - fitted[:, :, 0]) ** 2, axis=1))
