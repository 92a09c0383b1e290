"""Find the limits at which a recording was clipped. Both `check` and the peak fit use this."""

import numpy as np

from caravan_cli.base.arrays import Floats

# Tuned: a limit has at least this many times as many values as each of its nearest neighbours.
_PILED = 8


def clipping_limits(y: Floats) -> list[float]:
    """Return those of the minimum and the maximum at which the values pile up."""
    limits = []
    for limit in float(np.fmin.reduce(y)), float(np.fmax.reduce(y)):
        uses = int(np.count_nonzero(y == limit))
        if uses < _PILED:
            continue
        gaps, others = np.unique(np.abs(y[(y != limit) & ~np.isnan(y)] - limit), return_counts=True)
        is_counted = (
            limit == 0
            and len(gaps)
            and np.allclose(gaps[:8] / gaps[0], np.rint(gaps[:8] / gaps[0]), atol=1e-3)
        )
        # A code, or the other level of a logic signal, lies far from all the rest.
        if (
            len(gaps) >= 2 * _PILED
            and uses >= _PILED * others[:3].max()
            and gaps[0] < gaps[-1] / 4
            and not is_counted
        ):
            limits.append(limit)
    return limits
