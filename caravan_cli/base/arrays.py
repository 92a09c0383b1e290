"""Type aliases for NumPy arrays, and small helpers for their indices and gaps."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]
Digits = NDArray[np.bytes_]  # numbers as text, since a double would round them

# Chosen: the fraction of a step by which x may miss an end through rounding, and still be included.
_SLACK = 1e-6
_BALANCED = 1e-9  # Chosen: an imbalance below this is the rounding error of a symmetric signal.


def spread_indices(start: int, stop: int, count: int) -> list[int]:
    """Return up to `count` indices from all over a range.

    They follow the golden ratio, so they cannot fall in step with a periodic pattern in the data.
    """
    if stop - start <= count:
        return list(range(start, stop))
    return sorted(
        set((start + (np.arange(count) * 0.6180339887 % 1) * (stop - start)).astype(int).tolist())
    )


def as_slice(indices: Integers) -> Integers | slice:
    """Return rising indices as a slice if they are consecutive, since that selects faster."""
    if len(indices) > 1 and indices[-1] - indices[0] == len(indices) - 1:
        return slice(indices[0], indices[-1] + 1)
    return indices


def interpolate_gaps(x: Floats) -> Floats:
    """Return `x` with each NaN replaced by linear interpolation between its neighbours."""
    absent = np.isnan(x)
    if not absent.any():
        return x
    whole, present = x.copy(), np.flatnonzero(~absent)
    whole[absent] = np.interp(np.flatnonzero(absent), present, x[present])
    return whole


def own_direction(values: Floats) -> slice:
    """Return the slice that puts values and their mirror image in the same order.

    A method that prefers neither direction, but depends on it, can use this so that a spectrum
    gives the same answer whichever way it was exported.
    """
    squares = (values - values.mean()) ** 2
    is_heavier_at_the_end = squares @ np.linspace(-1, 1, len(values)) > _BALANCED * squares.sum()
    return slice(None, None, -1 if is_heavier_at_the_end else 1)


def within(x: Floats, span: tuple[float, float]) -> Mask:
    """Return which values lie in a range, including those that miss an end through rounding."""
    slack = _SLACK * (np.fmax.reduce(x) - np.fmin.reduce(x)) / len(x)
    return np.asarray((x >= min(span) - slack) & (x <= max(span) + slack))


def is_strictly_monotonic(x: Floats) -> bool:
    """Return whether `x` is strictly monotonic. It is not if it contains NaN."""
    return bool((x[1:] > x[:-1]).all() or (x[1:] < x[:-1]).all())


def run_ends(mask: Mask) -> Integers:
    """Return the starts and the stops of the runs of True in a mask, with shape (2, runs)."""
    return np.flatnonzero(np.diff(np.pad(mask, 1))).reshape(-1, 2).T


def in_long_runs(mask: Mask, longest: int) -> Mask:
    """Return which entries lie in a run of True that is longer than `longest`."""
    if not mask.any():
        return mask
    runs = np.cumsum(~mask)
    return np.asarray(mask & (np.bincount(runs, mask)[runs] > longest))
