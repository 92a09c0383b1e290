"""A sample of a long level, to guide the search for a and τ_gl.

Uncorrected, it may not stand in for the level: its sampling error is tens of nats, as much as a few
rare events weigh, so it can favour a prior that erases them.
"""

from dataclasses import dataclass

import numpy as np

from caravan_cli.base.arrays import Floats, Integers

_WINDOW, _WINDOWS = 256, 64


@dataclass(frozen=True)
class Windows:
    bounds: Integers  # each one's start and stop, in order
    weights: Floats  # how many like it each stands for


def representative_windows(y: Floats) -> Windows | None:
    """None if the level is short.

    They are spread over the ranks of loudness, most densely where that changes most. So the few
    loudest are all taken, and the rest are neither louder nor calmer than the level.
    """
    if len(y) <= 2 * _WINDOW * _WINDOWS:
        return None
    starts = np.arange(0, len(y), _WINDOW)
    loudness = np.log(
        np.add.reduceat(np.square(np.square(np.minimum(np.abs(y), 1e3))), starts) + _WINDOW
    )
    order = np.argsort(loudness, kind="stable")
    change = np.sqrt(np.gradient(loudness[order]))
    reach = np.cumsum(change / (change.sum() or 1.0) + 1 / len(order))
    edges = np.searchsorted(reach, np.arange(_WINDOWS) * reach[-1] / _WINDOWS)
    edges = np.unique(np.r_[edges, len(order)])
    picked = starts[order[(edges[:-1] + edges[1:] - 1) // 2]]
    in_order = np.argsort(picked)
    bounds = picked[in_order, None] + np.array([0, _WINDOW])
    return Windows(bounds, np.diff(edges)[in_order].astype(np.float64))
