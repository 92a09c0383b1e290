"""A sample of a long level, to guide the search for a and τ_gl.

It may not stand in for the level: its sampling error is tens of nats, as much as a few rare events
weigh, so it can favour a prior that erases them.
"""

import numpy as np

from caravan_cli.base.arrays import Floats

_WINDOW, _WINDOWS = 256, 64


def representative_windows(y: Floats) -> list[tuple[slice, float]]:
    """Windows in order, and how many like it each stands for; none if the level is short.

    They are spread over the ranks of loudness, most densely where that changes most. So the few
    loudest are all taken, and the rest are neither louder nor calmer than the level.
    """
    if len(y) <= 2 * _WINDOW * _WINDOWS:
        return []
    starts = np.arange(0, len(y), _WINDOW)
    loudness = np.log(np.add.reduceat(np.minimum(np.abs(y), 1e3) ** 4, starts) + _WINDOW)
    order = np.argsort(loudness, kind="stable")
    change = np.sqrt(np.gradient(loudness[order]))
    reach = np.cumsum(change / (change.sum() or 1.0) + 1 / len(order))
    edges = np.searchsorted(reach, np.arange(_WINDOWS) * reach[-1] / _WINDOWS)
    edges = np.unique(np.r_[edges, len(order)])
    picked = starts[order[(edges[:-1] + edges[1:] - 1) // 2]]
    return [
        (slice(start, start + _WINDOW), float(size))
        for start, size in sorted(zip(picked.tolist(), np.diff(edges).tolist(), strict=True))
    ]
