"""Take a weighted sample of a long level, to guide the search for a and τ_gl.

The sample must not replace the level without correction. Its sampling error is tens of nats, which
is as much as a few rare events weigh, so it can favour a prior that erases them.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers

_WINDOW = 256  # Tuned: the coefficients in a window.
_WINDOWS = 64  # Tuned: the most windows in the sample.


@dataclass(frozen=True)
class Windows:
    """Windows of a level, each weighted by the number of similar windows that it represents."""

    bounds: Integers  # each one's start and stop, in order
    weights: Floats  # how many like it each stands for


def representative_windows(y: Floats) -> Windows | None:
    """Return a stratified sample of windows, or None if the level is short.

    The windows are ranked by their energy, and sampled most densely where that changes most. The
    few with the most energy are therefore all taken, and the sample as a whole has the energy of
    the level.
    """
    if len(y) <= 2 * _WINDOW * _WINDOWS:
        return None
    starts = np.arange(0, len(y), _WINDOW)
    energy = np.log(
        np.add.reduceat(np.square(np.square(np.minimum(np.abs(y), 1e3))), starts) + _WINDOW
    )
    order = np.argsort(energy, kind="stable")
    change = np.sqrt(np.gradient(energy[order]))
    reach = np.cumsum(change / (change.sum() or 1.0) + 1 / len(order))
    edges = np.searchsorted(reach, np.arange(_WINDOWS) * reach[-1] / _WINDOWS)
    edges = np.unique(np.r_[edges, len(order)])
    picked = starts[order[(edges[:-1] + edges[1:] - 1) // 2]]
    in_order = np.argsort(picked)
    bounds = picked[in_order, None] + np.array([0, _WINDOW])
    return Windows(bounds, np.diff(edges)[in_order].astype(np.float64))
