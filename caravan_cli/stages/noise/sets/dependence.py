"""Find the signals of a set that were computed from others, and so have no noise of their own.

`pipeline.together` fits these alone, since they would make the others' bands too narrow.
"""

import numpy as np

from caravan_cli.base.arrays import interpolate_gaps
from caravan_cli.stages.prepare.series import Series

_MOST_ROWS = 4096  # Chosen: the most samples that are examined.
# Tuned: an eigenvalue is null below this fraction of the smallest that independent noise gives.
_NULL = 0.1
# Tuned: the part of a null vector that marks a derived signal; a mean or a copy holds half.
_LEADING = 0.25


def find_derived_signals(signals: list[Series]) -> list[int]:
    """Return the indices of the signals whose noise is a linear combination of the others' noise.

    That can be seen only if there are clearly more samples than signals.
    """
    if len(signals) < 2 or len(signals[0].observations[:_MOST_ROWS]) < 2 * len(signals):
        return []
    values = np.column_stack([interpolate_gaps(own.observations)[:_MOST_ROWS] for own in signals])
    is_whole = ~np.any([np.isnan(own.observations[:_MOST_ROWS]) for own in signals], axis=0)
    values = values[is_whole] if is_whole.sum() >= 2 * len(signals) else values
    values -= values.mean(axis=0)
    # Whitening by the differences keeps correlated noise from looking like a smaller sample.
    steps = np.diff(values, axis=0)
    steps /= np.abs(steps).mean(axis=0) + 1e-300
    gram, kept = steps.T @ steps, list(range(len(signals)))
    edge = (1 - np.sqrt(1.5 * len(signals) / len(values))) ** 2
    while len(kept) > 1:
        energies, vectors = np.linalg.eigh(gram[np.ix_(kept, kept)])
        is_null = energies < _NULL * edge * np.median(energies)
        leverage = np.sum(vectors[:, is_null] ** 2, axis=1).round(6)
        if leverage.max() < _LEADING:
            break
        del kept[np.flatnonzero(leverage == leverage.max())[-1]]
    return sorted(set(range(len(signals))) - set(kept))
