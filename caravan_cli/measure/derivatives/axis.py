"""x as a signal of the row number: its rounding, its corners, and whether it is a straight line."""

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, in_long_runs
from caravan_cli.base.settings import LONGEST_ESTIMATED, MIN_SAMPLES
from caravan_cli.measure.trace import Trace
from caravan_cli.noise.readings import is_noise_free, take_readings
from caravan_cli.prepare.grid import LONG_GAP

_NEGLIGIBLE = 1e-3  # of a step
_CORNER = 10.0  # times the change in the step beside it


def is_exact(trace: Trace) -> bool:
    """Return whether x can be differentiated as it is, since it is even or has no noise."""
    if (trace.places % 1).any():  # then the places were derived from x
        return True
    for rows in unbroken_pieces(trace):
        if straight_slope(trace, rows) is None:
            places, firsts = np.unique(trace.places[rows], return_index=True)
            x = trace.x[rows][firsts]
            if rounding_step(x, places) or not is_noise_free(take_readings(x)):
                return False
    return True


def unbroken_pieces(trace: Trace) -> list[Integers]:
    """Split the rows at long gaps, and drop the pieces that are too short for a derivative."""
    rows = np.flatnonzero(~in_long_runs(np.isnan(trace.estimate), LONGEST_ESTIMATED))
    pieces = np.split(rows, np.flatnonzero(np.diff(trace.places[rows]) > LONG_GAP) + 1)
    return [rows for rows in pieces if _has_enough(trace, rows)]


def straight_slope(trace: Trace, rows: Integers) -> float | None:
    """Return the step of x if it is even but for rounding, and otherwise None."""
    places, x = trace.places[rows] - trace.places[rows].mean(), trace.x[rows] - trace.x[rows[0]]
    slope = float(places @ x / (places @ places))
    # A least-squares line can miss the middle of the rounding errors by a little.
    allowed = max(1.2 * rounding_step(x, places), _NEGLIGIBLE * abs(slope))
    return slope if np.ptp(x - slope * places) <= allowed else None


def rounding_step(x: Floats, places: Floats) -> float:
    """Return the step to which x is rounded, or 0.

    Rounding shows as single steps that are one unit longer or shorter than those on both sides.
    """
    changes = np.diff(np.where(np.diff(places) == 1, np.diff(x), np.nan))
    sizes = np.abs(changes)
    is_blip = np.abs(changes[1:] + changes[:-1]) < 0.05 * sizes[1:]
    is_blip &= sizes[1:] > _NEGLIGIBLE * np.median(np.abs(np.diff(x)))
    if not is_blip.any():
        return 0.0
    step = float(sizes[1:][is_blip].min())
    multiples = sizes[sizes < 4.5 * step] / step
    is_lattice = np.mean(np.abs(multiples - np.rint(multiples)) < 0.1) > 0.95
    return step if is_lattice and np.mean(sizes < 4.5 * step) > 0.5 else 0.0


def split_at_corners(trace: Trace, rows: Integers) -> list[Integers]:
    """Split the rows where an exact x turns or changes its step, since y has a corner there too.

    The row at a corner ends one piece and starts the next.
    """
    places, firsts = np.unique(trace.places[rows], return_index=True)
    steps = np.diff(trace.x[rows][firsts]) / np.diff(places)
    changes = np.abs(np.diff(steps))
    padded = np.pad(changes, 1, "edge")
    is_corner = changes > _CORNER * np.minimum(padded[2:], padded[:-2])
    is_corner &= changes > _CORNER * _NEGLIGIBLE * np.abs(steps[1:])
    pieces, start = [], 0
    for corner in firsts[np.flatnonzero(is_corner) + 1]:
        if _has_enough(trace, rows[start:corner]) and _has_enough(trace, rows[corner:]):
            pieces.append(rows[start : corner + 1])
            start = corner
    return [*pieces, rows[start:]]


def _has_enough(trace: Trace, rows: Integers) -> bool:
    """Return whether enough distinct grid points among these rows have an observation."""
    is_read = ~np.isnan(trace.values[rows] + trace.estimate[rows])
    return len(np.unique(np.rint(trace.places[rows][is_read]))) >= MIN_SAMPLES
