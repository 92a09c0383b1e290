"""Find the signals of a set that were computed from others, and so have no noise of their own."""

import numpy as np

from caravan_cli.base.arrays import bridged
from caravan_cli.prepare.series import Series

_MOST_ROWS = 4096
_NULL = 0.1  # of the least eigenvalue that independent noise gives (Marchenko and Pastur)
_LEADING = 0.25  # of a null vector; a mean, a difference and a copy each hold half of theirs


def find_derived_signals(members: list[Series]) -> list[int]:
    """Return the indices of the signals whose noise is a linear combination of the others' noise.

    That can be seen only if there are clearly more samples than signals.
    """
    if len(members) < 2 or len(members[0].readings[:_MOST_ROWS]) < 2 * len(members):
        return []
    values = np.column_stack([bridged(own.readings)[:_MOST_ROWS] for own in members])
    is_whole = ~np.any([np.isnan(own.readings[:_MOST_ROWS]) for own in members], axis=0)
    values = values[is_whole] if is_whole.sum() >= 2 * len(members) else values
    values -= values.mean(axis=0)
    # Whitening by the differences keeps correlated noise from looking like a smaller sample.
    steps = np.diff(values, axis=0)
    steps /= np.abs(steps).mean(axis=0) + 1e-300
    gram, kept = steps.T @ steps, list(range(len(members)))
    edge = (1 - np.sqrt(1.5 * len(members) / len(values))) ** 2
    while len(kept) > 1:
        energies, vectors = np.linalg.eigh(gram[np.ix_(kept, kept)])
        is_null = energies < _NULL * edge * np.median(energies)
        leverage = np.sum(vectors[:, is_null] ** 2, axis=1).round(6)
        if leverage.max() < _LEADING:
            break
        del kept[np.flatnonzero(leverage == leverage.max())[-1]]
    return sorted(set(range(len(members))) - set(kept))
